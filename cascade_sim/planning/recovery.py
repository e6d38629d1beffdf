"""Inflow recovery: the inflow that makes a realised schedule give the measured levels."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.engine.grid import as_step
from cascade_sim.engine.kernel.records import MISSING_POWER, SHORTFALL
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.running import advance, blank_output
from cascade_sim.engine.settings import SCHEDULED, Settings
from cascade_sim.engine.setup import set_up
from cascade_sim.errors import CaseWarning, InputError, listed
from cascade_sim.formats.measurements import measured_levels
from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants, as_datetimes
from cascade_sim.model.window import window
from cascade_sim.planning.simulation import case_to_run

_TOLERANCE = 1e-5  # m3/s over an interval


def recover_inflow(
    case: Case,
    levels: xr.DataArray | str | os.PathLike[str],
    schedule: Any = None,
    step: Any = "10s",
    *,
    follow: Follow = "power",
) -> xr.DataArray:
    """Return each measured reservoir's mean inflow from one measurement to the next.

    `levels` has a time and a `reservoir` dimension, or is a table with a column for each reservoir.
    Reservoirs that it leaves out keep the case's inflow.
    """
    case = case_to_run(case, None)
    source = Path(levels) if isinstance(levels, str | os.PathLike) else levels
    names, instants, volumes = measured_levels(case, source)
    case = case_to_run(_measured_case(case, names, instants, volumes[0]), schedule)
    setup = set_up(case, Settings(case, instants), instants, as_step(step))
    inputs, output, state = setup.following(follow), blank_output(case, setup), setup.start
    reservoirs, columns = (
        [state.layout.node[name] for name in names],
        [setup.settings.column("inflow", n) for n in names],
    )
    spills = [state.layout.column["spill", name] for name in names]
    brimming = np.array([not case.watercourse.reservoirs[name].spillway.level for name in names])
    segments = np.searchsorted(setup.grid.segments, instants).tolist()
    inflow = np.zeros((len(instants), len(names)))
    for interval, seconds in enumerate(np.diff(instants)):
        first, end = segments[interval : interval + 2]
        rows = slice(inputs.setting_row[first], inputs.setting_row[end - 1] + 1)

        def excess(guess: Floats) -> tuple[Floats, Packed]:
            """The m3/s too many. What overflows or lacks counts, so this rises at the brim and bottom too."""
            inputs.settings[rows, columns], after = guess, state.copy()
            advance(case, setup, after, inputs, output, first, end)
            missed = output.volume[interval + 1, reservoirs] - output.nodes[SHORTFALL, interval, reservoirs]
            missed = (missed - volumes[interval + 1]) * 1e6 / seconds
            return missed + brimming * output.arcs[interval, spills], after

        inflow[interval], left, state = _root(excess, inflow[interval - 1])
        if abs(left).max() > 1000 * _TOLERANCE:
            name, when = names[abs(left).argmax()], case.horizon.local(instants[interval + 1])
            raise InputError(f"no inflow was found that gives {name} its measured level at {when}")

    tops = np.where(brimming, [case.watercourse.reservoirs[name].max_volume for name in names], np.inf)
    hidden = ((volumes[1:] >= tops - 1e-9) | (volumes[1:] <= 1e-9)).any(axis=0)
    texts = [*case.warnings, *setup.warnings]
    watercourse = case.watercourse
    if (watercourse.plants or watercourse.gates) and not any(
        getattr(case.schedule, key) for key in SCHEDULED
    ):
        texts.append("nothing is scheduled, so all that was released is missing from the inflow")
    if (short := output.machines[MISSING_POWER].max(axis=0, initial=0) > 0.01).any():
        texts.append(f"{listed(np.array(list(watercourse.machines))[short])} cannot have run as scheduled")
    if hidden.any():
        texts.append(
            f"levels do not show the inflow to {listed(np.array(names)[hidden])} while it is empty, or full "
            "with no spillway curve. There it is the inflow that just keeps it so, and the lake below gets "
            "the difference"
        )
    for text in texts:
        warnings.warn(text, CaseWarning, stacklevel=2)
    edges = as_datetimes(instants)
    coords = {"time": edges[:-1], "end": ("time", edges[1:]), "reservoir": names}
    attrs = {"units": "m3/s", "long_name": "local inflow", "timezone": case.horizon.timezone}
    return xr.DataArray(inflow[:-1], coords, ("time", "reservoir"), "inflow", attrs)


def _measured_case(case: Case, names: list[str], instants: Instants, start_volumes: Floats) -> Case:
    initial = as_mapping(case.initial) | {"level": {}}
    initial["volume"] = case.start_volumes | dict(zip(names, start_volumes.tolist(), strict=True))
    case = window(case, instants[0], instants[-1], initial)
    return case.replaced(inflow={**case.inflow, **dict.fromkeys(names, 0.0)})


def _root(excess: Callable[[Floats], tuple[Floats, Packed]], guess: Floats) -> tuple[Floats, Floats, Packed]:
    """Newton's method. A lake alone keeps all it gets, so the slopes are measured only when that fails."""
    slopes = np.eye(len(guess))
    left, state = excess(guess)
    for _ in range(40):
        size = abs(left).max()
        if size <= _TOLERANCE:
            break
        change = np.linalg.lstsq(slopes, -left)[0]
        for _halving in range(12):
            trial, trial_state = excess(guess + change)
            if abs(trial).max() < size:
                guess, left, state = guess + change, trial, trial_state
                break
            change /= 2
        if abs(left).max() > max(0.1 * size, _TOLERANCE):
            nudges = 0.02 * np.eye(len(guess))
            slopes = np.column_stack([(excess(guess + nudge)[0] - left) / 0.02 for nudge in nudges])
    return guess, left, state
