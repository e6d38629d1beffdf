"""Solving a pressurised system: lakes and junctions joined by tunnels, creek shafts and open gates.

Each step is implicit in the lakes' levels, so that lakes come to rest without chatter.
"""

import math

from cascade_sim.engine.compiler import compiled
from cascade_sim.engine.kernel.records import (
    JUNCTION,
    NO_OUTLET,
    SOLVED,
    UNSETTLED,
    Floats,
    Network,
    Record,
    Records,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.tables import cell_at
from cascade_sim.engine.kernel.tunnel_flow import edge_flow, set_band, supply_of

_STARVING_HEAD = 0.01  # A junction's plants get less and less over this many metres above its floor.
_LONGEST_STEP = 2000.0
_SPELL = 15  # Iterations for which Newton's method is bold, and then careful.


@compiled
def _evaluate(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, length: float
) -> float:
    """Go `length` along the step, and find each member's excess outflow. Returns their sum along the step."""
    members, first = tunnels.members, system.first_member
    for i in range(first, first + system.size):
        member = members[i]
        head = member.head = member.origin + length * member.step
        if nodes[member.node].kind == JUNCTION:
            starved = (member.floor - head) / _STARVING_HEAD + 1 if member.demand > 0 else 0.0
            held = -member.demand * min(max(starved, 0.0), 1.0)
            member.storing = member.demand / _STARVING_HEAD if 0 < starved <= 1 else 0.0
        else:
            cell = cell_at(tables, member.storage, head)
            held, member.storing = cell.intercept + cell.slope * head, cell.slope
            member.low, member.high = cell.low, cell.high
        member.residual = (held - member.supply) / step
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        a, b = members[edge.a], members[edge.b]
        edge.flow, edge.by_a, edge.by_b, edge.capped = edge_flow(edge, tables, a.head, b.head)
        a.residual += edge.flow
        b.residual -= edge.flow
    along_step = 0.0
    for i in range(first, first + system.size):
        along_step += members[i].residual * members[i].step
    return along_step


@compiled
def _invert(matrices: Floats, start: int, size: int) -> None:
    """Gauss-Jordan in place. No water is lost, so each column's diagonal leads and no pivoting is needed."""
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
def _set_response(system: Record, tunnels: Tunnels, nodes: Records, step: float, starving: bool) -> None:
    """Find how each head answers one more m3/s into each member: a row for each member that gets it."""
    members, matrices = tunnels.members, tunnels.matrices
    first, size, start = int(system.first_member), int(system.size), system.matrix
    for position in range(start, start + size * size):
        matrices[position] = 0.0
    for i in range(size):
        member = members[first + i]
        if starving or nodes[member.node].kind != JUNCTION:
            matrices[start + i * size + i] = member.storing / step
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        a, b = edge.a - first, edge.b - first
        if a < size:
            matrices[start + a * size + a] += edge.by_a
        if b < size:
            matrices[start + b * size + b] -= edge.by_b
        if a < size and b < size:
            matrices[start + b * size + a] += edge.by_b
            matrices[start + a * size + b] -= edge.by_a
    _invert(matrices, start, size)


@compiled
def _search(
    system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float, enough: float
) -> None:
    """Go along the members' steps to where the excess along them has fallen to `enough`, or to their end."""
    members, low, high, length = tunnels.members, 0.0, 1.0, 1.0
    for i in range(system.first_member, system.first_member + system.size):
        members[i].origin = members[i].head
    for _ in range(60):
        excess = _evaluate(system, tunnels, nodes, tables, step, length)
        if excess > enough:
            high = length
        elif excess < -enough and length < 1:
            low = length
        else:
            return
        length = 0.5 * (low + high)


@compiled
def _imbalance(system: Record, members: Records) -> float:
    total = 0.0
    for i in range(system.first_member, system.first_member + system.size):
        total += abs(members[i].residual)
    return total


@compiled
def _find_heads(system: Record, tunnels: Tunnels, nodes: Records, tables: Tables, step: float) -> int:
    """Newton's method with a line search.

    Sills and caps can make it go in circles. So in spells it is held to steps that leave no more water
    unplaced, and each head in turn is balanced alone, which never does.
    """
    members, matrices = tunnels.members, tunnels.matrices
    first, size = int(system.first_member), int(system.size)
    for i in range(first, first + size):
        members[i].step = members[i].moved if abs(members[i].moved) < 1 else 0.0
    _search(system, tunnels, nodes, tables, step, math.inf)
    for iteration in range(400):
        _set_response(system, tunnels, nodes, step, True)
        longest, descent, settled, imbalance = 0.0, 0.0, True, _imbalance(system, members)
        for i in range(size):
            member = members[first + i]
            member.step = 0.0
            for j in range(size):
                member.step -= matrices[system.matrix + j * size + i] * members[first + j].residual
            longest = max(longest, abs(member.step))
            descent += member.step * member.residual
            settled = settled and (abs(member.step) < 1e-9 or abs(member.residual) < 1e-6)
            if member.head > system.top + 2 * _LONGEST_STEP and member.residual < -1e-6:
                return NO_OUTLET
        for e in range(system.first_edge, system.end_edge):
            edge = tunnels.edges[e]
            edge.now = edge.by_a * members[edge.a].step + edge.by_b * members[edge.b].step
            settled = settled and abs(edge.now) < 1e-6 * (1 + abs(edge.flow))
        if settled:  # The last step is taken along the tangent, which balances each junction exactly.
            for i in range(first, first + size):
                members[i].head += members[i].step if abs(members[i].step) < 1e-3 else 0.0
            for e in range(system.first_edge, system.end_edge):
                tunnels.edges[e].flow += tunnels.edges[e].now
            return SOLVED
        shortened = min(_LONGEST_STEP / longest, 1.0) * (1.0 if descent < 0 else 0.5)
        for i in range(first, first + size):
            members[i].step *= shortened
        _search(system, tunnels, nodes, tables, step, -0.2 * descent * shortened if descent < 0 else math.inf)
        if iteration // _SPELL % 2:
            length = 1.0
            while _imbalance(system, members) > imbalance * (1 + 1e-9) and length > 1e-12:
                length /= 2
                _evaluate(system, tunnels, nodes, tables, step, length)
            for i in range(first, first + size):
                for j in range(first, first + size):
                    members[j].step = 0.0
                members[i].step = -math.copysign(_LONGEST_STEP, members[i].residual)
                if abs(members[i].residual) > 1e-7:
                    _search(system, tunnels, nodes, tables, step, 1e-7 * _LONGEST_STEP)
    return UNSETTLED


@compiled
def _set_lifts(system: Record, tunnels: Tunnels, nodes: Records) -> None:
    """Junctions fed only by mouths that run part full have any head below them; take the highest."""
    members, first = tunnels.members, system.first_member
    for i in range(first, first + system.size):
        members[i].spare = math.inf
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        inner, outer, sill = members[edge.a], members[edge.b], edge.sill_b
        if nodes[inner.node].kind != JUNCTION:
            inner, outer, sill = outer, inner, edge.sill_a
        dry_outfall = edge.capped and edge.b == first + system.size
        if nodes[inner.node].kind != JUNCTION or nodes[outer.node].kind == JUNCTION:
            continue
        if edge.opening > 0 and not dry_outfall:
            spare = max(outer.head, sill) - edge.loss / edge.opening * edge.flow**2 - inner.head
            leader = members[inner.zone]
            leader.spare = min(leader.spare, max(spare, 0.0) if edge.capped else 0.0)
    for i in range(first, first + system.size):
        member = members[i]
        member.lift = members[member.zone].spare
        if member.lift == math.inf:  # Shut off from all open water.
            member.lift = max(system.bottom - member.head, 0.0)


@compiled
def solve_network(
    system: Record, tunnels: Tunnels, network: Network, tables: Tables, now: int, step: float
) -> int:
    members, nodes = tunnels.members, network.nodes
    for i in range(system.first_member, system.first_member + system.size):
        member = members[i]
        node = nodes[member.node]
        member.gain, member.demand = supply_of(member, node, now, system.exchanged_at == now), 0.0
        member.supply = node.stored + member.gain
        if node.kind == JUNCTION:
            member.floor = max(node.floor, system.bottom - _LONGEST_STEP)
            for w in range(node.first_arc, node.end_arc):
                member.demand += network.arcs[w].planned
    outcome = _find_heads(system, tunnels, nodes, tables, step)
    system.stale = False
    _set_lifts(system, tunnels, nodes)
    for i in range(system.first_member, system.first_member + system.size):
        member = members[i]
        member.moved, member.rigid = 0.0, False
        if outcome == NO_OUTLET:
            member.head = min(member.head, system.top)
        node = nodes[member.node]
        if node.kind == JUNCTION:
            node.level = node.before = member.head + member.lift
            fed = member.floor + _STARVING_HEAD if member.demand > 0 else -math.inf
            member.low, member.high = fed, system.top + _LONGEST_STEP
            if member.head < fed:
                nearly_nothing = member.floor + 0.01 * _STARVING_HEAD
                member.low, member.high, member.rigid = nearly_nothing, fed, member.head < nearly_nothing
                if member.rigid:
                    member.low, member.high = member.head - 1e-9, member.head + 1e-9
    for e in range(system.first_edge, system.end_edge):
        edge = tunnels.edges[e]
        edge.now = edge.flow
        set_band(edge, members[edge.a], members[edge.b])
    return outcome


@compiled
def set_impedances(system: Record, tunnels: Tunnels, nodes: Records, step: float) -> None:
    """Tell each junction the metres that one more m3/s would cost it, and the flow that it goes without."""
    _set_response(system, tunnels, nodes, step, False)
    system.stale = True
    for i in range(system.size):
        member = tunnels.members[system.first_member + i]
        node = nodes[member.node]
        if node.kind == JUNCTION:
            impedance = tunnels.matrices[system.matrix + i * system.size + i]
            node.impedance = impedance if member.lift == 0 and impedance < 1e5 else 0.0
            node.fed_share = min(max((member.head - member.floor) / _STARVING_HEAD, 0.0), 1.0)
            node.fed_share = node.fed_share if member.demand > 0 else 1.0
