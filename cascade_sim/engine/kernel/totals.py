"""Adding up what machines, ways and lakes have done, and writing it out as means."""

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.machine import distance_from_range, power_at
from cascade_sim.engine.kernel.plant import set_heads
from cascade_sim.engine.kernel.records import (
    FIXED_SPEED,
    MAX_VOLUME,
    MEAN_FLOW,
    MEAN_HEAD,
    MEAN_LEVEL,
    MEAN_POWER,
    MIN_VOLUME,
    MISSING_POWER,
    OFF,
    POWER,
    POWER_OUTSIDE_RANGE,
    SETPOINT,
    SHORTFALL,
    STARTS,
    STOPS,
    WATER_POWER,
    Network,
    Output,
    Plants,
    Record,
    Records,
    Tables,
)


@inlined
def switch(machine: Record, on: bool, now: int) -> None:
    if on != bool(machine.on):
        machine.starts += on
        machine.stops += not on
        machine.on, machine.switched_at = on, now


@compiled
def book(plant: Record, plants: Plants, nodes: Records, now: int) -> None:
    """Enter the steps that a plant has taken along its tangent."""
    steps = now - plant.booked_at
    if steps == 0:
        return
    # The steps pass an idle plant by, so its head is known at the ends only.
    if not plant.running and not plant.holding:
        gross = nodes[plant.up].level - max(nodes[plant.down].level, plant.outlet)
        shift = gross - (plant.up_at - max(plant.down_at, plant.outlet))
        plant.shift, plant.shift_sum = shift, 0.5 * (plant.shift + shift) * steps
    # Flows go by the head at the start of each step, as the water moved. Heads and power take its middle.
    shifts = plant.shift_sum
    midway = shifts + (0.5 * (plant.shift - plant.shift_booked) if plant.running else 0.0)
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        machine.head_sum += machine.line_head * steps + machine.head_slope * midway
        machine.missing_sum += machine.unmet * steps
        if machine.mode == OFF:
            continue
        power = max(machine.line_power * steps + machine.power_slope * midway, 0.0)
        machine.flow_sum += machine.line_flow * steps + machine.flow_slope * shifts
        machine.power_sum += power
        machine.water_sum += machine.line_flow * machine.line_head * steps
        machine.water_sum += (
            machine.flow_slope * machine.line_head + machine.line_flow * machine.head_slope
        ) * midway
        plant.energy += machine.sign * power
        follows_power = machine.mode == POWER and machine.kind != FIXED_SPEED
        if follows_power and machine.target * steps > power * (1 + 1e-9):
            machine.missing_sum += machine.target * steps - power
        if not machine.ramping:
            machine.output = max(machine.line_power + machine.power_slope * plant.shift, 0.0)
            asked = machine.target if follows_power else power / steps
            machine.stray = max(machine.stray, distance_from_range(machine, plants.zones, asked))
    plant.shift_sum, plant.shift_booked, plant.booked_at = 0.0, plant.shift, now


@inlined
def carried(arc: Record, when: int) -> float:
    return float(max(arc.planned + (arc.extra if arc.settled_at == when else 0.0), 0.0))


@compiled
def rebook(plant: Record, plants: Plants, network: Network, tables: Tables, when: int, step: float) -> None:
    """Correct the step just taken, in which a plant got less water than planned or held a level."""
    machines, arcs = plants.machines, network.arcs
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    falling, rising = arcs[plant.arc], arcs[plant.pump_arc]
    flow = carried(falling, when) / step
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        arc = falling if machine.sign > 0 else rising
        if plant.holding and machine.sign > 0:
            machine.flow = machine.part * flow
        else:
            share = carried(arc, when) / arc.planned if arc.planned > 0 else 0.0
            machine.flow = share * (machine.line_flow + machine.flow_slope * plant.shift)
    planned_bypass, plant.bypass = plant.bypass, 0.0
    for position in range(plant.first_bypass, plant.end_bypass):
        plant.bypass += carried(arcs[plants.bypasses[position]], when) / step
    set_heads(plant, plants, tables, up, down)
    plant.bypass = planned_bypass
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        line_flow = machine.line_flow + machine.flow_slope * plant.shift
        line_head = machine.line_head + machine.head_slope * plant.shift
        power = power_at(machine, tables, machine.head, machine.flow)[0]
        gained = power - max(machine.line_power + machine.power_slope * plant.shift, 0.0)
        machine.flow_sum += machine.flow - line_flow
        machine.head_sum += machine.head - line_head
        machine.water_sum += machine.flow * machine.head - line_flow * line_head
        machine.power_sum += gained
        plant.energy += machine.sign * gained
        if plant.holding and machine.sign > 0:
            machine.output = power
            if flow == plant.split_flow and machine.flow > 0:
                machine.stray = max(machine.stray, distance_from_range(machine, plants.zones, power))


@compiled
def write_states(nodes: Records, output: Output, instant: int) -> None:
    for k in range(output.volume.shape[1]):
        node = nodes[k]
        output.volume[instant, k] = max(node.stored + node.gain, 0.0) / 1e6
        output.level[instant, k] = node.level


@compiled
def write_means(
    network: Network, machines: Records, output: Output, row: int, steps: int, step: float
) -> None:
    share = 1 / steps
    for i in range(len(machines)):
        machine = machines[i]
        column = machine.column
        # A cut to nothing is entered as a plan and its opposite, which leaves rounding behind.
        ran = machine.flow_sum * share > 1e-11
        output.machines[MEAN_FLOW, row, column] = machine.flow_sum * share if ran else 0.0
        output.machines[MEAN_POWER, row, column] = max(machine.power_sum, 0.0) * share if ran else 0.0
        output.machines[WATER_POWER, row, column] = machine.water_sum * share if ran else 0.0
        output.machines[MEAN_HEAD, row, column] = machine.head_sum * share
        output.machines[MISSING_POWER, row, column] = machine.missing_sum * share
        output.machines[POWER_OUTSIDE_RANGE, row, column] = machine.stray
        output.machines[STARTS, row, column] = machine.starts
        output.machines[STOPS, row, column] = machine.stops
        output.machines[SETPOINT, row, column] = machine.ordered if machine.ordered_mode != OFF else 0.0
        machine.flow_sum = machine.power_sum = machine.water_sum = machine.head_sum = 0.0
        machine.missing_sum = machine.stray = machine.starts = machine.stops = 0.0
    for column in range(output.arcs.shape[1]):
        output.arcs[row, column] = 0.0
    for w in range(len(network.arcs)):
        arc = network.arcs[w]
        flow = arc.total * share / step
        if abs(flow) > 1e-11:
            output.arcs[row, arc.column] += arc.scale * flow
        arc.total = 0.0
    for k in range(len(network.nodes) - 1):
        node = network.nodes[k]
        output.nodes[SHORTFALL, row, k] = node.shortfall / 1e6
        output.nodes[MIN_VOLUME, row, k] = max(node.stored + node.least, 0.0) / 1e6
        output.nodes[MAX_VOLUME, row, k] = max(node.stored + node.most, 0.0) / 1e6
        output.nodes[MEAN_LEVEL, row, k] = node.head_sum * share
        node.shortfall = node.head_sum = 0.0
        node.least = node.most = node.gain
