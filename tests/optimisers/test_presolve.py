"""The presolve against SciPy's solution of the whole program."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from cascade_sim.formulation.highs import Matrix, run_solver
from cascade_sim.formulation.presolve import presolved


def least_cost(matrix, costs):
    rows = [LinearConstraint(matrix.entries.toarray(), *matrix.rows)] if matrix.entries.shape[0] else []
    solved = milp(costs, constraints=rows, bounds=Bounds(*matrix.columns))
    return solved.fun if solved.success else None


def random_program(seed):
    rng = np.random.default_rng(seed)
    entries = rng.normal(size=(8, 12)) * (rng.random((8, 12)) < 0.25)
    entries[:, -1] = 0  # So that some column is always left.
    low = rng.uniform(-1, 0, 12)
    high = low + rng.uniform(0.5, 2, 12) * np.r_[rng.random(11) < 0.6, True]
    middle = entries @ (low + high) / 2 + rng.normal(0, 0.25, 8)
    matrix = Matrix(sparse.csc_array(entries), np.array([low, high]), middle + np.array([[-0.4], [0.4]]))
    return matrix, rng.normal(size=12)


@pytest.mark.parametrize("seed", range(30))
def test_the_smaller_program_has_the_same_optimum(seed):
    matrix, costs = random_program(seed)
    smaller = presolved(matrix)
    found = smaller and least_cost(smaller.matrix, costs[smaller.columns])
    if (expected := least_cost(matrix, costs)) is None:
        assert found is None
    else:
        assert found + costs @ smaller.fixed_values == pytest.approx(expected)


def test_the_duals_of_all_rows_prove_the_optimum():
    """Strong duality: with the rows priced at their duals, the columns' own bounds give the same cost."""
    recovered = 0
    for matrix, costs in map(random_program, range(100)):
        if (expected := least_cost(matrix, costs)) is None or not len((smaller := presolved(matrix)).rows):
            continue
        highs = smaller.matrix.in_highs(costs[smaller.columns])
        run_solver(highs)
        duals = smaller.all_duals(np.array(highs.getSolution().row_dual), costs)
        reduced_costs = costs - duals @ matrix.entries
        bound = (duals * matrix.rows).min(axis=0).sum() + (reduced_costs * matrix.columns).min(axis=0).sum()
        assert bound == pytest.approx(expected)
        recovered += np.count_nonzero(np.delete(duals, smaller.rows))
    assert recovered > 20
