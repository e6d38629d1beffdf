"""Measured reservoir levels, from an array or a table."""

from pathlib import Path
from typing import Any

import numpy as np

from cascade_sim.errors import InputError, Problem, listed, suggestion
from cascade_sim.formats.results import is_netcdf, open_netcdf
from cascade_sim.formats.schedules import require_plain_clock
from cascade_sim.formats.series import SeriesFiles, read_series, split_unit
from cascade_sim.formats.text import name_meant
from cascade_sim.model.case import Case
from cascade_sim.model.quantities import convert
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants, as_instants
from cascade_sim.model.watercourse import FLOOD_HEIGHT


def measured_levels(case: Case, source: Path | Any) -> tuple[list[str], Instants, Floats]:
    """Return the reservoirs measured, the instants within the case, and the volumes at those instants."""
    file = str(source) if isinstance(source, Path) else "The levels"
    try:
        return _volumes(
            case, _read(case, source) if isinstance(source, Path) else _by_reservoir(case, source)
        )
    except InputError as error:
        raise InputError(Problem(p.cause, p.place, p.file or file, p.line) for p in error.problems) from None


def _read(case: Case, path: Path) -> dict[str, Any]:
    if is_netcdf(path):
        return _by_reservoir(case, open_netcdf(path).get("level"))
    zone = case.horizon.timezone
    headers = SeriesFiles().columns({"file": str(path)}, folder=Path(), distinct=True)
    folded = {name.casefold(): name for name in case.watercourse.reservoirs}
    names = [name_meant(name, case.watercourse.reservoirs) for name, _ in map(split_unit, headers)]
    names = [folded.get(name.casefold(), name) for name in names]
    _refuse_repeated(names)
    return {
        name: read_series(path, header, zone, stamped_at="start")
        for name, header in zip(names, headers, strict=True)
    }


def _refuse_repeated(names: list[str]) -> None:
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"several columns give the level of {listed(twice)}; keep one")


def _by_reservoir(case: Case, levels: Any) -> dict[str, Any]:
    if hasattr(levels, "columns") and hasattr(levels.index, "tz"):
        _refuse_repeated(list(map(str, levels.columns)))
        require_plain_clock(case.horizon, levels)
        try:
            instants = np.array([case.horizon.instant(stamp) for stamp in levels.index], "datetime64[s]")
        except ValueError as error:
            raise InputError(str(error)) from None
        in_utc = levels.set_axis(instants)
        return {str(name): in_utc[name].to_xarray() for name in levels.columns}
    if getattr(levels, "ndim", 0) != 2 or "reservoir" not in getattr(levels, "coords", ()):
        raise InputError('expected levels with two dimensions: times, and "reservoir"')
    _refuse_repeated(list(map(str, levels["reservoir"].values)))
    return {str(name): levels.sel(reservoir=name) for name in levels["reservoir"].values}


def _volumes(case: Case, levels: dict[str, Any]) -> tuple[list[str], Instants, Floats]:
    time, reservoirs = case.horizon, case.watercourse.reservoirs
    times = next((array[array.dims[0]].values for array in levels.values()), np.zeros(0))
    instants = as_instants(times) if times.dtype.kind == "M" else np.zeros(0, np.int64)
    within = (instants >= time.first) & (instants <= time.last)
    instants = instants[within]
    if len(instants) < 2 or instants[0] != time.first or (np.diff(instants) <= 0).any():
        raise InputError(
            f"levels are needed at the case's start, {time.local(time.first)}, and at rising times after it"
        )
    columns, problems = [], []
    for name, array in levels.items():
        reservoir = reservoirs.get(name)
        if reservoir is None or reservoir.level_curve is None:
            known = [other for other in reservoirs if reservoirs[other].level_curve]
            hint = suggestion(name, known) or f" There are {listed(known)}."
            problems.append(f'"{name}" is no reservoir with a level curve.{hint}')
            continue
        try:
            values = convert(array.values[within].astype(float), array.attrs.get("units") or "m", "m")
        except ValueError as error:
            problems.append(f"{name}: {error}")
            continue
        volumes = reservoir.volume_at(values)
        top = max((reservoir.level_curve.level[-1], *reservoir.spillway.level))
        if (faulty := values > top + FLOOD_HEIGHT).any():
            problems.append(
                f"{name} is at {values[faulty][0]:g} m at {time.local(instants[faulty][0])}, above its top"
            )
        if (faulty := ~(volumes >= -1e-9)).any():
            cause = "has no level" if np.isnan(volumes[faulty][0]) else "is below its bottom"
            problems.append(f"{name} {cause} at {time.local(instants[faulty][0])}")
        columns.append(volumes.clip(0, None if reservoir.spillway.level else reservoir.max_volume))
    if problems:
        raise InputError(map(Problem, problems))
    return list(levels), instants, np.column_stack(columns)
