"""Taking out of a linear program what its fixed variables settle.

HiGHS skips its own presolve when it is given a starting basis, and a good basis saves far more time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import Matrix
from cascade_sim.model.series import Floats

_TOLERANCE = 1e-6  # As HiGHS judges the feasibility of a mixed-integer solution.


class _RowsAsBounds(NamedTuple):
    """Rows that each had one column left, its factor there, and the least and most that they let it be."""

    rows: Indices
    columns: Indices
    factors: Floats
    least: Floats
    most: Floats


class Presolved(NamedTuple):
    """A smaller program, the numbers that its rows and columns had, and the values of the columns gone."""

    matrix: Matrix
    rows: Indices
    columns: Indices
    fixed_values: Floats  # For all columns, with 0 for those that are kept.
    rounds: list[_RowsAsBounds]
    all_entries: sparse.csr_array

    @property
    def bounds(self) -> Floats:
        """Of all columns, as they have been narrowed."""
        bounds = np.tile(self.fixed_values, (2, 1))
        bounds[:, self.columns] = self.matrix.columns
        return bounds

    def all_duals(self, kept_duals: Floats, costs: Floats) -> Floats:
        """Postsolve: a row that became the bound at which its column rests takes over its reduced cost."""
        duals, (low, high) = np.zeros(self.all_entries.shape[0]), self.bounds
        duals[self.rows] = kept_duals
        for rows, columns, factors, least, most in reversed(self.rounds):
            reduced_costs = (costs - duals @ self.all_entries)[columns]
            is_binding = np.where(reduced_costs > 0, least >= low[columns], most <= high[columns])
            binding = np.flatnonzero(is_binding & (abs(reduced_costs) > _TOLERANCE))
            first = binding[np.unique(columns[binding], return_index=True)[1]]
            duals[rows[first]] = reduced_costs[first] / factors[first]
        return duals


def presolved(matrix: Matrix) -> Presolved | None:
    """Remove fixed columns, and turn each row with one column left into bounds. None: it has no solution."""
    entries = sparse.csr_array(matrix.entries)
    pattern = sparse.csr_array((np.ones(entries.nnz), entries.indices, entries.indptr), entries.shape)
    (low, high), is_kept = matrix.columns.copy(), np.ones(entries.shape[0], bool)
    rounds = []
    while True:
        is_free = low < high
        fixed_values = np.where(is_free, 0, low)
        row_low, row_high = matrix.rows - entries @ fixed_values
        free_counts = pattern @ is_free
        misses = np.r_[low - high, np.maximum(row_low, -row_high)[is_kept & (free_counts == 0)]]
        if misses.max() > _TOLERANCE:
            return None
        singletons = np.flatnonzero(is_kept & (free_counts == 1))
        is_kept &= free_counts > 1
        if not len(singletons):
            break
        found = entries[singletons].tocoo()
        rows, columns, factors = (part[is_free[found.col]] for part in (found.row, found.col, found.data))
        least, most = np.sort(np.array([row_low, row_high])[:, singletons[rows]] / factors, axis=0)
        np.maximum.at(low, columns, least)
        np.minimum.at(high, columns, most)
        rounds.append(_RowsAsBounds(singletons[rows], columns, factors, least, most))
    rows, columns = np.flatnonzero(is_kept), np.flatnonzero(is_free)
    smaller = Matrix(
        sparse.csc_array(entries[rows][:, columns]),
        np.array([low, high])[:, columns],
        np.array([row_low, row_high])[:, rows],
    )
    return Presolved(smaller, rows, columns, fixed_values, rounds, entries)
