"""The builder of every linear and mixed-integer program, with named variables and constraints."""

from copy import copy
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.highs import Highs, Matrix, checked
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats

# What a block of variables or constraints is, and the object that it belongs to: ("volume", "Upper").
Name = tuple[str, str]

# A variable's place in the starting basis.
AT_LOWER, BASIC, AT_UPPER = range(3)
_STATUSES = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper],
    object,
)
_NEGLIGIBLE_COEFFICIENT = 1e-9
_LARGE_VALUE = 1e4
_ALL = slice(None)


class StateVariable(NamedTuple):
    """What one stage hands to the next. `start` is its value where there is no stage before, or NaN."""

    entering: Expression | None
    leaving: Expression | None
    start: float


class LinearProgram:
    """maximise  energy sales + earnings - quadratic costs - penalties

    The penalties only guide the solution, and are no part of a plan's value. Those on faults are `ranked`
    too, for `solve_by_rank`. As a stage among others, the program has `states` for whatever it takes
    from the time before.
    """

    def __init__(self, periods: int, *, is_stage: bool = False) -> None:
        self.periods, self.variable_count, self.constraint_count = periods, 0, 0
        self.states: dict[Name, StateVariable] | None = {} if is_stage else None
        self.net_output: list[Expression] = []  # The parts of the MW generated less the MW pumped.
        self.energy_sales: list[Expression] = []  # What is in proportion to the energy price.
        self.earnings: list[Expression] = []  # By period, or one value for the end.
        self.penalties: list[Expression] = []
        self.ranked: dict[Rank, list[Expression]] = {}
        self.quadratic_costs: list[tuple[Expression, Floats]] = []  # Each is weight x variable squared.
        self.last_resorts: list[Expression] = []  # Variables that stay 0 if there is a solution without them.
        self.relaxed: list[Expression] = []  # Variables that stand for on or off, but need not be integer.
        self.variable_blocks: list[tuple[Name, Indices]] = []
        self.constraint_blocks: list[tuple[Name, Indices]] = []
        self._variables: list[
            Floats
        ] = []  # Rows: lower bound, upper bound, integer, place in the basis, period.
        self._constraint_bounds: list[Floats] = []
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._constants: list[tuple[Indices, Floats]] = []

    def add_variables(
        self,
        name: Name,
        low: ArrayLike = 0,
        high: ArrayLike = np.inf,
        *,
        integer: ArrayLike = False,
        count: int | None = None,
        periods: Indices | None = None,
        basis: ArrayLike = AT_LOWER,
    ) -> Expression:
        """Add one for each period, or for these `periods`, or `count` of them.

        Each equality needs one variable that is BASIC in `basis`.
        """
        if periods is None:
            periods = (
                np.arange(self.periods)
                if count in (None, self.periods)
                else np.full(count or 0, self.periods - 1)
            )
        count = len(periods)
        block = np.empty((5, count))
        block[0], block[1], block[2], block[3], block[4] = low, high, integer, basis, periods
        variables = np.arange(self.variable_count, self.variable_count + count)
        self._variables.append(block)
        self.variable_blocks.append((name, variables))
        self.variable_count += count
        return Expression(((np.ones(count), variables),), np.zeros(count))

    def add_constraints(
        self, name: Name, expression: Expression, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Indices:
        """Require low <= expression <= high, and return the rows."""
        block = np.empty((2, expression.size))
        block[0], block[1] = low, high
        rows = np.arange(self.constraint_count, self.constraint_count + expression.size)
        self._constraint_bounds.append(block)
        self.constraint_blocks.append((name, rows))
        self.constraint_count += expression.size
        self.add_terms(rows, expression)
        return rows

    def add_equalities(self, name: Name, expression: Expression) -> Indices:
        """Require expression = 0, and return the rows."""
        return self.add_constraints(name, expression, 0, 0)

    def add_terms(self, rows: Indices, expression: Expression) -> None:
        """Add an expression to constraints that exist. A row may be named several times."""
        self._entries += [(rows, variables, coefficients) for coefficients, variables in expression.terms]
        self._constants.append((rows, expression.constant))

    def add_fault_penalty(self, rank: Rank, penalty: Expression) -> None:
        self.penalties.append(penalty)
        self.ranked.setdefault(rank, []).append(penalty)

    def copy(self) -> "LinearProgram":
        """A program with the same variables, whose bounds, rows and terms can be changed apart."""
        other = copy(self)
        vars(other).update({key: list(value) for key, value in vars(self).items() if isinstance(value, list)})
        other.ranked = {rank: list(parts) for rank, parts in self.ranked.items()}
        other._variables = [self._variable_table().copy()]
        return other

    def without_integers(self) -> "LinearProgram":
        other = self.copy()
        other._variable_table()[2] = 0
        return other

    def minimising(self, penalties: list[Expression]) -> "LinearProgram":
        """A copy with nothing but these in its objective."""
        other = self.copy()
        other.energy_sales, other.earnings, other.quadratic_costs, other.penalties = [], [], [], penalties
        other.ranked = {}
        return other

    def previous(self, state: Name, series: Expression, first: float) -> Expression:
        """A series a period earlier. It begins with `first`, or in a stage with the entering `state`."""
        if self.states is None:
            return series.previous(first)
        if state not in self.states:
            self.states[state] = StateVariable(
                self.add_variables(state, -np.inf, count=1), series[-1:], first
            )
        entering, positions = self.states[state].entering, np.arange(self.periods)
        assert entering is not None
        return series.previous(0) + entering[0 * positions] * (positions == 0)

    def fix(self, variables: Expression, values: Floats) -> None:
        """Fix variables at these values, or as near to them as their bounds allow."""
        self.narrow(variables.variables, values, values)

    def narrow(self, variables: Indices, low: Floats, high: Floats) -> None:
        """Give variables new bounds, within those that they have."""
        table = self._variable_table()
        table[:2, variables] = np.clip([low, high], *table[:2, variables])

    def _variable_table(self) -> Floats:
        if len(self._variables) > 1:
            self._variables = [np.concatenate(self._variables, axis=1)]
        return self._variables[0]

    @property
    def bounds(self) -> Floats:
        """Each variable's least and greatest value."""
        return self._variable_table()[:2].copy()

    @property
    def integers(self) -> Indices:
        """The integer variables that are not fixed."""
        low, high, is_integer = self._variable_table()[:3]
        return np.flatnonzero(is_integer * (low < high))

    @property
    def switches(self) -> Indices:
        """Those, and the on and off that need not be integer."""
        return np.concatenate([self.integers, *(each.variables for each in self.relaxed)])

    def period_of(self, variables: Indices) -> Indices:
        """A variable that belongs to no period counts to the last."""
        return self._variable_table()[4, variables].astype(int)

    @property
    def fault_penalties(self) -> list[Expression]:
        return [part for parts in self.ranked.values() for part in parts]

    def fault_cost(self, solution: Floats) -> float:
        return float(sum(part.value(solution).sum() for part in self.fault_penalties))

    def upper_bound(self, expression: Expression) -> Floats:
        """A bound on an expression of variables that are not negative, with each taken as 10,000 at most."""
        high = np.minimum(self.bounds[1], _LARGE_VALUE)
        parts = (coefficients.clip(0) * high[variables] for coefficients, variables in expression.terms)
        return sum(parts, expression.constant)

    def coefficients(self, parts: list[Expression]) -> tuple[Floats, float]:
        """Return the coefficient of each variable in the sum of all these, and the sum's constant."""
        summed = np.zeros(self.variable_count)
        for coefficients, variables in (term for part in parts for term in part.terms):
            np.add.at(summed, variables, coefficients)
        return summed, float(sum(part.constant.sum() for part in parts))

    def matrix(self) -> Matrix:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        entries = sparse.csc_array((values, (rows, columns)), (self.constraint_count, self.variable_count))
        entries.sum_duplicates()  # SciPy 1.13.0 leaves them, and HiGHS refuses them.
        entries.data[abs(entries.data) < _NEGLIGIBLE_COEFFICIENT] = 0
        entries.eliminate_zeros()
        rows, constants = (np.concatenate(part) for part in zip(*self._constants, strict=True))
        row_bounds = np.concatenate(self._constraint_bounds, axis=1)
        return Matrix(entries, self.bounds, row_bounds - np.bincount(rows, constants, self.constraint_count))

    def costs(self) -> tuple[Floats, float]:
        """Return each variable's coefficient in the penalties less the earnings, and their constant."""
        gains, constant_gain = self.coefficients(self.energy_sales + self.earnings)
        costs, constant_cost = self.coefficients(self.penalties)
        return costs - gains, constant_cost - constant_gain

    def relaxation(self) -> Highs:
        """Return HiGHS with all of this linear program in it, and no variable yet held to integers."""
        return self.matrix().in_highs(*self.costs())

    def pass_quadratic_costs(self, highs: Highs, variables: Indices) -> None:
        diagonal, _ = self.coefficients([each * (2 * weight) for each, weight in self.quadratic_costs])
        hessian = sparse.diags_array(diagonal[variables], format="csc")
        hessian.eliminate_zeros()
        status = highs.passHessian(
            len(variables), hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data
        )
        checked(status, "take the quadratic costs")

    def starting_basis(
        self, rows: Indices | slice = _ALL, variables: Indices | slice = _ALL
    ) -> highspy.HighsBasis:
        """The variables as they were marked, and the slack of every inequality."""
        low, high = np.concatenate(self._constraint_bounds, axis=1)[:, rows]
        of_variables = self._variable_table()[3, variables].astype(int)
        of_rows = np.where(low < high, BASIC, AT_LOWER)
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[of_variables].tolist(), _STATUSES[of_rows].tolist()
        # HiGHS repairs a basis that is alien, which takes time.
        basis.alien = bool((of_variables == BASIC).sum() + (of_rows == BASIC).sum() != len(of_rows))
        return basis

    def objective(self, solution: Floats) -> float:
        earnings, terminal_value = self.objective_parts(solution)
        return float(earnings.sum() + terminal_value)

    def objective_parts(self, solution: Floats) -> tuple[Floats, float]:
        """Return what each period earns, and the terminal value. Penalties are in neither."""
        values = [part.value(solution) for part in self.energy_sales + self.earnings]
        values += [-weight * each.value(solution) ** 2 for each, weight in self.quadratic_costs]
        by_period = sum((value for value in values if value.ndim), np.zeros(self.periods))
        return by_period, float(sum(value for value in values if not value.ndim))
