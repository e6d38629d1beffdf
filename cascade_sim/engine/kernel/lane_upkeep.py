"""What each lane of an ensemble needs on its own: new pieces and tangents, and its totals."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel import lane_records as at
from cascade_sim.engine.kernel.lane_records import LaneOutput, Lanes
from cascade_sim.engine.kernel.plant import RELATIVE_VALIDITY_RADIUS, linearise, solve
from cascade_sim.engine.kernel.records import NO_LEVEL, POWER, Floats, G, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.routing import VOLUME_TOLERANCE
from cascade_sim.engine.kernel.tables import interpolate_family, piece_at

# The m3 by which a step may be off when it crosses from one piece of a spillway into the next.
_CROSSING_ERROR = 20.0
# Where a cell of the lattice holds a corner of a hill chart, one this many times finer is used.
_FINER = 8
_NONE, _CORNERED = -1, -2


@inlined
def _level(reservoirs: Floats, k: int, lane: int) -> float:
    return (
        reservoirs[k, at.INTERCEPT, lane]
        + reservoirs[k, at.SLOPE, lane] * reservoirs[k, at.VOLUME_CHANGE, lane]
    )


@compiled
def _locate(node: Record, tables: Tables, lanes: Lanes, k: int, lane: int, step: float) -> None:
    """Find a reservoir's pieces. Within one of a spillway the exact spill is linear in the volume changes."""
    reservoirs = lanes.reservoirs
    change, crest = reservoirs[k, at.VOLUME_CHANGE, lane], node.change_at_crest
    piece = piece_at(tables, node.level_curve, node.base_volume + change)
    reservoirs[k, at.INTERCEPT, lane], reservoirs[k, at.SLOPE, lane] = (
        piece.intercept + piece.slope * node.base_volume,
        piece.slope,
    )
    low, high = (
        max(piece.low - node.base_volume, node.change_at_empty - VOLUME_TOLERANCE),
        piece.high - node.base_volume,
    )
    base, weight, kept = -crest, 1.0, 0.0
    if node.spill_curve:
        piece = piece_at(tables, node.spill_curve, change - crest)
        low, high = max(low, piece.low + crest), min(high, piece.high + crest)
        stiffness = piece.slope * step
        share = -math.expm1(-stiffness) / stiffness if stiffness > 0 else 1.0
        base, weight = share * step * (piece.intercept - piece.slope * crest), 1 - share
        kept = share * stiffness - weight
        before = reservoirs[k, at.SPILL_WEIGHT, lane] + reservoirs[k, at.SPILL_KEPT, lane]
        overshoot = max(
            change - reservoirs[k, at.PIECE_HIGH, lane], reservoirs[k, at.PIECE_LOW, lane] - change
        )
        if overshoot < math.inf:
            missed = (base - reservoirs[k, at.SPILL_BASE, lane]) + (weight + kept - before) * change
            lanes.failed[lane] |= abs(missed) > _CROSSING_ERROR
    lanes.failed[lane] |= change < node.change_at_empty - VOLUME_TOLERANCE
    (
        reservoirs[k, at.SPILL_BASE, lane],
        reservoirs[k, at.SPILL_WEIGHT, lane],
        reservoirs[k, at.SPILL_KEPT, lane],
    ) = (
        base,
        weight,
        kept,
    )
    reservoirs[k, at.PIECE_LOW, lane], reservoirs[k, at.PIECE_HIGH, lane] = low, high


@compiled
def accumulate_lane(plant: Record, p: int, plants: Plants, lanes: Lanes, lane: int, now: int) -> None:
    point, sums, reservoirs, rows = lanes.points[lane, p], lanes.sums, lanes.reservoirs, lanes.plants
    steps, point.accumulated_at = now - point.accumulated_at, now
    if steps == 0 or lanes.failed[lane]:
        return
    if not plant.running:
        gross = _level(reservoirs, plant.up, lane) - max(
            _level(reservoirs, plant.down, lane), plant.outlet_level
        )
        for i in range(plant.first_machine, plant.end_machine):
            sums[lane, i, at.HEAD_SUM] += 0.5 * (point.head_change + gross) * steps
            sums[lane, i, at.UNMET_SUM] += plants.machines[i].unmet_power * steps
        point.head_change = gross
        return
    tangents, t, head_changes = lanes.tangents, point.tangent, rows[p, at.HEAD_CHANGE_SUM, lane]
    head_change = _head_change(plant, p, lanes, lane)
    midway, point.head_change, rows[p, at.HEAD_CHANGE_SUM, lane] = (
        head_changes + 0.5 * (head_change - point.head_change),
        head_change,
        0.0,
    )
    line = at.HEAD_CHANGE_SUM
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        flow, by_flow = tangents[t, line + at.BASE_FLOW], tangents[t, line + at.DFLOW_DHEAD]
        head, by_head = tangents[t, line + at.BASE_HEAD], tangents[t, line + at.DNET_HEAD_DHEAD]
        power = tangents[t, line + at.BASE_POWER] * steps + tangents[t, line + at.DPOWER_DHEAD] * midway
        sums[lane, i, at.FLOW_SUM] += flow * steps + by_flow * head_changes
        sums[lane, i, at.POWER_SUM] += power
        sums[lane, i, at.HEAD_SUM] += head * steps + by_head * midway
        sums[lane, i, at.FLOW_HEAD_SUM] += flow * head * steps + (by_flow * head + flow * by_head) * midway
        sums[lane, i, at.UNMET_SUM] += machine.unmet_power * steps
        lanes.energy[lane] += machine.sign * power
        line += at.MACHINE_FIELDS


@inlined
def _head_change(plant: Record, p: int, lanes: Lanes, lane: int) -> float:
    rows, reservoirs = lanes.plants, lanes.reservoirs
    up, down = reservoirs[plant.up, at.VOLUME_CHANGE, lane], reservoirs[plant.down, at.VOLUME_CHANGE, lane]
    return rows[p, at.OFFSET, lane] + rows[p, at.DHEAD_DUP, lane] * up + rows[p, at.DHEAD_DDOWN, lane] * down


@compiled
def _has_corner(machine: Record, tables: Tables, radius: float) -> bool:
    if machine.dflow_dhead == 0:
        return False
    head, flow = machine.dnet_head_dhead * radius, machine.dflow_dhead * radius
    _, by_head, by_flow = interpolate_family(
        tables, machine.hill_chart, machine.head - head, machine.flow - flow
    )
    _, other_by_head, other_by_flow = interpolate_family(
        tables, machine.hill_chart, machine.head + head, machine.flow + flow
    )
    return bool(
        abs(by_head - other_by_head) * machine.head + abs(by_flow - other_by_flow) * machine.flow > 0.01
    )


@compiled
def _tangent(
    plant: Record, p: int, plants: Plants, tables: Tables, lanes: Lanes, point: Record, step: float
) -> int:
    """Return the tangent at the middle of a cell of the lattice, or why none holds across it."""
    slot = lanes.slots[p, (point.up * 17 + point.down) & (at.SLOTS - 1)]
    if (
        slot.row == point.row
        and slot.spacing == point.spacing
        and slot.up == point.up
        and slot.down == point.down
    ):
        return slot.tangent
    slot.row, slot.up, slot.down, slot.tangent = point.row, point.up, point.down, _NONE
    spacing = slot.spacing = point.spacing
    up, down = (
        plant.outlet_level + (point.up + 0.5) * spacing,
        plant.outlet_level + (point.down + 0.5) * spacing,
    )
    solve(plant, plants, tables, up, down)
    linearise(plant, plants, tables, up, down, step)
    t, tangents = lanes.filled[0], lanes.tangents
    if t == len(tangents):
        return _NONE
    tangents[t, at.OFFSET] = -plant.dhead_dup * up - plant.dhead_ddown * down
    tangents[t, at.DHEAD_DUP], tangents[t, at.DHEAD_DDOWN] = plant.dhead_dup, plant.dhead_ddown
    tangents[t, at.TURBINED], tangents[t, at.DTURBINED_DHEAD] = plant.turbined, plant.dturbined_dhead
    tangents[t, at.PUMPED], tangents[t, at.DPUMPED_DHEAD] = plant.pumped, plant.dpumped_dhead
    line = at.HEAD_CHANGE_SUM
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        short = (
            machine.mode == POWER
            and abs(machine.power - machine.setpoint) > 1e-9
            and machine.dflow_dhead == 0
        )
        if (
            short
            or abs(machine.dflow_dhead) * lanes.spacing[p] > 25 * RELATIVE_VALIDITY_RADIUS * machine.flow
        ):
            return _NONE
        if machine.flow > 0 and plant.has_head and machine.head < 100 * lanes.spacing[p]:
            return _NONE
        if spacing == lanes.spacing[p] and _has_corner(machine, tables, spacing):
            slot.tangent = _CORNERED
            return _CORNERED
        tangents[t, line + at.BASE_FLOW], tangents[t, line + at.DFLOW_DHEAD] = (
            machine.flow,
            machine.dflow_dhead,
        )
        tangents[t, line + at.BASE_POWER], tangents[t, line + at.DPOWER_DHEAD] = (
            machine.power,
            machine.dpower_dhead,
        )
        tangents[t, line + at.BASE_HEAD], tangents[t, line + at.DNET_HEAD_DHEAD] = (
            machine.head,
            machine.dnet_head_dhead,
        )
        line += at.MACHINE_FIELDS
    slot.tangent, lanes.filled[0] = t, t + 1
    return t


@inlined
def _tighten_bounds(reservoirs: Floats, k: int, lane: int, lowest: float, spacing: float) -> None:
    if reservoirs[k, at.SLOPE, lane] > 0:
        per_metre = 1 / reservoirs[k, at.SLOPE, lane]
        low = (lowest - reservoirs[k, at.INTERCEPT, lane]) * per_metre
        reservoirs[k, at.LOW, lane] = max(reservoirs[k, at.LOW, lane], low - 0.02 * spacing * per_metre)
        reservoirs[k, at.HIGH, lane] = min(reservoirs[k, at.HIGH, lane], low + 1.02 * spacing * per_metre)


@compiled
def refresh_lane(
    network: Network, plants: Plants, tables: Tables, lanes: Lanes, lane: int, now: int, row: int, step: float
) -> None:
    """Bring one lane's pieces and tangents up to date, and set the bounds within which they hold."""
    reservoirs, rows, nodes = lanes.reservoirs, lanes.plants, network.nodes
    for k in range(len(nodes) - 1):
        if (
            not reservoirs[k, at.PIECE_LOW, lane]
            <= reservoirs[k, at.VOLUME_CHANGE, lane]
            <= reservoirs[k, at.PIECE_HIGH, lane]
        ):
            _locate(nodes[k], tables, lanes, k, lane, step)
        reservoirs[k, at.LOW, lane], reservoirs[k, at.HIGH, lane] = (
            reservoirs[k, at.PIECE_LOW, lane],
            reservoirs[k, at.PIECE_HIGH, lane],
        )
        lanes.may_spill[k] |= (
            reservoirs[k, at.SPILL_BASE, lane] != 0 or reservoirs[k, at.SPILL_WEIGHT, lane] != 0
        )
    for p in range(len(plants.records)):
        plant, point, spacing = plants.records[p], lanes.points[lane, p], lanes.spacing[p]
        accumulate_lane(plant, p, plants, lanes, lane, now)
        up, down = _level(reservoirs, plant.up, lane), _level(reservoirs, plant.down, lane)
        point.head_change = up - max(down, plant.outlet_level)
        if not plant.running or lanes.failed[lane]:
            continue
        # The lattice has a line at the outlet level, where the tailwater starts to count.
        point.row, t = row, _CORNERED
        while t == _CORNERED:
            point.spacing, point.up = spacing, math.floor((up - plant.outlet_level) / spacing)
            point.down = math.floor((down - plant.outlet_level) / spacing) if down > NO_LEVEL else -(2**30)
            t = point.tangent = _tangent(plant, p, plants, tables, lanes, point, step)
            spacing = spacing / _FINER if t == _CORNERED else spacing
        if t < 0:
            lanes.failed[lane] = True
            continue
        for field in range(at.TURBINED, at.HEAD_CHANGE_SUM):
            rows[p, field, lane] = lanes.tangents[t, field]
        dhead_dup, dhead_ddown = lanes.tangents[t, at.DHEAD_DUP], lanes.tangents[t, at.DHEAD_DDOWN]
        rows[p, at.DHEAD_DUP, lane] = dhead_dup * reservoirs[plant.up, at.SLOPE, lane]
        rows[p, at.DHEAD_DDOWN, lane] = dhead_ddown * reservoirs[plant.down, at.SLOPE, lane]
        offset = (
            dhead_dup * reservoirs[plant.up, at.INTERCEPT, lane]
            + dhead_ddown * reservoirs[plant.down, at.INTERCEPT, lane]
        )
        rows[p, at.OFFSET, lane] = lanes.tangents[t, at.OFFSET] + offset
        point.head_change = _head_change(plant, p, lanes, lane)
        _tighten_bounds(reservoirs, plant.up, lane, plant.outlet_level + point.up * spacing, spacing)
        _tighten_bounds(reservoirs, plant.down, lane, plant.outlet_level + point.down * spacing, spacing)
    if lanes.failed[lane]:
        for k in range(len(nodes) - 1):
            reservoirs[k, at.LOW, lane] = reservoirs[k, at.PIECE_LOW, lane] = -math.inf
            reservoirs[k, at.HIGH, lane] = reservoirs[k, at.PIECE_HIGH, lane] = math.inf
        for p in range(len(plants.records)):
            rows[p, at.DTURBINED_DHEAD, lane] = rows[p, at.DPUMPED_DHEAD, lane] = 0.0


@compiled
def write_lanes(
    network: Network, plants: Plants, lanes: Lanes, output: LaneOutput, row: int, steps: int, step: float
) -> None:
    """Write an interval's means and the states at its end. Row -1 is the start, which has states only."""
    reservoirs, sums, share, count = lanes.reservoirs, lanes.sums, 1 / steps, len(network.nodes) - 1
    for lane in range(len(lanes.failed)):
        for k in range(output.volume.shape[2]):
            if len(output.volume):
                output.volume[lane, row + 1, k] = (
                    max(network.nodes[k].base_volume + reservoirs[k, at.VOLUME_CHANGE, lane], 0.0) / 1e6
                )
            if len(output.level):
                output.level[lane, row + 1, k] = _level(reservoirs, k, lane)
        if row < 0:
            continue
        for k in range(count):
            output.moved[lane, k] += reservoirs[k, at.INFLOW_SUM, lane]
            output.moved[lane, count + k] += reservoirs[k, at.SPILL_SUM, lane]
            if len(output.inflow):
                output.inflow[lane, row, k] = reservoirs[k, at.INFLOW_SUM, lane] * share / step
            if len(output.spill):
                output.spill[lane, row, k] = reservoirs[k, at.SPILL_SUM, lane] * share / step
            reservoirs[k, at.INFLOW_SUM, lane] = reservoirs[k, at.SPILL_SUM, lane] = 0.0
        for i in range(len(plants.machines)):
            column, water = plants.machines[i].column, sums[lane, i, at.FLOW_HEAD_SUM]
            output.moved[lane, 2 * count + column] += sums[lane, i, at.FLOW_SUM] * step
            if len(output.flow):
                output.flow[lane, row, column] = sums[lane, i, at.FLOW_SUM] * share
            if len(output.power):
                output.power[lane, row, column] = sums[lane, i, at.POWER_SUM] * share
            if len(output.head):
                output.head[lane, row, column] = sums[lane, i, at.HEAD_SUM] * share
            if len(output.efficiency):
                output.efficiency[lane, row, column] = (
                    100 / G * sums[lane, i, at.POWER_SUM] / water if water > 0 else 0.0
                )
            if len(output.missing) and sums[lane, i, at.UNMET_SUM] > 0:
                output.missing[lane, row, column] = sums[lane, i, at.UNMET_SUM] * share
            for field in range(at.MACHINE_SUMS):
                sums[lane, i, field] = 0.0
    for w in range(len(network.arcs) if row >= 0 else 0):
        arc = network.arcs[w]
        output.arcs[row, arc.column] += arc.sign * arc.total * share / step
        arc.total = 0.0
