"""A tunnel system over a stride, by Alexander's two-stage diagonally implicit Runge-Kutta method.

Each stage is the implicit step of `tunnel_solver.py`, with the length g T. With V a reservoir's volume and f
its net inflow, over a stride of T seconds:

    V1 = V0 + g T f(g T, V1)
    V2 = V0 + (1 - g) T f(g T, V1) + g T f(T, V2),        g = 1 - 1 / sqrt(2)

It is of second order and L-stable, so stiff tunnels come to rest. A flow is the line through its two stages.
"""

import math

import numpy as np

from cascade_sim.engine.compiler import compiled, expanded
from cascade_sim.engine.kernel.records import JUNCTION, SOLVED, Network, Record, Tables, Tunnels
from cascade_sim.engine.kernel.stride_routing import set_extra
from cascade_sim.engine.kernel.tables import interpolate
from cascade_sim.engine.kernel.tunnel_solver import (
    CURTAILING_HEAD,
    MAX_HEAD_STEP,
    find_heads,
    set_head_offsets,
)

_STAGE = 1 - 1 / math.sqrt(2)
_MOST_ITERATIONS = np.int64(14)  # A shorter stride is cheaper than a hard solve.
_SAME_INFLOW = 1e-4  # m3/s by which a reservoir's inflow may change without a new solve.
_SAME_SUPPLY = 1e-6  # m3 over the stride, the same for a junction.


@expanded
def remember_heads(tunnels: Tunnels) -> None:
    """Trials will overwrite the heads, and the linearisation with them."""
    for s in range(len(tunnels.systems)):
        tunnels.systems[s].stale = True
    for i in range(len(tunnels.vertices)):
        vertex = tunnels.vertices[i]
        vertex.start_head, vertex.head_change = vertex.head + vertex.head_change, 0.0


@expanded
def reset_systems(tunnels: Tunnels, network: Network) -> None:
    """Go back to the start of the stride."""
    for i in range(len(tunnels.vertices)):
        vertex = tunnels.vertices[i]
        vertex.head = vertex.stage_head = vertex.start_head
        vertex.solved_inflow = math.inf
    for e in range(len(tunnels.edges)):
        arc = network.arcs[tunnels.edges[e].arc]
        arc.extra = arc.extra_rise = 0.0


@compiled
def needs_solving(system: Record, tunnels: Tunnels, network: Network, steps: int, step: float) -> bool:
    """Find what each vertex gets from outside the system. Returns whether that is new since its solve."""
    vertices, end = tunnels.vertices, system.first_vertex + system.size
    for i in range(system.first_vertex, end):
        vertex = vertices[i]
        node = network.nodes[vertex.node]
        vertex.outside_inflow, vertex.outside_rise = node.net_inflow, node.net_rise
        if node.kind == JUNCTION:
            vertex.outside_inflow += node.volume_change / steps  # What rounding left in it.
        else:
            vertex.outside_inflow += network.arcs[node.spillway].extra
            vertex.outside_rise += network.arcs[node.spillway].extra_rise
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        arc, a, b = network.arcs[edge.arc], vertices[edge.a], vertices[edge.b]
        a.outside_inflow += arc.extra
        a.outside_rise += arc.extra_rise
        b.outside_inflow -= arc.extra
        b.outside_rise -= arc.extra_rise
    has_changed = False
    for i in range(system.first_vertex, end):
        vertex = vertices[i]
        is_junction = network.nodes[vertex.node].kind == JUNCTION
        allowed = _SAME_SUPPLY / steps if is_junction else _SAME_INFLOW * step
        has_changed |= abs(vertex.outside_inflow - vertex.solved_inflow) > allowed
    return has_changed


@compiled
def route_system(
    system: Record, tunnels: Tunnels, network: Network, tables: Tables, steps: int, step: float
) -> bool:
    """Set the flows of a system's edges, and its junctions' heads. Returns whether that succeeded."""
    vertices, edges, nodes = tunnels.vertices, tunnels.edges, network.nodes
    for is_second in (False, True):
        for i in range(system.first_vertex, system.first_vertex + system.size):
            _set_stage(system, vertices[i], network, tables, steps, is_second)
        if find_heads(system, tunnels, nodes, tables, _STAGE * steps * step, _MOST_ITERATIONS) != SOLVED:
            return False
        set_head_offsets(system, tunnels, nodes)
        for i in range(system.first_vertex, system.first_vertex + system.size):
            vertex = vertices[i]
            node = nodes[vertex.node]
            vertex.solved_inflow = vertex.outside_inflow if is_second else vertex.solved_inflow
            if node.kind == JUNCTION:
                if vertex.demand > 0 and vertex.head < vertex.min_head + CURTAILING_HEAD:
                    return False  # Plants that the tunnels cannot feed are left to single steps.
                node.end_change = vertex.head + vertex.head_offset
                earlier = node.mean_change if is_second else node.end_change
                node.mean_change = (1 - _STAGE) * earlier + _STAGE * node.end_change
        if not is_second:
            for e in range(system.first_edge, system.end_edge):
                edges[e].stage_flow = edges[e].flow

    for e in range(system.first_edge, system.end_edge):
        edge = edges[e]
        arc = network.arcs[edge.arc]
        mean = ((1 - _STAGE) * edge.stage_flow + _STAGE * edge.flow) * step
        rise = (edge.flow - edge.stage_flow) / (1 - _STAGE) * step
        set_extra(network, arc, mean, rise, steps)
        # The flow of the step before is a third point, which a straight flow would have on the same line.
        # Its distance counts twice, as it also shows an error in the mean, and that error adds up.
        arc.own_unevenness = 2 * abs(mean - rise / 2 - arc.correction)
    return True


@expanded
def _set_stage(
    system: Record, vertex: Record, network: Network, tables: Tables, steps: int, is_second: bool
) -> None:
    """Give a vertex its supply in m3 for one stage, and a head to start from."""
    node = network.nodes[vertex.node]
    inflow = vertex.outside_inflow + vertex.outside_rise * ((1.0 if is_second else _STAGE) - 0.5)
    vertex.supply, vertex.demand = _STAGE * steps * inflow, 0.0
    if node.kind == JUNCTION:
        vertex.min_head = max(node.min_head, system.bottom - MAX_HEAD_STEP)
        for a in range(node.first_arc, node.end_arc):
            vertex.demand += _STAGE * steps * network.arcs[a].planned
    else:
        volume = node.base_volume + node.volume_change
        if is_second:
            first_gain = interpolate(tables, vertex.storage_curve, vertex.head)[0] - volume
            volume += (1 - _STAGE) / _STAGE * first_gain
        vertex.supply += volume

    # `stage_head` holds the head of the other stage.
    is_first_solve = vertex.solved_inflow == math.inf
    extrapolated = vertex.start_head + (vertex.head - vertex.start_head) / _STAGE
    guess = extrapolated if is_second and is_first_solve else vertex.stage_head
    vertex.stage_head, vertex.head = vertex.head, guess


@expanded
def finish_systems(tunnels: Tunnels, network: Network, last: int, steps: int, step: float) -> None:
    """Move a stride's water through the edges, and leave each with its flow at the end."""
    for e in range(len(tunnels.edges)):
        edge = tunnels.edges[e]
        arc = network.arcs[edge.arc]
        arc.total += arc.extra * steps
        arc.correction, arc.corrected_at = edge.flow * step, last
