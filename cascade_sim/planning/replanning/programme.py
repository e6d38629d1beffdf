"""A linear programme built from expressions that have a value for each interval."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from cascade_sim.model.series import Floats

_WIDTH = 2**30  # Columns are still being added while rows are written.


@dataclass(frozen=True)
class Linear:
    """matrix @ columns + constant"""

    matrix: Any
    constant: Floats

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if isinstance(other, Linear):
            return Linear(
                sparse.coo_array(_joined([self.matrix, other.matrix], stacked=False)),
                self.constant + other.constant,
            )
        return Linear(self.matrix, self.constant + other)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: Floats | float) -> "Linear":
        factors = np.broadcast_to(factor, self.constant.shape)
        matrix = sparse.coo_array(
            (self.matrix.data * factors[self.matrix.row], self.matrix.coords), self.matrix.shape
        )
        return Linear(matrix, self.constant * factors)

    def mapped(self, weights: Any) -> "Linear":
        """Return weights @ self, for a sparse matrix of weights."""
        used, column = np.unique(self.matrix.col, return_inverse=True)
        narrow = sparse.csr_array(
            (self.matrix.data, (self.matrix.row, column)), (len(self.constant), len(used))
        )
        product = sparse.coo_array(weights @ narrow)
        wide = sparse.coo_array((product.data, (product.row, used[product.col])), (weights.shape[0], _WIDTH))
        return Linear(wide, weights @ self.constant)


def constant(values: Floats) -> Linear:
    return Linear(sparse.coo_array((len(values), _WIDTH)), values)


def _joined(matrices: list[Any], *, stacked: bool, width: int = _WIDTH) -> Any:
    heights = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    rows = np.concatenate(
        [matrix.row + stacked * first for matrix, first in zip(matrices, heights, strict=False)]
    )
    data, columns = (
        np.concatenate([getattr(matrix, part) for matrix in matrices]) for part in ("data", "col")
    )
    return sparse.coo_array((data, (rows, columns)), (heights[-1 if stacked else 1], width))


class Programme:
    """Minimises. The columns marked `basic` and the slack of every limit make the first basis."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[tuple[Any, Floats, Floats, bool]] = []
        self._count = 0
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # Devex needs no weights worked out for the first basis, which would take longer than the solve.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def columns(
        self, cost: Floats, low: Floats | float, high: Floats | float, *, basic: bool = False
    ) -> Linear:
        count = len(cost)
        self._columns.append(np.array(np.broadcast_arrays(cost, low, high, basic), float))
        positions = np.arange(count)
        self._count += count
        matrix = sparse.coo_array(
            (np.ones(count), (positions, positions + self._count - count)), (count, _WIDTH)
        )
        return Linear(matrix, np.zeros(count))

    def balance(self, expression: Linear) -> None:
        """Hold an expression at zero. It needs a basic column for each of its rows."""
        self._rows.append((expression.matrix, -expression.constant, -expression.constant, False))

    def limit(self, expression: Linear, most: Floats, penalty: Floats) -> None:
        """Hold an expression below a limit, or pay for the excess. NaN is no limit."""
        high = np.nan_to_num(most - expression.constant, nan=np.inf, posinf=np.inf)
        soft = expression - self.columns(penalty, 0, np.inf)
        self._rows.append((soft.matrix, np.full(len(high), -np.inf), high, True))

    def start(self) -> None:
        cost, low, high, basic = np.concatenate(self._columns, axis=1)
        matrix = _joined([row[0] for row in self._rows], stacked=True, width=self._count).tocsc()
        row_low, row_high = (np.concatenate([row[part] for row in self._rows]) for part in (1, 2))
        self._highs.passModel(
            *(self._count, len(row_low), matrix.nnz, 1, 1, 0.0, cost, low, high, row_low, row_high),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(self._count, np.int32)),
        )
        status = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)
        basis = highspy.HighsBasis()
        basis.col_status = status[basic.astype(int)].tolist()
        basis.row_status = status[
            np.concatenate([np.full(len(row[1]), int(row[3])) for row in self._rows])
        ].tolist()
        basis.alien = False
        self._highs.setBasis(basis)

    def bound(self, columns: Linear, low: Floats, high: Floats) -> None:
        self._highs.changeColsBounds(len(low), columns.matrix.col.astype(np.int32), low, high)

    def solve(self) -> tuple[float, Floats] | None:
        """Return the cost and the columns' values, or None if the solver fails."""
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return self._highs.getObjectiveValue(), np.array(self._highs.getSolution().col_value)
            self._highs.clearSolver()
        return None
