"""What gives way when two things conflict, and the order of cures, for `replan` and the MILP alike."""

import numpy as np
import pytest
from builders import HOUR, case_of, column, found, kinds, lake, plant, simple_unit, tank
from market.stations import assert_sums, from_times, pair, station, warned

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

CLOSE = 0.11  # MW. A planner may stop anywhere within the tolerance of an imbalance.
TRADING = {"price": 50, "buy_price": 70, "sale_price": 35}


@pytest.fixture(params=[cs.replan, cs.optimise], ids=["replan", "milp"])
def planner(request):
    return request.param


def power(outcome, name):
    return column(outcome.report.result, "power", name)


def held(outcome, name):
    return outcome.schedule.reserve.sel(product="R", machine=name).fillna(0).values


def selling(mw, reserve=None, market=None, **sections):
    """G is planned at the position, and holds any upward reserve."""
    schedule, market = {"power": {"G": mw}}, {"price": 50, "position": mw, **(market or {})}
    if reserve:
        schedule["reserve"] = {"R": {"G": reserve}}
        market["reserves"] = {"R": {"direction": "up", "price": 5, "max_sale": reserve}}
    return station(schedule=schedule, market=market, **sections)


# The case, the mean MW that G must then give, what is given up, and the two things that the warning names.
CONFLICTS = {
    "a licence before the position": (
        selling(40, limits={"max_flow": {"P": 30}}),
        (30, "imbalance", ["position", "max_flow"]),
    ),
    "a least flow before the position": (
        selling(10, limits={"min_flow": {"P": 30}}),
        (30, "imbalance", ["position", "min_flow"]),
    ),
    "spill before the position": (
        selling(10, upper=tank(10, size=10), inflow={"A": 30}),
        (30, "imbalance", ["position", "spill"]),
    ),
    "a reserve before the position": (
        selling(90, reserve=20),
        (80, "imbalance", ["position", "of R"]),
    ),
    "max_power before the position": (
        selling(40, limits={"max_power": {"P": 30}}),
        (30, "imbalance", ["position", "max_power"]),
    ),
    "a licence before a reserve": (
        selling(70, reserve=20, limits={"min_flow": {"P": 90}}, market={"sale_price": 1}),
        (90, "reserve", ["of R", "min_flow"]),
    ),
    "min_power before a reserve": (
        selling(70, reserve=20, limits={"min_power": {"P": 90}}, market={"sale_price": 1}),
        (90, "reserve", ["of R", "min_power"]),
    ),
    "a licence before min_power": (
        selling(40, limits={"max_flow": {"P": 30}, "min_power": {"P": 40}}, market={"buy_price": 900}),
        (30, "min_power", ["min_power", "max_flow"]),
    ),
}


@pytest.mark.parametrize("conflict", CONFLICTS)
def test_the_later_rank_gives_way_and_the_conflict_is_named(planner, conflict):
    case, (mw, given_up, named) = CONFLICTS[conflict]
    outcome = planner(case)
    assert power(outcome, "G").mean() == pytest.approx(mw, abs=CLOSE)
    assert kinds(outcome.report) == {given_up}
    assert warned(outcome.report, "conflict", *named), outcome.report.warnings


def test_a_derating_comes_before_a_licence(planner):
    limits = {"min_flow": {"P": 40}, "derating": {"G": 30}}
    outcome = planner(selling(40, limits=limits, market={"buy_price": 900}))
    assert power(outcome, "G") == pytest.approx([30] * 4, abs=CLOSE)
    assert kinds(outcome.report) == {"min_flow"}
    assert warned(outcome.report, "min_flow of P")


def test_a_units_least_power_comes_before_the_position(planner):
    outcome = planner(selling(15, units={"G": simple_unit(min_power=20, max_power=100)}))
    assert power(outcome, "G") == pytest.approx([20] * 4, abs=CLOSE)
    assert kinds(outcome.report) == {"imbalance"}


def test_the_position_comes_before_a_limit_with_a_penalty_however_high(planner):
    limits = {"max_flow": {"P": 30}, "penalty": {"max_flow": {"P": 1e6}}}
    case = selling(40, limits=limits).updated({"schedule.power.G": 30})
    outcome = planner(case)
    assert outcome.report.ok
    assert power(outcome, "G") == pytest.approx([40] * 4, abs=CLOSE)


def test_the_position_comes_before_spill_with_a_price(planner):
    case = selling(10, upper=tank(10, size=10), inflow={"A": 30}, market={"flow_cost": {"A": 1e7}})
    report = planner(case.updated({"schedule.power.G": 30})).report
    assert (report.ok, report.spill) == (True, pytest.approx(4 * 20 * HOUR, abs=4 * CLOSE * HOUR))


@pytest.mark.parametrize("price", [{"short": -1000, "long": 0}, {"short": 0, "long": 1000}])
def test_imbalance_is_never_chosen_for_gain(planner, price):
    case = selling(40, units=pair(), market={"imbalance_price": price, "water_value": {"A": 9000}})
    report = planner(cs.what_if(case, "G out from 02:00")).report
    assert report.ok
    assert report.balance.imbalance == pytest.approx([0] * 4, abs=1e-3)


def test_a_dear_purchase_comes_before_a_cheap_imbalance(planner):
    case = selling(40, market={"buy_price": 5000, "imbalance_price": 1})
    assert_sums(planner(cs.what_if(case, "G out from 03:00")).report, 0.01, energy=8000, trades=-40 * 5000)


@pytest.mark.parametrize("schedule", [{}, {"power": {"G": 20}}], ids=["no plan", "a flat plan"])
def test_a_load_is_followed_with_no_prices(planner, schedule):
    load = [25, 80, 0, -30]
    case = station(
        pair(min_power=20), {"M": simple_unit(max_power=40)}, schedule=schedule, market={"position": load}
    )
    report = planner(case).report
    assert (report.ok, report.value) == (True, None)
    assert report.balance.net_output == pytest.approx(load, abs=CLOSE)


def two_plants(**market):
    """G gives 40 MW from A and H 20 from C, while M pumps 10 MW up to D: 50 MW net."""
    return case_of(
        {name: tank(500) for name in "ABCD"},
        plants={
            "P": plant("A", "B", {"G": simple_unit(max_power=100)}),
            "Q": plant("C", "B", {"H": simple_unit(max_power=30)}),
            "S": plant("D", "B", {"K": simple_unit(max_power=1)}, pumps={"M": simple_unit(max_power=10)}),
        },
        outages={"K": 1},
        schedule={"power": {"G": 40, "H": 20}, "pump_power": {"M": 10}},
        market={"price": 50, "position": "planned", **market},
    )


@pytest.mark.parametrize(("lost", "bought"), [(5, 0), (20, 0), (32, 12)])
def test_replan_moves_load_to_units_and_pumps_before_it_buys(lost, bought):
    """H has 10 MW to spare, and the pump can give up 10. To buy would be cheaper than either."""
    fix = cs.replan(two_plants(buy_price=1).updated({"limits.derating": {"G": 40 - lost}}))
    assert fix.report.ok
    assert fix.report.balance.trade == pytest.approx([-bought] * 4, abs=CLOSE)
    assert sum(each.energy for each in fix.trades) == pytest.approx(-4 * bought, abs=4 * CLOSE)
    assert sum(each.revenue for each in fix.trades) == pytest.approx(fix.report.breakdown["trades"])


def test_replan_says_what_imbalance_remains_where_nothing_can_be_bought():
    fix = cs.replan(cs.what_if(two_plants(buy_price=[70, 70, None, None]), "G out"))
    (short,) = fix.report.findings
    assert (short.kind, short.start.hour, short.amount) == ("imbalance", 2, pytest.approx(2 * 20))
    assert fix.report.balance.trade == pytest.approx([-20, -20, 0, 0])


@pytest.mark.parametrize(
    ("surplus", "sale_price", "sold", "bypassed"),
    [(15, 35, 0, 0), (35, 35, 15, 0), (35, None, 0, 15), (75, 35, 40, 15)],
)
def test_replan_cures_a_flood_by_moving_load_then_selling_then_bypassing(surplus, sale_price, sold, bypassed):
    """A is full. G has 60 MW to spare, and H can hand over 20."""
    case = case_of(
        {"A": tank(10, size=10), "C": tank(500)},
        plants={
            "P": plant("A", None, {"G": simple_unit(max_power=100)}),
            "Q": plant("C", None, {"H": simple_unit(max_power=30)}),
        },
        gates={"Gate": {"from": "A"}},
        inflow={"A": 40 + surplus},
        schedule={"power": {"G": 40, "H": 20}},
        market={"price": 50, "position": 60, "sale_price": sale_price},
    )
    report = cs.replan(case).report
    assert report.ok
    assert report.balance.trade.mean() == pytest.approx(sold, abs=0.5)
    assert report.result.gate_flow.values.mean() == pytest.approx(bypassed, abs=0.5)


def test_nothing_is_traded_or_moved_in_the_frozen_periods(planner):
    outcome = planner(cs.what_if(two_plants(buy_price=70), "G out"), frozen_until="01:30")
    assert outcome.report.balance.imbalance == pytest.approx([-40, -40, 0, 0], abs=CLOSE)
    assert outcome.report.balance.trade[:2] == pytest.approx([0, 0])


@pytest.mark.parametrize("spinning", [True, False])
def test_a_sold_reserve_is_moved_off_a_tripped_unit(planner, spinning):
    case = station(
        pair(min_power=10),
        schedule={"power": {"G": 20, "H": 15}, "reserve": {"R": {"G": 12}}},
        market={"price": 50, "position": 35, "reserves": {"R": {"direction": "up", "spinning": spinning}}},
    )
    outcome = planner(cs.what_if(case, "G out from 01:00 to 03:00"))
    assert outcome.report.ok
    assert held(outcome, "G")[1:3] == pytest.approx([0, 0])
    assert held(outcome, "H")[1:3] == pytest.approx([12, 12])
    assert power(outcome, "H")[1:3] == pytest.approx([35, 35], abs=CLOSE)


def test_no_more_of_a_reserve_with_no_price_is_held_than_was_sold(planner):
    case = station(
        pair(min_power=10),
        schedule={"power": {"G": 20, "H": 15}, "reserve": {"R": {"G": 12}}},
        market={"price": 50, "position": 35, "reserves": {"R": {"direction": "up"}}},
    )
    outcome = planner(cs.what_if(case, "G out from 01:00 to 03:00"))
    assert held(outcome, "G") + held(outcome, "H") == pytest.approx([12] * 4)


def test_a_plan_keeps_the_position_and_a_licence_while_its_reserve_is_called(planner):
    """Called, G would pass its licence of 45, so 5 MW of load must go to H."""
    product = {
        "direction": "up",
        "units": ["G"],
        "max_sale": 10,
        "activation": from_times(t0000=0, t011030=1, t0200=0),
    }
    case = station(
        pair(),
        schedule={"power": {"G": 40, "H": 20}, "reserve": {"R": {"G": 10}}},
        limits={"max_flow": {"G": 45}},
        market={"price": 50, "position": 60, "reserves": {"R": product}, "production_cost": {"H": 1}},
    )
    assert kinds(cs.check(case)) == {"max_flow"}
    outcome = planner(case)
    assert outcome.report.findings == []
    assert outcome.schedule.power.sum("unit").values == pytest.approx(60, abs=CLOSE)
    assert outcome.report.energy == pytest.approx(240 + 10 * 49.5 / 60, abs=4 * CLOSE)


@pytest.mark.parametrize("what_ifs", [[], ["G out from 02:00"]], ids=["as sold", "after a trip"])
def test_with_everything_locked_the_plan_comes_back_as_it_was(planner, what_ifs):
    case = two_plants(water_value={"A": 100}, reserves={"R": {"price": 9}})
    case = cs.what_if(case.updated({"schedule.reserve": {"R": {"H": 4}}}), *what_ifs)
    outcome, before = planner(case, locked=["P", "Q", "S"]), cs.check(case)
    assert outcome.schedule.power.sel(unit=["G", "H"]).values.tolist() == [[40, 20]] * 4
    assert outcome.schedule.pump_power.values.tolist() == [[10]] * 4
    assert held(outcome, "H").tolist() == [4] * 4
    assert outcome.report.breakdown == pytest.approx(before.breakdown)
    assert [each.message for each in outcome.report.findings] == [each.message for each in before.findings]


@pytest.mark.parametrize("step", [0.1, 0.5, 2])
def test_a_rounded_plan_keeps_a_licence_and_trades_the_difference(planner, step):
    case = selling(10.04, limits={"min_flow": {"P": 12.34}}, market=TRADING | {"water_value": {"A": 1e5}})
    outcome = planner(case, round_to=step)
    assert power(outcome, "G") == pytest.approx([np.ceil(12.34 / step) * step] * 4)
    assert cs.check(case, outcome.schedule).findings == []


def test_rounding_keeps_the_sum_that_is_sold(planner):
    """Each of three units is best at 10.4 MW, and they would all be rounded down."""
    curve = {"flow": [0, 10.4, 30], "power": [0, 10.4, 20]}
    case = station(
        {name: {"power_curve": curve} for name in "GHK"},
        schedule={"power": {"G": 10.4, "H": 10.4, "K": 10.2}},
        market={"price": 50, "position": 31, "water_value": {"A": 9000}},
    )
    outcome = planner(case, round_to=1)
    assert outcome.report.ok
    assert np.sort(outcome.schedule.power.values).tolist() == [[10, 10, 11]] * 4


def test_replan_makes_no_change_just_to_save_a_penalty():
    limits = {"min_level": {"A": 105}, "penalty": {"min_level": {"A": 1e6}}}
    fix = cs.replan(selling(40, upper=lake(5), limits=limits, market=TRADING))
    assert (fix.changes, fix.trades) == ([], [])


def test_among_cures_replan_takes_the_gate_that_costs_less():
    case = case_of(
        {"A": tank(10, size=10)},
        gates={name: {"from": "A"} for name in ("Dear", "Cheap", "Dearer")},
        inflow={"A": 20},
        market={"flow_cost": {"Dear": 5000, "Cheap": 100, "Dearer": 9000}},
    )
    assert {change.object for change in cs.replan(case).changes} == {"Cheap"}


def test_rolling_windows_keep_the_position_and_trade_at_each_hours_price():
    """Water is worth 50 for each MWh, so it pays to buy back at 30 and to sell more at 80."""
    position = [20, 30, 40, 10, 0, 25, 35, 45, None, None, None, None]
    buy = [90, 30, 90, 90, 90, 90, 30, None, 90, 90, 90, 90]
    sale = [10, 10, 10, 80, 10, None, 10, 10, 10, 10, 10, 10]
    market = {
        "price": [55] * 8 + [60, 40, 40, 60],
        "position": position,
        "buy_price": buy,
        "sale_price": sale,
        "water_value": {"A": 50 / HOUR},
    }
    plan = cs.optimise(station(hours=12, market=market), window="5h", advance="3h")
    assert plan.report.ok
    assert power(plan, "G") == pytest.approx([20, 0, 40, 100, 0, 25, 0, 45, 100, 0, 0, 100], abs=1e-3)
    assert plan.report.breakdown["trades"] == pytest.approx(-(30 + 35) * 30 + 90 * 80, abs=0.1)
    assert plan.objective == pytest.approx(plan.report.value, abs=0.1)


def test_rolling_windows_keep_a_ramp_rule_that_reaches_back_over_several():
    limits = {"ramp_rules": {"P": [{"change": 30, "per": "4h"}]}}
    case = station(hours=10, initial={"flow": {"P": 0}}, limits=limits, market={"price": 50})
    plan = cs.optimise(case, window="3h", advance="1h")
    assert not found(plan.report, "ramp_up")
    assert power(plan, "G") == pytest.approx([30] * 4 + [60] * 4 + [90] * 2, abs=0.05)


def test_rolling_windows_may_cross_an_end_volume_with_a_penalty():
    limits = {"end_volume": {"A": 500}, "penalty": {"end_volume": {"A": 20 / HOUR}}}
    plan = cs.optimise(station(hours=6, limits=limits, market={"price": 50}), window="3h", advance="2h")
    assert power(plan, "G") == pytest.approx([100] * 6)


def test_separate_rivers_each_keep_their_own_costs_and_penalties(planner):
    case = case_of(
        {"A": tank(10, size=10), "C": tank(5)},
        plants={"Q": plant("C")},
        gates={"Gate": {"from": "A"}},
        inflow={"A": 20},
        limits={"min_flow": {"Q": 5}, "penalty": {"min_flow": {"Q": 2}}},
        market={"price": 0, "flow_cost": {"Gate": 1000}, "production_cost": {"G": 3}},
    )
    report = planner(case).report
    assert report.ok
    assert_sums(report, within=4 * CLOSE * HOUR * 1000, costs=-4 * 20 * HOUR * 1000, penalties=-4 * 5 * 2)
