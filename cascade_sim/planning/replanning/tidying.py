"""Making a cure one that an operator can set: no change that is not needed, and round figures."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.checking.findings import spells
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.setpoints import Setpoints

_STEPS = (0.1, 0.01)  # MW or m3/s. The finer is for where a limit leaves no room for the coarser.
_SMALL_CHANGE = 0.02  # of the setpoint. Such a change is tried without.
_MOST_SIMULATIONS = 40
_ALLOWED_LOSS = 0.002  # of what is left of the faults


def tidied(problem: Problem, trial: Trial) -> Trial:
    """The simulator tries each step, and one that makes the plan worse is not taken."""
    tidying = _Tidying(problem, trial)
    tidying.round_off(list(problem.setpoints), _STEPS[:1])
    for name in problem.setpoints:
        tidying.round_off([name], _STEPS)
    for name in problem.setpoints:
        tidying.drop_small_changes(name)
    return tidying.trial


def _spilling(trial: Trial) -> set[str]:
    """The reservoirs that spill at all. A round figure is not worth even a spill too small to report."""
    return {name for name in trial.run.watercourse.reservoirs if trial.run.arc_flow("spill", name).any()}


class _Tidying:
    def __init__(self, problem: Problem, trial: Trial) -> None:
        self.problem, self.trial, self._simulations = problem, trial, 0
        self._left = trial.faults.share_left(problem.faults)

    def _take(self, values: dict[str, Floats]) -> bool:
        """Go on with these setpoints if the plan is as good with them."""
        old = self.trial.setpoints
        new: Setpoints = old | {name: old[name].with_values(each) for name, each in values.items()}
        if not any(new[name].differs_from(old[name]).any() for name in values):
            return True
        if self._simulations == _MOST_SIMULATIONS:
            return False
        self._simulations += 1
        trial, original = self.problem.tried(new, self.trial.pinned), self.problem.faults
        if trial.faults.added_to(original) or _spilling(trial) - _spilling(self.trial):
            return False
        count, share = trial.faults.share_left(original)
        if count <= self._left[0] and share <= self._left[1] + _ALLOWED_LOSS:
            self.trial = trial
        return self.trial is trial

    def round_off(self, names: list[str], steps: tuple[float, ...]) -> None:
        for step in steps:
            for way in ("nearest", "onward", "back"):
                if self._take({name: self._rounded(name, step, way) for name in names}):
                    return

    def _rounded(self, name: str, step: float, way: str) -> Floats:
        """Round a changed setpoint: to the nearest step, or onward or back as seen from the original."""
        old, new = self.problem.setpoints[name], self.trial.setpoints[name]
        steps, is_raised = (new.values / step).round(6), new.values > old.values
        up, down = np.ceil(steps), np.floor(steps)
        rounded = {
            "nearest": steps.round(),
            "onward": np.where(is_raised, up, down),
            "back": np.where(is_raised, down, up),
        }
        values = (rounded[way] * step).round(6)
        if way == "onward":  # A change that is needed is at least half a step.
            values += (
                np.where(is_raised, step, -step) * (abs(values - old.values) < step / 2) * (values > step)
            )
        else:
            values = np.where(abs(values - old.values) < step / 2, old.values, values)
        if machine := self.problem.run.watercourse.machines.get(name):
            for zone in machine.zones:
                is_within = (
                    ~new.by_flow
                    & (new.values >= zone.min_power - 1e-3)
                    & (new.values <= zone.max_power + 1e-3)
                )
                values = np.where(
                    is_within & (values != old.values), values.clip(zone.min_power, zone.max_power), values
                )
        values = np.where(
            new.values == 0, 0.0, np.where(values > 0, values, np.where(old.values == 0, 0.0, new.values))
        )
        return np.where(new.differs_from(old), values.round(6), new.values)

    def drop_small_changes(self, name: str) -> None:
        for stretch in self._small_changes(name):
            values = self.trial.setpoints[name].values.copy()
            values[stretch] = self.problem.setpoints[name].values[stretch]
            self._take({name: values})

    def _small_changes(self, name: str) -> Iterator[slice]:
        old, new = self.problem.setpoints[name], self.trial.setpoints[name]
        is_small = abs(new.values - old.values) <= _SMALL_CHANGE * old.values + _STEPS[0]
        return (stretch for stretch in spells(new.differs_from(old)) if is_small[stretch].all())
