"""Where the market meets other features: earlier trades, calls that cannot be met, and files with blanks."""

import pytest
from builders import simple_unit
from market.stations import episodes, from_times, pair, station, warned

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")
TRADING = {"price": 50, "buy_price": 70, "sale_price": 35}


def test_reversing_a_trade_says_what_the_value_leaves_out():
    """G is locked at 20 MW, and 20 were bought. Now only 25 are due, so 15 go back at 35 less, for 4 h."""
    case = station(schedule={"power": {"G": 20}, "trade": -20}, market=TRADING | {"position": 25})
    fix = cs.replan(case, locked="G")
    assert [(trade.power, trade.revenue) for trade in fix.trades] == [(15, 15 * 4 * 35)]
    assert warned(fix.report, "reverse 60 MWh", "2,100 lower")
    assert warned(cs.check(cs.what_if(case, "buy price +20")), "trades are valued at the new price")


@pytest.mark.parametrize("pooled", [False, True])
def test_a_call_does_not_hide_that_a_unit_cannot_go_down(pooled):
    case = station(
        pair(),
        schedule={"power": {"G": 4, "H": 30}, "reserve": {"R": {"G": 10}}},
        market={"reserves": {"R": {"direction": "down", "pooled": pooled, "activation": -1}}},
    )
    assert episodes(cs.check(case)) == [("reserve", "G", "00:00", "04:00", 6)]


def test_nothing_is_traded_for_the_part_of_a_period_that_is_not_sold():
    position = from_times(t0000=40, t0300=None)
    case = station(period="2h", schedule={"power": {"G": 40}}, market=TRADING | {"position": position})
    fix = cs.replan(cs.what_if(case, "G out from 02:00"))
    assert fix.report.ok and [trade.energy for trade in fix.trades] == [-40]
    plan = cs.optimise(case)
    assert plan.objective == pytest.approx(plan.report.value)


@pytest.mark.parametrize("fixed", [{"locked": "H"}, {"frozen_until": "02:00"}], ids=str)
def test_the_milp_sells_a_pooled_reserve_as_it_schedules_it(fixed):
    case = station(
        pair(min_power=10),
        schedule={"power": {"G": 25, "H": 15}, "reserve": {"R": {"G": 5}}},
        market={"price": 50, "position": 40, "reserves": {"R": {"price": 10, "pooled": True}}},
    )
    plan = cs.optimise(case, **fixed)
    assert plan.report.ok and plan.objective == pytest.approx(plan.report.value, abs=0.1)
    # Both run, so 40 - 2 x 10 MW can go down.
    assert plan.schedule.reserve.sum(["product", "machine"]).values[-1] == pytest.approx(20, abs=0.01)


def test_a_period_is_cut_where_only_a_part_of_it_gives_the_position():
    """G gives 40 MW or nothing, and 16 MW are sold: it must run for two fifths of each hour."""
    unit = {"G": simple_unit(min_power=40, max_power=40)}
    case = station(unit, hours=2, market={"position": 16})
    fix = cs.replan(case, {"power": {"G": from_times(t0000=40, t0024=0)}})
    assert fix.report.ok and fix.report.energy == pytest.approx(32)
    # A plan that goes by whole periods is not made to start and stop within them.
    assert cs.replan(case, {"power": {"G": 0}}).schedule.sizes["time"] == 2


@pytest.mark.parametrize("last_rows", ["", "2026-01-05 02:00,\n2026-01-05 03:00,\n"], ids=["short", "blank"])
def test_a_position_from_a_file_is_not_sold_where_it_has_no_value(tmp_path, last_rows):
    (tmp_path / "sold.csv").write_text("time,MW\n2026-01-05 00:00,40\n2026-01-05 01:00,40\n" + last_rows)
    cs.save(
        station(schedule={"power": {"G": [40, 40, 10, 10]}}, market={"price": 50}), tmp_path / "case.yaml"
    )
    case = cs.load(tmp_path / "case.yaml", changes={"market.position": {"file": str(tmp_path / "sold.csv")}})
    report = cs.check(case)
    assert report.ok and report.value == pytest.approx(100 * 50)
    assert warned(report, "first at 2026-01-05 02:00", "nothing counts as sold")
