"""Taking steps one by one, as Skjelbred and Kong do. Flows go by the levels at the start of each step.

Most steps follow the linearisations alone. One that empties, fills or holds a reservoir is then balanced node
by node.
"""

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.error_control import bypass_band
from cascade_sim.engine.kernel.linearised import take_linearised_steps
from cascade_sim.engine.kernel.operation import bypass_flow
from cascade_sim.engine.kernel.plant_schedule import dispatch_held_flow
from cascade_sim.engine.kernel.records import ONE_STEP, SOLVED, Network, Plants, Record, Tables, Tunnels
from cascade_sim.engine.kernel.routing import TUNNEL_TOLERANCE, balance_node, linearise_level
from cascade_sim.engine.kernel.totals import correct_sums
from cascade_sim.engine.kernel.tunnel_flow import exchange_water, follow_linearisation
from cascade_sim.engine.kernel.tunnel_solver import solve_system

_PASSES_BEFORE_CLOSING, _MAX_PASSES = 20, 60


@expanded
def correct_plants(
    network: Network, plants: Plants, tables: Tables, when: int, step: float, is_plain: bool
) -> None:
    """Work out the power of the plants that moved other water than planned in step `when`."""
    any_corrected = False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.corrected:
            if not is_plain:
                dispatch_held_flow(plant, plants, network, tables, when, step)
            up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
            correct_sums(plant, plants, network, tables, up, down, when, ONE_STEP, step)
            plant.corrected, any_corrected = False, True
    if any_corrected:
        update_head_changes(network, plants)


@compiled
def take_steps(
    network: Network, plants: Plants, tunnels: Tunnels | None, tables: Tables, now: int, end: int, step: float
) -> int:
    """Take steps until `end`, or until a plant must be corrected or solved again. Returns the next step."""
    has_systems = network.has_systems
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
        if must_stop or update_head_changes(network, plants):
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
    return mark_corrected_plants(network, plants, now, step)


@expanded
def _finish_junctions(network: Network, now: int) -> None:
    for k in range(network.open_count, len(network.nodes) - 1):
        node = network.nodes[k]
        node.shortfall += node.step_shortfall if node.balanced_at == now else 0.0
        finish_junction(node, node.level)


@inlined
def finish_junction(junction: Record, head_sum: float) -> None:
    # More than rounding is kept, and leaves in the next step.
    junction.volume_change = junction.volume_change if junction.volume_change > 10 * TUNNEL_TOLERANCE else 0.0
    junction.head_sum += head_sum


@inlined
def mark_corrected_plants(network: Network, plants: Plants, now: int, step: float) -> bool:
    arcs, any_corrected = network.arcs, False
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running and plant.end_bypass > plant.first_bypass:
            bypass = bypass_flow(plant, plants, network, now, step)
            if abs(bypass - plant.bypass_flow) > bypass_band(bypass):  # Its losses have changed.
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
def update_head_changes(network: Network, plants: Plants) -> bool:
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
