"""The work that goes to a thread or a cluster. Each answer depends on its arguments alone."""

from typing import NamedTuple

import numpy as np

from cascade_sim.model.series import Floats
from optim.formulation.programme import Indices
from optim.formulation.stage_problem import StageProblem
from optim.formulation.stage_solver import StageSolver, at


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
    solver, rows = StageSolver(problem, tolerance), []
    for row, (node, prices, drivers, state) in enumerate(zip(*asked, strict=True)):
        if row == 0 or node != asked.nodes[row - 1] or (prices != asked.prices[row - 1]).any():
            solver.set_prices(prices)
            solver.set_cuts(cuts[node], state)
        answer, slopes = solver.solve(state, drivers), solver.slopes(state)
        columns = np.append(answer.columns, 1)
        gains = problem.weights(prices) * (problem.gains @ columns)
        value = gains.sum() + (at(cuts[node], answer.leaving).min() if len(cuts[node]) else 0)
        constant = answer.value - np.nansum(slopes * np.concatenate([state, drivers]))
        details = np.concatenate([problem.outputs @ columns, gains[1:]]) if in_full else np.zeros(0)
        rows.append((answer.leaving, value, np.append(constant, slopes), details))
    return Solved._make(map(np.array, zip(*rows, strict=True)))
