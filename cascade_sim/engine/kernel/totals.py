"""Adding up what machines, arcs and reservoirs have done, and writing it out as means."""

import numpy as np

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.machine import distance_from_range, power_at
from cascade_sim.engine.kernel.plant import set_heads
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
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
    Floats,
    Inputs,
    Network,
    Output,
    Plants,
    Record,
    Records,
    Tables,
)

# m3/s. A cut to nothing is entered as a plan and its opposite, which leaves rounding behind.
_ROUNDING = 1e-11


@inlined
def switch(machine: Record, on: bool, now: int) -> None:
    if on != bool(machine.on):
        machine.starts += on
        machine.stops += not on
        machine.on, machine.switched_at = on, now


@inlined
def carried(arc: Record, when: int) -> float:
    """The m3 along an arc in the step just taken."""
    return float(max(arc.planned + (arc.correction if arc.corrected_at == when else 0.0), 0.0))


@compiled
def accumulate_plant(plant: Record, plants: Plants, nodes: Records, now: int) -> None:
    """Add the n steps that a plant has taken along its linearisation to its machines' sums.

    For each of flow, head and power:  sum of x = n x_base + dx/dhead x (sum of the head changes).
    """
    steps = now - plant.accumulated_at
    if steps == 0:
        return
    # The steps pass an idle plant by, so its head is known at the ends only.
    if not plant.running and not plant.holds_level:
        gross_head = nodes[plant.up].level - max(nodes[plant.down].level, plant.outlet_level)
        head_change = gross_head - (plant.up_level - max(plant.down_level, plant.outlet_level))
        plant.head_change_sum = 0.5 * (plant.head_change + head_change) * steps
        plant.head_change = head_change
    # Flows go by the head at the start of each step, as the water moved. Heads and power take its middle.
    sum_at_starts = plant.head_change_sum
    half_the_rise = 0.5 * (plant.head_change - plant.accumulated_head_change) if plant.running else 0.0
    sum_at_middles = sum_at_starts + half_the_rise

    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        machine.head_sum += machine.base_head * steps + machine.dnet_head_dhead * sum_at_middles
        machine.missing_sum += machine.unmet_power * steps
        if machine.mode == OFF:
            continue
        power_sum = max(machine.base_power * steps + machine.dpower_dhead * sum_at_middles, 0.0)
        dproduct_dhead = machine.dflow_dhead * machine.base_head + machine.base_flow * machine.dnet_head_dhead
        machine.flow_sum += machine.base_flow * steps + machine.dflow_dhead * sum_at_starts
        machine.power_sum += power_sum
        machine.flow_head_sum += machine.base_flow * machine.base_head * steps
        machine.flow_head_sum += dproduct_dhead * sum_at_middles
        plant.energy += machine.sign * power_sum

        follows_power = machine.mode == POWER and machine.kind != FIXED_SPEED
        if follows_power and machine.setpoint * steps > power_sum * (1 + 1e-9):
            machine.missing_sum += machine.setpoint * steps - power_sum
        if not machine.ramping:
            machine.output = max(machine.base_power + machine.dpower_dhead * plant.head_change, 0.0)
            asked = machine.setpoint if follows_power else power_sum / steps
            machine.outside_range = max(
                machine.outside_range, distance_from_range(machine, plants.zones, asked)
            )
    plant.head_change_sum = 0.0
    plant.accumulated_head_change, plant.accumulated_at = plant.head_change, now


@compiled
def correct_sums(
    plant: Record,
    plants: Plants,
    network: Network,
    tables: Tables,
    up: float,
    down: float,
    when: int,
    steps: int,
    step: float,
) -> None:
    """Correct the sums for the steps up to `when`, in which a plant was short of water or held a level."""
    machines, arcs = plants.machines, network.arcs
    turbined_flow = carried(arcs[plant.arc], when) / step

    # Share out the water that really passed.
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        arc = arcs[plant.arc if machine.sign > 0 else plant.pump_arc]
        if plant.holds_level and machine.sign > 0:
            machine.flow = machine.flow_share * turbined_flow
        else:
            share = carried(arc, when) / arc.planned if arc.planned > 0 else 0.0
            machine.flow = share * (machine.base_flow + machine.dflow_dhead * plant.head_change)

    # Find the heads that go with it, and with what really passed the bypass gates.
    planned_bypass, plant.bypass_flow = plant.bypass_flow, 0.0
    for position in range(plant.first_bypass, plant.end_bypass):
        plant.bypass_flow += carried(arcs[plants.bypasses[position]], when) / step
    set_heads(plant, plants, tables, up, down)
    plant.bypass_flow = planned_bypass

    # Add the difference from the linearisation, which `accumulate_plant` counts for these steps too.
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        linear_flow = machine.base_flow + machine.dflow_dhead * plant.head_change
        linear_head = machine.base_head + machine.dnet_head_dhead * plant.head_change
        linear_power = max(machine.base_power + machine.dpower_dhead * plant.head_change, 0.0)
        power = power_at(machine, tables, machine.head, machine.flow)[0]
        machine.flow_sum += (machine.flow - linear_flow) * steps
        machine.head_sum += (machine.head - linear_head) * steps
        machine.flow_head_sum += (machine.flow * machine.head - linear_flow * linear_head) * steps
        machine.power_sum += (power - linear_power) * steps
        plant.energy += machine.sign * (power - linear_power) * steps
        if plant.holds_level and machine.sign > 0:
            machine.output = power
            if turbined_flow == plant.dispatched_flow and machine.flow > 0:
                distance = distance_from_range(machine, plants.zones, power)
                machine.outside_range = max(machine.outside_range, distance)


@expanded
def accumulate_segment(
    network: Network, plants: Plants, inputs: Inputs, output: Output, segment: int, start: int, end: int
) -> None:
    """Bring the sums up to the end of a segment.  revenue = price x net MW x hours."""
    energy = 0.0
    for p in range(len(plants.records)):
        plant = plants.records[p]
        accumulate_plant(plant, plants, network.nodes, end)
        energy += plant.energy
        plant.energy = 0.0
    interval = inputs.output_row[segment]
    if segment == 0 or inputs.output_row[segment - 1] != interval:
        output.revenue[interval] = 0.0
    price = inputs.settings[inputs.setting_row[segment], inputs.price_column]
    output.revenue[interval] += energy * inputs.step / 3600 * price
    for a in range(len(network.arcs)):
        arc = network.arcs[a]
        if arc.kind <= EVAPORATION:  # Its planned flow was the same in each step.
            arc.total += arc.planned * (end - start)


@compiled
def write_states(nodes: Records, output: Output, instant: int) -> None:
    volumes, levels = output.volume[instant], output.level[instant]
    for k in range(len(volumes)):
        node = nodes[k]
        volumes[k] = max(node.base_volume + node.volume_change, 0.0) / 1e6
        levels[k] = node.level


@compiled
def write_means(
    network: Network, machines: Records, output: Output, row: int, steps: int, step: float
) -> None:
    """Write one output interval, and clear the sums for the next."""
    per_step = 1 / steps
    _write_machines(machines, output.machines, np.uint64(row), per_step)
    _write_arcs(network.arcs, output.arcs[row], per_step / step)
    _write_nodes(network.nodes, output.nodes, np.uint64(row), per_step)


@expanded
def _write_machines(machines: Records, means: Floats, row: np.uint64, per_step: float) -> None:
    for i in range(len(machines)):
        machine = machines[i]
        column = machine.column
        ran = machine.flow_sum * per_step > _ROUNDING
        means[MEAN_FLOW, row, column] = machine.flow_sum * per_step if ran else 0.0
        means[MEAN_POWER, row, column] = max(machine.power_sum, 0.0) * per_step if ran else 0.0
        means[WATER_POWER, row, column] = machine.flow_head_sum * per_step if ran else 0.0
        means[MEAN_HEAD, row, column] = machine.head_sum * per_step
        means[MISSING_POWER, row, column] = machine.missing_sum * per_step
        means[POWER_OUTSIDE_RANGE, row, column] = machine.outside_range
        means[STARTS, row, column] = machine.starts
        means[STOPS, row, column] = machine.stops
        means[SETPOINT, row, column] = machine.ordered_setpoint if machine.ordered_mode != OFF else 0.0
        machine.flow_sum = machine.power_sum = machine.flow_head_sum = machine.head_sum = 0.0
        machine.missing_sum = machine.outside_range = machine.starts = machine.stops = 0.0


@expanded
def _write_arcs(arcs: Records, flows: Floats, per_second: float) -> None:
    for column in range(len(flows)):
        flows[column] = 0.0
    for a in range(len(arcs)):
        arc = arcs[a]
        flow = arc.total * per_second
        if abs(flow) > _ROUNDING:
            flows[arc.column] += arc.sign * flow
        arc.total = 0.0


@expanded
def _write_nodes(nodes: Records, means: Floats, row: np.uint64, per_step: float) -> None:
    for k in range(len(nodes) - 1):
        node = nodes[k]
        means[SHORTFALL, row, k] = node.shortfall / 1e6
        means[MIN_VOLUME, row, k] = max(node.base_volume + node.min_change, 0.0) / 1e6
        means[MAX_VOLUME, row, k] = max(node.base_volume + node.max_change, 0.0) / 1e6
        means[MEAN_LEVEL, row, k] = node.head_sum * per_step
        node.shortfall = node.head_sum = 0.0
        node.min_change = node.max_change = node.volume_change
