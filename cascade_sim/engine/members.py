"""Running a batch of ensemble members: along vector lanes where they can go, and else one by one."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.compiler import announcing_compilation
from cascade_sim.engine.kernel import lane_records as at
from cascade_sim.engine.kernel.lanes import run_lanes
from cascade_sim.engine.kernel.records import NO_LEVEL
from cascade_sim.engine.labelling import courses_of
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.setup import Setup
from cascade_sim.model.base import Part
from cascade_sim.model.case import Case
from cascade_sim.model.features import unsupported_features
from cascade_sim.model.initial import Initial
from cascade_sim.model.machines import Machine, Pump, Unit
from cascade_sim.model.market import Market
from cascade_sim.model.schedule import Follow, Schedule
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Gate, Outflow, Penstock, Plant, Reservoir, Spillway, Watercourse

BATCH_SIZE = at.LANES  # The most members that `run_batch` takes.

# The keys of a case that the lanes simulate, or that do not bear on a run. With any other, each member gets a
# run of its own. The lanes know no flow that follows a level, but for those of machines and spillways.
_SUPPORTED_IN_LANES: dict[type[Part], Collection[str]] = {
    Case: (
        *("format", "name", "notes", "time", "watercourse", "initial", "inflow", "outages", "schedule"),
        *("limits", "market", "uncertainty"),
    ),
    Watercourse: ("reservoirs", "rivers", "plants", "gates"),
    Reservoir: ("max_volume", "level_curve", "area_curve", "spillway"),
    Outflow: ("to", "delay", "spread"),
    Spillway: ("level", "flow"),
    Gate: ("from", "max_flow", "level_curves", "difference_curves"),
    Plant: (
        *("from", "outlet_level", "main_loss_factor", "penstocks", "intake_loss", "tailrace_loss"),
        *("bypass", "units", "pumps"),
    ),
    Penstock: ("loss_factor",),
    Machine: (
        *("penstock", "min_power", "max_power", "power_curve", "forbidden_zones"),
        *("start_cost", "stop_cost", "min_up_time", "min_down_time"),
    ),
    Unit: ("turbine_efficiency", "nozzles", "generator_efficiency"),
    Pump: ("pump_efficiency", "fixed_speed", "motor_efficiency", "unit"),
    Initial: ("volume", "level", "flow", "power", "since", "in_transit", "earlier_periods"),
    Schedule: (
        *("power", "discharge", "pump_power", "pump_flow", "gate_flow"),
        *("reserve", "trade", "volume", "spill"),
    ),
    Market: (
        *("currency", "price", "position", "buy_price", "sale_price", "imbalance_price"),
        *("flow_cost", "production_cost", "water_value", "energy_value", "cuts", "reserves"),
    ),
}
_FEWEST_FOR_LANES = 16
_WIDEST_SPACING = 2e-3  # of a plant's head
_LATTICE_ERROR = 1e-4  # Mm3 over a whole run
_LARGEST_RINGS = 200e6  # bytes
_LANE_FIELDS = {
    **{name: name for name in ("volume", "level", "inflow", "spill", "efficiency")},
    **{
        "river_flow": "spill",
        "discharge": "flow",
        "pump_flow": "flow",
        "power": "power",
        "pump_power": "power",
    },
    **{"net_head": "head", "power_shortfall": "missing"},
}


@dataclass(frozen=True)
class Members:
    """Inflows in m3/s by member, period and name. Each replaces one that the case must have."""

    names: tuple[str, ...]
    inflow: Floats

    def __getitem__(self, members: slice | np.ndarray) -> "Members":
        return Members(self.names, self.inflow[members])


def _by_setting_row(case: Case, setup: Setup, members: Members) -> Floats:
    return members.inflow[:, np.searchsorted(case.horizon.edges, setup.settings.edges[:-1], side="right") - 1]


def single_runs(case: Case, setup: Setup, members: Members, follow: Follow) -> Iterator[Run]:
    columns = [setup.settings.column("inflow", name) for name in members.names]
    for inflow in _by_setting_row(case, setup, members):
        table = setup.settings.table.copy()
        table[:, columns] = inflow
        yield run_prepared(case, replace(setup, inputs=setup.inputs._replace(settings=table)), follow)


def run_batch(
    case: Case, setup: Setup, members: Members, follow: Follow, shapes: dict[str, tuple[int, ...]]
) -> dict[str, Floats]:
    """Return the variables in `shapes` and the balance residual, by member. Zeros may be left out."""
    count = len(members.inflow)
    if count >= _FEWEST_FOR_LANES and _fits_lanes(case, setup):
        arrays, failed = _in_lanes(case, setup, members, follow, shapes)
    else:
        arrays, failed = {"balance_residual": np.zeros(count)}, np.ones(count, bool)
    for member, single in zip(
        np.flatnonzero(failed), single_runs(case, setup, members[failed], follow), strict=True
    ):
        for name, values in (courses_of(single) | {"balance_residual": single.balance_residual}).items():
            if name in shapes and name not in arrays and np.any(values):
                arrays[name] = np.zeros((count, *shapes[name]))
            if name in arrays:
                arrays[name][member] = values
    return arrays


def _fits_lanes(case: Case, setup: Setup) -> bool:
    if "fits_lanes" not in setup.kept:
        # No key shows whether a schedule is for a whole plant, or how many nozzle combinations a unit has.
        needs_no_dispatch = setup.start.is_plain
        has_room = setup.start.network.ring.nbytes * at.LANES <= _LARGEST_RINGS
        setup.kept["fits_lanes"] = (
            needs_no_dispatch and has_room and not unsupported_features(case, _SUPPORTED_IN_LANES)
        )
    return setup.kept["fits_lanes"]


def _spacings(case: Case, setup: Setup) -> Floats:
    """A tangent is off by the square of the share of the head that it spans, times the water that passes."""
    watercourse, volumes, spacings = case.watercourse, case.start_volumes, []
    hours = (case.horizon.last - case.horizon.first) / 3600
    for name, plant in watercourse.plants.items():
        if not watercourse.has_head(name):
            spacings.append(1e3)
            continue
        up, down = (
            float(watercourse.reservoirs[end].level_at(volumes[end])) if end in volumes else np.nan
            for end in (plant.from_, plant.to)
        )
        head = max(up - np.nanmax([down, np.nan if plant.outlet_level is None else plant.outlet_level]), 0.1)
        flow = 0.0
        for machine in plant.machines:
            most = {
                key: np.nan_to_num(setup.settings.values(key, machine)).max()
                for key in ("power", "pump_power", "discharge", "pump_flow")
            }
            flow += max(
                max(most["power"], most["pump_power"]) / (0.009 * head), most["discharge"], most["pump_flow"]
            )
        spacings.append(
            head * min(_WIDEST_SPACING, np.sqrt(6 * _LATTICE_ERROR / max(flow * hours * 0.0036, 1e-9)))
        )
    return np.array(spacings, float)


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    buffer = np.zeros((size := int(np.prod(shape))) + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _blank_lanes(case: Case, setup: Setup, members: Members) -> at.Lanes:
    start, count = setup.start, len(members.inflow)
    nodes, plants, ring = len(start.network.nodes), start.plants.records, start.network.ring
    width = at.LANES  # Spare lanes repeat the last member.
    inflow = np.zeros((len(setup.settings.table), nodes, width))
    given = _by_setting_row(case, setup, members)[np.minimum(np.arange(width), count - 1)]
    for position, name in enumerate(members.names):
        inflow[:, start.layout.node[name]] = (
            given[..., position].T - setup.settings.values("inflow", name)[:, None]
        )
    reservoirs, rows = _aligned(nodes, at.RESERVOIR_ROWS, width), _aligned(len(plants), at.PLANT_ROWS, width)
    rings = _aligned(len(ring), width)
    rings[:] = ring[:, None]
    reservoirs[:, at.PIECE_LOW], reservoirs[-1, at.INTERCEPT] = np.inf, NO_LEVEL
    slots = np.zeros((len(plants), at.SLOTS), at.LATTICE_POINT)
    slots["row"] = -1
    most_machines = int((plants["end_machine"] - plants["first_machine"]).max(initial=0))
    return at.Lanes(
        reservoirs=reservoirs,
        plants=rows,
        flat_reservoirs=reservoirs.reshape(nodes, -1),
        flat_plants=rows.reshape(len(plants), at.PLANT_ROWS * width),
        ring=rings,
        rates=_aligned(len(start.network.delay_lines), width),
        volume=_aligned(width),
        outside=np.zeros(nodes, np.int64),
        may_spill=np.zeros(nodes, bool),
        inflow=inflow,
        spacing=_spacings(case, setup),
        points=np.zeros((width, len(plants)), at.LATTICE_POINT),
        slots=slots,
        tangents=np.empty(
            (100 * width * len(plants), at.HEAD_CHANGE_SUM + at.MACHINE_FIELDS * most_machines)
        ),
        filled=np.zeros(1, np.int64),
        sums=np.zeros((width, len(start.plants.machines), at.MACHINE_SUMS)),
        energy=np.zeros(width),
        failed=np.zeros(width, bool),
    )


def _in_lanes(
    case: Case, setup: Setup, members: Members, follow: Follow, keep: Collection[str]
) -> tuple[dict[str, Floats], np.ndarray]:
    watercourse, packed, lanes = case.watercourse, setup.start.copy(), _blank_lanes(case, setup, members)
    layout = packed.layout
    count = len(members.inflow)
    width = len(lanes.failed)
    intervals = len(setup.grid.output) - 1
    reservoirs = len(watercourse.reservoirs)
    units = len(watercourse.units)
    machines = len(watercourse.machines)
    shapes = dict.fromkeys(("volume", "level"), (intervals + 1, reservoirs))
    shapes |= dict.fromkeys(("inflow", "spill"), (intervals, layout.sea))
    shapes |= dict.fromkeys(("flow", "power", "head", "efficiency", "missing"), (intervals, machines))
    keep = [name for name in keep if name != "power_shortfall" or case.outages]
    wanted = {_LANE_FIELDS.get(name) for name in keep}
    output = at.LaneOutput(
        **{field: np.zeros((width * (field in wanted), *shape)) for field, shape in shapes.items()},
        revenue=np.zeros((width, intervals)),
        arcs=np.zeros((intervals, len(layout.column))),
        moved=np.zeros((width, 2 * layout.sea + machines)),
    )
    with announcing_compilation():
        run_lanes(packed.network, packed.plants, packed.tables, setup.following(follow), lanes, output)

    output.inflow[:] += output.arcs[:, layout.columns("inflow")]
    output.level[..., [not reservoir.level_curve for reservoir in watercourse.reservoirs.values()]] = np.nan
    headless = [
        u for u, name in enumerate(watercourse.units) if not watercourse.has_head(watercourse.plant_of[name])
    ]
    output.head[..., headless] = output.efficiency[..., headless] = np.nan
    parts = dict.fromkeys(("volume", "level", "inflow", "spill"), slice(reservoirs)) | {
        "river_flow": slice(reservoirs, None)
    }
    parts |= dict.fromkeys(("pump_flow", "pump_power"), slice(units, None))
    arrays = {
        name: getattr(output, _LANE_FIELDS[name])[:count, :, parts.get(name, slice(units))]
        for name in keep
        if name in _LANE_FIELDS
    }
    if "revenue" in keep:
        arrays["revenue"] = output.revenue[:count]
    if "gate_flow" in keep:
        arrays["gate_flow"] = np.tile(output.arcs[:, layout.columns("gate")], (count, 1, 1))
    arrays["balance_residual"] = setup.balance.residuals_in_lanes(packed, lanes, output, setup.inputs)[:count]
    return arrays, lanes.failed[:count] | ~(arrays["balance_residual"] < 1e-9)
