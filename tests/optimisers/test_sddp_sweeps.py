"""A horizon long enough for SDDP to go through it in sweeps of windows."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from builders import HOUR, case_of, plant, simple_unit, tank
from scenario_trees import Linear

import cascade_sim as cs
from optim.sddp.sweeps import WINDOW, sweep_windows
from optim.sddp.training import Training

DAYS, SIZES, START, WATER_VALUES = 20, {"A": 30, "B": 8}, {"A": 15, "B": 3}, {"A": 20000, "B": 10000}
RNG = np.random.default_rng(0)
PRICES = [RNG.uniform(15, 70, 2 if day % 6 == 3 else 1).tolist() for day in range(DAYS)]
INFLOWS = [RNG.uniform(0, 90, 2 if day % 6 == 1 else 1).tolist() for day in range(DAYS)]


@pytest.fixture(autouse=True)
def as_a_large_tree(monkeypatch):
    monkeypatch.setattr("optim.sddp.policy_graph._FEW_SOLVES", 0)


def sddp(**options):
    case = case_of(
        {name: tank(START[name], size) for name, size in SIZES.items()},
        hours=24 * DAYS,
        period="1d",
        plants={
            "PA": plant("A", to="B", units={"GA": simple_unit()}),
            "PB": plant("B", units={"GB": simple_unit()}),
        },
        gates={"GateA": {"from": "A", "to": "B"}, "GateB": {"from": "B"}},
        market={"water_value": WATER_VALUES},
        uncertainty={
            "stage": "1d",
            "price": {"nodes": PRICES},
            "inflow": {"nodes": [[{"A": flow} for flow in flows] for flows in INFLOWS]},
        },
    )
    return cs.optimise(case, "sddp", paths=2, **options)


def whole_tree():
    lp, per_flow = Linear(), 24 * HOUR

    def grow(day, probability, before):
        probability /= len(PRICES[day]) * len(INFLOWS[day])
        for price in PRICES[day]:
            for inflow in INFLOWS[day]:
                arriving, volumes = {None: inflow}, {}
                for name, size in SIZES.items():
                    leaving = {lp.column(200, probability * price * 24): 1, lp.column(): 1}
                    volumes[name] = {lp.column(size, probability * WATER_VALUES[name] * (day == DAYS - 1)): 1}
                    lp.zero(
                        (1, volumes[name]), (-1, before[name]), (per_flow, leaving), (-per_flow, arriving)
                    )
                    arriving = leaving
                if day < DAYS - 1:
                    grow(day + 1, probability, volumes)

    grow(0, 1.0, {name: {None: volume} for name, volume in START.items()})
    return lp.best()


def test_sweeps_close_in_on_the_whole_tree():
    plan, best = sddp(gap=1e-4), whole_tree()
    attrs = plan.strategy.attrs
    assert attrs["simulated_value"] - attrs["simulated_margin"] - 1 <= best <= plan.objective + 1
    assert plan.objective <= best * (1 + 1e-4) and attrs["stopped_by"] == "gap"
    assert (np.diff(plan.history.bound) <= 0).all()
    assert np.isnan(plan.history.simulated).any(), "no sweep had more than one iteration"


def test_a_run_that_is_stopped_within_a_sweep_resumes(tmp_path, monkeypatch):
    options, iterate = {"gap": 0, "iterations": 9}, Training.iterate
    whole = sddp(workers=1, **options)

    def interrupted(training, *arguments):
        if len(training.log) == 7:
            raise KeyboardInterrupt
        iterate(training, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Training, "iterate", interrupted)
        sddp(checkpoint=tmp_path, **options)
    resumed = sddp(checkpoint=tmp_path, workers=3, **options)
    xr.testing.assert_equal(resumed.strategy.drop_vars("seconds"), whole.strategy.drop_vars("seconds"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"iterations": 2}, "the option iterations"), ({"time_limit": "0.01s"}, "the option time_limit")],
)
def test_the_limit_that_stopped_a_run_is_named(options, cause):
    assert any(cause in text for text in sddp(**options).report.warnings)


def test_a_sweep_that_meets_the_time_limit_is_cut_short(monkeypatch):
    iterate = Training.iterate

    def slowing(training, *arguments):
        iterate(training, *arguments)
        if len(training.log) == 10:  # The first of a sweep of five.
            training.settings = replace(training.settings, deadline=0)

    monkeypatch.setattr(Training, "iterate", slowing)
    plan = sddp(gap=0)
    assert (plan.history.sizes["iteration"], plan.strategy.attrs["stopped_by"]) == (11, "time_limit")
    assert plan.objective >= whole_tree() - 1


def test_a_run_stops_before_its_cuts_fill_the_memory(monkeypatch):
    monkeypatch.setattr("optim.sddp.stopping._MOST_BYTES", 100)
    assert any("its limit of memory" in text for text in sddp().report.warnings)


@pytest.mark.parametrize("seed", range(20))
def test_windows_reach_every_stage_and_give_each_iteration_some(seed):
    rng = np.random.default_rng(seed)
    count, iterations = rng.integers(WINDOW + 1, 120), rng.integers(2, 30)
    windows = sweep_windows(rng.lognormal(0, 4, count) * rng.choice([-1, 0, 1, 1], count), iterations)
    assert {stage for window in windows for stage in window} == set(range(count))
    assert len(windows) >= iterations and windows[-1][0] == 0
