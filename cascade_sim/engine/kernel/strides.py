"""Taking many steps at once.

Within a stride each flow is a straight line in time, and each reservoir stays in one regime. A trial goes:

1. Start from the flows that are known: inflows, gates, arrivals, and the plants' at the present heads.
2. Route the reservoirs and tunnel systems from the top down, which gives the course of each level.
3. Correct the flows that follow a level, and go back to 2 until they stay.
4. Let `error_control.py` accept the stride, or name a shorter one to try.

Water is conserved by construction: whatever a flow is set to leaves one node and reaches another.
"""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.error_control import allowed_steps, turning_point
from cascade_sim.engine.kernel.history import add_earlier_releases, record_stride
from cascade_sim.engine.kernel.linearised import list_linear_flows
from cascade_sim.engine.kernel.records import (
    EDGE,
    EVAPORATION,
    MACHINES,
    NO,
    STRIDES,
    TRIALS,
    Network,
    Plants,
    Record,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.routing import linearise_level, outlet_capacity
from cascade_sim.engine.kernel.steps import finish_junction, mark_corrected_plants, update_head_changes
from cascade_sim.engine.kernel.stride_routing import add_delayed_flow, add_flow, route_node
from cascade_sim.engine.kernel.totals import correct_sums
from cascade_sim.engine.kernel.tunnel_strides import (
    finish_systems,
    needs_solving,
    remember_heads,
    reset_systems,
    route_system,
)

_MOST_PASSES = 6
_HELD_RADIUS = 5e-4  # Of the head of a plant that holds a level, whose power is read at the mean.
_SAME_FLOW = 1e-4  # m3/s by which a correction may change a flow, and not be worth another pass.
_SAME_VOLUME = 1e-6  # m3 that may reach a node after it was routed, likewise.
_FEWEST_STEPS_WITH_SYSTEMS = 3  # Fewer are cheaper to take one by one.


@compiled
def take_stride(
    network: Network,
    plants: Plants,
    tunnels: Tunnels | None,
    tables: Tables,
    now: int,
    most: int,
    step: float,
) -> tuple[int, float]:
    """Take up to `most` steps at once. Returns how many, which may be none, and how many to try next."""
    fewest = _FEWEST_STEPS_WITH_SYSTEMS if network.has_systems else 1
    if most < fewest:
        return 0, math.inf
    flow_count = list_linear_flows(network, plants, NO)
    _bound_levels(network, plants)
    if tunnels is not None:
        remember_heads(tunnels)
    steps = most
    while True:
        if tunnels is not None:
            reset_systems(tunnels, network)
        if steps < fewest:
            return 0, math.inf
        allowed = _try_stride(network, plants, tunnels, tables, flow_count, now, steps, step)
        network.tally[TRIALS] += 1
        if allowed >= steps:
            break
        steps = int(allowed) if allowed > 0 else 0

    if tunnels is not None:
        finish_systems(tunnels, network, now + steps - 1, steps, step)
    _accept(network, plants, tables, flow_count, now + steps - 1, steps, step)
    return steps, allowed


@expanded
def _bound_levels(network: Network, plants: Plants) -> None:
    """Keep each level within the radii of the plants beside it that pass water."""
    nodes = network.nodes
    for k in range(len(nodes)):
        nodes[k].level_low, nodes[k].level_high = -math.inf, math.inf
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:
            _bound_level(nodes[plant.up], plant.up_level, plant.stride_radius)
            _bound_level(nodes[plant.down], plant.down_level, plant.tailwater_radius)
        if plant.holds_level and plant.has_head and plant.dispatched_flow > 0:
            up, down = nodes[plant.up], nodes[plant.down]
            radius = _HELD_RADIUS * max(abs(up.level - max(down.level, plant.outlet_level)), 1.0)
            _bound_level(up, up.level, radius)
            _bound_level(down, down.level, radius)


@inlined
def _bound_level(node: Record, level: float, radius: float) -> None:
    node.level_low = max(node.level_low, level - radius)
    node.level_high = min(node.level_high, level + radius)


# The trial


@expanded
def _try_stride(
    network: Network,
    plants: Plants,
    tunnels: Tunnels | None,
    tables: Tables,
    flow_count: int,
    now: int,
    steps: int,
    step: float,
) -> float:
    """Returns the steps that the error control allows."""
    _start_from_known_flows(network, plants, flow_count, now, steps, step)
    _correct_open_outlets(network, tables, step)
    allowed = steps / 2
    for attempt in range(_MOST_PASSES):
        if not _route(network, tunnels, tables, steps, step):
            break
        has_moved = _correct_plants(network, plants, flow_count, steps, step, attempt == 0)
        has_moved |= _correct_open_outlets(network, tables, step)
        has_moved = has_moved or _has_fed_back(network, tunnels, steps, step)
        # A pass over tunnel systems is dear, so a stride that is too long is not refined first.
        if not has_moved or network.has_systems or attempt > 0:
            verdict = allowed_steps(network, plants, tunnels, now, steps, step)
            if not has_moved or verdict < steps:
                allowed = verdict
                break
    return allowed


@expanded
def _start_from_known_flows(
    network: Network, plants: Plants, flow_count: int, now: int, steps: int, step: float
) -> None:
    nodes, arcs = network.nodes, network.arcs
    for k in range(len(nodes)):
        node = nodes[k]
        node.net_inflow, node.net_rise = node.steady_change, 0.0
        node.mean_change = node.end_change = node.start_change
        node.arrival_unevenness, node.first_jump = 0.0, math.inf
        if node.is_regulated:
            node.is_regulated, node.is_pinned, node.spill_rate = False, False, 0.0
            for a in range(node.first_arc, node.end_arc):
                arcs[a].extra = arcs[a].extra_rise = arcs[a].own_unevenness = 0.0
    add_earlier_releases(network, now, steps, step)
    for position in range(network.planned_lag_count):
        lag = network.lags[position]
        if lag.steps < steps and arcs[lag.arc].kind != MACHINES:
            add_delayed_flow(network, lag, arcs[lag.arc].planned, 0.0, steps)
    for position in range(flow_count):
        flow = plants.linear_flows[position]
        arc = arcs[flow.arc]
        flow.head_change = plants.records[flow.plant].head_change
        arc.planned, arc.planned_rise = flow.volume + flow.dvolume_dhead * flow.head_change, 0.0
        add_flow(network, arc, arc.planned, 0.0, steps)


@compiled
def _route(network: Network, tunnels: Tunnels | None, tables: Tables, steps: int, step: float) -> bool:
    """Returns whether each tunnel system was solved."""
    nodes = network.nodes
    for position in range(len(network.order)):
        k = network.order[position]
        if k < network.open_count:
            route_node(network, tables, nodes[k], steps, step)
        elif tunnels is not None and k >= len(nodes):
            system = tunnels.systems[k - len(nodes)]
            is_due = needs_solving(system, tunnels, network, steps, step)
            if is_due and not route_system(system, tunnels, network, tables, steps, step):
                return False
    return True


@expanded
def _correct_plants(
    network: Network, plants: Plants, flow_count: int, steps: int, step: float, is_first: bool
) -> bool:
    """Let each plant's flow follow the course of its head. Returns whether any has moved."""
    has_moved = False
    for position in range(flow_count):
        flow = plants.linear_flows[position]
        source, target, arc = network.nodes[flow.source], network.nodes[flow.target], network.arcs[flow.arc]
        head_change = (
            flow.offset + flow.dhead_dsource * source.mean_change + flow.dhead_dtarget * target.mean_change
        )
        plant = plants.records[flow.plant]  # Its units and its pumps must go by the same head.
        dvolume_dhead = abs(plant.dturbined_dhead) + abs(plant.dpumped_dhead)
        if dvolume_dhead == 0:
            flow.head_change = head_change
        elif is_first or dvolume_dhead * abs(head_change - flow.head_change) > _SAME_FLOW * step:
            change = flow.dvolume_dhead * (head_change - flow.head_change)
            head_rise = flow.dhead_dsource * (source.end_change - source.start_change)
            head_rise += flow.dhead_dtarget * (target.end_change - target.start_change)
            rise = flow.dvolume_dhead * head_rise
            add_flow(network, arc, change, rise - arc.planned_rise, steps)
            flow.head_change, arc.planned, arc.planned_rise = head_change, arc.planned + change, rise
            has_moved = True
    return has_moved


@inlined
def _correct_open_outlets(network: Network, tables: Tables, step: float) -> bool:
    """Find what each outlet that holds a level could release. Returns whether that has moved for any."""
    has_moved = False
    for k in range(network.open_count):
        node = network.nodes[k]
        if node.holds_level:
            for a in range(node.first_arc, node.end_arc):
                has_moved |= _correct_open_outlet(network, tables, network.arcs[a], step)
    return has_moved


@compiled
def _correct_open_outlet(network: Network, tables: Tables, arc: Record, step: float) -> bool:
    if not arc.rating_curve or arc.hold_volume == math.inf:
        arc.open_flow, arc.open_rise = arc.capacity, 0.0
        return False
    up, down = network.nodes[arc.source], network.nodes[arc.target]
    first = outlet_capacity(arc, tables, up.level, down.level, step)
    middle = outlet_capacity(arc, tables, mean_level(up), mean_level(down), step)
    last = outlet_capacity(arc, tables, _level_at(up, up.end_change), _level_at(down, down.end_change), step)
    has_moved = abs(middle - arc.open_flow) > _SAME_FLOW * step
    arc.open_flow, arc.open_rise = middle, last - first
    arc.own_unevenness = 2 * abs((first + last) / 2 - middle)
    return bool(has_moved)


@inlined
def _level_at(node: Record, change: float) -> float:
    return float(node.level + node.dlevel_dvolume * (change - node.start_change))


@inlined
def mean_level(node: Record) -> float:
    return _level_at(node, node.mean_change)


@compiled
def _has_fed_back(network: Network, tunnels: Tunnels | None, steps: int, step: float) -> bool:
    """Whether the inflow of a node or a tunnel system has changed since it was routed."""
    has_changed = False
    for k in range(network.open_count):
        node = network.nodes[k]
        has_changed |= abs(node.net_inflow - node.routed_inflow) * steps > _SAME_VOLUME
    if tunnels is not None:
        for s in range(len(tunnels.systems)):
            has_changed |= needs_solving(tunnels.systems[s], tunnels, network, steps, step)
    return has_changed


# The stride that was accepted


@expanded
def _accept(
    network: Network, plants: Plants, tables: Tables, flow_count: int, last: int, steps: int, step: float
) -> None:
    """Bring the histories, the sums and the volumes to the end of step `last`."""
    nodes, any_extra_flow = network.nodes, network.has_systems
    network.tally[STRIDES] += 1
    record_stride(network, steps)
    for position in range(flow_count):
        flow = plants.linear_flows[position]
        network.arcs[flow.arc].total += network.arcs[flow.arc].planned * steps
        if position == 0 or plants.linear_flows[position - 1].plant != flow.plant:
            plant = plants.records[flow.plant]
            plant.accumulated_head_change -= plant.head_change
            plant.head_change = flow.head_change
            plant.head_change_sum += flow.head_change * steps
    for k in range(network.open_count):
        if nodes[k].is_regulated:
            any_extra_flow = True
            _add_regulated_flows(network, nodes[k], last, steps)
    if any_extra_flow and mark_corrected_plants(network, plants, last, step):
        for p in range(len(plants.records)):
            plant = plants.records[p]
            if plant.corrected:
                up, down = mean_level(nodes[plant.up]), mean_level(nodes[plant.down])
                correct_sums(plant, plants, network, tables, up, down, last, steps, step)
                plant.corrected = False

    for k in range(network.open_count):
        _move_reservoir(nodes[k], tables, steps)
    for k in range(network.open_count, len(nodes) - 1):
        junction = nodes[k]
        junction.volume_change += junction.net_inflow * steps
        junction.level = junction.start_change = junction.end_change
        finish_junction(junction, junction.mean_change * steps)

    update_head_changes(network, plants)
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:  # The sums have the stride's true mean, and need no half step added for its rise.
            plant.accumulated_head_change += plant.head_change


@expanded
def _add_regulated_flows(network: Network, node: Record, last: int, steps: int) -> None:
    for a in range(node.first_arc, node.end_arc):
        arc = network.arcs[a]
        if arc.kind != EDGE and arc.extra != 0:
            arc.total += arc.extra * steps
            arc.correction, arc.corrected_at = arc.extra, last
            if arc.kind != EVAPORATION:
                node.shortfall -= min(arc.extra, 0.0) * steps


@expanded
def _move_reservoir(node: Record, tables: Tables, steps: int) -> None:
    turn = node.volume_change if node.is_pinned else turning_point(node, steps)
    change = node.start_change = node.volume_change = node.volume_change + steps * node.net_inflow
    node.min_change = min(node.min_change, turn, change)
    node.max_change = max(node.max_change, turn, change)
    if not node.low <= change <= node.high:
        linearise_level(node, tables)
    node.level = node.base_level + node.dlevel_dvolume * change
