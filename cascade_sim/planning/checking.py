"""Judging a plan by its simulation."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from cascade_sim.checking.drift import claims_of
from cascade_sim.checking.position import power_balance
from cascade_sim.checking.rules import findings_in, totals_of, warnings_in
from cascade_sim.engine.grid import as_resolution, edges_asked
from cascade_sim.engine.running import run_case
from cascade_sim.engine.setup import prepare
from cascade_sim.formats.arguments import DurationLike, ForecastsLike, InstantLike, ScheduleLike, Workers
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.planning.report import Report, labelled_when_read
from cascade_sim.planning.simulation import case_to_run

if TYPE_CHECKING:
    from cascade_sim.planning.ensembles import Ensemble


def check(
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
) -> Report:
    """Simulate a plan, and say what is wrong with it and what it earns.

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
    Report
        The findings, the warnings, the result, and the totals of energy (MWh), spill (Mm3) and value.
        Of an ensemble, each finding has its probability, and the totals are the members' means.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> report = cs.check(cs.example("flood"))
    >>> report.ok
    False
    >>> print(report.findings[0])
    R6 spills 4.57 Mm3 from 2026-01-05 10:00 to ...
    """
    case = case_to_run(case, schedule, until, follow, every_step)
    if inflow is not None:
        from cascade_sim.planning.ensembles import with_inflow

        if not isinstance(forecast := with_inflow(case, inflow), Case):
            return _check_ensemble(forecast, step, resolution, follow, every_step, keep, workers)
        case = forecast
    shown = run = run_case(case, step, follow, resolution=resolution, every_step=every_step, at_changes=True)
    asked = edges_asked(case.horizon, as_resolution(resolution))
    if len(asked) != len(run.edges):
        shown = run_case(case, step, follow, resolution=resolution, every_step=every_step)
    claims, totals = claims_of(run), totals_of(run)
    return Report(
        case,
        labelled_when_read(shown),
        findings_in(run, claims),
        [*case.warnings, *run.warnings, *map(str, warnings_in(run))],
        totals.energy,
        totals.spill,
        sum(totals.breakdown.values()) if totals.breakdown else None,
        claims,
        totals.breakdown,
        totals.water_at_start,
        power_balance(run),
    )


def _check_ensemble(
    ensemble: "Ensemble",
    step: DurationLike,
    resolution: DurationLike | None,
    follow: Follow,
    every_step: bool,
    keep: str | Collection[str] | None,
    workers: Workers | None,
) -> Report:
    from cascade_sim.planning.ensemble_findings import pooled, pooled_warnings
    from cascade_sim.planning.ensembles import Method, run_ensemble

    case, method = ensemble.case, Method(step, resolution, follow, every_step, is_judged=True)
    result, verdicts = run_ensemble(ensemble, method, keep, workers)
    findings, warnings, totals = zip(*verdicts, strict=True)
    energy, spill = np.mean([(each.energy, each.spill) for each in totals], axis=0).tolist()
    sums = {
        name: float(np.mean([each.breakdown[name] for each in totals])) for name in totals[0].breakdown or ()
    }
    texts = [
        *ensemble.warnings,
        *prepare(case, step, resolution).warnings,
        *pooled_warnings(case, list(warnings)),
    ]
    return Report(
        case,
        result,
        pooled(case.horizon, list(findings)),
        texts,
        energy,
        spill,
        sum(sums.values()) if sums else None,
        breakdown=sums or None,
        water_at_start=totals[0].water_at_start,
    )
