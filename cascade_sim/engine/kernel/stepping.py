"""The run through time: equations (1) to (3) of Skjelbred and Kong, step by step.

A plain cascade, with no systems and no plant to split, is given None for `tunnels`. Numba then leaves out
what only the others need, which halves the time to compile.
"""

from cascade_sim.engine.compiler import compiled, entry_point, inlined
from cascade_sim.engine.kernel.linearised import cruise
from cascade_sim.engine.kernel.operation import bypass_flow, operate_clusters, operate_stale
from cascade_sim.engine.kernel.plant_schedule import split_held_flow, split_schedule
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
    OFF,
    SOLVED,
    Inputs,
    Network,
    Output,
    Plants,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.routing import NETWORK_DUST, locate, settle
from cascade_sim.engine.kernel.setpoints import (
    order_edges,
    order_plant,
    order_waters,
    start_machines,
)
from cascade_sim.engine.kernel.totals import book, rebook, write_means, write_states
from cascade_sim.engine.kernel.tunnel_flow import exchange, follow_tangent
from cascade_sim.engine.kernel.tunnel_solver import solve_network

_PATIENT_PASSES, _MOST_PASSES = 20, 60


@compiled
def _settle_all(
    network: Network, plants: Plants, tunnels: Tunnels | None, tables: Tables, now: int, step: float
) -> bool:
    """Finish a step in which some lake needs more than a sum. Says whether a plant needs attention."""
    nodes, arcs, order = network.nodes, network.arcs, network.order
    for attempt in range(_MOST_PASSES):
        upset = False
        for position in range(len(order)):
            k = order[position]
            if k < len(nodes):
                if not nodes[k].low <= nodes[k].gain <= nodes[k].high or nodes[k].settled_at == now:
                    upset |= settle(network, tables, nodes[k], now, step, attempt >= _PATIENT_PASSES)
            elif tunnels is not None:
                system = tunnels.systems[k - len(nodes)]
                if system.stale or not follow_tangent(system, tunnels, network, tables, now, step):
                    system.failure = solve_network(system, tunnels, network, tables, now, step)
                    if system.failure != SOLVED:
                        return True
                upset |= exchange(system, tunnels, network, now, step)
        if not upset:
            break
    for k in range(network.open_count, len(nodes) - 1):
        node = nodes[k]
        node.shortfall += node.lacking if node.settled_at == now else 0.0
        node.gain = node.gain if node.gain > 10 * NETWORK_DUST else 0.0  # It leaves in the next step.
        node.head_sum += node.level
    attention = False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running and plant.end_bypass > plant.first_bypass:
            bypass = bypass_flow(plant, plants, network, now, step)
            if abs(bypass - plant.bypass) > 0.01 + 1e-3 * bypass:
                plant.reach = -1.0
        plant.adjusted = (
            plant.holding or arcs[plant.arc].settled_at == now or arcs[plant.pump_arc].settled_at == now
        )
        attention = attention or bool(plant.adjusted)
    return attention


@compiled
def _advance(
    network: Network, plants: Plants, tunnels: Tunnels | None, tables: Tables, now: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant needs attention. Returns the next step."""
    nodes, networked, one_by_one = network.nodes, len(network.order) >= len(network.nodes), False
    for p in range(len(plants.records)):
        one_by_one |= plants.records[p].reach < 0
    while now < end:
        now = cruise(network, plants, tunnels, tables, now, now + 1 if one_by_one else end, step)
        unsettled = networked or one_by_one
        for k in range(0 if unsettled else network.open_count):
            if nodes[k].gain < nodes[k].low or nodes[k].gain > nodes[k].high:
                unsettled = True
        attention = unsettled and _settle_all(network, plants, tunnels, tables, now, step)
        one_by_one = False
        for k in range(network.open_count):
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
        if attention or _shift_plants(network, plants):
            break
    return now


@inlined
def _shift_plants(network: Network, plants: Plants) -> bool:
    """Move each running plant along its tangent. Says whether any has gone too far."""
    stale = False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:
            up, down = (
                network.nodes[plant.up].level - plant.up_at,
                network.nodes[plant.down].level - plant.down_at,
            )
            plant.shift = plant.by_up * up + plant.by_down * down
            if max(abs(up), abs(down)) > plant.reach:
                plant.stale = stale = True
    return stale


@entry_point
def run(
    network: Network,
    plants: Plants,
    tunnels_or_none: Tunnels | None,
    tables: Tables,
    inputs: Inputs,
    output: Output,
    first_segment: int,
    end_segment: int,
) -> int:
    """Run some segments, going on from where the records were left. Returns the next step."""
    network, plants, tunnels = by_reference(network), by_reference(plants), by_reference(tunnels_or_none)
    tables, inputs, output = by_reference(tables), by_reference(inputs), by_reference(output)
    plant_records, nodes, arcs, step = plants.records, network.nodes, network.arcs, inputs.step
    now = inputs.end_step[first_segment - 1] if first_segment else 0
    for segment in range(first_segment, end_segment):
        row, began, end = inputs.setting_row[segment], now, inputs.end_step[segment]
        if segment == 0 or row != inputs.setting_row[segment - 1]:
            order_waters(network, tables, inputs.settings, row, step)
            if tunnels_or_none is not None:
                order_edges(tunnels, arcs, inputs.settings, row)
            # A split over the units needs the heads in the tunnels. Coming to them from rest makes it the
            # same however the run got here.
            for trial in range(0 if inputs.dispatch_needs_heads else 2, 3):
                for p in range(len(plant_records)):
                    plant = plant_records[p]
                    plant.stale, plant.ramping = trial == 2 or plant.cluster > 0, False
                    if trial == 0:
                        for i in range(plant.first_machine, plant.end_machine):
                            plants.machines[i].mode = OFF
                    elif plant.stale:
                        plant.bypass = bypass_flow(plant, plants, network, now - 1, step)
                        order_plant(plant, plants, arcs[plant.arc], inputs.settings, row, inputs.follow)
                        if tunnels_or_none is not None:
                            split_schedule(
                                plant, plants, network, tables, inputs.settings, row, inputs.follow, step
                            )
                    if trial == 2:
                        start_machines(plant, plants.machines, now)
                if tunnels_or_none is not None:  # noqa: SIM102
                    if trial < 2:
                        operate_clusters(network, plants, tunnels, tables, now, step)
        if segment == 0:
            write_states(nodes, output, now)

        while now < end:
            operate_stale(network, plants, tables, now, step)
            if tunnels_or_none is not None:
                operate_clusters(network, plants, tunnels, tables, now, step)
            now = _advance(network, plants, tunnels, tables, now, end, step)
            if tunnels_or_none is not None:
                for n in range(len(tunnels.systems)):
                    if tunnels.systems[n].failure != SOLVED:
                        return now
            adjusted = False
            for p in range(len(plant_records)):
                if plant_records[p].adjusted:
                    if tunnels_or_none is not None:
                        split_held_flow(plant_records[p], plants, network, tables, now - 1, step)
                    rebook(plant_records[p], plants, network, tables, now - 1, step)
                    plant_records[p].adjusted, adjusted = False, True
            if adjusted:
                _shift_plants(network, plants)

        interval, energy = inputs.output_row[segment], 0.0
        for p in range(len(plant_records)):
            book(plant_records[p], plants, nodes, now)
            energy += plant_records[p].energy
            plant_records[p].energy = 0.0
        if segment == 0 or inputs.output_row[segment - 1] != interval:
            output.revenue[interval] = 0.0
        output.revenue[interval] += energy * step / 3600 * inputs.settings[row, inputs.price_column]
        for w in range(len(arcs)):
            if arcs[w].kind <= EVAPORATION:
                arcs[w].total += arcs[w].planned * (end - began)
        if segment + 1 == len(inputs.end_step) or inputs.output_row[segment + 1] != interval:
            write_means(network, plants.machines, output, interval, inputs.output_steps[interval], step)
            write_states(nodes, output, interval + 1)
    return now
