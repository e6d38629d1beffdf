"""The report's schedule table: a row for each period, and a column for each machine and gate."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cascade_sim.checking.position import IMBALANCE_TOLERANCE
from cascade_sim.errors import counted, listed
from cascade_sim.model.series import Mask
from cascade_sim.model.time import DAY, Instants, Time, in_zone
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.views.markup import fixed
from cascade_sim.views.schedule_columns import Column, ColumnGroup, Columns
from cascade_sim.views.subject import subject_of

MOST_ROWS = 8 * 96  # A week of quarter-hours, with room for a start within a day.
MOST_COLUMNS = 60
_ROWS_IN_ONE_TABLE = 50  # With more, each day gets a table that unfolds.
_LEAST_ROWS_A_DAY = 6


class Cell(NamedTuple):
    text: str
    mark: str = ""  # "changed", "fault", or "zero" for a figure that may recede.
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """One table. Each row has its local time and its cells."""

    title: str
    rows: list[tuple[str, list[Cell]]]
    is_open: bool


@dataclass(frozen=True)
class ScheduleSheets:
    groups: list[ColumnGroup]
    sheets: list[Sheet]
    has_changes: bool
    has_setpoints: bool  # Whether some cell gives a setpoint beside what was simulated.
    left_out: list[str]


def schedule_sheets(outcome: Report | Replan) -> ScheduleSheets | None:
    """There is none for an ensemble, whose members each run in their own way."""
    subject = subject_of(outcome)
    if subject.member_count or not (subject.case.watercourse.plants or subject.case.watercourse.gates):
        return None
    time, edges = subject.case.horizon, subject.period_edges
    all_groups = Columns(subject, outcome.changes if isinstance(outcome, Replan) else []).groups()
    is_changed = np.any([column.is_changed for group in all_groups for column in group.columns], axis=0)
    groups, left_out = _fewer_columns(all_groups)
    shown = _shown_rows(is_changed)
    if len(shown) < len(is_changed):
        which = "nearest to the changes" if is_changed.any() else "first"
        left_out.append(
            f"Of {len(is_changed):,} periods, only the {len(shown):,} that come {which} are shown."
        )
        if missed := int(is_changed.sum() - is_changed[shown].sum()):
            left_out.append(f"That leaves out {counted(missed, 'period')} with changes.")
    if len(edges) < len(time.edges):
        left_out.append("The result's resolution does not give each period, so a row may cover several.")

    columns = [column for group in groups for column in group.columns]
    cells = {row: [_cell(column, row) for column in columns] for row in shown}
    sheets = _sheets(time, edges, cells, set(np.flatnonzero(is_changed).tolist()))
    has_setpoints = any(column.misses_setpoint[shown].any() for column in columns)
    return ScheduleSheets(groups, sheets, bool(is_changed.any()), has_setpoints, left_out)


def _fewer_columns(groups: list[ColumnGroup]) -> tuple[list[ColumnGroup], list[str]]:
    """Leave out first the machines that a plant's sum stands for, and last what a fix changes."""

    def rank(column: Column) -> tuple[bool, bool, bool]:
        return not column.is_of_market, not column.is_changed.any(), column.is_in_sum

    ranked = sorted((column for group in groups for column in group.columns), key=rank)
    if len(ranked) <= MOST_COLUMNS:
        return groups, []
    # A plant with only some of its machines would puzzle, unless they are those that change.
    kept = {column for column in ranked[:MOST_COLUMNS] if column.is_changed.any() or not column.is_in_sum}
    summed, missing = 0, []
    for group in groups:
        lost = [column for column in group.columns if column not in kept]
        if lost and lost[0].is_in_sum and group.columns[-1] in kept:
            summed += len(lost)
        elif lost and lost[0].is_in_sum:
            missing.append(group.name)
        else:
            missing += [column.name for column in lost]
    notes = [f"For lack of room, {counted(summed, 'machine')} show only in their plants' sums."] * bool(
        summed
    )
    notes += [f"There is no room for {listed(missing, 8)}."] * bool(missing)
    narrowed = (ColumnGroup(g.name, g.unit, [c for c in g.columns if c in kept]) for g in groups)
    return [group for group in narrowed if group.columns], notes


def _shown_rows(is_changed: Mask) -> list[int]:
    """The periods that are nearest to a change, or with none the first."""
    rows, changed = np.arange(len(is_changed)), np.flatnonzero(is_changed)
    if not len(changed):
        return rows[:MOST_ROWS].tolist()
    following = np.searchsorted(changed, rows).clip(None, len(changed) - 1)
    distance = np.minimum(abs(changed[following] - rows), abs(changed[(following - 1).clip(0)] - rows))
    return sorted(np.argsort(distance, kind="stable")[:MOST_ROWS].tolist())


def _sheets(time: Time, edges: Instants, cells: dict[int, list[Cell]], changed: set[int]) -> list[Sheet]:
    stamps = {row: time.local(int(edges[row])) for row in cells}
    by_day = len(cells) > _ROWS_IN_ONE_TABLE and np.median(np.diff(edges)) * _LEAST_ROWS_A_DAY <= DAY
    sheets = []
    for _, own in groupby(cells, key=lambda row: stamps[row][:10] if by_day else ""):
        rows = list(own)
        first, is_one_day = stamps[rows[0]], stamps[rows[0]][:10] == stamps[rows[-1]][:10]
        weekday = f"{in_zone(int(edges[rows[0]]), time.zone):%A}"
        title = (
            f"{weekday} {first[:10]}" if is_one_day else f"{first} to {time.local(int(edges[rows[-1] + 1]))}"
        )
        changes = len(changed.intersection(rows))
        faults = sum(any(cell.mark == "fault" for cell in cells[row]) for row in rows)
        counts = [f"changes in {counted(changes, 'period')}"] * bool(changes)
        counts += [f"imbalance in {counted(faults, 'period')}"] * bool(faults)
        lines = [(stamps[row][11:] if is_one_day else stamps[row], cells[row]) for row in rows]
        is_open = min(changed, default=next(iter(cells))) in rows
        sheets.append(Sheet(": ".join(filter(None, [title, ", ".join(counts)])), lines, is_open))
    return sheets


def _cell(column: Column, row: int) -> Cell:
    value = float(column.values[row])
    if math.isnan(value):
        return Cell("")
    text, remarks = fixed(value, column.decimals), _setpoint_remark(column, row)
    if column.is_imbalance and abs(value) > IMBALANCE_TOLERANCE:
        return Cell(text, "fault", ("short" if value < 0 else "long",))
    if column.is_changed[row] and column.was is not None:
        return Cell(text, "changed", (*remarks, f"was {fixed(column.was[row], column.decimals)}"))
    return Cell(text, "" if round(value, column.decimals) or remarks else "zero", remarks)


def _setpoint_remark(column: Column, row: int) -> tuple[str, ...]:
    if column.setpoints is not None and column.misses_setpoint[row]:
        return (f"set {fixed(column.setpoints[row], column.decimals)}",)
    return ()
