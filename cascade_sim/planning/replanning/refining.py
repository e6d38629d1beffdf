"""A second search, from a plan that has come near to keeping its position.

A period's mean may need a machine that runs for only a part of it. So where a plan already changes
within its periods, those that are still out of balance are cut into shorter intervals.
"""

import numpy as np

from cascade_sim.checking.position import IMBALANCE_TOLERANCE, power_balance
from cascade_sim.engine.running import run_on
from cascade_sim.model.time import Instants
from cascade_sim.planning.replanning.problem import Problem, Revision, Trial
from cascade_sim.planning.replanning.search import least_change
from cascade_sim.planning.setpoints import Setpoint

_PARTS = 5
_MINUTE = 60


def refined(problem: Problem, trial: Trial) -> tuple[Problem, Trial]:
    """Return a better plan and the original on its intervals, or else both as they were."""
    run, edges = problem.run, np.union1d(problem.run.edges, _cuts(problem, trial))
    finer = Problem.of(run_on(run.case, edges, run.step, run.follow), problem.fixed)
    second = Problem.of(run_on(trial.run.case, edges, run.step), problem.fixed)
    cure = least_change(second).best.plan

    rows, setpoints = np.searchsorted(run.edges, edges[:-1], side="right") - 1, {}
    for name, original in finer.setpoints.items():
        is_changed = trial.setpoints[name].differs_from(problem.setpoints[name])[rows]
        is_changed |= cure.setpoints[name].differs_from(second.setpoints[name])
        new = cure.setpoints[name]
        setpoints[name] = Setpoint(
            np.where(is_changed, new.values, original.values),
            np.where(is_changed, new.by_flow, original.by_flow),
        )
    pinned = {name: where[rows] for name, where in trial.plan.pinned.items()}
    pinned |= {name: where | pinned.get(name, False) for name, where in cure.pinned.items()}
    better = finer.tried(Revision(setpoints, pinned, cure.reserves, trial.plan.traded + cure.traded))
    is_better = better.faults.is_better_than(trial.faults, problem.faults)
    if is_better and not better.faults.added_in_vain(problem.faults, trial.faults.sizes):
        return finer, better
    return problem, trial


def _cuts(problem: Problem, trial: Trial) -> Instants:
    """A plan in which every machine gives one power through each period stays so."""
    run, periods = problem.run, problem.run.time.edges
    is_within = ~np.isin(run.edges[1:-1], periods)
    steps = (np.nan_to_num(np.diff(problem.setpoints[name].values)) for name in run.watercourse.machines)
    if not problem.has_ramps and not any(step[is_within].any() for step in steps):
        return periods
    is_open = (abs(power_balance(trial.run).imbalance) > IMBALANCE_TOLERANCE) & ~problem.fixed.is_frozen(
        periods
    )
    offsets = np.diff(periods)[is_open, None] * np.arange(_PARTS) // (_PARTS * _MINUTE) * _MINUTE
    return (periods[:-1][is_open, None] + offsets).ravel()
