"""The flow along a system's edges: by each one's law, and along the tangent of the last solve."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.records import (
    CREEK,
    DIFFERENCE_GATE,
    JUNCTION,
    LEVEL_GATE,
    TUNNEL,
    Network,
    Record,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.routing import adjust
from cascade_sim.engine.kernel.tables import across

STEEPEST = 1e6  # m3/s per m: a tunnel with no loss, and a mouth as the lake falls to its sill.
_LAMINAR_FLOW = 1e-3  # Below this the loss is linear, since the square root has no slope to follow at zero.
_FLOW_TOLERANCE = 2e-3  # How far the tangent may stray from the law, in m3/s.


@compiled
def edge_flow(edge: Record, tables: Tables, head_a: float, head_b: float) -> tuple[float, float, float, bool]:
    """Return the flow from a to b, its slopes by the two heads, and whether a mouth holds it back."""
    if edge.opening <= 0:
        return 0.0, 0.0, 0.0, False
    drop = max(head_a, edge.sill_a) - max(head_b, edge.sill_b)
    if edge.kind == LEVEL_GATE:
        flow, _, slope = across(tables, edge.curves, edge.opening, max(head_a, edge.sill_a))
    elif edge.kind == DIFFERENCE_GATE:
        flow, _, slope = across(tables, edge.curves, edge.opening, abs(drop))
    else:
        loss = edge.loss / edge.opening
        resistance = max(loss * _LAMINAR_FLOW, 1 / STEEPEST)
        if abs(drop) * loss <= resistance * resistance:
            flow, slope = abs(drop) / resistance, 1 / resistance
        else:
            flow = math.sqrt(abs(drop) / loss)
            slope = 0.5 * flow / abs(drop)
    wet_a, wet_b = head_a > edge.sill_a, head_b > edge.sill_b
    if drop >= 0:
        most = edge.supply if edge.kind == CREEK else STEEPEST * max(head_a - edge.sill_a, 0.0)
        if flow > most:
            return most, STEEPEST if wet_a else 0.0, 0.0, True
    else:
        most, flow = STEEPEST * max(head_b - edge.sill_b, 0.0), -flow
        if -flow > most:
            return -most, 0.0, -STEEPEST if wet_b else 0.0, True
    return flow, slope if wet_a else 0.0, -slope if wet_b else 0.0, False


@compiled
def set_band(edge: Record, a: Record, b: Record) -> None:
    """Find how far the flow may move before its law need be read again, and bound the heads to suit."""
    flow, loss = abs(edge.flow), edge.loss / edge.opening
    edge.band = -1.0
    if edge.opening <= 0:
        edge.band = math.inf
    elif edge.kind == CREEK and edge.capped:
        edge.band = math.inf
        b.high = min(b.high, edge.sill_a - loss * flow * flow)
    elif edge.kind <= TUNNEL and not edge.capped:
        # The tangent to a square root is off by (the change in flow)^2 / (2 x flow).
        band = min(math.sqrt(flow * _FLOW_TOLERANCE), 0.2 * flow)
        if flow < _LAMINAR_FLOW and a.head > edge.sill_a + 1e-6 and b.head > edge.sill_b + 1e-6:
            band = _LAMINAR_FLOW - flow
        giver, sill = (a, edge.sill_a) if edge.flow > 0 else (b, edge.sill_b)
        if edge.kind == CREEK and edge.flow > 0:
            edge.band = min(band, edge.supply - flow)
        elif giver.head > sill + 2 * (flow + band) / STEEPEST:
            edge.band, giver.low = band, max(giver.low, sill + (flow + band) / STEEPEST)


@inlined
def supply_of(member: Record, node: Record, now: int, again: bool) -> float:
    """The gain that a member would end the step with, but for the system and its own settling."""
    if not again:
        return node.gain
    return node.gain + member.given + (node.released if node.settled_at == now else 0.0)


@compiled
def follow_tangent(
    system: Record, tunnels: Tunnels, network: Network, tables: Tables, now: int, step: float
) -> bool:
    """Find this step's flows from the last solve. Says whether they are still true to each edge's law."""
    members, edges, matrices, nodes = tunnels.members, tunnels.edges, tunnels.matrices, network.nodes
    first, size, again = system.first_member, system.size, system.exchanged_at == now
    for j in range(system.varying):
        member = members[first + j]
        member.more = (supply_of(member, nodes[member.node], now, again) - member.gain) / step
        if member.rigid and member.more != 0:
            return False
    holds = True
    for i in range(size):
        member, moved = members[first + i], 0.0
        for j in range(system.varying):
            moved += matrices[system.matrix + j * size + i] * members[first + j].more
        member.moved = moved
        if not member.low <= member.head + moved <= member.high:
            holds = False
    for e in range(system.first_edge, system.end_edge):
        edge = edges[e]
        a, b = members[edge.a], members[edge.b]
        change = edge.by_a * a.moved + edge.by_b * b.moved
        edge.now = edge.flow + change
        if abs(change) > edge.band and holds:
            flow, _by_a, _by_b, capped = edge_flow(edge, tables, a.head + a.moved, b.head + b.moved)
            allowed = 1e-7 if capped != edge.capped else min(_FLOW_TOLERANCE, 0.05 * abs(flow)) + 1e-6
            holds = abs(flow - edge.now) <= allowed
    return holds


@compiled
def exchange(system: Record, tunnels: Tunnels, network: Network, now: int, step: float) -> bool:
    """Move one step's water through a system. Says if that upsets a node already settled."""
    members, edges, nodes, arcs = tunnels.members, tunnels.edges, network.nodes, network.arcs
    again, upset = system.exchanged_at == now, False
    for i in range(system.first_member, system.first_member + system.size):
        member = members[i]
        node = nodes[member.node]
        member.given = node.gain + (member.given if again else 0.0)
        if node.kind == JUNCTION and member.lift == 0:
            node.level = node.before = member.head + member.moved
    for e in range(system.first_edge, system.end_edge):
        edge = edges[e]
        upset |= adjust(network, arcs[edge.arc], edge.now * step, now)
    for i in range(system.first_member, system.first_member + system.size):
        members[i].given -= nodes[members[i].node].gain
    system.exchanged_at = now
    return upset
