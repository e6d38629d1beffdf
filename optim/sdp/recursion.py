"""A stage, solved for every starting volume at once: backwards over periods, running machines and volumes.

What a flow earns and what a volume is worth are both piecewise linear, so the best flow is at a bend of one
of them, and trying those finds it exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_sim.engine.compiler import entry_point, inlined
from cascade_sim.formulation.program import Indices
from cascade_sim.model.series import Floats

# Flows are in m3/s. `need` is what the river lacks with the gates at their least, and `help` what they can
# add. From below the volume `safe` at a period's end, a later floor is out of reach.
PERIOD = np.dtype(
    [
        (name, "f8")
        for name in (
            *("hours", "mm3", "inflow", "price", "reserve_price", "max_sale", "endurance"),
            *("need", "help", "spill_helps", "gate_min", "gate_max", "flow_min", "flow_max"),
            *("floor", "safe", "ceiling", "top", "artificial_cost", "spill_cost"),
        )
    ]
)
MODE, KNOT, HEAD_VOLUME, BYPASS, SPILL, ARTIFICIAL, VOLUME, SALE, SWITCHING, PENALTY = range(10)
_LOOKS, _SAME_HEAD = 3, 1e-5
_NEVER, _TIE = -1e300, 1e-7
_FLOW_LIMITS, _LIMITS, _GUARANTEE_BENDS = 4, 8, 4


class Tables(NamedTuple):
    """The plant by volume. `running` has each mode's set of machines, `switching` the cost between sets."""

    flow: Floats
    power: Floats
    room: Floats
    gain_per_mm3: Floats
    worst_rate: Floats
    first_knot: Indices
    running: Indices
    switching: Floats


@inlined
def _settled(volume: float, flow: float, period: Any) -> tuple[float, float, float, float, float]:
    """Return the volume after, the bypass, and the Mm3 spilt, made up and above the ceiling."""
    lacking = max(period.need - max(flow, 0.0), 0.0)
    bypass = period.gate_min + min(lacking, period.help)
    after = volume + (period.inflow - flow - bypass) * period.mm3
    spill = above = 0.0
    if after > period.ceiling:
        more = max(min((after - period.ceiling) / period.mm3, period.gate_max - bypass), 0.0)
        bypass, after = bypass + more, after - more * period.mm3
        spill = max(after - period.top, 0.0)
        after -= spill
        above = max(after - period.ceiling, 0.0)
    short = max((lacking - period.help) * period.mm3 - spill * period.spill_helps, 0.0)
    short = max(short, (period.flow_min - max(flow, 0.0)) * period.mm3)  # The same water serves both.
    return max(after, period.floor), bypass, spill, short + max(period.floor - after, 0.0), above


@inlined
def _cell(grid: Floats, cell: int, volume: float) -> int:
    while cell > 0 and grid[cell] > volume:
        cell -= 1
    while cell < len(grid) - 2 and grid[cell + 1] < volume:
        cell += 1
    return cell


@inlined
def _worth(grid: Floats, worth: Floats, cell: int, volume: float) -> float:
    return worth[cell] + (worth[cell + 1] - worth[cell]) * (
        (volume - grid[cell]) / (grid[cell + 1] - grid[cell])
    )


@inlined
def _let_down(grid: Floats, worth: Floats, cell: int, volume: float, lowest: float) -> tuple[float, float]:
    """Where water has a negative value, return the best value and volume that the gates can reach."""
    cell = _cell(grid, cell, volume)
    best, reached = _worth(grid, worth, cell, volume), volume
    while cell >= 0 and grid[cell + 1] > lowest and lowest < volume:
        lower = max(grid[cell], lowest)
        value = _worth(grid, worth, cell, lower)
        if value > best + 1e3 * _TIE:
            best, reached = value, lower
        cell -= 1
    return best, reached


@inlined
def _lowest(volume: float, bypass: float, period: Any) -> float:
    return max(volume - (period.gate_max - bypass) * period.mm3, period.floor)


@inlined
def _sale(room: float, stored: float, rate: float, period: Any) -> float:
    sale, needed = min(room, period.max_sale), rate * period.endurance
    return stored / needed if sale * needed > stored else sale


@inlined
def _value(
    tables: Tables,
    row: int,
    knot: int,
    share: float,
    volume: float,
    period: Any,
    grid: Floats,
    worth: Floats,
    kept: Floats,
    cell: int,
    most_spill: float,
) -> tuple[float, int]:
    """`kept` is what a volume is worth, and `worth` the same if the gates may still let it down."""
    flow, power, room = tables.flow[row, knot], tables.power[row, knot], tables.room[row, knot]
    if share > 0:
        flow += share * (tables.flow[row, knot + 1] - flow)
        power += share * (tables.power[row, knot + 1] - power)
        room += share * (tables.room[row, knot + 1] - room)
    after, bypass, spill, artificial, above = _settled(volume, flow, period)
    if spill > most_spill or flow > period.flow_max + 1e-9:
        return _NEVER, cell
    cell = _cell(grid, cell, after)
    power *= 1 + tables.gain_per_mm3[row] * (after - volume) / 2
    sale = _sale(room, min(volume, after), tables.worst_rate[row], period)
    earned = (period.price * power + period.reserve_price * sale) * period.hours
    penalty = period.artificial_cost * (artificial + above) + period.spill_cost * spill
    left = _worth(grid, worth, cell, after)
    lowest = _lowest(after, bypass, period)
    # `worth` counts on the whole of the gates, which is too much if a part is in use.
    if lowest > period.floor and (worth[cell] > kept[cell] or worth[cell + 1] > kept[cell + 1]):
        left = _let_down(grid, kept, cell, after, lowest)[0]
    return earned - penalty + left, cell


@inlined
def _is_backed(tables: Tables, row: int, mode: int, stored: float, period: Any) -> bool:
    """Whether this much water is enough for all the reserve that a mode could sell."""
    span = abs(
        tables.power[row, tables.first_knot[mode + 1] - 1] - tables.power[row, tables.first_knot[mode]]
    )
    return min(span, period.max_sale) * tables.worst_rate[row] * period.endurance <= max(stored, 0.0)


@inlined
def _is_free(tables: Tables, row: int, mode: int, volume: float, period: Any) -> bool:
    """Whether every flow of a mode keeps clear of every limit, as it mostly does."""
    first, last = tables.first_knot[mode], tables.first_knot[mode + 1] - 1
    least, most = tables.flow[row, first], tables.flow[row, last]
    untouched = volume + (period.inflow - period.gate_min) * period.mm3
    lowest = untouched - most * period.mm3
    return (
        max(least, 0.0) >= max(period.need, period.flow_min)
        and most <= period.flow_max
        and period.floor <= lowest
        and untouched - least * period.mm3 <= period.ceiling
        and _is_backed(tables, row, mode, min(volume, lowest), period)
    )


@inlined
def _best_if_free(
    tables: Tables, row: int, mode: int, volume: float, period: Any, grid: Floats, worth: Floats, cell: int
) -> float:
    """The same value as `_best` gives, in a fifth of the time."""
    flows, powers, rooms, first = (
        tables.flow[row],
        tables.power[row],
        tables.room[row],
        tables.first_knot[mode],
    )
    mm3, cap, gain = period.mm3, period.max_sale, tables.gain_per_mm3[row] / 2
    for_power, for_room = period.price * period.hours, period.reserve_price * period.hours
    untouched = volume + (period.inflow - period.gate_min) * mm3
    cell = _cell(grid, cell, untouched - flows[first] * mm3)
    best, mark, there = _NEVER, grid[cell], worth[cell]
    slope = (worth[cell + 1] - there) / (grid[cell + 1] - mark)
    for knot in range(np.uint64(first), np.uint64(tables.first_knot[mode + 1])):
        after = untouched - flows[knot] * mm3
        while after < mark and cell > 0:
            before = np.int64(knot) - 1
            back = (mark - after) / ((flows[knot] - flows[before]) * mm3)
            power = powers[knot] + back * (powers[before] - powers[knot])
            room = rooms[knot] + back * (rooms[before] - rooms[knot])
            best = max(
                best, for_power * power * (1 + gain * (mark - volume)) + for_room * min(room, cap) + there
            )
            cell -= 1
            slope, mark, there = (there - worth[cell]) / (mark - grid[cell]), grid[cell], worth[cell]
        earned = for_power * powers[knot] * (1 + gain * (after - volume)) + for_room * min(rooms[knot], cap)
        best = max(best, earned + (there + slope * (after - mark)))
    return best


@inlined
def _flow_at_limit(limit: int, volume: float, period: Any) -> float:
    """The flows at which a limit on flow begins to tell, and then those for the limits on volume."""
    if limit < _FLOW_LIMITS:
        return (period.need, period.need - period.help, period.flow_min, period.flow_max)[limit]
    bound = (period.floor, period.ceiling, period.ceiling, period.top)[limit - _FLOW_LIMITS]
    bypass = period.gate_min if limit < _FLOW_LIMITS + 2 else period.gate_max
    return (volume - bound) / period.mm3 + period.inflow - bypass


@inlined
def _share_at_guarantee(tables: Tables, row: int, knot: int, bend: int, volume: float, period: Any) -> float:
    """Where between two knots the water, before the period or after it, just backs the room or the cap."""
    needed, untouched = tables.worst_rate[row] * period.endurance, period.inflow - period.gate_min
    after = volume + (untouched - tables.flow[row, knot]) * period.mm3
    draw_outcomes = (tables.flow[row, knot + 1] - tables.flow[row, knot]) * period.mm3
    room, more = (
        tables.room[row, knot] * needed,
        (tables.room[row, knot + 1] - tables.room[row, knot]) * needed,
    )
    return (
        (volume - room) / more,
        (after - room) / (more + draw_outcomes),
        (after - period.max_sale * needed) / draw_outcomes,
        (after - volume) / draw_outcomes,
    )[bend]


@inlined
def _best(
    tables: Tables,
    row: int,
    mode: int,
    volume: float,
    period: Any,
    grid: Floats,
    worth: Floats,
    kept: Floats,
    cell: int,
    most_spill: float,
) -> tuple[float, float]:
    """Return a mode's best value, and the place among the knots that gives it. Less flow wins a tie."""
    best, place, first, last = _NEVER, 0.0, tables.first_knot[mode], tables.first_knot[mode + 1] - 1
    untouched = volume + (period.inflow - period.gate_min) * period.mm3
    highest = untouched - tables.flow[row, first] * period.mm3
    lowest = untouched - tables.flow[row, last] * period.mm3
    last_limit = _LIMITS if lowest < period.floor or highest > period.ceiling else _FLOW_LIMITS
    is_backed = _is_backed(tables, row, mode, min(volume, lowest), period)
    mark = _cell(grid, cell, highest) + 1
    for knot in range(first, last + 1):
        value, cell = _value(tables, row, knot, 0.0, volume, period, grid, worth, kept, cell, most_spill)
        if value > best + _TIE:
            best, place = value, knot
        if knot == last:
            break
        low, high = tables.flow[row, knot], tables.flow[row, knot + 1]
        may_bend = low < max(period.need, period.flow_min) or high > period.flow_max
        limit, bend = 0 if may_bend else _FLOW_LIMITS, _GUARANTEE_BENDS if is_backed else 0
        while True:
            if mark >= 0 and untouched - grid[mark] < high * period.mm3:
                flow, mark = (untouched - grid[mark]) / period.mm3, mark - 1
            elif limit < last_limit:
                flow, limit = _flow_at_limit(limit, volume, period), limit + 1
            elif bend < _GUARANTEE_BENDS:
                flow = low + (high - low) * _share_at_guarantee(tables, row, knot, bend, volume, period)
                bend += 1
            else:
                break
            if low < flow < high:
                share = (flow - low) / (high - low)
                value, cell = _value(
                    tables, row, knot, share, volume, period, grid, worth, kept, cell, most_spill
                )
                if value > best + _TIE:
                    best, place = value, knot + share
    return best, place


@inlined
def _unavoidable_spill(tables: Tables, row: int, allowed: Any, volume: float, period: Any) -> float:
    if volume + period.inflow * period.mm3 <= period.top:
        return 1e-9
    most = 0.0
    for mode in range(len(allowed)):
        if allowed[mode] and tables.flow[row, tables.first_knot[mode]] <= period.flow_max:
            most = max(most, min(tables.flow[row, tables.first_knot[mode + 1] - 1], period.flow_max))
    return _settled(volume, most, period)[2] + 1e-9


@inlined
def _with_bypass(grid: Floats, worth: Floats, period: Any, out: Floats) -> None:
    highest = worth[0]
    for row in range(len(grid)):
        falls, highest = worth[row] < highest - 1e3 * _TIE, max(highest, worth[row])
        out[row] = (
            _let_down(
                grid, worth, min(row, len(grid) - 2), grid[row], _lowest(grid[row], period.gate_min, period)
            )[0]
            if falls
            else worth[row]
        )


@entry_point
def go_backwards(
    tables: Tables, grids: Floats, periods: Any, allowed: Any, values: Floats, scratch: Floats
) -> None:
    """Fill `values`, by edge, running set and volume, from its last edge.

    `grids` has each edge's volumes, and `scratch` room for two edges.
    """
    later, best, sets = scratch[0], scratch[1], values.shape[1]
    for k in range(len(periods) - 1, -1, -1):
        period, starts, grid = periods[k], grids[k], grids[k + 1]
        for running in range(sets):
            _with_bypass(grid, values[k + 1, running], period, later[running])
            best[running, :] = _NEVER
        for row in range(len(grid)):
            most_spill = _unavoidable_spill(tables, row, allowed[k], starts[row], period)
            for mode in range(len(tables.running)):
                if allowed[k, mode]:
                    running = tables.running[mode]
                    volume, worth, cell = starts[row], later[running], min(row, len(grid) - 2)
                    if _is_free(tables, row, mode, volume, period):
                        value = _best_if_free(tables, row, mode, volume, period, grid, worth, cell)
                    else:
                        kept = values[k + 1, running]
                        value, _ = _best(
                            tables, row, mode, volume, period, grid, worth, kept, cell, most_spill
                        )
                    best[running, row] = max(best[running, row], value)
        for before in range(sets):
            values[k, before, :] = _NEVER
            for running in range(sets):
                for row in range(len(grid)):
                    values[k, before, row] = max(
                        values[k, before, row], best[running, row] - tables.switching[before, running]
                    )


@inlined
def _put_tables_at(tables: Tables, grid: Floats, cell: int, volume: float, here: Tables) -> None:
    share = min((volume - grid[cell]) / (grid[cell + 1] - grid[cell]), 1.0)
    for table, row in ((tables.flow, here.flow), (tables.power, here.power), (tables.room, here.room)):
        for knot in range(table.shape[1]):
            row[0, knot] = table[cell, knot] + share * (table[cell + 1, knot] - table[cell, knot])
    here.gain_per_mm3[0], here.worst_rate[0] = tables.gain_per_mm3[cell], tables.worst_rate[cell]


@entry_point
def go_forwards(
    tables: Tables,
    here: Tables,
    grids: Floats,
    periods: Any,
    allowed: Any,
    values: Floats,
    scratch: Floats,
    volume: float,
    before: int,
    out: Floats,
) -> None:
    """Fill `out` with each period's decisions from one start. `here` has room for one volume's tables."""
    later, cell = scratch[0], 0
    for k in range(len(periods)):
        period, grid, middle = periods[k], grids[k + 1], volume
        for running in range(values.shape[1]):
            _with_bypass(grid, values[k + 1, running], period, later[running])
        # The flows at the ends of a machine's range move with the head, so look again at its mean.
        for _ in range(_LOOKS):
            out[k, HEAD_VOLUME], cell = middle, _cell(grids[0], cell, middle)
            _put_tables_at(tables, grids[0], cell, middle, here)
            best, chosen, place = _NEVER, 0, 0.0
            most_spill = _unavoidable_spill(here, 0, allowed[k], volume, period)
            for mode in range(len(tables.running)):
                if allowed[k, mode]:
                    worth, kept = later[tables.running[mode]], values[k + 1, tables.running[mode]]
                    value, at = _best(here, 0, mode, volume, period, grid, worth, kept, cell, most_spill)
                    value -= tables.switching[before, tables.running[mode]]
                    if value > best + _TIE:
                        best, chosen, place = value, mode, at
            knot, running = int(place), tables.running[chosen]
            beyond = min(knot + 1, here.flow.shape[1] - 1)
            flow = here.flow[0, knot] + (place - knot) * (here.flow[0, beyond] - here.flow[0, knot])
            room = here.room[0, knot] + (place - knot) * (here.room[0, beyond] - here.room[0, knot])
            after, bypass, spill, artificial, above = _settled(volume, flow, period)
            if abs((volume + after) / 2 - middle) * tables.gain_per_mm3[cell] < _SAME_HEAD:
                break
            middle = (volume + after) / 2
        _, lower = _let_down(grid, values[k + 1, running], cell, after, _lowest(after, bypass, period))
        out[k, MODE], out[k, KNOT], out[k, VOLUME] = chosen, place, lower
        out[k, BYPASS], out[k, SPILL] = bypass + (after - lower) / period.mm3, spill / period.mm3
        out[k, ARTIFICIAL], out[k, SALE] = (
            artificial,
            _sale(room, min(volume, lower), here.worst_rate[0], period),
        )
        out[k, SWITCHING] = tables.switching[before, running]
        out[k, PENALTY] = period.artificial_cost * (artificial + above) + period.spill_cost * spill
        volume, before = lower, running
