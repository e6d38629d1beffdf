"""Solving a tunnel system: reservoirs and junctions joined by tunnels, creek shafts and open gates.

The heads h, in m, are those at which each vertex has no residual:

    residual(h) = (storage(h) - supply) / dt + flow out(h) - flow in(h)    m3/s

A reservoir's storage is the m3 that it holds at the end of the step and spills during it. That makes each
step implicit in the levels, so that reservoirs come to rest without chatter. A junction stores nothing, but
near its `min_head` its plants give up their demand, which counts as storage below zero.
"""

import math

import numpy as np

from cascade_sim.engine.compiler import compiled, expanded
from cascade_sim.engine.kernel.records import (
    JUNCTION,
    NO,
    NO_OUTLET,
    NOT_CONVERGED,
    SOLVED,
    YES,
    Floats,
    Network,
    Record,
    Records,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.tables import interpolate, piece_at
from cascade_sim.engine.kernel.tunnel_flow import change_without_system, edge_flow, set_validity_radius

CURTAILING_HEAD = 0.01  # m above a junction's `min_head`, over which its plants get less and less.
MAX_HEAD_STEP = 2000.0  # m
_ITERATIONS_PER_PHASE = 15  # Newton's method is plain for so many, then safeguarded for as many, and so on.
_MOST_ITERATIONS = np.int64(400)
_WITH_CURTAILING, _WITHOUT_CURTAILING = YES, NO


@compiled
def solve_system(
    system: Record, tunnels: Tunnels, network: Network, tables: Tables, now: int, step: float
) -> int:
    """Find the heads and flows of the coming step, and linearise there. Returns how the solve ended."""
    vertices, nodes = tunnels.vertices, network.nodes
    for i in range(system.first_vertex, system.first_vertex + system.size):
        _set_supply_and_demand(system, vertices[i], network, now)
    outcome = find_heads(system, tunnels, nodes, tables, step, _MOST_ITERATIONS)
    system.stale = False
    set_head_offsets(system, tunnels, nodes)
    for i in range(system.first_vertex, system.first_vertex + system.size):
        vertex = vertices[i]
        vertex.head_change, vertex.is_dry = 0.0, False
        if outcome == NO_OUTLET:
            vertex.head = min(vertex.head, system.top)
        node = nodes[vertex.node]
        if node.kind == JUNCTION:
            node.level = node.start_change = vertex.head + vertex.head_offset
            _bound_junction(system, vertex)
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        edge.linear_flow = edge.flow
        set_validity_radius(edge, vertices[edge.a], vertices[edge.b])
    return outcome


@expanded
def _set_supply_and_demand(system: Record, vertex: Record, network: Network, now: int) -> None:
    node = network.nodes[vertex.node]
    vertex.solved_change = change_without_system(vertex, node, now, system.exchanged_at == now)
    vertex.supply = node.base_volume + vertex.solved_change
    vertex.demand = 0.0
    if node.kind == JUNCTION:
        vertex.min_head = max(node.min_head, system.bottom - MAX_HEAD_STEP)
        for a in range(node.first_arc, node.end_arc):
            vertex.demand += network.arcs[a].planned


@expanded
def _bound_junction(system: Record, vertex: Record) -> None:
    """The linearisation holds while its plants stay as they are: supplied, curtailed or dry."""
    supplied_head = vertex.min_head + CURTAILING_HEAD if vertex.demand > 0 else -math.inf
    dry_head = vertex.min_head + 0.01 * CURTAILING_HEAD
    vertex.low, vertex.high = supplied_head, system.top + MAX_HEAD_STEP
    if vertex.head < supplied_head:
        vertex.low, vertex.high = dry_head, supplied_head
        vertex.is_dry = vertex.head < dry_head
        if vertex.is_dry:
            vertex.low, vertex.high = vertex.head - 1e-9, vertex.head + 1e-9


@compiled
def find_heads(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, most_iterations: np.int64
) -> int:
    """Newton's method with a line search:  direction = -(inverse Jacobian) x residual."""
    vertices, edges, matrices = tunnels.vertices, tunnels.edges, tunnels.matrices
    first, size = int(system.first_vertex), int(system.size)
    for i in range(first, first + size):  # Start where the last linearisation led, if that is near.
        vertices[i].direction = vertices[i].head_change if abs(vertices[i].head_change) < 1 else 0.0
    _line_search(system, tunnels, nodes, tables, step, math.inf)

    for iteration in range(most_iterations):
        _invert_jacobian(system, tunnels, nodes, step, _WITH_CURTAILING)
        imbalance = _imbalance(system, vertices)
        longest, slope, converged = 0.0, 0.0, True
        for i in range(size):
            vertex = vertices[first + i]
            vertex.direction = 0.0
            for j in range(size):
                vertex.direction -= (
                    matrices[system.matrix_start + j * size + i] * vertices[first + j].residual
                )
            longest = max(longest, abs(vertex.direction))
            slope += vertex.direction * vertex.residual
            converged = converged and (abs(vertex.direction) < 1e-9 or abs(vertex.residual) < 1e-6)
            if vertex.head > system.top + 2 * MAX_HEAD_STEP and vertex.residual < -1e-6:
                return NO_OUTLET
        for e in range(system.first_edge, system.end_edge):
            edge = edges[e]
            a, b = vertices[edge.a], vertices[edge.b]
            edge.linear_flow = edge.dflow_dhead_a * a.direction + edge.dflow_dhead_b * b.direction
            converged = converged and abs(edge.linear_flow) < 1e-6 * (1 + abs(edge.flow))

        if converged:  # The last step is taken along the linearisation, which balances each junction exactly.
            for i in range(first, first + size):
                vertices[i].head += vertices[i].direction if abs(vertices[i].direction) < 1e-3 else 0.0
            for e in range(system.first_edge, system.end_edge):
                edges[e].flow += edges[e].linear_flow
            return SOLVED

        is_descent = slope < 0
        scale = min(MAX_HEAD_STEP / longest, 1.0) * (1.0 if is_descent else 0.5)
        for i in range(first, first + size):
            vertices[i].direction *= scale
        _line_search(system, tunnels, nodes, tables, step, -0.2 * slope * scale if is_descent else math.inf)
        if iteration // _ITERATIONS_PER_PHASE % 2:
            _safeguard(system, tunnels, nodes, tables, step, imbalance)
    return NOT_CONVERGED


@expanded
def _safeguard(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, last_imbalance: float
) -> None:
    """Sills and caps can make Newton's method cycle.

    So backtrack until the imbalance is no worse, and then take a Gauss-Seidel sweep: balance each head alone.
    """
    vertices = tunnels.vertices
    first, end = int(system.first_vertex), int(system.first_vertex + system.size)
    length = 1.0
    while _imbalance(system, vertices) > last_imbalance * (1 + 1e-9) and length > 1e-12:
        length /= 2
        _evaluate(system, tunnels, nodes, tables, step, length)
    for i in range(first, end):
        for j in range(first, end):
            vertices[j].direction = 0.0
        vertices[i].direction = -math.copysign(MAX_HEAD_STEP, vertices[i].residual)
        if abs(vertices[i].residual) > 1e-7:
            _line_search(system, tunnels, nodes, tables, step, 1e-7 * MAX_HEAD_STEP)


@compiled
def _evaluate(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, length: float
) -> float:
    """Find the residuals at origin + length x direction. Returns their dot product with the direction."""
    vertices, first = tunnels.vertices, system.first_vertex
    for i in range(first, first + system.size):
        vertex = vertices[i]
        head = vertex.head = vertex.origin + length * vertex.direction
        if nodes[vertex.node].kind == JUNCTION:
            curtailed_share = (vertex.min_head - head) / CURTAILING_HEAD + 1 if vertex.demand > 0 else 0.0
            storage = -vertex.demand * min(max(curtailed_share, 0.0), 1.0)
            vertex.dstorage_dhead = vertex.demand / CURTAILING_HEAD if 0 < curtailed_share <= 1 else 0.0
        else:
            piece = piece_at(tables, vertex.storage_curve, head)
            storage = piece.intercept + piece.slope * head
            vertex.dstorage_dhead = piece.slope
            vertex.low, vertex.high = piece.low, piece.high
            if head > vertex.crest:
                spill, dspill_dhead = interpolate(tables, vertex.spill_curve, head)
                storage += spill * step
                vertex.dstorage_dhead += dspill_dhead * step
        vertex.residual = (storage - vertex.supply) / step
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        a, b = vertices[edge.a], vertices[edge.b]
        edge.flow, edge.dflow_dhead_a, edge.dflow_dhead_b, edge.capped = edge_flow(
            edge, tables, a.head, b.head
        )
        a.residual += edge.flow
        b.residual -= edge.flow
    slope = 0.0
    for i in range(first, first + system.size):
        slope += vertices[i].residual * vertices[i].direction
    return slope


@compiled
def _line_search(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, tolerance: float
) -> None:
    """Bisect along the direction until residual . direction is within `tolerance`, or take it whole."""
    vertices = tunnels.vertices
    for i in range(system.first_vertex, system.first_vertex + system.size):
        vertices[i].origin = vertices[i].head
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(60):
        slope = _evaluate(system, tunnels, nodes, tables, step, length)
        if slope > tolerance:
            high = length
        elif slope < -tolerance and length < 1:
            low = length
        else:
            return
        length = 0.5 * (low + high)


@compiled
def _imbalance(system: Record, vertices: Records) -> float:
    """The sum of |residual|, in m3/s."""
    total = 0.0
    for i in range(system.first_vertex, system.first_vertex + system.size):
        total += abs(vertices[i].residual)
    return total


@compiled
def _invert_jacobian(
    system: Record, tunnels: Tunnels, nodes: Records, step: float, with_curtailing: bool
) -> None:
    """Assemble J[i, j] = d residual_i / d head_j, and invert it.

    Column j of the inverse is how the heads answer one more m3/s into vertex j.
    """
    vertices, matrices = tunnels.vertices, tunnels.matrices
    first, size, start = int(system.first_vertex), int(system.size), system.matrix_start
    for position in range(start, start + size * size):
        matrices[position] = 0.0
    for i in range(size):
        vertex = vertices[first + i]
        if with_curtailing or nodes[vertex.node].kind != JUNCTION:
            matrices[start + i * size + i] = vertex.dstorage_dhead / step
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        a, b = edge.a - first, edge.b - first  # The open air is vertex `size`, and has no row.
        if a < size:
            matrices[start + a * size + a] += edge.dflow_dhead_a
        if b < size:
            matrices[start + b * size + b] -= edge.dflow_dhead_b
        if a < size and b < size:
            matrices[start + b * size + a] += edge.dflow_dhead_b
            matrices[start + a * size + b] -= edge.dflow_dhead_a
    _invert(matrices, start, size)


@compiled
def _invert(matrices: Floats, start: int, size: int) -> None:
    """Gauss-Jordan in place. No water is lost, so the matrix is diagonally dominant and needs no pivoting."""
    for k in range(size):
        pivot_row = start + k * size
        # Junctions that are shut off from all open water have no head of their own to find.
        scale = 1 / max(matrices[pivot_row + k], 1e-7)
        matrices[pivot_row + k] = 1.0
        for j in range(size):
            matrices[pivot_row + j] *= scale
        for i in range(size):
            row = start + i * size
            factor = matrices[row + k]
            if i != k and factor != 0:
                matrices[row + k] = 0.0
                for j in range(size):
                    matrices[row + j] -= factor * matrices[pivot_row + j]


@compiled
def set_head_offsets(system: Record, tunnels: Tunnels, nodes: Records) -> None:
    """Junctions fed only by mouths that run part full have any head below them; take the highest."""
    vertices, first = tunnels.vertices, system.first_vertex
    for i in range(first, first + system.size):
        vertices[i].headroom = math.inf
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        inner, outer, sill = vertices[edge.a], vertices[edge.b], edge.sill_b
        if nodes[inner.node].kind != JUNCTION:
            inner, outer, sill = outer, inner, edge.sill_a
        if nodes[inner.node].kind != JUNCTION or nodes[outer.node].kind == JUNCTION:
            continue
        is_dry_outfall = edge.capped and edge.b == first + system.size
        if edge.opening > 0 and not is_dry_outfall:
            loss = edge.loss_factor / edge.opening * edge.flow**2
            headroom = max(outer.head, sill) - loss - inner.head
            group = vertices[inner.group]
            group.headroom = min(group.headroom, max(headroom, 0.0) if edge.capped else 0.0)
    for i in range(first, first + system.size):
        vertex = vertices[i]
        vertex.head_offset = vertices[vertex.group].headroom
        if vertex.head_offset == math.inf:  # Shut off from all open water.
            vertex.head_offset = max(system.bottom - vertex.head, 0.0)


@compiled
def set_impedances(system: Record, tunnels: Tunnels, nodes: Records, step: float) -> None:
    """Give each junction its impedance, the inverse Jacobian's diagonal, and the share of demand it meets."""
    _invert_jacobian(system, tunnels, nodes, step, _WITHOUT_CURTAILING)
    system.stale = True
    for i in range(system.size):
        vertex = tunnels.vertices[system.first_vertex + i]
        node = nodes[vertex.node]
        if node.kind == JUNCTION:
            impedance = tunnels.matrices[system.matrix_start + i * system.size + i]
            node.impedance = impedance if vertex.head_offset == 0 and impedance < 1e5 else 0.0
            supplied_share = min(max((vertex.head - vertex.min_head) / CURTAILING_HEAD, 0.0), 1.0)
            node.supplied_share = supplied_share if vertex.demand > 0 else 1.0
