"""Between the setpoints of a plan and those that the machines follow while their reserves are called.

The least-change program works with the second kind, as means over each interval.
"""

from dataclasses import replace

import numpy as np

from cascade_sim.checking.reserves import Sold
from cascade_sim.engine.activation import power_called
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.problem import Problem
from cascade_sim.planning.setpoints import Setpoint, Setpoints, as_power

_SAME = 2e-3  # MW


def with_calls(as_ordered: Run, setpoints: Setpoints) -> Setpoints:
    """Add what is called to the setpoints of a plan, whose run with nothing called is `as_ordered`."""
    followed = dict(setpoints)
    for name, mw in power_called(as_ordered.case, as_ordered.edges).items():
        own = setpoints[name]
        is_called = (mw != 0) & ~np.isnan(own.values)
        values = np.where(is_called, (as_power(as_ordered, name, own) + mw).clip(0), own.values)
        followed[name] = Setpoint(values, own.by_flow & ~is_called)
    return followed


def without_calls(
    problem: Problem, followed: Setpoints, powers: dict[str, Floats], reserves: Sold
) -> Setpoints:
    """The setpoints of a new plan that holds `reserves`, so that its machines give these mean `powers`."""
    run = problem.run
    before = power_called(run.case, run.edges)
    after = power_called(replace(problem.schedule, reserves=reserves).applied_to(run.case), run.edges)
    setpoints = dict(followed)
    for name in before.keys() | after.keys():
        original, old, new = problem.setpoints[name], before.get(name, 0.0), after.get(name, 0.0)
        planned = as_power(problem.as_ordered, name, original)
        power = (
            np.where(problem.is_free[name], (powers[name] - new).clip(0), planned)
            if name in powers
            else planned
        )
        is_called, is_same = (np.abs(old) + np.abs(new)) > 0, abs(power - planned) < _SAME
        changed = np.where(power < _SAME, 0, power.round(3))
        setpoints[name] = Setpoint(
            np.where(is_called, np.where(is_same, original.values, changed), followed[name].values),
            np.where(is_called, original.by_flow & is_same, followed[name].by_flow),
        )
    return setpoints
