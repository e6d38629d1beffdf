"""A series read whole, outside any case: as an array, or as an account of how the file was understood."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.series.axis import Axis
from cascade_sim.formats.series.gaps import Samples, filled, gaps_in, with_missing_rows
from cascade_sim.formats.series.options import Options, as_options
from cascade_sim.formats.series.reading import Reading, SeriesFile
from cascade_sim.model.time import as_datetimes

if TYPE_CHECKING:
    import xarray as xr


def read_series(
    path: PathLike,
    column: str | None = None,
    timezone: str | None = None,
    *,
    unit: str | None = None,
    where: Mapping[str, object] | None = None,
    fill: Literal["previous", "linear"] | float | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    stamped_at: Literal["start", "end"] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    missing: float | Sequence[float] | Literal["none"] | None = None,
) -> "xr.DataArray":
    """Read one column of a text table, a workbook, an HTML table or a netCDF file.

    Parameters
    ----------
    path : path
        The file. Its content decides how it is read, never its name.
    column : str, optional
        A heading, or a part that only one heading has. Not needed if one column holds values.
    timezone : str, optional
        The zone of times for which the file names none, as in "Europe/Oslo" or "UTC+1".
    unit : str, optional
        The unit that the values are in, as in "l/s". It outranks the file's.
    where : mapping, optional
        Keeps the rows that have these cells, as in {"Area": "NO2"}.
    fill : {"previous", "linear"} or float, optional
        Gives values to gaps: the previous value, a straight line, or a number in the file's unit.
    sheet, time_column : str, optional
        Which sheet, and which column of times, where several could be meant.
    stamped_at : {"start", "end"}, optional
        Which end of its interval a row's time is.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read 01/02/2026.
    decimal : {"point", "comma"}, optional
        How to read 1,234.
    missing : float, sequence of float or "none", optional
        The numbers that stand for no value, in place of -999, -9999 and their like.

    Returns
    -------
    xarray.DataArray
        The values in the file's unit, which is the attribute `units`, and NaN where a row has none. `time`
        is each row's stamp in UTC and `end` the end of its interval; `start` is there if it is not `time`.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> with open("prices.csv", "w") as file:
    ...     print("Time;NO2 (EUR/MWh)", file=file)
    ...     print("2026-01-05 00:00;41,5", file=file)
    ...     print("2026-01-05 01:00;39,0", file=file)
    >>> prices = cs.read_series("prices.csv", "NO2", "Europe/Oslo")
    >>> prices.values.tolist(), prices.attrs["units"]
    ([41.5, 39.0], 'EUR/MWh')
    """
    import xarray as xr

    given = {
        "column": column,
        "timezone": timezone,
        "unit": unit,
        "where": where,
        "fill": fill,
        "sheet": sheet,
        "time_column": time_column,
        "stamped_at": stamped_at,
        "date_order": date_order,
        "decimal": decimal,
        "missing": missing,
    }
    options = as_options(given)
    reading = SeriesFile(Path(path)).read(options)
    if not isinstance(reading.axis, Axis):
        cause = "it has no year, so it is a seasonal profile. Name it in a case, as {file, column}"
        raise reading.table.grid.error(cause)
    samples = all_samples(reading, reading.axis, options)
    intervals = samples.intervals
    coords = {"time": as_datetimes(intervals.stamps), "end": ("time", as_datetimes(intervals.ends))}
    if not np.array_equal(intervals.starts, intervals.stamps):
        coords["start"] = ("time", as_datetimes(intervals.starts))
    attrs = {"timezone": reading.axis.choice.zone.name} | ({"units": reading.unit} if reading.unit else {})
    # netCDF allows no slash in a name.
    name = reading.table.headings[reading.column].name.replace("/", "-")
    return xr.DataArray(samples.values, coords, "time", name, attrs)


def all_samples(reading: Reading, axis: Axis, options: Options) -> Samples:
    reading.refuse_faulty(axis.rows)
    samples = Samples(axis.intervals, reading.numbers.values[axis.rows], axis.rows)
    if options.fill is None:
        return samples
    try:
        return filled(
            with_missing_rows(samples, axis.intervals.starts[0], axis.intervals.ends[-1]), options.fill
        )
    except ValueError as error:
        raise reading.table.grid.error(str(error)) from None


def describe_series(path: PathLike, given: Mapping[str, object]) -> dict[str, Any]:
    """Return how a file was understood, with figures over the values present, as plain values for JSON."""
    options = as_options(given)
    reading = SeriesFile(Path(path)).read(options)
    table, grid, selection = reading.table, reading.table.grid, reading.selection
    account: dict[str, Any] = {
        "file": grid.file,
        "kind": grid.kind,
        "encoding": grid.encoding,
        "separator": grid.separator,
        "decimal": None if grid.typed else reading.numbers.decimal,
        "sheet": grid.sheet,
        "header_line": table.header_line or None,
        "data_lines": [int(table.lines[0]), int(table.lines[-1])],
        "column": reading.heading,
        "columns": [heading.text for heading in selection.headings(selection.numeric)],
        "unit": reading.unit,
        "time_columns": [heading.text for heading in selection.headings(selection.time.used)],
        "time_form": reading.axis.form,
    }
    if isinstance(reading.axis, Axis):
        samples = all_samples(reading, reading.axis, options)
        values, timing = samples.values, _timing(samples, reading.axis)
    else:
        reading.refuse_faulty(np.arange(len(table.rows)))
        values, timing = reading.numbers.values, {"first": None, "last": None}
    present = values[~np.isnan(values)]
    if not len(present):
        raise grid.error(
            f'"{reading.heading}" holds no values. Name another in the option column', table.lines[0]
        )
    figures = {"mean": float(present.mean()), "min": float(present.min()), "max": float(present.max())}
    return (
        account | timing | {"count": len(present), "rows_without_value": len(values) - len(present)} | figures
    )


def _timing(samples: Samples, axis: Axis) -> dict[str, Any]:
    is_present, intervals = ~np.isnan(samples.values), samples.intervals
    stamps = intervals.stamps[is_present] if is_present.any() else intervals.stamps
    gaps = gaps_in(samples, is_present, int(intervals.starts[0]), int(intervals.ends[-1]))
    return {
        "timezone": axis.choice.zone.name,
        "timezone_from": axis.choice.origin,
        "resolution": axis.intervals.resolutions(),
        "first": _in_utc(stamps[0]),
        "last": _in_utc(stamps[-1]),
        "gaps": [{"start": _in_utc(gap.start), "end": _in_utc(gap.end)} for gap in gaps],
    }


def _in_utc(instant: int) -> str:
    return f"{np.datetime64(int(instant), 's')}Z"
