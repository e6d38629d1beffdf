"""Making a cure one that an operator can set: no change that is not needed, and round figures."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cascade_sim.checking.findings import spells
from cascade_sim.checking.position import IMBALANCE_TOLERANCE, power_balance
from cascade_sim.model.machines import Machine
from cascade_sim.model.past import may_spill
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.replanning.steps import nearest_steps
from cascade_sim.planning.setpoints import Setpoint, Setpoints

# Onward is further from the original setpoint, and back is nearer to it.
Way = Literal["nearest", "onward", "back"]
_WAYS: tuple[Way, ...] = ("nearest", "onward", "back")
_STEPS = (0.1, 0.01)  # MW or m3/s. The finer is for where a limit leaves no room for the coarser.
_SMALL_CHANGE = 0.02  # of the setpoint. Such a change is tried without.
_MOST_SIMULATIONS = 100

# A machine or gate, and some of the intervals.
Stretch = tuple[str, slice]


def tidied(problem: Problem, trial: Trial) -> Trial:
    """The simulator tries each step, and one that makes the plan worse is not taken."""
    tidying = _Tidying(problem, trial)
    tidying.drop(tidying.small_changes())
    if problem.run.case.market.position is not None:
        tidying.round_together()
    tidying.round_off(list(problem.setpoints), _STEPS[:1])
    for name in problem.setpoints:
        tidying.round_off([name], _STEPS)
    return with_the_rest_traded(problem, tidying.trial)


def with_the_rest_traded(problem: Problem, trial: Trial) -> Trial:
    """Trade whatever imbalance is left, where that can be done."""
    if not any(kind == "imbalance" for kind, _ in trial.faults.sizes):
        return trial
    imbalance = power_balance(trial.run).imbalance
    rest = problem.tradable(imbalance * (abs(imbalance) > IMBALANCE_TOLERANCE))
    return problem.tried(replace(trial.plan, traded=trial.plan.traded + rest)) if rest.any() else trial


class _Tidying:
    def __init__(self, problem: Problem, trial: Trial) -> None:
        self.problem, self.trial, self._untidy, self._simulations = problem, trial, trial, 0

    def small_changes(self) -> list[Stretch]:
        found = []
        for name, old in self.problem.setpoints.items():
            change = self.trial.setpoints[name].values - old.values
            is_small = abs(change) <= _SMALL_CHANGE * old.values + _STEPS[0]
            found += [(name, stretch) for way in (1, -1) for stretch in spells(is_small & (way * change > 0))]
        return found

    def drop(self, changes: list[Stretch]) -> None:
        """Undo all these changes, or else as many as bisection finds that the plan can do without."""
        values = {name: self.trial.setpoints[name].values.copy() for name, _ in changes}
        for name, stretch in changes:
            values[name][stretch] = self.problem.setpoints[name].values[stretch]
        if self._simulations < _MOST_SIMULATIONS / 2 and not self._take(values) and len(changes) > 1:
            self.drop(changes[: len(changes) // 2])
            self.drop(changes[len(changes) // 2 :])

    def round_together(self) -> None:
        """Round the MW that were changed so that each period's sum stays, as a position needs."""
        new = self.trial.setpoints
        changed = {name: new[name].differs_from(old) for name, old in self.problem.setpoints.items()}
        self._take(
            {name: each.values for name, each in nearest_steps(self.problem, new, _STEPS[0], changed).items()}
        )

    def round_off(self, names: list[str], steps: tuple[float, ...]) -> None:
        old = self.problem.setpoints
        new = self.trial.setpoints
        machines = self.problem.run.watercourse.machines
        for step in steps:
            for way in _WAYS:
                if self._take({n: _rounded(old[n], new[n], machines.get(n), step, way) for n in names}):
                    return

    def _take(self, values: dict[str, Floats]) -> bool:
        """Go on with these setpoints if the plan is as good with them."""
        old = self.trial.setpoints
        new: Setpoints = old | {name: old[name].with_values(each) for name, each in values.items()}
        if not any(new[name].differs_from(old[name]).any() for name in values):
            return True
        if self._simulations == _MOST_SIMULATIONS:
            return False
        self._simulations += 1
        trial = self.problem.tried(replace(self.trial.plan, setpoints=new))
        is_worse = trial.faults.added_to(self._untidy.faults) or self._added(trial) - self._added(
            self._untidy
        )
        if not is_worse and _spilling(trial) <= _spilling(self._untidy) and self._keeps_balance(trial):
            self.trial = trial
        return self.trial is trial

    def _keeps_balance(self, trial: Trial) -> bool:
        """A round figure is worth no more imbalance than half a step."""
        if self.problem.run.case.market.position is None:
            return True
        allowed = np.maximum(abs(power_balance(self._untidy.run).imbalance), _STEPS[0] / 2)
        return bool((abs(power_balance(trial.run).imbalance) <= allowed + _STEPS[1]).all())

    def _added(self, trial: Trial) -> set[tuple[str, str]]:
        return {(each.kind, each.object) for each in trial.faults.added_to(self.problem.faults)}


def _spilling(trial: Trial) -> set[str]:
    """The reservoirs that spill at all. A round figure is not worth even a spill too small to report."""
    run = trial.run
    return {
        n for n in run.watercourse.reservoirs if run.arc_flow("spill", n).any() and not may_spill(run.case, n)
    }


def _rounded(old: Setpoint, new: Setpoint, machine: Machine | None, step: float, way: Way) -> Floats:
    """Round the setpoints that were changed to whole steps. A change of under half a step is none."""
    steps, direction = (new.values / step).round(6), np.sign(new.values - old.values)
    if way == "nearest":
        values = steps.round() * step
    else:
        goes_up = (direction > 0) == (way == "onward")
        values = np.where(goes_up, np.ceil(steps), np.floor(steps)) * step
    is_too_small = abs(values - old.values) < step / 2
    values = np.where(is_too_small, values + direction * step if way == "onward" else old.values, values)

    for zone in machine.zones if machine else ():
        was_within = (new.values >= zone.min_power - 1e-3) & (new.values <= zone.max_power + 1e-3)
        stays_within = was_within & ~new.by_flow & (values != old.values)
        values = np.where(stays_within, values.clip(zone.min_power, zone.max_power), values)
    would_switch = (new.values == 0) | ((values <= 0) & (old.values != 0))
    is_rounded = new.differs_from(old) & ~would_switch
    return np.where(is_rounded, np.where(values == old.values, values, values.round(6).clip(0)), new.values)
