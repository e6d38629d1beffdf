"""A plan whose MW are whole steps, and that holds as it is rounded.

1. Round each setpoint to the nearest step, so that each period's sum stays as near as it can to what it was.
2. Cure what that breaks, by the least change in whole steps.
"""

from dataclasses import replace

import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.model.base import as_number
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.replanning.search import least_change
from cascade_sim.planning.replanning.solution import in_whole_steps
from cascade_sim.planning.replanning.tidying import with_the_rest_traded
from cascade_sim.planning.setpoints import Setpoints

_FINEST_STEP = 0.001  # MW


def as_rounding_step(round_to: object) -> float | None:
    try:
        step = None if round_to is None else as_number(round_to)
    except ValueError as error:
        raise InputError(f"round_to: {error}") from None
    if step is not None and step < _FINEST_STEP:
        raise InputError(
            f"round_to is in MW, as in 0.1, and must be at least {_FINEST_STEP:g}; found {step:g}"
        )
    return step


def rounded(problem: Problem, trial: Trial, step: float) -> tuple[Trial, list[str]]:
    """Return the plan with all its free MW rounded, and a warning if it is then the worse for it."""
    nearest = problem.tried(replace(trial.plan, setpoints=_nearest_steps(problem, trial.setpoints, step)))
    best = nearest
    if nearest.faults.added_to(trial.faults):
        cure = least_change(Problem.of(nearest.run, problem.fixed, step))[0].plan
        pinned = {name: nearest.plan.pinned.get(name, False) | where for name, where in cure.pinned.items()}
        best = problem.tried(
            replace(cure, pinned=nearest.plan.pinned | pinned, traded=nearest.plan.traded + cure.traded)
        )
    best = with_the_rest_traded(problem, best)
    if not best.faults.added_to(trial.faults):
        return best, []
    return best, [
        f"no plan in steps of {step:g} MW was found that is as good as the unrounded; try a finer round_to"
    ]


def _nearest_steps(problem: Problem, setpoints: Setpoints, step: float) -> Setpoints:
    """With a position, each machine that has the room takes up the rounding of those before it."""
    watercourse, new = problem.run.watercourse, dict(setpoints)
    lost: Floats = 0 * problem.run.hours  # MW of net output
    for name, machine in sorted(watercourse.machines.items(), key=lambda pair: can_regulate(pair[1])):
        own, sign = setpoints[name], 1 if name in watercourse.units else -1
        is_rounded = problem.is_free[name] & ~own.by_flow & (own.values > 0)
        may_take_up = problem.run.case.market.position is not None and can_regulate(machine)
        wanted = own.values + sign * lost * (is_rounded & may_take_up)
        values = in_whole_steps(own.with_values(np.where(wanted > 0, wanted, own.values)), step)
        for zone in machine.zones:
            least, most = (
                np.ceil(zone.min_power / step - 1e-9) * step,
                np.floor(zone.max_power / step + 1e-9) * step,
            )
            was_within = (own.values >= zone.min_power - 0.01) & (own.values <= zone.max_power + 0.01)
            values = np.where(
                was_within & (least <= most), values.clip(least, max(least, most)).round(9), values
            )
        new[name] = own.with_values(np.where(is_rounded, values, own.values))
        lost += sign * np.where(is_rounded, own.values - values, 0)
    return new
