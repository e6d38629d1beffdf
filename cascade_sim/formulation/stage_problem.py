"""A stage's linear program as plain arrays, which can be sent to any worker."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.highs import Matrix
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.reserve_commitment import ReserveCommitment
from cascade_sim.model.series import Floats


@dataclass(frozen=True)
class StageProblem:
    """The subproblem of one stage, less its cuts. With x the columns and a last entry of 1, it is

        maximise    price_factors(prices) @ gains @ x
        subject to  the rows and bounds of `matrix`,
                    x[entering] = the incoming state,  x[drivers] = the inflow drivers

    and its outgoing state is x[leaving]. A state that this stage lacks has the column -1.
    """

    name: str
    matrix: Matrix
    gains: Floats  # Rows: what no price scales, the energy trades, each reserve product, transition costs.
    entering: Indices
    leaving: Indices
    drivers: Indices
    outputs: sparse.csr_array  # What a simulation reports is outputs @ x.
    commitments: list[ReserveCommitment]
    objective_scale: float  # The solver counts in this many of the currency.

    def price_factors(self, prices: Floats) -> Floats:
        """Return the factor on each row of `gains`. The last axis of `prices` has energy, then reserves."""
        energy_price = prices[..., :1]
        return np.concatenate([np.ones_like(energy_price), prices, abs(energy_price)], axis=-1)

    def subgradients(self, states: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
        """Return for each solve the slope of the objective by each incoming state, then by each driver."""
        fixed_columns = np.r_[self.entering, self.drivers]
        slopes = reduced_costs[:, fixed_columns] * (fixed_columns >= 0)
        for commitment in self.commitments:
            commitment.tighten_slopes(slopes, states, reduced_costs, duals)
        return slopes

    def with_slices_in_order(self, states: Floats) -> Floats:
        """Return the same states, with the slices of each reserve commitment filled from the first."""
        states = states.copy()
        for commitment in self.commitments:
            commitment.fill_slices_in_order(states)
        return states


def column_of(program: LinearProgram, expression: Expression | None) -> int:
    """Return a column that equals an expression of one value, adding it if need be. None gives -1."""
    if expression is None:
        return -1
    if len(expression.terms) == 1 and expression.terms[0][0] == 1 and expression.constant == 0:
        return int(expression.variables[0])
    column = program.add_variables(("state", ""), -np.inf, count=1)
    program.add_equalities(("state", ""), column - expression)
    return int(column.variables[0])


def rows_of(program: LinearProgram, expression: Expression) -> sparse.csr_array:
    """Return an expression as a matrix over the program's columns, with its constants in one more."""
    count, width = len(expression.constant), program.variable_count
    constant_term = (expression.constant, np.full(count, width))
    weights, columns = zip(*expression.terms, constant_term, strict=True)
    rows = np.tile(np.arange(count), len(weights))
    return sparse.csr_array((np.concatenate(weights), (rows, np.concatenate(columns))), (count, width + 1))
