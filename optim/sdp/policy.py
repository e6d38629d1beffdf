"""The simulation phase: the decisions that a strategy takes, along many paths or along the case's own."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import Indices, Key
from cascade_sim.toolkit.model import Case, Columns, Floats, Machine, Pump, ScheduleTable, can_regulate
from cascade_sim.toolkit.simulation import run_case
from cascade_sim.toolkit.support import answers, progress
from optim.milp.schedule import machine_columns
from optim.sdp.discretisation import Discretisation
from optim.sdp.dispatch import machine_signs, production_at
from optim.sdp.periods import with_prices
from optim.sdp.records import Decisions
from optim.strategy.simulation import Operation
from optim.uncertainty.paths import Paths, prices_along

_NEGLIGIBLE = 1e-7  # m3/s or MW
_PATHS_AT_A_TIME = 20


class _State(NamedTuple):
    volume: float
    commitment: int


class _Trajectory(NamedTuple):
    start_volume: float
    decisions: Decisions  # by period
    gate_flows: Floats  # m3/s, by gate and period


class Policy:
    """It decides each stage by the recursion, with the strategy's future value at the stage's end."""

    def __init__(self, discretisation: Discretisation, strategy: xr.Dataset) -> None:
        self.discretisation = discretisation
        self.uncertainty = discretisation.uncertainty
        self.period_data = discretisation.period_data
        self.watercourse = self.uncertainty.case.watercourse
        self._future_values = strategy["future_value"].values

    def simulate(self, paths: Paths, consecutive: bool, executor: Executor) -> Operation:
        """Each `consecutive` path starts in the state that the one before it left."""
        prices = prices_along(self.uncertainty, paths)
        state = _State(
            self.discretisation.start_volume, self.discretisation.initial_commitment(self.uncertainty.case)
        )
        batch_size = 1 if consecutive else _PATHS_AT_A_TIME
        trajectories: list[_Trajectory] = []
        with progress(label="Simulation", total=len(paths), unit="paths") as bar:
            for first in range(0, len(paths), batch_size):
                batch = range(len(paths))[first : first + batch_size]
                tasks = [(self._follow, paths, path, prices[path], state) for path in batch]
                trajectories += answers(executor, tasks)
                if consecutive:
                    state = self._final_state(trajectories[-1].decisions)
                bar.update(len(batch))
        return self._as_operation(paths, prices, trajectories)

    def _follow(self, paths: Paths, path: int, prices: Floats, start: _State) -> _Trajectory:
        stages, period_data = self.uncertainty.stages, self.period_data
        state, decisions, gate_flows = start, [], []
        for stage in range(len(stages)):
            inflows = period_data.inflows(stage, paths.inflow[path, stage])
            periods = with_prices(period_data.periods(stage, inflows), prices[stages.periods(stage)])
            decided = self.discretisation.decisions(
                stage, periods, self._future_value(paths, path, stage), *state
            )
            decisions.append(decided)
            gate_flows.append(period_data.gate_flows(stage, inflows, decided["bypass"]))
            state = self._final_state(decided)
        return _Trajectory(start.volume, np.concatenate(decisions), np.concatenate(gate_flows, axis=1))

    def _future_value(self, paths: Paths, path: int, stage: int) -> Floats:
        return self._future_values[stage, paths.price_node[path, stage], paths.inflow_node[path, stage]]

    def _final_state(self, decisions: Decisions) -> _State:
        return _State(decisions["volume"][-1], self.discretisation.tables.commitment[decisions["mode"][-1]])

    def _as_operation(self, paths: Paths, prices: Floats, trajectories: list[_Trajectory]) -> Operation:
        stages, reservoir = self.uncertainty.stages, self.period_data.reservoir
        start_volumes, decisions, gate_flows = map(np.array, zip(*trajectories, strict=True))
        volumes = np.column_stack([start_volumes, decisions["volume"]])
        flows = self._machine_flows(decisions)
        powers = self._machine_powers(volumes, flows)
        reserve = self._reserve_held(decisions, powers)

        outputs = reserve | {
            ("volume", reservoir): volumes[:, 1:],
            ("spill", reservoir): decisions["spill"],
            ("artificial_water", ""): decisions["artificial_water"],
        }
        for k, name in enumerate(self.watercourse.machines):
            outputs["flow", name] = flows[..., k]
            outputs["power", name] = powers[..., k]
        for k, name in enumerate(self.watercourse.gates):
            outputs["flow", name] = gate_flows[:, k]

        terminal_values = []
        for path, trajectory in enumerate(trajectories):
            volume, commitment = self._final_state(trajectory.decisions)
            by_volume = self._future_value(paths, path, -1)[commitment]
            terminal_values.append(np.interp(volume, self.discretisation.grid, by_volume))

        def by_stage(by_period: Floats) -> Floats:
            return np.add.reduceat(by_period, stages.first_period[:-1], axis=1)

        net_power = powers @ machine_signs(self.watercourse)
        return Operation(
            outputs,
            energy_profit=by_stage(net_power * prices[..., 0] * stages.hours),
            reserve_profit=by_stage(sum(reserve.values()) * prices[..., 1:].sum(axis=2) * stages.hours),
            costs=by_stage(decisions["switching_cost"]),
            penalties=by_stage(decisions["penalty"]),
            start_volumes=volumes[:, :1],
            terminal_value=np.array(terminal_values),
        )

    def _machine_flows(self, decisions: Decisions) -> Floats:
        """Return each machine's flow, along a last axis: the dispatch, bilinear in volume and position."""
        table, grid = self.discretisation.dispatch.machine_flows, self.discretisation.grid
        row = np.interp(decisions["head_volume"], grid, np.arange(len(grid)))
        position = decisions["position"]
        flows = np.zeros((*decisions.shape, table.shape[-1]))
        for rows, row_weight in ((np.floor(row), 1 - row % 1), (np.ceil(row), row % 1)):
            for points, weight in ((np.floor(position), 1 - position % 1), (np.ceil(position), position % 1)):
                flows += table[rows.astype(int), points.astype(int)] * (row_weight * weight)[..., None]
        return np.where(flows > _NEGLIGIBLE, flows, 0.0)

    def _machine_powers(self, volumes: Floats, flows: Floats) -> Floats:
        """Return the MW by path, period and machine, at the level of each period's mean volume."""
        discretisation = self.discretisation
        levels = discretisation.reservoir.level_at((volumes[:, 1:] + volumes[:, :-1]) / 2).ravel()
        production = production_at(discretisation.idle_run, discretisation.grid)
        powers = production.plant_powers(levels, np.nan, flows.reshape(len(levels), -1)).reshape(flows.shape)
        least, most = np.transpose([machine.power_range for machine in self.watercourse.machines.values()])
        return powers.clip(least, most) * (flows > 0)

    def _reserve_held(self, decisions: Decisions, powers: Floats) -> dict[Key, Floats]:
        """Share the reserve among the machines by their room, which has the last word on how much it is."""
        if not self.uncertainty.products:
            return {}
        (product,) = self.uncertainty.products
        reserve = self.uncertainty.case.market.reserves[product]
        zones = np.array(self.discretisation.dispatch.modes)[decisions["mode"]]
        by_machine = [
            _reserve_room(machine, zones[..., k], powers[..., k])
            for k, machine in enumerate(self.watercourse.machines.values())
        ]
        room = np.array([[each[direction] for direction in reserve.directions] for each in by_machine])
        if not reserve.pooled:  # Each machine must have its room in all directions.
            room = room.min(axis=1, keepdims=True)
        sale = np.minimum(decisions["sale"], room.sum(axis=0).min(axis=0))
        shares = room[:, 0] / room[:, 0].sum(axis=0).clip(_NEGLIGIBLE)
        return {
            (f"reserve:{product}", name): sale * share
            for name, share in zip(self.watercourse.machines, shares, strict=True)
        }

    def schedule(self, path: Paths, stage: int, part: Case) -> ScheduleTable:
        """Decide one stage of the case's own path, and give it as the power that the simulator finds."""
        uncertainty, watercourse, time = self.uncertainty, self.watercourse, part.horizon
        inflow = {name: series.timeline(time).means(time.edges) for name, series in part.inflow.items()}
        series = [part.market.price, *(part.market.reserves[name].price for name in uncertainty.products)]
        prices = np.column_stack(
            [each.timeline(time).means(time.edges) for each in series if each is not None]
        )
        periods = with_prices(self.period_data.periods(stage, inflow), prices)
        volume = part.start_volumes[self.period_data.reservoir]
        decided = self.discretisation.decisions(
            stage,
            periods,
            self._future_value(path, 0, stage),
            volume,
            self.discretisation.initial_commitment(part),
        )
        flows = dict(zip(watercourse.machines, self._machine_flows(decided).T, strict=True))
        gates = self.period_data.gate_flows(stage, inflow, decided["bypass"])
        gate_flows = {"gate_flow": dict(zip(watercourse.gates, gates, strict=True))}
        by_flow = machine_columns(watercourse, flows, of_power=False)
        run = run_case(ScheduleTable(time.edges, by_flow | gate_flows).applied_to(part))
        powers = {
            name: run.machine_power(name).clip(*machine.power_range) * (flows[name] > 0)
            for name, machine in watercourse.machines.items()
        }
        reserves: Columns = {}
        for (key, name), mw in self._reserve_held(decided, np.column_stack(list(powers.values()))).items():
            reserves.setdefault(key.removeprefix("reserve:"), {})[name] = mw
        setpoints = machine_columns(watercourse, powers, of_power=True) | gate_flows
        claims = by_flow | {"volume": {self.period_data.reservoir: decided["volume"]}}
        return ScheduleTable(time.edges, setpoints, reserves, claims)


def _reserve_room(machine: Machine, zones: Indices, powers: Floats) -> dict[str, Floats]:
    """Return the MW by which a machine can move within its zones, by the direction of the reserve."""
    low, high = np.moveaxis(np.array([zone[:2] for zone in machine.zones])[zones], -1, 0)
    can_move = (powers > 0) & can_regulate(machine)
    more, less = np.clip([high - powers, powers - low], 0, 1e6) * can_move
    return {"up": less, "down": more} if isinstance(machine, Pump) else {"up": more, "down": less}
