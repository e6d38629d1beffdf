"""The inner loop: steps in which every flow is linear in the reservoirs' volumes.

dh = offset + dh/dV_source x dV_source + dh/dV_target x dV_target    m, with dV in m3 at the step's start
v = v0 + dv/dh x dh                                                  m3 through a plant in the step
"""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.records import Network, Plants, Record, Records, Tables, Tunnels
from cascade_sim.engine.kernel.tunnel_flow import exchange_water, follow_linearisation


@compiled
def take_linearised_steps(
    network: Network,
    plants: Plants,
    tunnels: Tunnels | None,
    tables: Tables,
    first: int,
    end: int,
    step: float,
) -> int:
    """Take steps up to `end`, or until a node leaves its bounds. Returns the last, not yet balanced."""
    # The arrays are looked up once, outside the loop.
    nodes, arcs, flows = network.nodes, network.arcs, plants.linear_flows
    lags, delay_lines, ring, watched = network.lags, network.delay_lines, network.ring, network.watched
    open_count, has_systems = network.open_count, network.has_systems

    needs_bounds = end > first + 1
    if needs_bounds:
        _reset_bounds(nodes, open_count)
    flow_count = list_linear_flows(network, plants, needs_bounds)
    lag_count = 0 if network.keeps_histories else network.planned_lag_count
    now = first
    while True:
        for position in range(flow_count):
            _move_through_plant(flows[position], nodes, arcs)
        for position in range(lag_count):
            lag = lags[position]
            ring[lag.start + ((now + lag.steps) & lag.mask)] += arcs[lag.arc].planned * lag.weight
        for position in range(len(delay_lines)):
            line = delay_lines[position]
            slot = line.start + (now & line.mask)
            line.arriving = line.carry_over * line.arriving + ring[slot]
            ring[slot] = 0.0
            nodes[line.node].volume_change += line.arriving

        may_go_on = now + 1 < end
        if has_systems:
            if tunnels is not None:
                may_go_on = _end_step_with_systems(network, tunnels, tables, now, step, may_go_on)
        else:
            for k in range(open_count):
                node = nodes[k]
                node.previous_change = node.start_change
                node.volume_change += node.steady_change
                node.start_change = node.volume_change
                if node.volume_change < node.linear_low or node.volume_change > node.linear_high:
                    may_go_on = False
        if not may_go_on:
            break
        for position in range(len(watched)):
            node = nodes[watched[position]]
            node.min_change = min(node.min_change, node.volume_change)
            node.max_change = max(node.max_change, node.volume_change)
        now += 1

    _add_to_totals(plants, arcs, flow_count, now + 1 - first)
    return now


@expanded
def _reset_bounds(nodes: Records, open_count: int) -> None:
    for k in range(len(nodes) - 1):
        node = nodes[k]
        node.linear_low = node.low if k < open_count else -math.inf
        node.linear_high = node.high


@inlined
def _tighten_bounds(node: Record, level: float, radius: float) -> None:
    """Let the node stop the stepping when it is further than `radius` from a level, both in m."""
    if node.dlevel_dvolume > 0:
        node.linear_low = max(node.linear_low, (level - radius - node.base_level) / node.dlevel_dvolume)
        node.linear_high = min(node.linear_high, (level + radius - node.base_level) / node.dlevel_dvolume)


@inlined
def list_linear_flows(network: Network, plants: Plants, needs_bounds: bool) -> int:
    """List the flows of the running plants, each linear in the volumes at its ends. Returns how many."""
    nodes, count = network.nodes, 0
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if not plant.running:
            continue
        up, down = nodes[plant.up], nodes[plant.down]
        if needs_bounds:
            _tighten_bounds(up, plant.up_level, plant.validity_radius)
            _tighten_bounds(down, plant.down_level, plant.validity_radius)
        dhead_dvolume_up = plant.dhead_dup * up.dlevel_dvolume
        dhead_dvolume_down = plant.dhead_ddown * down.dlevel_dvolume
        offset = (
            plant.head_change - dhead_dvolume_up * up.start_change - dhead_dvolume_down * down.start_change
        )
        first = count
        if plant.turbined > 0:
            flow = plants.linear_flows[count]
            flow.arc, flow.source, flow.target = plant.arc, plant.up, plant.down
            flow.volume, flow.dvolume_dhead = plant.turbined, plant.dturbined_dhead
            flow.dhead_dsource, flow.dhead_dtarget = dhead_dvolume_up, dhead_dvolume_down
            count += 1
        if plant.pumped > 0 or plant.turbined <= 0:  # One that moves no water still has a head to follow.
            flow = plants.linear_flows[count]
            flow.arc, flow.source, flow.target = plant.pump_arc, plant.down, plant.up
            flow.volume, flow.dvolume_dhead = plant.pumped, plant.dpumped_dhead
            flow.dhead_dsource, flow.dhead_dtarget = dhead_dvolume_down, dhead_dvolume_up
            count += 1
        for position in range(first, count):
            flow = plants.linear_flows[position]
            flow.plant, flow.offset, flow.head_change_sum = p, offset, 0.0
            flow.direct_share = network.arcs[flow.arc].direct_share
    return count


@expanded
def _move_through_plant(flow: Record, nodes: Records, arcs: Records) -> None:
    source, target = nodes[flow.source], nodes[flow.target]
    head_change = (
        flow.offset + flow.dhead_dsource * source.start_change + flow.dhead_dtarget * target.start_change
    )
    volume = flow.volume + flow.dvolume_dhead * head_change
    flow.head_change = head_change
    flow.head_change_sum += head_change
    arcs[flow.arc].planned = volume
    source.volume_change -= volume
    target.volume_change += volume * flow.direct_share


@compiled
def _end_step_with_systems(
    network: Network, tunnels: Tunnels, tables: Tables, now: int, step: float, may_go_on: bool
) -> bool:
    """End a step with the tunnel systems along their linearisations. Returns whether stepping may go on."""
    nodes, open_count = network.nodes, network.open_count
    for k in range(open_count):
        node = nodes[k]
        node.previous_change = node.start_change
        node.volume_change += node.steady_change
    if not may_go_on:
        return False
    for s in range(len(tunnels.systems)):
        system = tunnels.systems[s]
        if system.stale or not follow_linearisation(system, tunnels, network, tables, now, step):
            return False
        if exchange_water(system, tunnels, network, now, step) or system.feeds_another:
            may_go_on = False
    if not may_go_on:
        return False
    for k in range(open_count):
        node = nodes[k]
        node.start_change = node.volume_change
        if node.volume_change < node.linear_low or node.volume_change > node.linear_high:
            return False
    for k in range(open_count, len(nodes) - 1):
        node = nodes[k]
        if node.volume_change < node.low or node.level < node.linear_low or node.level > node.linear_high:
            return False
    for k in range(open_count, len(nodes) - 1):
        nodes[k].volume_change = 0.0
        nodes[k].head_sum += nodes[k].level
    return True


@expanded
def _add_to_totals(plants: Plants, arcs: Records, flow_count: int, steps: int) -> None:
    flows = plants.linear_flows
    for position in range(flow_count):
        flow = flows[position]
        arcs[flow.arc].total += flow.volume * steps + flow.dvolume_dhead * flow.head_change_sum
        is_first_of_its_plant = position == 0 or flows[position - 1].plant != flow.plant
        if is_first_of_its_plant:
            plant = plants.records[flow.plant]
            plant.head_change = flow.head_change
            plant.head_change_sum += flow.head_change_sum
