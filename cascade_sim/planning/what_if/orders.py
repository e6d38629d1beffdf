"""What-ifs that give a machine, a plant or a gate other orders."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.grid import as_step
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on, without_activation
from cascade_sim.engine.settings import settings_of
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Constant, Floats, Mask
from cascade_sim.model.time import Instants, with_instants
from cascade_sim.planning.setpoints import (
    Setpoint,
    Setpoints,
    as_flow,
    as_power,
    rewritten,
    setpoints_in,
    sides_of,
)
from cascade_sim.planning.what_if.parsing import Amount
from cascade_sim.planning.what_if.spans import Span, applied, factor_of
from cascade_sim.planning.what_if.watercourse import Changes


def order_changes(case: Case, name: str, amount: Amount, span: Span, follow: Follow) -> Changes:
    """A plant's name stands for its units, or if it has none for its pumps."""
    orders = _Orders.of(case, name, span, follow)
    if amount.is_in("%"):
        return _scaled(orders, name, factor_of(amount))
    by_flow, plant = amount.is_in("m3/s"), case.watercourse.plants.get(name)
    parts = list(plant.units or plant.pumps) if plant else [name]
    ordered = np.sum([orders.ordered(part, by_flow) for part in parts], axis=0)
    new = Setpoint(np.maximum(applied(amount, ordered), 0), np.full(len(ordered), by_flow))
    orders.keep_the_other_units(name, by_flow)
    return orders.changes({name: new}, {name: orders.within})


def stop_changes(case: Case, name: str, span: Span, follow: Follow) -> Changes:
    """An order of 0. That to a plant stops its pumps as well as its units."""
    watercourse = case.watercourse
    if name in watercourse.tunnels:
        opening = case.schedule.tunnel_opening.get(name, Constant(1.0))
        return {("schedule", "tunnel_opening", name): span.changed(opening, lambda _: 0.0)}
    orders = _Orders.of(case, name, span, follow)
    parts = list(watercourse.plants[name].machines) if name in watercourse.plants else [name]
    stopped = {part: orders.setpoints[part].with_values(np.zeros(len(orders.within))) for part in parts}
    orders.keep_the_other_units(name, by_flow=True)
    return orders.changes(stopped, dict.fromkeys(parts, orders.within))


def _scaled(orders: "_Orders", name: str, factor: float) -> Changes:
    """Each order stays in its own unit, and with the plant or the machine that it was given to."""
    run, within = orders.run, orders.within
    side = next((side for side in sides_of(run.watercourse) if side.plant == name), None)
    if side is None:
        old, where = {name: orders.settled(name, by_flow=True)}, {name: within}
        orders.keep_the_other_units(name, by_flow=True)
    else:
        whole, is_held = side.setpoint(run, name), side.is_held(run)
        released = sum(map(run.flow, side.machines))
        old = {name: Setpoint(np.where(is_held, released, whole.values), whole.by_flow | is_held)}
        by_plant = ~np.isnan(old[name].values)
        old |= {machine: orders.setpoints[machine] for machine in side.machines}
        where = {name: within & by_plant} | dict.fromkeys(side.machines, within & ~by_plant)
    return orders.changes({each: own.with_values(own.values * factor) for each, own in old.items()}, where)


@cached_by_identity
def _plan_of(case: Case, edges: Instants, *, follow: Follow) -> Run:
    """The run that tells what was ordered. It is of copies, or it would keep the originals alive for ever."""
    return without_activation(run_on(case.model_copy(), edges.copy(), as_step("10s"), follow))


@dataclass(frozen=True)
class _Orders:
    """A plan's setpoints, by the intervals within which none changes and the span neither starts nor ends."""

    case: Case
    run: Run
    setpoints: Setpoints
    within: Mask

    @classmethod
    def of(cls, case: Case, name: str, span: Span, follow: Follow) -> "_Orders":
        edges = with_instants(settings_of(case).order_edges, np.array([span.first, span.last]))
        run = _plan_of(case, edges, follow=follow)
        owner = case.watercourse.plant_of.get(name, name)
        return cls(case, run, setpoints_in(run, named=name, only=owner), span.covers(edges))

    def ordered(self, name: str, by_flow: bool) -> Floats:
        return (as_flow if by_flow else as_power)(self.run, name, self.setpoints[name])

    def settled(self, name: str, by_flow: bool) -> Setpoint:
        """An object's setpoint, and what ran where a held level or an opening steered it."""
        own = self.setpoints[name]
        is_steered = np.isnan(own.values)
        values = np.where(is_steered, self.ordered(name, by_flow), own.values)
        return Setpoint(values, np.where(is_steered, by_flow, own.by_flow))

    def keep_the_other_units(self, name: str, by_flow: bool) -> None:
        """Where a unit's plant held a level, the other units go on with what they did."""
        watercourse = self.case.watercourse
        if name in watercourse.units:
            for other in watercourse.plants[watercourse.plant_of[name]].units:
                self.setpoints[other] = self.settled(other, by_flow)

    def changes(self, new: Setpoints, where: dict[str, Mask]) -> Changes:
        """The series of the schedule that differ, once some objects have new setpoints in some intervals."""
        table = ScheduleTable.of(self.case, self.run.edges, self.run.follow)
        before, blank = table.columns(), np.full(table.intervals, np.nan)
        after = rewritten(table, self.case.watercourse, self.setpoints | new, where).columns()
        return {
            ("schedule", key, name): table.series(key, values)
            for key, named in after.items()
            for name, values in named.items()
            if _differ(values, before.get(key, {}).get(name, blank))
        }


def _differ(one: Floats, other: Floats) -> bool:
    return one.tobytes() != other.tobytes() and not np.array_equal(one, other, equal_nan=True)
