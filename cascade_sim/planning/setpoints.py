"""What each machine and gate is told to do, which a run may or may not deliver.

`what_if` and `replan` both read a plan this way, change some of it, and write it back.
"""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.model.schedule import GENERATING, PUMPING
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Watercourse

_GATE_KEYS = ("gate_opening", "gate_flow")


@dataclass(frozen=True)
class Setpoint:
    """By interval: m3/s where `by_flow`, and else MW. It is NaN where a level or an opening steers."""

    values: Floats
    by_flow: Mask

    def with_values(self, values: Floats) -> "Setpoint":
        return replace(self, values=values)

    def differs_from(self, other: "Setpoint") -> Mask:
        is_same = (self.values == other.values) & ((self.by_flow == other.by_flow) | (self.values == 0))
        return ~is_same & ~(np.isnan(self.values) & np.isnan(other.values))


Setpoints = dict[str, Setpoint]


@dataclass(frozen=True)
class Side:
    """A plant's units, or its pumps, which the plant's own schedule may stand for."""

    plant: str
    keys: tuple[str, str]
    machines: list[str]

    @property
    def is_generating(self) -> bool:
        return self.keys == GENERATING

    def setpoint(self, run: Run, name: str) -> Setpoint:
        """That of the whole plant or of one machine, as the schedule gives it. NaN where it gives none."""
        by_flow = run.follows_flow(name, self.keys)
        return Setpoint(
            np.where(by_flow, run.setting(self.keys[1], name), run.setting(self.keys[0], name)), by_flow
        )

    def is_held(self, run: Run) -> Mask:
        return ~np.isnan(run.setting("hold_level", self.plant)) & self.is_generating

    def beyond_its_machines(self, run: Run) -> Floats:
        """The part of the plant's own setpoint that its machines could not take."""
        whole = np.nan_to_num(self.setpoint(run, self.plant).values)
        left = whole - sum(map(run.dispatched, self.machines))
        return np.where(left > 1e-6 * whole + 1e-9, left, 0.0)


def sides_of(watercourse: Watercourse) -> list[Side]:
    return [
        Side(name, keys, list(machines))
        for name, plant in watercourse.plants.items()
        for keys, machines in ((GENERATING, plant.units), (PUMPING, plant.pumps))
        if machines
    ]


def setpoints_in(
    run: Run, named: str | None = None, locked: Container[str] = (), only: str | None = None
) -> Setpoints:
    """Read each machine's and gate's setpoint. That of a whole plant is split as the simulator split it.

    What the machines could not take of it stays ordered, of one machine. By preference that is one that is
    not `locked`, then one that is out, and then another than the one that a what-if has `named`.
    With `only`, just that plant's machines or that gate are read.
    """
    setpoints: Setpoints = {}
    for side in sides_of(run.watercourse):
        if only not in (None, side.plant):
            continue
        whole, left_over = side.setpoint(run, side.plant), side.beyond_its_machines(run)
        by_plant, is_held = ~np.isnan(whole.values), side.is_held(run)
        takes_the_rest = np.argmax(
            [4 * (name not in locked) + 2 * run.is_out(name) + (name != named) for name in side.machines],
            axis=0,
        )
        for position, name in enumerate(side.machines):
            own = side.setpoint(run, name)
            share = run.dispatched(name) + left_over * (takes_the_rest == position)
            values = np.where(by_plant, share, np.nan_to_num(own.values))
            by_flow = np.where(by_plant, whole.by_flow, own.by_flow)
            setpoints[name] = Setpoint(np.where(is_held, np.nan, values), by_flow)
    for name in run.watercourse.gates:
        if only not in (None, name):
            continue
        is_steered = ~np.isnan(run.setting("hold_level", name)) | ~np.isnan(run.setting("gate_opening", name))
        flows = np.nan_to_num(run.setting("gate_flow", name))
        setpoints[name] = Setpoint(np.where(is_steered, np.nan, flows), np.ones(len(flows), bool))
    return setpoints


def as_flow(run: Run, name: str, setpoint: Setpoint) -> Floats:
    """The m3/s that a setpoint asks for at the run's levels. Where there is none, those that ran."""
    if name in run.watercourse.gates:
        return np.where(np.isnan(setpoint.values), run.flow(name), setpoint.values)
    is_by_head = getattr(run.watercourse.machines[name], "fixed_speed", None) is not None
    flows = np.where(setpoint.by_flow & (not is_by_head), setpoint.values, run.flow(name))
    flows = np.where(setpoint.values == 0, 0.0, flows)
    is_known = (setpoint.by_flow & (not is_by_head)) | _was_delivered(run, name, setpoint)
    if (unknown := (setpoint.values > 0) & ~is_known).any():
        production = ProductionFunction.in_run(run, run.watercourse.plant_of[name]).where(unknown)
        flows[unknown] = production.flow_at(name, setpoint.values[unknown])
    return np.where(np.isnan(setpoint.values), run.flow(name), flows)


def as_power(run: Run, name: str, setpoint: Setpoint) -> Floats:
    """The MW that a machine's setpoint asks for at the run's levels. Where there is none, those that ran."""
    powers = np.where(setpoint.by_flow & (setpoint.values != 0), run.machine_power(name), setpoint.values)
    if (unknown := setpoint.by_flow & (setpoint.values > 0) & ~_was_delivered(run, name, setpoint)).any():
        production = ProductionFunction.in_run(run, run.watercourse.plant_of[name]).where(unknown)
        powers[unknown] = production.power_at(name, setpoint.values[unknown])
    return np.where(np.isnan(setpoint.values), run.machine_power(name), powers)


def _was_delivered(run: Run, name: str, setpoint: Setpoint) -> Mask:
    """Where the run's means are those of this setpoint: no ramp, outage or lack of water came between."""
    if run.watercourse.machines[name].ramp_time.seconds:
        return np.zeros(len(run.hours), bool)
    was_given = abs(run.dispatched(name) - setpoint.values) <= 1e-9
    return was_given & ~run.was_curtailed(run.watercourse.plant_of[name]) & (run.missing_power(name) < 1e-6)


def rewritten(
    table: ScheduleTable, watercourse: Watercourse, setpoints: Setpoints, where: dict[str, Mask]
) -> ScheduleTable:
    """Write some objects' setpoints into a schedule, each in the intervals that `where` gives it.

    Whatever else would steer the object is withdrawn there. So a plant that was scheduled as a whole, or held
    a level, is then scheduled machine by machine.
    """
    table, nowhere = table.on(table.edges), np.zeros(table.intervals, bool)

    def put(variable: str, name: str, cells: Mask, values: Floats | float = np.nan) -> None:
        if cells.any() and (name in table.setpoints.get(variable, {}) or not np.isnan(values).all()):
            table.setpoints.setdefault(variable, {})[name] = np.where(
                cells, values, table.setpoint(variable, name)
            )
        if name in table.claims.get(variable, {}):
            table.claims[variable][name][cells] = np.nan

    def write(name: str, keys: tuple[str, str], cells: Mask) -> None:
        values, by_flow = setpoints[name].values, setpoints[name].by_flow
        put(keys[0], name, cells, np.where(by_flow, np.nan, values))
        put(keys[1], name, cells, np.where(by_flow, values, np.nan))

    for side in sides_of(watercourse):
        if where.keys().isdisjoint([side.plant, *side.machines]):
            continue
        plant_keys = (*side.keys, "hold_level") if side.is_generating else side.keys
        by_machine = np.any([where.get(name, nowhere) for name in side.machines], axis=0)
        was_by_plant = np.any([~np.isnan(table.setpoint(key, side.plant)) for key in plant_keys], axis=0)
        # A plant's name stands for its units, if it has any.
        is_meant = side.is_generating or not watercourse.plants[side.plant].units
        by_plant = where.get(side.plant, nowhere) & is_meant
        for key in plant_keys:
            put(key, side.plant, by_machine | by_plant)
        if by_plant.any():
            write(side.plant, side.keys, by_plant)
        for name in side.machines:
            if (cells := where.get(name, nowhere) | (by_machine & was_by_plant)).any():
                write(name, side.keys, cells)
            for key in side.keys:
                put(key, name, by_plant)
    for name in watercourse.gates.keys() & where.keys():
        put("hold_level", name, where[name])
        write(name, _GATE_KEYS, where[name])
    return table
