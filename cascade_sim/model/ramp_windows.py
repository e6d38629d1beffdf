"""Which earlier periods a limit on ramping compares each period with.

A rate compares a period with the one before it. So does a ramp rule whose `per` is no longer than the period,
with its `change` scaled to the period. A longer `per` is a true window:

    |x[t] - x[s]| <= change      for each earlier period s that starts at most `per` before t
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cascade_sim.model.case import Case
from cascade_sim.model.constraints import Constraint
from cascade_sim.model.past import ramp_seconds, value_before
from cascade_sim.model.series import Floats, Mask


@dataclass(frozen=True)
class RampWindows:
    """Periods are numbered from the first of the `earlier` ones, which lie before the case."""

    earlier: Floats  # The quantity in those. There is at least one, which is NaN if it is not known.
    starts: Floats  # Of the earlier periods and then of the case's, in UTC seconds.
    first: NDArray[np.intp]  # For each of the case's periods, the earliest within the window. It never falls.
    is_window: Mask  # Where the window counts, and not just the period before.
    allowed: Floats  # The most that the quantity may change.

    @property
    def previous(self) -> NDArray[np.intp]:
        return np.arange(len(self.first)) + len(self.earlier) - 1

    def greatest_rises(self, values: Floats) -> Floats:
        """How far each period lies above the lowest in its window. `values` begin with the earlier ones."""
        firsts, own = np.where(self.is_window, self.first, self.previous), self.previous + 1
        lowest = np.fmin.reduceat(values, np.column_stack([firsts, own]).ravel())[::2]
        return values[own] - lowest


def ramp_windows(case: Case, constraint: Constraint, *, knows_the_past: bool = True) -> RampWindows:
    time, rule, initial = case.horizon, constraint.licence, case.initial
    seconds = ramp_seconds(case, constraint.quantity)
    began = time.first - (initial.period_so_far.duration.seconds if initial.period_so_far else 0)
    earlier = np.array([value_before(case, constraint.quantity, constraint.object)])
    starts_before = ramp_seconds(case)[:1]
    if rule and knows_the_past and (history := initial.earlier_periods):
        named = history.flow if constraint.quantity == "flow" else history.level
        if values := named.get(constraint.object):
            earlier, starts_before = np.array(values), np.array(history.before[-len(values) :])

    starts = np.r_[began - starts_before, began, time.edges[1:-1]]
    previous = np.arange(len(seconds)) + len(earlier) - 1
    per = rule.per.seconds if rule else 0.0
    first = np.minimum(np.searchsorted(starts, starts[len(earlier) :] - per), previous)
    is_window = per > ramp_seconds(case)
    allowed = np.where(is_window, rule.change if rule else 0, constraint.allowed_change(time, seconds))
    return RampWindows(earlier, starts, first, is_window, allowed)
