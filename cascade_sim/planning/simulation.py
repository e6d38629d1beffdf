"""Simulating a case under a schedule."""

import warnings
from typing import Any

import xarray as xr

from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import Follow, prepare, run
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.schedules import with_schedule
from cascade_sim.model.case import Case
from cascade_sim.model.window import instant_in, window


def case_to_run(case: Case, schedule: Any, until: object = None) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    if until is not None:
        case = window(case, case.horizon.first, instant_in(case.horizon, until, "until"))
    return with_schedule(case, schedule)


def simulate(
    case: Case,
    schedule: Any = None,
    step: Any = "10s",
    resolution: Any = None,
    *,
    follow: Follow = "power",
    until: Any = None,
) -> xr.Dataset:
    """Follow the water step by step, and return the result at `resolution` (default: the period).

    `schedule` replaces the case's own: a Dataset, a DataFrame, or a netCDF, CSV or xlsx file. Where it has
    both power and discharge, `follow` says which counts. `until` stops the run early, at a local time.
    """
    case = case_to_run(case, schedule, until)
    setup = prepare(case, step, resolution)
    for text in setup.warnings:
        warnings.warn(text, CaseWarning, stacklevel=2)
    return labelled(run(case, setup, follow))
