"""Simulating a case under a schedule."""

import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from cascade_sim.checking.position import net_output
from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import as_ordered, run_case, without_activation
from cascade_sim.engine.setup import prepare
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.arguments import DurationLike, ForecastsLike, InstantLike, ScheduleLike, Workers
from cascade_sim.formats.schedules import span_of, with_schedule
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Sampled
from cascade_sim.model.window import instant_in, window

if TYPE_CHECKING:
    import xarray as xr

_DECIMALS_OF_A_POSITION = 6


def case_to_run(
    case: Case, schedule: Any, until: object = None, follow: Follow = "power", every_step: bool = False
) -> Case:
    """Lay a schedule over a case, and cut it short. A position that is "planned" becomes figures."""
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    case = _with_position_settled(case, follow, every_step)
    if until is None:
        return _with_position_settled(with_schedule(case, schedule), follow, every_step)
    first, last = case.horizon.first, instant_in(case.horizon, until, "until")
    if span_of(case, schedule)[1] < case.horizon.last:  # The schedule need only reach as far as the run.
        return case_to_run(window(case, first, last), schedule, follow=follow, every_step=every_step)
    return window(case_to_run(case, schedule, follow=follow, every_step=every_step), first, last)


def _with_position_settled(case: Case, follow: Follow, every_step: bool) -> Case:
    """A case with no schedule of its own waits for one."""
    if not isinstance(case.market.position, str) or not case.schedule.has_orders:
        return case
    return _settled(case, follow=follow, every_step=every_step)


@cached_by_identity
def _settled(case: Case, *, follow: Follow, every_step: bool) -> Case:
    run = without_activation(run_case(case, follow=follow, every_step=every_step))
    sold = Sampled(run.edges[:-1], net_output(run).round(_DECIMALS_OF_A_POSITION), case.horizon.last)
    return case.updated({"market.position": sold})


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
    every_step: bool = False,
) -> "xr.Dataset":
    """Follow the water through the watercourse under a schedule.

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
    every_step : bool, default False
        Take every time step, the paper's method, in place of strides.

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
    case = case_to_run(case, schedule, until, follow, every_step)
    ensemble = None
    if inflow is not None:
        from cascade_sim.planning.ensembles import Method, run_ensemble, with_inflow

        forecast = with_inflow(case, inflow)
        case, ensemble = (forecast, None) if isinstance(forecast, Case) else (forecast.case, forecast)
    setup = prepare(as_ordered(case, follow, every_step), step, resolution)
    for text in (*(ensemble or case).warnings, *setup.warnings):
        warnings.warn(text, CaseWarning, stacklevel=2)
    if ensemble:
        return run_ensemble(
            ensemble, Method(step, resolution, follow, every_step, is_judged=False), keep, workers
        )[0]
    return labelled(run_case(case, step, follow, resolution=resolution, every_step=every_step))
