import numpy as np
import pytest
from builders import HOUR, case_of, column, kinds, lake, plant, sea_at, simple_unit, tank
from curable import broken_plan

import cascade_sim as cs
from cascade_sim.engine.running import run_case
from cascade_sim.planning.replanning.changes import changes_between
from cascade_sim.planning.replanning.problem import Problem
from cascade_sim.planning.running_plan import Fixed


def moved(case, schedule):
    old, new = cs.simulate(case), cs.simulate(case, schedule)
    hours = np.diff(old.instant) / np.timedelta64(1, "h")
    return sum(
        abs(new[name] - old[name]).values.sum(axis=1) @ hours * HOUR for name in ("discharge", "gate_flow")
    )


def test_the_flood_is_cured_with_little_more_than_the_least_water():
    case = cs.example("flood")
    fixed = cs.replan(case)
    assert fixed.report.ok
    assert cs.check(case, fixed.schedule).ok
    assert 4.92 <= moved(case, fixed.schedule) == pytest.approx(fixed.moved, rel=0.05)
    assert fixed.moved == pytest.approx(sum(abs(change.water) for change in fixed.changes))
    assert fixed.moved < 5.3
    assert {change.object[:2] for change in fixed.changes} == {"P4"}
    assert sum(change.energy for change in fixed.changes) == pytest.approx(
        fixed.report.energy - fixed.before.energy
    )


@pytest.mark.parametrize("seed", range(60))
def test_whatever_is_curable_by_construction_is_cured(seed):
    case = broken_plan(seed)
    assert cs.check(case, cs.replan(case).schedule).findings == []


def test_a_plan_that_holds_is_left_alone():
    case = cs.example("two-plants")
    fixed = cs.replan(case)
    assert (fixed.changes, fixed.moved) == ([], 0)
    np.testing.assert_array_equal(fixed.schedule.power, 37)


def filling(unit=None, **sections):
    """Left alone, the lake is full after four of its eight hours and spills 40 hours of 1 m3/s."""
    return case_of(
        {"A": tank(10 - 40 * HOUR, size=10), **sections.pop("lakes", {})},
        hours=8,
        plants={"P": plant(units={"G": unit or simple_unit(max_power=20)}, **sections.pop("station", {}))},
        gates={"Gate": {"from": "A"}},
        inflow={"A": 10},
        **sections,
    )


def test_it_generates_in_the_best_paid_hours_that_are_early_enough():
    fixed = cs.replan(filling(market={"price": [10, 10, 80, 90, 10, 10, 10, 10]}))
    np.testing.assert_allclose(column(fixed.schedule, "power", "G")[2:4], 20)
    assert (fixed.report.ok, fixed.schedule.gate_flow.sum()) == (True, 0)
    assert fixed.moved == pytest.approx(40 * HOUR, abs=0.002)
    assert "MW instead of standing still" in fixed.changes[0].message


def test_changes_read_as_orders_with_each_stop_on_its_own():
    plans = [20, 20, 30, 0, 10, 0, 10, 10], [0, 10, 10, 15, 30, 30, 10, 10.02]
    before, after = (
        Problem.of(run_case(filling(simple_unit(), schedule={"power": {"G": power}})), Fixed(0))
        for power in plans
    )
    changes = changes_between(before, after.unchanged)
    assert changes[0].message == (
        "G, 2026-01-05 00:00 to 01:00: stop instead of running at 20 MW (-0.072 Mm3, -20 MWh)"
    )
    assert [change.message.split(": ")[1].split(" (")[0] for change in changes[1:]] == [
        "lower to 10 MW, from between 20 and 30 MW",
        "run at 15 MW instead of standing still",
        "raise to 30 MW, from between 0 and 10 MW",
        "raise from 10 MW to 10.02 MW",
    ]


def test_locked_units_and_frozen_periods_are_left_alone():
    fixed = cs.replan(filling(), locked="P", frozen_until="03:30")
    assert fixed.report.ok
    assert fixed.schedule.power.sum() == fixed.schedule.gate_flow[:4].sum() == 0
    with pytest.raises(cs.InputError, match='Did you mean "Gate"'):
        cs.replan(filling(), locked=["Gat"])


def test_with_no_full_cure_it_gives_the_best_and_says_what_remains():
    fixed = cs.replan(filling(), locked="Gate", frozen_until="06:00")
    assert (kinds(fixed.report), fixed.report.spill) == ({"spill"}, pytest.approx(20 * HOUR, abs=1e-4))
    assert "holds from 2026-01-05 06:00. The frozen periods before that have 1 finding" in str(fixed)
    assert fixed.report.findings[0].message in str(fixed)


def test_it_does_not_move_the_trouble_downstream():
    below = {"lakes": {"B": tank(1 - 15 * HOUR, size=1)}, "station": {"to": "B"}}
    fixed = cs.replan(filling(**below))
    assert fixed.report.ok
    assert fixed.schedule.gate_flow.sum() >= 25
    stuck = cs.replan(filling(**below), locked="Gate")
    assert [(f.object, f.amount) for f in stuck.report.findings] == [
        ("A", pytest.approx(25 * HOUR, abs=0.005))
    ]


@pytest.mark.parametrize(
    "sections",
    [
        {"unit": simple_unit(min_power=15, max_power=60, forbidden_zones=[[18, 50]], min_up_time="3h")},
        {
            "limits": {"ramp_up": {"P": 4}, "ramp_down": {"P": 4}, "max_flow": {"Gate": 0}},
            "initial": {"flow": {"P": 0}},
        },
        {
            "limits": {
                "ramp_rules": {"P": [{"change": 5, "per": "1h", "between": [0, 12]}]},
                "max_flow": {"Gate": 0},
            }
        },
        {"limits": {"max_power": {"P": 3}, "min_volume": {"A": 9.85}, "volume_ramp_down": {"A": 0}}},
        {"market": {"reserves": {"FCR": {}}}, "schedule": {"reserve": {"FCR": {"G": 4}}}},
    ],
    ids=["zones", "ramps", "licence", "power", "reserve"],
)
def test_it_keeps_to_every_limit(sections):
    case = filling(**sections)
    assert cs.check(case, cs.replan(case).schedule).ok


def test_a_shortfall_is_cured_in_the_worst_paid_hour():
    market = {"price": [50, 50, 50, 5, 50, 50]}
    fixed = cs.replan(
        case_of(
            {"A": tank(52 * HOUR)},
            hours=6,
            plants={"P": plant()},
            schedule={"power": {"G": 10}},
            market=market,
        )
    )
    power = column(fixed.schedule, "power", "G")
    assert (fixed.report.ok, power.argmin(), power.sum()) == (True, 3, pytest.approx(52, abs=0.5))


@pytest.mark.parametrize("key", ["power", "discharge"])
def test_another_unit_stands_in_for_one_that_is_out(key):
    units = {"G1": simple_unit(min_power=5), "G2": simple_unit(min_power=5)}
    case = case_of(
        {"A": lake(5)},
        plants={"P": plant(units=units)},
        schedule={key: {"G1": 30}},
        outages={"G1": [0, 1, 1, 0]},
    )
    fixed = cs.replan(case)
    assert fixed.report.ok
    np.testing.assert_allclose(fixed.report.result.power, [[30, 0], [0, 30], [0, 30], [30, 0]])
    assert [(c.object, c.message.split(": ")[1].split()[0]) for c in fixed.changes] == [
        ("G1", "stop"),
        ("G2", "run"),
    ]


def test_a_pump_that_would_overfill_its_lake_is_held_back():
    pump = {"fixed_speed": {"head": [50, 300], "flow": [20, 20], "efficiency": [88, 88]}}
    station = plant(to="B", units={"G": {"turbine_efficiency": 90, "max_power": 30}}, pumps={"Pump": pump})
    case = case_of(
        {"A": lake(9.8, bottom=200), "B": sea_at(100)},
        plants={"P": station},
        schedule={"pump_flow": {"Pump": 20}},
    )
    fixed = cs.replan(case)
    assert (fixed.report.ok, fixed.schedule.pump_flow.sum()) == (True, pytest.approx(40))


def test_lakes_on_one_headrace_and_a_schedule_for_the_whole_plant():
    unit = {"turbine_efficiency": 90, "min_power": 5, "max_power": 25}
    case = case_of(
        {"A": lake(1.9, size=2), "B": lake(0.95, size=1)},
        hours=12,
        junctions={"J": {}},
        tunnels={f"From{name}": {"from": name, "to": "J", "loss_factor": 0.0005} for name in "AB"},
        plants={"P": plant("J", units={"G1": unit, "G2": unit}, outlet_level=0)},
        inflow={"A": 25, "B": 10},
        schedule={"power": {"P": 20}},
    )
    assert not cs.check(case).ok
    assert cs.check(case, cs.replan(case).schedule).ok


@pytest.mark.parametrize(("station", "gate"), [("A", "Gate"), ("P", "A")])
def test_an_outlet_may_be_named_as_its_lake(station, gate):
    case = case_of(
        {"A": tank(5)},
        plants={station: plant()},
        gates={gate: {"from": "A"}},
        schedule={"power": {"G": 2}, "gate_flow": {gate: 2}},
        limits={"min_flow": {"A": 5}},
    )
    fixed = cs.replan(case)
    assert (fixed.report.ok, fixed.moved) == (True, pytest.approx(12 * HOUR, rel=0.02))
