"""Taking up a new row of settings: inflows, gates, and what each machine is to do."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.machine import choose_nozzles
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
    FLOW,
    LAKE,
    OFF,
    POWER,
    STEADY,
    TUNNEL,
    Floats,
    Network,
    Plants,
    Record,
    Records,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.routing import locate
from cascade_sim.engine.kernel.tables import along
from cascade_sim.engine.kernel.totals import switch


@inlined
def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@compiled
def order_waters(network: Network, tables: Tables, settings: Floats, row: int, step: float) -> None:
    nodes, arcs = network.nodes, network.arcs
    for k in range(len(nodes)):
        nodes[k].steady = 0.0
    for k in range(len(nodes) - 1):
        node = nodes[k]
        if node.kind != LAKE:
            continue
        total = node.stored + node.gain
        moved, node.stored = total - node.stored, total
        node.gain, node.least, node.most = node.gain - moved, node.least - moved, node.most - moved
        node.before, node.empty, node.crest = node.gain, -total, node.spill_volume - total
        node.restless = False
        for w in range(node.first_arc, node.end_arc):
            arc = arcs[w]
            out = settings[row, arc.outage_column] > 0.5
            arc.hold_volume = math.inf if out else _or(settings[row, arc.hold_column], math.inf)
            arc.capacity = _or(settings[row, arc.capacity_column], math.inf) * step
            node.restless |= arc.hold_volume < math.inf
            if arc.kind == STEADY:
                by_flow = not out and math.isnan(settings[row, arc.opening_column])
                arc.planned = arc.scale * _or(settings[row, arc.flow_column], 0.0) * step if by_flow else 0.0
        locate(node, tables)
        node.level = node.intercept + node.slope * node.gain
        for w in range(node.first_arc, node.end_arc):
            arc = arcs[w]
            if arc.kind == EVAPORATION:
                area = along(tables, node.area_curve, node.level)[0] if node.area_curve else 1 / node.slope
                arc.planned = settings[row, arc.flow_column] * area * step
            if arc.kind <= EVAPORATION:
                node.steady -= arc.planned
                nodes[arc.target].steady += arc.planned * arc.direct


@compiled
def order_edges(tunnels: Tunnels, arcs: Records, settings: Floats, row: int) -> None:
    for e in range(len(tunnels.edges)):
        edge = tunnels.edges[e]
        arc = arcs[edge.arc]
        edge.opening = _or(settings[row, arc.opening_column], 1.0 if edge.kind <= TUNNEL else 0.0)
        if settings[row, arc.outage_column] > 0.5:
            edge.opening = 0.0
        edge.supply = min(max(_or(settings[row, arc.flow_column], 0.0), 0.0), edge.max_flow)
    for n in range(len(tunnels.systems)):
        tunnels.systems[n].stale = True


@inlined
def followed(power: float, flow: float, follow: int) -> tuple[int, float]:
    by_power = not math.isnan(power) and (follow == POWER or math.isnan(flow))
    target = power if by_power else flow
    return (POWER if by_power else FLOW, target) if target > 0 else (OFF, 0.0)


@compiled
def order_plant(plant: Record, plants: Plants, arc: Record, settings: Floats, row: int, follow: int) -> None:
    """Give each machine the mode and target of its own schedule."""
    machines = plants.machines
    plant_out = settings[row, plant.outage_column] > 0.5
    plant.holding, plant.split_flow = arc.hold_volume < math.inf, -1.0
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        mode, target = followed(
            settings[row, machine.power_column], settings[row, machine.flow_column], follow
        )
        machine.available = not (plant_out or settings[row, machine.outage_column] > 0.5)
        machine.unmet = target if mode == POWER and not machine.available else 0.0
        machine.mode, machine.target = (mode, target) if machine.available else (OFF, 0.0)
        machine.hill = plants.zones[machine.first_zone].hill


@compiled
def start_machines(plant: Record, machines: Records, now: int) -> None:
    """Count starts and stops, and set off the ramps. An outage is a trip, with no ramp."""
    plant.ramping = False
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.ordered_mode, machine.ordered = machine.mode, machine.target
        machine.ramping = False
        if plant.holding and machine.sign > 0:
            continue
        switch(machine, machine.mode != OFF, now)
        if machine.ramp > 0 and machine.available:
            machine.ramping = abs(machine.goal - machine.output) > 1e-3 * machine.goal
            plant.ramping |= machine.ramping
        if machine.mode == OFF and not machine.ramping:
            machine.output = 0.0


@compiled
def follow_ramps(plant: Record, plants: Plants, tables: Tables) -> None:
    """Ask each ramping machine for its mean power over the coming step."""
    plant.ramping = False
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        if not machine.ramping:
            continue
        gap = machine.goal - machine.output
        if abs(gap) < 1e-9:
            machine.ramping, machine.mode, machine.target = False, machine.ordered_mode, machine.ordered
        elif abs(gap) > machine.ramp * (1 + 1e-9):
            change = math.copysign(machine.ramp, gap)
            machine.target, machine.output = machine.output + change / 2, machine.output + change
        else:
            machine.target, machine.output = machine.goal - gap * abs(gap) / (2 * machine.ramp), machine.goal
        if machine.ramping:
            plant.ramping, machine.mode = True, POWER
        if machine.has_nozzles and machine.mode != OFF:
            choose_nozzles(machine, plants.zones, tables)
