"""Inflow recovery: the inflow that makes a realised schedule give the measured levels."""

import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from cascade_sim.engine.intervals import IntervalStepper, Trial
from cascade_sim.errors import CaseWarning, InputError, listed
from cascade_sim.formats.arguments import DurationLike, PathLike, ScheduleLike
from cascade_sim.formats.measurements import measured_levels
from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import SETPOINTS, Follow
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import Instants, as_datetimes
from cascade_sim.model.watercourse import Gate, Plant
from cascade_sim.model.window import window
from cascade_sim.planning.simulation import case_to_run

_TOLERANCE = 1e-5  # m3/s over an interval
_PERTURBATION = 0.02  # m3/s, for the Jacobian's finite differences
_GAUGE_ERROR = 0.05  # m. A reading this near to a held level may be that level.


def recover_inflow(
    case: Case,
    levels: xr.DataArray | PathLike,
    schedule: ScheduleLike | None = None,
    step: DurationLike = "10s",
    *,
    follow: Follow = "power",
) -> xr.DataArray:
    """Find each measured reservoir's mean inflow from one measurement to the next.

    Each interval is simulated with the full physics, and its inflows are adjusted by Newton's method until
    it ends at the measured levels.

    Parameters
    ----------
    case : Case
        The watercourse, and what was run unless `schedule` gives it.
    levels : xarray.DataArray or path
        Measured levels in m, from the case's start on: an array with a time and a `reservoir` dimension, or
        a table with a column for each reservoir. Reservoirs that it leaves out keep the case's inflow.
    schedule : xarray.Dataset, pandas.DataFrame, mapping or path, optional
        What was run, in MW and m3/s, as `simulate` takes it.
    step : str or timedelta, default "10s"
        The longest time step of the simulation.
    follow : {"power", "discharge"}, default "power"
        What a machine goes by where the schedule gives both.

    Returns
    -------
    xarray.DataArray
        Local inflow in m3/s by `time` and `reservoir`. The coordinate `end` has each interval's end.

    Raises
    ------
    InputError
        If no inflow gives a measured level.

    Warns
    -----
    CaseWarning
        Where levels cannot show the inflow: while a reservoir is empty, is full with no spillway curve, or
        is held at a level by a plant or gate.

    Examples
    --------
    The levels of a run give back the inflow that it had.

    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants")
    >>> result = cs.simulate(case)
    >>> inflow = cs.recover_inflow(case, result.level)
    >>> inflow.dims
    ('time', 'reservoir')
    >>> bool(abs(inflow - result.inflow).max() < 0.001)
    True
    """
    case = case_to_run(case, None)
    source = Path(levels) if isinstance(levels, str | os.PathLike) else levels
    names, instants, volumes = measured_levels(case, source)
    case = case_to_run(_measured_case(case, names, instants, volumes[0]), schedule)
    stepper = IntervalStepper(case, instants, names, step, follow)
    spills_at_once = np.array([not case.watercourse.reservoirs[name].spillway.level for name in names])

    inflow = np.zeros((len(instants) - 1, len(names)))
    missing_power = np.zeros(len(case.watercourse.machines))
    holding: dict[str, None] = {}
    for interval, seconds in enumerate(np.diff(instants)):

        def excess(guess: Floats) -> tuple[Floats, Trial]:
            """The m3/s too many. What overflows or lacks counts, so this rises at the brim and bottom too."""
            trial = stepper.attempt(guess)
            excess_volume = trial.end_volume - trial.shortfall - volumes[interval + 1]
            return excess_volume * 1e6 / seconds + spills_at_once * trial.spill, trial

        first_guess = inflow[interval - 1] if interval else np.zeros(len(names))
        inflow[interval], residual, trial = _find_root(excess, first_guess)
        held = list(_outlets_at_their_level(case, names, stepper, trial))
        if abs(residual).max() > 1000 * _TOLERANCE:
            name, when = names[abs(residual).argmax()], case.horizon.local(instants[interval + 1])
            causes = [f"{_hidden_by(case, outlet)}. {_advice_for(outlet)}" for outlet in held]
            failure = f"no inflow was found that gives {name} its measured level at {when}"
            raise InputError("; ".join([failure, *causes]))
        missing_power = np.maximum(missing_power, trial.missing_power)
        holding |= dict.fromkeys(held)
        stepper.accept(trial)

    for text in (
        *case.warnings,
        *stepper.warnings,
        *_schedule_warnings(case, missing_power),
        *_empty_or_full_warnings(case, names, volumes, spills_at_once),
        *(_held_level_warning(case, names, outlet) for outlet in holding),
    ):
        warnings.warn(text, CaseWarning, stacklevel=2)
    edges = as_datetimes(instants)
    coords = {"time": edges[:-1], "end": ("time", edges[1:]), "reservoir": names}
    attrs = {"units": "m3/s", "long_name": "local inflow", "timezone": case.horizon.timezone}
    return xr.DataArray(inflow, coords, ("time", "reservoir"), "inflow", attrs)


def _measured_case(case: Case, names: list[str], instants: Instants, start_volumes: Floats) -> Case:
    initial = as_mapping(case.initial) | {"level": {}}
    initial["volume"] = case.start_volumes | dict(zip(names, start_volumes.tolist(), strict=True))
    case = window(case, instants[0], instants[-1], initial)
    return case.replaced(inflow={**case.inflow, **dict.fromkeys(names, 0.0)})


def _find_root(
    excess: Callable[[Floats], tuple[Floats, Trial]], guess: Floats
) -> tuple[Floats, Floats, Trial]:
    """Newton's method with step halving. Returns the inflows, their residuals and their trial.

    A reservoir alone keeps all that it gets, so the Jacobian starts as the identity. It is measured only when
    that converges slowly.
    """
    jacobian = np.eye(len(guess))
    residual, trial = excess(guess)
    for _ in range(40):
        size = abs(residual).max()
        if size <= _TOLERANCE:
            break
        change = np.linalg.lstsq(jacobian, -residual)[0]
        for _halving in range(12):
            new_residual, new_trial = excess(guess + change)
            if abs(new_residual).max() < size:
                guess, residual, trial = guess + change, new_residual, new_trial
                break
            change /= 2
        if abs(residual).max() > max(0.1 * size, _TOLERANCE):
            perturbed = [excess(guess + offset)[0] for offset in _PERTURBATION * np.eye(len(guess))]
            jacobian = np.column_stack([(each - residual) / _PERTURBATION for each in perturbed])
    return guess, residual, trial


def _outlet(case: Case, name: str) -> Plant | Gate:
    return case.watercourse.plants.get(name) or case.watercourse.gates[name]


def _outlets_at_their_level(
    case: Case, names: list[str], stepper: IntervalStepper, trial: Trial
) -> Iterator[str]:
    """The plants and gates whose measured reservoir is at its held level at some time in this interval.

    Below that level they release nothing, and above it all that they can. At it they pass any inflow.
    """
    for outlet in case.schedule.hold_level:
        source = _outlet(case, outlet).from_
        if source not in names:
            continue
        reservoir, position = case.watercourse.reservoirs[source], names.index(source)
        lowest = reservoir.level_at(trial.min_volume[position]) - _GAUGE_ERROR
        highest = reservoir.level_at(trial.max_volume[position]) + _GAUGE_ERROR
        if any(lowest <= level <= highest for level in stepper.held_levels(outlet)):
            yield outlet


def _held_level_warning(case: Case, names: list[str], name: str) -> str:
    outlet = _outlet(case, name)
    below = case.watercourse.reservoir_reached(outlet.to)
    if below in names:
        destination = f"is counted as inflow to {below}"
    elif below is not None:
        destination = f"is missing from what {name} releases to {below}"
    else:
        destination = f"leaves the watercourse through {name} uncounted"
    return (
        f"{_hidden_by(case, name)}. There the inflow given is one of many that fit, and the difference "
        f"{destination}. {_advice_for(name)}"
    )


def _hidden_by(case: Case, outlet: str) -> str:
    return f"levels cannot show the inflow to {_outlet(case, outlet).from_} while {outlet} holds its level"


def _advice_for(outlet: str) -> str:
    return f"Schedule what {outlet} really released in place of hold_level"


def _schedule_warnings(case: Case, missing_power: Floats) -> Iterator[str]:
    watercourse = case.watercourse
    is_scheduled = any(getattr(case.schedule, key) for key in SETPOINTS)
    if (watercourse.plants or watercourse.gates) and not is_scheduled:
        yield "nothing is scheduled, so all that was released is missing from the inflow"
    if (is_short := missing_power > 0.01).any():
        yield f"{listed(np.array(list(watercourse.machines))[is_short])} cannot have run as scheduled"


def _empty_or_full_warnings(
    case: Case, names: list[str], volumes: Floats, spills_at_once: Mask
) -> Iterator[str]:
    full = np.where(spills_at_once, [case.watercourse.reservoirs[name].max_volume for name in names], np.inf)
    is_hidden = ((volumes[1:] >= full - 1e-9) | (volumes[1:] <= 1e-9)).any(axis=0)
    if is_hidden.any():
        yield (
            f"levels do not show the inflow to {listed(np.array(names)[is_hidden])} while it is empty, or "
            "full with no spillway curve. There it is the inflow that just keeps it so, and the lake below "
            "gets the difference"
        )
