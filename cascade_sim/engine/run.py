"""A finished run, read by the names in its case. This is all that the rest of the package sees of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cascade_sim.engine.kernel import records
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.engine.setup import Setup
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import GENERATING, PUMPING, Follow
from cascade_sim.model.series import Floats, Mask, Series, integrals
from cascade_sim.model.time import HOUR, Instants, Time
from cascade_sim.model.watercourse import Watercourse

Label = TypeVar("Label")


class Arrived(NamedTuple):
    """Water in transit, as the Mm3 that have reached its destination after so many seconds."""

    seconds: Floats
    volume: Floats

    @property
    def total(self) -> float:
        return float(self.volume[-1])

    @property
    def travel_time(self) -> float:
        """The seconds until the last of it has arrived."""
        return float(self.seconds[(self.volume < self.total).sum()])

    def after(self, seconds: Floats | Instants) -> Floats:
        return np.interp(seconds, self.seconds, self.volume)


class Work(NamedTuple):
    """What a run cost the kernel."""

    trials: int  # Of strides, whether accepted or not.
    strides: int
    single_steps: int


@dataclass(frozen=True, eq=False)
class Run:
    """What happened in each interval between `edges`. Flows, power and heads are means over an interval.

    The fields `setup`, `end` and `output` hold the kernel's arrays, and are for the engine alone.
    """

    case: Case
    setup: Setup
    follow: Follow
    every_step: bool
    end: Packed
    output: records.Output
    balance_residual: float

    @property
    def warnings(self) -> list[str]:
        """What the simulator had to say of the case before it ran."""
        return list(self.setup.warnings)

    @property
    def work(self) -> Work:
        return Work(*self.end.network.tally.tolist())

    # Time

    @property
    def watercourse(self) -> Watercourse:
        return self.case.watercourse

    @property
    def time(self) -> Time:
        return self.case.horizon

    @property
    def edges(self) -> Instants:
        return self.setup.grid.output

    @property
    def step(self) -> float:
        """The length of a time step, in seconds."""
        return self.setup.grid.step

    @cached_property
    def seconds(self) -> Instants:
        return np.diff(self.edges)

    @cached_property
    def hours(self) -> Floats:
        return self.seconds / HOUR

    @cached_property
    def period_of_interval(self) -> NDArray[np.intp]:
        """The index of the period in which each interval lies."""
        return np.searchsorted(self.time.edges, self.edges[:-1], side="right") - 1

    def means(self, series: Series) -> Floats:
        """Return a series' mean in each interval."""
        return _means(series, self.time, self.edges).copy()

    def strictest(self, series: Series, sign: int) -> Floats:
        """Return a series' highest (sign 1) or lowest (sign -1) value in each interval."""
        return _strictest(series, self.time, self.edges, sign=sign).copy()

    # What was ordered

    @property
    def order_edges(self) -> Instants:
        """The edges of the periods, and the changes of the schedule and of outages."""
        return self.setup.settings.order_edges

    def setting(self, key: str, name: str) -> Floats:
        """Return a series of the schedule, or an "outage", as each interval starts. NaN is "not given"."""
        return self.setup.settings.values(key, name)[self._setting_rows]

    def has_setting(self, key: str, name: str) -> bool:
        """Whether the schedule has such a series at all."""
        return self.setup.settings.has(key, name)

    @cached_property
    def _setting_rows(self) -> Instants:
        if self.edges is self.setup.settings.edges:
            return np.arange(len(self.edges) - 1)
        return np.searchsorted(self.setup.settings.edges, self.edges[:-1], side="right") - 1

    def keys_of(self, machine: str) -> tuple[str, str]:
        """Return the schedule's keys for a machine's MW and for its m3/s."""
        return PUMPING if machine in self.watercourse.pumps else GENERATING

    def follows_flow(self, name: str, keys: tuple[str, str] | None = None) -> Mask:
        """Where a machine goes by m3/s. For a plant, `keys` say whether its units or its pumps are meant."""
        power, flow = keys or self.keys_of(name)
        has_flow = ~np.isnan(self.setting(flow, name))
        return has_flow if self.follow == "discharge" else has_flow & np.isnan(self.setting(power, name))

    def dispatched(self, machine: str) -> Floats:
        """The MW or m3/s that a machine was given, alone or as its share of its plant's schedule.

        Ramps and lack of water do not change it. It is 0 while the machine is out or its plant holds a level.
        """
        return self._of_machine(records.SETPOINT, machine)

    def power_setpoint(self, machine: str) -> Floats:
        """The MW that a machine was given where it goes by MW, and else 0."""
        plant, keys = self.watercourse.plant_of[machine], self.keys_of(machine)
        return self.dispatched(machine) * ~(self.follows_flow(machine) | self.follows_flow(plant, keys))

    def is_out(self, name: str) -> Mask:
        """Where an object is out of service, or the plant that it belongs to, in any part of an interval."""
        outages, is_out = self.case.outages, np.zeros(len(self.seconds), bool)
        for owner in {name, self.watercourse.plant_of.get(name, name)} & outages.keys():
            is_out |= self.strictest(outages[owner], 1) > 0.5
        return is_out

    # Machines

    def _of_machine(self, row: int, name: str) -> Floats:
        return self.output.machines[row, :, self._machine_columns[name]]

    @cached_property
    def _machine_columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.watercourse.machines)}

    @property
    def machine_flows(self) -> Floats:
        """The m3/s by interval and machine, in the order of the watercourse's machines."""
        return self.output.machines[records.MEAN_FLOW]

    @property
    def unit_powers(self) -> Floats:
        """The MW by interval and unit."""
        return self.output.machines[records.MEAN_POWER, :, : len(self.watercourse.units)]

    # Most runs have none of these troubles, and one look at all machines spares a look at each.

    @cached_property
    def machines_missing_power(self) -> list[str]:
        return _ever(self.output.machines[records.MISSING_POWER] != 0, self.watercourse.machines)

    @cached_property
    def machines_outside_range(self) -> list[str]:
        return _ever(self.output.machines[records.POWER_OUTSIDE_RANGE] != 0, self.watercourse.machines)

    @cached_property
    def machines_without_head(self) -> list[str]:
        return _ever(self.output.machines[records.MEAN_HEAD] <= 0, self.watercourse.machines)

    def machine_power(self, machine: str) -> Floats:
        """The MW that a unit generated or a pump drew."""
        return self._of_machine(records.MEAN_POWER, machine)

    def net_head(self, machine: str) -> Floats:
        """In m."""
        return self._of_machine(records.MEAN_HEAD, machine)

    def missing_power(self, machine: str) -> Floats:
        """The scheduled MW that no flow could give, or that fell to a machine that was out."""
        return self._of_machine(records.MISSING_POWER, machine)

    def power_outside_range(self, machine: str) -> Floats:
        """The most MW by which a machine missed the nearest zone in which it may run."""
        return self._of_machine(records.POWER_OUTSIDE_RANGE, machine)

    def starts(self, machine: str) -> Floats:
        return self._of_machine(records.STARTS, machine)

    def stops(self, machine: str) -> Floats:
        return self._of_machine(records.STOPS, machine)

    @property
    def switch_counts(self) -> Floats:
        """How often each machine started in all, and in a second row how often it stopped."""
        each_once = np.ones(len(self.seconds))
        return np.array(
            [integrals(each_once, self.output.machines[row]) for row in (records.STARTS, records.STOPS)]
        )

    def is_on(self, machine: str) -> Mask:
        """Whether a machine is switched on at the end of each interval. One that ramps down is off."""
        switches = self.starts(machine) - self.stops(machine)
        return np.asarray(self.case.initial.is_running(machine) + switches.cumsum() > 0)

    def was_curtailed(self, plant: str) -> Mask:
        """Where a plant's machines may have got less water than they asked for."""
        station = self.watercourse.plants[plant]
        intakes = [station.from_, *([station.to] if station.pumps and station.to else [])]
        is_curtailed = np.zeros(len(self.seconds), bool)
        for node in intakes:
            is_curtailed |= self.shortfall(node) > 0
        return is_curtailed

    @property
    def revenue(self) -> Floats:
        """Sales less purchases of energy. NaN with no price."""
        return self.output.revenue

    # Water

    def _of_node(self, row: int, name: str) -> Floats:
        return self.output.nodes[row, :, self.end.layout.node[name]]

    def volume(self, reservoir: str) -> Floats:
        """The Mm3 in store at each edge."""
        return self.output.volume[:, self.end.layout.node[reservoir]]

    def level(self, reservoir: str) -> Floats:
        """The level in m at each edge, for a reservoir that has a level curve."""
        return self.output.level[:, self.end.layout.node[reservoir]]

    def least_volume(self, reservoir: str) -> Floats:
        """The least Mm3 in store within each interval."""
        return self._of_node(records.MIN_VOLUME, reservoir)

    def greatest_volume(self, reservoir: str) -> Floats:
        """The most Mm3 in store within each interval."""
        return self._of_node(records.MAX_VOLUME, reservoir)

    def mean_level(self, node: str | None) -> Floats:
        """A reservoir's level or a junction's head, in m. NaN where there is none."""
        if node is None or not self.watercourse.has_level(node):
            return np.full(len(self.seconds), np.nan)
        if node in self.watercourse.junctions:
            return self._of_node(records.MEAN_LEVEL, node)
        level = self.level(node)
        return (level[1:] + level[:-1]) / 2

    def shortfall(self, node: str) -> Floats:
        """The Mm3 that were asked of a node and were not there."""
        return self._of_node(records.SHORTFALL, node)

    def shortfalls(self) -> list[tuple[str, bool, Floats]]:
        """The same for each node that has any, with its name and whether it is a junction."""
        layout, missing = self.end.layout, self.output.nodes[records.SHORTFALL]
        return [
            (layout.names[k], k >= len(layout.open_waters), missing[:, k])
            for k in _ever(missing != 0, range(len(layout.names)))
        ]

    @cached_property
    def spilled(self) -> dict[str, float]:
        """The Mm3 that each reservoir spilled in all."""
        reservoirs = self.watercourse.reservoirs
        flows = self.arc_flows("spill")[:, : len(reservoirs)]
        return dict(zip(reservoirs, integrals(self.seconds / 1e6, flows).tolist(), strict=True))

    def arc_flow(self, kind: str, name: str) -> Floats:
        """The m3/s along a `Waterway`, or a node's "inflow" or "evaporation"."""
        return self.output.arcs[:, self.end.layout.column[kind, name]]

    def arc_flows(self, kind: str) -> Floats:
        """The same for all of one kind, by interval and waterway."""
        return self.output.arcs[:, _columns(self.end.layout).get(kind, slice(0, 0))]

    def flow(self, name: str) -> Floats:
        """The m3/s of a machine, plant, gate, tunnel or river. That of a reservoir is its spill."""
        if name in self.watercourse.machines:
            return self._of_machine(records.MEAN_FLOW, name)
        kinds = ("plant", "gate", "tunnel", "spill")
        return self.arc_flow(next(kind for kind in kinds if (kind, name) in self.end.layout.column), name)

    def in_transit_at_start(self) -> dict[str, Arrived]:
        """The water that was released before the start, by the node that it is on its way to."""
        return self._arrivals(self.setup.start, 0)

    def in_transit_at_end(self) -> dict[str, Arrived]:
        """The same, for the water that is still on its way at the end."""
        return self._arrivals(self.end, int(self.setup.inputs.end_step[-1]))

    def _arrivals(self, packed: Packed, step_number: int) -> dict[str, Arrived]:
        return {
            packed.layout.names[node]: Arrived(
                self.step * np.arange(len(m3) + 1.0), np.concatenate([[0], m3.cumsum()]) / 1e6
            )
            for node, m3 in water_in_transit(packed.network, step_number).items()
        }


def _ever(holds: Mask, labels: Iterable[Label]) -> list[Label]:
    """The labels of the columns in which something holds in any interval."""
    if not holds.any():
        return []
    return [label for label, ever in zip(labels, np.asarray(holds.any(axis=0)), strict=True) if ever]


# These are the same for all the members of an ensemble, and before and after most what-ifs.


@cached_by_identity
def _columns(layout: Layout) -> dict[str, slice]:
    return {kind: layout.columns(kind) for kind, _ in layout.column}


@cached_by_identity
def _means(series: Series, time: Time, edges: Instants) -> Floats:
    return series.timeline(time).means(edges)


@cached_by_identity
def _strictest(series: Series, time: Time, edges: Instants, *, sign: int) -> Floats:
    return series.timeline(time).strictest(edges, sign)
