"""What each machine could do instead, in m3/s, at the heads of the latest simulation."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.production import ProductionCurve, ProductionFunction
from cascade_sim.formulation.commitment import LEAST_FLOW
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.model.machines import Zone
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats, Mask, along_rows
from cascade_sim.planning.setpoints import Setpoint, as_flow, as_power

# A machine that follows m3/s drifts in power with the head, so it is kept this share inside its range.
_INSET, _GREATEST_INSET = 2e-3, 0.2
_LEAST_LOAD = 0.05  # m3/s, for a machine that has no least power and must stay on.


@dataclass(frozen=True)
class Control:
    """One machine. Each array has a value for each interval, and flows are in m3/s."""

    name: str
    original: Setpoint
    is_free: Mask  # Where its setpoint may change.
    is_held: Mask  # Where it has none, since its plant holds a level.
    planned: Floats  # The flow that the original setpoint asks for, from which changes count.
    present: Floats  # The same for the latest simulation's setpoint.
    curves: list[ProductionCurve]  # For each zone, a straight line.
    planned_zones: Mask  # By zone and interval, where the original setpoint has it run.
    present_zones: Mask

    @property
    def may_move(self) -> Mask:
        return self.is_free | self.is_held


def control_of(
    point: LinearisationPoint,
    production: ProductionFunction,
    ranges: ProductionFunction,
    name: str,
    original: Setpoint,
    present: Setpoint,
    is_free: Mask,
    is_held: Mask,
) -> Control:
    """`production` is the plant as it last ran, and `ranges` gives the flows at the ends of the zones."""
    run, machine = point.run, point.run.watercourse.machines[name]
    is_available = ~run.is_out(name)
    present_flow, present_power = as_flow(run, name, present) * is_available, as_power(run, name, present)
    planned_flow, planned_power = present_flow, present_power
    if (differs := original.differs_from(present) | ~is_available).any():
        planned_flow = np.where(differs & is_free, as_flow(run, name, original), present_flow)
        planned_power = np.where(differs & is_free, as_power(run, name, original), present_power)
    planned_zones = _zones_of(machine.zones, planned_power) & (planned_flow > 2 * LEAST_FLOW) & is_available
    present_zones = _zones_of(machine.zones, present_power) & (present_flow > 2 * LEAST_FLOW)

    # A setpoint that the simulator has found no fault with may stay, even just outside these ranges.
    plant, back_off = production.name, point.back_off
    counts = sum(
        back_off.counts(kind, owner) for kind in ("unit_range", "power_shortfall") for owner in (name, plant)
    )
    may_stay = (counts == 0) | ~(is_free | is_held)
    drifts = (original.by_flow | is_held) & (machine.power_curve is None)
    inset = _INSET * np.where(drifts, 2.0**counts, 2.0**counts * (counts > 1))
    inset = np.minimum(inset, _GREATEST_INSET) * can_regulate(machine)

    curves = []
    for zone, is_planned, is_present in zip(machine.zones, planned_zones, present_zones, strict=True):
        least, most = ranges.flow_range(name, zone).T
        most = most * (1 - inset)
        least = np.minimum(np.maximum(least * (1 + inset), _LEAST_LOAD * _must_stay_on(point, name)), most)
        is_below, is_above = is_planned & may_stay & [planned_flow < least, planned_flow > most]
        flows = np.column_stack(
            [np.where(is_below, planned_flow, least), np.where(is_above, planned_flow, most)]
        )
        line = _line(production, name, flows, np.where(is_present, present_flow, np.nan), present_power)
        # A machine that stays outside its zone has no room for reserves, and never less than none.
        stays = is_planned & may_stay
        at_plan = along_rows(flows, line, planned_flow)
        top = line[:, 1] if zone.max_power == np.inf else zone.max_power
        limits = (
            np.fmin(zone.min_power, np.where(stays, at_plan, np.nan)),
            np.fmax(top, np.where(stays, at_plan, np.nan)),
        )
        curves.append(ProductionCurve(flows, line, is_exact=False, power_limits=np.column_stack(limits)))
    planned_flow = planned_flow * (planned_flow > 2 * LEAST_FLOW)
    return Control(
        name, original, is_free, is_held, planned_flow, present_flow, curves, planned_zones, present_zones
    )


def _must_stay_on(point: LinearisationPoint, name: str) -> bool:
    machine = point.run.watercourse.machines[name]
    return bool(
        machine.min_up_time.seconds or machine.min_down_time.seconds or point.run.case.market.reserves
    )


def _zones_of(zones: list[Zone], power: Floats) -> Mask:
    """By zone and interval, whether it is the nearest to the power."""
    distances = [np.maximum(zone.min_power - power, power - zone.max_power) for zone in zones]
    return np.arange(len(zones))[:, None] == np.argmin(distances, axis=0)


def _line(production: ProductionFunction, name: str, flows: Floats, flow: Floats, power: Floats) -> Floats:
    """The MW at the ends of a zone: along the tangent where it ran in it at `flow`, else the true ones."""
    nearby = np.nan_to_num(flow)[:, None] * [0.99, 1.01]
    nearby = nearby.clip(np.fmin(flows[:, 0], flow)[:, None], np.fmax(flows[:, 1], flow)[:, None])
    powers = production.powers(name, np.column_stack([flows, nearby]))[0]
    chord, tangent = (
        np.diff(powers[:, columns])[:, 0] / np.maximum(np.diff(at)[:, 0], 1e-9)
        for columns, at in ((slice(0, 2), flows), (slice(2, 4), nearby))
    )
    slope = np.maximum(tangent, 0.2 * chord)  # On a flat stretch, a tangent would hide all the rest.
    along_tangent = power[:, None] + slope[:, None] * (flows - flow[:, None])
    return np.where(np.isnan(flow)[:, None], powers[:, :2], along_tangent)
