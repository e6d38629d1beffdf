"""From a run's arrays to the result Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cascade_sim.engine.kernel import records
from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.engine.run import Run
from cascade_sim.formats.schedule_dataset import as_variable
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.series import Floats, Timeline
from cascade_sim.model.time import as_datetimes, in_zone, spell_seconds, spell_stamp
from cascade_sim.model.variables import RESULT_FORMAT, VARIABLES
from cascade_sim.model.watercourse import Watercourse
from cascade_sim.version import __version__

if TYPE_CHECKING:
    import xarray as xr


def courses_of(run: Run) -> dict[str, Floats]:
    """The variables that run over time."""
    revenue = {} if run.case.market.price is None else {"revenue": run.output.revenue}
    return _lakes(run) | _machines(run) | _waterways(run) | revenue


def labelled(run: Run) -> "xr.Dataset":
    arrays = courses_of(run) | end_of(run)
    # Filling a copy takes a tenth of the time that xarray needs to check a new Dataset.
    if "template" not in run.setup.kept:
        template = _template(
            run.watercourse,
            edges=run.edges.astype(np.int64).tobytes(),
            step=run.step,
            shapes=tuple((name, values.shape) for name, values in arrays.items()),
            destinations=tuple(destinations_of(run)),
        )
        run.setup.kept["template"] = template, _attributes(run)
    template, attributes = run.setup.kept["template"]
    result: xr.Dataset = template.copy(data=arrays)
    plants = result.variables["plant"]  # No index guards this coordinate, so each result needs its own.
    plants.values = plants.values.copy()
    result.attrs = attributes | {"follow": run.follow, "balance_residual": run.balance_residual}
    if run.every_step:
        result.attrs["every_step"] = 1
    return result


def _lakes(run: Run) -> dict[str, Floats]:
    watercourse, output, layout = run.case.watercourse, run.output, run.end.layout
    reservoirs = len(watercourse.reservoirs)
    if (has_no_level := output.level[0] == records.NO_LEVEL).any():
        output.level[:, has_no_level] = np.nan
    arrays = {
        "volume": output.volume,
        "level": output.level,
        "inflow": run.arc_flows("inflow")[:, :reservoirs],
        "spill": run.arc_flows("spill")[:, :reservoirs],
        "shortfall": output.nodes[records.SHORTFALL, :, :reservoirs],
    }
    if run.case.evaporation:
        arrays["evaporation"] = np.zeros_like(arrays["spill"])
        evaporating = [layout.node[name] for name in run.case.evaporation]
        arrays["evaporation"][:, evaporating] = run.arc_flows("evaporation")
    return arrays


def _machines(run: Run) -> dict[str, Floats]:
    watercourse = run.case.watercourse
    units = run.output.machines[..., : len(watercourse.units)]
    pumps = run.output.machines[..., len(watercourse.units) :]
    power, water_power, head = units[records.MEAN_POWER], units[records.WATER_POWER], units[records.MEAN_HEAD]
    efficiency = np.divide(power, water_power, np.zeros(power.shape), where=water_power > 0)
    efficiency *= 100 / records.G
    if undefined := _units_with_no_head(watercourse):
        head[:, undefined] = efficiency[:, undefined] = np.nan
    return {
        "power": power,
        "discharge": units[records.MEAN_FLOW],
        "net_head": head,
        "efficiency": efficiency,
        "power_shortfall": units[records.MISSING_POWER],
        "pump_power": pumps[records.MEAN_POWER],
        "pump_flow": pumps[records.MEAN_FLOW],
    }


@cached_by_identity
def _units_with_no_head(watercourse: Watercourse) -> list[int]:
    plants = (watercourse.plant_of[name] for name in watercourse.units)
    return [position for position, plant in enumerate(plants) if not watercourse.has_head(plant)]


def _waterways(run: Run) -> dict[str, Floats]:
    watercourse = run.case.watercourse
    schedule = run.case.schedule
    output = run.output
    layout = run.end.layout
    arrays = {f"{flow}_flow": run.arc_flows(flow) for flow in ("gate", "tunnel")}
    for key, names, usual in (
        ("gate_opening", watercourse.gates, np.nan),
        ("tunnel_opening", watercourse.tunnels, 1.0),
    ):
        if getattr(schedule, key):
            settings = run.setup.settings
            given = [np.nan_to_num(settings.values(key, name), nan=usual) for name in names]
            means = [Timeline(settings.edges[:-1], values).means(run.setup.grid.output) for values in given]
            arrays[key] = np.column_stack(means)
    if watercourse.junctions:
        junctions = output.nodes[..., len(layout.open_waters) :]
        arrays |= {"head": junctions[records.MEAN_LEVEL], "junction_shortfall": junctions[records.SHORTFALL]}
    passing = run.arc_flows("spill")[:, len(watercourse.reservoirs) :]
    if watercourse.rivers:
        arrays["river_flow"] = passing[:, : len(watercourse.rivers)]
    if watercourse.creek_intakes:
        arrays["creek_flow"] = run.arc_flows("creek")
        arrays["creek_overflow"] = passing[:, len(watercourse.rivers) :]
    return arrays


def destinations_of(run: Run) -> list[str]:
    """Where water may be in transit to: the columns of `arrival_flow`."""
    return [run.end.layout.names[node] for node in water_in_transit(run.end.network, 0)]


def end_of(run: Run) -> dict[str, Floats]:
    """The variables that hold the state at the end."""
    now, step = int(run.setup.inputs.end_step[-1]), run.setup.grid.step
    machines, order = run.end.plants.machines, np.argsort(run.end.plants.machines["column"])
    since, switched = run.case.initial.since, machines["switched_at"][order]
    before = [since[name].seconds if name in since else np.inf for name in run.case.watercourse.machines]
    arrays = {
        # A machine that is on keeps a trace of power, even where it has no water.
        "end_power": np.where(machines["on"], np.fmax(machines["output"], 1e-12), machines["output"])[order],
        "end_since": np.where(switched < 0, np.add(before, now * step), (now - switched) * step),
    }
    if arriving := water_in_transit(run.end.network, now):
        # Each destination's steps lie together in memory, which makes these passes several times as fast.
        volumes = np.zeros((len(arriving), max(map(len, arriving.values()))))
        for row, values in zip(volumes, arriving.values(), strict=True):
            row[: len(values)] = values
        volumes[volumes < 1e-9] = 0
        arrays["in_transit"] = volumes.sum(axis=1) / 1e6
        arrays["arrival_flow"] = np.divide(volumes, step, out=volumes).T
    return arrays


@cached_by_identity
def _template(
    watercourse: Watercourse,
    *,
    edges: bytes,
    step: float,
    shapes: tuple[tuple[str, tuple[int, ...]], ...],
    destinations: tuple[str, ...],
) -> "xr.Dataset":
    """A result with no figures in it. The edges come as bytes, to count by value."""
    import xarray as xr

    names = {
        "reservoir": watercourse.reservoirs,
        "unit": watercourse.units,
        "pump": watercourse.pumps,
        "gate": watercourse.gates,
        "tunnel": watercourse.tunnels,
        "junction": watercourse.junctions,
        "river": watercourse.rivers,
        "creek_intake": watercourse.creek_intakes,
        "machine": watercourse.machines,
        "destination": destinations,
    }
    used = {dim for name, _ in shapes for dim in VARIABLES[name].dims}
    instants, in_utc = as_datetimes(np.frombuffer(edges, np.int64)), {"standard_name": "time"}
    coords: dict[str, Any] = {
        "time": ("time", instants[:-1], in_utc | {"long_name": "start of the interval, UTC"}),
        "instant": ("instant", instants, in_utc | {"long_name": "edge of the intervals, UTC"}),
        **{
            dim: (dim, np.array(list(names[dim]), str), {"long_name": dim.replace("_", " ")})
            for dim in names
            if dim in used
        },
        "plant": (
            "unit",
            np.array([watercourse.plant_of[name] for name in watercourse.units], str),
            {"long_name": "plant"},
        ),
    }
    if "after_end" in used:
        until = np.arange(1, dict(shapes)["arrival_flow"][0] + 1) * step
        coords["after_end"] = ("after_end", until, {"units": "s", "long_name": "time after the end, up to"})
    variables = {name: as_variable(name, np.broadcast_to(0.0, shape)) for name, shape in shapes}
    return xr.Dataset(variables, coords)


def _attributes(run: Run) -> dict[str, Any]:
    case = run.case
    return {
        "Conventions": "CF-1.11",
        "title": case.name,
        "source": f"cascade-sim {__version__}",
        "result_format": RESULT_FORMAT,
        "timezone": case.horizon.timezone,
        "end": spell_stamp(in_zone(case.horizon.last, case.horizon.zone)),
        "step": spell_seconds(run.step),
        "case": case.as_text(),
    }
