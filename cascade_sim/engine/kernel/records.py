"""The arrays that the kernel works on: what each field holds, and which arrays travel together.

A pair `first_x` and `end_x` is a range of positions in the array of x, with the end left out. A "column" is
one of `Inputs.settings` unless it says otherwise, and a "curve" is a number in `Tables`. A field `..._at` is
the number of a time step. A `..._sum` has one term for each step since it was last written out.

Within a stride a flow is a straight line in time: a mean, and a `rise` from the stride's start to its end.
Its `unevenness` is the most by which the true flow may stray from that line. All three are in m3 per step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Record = Any  # One element of an array of records. Only Numba reads its fields as attributes.
Records = NDArray[Any]
Floats = NDArray[np.float64]

G = 9.81e-3  # MW per m and m3/s
NO_LEVEL = -1e6  # m. The level of whatever has none: below any real one.
# For each plain constant that it is given, Numba would compile a function once more.
ONE_STEP: Any = np.int64(1)
YES: Any = np.bool_(True)
NO: Any = np.bool_(False)

OFF, POWER, FLOW = range(3)  # What a machine follows.
HILL_CHART, POWER_CURVE, FIXED_SPEED = range(3)  # How a machine is described.
RESERVOIR, JUNCTION = range(2)  # A river reach or a creek intake is a reservoir that holds nothing.
STEADY, EVAPORATION, MACHINES, SPILL, EDGE = range(5)  # What sets an arc's flow.
CREEK, TUNNEL, LEVEL_GATE, DIFFERENCE_GATE = range(4)  # The law of an edge in a tunnel system.
# Whether an arc leads to something that is balanced before it within a step.
FEEDS_FORWARD, FEEDS_BACK_TO_SYSTEM, FEEDS_BACK_TO_NODE = range(3)
SOLVED, NO_OUTLET, NOT_CONVERGED = range(3)  # How the solve of a tunnel system ended.
TRIALS, STRIDES, SINGLE_STEPS = range(3)  # The entries of Network.tally.

# The rows of Output.machines.
MEAN_FLOW = 0  # m3/s
MEAN_POWER = 1  # MW
MEAN_HEAD = 2  # m, net
WATER_POWER = 3  # m3/s x m: the mean of flow x net head
MISSING_POWER = 4  # MW
POWER_OUTSIDE_RANGE = 5  # MW, the most in the interval
STARTS = 6
STOPS = 7
SETPOINT = 8  # MW or m3/s

# The rows of Output.nodes.
SHORTFALL = 0  # Mm3
MIN_VOLUME = 1  # Mm3
MAX_VOLUME = 2  # Mm3
MEAN_LEVEL = 3  # m, of a junction

_FLOAT, _INTEGER = "f8", "i8"
_INDEX = "u4"  # Unsigned, which spares each look-up a test for Python's negative indices.
_FLAG = "u4"


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# One straight piece of a curve: y = intercept + slope x, in the curve's own units.
# In a family of curves, y is the weight of `next_curve` against `curve`.
PIECE = _record(
    low=_FLOAT,  # The least x in the piece.
    high=_FLOAT,  # The greatest.
    intercept=_FLOAT,  # y at x = 0.
    slope=_FLOAT,  # dy/dx.
    curve=_INDEX,  # The family's curve at `low`.
    next_curve=_INDEX,  # The family's curve at `high`.
)

# A reservoir, river reach, creek intake or junction, or the sea. Its volume is base_volume + volume_change.
# Only the small part changes at each step, so that no water is rounded away. Bounds are volume changes too.
NODE = _record(
    volume_change=_FLOAT,  # m3, with what has moved so far in this step.
    steady_change=_FLOAT,  # m3 per step from inflow, evaporation and gates with a scheduled flow.
    start_change=_FLOAT,  # m3 as the next step starts. A junction keeps its head here, in m.
    previous_change=_FLOAT,  # m3 as the step just taken started.
    linear_low=_FLOAT,  # m3 below which linearised stepping must stop. For a junction, m.
    linear_high=_FLOAT,  # m3 above which it must.
    low=_FLOAT,  # m3 below which the node must be balanced: it is empty, or on another piece of its curve.
    high=_FLOAT,  # m3 above which it must: it spills, or is on another piece. -inf for "at every step".
    base_level=_FLOAT,  # m at base_volume, along the present piece of the level curve.
    dlevel_dvolume=_FLOAT,  # m per m3 along that piece. 1 for a junction.
    level=_FLOAT,  # m. A junction's is its head.
    min_change=_FLOAT,  # m3, the least in this output interval.
    max_change=_FLOAT,  # m3, the most.
    base_volume=_FLOAT,  # m3 at the last change of settings.
    change_at_empty=_FLOAT,  # m3
    change_at_crest=_FLOAT,  # m3
    crest_volume=_FLOAT,  # m3 in store when spill starts.
    extra_outflow=_FLOAT,  # m3 that balancing has added to this step's outflows; negative for a cut.
    step_shortfall=_FLOAT,  # m3 that were asked for in this step and were not there.
    shortfall=_FLOAT,  # m3, the same over this output interval.
    min_head=_FLOAT,  # m. Below it, a junction's plants get no water.
    impedance=_FLOAT,  # m of head that a junction loses for one more m3/s drawn.
    supplied_share=_FLOAT,  # The share of its plants' demand that a junction meets.
    head_sum=_FLOAT,  # m, of a junction.
    piece_low=_FLOAT,  # m3 at the lower end of the present piece of its level curve.
    piece_high=_FLOAT,  # m3 at the upper end.
    balanced_at=_INTEGER,  # When it was last balanced.
    closed_at=_INTEGER,  # When its outflows were last cut to nothing, to end an iteration.
    kind=_INDEX,  # RESERVOIR or JUNCTION.
    level_curve=_INDEX,  # m by m3.
    area_curve=_INDEX,  # m2 by m; 0 for none.
    spill_curve=_INDEX,  # m3/s by m3 above the crest; 0 for none.
    first_arc=_INDEX,  # The arcs that leave it.
    end_arc=_INDEX,
    spillway=_INDEX,  # The arc that takes its spill.
    holds_level=_FLAG,  # Whether one of its arcs holds its level.
    is_watched=_FLAG,  # Whether it is one of `Network.watched`.
    # In the stride that is being tried:
    is_regulated=_FLAG,  # Whether it spills, releases to hold a level, or cuts its outflows.
    is_pinned=_FLAG,  # Whether that keeps its volume still.
    net_inflow=_FLOAT,  # All that comes less all that goes.
    net_rise=_FLOAT,
    routed_inflow=_FLOAT,  # The net inflow as it was when the node was last routed.
    mean_change=_FLOAT,  # m3, the mean of volume_change. For a junction, of its head in m.
    end_change=_FLOAT,  # The same at the stride's end.
    arrival_unevenness=_FLOAT,  # Of the water that was released before the stride.
    unevenness=_FLOAT,  # Of all its inflow.
    first_jump=_FLOAT,  # The steps until its inflow first jumps; inf for none.
    regime_low=_FLOAT,  # m3 below which other equations hold.
    regime_high=_FLOAT,  # m3 above which they do.
    level_low=_FLOAT,  # m below which a plant must be solved again.
    level_high=_FLOAT,  # m above which one must.
    spill_rate=_FLOAT,  # m3 more spill per step for each m3 more in store.
    surplus=_FLOAT,  # What a pinned node passes on or, if it is empty, lacks.
    surplus_rise=_FLOAT,
    most_surplus=_FLOAT,  # The most that leaves it pinned.
)

# Whatever carries water from one node to another.
ARC = _record(
    planned=_FLOAT,  # m3 per step, if its source has the water.
    total=_FLOAT,  # m3 carried in this output interval.
    direct_share=_FLOAT,  # The share that arrives within the step. Its lags carry the rest.
    correction=_FLOAT,  # m3 that balancing added to `planned` in step `corrected_at`.
    sign=_FLOAT,  # -1 for an inflow, which is a negative flow to the sea; else 1.
    hold_volume=_FLOAT,  # m3 in its source at the level that it holds; inf for none.
    capacity=_FLOAT,  # m3 per step that it can release to hold that level.
    planned_rise=_FLOAT,  # The rise of `planned` in a stride.
    extra=_FLOAT,  # What its source or its tunnel system adds to `planned` in a stride.
    extra_rise=_FLOAT,
    own_unevenness=_FLOAT,  # Of `extra`, were its source's inflow a straight line.
    unevenness=_FLOAT,  # Of `extra`.
    open_flow=_FLOAT,  # What it would release in a stride to hold a level, were it wide open.
    open_rise=_FLOAT,
    corrected_at=_INTEGER,  # When it was last corrected.
    source=_INDEX,  # The node that it leaves.
    target=_INDEX,  # The node that it leads to.
    first_lag=_INDEX,  # Its travel time.
    end_lag=_INDEX,
    kind=_INDEX,  # STEADY, EVAPORATION, MACHINES, SPILL or EDGE.
    feedback=_INDEX,  # FEEDS_FORWARD, FEEDS_BACK_TO_SYSTEM or FEEDS_BACK_TO_NODE.
    column=_INDEX,  # Of Output.arcs.
    flow_column=_INDEX,  # m3/s; for evaporation, m/s.
    hold_column=_INDEX,  # m3
    capacity_column=_INDEX,  # m3/s
    opening_column=_INDEX,  # From 0 to 1.
    outage_column=_INDEX,  # 1 while it is out.
    rating_curve=_INDEX,  # m3/s by m through a gate that holds a level, wide open; 0 for none.
    by_difference=_FLAG,  # Whether that curve goes by the difference in level, and not the level above.
)

# One term of an arc's travel time: arrival(t + steps) += weight x release(t).
LAG = _record(
    weight=_FLOAT,  # A share of the release.
    start=_INTEGER,  # Where the delay line that it writes to starts in the ring buffer.
    mask=_INTEGER,  # That line's length, a power of two, less 1.
    steps=_INTEGER,  # The delay.
    piece=_INTEGER,  # The piece of its history that it last read.
    arc=_INDEX,  # The arc that releases.
    line=_INDEX,  # The delay line that it writes to.
    history=_INDEX,  # That of its arc.
)

# A node's future arrivals: arriving(t) = carry_over x arriving(t - 1) + ring[start + (t & mask)].
DELAY_LINE = _record(
    carry_over=_FLOAT,  # 0, or 1 where the ring holds changes in arrival, so that a spread needs few lags.
    arriving=_FLOAT,  # m3 in the last step.
    arrival_change=_FLOAT,  # m3 per step by which the stride that is being tried changes that.
    start=_INTEGER,  # Its first position in the ring buffer.
    mask=_INTEGER,  # Its length, a power of two, less 1.
    node=_INDEX,  # Where the water arrives.
)

# What an arc has released, as straight pieces in its column of Network.releases. The water that was on its
# way at the start has a history too, by its time of arrival, which one lag with no delay reads.
HISTORY = _record(
    count=_INTEGER,  # Its pieces so far. The oldest have been written over.
    end_step=_INTEGER,  # The step after its last.
    arc=_INDEX,
    is_initial=_FLAG,  # Whether it is that of the water on its way at the start, and so has no arc.
)

# One piece of a history: release(t) = volume + slope x (t - first_step), until the next piece starts.
RELEASE = _record(
    first_step=_INTEGER,
    volume=_FLOAT,  # m3 per step
    slope=_FLOAT,  # m3 per step, per step
)

# Between solves, all that a plant does is linear in its change of head:
#     head_change = dhead_dup x (up - up_level) + dhead_ddown x (down - down_level)
PLANT = _record(
    up_level=_FLOAT,  # m above the plant at the linearisation point.
    down_level=_FLOAT,  # m below it.
    dhead_dup=_FLOAT,  # m per m at that point.
    dhead_ddown=_FLOAT,  # m per m
    validity_radius=_FLOAT,  # m that either level may move before a new solve. Negative for "at every step".
    stride_radius=_FLOAT,  # m that the level above may move in a stride.
    tailwater_radius=_FLOAT,  # m that the level below may.
    head_change=_FLOAT,  # m
    head_change_sum=_FLOAT,  # m, since `accumulated_at`.
    turbined=_FLOAT,  # m3 per step at the linearisation point.
    dturbined_dhead=_FLOAT,  # m3 per step and m
    pumped=_FLOAT,  # m3 per step at the linearisation point.
    dpumped_dhead=_FLOAT,  # m3 per step and m
    outlet_level=_FLOAT,  # m
    main_loss_factor=_FLOAT,  # m per (m3/s)^2
    bypass_flow=_FLOAT,  # m3/s through the gates that add to its intake and tailrace losses.
    impedance=_FLOAT,  # m per m3/s. Its tunnels take impedance x (flow - tunnel_flow) more off the head.
    tunnel_flow=_FLOAT,  # m3/s that it drew when the heads in those tunnels were found.
    dloss_dflow=_FLOAT,  # m per m3/s, of the losses that all its machines share.
    solved_head=_FLOAT,  # m, gross, at the last solve.
    head_response=_FLOAT,  # m of the head that they share for each m of gross head.
    trial_dhead_dup=_FLOAT,  # m per m at the flows last tried.
    trial_dhead_ddown=_FLOAT,  # m per m
    dispatched_flow=_FLOAT,  # m3/s last shared out over its units to hold a level.
    accumulated_head_change=_FLOAT,  # m at `accumulated_at`.
    energy=_FLOAT,  # MW x steps in this segment, generated less pumped.
    accumulated_at=_INTEGER,  # The step up to which its machines' sums reach.
    ramp_due_at=_INTEGER,  # When its ramps are to be moved on.
    up=_INDEX,  # The node above.
    down=_INDEX,  # The node below.
    arc=_INDEX,  # That of its units.
    pump_arc=_INDEX,  # That of its pumps.
    first_machine=_INDEX,  # Its units,
    first_pump=_INDEX,  # and then its pumps.
    end_machine=_INDEX,
    first_penstock=_INDEX,
    end_penstock=_INDEX,
    first_bypass=_INDEX,
    end_bypass=_INDEX,
    intake_loss=_INDEX,  # A family: m by the level above and m3/s.
    tailrace_loss=_INDEX,  # A family: m by the level below and m3/s.
    has_head=_FLAG,  # Whether the case gives it levels to make a head of.
    cluster=_INDEX,  # Shared by the plants that junctions tie together; 0 for none.
    needs_dispatch=_FLAG,  # Whether it has a load to share out, nozzles to choose or ramps to follow.
    is_iterated=_FLAG,  # Whether the last solve had flows to find, which depend on the head.
    has_jacobian=_FLAG,  # Whether it left the Jacobian of its solution.
    running=_FLAG,  # Whether any machine follows a setpoint.
    ramping=_FLAG,  # Whether any machine is on a ramp.
    holds_level=_FLAG,  # Whether it holds the level above it.
    stale=_FLAG,  # Whether it must be solved before the next step.
    corrected=_FLAG,  # Whether it moved other water than planned in the last step.
    power_column=_INDEX,  # MW for the whole plant.
    flow_column=_INDEX,  # m3/s
    pump_power_column=_INDEX,  # MW
    pump_flow_column=_INDEX,  # m3/s
    outage_column=_INDEX,  # 1 while it is out.
)

# A running plant's turbined or pumped water, as the inner loop needs it:
#     head_change = offset + dhead_dsource x (its source's volume change) + dhead_dtarget x (its target's)
LINEAR_FLOW = _record(
    offset=_FLOAT,  # m
    dhead_dsource=_FLOAT,  # m per m3
    dhead_dtarget=_FLOAT,  # m per m3
    volume=_FLOAT,  # m3 per step with no change in head.
    dvolume_dhead=_FLOAT,  # m3 per step and m
    direct_share=_FLOAT,  # As its arc has it.
    head_change=_FLOAT,  # m in the last step, or the mean in a stride.
    head_change_sum=_FLOAT,  # m
    source=_INDEX,  # The node that it leaves.
    target=_INDEX,  # The node that it leads to.
    arc=_INDEX,
    plant=_INDEX,
)

PENSTOCK = _record(
    loss_factor=_FLOAT,  # m per (m3/s)^2
    flow=_FLOAT,  # m3/s, positive downhill.
    flow_step=_FLOAT,  # m3/s, the signed sum of its machines'.
    dflow_dnet_head=_FLOAT,  # m3/s per m, likewise.
    head_response=_FLOAT,  # m of net head for each m at its upper end.
)

# A unit or a pump. "dhead" alone is the plant's head_change.
MACHINE = _record(
    sign=_FLOAT,  # 1 for a unit, -1 for a pump.
    setpoint=_FLOAT,  # MW or m3/s, by its mode.
    shaft_setpoint=_FLOAT,  # MW on the shaft that go with a setpoint in MW.
    flow=_FLOAT,  # m3/s
    head=_FLOAT,  # m, net.
    power=_FLOAT,  # MW at the terminals.
    flow_step=_FLOAT,  # m3/s: Newton's step, were the net head to stay.
    dflow_dnet_head=_FLOAT,  # m3/s per m that keeps it on its setpoint.
    dflow_dshaft=_FLOAT,  # m3/s per MW on the shaft, were the net head to stay.
    solved_setpoint=_FLOAT,  # MW that the last solve found a flow for; 0 for none.
    solved_flow=_FLOAT,  # m3/s that it found.
    ideal_flow=_FLOAT,  # m3/s that its setpoint would take with no loss of any kind.
    base_flow=_FLOAT,  # m3/s at the linearisation point.
    base_power=_FLOAT,  # MW there.
    base_head=_FLOAT,  # m there, net.
    dflow_dhead=_FLOAT,  # m3/s per m
    dpower_dhead=_FLOAT,  # MW per m
    dnet_head_dhead=_FLOAT,  # m per m
    ordered_setpoint=_FLOAT,  # MW or m3/s, whatever a ramp makes of it.
    unmet_power=_FLOAT,  # MW that fell to it while it is out, or that its whole plant cannot take.
    ramp_target=_FLOAT,  # MW
    output=_FLOAT,  # MW at the end of the last step.
    ramp_per_step=_FLOAT,  # MW; 0 for no ramp.
    flow_share=_FLOAT,  # Its share of what its plant releases to hold a level.
    min_load=_FLOAT,  # MW or m3/s at the lower end of the zone that dispatch has chosen.
    max_load=_FLOAT,  # The same at the upper end.
    table_max_flow=_FLOAT,  # m3/s where its table ends, if it has no max_power; else inf.
    flow_sum=_FLOAT,  # m3/s
    power_sum=_FLOAT,  # MW
    head_sum=_FLOAT,  # m
    flow_head_sum=_FLOAT,  # m3/s x m
    missing_sum=_FLOAT,  # MW
    outside_range=_FLOAT,  # MW by which it has missed its zones in this output interval, at most.
    starts=_FLOAT,  # How many in this output interval.
    stops=_FLOAT,  # Likewise.
    switched_at=_INTEGER,  # Its last start or stop; -1 for none yet.
    kind=_INDEX,  # HILL_CHART, POWER_CURVE or FIXED_SPEED.
    mode=_INDEX,  # OFF, POWER or FLOW.
    ordered_mode=_INDEX,  # The same, whatever a ramp makes of it.
    penstock=_INDEX,
    hill_chart=_INDEX,  # The family in use: efficiency by m and m3/s.
    electrical_curve=_INDEX,  # The generator's or motor's efficiency by MW.
    curve=_INDEX,  # MW by m3/s for a POWER_CURVE; m3/s by m for FIXED_SPEED.
    inverse_curve=_INDEX,  # m3/s by MW for a POWER_CURVE.
    first_zone=_INDEX,
    end_zone=_INDEX,
    has_nozzles=_FLAG,  # Whether its zones are nozzle combinations to choose from.
    available=_FLAG,  # Whether it and its plant are in service.
    on=_FLAG,  # Whether it is switched on.
    limited=_FLAG,  # Whether no flow gives its setpoint.
    ramping=_FLAG,  # Whether it is on a ramp.
    column=_INDEX,  # Of Output.machines.
    power_column=_INDEX,  # MW
    flow_column=_INDEX,  # m3/s
    outage_column=_INDEX,  # 1 while it is out.
)

# A range in which a machine may run.
ZONE = _record(
    min_power=_FLOAT,  # MW
    max_power=_FLOAT,  # MW
    hill_chart=_INDEX,  # The family that holds in it.
)

# Reservoirs and junctions whose heads are solved together: what the manual calls a tunnel network.
TUNNEL_SYSTEM = _record(
    bottom=_FLOAT,  # m, the lowest of its sills and starting levels.
    top=_FLOAT,  # m, the highest.
    matrix_start=_INTEGER,  # Where its inverse Jacobian starts in Tunnels.matrices.
    exchanged_at=_INTEGER,  # When it last moved water.
    failure=_INTEGER,  # SOLVED, NO_OUTLET or NOT_CONVERGED.
    first_vertex=_INDEX,
    size=_INDEX,  # How many vertices it has. One more follows them, which stands for all open air.
    varying_count=_INDEX,  # How many of them, the first, get or give water outside the system.
    first_edge=_INDEX,
    end_edge=_INDEX,
    cluster=_INDEX,  # As its plants have it.
    feeds_another=_FLAG,  # Whether an edge falls freely into a tunnel system.
    stale=_FLAG,  # Whether it must be solved in the next step.
)

# A reservoir or a junction, as its tunnel system sees it.
VERTEX = _record(
    head=_FLOAT,  # m at the last solve.
    residual=_FLOAT,  # m3/s more stored and passed on than supplied.
    dstorage_dhead=_FLOAT,  # m3 per m
    direction=_FLOAT,  # m: the step that the line search goes along.
    origin=_FLOAT,  # m: the head that it starts from.
    head_change=_FLOAT,  # m since the last solve.
    extra_inflow=_FLOAT,  # m3/s more than at the last solve.
    solved_change=_FLOAT,  # m3: its node's volume change at the last solve, but for the system's own flows.
    supply=_FLOAT,  # m3 that it would end the step with, but for those flows.
    exported=_FLOAT,  # m3 that those flows have taken from it in this step.
    low=_FLOAT,  # m below which the linearisation does not hold.
    high=_FLOAT,  # m above which it does not.
    min_head=_FLOAT,  # m. Below it, a junction's plants get no water.
    demand=_FLOAT,  # m3 per step that they ask for.
    headroom=_FLOAT,  # m by which a group of junctions could stand higher with the same flows.
    head_offset=_FLOAT,  # m added to `head` to give the junction's reported head.
    crest=_FLOAT,  # m above which a reservoir spills.
    start_head=_FLOAT,  # m at the start of a stride.
    stage_head=_FLOAT,  # m at its first stage.
    outside_inflow=_FLOAT,  # Its net inflow in the stride, but for the system's flows and its own spill.
    outside_rise=_FLOAT,
    solved_inflow=_FLOAT,  # The same, when the stride was last solved.
    node=_INDEX,
    storage_curve=_INDEX,  # m3 by m.
    spill_curve=_INDEX,  # m3/s by m.
    group=_INDEX,  # The first of the junctions that tunnels join it to with no reservoir between.
    is_dry=_FLAG,  # Whether a junction's plants get next to nothing, so that any change needs a new solve.
)

# A tunnel, a creek's shaft or a gate that goes by its opening, from vertex a to vertex b.
EDGE_RECORD = _record(
    flow=_FLOAT,  # m3/s at the last solve.
    dflow_dhead_a=_FLOAT,  # m3/s per m
    dflow_dhead_b=_FLOAT,  # m3/s per m
    sill_a=_FLOAT,  # m. Water enters at a only from above it.
    sill_b=_FLOAT,  # m
    loss_factor=_FLOAT,  # m per (m3/s)^2 when wide open.
    opening=_FLOAT,  # From 0 to 1.
    supply=_FLOAT,  # m3/s that a creek can give now.
    max_flow=_FLOAT,  # m3/s that its intake can take.
    linear_flow=_FLOAT,  # m3/s in this step, by the linearisation. Within a solve, Newton's step in flow.
    validity_radius=_FLOAT,  # m3/s that the flow may move before its law is read again.
    stage_flow=_FLOAT,  # m3/s at the first stage of a stride.
    a=_INDEX,
    b=_INDEX,
    arc=_INDEX,
    kind=_INDEX,  # CREEK, TUNNEL, LEVEL_GATE or DIFFERENCE_GATE.
    curves=_INDEX,  # A gate's family: m3/s by opening and m.
    capped=_FLAG,  # Whether a mouth or a creek's supply holds the flow back.
)


class Tables(NamedTuple):
    cursor: NDArray[np.uint32]  # For each curve, the piece where it was last read.
    pieces: Records


class Network(NamedTuple):
    nodes: Records  # The last is the sea.
    arcs: Records  # By their source.
    lags: Records
    delay_lines: Records
    ring: Floats  # m3. The ring buffers of the delay lines, end to end.
    histories: Records
    releases: Records  # By piece and history. The rows are a ring buffer, and a power of two in number.
    watched: NDArray[np.uint32]  # The reservoirs whose least and most volume are to be known to the step.
    order: NDArray[np.uint32]  # From the top down: nodes, and tunnel systems numbered on from the last node.
    tally: NDArray[np.int64]  # The work so far, by TRIALS, STRIDES and SINGLE_STEPS.
    open_count: int  # How many nodes come before the junctions.
    planned_lag_count: int  # How many lags, the first, belong to arcs with a planned flow.
    has_systems: bool  # Whether there is any tunnel system.
    keeps_histories: (
        bool  # Whether the water on its way is in the histories, as strides need, or in the ring.
    )


class Plants(NamedTuple):
    records: Records  # One PLANT for each.
    machines: Records
    penstocks: Records
    zones: Records
    bypasses: NDArray[np.uint32]  # Arcs.
    linear_flows: Records  # Room for two for each plant.
    scratch: Floats  # Room for the tables of the dispatch.


class Tunnels(NamedTuple):
    systems: Records
    vertices: Records
    edges: Records
    matrices: Floats  # m per m3/s. The inverse Jacobian of each system, column by column.


class Inputs(NamedTuple):
    """Time is cut into segments, each within one row of settings and one output interval."""

    settings: Floats  # By row and column. Column 0 is NaN, for "not given".
    end_step: NDArray[np.int64]  # For each segment, the step after its last.
    setting_row: NDArray[np.int64]  # For each segment.
    output_row: NDArray[np.int64]  # For each segment.
    output_steps: NDArray[np.int64]  # How many steps each output interval has.
    step: float  # s
    follow: int  # POWER or FLOW, where a schedule gives both.
    price_column: int  # Money per MWh.
    dispatch_needs_heads: bool  # Whether a plant at a junction needs dispatch.
    every_step: bool = False  # Whether to take no strides.


class Output(NamedTuple):
    machines: Floats  # By the rows above, interval and machine.
    arcs: Floats  # m3/s by interval and column.
    nodes: Floats  # By the rows above, interval and node.
    volume: Floats  # Mm3 by instant and reservoir.
    level: Floats  # m by instant and reservoir.
    revenue: Floats  # Money by interval.
