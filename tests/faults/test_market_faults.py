"""Inputs on which a plan once went wrong for want of what had been sold. All their data are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import HOUR, kinds
from market.stations import warned

import cascade_sim as cs

HERE = Path(__file__).parent
FJELLELVA = HERE / "fjellelva"
NOW = "2026-01-09T09:45"

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def small(name):
    return cs.load(HERE / "small" / f"{name}.yaml")


def fjellelva(*layers):
    return cs.load(*(FJELLELVA / f"{name}.yaml" for name in ("case", *layers)))


def test_a_fix_is_set_beside_the_plan_that_was_sold():
    plan = FJELLELVA / "plan.csv"
    fix = cs.replan(cs.what_if(fjellelva(), "Øvre-G2 out for 3h", now="2026-01-09T09:40", schedule=plan))

    ordered = pd.read_csv(plan, index_col="time")["power:Øvre-G2 (MW)"]
    quarters = ordered["2026-01-09T09:30:00+01:00":"2026-01-09T12:30:00+01:00"]
    lost = quarters @ np.array([5, *[15] * 11, 10]) / 60
    assert fix.before.energy - fix.sold.energy == pytest.approx(-lost, abs=0.05)
    assert fix.report.energy - fix.sold.energy == pytest.approx(-68, abs=1)
    assert f"{fix.report.energy - fix.sold.energy:.1f}" in str(fix)
    assert fix.as_json()["sold"]["energy"] == pytest.approx(fix.sold.energy)


def test_a_later_start_with_no_schedule_says_that_nothing_ran_until_then():
    later = cs.what_if(fjellelva().updated({"time.duration": "35h"}), now=NOW)
    assert warned(cs.optimise(later).report, "no schedule", "stood still")


@pytest.mark.parametrize("planner", [cs.replan, cs.optimise])
def test_a_licence_is_kept_before_a_sale_that_is_written_as_limits(planner):
    case = fjellelva("sold-as-limits")
    tripped = cs.what_if(case, "Fossen-G2 out for 3h", now=NOW, schedule=FJELLELVA / "plan.csv")
    report = planner(tripped).report
    assert {(each.kind, each.object) for each in report.findings} == {("min_power", "Sold")}
    assert warned(report, "min_power of Sold", "conflict", "Lakseelva")


def test_round_to_gives_a_plan_that_holds_as_rounded(tmp_path):
    table = pd.read_csv(FJELLELVA / "plan.csv", index_col="time")
    table = table.filter(regex="^(power|pump_power|gate_flow):")
    table.round(dict.fromkeys(table.filter(like="MW"), 1)).to_csv(tmp_path / "rounded.csv")
    assert "min_flow" in kinds(cs.check(fjellelva(), tmp_path / "rounded.csv"))

    fix = cs.replan(cs.what_if(fjellelva(), schedule=FJELLELVA / "plan.csv"), round_to=0.1)
    tenths = fix.schedule.power.values * 10
    assert tenths == pytest.approx(tenths.round(), abs=1e-6)
    cs.save(fix.schedule, tmp_path / "fix.csv")
    assert cs.check(fjellelva(), tmp_path / "fix.csv").findings == []


def test_a_sale_at_a_loss_to_avoid_spill_is_warned_of_with_its_cost():
    report = cs.optimise(small("negative-price")).report
    assert (report.energy, report.spill) == pytest.approx((4 * 80, 0), abs=1e-3)
    assert warned(report, "spill", "160,000")


def test_spill_with_a_price_is_chosen_before_a_sale_at_a_loss():
    case = small("negative-price")
    report = cs.optimise(case.updated({"market.flow_cost": {"Up": 0}})).report
    assert report.ok
    assert (report.energy, report.spill) == pytest.approx((0, 4 * 80 * HOUR), abs=1e-6)
    assert report.value - cs.optimise(case).report.value == pytest.approx(320 * 500, abs=1)


def test_one_step_of_30_keeps_a_rule_of_40_a_day_and_two_do_not():
    case = small("daily-ramp-rule")
    assert cs.check(case).findings == []
    steps = {"2026-01-05 00:00": 10, "2026-01-05 12:00": 40, "2026-01-06 06:00": 70}
    (finding,) = cs.check(case.updated({"schedule.gate_flow.Gate": steps})).findings
    assert (finding.kind, finding.amount) == ("ramp_up", pytest.approx(60 - 40))


def test_a_downward_reserve_needs_room_for_its_endurance():
    (finding,) = cs.check(small("down-reserve-without-room")).findings
    needed = 100 * 0.8 * 2 * HOUR  # 100 MW more pumping, at 0.8 m3/s for each, for two hours
    left = 10 - 9.95 - 10 * HOUR
    assert (finding.kind, finding.object, finding.unit) == ("reserve", "Up", "Mm3")
    assert finding.amount == pytest.approx(needed - left, abs=1e-4)


def test_hourly_reserve_blocks_stay_on_the_clock_after_a_start_within_one():
    plan = FJELLELVA / "plan-with-reserves.csv"
    report = cs.check(cs.what_if(fjellelva("reserves"), now=NOW, schedule=plan))
    assert report.holds_until is None
    assert not warned(report, "block")
