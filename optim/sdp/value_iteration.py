"""The strategy phase: backwards over the stages, once or until a repeating year's water values settle."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cascade_sim.checking.water_values import terminal_value
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.model.series import Floats
from cascade_sim.planning.workers import answers
from cascade_sim.progress import progress
from optim.checkpoint import Arrays, Checkpoint
from optim.sdp.discretisation import MARKS, Discretisation
from optim.sdp.periods import priced
from optim.strategy.dataset import stack_padded

# From a stage, a price node and the value at the end, by inflow node, running set and volume, to that at the
# start.
Solver = Callable[[int, int, Floats], Floats]


def exact(discretisation: Discretisation) -> Solver:
    uncertainty, period_data = discretisation.uncertainty, discretisation.period_data

    def solve(stage: int, node: int, ends: Floats) -> Floats:
        prices = (
            uncertainty.price.values[stage][node] * uncertainty.profiles[uncertainty.stages.periods(stage)]
        )
        return np.array(
            [
                discretisation.values_in(stage, priced(periods, prices), end)[0]
                for periods, end in zip(by_stage[stage], ends, strict=True)
            ]
        )

    by_stage = [
        [period_data.periods(stage, period_data.inflow_in(stage, inflow)) for inflow in nodes]
        for stage, nodes in enumerate(discretisation.inflow.values)
    ]
    return solve


@dataclass
class Sweeps:
    """`future_values` are at each stage's end, by price node, inflow node, running set and volume."""

    discretisation: Discretisation
    solve: Solver
    executor: Any
    checkpoint: Checkpoint
    future_values: list[Floats] = field(default_factory=list)
    water_values: list[Floats] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    objective: float = np.nan

    def run(self, repeat: bool, tolerance: float, iterations: int) -> None:
        discretisation, uncertainty = self.discretisation, self.discretisation.uncertainty
        worth = [
            terminal_value(uncertainty.case, {discretisation.period_data.reservoir: volume})
            for volume in discretisation.grid
        ]
        nodes = len(uncertainty.price.values[-1]), len(discretisation.inflow.values[-1])
        end, marks = (
            np.tile(worth, (*nodes, len(discretisation.tables.switching), 1)),
            np.linspace(0, discretisation.grid[-1], MARKS),
        )
        for iteration in range(1, iterations + 1 if repeat else 2):
            self.future_values = []
            summary = self.checkpoint.step(f"sweep-{iteration}", lambda: self._sweep(iteration, end, marks))
            self.checkpoint.forget(f"stage-{iteration - 1}-*")
            change = summary["water_values"] - (self.water_values[-1] if self.water_values else np.nan)
            self.deviations.append(np.nansum(abs(change)) if self.water_values else np.nan)
            self.water_values.append(summary["water_values"])
            self.seconds.append(float(summary["seconds"]))
            if not repeat or iteration == iterations or self.deviations[-1] < tolerance:
                break
            end = _expected(
                uncertainty.price.cyclic_transitions,
                discretisation.inflow.cyclic_transitions,
                summary["first"],
            )
            # Each round adds a year's profit to every value. An empty lake stays the zero.
            end -= (
                uncertainty.price.probabilities[-1] @ end[..., 0, 0] @ discretisation.inflow.probabilities[-1]
            )
        if not self.future_values:
            self._sweep(iteration, end, marks)
        self.objective = from_start(discretisation, summary["first"])

    def grid_error(self, parameters: StageParameters) -> float:
        """The share by which the objective moves when every second volume is left out."""
        grid = self.discretisation.grid
        kept = np.unique(
            np.r_[
                np.arange(0, len(grid), 2),
                len(grid) - 1,
                abs(grid - self.discretisation.start_volume).argmin(),
            ]
        )
        discretisation = Discretisation(self.discretisation.uncertainty, parameters, grid[kept])
        coarse = Sweeps(discretisation, exact(discretisation), self.executor, self.checkpoint)
        first = coarse._sweep(0, self.future_values[-1][..., kept], grid[[0, -1]])["first"]
        return abs(from_start(discretisation, first) - self.objective) / max(abs(self.objective), 1e-9)

    def _sweep(self, iteration: int, end: Floats, marks: Floats) -> Arrays:
        discretisation, uncertainty, began = (
            self.discretisation,
            self.discretisation.uncertainty,
            time.perf_counter(),
        )
        last = f", last deviation {self.deviations[-1]:,.4g}" if len(self.deviations) > 1 else ""
        for stage in progress(
            range(len(uncertainty.stages))[::-1],
            f"Sweep {iteration}{last}" if iteration else "Grid error",
            unit="stages",
            delay=1,
        ):
            self.future_values.insert(0, end)
            jobs = [(self.solve, stage, node, ends) for node, ends in enumerate(end)]
            first = self.checkpoint.step(
                f"stage-{iteration}-{stage + 1}", lambda: {"values": np.array(answers(self.executor, jobs))}
            )["values"]
            end = _expected(
                uncertainty.price.transitions[stage], discretisation.inflow.transitions[stage], first
            )
        places = abs(discretisation.grid[:, None] - marks).argmin(axis=0)
        water_values = stack_padded(
            [np.diff(values[:, :, 0, places]) / np.diff(marks) for values in self.future_values]
        )
        return {"first": first, "water_values": water_values, "seconds": time.perf_counter() - began}


def from_start(discretisation: Discretisation, first: Floats) -> float:
    """The expected value from the case's initial state, given the values at the first stage's start."""
    uncertainty = discretisation.uncertainty
    start = _expected(uncertainty.price.transitions[0], discretisation.inflow.transitions[0], first)[0, 0]
    return float(
        np.interp(
            discretisation.start_volume,
            discretisation.grid,
            start[discretisation.running_at_start(uncertainty.case)],
        )
    )


def _expected(price: Floats, inflow: Floats, values: Floats) -> Floats:
    return np.einsum("bj,ajuv->abuv", inflow, np.einsum("ai,ijuv->ajuv", price, values))
