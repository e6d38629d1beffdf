"""Solving one stage again and again, under the cuts that value what it leaves."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from cascade_sim.formulation.program import Floats
from cascade_sim.formulation.solver import failure
from cascade_sim.formulation.stage_problem import StageProblem

_FIRST_CUTS, _MORE_CUTS = 20, 10
# What to try in turn, from scratch, when a solve fails.
_LADDER: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "on", "simplex_strategy": 4, "simplex_scale_strategy": 4},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5},
)


class Answer(NamedTuple):
    """`value` includes the future, and may be above the true one by the solver's `tolerance`.

    `future` is what the lowest cut says of the state left.
    """

    value: float
    future: float
    leaving: Floats
    columns: Floats
    reduced_costs: Floats
    duals: Floats


def at(cuts: Floats, states: Floats) -> Floats:
    """The value of each cut, which is a constant and then a slope for each state."""
    return cuts[..., 0] + cuts[..., 1:] @ np.nan_to_num(states)


class StageSolver:
    """A cut enters the programme only once it is broken by more than `tolerance`."""

    def __init__(self, problem: StageProblem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.height, self.width = problem.matrix.entries.shape
        self.highs = problem.matrix.in_highs(np.zeros(self.width))
        self._set_usual_options()
        self.highs.addCol(-1.0, 0.0, 0.0, 0, np.zeros(0, np.int32), np.zeros(0))
        self.enters, self.leaves = problem.entering >= 0, problem.leaving >= 0
        self.given = np.r_[problem.entering[self.enters], problem.drivers].astype(np.int32)
        self.in_cuts = np.r_[problem.leaving[self.leaves], self.width].astype(np.int32)
        self.cuts, self.offset, self.leaving = np.zeros((0, 1)), np.nan, np.zeros(0)

    def _set_usual_options(self) -> None:
        self.highs.resetOptions()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        # The programme is scaled already, and HiGHS's own scaling doubles the pivots.
        self.highs.setOptionValue("simplex_scale_strategy", 0)

    def set_prices(self, prices: Floats) -> None:
        gains = self.problem.weights(prices) @ self.problem.gains
        self.constant = gains[-1]
        self.highs.changeColsCost(
            self.width, np.arange(self.width, dtype=np.int32), gains[:-1] / -self.problem.money
        )

    def set_cuts(self, cuts: Floats, state: Floats) -> None:
        """`state` is about where the stage will end, unless it has ended somewhere before."""
        if not len(cuts):
            return
        old = np.arange(self.height, self.highs.getNumRow(), dtype=np.int32)
        self.highs.deleteRows(len(old), old)
        values = at(cuts, self.leaving if len(self.leaving) else state)
        if np.isnan(self.offset):  # Measured from here, the figures stay small enough to solve with.
            self.offset = values.min()
            self.highs.changeColBounds(self.width, -np.inf, np.inf)
        self.cuts, self.is_in = cuts, np.zeros(len(cuts), bool)
        self._add(values.argsort()[:_FIRST_CUTS])

    def _add(self, chosen: np.ndarray) -> None:
        cuts, count, money = self.cuts[chosen], len(chosen), self.problem.money
        weights = np.ones((count, len(self.in_cuts)))
        weights[:, :-1] = cuts[:, 1:][:, self.leaves] / -money
        starts = np.arange(count, dtype=np.int32) * len(self.in_cuts)
        low, high = np.full(count, -np.inf), (cuts[:, 0] - self.offset) / money
        self.highs.addRows(
            count, low, high, weights.size, starts, np.tile(self.in_cuts, count), weights.ravel()
        )
        self.is_in[chosen] = True

    def solve(self, state: Floats, drivers: Floats) -> Answer:
        """A state that is NaN is free."""
        given, problem = np.concatenate([state[self.enters], drivers]), self.problem
        free = np.isnan(given)
        self.highs.changeColsBounds(
            len(given), self.given, np.where(free, -np.inf, given), np.where(free, np.inf, given)
        )
        while True:
            self._run()
            solution = self.highs.getSolution()
            columns = np.fromiter(solution.col_value, float, self.width + 1)
            self.leaving = columns[problem.leaving] * self.leaves
            value, future = self.constant - self.highs.getObjectiveValue() * problem.money, 0.0
            if not len(self.cuts):
                break
            futures = self.cuts[:, 0] + self.cuts[:, 1:] @ self.leaving
            broken = self.offset + columns[-1] * problem.money - futures
            broken[self.is_in] = 0
            if not len(worst := np.flatnonzero(broken > self.tolerance)):
                value, future = value + self.offset, futures.min()
                break
            self._add(worst[broken[worst].argsort()[-_MORE_CUTS:]])
        reduced_costs = np.fromiter(solution.col_dual, float, self.width) * -problem.money
        duals = np.fromiter(solution.row_dual, float, self.height) * -problem.money
        return Answer(value, future, self.leaving, columns[:-1], reduced_costs, duals)

    def _run(self) -> None:
        if self._is_solved():
            return
        for options in _LADDER:
            self.highs.clearSolver()
            for name, value in options.items():
                self.highs.setOptionValue(name, value)
            is_solved = self._is_solved()
            self._set_usual_options()
            if is_solved:
                return
        raise ArithmeticError(f"in {self.problem.name}, {failure(self.highs)}")

    def _is_solved(self) -> bool:
        has_run = self.highs.run() != highspy.HighsStatus.kError
        return bool(has_run and self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
