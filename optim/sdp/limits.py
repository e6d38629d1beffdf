"""A case's constraints, as far as the recursion honours them."""

from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.model import (
    Case,
    Constraint,
    Floats,
    Sense,
    Window,
    constraints_of,
    members_of,
    volume_bound,
    waterways_of,
)

SPILL = ""  # The reservoir's spill among the contributors. Its own name may be the plant's too.


class FlowRequirement(NamedTuple):
    """A least flow in a river, or for a group."""

    least: Floats  # m3/s by period
    # The plant, the gates and the rivers whose water counts, and SPILL if that does.
    contributors: frozenset[str]


class RecursionLimits:
    """Each constraint either sets one of these bounds, by period, or is listed in `left_out`."""

    def __init__(self, case: Case) -> None:
        self._case = case
        (self.reservoir,) = case.watercourse.reservoirs
        (self.plant,) = case.watercourse.plants
        period_count = len(case.horizon.edges) - 1
        outlets = (self.plant, *case.watercourse.gates)

        self.min_volume = self._end_volume_bound(Sense.LOWER)  # Mm3 at each period's end
        self.max_volume = self._end_volume_bound(Sense.UPPER)
        self.min_flow = {name: np.zeros(period_count) for name in outlets}  # m3/s
        self.max_flow = {name: np.full(period_count, np.inf) for name in outlets}
        self.requirements: list[FlowRequirement] = []
        self.left_out: list[Constraint] = []
        for constraint in constraints_of(case):
            if not self._take(constraint):
                self.left_out.append(constraint)

    def _take(self, constraint: Constraint) -> bool:
        """Enter a constraint in its bound, and tell whether the recursion honours it in full."""
        time, name = self._case.horizon, constraint.object
        bound = constraint.strictest_bound(time, time.edges)
        match constraint.quantity, constraint.sense, constraint.window:
            case "level" | "volume", _, Window.THROUGHOUT:
                return name == self.reservoir  # `volume_bound` has it already.
            case "volume", Sense.LOWER, Window.AT_END:
                self.min_volume[-1] = min(max(self.min_volume[-1], bound[-1]), self._spill_volume)
                return True
            case "flow", Sense.UPPER, Window.THROUGHOUT if name in self.max_flow:
                self.max_flow[name] = np.fmin(self.max_flow[name], bound).clip(0)
                return True
            case "flow", Sense.LOWER, Window.THROUGHOUT if name in self.min_flow:
                self.min_flow[name] = np.fmax(self.min_flow[name], bound)
                return True
            case "flow", Sense.LOWER, Window.THROUGHOUT if name not in self._case.watercourse.machines:
                return self._take_requirement(name, np.nan_to_num(bound))
        return False

    @property
    def _spill_volume(self) -> float:
        return self._case.watercourse.reservoirs[self.reservoir].spill_volume

    def _end_volume_bound(self, sense: Sense) -> Floats:
        """A period's limit holds at its start too, which is the end of the one before."""
        own = volume_bound(self._case, self.reservoir, sense, self._case.horizon.edges)
        following = np.r_[own[1:], np.nan]
        if sense is Sense.LOWER:
            tightest = np.fmax(np.fmax(own, following), 0)
        else:
            tightest = np.fmin(np.fmin(own, following), self._spill_volume)
        return tightest.clip(0, self._spill_volume)

    def _take_requirement(self, name: str, least: Floats) -> bool:
        """The recursion knows the plant's discharge as a whole, and counts each flow once."""
        watercourse = self._case.watercourse
        members = list(members_of(self._case, name))
        if watercourse.units and watercourse.units.keys() <= set(members):
            members = [self.plant, *(member for member in members if member not in watercourse.units)]
        contributors = [each for member in members for each in self._contributors_to(member)]
        self.requirements.append(FlowRequirement(least, frozenset(contributors)))

        is_controlled = any(each in self.min_flow for each in contributors)
        has_single_machine = any(each in watercourse.machines for each in contributors)
        counts_a_flow_twice = len(set(contributors)) < len(contributors)
        is_pumped_from = bool(watercourse.pumps) and watercourse.plants[self.plant].to in contributors
        return is_controlled and not (has_single_machine or counts_a_flow_twice or is_pumped_from)

    def _contributors_to(self, name: str) -> list[str]:
        """Return an object and, for a river, all that sends water into it."""
        watercourse = self._case.watercourse
        if name not in watercourse.rivers:
            return [name if name in self.min_flow or name in watercourse.machines else SPILL]
        contributors = [name]
        for way in waterways_of(watercourse):
            if way.target == name:
                is_spillway = way.kind == "spill" and way.source not in watercourse.rivers
                contributors += [SPILL] if is_spillway else self._contributors_to(way.name)
        return contributors
