"""Inputs on which an optimiser once fell short, or claimed more than it knew."""

import time
from itertools import count
from pathlib import Path

import pytest
from builders import kinds
from market.stations import warned

import cascade_sim as cs

HERE = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def small(name):
    return cs.load(HERE / "small" / f"{name}.yaml")


def test_a_large_reservoir_does_not_hide_the_gap(shared):
    folder = shared / "faults/fjellelva"
    plan = cs.optimise(cs.load(folder / "case.yaml", folder / "big-lake.yaml"))
    assert plan.report.ok
    assert plan.report.value == pytest.approx(391_507_253, abs=50)
    assert "of the best" not in str(plan) and "not for the real watercourse" in str(plan)


@pytest.mark.parametrize("name", ["flowing-basin", "flowing-basin-flat-curves"])
def test_a_canal_that_its_level_limits(shared, name):
    report = cs.optimise(cs.load(shared / f"rivers/{name}.yaml"), gap=0.03).report
    assert report.ok
    assert report.value >= 0.995 * 7019


def test_a_published_benchmark_with_heads(shared):
    report = cs.optimise(cs.load(shared / "rivers/hydroenergy2.yaml")).report
    assert report.ok
    assert report.value >= 372_514


def test_a_flat_stretch_is_ordered_by_flow():
    """The dam holds 0.001 Mm3 more, so of the 15 m3/s all but 0.046 pass, at 4.6 MW."""
    plan = cs.optimise(small("flat-power-curve").replaced(schedule={}))
    assert plan.report.ok
    assert plan.report.value == pytest.approx(6 * 4.6 * 50 + 0.07 * 100)
    assert plan.schedule.power.isnull().any()


def test_a_start_may_last_longer_than_a_period():
    plan = cs.optimise(small("long-ramp-time"))
    assert plan.report.ok
    assert plan.objective == pytest.approx(plan.report.value)


def test_a_reservoir_that_starts_below_its_limit_is_named():
    report = cs.optimise(small("start-below-limit")).report
    assert kinds(report) == {"min_volume"}
    assert report.warnings == [
        "Lake starts 0.01 Mm3 below its min_volume of 0.2 Mm3, so no plan keeps that limit before the end of "
        "the first period"
    ]


@pytest.fixture
def hurried(monkeypatch):
    """A clock that gains 0.2 s whenever it is read, so that time runs out alike on any machine."""
    readings = count(step=0.2)
    monkeypatch.setattr(time, "monotonic", readings.__next__)


def test_the_time_limit_ends_the_search_with_the_best_plan_so_far(shared):
    plan = cs.optimise(cs.load(shared / "faults/small/time-limit-overrun.yaml"), time_limit=2, gap=0)
    assert plan.report.ok
    assert plan.gap > 0
    assert "The time limit ended the search" in str(plan)


def test_running_out_of_time_is_called_that(hurried):
    plan = cs.optimise(small("short-time-limit"), time_limit="1s")
    assert plan.report.ok
    assert warned(plan.report, "time ran out", "the case's own is returned")
    assert not warned(plan.report, "no plan keeps")
    assert (plan.gap, plan.absolute_gap) == (None, None)


def test_with_no_time_and_no_plan_of_its_own_all_stands_still(hurried):
    plan = cs.optimise(small("short-time-limit").replaced(schedule={}), time_limit="1s")
    assert warned(plan.report, "time ran out", "every machine stands still")
    assert (plan.objective, float(plan.schedule.power.sum())) == (None, 0)


def test_a_strategy_that_pumps_over_the_spillway_says_what_that_is_worth():
    report = cs.optimise(small("pump-over-spillway"), "sddp", paths=2).report
    assert report.value == pytest.approx(90_583.33, abs=0.01)
    assert warned(report, "101,833", "11,250 less", "pumps water over the spillway of Up")


def test_a_strategy_does_not_gain_by_pumping_while_it_generates():
    plan = cs.optimise(small("pump-and-generate"), "sddp", paths=2)
    assert plan.objective == pytest.approx(plan.report.value)


def test_a_strategy_that_does_so_within_a_period_says_so():
    """With one period to a stage, the schedule cannot take turns as the strategy does."""
    case = small("pump-and-generate").updated({"time.duration": "2h", "time.period": "2h"})
    assert warned(cs.optimise(case, "sddp", paths=2).report, "pumps and generates in one period at P")
