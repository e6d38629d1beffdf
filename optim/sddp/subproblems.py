"""The work that goes to a thread or a cluster. Each solution depends on its arguments alone."""

from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import Indices, StageProblem, StageSolver
from cascade_sim.toolkit.model import Floats


class SubproblemInputs(NamedTuple):
    """A row for each solve of a stage."""

    nodes: Indices
    prices: Floats
    drivers: Floats  # of the inflow
    incoming_states: Floats

    def rows(self, chosen: Indices) -> "SubproblemInputs":
        return SubproblemInputs._make(part[chosen] for part in self)


class SubproblemSolutions(NamedTuple):
    """A row for each solve of a stage."""

    outgoing_states: Floats
    values: Floats  # The stage's objective, and the future value of the outgoing state.
    node_cuts: Floats  # A constant, the slopes by state, and the slopes by driver.
    outputs: Floats  # If asked for: the stage's outputs, and then its gains by market.


def solve_subproblems(
    problem: StageProblem,
    cuts_by_node: dict[int, Floats],
    tolerance: float,
    inputs: SubproblemInputs,
    with_outputs: bool,
) -> SubproblemSolutions:
    """Solve each row, warm from the one before.

    A node's value Q is concave in the incoming state x and the drivers w, so a solve at (x0, w0) with the
    subgradient (a, b) gives the node cut

        Q(x, w) <= Q(x0, w0) + a @ (x - x0) + b @ (w - w0)
    """
    solver, solutions = StageSolver(problem, tolerance), []
    states = inputs.incoming_states
    node_and_prices = np.column_stack([inputs.nodes, inputs.prices])
    is_new = np.r_[True, (node_and_prices[1:] != node_and_prices[:-1]).any(axis=1)].tolist()
    for row, bounds in enumerate(zip(*solver.incoming_bounds(states, inputs.drivers), strict=True)):
        if is_new[row]:
            solver.set_prices(inputs.prices[row])
            solver.set_cuts(cuts_by_node[inputs.nodes[row]], states[row])
        solutions.append(solver.solve(*bounds))

    # All else is done for all rows at once, since other threads wait while Python runs.
    objectives, values, outgoing_states = map(np.array, zip(*(each[:3] for each in solutions), strict=True))
    slopes = problem.subgradients(states, *solver.reduced_costs_and_duals(solutions))
    constants = objectives - np.nansum(slopes * np.column_stack([states, inputs.drivers]), axis=1)
    outputs = np.zeros((len(states), 0))
    if with_outputs:
        columns = np.column_stack([solver.columns(solutions), np.ones(len(states))])
        gains = problem.price_factors(inputs.prices) * (columns @ problem.gains.T)
        outputs = np.column_stack([(problem.outputs @ columns.T).T, gains[:, 1:]])
    return SubproblemSolutions(outgoing_states, values, np.column_stack([constants, slopes]), outputs)
