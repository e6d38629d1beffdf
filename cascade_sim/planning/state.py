"""Going on from where a run ended."""

import json
import os
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError, listed
from cascade_sim.formats.results import is_netcdf, open_netcdf
from cascade_sim.formats.state_file import read_state, write_state
from cascade_sim.model.case import Case
from cascade_sim.model.state import State
from cascade_sim.model.time import Time, as_instants
from cascade_sim.model.window import fixed_stamp, window
from cascade_sim.planning.simulation import case_to_run

_FLOWS = ("discharge", "pump_flow", "gate_flow", "tunnel_flow", "river_flow")


def save_state(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save the volumes, the water in transit and the units on at a result's end, as a small YAML file."""
    write_state(end_state(result), Path(path))


def resume(case: Case, state: xr.Dataset | str | os.PathLike[str]) -> Case:
    """Return the rest of a case from the end of a result, or of a saved result or state."""
    case, file = case_to_run(case, None), os.fspath(state) if isinstance(state, str | os.PathLike) else None
    try:
        if not isinstance(state, str | os.PathLike):
            start = end_state(state)
        else:
            start = end_state(open_netcdf(Path(state))) if is_netcdf(Path(state)) else read_state(Path(state))
        time = case.horizon
        if not time.first <= (first := time.instant(start.at)) < time.last:
            raise InputError(
                f"the state is from {time.local(first)}, but the case runs from {time.local(time.first)} "
                f"to {time.local(time.last)}"
            )
        rest, lost = window(case, first, time.last, start.initial), _lost_by_starting_at(case, first)
        return rest.replaced(notes=list(dict.fromkeys([*rest.notes, *lost]))) if lost else rest
    except InputError as error:
        raise InputError(replace(problem, file=problem.file or file) for problem in error.problems) from None


def _lost_by_starting_at(case: Case, first: int) -> list[str]:
    """Stages and blocks count from the start."""
    notes = [
        f"the new start lies within one of {name}'s blocks, which now count from there and not as they did"
        for name, reserve in case.market.reserves.items()
        if reserve.block and first not in case.horizon.divided((reserve.block,))
    ]
    if case.uncertainty and first > case.horizon.first:
        sources = case.uncertainty.inflow.sources if case.uncertainty.inflow else []
        dry = [name for name in sources if name not in case.inflow]
        notes.append(
            "the uncertainty is left out, since its stages count from the old start, so all counts as certain"
            + (f" and there is no inflow to {listed(dry)}" if dry else "")
            + ". To keep it, set time.start and initial instead"
        )
    return notes


def end_state(result: xr.Dataset) -> State:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"a state comes from a result, such as report.result; found {type(result).__name__}")
    if "member" in result.coords:
        raise InputError("an ensemble keeps no state; simulate one member's inflow for that")
    if missing := [name for name in ("volume", "end_power", "end_since") if name not in result]:
        raise InputError(f"a state comes from a whole result of simulate, and this lacks {listed(missing)}")
    last = int(as_instants(result["instant"].values)[-1])
    clock = Time(start=result["instant"].values[0], duration="1s", timezone=result.attrs["timezone"])
    if clock.instant(result.attrs["end"]) != last or result.sizes["time"] + 1 != result.sizes["instant"]:
        raise InputError("this is a part of a result; for an earlier state, simulate with until=...")
    # The next ramp is judged from the last period's flow, which a coarser result does not have.
    stored = json.loads(result.attrs["case"])
    last_period = Time(**stored["time"]).edges[-2]
    seconds = xr.DataArray(np.diff(as_instants(result["instant"].values)), dims="time")
    is_recent = as_instants(result["time"].values) >= last_period
    recent, seconds = result.isel(time=is_recent), seconds[is_recent]

    def means(name: str) -> dict[str, float]:
        if name not in result or not recent.sizes["time"]:
            return {}
        return by_name((recent[name] * seconds).sum("time", skipna=False) / seconds.sum())

    # A lake's name stands for its spill, unless an outlet or a group has that name.
    taken = {*stored["watercourse"].get("plants", {}), *stored.get("limits", {}).get("groups", {})}
    flows = {
        reservoir: flow for reservoir, flow in means("spill").items() if flow > 0 and reservoir not in taken
    }
    for name in _FLOWS:
        flows |= means(name)
    initial = {
        "volume": by_name(result["volume"].isel(instant=-1)),
        "flow": flows,
        "power": by_name(result["end_power"]),
        "since": {
            name: timedelta(seconds=s) for name, s in by_name(result["end_since"]).items() if s < np.inf
        },
        "in_transit": {},
    }
    for name in result["destination"].values.tolist() if "arrival_flow" in result else ():
        flow = np.trim_zeros(result["arrival_flow"].sel(destination=name).values, "b")
        ends = np.flatnonzero(np.diff(flow, append=-1.0))
        if len(flow):
            initial["in_transit"][name] = {"until": result["after_end"].values[ends], "flow": flow[ends]}
    return State(at=fixed_stamp(clock, last), initial=initial)


def by_name(array: xr.DataArray) -> dict[str, Any]:
    return dict(zip(array[array.dims[0]].values.tolist(), array.values.tolist(), strict=True))
