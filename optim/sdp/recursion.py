"""The Bellman recursion within one stage, in which price and inflow are known.

With v the volume and c the commitment at the start of period k,

    V[k](c, v) = max over modes m and flows q of
                 income(m, q) - penalty - switching cost(c, c(m)) + V[k+1](c(m), end volume(v, q))

V is kept at the volumes of a grid, and is linear between them. In both functions, `values` is V by period
edge, commitment and volume, `grids` has each edge's volumes, `is_available` is by period and mode, and
`scratch` has room for V at two edges.
"""

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.simulation import entry_point, inlined
from optim.sdp.period_problem import (
    INFEASIBLE,
    TIE,
    best_decision,
    best_release,
    best_unconstrained_value,
    fill_released_values,
    find_cell,
    is_unconstrained,
    lowest_by_gates,
    penalty,
    reserve_sale,
    unavoidable_spill,
    water_balance,
)
from optim.sdp.records import Decisions, Periods, PlantTables

_HEAD_ITERATIONS = 3
_HEAD_TOLERANCE = 1e-5  # As a share of the power.


@entry_point
def backward_recursion(
    tables: PlantTables,
    grids: Floats,
    periods: Periods,
    is_available: NDArray[np.bool_],
    values: Floats,
    scratch: Floats,
) -> None:
    """Fill `values` from its last edge to its first."""
    released, best_by_commitment = scratch[0], scratch[1]
    commitment_count = values.shape[1]
    for k in range(len(periods) - 1, -1, -1):
        period, start_volumes, grid = periods[k], grids[k], grids[k + 1]

        # The future value, where the gates release whatever water has a negative value.
        for commitment in range(commitment_count):
            fill_released_values(grid, values[k + 1, commitment], period, released[commitment])
            best_by_commitment[commitment, :] = INFEASIBLE

        # The best mode and flow, for each volume and each commitment in this period.
        for row in range(len(grid)):
            volume, cell = start_volumes[row], min(row, len(grid) - 2)
            most_spill = unavoidable_spill(tables, row, is_available[k], volume, period)
            for mode in range(len(tables.commitment)):
                if not is_available[k, mode]:
                    continue
                commitment = tables.commitment[mode]
                after_release = released[commitment]
                if is_unconstrained(tables, row, mode, volume, period):
                    value = best_unconstrained_value(
                        tables, row, mode, volume, period, grid, after_release, cell
                    )
                else:
                    future = values[k + 1, commitment]
                    value, _ = best_decision(
                        tables, row, mode, volume, period, grid, after_release, future, cell, most_spill
                    )
                best_by_commitment[commitment, row] = max(best_by_commitment[commitment, row], value)

        # The best commitment, for each commitment in the period before.
        for before in range(commitment_count):
            values[k, before, :] = INFEASIBLE
            for commitment in range(commitment_count):
                for row in range(len(grid)):
                    value = best_by_commitment[commitment, row] - tables.switching_cost[before, commitment]
                    values[k, before, row] = max(values[k, before, row], value)


@entry_point
def forward_simulation(
    tables: PlantTables,
    at_head: PlantTables,
    grids: Floats,
    periods: Periods,
    is_available: NDArray[np.bool_],
    values: Floats,
    scratch: Floats,
    volume: float,
    before: int,
    decisions: Decisions,
) -> None:
    """Fill in each period's best decisions, from one volume and the commitment `before`.

    `at_head` has room for the tables of one volume.
    """
    released, cell = scratch[0], 0
    for k in range(len(periods)):
        period, grid, decision = periods[k], grids[k + 1], decisions[k]
        for commitment in range(values.shape[1]):
            fill_released_values(grid, values[k + 1, commitment], period, released[commitment])

        # The flows at the ends of a machine's range move with the head, so decide again at the mean volume.
        head_volume = volume
        for _ in range(_HEAD_ITERATIONS):
            decision.head_volume = head_volume
            cell = find_cell(grids[0], cell, head_volume)
            _interpolate_tables(tables, grids[0], cell, head_volume, at_head)
            most_spill = unavoidable_spill(at_head, 0, is_available[k], volume, period)
            best, best_mode, best_position = INFEASIBLE, 0, 0.0
            for mode in range(len(tables.commitment)):
                if not is_available[k, mode]:
                    continue
                commitment = tables.commitment[mode]
                after_release, future = released[commitment], values[k + 1, commitment]
                value, position = best_decision(
                    at_head, 0, mode, volume, period, grid, after_release, future, cell, most_spill
                )
                value -= tables.switching_cost[before, commitment]
                if value > best + TIE:
                    best, best_mode, best_position = value, mode, position
            flow = _at_position(at_head.flow, best_position)
            end, bypass, spill, artificial, excess = water_balance(volume, flow, period)
            mean_volume = (volume + end) / 2
            if abs(mean_volume - head_volume) * tables.head_gain[cell] < _HEAD_TOLERANCE:
                break
            head_volume = mean_volume

        commitment = tables.commitment[best_mode]
        lowest = lowest_by_gates(end, bypass, period)
        _, kept = best_release(grid, values[k + 1, commitment], cell, end, lowest)
        room = _at_position(at_head.reserve_room, best_position)
        decision.mode = best_mode
        decision.position = best_position
        decision.volume = kept
        decision.bypass = bypass + (end - kept) / period.mm3_per_flow
        decision.spill = spill / period.mm3_per_flow
        decision.artificial_water = artificial
        decision.sale = reserve_sale(room, min(volume, kept), at_head.worst_rate[0], period)
        decision.switching_cost = tables.switching_cost[before, commitment]
        decision.penalty = penalty(spill, artificial, excess, period)
        volume, before = kept, commitment


@inlined
def _interpolate_tables(
    tables: PlantTables, grid: Floats, cell: int, volume: float, out: PlantTables
) -> None:
    """Put the tables at a volume between two of the grid's in the one row of `out`."""
    share = min((volume - grid[cell]) / (grid[cell + 1] - grid[cell]), 1.0)
    pairs = ((tables.flow, out.flow), (tables.power, out.power), (tables.reserve_room, out.reserve_room))
    for table, row in pairs:
        for point in range(table.shape[1]):
            row[0, point] = table[cell, point] + share * (table[cell + 1, point] - table[cell, point])
    out.head_gain[0] = tables.head_gain[cell]
    out.worst_rate[0] = tables.worst_rate[cell]


@inlined
def _at_position(table: Floats, position: float) -> float:
    point = int(position)
    following = min(point + 1, table.shape[1] - 1)
    return table[0, point] + (position - point) * (table[0, following] - table[0, point])
