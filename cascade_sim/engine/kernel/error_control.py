"""How many steps a stride may take, judged from a trial of it.

A stride must end before an event, at which other equations take over, and its straight lines must stay near
the true flows. Each function returns a number of steps. One that is below the trial's rejects the trial, and
is the length to try next. One that is above is a guess at how long the next stride may be.
"""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.history import add_unevenness_of_new_releases
from cascade_sim.engine.kernel.records import (
    EDGE,
    FEEDS_FORWARD,
    MACHINES,
    Network,
    Plants,
    Record,
    Tunnels,
)
from cascade_sim.engine.kernel.stride_routing import AT_BOUND

# A flow may stray this far from its line, and no further than this over the stride's seconds. It then moves
# water too early or too late by about a tenth of their product.
_UNEVEN_FLOW, _UNEVEN_VOLUME = 0.02, 50.0  # m3/s, m3
_EXTREME_VOLUME, _EXTREME_LEVEL = 5.0, 1e-4  # m3 and m to which a watched reservoir's extremes are known.
_FLOW_SLACK = 1e-5  # m3/s by which a flow's line may pass the end of its regime.
_CURTAILED_RISE = (
    0.03  # The share by which a starved plant's flow may change, as its power is read at the mean.
)
_SAFETY = 0.85

HELD_FLOW_BAND = 0.01  # The share by which a held plant's flow may move before it is shared out again.


@inlined
def bypass_band(flow: float) -> float:
    """The m3/s by which a plant's bypass may move before its losses are read again."""
    return 0.01 + 1e-3 * flow


@compiled
def allowed_steps(
    network: Network, plants: Plants, tunnels: Tunnels | None, now: int, steps: int, step: float
) -> float:
    """Judge a trial from the top of the river down, as each node hands its unevenness on."""
    nodes, allowed = network.nodes, math.inf
    for k in range(len(nodes)):
        nodes[k].unevenness = nodes[k].arrival_unevenness
    add_unevenness_of_new_releases(network, now, steps, step)
    for position in range(len(network.order)):
        k = network.order[position]
        if k < network.open_count:
            node = nodes[k]
            if node.is_regulated:
                allowed = min(allowed, _for_regulated_flows(network, node, steps, step))
            allowed = min(allowed, _for_volume(node, steps))
        elif k < len(nodes):
            allowed = min(allowed, _for_head(nodes[k], steps))
        elif tunnels is not None:
            allowed = min(
                allowed, _for_system(tunnels.systems[k - len(nodes)], tunnels, network, steps, step)
            )
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.holds_level or (plant.running and plant.end_bypass > plant.first_bypass):
            allowed = min(allowed, _for_plant(plant, plants, network, steps, step))
    return allowed


@inlined
def _for_error(error: float, tolerance: float, first_jump: float, steps: int) -> float:
    """End at a jump if there is one. A smooth error goes as the square of the length."""
    if error <= 1e-3 * tolerance:
        return math.inf
    length = _SAFETY * steps * math.sqrt(tolerance / error)
    if error <= tolerance:
        return max(length, steps)
    return first_jump if first_jump < steps else length


@inlined
def _for_unevenness(unevenness: float, first_jump: float, steps: int, step: float) -> float:
    return _for_error(unevenness, min(_UNEVEN_FLOW * step, _UNEVEN_VOLUME / steps), first_jump, steps)


@compiled
def _for_flow_between(
    low: float, high: float, mean: float, rise: float, unevenness: float, first_jump: float, steps: int
) -> float:
    """The steps until a flow leaves a range."""
    spread = abs(rise) / 2 + unevenness
    if low <= mean - spread and mean + spread <= high:
        return math.inf
    if first_jump < steps:
        return first_jump
    start = mean - rise / 2
    if start < low - unevenness or start > high + unevenness:
        return 0.0
    share_of_stride = ((high if rise > 0 else low) - start) / rise if rise != 0 else math.inf
    return steps * (share_of_stride if 0 <= share_of_stride < 1 else 0.5)


# Reservoirs


@inlined
def turning_point(node: Record, steps: int) -> float:
    """The volume change at which a node's net inflow changes sign, or else that at the start."""
    first_rate = node.net_inflow - node.net_rise / 2
    if abs(node.net_inflow) >= abs(node.net_rise) / 2:
        return float(node.volume_change)
    return float(node.volume_change - first_rate * first_rate * steps / (2 * node.net_rise))


@expanded
def _for_volume(node: Record, steps: int) -> float:
    """A regime must not be left. A breakpoint of the level or a plant's radius may be passed by a step."""
    start, end = node.volume_change, node.volume_change + steps * node.net_inflow
    lowest, highest, doubt = min(start, end), max(start, end), 0.0
    if not node.is_pinned and abs(node.net_inflow) < abs(node.net_rise) / 2 + node.unevenness:
        turn = turning_point(node, steps)
        doubt = node.unevenness * steps / max(4.0, node.spill_rate * steps)
        lowest, highest = min(lowest, turn) - doubt, max(highest, turn) + doubt

    one_step = abs(node.net_inflow) + abs(node.net_rise) / 2 + node.unevenness
    low, high = node.piece_low, node.piece_high
    if node.level_high < math.inf and node.dlevel_dvolume > 0:
        area = 1 / node.dlevel_dvolume
        one_step = min(one_step, (node.level_high - node.level_low) * area / 2)  # Or it takes single steps.
        low = max(low, (node.level_low - node.base_level) * area)
        high = min(high, (node.level_high - node.base_level) * area)
    low = max(min(low, start) - one_step, node.regime_low) - 2 * AT_BOUND
    high = min(max(high, start) + one_step, node.regime_high) + 2 * AT_BOUND

    allowed = math.inf
    if lowest < low or highest > high:
        allowed = _until_volume_leaves(node, low, high, doubt, steps)
    if node.is_watched and doubt > 0:
        error = doubt * max(1 / _EXTREME_VOLUME, node.dlevel_dvolume / _EXTREME_LEVEL)
        allowed = min(allowed, max(_for_error(error, 1.0, node.first_jump, steps), 1.0))
    return allowed


@compiled
def _until_volume_leaves(node: Record, low: float, high: float, doubt: float, steps: int) -> float:
    """The first t at which a t + b t^2 reaches a distance d is 2 d / (a + sqrt(a^2 + 4 b d))."""
    if not low <= node.volume_change <= high:
        return 0.0
    if node.first_jump < steps and (doubt > 0 or node.is_pinned):
        return float(node.first_jump)
    first = math.inf
    for sign in (1.0, -1.0):
        distance = high - node.volume_change if sign > 0 else node.volume_change - low
        a, b = sign * (node.net_inflow - node.net_rise / 2), sign * node.net_rise / (2 * steps)
        discriminant = a * a + 4 * b * distance
        if distance < math.inf and discriminant >= 0 and a + math.sqrt(discriminant) > 0:
            first = min(first, 2 * distance / (a + math.sqrt(discriminant)))
    return first if first < steps else steps / 2


@compiled
def _for_regulated_flows(network: Network, node: Record, steps: int, step: float) -> float:
    """Judge the spill, the release that holds a level, and the flows that an empty reservoir cuts."""
    allowed, slack = math.inf, _FLOW_SLACK * step
    if node.is_pinned:
        low, high = -slack, node.most_surplus + slack
        allowed = _for_flow_between(
            low, high, node.surplus, node.surplus_rise, node.unevenness, node.first_jump, steps
        )
    # The share of its inflow's unevenness that a reservoir passes on.
    passed_on = node.unevenness * (1.0 if node.is_pinned else min(node.spill_rate * steps / 4, 1.0))
    for a in range(node.first_arc, node.end_arc):
        arc = network.arcs[a]
        if arc.kind == EDGE or (arc.extra == 0 and arc.extra_rise == 0 and arc.own_unevenness == 0):
            continue
        arc.unevenness = arc.own_unevenness + passed_on
        # An inflow that goes straight on need not be even, since its total is right and its target knows.
        goes_straight_on = arc.end_lag == arc.first_lag and arc.feedback == FEEDS_FORWARD
        is_exact = node.is_pinned and goes_straight_on and arc.kind != MACHINES
        error = arc.own_unevenness if is_exact else arc.unevenness
        allowed = min(allowed, _for_unevenness(error, node.first_jump, steps, step))
        if arc.kind == MACHINES and arc.extra < 0:
            change = abs(arc.planned_rise + arc.extra_rise)
            most = _CURTAILED_RISE * (arc.planned + arc.extra) + _UNEVEN_FLOW * step
            allowed = min(allowed, _for_error(change**2, most**2, node.first_jump, steps))
        target = network.nodes[arc.target]
        target.unevenness += arc.unevenness * arc.direct_share
        if arc.direct_share * passed_on > slack:
            target.first_jump = min(target.first_jump, node.first_jump)
    if not node.is_pinned:
        for a in range(node.first_arc, node.end_arc):
            arc = network.arcs[a]
            node.unevenness += arc.own_unevenness if arc.kind != EDGE and arc.extra != 0 else 0.0
    return allowed


# Tunnel systems


@expanded
def _for_head(junction: Record, steps: int) -> float:
    """A junction's head must stay within its plants' radii."""
    rise = junction.end_change - junction.level
    room = (junction.level_high if rise > 0 else junction.level_low) - junction.level
    return math.inf if abs(rise) <= abs(room) else _SAFETY * steps * room / rise


@compiled
def _for_system(system: Record, tunnels: Tunnels, network: Network, steps: int, step: float) -> float:
    """Its inflows and its own flows must all be even."""
    allowed = math.inf
    for i in range(system.first_vertex, system.first_vertex + system.size):
        node = network.nodes[tunnels.vertices[i].node]
        allowed = min(allowed, _for_unevenness(node.unevenness, node.first_jump, steps, step))
    for e in range(system.first_edge, system.end_edge):
        arc = network.arcs[tunnels.edges[e].arc]
        arc.unevenness = arc.own_unevenness
        allowed = min(allowed, _for_unevenness(arc.unevenness, math.inf, steps, step))
        network.nodes[arc.source].unevenness += arc.unevenness
        network.nodes[arc.target].unevenness += arc.unevenness * arc.direct_share
    return allowed


# Plants


@compiled
def _for_plant(plant: Record, plants: Plants, network: Network, steps: int, step: float) -> float:
    """A held plant's dispatch, and a running plant's losses, hold only while the flows stay near."""
    allowed, first_jump = math.inf, network.nodes[plant.up].first_jump
    if plant.holds_level:
        arc, dispatched = network.arcs[plant.arc], plant.dispatched_flow * step
        low, high = dispatched / (1 + HELD_FLOW_BAND), dispatched / (1 - HELD_FLOW_BAND)
        unevenness = arc.unevenness if arc.extra != 0 else 0.0
        allowed = _for_flow_between(low, high, arc.extra, arc.extra_rise, unevenness, first_jump, steps)
    if plant.running:
        mean = rise = unevenness = 0.0
        for position in range(plant.first_bypass, plant.end_bypass):
            arc = network.arcs[plants.bypasses[position]]
            mean += arc.planned + max(arc.extra, 0.0)
            if arc.extra > 0:
                rise += arc.extra_rise
                unevenness += arc.unevenness
        band = 2 * bypass_band(plant.bypass_flow)
        low, high = (plant.bypass_flow - band) * step, (plant.bypass_flow + band) * step
        allowed = min(allowed, _for_flow_between(low, high, mean, rise, unevenness, first_jump, steps))
    return allowed
