"""The simulation phase: the decisions that a strategy takes, along many paths or along the case's own."""

from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.engine.production import machine_powers
from cascade_sim.formulation.stage import Key
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.planning.workers import answers
from cascade_sim.progress import progress
from optim.milp.schedule import Schedule, simulated
from optim.sdp import recursion
from optim.sdp.discretisation import Discretisation
from optim.sdp.periods import priced
from optim.strategy.simulation import Operation
from optim.uncertainty.paths import Paths, prices_along

_DUST = 1e-7
_PATHS_AT_A_TIME = 20


class Policy:
    def __init__(self, discretisation: Discretisation, strategy: xr.Dataset) -> None:
        self.discretisation, self.uncertainty, self.period_data = (
            discretisation,
            discretisation.uncertainty,
            discretisation.period_data,
        )
        self.watercourse, self.future_values = (
            discretisation.uncertainty.case.watercourse,
            strategy["future_value"].values,
        )

    def _end(self, paths: Paths, path: int, stage: int) -> Floats:
        return self.future_values[stage, paths.price_node[path, stage], paths.inflow_node[path, stage]]

    def _year(
        self, paths: Paths, path: int, prices: Floats, volume: float, running: int
    ) -> tuple[Floats, Floats]:
        """Return the decisions by period, and the gates' flows."""
        decided, gates = [], []
        for stage in range(len(self.uncertainty.stages)):
            inflow = self.period_data.inflow_in(stage, paths.inflow[path, stage])
            periods = priced(
                self.period_data.periods(stage, inflow), prices[self.uncertainty.stages.periods(stage)]
            )
            decided.append(
                self.discretisation.decisions(stage, periods, self._end(paths, path, stage), volume, running)
            )
            gates.append(self.period_data.gate_flows(stage, inflow, decided[-1][:, recursion.BYPASS]))
            volume, running = self._left(decided[-1])
        return np.concatenate(decided), np.concatenate(gates, axis=1)

    def _left(self, decided: Floats) -> tuple[float, int]:
        return decided[-1, recursion.VOLUME], self.discretisation.tables.running[
            int(decided[-1, recursion.MODE])
        ]

    def operate(self, paths: Paths, consecutive: bool, executor: Any) -> Operation:
        discretisation, stages, prices = (
            self.discretisation,
            self.uncertainty.stages,
            prices_along(self.uncertainty, paths),
        )
        start = discretisation.start_volume, discretisation.running_at_start(self.uncertainty.case)
        years, starts, together = (
            list[tuple[Floats, Floats]](),
            list[float](),
            1 if consecutive else _PATHS_AT_A_TIME,
        )
        with progress(label="Simulation", total=len(paths), unit="paths") as bar:
            for first in range(0, len(paths), together):
                batch = range(len(paths))[first : first + together]
                years += answers(
                    executor, [(self._year, paths, path, prices[path], *start) for path in batch]
                )
                starts += [start[0]] * len(batch)
                start = self._left(years[-1][0]) if consecutive else start
                bar.update(len(batch))
        decided, gates = (np.array(part) for part in zip(*years, strict=True))
        volumes = np.column_stack([starts, decided[..., recursion.VOLUME]])
        flows = self._flows(decided)
        levels = discretisation.reservoir.level_at((volumes[:, 1:] + volumes[:, :-1]) / 2).ravel()
        powers = machine_powers(
            discretisation.run.setup, self.period_data.plant, levels, np.nan, flows.reshape(len(levels), -1)
        ).reshape(flows.shape)
        ranges = np.transpose([machine.power_range for machine in self.watercourse.machines.values()])
        powers = powers.clip(*ranges) * (flows > 0)
        courses = self._held(decided, powers) | {
            ("volume", self.period_data.reservoir): volumes[:, 1:],
            ("spill", self.period_data.reservoir): decided[..., recursion.SPILL],
            ("artificial_water", ""): decided[..., recursion.ARTIFICIAL],
        }
        for k, name in enumerate(self.watercourse.machines):
            courses["flow", name], courses["power", name] = flows[..., k], powers[..., k]
        courses |= {("flow", name): gates[:, k] for k, name in enumerate(self.watercourse.gates)}
        sold = sum(values for (kind, _), values in courses.items() if kind.startswith("reserve:"))
        signs = [1 if name in self.watercourse.units else -1 for name in self.watercourse.machines]
        money = {
            "energy_profit": powers @ signs * prices[..., 0] * stages.hours,
            "reserve_profit": sold * prices[..., 1:].sum(axis=2) * stages.hours,
            "costs": decided[..., recursion.SWITCHING],
            "penalties": decided[..., recursion.PENALTY],
        }
        left = [self._left(each) for each in decided]
        end_worth = [
            np.interp(volume, discretisation.grid, self._end(paths, path, -1)[running])
            for path, (volume, running) in enumerate(left)
        ]
        by_stage = {
            name: np.add.reduceat(values, stages.first_period[:-1], axis=1) for name, values in money.items()
        }
        return Operation(
            courses, **by_stage, start_volumes=volumes[:, :1], terminal_value=np.array(end_worth)
        )

    def _flows(self, decided: Floats) -> Floats:
        """Each machine's flow, along a last axis."""
        table, grid = self.discretisation.dispatch.machine_flows, self.discretisation.grid
        flows: Any = 0
        row = np.interp(decided[..., recursion.HEAD_VOLUME], grid, np.arange(len(grid)))
        knot = decided[..., recursion.KNOT]
        for rows, by_row in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
            for knots, by_knot in ((np.floor(knot), 1 - knot % 1), (np.ceil(knot), knot % 1)):
                flows += table[rows.astype(int), knots.astype(int)] * (by_row * by_knot)[..., None]
        return np.where(flows > _DUST, flows, 0.0)

    def _held(self, decided: Floats, powers: Floats) -> dict[Key, Floats]:
        """Share the reserve among the machines by their room, which has the last word on how much it is."""
        if not self.uncertainty.products:
            return {}
        reserve = self.uncertainty.case.market.reserves[self.uncertainty.products[0]]
        zones, rooms = (
            np.array(self.discretisation.dispatch.modes)[decided[..., recursion.MODE].astype(int)],
            [],
        )
        for k, (name, machine) in enumerate(self.watercourse.machines.items()):
            low, high = np.moveaxis(np.array([zone[:2] for zone in machine.zones])[zones[..., k]], -1, 0)
            both = (
                np.clip([high - powers[..., k], powers[..., k] - low], 0, 1e6)
                * (powers[..., k] > 0)
                * (not getattr(machine, "fixed_speed", None))
            )
            by_direction = dict(
                zip(("up", "down"), both if name in self.watercourse.units else both[::-1], strict=True)
            )
            rooms.append([by_direction[direction] for direction in reserve.directions])
        room = np.array(rooms) if reserve.pooled else np.min(rooms, axis=1, keepdims=True)
        sale = np.minimum(decided[..., recursion.SALE], room.sum(axis=0).min(axis=0))
        shares = room[:, 0] / room[:, 0].sum(axis=0).clip(_DUST)
        return {
            (f"reserve:{self.uncertainty.products[0]}", name): sale * share
            for name, share in zip(self.watercourse.machines, shares, strict=True)
        }

    def schedule(self, path: Paths, stage: int, part: Case) -> Schedule:
        """Decide one stage of the case's own path, and give it as the power that the simulator finds."""
        uncertainty, watercourse, time = self.uncertainty, self.watercourse, part.horizon
        inflow = {name: series.timeline(time).means(time.edges) for name, series in part.inflow.items()}
        series = [part.market.price, *(part.market.reserves[name].price for name in uncertainty.products)]
        prices = np.column_stack(
            [each.timeline(time).means(time.edges) for each in series if each is not None]
        )
        periods, volume = (
            priced(self.period_data.periods(stage, inflow), prices),
            part.start_volumes[self.period_data.reservoir],
        )
        decided = self.discretisation.decisions(
            stage, periods, self._end(path, 0, stage), volume, self.discretisation.running_at_start(part)
        )
        flows = dict(zip(watercourse.machines, self._flows(decided).T, strict=True))
        gates = self.period_data.gate_flows(stage, inflow, decided[:, recursion.BYPASS])
        schedule: Schedule = {
            "discharge": {name: flows[name] for name in watercourse.units},
            "pump_flow": {name: flows[name] for name in watercourse.pumps},
            "gate_flow": dict(zip(watercourse.gates, gates, strict=True)),
        }
        run = simulated(part, schedule)
        powers = {
            name: run.machine_power(name).clip(*machine.power_range) * (flows[name] > 0)
            for name, machine in watercourse.machines.items()
        }
        for (key, name), mw in self._held(decided, np.column_stack(list(powers.values()))).items():
            schedule.setdefault(key, {})[name] = mw
        return schedule | {
            "power": {name: powers[name] for name in watercourse.units},
            "pump_power": {name: powers[name] for name in watercourse.pumps},
            "volume": {self.period_data.reservoir: decided[:, recursion.VOLUME]},
        }
