"""SDP and SDDP either honour a limit in their strategy, or name it in a warning."""

import numpy as np
import pytest
from builders import case_of, kinds, lake, plant, simple_unit

import cascade_sim as cs
from cascade_sim.model.limits import Limits

OPTIONS = {"sdp": {"volumes": 41}, "sddp": {}}
FREE = case_of(
    {"A": lake(5, spillway={"to": "Flood"})},
    hours=36,
    period="6h",
    plants={"P": plant(to="River", units={name: simple_unit(max_power=30) for name in "GH"})},
    gates={"Gate": {"from": "A", "to": "River", "max_flow": 40}},
    rivers={"River": {}, "Flood": {}},
    inflow={"A": 20},
    initial={"flow": {"P": 0}},
    market={"price": [10, 12, 90, 80, 70, 11], "water_value": {"A": 9000}},
    uncertainty={"stage": "12h"},
)
# With no limits the plant gives 60 MW in the three dear periods, and the volume runs from 5 by 5.86 to 3.27.
# Here is a limit for each key that such a plan breaks, on each kind of object that it may name.
BINDING = {
    "groups": [
        {"groups": {"Both": ["P", "Gate"]}, "min_flow": {"Both": 5}},
        {"groups": {"Units": ["G", "H"]}, "min_flow": {"Units": 5}},
        {"groups": {"One": ["G"]}, "min_flow": {"One": 5}},
        {"groups": {"Twice": ["P", "River"]}, "min_flow": {"Twice": 5}},
        {"groups": {"Both": ["P", "Gate"]}, "max_flow": {"Both": 40}},
    ],
    "min_level": [{"min_level": {"A": 104}}],
    "max_level": [{"max_level": {"A": 105.5}}],
    "min_volume": [{"min_volume": {"A": 4}}],
    "max_volume": [{"max_volume": {"A": 5.5}}],
    "end_volume": [{"end_volume": {"A": 5}}],
    "min_flow": [{"min_flow": {name: 5}} for name in ("P", "G", "Gate", "River")],
    "max_flow": [{"max_flow": {name: 20}} for name in ("P", "G", "River")],
    "min_power": [{"min_power": {name: 5}} for name in ("P", "G")],
    "max_power": [{"max_power": {name: 20}} for name in ("P", "G")],
    "derating": [{"derating": {name: 20}} for name in ("P", "G")],
    "level_ramp_rules": [{"level_ramp_rules": {"A": [{"change": 0.05, "per": "1h"}]}}],
    "ramp_up": [{"ramp_up": {"P": 4}}],
    "ramp_down": [{"ramp_down": {"P": 4}}],
    "ramp_rules": [
        {"ramp_rules": {"River": [{"change": 4, "per": "1h"}]}},
        {"ramp_rules": {"River": [{"change": 4, "per": "1h", "between": [0, 50]}]}},
    ],
    "level_ramp_up": [{"level_ramp_up": {"A": 0.03}}],
    "level_ramp_down": [{"level_ramp_down": {"A": 0.05}}],
    "volume_ramp_up": [{"volume_ramp_up": {"A": 0.03}}],
    "volume_ramp_down": [{"volume_ramp_down": {"A": 0.05}}],
    "power_ramp_up": [{"power_ramp_up": {"P": 4}}],
    "power_ramp_down": [{"power_ramp_down": {"P": 4}}],
}


def planned(case, method):
    return cs.optimise(case, method, paths=1, workers=1, **OPTIONS[method])


def left_out(plan):
    return " ".join(text for text in plan.report.warnings if text.startswith("the strategy leaves out"))


def simulated_path(plan, case):
    """The simulator's report on the flows of the strategy's own simulation, under a case's limits."""
    path = plan.simulation.isel(member=0)
    schedule = {
        "discharge": {name: path.discharge.sel(unit=name).values for name in path.unit.values},
        "gate_flow": {name: path.gate_flow.sel(gate=name).values for name in path.gate.values},
    }
    return cs.check(case.replaced(schedule=schedule))


@pytest.fixture(scope="module", params=OPTIONS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def free(method):
    return planned(FREE, method)


def test_nothing_is_left_out_of_a_plain_case(free):
    assert not left_out(free) and simulated_path(free, FREE).ok


@pytest.mark.parametrize("key", sorted(Limits.model_fields.keys() - {"penalty"}))
def test_a_binding_limit_is_honoured_or_named(method, free, key):
    for limits in BINDING[key]:
        case = FREE.replaced(limits=limits)
        assert not simulated_path(free, case).ok, "the limit does not bind"
        plan = planned(case, method)
        if warning := left_out(plan):
            (limit,) = limits.keys() - {"groups"}
            assert limit in warning or limit.replace("_", " ") in warning
        else:
            assert simulated_path(plan, case).findings == [], limits
            assert plan.objective < free.objective


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"min_flow": {"River": 5}, "max_flow": {"P": 50, "Gate": 9}, "min_level": {"A": 104}}, None),
        ({"groups": {"Units": ["G", "H"]}, "min_flow": {"Units": 5}}, None),
        ({"min_flow": {"Flood": 1}}, "the min_flow of Flood"),
        ({"groups": {"Spill": ["A"]}, "min_flow": {"Spill": 1}}, "the min_flow of Spill"),
        ({"groups": {"Twice": ["P", "River"]}, "min_flow": {"Twice": 5}}, "the min_flow of Twice"),
        ({"max_flow": {"G": 20}}, "the max_flow of G"),
    ],
)
def test_sdp_names_just_the_objects_on_which_it_ignores_a_limit(limits, named):
    warning = left_out(planned(FREE.replaced(limits=limits), "sdp"))
    assert f"leaves out {named};" in warning if named else not warning


def test_sdp_tells_a_plant_from_the_spill_of_a_reservoir_of_the_same_name():
    case = case_of(
        {"A": lake(5, spillway={"to": "River"})},
        plants={"A": plant()},
        gates={"Gate": {"from": "A", "to": "River"}},
        rivers={"River": {}},
        limits={"min_flow": {"River": 5}},
        market={"price": 90, "water_value": {"A": 9000}},
    )
    np.testing.assert_allclose(planned(case, "sdp").simulation.gate_flow, 5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"watercourse.rivers": {"Far": {"to": "Near", "delay": "6h"}, "Near": {"to": "A"}}}, "travel times"),
        ({"initial.in_transit.A": {"until": [3600], "flow": [9]}}, "initial.in_transit"),
    ],
)
def test_sdp_names_water_that_reaches_the_reservoir_late(changes, named):
    assert named in left_out(planned(FREE.updated(changes), "sdp"))


def test_sddp_names_the_least_power_that_its_simulation_runs_below():
    case = FREE.updated({"watercourse.plants.P.units.G.min_power": 20, "limits.max_flow.G": 10})
    plan = planned(case, "sddp")
    assert plan.simulation.power.sel(unit="G").max() == pytest.approx(10)
    assert "least power" in left_out(plan)


def test_sddp_honours_or_names_a_limit_on_the_head_at_a_junction():
    """At the full 30 m3/s the tunnel loses 9 m, and the limit allows about 4."""
    case = case_of(
        {"A": lake(500, size=1000)},
        junctions={"J": {}},
        tunnels={"T": {"from": "A", "to": "J", "loss_factor": 0.01}},
        plants={"P": plant("J", units={"G": simple_unit(max_power=30)})},
        limits={"min_level": {"J": 101}},
        market={"price": 90, "water_value": {"A": 9000}},
    )
    plan = planned(case, "sddp")
    assert "the min_level of J" in left_out(plan) or "min_level" not in kinds(simulated_path(plan, case))
