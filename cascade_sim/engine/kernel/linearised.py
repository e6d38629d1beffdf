"""The inner loop: steps in which every flow is a straight line in the lakes' volumes."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.records import Network, Plants, Record, Tables, Tunnels
from cascade_sim.engine.kernel.tunnel_flow import exchange, follow_tangent


@inlined
def _narrow(node: Record, level: float, reach: float) -> None:
    """Let the lake stop the cruise when it is further than `reach` from a level."""
    if node.slope > 0:
        node.near_low = max(node.near_low, (level - reach - node.intercept) / node.slope)
        node.near_high = min(node.near_high, (level + reach - node.intercept) / node.slope)


@inlined
def _lay_links(network: Network, plants: Plants, narrow: bool) -> int:
    """List the flows of the running plants, each as a line in the gain of the lakes at its ends."""
    nodes, count = network.nodes, 0
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if not plant.running:
            continue
        up, down = nodes[plant.up], nodes[plant.down]
        if narrow:
            _narrow(up, plant.up_at, plant.reach)
            _narrow(down, plant.down_at, plant.reach)
        for pumping in (False, True):
            flow = plant.pumped if pumping else plant.flow
            if flow > 0 or (pumping and plant.flow <= 0):
                link = plants.links[count]
                link.plant, link.arc, link.flow = p, plant.pump_arc if pumping else plant.arc, flow
                link.slope = plant.pumped_slope if pumping else plant.flow_slope
                link.source, link.target = (plant.down, plant.up) if pumping else (plant.up, plant.down)
                by_up, by_down = plant.by_up * up.slope, plant.by_down * down.slope
                link.by_source, link.by_target = (by_down, by_up) if pumping else (by_up, by_down)
                link.offset = plant.shift - by_up * up.before - by_down * down.before
                link.direct, link.shift_sum = network.arcs[link.arc].direct, 0.0
                count += 1
    return count


@compiled
def _through_networks(
    network: Network, tunnels: Tunnels, tables: Tables, now: int, step: float, within: bool
) -> bool:
    """End a step as the cruise does, with the systems along their tangents. Says whether it may go on."""
    nodes, lakes = network.nodes, network.open_count
    for k in range(lakes):
        node = nodes[k]
        node.earlier = node.before
        node.gain += node.steady
    for n in range(len(tunnels.systems) if within else 0):
        system = tunnels.systems[n]
        if system.stale or not follow_tangent(system, tunnels, network, tables, now, step):
            return False
        if exchange(system, tunnels, network, now, step) or system.feeds_another:
            within = False
    if not within:
        return False
    for k in range(lakes):
        node = nodes[k]
        node.before = node.gain
        if node.gain < node.near_low or node.gain > node.near_high:
            return False
    for k in range(lakes, len(nodes) - 1):
        node = nodes[k]
        if node.gain < node.low or node.level < node.near_low or node.level > node.near_high:
            return False
    for k in range(lakes, len(nodes) - 1):
        nodes[k].gain = 0.0
        nodes[k].head_sum += nodes[k].level
    return True


@compiled
def cruise(
    network: Network,
    plants: Plants,
    tunnels: Tunnels | None,
    tables: Tables,
    first: int,
    end: int,
    step: float,
) -> int:
    """Take steps up to `end`, or until a lake leaves its bounds. Returns the last, not yet settled."""
    nodes, arcs, links = network.nodes, network.arcs, plants.links
    taps, inlets, ring, watched = network.taps, network.inlets, network.ring, network.watched
    lakes, several, networked = network.open_count, end > first + 1, len(network.order) >= len(nodes)
    if several:
        for k in range(len(nodes) - 1):
            nodes[k].near_low, nodes[k].near_high = nodes[k].low, nodes[k].high
        for k in range(lakes, len(nodes) - 1):
            nodes[k].near_low = -math.inf
    count = _lay_links(network, plants, several)
    now = first
    while True:
        for position in range(count):
            link = links[position]
            source, target = nodes[link.source], nodes[link.target]
            shift = link.offset + link.by_source * source.before + link.by_target * target.before
            volume = link.flow + link.slope * shift
            link.shift = shift
            link.shift_sum += shift
            arcs[link.arc].planned = volume
            source.gain -= volume
            target.gain += volume * link.direct
        for position in range(network.planned_taps):
            tap = taps[position]
            ring[tap.start + ((now + tap.lag) & tap.mask)] += arcs[tap.arc].planned * tap.weight
        for position in range(len(inlets)):
            inlet = inlets[position]
            slot = inlet.start + (now & inlet.mask)
            inlet.rate = inlet.keep * inlet.rate + ring[slot]
            ring[slot] = 0.0
            nodes[inlet.node].gain += inlet.rate
        within = now + 1 < end
        if networked:
            if tunnels is not None:
                within = _through_networks(network, tunnels, tables, now, step, within)
        else:
            for k in range(lakes):
                node = nodes[k]
                node.earlier = node.before
                node.before = node.gain = node.gain + node.steady
                if node.gain < node.near_low or node.gain > node.near_high:
                    within = False
        if not within:
            break
        for position in range(len(watched)):
            node = nodes[watched[position]]
            node.least, node.most = min(node.least, node.gain), max(node.most, node.gain)
        now += 1

    steps = now + 1 - first
    for position in range(count):
        link = links[position]
        plant = plants.records[link.plant]
        arcs[link.arc].total += link.flow * steps + link.slope * link.shift_sum
        if position == 0 or links[position - 1].plant != link.plant:
            plant.shift, plant.shift_sum = link.shift, plant.shift_sum + link.shift_sum
    return now
