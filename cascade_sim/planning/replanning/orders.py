"""A schedule as numbers that re-planning may change: one for each machine and gate in each interval."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.engine.labelling import as_variable, with_reserves
from cascade_sim.engine.run import Run
from cascade_sim.model.base import ReadOnly
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import GENERATING, PUMPING, Schedule
from cascade_sim.model.series import Floats, Sampled
from cascade_sim.model.time import Instants, as_datetimes
from cascade_sim.model.variables import VARIABLES

_KEPT = ("gate_opening", "tunnel_opening", "hold_level")


@dataclass(frozen=True)
class Order:
    """What one object is told: m3/s where `by_flow`, and else MW. NaN where something else steers it."""

    values: Floats
    by_flow: np.ndarray
    keys: tuple[str, str]

    def as_series(self) -> dict[str, Floats]:
        power, flow = self.keys
        return {
            power: np.where(self.by_flow, np.nan, self.values),
            flow: np.where(self.by_flow, self.values, np.nan),
        }

    def with_values(self, values: Floats) -> "Order":
        return replace(self, values=values)


def orders_in(run: Run) -> dict[str, Order]:
    """Read a run's schedule. That of a whole plant goes to its machines as the simulator split it."""
    orders: dict[str, Order] = {}
    for name, plant in run.watercourse.plants.items():
        for keys, machines in ((GENERATING, plant.units), (PUMPING, plant.pumps)):
            whole = _order(run, name, keys)
            told = run if np.isnan(whole.values).all() else run.unramped
            split = {
                machine: np.where(whole.by_flow, told.flow(machine), told.machine_power(machine))
                for machine in machines
            }
            lacking = (np.nan_to_num(whole.values) - sum(split.values())).clip(0)
            held = ~np.isnan(run.setting("hold_level", name)) & (keys == GENERATING)
            for position, machine in enumerate(machines):
                own, by_plant = _order(run, machine, keys), ~np.isnan(whole.values)
                values = np.where(
                    by_plant, split[machine] + lacking * (position == 0), np.nan_to_num(own.values)
                )
                by_flow = np.where(by_plant, whole.by_flow, own.by_flow)
                orders[machine] = Order(np.where(held, np.nan, values), by_flow, keys)
    for name in run.watercourse.gates:
        steered = ~np.isnan(run.setting("hold_level", name)) | ~np.isnan(run.setting("gate_opening", name))
        values = np.where(steered, np.nan, np.nan_to_num(run.setting("gate_flow", name)))
        orders[name] = Order(values, np.ones(len(values), bool), ("", "gate_flow"))
    return orders


def _order(run: Run, name: str, keys: tuple[str, str]) -> Order:
    power, flow = (run.setting(key, name) for key in keys)
    by_flow = run.follows_flow(name, keys)
    return Order(np.where(by_flow, flow, power), by_flow, keys)


def case_under(case: Case, orders: dict[str, Order], edges: Instants) -> Case:
    """Put orders in a case, in place of its schedule and claims. Both are sound, so nothing is validated."""
    sections: dict[str, Any] = {key: getattr(case.schedule, key) for key in (*_KEPT, "reserve")}
    for name, order in orders.items():
        for key, values in order.as_series().items():
            if not np.isnan(values).all():
                sections.setdefault(key, {})[name] = Sampled(edges[:-1], values, int(edges[-1]))
    schedule = Schedule.model_construct(None, **{key: ReadOnly(named) for key, named in sections.items()})
    return case.model_copy(update={"schedule": schedule})


def as_dataset(orders: dict[str, Order], run: Run) -> xr.Dataset:
    """Return orders as a schedule. Beside each power stands, as a claim, the flow that it took in `trace`."""
    columns: dict[str, dict[str, Floats]] = {}
    for name, order in orders.items():
        for key, values in order.as_series().items():
            if key == order.keys[1]:
                values = np.where(order.by_flow | np.isnan(order.values), values, run.flow(name))
            columns.setdefault(key, {})[name] = values
    columns.pop("", None)
    schedule, watercourse = run.case.schedule, run.watercourse
    for key, names in zip(_KEPT, (watercourse.gates, watercourse.tunnels, schedule.hold_level), strict=True):
        if getattr(schedule, key):
            columns[key] = {name: run.setting(key, name) for name in names}
    edges = as_datetimes(run.edges)
    dataset = xr.Dataset(coords={"time": edges[:-1], "instant": edges}, attrs={"timezone": run.time.timezone})
    for key, named in columns.items():
        dataset.coords[VARIABLES[key].dims[1]] = list(named)
        dataset[key] = as_variable(key, np.column_stack(list(named.values())))
    return with_reserves(dataset, run.case)
