"""The presolve against SciPy's solution of the whole program."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from cascade_sim.formulation.highs import Matrix
from cascade_sim.formulation.presolve import presolved


def least_cost(matrix, costs):
    rows = [LinearConstraint(matrix.entries.toarray(), *matrix.rows)] if matrix.entries.shape[0] else []
    solved = milp(costs, constraints=rows, bounds=Bounds(*matrix.columns))
    return solved.fun if solved.success else None


@pytest.mark.parametrize("seed", range(30))
def test_the_smaller_program_has_the_same_optimum(seed):
    rng = np.random.default_rng(seed)
    entries = rng.normal(size=(8, 12)) * (rng.random((8, 12)) < 0.25)
    entries[:, -1] = 0  # So that some column is always left.
    low = rng.uniform(-1, 0, 12)
    high = low + rng.uniform(0.5, 2, 12) * np.r_[rng.random(11) < 0.6, True]
    middle = entries @ (low + high) / 2 + rng.normal(0, 0.25, 8)
    matrix = Matrix(sparse.csc_array(entries), np.array([low, high]), middle + np.array([[-0.4], [0.4]]))
    costs, smaller = rng.normal(size=12), presolved(matrix)
    found = smaller and least_cost(smaller.matrix, costs[smaller.columns])
    if (expected := least_cost(matrix, costs)) is None:
        assert found is None
    else:
        assert found + costs @ smaller.fixed_values == pytest.approx(expected)
