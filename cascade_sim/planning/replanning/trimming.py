"""Closing the last imbalance by the simulator alone, where the program knows the physics too roughly.

It is a coordinate search: one running machine at a time takes up the imbalance of one period, in that period
or at the end of the one before, from which a ramp runs on.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cascade_sim.checking.position import IMBALANCE_TOLERANCE, power_balance
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.problem import Problem, Trial

_MOST_SIMULATIONS = 300
_SHARES = (1.0, 0.5, 2.0)  # Of the step that would do if nothing else moved.


def trimmed(problem: Problem, trial: Trial) -> Trial:
    """Take each step that leaves less imbalance and no other finding worse."""
    simulations, has_gained = 0, True
    while has_gained:
        has_gained = False
        for name, values in _steps(problem, trial):
            if (simulations := simulations + 1) > _MOST_SIMULATIONS:
                return trial
            setpoints = trial.setpoints | {name: trial.setpoints[name].with_values(values)}
            tried = problem.tried(replace(trial.plan, setpoints=setpoints))
            is_no_worse = all(each.kind == "imbalance" for each in tried.faults.added_to(trial.faults))
            if is_no_worse and _excess(tried) < 0.95 * _excess(trial):
                trial, has_gained = tried, True
                break
    return trial


def _excess(trial: Trial) -> float:
    """The squares let a step spread an imbalance over two periods, from where others can take it up."""
    return float(((abs(power_balance(trial.run).imbalance) - IMBALANCE_TOLERANCE / 2).clip(0) ** 2).sum())


def _steps(problem: Problem, trial: Trial) -> Iterator[tuple[str, Floats]]:
    run, periods = trial.run, trial.run.time.edges
    imbalance = power_balance(run).imbalance * ~problem.fixed.is_frozen(periods)
    worst_first = [
        period for period in np.argsort(-abs(imbalance)) if abs(imbalance[period]) > IMBALANCE_TOLERANCE
    ]
    for share, period in ((share, period) for share in _SHARES for period in worst_first):
        surplus = share * imbalance[period] * (periods[period + 1] - periods[period])  # MW x s
        for name, machine in run.watercourse.machines.items():
            own, power, is_within = (
                trial.setpoints[name],
                run.machine_power(name),
                run.period_of_interval == period,
            )
            per_mw = np.where(own.by_flow, run.flow(name) / power.clip(1e-9), 1) * (
                1 if name in run.watercourse.units else -1
            )
            may_move = problem.is_free[name] & (own.values > 0) & (power > 0)
            places = [(is_within & may_move, run.seconds[is_within & may_move].sum())]
            if machine.ramp_time.seconds:
                places.append(
                    (np.r_[is_within[1:], False] & ~is_within & may_move, machine.ramp_time.seconds / 2)
                )
            for where, seconds in places:
                if (
                    where.any()
                    and ((values := (own.values - per_mw * surplus / seconds).round(3))[where] > 0).all()
                ):
                    yield name, np.where(where, values, own.values)
