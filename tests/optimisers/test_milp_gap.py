"""The gap, what it proves, and the water values."""

import numpy as np
import pytest
from builders import HOUR, case_of, lake, plant, simple_unit, tank
from market.stations import warned

import cascade_sim as cs
from cascade_sim.formulation import solver
from optim.milp import coarse

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def knapsack(stored, periods=36, pond=0.8):
    """The pond's water does not come to a whole number of runs, so the relaxation is not the answer."""
    rng = np.random.default_rng(0)
    units = {
        name: simple_unit(min_power=0.9 * most, max_power=most, start_cost=200, min_up_time="3h")
        for name, most in (("G", 37), ("H", 53))
    }
    return case_of(
        {"A": tank(pond / 2, size=pond), "Store": tank(stored, size=2 * stored)},
        hours=periods,
        plants={"P": plant(units=units)},
        inflow={"A": 20},
        market={
            "price": rng.uniform(20, 80, periods),
            "water_value": {"A": 30 / HOUR, "Store": 9000},
            "currency": "EUR",
        },
    )


def test_when_to_stop_does_not_depend_on_the_water_in_store():
    little, much = (cs.optimise(knapsack(stored), gap=0.05) for stored in (1, 1e5))
    np.testing.assert_allclose(little.schedule.power, much.schedule.power, atol=1e-6)
    assert (much.gap, much.absolute_gap) == pytest.approx((little.gap, little.absolute_gap), rel=1e-4)
    assert 0 < little.gap <= 0.05


def test_the_best_plan_is_within_the_gap_in_money():
    rough, best = cs.optimise(knapsack(1), gap=0.05), cs.optimise(knapsack(1), gap=0)
    assert rough.report.value < best.report.value <= rough.report.value + rough.absolute_gap
    assert f"within {np.ceil(rough.absolute_gap):,.0f} EUR of the best" in str(rough)
    assert rough.as_json()["absolute_gap"] == rough.absolute_gap


def test_a_rolling_plan_claims_nothing_for_the_whole_horizon():
    text = str(cs.optimise(knapsack(1), window="12h", advance="6h"))
    assert "of the best" not in text and "no proof for the whole horizon" in text


def test_the_bound_from_a_coarse_guess_is_a_true_one(monkeypatch):
    case = knapsack(1, periods=120, pond=8)
    best = cs.optimise(case, gap=0.002).report.value
    for module in (solver, coarse):
        monkeypatch.setattr(module, "MANY_INTEGERS", 100)
    monkeypatch.setattr(
        solver._Search, "_relax_and_dive", only_without_integers(solver._Search._relax_and_dive)
    )
    plan = cs.optimise(case, gap=0.9)
    assert plan.history.kind.values.tolist() == ["relaxed", "free"]
    assert plan.report.ok
    assert plan.report.value < best <= plan.report.value + plan.absolute_gap


def only_without_integers(method):
    def checked(search):
        assert not len(search.program.integers), "the whole relaxation was solved"
        return method(search)

    return checked


def test_two_limits_that_exclude_each_other_are_named_together():
    limits = {"min_flow": {"P": 50}, "min_volume": {"A": 0.5}}
    case = case_of({"A": tank(1, size=2)}, plants={"P": plant()}, limits=limits, market={"price": 50})
    assert warned(cs.optimise(case).report, "no plan keeps", "min_flow of P", "as well as", "min_volume of A")


def test_a_water_value_is_the_price_of_the_marginal_hour():
    """The pond is full after the second hour, so water before then is worth 20. After, it goes to the 60."""
    case = case_of(
        {"A": tank(0, size=100 * HOUR)},
        plants={"P": plant(units={"G": simple_unit(max_power=120)})},
        inflow={"A": [80, 80, 30, 30]},
        market={"price": [10, 20, 60, 90], "water_value": {"A": 0}},
    )
    water_value = cs.optimise(case).water_value
    assert water_value.dims == ("time", "reservoir")
    np.testing.assert_allclose(water_value.values.ravel() * HOUR, [20, 20, 60, 60])
    np.testing.assert_allclose(cs.optimise(case, window="4h", advance="2h").water_value[:2], water_value[:2])


def test_a_limit_that_cannot_be_kept_puts_no_price_of_its_own_on_the_water():
    case = case_of(
        {"A": tank(1), "B": tank(0)},
        plants={"P": plant()},
        limits={"min_volume": {"B": 0.1}},
        market={"price": 50, "water_value": {"A": 0, "B": 7}},
    )
    np.testing.assert_allclose(cs.optimise(case).water_value, [[50 / HOUR, 7]] * 4)


@pytest.mark.parametrize(("name", "hour"), [("A", 1), ("A", 9), ("B", 2), ("B", 10)])
def test_water_values_match_finite_differences_where_power_depends_on_head(name, hour):
    unit = {"max_power": 30, "turbine_efficiency": 90}
    inflow = {"A": np.full(12, 25.0), "B": np.full(12, 5.0)}
    case = case_of(
        {"A": lake(0.5, size=0.8, bottom=150, depth=4), "B": lake(0.2, size=0.4, bottom=80, depth=3)},
        hours=12,
        plants={
            "P": plant(to="B", units={"G": unit}, delay="1h", main_loss_factor=0.001),
            "Q": plant("B", units={"H": unit}, outlet_level=20, main_loss_factor=0.001),
        },
        inflow=inflow,
        initial={"flow": {"P": 20}},
        market={"price": 45 + 20 * np.sin(np.arange(12) / 1.7), "water_value": {"A": 12000, "B": 5000}},
    )
    more, less = (
        cs.optimise(
            case.updated({f"inflow.{name}": inflow[name] + change * (np.arange(12) == hour)})
        ).report.value
        for change in (3, -3)
    )
    water_value = cs.optimise(case).water_value.sel(reservoir=name)[hour].item()
    assert water_value == pytest.approx((more - less) / (6 * HOUR), rel=0.03)


def test_the_water_values_are_plotted_by_period():
    plan = cs.optimise(knapsack(1), gap=0.05)
    (line,) = cs.plot.water_values(plan, "A").get_lines()
    np.testing.assert_allclose(line.get_ydata()[::2], plan.water_value.sel(reservoir="A"), atol=0.5)
    assert "EUR/Mm3" in cs.plot.water_values(plan.water_value).get_title(loc="left")
    with pytest.raises(cs.InputError, match="a strategy's"):
        cs.plot.water_values(plan, price_node=1)


def test_what_rounding_costs_is_in_the_gap():
    case = case_of(
        {"A": tank(10 * HOUR)}, hours=1, plants={"P": plant()}, market={"price": 50, "water_value": {"A": 0}}
    )
    plan = cs.optimise(case, round_to=7)
    assert (plan.report.value, plan.absolute_gap, plan.gap) == pytest.approx((350, 150, 0.3))
    assert "before rounding, which costs 150" in str(plan)


def test_a_reservoir_far_above_its_limit_is_not_brought_down_by_spill_that_cannot_come():
    case = case_of(
        {"A": tank(0.5, size=1)},
        plants={"P": plant(units={"G": simple_unit(max_power=30)})},
        limits={"max_volume": {"A": 0.3}},
        market={"price": 50, "water_value": {"A": 1e5}},
    )
    report = cs.optimise(case).report
    assert warned(report, "no plan keeps the max_volume of A:", "0.092 Mm3")
    assert not warned(report, "did not come to agree")


@pytest.mark.parametrize("reason", ["a reserve", "a penalty"])
def test_the_coarse_guess_does_not_hide_what_pays_in_single_periods(reason):
    """Running pays only in every eighth period, which the two-hour periods of the first guess average out."""
    pays = np.arange(672) % 8 == 3
    unit = {"power_curve": {"flow": [0, 20], "power": [0, 20]}, "min_power": 10, "max_power": 20}
    units = {f"G{k}": unit for k in range(5)}
    by_hand = dict.fromkeys(units, 10.0 * pays)
    case = case_of(
        {"A": tank(500)},
        hours=168,
        period="15min",
        plants={"P": plant(units=units)},
        market={"water_value": {"A": 40 / HOUR}},
    )
    if reason == "a reserve":
        reserves = {"R": {"direction": "up", "price": 60.0 * pays}}
        case, held = (
            case.updated({"market": {"price": 30, "reserves": reserves}}),
            {"reserve": {"R": by_hand}},
        )
    else:
        limits = {"min_flow": {"P": 50}, "penalty": {"min_flow": {"P": 20}}}
        case, held = case.updated({"market.price": 39.0 * pays, "limits": limits}), {}
    plan, known = cs.optimise(case), cs.check(case, {"power": by_hand, **held})
    assert known.ok
    assert known.value <= plan.report.value + plan.absolute_gap + 0.01
    assert plan.report.value > known.value - 0.02 * (known.value - cs.check(case).value)


def test_a_window_speaks_only_of_the_state_that_it_was_left():
    """The first days sell the water that the third needs."""
    case = case_of(
        {"A": tank(1, size=2)},
        hours=72,
        plants={"P": plant()},
        market={"price": 50, "water_value": {"A": 100}},
        limits={"min_flow": {"P": [0] * 48 + [5] * 24}},
    )
    assert cs.optimise(case).report.ok
    assert warned(cs.optimise(case, window="1d").report, "no plan keeps", "up to that window as given")


def test_a_limit_that_changes_within_a_period_is_not_called_impossible():
    least = {"2026-01-05 00:00": 0, "2026-01-05 06:00": 10, "2026-01-05 12:00": 0}
    case = case_of(
        {"A": tank(0.3)},
        48,
        "24h",
        plants={"P": plant()},
        market={"price": 50},
        limits={"min_flow": {"P": least}},
    )
    assert cs.check(case, {"power": {"G": least}}).ok
    assert warned(cs.optimise(case).report, "no plan that is steady within its periods keeps")


def test_a_plan_that_must_spill_is_the_best_only_among_those_that_spill_no_more():
    unit = simple_unit(max_power=20)
    case = case_of(
        {"A": tank(2, size=2)},
        inflow={"A": 30},
        plants={"P": plant(units={"G": unit})},
        market={"price": -50},
    )
    assert "of the best among those with no worse findings" in str(cs.optimise(case))


def test_a_limit_that_could_be_kept_alone_is_not_called_impossible():
    """The unit cannot run below 10 m3/s, and standing still keeps the max_flow."""
    station = plant(units={"G": simple_unit(min_power=10)})
    limits = {"min_flow": {"P": 5}, "max_flow": {"P": 8}}
    report = cs.optimise(
        case_of({"A": tank(5)}, plants={"P": station}, market={"price": 50}, limits=limits)
    ).report
    assert warned(report, "no plan keeps", "as well as")
