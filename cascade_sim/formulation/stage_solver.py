"""Solving one stage again and again, under the cuts that value its outgoing state.

    maximise    stage objective + theta
    subject to  theta <= constant[k] + slopes[k] @ outgoing state        for each cut k

A cut is stored as one row: its constant, and then a slope for each state.
"""

from collections.abc import Mapping
from typing import NamedTuple

import highspy
import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.failures import failure
from cascade_sim.formulation.highs import checked, set_bounds, set_options
from cascade_sim.formulation.stage_problem import StageProblem
from cascade_sim.model.series import Floats

_HighsOptions = Mapping[str, bool | float | str]

_FIRST_CUTS = 20  # Put in the program before a solve.
_MORE_CUTS = 10  # Added at a time, of those that a solution violates.
# The program is scaled already, and HiGHS's own scaling doubles the pivots.
_USUAL_OPTIONS: _HighsOptions = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0}
# What to try in turn, from scratch, when a solve fails.
_RETRY_OPTIONS: tuple[_HighsOptions, ...] = (
    {},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "on", "simplex_strategy": 4, "simplex_scale_strategy": 4},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5},
)


class StageSolution(NamedTuple):
    """Values and duals are in the currency."""

    objective: float  # With theta, so it may be above the true value by the solver's `tolerance`.
    future_value: float  # Of the outgoing state, by the lowest of all cuts.
    outgoing_state: Floats
    columns: Floats
    reduced_costs: Floats
    duals: Floats


def cut_values(cuts: Floats, state: Floats) -> Floats:
    """Return constant + slopes @ state for each cut. A state that is NaN counts as 0."""
    return cuts[..., 0] + cuts[..., 1:] @ np.nan_to_num(state)


class StageSolver:
    """Cuts are lazy constraints: one enters the program only once it is violated by more than `tolerance`.

    HiGHS minimises, and its last column is (theta - `_theta_offset`) / `objective_scale`.
    """

    def __init__(self, problem: StageProblem, tolerance: float) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self._height, self._width = problem.matrix.entries.shape
        self._theta = self._width
        self._is_incoming = problem.entering >= 0
        self._is_outgoing = problem.leaving >= 0
        self._fixed_columns = np.r_[problem.entering[self._is_incoming], problem.drivers].astype(np.int32)
        self._cut_columns = np.r_[problem.leaving[self._is_outgoing], self._theta].astype(np.int32)

        self._cuts = np.zeros((0, 1))
        self._is_in_program = np.zeros(0, bool)
        self._theta_offset = np.nan
        self._objective_constant = 0.0
        self._last_outgoing = np.zeros(0)

        self.highs = problem.matrix.in_highs(np.zeros(self._width))
        self._set_options({})
        # Theta is fixed at 0 until there are cuts to bound it.
        status = self.highs.addCol(-1.0, 0.0, 0.0, 0, np.zeros(0, np.int32), np.zeros(0))
        checked(status, "add the future value")

    def set_prices(self, prices: Floats) -> None:
        gains = self.problem.price_factors(prices) @ self.problem.gains
        self._objective_constant = gains[-1]
        costs = gains[:-1] / -self.problem.objective_scale
        status = self.highs.changeColsCost(self._width, np.arange(self._width, dtype=np.int32), costs)
        checked(status, "set a stage's prices")

    def set_cuts(self, cuts: Floats, state: Floats) -> None:
        """Replace the cuts. Those that are lowest at the last outgoing state, or else at `state`, enter."""
        if not len(cuts):
            return
        old_rows = np.arange(self._height, self.highs.getNumRow(), dtype=np.int32)
        checked(self.highs.deleteRows(len(old_rows), old_rows), "remove the cuts")
        values = cut_values(cuts, self._last_outgoing if len(self._last_outgoing) else state)
        if np.isnan(self._theta_offset):
            # Measured from here, the figures stay small enough to solve with.
            self._theta_offset = values.min()
            checked(self.highs.changeColBounds(self._theta, -np.inf, np.inf), "free the future value")
        self._cuts = cuts
        self._is_in_program = np.zeros(len(cuts), bool)
        self._add_cut_rows(values.argsort()[:_FIRST_CUTS])

    def solve(self, state: Floats, drivers: Floats) -> StageSolution:
        """Solve from an incoming state, of which any part that is NaN is free."""
        problem, scale = self.problem, self.problem.objective_scale
        self._fix_incoming(state, drivers)
        while True:
            self._run()
            solution = self.highs.getSolution()
            columns = np.fromiter(solution.col_value, float, self._width + 1)
            outgoing = self._last_outgoing = columns[problem.leaving] * self._is_outgoing
            future_values = self._cuts[:, 0] + self._cuts[:, 1:] @ outgoing if len(self._cuts) else None
            if future_values is None or not self._add_violated_cuts(columns[self._theta], future_values):
                break

        objective = self._objective_constant - self.highs.getObjectiveValue() * scale
        return StageSolution(
            objective=objective if future_values is None else objective + self._theta_offset,
            future_value=0.0 if future_values is None else future_values.min(),
            outgoing_state=outgoing,
            columns=columns[: self._theta],
            reduced_costs=np.fromiter(solution.col_dual, float, self._width) * -scale,
            duals=np.fromiter(solution.row_dual, float, self._height) * -scale,
        )

    def _fix_incoming(self, state: Floats, drivers: Floats) -> None:
        values = np.concatenate([state[self._is_incoming], drivers])
        is_free = np.isnan(values)
        lower = np.where(is_free, -np.inf, values)
        upper = np.where(is_free, np.inf, values)
        set_bounds(self.highs, self._fixed_columns, lower, upper)

    def _add_violated_cuts(self, scaled_theta: float, future_values: Floats) -> bool:
        """Add the cuts that theta exceeds most, and tell whether there were any."""
        violations = self._theta_offset + scaled_theta * self.problem.objective_scale - future_values
        violations[self._is_in_program] = 0
        violated = np.flatnonzero(violations > self.tolerance)
        if len(violated):
            self._add_cut_rows(violated[violations[violated].argsort()[-_MORE_CUTS:]])
        return len(violated) > 0

    def _add_cut_rows(self, chosen: Indices) -> None:
        """Add theta - slopes @ outgoing state <= constant, for each chosen cut."""
        cuts, count, scale = self._cuts[chosen], len(chosen), self.problem.objective_scale
        entries = np.ones((count, len(self._cut_columns)))
        entries[:, :-1] = cuts[:, 1:][:, self._is_outgoing] / -scale
        lower = np.full(count, -np.inf)
        upper = (cuts[:, 0] - self._theta_offset) / scale
        row_starts = np.arange(count, dtype=np.int32) * len(self._cut_columns)
        columns = np.tile(self._cut_columns, count)
        status = self.highs.addRows(count, lower, upper, entries.size, row_starts, columns, entries.ravel())
        checked(status, "add the cuts")
        self._is_in_program[chosen] = True

    def _set_options(self, unusual: _HighsOptions) -> None:
        checked(self.highs.resetOptions(), "reset its options")
        set_options(self.highs, **{**_USUAL_OPTIONS, **unusual})

    def _run(self) -> None:
        """Solve from the last basis, and if that fails, from scratch in several ways."""
        if self._is_solved():
            return
        for options in _RETRY_OPTIONS:
            checked(self.highs.clearSolver(), "clear its basis")
            self._set_options(options)
            is_solved = self._is_solved()
            self._set_options({})
            if is_solved:
                return
        raise ArithmeticError(f"in {self.problem.name}, {failure(self.highs)}")

    def _is_solved(self) -> bool:
        has_run = self.highs.run() != highspy.HighsStatus.kError
        return bool(has_run and self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
