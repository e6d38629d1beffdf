"""The work that goes to a thread or a cluster. Each answer depends on its arguments alone."""

from typing import NamedTuple

import numpy as np

from cascade_sim.formulation.program import Indices
from cascade_sim.formulation.stage_problem import StageProblem
from cascade_sim.formulation.stage_solver import StageSolver
from cascade_sim.model.series import Floats


class Questions(NamedTuple):
    """A row for each solve of a stage."""

    nodes: Indices
    prices: Floats
    drivers: Floats
    states: Floats

    def rows(self, chosen: Indices) -> "Questions":
        return Questions._make(part[chosen] for part in self)


class Solved(NamedTuple):
    """A plane lies above the node's value everywhere. It is a constant, and slopes by state and by driver."""

    left: Floats
    values: Floats
    planes: Floats
    details: Floats


def solved(
    problem: StageProblem, cuts: dict[int, Floats], tolerance: float, asked: Questions, in_full: bool
) -> Solved:
    """With `in_full`, the details are the stage's outputs and then its gains by market."""
    solver, found = StageSolver(problem, tolerance), []
    market = np.column_stack([asked.nodes, asked.prices])
    for row in range(len(market)):
        if row == 0 or (market[row] != market[row - 1]).any():
            solver.set_prices(asked.prices[row])
            solver.set_cuts(cuts[asked.nodes[row]], asked.states[row])
        found.append(solver.solve(asked.states[row], asked.drivers[row]))
    # All else is done for all rows at once, since other threads wait while Python runs.
    bounds, futures, left, columns, reduced_costs, duals = map(np.array, zip(*found, strict=True))
    slopes = problem.slopes(asked.states, reduced_costs, duals)
    constants = bounds - np.nansum(slopes * np.column_stack([asked.states, asked.drivers]), axis=1)
    columns = np.column_stack([columns, np.ones(len(columns))])
    gains = problem.weights(asked.prices) * (columns @ problem.gains.T)
    details = np.column_stack([(problem.outputs @ columns.T).T, gains[:, 1:]]) if in_full else left[:, :0]
    return Solved(left, gains.sum(axis=1) + futures, np.column_stack([constants, slopes]), details)
