"""The flow along the edges of a tunnel system: by each one's law, and by the last solve's linearisation."""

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
from cascade_sim.engine.kernel.routing import correct_arc
from cascade_sim.engine.kernel.tables import interpolate_family

MAX_CONDUCTANCE = 1e6  # m3/s per m: a tunnel with no loss, and a mouth as the reservoir falls to its sill.
_LAMINAR_FLOW = 1e-3  # m3/s. Below it the loss is linear, since the square root has no derivative at zero.
_FLOW_TOLERANCE = 2e-3  # m3/s by which the linearisation may differ from the law.


@compiled
def edge_flow(edge: Record, tables: Tables, head_a: float, head_b: float) -> tuple[float, float, float, bool]:
    """Return the flow from a to b, its derivatives by the two heads, and whether a mouth holds it back.

    drop = max(head_a, sill_a) - max(head_b, sill_b)       m
    tunnel or creek:  drop = loss_factor q |q| / opening    q in m3/s
    gate:             q = curves(opening, level or drop)
    at the mouth:     |q| <= MAX_CONDUCTANCE x (head - sill), or a creek's supply
    """
    if edge.opening <= 0:
        return 0.0, 0.0, 0.0, False
    drop = max(head_a, edge.sill_a) - max(head_b, edge.sill_b)
    if edge.kind == LEVEL_GATE:
        flow, _, conductance = interpolate_family(tables, edge.curves, edge.opening, max(head_a, edge.sill_a))
    elif edge.kind == DIFFERENCE_GATE:
        flow, _, conductance = interpolate_family(tables, edge.curves, edge.opening, abs(drop))
    else:
        loss_factor = edge.loss_factor / edge.opening
        laminar_resistance = max(loss_factor * _LAMINAR_FLOW, 1 / MAX_CONDUCTANCE)
        if abs(drop) * loss_factor <= laminar_resistance * laminar_resistance:
            flow, conductance = abs(drop) / laminar_resistance, 1 / laminar_resistance
        else:
            flow = math.sqrt(abs(drop) / loss_factor)
            conductance = 0.5 * flow / abs(drop)
    is_wet_a, is_wet_b = head_a > edge.sill_a, head_b > edge.sill_b
    if drop >= 0:
        max_flow = edge.supply if edge.kind == CREEK else MAX_CONDUCTANCE * max(head_a - edge.sill_a, 0.0)
        if flow > max_flow:
            return max_flow, MAX_CONDUCTANCE if is_wet_a else 0.0, 0.0, True
    else:
        max_flow = MAX_CONDUCTANCE * max(head_b - edge.sill_b, 0.0)
        if flow > max_flow:
            return -max_flow, 0.0, -MAX_CONDUCTANCE if is_wet_b else 0.0, True
        flow = -flow
    return flow, conductance if is_wet_a else 0.0, -conductance if is_wet_b else 0.0, False


@compiled
def set_validity_radius(edge: Record, a: Record, b: Record) -> None:
    """Find how far the flow may move before its law need be read again, and bound the heads to suit."""
    flow, loss_factor = abs(edge.flow), edge.loss_factor / edge.opening
    edge.validity_radius = -1.0
    if edge.opening <= 0:
        edge.validity_radius = math.inf
    elif edge.kind == CREEK and edge.capped:
        edge.validity_radius = math.inf
        b.high = min(b.high, edge.sill_a - loss_factor * flow * flow)
    elif edge.kind <= TUNNEL and not edge.capped:
        # The tangent to a square root is off by (the change in flow)^2 / (2 x flow).
        radius = min(math.sqrt(flow * _FLOW_TOLERANCE), 0.2 * flow)
        if flow < _LAMINAR_FLOW and a.head > edge.sill_a + 1e-6 and b.head > edge.sill_b + 1e-6:
            radius = _LAMINAR_FLOW - flow
        upstream, sill = (a, edge.sill_a) if edge.flow > 0 else (b, edge.sill_b)
        if edge.kind == CREEK and edge.flow > 0:
            edge.validity_radius = min(radius, edge.supply - flow)
        elif upstream.head > sill + 2 * (flow + radius) / MAX_CONDUCTANCE:
            edge.validity_radius = radius
            upstream.low = max(upstream.low, sill + (flow + radius) / MAX_CONDUCTANCE)


@inlined
def change_without_system(vertex: Record, node: Record, now: int, is_repeat: bool) -> float:
    """The volume change that a node would end the step with, but for its system and its own balancing."""
    if not is_repeat:
        return node.volume_change
    return node.volume_change + vertex.exported + (node.extra_outflow if node.balanced_at == now else 0.0)


@compiled
def follow_linearisation(
    system: Record, tunnels: Tunnels, network: Network, tables: Tables, now: int, step: float
) -> bool:
    """Find this step's flows from the last solve. Returns whether they are still true to each edge's law.

    dh = inverse Jacobian x extra inflow          m, m3/s
    q = q_solved + dq/dh_a dh_a + dq/dh_b dh_b    m3/s
    """
    vertices, edges, matrices, nodes = tunnels.vertices, tunnels.edges, tunnels.matrices, network.nodes
    first, size, is_repeat = system.first_vertex, system.size, system.exchanged_at == now
    for j in range(system.varying_count):
        vertex = vertices[first + j]
        change = change_without_system(vertex, nodes[vertex.node], now, is_repeat)
        vertex.extra_inflow = (change - vertex.solved_change) / step
        if vertex.is_dry and vertex.extra_inflow != 0:
            return False
    is_valid = True
    for i in range(size):
        vertex, head_change = vertices[first + i], 0.0
        for j in range(system.varying_count):
            head_change += matrices[system.matrix_start + j * size + i] * vertices[first + j].extra_inflow
        vertex.head_change = head_change
        if not vertex.low <= vertex.head + head_change <= vertex.high:
            is_valid = False
    for e in range(system.first_edge, system.end_edge):
        edge = edges[e]
        a, b = vertices[edge.a], vertices[edge.b]
        flow_change = edge.dflow_dhead_a * a.head_change + edge.dflow_dhead_b * b.head_change
        edge.linear_flow = edge.flow + flow_change
        if abs(flow_change) > edge.validity_radius and is_valid:
            flow, _da, _db, capped = edge_flow(edge, tables, a.head + a.head_change, b.head + b.head_change)
            allowed = 1e-7 if capped != edge.capped else min(_FLOW_TOLERANCE, 0.05 * abs(flow)) + 1e-6
            is_valid = abs(flow - edge.linear_flow) <= allowed
    return is_valid


@compiled
def exchange_water(system: Record, tunnels: Tunnels, network: Network, now: int, step: float) -> bool:
    """Move one step's water through a system. Returns whether that feeds back on what is balanced."""
    vertices, edges, nodes, arcs = tunnels.vertices, tunnels.edges, network.nodes, network.arcs
    is_repeat, fed_back = system.exchanged_at == now, False
    # What a vertex exports is its volume change before the edges have moved their water, less that after.
    for i in range(system.first_vertex, system.first_vertex + system.size):
        vertex = vertices[i]
        node = nodes[vertex.node]
        vertex.exported = node.volume_change + (vertex.exported if is_repeat else 0.0)
        if node.kind == JUNCTION and vertex.head_offset == 0:
            node.level = node.start_change = vertex.head + vertex.head_change
    for e in range(system.first_edge, system.end_edge):
        edge = edges[e]
        fed_back |= correct_arc(network, arcs[edge.arc], edge.linear_flow * step, now)
    for i in range(system.first_vertex, system.first_vertex + system.size):
        vertices[i].exported -= nodes[vertices[i].node].volume_change
    system.exchanged_at = now
    return fed_back
