"""Solving a mixed-integer program, and knowing how near the best the answer is.

Each step is taken only if the plan so far is not yet near enough to the bound:

1. With a guess at most of the integers, solve the rest, and bound the whole by Lagrangian relaxation.
2. Solve the linear relaxation, which is a bound, and dive from it.
3. Branch and bound near the relaxation's fractions.
4. Tighten the bound by cutting planes, and branch and bound in one stretch of time after another.
5. Branch and bound everywhere.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from cascade_sim.errors import InputError
from cascade_sim.formulation.diving import dive
from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.highs import is_fractional
from cascade_sim.formulation.lagrangian import MACHINES, PLANTS, lagrangian_bound
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.relaxation import OutOfTimeError, Relaxation
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats, Mask

MOST_PERIODS, MOST_OBJECT_PERIODS = 200_000, 2_000_000

_FEW_INTEGERS, MANY_INTEGERS = 250, 3000
_GAP_ONCE_STALLED = 1e-2
_LEAST_SCALE = 1.0  # in the currency
_NEGLIGIBLE_COST = 1e-4
_NEIGHBOURS = 2  # The periods on each side of a fraction that the first search frees.
_NODES_NEARBY, _NODES_IN_A_STRETCH = 30, 200
_INTEGERS_IN_A_STRETCH = 100
_LEAST_PROGRESS = 0.1  # The share of the gap that a round of stretches must close, to earn another.

# Some variables, and a value for each.
Assignment = tuple[Indices, Floats]
_NOTHING: Assignment = (np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class StoppingRule:
    """Times are by `time.monotonic`. After `search_until` the first solution will do."""

    gap: float | None  # As a share of `Solution.scale`. With None, it goes by the program's size.
    search_until: float
    deadline: float
    value_at_rest: float = 0.0  # The earnings with every machine standing still.

    @property
    def is_late(self) -> bool:
        return time.monotonic() >= self.search_until

    def with_share_of_the_time(self, share: float) -> "StoppingRule":
        now = time.monotonic()
        return replace(self, search_until=now + share * (self.search_until - now))


@dataclass(frozen=True)
class Solution:
    values: Floats
    absolute_gap: (
        float  # How much less than this one a solution could cost. It is infinite if nothing is known.
    )
    scale: float  # What a relative gap is a share of.
    wanted_gap: float  # As a share of that.
    ran_out_of_time: bool = False
    duals: Floats | None = None  # Those of `Relaxation`, unless branch and bound found the solution.


def require_tractable(case: Case, advice: str) -> None:
    """Refuse a case whose program would not fit in the memory of an ordinary machine."""
    watercourse, periods = case.watercourse, len(case.horizon.edges) - 1
    objects = len(watercourse.reservoirs) + len(watercourse.machines) + len(watercourse.gates)
    if periods > (most := min(MOST_PERIODS, MOST_OBJECT_PERIODS // objects)):
        raise InputError(
            f"the case has {periods:,} periods, and the limit for planning a watercourse of this size is "
            f"{most:,}; {advice}"
        )


def _usual_gap(integers: int) -> float:
    """Small problems are solved outright."""
    return 1e-6 if integers <= _FEW_INTEGERS else 2e-3 if integers <= MANY_INTEGERS else 2e-2


def _gap_scale(program: LinearProgram, values: Floats, value_at_rest: float) -> float:
    """The gain over standing still, or the turnover if that is less. The water in store is in neither."""
    earnings, terminal_value = program.objective_parts(values)
    gain, turnover = abs(earnings.sum() + terminal_value - value_at_rest), abs(earnings).sum()
    return max(float(min(gain, turnover) if turnover else gain), _LEAST_SCALE)


def solve(program: LinearProgram, rule: StoppingRule, guess: Assignment | None = None) -> Solution | None:
    """Return the best solution found, or None if there is none. Raises OutOfTimeError if that is not known.

    Artificial water is barred at first. The solver would otherwise use it to keep a limit.
    """
    if program.quadratic_costs and len(program.integers):
        raise InputError(
            "the quadratic transition cost needs a case with no on/off decisions; give a number of cuts"
        )
    for bounds in (_barring(program.bounds, program.last_resorts), program.bounds):
        search = _Search(program, bounds, rule)
        try:
            search.run(guess)
        except OutOfTimeError:
            if search.best is None:
                raise
        if search.best is not None:
            return search.solution()
    return None


def _barring(bounds: Floats, amounts: list[Expression]) -> Floats:
    """The same bounds, with every variable in these amounts held at 0."""
    barred = bounds.copy()
    for coefficients, variables in (term for amount in amounts for term in amount.terms):
        barred[:, variables[coefficients != 0]] = 0
    return barred


class _Search:
    """The best solution so far, its cost, and the least cost that any solution could have.

    The high prices on faults make a solver slow. So branch and bound works within `strict` bounds, which
    bar the faults that the relaxation does without.
    """

    def __init__(self, program: LinearProgram, bounds: Floats, rule: StoppingRule) -> None:
        self.program, self.lenient, self.rule = program, bounds, rule
        self._barred = program.fault_penalties
        self.strict = _barring(bounds, self._barred)
        self.best: Floats | None = None
        self.cost, self.bound, self.scale = np.inf, -np.inf, _LEAST_SCALE
        self._duals: Floats | None = None
        self._gap = self._wanted_gap = _usual_gap(len(program.integers)) if rule.gap is None else rule.gap

    def run(self, guess: Assignment | None) -> None:
        if guess is not None:
            self._start_from(guess)
            if self._is_done:
                return
        if (relaxed := self._relax_and_dive()) is None:
            return
        if self.program.fault_cost(relaxed) > _NEGLIGIBLE_COST:  # `solve_by_rank` has more to do then.
            self.rule = self.rule.with_share_of_the_time(0.5)
        if len(self.program.switches) > _FEW_INTEGERS:
            self._branch_near_fractions(relaxed)
        if len(self.program.integers) > _FEW_INTEGERS:
            self._bound_by_cutting_planes()
            self._branch_stretch_by_stretch()
            if self.rule.gap is None:  # The search has stalled, and a closer proof is seldom worth the wait.
                self._gap = max(self._gap, _GAP_ONCE_STALLED)
        self._branch_everywhere()

    def solution(self) -> Solution:
        assert self.best is not None
        gap = max(self.cost - self.bound, 0.0)
        return Solution(
            self.best,
            gap,
            self.scale,
            self._wanted_gap,
            self._is_late and not self._is_near_enough,
            self._duals,
        )

    @property
    def _allowed_gap(self) -> float:
        return max(self._gap * self.scale, _NEGLIGIBLE_COST)

    @property
    def _is_near_enough(self) -> bool:
        return self.cost - self.bound <= self._allowed_gap

    @property
    def _deadline(self) -> float:
        """A solution with faults that may be avoidable is worth half of the overtime."""
        if self.best is None:
            return self.rule.deadline
        return (
            self.rule.search_until if self._is_strict else (self.rule.search_until + self.rule.deadline) / 2
        )

    def _after(self, share_of_time: float) -> float:
        now = time.monotonic()
        return now + share_of_time * (self._deadline - now)

    @property
    def _is_late(self) -> bool:
        return time.monotonic() >= self._deadline

    @property
    def _is_done(self) -> bool:
        return self._is_near_enough or self._is_late

    def _scale_at(self, values: Floats) -> float:
        return _gap_scale(self.program, values, self.rule.value_at_rest)

    @property
    def _is_strict(self) -> bool:
        """Whether there is a solution with none of the faults that are barred."""
        return self.best is not None and _sum_of(self._barred, self.best) <= _NEGLIGIBLE_COST

    def _offer(self, relaxation: Relaxation, values: Floats | None) -> None:
        if values is not None and (cost := relaxation.cost(values)) < self.cost:
            self.best, self.cost, self._duals = values, cost, relaxation.duals()

    def _within(self, bounds: Floats, fixed: Assignment) -> Relaxation | None:
        bounds, (variables, values) = bounds.copy(), fixed
        bounds[:, variables] = values.round().clip(*bounds[:, variables])
        return Relaxation.within(self.program, bounds)

    def _start_from(self, guess: Assignment) -> None:
        part = self._within(self.lenient, guess)
        if part is None or (relaxed := part.solve(self._deadline)) is None:
            return
        duals, self.scale = part.duals(), self._scale_at(relaxed)
        assert duals is not None
        self._offer(part, dive(part, relaxed, self._deadline, self.scale))
        # The whole relaxation of a smaller program is quick, and tighter.
        for kinds in (MACHINES, PLANTS) if len(self.program.integers) > MANY_INTEGERS else ():
            if not self._is_near_enough:
                bound = lagrangian_bound(part, relaxed, duals, kinds, self._deadline)
                self.bound = max(self.bound, bound)

    def _relax_and_dive(self) -> Floats | None:
        whole = self._within(self.lenient, _NOTHING)
        if whole is None or (relaxed := whole.solve(self._deadline)) is None:
            return None
        self.bound, self.scale = max(self.bound, whole.cost(relaxed)), self._scale_at(relaxed)
        self._barred = [each for each in self._barred if _sum_of([each], relaxed) <= _NEGLIGIBLE_COST]
        self.strict = _barring(self.lenient, self._barred)
        if not self._is_near_enough:
            with suppress(OutOfTimeError):
                until = self._after(1.0 if self.best is None else 0.3)
                self._offer(whole, dive(whole, relaxed, until, self.scale))
        return relaxed

    def _branch_within(
        self, bounds: Floats, fixed: Assignment, most_nodes: int, share_of_time: float
    ) -> None:
        if part := self._within(bounds, fixed):
            until = self._after(share_of_time)
            self._offer(part, part.branch(self._allowed_gap / 4, until, self.best, most_nodes)[0])

    def _branch_near_fractions(self, relaxed: Floats) -> None:
        """Fix each switch that is whole, and as in the best solution, for some periods on either side.

        Those that need not be integer count too: fixing them takes away most of a rolling window.
        """
        if self._is_done or not len(self.program.integers):
            return
        switches = self.program.switches
        is_doubtful = is_fractional(relaxed[switches])
        if self.best is not None:
            is_doubtful |= abs(self.best[switches] - relaxed[switches]) > 1e-6
        fixed = switches[~_with_neighbours(is_doubtful)]
        self._branch_within(self.strict, (fixed, relaxed[fixed]), _NODES_NEARBY, 0.2)

    def _bound_by_cutting_planes(self) -> None:
        """Most of the gap is often in the bound, which the first node of a branch and bound closes."""
        if not self._is_done and self._is_strict and (whole := self._within(self.strict, _NOTHING)):
            until = self._after(0.15)
            values, bound = whole.branch(self._allowed_gap, until, self.best, most_nodes=1, is_thorough=False)
            self._offer(whole, values)
            self.bound = max(self.bound, bound) if bound < np.inf else self.bound

    def _branch_stretch_by_stretch(self) -> None:
        """Fix and optimise: free the integers of one stretch of time, and go round while that gains.

        While there are faults, only the stretches that have them are worth it.
        """
        integers = self.program.integers
        periods = self.program.period_of(integers)
        marks = np.unique(np.r_[np.sort(periods)[:: _INTEGERS_IN_A_STRETCH // 2], self.program.periods])
        until = self._after(0.7)
        while self.best is not None:
            cost_before = self.cost
            for first, end in zip(marks[:-2], marks[2:], strict=True):
                if self._is_done or time.monotonic() > until:
                    return
                faulty = self.program.period_of(np.flatnonzero(self.best > self.strict[1] + 1e-6))
                if self._is_strict or ((faulty >= first) & (faulty < end)).any():
                    fixed = integers[(periods < first) | (periods >= end)]
                    bounds = self.strict if self._is_strict else self.lenient
                    self._branch_within(
                        bounds, (fixed, self.best[fixed]), _NODES_IN_A_STRETCH, 1 / len(marks)
                    )
            if cost_before - self.cost <= _LEAST_PROGRESS * (cost_before - self.bound):
                return

    def _branch_everywhere(self) -> None:
        """Only where no solution is within the strict bounds do the lenient ones matter."""
        for bounds in (self.strict, self.lenient):
            if self._is_done:
                break
            if whole := self._within(bounds, _NOTHING):
                values, bound = whole.branch(self._allowed_gap, self._deadline, self.best)
                self._offer(whole, values)
                if bound < np.inf:
                    self.bound = max(self.bound, bound)
            if self._is_strict:
                break
        if self.best is None and self._is_late:
            raise OutOfTimeError


def _sum_of(amounts: list[Expression], values: Floats) -> float:
    return float(sum(amount.value(values).sum() for amount in amounts))


def _with_neighbours(marks: Mask) -> Mask:
    return np.asarray(maximum_filter1d(marks, 2 * _NEIGHBOURS + 1))
