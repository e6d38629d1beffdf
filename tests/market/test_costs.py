"""Flow and production costs, priced spill and limits with a penalty, each worked by hand."""

import pytest
from builders import HOUR, case_of, kinds, lake, plant, simple_unit, tank
from market.stations import assert_sums, episodes, from_times, pair, station, warned

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def every_kind(**market):
    """For two hours G takes 10 m3/s, H 20 and the gate 5, all into the river. The pump M lifts 8."""
    return case_of(
        {"A": tank(500), "B": tank(500)},
        hours=2,
        plants={
            "P": plant("A", "River", pair()),
            "Q": plant("A", "B", {"K": simple_unit()}, pumps={"M": simple_unit(max_power=40)}),
        },
        gates={"Gate": {"from": "A", "to": "River"}},
        rivers={"River": {"to": "B"}},
        schedule={"power": {"G": 10, "H": 20}, "pump_power": {"M": 8}, "gate_flow": {"Gate": 5}},
        market=market,
    )


@pytest.mark.parametrize(
    ("name", "flow"), [("G", 10), ("P", 30), ("Gate", 5), ("River", 35), ("M", 8), ("A", 0)]
)
def test_a_flow_cost_on_each_kind_of_object(name, flow):
    report = cs.check(every_kind(flow_cost={name: [1000, 3000]}))
    assert report.ok
    assert_sums(report, costs=-flow * HOUR * (1000 + 3000))


def test_costs_on_a_plant_and_on_its_unit_add_up():
    report = cs.check(every_kind(flow_cost={"P": 1000, "G": 500}, production_cost={"P": 3, "H": [1, 2]}))
    assert_sums(report, costs=-2 * HOUR * (30 * 1000 + 10 * 500) - 2 * 30 * 3 - 20 * (1 + 2))


def test_a_production_cost_is_not_paid_for_pumping():
    assert_sums(cs.check(every_kind(production_cost={"Q": 3})))


def test_a_production_cost_is_paid_for_what_is_delivered():
    case = station(schedule={"power": {"G": 30}}, market={"production_cost": {"G": 3}})
    assert_sums(cs.check(cs.what_if(case, "G out from 01:30")), costs=-1.5 * 30 * 3)


def test_a_cost_that_changes_within_a_period_meets_the_flow_of_that_time():
    cost = from_times(t0000=1000, t0015=0)
    case = station(
        hours=1,
        schedule={"power": {"G": from_times(t0000=40, t0030=0)}},
        market={"flow_cost": {"G": cost}, "production_cost": {"G": cost}},
    )
    assert_sums(cs.check(case), costs=-0.25 * 40 * (HOUR + 1) * 1000)


@pytest.mark.parametrize(
    ("flow", "cost"),
    [
        (4, 0),
        (8, 97.2),
        (26, (15 * 9000 + 6 * 10000) * HOUR),
        (from_times(t0000=0, t0030=10), 0.5 * 5 * 9000 * HOUR),
    ],
)
def test_each_step_of_a_staircase_is_paid_for_the_flow_above_its_mark(flow, cost):
    staircase = {"flow": [0, 5, 20], "cost": [0, 9000, 10000]}
    case = station(hours=1, schedule={"power": {"G": flow}}, market={"flow_cost": {"P": staircase}})
    assert_sums(cs.check(case), costs=-cost)


def test_a_staircase_that_falls_is_refused():
    with pytest.raises(cs.InputError, match="flow_cost"):
        station(market={"flow_cost": {"P": {"flow": [0, 5], "cost": [9000, 0]}}})


@pytest.mark.parametrize("price", [0, 2000])
def test_spill_with_a_price_is_a_cost_and_no_finding(price):
    case = station(upper=tank(10 - 90 * HOUR, size=10), inflow={"A": 60})
    assert kinds(cs.check(case)) == {"spill"}
    report = cs.check(case.updated({"market.flow_cost": {"A": price}}))
    spilled = (4 * 60 - 90) * HOUR
    assert (report.ok, report.spill) == (True, pytest.approx(spilled))
    assert_sums(report, costs=-price * spilled)


def test_priced_spill_over_a_spillway_curve():
    """At 0.2 m over the crest the spillway passes just the inflow, so the level stays."""
    full = lake(10.2, spillway={"level": [110, 111], "flow": [0, 300], "to": "B"})
    market = {"flow_cost": {"A": {"flow": [0, 50], "cost": [100, 2000]}}}
    report = cs.check(station(upper=full, inflow={"A": 60}, market=market))
    assert report.ok
    assert_sums(report, within=1e-3, costs=-4 * HOUR * (50 * 100 + 10 * 2000))


def test_only_the_reservoir_with_a_price_may_spill():
    case = station(
        upper=tank(10, size=10),
        lower=tank(10, size=10),
        inflow={"A": 5, "B": 5},
        market={"flow_cost": {"A": 0}},
    )
    assert [(each.kind, each.object) for each in cs.check(case).findings] == [("spill", "B")]


# G gives 10, 50, 20 and 20 MW after 10 before the start. A holds 1 Mm3 for each m, and starts at 105 m.
FLOWS = [10, 50, 20, 20]
CROSSED = [
    ("min_flow", "P", 25, 15 + 5 + 5),
    ("max_flow", "G", 15, 35 + 5 + 5),
    ("min_power", "G", 25, 15 + 5 + 5),
    ("max_power", "P", 15, 35 + 5 + 5),
    ("ramp_up", "P", 25, 40 - 25),
    ("ramp_down", "P", 25, 30 - 25),
    ("power_ramp_up", "P", 25, 40 - 25),
    ("power_ramp_down", "G", 25, 30 - 25),
    ("ramp_rules", "P", [{"change": 5, "per": "2h", "direction": "down"}], 25 + 25),
    ("level_ramp_down", "A", 30 * HOUR, 20 * HOUR),
    ("volume_ramp_down", "A", 30 * HOUR, 20 * HOUR),
    ("volume_ramp_up", "B", 30 * HOUR, 20 * HOUR),
    ("level_ramp_rules", "A", [{"change": 30 * HOUR, "per": "1h"}], 20 * HOUR),
    ("end_volume", "A", 5, 100 * HOUR),
    # The limit is crossed at 02:30, and by 04:00 the excess has grown evenly to 30 m3/s for an hour.
    ("min_level", "A", 105 - 70 * HOUR, 0.5 * 1.5 * 30 * HOUR),
    ("min_volume", "A", 5 - 70 * HOUR, 0.5 * 1.5 * 30 * HOUR),
    ("max_level", "B", 55 + 70 * HOUR, 0.5 * 1.5 * 30 * HOUR),
    ("max_volume", "B", 5 + 70 * HOUR, 0.5 * 1.5 * 30 * HOUR),
]


@pytest.mark.parametrize(("key", "name", "limit", "excess"), CROSSED, ids=[row[0] for row in CROSSED])
def test_a_penalty_turns_a_finding_into_a_cost_and_a_warning(key, name, limit, excess):
    case = station(
        upper=lake(5),
        lower=lake(5, bottom=50),
        initial={"flow": {"P": 10}, "power": {"G": 10}},
        schedule={"power": {"G": FLOWS}},
        limits={key: {name: limit}},
    )
    assert not cs.check(case).ok
    report = cs.check(case.updated({"limits.penalty": {key: {name: 500}}}))
    assert report.ok
    assert warned(report, name, "penalty")
    assert_sums(report, within=0.01, penalties=-500 * excess)


def test_the_manuals_level_that_is_too_low_for_three_hours():
    limits = {"min_level": {"A": 105.2}, "penalty": {"min_level": {"A": 500}}}
    assert_sums(cs.check(station(upper=lake(5), hours=3, limits=limits)), penalties=-300)


@pytest.mark.parametrize("resolution", [None, "10min"])
def test_a_level_that_dips_below_its_limit_and_is_back_within_the_period_is_paid_for(resolution):
    """A falls by 20 m3/s for half an hour, and rises as fast once the gate's water arrives."""
    case = case_of(
        {"Top": tank(500), "A": lake(5)},
        hours=1,
        plants={"P": plant("A")},
        gates={"Gate": {"from": "Top", "to": "A", "delay": "30min"}},
        schedule={"power": {"G": 20}, "gate_flow": {"Gate": 40}},
        limits={"min_level": {"A": 105 - 4 * HOUR}, "penalty": {"min_level": {"A": 500}}},
    )
    deepest, hours_below = (10 - 4) * HOUR, 2 * 6 / 20
    assert_sums(cs.check(case, resolution=resolution), penalties=-500 * deepest * hours_below / 2)


def test_a_penalty_is_a_series_and_counts_by_the_hour():
    limits = {"min_flow": {"P": 25}, "penalty": {"min_flow": {"P": [1, 10, 100, 1000]}}}
    case = station(hours=1, period="15min", schedule={"power": {"G": FLOWS}}, limits=limits)
    assert_sums(cs.check(case), penalties=-(15 * 1 + 5 * 100 + 5 * 1000) / 4)


def test_a_penalty_on_a_ramp_counts_for_the_length_of_the_period():
    """A half hour allows a rise of 10, and the flow rises by 40."""
    limits = {"ramp_up": {"P": 20}, "penalty": {"ramp_up": {"P": 8}}}
    case = station(hours=2, period="30min", schedule={"power": {"G": FLOWS}}, limits=limits)
    assert_sums(cs.check(case), penalties=-30 * 0.5 * 8)


def test_a_penalty_covers_only_its_own_limit_and_object():
    limits = {"min_flow": {"G": 25, "H": 25}, "min_power": {"G": 25}, "penalty": {"min_flow": {"G": 2}}}
    report = cs.check(station(pair(), schedule={"power": {"G": 20, "H": 20}}, limits=limits))
    assert {(each.kind, each.object) for each in report.findings} == {("min_flow", "H"), ("min_power", "G")}
    assert_sums(report, penalties=-4 * 5 * 2)


@pytest.mark.parametrize("name", ["G", "P"])
def test_a_derating_that_is_broken_is_a_finding(name):
    case = station(schedule={"power": {"G": 40}}, limits={"derating": {name: [None, 30, 45, None]}})
    assert episodes(cs.check(case)) == [("max_power", name, "01:00", "02:00", 10)]


def test_a_derating_on_a_pump():
    case = station(
        pumps={"M": simple_unit(max_power=40)},
        schedule={"pump_power": {"M": 40}},
        limits={"derating": {"M": 25}},
    )
    assert episodes(cs.check(case)) == [("max_power", "M", "00:00", "04:00", 15)]


def test_a_derating_can_have_no_penalty():
    with pytest.raises(cs.InputError, match="derating"):
        station(limits={"derating": {"G": 30}, "penalty": {"derating": {"G": 5}}})
