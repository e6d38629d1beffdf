"""Moving water between nodes, and what a reservoir does when it is empty, held at a level, or full."""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.records import (
    EVAPORATION,
    FEEDS_BACK_TO_NODE,
    FEEDS_BACK_TO_SYSTEM,
    JUNCTION,
    MACHINES,
    Network,
    Record,
    Tables,
)
from cascade_sim.engine.kernel.tables import interpolate, piece_at

VOLUME_TOLERANCE = 1e-9  # m3
TUNNEL_TOLERANCE = 1e-5  # m3: what is left open by the last digit of a head.
_HEAD_TOLERANCE = 1e-4  # m


@inlined
def _send(network: Network, arc: Record, volume: float, now: int) -> None:
    network.nodes[arc.source].volume_change -= volume
    network.nodes[arc.target].volume_change += volume * arc.direct_share
    arc.total += volume
    if network.keeps_histories:
        return
    for position in range(arc.first_lag, arc.end_lag):
        lag = network.lags[position]
        network.ring[lag.start + ((now + lag.steps) & lag.mask)] += volume * lag.weight


@inlined
def correct_arc(network: Network, arc: Record, correction: float, now: int) -> bool:
    """Make an arc carry so many m3 beyond its plan. Returns whether that feeds back on what is balanced."""
    change = correction - arc.correction if arc.corrected_at == now else correction
    arc.correction, arc.corrected_at = correction, now
    _send(network, arc, change, now)
    if arc.feedback == FEEDS_BACK_TO_SYSTEM:
        target = network.nodes[arc.target]
        is_felt = change < 0 or target.kind == JUNCTION or change * target.dlevel_dvolume > _HEAD_TOLERANCE
        return bool(is_felt and abs(change) > TUNNEL_TOLERANCE)
    return bool(arc.feedback == FEEDS_BACK_TO_NODE and abs(change) > VOLUME_TOLERANCE)


@compiled
def _integrate_spill(tables: Tables, curve: int, volume: float, inflow: float, seconds: float) -> float:
    """Return the m3 above the crest after some seconds, exactly, so that no pond is too small for the step.

    On each piece of the spillway's curve, with V in m3, flows in m3/s and k in 1/s:

        dV/dt = inflow - (a + k V)
        V(t) = V(0) + n (1 - exp(-k t)) / k,  where n = inflow - a - k V(0)
    """
    piece = piece_at(tables, curve, volume)
    direction = 1 if inflow > piece.intercept + piece.slope * volume else -1
    position = int(tables.cursor[curve])
    while True:
        piece = tables.pieces[position]
        net_inflow = inflow - piece.intercept - piece.slope * volume
        if net_inflow * direction <= 0 or seconds <= 0:
            return volume
        effective_seconds = -math.expm1(-piece.slope * seconds) / piece.slope if piece.slope > 0 else seconds
        end = volume + net_inflow * effective_seconds
        leaves_piece = end > piece.high if direction > 0 else end < piece.low
        if not leaves_piece:
            return float(end)
        # Take off the time to the breakpoint, and go on from there.
        breakpoint_volume = piece.high if direction > 0 else piece.low
        seconds_at_first_rate = (breakpoint_volume - volume) / net_inflow
        if piece.slope > 0:
            seconds += math.log1p(-min(piece.slope * seconds_at_first_rate, 1.0)) / piece.slope
        else:
            seconds -= seconds_at_first_rate
        volume, position = breakpoint_volume, position + direction


@compiled
def balance_node(
    network: Network, tables: Tables, node: Record, now: int, step: float, may_close: bool
) -> bool:
    """Cut a node's outflows to the water that it has, then let it hold its level and spill.

    It may be called again within a step, and then starts afresh. Returns whether it feeds back on a node that
    is balanced already.
    """
    arcs, is_repeat = network.arcs, node.balanced_at == now
    planned_change = node.volume_change + (node.extra_outflow if is_repeat else 0.0)
    cut_share, planned_outflow = _outflow_cut(network, node, planned_change, now, may_close)
    change = planned_change + cut_share * planned_outflow

    fed_back, node.step_shortfall = False, 0.0
    if cut_share > 0 or is_repeat or node.holds_level:
        for a in range(node.first_arc, node.end_arc):
            arc = arcs[a]
            if arc.kind > MACHINES:
                continue
            correction = -cut_share * max(arc.planned, 0.0)
            if arc.kind != EVAPORATION:
                node.step_shortfall -= correction
            if arc.hold_volume < math.inf:
                correction = _release_to_hold_level(network, tables, node, arc, change, step)
                change -= correction
            if correction != 0 or arc.corrected_at == now:
                fed_back |= correct_arc(network, arc, correction, now)

    spill = _spill(tables, node, change, step)
    if spill > 0 or (is_repeat and node.kind != JUNCTION):
        fed_back |= correct_arc(network, arcs[node.spillway], spill, now)
    node.extra_outflow, node.balanced_at = planned_change - change + spill, now
    return fed_back


@expanded
def _outflow_cut(
    network: Network, node: Record, change: float, now: int, may_close: bool
) -> tuple[float, float]:
    """Return the share cut from all outflows, min(m3 lacking / m3 planned, 1), and those m3 planned."""
    planned = share = 0.0
    if change < node.change_at_empty - VOLUME_TOLERANCE or node.closed_at == now:
        for a in range(node.first_arc, node.end_arc):
            planned += max(network.arcs[a].planned, 0.0)
        if may_close and node.kind != JUNCTION:
            # Empty reservoirs that feed one another in a circle can take without end to agree.
            node.closed_at = now
        if planned > 0:
            share = 1.0 if node.closed_at == now else min((node.change_at_empty - change) / planned, 1.0)
    return share, planned


@expanded
def _release_to_hold_level(
    network: Network, tables: Tables, node: Record, arc: Record, change: float, step: float
) -> float:
    """release = min(max(V - V_held, 0), capacity), in m3 for the step."""
    excess = max(change - (arc.hold_volume - node.base_volume), 0.0)
    return min(excess, outlet_capacity(arc, tables, node.level, network.nodes[arc.target].level, step))


@inlined
def outlet_capacity(arc: Record, tables: Tables, up: float, down: float, step: float) -> float:
    """The most m3 in a step that an arc can release to hold a level, between these levels in m."""
    if not arc.rating_curve:
        return float(arc.capacity)
    driving_head = up - down if arc.by_difference else up
    if arc.by_difference and driving_head <= 0:
        return 0.0
    return float(min(arc.capacity, interpolate(tables, arc.rating_curve, driving_head)[0] * step))


@expanded
def _spill(tables: Tables, node: Record, change: float, step: float) -> float:
    """Return the m3 spilled in a step that would end at `change` without spill."""
    crest, spill = node.change_at_crest, 0.0
    if node.spill_curve and max(change, node.previous_change) > crest:
        net_inflow = (change - node.previous_change) / step
        above_crest = _integrate_spill(
            tables, node.spill_curve, node.previous_change - crest, net_inflow, step
        )
        spill = max(min(change - crest - above_crest, change - node.change_at_empty), 0.0)
    elif change > crest + VOLUME_TOLERANCE:  # With no curve, all above the crest leaves at once.
        spill = change - crest
    return spill


@compiled
def linearise_level(node: Record, tables: Tables) -> None:
    """Find the piece of a reservoir's level curve, and the bounds within which it needs no balancing.

    level = base_level + dlevel_dvolume x volume_change    m, m3
    """
    piece = piece_at(
        tables, node.level_curve, node.base_volume + max(node.volume_change, node.change_at_empty)
    )
    node.base_level = piece.intercept + piece.slope * node.base_volume
    node.dlevel_dvolume = piece.slope
    empty, full = node.change_at_empty - VOLUME_TOLERANCE, node.change_at_crest + VOLUME_TOLERANCE
    node.piece_low, node.piece_high = piece.low - node.base_volume, piece.high - node.base_volume
    node.low = min(max(node.piece_low, empty), node.volume_change)
    node.high = min(node.piece_high, full)
    if node.holds_level or node.volume_change > full:
        node.high = -math.inf
