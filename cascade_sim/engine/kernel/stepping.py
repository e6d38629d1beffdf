"""The run through time: equations (1) to (3) of Skjelbred and Kong, step by step."""

import math

from cascade_sim.engine.kernel.accounts import book, carried, rebook, write_means, write_states
from cascade_sim.engine.kernel.compiler import compiled, entry_point
from cascade_sim.engine.kernel.network import exchange, set_impedances, solve_network
from cascade_sim.engine.kernel.orders import (
    follow_ramps,
    order_edges,
    order_plant,
    order_waters,
    start_machines,
)
from cascade_sim.engine.kernel.plant import linearise, solve
from cascade_sim.engine.kernel.records import (
    EDGE,
    EVAPORATION,
    JUNCTION,
    OFF,
    SOLVED,
    Orders,
    Output,
    Record,
    Tables,
    Tunnels,
    Waters,
    Works,
)
from cascade_sim.engine.kernel.transport import locate, post, send, settle

_PATIENT_PASSES, _MOST_PASSES = 20, 60


@compiled
def _bypass_flow(plant: Record, works: Works, waters: Waters, when: int, step: float) -> float:
    flow = 0.0
    for position in range(plant.first_bypass, plant.end_bypass):
        way = waters.ways[works.bypasses[position]]
        flow += carried(way, when) if way.kind == EDGE or way.hold_volume < math.inf else way.planned
    return flow / step


@compiled
def _operate(plant: Record, works: Works, waters: Waters, tables: Tables, now: int, step: float) -> None:
    up, down = waters.nodes[plant.up].level, waters.nodes[plant.down].level
    plant.bypass = _bypass_flow(plant, works, waters, now - 1, step)
    solve(plant, works, tables, up, down)
    linearise(plant, works, tables, up, down, step)
    waters.ways[plant.way].planned, waters.ways[plant.pump_way].planned = plant.flow, plant.pumped
    plant.stale, plant.impedance = False, 0.0
    if plant.ramping:
        plant.reach = -1.0


@compiled
def _solve_cluster_networks(
    cluster: int, waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Try the coming step on the networks of a cluster, to find the heads that the plants' flows leave."""
    nodes = waters.nodes
    for k in range(len(nodes)):
        nodes[k].gain, nodes[k].floor = nodes[k].before + nodes[k].steady, -math.inf
    for position in range(len(waters.inlets)):
        nodes[waters.inlets[position].node].gain += waters.inlets[position].rate
    for p in range(len(works.plants)):
        plant = works.plants[p]
        up, down, way = nodes[plant.up], nodes[plant.down], waters.ways[plant.way]
        pumped = waters.ways[plant.pump_way].planned
        up.gain += pumped - way.planned
        down.gain += way.planned * way.direct - pumped
        if plant.has_head and way.planned > 0:
            up.floor = max(up.floor, down.level, plant.outlet)
    for n in range(len(tunnels.networks)):
        if tunnels.networks[n].cluster == cluster:
            solve_network(tunnels.networks[n], tunnels, waters, tables, now, step)
            set_impedances(tunnels.networks[n], tunnels, nodes, step)
    for k in range(len(nodes)):
        node = nodes[k]
        node.gain = node.before
        if node.kind == JUNCTION:
            node.level = node.intercept


@compiled
def _operate_stale(
    waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Solve the plants that need it. A cluster, which shares junctions, is solved with its networks."""
    plants, nodes = works.plants, waters.nodes
    for p in range(len(plants)):
        plant = plants[p]
        if plant.stale:
            book(plant, works, nodes, now)
            if plant.ramping:
                follow_ramps(plant, works.machines)
            if not plant.cluster:
                _operate(plant, works, waters, tables, now, step)
    for p in range(len(plants)):
        if not plants[p].stale:
            continue
        cluster = plants[p].cluster
        for _ in range(40):
            _solve_cluster_networks(cluster, waters, works, tunnels, tables, now, step)
            settled = True
            for other in range(len(plants)):
                plant = plants[other]
                if plant.cluster != cluster:
                    continue
                book(plant, works, nodes, now)
                up, down = nodes[plant.up], nodes[plant.down]
                flow, pumped = waters.ways[plant.way].planned, waters.ways[plant.pump_way].planned
                plant.impedance = up.impedance + down.impedance
                plant.network_flow = (flow * up.fed_share - pumped * down.fed_share) / step
                _operate(plant, works, waters, tables, now, step)
                change = abs(plant.flow - flow) + abs(plant.pumped - pumped)
                settled = settled and change <= 1e-6 * (plant.flow + plant.pumped)
            if settled:
                break


@compiled
def _settle_all(
    waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> bool:
    """Finish a step in which some lake needs more than a sum. Says whether a plant needs attention."""
    nodes, ways = waters.nodes, waters.ways
    for attempt in range(_MOST_PASSES):
        upset = False
        for position in range(len(waters.order)):
            k = waters.order[position]
            if k >= len(nodes):
                upset |= exchange(tunnels.networks[k - len(nodes)], tunnels, waters, tables, now, step)
            elif not nodes[k].low <= nodes[k].gain <= nodes[k].high or nodes[k].settled_at == now:
                upset |= settle(waters, tables, nodes[k], now, step, attempt >= _PATIENT_PASSES)
        if not upset:
            break
    for k in range(len(nodes) - 1):
        node = nodes[k]
        if node.settled_at == now:
            node.shortfall += node.lacking
        if node.kind == JUNCTION:
            node.gain = 0.0
            node.head_sum += node.intercept
        elif not node.low <= node.gain <= node.high:
            locate(node, tables)
    attention = False
    for p in range(len(works.plants)):
        plant = works.plants[p]
        if plant.running and plant.end_bypass > plant.first_bypass:
            bypass = _bypass_flow(plant, works, waters, now, step)
            if abs(bypass - plant.bypass) > 0.01 + 1e-3 * bypass:
                plant.reach = -1.0
        plant.adjusted = (
            plant.holding or ways[plant.way].settled_at == now or ways[plant.pump_way].settled_at == now
        )
        attention = attention or bool(plant.adjusted)
    return attention


@compiled
def _advance(
    waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, first: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant needs attention. Returns the next step."""
    nodes, ways, plants, inlets, ring = waters.nodes, waters.ways, works.plants, waters.inlets, waters.ring
    lakes, networked = len(nodes) - 1, len(tunnels.networks) > 0
    for now in range(first, end):
        for p in range(len(plants)):
            plant = plants[p]
            if not plant.running:
                continue
            shift = plant.shift
            plant.shift_sum += shift
            if plant.flow > 0:
                way = ways[plant.way]
                way.planned = plant.flow + plant.flow_slope * shift
                send(waters, way, way.planned, now)
            if plant.pumped > 0:
                way = ways[plant.pump_way]
                way.planned = plant.pumped + plant.pumped_slope * shift
                send(waters, way, way.planned, now)
        for position in range(len(waters.drips)):
            way = ways[waters.drips[position]]
            post(waters, way, way.planned, now)
        for position in range(len(inlets)):
            inlet = inlets[position]
            slot = inlet.start + (now & inlet.mask)
            inlet.rate = inlet.keep * inlet.rate + ring[slot]
            ring[slot] = 0.0
            nodes[inlet.node].gain += inlet.rate
        unsettled = networked
        for k in range(lakes):
            node = nodes[k]
            gain = node.gain + node.steady
            node.gain = gain
            unsettled |= (gain < node.low) | (gain > node.high)
        attention = unsettled and _settle_all(waters, works, tunnels, tables, now, step)
        for k in range(lakes):
            node = nodes[k]
            gain = node.before = node.gain
            node.level = node.intercept + node.slope * gain
            node.least, node.most = min(node.least, gain), max(node.most, gain)
        if attention:
            return now + 1
        if _shift_plants(waters, works):
            return now + 1
    return end


@compiled
def _shift_plants(waters: Waters, works: Works) -> bool:
    """Move each running plant along its tangent. Says whether any has gone too far."""
    stale = False
    for p in range(len(works.plants)):
        plant = works.plants[p]
        if plant.running:
            up, down = (
                waters.nodes[plant.up].level - plant.up_at,
                waters.nodes[plant.down].level - plant.down_at,
            )
            plant.shift = plant.by_up * up + plant.by_down * down
            if abs(up) + abs(down) > plant.reach:
                plant.stale = stale = True
    return stale


@entry_point
def run(
    waters: Waters,
    works: Works,
    tunnels: Tunnels,
    tables: Tables,
    orders: Orders,
    output: Output,
    first_segment: int,
    end_segment: int,
) -> int:
    """Run some segments, going on from where the records were left. Returns the last step taken."""
    plants, nodes, ways, step = works.plants, waters.nodes, waters.ways, orders.step
    now = orders.end_step[first_segment - 1] if first_segment else 0
    for segment in range(first_segment, end_segment):
        row, began, end = orders.setting_row[segment], now, orders.end_step[segment]
        if segment == 0 or row != orders.setting_row[segment - 1]:
            order_waters(waters, tables, orders.settings, row, step)
            order_edges(tunnels, ways, orders.settings, row)
            # A split over the units needs the heads in the tunnels. Coming to them from rest makes it the
            # same however the run got here.
            for trial in range(0 if orders.rehearse else 2, 3):
                for p in range(len(plants)):
                    plant = plants[p]
                    plant.stale, plant.ramping = trial == 2 or plant.cluster > 0, False
                    if trial == 0:
                        for i in range(plant.first_machine, plant.end_machine):
                            works.machines[i].mode = OFF
                    elif plant.stale:
                        plant.bypass = _bypass_flow(plant, works, waters, now - 1, step)
                        order_plant(plant, works, waters, tables, orders.settings, row, orders.follow, step)
                    if trial == 2:
                        start_machines(plant, works.machines, now)
                if trial < 2:
                    _operate_stale(waters, works, tunnels, tables, now, step)
        if segment == 0:
            write_states(nodes, output, now)

        while now < end:
            _operate_stale(waters, works, tunnels, tables, now, step)
            now = _advance(waters, works, tunnels, tables, now, end, step)
            adjusted = False
            for p in range(len(plants)):
                if plants[p].adjusted:
                    rebook(plants[p], works, waters, tables, now - 1, step)
                    plants[p].adjusted, adjusted = False, True
            if adjusted:
                _shift_plants(waters, works)

        interval, energy = orders.output_row[segment], 0.0
        for p in range(len(plants)):
            book(plants[p], works, nodes, now)
            energy += plants[p].energy
            plants[p].energy = 0.0
        if segment == 0 or orders.output_row[segment - 1] != interval:
            output.revenue[interval] = 0.0
        output.revenue[interval] += energy * step / 3600 * orders.settings[row, orders.price_column]
        for w in range(len(ways)):
            if ways[w].kind <= EVAPORATION:
                ways[w].total += ways[w].planned * (end - began)
        if segment + 1 == len(orders.end_step) or orders.output_row[segment + 1] != interval:
            write_means(waters, works.machines, output, interval, orders.output_steps[interval], step)
            write_states(nodes, output, interval + 1)
        for n in range(len(tunnels.networks)):
            if tunnels.networks[n].failure != SOLVED:
                return now
    return now
