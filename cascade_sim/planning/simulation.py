"""Simulating a case under a schedule."""

import warnings
from collections.abc import Collection
from typing import Any

import xarray as xr

from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.setup import prepare
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.arguments import DurationLike, ForecastsLike, InstantLike, ScheduleLike, Workers
from cascade_sim.formats.schedules import span_of, with_schedule
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.window import instant_in, window


def case_to_run(case: Case, schedule: Any, until: object = None) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    if until is None:
        return with_schedule(case, schedule)
    first, last = case.horizon.first, instant_in(case.horizon, until, "until")
    if span_of(case, schedule)[1] < case.horizon.last:  # The schedule need only reach as far as the run.
        return with_schedule(window(case, first, last), schedule)
    return window(with_schedule(case, schedule), first, last)


def simulate(
    case: Case,
    schedule: ScheduleLike | None = None,
    step: DurationLike = "10s",
    resolution: DurationLike | None = None,
    *,
    follow: Follow = "power",
    until: InstantLike | None = None,
    inflow: ForecastsLike | None = None,
    keep: str | Collection[str] | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Follow the water through the watercourse under a schedule, step by step.

    Parameters
    ----------
    case : Case
        As `load` returns it.
    schedule : xarray.Dataset, pandas.DataFrame, mapping or path, optional
        A schedule in place of the case's own, with power in MW and flows in m3/s.
        A file is netCDF, CSV or xlsx.
    step : str or timedelta, default "10s"
        The longest time step.
    resolution : str or timedelta, optional
        The length of the result's intervals, as in "1h". By default they are the case's periods.
    follow : {"power", "discharge"}, default "power"
        Which counts for a machine whose schedule has both.
    until : str or datetime, optional
        Stop early, as in "2026-01-06 12:00". A time with no offset is in the case's zone.
    inflow : xarray.DataArray, mapping or path, optional
        Forecasts in m3/s, in place of the case's inflow to the reservoirs that they name: an array (member,
        time, reservoir), or for each reservoir an array (member, time) or a table with a column by member.
    keep : str or collection of str, optional
        The variables that an ensemble's result keeps, by default all.
    workers : int, str or dask.distributed.Client, optional
        For an ensemble, the number of threads, or a cluster or its address. By default all cores are used.

    Returns
    -------
    xarray.Dataset
        `volume` (Mm3) and `level` (m) at each `instant`; and as means over each interval along `time`,
        `power` (MW), and `discharge`, `spill`, `inflow` and the other flows (m3/s). Times are in UTC.
        An ensemble's result also has the dimension `member`.

    Warns
    -----
    CaseWarning
        For whatever was assumed, and for figures that look like a slip.

    See Also
    --------
    check : The same run, with its findings and its value.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> result = cs.simulate(cs.example("two-plants"), resolution="1h")
    >>> result.sizes["time"]
    24
    >>> round(float(result["power"].sum()))  # MWh: four units at 37 MW for a day
    3552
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
