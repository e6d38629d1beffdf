"""What depends on a level is a function of the volume in the MILP. The answers are worked out apart."""

import numpy as np
import pytest
from builders import HOUR, G, case_of, column, lake, plant, sea_at, simple_unit, tank
from optimised_rivers import outcome_of

import cascade_sim as cs
from cascade_sim.formulation.gates import _concave_lines_under

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def canal(curve, start, price, inflow=0):
    """A reservoir 10 m deep feeds a plant of 1 MW for each m3/s, through a gate and a tiny forebay."""
    return case_of(
        {"A": lake(start, size=1), "B": tank(0, size=1e-5)},
        hours=len(price),
        gates={"Canal": {"from": "A", "to": "B", "level_curves": [curve]}},
        plants={"P": plant("B")},
        inflow={"A": inflow},
        market={"price": price, "water_value": {"A": 0}},
    )


def test_water_is_held_back_to_widen_a_canal_for_the_peak():
    """At its mean level the peak hour passes 100 V / 1.18 m3/s, so water earns more kept than sold."""
    plan = cs.optimise(canal({"level": [100, 110], "flow": [0, 100]}, 0.5, [10, 100]))
    assert plan.report.ok
    np.testing.assert_allclose(plan.schedule.gate_flow.values.ravel(), [0, 50 / 1.18], atol=0.01)


def test_a_reservoir_may_be_drawn_below_the_sill_of_a_gate():
    case = case_of(
        {"A": lake(0.9, size=1)},
        gates={"Weir": {"from": "A", "level_curves": [{"level": [108, 109, 110], "flow": [0, 10, 40]}]}},
        plants={"P": plant()},
        market={"price": 50, "water_value": {"A": 0}},
    )
    assert cs.optimise(case).report.value == pytest.approx(0.9 / HOUR * 50)


@pytest.mark.parametrize("seed", range(5))
def test_the_lines_lie_under_any_curve_and_touch_it(seed):
    rng = np.random.default_rng(seed)
    xs, ys, at = np.cumsum(rng.uniform(0.1, 1, 7)), np.cumsum(rng.uniform(0, 5, 7)), rng.uniform(0, 1, 20)
    at, grid = xs[0] + at * np.ptp(xs), np.linspace(xs[0], xs[-1], 200)
    intercepts, slopes = _concave_lines_under(xs, ys, at)
    lowest = (intercepts[..., None] + slopes[..., None] * grid).min(axis=1)
    assert (lowest <= np.interp(grid, xs, ys) + 1e-9).all()
    np.testing.assert_allclose((intercepts + slopes * at[:, None]).min(axis=1), np.interp(at, xs, ys))


def test_a_plan_knows_that_an_open_gate_leaks_less_from_a_lower_level():
    """Water is worth more than the price, but for what leaks. The answer is a search by simulation."""
    case = case_of(
        {"A": lake(0.9, size=1)},
        hours=6,
        gates={"Leak": {"from": "A", "level_curves": [{"level": [100, 110], "flow": [0, 40]}]}},
        plants={"P": plant(units={"G": simple_unit(max_power=20)})},
        schedule={"gate_opening": {"Leak": 1}},
        market={"price": 50, "water_value": {"A": 80 / HOUR}},
    )
    choices = [[20] * hours + [0] * (6 - hours) for hours in range(7)]
    values = [cs.check(case.updated({"schedule.power.G": choice})).value for choice in choices]
    report = cs.optimise(case).report
    assert 0 < np.argmax(values) < 6
    assert (report.ok, report.value) == (True, pytest.approx(max(values), rel=1e-3))


def test_the_loss_in_a_headrace_sets_the_best_load():
    """price x G x 0.9 x (100 - 3 k q^2) = the water value, per m3/s and hour."""
    case = case_of(
        {"A": sea_at(100)},
        junctions={"J": {}},
        tunnels={"T": {"from": "A", "to": "J", "loss_factor": 0.004}},
        plants={"P": plant("J", units={"G": {"max_power": 55, "turbine_efficiency": 90}}, outlet_level=0)},
        market={"price": 50, "water_value": {"A": 50 * G * 0.9 * (100 - 3 * 0.004 * 40**2) / HOUR}},
    )
    report = cs.optimise(case).report
    assert report.ok
    np.testing.assert_allclose(column(report.result, "discharge", "G"), 40, rtol=0.05)


def test_a_flood_is_passed_beyond_the_peak_of_the_power():
    """Power peaks at sqrt(100 / 3k) = 57.7 m3/s, and the full pond gets 70."""
    case = case_of(
        {"A": lake(0.01, size=0.01, bottom=99.99, depth=0.01)},
        plants={
            "P": plant(
                units={"G": {"max_power": 60, "turbine_efficiency": 90}},
                outlet_level=0,
                main_loss_factor=0.01,
            )
        },
        inflow={"A": 70},
        market={"price": 50, "water_value": {"A": 0}},
    )
    report = cs.optimise(case).report
    assert report.ok
    assert report.value == pytest.approx(4 * 50 * G * 0.9 * 70 * (100 - 0.01 * 70**2), rel=2e-3)


def test_a_ramp_of_several_periods_is_planned_with_its_water():
    """The unit needs 45 minutes each way, so it is best to start before the price rises."""
    unit = simple_unit(min_power=100, max_power=100, ramp_time="45min")
    price = np.array([0] * 4 + [90] * 6 + [0] * 6)
    case = case_of(
        {"A": tank(50)},
        period="15min",
        plants={"P": plant(units={"G": unit})},
        market={"price": price, "water_value": {"A": 30 / HOUR}},
    )
    periods = np.arange(16)
    runs = [100.0 * ((periods >= start) & (periods < stop)) for start in range(6) for stop in range(7, 13)]
    best = max(cs.check(case, {"power": {"G": run}}).value for run in runs)
    plan = cs.optimise(case)
    assert (plan.report.ok, plan.report.value, plan.objective) == (
        True,
        pytest.approx(best),
        pytest.approx(best),
    )


@pytest.mark.parametrize("seed", [3, 4, 5, 7, 8, 20, 21, 39])
def test_on_a_realistic_river_the_plan_holds_and_beats_the_rivers_own(seed):
    outcome = outcome_of(seed, time_limit=50)
    assert (outcome.holds, outcome.is_the_rivers_own) == (True, False)
    assert outcome.gain > 0


def test_on_and_off_are_decided_again_once_a_limit_proves_possible_to_keep():
    """The gate opens wide only above 96 m, which its curve at the starting level does not show."""
    case = case_of(
        {"A": lake(0.55, size=1, bottom=90)},
        hours=6,
        gates={"X": {"from": "A", "level_curves": [{"level": [94, 96, 97, 100], "flow": [0, 2, 40, 50]}]}},
        plants={"P": plant(units={"G": simple_unit(min_power=2, max_power=20)})},
        inflow={"A": 5},
        limits={"min_flow": {"X": [0, 0, 0, 0, 0, 5]}},
        market={"price": [20, 50, 80, 30, 60, 10], "water_value": {"A": 1000}},
    )
    by_hand = cs.check(case, {"power": {"G": [0, 0, 8, 0, 0, 0]}, "gate_flow": {"X": [0, 0, 0, 0, 0, 5]}})
    report = cs.optimise(case).report
    assert by_hand.ok and report.ok
    assert report.value >= by_hand.value
