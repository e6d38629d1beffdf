"""A stage as the study's linear programme, in which a machine can be partly on.

It is there to compare with.
"""

from dataclasses import replace

import numpy as np

from cascade_sim.engine.production import concave_corners
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.formulation.stage_solver import StageSolver
from cascade_sim.model.series import Floats
from optim.sdp.discretisation import Discretisation
from optim.sdp.value_iteration import Solver
from optim.strategy.staging import build_stages


def relaxed(discretisation: Discretisation, parameters: StageParameters) -> Solver:
    uncertainty, grid, table = discretisation.uncertainty, discretisation.grid, discretisation.dispatch
    stages = build_stages(uncertainty, replace(parameters, on_and_off=True), None, values_water=False)
    # The programme has the head of the start, and another head scales what the power earns.
    rates = np.divide(table.power, table.flow, np.zeros_like(table.flow), where=table.flow != 0).max(axis=1)
    heads = np.ones((len(grid), len(uncertainty.markets)))
    heads[:, 0] = rates / np.interp(discretisation.start_volume, grid, rates)
    state = np.array([0.0 if kind == "transit" else np.nan for kind, _ in stages.state_keys])

    def solve(stage: int, node: int, ends: Floats) -> Floats:
        solver, values = StageSolver(stages.subproblems[stage], 0.0), np.empty_like(ends)
        for k, inflow in enumerate(discretisation.inflow.values[stage]):
            corners = concave_corners(grid, ends[k, 0])
            cuts = np.zeros((len(corners) - 1, 1 + len(state)))
            cuts[:, 1] = np.diff(ends[k, 0, corners]) / np.diff(grid[corners])
            cuts[:, 0] = ends[k, 0, corners[1:]] - cuts[:, 1] * grid[corners[1:]]
            solver.set_cuts(cuts, np.zeros(len(state)))
            for row in range(len(grid))[:: -1 if k % 2 else 1]:
                solver.set_prices(uncertainty.price.values[stage][node] * heads[row])
                values[k, :, row] = solver.solve(np.r_[grid[row], state[1:]], inflow).objective
        return values

    return solve
