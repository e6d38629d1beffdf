"""Planning a horizon window by window, each from the state in which the simulator left the last."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cascade_sim.toolkit.model import Case, Columns, Initial, ScheduleTable, window
from cascade_sim.toolkit.simulation import RunningPlan, state_after
from cascade_sim.toolkit.support import progress
from optim.advice import at_most_some
from optim.checkpoint import Arrays, Checkpoint
from optim.milp.fixed import completed
from optim.milp.iterations import HistoryRow
from optim.milp.trust_regions import Commitment

_CLAIMS, _RESERVE = ("discharge", "pump_flow", "volume"), "reserve:"


@dataclass(frozen=True)
class Planned:
    """A schedule for a stretch of the horizon, and the commitment that was planned beyond it."""

    schedule: ScheduleTable
    objective: float = 0.0
    gap: float = 0.0
    warnings: list[str] = field(default_factory=list)
    history: list[HistoryRow] = field(default_factory=list)
    commitment_beyond: Commitment | None = None


# Given a window's first period, its state (None: the case's own) and a warm start, plan the part to keep.
WindowPlanner = Callable[[int, Initial | None, Commitment | None], Planned]


def plan_by_windows(
    case: Case,
    plan_window: WindowPlanner,
    label: str,
    checkpoint: Checkpoint | None = None,
    running: RunningPlan | None = None,
) -> Planned:
    edges, parts = case.horizon.edges, list[Planned]()
    first, initial, warm_start = 0, None, None

    def next_window() -> tuple[Planned, Initial]:
        kept = plan_window(first, initial, warm_start)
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
            first, warm_start = first + kept.schedule.intervals, kept.commitment_beyond
            bar.update(kept.schedule.intervals)
    return Planned(
        ScheduleTable.joined([part.schedule for part in parts]),
        sum(part.objective for part in parts),
        max(part.gap for part in parts),
        at_most_some([text for part in parts for text in part.warnings]),
        [row for part in parts for row in part.history],
    )


def _as_arrays(first: int, kept: Planned, state: Initial) -> Arrays:
    """One window, as a checkpoint of format 1 holds it."""
    schedule = kept.schedule
    columns = schedule.columns() | {_RESERVE + product: held for product, held in schedule.reserves.items()}
    if schedule.trade is not None:
        columns["trade"] = {"": schedule.trade}
    stored = (
        first + schedule.intervals,
        state.model_dump(mode="json", exclude_defaults=True),
        kept.commitment_beyond,
        (columns, kept.objective, kept.gap, kept.warnings, kept.history),
    )
    return {"json": np.array(json.dumps(stored, default=lambda array: array.tolist()).encode())}


def _from_arrays(arrays: Arrays, case: Case, first: int) -> tuple[Planned, Initial]:
    last, state, commitment, (lists, objective, gap, warnings, history) = json.loads(arrays["json"].item())
    columns: Columns = {
        key: {name: np.array(values, float) for name, values in named.items()} for key, named in lists.items()
    }
    claims = {key: columns.pop(key) for key in _CLAIMS if key in columns}
    reserves = {key.removeprefix(_RESERVE): columns.pop(key) for key in lists if key.startswith(_RESERVE)}
    trade = columns.pop("trade", {}).get("")
    schedule = ScheduleTable(case.horizon.edges[first : last + 1], columns, reserves, claims, trade)
    return Planned(schedule, objective, gap, warnings, history, commitment), Initial(**state)
