"""Simulating a case under a schedule."""

import warnings
from collections.abc import Collection
from typing import Any

import xarray as xr

from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.setup import prepare
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.schedules import with_schedule
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.window import instant_in, window


def case_to_run(case: Case, schedule: Any, until: object = None) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    if until is None:
        return with_schedule(case, schedule)
    span = case.horizon.first, instant_in(case.horizon, until, "until")
    try:
        return window(with_schedule(case, schedule), *span)
    except InputError:  # The schedule need only reach that far.
        return with_schedule(window(case, *span), schedule)


def simulate(
    case: Case,
    schedule: Any = None,
    step: Any = "10s",
    resolution: Any = None,
    *,
    follow: Follow = "power",
    until: Any = None,
    inflow: Any = None,
    keep: str | Collection[str] | None = None,
    workers: Any = None,
) -> xr.Dataset:
    """Follow the water step by step, and return the result at `resolution` (default: the period).

    `schedule` replaces the case's own: a Dataset, a DataFrame, or a netCDF, CSV or xlsx file. Where it has
    both power and discharge, `follow` says which counts. `until` stops the run early, at a local time.

    `inflow` is a DataArray (member, time, reservoir), or maps reservoirs to DataArrays or to tables with a
    column for each member. The result then has a `member` dimension, and the variables named in `keep`.
    `workers` is a number of threads (default: all cores), or a dask.distributed Client.
    """
    case = case_to_run(case, schedule, until)
    ensemble = None
    if inflow is not None:
        from cascade_sim.planning.ensembles import simulate_ensemble, with_inflow

        forecast = with_inflow(case, inflow)
        case, ensemble = (forecast, None) if isinstance(forecast, Case) else (forecast.case, forecast)
    setup = prepare(case, step, resolution)
    for text in (*(ensemble or case).warnings, *setup.warnings):
        warnings.warn(text, CaseWarning, stacklevel=2)
    if ensemble:
        return simulate_ensemble(ensemble, step, resolution, follow, keep, workers)
    return labelled(run_prepared(case, setup, follow))
