import numpy as np
import pytest
import xarray as xr
import yaml
from shop.helpers import NAN, VALLEY, VALLEY_ASCII, assert_hours, links, txy

from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.case_file import load
from cascade_sim.formats.shop import save_shop_overlay

DIMENSIONS = {
    "power": "unit",
    "discharge": "unit",
    "pump_power": "pump",
    "pump_flow": "pump",
    "gate_flow": "gate",
}


def schedule(start="2031-03-03T00", **variables):
    arrays = {}
    for key, columns in variables.items():
        values = np.array(list(columns.values()), float).T
        time = np.datetime64(start, "ns") + np.arange(len(values)) * np.timedelta64(1, "h")
        arrays[key] = xr.DataArray(values, [("time", time), (DIMENSIONS[key], list(columns))])
    return xr.Dataset(arrays)


@pytest.mark.parametrize("base", [VALLEY, VALLEY_ASCII])
def test_base_and_overlay_give_the_schedule_whatever_the_base_planned(base, written, tmp_path):
    earlier = written(f"""
        model:
          reservoir: {{Tjern: {{storage: {txy(2)}}}}}
          plant: {{Verk: {{production_schedule: {txy(30)}}}}}
          generator:
            Verk_G1: {{production: {txy(30)}, discharge: {txy(16)}, production_schedule_flag: {txy(0)}}}
          gate: {{Forbi: {{discharge: {txy(9)}, schedule_flag: {txy(0)}}}}}
    """)
    wanted = {
        "power": {"Verk_G1": [100 / 3, NAN, NAN, 0]},
        "discharge": {"Verk_G1": [17.25, 6e-06, NAN, 0]},
        "pump_flow": {"Verk_P1": [0, 0, 7.5, NAN]},
        "gate_flow": {"Forbi": [2, NAN, 3, 3]},
    }
    save_shop_overlay(load(base, earlier), schedule(**wanted), tmp_path / "plan.yaml")
    case = load(base, earlier, tmp_path / "plan.yaml")
    assert case.plain()["schedule"].keys() == wanted.keys()
    for key, columns in wanted.items():
        assert getattr(case.schedule, key).keys() == columns.keys()
        for name, values in columns.items():
            assert_hours(case, getattr(case.schedule, key)[name], values + [NAN] * 44)
    assert not case.notes


def test_shop_gets_one_order_at_a_time_on_the_cases_clock(tmp_path):
    case = load(VALLEY, changes={"time.timezone": "Europe/Oslo"})
    plan = schedule("2031-03-03T05", power={"Verk_G1": [20, NAN]}, discharge={"Verk_G1": [11, 12]})
    save_shop_overlay(case, plan, tmp_path / "plan.yaml")
    unit = yaml.safe_load((tmp_path / "plan.yaml").read_text("utf-8"))["model"]["generator"]["Verk_G1"]
    by_hour = {key: {stamp.hour: value for stamp, value in series.items()} for key, series in unit.items()}
    assert by_hour["production_schedule_flag"] == {0: 0, 6: 1, 7: 0}
    assert by_hour["discharge_schedule_flag"] == {0: 0, 7: 1, 8: 0}


def test_changed_names_map_back(written, tmp_path):
    more = written(
        f"model: {{gate: {{Verk: {{}}}}, river: {{Elv: {{inflow: {txy(1, 2)}}}}}}}\n"
        "connections: [{from: Tjern, to: Verk, to_type: gate}, {from: Tjern, to: Elv}]"
    )
    flows = {"Verk (gate)": [4, 5], "Elv (release)": [6, 7]}
    save_shop_overlay(load(VALLEY, more), schedule(gate_flow=flows), tmp_path / "plan.yaml")
    model = yaml.safe_load((tmp_path / "plan.yaml").read_text("utf-8"))["model"]
    assert list(model["gate"]) == ["Verk"]
    assert list(model["river"]["Elv"]["flow_schedule"].values())[:2] == [7, 9]
    case = load(VALLEY, more, tmp_path / "plan.yaml")
    for name, values in flows.items():
        assert_hours(case, case.schedule.gate_flow[name], values)


def test_a_flow_that_follows_the_level_is_left_out_with_a_warning(valley, tmp_path):
    weir = "model: {river: {Os: {up_head_flow_curve: [{ref: 0, x: [302, 304], y: [0, 6]}]}}}"
    plan = schedule(gate_flow={"Os (release)": [1, 2], "Forbi": [3, 4]})
    with pytest.warns(CaseWarning, match=r"Os \(release\)"):
        save_shop_overlay(valley(weir, links("Tjern > Os")), plan, tmp_path / "plan.yaml")
    assert "Os" not in (tmp_path / "plan.yaml").read_text("utf-8")


def test_what_cannot_be_written_leaves_the_file_as_it_was(tmp_path):
    path = tmp_path / "plan.yaml"
    path.write_text("as it was")
    with pytest.raises(InputError, match=r'no unit "Verk_G2"\. Did you mean "Verk_G1"'):
        save_shop_overlay(load(VALLEY), schedule(power={"Verk_G2": [1, 2]}), path)
    autumn = {"timezone": "Europe/Oslo", "start": "2031-10-26 00:00", "end": "2031-10-27 00:00"}
    with pytest.raises(InputError, match="comes twice"):
        plan = schedule("2031-10-25T22", power={"Verk_G1": [10, 11, 12, 13, 14]})
        save_shop_overlay(load(VALLEY, changes={"time": autumn}), plan, path)
    assert path.read_text() == "as it was"


def test_a_long_last_period_is_scheduled_to_its_end_and_in_our_units(tmp_path):
    case = load(VALLEY, changes={"time.period": ["1h", "47h"]})
    plan = schedule(power={"Verk_G1": [20_000, 30_000]})
    plan["power"].attrs["units"] = "kW"
    stated = plan.assign_coords(instant=plan.time.values[0] + np.array([0, 1, 5], "timedelta64[h]"))
    for each, hours in ((plan, 47), (stated, 4)):
        save_shop_overlay(case, each, tmp_path / "plan.yaml")
        again = load(VALLEY, tmp_path / "plan.yaml")
        assert_hours(again, again.schedule.power["Verk_G1"], [20] + [30] * hours + [NAN] * (47 - hours))


def test_reserves_that_are_not_written_are_warned_of(tmp_path):
    case = load(VALLEY)
    plan = schedule(power={next(iter(case.watercourse.units)): [5, 5]})
    plan["reserve"] = plan.power.rename(unit="machine").expand_dims(product=["FCR"])
    with pytest.warns(CaseWarning, match="leaves out the schedule's reserve"):
        save_shop_overlay(case, plan, tmp_path / "plan.yaml")


def test_a_trade_is_warned_of_whether_the_schedule_or_the_case_has_it(tmp_path):
    plan = schedule(power={"Verk_G1": [20, 20]})
    sold = load(VALLEY, changes={"market.position": 25})
    for case, each in (
        (sold, plan.assign(trade=("time", [0, -5]))),
        (sold.updated({"schedule.trade": -5}), plan),
    ):
        with pytest.warns(CaseWarning, match="leaves out the trade"):
            save_shop_overlay(case, each, tmp_path / "plan.yaml")


def test_an_activation_is_warned_of(tmp_path):
    case = load(VALLEY, changes={"market.reserves": {"aFRR": {"activation": 0.5}, "FCR": {"activation": 0}}})
    with pytest.warns(CaseWarning, match="leaves out the activation of aFRR, "):
        save_shop_overlay(case, schedule(power={"Verk_G1": [20, 20]}), tmp_path / "plan.yaml")
