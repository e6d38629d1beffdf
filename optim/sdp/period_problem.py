"""The maximum in the Bellman equation, for one period, one volume and one mode of the plant.

What a flow earns and the future value of the volume that it leaves are both piecewise linear. So the best
flow is at a breakpoint of one of them, or where a limit begins to bind, and trying those finds it exactly.

Throughout, `row` is the volume's row in the plant's tables, and `cell` the grid interval to search from.
"""

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.simulation import inlined
from optim.sdp.records import Period, PlantTables

INFEASIBLE = -1e300
TIE = 1e-7  # Values that differ by less are equal, in the currency.
_GAIN_FOR_A_RELEASE = 1e3 * TIE
# The candidate flows: for limits on flow, for those and limits on volume, and for the reserve's endurance.
_FLOW_LIMITS, _ALL_LIMITS, _ENDURANCE_KINKS = 4, 8, 4


@inlined
def water_balance(volume: float, flow: float, period: Period) -> tuple[float, float, float, float, float]:
    """Apply  end volume = volume + (inflow - flow - bypass) x Mm3 per flow - spill + artificial water.

    The gates pass the least that the limits allow. Return the end volume, the bypass in m3/s, and the Mm3 of
    spill, of artificial water and above the highest volume.
    """
    discharge = max(flow, 0.0)
    lacking = max(period.flow_needed - discharge, 0.0)
    bypass = period.min_bypass + min(lacking, period.gate_relief)
    end = volume + (period.inflow - flow - bypass) * period.mm3_per_flow
    spill = excess = 0.0
    if end > period.max_volume:
        release = max(min((end - period.max_volume) / period.mm3_per_flow, period.max_bypass - bypass), 0.0)
        bypass += release
        end -= release * period.mm3_per_flow
        spill = max(end - period.spill_volume, 0.0)
        end -= spill
        excess = max(end - period.max_volume, 0.0)
    for_river = max((lacking - period.gate_relief) * period.mm3_per_flow - spill * period.spill_relieves, 0.0)
    for_plant = (period.min_discharge - discharge) * period.mm3_per_flow
    for_reservoir = max(period.min_volume - end, 0.0)
    artificial = max(for_river, for_plant) + for_reservoir  # The same water serves the plant and the river.
    return max(end, period.min_volume), bypass, spill, artificial, excess


@inlined
def penalty(spill: float, artificial: float, excess: float, period: Period) -> float:
    return period.artificial_cost * (artificial + excess) + period.spill_cost * spill


@inlined
def find_cell(grid: Floats, cell: int, volume: float) -> int:
    while cell > 0 and grid[cell] > volume:
        cell -= 1
    while cell < len(grid) - 2 and grid[cell + 1] < volume:
        cell += 1
    return cell


@inlined
def _interpolate(grid: Floats, values: Floats, cell: int, volume: float) -> float:
    share = (volume - grid[cell]) / (grid[cell + 1] - grid[cell])
    return values[cell] + (values[cell + 1] - values[cell]) * share


@inlined
def lowest_by_gates(volume: float, bypass: float, period: Period) -> float:
    """Return the volume to which the gates' unused capacity could draw the reservoir down."""
    return max(volume - (period.max_bypass - bypass) * period.mm3_per_flow, period.min_volume)


@inlined
def best_release(
    grid: Floats, future: Floats, cell: int, volume: float, lowest: float
) -> tuple[float, float]:
    """Return the best future value down to `lowest`, and its volume. Water may have a negative value."""
    cell = find_cell(grid, cell, volume)
    best, best_volume = _interpolate(grid, future, cell, volume), volume
    while cell >= 0 and grid[cell + 1] > lowest and lowest < volume:
        candidate = max(grid[cell], lowest)
        value = _interpolate(grid, future, cell, candidate)
        if value > best + _GAIN_FOR_A_RELEASE:
            best, best_volume = value, candidate
        cell -= 1
    return best, best_volume


@inlined
def fill_released_values(grid: Floats, future: Floats, period: Period, released: Floats) -> None:
    """Give each volume the future value that it has if the gates may first release water."""
    highest_below = future[0]
    for row in range(len(grid)):
        released[row] = future[row]
        if future[row] < highest_below - _GAIN_FOR_A_RELEASE:
            lowest = lowest_by_gates(grid[row], period.min_bypass, period)
            released[row] = best_release(grid, future, min(row, len(grid) - 2), grid[row], lowest)[0]
        highest_below = max(highest_below, future[row])


@inlined
def reserve_sale(room: float, stored: float, worst_rate: float, period: Period) -> float:
    """Return min(room, max_sale, stored / (worst_rate x endurance)), in MW."""
    sale = min(room, period.max_sale)
    mm3_per_mw = worst_rate * period.endurance
    return stored / mm3_per_mw if sale * mm3_per_mw > stored else sale


@inlined
def unavoidable_spill(
    tables: PlantTables, row: int, is_available: NDArray[np.bool_], volume: float, period: Period
) -> float:
    """Return the Mm3 that spill with all outlets at their most. No decision may spill more."""
    if volume + period.inflow * period.mm3_per_flow <= period.spill_volume:
        return 1e-9
    most_flow = 0.0
    for mode in range(len(is_available)):
        first, last = tables.first_breakpoint[mode], tables.first_breakpoint[mode + 1] - 1
        if is_available[mode] and tables.flow[row, first] <= period.max_discharge:
            most_flow = max(most_flow, min(tables.flow[row, last], period.max_discharge))
    return water_balance(volume, most_flow, period)[2] + 1e-9


@inlined
def _idle_end_volume(volume: float, period: Period) -> float:
    """Return the end volume with the plant at rest, the gates at their least and no limit on volume."""
    return volume + (period.inflow - period.min_bypass) * period.mm3_per_flow


@inlined
def _decision_value(
    tables: PlantTables,
    row: int,
    point: int,
    share: float,
    volume: float,
    period: Period,
    grid: Floats,
    released: Floats,
    future: Floats,
    cell: int,
    most_spill: float,
) -> tuple[float, int]:
    """Return income - penalty + future value at a `share` of the way from one breakpoint to the next."""
    flow = tables.flow[row, point]
    power = tables.power[row, point]
    room = tables.reserve_room[row, point]
    if share > 0:
        flow += share * (tables.flow[row, point + 1] - flow)
        power += share * (tables.power[row, point + 1] - power)
        room += share * (tables.reserve_room[row, point + 1] - room)
    end, bypass, spill, artificial, excess = water_balance(volume, flow, period)
    if spill > most_spill or flow > period.max_discharge + 1e-9:
        return INFEASIBLE, cell

    power *= 1 + tables.head_gain[row] * (end - volume) / 2  # At the period's mean head.
    sale = reserve_sale(room, min(volume, end), tables.worst_rate[row], period)
    income = (period.price * power + period.reserve_price * sale) * period.hours

    cell = find_cell(grid, cell, end)
    future_value = _interpolate(grid, released, cell, end)
    lowest = lowest_by_gates(end, bypass, period)
    # `released` counts on the whole of the gates, which is too much if a part is in use.
    if lowest > period.min_volume and (
        released[cell] > future[cell] or released[cell + 1] > future[cell + 1]
    ):
        future_value = best_release(grid, future, cell, end, lowest)[0]
    return income - penalty(spill, artificial, excess, period) + future_value, cell


@inlined
def _has_water_for_reserve(tables: PlantTables, row: int, mode: int, stored: float, period: Period) -> bool:
    """Whether this much water is enough for all the reserve that a mode could sell."""
    first, last = tables.first_breakpoint[mode], tables.first_breakpoint[mode + 1] - 1
    most_sale = min(abs(tables.power[row, last] - tables.power[row, first]), period.max_sale)
    return most_sale * tables.worst_rate[row] * period.endurance <= max(stored, 0.0)


@inlined
def is_unconstrained(tables: PlantTables, row: int, mode: int, volume: float, period: Period) -> bool:
    """Whether every flow of a mode keeps clear of every limit, as it mostly does."""
    least_flow = tables.flow[row, tables.first_breakpoint[mode]]
    most_flow = tables.flow[row, tables.first_breakpoint[mode + 1] - 1]
    idle_end = _idle_end_volume(volume, period)
    lowest_end = idle_end - most_flow * period.mm3_per_flow
    return (
        max(least_flow, 0.0) >= max(period.flow_needed, period.min_discharge)
        and most_flow <= period.max_discharge
        and period.min_volume <= lowest_end
        and idle_end - least_flow * period.mm3_per_flow <= period.max_volume
        and _has_water_for_reserve(tables, row, mode, min(volume, lowest_end), period)
    )


@inlined
def best_unconstrained_value(
    tables: PlantTables,
    row: int,
    mode: int,
    volume: float,
    period: Period,
    grid: Floats,
    released: Floats,
    cell: int,
) -> float:
    """Return the value that `best_decision` gives where no limit binds, in a fifth of the time.

    As the flow rises the end volume falls, so the breakpoints and the grid's volumes are merged in one pass.
    """
    flows, powers, rooms = tables.flow[row], tables.power[row], tables.reserve_room[row]
    first = tables.first_breakpoint[mode]
    mm3_per_flow, max_sale = period.mm3_per_flow, period.max_sale
    head_gain = tables.head_gain[row] / 2  # The mean head moves half as far as that at the end.
    per_mw = period.price * period.hours
    per_reserve_mw = period.reserve_price * period.hours
    idle_end = _idle_end_volume(volume, period)

    cell = find_cell(grid, cell, idle_end - flows[first] * mm3_per_flow)
    cell_bottom, bottom_value = grid[cell], released[cell]
    water_value = (released[cell + 1] - bottom_value) / (grid[cell + 1] - cell_bottom)
    best = INFEASIBLE
    # Unsigned indices spare Numba its test for negative ones.
    for point in range(np.uint64(first), np.uint64(tables.first_breakpoint[mode + 1])):
        end = idle_end - flows[point] * mm3_per_flow
        while end < cell_bottom and cell > 0:  # Try the flow that ends on each volume passed.
            previous = np.int64(point) - 1
            share_back = (cell_bottom - end) / ((flows[point] - flows[previous]) * mm3_per_flow)
            power = powers[point] + share_back * (powers[previous] - powers[point])
            room = rooms[point] + share_back * (rooms[previous] - rooms[point])
            energy_income = per_mw * power * (1 + head_gain * (cell_bottom - volume))
            best = max(best, energy_income + per_reserve_mw * min(room, max_sale) + bottom_value)
            cell -= 1
            water_value = (bottom_value - released[cell]) / (cell_bottom - grid[cell])
            cell_bottom, bottom_value = grid[cell], released[cell]
        energy_income = per_mw * powers[point] * (1 + head_gain * (end - volume))
        future_value = bottom_value + water_value * (end - cell_bottom)
        best = max(best, energy_income + per_reserve_mw * min(rooms[point], max_sale) + future_value)
    return best


@inlined
def _flow_at_limit(limit: int, volume: float, period: Period) -> float:
    """Return the flow at which a limit begins to bind: first those on flow, and then those on volume."""
    if limit < _FLOW_LIMITS:
        with_gates = period.flow_needed - period.gate_relief
        return (period.flow_needed, with_gates, period.min_discharge, period.max_discharge)[limit]
    end = (period.min_volume, period.max_volume, period.max_volume, period.spill_volume)[limit - _FLOW_LIMITS]
    bypass = period.min_bypass if limit < _FLOW_LIMITS + 2 else period.max_bypass
    return (volume - end) / period.mm3_per_flow + period.inflow - bypass


@inlined
def _share_at_endurance_kink(
    tables: PlantTables, row: int, point: int, kink: int, volume: float, period: Period
) -> float:
    """Return where between two breakpoints the minimum in `reserve_sale` passes from one term to another."""
    mm3_per_mw = tables.worst_rate[row] * period.endurance
    end = volume + (period.inflow - period.min_bypass - tables.flow[row, point]) * period.mm3_per_flow
    drawdown = (tables.flow[row, point + 1] - tables.flow[row, point]) * period.mm3_per_flow
    needed = tables.reserve_room[row, point] * mm3_per_mw
    more_needed = (tables.reserve_room[row, point + 1] - tables.reserve_room[row, point]) * mm3_per_mw
    return (
        (volume - needed) / more_needed,  # The start volume just backs the room.
        (end - needed) / (more_needed + drawdown),  # The end volume does.
        (end - period.max_sale * mm3_per_mw) / drawdown,  # The end volume just backs the largest sale.
        (end - volume) / drawdown,  # The end volume equals the start volume.
    )[kink]


@inlined
def best_decision(
    tables: PlantTables,
    row: int,
    mode: int,
    volume: float,
    period: Period,
    grid: Floats,
    released: Floats,
    future: Floats,
    cell: int,
    most_spill: float,
) -> tuple[float, float]:
    """Return a mode's best value, and the position among the breakpoints that gives it. Less flow wins a tie.

    `future` is the value of each end volume, and `released` the same if the gates may still release water.
    """
    first, last = tables.first_breakpoint[mode], tables.first_breakpoint[mode + 1] - 1
    idle_end = _idle_end_volume(volume, period)
    highest_end = idle_end - tables.flow[row, first] * period.mm3_per_flow
    lowest_end = idle_end - tables.flow[row, last] * period.mm3_per_flow
    meets_volume_limit = lowest_end < period.min_volume or highest_end > period.max_volume
    limit_count = _ALL_LIMITS if meets_volume_limit else _FLOW_LIMITS
    has_water = _has_water_for_reserve(tables, row, mode, min(volume, lowest_end), period)
    grid_point = find_cell(grid, cell, highest_end) + 1

    best, position = INFEASIBLE, 0.0
    for point in range(first, last + 1):
        value, cell = _decision_value(
            tables, row, point, 0.0, volume, period, grid, released, future, cell, most_spill
        )
        if value > best + TIE:
            best, position = value, point
        if point == last:
            break

        # Up to the next breakpoint: the flows that end on the grid, meet a limit, or meet the endurance.
        low, high = tables.flow[row, point], tables.flow[row, point + 1]
        meets_flow_limit = low < max(period.flow_needed, period.min_discharge) or high > period.max_discharge
        limit = 0 if meets_flow_limit else _FLOW_LIMITS
        kink = _ENDURANCE_KINKS if has_water else 0
        while True:
            if grid_point >= 0 and idle_end - grid[grid_point] < high * period.mm3_per_flow:
                flow = (idle_end - grid[grid_point]) / period.mm3_per_flow
                grid_point -= 1
            elif limit < limit_count:
                flow = _flow_at_limit(limit, volume, period)
                limit += 1
            elif kink < _ENDURANCE_KINKS:
                flow = low + (high - low) * _share_at_endurance_kink(tables, row, point, kink, volume, period)
                kink += 1
            else:
                break
            if low < flow < high:
                share = (flow - low) / (high - low)
                value, cell = _decision_value(
                    tables, row, point, share, volume, period, grid, released, future, cell, most_spill
                )
                if value > best + TIE:
                    best, position = value, point + share
    return best, position
