import itertools
from pathlib import Path

import numpy as np
import pytest
from builders import HOUR, case_of, column, found, kinds, lake, plant, simple_unit, tank
from curable import broken_plan
from scipy.optimize import linprog

import cascade_sim as cs

OPTIMA = Path(__file__).parents[1] / "answers/optima"


def planned(price, unit=None, reservoir=None, station=None, options=None, **sections):
    market = {"price": price, "water_value": {"A": 0}} | sections.pop("market", {})
    plants = {"P": plant(units={"G": unit or simple_unit()}, **station or {})}
    lakes = {"A": reservoir or tank(50), **sections.pop("lakes", {})}
    return cs.optimise(
        case_of(lakes, hours=len(price), plants=plants, market=market, **sections), "milp", **options or {}
    )


def power(plan, name="G"):
    return column(plan.report.result, "power", name)


def test_pumped_storage_reaches_its_known_optimum():
    plan = cs.optimise(cs.load(OPTIMA / "pumped.yaml"), "milp")
    assert plan.report.ok
    assert (plan.objective, plan.report.value) == pytest.approx((82469.2035,) * 2, abs=0.01)


@pytest.mark.parametrize(
    ("cuts", "objective"),
    [
        (0, 294230.25),
        (4, 273362.59),
        (7, 271755.24),
        (13, 271404.31),
        (31, 271274.30),
        (1000, 271254.97),
        ("quadratic", 271254.96),
    ],
)
def test_the_transition_costs_of_helseth_and_rex(cuts, objective):
    plan = cs.optimise(cs.load(OPTIMA / "ramping.yaml"), "milp", transition_cuts=cuts)
    assert plan.objective == pytest.approx(objective, abs=0.01)
    assert "the plan empties the lakes" in plan.report.warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_tiny_cases_equal_brute_force(seed):
    """Each hour is off, on one of a crooked curve's two segments, or pumping: 4^4 linear programmes."""
    rng = np.random.default_rng(seed)
    price, start_cost, start, worth = (
        rng.uniform(-30, 90, 4),
        rng.uniform(0, 300),
        rng.uniform(0, 0.2),
        rng.uniform(0, 15000),
    )
    flows, powers = np.array([5, 15, 30]), np.cumsum(rng.uniform(2, 18, 3))
    modes = [
        (0, 0, 0, 0),
        *((flows[k], flows[k + 1], powers[k], powers[k + 1]) for k in (0, 1)),
        (-10, -20, -14, -25),
    ]
    best = -np.inf
    for choice in itertools.product(range(4), repeat=4):
        q0, q1, p0, p1 = np.array([modes[mode] for mode in choice], float).T
        on = np.isin(choice, (1, 2))
        if on[:3].any() and any(on[t] and not (t and on[t - 1]) and not on[t + 1] for t in range(3)):
            continue  # It must run for two hours.
        drawn, left = np.tril(np.ones((4, 4))) * (q1 - q0) * HOUR, start + np.cumsum(2 - q0) * HOUR
        solved = linprog(
            worth * drawn[-1] - price * (p1 - p0),
            np.r_[drawn, -drawn],
            np.r_[left, 0.3 - left],
            bounds=(0, 1),
        )
        if solved.success:
            best = max(
                best,
                price @ p0
                + worth * left[-1]
                - solved.fun
                - start_cost * (np.diff(on * 1, prepend=0) > 0).sum(),
            )
    unit = {"power_curve": {"flow": flows, "power": powers}, "start_cost": start_cost, "min_up_time": "2h"}
    pumps = {"pumps": {"Pump": {"power_curve": {"flow": [10, 20], "power": [14, 25]}}}}
    plan = planned(
        price, unit, tank(start, size=0.3), pumps, inflow={"A": 2}, market={"water_value": {"A": worth}}
    )
    assert plan.report.ok
    assert (plan.objective, plan.report.value) == pytest.approx((best, best), abs=0.02)


def test_segments_fill_in_order():
    unit = {"power_curve": {"flow": [0, 10, 20], "power": [0, 5, 18]}}
    plan = planned([50], unit, limits={"min_flow": {"P": 10}, "max_flow": {"P": 10}})
    assert (plan.objective, power(plan)) == pytest.approx((250, 5))


def test_a_limit_on_power_is_not_met_by_leaving_the_curve():
    unit = {"power_curve": {"flow": [0, 10, 20], "power": [0, 10, 12]}}
    plan = planned([50], unit, limits={"max_power": {"P": 6}}, market={"water_value": {"A": -1000}})
    assert (plan.report.ok, plan.schedule.discharge.item()) == (True, pytest.approx(6))


def test_no_spill_before_the_lake_is_full():
    plan = planned([50] * 24, reservoir=tank(5, size=10), inflow={"A": 10}, outages={"G": 1})
    assert (plan.report.ok, plan.schedule.volume[-1].item()) == (True, pytest.approx(5.864))


@pytest.mark.parametrize("inflow", [0, 100])
def test_spill_feeds_a_plant_only_once_it_really_comes(inflow):
    top = {"Top": tank(0.28, size=1, spillway={"to": "A"})}
    plan = planned([900, 900, 10, 10], reservoir=tank(0), lakes=top, inflow={"Top": inflow})
    np.testing.assert_allclose(power(plan)[:2], 0, atol=1e-6)
    assert kinds(plan.report) == ({"spill"} if inflow else set())


def test_it_does_not_burn_energy():
    pump = {"pumps": {"Pump": {"power_curve": {"flow": [0, 80], "power": [0, 100]}}}}
    plan = planned([-50] * 4, {"power_curve": {"flow": [0, 80], "power": [0, 75]}}, tank(1, size=1), pump)
    assert plan.report.ok
    assert plan.objective == pytest.approx(2 * 25 * 50)


def test_the_first_ramp():
    plan = planned([-10] * 3, initial={"flow": {"P": 100}}, limits={"ramp_down": {"P": 20}})
    np.testing.assert_allclose(power(plan), [80, 60, 40])


def test_a_licence_rule_holds_only_within_its_band():
    rule = {"change": 10, "per": "1h", "between": [30, 50]}
    plan = planned([50] * 3, initial={"flow": {"P": 0}}, limits={"ramp_rules": {"P": [rule]}})
    np.testing.assert_allclose(power(plan), [40, 200, 200])


def test_water_in_transit_is_used_and_valued():
    below = {"H": simple_unit()}
    case = case_of(
        {"A": tank(100 * HOUR), "B": tank(0)},
        hours=3,
        plants={"P": plant(to="B", delay="2h"), "Q": plant("B", units=below)},
        initial={"flow": {"P": 10}},
        market={"price": [10, 40, 30], "water_value": {"B": 25 / HOUR}},
    )
    plan = cs.optimise(case, "milp")
    np.testing.assert_allclose(plan.schedule.power, [[0, 0], [100, 20], [0, 0]], atol=1e-6)
    assert (plan.objective, plan.report.value) == pytest.approx((120 * 40 + 100 * 25,) * 2)


def test_a_case_with_no_plan_says_what_it_lacks():
    plan = planned([50] * 3, reservoir=tank(0.036), limits={"min_flow": {"P": 5}})
    assert found(plan.report, "min_flow")
    assert "the min_flow of P" in plan.report.warnings[0]
    assert "0.018 Mm3, and A runs empty" in plan.report.warnings[0]


@pytest.mark.parametrize(
    ("market", "limits", "options", "left"),
    [
        ({"water_value": {"A": {"volume": [0, 0.5], "value": [20000, 5000]}}}, {}, {}, 0.5),
        ({"water_value": {"A": {"volume": [0, 0.9], "value": [5000, 200000]}}}, {}, {}, 1.0),
        ({"cuts": [{"constant": [0, 9000], "slope": {"A": [20000, 5000]}}]}, {}, {}, 0.6),
        ({}, {"end_volume": {"A": 0.7}}, {}, 0.7),
        ({"water_value": {"A": 1e5}}, {"end_volume": {"A": 0.7}}, {"fixed_end": True}, 0.7),
    ],
)
def test_the_end_of_the_horizon(market, limits, options, left):
    plan = planned([50, 50], reservoir=tank(1, size=1), market=market, limits=limits, options=options)
    assert plan.report.result.volume[-1].item() == pytest.approx(left)
    assert plan.objective == pytest.approx(plan.report.value)


@pytest.mark.parametrize(
    ("product", "powers", "held"),
    [
        ({"price": 100}, [30, 30], [20, 20]),
        ({"price": 100, "direction": "up"}, [10, 10], [40, 40]),
        ({"price": 100, "max_sale": 5}, [45, 45], [5, 5]),
        ({"obligation": [0, 8]}, [50, 42], [0, 8]),
        ({"price": [100, 0], "block": "2h"}, [30, 30], [20, 20]),
    ],
)
def test_reserves(product, powers, held):
    plan = planned([20, 20], simple_unit(min_power=10, max_power=50), market={"reserves": {"R": product}})
    assert (plan.report.ok, plan.objective) == (True, pytest.approx(plan.report.value))
    np.testing.assert_allclose([power(plan), plan.schedule.reserve.values.ravel()], [powers, held], atol=1e-5)


def test_a_reserve_is_backed_by_water():
    market = {"reserves": {"R": {"price": 100, "direction": "up", "endurance": "1h"}}}
    plan = planned([20], simple_unit(min_power=10, max_power=50), tank(25 * HOUR), market=market)
    assert (plan.report.ok, plan.schedule.reserve.item()) == (True, pytest.approx(15))


def test_a_pump_holds_an_upward_reserve_by_pumping_less():
    pump = {"pumps": {"Pump": simple_unit(min_power=20, max_power=50)}}
    market = {"reserves": {"R": {"price": 10, "direction": "up", "units": ["Pump"]}}}
    plan = planned([5], simple_unit(max_power=1), station=pump, market=market)
    assert (plan.report.ok, plan.objective) == (True, pytest.approx(30 * 10 - 50 * 5))


def test_output_is_lost_to_ramping():
    plan = planned([50, 50, -90], simple_unit(min_power=150, ramp_time="12min"))
    np.testing.assert_allclose(power(plan), [180, 200, 20])
    assert (plan.report.ok, plan.objective) == (True, pytest.approx(plan.report.value))


def assert_survives(plan):
    assert plan.report.findings == []
    sizes = np.array([lake.max_volume for lake in plan.report.case.watercourse.reservoirs.values()])
    assert (abs(plan.schedule.volume - plan.report.result.volume) <= 1e-3 * sizes + 1e-4).all()


@pytest.mark.parametrize("seed", range(6))
def test_on_real_heads_it_survives_the_simulator_and_beats_a_sound_plan(seed):
    case = broken_plan(seed)
    case = case.updated({"market.energy_value": dict.fromkeys(case.watercourse.reservoirs, 40)})
    plan = cs.optimise(case, "milp", gap=0.003)
    assert_survives(plan)
    assert plan.report.value > cs.replan(case).report.value
    assert plan.objective == pytest.approx(plan.report.value, rel=2e-3)
    assert set(plan.history.kind.values) == {"relaxed", "free", "held"}


def test_lakes_on_one_headrace():
    case = cs.load(OPTIMA.parent / "tunnels.yaml")
    price = 40 + 25 * np.sin(np.arange(24) / 3.8)
    assert_survives(
        cs.optimise(
            case.updated(
                {"market": {"price": price, "water_value": dict.fromkeys(case.start_volumes, 27000)}}
            )
        )
    )


def test_it_is_worth_at_least_as_much_as_shops_own_plan(shared):
    case = cs.load(shared / "shop/yaml_standard/basic_model_results.yaml", changes={"inflow.Reservoir1": 0})
    assert_survives(plan := cs.optimise(case, "milp"))
    assert plan.report.value >= cs.check(case, follow="discharge").value


@pytest.mark.parametrize("model", ["basic_pump/basic_pump.yaml", "fornebu/case.yaml"])
def test_shops_models_get_plans_that_survive(shared, model):
    assert_survives(cs.optimise(cs.load(shared / "shop" / model), "milp", gap=0.05))


def test_the_state_carries_from_window_to_window():
    unit = simple_unit(min_power=10, max_power=20, min_up_time="4h", start_cost=30)
    plan = planned([-5, 100, -5, -5, -5, -5], unit, options={"window": "2h", "advance": "2h"})
    np.testing.assert_allclose(power(plan), [0, 20, 10, 10, 10, 0])
    assert (plan.objective, plan.report.value) == pytest.approx((2000 - 150 - 30,) * 2)


def test_it_plans_on_the_forecast_and_is_settled_on_the_price():
    plan = planned([10, 90], reservoir=tank(100 * HOUR), options={"forecast_price": [60, 50]})
    assert (plan.objective, plan.report.value) == pytest.approx((6000, 1000))


def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    from optim.milp.iterations import SuccessiveLinearisation

    case = cs.example("pumped-storage").updated({"time.duration": "5d"})
    options, sound, calls = (
        {"window": "3d", "checkpoint": tmp_path / "run"},
        SuccessiveLinearisation.best_plan,
        [],
    )

    def interrupted(self, *given, **named):
        calls.append(self)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return sound(self, *given, **named)

    monkeypatch.setattr(SuccessiveLinearisation, "best_plan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cs.optimise(case, **options)
    resumed = cs.optimise(case, **options)
    assert len(calls) == 6
    assert_survives(resumed)
    assert resumed.objective == pytest.approx(cs.optimise(case, window="3d").objective, rel=2e-3)
    with pytest.raises(cs.InputError, match="of another case"):
        cs.optimise(case.updated({"inflow.Upper": 1}), **options)


def test_a_time_limit_keeps_the_best_plan_and_its_gap():
    case = cs.example("pumped-storage").updated({"time.duration": "4d"})
    hurried, careful = cs.optimise(case, time_limit="0.001s", gap=0), cs.optimise(case, gap=1e-4)
    assert hurried.gap > 0
    assert hurried.objective * (1 + hurried.gap) >= careful.objective - 1e-3 * careful.objective


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windw": "1d"}, 'Did you mean "window"'),
        ({"gap": 5}, "a share from 0 to 1"),
        ({"transition_cuts": 1}, "transition_cuts: expected"),
        ({"window": "1h"}, "longer than window"),
    ],
)
def test_a_faulty_option_is_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        planned([1], reservoir=lake(1), options=options)


def test_no_water_is_made_up_to_reach_a_least_volume():
    plan = planned([30] * 12, reservoir=tank(1, 10), limits={"min_volume": {"A": 2}})
    assert kinds(plan.report) == {"min_volume"}
    assert plan.schedule.volume.values == pytest.approx(1)


def test_a_pooled_reserve_takes_its_room_from_different_units():
    """One unit is held at its most and one at its least, so only together can they move both ways."""
    units = {name: simple_unit(min_power=20, max_power=50) for name in ("G", "H")}
    limits = {"min_power": {"G": 50, "H": 20}, "max_power": {"H": 20}}

    def sold(**reserve):
        market = {"price": 30, "water_value": {"A": 0}, "reserves": {"FRR": {"price": 10} | reserve}}
        plan = cs.optimise(
            case_of({"A": tank(50)}, plants={"P": plant(units=units)}, limits=limits, market=market)
        )
        assert plan.report.ok
        return plan, plan.schedule.reserve.sum(["product", "machine"]).values

    assert sold()[1] == pytest.approx(0)
    plan, pooled = sold(pooled=True)
    assert pooled == pytest.approx(30)
    assert kinds(cs.check(plan.report.case.updated({"market.reserves.FRR.pooled": False}))) == {"reserve"}
    assert kinds(cs.check(plan.report.case.updated({"schedule.reserve.FRR.H": 31}))) == {"reserve"}


def test_a_pattern_ties_the_periods_of_a_block_and_a_share_caps_the_unit():
    reserve = {"price": 100, "block": "4h", "pattern": ["night", "day"], "max_share": 0.1}
    plan = planned([30] * 4, market={"reserves": {"FCR": reserve}}, outages={"G": [0, 0, 1, 0]})
    assert plan.schedule.reserve.values.ravel() == pytest.approx([0, 20, 0, 20])
    (finding,) = cs.check(plan.report.case.updated({"market.reserves.FCR.max_share": 0.05})).findings[:1]
    assert (finding.kind, finding.amount) == ("reserve", pytest.approx(10))
