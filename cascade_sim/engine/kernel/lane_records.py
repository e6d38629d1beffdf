"""The arrays of an ensemble. The last axis is the lane, which holds one member."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_sim.engine.kernel.records import Floats

# Rows for each reservoir. Its level is INTERCEPT + SLOPE x volume change. Its spill in a step is
# SPILL_BASE + SPILL_WEIGHT x (the change without it) + SPILL_KEPT x (the change before), if that is above 0.
(
    VOLUME_CHANGE,
    START_CHANGE,
    STEADY_CHANGE,
    LOW,
    HIGH,
    INTERCEPT,
    SLOPE,
    SPILL_BASE,
    SPILL_WEIGHT,
    SPILL_KEPT,
) = range(10)
INFLOW, INFLOW_SUM, SPILL_SUM, PIECE_LOW, PIECE_HIGH, RESERVOIR_ROWS = range(10, 16)
# Rows for each plant. Its head change is
# OFFSET + DHEAD_DUP x the volume change above + DHEAD_DDOWN x the volume change below.
(
    OFFSET,
    DHEAD_DUP,
    DHEAD_DDOWN,
    TURBINED,
    DTURBINED_DHEAD,
    PUMPED,
    DPUMPED_DHEAD,
    HEAD_CHANGE_SUM,
    PLANT_ROWS,
) = range(9)
# A tangent has the plant's rows up to DPUMPED_DHEAD, by level, and then these for each machine.
BASE_FLOW, BASE_POWER, BASE_HEAD, DFLOW_DHEAD, DPOWER_DHEAD, DNET_HEAD_DHEAD, MACHINE_FIELDS = range(7)
# Sums for each machine.
FLOW_SUM, POWER_SUM, HEAD_SUM, FLOW_HEAD_SUM, UNMET_SUM, MACHINE_SUMS = range(6)

# Which tangent a plant follows in one lane, or which is kept in one slot.
LATTICE_POINT = np.dtype(
    [(name, "i8") for name in ("row", "up", "down", "tangent", "accumulated_at")]
    + [("head_change", "f8"), ("spacing", "f8")]
)
SLOTS = 256
LANES = 128


class Lanes(NamedTuple):
    reservoirs: Floats  # node, row, lane
    plants: Floats  # plant, row, lane
    flat_reservoirs: Floats  # The same two, with each object's rows end to end.
    flat_plants: Floats
    ring: Floats
    rates: Floats
    volume: Floats
    outside: NDArray[np.int64]
    may_spill: NDArray[np.bool_]
    inflow: Floats  # setting row, node, lane: what the member has more than the case
    spacing: Floats  # Of each plant's lattice, in m.
    points: NDArray[np.void]  # lane, plant
    slots: NDArray[np.void]  # plant, slot
    tangents: Floats
    filled: NDArray[np.int64]
    sums: Floats  # lane, machine, sum
    energy: Floats
    failed: NDArray[np.bool_]


class LaneOutput(NamedTuple):
    """Each is by lane, interval and object, with no lanes if not wanted. `arcs` is the same in all."""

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
