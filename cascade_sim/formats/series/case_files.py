"""Series files as a case uses them: cut to its horizon, whole within it, and in its units."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cascade_sim.errors import InputError, Problem, counted, listed
from cascade_sim.formats.series.axis import Axis
from cascade_sim.formats.series.gaps import Gap, Samples, filled, gaps_in, with_missing_rows
from cascade_sim.formats.series.holding import held
from cascade_sim.formats.series.intervals import Intervals
from cascade_sim.formats.series.options import Options, as_options
from cascade_sim.formats.series.profiles import Profile
from cascade_sim.formats.series.reading import Reading, SeriesFile
from cascade_sim.formats.series.stamps import ABSENT, Mask
from cascade_sim.formats.series.whole_file import all_samples
from cascade_sim.formats.series.zones import Zone, named_zone
from cascade_sim.model.base import shown
from cascade_sim.model.quantities import convert, currency_of
from cascade_sim.model.time import Instants

Spec = Mapping[str, object]

_MOST_GAPS_SHOWN = 5


class SeriesFiles:
    """The series files of one case, each parsed once. A `spec` is a case's `{file, column, ...}`."""

    def __init__(self) -> None:
        self._files: dict[Path, SeriesFile] = {}
        self._currencies: dict[str, str] = {}

    def columns(self, spec: Spec, *, folder: Path, distinct: bool = False) -> list[str]:
        """Return the headings of the columns that have numbers, or a name and no text. Text is warned of.

        With `distinct`, as where each heading names an object, one that is repeated is refused.
        """
        file, options = self._open(spec, folder)
        selection = file.select(options)
        table = selection.table
        texts = []
        for column in selection.others:
            heading = table.headings[column]
            if column in selection.filters or not (heading.is_named or column in selection.numeric):
                continue
            if selection.is_text(column):
                table.grid.warn(f'"{heading.text}" holds text and no numbers, and was not read')
            elif distinct and heading.repeated:
                cause = f'several columns are headed "{heading.repeated}". Rename or remove all but one'
                raise table.grid.error(cause, table.header_line)
            else:
                texts.append(heading.text)
        return texts

    def stated_unit(self, spec: Spec, *, folder: Path, timezone: str) -> str | None:
        file, options = self._open(spec, folder)
        return file.read(options, timezone).unit

    def for_case(
        self,
        spec: Spec,
        *,
        folder: Path,
        start: int,
        end: int,
        timezone: str,
        unit: str,
        blanks_allowed: bool = False,
        uneven_held: bool = False,
        edges: Instants | None = None,
    ) -> tuple[Instants, NDArray[np.float64]]:
        """Return instants, the first at or before `start`, and values in `unit` that hold until the next.

        With `blanks_allowed` an empty cell is NaN. With `uneven_held`, as for a schedule, rows may stand only
        at changes. `edges` are the case's `whole_edges`: a row for each period is whole, however uneven.
        """
        reading, options = self._read(spec, folder, timezone)
        zone = named_zone(timezone)
        samples = _samples(reading, start, end, timezone)
        if edges is not None and not np.array_equal(samples.intervals.ends, samples.intervals.stamps):
            samples = _on_periods(samples, edges, end)
        if uneven_held and options.fill is None:
            intervals, note = held(
                samples.intervals, np.r_[start if edges is None else edges[:-1], end], zone
            )
            samples = replace(samples, intervals=intervals)
            if note:
                reading.table.grid.warn(note)
        reading.refuse_faulty(samples.overlapping(start, end).rows)
        is_blank = np.zeros(len(samples.rows), bool)
        if blanks_allowed and options.fill is None:
            is_blank = np.array([not cell for cell in reading.table.cells(reading.column)])[samples.rows]
        gaps = gaps_in(samples, is_blank | ~np.isnan(samples.values), start, end)
        if gaps and options.fill is not None:
            samples = _filled(samples, options.fill, gaps, reading, (start, end), zone)
        elif gaps:
            raise _gap_error(gaps, samples, reading, zone)
        samples = samples.overlapping(start, end)
        _warn_of_changing_step(samples, reading)
        return samples.intervals.starts, self._converted(samples, reading, unit)

    def span(
        self, spec: Spec, *, folder: Path, start: int, end: int, timezone: str, blanks_allowed: bool
    ) -> tuple[int, int]:
        """Return when a column's first row starts and its last ends. A profile spans the horizon."""
        samples = _samples(self._read(spec, folder, timezone)[0], start, end, timezone)
        rows = samples if blanks_allowed else samples[~np.isnan(samples.values)]
        return (
            (int(rows.intervals.starts[0]), int(rows.intervals.ends[-1])) if len(rows.rows) else (start, end)
        )

    def whole(
        self, spec: Spec, *, folder: Path, timezone: str, unit: str
    ) -> tuple[Instants, NDArray[np.float64], Instants]:
        """Return every row's start, value in `unit` and end. Gaps stay, unless the spec fills them."""
        reading, options = self._read(spec, folder, timezone)
        if not isinstance(reading.axis, Axis):
            raise reading.table.grid.error("it has no years, so it is a seasonal profile and no history")
        samples = all_samples(reading, reading.axis, options)
        return samples.intervals.starts, self._converted(samples, reading, unit), samples.intervals.ends

    def states(
        self, spec: Spec, *, folder: Path, start: int, end: int, timezone: str, unit: str
    ) -> tuple[Instants, NDArray[np.float64]]:
        """Return the values at instants within a horizon: each row's stamp, or its end under "end_..."."""
        reading, options = self._read(spec, folder, timezone)
        if options.fill is not None:
            raise reading.table.grid.error("a claim is never filled in, so leave out the option fill")
        samples = _samples(reading, start, end, timezone)
        instants = samples.intervals.ends if reading.heading.startswith("end_") else samples.intervals.stamps
        if not (within := (instants >= start) & (instants <= end)).any():
            raise reading.table.grid.error("none of its times lies within the case")
        reading.refuse_faulty(samples.rows[within])
        return instants[within], self._converted(samples, reading, unit)[within]

    def _read(self, spec: Spec, folder: Path, timezone: str) -> tuple[Reading, Options]:
        file, options = self._open(spec, folder)
        reading = file.read(options, timezone)
        if reading.is_partly_named:
            reading.table.grid.warn(f'column "{options.column}" was taken to mean "{reading.heading}"')
        return reading, options

    def _open(self, spec: Spec, folder: Path) -> tuple[SeriesFile, Options]:
        options = as_options({key: value for key, value in spec.items() if key != "file"})
        name = spec.get("file")
        if not isinstance(name, str | Path) or not str(name).strip():
            raise InputError("a series from a file needs its path, as in {file: prices.csv, column: NO2}")
        path = folder / str(name).replace("\\", "/")
        if path not in self._files:
            self._files[path] = SeriesFile(path)
        return self._files[path], options

    def _converted(self, samples: Samples, reading: Reading, unit: str) -> NDArray[np.float64]:
        grid = reading.table.grid
        if reading.unit is None:
            return samples.values
        if grid.typed and reading.unit == "%" and 0 < np.nanmax(samples.values, initial=0) <= 1:
            grid.warn(
                f'no value under "{reading.heading}" is above 1 %. A cell that shows 50% holds 0.5, and is '
                "read as 0.5 %; type 50"
            )
        if currency := currency_of(reading.unit):
            self._currencies.setdefault(currency, grid.file)
            other, file = next(iter(self._currencies.items()))
            if other != currency:
                grid.warn(f"it is in {currency} and {file} in {other}. Currencies are not exchanged")
        try:
            return convert(
                samples.values, reading.unit, unit, samples.intervals.ends - samples.intervals.starts
            )
        except ValueError as error:
            raise grid.error(
                f'under "{reading.heading}", {error}. The option unit says which it is'
            ) from None


def _samples(reading: Reading, start: int, end: int, timezone: str) -> Samples:
    if isinstance(reading.axis, Profile):
        intervals, rows = reading.axis.over(start, end, timezone)
    else:
        intervals, rows = reading.axis.intervals, reading.axis.rows
    return Samples(intervals, reading.numbers.values[rows], rows)


def _on_periods(samples: Samples, edges: Instants, end: int) -> Samples:
    stamps = samples.intervals.stamps
    inside = (stamps >= edges[0]) & (stamps < end)
    if not samples.intervals.is_inferred or not np.array_equal(stamps[inside], edges[:-1]):
        return samples
    # The rows outside stay, since a gap may be filled from them.
    ends = np.minimum(samples.intervals.ends, np.r_[stamps[1:], samples.intervals.ends[-1]])
    # The horizon may cut the last row short, and an amount is then still that of the whole row.
    ends[inside] = np.r_[edges[1:-1], stamps[stamps >= end].min(initial=edges[-1])]
    return replace(samples, intervals=Intervals(stamps, stamps, ends))


def _warn_of_changing_step(samples: Samples, reading: Reading) -> None:
    """Markets have gone from hours to quarters. Any other change of step could be rows that were lost."""
    if not samples.intervals.is_inferred or not isinstance(reading.axis, Axis):
        return
    intervals = reading.axis.intervals
    longest = (samples.intervals.ends - samples.intervals.starts).max()
    shortest = (intervals.ends - intervals.starts).min()
    # Days and months differ a little in length.
    if longest > 1.2 * shortest and intervals.resolutions() != ["1h", "15min"]:
        apart = listed(intervals.resolutions())
        reading.table.grid.warn(f"its rows are {apart} apart, and each was taken to hold until the next")


def _filled(
    samples: Samples,
    fill: str | float,
    gaps: list[Gap],
    reading: Reading,
    horizon: tuple[int, int],
    zone: Zone,
) -> Samples:
    try:
        samples = filled(with_missing_rows(samples, *horizon), fill)
    except ValueError as error:
        raise reading.table.grid.error(str(error)) from None
    if left := gaps_in(samples, ~np.isnan(samples.values), *horizon):
        raise _gap_error(left, samples, reading, zone)
    hours = sum(gap.end - gap.start for gap in gaps) / 3600
    extent = f"{counted(len(gaps), 'gap')} of {hours:g} h in all, from {zone.spell(gaps[0].start)}"
    reading.table.grid.warn(f'"{reading.heading}" was filled ({fill}) over {extent}')
    return samples


def _gap_error(gaps: list[Gap], samples: Samples, reading: Reading, zone: Zone) -> InputError:
    problems = [_gap_problem(gap, samples, reading, zone) for gap in gaps[:_MOST_GAPS_SHOWN]]
    if more := len(gaps) - len(problems):
        problems[-1] = replace(problems[-1], cause=f"{problems[-1].cause}. {more:,} more follow")
    return InputError(problems)


def _gap_problem(gap: Gap, samples: Samples, reading: Reading, zone: Zone) -> Problem:
    table, intervals = reading.table, samples.intervals
    first, last = zone.spell(gap.start), zone.spell(gap.end)
    is_real: Mask = samples.rows != ABSENT
    within = samples[is_real].overlapping(gap.start, gap.end).rows
    has_later = bool((~np.isnan(samples.values) & (intervals.starts >= gap.end)).any())
    if gap.after < 0:
        ways = "a number"
    else:
        ways = "previous, linear or a number" if has_later else "previous or a number"
    if len(within):
        row = within[0]
        cell = table.cells(reading.column)[row]
        found = shown(cell) if cell else "an empty cell"
        cause = f'"{reading.heading}" has {found} and so no value from {first} to {last}'
    elif gap.after < 0:
        row = samples.rows[is_real][0]
        cause = f"the series starts at {zone.spell(intervals.starts[is_real][0])}, but is needed from {first}"
    elif not has_later:
        row = samples.rows[is_real][-1]
        cause = f"the series ends at {zone.spell(intervals.ends[is_real][-1])}, but is needed until {last}"
    else:
        row = samples.rows[gap.after]
        cause = f"there is a gap after this row: no value from {first} to {last}"
    cure = "Give the value" if len(within) else "Add rows"
    return table.grid.problem(f"{cause}. {cure}, or set the option fill to {ways}", table.lines[row])
