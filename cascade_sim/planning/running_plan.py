"""The plan that is running, of which the frozen periods and the locked objects must stay as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case, without_activation
from cascade_sim.errors import InputError, suggestion
from cascade_sim.formats.arguments import InstantLike
from cascade_sim.model.case import Case
from cascade_sim.model.schedule_table import Columns, ScheduleTable
from cascade_sim.model.series import Floats, Mask, Timeline
from cascade_sim.model.time import Instants
from cascade_sim.model.window import instant_in
from cascade_sim.planning.setpoints import Setpoint, Setpoints, as_flow, as_power, rewritten, setpoints_in


@dataclass(frozen=True)
class Fixed:
    """What may not be changed."""

    until: int  # The end of the last period that is frozen.
    locked: frozenset[str] = frozenset()  # With a plant, its machines.

    @classmethod
    def of(cls, case: Case, frozen_until: InstantLike | None, locked: str | Iterable[str]) -> "Fixed":
        watercourse, names = case.watercourse, [locked] if isinstance(locked, str) else list(locked)
        known = [*watercourse.machines, *watercourse.gates, *watercourse.plants]
        for name in names:
            if name not in known:
                raise InputError(
                    f'there is no unit, pump, plant or gate "{name}" to lock.{suggestion(str(name), known)}'
                )
        names += [machine for machine, plant in watercourse.plant_of.items() if plant in names]
        periods = case.horizon.edges
        first = periods[0] if frozen_until is None else instant_in(case.horizon, frozen_until, "frozen until")
        return cls(int(periods[min(np.searchsorted(periods, first), len(periods) - 1)]), frozenset(names))

    def is_frozen(self, edges: Instants) -> Mask:
        return edges[:-1] < self.until

    def stays(self, name: str, edges: Instants) -> Mask:
        return self.is_frozen(edges) | (name in self.locked)


@dataclass(frozen=True)
class RunningPlan:
    """A case's own schedule, to be joined with an optimiser's for all that is not `fixed`."""

    fixed: Fixed
    run: Run  # By the intervals within which no order changes.
    schedule: ScheduleTable
    setpoints: Setpoints

    @classmethod
    def of(cls, case: Case, fixed: Fixed) -> "RunningPlan":
        run = without_activation(run_case(case, at_changes=True))
        setpoints = {
            # A locked unit whose plant no longer holds a level goes on with the flow that it had.
            name: Setpoint(
                np.where(np.isnan(own.values), as_flow(run, name, own), own.values),
                own.by_flow | np.isnan(own.values),
            )
            for name, own in setpoints_in(run, locked=fixed.locked).items()
        }
        return cls(fixed, run, ScheduleTable.of(case, run.edges, "power").without_claims(), setpoints)

    def asked_of(self, name: str, edges: Instants) -> tuple[Floats, Floats]:
        """The mean m3/s and MW that a machine or a gate is told between each pair of edges, water or not."""
        run, own = self.run, self.setpoints[name]
        flow = as_flow(run, name, own)
        power = 0 * flow if name in run.watercourse.gates else as_power(run, name, own)
        means = [Timeline(run.edges[:-1], each * ~run.is_out(name)).means(edges) for each in (flow, power)]
        return means[0], means[1]

    def joined_with(self, new: ScheduleTable) -> ScheduleTable:
        """Return a schedule for the span of `new`, whose machines each have a power, or else each a flow."""
        own = self.schedule.edges
        edges = np.union1d(new.edges, own[(own > new.edges[0]) & (own < new.edges[-1])])
        new, old, rows = (
            new.on(edges),
            self.schedule.on(edges),
            np.searchsorted(own, edges[:-1], side="right") - 1,
        )
        setpoints, where, watercourse = {}, {}, self.run.watercourse
        for name, kept in self.setpoints.items():
            keys = ("gate_opening", "gate_flow") if name in watercourse.gates else self.run.keys_of(name)
            power, flow = (new.setpoint(key, name) for key in keys)
            given = np.where(np.isnan(power), flow, power)
            free = where[name] = ~self.fixed.stays(name, edges) & ~np.isnan(given)
            setpoints[name] = Setpoint(
                np.where(free, given, kept.values[rows]), np.where(free, np.isnan(power), kept.by_flow[rows])
            )
        joined = rewritten(old, watercourse, setpoints, where)
        return replace(
            joined, reserves=self._reserves(old, new), claims=self._claims(joined, new), trade=new.trade
        )

    def _reserves(self, old: ScheduleTable, new: ScheduleTable) -> Columns:
        reserves = dict(new.reserves)
        for product, kept in old.reserves.items():
            given = new.reserves.get(product, {})
            stays = {name: self.fixed.stays(name, old.edges) for name in self.run.watercourse.machines}
            if self.run.case.market.reserves[product].pooled:  # Its parts mean something only as a sum.
                stays = {name: np.all(list(stays.values()), axis=0) for name in stays}
            reserves[product] = {
                name: np.where(stays[name], kept.get(name, 0.0), given.get(name, 0.0))
                for name in kept | given
            }
        return reserves

    def _claims(self, joined: ScheduleTable, new: ScheduleTable) -> Columns:
        """A flow is a claim only beside a power. Elsewhere it would be an order."""
        claims = dict(new.claims)
        for power, flow in (("power", "discharge"), ("pump_power", "pump_flow")):
            claims[flow] = {
                name: np.where(np.isnan(joined.setpoint(power, name)), np.nan, claimed)
                for name, claimed in new.claims.get(flow, {}).items()
            }
        return claims
