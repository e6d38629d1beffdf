"""Each kind of constraint is found by `check`, cured by `replan` and kept by the MILP.

The kinds come from the model and from the manual's table, so a new one fails here until it has a case.
"""

import re
from pathlib import Path

import pytest
from builders import kinds

import cascade_sim as cs
from cascade_sim.model.limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

# 1 m3/s gives 1 MW, and 1 Mm3 raises Up by 1 m. The best plan runs flat out in the two dear hours alone.
FREE = cs.Case(
    time={"start": "2026-01-05 00:00", "duration": "6h", "period": "1h"},
    watercourse={
        "reservoirs": {
            "Up": {"max_volume": 10, "level_curve": {"volume": [0, 10], "level": [100, 110]}},
            "Low": {"max_volume": 10, "level_curve": {"volume": [0, 10], "level": [0, 10]}},
        },
        "plants": {
            "P": {
                "from": "Up",
                "to": "Low",
                "units": {"G": {"power_curve": {"flow": [0, 100], "power": [0, 100]}}},
            }
        },
        "gates": {"Gate": {"from": "Up"}},
    },
    initial={"volume": {"Up": 5, "Low": 1}, "flow": {"P": 0}, "power": {"G": 0}},
    inflow={"Up": 20},
    schedule={"power": {"G": [0, 0, 100, 100, 0, 0]}},
    market={"price": [10, 10, 90, 90, 10, 10], "water_value": {"Up": 50 / 0.0036}},
)
UNIT = "watercourse.plants.P.units.G"
PUMP = {"power_curve": {"flow": [0, 10], "power": [0, 12]}}

# For each kind, what makes that plan break it.
LIMITS = {
    "min_level": {"Up": 104.8},
    "max_level": {"Up": 105.1},
    "min_volume": {"Up": 4.8},
    "max_volume": {"Up": 5.1},
    "end_volume": {"Up": 4.9},
    "min_flow": {"P": 10},
    "max_flow": {"P": 60},
    "min_power": {"P": 10},
    "max_power": {"P": 60},
    "ramp_up": {"P": 60},
    "ramp_down": {"P": 60},
    "level_ramp_up": {"Up": 0.05},
    "level_ramp_down": {"Up": 0.2},
    "volume_ramp_up": {"Up": 0.05},
    "volume_ramp_down": {"Up": 0.2},
    "power_ramp_up": {"P": 60},
    "power_ramp_down": {"P": 60},
}
RULE = {"change": 15, "per": "15min"}
CASES = {
    **{key: (key, {f"limits.{key}": named}) for key, named in LIMITS.items()},
    "ramp_rules": ("ramp_up", {"limits.ramp_rules.P": [RULE | {"direction": "up"}]}),
    "ramp_rules in a band": ("ramp_down", {"limits.ramp_rules.P": [RULE | {"between": [10, 90]}]}),
    "ramp_rules over a window": (
        "ramp_up",
        {"limits.ramp_rules.P": [{"change": 60, "per": "3h"}], "schedule.power.G": [0, 50, 100, 100, 50, 0]},
    ),
    "level_ramp_rules": ("level_ramp_down", {"limits.level_ramp_rules.Up": [{"change": 0.4, "per": "2h"}]}),
    "level_ramp_rules in a band": (
        "level_ramp_down",
        {"limits.level_ramp_rules.Up": [{"change": 0.2, "per": "2h", "between": [104, 105]}]},
    ),
    "derating": ("max_power", {"limits.derating.G": 60}),
    "position": ("imbalance", {"market.position": [0, 20, 100, 80, None, None]}),
    "groups": ("min_flow", {"limits.groups.Both": ["P", "Gate"], "limits.min_flow.Both": 10}),
    "spill": ("spill", {"initial.volume.Up": 9.9}),
    "shortfall": ("shortfall", {"initial.volume.Up": 0.1}),
    "outage": ("power_shortfall", {"outages.G": {"from": "2026-01-05 03:00", "to": "2026-01-05 04:00"}}),
    "greatest power": ("power_shortfall", {f"{UNIT}.power_curve": {"flow": [0, 80], "power": [0, 80]}}),
    "least power": ("unit_range", {f"{UNIT}.min_power": 30, "schedule.power.G": [0, 10, 100, 100, 0, 0]}),
    "forbidden zone": (
        "unit_range",
        {f"{UNIT}.forbidden_zones": [[40, 70]], "limits.max_power.G": 60, "schedule.power.G": 60},
    ),
    "min_up_time": ("min_up_time", {f"{UNIT}.min_up_time": "3h", f"{UNIT}.min_power": 10}),
    "min_down_time": ("min_down_time", {f"{UNIT}.min_down_time": "4h", "initial.since.G": "1h"}),
    "pump_and_generate": (
        "pump_and_generate",
        {"watercourse.plants.P.pumps.Pump": PUMP, "schedule.pump_flow.Pump": 10},
    ),
    "gate's capacity": ("max_flow", {"watercourse.gates.Gate.max_flow": 5, "schedule.gate_flow.Gate": 8}),
    "hold_level": (
        "hold_level",
        {"watercourse.gates.Gate.max_flow": 5, "schedule.hold_level.Gate": 105.05},
    ),
    "obligation": ("reserve", {"market.reserves.Up": {"direction": "up", "obligation": 30}}),
    "reserve sold": (
        "reserve",
        {
            "market.reserves.Up": {"direction": "up", "price": 1},
            "schedule.reserve.Up.G": [0, 0, 30, 30, 0, 0],
        },
    ),
    "standing reserve": (
        "reserve",
        {
            "market.reserves.Up": {"direction": "up", "obligation": 30, "spinning": False},
            f"{UNIT}.min_power": 10,
        },
    ),
    "endurance downwards": (
        "reserve",
        {
            "market.reserves.Down": {
                "direction": "down",
                "obligation": [0, 0, 50, 0, 0, 0],
                "endurance": "28h",
            },
        },
    ),
    "endurance": (
        "reserve",
        {
            "market.reserves.Up": {"direction": "up", "obligation": 30, "endurance": "44h"},
            "schedule.power.G": [10, 10, 70, 70, 10, 10],
        },
    ),
}


def test_every_key_of_limits_has_a_case():
    assert Limits.model_fields.keys() - {"penalty"} <= CASES.keys()  # That makes a limit no constraint.


def test_every_kind_of_finding_in_the_manual_has_a_case():
    manual = (Path(__file__).parents[1] / "docs" / "checking.md").read_text()
    cells = re.findall(r"^\| (`\w+`.*?) \| (?:total|worst|hours|Mm3)", manual, re.MULTILINE)
    listed = {kind for cell in cells for kind in re.findall(r"`(\w+)`", cell)}
    assert len(listed) > 10
    assert listed - {kind for kind, _ in CASES.values()} == {"drift"}  # It is of claims, and no constraint.


def test_with_no_constraint_the_best_plan_is_the_one_that_breaks_them():
    assert cs.check(FREE).ok
    assert cs.optimise(FREE).schedule.power.values[:, 0] == pytest.approx([0, 0, 100, 100, 0, 0])


@pytest.mark.parametrize("name", CASES)
def test_a_constraint_is_found_cured_and_kept(name):
    kind, changes = CASES[name]
    case = FREE.updated(changes)
    assert kind in kinds(cs.check(case))

    fix = cs.replan(case)
    assert fix.changes and kinds(cs.check(case, fix.schedule)) == set()

    plan = cs.optimise(case)
    assert kinds(plan.report) == set()
    assert plan.report.value >= fix.report.value - 5  # `replan` may use what `check` tolerates.
