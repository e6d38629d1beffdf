"""Taking up a new row of settings: inflows, gates, and what each machine is to do."""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.machine import choose_nozzles
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
    FLOW,
    OFF,
    POWER,
    RESERVOIR,
    TUNNEL,
    Floats,
    Network,
    Plants,
    Record,
    Records,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.routing import linearise_level
from cascade_sim.engine.kernel.tables import interpolate
from cascade_sim.engine.kernel.totals import switch

# The water that a ramp may move early or late: in m3, and in m3/s over a segment.
_RAMP_VOLUME, _RAMP_FLOW = 5.0, 0.002


@inlined
def _given_or(value: float, default: float) -> float:
    return default if math.isnan(value) else value


@inlined
def _is_out(settings: Floats, record: Record) -> bool:
    return bool(settings[record.outage_column] > 0.5)


@compiled
def set_nodes(network: Network, tables: Tables, settings: Floats, step: float) -> None:
    """Set each reservoir's inflow, gates and held levels, and its evaporation: m/s x area in m2."""
    nodes, arcs = network.nodes, network.arcs
    for k in range(len(nodes)):
        nodes[k].steady_change = 0.0
    for k in range(len(nodes) - 1):
        node = nodes[k]
        if node.kind != RESERVOIR:
            continue
        _rebase(node)
        node.holds_level = False
        for a in range(node.first_arc, node.end_arc):
            if arcs[a].hold_column:
                _set_held_level(arcs[a], settings, step)
                node.holds_level |= arcs[a].hold_volume < math.inf
        linearise_level(node, tables)
        node.level = node.base_level + node.dlevel_dvolume * node.volume_change
        for a in range(node.first_arc, node.end_arc):
            arc = arcs[a]
            if arc.kind > EVAPORATION:
                continue
            if arc.kind == EVAPORATION:
                curve = node.area_curve
                area = interpolate(tables, curve, node.level)[0] if curve else 1 / node.dlevel_dvolume
                arc.planned = settings[arc.flow_column] * area * step
            else:
                goes_by_flow = not _is_out(settings, arc) and math.isnan(settings[arc.opening_column])
                flow = arc.sign * _given_or(settings[arc.flow_column], 0.0)
                arc.planned = flow * step if goes_by_flow else 0.0
            node.steady_change -= arc.planned
            nodes[arc.target].steady_change += arc.planned * arc.direct_share


@expanded
def _rebase(node: Record) -> None:
    """Move the volume change into the base volume. What rounding leaves of it stays, so no water is lost."""
    volume = node.base_volume + node.volume_change
    moved = volume - node.base_volume
    node.base_volume = volume
    node.volume_change -= moved
    node.min_change -= moved
    node.max_change -= moved
    node.start_change = node.volume_change
    node.change_at_empty = -volume
    node.change_at_crest = node.crest_volume - volume


@expanded
def _set_held_level(arc: Record, settings: Floats, step: float) -> None:
    arc.hold_volume = math.inf if _is_out(settings, arc) else _given_or(settings[arc.hold_column], math.inf)
    arc.capacity = _given_or(settings[arc.capacity_column], math.inf) * step


@compiled
def set_edges(tunnels: Tunnels, arcs: Records, settings: Floats) -> None:
    """Set the openings and the creeks' inflows. With none given, a tunnel is open and a gate is shut."""
    for e in range(len(tunnels.edges)):
        edge = tunnels.edges[e]
        arc = arcs[edge.arc]
        edge.opening = _given_or(settings[arc.opening_column], 1.0 if edge.kind <= TUNNEL else 0.0)
        if _is_out(settings, arc):
            edge.opening = 0.0
        inflow = _given_or(settings[arc.flow_column], 0.0)
        edge.supply = min(max(inflow, 0.0), edge.max_flow)
    for s in range(len(tunnels.systems)):
        tunnels.systems[s].stale = True


@inlined
def mode_and_setpoint(power: float, flow: float, follow: int) -> tuple[int, float]:
    """Choose between scheduled MW and m3/s, either of which may be NaN."""
    by_power = not math.isnan(power) and (follow == POWER or math.isnan(flow))
    setpoint = power if by_power else flow
    return (POWER if by_power else FLOW, setpoint) if setpoint > 0 else (OFF, 0.0)


@inlined
def set_machines(plant: Record, plants: Plants, arc: Record, settings: Floats, follow: int) -> None:
    """Give each machine the mode and setpoint of its own schedule."""
    plant_is_out = _is_out(settings, plant)
    plant.holds_level = arc.hold_volume < math.inf
    plant.dispatched_flow = -1.0
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        power, flow = settings[machine.power_column], settings[machine.flow_column]
        mode, setpoint = mode_and_setpoint(power, flow, follow)
        machine.available = not (plant_is_out or _is_out(settings, machine))
        machine.unmet_power = setpoint if mode == POWER and not machine.available else 0.0
        machine.mode, machine.setpoint = (mode, setpoint) if machine.available else (OFF, 0.0)
        machine.hill_chart = plants.zones[machine.first_zone].hill_chart


@inlined
def start_machines(plant: Record, machines: Records, now: int) -> bool:
    """Count starts and stops, and set off the ramps. Returns whether any machine is to run.

    An outage is a trip, with no ramp.
    """
    plant.ramping = is_any_on = False
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.ordered_mode, machine.ordered_setpoint = machine.mode, machine.setpoint
        machine.ramping = False
        is_any_on |= machine.mode != OFF
        if plant.holds_level and machine.sign > 0:
            continue
        switch(machine, machine.mode != OFF, now)
        if machine.ramp_per_step > 0 and machine.available:
            machine.ramping = abs(machine.ramp_target - machine.output) > 1e-3 * machine.ramp_target
            plant.ramping |= machine.ramping
        if machine.mode == OFF and not machine.ramping:
            machine.output = 0.0
    return is_any_on


@compiled
def steps_on_one_setpoint(plant: Record, plants: Plants, step: float, segment_seconds: float) -> int:
    """For how many steps a ramp may be taken at its mean. It then moves some water early or late:

    volume = (dq/dt) T^2 / 8    m3, for T in s and dq/dt in m3/s per s
    """
    flow_per_step, steps_left = 0.0, math.inf
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        if machine.ramping:
            flow_per_step += (
                machine.ramp_per_step * machine.flow / machine.power if machine.power > 0 else math.inf
            )
            steps_left = min(steps_left, abs(machine.ramp_target - machine.output) / machine.ramp_per_step)
    tolerance = min(_RAMP_VOLUME, _RAMP_FLOW * segment_seconds)
    return int(max(min(math.sqrt(8 * tolerance / (flow_per_step * step)), steps_left), 1.0))


@compiled
def follow_ramps(plant: Record, plants: Plants, tables: Tables, steps: int) -> None:
    """Ask each ramping machine for its mean power over the coming steps.

    With a gap g to its target and a ramp of r in those steps, both in MW, the mean is

        output + sign(g) r / 2        while |g| > r
        target - g |g| / (2 r)        where the target is reached
    """
    plant.ramping = False
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        if not machine.ramping:
            continue
        gap, ramp = machine.ramp_target - machine.output, machine.ramp_per_step * steps
        if abs(gap) < 1e-9:
            machine.ramping = False
            machine.mode, machine.setpoint = machine.ordered_mode, machine.ordered_setpoint
        elif abs(gap) > ramp * (1 + 1e-9):
            change = math.copysign(ramp, gap)
            machine.setpoint = machine.output + change / 2
            machine.output += change
        else:
            machine.setpoint = machine.ramp_target - gap * abs(gap) / (2 * ramp)
            machine.output = machine.ramp_target
        if machine.ramping:
            plant.ramping, machine.mode = True, POWER
        if machine.has_nozzles and machine.mode != OFF:
            choose_nozzles(machine, plants.zones, tables)
