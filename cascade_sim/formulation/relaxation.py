"""One program in HiGHS, to be solved again and again with other variables fixed."""

import time

import highspy
import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import DEVEX, checked, make_integer, run_solver, set_bounds, set_options
from cascade_sim.formulation.presolve import Presolved, presolved
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.series import Floats

_LEAST_PATIENCE, _PATIENCE = 0.5, 3.0  # Seconds, and times the longest solve so far.
_NO_SOLUTION = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)


class OutOfTimeError(Exception):
    """The time limit came before the solver had a solution."""


class Relaxation:
    """It minimises the program's cost: its penalties less its earnings. Variables keep their own numbers.

    No variable is held to integers until `branch` is called.
    """

    def __init__(self, program: LinearProgram, smaller: Presolved) -> None:
        self.program, self._smaller = program, smaller
        self.costs, self._offset = program.costs()
        self._column_of = np.full(program.variable_count, -1)
        self._column_of[smaller.columns] = np.arange(len(smaller.columns))
        self._before: tuple[Indices, highspy.HighsBasis] | None = None
        self._longest_solve = 0.0  # s
        self._has_branched = False
        self.integers = np.intersect1d(program.integers, smaller.columns)
        self.highs = smaller.matrix.in_highs(
            self.costs[smaller.columns], float(self._offset + self.costs @ smaller.fixed_values)
        )
        set_options(self.highs, simplex_dual_edge_weight_strategy=DEVEX)
        if program.quadratic_costs:
            program.pass_quadratic_costs(self.highs, smaller.columns)
        elif len(smaller.rows):
            basis = program.starting_basis(smaller.rows, smaller.columns)
            checked(self.highs.setBasis(basis), "take the starting basis")

    @classmethod
    def within(cls, program: LinearProgram, bounds: Floats) -> "Relaxation | None":
        """The program with these bounds on its variables, or None if it plainly has no solution."""
        smaller = presolved(program.matrix()._replace(columns=bounds))
        return None if smaller is None else cls(program, smaller)

    @property
    def bounds(self) -> Floats:
        """Of all variables, as presolve has narrowed them."""
        return self._smaller.bounds

    def cost(self, values: Floats) -> float:
        quadratic = sum(
            (weight * each.value(values) ** 2).sum() for each, weight in self.program.quadratic_costs
        )
        return float(self.costs @ values + self._offset + quadratic)

    def solve_with(
        self, variables: Indices, values: Floats, deadline: float, most_cost: float
    ) -> Floats | None:
        """Fix some more variables and solve. If that gives no solution, all is as it was before."""
        columns = self._column_of[variables]
        least, most = self._smaller.matrix.columns[:, columns]
        if (values < least - 1e-9).any() or (values > most + 1e-9).any():
            return None
        self._before = columns, self.highs.getBasis()
        set_bounds(self.highs, columns, values, values)
        # HiGHS may stall for minutes over proving that there is no solution.
        patience = time.monotonic() + _LEAST_PATIENCE + _PATIENCE * self._longest_solve
        try:
            solution = self.solve(min(deadline, patience), most_cost)
        except OutOfTimeError:
            if patience > deadline:
                raise
            solution = None
        if solution is None:
            self.undo()
        return solution

    def undo(self) -> None:
        """Take back the last `solve_with`."""
        assert self._before is not None
        columns, basis = self._before
        set_bounds(self.highs, columns, *self._smaller.matrix.columns[:, columns])
        checked(self.highs.setBasis(basis), "go back to an earlier basis")

    def solve(self, deadline: float, most_cost: float = np.inf) -> Floats | None:
        """Return the values of all variables, or None if there is no solution that costs so little."""
        if not len(self._smaller.columns):
            return self._smaller.fixed_values
        for _ in range(2):
            if (seconds_left := deadline - (began := time.monotonic())) <= 0:
                raise OutOfTimeError
            # For a linear program, HiGHS counts the time of all its solves against the limit.
            set_options(
                self.highs, time_limit=self.highs.getRunTime() + seconds_left, objective_bound=most_cost
            )
            values, status = run_solver(self.highs), self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kTimeLimit:
                raise OutOfTimeError
            self._longest_solve = max(self._longest_solve, time.monotonic() - began)
            if values is not None or status in _NO_SOLUTION:
                break
            checked(self.highs.clearSolver(), "clear its basis")  # It may have been too ill-conditioned.
        return None if values is None else self._with_fixed(values)

    def branch(
        self,
        absolute_gap: float,
        deadline: float,
        start: Floats | None,
        most_nodes: int | None = None,
        is_thorough: bool = True,
    ) -> tuple[Floats | None, float]:
        """Branch and bound. Return the best solution found, and the least cost that one could have."""
        if (seconds_left := deadline - time.monotonic()) <= 0:
            return None, -np.inf
        highs, self._has_branched = self.highs, True
        make_integer(highs, self._column_of[self.integers], with_sub_searches=is_thorough)
        set_options(
            highs, mip_pscost_minreliable=0, objective_bound=np.inf
        )  # Strong branching costs more than it saves.
        set_options(highs, mip_rel_gap=0.0, mip_abs_gap=absolute_gap, time_limit=seconds_left)
        if most_nodes is not None:
            set_options(highs, mip_max_nodes=most_nodes)
        if start is not None and np.allclose(
            self._with_fixed(own := start[self._smaller.columns]), start, atol=1e-6
        ):
            columns, own = np.arange(len(own), dtype=np.int32), own.clip(*self._smaller.matrix.columns)
            checked(highs.setSolution(len(columns), columns, own), "take a starting solution")
        values = run_solver(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None, np.inf
        is_sound = values is not None or highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        bound = highs.getInfo().mip_dual_bound if is_sound else -np.inf
        return None if values is None else self._with_fixed(values), bound

    def duals(self) -> Floats | None:
        """By row, how the cost of the last solve rises with the row's bound."""
        if self._has_branched:
            return None
        kept = np.array(self.highs.getSolution().row_dual if len(self._smaller.rows) else [])
        return self._smaller.all_duals(kept, self.costs)

    def _with_fixed(self, values: Floats) -> Floats:
        whole = self._smaller.fixed_values.copy()
        whole[self._smaller.columns] = values
        return whole
