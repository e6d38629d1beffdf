"""What each machine could do instead, in m3/s, at the heads of the latest simulation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cascade_sim.engine.production import ProductionCurve, ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.formulation.commitment import LEAST_FLOW
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.model.constraints import limited_in_power
from cascade_sim.model.machines import Zone
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.faults import RANGE_KINDS
from cascade_sim.planning.setpoints import Setpoint, as_flow, as_power

# A machine that follows m3/s drifts in power with the head, so it is kept this share inside its range.
_INSET, _GREATEST_INSET = 2e-3, 0.2
_LEAST_LOAD = 0.05  # m3/s, for a machine that has no least power and must stay on.


class OperatingPoint(NamedTuple):
    """What a setpoint asks of a machine in each interval."""

    flow: Floats  # m3/s
    power: Floats  # MW
    zones: Mask  # By zone and interval, where it runs.


@dataclass(frozen=True)
class Control:
    """One machine. Each array has a value for each interval."""

    name: str
    original: Setpoint
    is_free: Mask  # Where its setpoint may change.
    is_held: Mask  # Where it has none, since its plant holds a level.
    planned: OperatingPoint  # That of the original setpoint, from which changes count.
    present: OperatingPoint  # That of the latest simulation's setpoint.
    curves: list[ProductionCurve]  # For each zone, a straight line.
    is_power_limited: bool  # Whether a limit or a reserve counts on the program's MW being those ordered.

    @property
    def may_move(self) -> Mask:
        return self.is_free | self.is_held


class _Line(NamedTuple):
    """MW = power + slope x (m3/s - flow)"""

    flow: Floats
    power: Floats
    slope: Floats

    def power_at(self, flow: Floats) -> Floats:
        return self.power + self.slope * (flow - self.flow)

    def flow_at(self, power: Floats | float) -> Floats:
        return self.flow + (power - self.power) / np.maximum(self.slope, 1e-9)


def control_of(
    point: LinearisationPoint,
    production: ProductionFunction,
    at_full_load: ProductionFunction,
    name: str,
    setpoints: tuple[Setpoint, Setpoint],
    is_free: Mask,
    is_held: Mask,
    is_rounded: bool,
) -> Control:
    """`production` is the plant as it last ran. `setpoints` are the original one and the latest."""
    run, machine, (original, latest) = point.run, point.run.watercourse.machines[name], setpoints
    present, planned = _operating_points(run, name, original, latest, is_free)
    is_power_limited = name in limited_in_power(run.case) or bool(run.case.market.reserves) or is_rounded
    follows_power = ~original.by_flow & ~is_held & is_power_limited & can_regulate(machine)

    owners = name, production.name
    violations = sum((point.back_off.counts(k, o) for k in RANGE_KINDS for o in owners), 0 * run.hours)
    # A setpoint that the simulator has found no fault with may stay, even just outside these ranges.
    may_stay = (violations == 0) | ~(is_free | is_held)
    drifts = (original.by_flow | is_held) & (machine.power_curve is None)
    inset = _INSET * 2.0**violations * (drifts | (violations > 1))
    inset = np.minimum(inset, _GREATEST_INSET) * can_regulate(machine)

    curves = []
    for zone, is_planned, is_present in zip(machine.zones, planned.zones, present.zones, strict=True):
        least, most = (production if is_power_limited else at_full_load).flow_range(name, zone).T
        line = _line(production, name, least, most, present, is_present)
        if follows_power.any():
            most = np.where(follows_power, np.minimum(most, line.flow_at(zone.max_power)), most)
            least = np.where(follows_power, np.maximum(least, line.flow_at(zone.min_power)), least)
            along_line = follows_power & is_planned & (planned.power != present.power)
            planned.flow[along_line] = line.flow_at(planned.power).clip(3 * LEAST_FLOW)[along_line]
        most = most * (1 - inset)
        least = np.minimum(np.maximum(least * (1 + inset), _LEAST_LOAD * _must_stay_on(run, name)), most)
        curves.append(_curve(zone, line, least, most, np.where(is_planned & may_stay, planned.flow, np.nan)))
    return Control(name, original, is_free, is_held, planned, present, curves, is_power_limited)


def _operating_points(
    run: Run, name: str, original: Setpoint, latest: Setpoint, is_free: Mask
) -> tuple[OperatingPoint, OperatingPoint]:
    """Return those of the latest setpoint and of the original, both at the latest levels."""
    zones, is_out = run.watercourse.machines[name].zones, run.is_out(name)

    def operating_point(flow: Floats, power: Floats) -> OperatingPoint:
        is_on = flow > 2 * LEAST_FLOW
        distances = [np.maximum(zone.min_power - power, power - zone.max_power) for zone in zones]
        is_nearest = np.arange(len(zones))[:, None] == np.argmin(distances, axis=0)
        return OperatingPoint(flow * is_on, power, is_nearest & is_on & ~is_out)

    flow, power = as_flow(run, name, latest) * ~is_out, as_power(run, name, latest)
    present = operating_point(flow, power)
    if (differs := (original.differs_from(latest) | is_out) & is_free).any():
        flow = np.where(differs, as_flow(run, name, original), flow)
        power = np.where(differs, as_power(run, name, original), power)
    return present, operating_point(flow, power)


def _must_stay_on(run: Run, name: str) -> bool:
    machine = run.watercourse.machines[name]
    return bool(machine.min_up_time.seconds or machine.min_down_time.seconds or run.case.market.reserves)


def _line(
    production: ProductionFunction, name: str, least: Floats, most: Floats, at: OperatingPoint, is_in: Mask
) -> _Line:
    """The tangent where the machine ran in this zone, and elsewhere the chord over the zone."""
    nearby = (at.flow[:, None] * [0.99, 1.01]).clip(
        np.minimum(least, at.flow)[:, None], np.maximum(most, at.flow)[:, None]
    )
    flows = np.column_stack([least, most, nearby])
    powers = production.powers(name, flows)[0]
    chord, _, tangent = (np.diff(powers) / np.maximum(np.diff(flows), 1e-9)).T
    tangent = np.maximum(tangent, 0.2 * chord)  # On a flat stretch, a tangent would hide all the rest.
    return _Line(*np.where(is_in, [at.flow, at.power, tangent], [least, powers[:, 0], chord]))


def _curve(zone: Zone, line: _Line, least: Floats, most: Floats, staying: Floats) -> ProductionCurve:
    """A zone, stretched to take in the flows that are `staying`. There it has no room for reserves."""
    flows = np.fmin(least, staying), np.fmax(most, staying)
    top = zone.max_power if zone.max_power < np.inf else line.power_at(flows[1])
    limits = np.fmin(zone.min_power, line.power_at(staying)), np.fmax(top, line.power_at(staying))
    return ProductionCurve(
        np.column_stack(flows),
        np.column_stack([line.power_at(flow) for flow in flows]),
        is_exact=False,
        power_limits=np.column_stack(limits),
    )
