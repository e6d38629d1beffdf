"""A table's time axis: its rows in rising order, each with an interval in UTC."""

from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.formats.series import intervals as lengths
from cascade_sim.formats.series import placing
from cascade_sim.formats.series.dates import NO_OFFSET
from cascade_sim.formats.series.grid import spread
from cascade_sim.formats.series.intervals import Intervals
from cascade_sim.formats.series.numbers import is_number
from cascade_sim.formats.series.numeric_dates import read_numeric_dates
from cascade_sim.formats.series.options import Options
from cascade_sim.formats.series.placing import ZoneChoice
from cascade_sim.formats.series.profiles import Profile
from cascade_sim.formats.series.stamps import Integers, Mask
from cascade_sim.formats.series.table import Table
from cascade_sim.formats.series.time_columns import TimeColumns
from cascade_sim.formats.series.wall_times import WallTimes, read_stamps
from cascade_sim.formats.series.words import names_end
from cascade_sim.formats.series.zones import Zone, fixed_zone, named_zone
from cascade_sim.model.time import DAY


@dataclass(frozen=True)
class Axis:
    """`rows` has the table's row for each interval. `repeats` pairs later rows for a time with the first."""

    intervals: Intervals
    rows: Integers
    repeats: tuple[Integers, Integers]
    choice: ZoneChoice
    form: str


def read_axis(table: Table, columns: TimeColumns, options: Options, case_zone: str | None) -> Axis | Profile:
    times = (read_numeric_dates if columns.is_numeric else read_stamps)(table, columns, options)
    if isinstance(times, Profile):
        return times
    times = _with_stamps_placed(times, table, columns, options)
    order = np.arange(len(table.rows))
    if np.sign(np.diff(times.start.walls)).sum() < 0:
        order = order[::-1]
        table, times = table.only(order), replace(times.only(order), form=f"{times.form}, newest first")
    others = [
        column for column in table.columns if column not in columns.unused and column not in columns.used
    ]

    def are_empty(rows: Integers) -> Mask:
        cells = (
            [row[at] for at in others if at < len(row)] for row in map(table.rows.__getitem__, rows.tolist())
        )
        return np.array([not any(is_number(cell.strip()) for cell in row) for row in cells], bool)

    name = options.timezone or case_zone
    given = ZoneChoice(named_zone(name), "option" if options.timezone else "case") if name else None
    choice = placing.choose_zone(table, columns, times, given, are_empty)
    instants, is_kept = placing.placed(table, times, choice.zone, are_empty)
    placing.warn_of_lacking_summer_time(table, times, choice)
    rows, repeats = _in_order(np.flatnonzero(is_kept), instants, table)
    intervals = _intervals(times.only(rows), instants[rows], choice, given, options)
    if options.stamped_at is None and not np.array_equal(intervals.starts, intervals.stamps):
        times = replace(
            times, form=f"{times.form}, stamped {'at the end' if times.marks_ends else 'within the row'}"
        )
    return Axis(intervals, order[rows], (order[repeats[0]], order[repeats[1]]), choice, times.form)


def _with_stamps_placed(times: WallTimes, table: Table, columns: TimeColumns, options: Options) -> WallTimes:
    """Settle whether a row's one stamp is its start or its end."""
    if times.end is not None or times.numbered is not None or options.stamped_at == "start":
        return times
    is_said = options.stamped_at == "end" or any(names_end(table.headings[at].text) for at in columns.used)
    if times.has_24_only and not is_said:
        reason = "its days have 24:00 and no 00:00, so each time was read as the end of its row"
        table.grid.warn(f"{reason}. If that is wrong, set the option stamped_at to start")
    elif not is_said:
        return times
    # A week that ends on a Sunday takes in that Sunday.
    return replace(times, start=times.start.later(0 if times.has_clock else DAY), marks_ends=True)


def _in_order(rows: Integers, instants: Integers, table: Table) -> tuple[Integers, tuple[Integers, Integers]]:
    if not len(rows):
        raise table.grid.error("its only rows are for an hour that the clocks skip", table.lines[0])
    _, firsts, place = np.unique(instants[rows], return_index=True, return_inverse=True)
    again = np.flatnonzero(firsts[place] != np.arange(len(rows)))
    if not len(again) and len(back := np.flatnonzero(np.diff(instants[rows]) < -2 * 3600)):
        table.grid.warn(
            f"its rows are out of order, first on line {table.lines[rows[back[0] + 1]]}, and were sorted"
        )
    return rows[firsts], (rows[again], rows[firsts[place[again]]])


def _intervals(
    times: WallTimes, stamps: Integers, choice: ZoneChoice, given: ZoneChoice | None, options: Options
) -> Intervals:
    if times.end is not None and ((ends := placing.stated_ends(times, stamps, choice.zone)) > stamps).all():
        return lengths.with_stated_ends(stamps, ends)
    zone = _zone_of_days(times, stamps, choice.zone)
    intervals = lengths.from_stamps(stamps, zone, has_clock=times.has_clock, marks_ends=times.marks_ends)
    if options.stamped_at or times.marks_ends:
        return intervals
    intervals = lengths.as_whole_months(intervals, times.start.walls, zone)
    if choice.origin == "offsets" and not given:
        zone = _zone_with_noon_at(int(stamps[0]))
    return lengths.as_whole_days(intervals, times.start.walls, given.zone if given else zone)


def _zone_of_days(times: WallTimes, stamps: Integers, zone: Zone) -> Zone:
    """Stamps with offsets follow the given zone's days only if they fall on its midnights."""
    if (times.start.offsets == NO_OFFSET).any() or not (
        zone.to_wall(stamps[spread(len(stamps), 20)]) % DAY
    ).any():
        return zone
    return fixed_zone(int(times.start.offsets[-1]))


def _zone_with_noon_at(instant: int) -> Zone:
    return fixed_zone(DAY // 2 - instant % DAY)
