"""The work that goes to a thread or a cluster. Each answer depends on its arguments alone."""

import numpy as np

from cascade_sim.model.series import Floats
from optim.formulation.programme import Indices
from optim.formulation.stage import StageProblem
from optim.formulation.stage_solver import StageSolver, at


def tangents(
    problem: StageProblem, cuts: Floats, tolerance: float, prices: Floats, drivers: Floats, state: Floats
) -> tuple[Floats, Floats, Floats, int]:
    """Solve a stage from one state, in each node and with each of its inflows.

    Returns the values, their slopes by state and by driver, and the number of solves.
    """
    solver, shape = StageSolver(problem, tolerance), drivers.shape[:2]
    values, by_state, by_driver = np.empty(shape), np.empty((*shape, len(state))), np.empty(drivers.shape)
    for node in range(shape[0]):
        solver.set_prices(prices[node])
        solver.set_cuts(cuts[node], state)
        for term in range(shape[1])[:: -1 if node % 2 else 1]:  # Neighbours in turn need few pivots.
            values[node, term] = solver.solve(state, drivers[node, term]).value
            by_state[node, term], by_driver[node, term] = solver.slopes()
    return values, by_state, by_driver, solver.solves


def decisions(
    problem: StageProblem,
    cuts: Floats,
    tolerance: float,
    nodes: Indices,
    prices: Floats,
    drivers: Floats,
    states: Floats,
    in_full: bool,
) -> tuple[Floats, Floats, Floats]:
    """Solve a stage for each row.

    Returns the states left, the values with the future, and what is asked `in_full`.
    """
    solver = StageSolver(problem, tolerance)
    left, values, details = np.empty_like(states), np.empty(len(nodes)), []
    for row, node in enumerate(nodes):
        if row == 0 or node != nodes[row - 1] or (prices[row] != prices[row - 1]).any():
            solver.set_prices(prices[row])
            solver.set_cuts(cuts[node], states[row])
        answer = solver.solve(states[row], drivers[row])
        columns = np.append(answer.columns, 1)
        gains = problem.weights(prices[row]) * (problem.gains @ columns)
        left[row] = answer.leaving
        values[row] = gains.sum() + (at(cuts[node], answer.leaving).min() if len(cuts[node]) else 0)
        details.append(np.r_[problem.outputs @ columns, gains[1:]] if in_full else np.zeros(0))
    return left, values, np.array(details)
