"""SDP's numbers, against answers that it had no part in."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from builders import HOUR, case_of, column, found, kinds, plant, simple_unit, tank
from random_stations import STICKY, TRAITS, random_week, uncertain_days
from scipy.optimize import linprog

import cascade_sim as cs

OPTIMA = Path(__file__).parents[1] / "answers/optima"


def planned(price, unit=None, reservoir=None, station=None, options=None, water_value=0, **sections):
    market = {"price": price, "water_value": {"A": water_value}} | sections.pop("market", {})
    plants = {"P": plant(units={"G": unit or simple_unit()}, **station or {})}
    case = case_of(
        {"A": reservoir or tank(5, 10)}, hours=len(price), plants=plants, market=market, **sections
    )
    return cs.optimise(case, "sdp", **{"paths": 1, "volumes": 101} | (options or {}))


def outcomes(plan):
    paths = plan.simulation
    return (paths.profit + paths.end_worth - paths.penalties.sum("stage")).values


def test_one_reservoir_reaches_its_known_optimum():
    plan = cs.optimise(cs.load(OPTIMA / "one-reservoir.yaml"), "sdp", paths=1)
    optimum = json.loads((OPTIMA / "optima.json").read_text())["one-reservoir"]
    assert plan.objective == pytest.approx(optimum, rel=1e-4)
    assert plan.report.ok


@pytest.mark.parametrize("trait", TRAITS)
def test_a_random_week_agrees_with_the_milp(trait):
    case = random_week(trait, 3)
    plan, best = cs.optimise(case, "sdp", paths=1), cs.optimise(case, "milp", gap=1e-5).report
    own_profit = best.value - case.market.water_value["A"] * best.result.volume[-1].item()
    assert plan.report.findings == []
    values = [plan.objective, outcomes(plan)[0], plan.report.value]
    np.testing.assert_allclose(values, best.value, rtol=0, atol=1e-3 * abs(own_profit))


def test_an_end_volume_that_takes_several_stages_to_reach():
    case = random_week("end volume", 3).updated({"uncertainty": {"stage": "1d"}})
    plan, best = cs.optimise(case, "sdp", paths=1), cs.optimise(case, "milp", gap=1e-5)
    assert plan.objective == pytest.approx(best.objective, abs=35)


@pytest.mark.parametrize("seed", range(4))
def test_tiny_uncertain_cases_equal_brute_force(seed):
    """The unit and the inflow move whole steps of the grid, so every course of on and off can be tried."""
    rng = np.random.default_rng(seed)
    prices, probabilities = rng.uniform(0, 90, (3, 2)), rng.dirichlet([1, 1], (3, 2))
    start_cost, stop_cost, water_value = rng.uniform(100, 400), rng.uniform(0, 100), rng.uniform(3000, 12000)
    profile, inflows = [0.7, 1.3], [0, 10]

    def expected(stage, node, volume, was_on):
        if stage == 3:
            return water_value * volume * HOUR
        return sum(
            probabilities[stage, node, new] / 2 * best(stage, new, inflow, 0, volume, was_on)
            for new, inflow in itertools.product(range(2), inflows)
        )

    def best(stage, node, inflow, hour, volume, was_on):
        if hour == 2:
            return expected(stage + 1, node, volume, was_on)
        return max(
            on * 15 * prices[stage, node] * profile[hour]
            - start_cost * (on > was_on)
            - stop_cost * (on < was_on)
            + best(stage, node, inflow, hour + 1, volume + inflow - 20 * on, on)
            for on in (0, 1)
            if volume + inflow >= 20 * on
        )

    unit = {"power_curve": {"flow": [0, 20], "power": [0, 15]}, "min_power": 15}
    uncertainty = {
        "stage": "2h",
        "price": {
            "nodes": prices,
            "transitions": [probabilities[0, :1].tolist(), *probabilities[1:].tolist()],
            "profile": profile,
        },
        "inflow": {"nodes": [[{"A": inflow} for inflow in inflows]] * 3},
    }
    unit |= {"start_cost": start_cost, "stop_cost": stop_cost}
    plan = planned(
        [1] * 6,
        unit,
        tank(30 * HOUR, 200 * HOUR),
        options={"volumes": 21},
        water_value=water_value,
        uncertainty=uncertainty,
    )
    assert plan.objective == pytest.approx(expected(0, 0, 30, 0))


@pytest.mark.parametrize("start_cost", [0, 3000])
def test_the_simulated_mean_agrees_with_the_objective(start_cost):
    plan = cs.optimise(uncertain_days(start_cost), "sdp", paths=250, volumes=101)
    values = outcomes(plan)
    assert abs(values.mean() - plan.objective) < 3 * values.std() / len(values) ** 0.5
    assert bool(plan.simulation.costs.any()) == bool(start_cost)


def test_all_paths_weighed_by_their_odds_give_the_objective():
    case = uncertain_days(3000, days=3)
    nodes = np.array(list(itertools.product(range(2), repeat=6))).reshape(-1, 2, 3)
    probabilities = np.ones(len(nodes))
    for k, chain in enumerate((case.uncertainty.price, case.uncertainty.inflow)):
        before = np.c_[0 * nodes[:, k, 0], nodes[:, k]]
        for stage, matrix in enumerate(chain.transitions):
            probabilities *= np.array(matrix)[before[:, stage], nodes[:, k, stage]]
    paths = {"price": np.array([30, 60])[nodes[:, 0]], "A": np.array([5, 25])[nodes[:, 1]]}
    plan = cs.optimise(case, "sdp", paths=paths, volumes=201)
    assert probabilities @ outcomes(plan) == pytest.approx(plan.objective, rel=3e-4)


def test_scarce_water_is_worth_the_price():
    plan = planned([50] * 8, reservoir=tank(1, 2), uncertainty={"stage": "4h"})
    np.testing.assert_allclose(plan.strategy.water_value.sel(stage=1), 13888.89, rtol=1e-6)


@pytest.mark.parametrize("volume", [1, 3, 4.5])
def test_water_values_match_finite_differences_of_separate_runs(volume):
    """After the first day in the first nodes, the rest is a case that starts with those nodes' odds."""
    strategy = cs.optimise(uncertain_days(), "sdp", paths=1, volumes=201).strategy
    rest = uncertain_days(days=3, first_odds=[0.8, 0.2])
    low, high = (
        cs.optimise(rest.updated({"initial.volume.A": volume + step}), "sdp", paths=1, volumes=301).objective
        for step in (-0.025, 0.025)
    )
    values = strategy.water_value.sel(stage=1, price_node=1, inflow_node=1)
    assert np.interp(volume, strategy.volume, values) == pytest.approx((high - low) / 0.05, rel=5e-3)


def test_artificial_water_is_reported_with_its_amount():
    plan = planned(
        [0] * 3,
        simple_unit(min_power=100),
        tank(0.036, 0.36),
        {"to": "River"},
        {"artificial_cost": 1e6},
        rivers={"River": {}},
        gates={"Gate": {"from": "A", "to": "River"}},
        limits={"min_flow": {"River": 5}},
    )
    assert (plan.simulation.artificial_water.item(), plan.objective) == pytest.approx((0.018, -18000))
    assert "artificial water on 1 of 1 simulated path: up to 0.018 Mm3" in plan.report.warnings[0]
    assert found(plan.report, "min_flow")


def test_water_that_two_limits_lack_is_counted_once():
    limits = {"min_flow": {"River": 5, "P": 5}}
    plan = planned([50] * 3, station={"to": "River"}, rivers={"River": {}}, limits=limits, outages={"P": 1})
    assert plan.simulation.artificial_water.item() == pytest.approx(0.054)


def test_no_spill_before_the_lake_is_full():
    plan = planned([50] * 24, inflow={"A": 10}, outages={"G": 1})
    assert (plan.report.ok, plan.simulation.volume[0, -1].item()) == (True, pytest.approx(5.864))


def test_a_full_lake_spills_only_what_the_plant_cannot_take_even_at_a_loss():
    plan = planned([-10], simple_unit(max_power=20), tank(0.9, 1), inflow={"A": 100})
    assert plan.simulation.spill.item() * HOUR == pytest.approx(0.188)
    assert (kinds(plan.report), plan.objective) == ({"spill"}, pytest.approx(-200))


def test_at_a_loss_the_plant_takes_just_what_the_gate_cannot():
    gates = {"Gate": {"from": "A", "max_flow": 7.3}}
    plan = planned([-10], reservoir=tank(10, 10), inflow={"A": 20}, gates=gates)
    assert (plan.report.ok, plan.objective) == (True, pytest.approx(-127))


def test_a_gate_is_not_used_twice_over():
    gates = {"Gate": {"from": "A", "max_flow": 30}}
    plan = planned(
        [1], reservoir=tank(1, 1), water_value=-1000, inflow={"A": 20}, gates=gates, outages={"P": 1}
    )
    assert (plan.objective, plan.report.value) == pytest.approx((-1000 * (1 - 10 * HOUR),) * 2)


def test_water_above_the_top_is_gone_at_the_start():
    plan = planned([50], reservoir=tank(0.5, 0.36))
    assert (plan.objective, outcomes(plan)[0]) == pytest.approx((5000, 5000))


def test_no_reserve_is_sold_at_a_negative_price():
    market = {"reserves": {"R": {"price": -5, "direction": "down"}}}
    plan = planned([50], simple_unit(min_power=10, max_power=50), market=market)
    assert (plan.objective, plan.report.value) == pytest.approx((2500, 2500))


def test_a_reserve_is_backed_by_water():
    """At 35 MW the water left backs just the 15 MW of room."""
    market = {"reserves": {"R": {"price": 30, "direction": "up", "endurance": "2h"}}}
    unit = simple_unit(min_power=10, max_power=50)
    plan = planned([20], unit, tank(65 * HOUR, 10), options={"volumes": 21}, market=market)
    assert (plan.report.ok, plan.objective) == (True, pytest.approx(35 * 20 + 15 * 30))


def test_a_repeating_year_has_the_water_values_of_a_long_horizon():
    repeating = cs.optimise(uncertain_days(500, days=2), "sdp", repeat=True, tolerance=1, paths=1, volumes=41)
    price, inflow = (
        {"transitions": [[[0.5, 0.5]], *([STICKY, [[0.5, 0.5]] * 2] * 10)[:19]]} for _ in range(2)
    )
    long = uncertain_days(500, days=20).updated({"uncertainty": {"price": price, "inflow": inflow}})
    finite = cs.optimise(long, "sdp", paths=1, volumes=41).strategy
    np.testing.assert_allclose(repeating.strategy.water_value, finite.water_value[:2], rtol=2e-3, atol=5)
    assert repeating.history.deviation[-1] < 1 <= repeating.history.deviation[-2]


def test_water_values_that_have_not_settled_are_warned_of():
    plan = cs.optimise(uncertain_days(days=2), "sdp", repeat=True, iterations=2, paths=1, volumes=21)
    assert "have not settled in 2 iterations" in plan.report.warnings[0]


def test_consecutive_years_carry_the_volume_and_the_running_units():
    unit = simple_unit(min_power=10, max_power=20, start_cost=100)
    plan = planned([50, 50], unit, tank(0.1, 0.2), options={"repeat": True, "paths": 3}, inflow={"A": 15})
    volume = column(plan.simulation, "volume", "A")
    np.testing.assert_array_equal(volume[1:, 0], volume[:-1, -1])
    assert volume[0, 0] != volume[1, 0]
    assert plan.simulation.costs.values.ravel().tolist() == [100, 0, 0]
    second = cs.check(cs.scenario(plan, 2))
    assert second.value == pytest.approx(plan.simulation.profit[1].item())


def test_relaxed_is_the_linear_program_and_overvalues():
    price, flows, powers = np.array([20, 60, 35, 50]), [30, 40, 50], [24, 38, 44]
    unit = {"power_curve": {"flow": flows, "power": powers}}
    arguments = {"reservoir": tank(60 * HOUR, 200 * HOUR), "water_value": 7000, "inflow": {"A": 2}}
    relaxed, exact = (
        planned(price, unit, options={"relaxed": flag, "volumes": 21}, **arguments) for flag in (True, False)
    )
    # Each hour is a blend of standing still and the curve's points.
    drawn = np.kron(np.tril(np.ones((4, 4))), flows)
    solved = linprog(
        7000 * HOUR * drawn[-1] - np.kron(price, powers),
        np.r_[drawn, np.kron(np.eye(4), np.ones(3))],
        np.r_[60 + 2 * np.arange(1, 5), np.ones(4)],
    )
    assert relaxed.objective == pytest.approx(7000 * HOUR * 68 - solved.fun)
    assert relaxed.objective > exact.objective + 10


def test_relaxed_is_at_least_the_exact_value_with_start_costs():
    relaxed, exact = (
        cs.optimise(uncertain_days(3000, days=2), "sdp", relaxed=flag, paths=1, volumes=41).objective
        for flag in (True, False)
    )
    assert exact < relaxed < 1.1 * exact
