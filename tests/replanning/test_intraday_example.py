"""The example `intraday` shows what the manual and the notebook say that it does."""

import pytest

import cascade_sim as cs


def test_the_plan_delivers_what_was_sold_in_whole_lots():
    report = cs.check(cs.example("intraday"))
    assert (report.findings, report.warnings) == ([], [])
    assert report.balance.position == pytest.approx(report.balance.position.round(1))
    assert report.balance.imbalance == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("trip", "needs_a_trade"), [("P4-G2 out for 3h", False), ("P4 out for 2h", True)])
def test_only_a_large_trip_needs_a_trade(trip, needs_a_trade):
    fix = cs.replan(cs.what_if(cs.example("intraday"), trip, now="09:45"))
    assert {"imbalance", "reserve"} <= {finding.kind for finding in fix.before.findings}
    assert (fix.report.ok, bool(fix.trades)) == (True, needs_a_trade)
