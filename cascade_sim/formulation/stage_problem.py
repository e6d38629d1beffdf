"""A stage as plain arrays, which can be sent to any worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cascade_sim.formulation.program import Expression, Floats, Indices, LinearProgram, Matrix
from cascade_sim.formulation.reserve_commitment import ReserveCommitment


@dataclass(frozen=True)
class StageProblem:
    """Numbers only. Rows of `gains` and `outputs` end in a constant; a state that a stage lacks is -1.

    The gains are: what no price scales, the energy trades, each reserve product, and the transition costs.
    """

    name: str
    matrix: Matrix
    gains: Floats
    entering: Indices
    leaving: Indices
    drivers: Indices
    outputs: Any
    owed: list[ReserveCommitment]
    money: float  # The solver counts in this many of the currency.

    def weights(self, prices: Floats) -> Floats:
        return np.concatenate([np.ones_like(prices[..., :1]), prices, abs(prices[..., :1])], axis=-1)

    def slopes(self, states: Floats, reduced_costs: Floats, duals: Floats) -> Floats:
        """For each solve, what one more of each state, and then of each driver, was worth."""
        given = np.r_[self.entering, self.drivers]
        slopes = reduced_costs[:, given] * (given >= 0)
        for owed in self.owed:
            owed.sharpen(slopes, states, reduced_costs, duals)
        return slopes

    def in_order(self, states: Floats) -> Floats:
        """The same states, as this stage is to be entered in them."""
        states = states.copy()
        for owed in self.owed:
            owed.put_in_order(states)
        return states


def column_of(program: LinearProgram, expression: Expression | None) -> int:
    if expression is None:
        return -1
    if len(expression.terms) == 1 and expression.terms[0][0] == 1 and expression.constant == 0:
        return int(expression.columns[0])
    column = program.add_variables(-np.inf, count=1)
    program.add_constraints(column - expression, 0, 0)
    return int(column.columns[0])


def rows_of(program: LinearProgram, expression: Expression) -> Any:
    count, width = len(expression.constant), program.width
    weights, columns = zip(*expression.terms, (expression.constant, np.full(count, width)), strict=True)
    places = np.tile(np.arange(count), len(weights)), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(weights), places), (count, width + 1))
