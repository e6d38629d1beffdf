"""One unit or pump at a known net head: equation (6) of Skjelbred and Kong, and its twin for pumping."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.records import FIXED_SPEED, POWER, POWER_CURVE, G, Record, Records, Tables
from cascade_sim.engine.kernel.tables import across, along

_LEAST_EFFICIENCY = 1e-6


@inlined
def shaft_power(machine: Record, tables: Tables, head: float, flow: float) -> tuple[float, float, float]:
    """Return the MW on the shaft, and its slopes by head and by flow."""
    efficiency, by_head, by_flow = across(tables, machine.hill, head, flow)
    efficiency = max(efficiency, _LEAST_EFFICIENCY)
    if machine.sign < 0:
        efficiency = 1 / efficiency
        by_head, by_flow = -by_head * efficiency * efficiency, -by_flow * efficiency * efficiency
    return (
        G * efficiency * head * flow,
        G * flow * (efficiency + head * by_head),
        G * head * (efficiency + flow * by_flow),
    )


@inlined
def shaft_for(machine: Record, tables: Tables, power: float) -> float:
    """Return the MW on the shaft that goes with MW at the terminals."""
    efficiency = max(along(tables, machine.electrical, power)[0], _LEAST_EFFICIENCY)
    return power / efficiency if machine.sign > 0 else power * efficiency


@compiled
def power_at(machine: Record, tables: Tables, head: float, flow: float) -> tuple[float, float, float]:
    """Return the MW at the terminals, and its slopes by head and by flow."""
    if machine.kind == POWER_CURVE:
        power, slope = along(tables, machine.curve, flow)
        return power, 0.0, slope
    if head <= 0 or flow <= 0:
        return 0.0, 0.0, 0.0
    shaft, by_head, by_flow = shaft_power(machine, tables, head, flow)
    # The electrical efficiency is read at the power that it yields.
    power, gearing = shaft, 1.0
    for _ in range(30):
        efficiency, slope = along(tables, machine.electrical, power)
        if machine.sign > 0:
            steepness = max(1 - shaft * slope, 0.1)
            change, gearing = (shaft * efficiency - power) / steepness, efficiency / steepness
        else:
            steepness = max(efficiency + power * slope, 0.1)
            change, gearing = (shaft - power * efficiency) / steepness, 1 / steepness
        power += change
        if abs(change) <= 1e-12 * shaft:
            break
    return max(power, 0.0), gearing * by_head, gearing * by_flow


@compiled
def flow_for(machine: Record, tables: Tables, head: float, power: float) -> float:
    """Return the flow that goes with a power, were the head not to depend on it."""
    if machine.kind == POWER_CURVE:
        return along(tables, machine.inverse, power)[0]
    if machine.kind == FIXED_SPEED:
        return along(tables, machine.curve, head)[0]
    if power <= 0 or power == math.inf:
        return power
    head = max(head, 1e-3)
    shaft = shaft_for(machine, tables, power)
    flow = shaft / (G * head)
    for _ in range(30):
        given, _by_head, by_flow = shaft_power(machine, tables, head, flow)
        change = (shaft - given) / max(by_flow, 0.3 * given / flow)
        flow = min(max(flow + change, 0.5 * flow), 2 * flow)
        if abs(change) <= 1e-7 * flow:
            break
    return flow


@inlined
def distance_from_range(machine: Record, zones: Records, power: float) -> float:
    """Return the MW by which a running machine misses the nearest of the zones in which it may run."""
    distance = math.inf
    for z in range(machine.first_zone, machine.end_zone):
        distance = min(distance, max(zones[z].low - power, power - zones[z].high, 0.0))
    return distance


@compiled
def choose_nozzles(machine: Record, zones: Records, tables: Tables) -> None:
    """Take the combination that allows the machine's target at its present head, and is best there."""
    best, chosen = math.inf, machine.hill
    for z in range(machine.first_zone, machine.end_zone):
        zone = zones[z]
        machine.hill = zone.hill
        if machine.mode == POWER:
            power, flow = machine.target, flow_for(machine, tables, machine.head, machine.target)
        else:
            power, flow = power_at(machine, tables, machine.head, machine.target)[0], machine.target
        cost = 1e3 * max(zone.low - power - 1e-6, power - zone.high - 1e-6, 0.0) - power / flow
        if cost < best:
            best, chosen = cost, zone.hill
    machine.hill = chosen
