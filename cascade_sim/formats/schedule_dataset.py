"""A schedule as a Dataset, which `simulate` takes back and `save` writes."""

from typing import TYPE_CHECKING

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.schedule import GENERATING, PUMPING
from cascade_sim.model.schedule_table import Columns, ScheduleTable
from cascade_sim.model.series import Floats
from cascade_sim.model.time import as_datetimes, as_instants
from cascade_sim.model.variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_ALWAYS = (*GENERATING, *PUMPING, "gate_flow")


def as_variable(name: str, values: Floats) -> tuple[tuple[str, ...], Floats, dict[str, str]]:
    """Return values as a Dataset takes them, with the dimensions and attributes of that variable."""
    dims, units, long_name = VARIABLES[name]
    return dims, values, {"units": units, "long_name": long_name}


def as_dataset(table: ScheduleTable, case: Case) -> "xr.Dataset":
    """Return a schedule for a case. A plant that is scheduled as a whole stands after the units or pumps."""
    import xarray as xr

    table, watercourse = _with_gate_openings(table, case), case.watercourse
    columns: Columns = {key: {} for key in _ALWAYS}
    columns |= {key: named for key, named in table.columns().items() if named}
    names = {
        "unit": dict.fromkeys(watercourse.units),
        "pump": dict.fromkeys(watercourse.pumps),
        "gate": dict.fromkeys(watercourse.gates),
        "tunnel": dict.fromkeys(watercourse.tunnels),
    }
    for key, named in columns.items():
        names.setdefault(VARIABLES[key].dims[1], {}).update(
            {name: None for name, values in named.items() if not np.isnan(values).all()}
        )

    edges = as_datetimes(table.edges)
    coords, variables = {"time": edges[:-1], "instant": edges}, {}
    for key, named in columns.items():
        dim = VARIABLES[key].dims[1]
        coords[dim] = np.array(list(names[dim]), str)
        values = np.full((table.intervals, len(names[dim])), np.nan)
        for position, name in enumerate(names[dim]):
            values[:, position] = named.get(name, np.nan)
        if key == "volume":
            values = np.vstack([[case.start_volumes[name] for name in names[dim]], values])
        variables[key] = as_variable(key, values)
    if table.trade is not None:
        variables["trade"] = as_variable("trade", table.trade)
    dataset = xr.Dataset(variables, coords, {"timezone": case.horizon.timezone})
    return with_reserves(dataset, table.applied_to(case))


def _with_gate_openings(table: ScheduleTable, case: Case) -> ScheduleTable:
    """Add those of the case, each change at its own instant: a gate's flow is not linear in its opening."""
    if "gate_opening" in table.setpoints or not case.schedule.gate_opening:
        return table
    timelines = {name: series.timeline(case.horizon) for name, series in case.schedule.gate_opening.items()}
    changes = np.concatenate([timeline.changes() for timeline in timelines.values()])
    table = table.on(np.union1d(table.edges, changes.clip(table.edges[0], table.edges[-1])))
    table.setpoints["gate_opening"] = {name: each.at(table.edges[:-1]) for name, each in timelines.items()}
    return table


def with_reserves(schedule: "xr.Dataset", case: Case) -> "xr.Dataset":
    """Add the reserves that a case's machines hold, if any, as means between the Dataset's instants."""
    sold, machines = case.schedule.reserve, list(case.watercourse.machines)
    if not sold:
        return schedule
    edges = as_instants(schedule["instant"].values)
    held = np.full((len(edges) - 1, len(sold), len(machines)), np.nan)
    for product, named in enumerate(sold.values()):
        for name, series in named.items():
            held[:, product, machines.index(name)] = series.timeline(case.horizon).means(edges)
    schedule = schedule.assign_coords(product=list(sold), machine=machines)
    return schedule.assign(reserve=as_variable("reserve", held))
