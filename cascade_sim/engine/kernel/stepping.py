"""The run through time: equations (1) to (3) of Skjelbred and Kong, step by step."""

import math

from cascade_sim.engine.kernel.accounts import book, carried, rebook, write_means, write_states
from cascade_sim.engine.kernel.compiler import compiled, entry_point, inlined
from cascade_sim.engine.kernel.cruising import cruise
from cascade_sim.engine.kernel.edges import exchange, follow_tangent
from cascade_sim.engine.kernel.network import set_impedances, solve_network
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
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.transport import NETWORK_DUST, locate, settle

_PATIENT_PASSES, _MOST_PASSES = 20, 60
_BOLD_ROUNDS, _MOST_ROUNDS = 6, 24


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
        node = nodes[k]
        node.earlier, node.gain, node.floor = node.gain, node.gain + node.steady, -math.inf
    for position in range(len(waters.inlets)):
        inlet = waters.inlets[position]
        nodes[inlet.node].gain += inlet.keep * inlet.rate + waters.ring[inlet.start + (now & inlet.mask)]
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
        nodes[k].gain = nodes[k].earlier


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
        for attempt in range(_MOST_ROUNDS):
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
                if attempt >= _BOLD_ROUNDS:  # Plants that ask too much of one tunnel overshoot in turns.
                    waters.ways[plant.way].planned = (plant.flow + flow) / 2
                    waters.ways[plant.pump_way].planned = (plant.pumped + pumped) / 2
            if settled:
                break
        for other in range(len(plants)):
            if plants[other].cluster == cluster:
                waters.ways[plants[other].way].planned = plants[other].flow
                waters.ways[plants[other].pump_way].planned = plants[other].pumped


@compiled
def _settle_all(
    waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> bool:
    """Finish a step in which some lake needs more than a sum. Says whether a plant needs attention."""
    nodes, ways, order = waters.nodes, waters.ways, waters.order
    for attempt in range(_MOST_PASSES):
        upset = False
        for position in range(len(order)):
            k = order[position]
            if k >= len(nodes):
                network = tunnels.networks[k - len(nodes)]
                if network.stale or not follow_tangent(network, tunnels, waters, tables, now, step):
                    network.failure = solve_network(network, tunnels, waters, tables, now, step)
                    if network.failure != SOLVED:
                        return True
                upset |= exchange(network, tunnels, waters, now, step)
            elif not nodes[k].low <= nodes[k].gain <= nodes[k].high or nodes[k].settled_at == now:
                upset |= settle(waters, tables, nodes[k], now, step, attempt >= _PATIENT_PASSES)
        if not upset:
            break
    for k in range(waters.open_count, len(nodes) - 1):
        node = nodes[k]
        node.shortfall += node.lacking if node.settled_at == now else 0.0
        node.gain = node.gain if node.gain > 10 * NETWORK_DUST else 0.0  # It leaves in the next step.
        node.head_sum += node.level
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
    waters: Waters, works: Works, tunnels: Tunnels, tables: Tables, now: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant needs attention. Returns the next step."""
    nodes, networked = waters.nodes, len(tunnels.networks) > 0
    one_by_one = False
    for p in range(len(works.plants)):
        one_by_one |= works.plants[p].reach < 0
    while now < end:
        now = cruise(waters, works, tunnels, tables, now, now + 1 if one_by_one else end, step)
        unsettled = networked or one_by_one
        for k in range(0 if unsettled else waters.open_count):
            if nodes[k].gain < nodes[k].low or nodes[k].gain > nodes[k].high:
                unsettled = True
        attention = unsettled and _settle_all(waters, works, tunnels, tables, now, step)
        one_by_one = False
        for k in range(waters.open_count):
            node = nodes[k]
            if node.settled_at == now:
                node.shortfall += node.lacking
                one_by_one = True
                if not node.low <= node.gain <= node.high:
                    locate(node, tables)
            gain = node.before = node.gain
            node.level = node.intercept + node.slope * gain
            node.least, node.most = min(node.least, gain), max(node.most, gain)
        now += 1
        if attention or _shift_plants(waters, works):
            break
    return now


@inlined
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
            if max(abs(up), abs(down)) > plant.reach:
                plant.stale = stale = True
    return stale


@inlined
def _run(
    waters: Waters,
    works: Works,
    tunnels: Tunnels,
    tables: Tables,
    orders: Orders,
    output: Output,
    first_segment: int,
    end_segment: int,
) -> int:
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
            for n in range(len(tunnels.networks)):
                if tunnels.networks[n].failure != SOLVED:
                    return now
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
    return now


@entry_point
def run(
    waters: Waters,
    works: Works,
    tunnels: Tunnels,
    tables: Tables,
    orders: Orders,
    output: Output,
    first: int,
    end: int,
) -> int:
    """Run segments `first` to `end`, going on from where the records were left. Returns the next step."""
    return _run(
        by_reference(waters),
        by_reference(works),
        by_reference(tunnels),
        by_reference(tables),
        by_reference(orders),
        by_reference(output),
        first,
        end,
    )
