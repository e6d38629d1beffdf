"""The strategy phase: a backward pass over the stages, repeated for a cyclic horizon until it converges.

With i and j the price and inflow nodes of stage t, and P their transition probabilities into the next,

    future value[t, i, j] = sum over i', j' of P(i' | i) P(j' | j) V[t+1, i', j']
    V[t, i, j] = the stage's recursion, from that future value

Each is a table by commitment and volume.
"""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import StageParameters
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.simulation import terminal_value
from cascade_sim.toolkit.support import answers, progress
from optim.checkpoint import Arrays, Checkpoint
from optim.sdp.discretisation import Discretisation
from optim.sdp.grid import COARSE_VOLUMES
from optim.sdp.stage_solvers import SolveStage, exact_solver
from optim.strategy.dataset import stack_padded


class IterationLog(NamedTuple):
    water_values: Floats  # currency/Mm3, by stage, price node, inflow node and segment of the coarse grid
    deviation: float  # The sum of their changes since the iteration before. NaN in the first.
    seconds: float


@dataclass
class ValueIteration:
    """`future_values` are at each stage's end, by price node, inflow node, commitment and volume."""

    discretisation: Discretisation
    solve_stage: SolveStage
    executor: Executor
    checkpoint: Checkpoint
    future_values: list[Floats] = field(default_factory=list)
    log: list[IterationLog] = field(default_factory=list)
    objective: float = np.nan

    def run(self, repeat: bool, tolerance: float, iteration_limit: int) -> None:
        terminal_values = self._case_terminal_values()
        for iteration in range(1, iteration_limit + 1):
            first_values = self._iterate(iteration, terminal_values)
            has_converged = not repeat or self.log[-1].deviation < tolerance
            if has_converged or iteration == iteration_limit:
                break
            terminal_values = self._cyclic_terminal_values(first_values)
        if not self.future_values:  # The last iteration came from the checkpoint, which has its stages too.
            self._backward_pass(iteration, terminal_values)
        self.objective = initial_value(self.discretisation, first_values)

    def _backward_pass(self, iteration: int, terminal_values: Floats) -> Floats:
        """Fill `future_values` from the last stage to the first, and return V at the start."""
        price, inflow = self.discretisation.price_chain, self.discretisation.inflow_chain
        future_value, stages = terminal_values, range(len(price.values))
        for stage in progress(stages[::-1], self._progress_label(iteration), unit="stages", delay=1):
            self.future_values.insert(0, future_value)
            values = self._solve_all_nodes(iteration, stage, future_value)
            future_value = _expectation(price.transitions[stage], inflow.transitions[stage], values)
        return values

    def _solve_all_nodes(self, iteration: int, stage: int, future_value: Floats) -> Floats:
        def compute() -> Arrays:
            tasks = [
                (self.solve_stage, stage, node, by_inflow) for node, by_inflow in enumerate(future_value)
            ]
            return {"values": np.array(answers(self.executor, tasks))}

        return self.checkpoint.step(f"stage-{iteration}-{stage + 1}", compute)["values"]

    def _iterate(self, iteration: int, terminal_values: Floats) -> Floats:
        """Make a backward pass, or take it from the checkpoint, and log it. Return V at the start."""

        def compute() -> Arrays:
            began = time.perf_counter()
            first_values = self._backward_pass(iteration, terminal_values)
            water_values = self._coarse_water_values()
            return {
                "first": first_values,
                "water_values": water_values,
                "seconds": time.perf_counter() - began,
            }

        self.future_values = []
        arrays = self.checkpoint.step(f"sweep-{iteration}", compute)
        self.checkpoint.forget(f"stage-{iteration - 1}-*")
        water_values = arrays["water_values"]
        deviation = np.nansum(abs(water_values - self.log[-1].water_values)) if self.log else np.nan
        self.log.append(IterationLog(water_values, deviation, float(arrays["seconds"])))
        return arrays["first"]

    def _case_terminal_values(self) -> Floats:
        discretisation = self.discretisation
        case, reservoir = discretisation.uncertainty.case, discretisation.period_data.reservoir
        by_volume = [terminal_value(case, {reservoir: volume}) for volume in discretisation.grid]
        nodes = len(discretisation.price_chain.values[-1]), len(discretisation.inflow_chain.values[-1])
        return np.tile(by_volume, (*nodes, discretisation.commitment_count, 1))

    def _cyclic_terminal_values(self, first_values: Floats) -> Floats:
        """Each iteration adds a year's profit to every value, so an empty reservoir stays the zero."""
        price, inflow = self.discretisation.price_chain, self.discretisation.inflow_chain
        values = _expectation(price.cyclic_transitions, inflow.cyclic_transitions, first_values)
        when_empty = price.probabilities[-1] @ values[..., 0, 0] @ inflow.probabilities[-1]
        return values - when_empty

    def _coarse_water_values(self) -> Floats:
        """Return the future value's slopes between the coarse volumes, with no machine running."""
        grid = self.discretisation.grid
        coarse = np.linspace(0, grid[-1], COARSE_VOLUMES)
        rows = abs(grid[:, None] - coarse).argmin(axis=0)
        return stack_padded(
            [np.diff(values[:, :, 0, rows]) / np.diff(coarse) for values in self.future_values]
        )

    def _progress_label(self, iteration: int) -> str:
        if iteration == 0:
            return "Grid error"
        last = f", last deviation {self.log[-1].deviation:,.4g}" if len(self.log) > 1 else ""
        return f"Sweep {iteration}{last}"

    def grid_error(self, parameters: StageParameters) -> float:
        """Return the share by which the objective moves when every second volume is left out."""
        grid = self.discretisation.grid
        start_row = abs(grid - self.discretisation.start_volume).argmin()
        kept = np.unique(np.r_[np.arange(0, len(grid), 2), len(grid) - 1, start_row])
        halved = Discretisation(self.discretisation.uncertainty, parameters, grid[kept])
        on_halved = ValueIteration(halved, exact_solver(halved), self.executor, self.checkpoint)
        first_values = on_halved._backward_pass(0, self.future_values[-1][..., kept])
        return abs(initial_value(halved, first_values) - self.objective) / max(abs(self.objective), 1e-9)


def initial_value(discretisation: Discretisation, first_values: Floats) -> float:
    """Return the expected value from the case's initial state, given V at the first stage's start."""
    price, inflow = discretisation.price_chain, discretisation.inflow_chain
    expected = _expectation(price.transitions[0], inflow.transitions[0], first_values)[0, 0]
    commitment = discretisation.initial_commitment(discretisation.uncertainty.case)
    return float(np.interp(discretisation.start_volume, discretisation.grid, expected[commitment]))


def _expectation(price_transitions: Floats, inflow_transitions: Floats, values: Floats) -> Floats:
    """Return the mean of values by node, for each pair of nodes in the stage before."""
    over_prices = np.einsum("ai,ijuv->ajuv", price_transitions, values)
    return np.einsum("bj,ajuv->abuv", inflow_transitions, over_prices)
