"""Two ways to solve a stage for every state: the exact recursion, and a linear relaxation to compare with."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.formulation import StageParameters, StageSolver
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.simulation import concave_corners
from optim.sdp.discretisation import Discretisation
from optim.sdp.periods import with_prices
from optim.strategy.staging import build_stages

# Takes a stage, a price node and the future value at the stage's end, and gives the value at its start. Both
# are by inflow node, commitment and volume.
SolveStage = Callable[[int, int, Floats], Floats]


def exact_solver(discretisation: Discretisation) -> SolveStage:
    uncertainty, period_data = discretisation.uncertainty, discretisation.period_data
    periods_by_inflow_node = [
        [period_data.periods(stage, period_data.inflows(stage, inflow)) for inflow in nodes]
        for stage, nodes in enumerate(discretisation.inflow_chain.values)
    ]

    def solve(stage: int, price_node: int, future_values: Floats) -> Floats:
        profiles = uncertainty.profiles[uncertainty.stages.periods(stage)]
        prices = uncertainty.price.values[stage][price_node] * profiles
        at_start = [
            discretisation.values_in_stage(stage, with_prices(periods, prices), future_value)[0]
            for periods, future_value in zip(periods_by_inflow_node[stage], future_values, strict=True)
        ]
        return np.array(at_start)

    return solve


def relaxed_solver(discretisation: Discretisation, parameters: StageParameters) -> SolveStage:
    """Solve each stage as the Maudal study's linear program, in which a machine can be partly on."""
    uncertainty, grid = discretisation.uncertainty, discretisation.grid
    problem = build_stages(uncertainty, replace(parameters, on_and_off=True), None, values_water=False)
    price_factors = _head_factors(discretisation)
    # Beside the volume: no water is in transit, and all else is free.
    other_states = np.where(problem.is_state_of_kind("transit"), 0.0, np.nan)[1:]
    states = np.column_stack([grid, np.tile(other_states, (len(grid), 1))])
    state_count = len(problem.state_keys)

    def solve(stage: int, price_node: int, future_values: Floats) -> Floats:
        solver = StageSolver(problem.subproblems[stage], tolerance=0.0)
        values, rows = np.empty_like(future_values), range(len(grid))
        for node, inflow in enumerate(discretisation.inflow_chain.values[stage]):
            solver.set_cuts(
                _concave_envelope(grid, future_values[node, 0], state_count), np.zeros(state_count)
            )
            lower, upper = solver.incoming_bounds(states, np.tile(inflow, (len(grid), 1)))
            for row in reversed(rows) if node % 2 else rows:  # To and fro, for warm starts.
                solver.set_prices(uncertainty.price.values[stage][price_node] * price_factors[row])
                values[node, :, row] = solver.solve(lower[row], upper[row]).objective
        return values

    return solve


def _head_factors(discretisation: Discretisation) -> Floats:
    """The program has the head of the start. Return how another scales the income, by volume and market."""
    grid, flow, power = discretisation.grid, discretisation.dispatch.flow, discretisation.dispatch.power
    best_yield = np.divide(power, flow, np.zeros_like(flow), where=flow != 0).max(axis=1)
    factors = np.ones((len(grid), len(discretisation.uncertainty.markets)))
    factors[:, 0] = best_yield / np.interp(discretisation.start_volume, grid, best_yield)
    return factors


def _concave_envelope(volumes: Floats, values: Floats, state_count: int) -> Floats:
    """Return the envelope as cuts, in which the volume is the first state."""
    corners = concave_corners(volumes, values)
    slopes = np.diff(values[corners]) / np.diff(volumes[corners])
    cuts = np.zeros((len(slopes), 1 + state_count))
    cuts[:, 0] = values[corners[1:]] - slopes * volumes[corners[1:]]
    cuts[:, 1] = slopes
    return cuts
