"""What each lane of an ensemble needs on its own: new cells and tangents, and its accounts."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel import lane_records as at
from cascade_sim.engine.kernel.lane_records import LaneOutput, Lanes
from cascade_sim.engine.kernel.plant import LINEAR_REACH, linearise, solve
from cascade_sim.engine.kernel.records import NO_LEVEL, POWER, Floats, G, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.routing import DUST
from cascade_sim.engine.kernel.tables import across, cell_at

# The m3 by which a step may be off when it crosses from one cell of a spillway into the next.
_CROSSING_ERROR = 20.0
# Where a cell of the lattice holds a corner of a hill chart, one this many times finer is used.
_FINER = 8
_NONE, _CORNERED = -1, -2


@inlined
def _level(lakes: Floats, k: int, lane: int) -> float:
    return lakes[k, at.INTERCEPT, lane] + lakes[k, at.SLOPE, lane] * lakes[k, at.GAIN, lane]


@compiled
def _locate(node: Record, tables: Tables, lanes: Lanes, k: int, lane: int, step: float) -> None:
    """Find a lake's cells. Within one of a spillway the exact spill is a straight line in the gains."""
    lakes = lanes.lakes
    gain, crest = lakes[k, at.GAIN, lane], node.crest
    cell = cell_at(tables, node.level_curve, node.stored + gain)
    lakes[k, at.INTERCEPT, lane], lakes[k, at.SLOPE, lane] = (
        cell.intercept + cell.slope * node.stored,
        cell.slope,
    )
    low, high = max(cell.low - node.stored, node.empty - DUST), cell.high - node.stored
    base, weight, kept = -crest, 1.0, 0.0
    if node.spill_curve:
        cell = cell_at(tables, node.spill_curve, gain - crest)
        low, high = max(low, cell.low + crest), min(high, cell.high + crest)
        stiffness = cell.slope * step
        share = -math.expm1(-stiffness) / stiffness if stiffness > 0 else 1.0
        base, weight = share * step * (cell.intercept - cell.slope * crest), 1 - share
        kept = share * stiffness - weight
        before = lakes[k, at.SPILL_WEIGHT, lane] + lakes[k, at.SPILL_KEPT, lane]
        overshoot = max(gain - lakes[k, at.CELL_HIGH, lane], lakes[k, at.CELL_LOW, lane] - gain)
        if overshoot < math.inf:
            missed = (base - lakes[k, at.SPILL_BASE, lane]) + (weight + kept - before) * gain
            lanes.failed[lane] |= abs(missed) > _CROSSING_ERROR
    lanes.failed[lane] |= gain < node.empty - DUST
    lakes[k, at.SPILL_BASE, lane], lakes[k, at.SPILL_WEIGHT, lane], lakes[k, at.SPILL_KEPT, lane] = (
        base,
        weight,
        kept,
    )
    lakes[k, at.CELL_LOW, lane], lakes[k, at.CELL_HIGH, lane] = low, high


@compiled
def book_lane(plant: Record, p: int, plants: Plants, lanes: Lanes, lane: int, now: int) -> None:
    touch, sums, lakes, rows = lanes.touches[lane, p], lanes.sums, lanes.lakes, lanes.plants
    steps, touch.booked_at = now - touch.booked_at, now
    if steps == 0 or lanes.failed[lane]:
        return
    if not plant.running:
        gross = _level(lakes, plant.up, lane) - max(_level(lakes, plant.down, lane), plant.outlet)
        for i in range(plant.first_machine, plant.end_machine):
            sums[lane, i, at.HEAD_SUM] += 0.5 * (touch.shift + gross) * steps
            sums[lane, i, at.UNMET_SUM] += plants.machines[i].unmet * steps
        touch.shift = gross
        return
    tangents, t, shifts = lanes.tangents, touch.tangent, rows[p, at.SHIFT_SUM, lane]
    shift = _shift(plant, p, lanes, lane)
    midway, touch.shift, rows[p, at.SHIFT_SUM, lane] = shifts + 0.5 * (shift - touch.shift), shift, 0.0
    line = at.SHIFT_SUM
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        flow, by_flow = tangents[t, line + at.LINE_FLOW], tangents[t, line + at.BY_FLOW]
        head, by_head = tangents[t, line + at.LINE_HEAD], tangents[t, line + at.BY_HEAD]
        power = tangents[t, line + at.LINE_POWER] * steps + tangents[t, line + at.BY_POWER] * midway
        sums[lane, i, at.FLOW_SUM] += flow * steps + by_flow * shifts
        sums[lane, i, at.POWER_SUM] += power
        sums[lane, i, at.HEAD_SUM] += head * steps + by_head * midway
        sums[lane, i, at.WATER_SUM] += flow * head * steps + (by_flow * head + flow * by_head) * midway
        sums[lane, i, at.UNMET_SUM] += machine.unmet * steps
        lanes.energy[lane] += machine.sign * power
        line += at.LINE_FIELDS


@inlined
def _shift(plant: Record, p: int, lanes: Lanes, lane: int) -> float:
    rows, lakes = lanes.plants, lanes.lakes
    up, down = lakes[plant.up, at.GAIN, lane], lakes[plant.down, at.GAIN, lane]
    return rows[p, at.OFFSET, lane] + rows[p, at.BY_UP, lane] * up + rows[p, at.BY_DOWN, lane] * down


@compiled
def _has_corner(machine: Record, tables: Tables, reach: float) -> bool:
    if machine.flow_slope == 0:
        return False
    head, flow = machine.head_slope * reach, machine.flow_slope * reach
    _, by_head, by_flow = across(tables, machine.hill, machine.head - head, machine.flow - flow)
    _, other_by_head, other_by_flow = across(tables, machine.hill, machine.head + head, machine.flow + flow)
    return bool(
        abs(by_head - other_by_head) * machine.head + abs(by_flow - other_by_flow) * machine.flow > 0.01
    )


@compiled
def _tangent(
    plant: Record, p: int, plants: Plants, tables: Tables, lanes: Lanes, touch: Record, step: float
) -> int:
    """Return the tangent at the middle of a cell of the lattice, or why none holds across it."""
    slot = lanes.slots[p, (touch.up * 17 + touch.down) & (at.SLOTS - 1)]
    if (
        slot.row == touch.row
        and slot.spacing == touch.spacing
        and slot.up == touch.up
        and slot.down == touch.down
    ):
        return slot.tangent
    slot.row, slot.up, slot.down, slot.tangent = touch.row, touch.up, touch.down, _NONE
    spacing = slot.spacing = touch.spacing
    up, down = (
        plant.outlet + (touch.up + 0.5) * spacing,
        plant.outlet + (touch.down + 0.5) * spacing,
    )
    solve(plant, plants, tables, up, down)
    linearise(plant, plants, tables, up, down, step)
    t, tangents = lanes.filled[0], lanes.tangents
    if t == len(tangents):
        return _NONE
    tangents[t, at.OFFSET] = -plant.by_up * up - plant.by_down * down
    tangents[t, at.BY_UP], tangents[t, at.BY_DOWN] = plant.by_up, plant.by_down
    tangents[t, at.PLANT_FLOW], tangents[t, at.FLOW_SLOPE] = plant.flow, plant.flow_slope
    tangents[t, at.PUMPED], tangents[t, at.PUMPED_SLOPE] = plant.pumped, plant.pumped_slope
    line = at.SHIFT_SUM
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        short = (
            machine.mode == POWER and abs(machine.power - machine.target) > 1e-9 and machine.flow_slope == 0
        )
        if short or abs(machine.flow_slope) * lanes.spacing[p] > 25 * LINEAR_REACH * machine.flow:
            return _NONE
        if machine.flow > 0 and plant.has_head and machine.head < 100 * lanes.spacing[p]:
            return _NONE
        if spacing == lanes.spacing[p] and _has_corner(machine, tables, spacing):
            slot.tangent = _CORNERED
            return _CORNERED
        tangents[t, line + at.LINE_FLOW], tangents[t, line + at.BY_FLOW] = machine.flow, machine.flow_slope
        tangents[t, line + at.LINE_POWER], tangents[t, line + at.BY_POWER] = (
            machine.power,
            machine.power_slope,
        )
        tangents[t, line + at.LINE_HEAD], tangents[t, line + at.BY_HEAD] = machine.head, machine.head_slope
        line += at.LINE_FIELDS
    slot.tangent, lanes.filled[0] = t, t + 1
    return t


@inlined
def _narrow(lakes: Floats, k: int, lane: int, lowest: float, spacing: float) -> None:
    if lakes[k, at.SLOPE, lane] > 0:
        per_metre = 1 / lakes[k, at.SLOPE, lane]
        low = (lowest - lakes[k, at.INTERCEPT, lane]) * per_metre
        lakes[k, at.LOW, lane] = max(lakes[k, at.LOW, lane], low - 0.02 * spacing * per_metre)
        lakes[k, at.HIGH, lane] = min(lakes[k, at.HIGH, lane], low + 1.02 * spacing * per_metre)


@compiled
def refresh_lane(
    network: Network, plants: Plants, tables: Tables, lanes: Lanes, lane: int, now: int, row: int, step: float
) -> None:
    """Bring one lane's cells and tangents up to date, and set the bounds within which they hold."""
    lakes, rows, nodes = lanes.lakes, lanes.plants, network.nodes
    for k in range(len(nodes) - 1):
        if not lakes[k, at.CELL_LOW, lane] <= lakes[k, at.GAIN, lane] <= lakes[k, at.CELL_HIGH, lane]:
            _locate(nodes[k], tables, lanes, k, lane, step)
        lakes[k, at.LOW, lane], lakes[k, at.HIGH, lane] = (
            lakes[k, at.CELL_LOW, lane],
            lakes[k, at.CELL_HIGH, lane],
        )
        lanes.may_spill[k] |= lakes[k, at.SPILL_BASE, lane] != 0 or lakes[k, at.SPILL_WEIGHT, lane] != 0
    for p in range(len(plants.records)):
        plant, touch, spacing = plants.records[p], lanes.touches[lane, p], lanes.spacing[p]
        book_lane(plant, p, plants, lanes, lane, now)
        up, down = _level(lakes, plant.up, lane), _level(lakes, plant.down, lane)
        touch.shift = up - max(down, plant.outlet)
        if not plant.running or lanes.failed[lane]:
            continue
        # The lattice has a line at the outlet level, where the tailwater starts to count.
        touch.row, t = row, _CORNERED
        while t == _CORNERED:
            touch.spacing, touch.up = spacing, math.floor((up - plant.outlet) / spacing)
            touch.down = math.floor((down - plant.outlet) / spacing) if down > NO_LEVEL else -(2**30)
            t = touch.tangent = _tangent(plant, p, plants, tables, lanes, touch, step)
            spacing = spacing / _FINER if t == _CORNERED else spacing
        if t < 0:
            lanes.failed[lane] = True
            continue
        for field in range(at.PLANT_FLOW, at.SHIFT_SUM):
            rows[p, field, lane] = lanes.tangents[t, field]
        by_up, by_down = lanes.tangents[t, at.BY_UP], lanes.tangents[t, at.BY_DOWN]
        rows[p, at.BY_UP, lane] = by_up * lakes[plant.up, at.SLOPE, lane]
        rows[p, at.BY_DOWN, lane] = by_down * lakes[plant.down, at.SLOPE, lane]
        offset = by_up * lakes[plant.up, at.INTERCEPT, lane] + by_down * lakes[plant.down, at.INTERCEPT, lane]
        rows[p, at.OFFSET, lane] = lanes.tangents[t, at.OFFSET] + offset
        touch.shift = _shift(plant, p, lanes, lane)
        _narrow(lakes, plant.up, lane, plant.outlet + touch.up * spacing, spacing)
        _narrow(lakes, plant.down, lane, plant.outlet + touch.down * spacing, spacing)
    if lanes.failed[lane]:
        for k in range(len(nodes) - 1):
            lakes[k, at.LOW, lane] = lakes[k, at.CELL_LOW, lane] = -math.inf
            lakes[k, at.HIGH, lane] = lakes[k, at.CELL_HIGH, lane] = math.inf
        for p in range(len(plants.records)):
            rows[p, at.FLOW_SLOPE, lane] = rows[p, at.PUMPED_SLOPE, lane] = 0.0


@compiled
def write_lanes(
    network: Network, plants: Plants, lanes: Lanes, output: LaneOutput, row: int, steps: int, step: float
) -> None:
    """Write an interval's means and the states at its end. Row -1 is the start, which has states only."""
    lakes, sums, share, count = lanes.lakes, lanes.sums, 1 / steps, len(network.nodes) - 1
    for lane in range(len(lanes.failed)):
        for k in range(output.volume.shape[2]):
            if len(output.volume):
                output.volume[lane, row + 1, k] = (
                    max(network.nodes[k].stored + lakes[k, at.GAIN, lane], 0.0) / 1e6
                )
            if len(output.level):
                output.level[lane, row + 1, k] = _level(lakes, k, lane)
        if row < 0:
            continue
        for k in range(count):
            output.moved[lane, k] += lakes[k, at.INFLOW_SUM, lane]
            output.moved[lane, count + k] += lakes[k, at.SPILL_SUM, lane]
            if len(output.inflow):
                output.inflow[lane, row, k] = lakes[k, at.INFLOW_SUM, lane] * share / step
            if len(output.spill):
                output.spill[lane, row, k] = lakes[k, at.SPILL_SUM, lane] * share / step
            lakes[k, at.INFLOW_SUM, lane] = lakes[k, at.SPILL_SUM, lane] = 0.0
        for i in range(len(plants.machines)):
            column, water = plants.machines[i].column, sums[lane, i, at.WATER_SUM]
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
        output.arcs[row, arc.column] += arc.scale * arc.total * share / step
        arc.total = 0.0
