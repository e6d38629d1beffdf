"""Which columns of a table tell the time, and which hold values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from cascade_sim.formats.series.headers import find_column, quoted
from cascade_sim.formats.series.stamps import has_date, is_clock
from cascade_sim.formats.series.table import Table
from cascade_sim.formats.series.words import (
    calendar_part,
    month_number,
    names_end,
    names_start,
    names_time,
    words_in,
)
from cascade_sim.formats.series.zones import LABEL_OFFSETS, UTC, zone_in_heading

_PARTS_IN_ORDER = ("year", "month", "day", "hour", "minute")


@dataclass(frozen=True)
class TimeColumns:
    """`date` holds a whole date, unless there are `parts` such as year and week. `unused` repeat the time."""

    date: int
    clock: int | None = None
    end_date: int | None = None
    end_clock: int | None = None
    hour: int | None = None
    minute: int | None = None
    zone: int | None = None
    is_numeric: bool = False
    parts: Mapping[str, int] = field(default_factory=dict)
    unused: frozenset[int] = frozenset()

    @property
    def used(self) -> list[int]:
        single = (self.date, self.clock, self.end_date, self.end_clock, self.hour, self.minute)
        return sorted({*self.parts.values(), *(column for column in single if column is not None)})


def time_columns(table: Table, asked: str | None) -> TimeColumns:
    samples = [table.sample(column, 12) for column in table.columns]

    def columns_with(test: Callable[[str], object]) -> list[int]:
        return [at for at, cells in enumerate(samples) if 2 * sum(map(bool, map(test, cells))) > len(cells)]

    dated, clocks = columns_with(has_date), columns_with(is_clock)
    counted = columns_with(lambda cell: re.fullmatch(r"\d{1,4}", cell) or month_number(cell))
    hourly = columns_with(lambda cell: re.fullmatch(r"(?i)h?\d{1,3}([.,]\d+)? ?[ab*]?", cell))
    serials = columns_with(lambda cell: re.fullmatch(r"\d{5,14}([.,]\d+)?", cell))
    serials = [column for column in serials if not dated and names_time(table.headings[column].text)]
    parts = {
        part: column
        for column in reversed(table.columns)
        if (part := calendar_part(table.headings[column].text))
        and column in (hourly if part == "hour" else counted)
    }
    date = find_column(asked, table.headings, table.grid, "time_column") if asked else table.anchor
    if date in dated + serials and not asked:
        date = _main_date(table, dated or serials)
    if table.header_line is None and not dated:
        parts = _unnamed_parts(table, samples)
    # A heading such as PV or HE may also be a unit's name.
    unused = frozenset(
        [*dated, *serials, *clocks, *(at for at in parts.values() if len(table.headings[at].text) > 2)]
    )
    columns = TimeColumns(
        date, zone=_zone_column(table, samples), is_numeric=date not in dated, unused=unused
    )
    if columns.is_numeric and date in parts.values() and parts.keys() - {"hour", "minute"}:
        calendar = {part: column for part, column in parts.items() if part not in ("hour", "minute")}
        columns = replace(columns, parts=calendar)
    if not any(":" in cell and not cell.endswith("00:00:00") for cell in samples[date]) or clocks:
        columns = _with_clocks(columns, table, dated, clocks, parts, samples)
    return replace(columns, end_date=_end_date(table, date, dated))


def _main_date(table: Table, dated: list[int]) -> int:
    """Of several columns of dates take the one that varies, marks the start, and is surest of its zone."""
    if len(dated) == 1:
        return dated[0]
    headings = {column: table.headings[column].text for column in dated}
    starts = [column for column in dated if not names_end(headings[column])] or dated
    variety = {column: len(set(table.cells(column)) - {""}) for column in starts}
    # A local clock repeats an hour in autumn.
    rivals = [column for column in starts if variety[column] >= 0.7 * max(variety.values())]

    def certainty(column: int) -> tuple[bool, bool, bool, bool]:
        zone = zone_in_heading(headings[column])
        has_offset = bool(re.search(r"(Z|\+\d\d:?\d\d|:\d\d:\d\d-\d\d:?\d\d)$", table.sample(column)[0]))
        is_stamp_of_change = bool(re.search(r"updat|creat|modif|publi|issue", headings[column].lower()))
        return (
            not is_stamp_of_change,
            has_offset or zone == UTC,
            zone is not None,
            names_start(headings[column]),
        )

    best = max(map(certainty, rivals))
    first, *others = [column for column in rivals if certainty(column) == best]
    others = [c for c in others if table.cells(c) != table.cells(first) and not _follows(table, first, c)]
    if others and not best[1]:
        names = quoted([table.headings[column] for column in (first, *others)])
        raise table.grid.error(f"{names} could each be the time. Name one in the option time_column")
    return first


def _follows(table: Table, start: int, end: int) -> bool:
    """Tell whether one column's cells are mostly the next row's in another, and it has no zone of its own."""
    starts, ends = table.cells(start), table.cells(end)
    if any(table.headings[at].text and names_time(table.headings[at].text) for at in (start, end)):
        return False
    return 2 * sum(map(str.__eq__, starts[1:], ends)) >= len(starts) - 1


def _end_date(table: Table, date: int, dated: list[int]) -> int | None:
    zone = zone_in_heading(table.headings[date].text)
    for column in dated:
        heading = table.headings[column].text
        is_end = names_end(heading) or (column > date and _follows(table, date, column))
        if (
            column != date
            and is_end
            and zone_in_heading(heading) in (zone, None)
            and "" not in table.cells(column)
        ):
            return column
    return None


def _with_clocks(
    columns: TimeColumns,
    table: Table,
    dated: list[int],
    clocks: list[int],
    parts: Mapping[str, int],
    samples: list[list[str]],
) -> TimeColumns:
    if len(dated) > 1 and len(clocks) > 1:
        clocks = [column for column in clocks if column > columns.date] or clocks
    has_own_clock = any(
        re.search(r"[1-9]\d?:\d\d|:[0-5][1-9]|:[1-5]0", cell[:19]) for cell in samples[columns.date]
    )
    if clocks and not has_own_clock:
        first, *others = sorted(clocks, key=lambda column: names_end(table.headings[column].text))
        has_no_names = table.header_line is None
        end = next(
            (column for column in others if has_no_names or names_end(table.headings[column].text)), None
        )
        return replace(columns, clock=first, end_clock=end)
    hour = parts.get("hour")
    if hour is None or hour == columns.date or has_own_clock:
        return columns
    dates = table.cells(columns.parts.get("day", columns.date))
    if not any(map(str.__eq__, dates, dates[1:])):
        # Beside dates that never repeat, "Hours" is a running time, and one hour throughout is a stamp.
        if words_in(table.headings[hour].text) in (("hours",), ("timer",)):
            return replace(columns, unused=columns.unused - {hour})
        if len(set(table.cells(hour))) == 1:
            return columns
    return replace(columns, hour=hour, minute=parts.get("minute"))


def _zone_column(table: Table, samples: list[list[str]]) -> int | None:
    for column, cells in enumerate(samples):
        words = words_in(table.headings[column].text)
        is_named = "tz" in words or "".join(words) in ("timezone", "tidssone", "tidszon", "zeitzone")
        if cells and (is_named or (table.header_line is None and cells[0].lower() in LABEL_OFFSETS)):
            return column
    return None


def _largest(table: Table, column: int) -> int:
    return max((int(cell) for cell in table.cells(column) if cell.isdecimal() and len(cell) < 9), default=0)


def _unnamed_parts(table: Table, samples: list[list[str]]) -> dict[str, int]:
    """With no header, a year comes first and ever smaller parts follow, for as long as the rows need them."""
    if len(samples[0][0]) != 4:
        return {}
    parts = {"year": 0}
    for column, part in zip(table.columns[1:-1], _PARTS_IN_ORDER[1:], strict=False):
        times = list(zip(*(table.cells(earlier) for earlier in parts.values()), strict=True))
        if (2 * len(set(times)) > len(times) + 1 and len(parts) > 2) or not all(
            map(str.isdecimal, samples[column])
        ):
            break
        parts[part] = column
        if part == "month" and _largest(table, column) > 12:
            break
    if list(parts) == ["year", "month"]:
        part = {12: "month", 52: "week", 53: "week", 365: "day", 366: "day"}.get(_largest(table, 1), "")
        if not part or (part == "month" and len(set(table.cells(0))) == 1):
            cause = (
                "the second column could be months, weeks or days. Add a header row, as in: year week flow"
            )
            raise table.grid.error(cause, table.lines[0])
        return {"year": 0, part: 1}
    return parts
