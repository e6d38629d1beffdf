"""One program in HiGHS, to be solved again and again with other variables fixed."""

import time

import highspy
import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import DEVEX, checked, make_integer, run_solver, set_bounds, set_options
from cascade_sim.formulation.presolve import Presolved, presolved
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.series import Floats, Mask


class OutOfTimeError(Exception):
    """The time limit came before the solver had a solution."""


class Relaxation:
    """It minimises the program's cost: its penalties less its earnings. Variables keep their own numbers.

    No variable is held to integers until `branch` is called.
    """

    def __init__(self, program: LinearProgram, smaller: Presolved, is_restricted: Mask) -> None:
        self.program, self._smaller = program, smaller
        self.is_restricted = is_restricted  # The variables whose bounds are not the program's own.
        self.costs, self._offset = program.costs()
        self._column_of = np.full(program.variable_count, -1)
        self._column_of[smaller.columns] = np.arange(len(smaller.columns))
        self.integers = np.intersect1d(program.integers, smaller.columns)
        self.highs = smaller.matrix.in_highs(
            self.costs[smaller.columns], self._offset + self.costs @ smaller.fixed_values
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
        return None if smaller is None else cls(program, smaller, (bounds != program.bounds).any(axis=0))

    def cost(self, values: Floats) -> float:
        quadratic = sum(
            (weight * each.value(values) ** 2).sum() for each, weight in self.program.quadratic_costs
        )
        return float(self.costs @ values + self._offset + quadratic)

    def bounds_of(self, variables: Indices) -> Floats:
        return self._smaller.matrix.columns[:, self._column_of[variables]]

    def fix(self, variables: Indices, values: Floats) -> None:
        set_bounds(self.highs, self._column_of[variables], values, values)

    def release(self, variables: Indices) -> None:
        set_bounds(self.highs, self._column_of[variables], *self.bounds_of(variables))

    def solve(self, deadline: float) -> Floats | None:
        """Return the values of all variables, or None if there is no solution."""
        if not len(self._smaller.columns):
            return self._smaller.fixed_values
        for _ in range(2):
            if (seconds_left := deadline - time.monotonic()) <= 0:
                raise OutOfTimeError
            # For a linear program, HiGHS counts the time of all its solves against the limit.
            set_options(self.highs, time_limit=self.highs.getRunTime() + seconds_left)
            values, status = run_solver(self.highs), self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kTimeLimit:
                raise OutOfTimeError
            if values is not None or status == highspy.HighsModelStatus.kInfeasible:
                break
            checked(self.highs.clearSolver(), "clear its basis")  # It may have been too ill-conditioned.
        return None if values is None else self._with_fixed(values)

    def branch(
        self, absolute_gap: float, deadline: float, start: Floats | None, most_nodes: int | None = None
    ) -> tuple[Floats | None, float]:
        """Branch and bound. Return the best solution found, if any, and the least cost that one could have."""
        if (seconds_left := deadline - time.monotonic()) <= 0:
            return None, -np.inf
        highs = self.highs
        make_integer(highs, self._column_of[self.integers])
        set_options(highs, mip_rel_gap=0.0, mip_abs_gap=absolute_gap, time_limit=seconds_left)
        if most_nodes is not None:
            set_options(highs, mip_max_nodes=most_nodes)
        if start is not None:
            columns = np.arange(len(self._smaller.columns), dtype=np.int32)
            values = start[self._smaller.columns].clip(*self._smaller.matrix.columns)
            checked(highs.setSolution(len(columns), columns, values), "take a starting solution")
        values = run_solver(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None, np.inf
        is_sound = values is not None or highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        bound = highs.getInfo().mip_dual_bound if is_sound else -np.inf
        return None if values is None else self._with_fixed(values), bound

    def duals(self) -> Floats:
        """By row, how the cost of the last solve rises with the row's bound. A row that is gone has 0."""
        duals = np.zeros(self.program.constraint_count)
        duals[self._smaller.rows] = self.highs.getSolution().row_dual
        return duals

    def _with_fixed(self, values: Floats) -> Floats:
        whole = self._smaller.fixed_values.copy()
        whole[self._smaller.columns] = values
        return whole
