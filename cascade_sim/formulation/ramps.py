"""What the ramp rules of licences need beyond the change from one period to the next: bands and windows."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.program import BASIC, LinearProgram, Name
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import Constraint, members_of
from cascade_sim.model.ramp_windows import RampWindows
from cascade_sim.model.series import Floats
from cascade_sim.model.waterways import two_way_arcs

_LARGEST = 1e4  # m3/s or m
_BEYOND_THE_CURVE = 100.0  # m, since the program's levels are on a tangent.


@dataclass(frozen=True)
class Band:
    """Whether a quantity is above the lower and the upper end of a licence's band, and its part within."""

    values: Expression
    ends: tuple[float, float]
    is_above: tuple[Expression, Expression]
    within: Expression


def add_band(program: LinearProgram, case: Case, constraint: Constraint, values: Expression) -> Band:
    """value = below + within + above, which two binaries make fill in that order."""
    assert constraint.band is not None
    (low, high), label, count = constraint.band, ("band", constraint.object), values.size
    lowest, highest = _range_of(program, case, constraint, values)
    lowest = min(lowest, low)
    below = program.add_variables(label, lowest, low, count=count)
    within = program.add_variables(label, 0, high - low, count=count)
    above = program.add_variables(label, count=count, basis=BASIC)
    entered, left = (program.add_variables(label, 0, 1, integer=True, count=count) for _ in range(2))
    program.add_equalities(label, below + within + above - values)
    program.add_constraints(label, below - entered * (low - lowest), low=lowest)
    program.add_constraints(label, within - entered * (high - low), high=0)
    program.add_constraints(label, within - left * (high - low), low=0)
    program.add_constraints(label, above - left * (highest - high).clip(0), high=0)
    return Band(values, constraint.band, (entered, left), within)


def _range_of(
    program: LinearProgram, case: Case, constraint: Constraint, values: Expression
) -> tuple[float, Floats]:
    if constraint.quantity == "level":
        reservoir = case.watercourse.reservoirs[constraint.object]
        empty, full = reservoir.level_at(np.array([0, reservoir.max_volume]))
        return float(empty - _BEYOND_THE_CURVE), np.full(values.size, full + _BEYOND_THE_CURVE)
    may_reverse = not two_way_arcs(case.watercourse).keys().isdisjoint(members_of(case, constraint.object))
    return -_LARGEST if may_reverse else 0, np.minimum(program.upper_bound(values), _LARGEST)


def add_rise_in_window(
    program: LinearProgram,
    label: Name,
    windows: RampWindows,
    earlier: Floats,
    values: Expression,
    step: Expression,
) -> Expression:
    """Return   values[t] - the lowest value in the window of t,   for an objective that keeps it low.

    `step` is the rise from the period before. A row for each pair of periods would be too many, so some
    periods are pivots, and each window is cut in two at the one that it holds:

        to pivot[s] <= value[s],  to pivot[s+1]          from pivot[t] <= value[t-1],  from pivot[t-1]
        lowest[t] <= to pivot[first of the window],  from pivot[t]
    """
    count, past = values.size, len(earlier)
    pivots, pivot = np.empty(count, int), -1
    for period, first in enumerate(windows.first.tolist()):
        pivot = pivots[period] = windows.previous[period] if first > pivot else pivot
    # All periods that a window may hold. The last of the earlier ones is as in `step`: in a stage, a state.
    before = values - step
    held = before[(np.arange(past - 1 + count) - (past - 1)).clip(0)] * (
        np.arange(past - 1 + count) >= past - 1
    )
    held = Expression(held.terms, np.r_[earlier[:-1], before.constant])
    is_known = np.isfinite(held.constant)

    to_pivot = program.add_variables(label, -_LARGEST, _LARGEST, count=held.size)
    from_pivot, lowest = (program.add_variables(label, -_LARGEST, _LARGEST, count=count) for _ in range(2))
    goes_on = np.flatnonzero(~np.isin(np.arange(held.size - 1), pivots))
    same_pivot = np.flatnonzero(pivots[1:] == pivots[:-1]) + 1
    for at_most_zero in (
        (to_pivot - held)[is_known],
        to_pivot[goes_on] - to_pivot[goes_on + 1],
        (from_pivot - before)[is_known[past - 1 :]],
        from_pivot[same_pivot] - from_pivot[same_pivot - 1],
        (lowest - to_pivot[windows.first])[windows.is_window],
        (lowest - from_pivot)[windows.is_window],
        (lowest - before)[is_known[past - 1 :]],
    ):
        program.add_constraints(label, at_most_zero, high=0)
    return values - lowest
