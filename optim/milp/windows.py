"""Planning a horizon window by window, each from the state in which the simulator left the last."""

import json
from collections.abc import Callable

import numpy as np

from cascade_sim.toolkit.model import Case, Columns, Floats, Initial, ScheduleTable, window
from cascade_sim.toolkit.simulation import RunningPlan, state_after
from cascade_sim.toolkit.support import progress
from optim.advice import at_most_some
from optim.checkpoint import Arrays, Checkpoint
from optim.milp.fixed import completed
from optim.milp.planned import Planned

_CLAIMS, _RESERVE = ("discharge", "pump_flow", "volume"), "reserve:"


# Given a window's first period and its state (None: the case's own), plan the part to keep.
WindowPlanner = Callable[[int, Initial | None], Planned]


def plan_by_windows(
    case: Case,
    plan_window: WindowPlanner,
    label: str,
    checkpoint: Checkpoint | None = None,
    running: RunningPlan | None = None,
) -> Planned:
    edges, parts = case.horizon.edges, list[Planned]()
    first, initial = 0, None

    def next_window() -> tuple[Planned, Initial]:
        kept = plan_window(first, initial)
        part = window(case, edges[first], kept.schedule.edges[-1], initial)
        return kept, state_after(completed(kept.schedule, running).applied_to(part)).initial

    def stored_window(checkpoint: Checkpoint) -> tuple[Planned, Initial]:
        def compute() -> Arrays:
            # A window that is done again may end in another state than the next one was planned from.
            checkpoint.forget(f"window-{len(parts) + 2}")
            return _as_arrays(first, *next_window())

        return _from_arrays(checkpoint.step(f"window-{len(parts) + 1}", compute), case, first)

    with progress(label=label, total=len(edges) - 1, unit="periods") as bar:
        while first < len(edges) - 1:
            kept, initial = next_window() if checkpoint is None else stored_window(checkpoint)
            parts.append(kept)
            first += kept.schedule.intervals
            bar.update(kept.schedule.intervals)
    return Planned(
        ScheduleTable.joined([part.schedule for part in parts]),
        sum(part.earnings for part in parts),
        sum(part.terminal_value for part in parts),
        max(part.gap for part in parts),
        max(part.absolute_gap for part in parts),
        at_most_some([text for part in parts for text in part.warnings]),
        [row for part in parts for row in part.history],
        np.concatenate([_water_values_of(part, case) for part in parts]),
        any(part.ran_out_of_time for part in parts),
    )


def _water_values_of(part: Planned, case: Case) -> Floats:
    if part.water_values is not None:
        return part.water_values
    return np.full((part.schedule.intervals, len(case.watercourse.reservoirs)), np.nan)


def _as_arrays(first: int, kept: Planned, state: Initial) -> Arrays:
    """One window, as a checkpoint of format 1 holds it."""
    schedule = kept.schedule
    columns = schedule.columns() | {_RESERVE + product: held for product, held in schedule.reserves.items()}
    if schedule.trade is not None:
        columns["trade"] = {"": schedule.trade}
    stored = (
        first + schedule.intervals,
        state.model_dump(mode="json", exclude_defaults=True),
        None,  # Earlier releases kept a warm start here.
        (columns, kept.objective, kept.gap, kept.warnings, kept.history),
    )
    arrays = {
        "json": np.array(json.dumps(stored, default=lambda array: array.tolist()).encode()),
        "absolute_gap": np.array(kept.absolute_gap),
        "ran_out_of_time": np.array(kept.ran_out_of_time),
    }
    return arrays if kept.water_values is None else arrays | {"water_values": kept.water_values}


def _from_arrays(arrays: Arrays, case: Case, first: int) -> tuple[Planned, Initial]:
    last, state, _, (lists, objective, gap, warnings, history) = json.loads(arrays["json"].item())
    columns: Columns = {
        key: {name: np.array(values, float) for name, values in named.items()} for key, named in lists.items()
    }
    claims = {key: columns.pop(key) for key in _CLAIMS if key in columns}
    for power, flow in (("power", "discharge"), ("pump_power", "pump_flow")):
        columns[flow] = {
            name: np.where(np.isnan(columns.get(power, {}).get(name, np.nan)), values, np.nan)
            for name, values in claims.get(flow, {}).items()
        }
    reserves = {key.removeprefix(_RESERVE): columns.pop(key) for key in lists if key.startswith(_RESERVE)}
    trade = columns.pop("trade", {}).get("")
    schedule = ScheduleTable(case.horizon.edges[first : last + 1], columns, reserves, claims, trade)
    absolute_gap, is_late = (
        float(arrays.get("absolute_gap", np.inf)),
        bool(arrays.get("ran_out_of_time", False)),
    )
    planned = Planned(
        schedule, objective, 0.0, gap, absolute_gap, warnings, history, arrays.get("water_values"), is_late
    )
    return planned, Initial(**state)
