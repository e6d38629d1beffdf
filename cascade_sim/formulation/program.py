"""A programme for HiGHS, written in expressions that have a value for each period."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Expression:
    """constant + the sum of weights x columns"""

    terms: tuple[tuple[Floats, Indices], ...]
    constant: Floats

    __array_ufunc__ = None

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.terms + other.terms, self.constant + other.constant)
        return Expression(self.terms, self.constant + np.asarray(other))

    def __mul__(self, factor: ArrayLike) -> "Expression":
        factor = np.asarray(factor, float)
        return Expression(
            tuple((weights * factor, columns) for weights, columns in self.terms), self.constant * factor
        )

    def __sub__(self, other: "Expression | ArrayLike") -> "Expression":
        return self + (other * -1 if isinstance(other, Expression) else -np.asarray(other, float))

    def __getitem__(self, periods: Any) -> "Expression":
        return Expression(
            tuple((weights[periods], columns[periods]) for weights, columns in self.terms),
            self.constant[periods],
        )

    __radd__ = __add__

    @property
    def columns(self) -> Indices:
        return self.terms[0][1]

    def before(self, first: float) -> "Expression":
        """The same in the period before, and `first` before the first."""
        positions = np.arange(len(self.constant))
        return self[(positions - 1).clip(0)] * (positions > 0) + np.where(positions == 0, first, 0)

    def value(self, solution: Floats) -> Floats:
        return sum((weights * solution[columns] for weights, columns in self.terms), self.constant)


def known(values: ArrayLike) -> Expression:
    return Expression((), np.asarray(values, float))


class State(NamedTuple):
    """What one stage hands to the next. `start` is its value where there is no stage before, or NaN."""

    entering: Expression | None
    leaving: Expression | None
    start: float


class Matrix(NamedTuple):
    """The constraints: the matrix, and the least and greatest value of each column and of each row."""

    entries: Any
    columns: Floats
    rows: Floats

    def in_highs(self, costs: Floats, offset: float = 0.0) -> Any:
        """Return HiGHS, set to minimise these costs."""
        highs, entries, (height, width) = highspy.Highs(), self.entries, self.entries.shape
        highs.setOptionValue("output_flag", False)
        highs.passModel(
            *(width, height, entries.nnz, 1, 1, offset, costs, *self.columns, *self.rows),
            *(entries.indptr, entries.indices, entries.data, np.zeros(width, np.int32)),
        )
        return highs


class LinearProgram:
    """Maximises trades and earnings less the steering: terms that are no part of the plan's worth.

    As a stage among others it has `states`, for whatever it takes from the time before.
    """

    def __init__(self, periods: int, *, is_stage: bool = False) -> None:
        self.periods, self.width, self.height = periods, 0, 0
        self.states: dict[tuple[str, str], State] | None = {} if is_stage else None
        self.trades: list[Expression] = []  # What is in proportion to the energy price.
        self.earnings: list[Expression] = []  # By period, or one value for the end.
        self.penalties: list[Expression] = []
        self.last_resorts: list[Expression] = []  # Columns that stay 0 if there is any solution without them.
        self.relaxed: list[Expression] = []  # Columns that stand for on or off, but need not be whole.
        self.squares: list[tuple[Expression, Floats]] = []  # Costs of weight x column squared.
        self._columns: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._offsets: list[tuple[Indices, Floats]] = []

    def add_variables(
        self,
        low: ArrayLike = 0,
        high: ArrayLike = np.inf,
        *,
        whole: ArrayLike = False,
        count: int | None = None,
    ) -> Expression:
        count = self.periods if count is None else count
        self._columns.append(np.array([np.broadcast_to(part, count) for part in (low, high, whole)], float))
        self.width += count
        return Expression(((np.ones(count), np.arange(self.width - count, self.width)),), np.zeros(count))

    def before(self, key: tuple[str, str], course: Expression, first: float) -> Expression:
        """The course in the period before, and before the first period `first`, or the state `key`."""
        if self.states is None:
            return course.before(first)
        if key not in self.states:
            self.states[key] = State(self.add_variables(-np.inf, count=1), course[-1:], first)
        entering, positions = self.states[key].entering, np.arange(self.periods)
        assert entering is not None
        return course.before(0) + entering[0 * positions] * (positions == 0)

    def fix(self, columns: Expression, values: Floats) -> None:
        bounds = self.bounds
        bounds[:2, columns.columns] = values.clip(*bounds[:2, columns.columns])
        self._columns = [bounds]

    def add_constraints(
        self, expression: Expression, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Indices:
        """Hold an expression within bounds, and return its rows."""
        count = len(expression.constant)
        self._row_bounds.append(np.array([np.broadcast_to(bound, count) for bound in (low, high)], float))
        self.height += count
        rows = np.arange(self.height - count, self.height)
        self.add_terms(rows, expression)
        return rows

    def add_terms(self, rows: Indices, expression: Expression) -> None:
        self._entries += [(rows, columns, weights) for weights, columns in expression.terms]
        self._offsets.append((rows, expression.constant))

    def linear_part(self, parts: list[Expression]) -> tuple[Floats, float]:
        costs = np.zeros(self.width)
        for weights, columns in (term for part in parts for term in part.terms):
            np.add.at(costs, columns, weights)
        return costs, float(sum(part.constant.sum() for part in parts))

    @property
    def bounds(self) -> Floats:
        """Each column's least and greatest value, and whether it is a whole number."""
        return np.concatenate(self._columns, axis=1)

    def most(self, expression: Expression) -> Floats:
        """A bound on an expression of columns that are not negative, with each taken as 10,000 at most."""
        high = np.minimum(self.bounds[1], 1e4)
        return sum(
            (weights.clip(0) * high[columns] for weights, columns in expression.terms), expression.constant
        )

    def matrix(self) -> Matrix:
        rows, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((weights, (rows, columns)), (self.height, self.width))
        matrix.data[abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        places, constants = (np.concatenate(part) for part in zip(*self._offsets, strict=True))
        row_bounds = np.concatenate(self._row_bounds, axis=1) - np.bincount(places, constants, self.height)
        return Matrix(matrix, self.bounds[:2], row_bounds)

    def relaxation(self) -> Any:
        """Return HiGHS with this programme in it, and no column yet held to whole numbers."""
        (gains, gained), (costs, spent) = map(self.linear_part, (self.trades + self.earnings, self.penalties))
        highs = self.matrix().in_highs(costs - gains, spent - gained)
        if self.squares:
            diagonal, _ = self.linear_part([column * (2 * weight) for column, weight in self.squares])
            hessian = sparse.diags_array(diagonal, format="csc")
            hessian.eliminate_zeros()
            highs.passHessian(self.width, hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
        return highs

    def worth(self, solution: Floats) -> tuple[Floats, float]:
        """Return what each period earns, and the worth of the end."""
        values = [part.value(solution) for part in self.trades + self.earnings]
        values += [-weight * column.value(solution) ** 2 for column, weight in self.squares]
        by_period = sum((value for value in values if value.ndim), np.zeros(self.periods))
        return by_period, float(sum(value for value in values if not value.ndim))
