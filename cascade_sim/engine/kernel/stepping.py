"""The run through time: equations (1) to (3) of Skjelbred and Kong, step by step.

    V(t + dt) = V(t) + dt x (inflow + arrivals - turbined + pumped - gates - spill - evaporation)

with the volume V in m3, flows in m3/s and the step dt in s.

Plants and tunnel systems are solved at each change of settings, and then linearised. Most steps follow those
linearisations alone. A step that empties, fills or holds a reservoir is then balanced node by node.

A plain cascade, with no tunnel system and no plant to dispatch, is given None for `tunnels`. Numba then
leaves out what only the others need, which halves the time to compile.
"""

from cascade_sim.engine.compiler import compiled, entry_point, expanded, inlined
from cascade_sim.engine.kernel.linearised import take_linearised_steps
from cascade_sim.engine.kernel.operation import bypass_flow, solve_clusters, solve_stale_plants
from cascade_sim.engine.kernel.plant_schedule import dispatch_held_flow, dispatch_schedule
from cascade_sim.engine.kernel.records import (
    OFF,
    SOLVED,
    Inputs,
    Network,
    Output,
    Plants,
    Record,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.routing import TUNNEL_TOLERANCE, balance_node, linearise_level
from cascade_sim.engine.kernel.setpoints import set_edges, set_machines, set_nodes, start_machines
from cascade_sim.engine.kernel.totals import accumulate_segment, correct_last_step, write_means, write_states
from cascade_sim.engine.kernel.tunnel_flow import exchange_water, follow_linearisation
from cascade_sim.engine.kernel.tunnel_solver import solve_system

_PASSES_BEFORE_CLOSING, _MAX_PASSES = 20, 60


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
    is_plain = tunnels_or_none is None
    network, plants, tunnels = by_reference(network), by_reference(plants), by_reference(tunnels_or_none)
    tables, inputs, output = by_reference(tables), by_reference(inputs), by_reference(output)
    step = inputs.step
    now = inputs.end_step[first_segment - 1] if first_segment else 0

    for segment in range(first_segment, end_segment):
        start, end = now, inputs.end_step[segment]
        row, interval = inputs.setting_row[segment], inputs.output_row[segment]
        has_new_settings = segment == 0 or row != inputs.setting_row[segment - 1]
        ends_interval = segment + 1 == len(inputs.end_step) or inputs.output_row[segment + 1] != interval

        if has_new_settings:
            _apply_settings(network, plants, tunnels, tables, inputs, row, now, is_plain)
        if segment == 0:
            write_states(network.nodes, output, now)

        while now < end:
            solve_stale_plants(network, plants, tables, now, step)
            if not is_plain:
                solve_clusters(network, plants, tunnels, tables, now, step)
            now = _step_until_a_plant_is_due(network, plants, tunnels, tables, now, end, step)
            if not is_plain and _has_failed(tunnels):
                return now
            _correct_plants(network, plants, tables, now - 1, step, is_plain)

        accumulate_segment(network, plants, inputs, output, segment, start, now)
        if ends_interval:
            write_means(network, plants.machines, output, interval, inputs.output_steps[interval], step)
            write_states(network.nodes, output, interval + 1)
    return now


@expanded
def _apply_settings(
    network: Network,
    plants: Plants,
    tunnels: Tunnels,
    tables: Tables,
    inputs: Inputs,
    row: int,
    now: int,
    is_plain: bool,
) -> None:
    set_nodes(network, tables, inputs.settings, row, inputs.step)
    if not is_plain:
        set_edges(tunnels, network.arcs, inputs.settings, row)
        if inputs.dispatch_needs_heads:
            _estimate_tunnel_heads(network, plants, tunnels, tables, inputs, row, now)
    for p in range(len(plants.records)):
        plant = plants.records[p]
        plant.stale = True
        _set_own_schedules(plant, network, plants, inputs, row, now)
        if not is_plain:
            dispatch_schedule(plant, plants, network, tables, inputs, row)
        start_machines(plant, plants.machines, now)


@expanded
def _set_own_schedules(
    plant: Record, network: Network, plants: Plants, inputs: Inputs, row: int, now: int
) -> None:
    plant.bypass_flow = bypass_flow(plant, plants, network, now - 1, inputs.step)
    set_machines(plant, plants, network.arcs[plant.arc], inputs.settings, row, inputs.follow)


@expanded
def _estimate_tunnel_heads(
    network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, inputs: Inputs, row: int, now: int
) -> None:
    """Find the heads that dispatch needs. Starting from rest makes them the same however the run got here."""
    for p in range(len(plants.records)):
        plant = plants.records[p]
        plant.stale, plant.ramping = plant.cluster > 0, False
    for i in range(len(plants.machines)):
        plants.machines[i].mode = OFF
    solve_clusters(network, plants, tunnels, tables, now, inputs.step)

    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.cluster:
            plant.stale = True
            _set_own_schedules(plant, network, plants, inputs, row, now)
            dispatch_schedule(plant, plants, network, tables, inputs, row)
    solve_clusters(network, plants, tunnels, tables, now, inputs.step)


@expanded
def _has_failed(tunnels: Tunnels) -> bool:
    failed = False
    for s in range(len(tunnels.systems)):
        failed |= tunnels.systems[s].failure != SOLVED
    return failed


@expanded
def _correct_plants(
    network: Network, plants: Plants, tables: Tables, when: int, step: float, is_plain: bool
) -> None:
    """Work out the power of the plants that moved other water than planned in step `when`."""
    any_corrected = False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.corrected:
            if not is_plain:
                dispatch_held_flow(plant, plants, network, tables, when, step)
            correct_last_step(plant, plants, network, tables, when, step)
            plant.corrected, any_corrected = False, True
    if any_corrected:
        _update_head_changes(network, plants)


@compiled
def _step_until_a_plant_is_due(
    network: Network, plants: Plants, tunnels: Tunnels | None, tables: Tables, now: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant must be corrected or solved again. Returns the next step."""
    has_systems = len(network.order) >= len(network.nodes)
    single_step = False
    for p in range(len(plants.records)):
        single_step |= plants.records[p].validity_radius < 0
    while now < end:
        now = take_linearised_steps(
            network, plants, tunnels, tables, now, now + 1 if single_step else end, step
        )
        must_stop = False
        if has_systems or single_step or _is_any_out_of_bounds(network):
            must_stop = _balance_step(network, plants, tunnels, tables, now, step)
        single_step = _finish_step(network, tables, now)
        now += 1
        if must_stop or _update_head_changes(network, plants):
            break
    return now


@expanded
def _is_any_out_of_bounds(network: Network) -> bool:
    outside = False
    for k in range(network.open_count):
        node = network.nodes[k]
        if node.volume_change < node.low or node.volume_change > node.high:
            outside = True
    return outside


@compiled
def _balance_step(
    network: Network, plants: Plants, tunnels: Tunnels | None, tables: Tables, now: int, step: float
) -> bool:
    """Balance nodes and tunnel systems from the top down, and again while any feeds back.

    Returns whether stepping must stop, for a plant to be corrected or because a system has no solution.
    """
    nodes, order = network.nodes, network.order
    for attempt in range(_MAX_PASSES):
        fed_back, may_close = False, attempt >= _PASSES_BEFORE_CLOSING
        for position in range(len(order)):
            k = order[position]
            if k < len(nodes):
                node = nodes[k]
                if not node.low <= node.volume_change <= node.high or node.balanced_at == now:
                    fed_back |= balance_node(network, tables, node, now, step, may_close)
            elif tunnels is not None:
                system = tunnels.systems[k - len(nodes)]
                if system.stale or not follow_linearisation(system, tunnels, network, tables, now, step):
                    system.failure = solve_system(system, tunnels, network, tables, now, step)
                    if system.failure != SOLVED:
                        return True
                fed_back |= exchange_water(system, tunnels, network, now, step)
        if not fed_back:
            break
    _finish_junctions(network, now)
    return _mark_corrected_plants(network, plants, now, step)


@expanded
def _finish_junctions(network: Network, now: int) -> None:
    for k in range(network.open_count, len(network.nodes) - 1):
        node = network.nodes[k]
        node.shortfall += node.step_shortfall if node.balanced_at == now else 0.0
        # More than rounding is kept, and leaves in the next step.
        node.volume_change = node.volume_change if node.volume_change > 10 * TUNNEL_TOLERANCE else 0.0
        node.head_sum += node.level


@expanded
def _mark_corrected_plants(network: Network, plants: Plants, now: int, step: float) -> bool:
    arcs, any_corrected = network.arcs, False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running and plant.end_bypass > plant.first_bypass:
            bypass = bypass_flow(plant, plants, network, now, step)
            if abs(bypass - plant.bypass_flow) > 0.01 + 1e-3 * bypass:  # Its losses have changed.
                plant.validity_radius = -1.0
        was_cut = arcs[plant.arc].corrected_at == now or arcs[plant.pump_arc].corrected_at == now
        plant.corrected = plant.holds_level or was_cut
        any_corrected = any_corrected or bool(plant.corrected)
    return any_corrected


@expanded
def _finish_step(network: Network, tables: Tables, now: int) -> bool:
    """Bring each reservoir's level and extremes up to date. Returns whether any was balanced in this step."""
    any_balanced = False
    for k in range(network.open_count):
        node = network.nodes[k]
        change = node.volume_change
        if node.balanced_at == now:
            any_balanced = True
            node.shortfall += node.step_shortfall
            if not node.low <= change <= node.high:
                linearise_level(node, tables)
        node.start_change = change
        node.level = node.base_level + node.dlevel_dvolume * change
        node.min_change = min(node.min_change, change)
        node.max_change = max(node.max_change, change)
    return any_balanced


@inlined
def _update_head_changes(network: Network, plants: Plants) -> bool:
    """Move each running plant along its linearisation. Returns whether any has left its validity radius."""
    any_stale = False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:
            up_change = network.nodes[plant.up].level - plant.up_level
            down_change = network.nodes[plant.down].level - plant.down_level
            plant.head_change = plant.dhead_dup * up_change + plant.dhead_ddown * down_change
            if max(abs(up_change), abs(down_change)) > plant.validity_radius:
                plant.stale = any_stale = True
    return any_stale
