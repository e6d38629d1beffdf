"""One unit or pump at a known net head: equation (6) of Skjelbred and Kong, and its twin for pumping.

    unit:  shaft = G x eta(h, q) x h x q      p = shaft x eta_generator(p)
    pump:  shaft = G x h x q / eta(h, q)      p = shaft / eta_motor(p)

Power is in MW, the net head h in m and the flow q in m3/s.
"""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.records import FIXED_SPEED, POWER, POWER_CURVE, G, Record, Records, Tables
from cascade_sim.engine.kernel.tables import interpolate, interpolate_family

_MIN_EFFICIENCY = 1e-6


@inlined
def shaft_power(machine: Record, tables: Tables, head: float, flow: float) -> tuple[float, float, float]:
    """Return the MW on the shaft, and its derivatives by head and by flow."""
    efficiency, dfactor_dhead, dfactor_dflow = interpolate_family(tables, machine.hill_chart, head, flow)
    factor = max(efficiency, _MIN_EFFICIENCY)
    if machine.sign < 0:
        factor = 1 / factor
        dfactor_dhead = -dfactor_dhead * factor * factor
        dfactor_dflow = -dfactor_dflow * factor * factor
    return (
        G * factor * head * flow,
        G * flow * (factor + head * dfactor_dhead),
        G * head * (factor + flow * dfactor_dflow),
    )


@inlined
def shaft_power_for(machine: Record, tables: Tables, power: float) -> float:
    """Return the MW on the shaft that goes with MW at the terminals."""
    efficiency = max(interpolate(tables, machine.electrical_curve, power)[0], _MIN_EFFICIENCY)
    return power / efficiency if machine.sign > 0 else power * efficiency


@compiled
def power_at(machine: Record, tables: Tables, head: float, flow: float) -> tuple[float, float, float]:
    """Return the MW at the terminals, and its derivatives by head and by flow."""
    if machine.kind == POWER_CURVE:
        power, dpower_dflow = interpolate(tables, machine.curve, flow)
        return power, 0.0, dpower_dflow
    if head <= 0 or flow <= 0:
        return 0.0, 0.0, 0.0
    shaft, dshaft_dhead, dshaft_dflow = shaft_power(machine, tables, head, flow)
    # The electrical efficiency is read at the power that it yields, so that takes Newton's method.
    power, dpower_dshaft = shaft, 1.0
    for _ in range(30):
        efficiency, defficiency_dpower = interpolate(tables, machine.electrical_curve, power)
        if machine.sign > 0:
            derivative = max(1 - shaft * defficiency_dpower, 0.1)
            change = (shaft * efficiency - power) / derivative
            dpower_dshaft = efficiency / derivative
        else:
            derivative = max(efficiency + power * defficiency_dpower, 0.1)
            change = (shaft - power * efficiency) / derivative
            dpower_dshaft = 1 / derivative
        power += change
        if abs(change) <= 1e-12 * shaft:
            break
    return max(power, 0.0), dpower_dshaft * dshaft_dhead, dpower_dshaft * dshaft_dflow


@compiled
def flow_for(machine: Record, tables: Tables, head: float, power: float) -> float:
    """Return the m3/s that go with a power, were the head not to depend on the flow."""
    if machine.kind == POWER_CURVE:
        return interpolate(tables, machine.inverse_curve, power)[0]
    if machine.kind == FIXED_SPEED:
        return interpolate(tables, machine.curve, head)[0]
    if power <= 0 or power == math.inf:
        return power
    head = max(head, 1e-3)
    wanted = shaft_power_for(machine, tables, power)
    flow = wanted / (G * head)
    for _ in range(30):  # Newton's method, with each step kept within a factor of two.
        shaft, _dshaft_dhead, dshaft_dflow = shaft_power(machine, tables, head, flow)
        change = (wanted - shaft) / max(dshaft_dflow, 0.3 * shaft / flow)
        flow = min(max(flow + change, 0.5 * flow), 2 * flow)
        if abs(change) <= 1e-7 * flow:
            break
    return flow


@inlined
def distance_from_range(machine: Record, zones: Records, power: float) -> float:
    """Return the MW by which a running machine misses the nearest of the zones in which it may run."""
    distance = math.inf
    for z in range(machine.first_zone, machine.end_zone):
        distance = min(distance, max(zones[z].min_power - power, power - zones[z].max_power, 0.0))
    return distance


@compiled
def choose_nozzles(machine: Record, zones: Records, tables: Tables) -> None:
    """Take the combination that allows the setpoint at the present head, and gives the most MW per m3/s."""
    best, chosen = math.inf, machine.hill_chart
    for z in range(machine.first_zone, machine.end_zone):
        zone = zones[z]
        machine.hill_chart = zone.hill_chart
        if machine.mode == POWER:
            power, flow = machine.setpoint, flow_for(machine, tables, machine.head, machine.setpoint)
        else:
            power, flow = power_at(machine, tables, machine.head, machine.setpoint)[0], machine.setpoint
        outside_zone = max(zone.min_power - power - 1e-6, power - zone.max_power - 1e-6, 0.0)
        cost = 1e3 * outside_zone - power / flow
        if cost < best:
            best, chosen = cost, zone.hill_chart
    machine.hill_chart = chosen
