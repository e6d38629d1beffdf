"""The arrays of an ensemble. The last axis is the lane, which holds one member."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_sim.engine.kernel.records import Floats

# Rows for each lake. Its level is INTERCEPT + SLOPE x gain. Its spill in a step is
# SPILL_BASE + SPILL_WEIGHT x (the gain without it) + SPILL_KEPT x (the gain before), if that is above 0.
GAIN, BEFORE, STEADY_GAIN, LOW, HIGH, INTERCEPT, SLOPE, SPILL_BASE, SPILL_WEIGHT, SPILL_KEPT = range(10)
INFLOW, INFLOW_SUM, SPILL_SUM, CELL_LOW, CELL_HIGH, LAKE_ROWS = range(10, 16)
# Rows for each plant. Its shift is OFFSET + BY_UP x the gain above + BY_DOWN x the gain below.
OFFSET, BY_UP, BY_DOWN, PLANT_FLOW, FLOW_SLOPE, PUMPED, PUMPED_SLOPE, SHIFT_SUM, PLANT_ROWS = range(9)
# A tangent has the plant's rows up to PUMPED_SLOPE, by level, and then these for each machine.
LINE_FLOW, LINE_POWER, LINE_HEAD, BY_FLOW, BY_POWER, BY_HEAD, LINE_FIELDS = range(7)
# Sums for each machine.
FLOW_SUM, POWER_SUM, HEAD_SUM, WATER_SUM, UNMET_SUM, MACHINE_SUMS = range(6)

# Which tangent a plant follows in one lane, or which is kept in one slot.
TOUCH = np.dtype(
    [(name, "i8") for name in ("row", "up", "down", "tangent", "booked_at")]
    + [("shift", "f8"), ("spacing", "f8")]
)
SLOTS = 256
LANES = 128


class Lanes(NamedTuple):
    lakes: Floats  # node, row, lane
    plants: Floats  # plant, row, lane
    flat_lakes: Floats  # The same two, with each object's rows end to end.
    flat_plants: Floats
    ring: Floats
    rates: Floats
    volume: Floats
    outside: NDArray[np.int64]
    may_spill: NDArray[np.bool_]
    inflow: Floats  # setting row, node, lane: what the member has more than the case
    spacing: Floats  # Of each plant's lattice, in m.
    touches: NDArray[np.void]  # lane, plant
    slots: NDArray[np.void]  # plant, slot
    tangents: Floats
    filled: NDArray[np.int64]
    sums: Floats  # lane, machine, sum
    energy: Floats
    failed: NDArray[np.bool_]


class LaneOutput(NamedTuple):
    """Each is by lane, interval and object, with no lanes if not wanted. `ways` is the same in all."""

    volume: Floats
    level: Floats
    inflow: Floats
    spill: Floats
    flow: Floats
    power: Floats
    head: Floats
    efficiency: Floats
    missing: Floats
    revenue: Floats
    arcs: Floats
    moved: Floats  # lane, then the m3 of each node's inflow, each node's spill and each machine
