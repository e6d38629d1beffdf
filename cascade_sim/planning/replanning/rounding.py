"""A plan whose MW are whole steps, and that holds as it is rounded.

1. Round each setpoint to the nearest step, so that each period's sum stays as near as it can to what it was.
2. Cure what that breaks, by the least change in whole steps.
"""

from dataclasses import replace

from cascade_sim.errors import InputError
from cascade_sim.model.base import as_number
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.replanning.search import least_change
from cascade_sim.planning.replanning.steps import nearest_steps
from cascade_sim.planning.replanning.tidying import with_the_rest_traded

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
    nearest = problem.tried(
        replace(trial.plan, setpoints=nearest_steps(problem, trial.setpoints, step, problem.is_free))
    )
    best = nearest
    if nearest.faults.added_to(trial.faults):
        cure = least_change(Problem.of(nearest.run, problem.fixed, step)).best.plan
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
