"""The run through time: equations (1) to (3) of Skjelbred and Kong, step by step.

A plain cascade, with no networks and no plant to split, is given None for `tunnels`. Numba then leaves out
what only the others need, which halves the time to compile.
"""

from cascade_sim.engine.kernel.accounts import book, rebook, write_means, write_states
from cascade_sim.engine.kernel.compiler import compiled, entry_point, inlined
from cascade_sim.engine.kernel.cruising import cruise
from cascade_sim.engine.kernel.edges import exchange, follow_tangent
from cascade_sim.engine.kernel.network import solve_network
from cascade_sim.engine.kernel.operation import bypass_flow, operate_clusters, operate_stale
from cascade_sim.engine.kernel.orders import (
    order_edges,
    order_plant,
    order_waters,
    start_machines,
)
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
    OFF,
    SOLVED,
    Orders,
    Output,
    Tables,
    Tunnels,
    Waters,
    Works,
)
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.splitting import split_held_flow, split_schedule
from cascade_sim.engine.kernel.transport import NETWORK_DUST, locate, settle

_PATIENT_PASSES, _MOST_PASSES = 20, 60


@compiled
def _settle_all(
    waters: Waters, works: Works, tunnels: Tunnels | None, tables: Tables, now: int, step: float
) -> bool:
    """Finish a step in which some lake needs more than a sum. Says whether a plant needs attention."""
    nodes, ways, order = waters.nodes, waters.ways, waters.order
    for attempt in range(_MOST_PASSES):
        upset = False
        for position in range(len(order)):
            k = order[position]
            if k < len(nodes):
                if not nodes[k].low <= nodes[k].gain <= nodes[k].high or nodes[k].settled_at == now:
                    upset |= settle(waters, tables, nodes[k], now, step, attempt >= _PATIENT_PASSES)
            elif tunnels is not None:
                network = tunnels.networks[k - len(nodes)]
                if network.stale or not follow_tangent(network, tunnels, waters, tables, now, step):
                    network.failure = solve_network(network, tunnels, waters, tables, now, step)
                    if network.failure != SOLVED:
                        return True
                upset |= exchange(network, tunnels, waters, now, step)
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
            bypass = bypass_flow(plant, works, waters, now, step)
            if abs(bypass - plant.bypass) > 0.01 + 1e-3 * bypass:
                plant.reach = -1.0
        plant.adjusted = (
            plant.holding or ways[plant.way].settled_at == now or ways[plant.pump_way].settled_at == now
        )
        attention = attention or bool(plant.adjusted)
    return attention


@compiled
def _advance(
    waters: Waters, works: Works, tunnels: Tunnels | None, tables: Tables, now: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant needs attention. Returns the next step."""
    nodes, networked, one_by_one = waters.nodes, len(waters.order) >= len(waters.nodes), False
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


@entry_point
def run(
    waters: Waters,
    works: Works,
    tunnels_or_none: Tunnels | None,
    tables: Tables,
    orders: Orders,
    output: Output,
    first_segment: int,
    end_segment: int,
) -> int:
    """Run some segments, going on from where the records were left. Returns the next step."""
    waters, works, tunnels = by_reference(waters), by_reference(works), by_reference(tunnels_or_none)
    tables, orders, output = by_reference(tables), by_reference(orders), by_reference(output)
    plants, nodes, ways, step = works.plants, waters.nodes, waters.ways, orders.step
    now = orders.end_step[first_segment - 1] if first_segment else 0
    for segment in range(first_segment, end_segment):
        row, began, end = orders.setting_row[segment], now, orders.end_step[segment]
        if segment == 0 or row != orders.setting_row[segment - 1]:
            order_waters(waters, tables, orders.settings, row, step)
            if tunnels_or_none is not None:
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
                        plant.bypass = bypass_flow(plant, works, waters, now - 1, step)
                        order_plant(plant, works, ways[plant.way], orders.settings, row, orders.follow)
                        if tunnels_or_none is not None:
                            split_schedule(
                                plant, works, waters, tables, orders.settings, row, orders.follow, step
                            )
                    if trial == 2:
                        start_machines(plant, works.machines, now)
                if tunnels_or_none is not None:  # noqa: SIM102
                    if trial < 2:
                        operate_clusters(waters, works, tunnels, tables, now, step)
        if segment == 0:
            write_states(nodes, output, now)

        while now < end:
            operate_stale(waters, works, tables, now, step)
            if tunnels_or_none is not None:
                operate_clusters(waters, works, tunnels, tables, now, step)
            now = _advance(waters, works, tunnels, tables, now, end, step)
            if tunnels_or_none is not None:
                for n in range(len(tunnels.networks)):
                    if tunnels.networks[n].failure != SOLVED:
                        return now
            adjusted = False
            for p in range(len(plants)):
                if plants[p].adjusted:
                    if tunnels_or_none is not None:
                        split_held_flow(plants[p], works, waters, tables, now - 1, step)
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
