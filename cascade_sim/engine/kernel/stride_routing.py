"""What a reservoir does over a stride, in closed form: the rules of `routing.py`, for a regime that lasts.

Flows are in m3 per step, and t counts the steps since the stride began. With a net inflow of
mean + rise x (t / n - 1 / 2) over n steps, the volume changes by

    at the end:  n x mean        on average:  n x (mean / 2 - rise / 12)

Each function takes the regime in which the stride starts, and leaves its bounds for `error_control.py`.
"""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.history import add_arrival, first_release_and_slope
from cascade_sim.engine.kernel.records import EDGE, MACHINES, Network, Record, Tables
from cascade_sim.engine.kernel.tables import piece_at

# m3 within which a reservoir is at its bottom, its crest or a held level. It is wider than the tolerance of
# a single step, since a stride multiplies the rounding in a flow by its steps.
AT_BOUND = 1e-5


@inlined
def add_flow(network: Network, arc: Record, mean: float, rise: float, steps: int) -> None:
    """Take a flow from an arc's source, and give its target the part that arrives within the stride."""
    source, target = network.nodes[arc.source], network.nodes[arc.target]
    source.net_inflow -= mean
    source.net_rise -= rise
    target.net_inflow += mean * arc.direct_share
    target.net_rise += rise * arc.direct_share
    for position in range(arc.first_lag, arc.end_lag):
        if network.lags[position].steps < steps:
            add_delayed_flow(network, network.lags[position], mean, rise, steps)


@compiled
def add_delayed_flow(network: Network, lag: Record, mean: float, rise: float, steps: int) -> None:
    volume, slope = first_release_and_slope(mean, rise, steps)
    add_arrival(network, lag, lag.steps, steps, volume, slope, steps)


@compiled
def set_extra(network: Network, arc: Record, mean: float, rise: float, steps: int) -> None:
    """Make an arc carry this much beyond its plan."""
    if mean != arc.extra or rise != arc.extra_rise:
        add_flow(network, arc, mean - arc.extra, rise - arc.extra_rise, steps)
        arc.extra, arc.extra_rise = mean, rise


@inlined
def _release(network: Network, arc: Record, mean: float, rise: float, steps: int) -> None:
    """The same for a flow that cannot turn, so that its line must not dip below zero."""
    mean = max(mean, 0.0)
    set_extra(network, arc, mean, min(max(rise, -2 * mean), 2 * mean), steps)


@expanded
def route_node(network: Network, tables: Tables, node: Record, steps: int, step: float) -> None:
    """Find a node's course from its net inflow. It may be called again, and then starts afresh."""
    start = node.volume_change
    node.regime_low, node.regime_high = node.change_at_empty, node.change_at_crest
    is_inside = node.regime_low + AT_BOUND < start < node.regime_high - AT_BOUND
    if node.holds_level or not is_inside:
        _regulate(network, tables, node, steps, step)
    node.routed_inflow = node.net_inflow
    node.end_change = start + steps * node.net_inflow
    node.mean_change = start + steps * (node.net_inflow / 2 - node.net_rise / 12)


@compiled
def _regulate(network: Network, tables: Tables, node: Record, steps: int, step: float) -> None:
    for a in range(node.first_arc, node.end_arc):
        if network.arcs[a].kind != EDGE:
            set_extra(network, network.arcs[a], 0.0, 0.0, steps)
    node.is_regulated, node.is_pinned, node.spill_rate = True, False, 0.0
    start = node.volume_change
    if start <= node.change_at_empty + AT_BOUND and node.net_inflow - node.net_rise / 2 < 0:
        _cut_outflows(network, node, steps)
        return

    spill_at_start = 0.0
    is_over_crest = node.spill_curve and start > node.change_at_crest
    if is_over_crest:
        piece = piece_at(tables, node.spill_curve, start - node.change_at_crest)
        spill_at_start = (piece.intercept + piece.slope * (start - node.change_at_crest)) * step
        node.spill_rate = piece.slope * step
        node.regime_low = node.change_at_crest + piece.low
        node.regime_high = node.change_at_crest + piece.high
    if node.holds_level:
        _hold_levels(network, node, spill_at_start, steps)

    is_full = abs(start - node.change_at_crest) <= AT_BOUND
    if is_over_crest:
        _spill_along_curve(network, node, spill_at_start, steps)
    elif is_full and not node.spill_curve and not node.is_pinned and node.net_inflow - node.net_rise / 2 > 0:
        _pin(node, node.net_inflow, node.net_rise, math.inf)
        _release(network, network.arcs[node.spillway], node.surplus, node.surplus_rise, steps)


@inlined
def _pin(node: Record, surplus: float, rise: float, most: float) -> None:
    node.is_pinned, node.surplus, node.surplus_rise, node.most_surplus = True, surplus, rise, most


@expanded
def _cut_outflows(network: Network, node: Record, steps: int) -> None:
    """An empty reservoir cuts each outflow by the same share, which is what it lacks over what is planned."""
    planned = planned_rise = 0.0
    for a in range(node.first_arc, node.end_arc):
        arc = network.arcs[a]
        if arc.planned > 0:
            planned += arc.planned
            planned_rise += arc.planned_rise
    if planned == 0:
        return
    _pin(node, -node.net_inflow, -node.net_rise, planned)
    share = min(max(node.surplus / planned, 0.0), 1.0)
    share_rise = (node.surplus_rise - share * planned_rise) / planned
    for a in range(node.first_arc, node.end_arc):
        arc = network.arcs[a]
        if arc.planned > 0:
            rise = share_rise * arc.planned + share * arc.planned_rise
            set_extra(network, arc, -share * arc.planned, -rise, steps)


@expanded
def _hold_levels(network: Network, node: Record, spill: float, steps: int) -> None:
    """An outlet is wide open above its level and shut below it. At its level it passes what is left over."""
    for is_at_level in (False, True):
        for a in range(node.first_arc, node.end_arc):
            arc = network.arcs[a]
            held = arc.hold_volume - node.base_volume
            excess = node.volume_change - held
            if arc.kind > MACHINES or held == math.inf or (abs(excess) <= AT_BOUND) != is_at_level:
                continue
            surplus = node.net_inflow - spill
            first_surplus = 0.0 if node.is_pinned else surplus - node.net_rise / 2
            is_shut = first_surplus <= 0 if is_at_level else excess < 0
            if is_shut:
                node.regime_high = min(node.regime_high, held)
            elif is_at_level and first_surplus < arc.open_flow - arc.open_rise / 2:
                _pin(node, surplus, node.net_rise, arc.open_flow - abs(arc.open_rise) / 2)
                _release(network, arc, surplus, node.net_rise, steps)
            elif arc.open_flow < math.inf:
                node.regime_low = max(node.regime_low, held)
                _release(network, arc, arc.open_flow, arc.open_rise, steps)
            else:  # All above the level leaves at once, which takes a single step.
                node.regime_high = held


@expanded
def _spill_along_curve(network: Network, node: Record, spill_at_start: float, steps: int) -> None:
    """On one piece of the spillway's curve the reservoir is linear. With x its change in volume,

    dx/dt = a + rise t / n - k x,        where a is the net inflow at the start, less the spill then
    x(n) = n (a phi1(z) + rise phi2(z))
    mean x = n (a phi2(z) + rise phi3(z)),        z = k n
    """
    phi1, phi2, phi3 = _phi(node.spill_rate * steps)
    first_rate = node.net_inflow - node.net_rise / 2 - spill_at_start
    kept = first_rate * phi1 + node.net_rise * phi2
    kept_rise = 6 * kept - 12 * (first_rate * phi2 + node.net_rise * phi3)
    spillway = network.arcs[node.spillway]
    _release(network, spillway, node.net_inflow - kept, node.net_rise - kept_rise, steps)
    spillway.own_unevenness = abs(spillway.extra - spillway.extra_rise / 2 - spill_at_start)


@inlined
def _phi(z: float) -> tuple[float, float, float]:
    """phi1 = (1 - exp(-z)) / z,  phi2 = (1 - phi1) / z  and  phi3 = (1/2 - phi2) / z."""
    if z < 0.02:  # Here those differences would lose their digits.
        phi3 = 1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720))
        phi2 = 1 / 2 - z * phi3
        return 1 - z * phi2, phi2, phi3
    phi1 = -math.expm1(-z) / z
    phi2 = (1 - phi1) / z
    return phi1, phi2, (1 / 2 - phi2) / z
