import csv
import re

import numpy as np
import pytest
import yaml
from shop.helpers import VALLEY, links, notes, txy

import cascade_sim as cs
from cascade_sim.errors import InputError
from cascade_sim.formats.case_file import load, save_case
from cascade_sim.formats.shop.remarks import NOT_KNOWN, NOT_SIMULATED

MODELS = [
    "basic_pump/basic_pump.yaml",
    "basic_pump/basic_pump.ascii",
    "yaml_standard/basic_model.yaml",
    "yaml_standard/basic_model_results.yaml",
    "water_values/model.yaml water_values/water_value_tables.yaml",
    "water_values/model.ascii water_values/constant_energy_values.yaml",
    "tunnel/tunnel_model.yaml tunnel/tunnel_gate.yaml",
    "fornebu/case.yaml",
    "maintenance/Test_model_multiplants.ascii",
    "cuts/model.yaml cuts/standard_cuts.yaml",
    "reserve_capacity/model.yaml reserve_capacity/reserve_obligation.yaml",
]


@pytest.fixture
def real(shared):
    return lambda files, **options: load([shared / "shop" / file for file in files.split()], **options)


@pytest.mark.parametrize("files", MODELS)
def test_every_model_loads_whole_and_converts(real, files, tmp_path):
    case = real(files)
    assert NOT_SIMULATED not in notes(case)
    assert NOT_KNOWN not in notes(case)
    save_case(case, tmp_path / "own.yaml")
    converted = load(tmp_path / "own.yaml")
    assert converted.watercourse == case.watercourse
    assert case.time is None or converted.plain() == case.plain()


def test_models_in_both_formats_are_equal(real):
    assert real("water_values/model.ascii").watercourse == real("water_values/model.yaml").watercourse
    for stem in ("water_values/model", "basic_pump/basic_pump"):
        one, other = real(f"{stem}.ascii"), real(f"{stem}.yaml")
        assert (one.time, one.initial, one.inflow) == (other.time, other.initial, other.inflow)
        prices = [case.market.price.timeline(case.time).at(case.time.edges) for case in (one, other)]
        assert prices[0] == pytest.approx(prices[1])
    renamed = str(one.watercourse.model_dump()).replace("Plant1_", "P1")
    assert renamed == str(other.watercourse.model_dump())


def test_shops_own_plan_balances_in_the_translated_case(real):
    """The equations, applied to what was read, must give the power and the volumes that SHOP claims."""
    case = real("yaml_standard/basic_model_results.yaml")
    time, lakes, schedule = case.time, case.watercourse.reservoirs, case.schedule
    volumes = {name: schedule.volume[name].timeline(time).at(time.edges) for name in lakes}
    levels = {name: lake.level_at(volumes[name][:-1]) for name, lake in lakes.items()}
    flows = {name: series.timeline(time).means(time.edges) for name, series in schedule.discharge.items()}
    # The first reservoir's inflow was overwritten after SHOP's run, which had none.
    net = {"Reservoir1": 0, "Reservoir2": case.inflow["Reservoir2"].timeline(time).means(time.edges)}
    for plant in case.watercourse.plants.values():
        gross = levels[plant.from_] - np.maximum(plant.outlet_level, levels.get(plant.to, 0))
        for name, unit in plant.units.items():
            shared_flow = sum(flows[n] for n, other in plant.units.items() if other.penstock == unit.penstock)
            heads = gross - plant.penstocks[unit.penstock].loss_factor * shared_flow**2
            chart = unit.turbine_efficiency
            by_curve = np.array([np.interp(flows[name], curve.flow, curve.efficiency) for curve in chart])
            percent = [
                np.interp(h, [c.head for c in chart], e) for h, e in zip(heads, by_curve.T, strict=True)
            ]
            claimed = schedule.power[name].timeline(time).means(time.edges)
            np.testing.assert_allclose(9.81e-5 * heads * flows[name] * percent, claimed, atol=1e-5)
            net[plant.from_] = net[plant.from_] - flows[name]
            net[plant.to] = net.get(plant.to, 0) + flows[name]
    for name, start in case.start_volumes.items():
        np.testing.assert_allclose(start + 0.0036 * np.cumsum(net[name]), volumes[name][1:], atol=1e-5)


@pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")
def test_shops_own_sales_as_a_load_earn_what_shop_says(shared, written):
    """With its sales as the load, the position must earn the dump's own market_sale_buy."""
    dump = shared / "shop/yaml_standard/basic_model_results.yaml"
    model = yaml.safe_load(dump.read_text("utf-8"))["model"]
    ((name, market),) = model["market"].items()
    sales = {stamp: -mw for stamp, mw in market["sale"].items()}
    overlay = written(yaml.safe_dump({"model": {"market": {name: {"load": sales}}}}))
    report = cs.check(load(dump, overlay, changes={"inflow.Reservoir1": 0}), follow="discharge")
    assert report.breakdown["energy"] == pytest.approx(-model["objective"]["scen_1"]["market_sale_buy"])
    assert abs(report.balance.imbalance).max() < 2


def test_the_largest_model_has_all_its_objects(real):
    watercourse = real("fornebu/case.yaml").watercourse
    assert (len(watercourse.reservoirs), len(watercourse.creek_intakes)) == (16, 8)
    # Its 11 junctions, and the outlets of the two plants that discharge into them.
    assert (len(watercourse.junctions), len(watercourse.tunnels)) == (11 + 2, 2 * 11 - 8)


def test_every_attribute_in_shops_table_is_known(shared, written):
    """Each is tried alone with a value of its type. It may be refused, but it may not be a stranger."""
    curve = "{ref: 0, x: [3, 4], y: [2, 3]}"
    samples = {"txy": txy(1, 2), "xy": curve, "xy_array": f"[{curve}]", "xyt": f"[{curve}]"}
    names = {
        "reservoir": "Tjern",
        "plant": "Verk",
        "generator": "Verk_G1",
        "pump": "Verk_P1",
        "gate": "Forbi",
    }
    chains = (
        "Tjern > tunnel > junction > junction_gate",
        "creek_intake > junction",
        "discharge_group > Verk > production_group",
    )
    others = written(f"""
        model:
          tunnel: {{tunnel: {{loss_factor: 1}}}}
          junction: {{junction: {{loss_factor_1: 1, loss_factor_2: 1}}}}
          junction_gate: {{junction_gate: {{loss_factor_1: 1}}}}
          creek_intake: {{creek_intake: {{net_head: 600}}}}
          discharge_group: {{discharge_group: {{}}}}
          production_group: {{production_group: {{}}}}
        {links(*chains)}
    """)
    with (shared / "shop" / "attributes.csv").open(encoding="utf-8") as table:
        rows = list(csv.reader(table))[1:]
    pending = {(kind, attribute): samples.get(data_type, "1") for kind, attribute, data_type, _ in rows}
    while True:
        model = {}
        for (kind, attribute), value in pending.items():
            model.setdefault(kind, []).append(f"      {attribute}: {value}")
        lines = ["model:"]
        for kind, attributes in model.items():
            lines += [f"  {kind}:", f"    {names.get(kind, kind)}:", *attributes]
        try:
            case = load(VALLEY, others, written("\n".join(lines)))
            break
        except InputError as error:
            refused = {re.match(r" *(\w+)", lines[problem.line - 1])[1] for problem in error.problems}
            kept = {key: value for key, value in pending.items() if not refused & set(key)}
            assert len(kept) < len(pending)
            pending = kept
    assert len(pending) > 0.9 * len(rows)
    assert NOT_KNOWN not in notes(case)
