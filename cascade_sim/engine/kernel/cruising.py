"""The inner loop: steps in which every flow is a straight line in the lakes' volumes."""

import math

from cascade_sim.engine.kernel.compiler import compiled, inlined
from cascade_sim.engine.kernel.edges import exchange, follow_tangent
from cascade_sim.engine.kernel.records import Record, Tables, Tunnels, Waters, Works


@inlined
def _narrow(node: Record, level: float, reach: float) -> None:
    """Let the lake stop the cruise when it is further than `reach` from a level."""
    if node.slope > 0:
        node.near_low = max(node.near_low, (level - reach - node.intercept) / node.slope)
        node.near_high = min(node.near_high, (level + reach - node.intercept) / node.slope)


@inlined
def _lay_links(waters: Waters, works: Works, narrow: bool) -> int:
    """List the flows of the running plants, each as a line in the gain of the lakes at its ends."""
    nodes, count = waters.nodes, 0
    for p in range(len(works.plants)):
        plant = works.plants[p]
        if not plant.running:
            continue
        up, down = nodes[plant.up], nodes[plant.down]
        if narrow:
            _narrow(up, plant.up_at, plant.reach)
            _narrow(down, plant.down_at, plant.reach)
        for pumping in (False, True):
            flow = plant.pumped if pumping else plant.flow
            if flow > 0 or (pumping and plant.flow <= 0):
                link = works.links[count]
                link.plant, link.way, link.flow = p, plant.pump_way if pumping else plant.way, flow
                link.slope = plant.pumped_slope if pumping else plant.flow_slope
                link.source, link.target = (plant.down, plant.up) if pumping else (plant.up, plant.down)
                by_up, by_down = plant.by_up * up.slope, plant.by_down * down.slope
                link.by_source, link.by_target = (by_down, by_up) if pumping else (by_up, by_down)
                link.offset = plant.shift - by_up * up.before - by_down * down.before
                link.direct, link.shift_sum = waters.ways[link.way].direct, 0.0
                count += 1
    return count


@compiled
def _through_networks(
    waters: Waters, tunnels: Tunnels, tables: Tables, now: int, step: float, within: bool
) -> bool:
    """End a step as the cruise does, with the networks along their tangents. Says whether it may go on."""
    nodes, lakes = waters.nodes, waters.open_count
    for k in range(lakes):
        node = nodes[k]
        node.earlier = node.before
        node.gain += node.steady
    for n in range(len(tunnels.networks) if within else 0):
        network = tunnels.networks[n]
        if network.stale or not follow_tangent(network, tunnels, waters, tables, now, step):
            return False
        if exchange(network, tunnels, waters, now, step) or network.feeds_another:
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
    waters: Waters, works: Works, tunnels: Tunnels | None, tables: Tables, first: int, end: int, step: float
) -> int:
    """Take steps up to `end`, or until a lake leaves its bounds. Returns the last, not yet settled."""
    nodes, ways, links = waters.nodes, waters.ways, works.links
    taps, inlets, ring, watched = waters.taps, waters.inlets, waters.ring, waters.watched
    lakes, several, networked = waters.open_count, end > first + 1, len(waters.order) >= len(nodes)
    if several:
        for k in range(len(nodes) - 1):
            nodes[k].near_low, nodes[k].near_high = nodes[k].low, nodes[k].high
        for k in range(lakes, len(nodes) - 1):
            nodes[k].near_low = -math.inf
    count = _lay_links(waters, works, several)
    now = first
    while True:
        for position in range(count):
            link = links[position]
            source, target = nodes[link.source], nodes[link.target]
            shift = link.offset + link.by_source * source.before + link.by_target * target.before
            volume = link.flow + link.slope * shift
            link.shift = shift
            link.shift_sum += shift
            ways[link.way].planned = volume
            source.gain -= volume
            target.gain += volume * link.direct
        for position in range(waters.planned_taps):
            tap = taps[position]
            ring[tap.start + ((now + tap.lag) & tap.mask)] += ways[tap.way].planned * tap.weight
        for position in range(len(inlets)):
            inlet = inlets[position]
            slot = inlet.start + (now & inlet.mask)
            inlet.rate = inlet.keep * inlet.rate + ring[slot]
            ring[slot] = 0.0
            nodes[inlet.node].gain += inlet.rate
        within = now + 1 < end
        if networked:
            if tunnels is not None:
                within = _through_networks(waters, tunnels, tables, now, step, within)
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
        plant = works.plants[link.plant]
        ways[link.way].total += link.flow * steps + link.slope * link.shift_sum
        if position == 0 or links[position - 1].plant != link.plant:
            plant.shift, plant.shift_sum = link.shift, plant.shift_sum + link.shift_sum
    return now
