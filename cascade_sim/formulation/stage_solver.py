"""Solving one stage again and again, under the cuts that value its outgoing state.

    maximise    stage objective + theta
    subject to  theta <= constant[k] + slopes[k] @ outgoing state        for each cut k

A cut is stored as one row: its constant, and then a slope for each state.
"""

from collections.abc import Mapping
from operator import itemgetter
from struct import Struct
from typing import NamedTuple

import highspy
import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.failures import failure
from cascade_sim.formulation.highs import DEVEX, checked, set_options
from cascade_sim.formulation.stage_problem import StageProblem
from cascade_sim.model.series import Floats

_HighsOptions = Mapping[str, bool | float | str]

_FIRST_CUTS = 20  # Put in the program before a solve.
_MORE_CUTS = 10  # Added at a time, of those that a solution violates.
# The program is scaled already, and HiGHS's own scaling doubles the pivots.
_USUAL_OPTIONS: _HighsOptions = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": DEVEX,
}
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
    value: float  # With the lowest of all cuts at the outgoing state in the place of theta.
    outgoing_state: Floats
    raw: (
        highspy.HighsSolution
    )  # Reading all of it takes as long as a few pivots, so that is left until needed.


def cut_values(cuts: Floats, state: Floats) -> Floats:
    """Return constant + slopes @ state for each cut. A state that is NaN counts as 0."""
    return cuts[..., 0] + cuts[..., 1:] @ np.nan_to_num(state)


def _table(rows: list[list[float]], width: int) -> Floats:
    """The first values of each list. Packing them is several times as quick as NumPy's own reading."""
    packer = Struct(f"{width}d")
    return np.frombuffer(b"".join([packer.pack(*row[:width]) for row in rows])).reshape(len(rows), width)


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

        self._cuts = np.zeros(
            (0, len(self._cut_columns))
        )  # The slopes by outgoing state, and then the constant.
        self._outgoing_and_theta = itemgetter(*self._cut_columns.tolist())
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
        self._cuts = cuts[:, np.r_[1 + np.flatnonzero(self._is_outgoing), 0]]
        self._is_in_program = np.zeros(len(cuts), bool)
        self._add_cut_rows(values.argsort()[:_FIRST_CUTS])

    def solve(self, lower: Floats, upper: Floats) -> StageSolution:
        """Solve within one row of `incoming_bounds`."""
        scale = self.problem.objective_scale
        checked(
            self.highs.changeColsBounds(len(lower), self._fixed_columns, lower, upper), "set a stage's state"
        )
        while True:
            self._run()
            raw = self.highs.getSolution()
            chosen = np.array(self._outgoing_and_theta(raw.col_value))
            theta = self._theta_offset + chosen[-1] * scale
            chosen[-1] = 1  # For the cuts' constants.
            future_values = self._cuts @ chosen
            if not len(future_values) or not self._add_violated_cuts(theta - future_values):
                break
        own = self._objective_constant - self.highs.getObjectiveValue() * scale
        self._last_outgoing = outgoing = np.zeros(len(self._is_outgoing))
        outgoing[self._is_outgoing] = chosen[:-1]
        if not len(future_values):
            return StageSolution(own, own, outgoing, raw)
        objective = own + self._theta_offset
        return StageSolution(objective, objective - theta + future_values.min(), outgoing, raw)

    def incoming_bounds(self, states: Floats, drivers: Floats) -> tuple[Floats, Floats]:
        """The bounds that fix each row of incoming states and drivers. Any part that is NaN is free."""
        values = np.ascontiguousarray(np.column_stack([states[:, self._is_incoming], drivers]))
        return np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(values), np.inf, values)

    def columns(self, solutions: list[StageSolution]) -> Floats:
        return _table([each.raw.col_value for each in solutions], self._width)

    def reduced_costs_and_duals(self, solutions: list[StageSolution]) -> tuple[Floats, Floats]:
        reduced_costs = _table([each.raw.col_dual for each in solutions], self._width)
        duals = _table([each.raw.row_dual for each in solutions], self._height)
        return reduced_costs * -self.problem.objective_scale, duals * -self.problem.objective_scale

    def _add_violated_cuts(self, violations: Floats) -> bool:
        """Add the cuts that theta exceeds most, and tell whether there were any."""
        violations[self._is_in_program] = 0
        if violations.max() <= self.tolerance:
            return False
        violated = np.flatnonzero(violations > self.tolerance)
        self._add_cut_rows(violated[violations[violated].argsort()[-_MORE_CUTS:]])
        return True

    def _add_cut_rows(self, chosen: Indices) -> None:
        """Add theta - slopes @ outgoing state <= constant, for each chosen cut."""
        cuts, count, scale = self._cuts[chosen], len(chosen), self.problem.objective_scale
        entries = np.ones((count, len(self._cut_columns)))
        entries[:, :-1] = cuts[:, :-1] / -scale
        lower = np.full(count, -np.inf)
        upper = (cuts[:, -1] - self._theta_offset) / scale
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
