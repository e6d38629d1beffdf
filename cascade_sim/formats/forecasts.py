"""An ensemble of inflow forecasts, from arrays or from the columns of files, on a case's periods."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, Problem, listed, suggestion
from cascade_sim.formats.results import is_netcdf, open_netcdf
from cascade_sim.formats.series import SeriesFiles
from cascade_sim.model.base import LARGEST_NUMBER
from cascade_sim.model.case import Case
from cascade_sim.model.quantities import convert
from cascade_sim.model.series import Floats, Timeline, sampled
from cascade_sim.model.time import Time, as_instants

Forecast = tuple[np.ndarray | None, Floats]  # The members' labels, if any, and m3/s by member and period.


def read_forecasts(case: Case, inflow: Any) -> tuple[list[str], np.ndarray | None, Floats]:
    """Return the names, the members' labels, and m3/s by member, period and name."""
    watercourse, time = case.watercourse, case.horizon
    known = [*watercourse.reservoirs, *watercourse.rivers, *watercourse.creek_intakes]
    forecasts = {}
    for name, source in forecasts_by_name(inflow).items():
        if name not in known:
            raise InputError(f'inflow: there is no reservoir "{name}".{suggestion(name, known)}')
        try:
            forecasts[name] = (
                _from_array(source, time) if hasattr(source, "dims") else _from_file(source, time)
            )
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"the forecast for {name}: {error}") from None
    labels = next((labels for labels, _ in forecasts.values() if labels is not None), None)
    columns = []
    for name, (own, values) in forecasts.items():
        if own is not None and labels is not None and not np.array_equal(own, labels):
            if sorted(own.tolist()) != sorted(labels.tolist()):
                raise InputError(
                    f"the forecast for {name} has the members {listed(map(str, own))}, and another has "
                    f"{listed(map(str, labels))}; they must be the same, to know which go together"
                )
            values = values[[own.tolist().index(label) for label in labels.tolist()]]
        columns.append(values)
    return list(forecasts), labels, np.stack(np.broadcast_arrays(*columns), axis=1).transpose(0, 2, 1)


def forecasts_by_name(inflow: Any) -> dict[str, Any]:
    if isinstance(inflow, str | os.PathLike) and is_netcdf(Path(inflow)):
        inflow = open_netcdf(Path(inflow))
    if hasattr(inflow, "data_vars") and "inflow" in inflow:
        inflow = inflow["inflow"]
    if isinstance(inflow, Mapping) and inflow:
        return {str(name): source for name, source in inflow.items()}
    if "reservoir" not in getattr(inflow, "coords", ()) or not inflow.size:
        raise InputError(
            "inflow is a DataArray (member, time, reservoir) with the reservoirs' names, or a mapping from "
            "a reservoir to a DataArray (member, time) or to a table with a column for each member"
        )
    inflow = inflow if "reservoir" in inflow.dims else inflow.expand_dims("reservoir")
    names = [str(name) for name in inflow["reservoir"].values.tolist()]
    if len(set(names)) < len(names):
        raise InputError("inflow names a reservoir twice")
    return {name: inflow.isel(reservoir=position, drop=True) for position, name in enumerate(names)}


def _from_array(array: Any, time: Time) -> Forecast:
    if not set(array.dims) <= {"member", "time"} or not array.size:
        raise ValueError(f"expected values by member and time, found the dimensions {listed(array.dims)}")
    labels = array["member"].values if "member" in array.dims else None
    array = array.expand_dims([dim for dim in ("member", "time") if dim not in array.dims])
    values = convert(
        array.transpose("member", "time").values.astype(float), array.attrs.get("units") or "m3/s", "m3/s"
    )
    periods = len(time.edges) - 1
    if array["time"].dtype.kind == "M":
        starts = as_instants(array["start" if "start" in array.coords else "time"].values)
        ends = as_instants(array["end"].values) if "end" in array.coords else None
        # The positions of the values, as a series, meet the same tests of cover and gaps as any other.
        rows = sampled(starts, np.arange(len(starts), dtype=float), ends).timeline(time)
        if len(starts) != periods or not np.array_equal(starts, time.edges[:-1]):
            known = ~np.isnan(rows.values)
            spread = np.where(known, values[:, np.nan_to_num(rows.values).astype(int)], np.nan)
            values = np.array([Timeline(rows.instants, member).means(time.edges) for member in spread])
    elif array["time"].dtype.kind not in "iu":
        raise ValueError("its times must be datetimes, in UTC")
    elif values.shape[1] not in (1, periods):
        raise ValueError(f"it has {values.shape[1]} values, but the case has {periods} periods")
    if not max(values.max(), -values.min()) <= LARGEST_NUMBER:
        gaps = np.argwhere(~(abs(values) <= LARGEST_NUMBER))
        member = "" if labels is None else f"member {labels[gaps[0, 0]]} "
        raise ValueError(f"{member}has no value at {time.local(time.edges[gaps[0, 1]])}")
    return labels, np.broadcast_to(values, (len(values), periods))


def _from_file(source: Any, time: Time) -> Forecast:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise ValueError(f"expected a DataArray or a file, found {type(source).__name__}")
    spec = dict(source) if isinstance(source, Mapping) else {"file": os.fspath(source)}
    files = SeriesFiles()
    headers = spec.pop("columns", spec.get("column"))
    if headers is None:
        headers = files.columns(spec, folder=Path())
    elif isinstance(headers, str):
        headers = [headers]
    members = []
    problems: list[Problem] = []
    for header in headers:
        try:
            column = files.for_case(
                spec | {"column": header},
                folder=Path(),
                timezone=time.timezone,
                start=time.first,
                end=time.last,
                unit="m3/s",
                edges=time.whole_edges,
            )
            members.append(Timeline(*column).means(time.edges))
        except InputError as error:
            problems += error.problems
    if problems or not members:
        raise InputError(problems or Problem("it has no column of values", file=spec.get("file")))
    return np.array(headers, str), np.array(members)
