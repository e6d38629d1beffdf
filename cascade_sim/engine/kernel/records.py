"""The arrays that the kernel works on: what each field holds, and which arrays travel together."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]
Floats = NDArray[np.float64]

G = 9.81e-3
NO_LEVEL = -1e6  # The level of whatever has none: below any real one.

OFF, POWER, FLOW = range(3)  # What a machine follows.
HILL_CHART, POWER_CURVE, FIXED_SPEED = range(3)  # How a machine is described.
LAKE, JUNCTION = range(2)  # A river reach or a creek intake is a lake that holds nothing.
STEADY, EVAPORATION, MACHINES, SPILL, EDGE = range(5)  # What sets a way's flow.
CREEK, TUNNEL, LEVEL_GATE, DIFFERENCE_GATE = range(4)  # The law of a system's edge.
ON_TIME, AFTER_NETWORK, AFTER_TARGET = range(3)  # When a way is settled, relative to where it leads.
SOLVED, NO_OUTLET, UNSETTLED = range(3)  # How a system's solve ended.

# The rows of Output.machines and Output.nodes.
MEAN_FLOW, MEAN_POWER, MEAN_HEAD, WATER_POWER, MISSING_POWER, POWER_OUTSIDE_RANGE, STARTS, STOPS, SETPOINT = (
    range(9)
)
SHORTFALL, MIN_VOLUME, MAX_VOLUME, MEAN_LEVEL = range(4)


def _record(floats: str, indices: str = "", integers: str = "") -> np.dtype[np.void]:
    """Indices are unsigned, which spares each look-up a test for Python's negative ones."""
    kinds = {"f8": floats, "i8": integers, "u4": indices}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], align=True)


# One straight piece of a curve. In a family, the value is the weight of `next_curve` against `curve`.
CELL = _record("low high intercept slope", "curve next_curve")

NODE = _record(
    # The volume is stored + gain. Only the small part changes at each step, so that no water is rounded away.
    # before is the gain as the next step starts, and earlier as the last one did. Bounds are gains too.
    "gain steady before earlier near_low near_high low high intercept slope level"
    " least most stored empty crest"
    " spill_volume"
    " released"  # What settling has added to this step's outflows; negative for a cut.
    " lacking shortfall"
    " floor impedance fed_share head_sum",  # A junction's. Its plants get no water below the floor.
    "kind level_curve area_curve spill_curve first_arc end_arc spillway restless",
    "settled_at shut_at",
)

# Whatever carries water from one node to another. Volumes are per step.
ARC = _record(
    "planned total"
    " direct"  # The share that arrives within the step; taps carry the rest.
    " extra"  # What settling has added to `planned`.
    " scale hold_volume capacity",
    "source target first_tap end_tap kind lateness column"
    " flow_column hold_column capacity_column opening_column outage_column"
    " open_curve by_difference",  # What a gate that holds a level can pass.
    "settled_at",
)
TAP = _record("weight", "arc", "start mask lag")
# A ring of future arrivals. With keep = 1 it holds their changes, so that a wide spread needs few taps.
INLET = _record("keep rate", "node", "start mask")

PLANT = _record(
    # Between solves all is linear in shift = by_up x (up - up_at) + by_down x (down - down_at).
    "up_at down_at by_up by_down reach shift shift_sum flow flow_slope pumped pumped_slope"
    " outlet main_loss bypass"
    " impedance network_flow"  # Its system takes impedance x (flow - network_flow) more off the head.
    " stiffness up_slope down_slope split_flow shift_booked energy",
    "up down arc pump_arc first_machine first_pump end_machine first_penstock end_penstock"
    " first_bypass end_bypass intake_loss tailrace_loss has_head cluster"
    " needs_dispatch"  # It has a split, nozzles or ramps to work out.
    " running ramping holding stale adjusted"
    " power_column flow_column pump_power_column pump_flow_column outage_column",
    "booked_at",
)
LINK = _record("offset by_source by_target flow slope direct shift shift_sum", "source target arc plant")
PENSTOCK = _record("loss flow push give gain")
MACHINE = _record(
    "sign target shaft flow head power"  # sign is -1 for a pump.
    " push give cap"  # The solver's: flow moves by push + give x (the change in head).
    " line_flow line_power line_head flow_slope power_slope head_slope"
    " ordered unmet goal output ramp"
    " part low high usual_max_flow"
    " flow_sum power_sum head_sum water_sum missing_sum stray starts stops",
    "kind mode ordered_mode penstock hill electrical curve inverse first_zone end_zone has_nozzles"
    " available on limited ramping column power_column flow_column outage_column",
    "switched_at",
)
ZONE = _record("low high", "hill")

NETWORK = _record(
    "bottom top",
    "first_member size varying first_edge end_edge cluster feeds_another stale",
    "matrix exchanged_at failure",
)
# A lake or a junction in a system. Each system ends in one more, which stands for all open air.
MEMBER = _record(
    "head residual storing step origin moved more gain supply given low high floor demand spare lift",
    "node storage zone rigid",
)
EDGE_RECORD = _record(
    "flow by_a by_b sill_a sill_b loss opening supply max_flow now band", "a b arc kind curves capped"
)


class Tables(NamedTuple):
    """A curve is a position in `cursor`, which remembers the cell where it was last read."""

    cursor: NDArray[np.uint32]
    cells: Records


class Network(NamedTuple):
    """The last node is the sea. `order` lists nodes, and systems after their count, from the top down."""

    nodes: Records
    arcs: Records
    taps: Records
    inlets: Records
    ring: Floats
    watched: NDArray[np.uint32]  # The lakes whose least and most volume are to be known to the step.
    order: NDArray[np.uint32]
    open_count: int  # The nodes before the junctions. A junction keeps its head in `before`, with slope 1.
    planned_taps: int  # The first taps are those of ways with a planned flow.


class Plants(NamedTuple):
    records: Records
    machines: Records
    penstocks: Records
    zones: Records
    bypasses: NDArray[np.uint32]
    links: Records
    scratch: Floats


class Tunnels(NamedTuple):
    systems: Records
    members: Records
    edges: Records
    matrices: Floats


class Inputs(NamedTuple):
    """Each segment of time has one row of `settings`, whose column 0 is blank, and one row of output."""

    settings: Floats
    end_step: NDArray[np.int64]
    setting_row: NDArray[np.int64]
    output_row: NDArray[np.int64]
    output_steps: NDArray[np.int64]
    step: float
    follow: int
    price_column: int
    dispatch_needs_heads: bool


class Output(NamedTuple):
    machines: Floats
    arcs: Floats
    nodes: Floats
    volume: Floats
    level: Floats
    revenue: Floats
