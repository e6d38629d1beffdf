"""Going on from where a run ended."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cascade_sim.engine.labelling import destinations_of, end_of
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case
from cascade_sim.errors import InputError, listed
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.results import is_netcdf, open_netcdf
from cascade_sim.formats.state_file import read_state, write_state
from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.initial import EarlierPeriods, Initial, Stretch
from cascade_sim.model.past import ramp_seconds
from cascade_sim.model.rules import Window
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats
from cascade_sim.model.state import State
from cascade_sim.model.time import Duration, Time, as_duration, as_instants
from cascade_sim.model.waterways import waterways_of
from cascade_sim.model.window import fixed_stamp, window
from cascade_sim.planning.history import history_at_end
from cascade_sim.planning.simulation import case_to_run

if TYPE_CHECKING:
    import xarray as xr


class _Ending(NamedTuple):
    """What a state takes from the end of a result, or of a run that was never labelled."""

    volume: dict[str, float]  # Mm3, by reservoir
    power: dict[str, float]  # MW, by machine
    since: dict[str, float]  # Seconds since each machine was switched.
    arrival_flow: dict[str, Floats]  # m3/s, by destination
    after_end: Floats  # The seconds up to which each of those flows arrives.


def save_state(result: "xr.Dataset", path: PathLike) -> None:
    """Save the state at a result's end as a small YAML file, from which `resume` goes on.

    It has the volumes in Mm3, the water in transit, each machine's MW and time since it was switched, and the
    recent means by which ramps are judged. It is the same whatever the result's resolution.

    Parameters
    ----------
    result : Dataset
        A whole result of `simulate`, or `report.result`.
    path : path
        The file to write.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> cs.save_state(cs.simulate(cs.example("flood"), until="10:40"), "state.yaml")
    """
    write_state(end_state(result), Path(path))


def resume(case: Case, state: "xr.Dataset | PathLike") -> Case:
    """Return the rest of a case, starting from a state.

    Parameters
    ----------
    case : Case
        A case whose horizon holds the state's instant.
    state : Dataset or path
        A result, a saved result, or a file from `save_state`.

    Returns
    -------
    Case
        The case from that instant on. Checking it gives the findings that the whole run has from there.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("flood")
    >>> rest = cs.resume(case, cs.simulate(case, until="08:40"))
    >>> cs.check(rest).findings[0].kind
    'spill'
    """
    case, file = case_to_run(case, None), os.fspath(state) if isinstance(state, str | os.PathLike) else None
    try:
        if not isinstance(state, str | os.PathLike):
            return started_from(case, end_state(state))
        path = Path(state)
        return started_from(case, end_state(open_netcdf(path)) if is_netcdf(path) else read_state(path))
    except InputError as error:
        raise InputError(replace(problem, file=problem.file or file) for problem in error.problems) from None


def started_from(case: Case, state: State) -> Case:
    time = case.horizon
    if not time.first <= (first := time.instant(state.at)) < time.last:
        raise InputError(
            f"the state is from {time.local(first)}, but the case runs from {time.local(time.first)} "
            f"to {time.local(time.last)}"
        )
    has_delays = any(arc.travel_time and arc.target for arc in waterways_of(case.watercourse))
    if has_delays and state.initial.in_transit is None:
        raise InputError(
            "the state does not say what water is in transit, so it may have been cut short. Save it again, "
            "or add in_transit: {} under initial if none is"
        )
    rest = window(case, first, time.last, _on_the_periods_of(case, first, state.initial))
    lost = _lost_by_starting_at(case, first)
    has_ramps = any(constraint.window is Window.BETWEEN_PERIODS for constraint in constraints_of(case))
    if has_ramps and first not in time.edges and state.initial.period_so_far is None:
        lost.append(
            "the state is from within a period and does not say how that began, so a ramp into it or "
            "out of it may be missed. Save the state again"
        )
    if first > time.first:
        lost += _rules_with_no_past(case, rest)
    return rest.replaced(notes=list(dict.fromkeys([*rest.notes, *lost]))) if lost else rest


def _rules_with_no_past(case: Case, rest: Case) -> list[str]:
    """A state holds the past only for the ramp rules of the case that it was saved from."""
    known = rest.initial.earlier_periods or EarlierPeriods(before=())
    names = [
        constraint.object
        for constraint in constraints_of(case)
        if constraint.licence
        and constraint.licence.per.seconds >= 2 * ramp_seconds(rest)[0]
        and rest.horizon.first >= case.horizon.edges[1]
        and constraint.object not in (known.flow if constraint.quantity == "flow" else known.level)
    ]
    if not names:
        return []
    return [
        f"the state holds only the last period of {listed(dict.fromkeys(names))}, so a ramp rule that looks "
        "further back may be broken unseen. Save the state again, from a case that has the rule"
    ]


def _on_the_periods_of(case: Case, first: int, initial: Initial) -> Initial:
    """A state of format 1, or from a case with other periods, knows nothing of the period that it is in."""
    edges, own = case.horizon.edges, case.initial.period_so_far
    period = np.searchsorted(edges, first, side="right") - 1
    passed = float(first - edges[period]) + (own.duration.seconds if own and period == 0 else 0)
    so_far = initial.period_so_far
    if so_far is not None and so_far.duration.seconds == passed:
        return initial
    fields = as_mapping(initial) | {
        "period_so_far": Stretch(duration=Duration(0, passed)),
        "interval_so_far": None,
        "earlier_periods": None,
    }
    if so_far is not None and so_far.flow:
        fields |= {"flow": so_far.flow, "mean_power": so_far.power}
    return Initial(**fields)


def _lost_by_starting_at(case: Case, first: int) -> list[str]:
    """Stages count from the start."""
    notes = []
    if case.uncertainty and first > case.horizon.first:
        sources = case.uncertainty.inflow.sources if case.uncertainty.inflow else []
        dry = [name for name in sources if name not in case.inflow]
        notes.append(
            "the uncertainty is left out, since its stages count from the old start, so all counts as certain"
            + (f" and there is no inflow to {listed(dry)}" if dry else "")
            + ". To keep it, set time.start and initial instead"
        )
    return notes


def state_after(case: Case, follow: Follow = "power") -> State:
    """Run a case, and return the state at its end."""
    run = run_case(case, follow=follow, at_changes=True)
    return _state(_ending_of_run(run), run)


def end_state(result: "xr.Dataset") -> State:
    """A result's resolution may hide its last periods, so the case that it holds is run again for those."""
    import xarray as xr

    if not isinstance(result, xr.Dataset):
        raise InputError(f"a state comes from a result, such as report.result; found {type(result).__name__}")
    if "member" in result.coords:
        raise InputError("an ensemble keeps no state; simulate one member's inflow for that")
    missing = [name for name in ("volume", "end_power", "end_since") if name not in result]
    missing += [
        f"the attribute {key}"
        for key in ("case", "timezone", "end", "step", "follow")
        if key not in result.attrs
    ]
    if missing:
        raise InputError(f"a state comes from a whole result of simulate, and this lacks {listed(missing)}")
    last = int(as_instants(result["instant"].values)[-1])
    clock = Time(start=result["instant"].values[0], duration="1s", timezone=result.attrs["timezone"])
    if clock.instant(result.attrs["end"]) != last or result.sizes["time"] + 1 != result.sizes["instant"]:
        raise InputError("this is a part of a result; for an earlier state, simulate with until=...")
    case, step = Case(**json.loads(result.attrs["case"])), max(as_duration(result.attrs["step"]).seconds, 1)
    follow, every_step = result.attrs["follow"], bool(result.attrs.get("every_step"))
    run = run_case(case, Duration(0, step), follow, at_changes=True, every_step=every_step)
    return _state(_ending_of_result(result), run)


def _ending_of_run(run: Run) -> _Ending:
    arrays, watercourse = end_of(run), run.case.watercourse
    arriving = arrays.get("arrival_flow", np.empty((0, 0)))
    return _Ending(
        {name: float(run.volume(name)[-1]) for name in watercourse.reservoirs},
        dict(zip(watercourse.machines, arrays["end_power"].tolist(), strict=True)),
        dict(zip(watercourse.machines, arrays["end_since"].tolist(), strict=True)),
        dict(zip(destinations_of(run), arriving.T, strict=True)),
        np.arange(1, len(arriving) + 1, dtype=float) * run.step,
    )


def _ending_of_result(result: "xr.Dataset") -> _Ending:
    destinations = result["destination"].values.tolist() if "arrival_flow" in result else []
    return _Ending(
        by_name(result["volume"].isel(instant=-1)),
        by_name(result["end_power"]),
        by_name(result["end_since"]),
        {name: result["arrival_flow"].sel(destination=name).values for name in destinations},
        result["after_end"].values if destinations else np.empty(0),
    )


def _state(ending: _Ending, run: Run) -> State:
    in_transit = {}
    for name, arriving in ending.arrival_flow.items():
        flow = np.trim_zeros(arriving, "b")
        ends = np.flatnonzero(np.diff(flow, append=-1.0))
        if len(flow):
            in_transit[name] = {"until": ending.after_end[ends], "flow": flow[ends]}
    initial = {
        "volume": ending.volume,
        "power": ending.power,
        "since": {name: Duration(0, seconds) for name, seconds in ending.since.items() if seconds < np.inf},
        "stopping": [name for name, power in ending.power.items() if power > 0 and not run.is_on(name)[-1]],
        "in_transit": in_transit,
    }
    return State(at=fixed_stamp(run.time, run.time.last), initial=initial | history_at_end(run))


def by_name(array: "xr.DataArray") -> dict[str, float]:
    return dict(zip(array[array.dims[0]].values.tolist(), array.values.tolist(), strict=True))
