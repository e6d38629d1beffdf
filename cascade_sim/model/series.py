"""Values over time, in each form that a case may give them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cascade_sim.model import quantities
from cascade_sim.model.base import LARGEST_NUMBER, as_number, shown
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.time import (
    Instants,
    Time,
    as_datetimes,
    as_instants,
    as_stamp,
    in_zone,
    spell_stamp,
    with_instants,
)

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_NO_VALUE = np.array([np.nan])
_MOST_FOR_BLAS = 100_000

ONLY_ON_LOADING = "only load() reads {file, column}; in Python pass read_series(file, column)"
_CUT_ON_LOADING = (
    ", because its file was read only for the horizon that the case was loaded with. Change the time "
    'on loading, as in cs.load("river.yaml", changes={"time.duration": "7d"})'
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Values that each hold from their instant until the next. NaN is "no value"."""

    instants: Instants
    values: Floats

    def at(self, instants: Instants) -> Floats:
        return np.concatenate([_NO_VALUE, self.values])[self.instants.searchsorted(instants, side="right")]

    def means(self, edges: Instants) -> Floats:
        """Return the time-weighted mean between each pair of edges: NaN where any part has no value."""
        if self._has_one_value_each(edges):
            return self.values.astype(float)
        if (fine := with_instants(edges, self.instants)) is edges:
            return self.at(edges[:-1])
        weighted = self.at(fine[:-1]) * np.diff(fine)
        return np.add.reduceat(weighted, np.searchsorted(fine, edges[:-1])) / np.diff(edges)

    def strictest(self, edges: Instants, sign: int) -> Floats:
        """Return the highest (sign 1) or lowest (sign -1) value of a limit between each pair of edges."""
        if (fine := with_instants(edges, self.instants)) is edges:
            return self.at(edges[:-1])
        return sign * np.fmax.reduceat(sign * self.at(fine[:-1]), np.searchsorted(fine, edges[:-1]))

    def _has_one_value_each(self, edges: Instants) -> bool:
        return len(self.instants) == len(edges) - 1 and bool((self.instants == edges[:-1]).all())

    def changes(self) -> Instants:
        before, after = np.concatenate([_NO_VALUE, self.values[:-1]]), self.values
        return self.instants[(before != after) & ~(np.isnan(before) & np.isnan(after))]


def product_means(edges: Instants, *factors: Timeline) -> Floats:
    """The mean of the product of some timelines between each pair of edges. No value counts as 0."""
    if any(len(each.values) == 1 and np.isnan(each.values[0]) for each in factors):
        return np.zeros(len(edges) - 1)
    fine = with_instants(edges, *(each.instants for each in factors))
    values = np.prod([each.at(fine[:-1]) for each in factors], axis=0)
    values[np.isnan(values)] = 0
    return values if fine is edges else Timeline(fine[:-1], values).means(edges)


def integrals(lengths: Floats, rates: Floats) -> Floats:
    """The sum of length x rate down each column."""
    # BLAS is the faster, until a table is so long that it starts threads, which then spin for a while.
    return lengths @ rates if rates.size < _MOST_FOR_BLAS else np.einsum("i,ij->j", lengths, rates)


def along_rows(xs: Floats, ys: Floats, x: Floats) -> Floats:
    """Interpolate in each row of a table of curves, flat beyond its ends."""
    rows, cell = np.arange(len(x)), (xs[:, 1:-1] < x[:, None]).sum(axis=1)
    x0, x1, y0, y1 = xs[rows, cell], xs[rows, cell + 1], ys[rows, cell], ys[rows, cell + 1]
    return y0 + (y1 - y0) * np.clip((x - x0) / np.maximum(x1 - x0, 1e-12), 0, 1)


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    if array.flags.writeable:
        array = array.copy()
        array.flags.writeable = False
    return array


class Series(ABC):
    """A quantity over time. It takes its meaning from the horizon and the zone of the case it is in."""

    def __post_init__(self) -> None:
        """What is derived from a series is kept, so nobody may change its arrays afterwards."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = _frozen(value)

    @abstractmethod
    def timeline(self, time: Time) -> Timeline:
        """Place the series in time. Raises ValueError if it does not fit."""

    @abstractmethod
    def plain(self) -> Any:
        """Return the series as a case file spells it."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and bool(self.plain() == other.plain())

    def __repr__(self) -> str:
        text = str(self.plain())
        return text if len(text) < 60 else f"{text[:56]} ..."


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Series):
    value: float

    def timeline(self, time: Time) -> Timeline:
        return Timeline(time.edges[:1], np.array([self.value]))

    def plain(self) -> float:
        return self.value


@dataclass(frozen=True, eq=False, repr=False)
class PerPeriod(Series):
    """One that comes from a saved result has that result's `edges`, and fits no others."""

    values: Floats
    edges: Instants | None = None

    def require_own_periods(self, time: Time) -> None:
        if self.edges is not None and not np.array_equal(self.edges, time.edges):
            raise ValueError(
                "was saved for the result's own periods; to change the time, load the case's file"
            )

    def timeline(self, time: Time) -> Timeline:
        self.require_own_periods(time)
        if len(self.values) != len(time.edges) - 1:
            raise ValueError(f"has {len(self.values)} values, but the case has {len(time.edges) - 1} periods")
        return Timeline(time.edges[:-1], self.values)

    def plain(self) -> list[float | None]:
        return _with_blanks(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Stamped(Series):
    """As typed in a case: stamps that may be local. With an `end` it is known only from the first to that."""

    stamps: tuple[datetime, ...]
    values: Floats
    end: datetime | None = None

    def timeline(self, time: Time) -> Timeline:
        points = self.points(time)
        if self.end is None:
            return points
        return Sampled(points.instants, points.values, time.instant(self.end)).timeline(time)

    @cached_by_identity
    def points(self, time: Time) -> Timeline:
        """Return the values in the order of their instants."""
        instants = np.array([time.instant(stamp) for stamp in self.stamps], np.int64)
        order = np.argsort(instants, kind="stable")
        if len(repeated := instants[order][1:][np.diff(instants[order]) == 0]):
            raise ValueError(f"{time.local(repeated[0])} is given twice")
        return Timeline(_frozen(instants[order]), _frozen(self.values[order]))

    def plain(self) -> dict[str, Any]:
        points: dict[str, Any] = dict(
            zip(map(spell_stamp, self.stamps), _with_blanks(self.values), strict=True)
        )
        return points if self.end is None else points | {"end": spell_stamp(self.end)}


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Series):
    """As read from a file or an array: UTC instants, known until `end` only."""

    instants: Instants
    values: Floats
    end: int | None = None
    is_inferred: bool = False  # Whether each value's end is only guessed from the next one's start.
    is_cut: bool = False  # Whether it is only the part of a file that the horizon needed.

    def timeline(self, time: Time) -> Timeline:
        if self.is_inferred and np.array_equal(self.instants, time.edges[:-1]):
            return Timeline(self.instants, self.values)
        for row in _rows_before_gaps(self.instants) if self.is_inferred else ():
            if self.instants[row + 1] > time.first and self.instants[row] < time.last:
                after, before = (time.local(instant) for instant in self.instants[row : row + 2])
                raise ValueError(f"has a gap between its values for {after} and {before}")
        cure = _CUT_ON_LOADING if self.is_cut else ""
        if self.instants[0] > time.first:
            raise ValueError(
                f"starts at {time.local(self.instants[0])}, after the case's {time.local(time.first)}{cure}"
            )
        if self.end is not None and self.end < time.last:
            raise ValueError(
                f"ends at {time.local(self.end)}, before the case's {time.local(time.last)}{cure}"
            )
        return Timeline(self.instants, self.values)

    def settled(self, edges: Instants) -> "Sampled":
        """Return as much as is known without a break around a horizon, so that no end is left to guess."""
        if not self.is_inferred:
            return self
        if np.array_equal(self.instants, edges[:-1]):
            return Sampled(self.instants, self.values, int(edges[-1]))
        gaps = _rows_before_gaps(self.instants)
        first = max((row + 1 for row in gaps if self.instants[row] < edges[0]), default=0)
        stop = min((row for row in gaps if row > first), default=None)
        end = self.end if stop is None else int(self.instants[stop])
        return Sampled(self.instants[first:stop], self.values[first:stop], end)

    def plain(self) -> dict[str, Any]:
        points: dict[str, Any] = dict(zip(_in_utc(self.instants), _with_blanks(self.values), strict=True))
        return points if self.end is None else points | {"end": _in_utc(np.array([self.end]))[0]}


def _in_utc(instants: Instants) -> list[str]:
    stamps = np.datetime_as_string(as_datetimes(instants), unit="s").tolist()
    return [f"{stamp[:10]} {stamp[11:].removesuffix(':00')}+00:00" for stamp in stamps]


def _rows_before_gaps(instants: Instants) -> list[int]:
    """In times that mostly keep one step, find the steps that are longer than those beside them."""
    steps = np.diff(instants)
    if len(steps) < 3 or (np.diff(steps) == 0).mean() < 0.3:
        return []
    beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
    return np.flatnonzero(steps > 1.5 * beside).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Seasonal(Series):
    """A profile that repeats each year, changing at local midnight."""

    form: str
    values: Floats
    dates: tuple[tuple[int, int], ...] = ()

    def timeline(self, time: Time) -> Timeline:
        zone = time.zone
        first, last = (in_zone(instant, zone).date() for instant in (time.first, time.last))
        days = [first + timedelta(days=count) for count in range((last - first).days + 1)]
        midnights = [datetime(day.year, day.month, day.day, tzinfo=zone).timestamp() for day in days]
        return Timeline(np.array(midnights, np.int64), self.values[[self._position(day) for day in days]])

    def _position(self, day: date) -> int:
        if self.form == "monthly":
            return day.month - 1
        if self.form == "weekly":
            return min(day.isocalendar().week, len(self.values)) - 1
        if self.form == "yearly":
            return sum(start <= (day.month, day.day) for start in self.dates) - 1
        if len(self.values) == 366:
            return day.replace(year=2000).timetuple().tm_yday - 1
        return date(2001, day.month, min(day.day, 28) if day.month == 2 else day.day).timetuple().tm_yday - 1

    def plain(self) -> dict[str, Any]:
        values = _with_blanks(self.values)
        if self.form == "yearly":
            return {"yearly": {f"{m:02}-{d:02}": v for (m, d), v in zip(self.dates, values, strict=True)}}
        return {self.form: values}


PROFILE_LENGTHS = {"monthly": (12,), "weekly": (52, 53), "daily": (365, 366)}


def as_series(value: Any) -> Series:
    """Take a number, a list, a mapping from instants, a profile, a DataArray or a pandas Series."""
    if isinstance(value, Series):
        return value
    if hasattr(value, "dims"):
        return _from_data_array(value)
    if hasattr(value, "to_numpy") and hasattr(value, "index") and value.index.dtype.kind not in "iu":
        return _from_pandas(value)
    if isinstance(value, Mapping):
        return _from_mapping(value)
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        return PerPeriod(as_floats(value))
    return Constant(as_number(value))


def _from_mapping(mapping: Mapping[Any, Any]) -> Series:
    if mapping.keys() <= {"end"}:
        raise ValueError("the series is empty")
    if "file" in mapping:
        raise ValueError(ONLY_ON_LOADING)
    (form, profile), *others = mapping.items()
    if not others and form in PROFILE_LENGTHS:
        lengths = PROFILE_LENGTHS[form]
        if not isinstance(profile, list | tuple | np.ndarray) or len(profile) not in lengths:
            raise ValueError(f"a {form} profile is a list of {' or '.join(map(str, lengths))} values")
        return Seasonal(form, as_floats(profile))
    if not others and form == "yearly":
        if not isinstance(profile, Mapping) or not profile:
            raise ValueError("a yearly profile maps month-day to a value, as in {01-01: 5, 05-01: 12}")
        by_date = sorted((_month_and_day(key), key) for key in profile)
        return Seasonal(
            form, as_floats([profile[key] for _, key in by_date]), tuple(day for day, _ in by_date)
        )
    points = dict(mapping)
    end = points.pop("end", None)
    return Stamped(
        tuple(map(as_stamp, points)), as_floats(list(points.values())), None if end is None else as_stamp(end)
    )


def _month_and_day(key: object) -> tuple[int, int]:
    found = re.fullmatch(r"(\d\d?)-(\d\d?)", str(key))
    try:
        day = date(2000, int(found[1]), int(found[2]))  # type: ignore[index]
    except (TypeError, ValueError):
        raise ValueError(f"expected month-day, as in 05-01 for 1 May, found {shown(key)}") from None
    return day.month, day.day


def _from_data_array(array: Any) -> Series:
    if array.ndim == 0:
        return Constant(as_number(array.item()))
    if array.ndim > 1:
        raise ValueError(f"a series has one dimension, but this has {', '.join(map(str, array.dims))}")
    coords = array.coords.variables  # Far quicker to look up in than the array itself.
    times = coords.get("start", coords.get(array.dims[0], np.arange(0)))
    if times.dtype.kind not in "Miuf":
        raise ValueError("its times are text; convert them with pandas.to_datetime, in UTC")
    if times.dtype.kind != "M":
        return PerPeriod(as_floats(array.values))
    ends = as_instants(coords["end"].values) if "end" in coords else None
    return sampled(as_instants(times.values), as_floats(array.values), ends)


def in_unit(array: Any, unit: str) -> Series:
    """Take a DataArray as a series in `unit`, converting from the unit that it states, if any."""
    series, stated = _from_data_array(array), array.attrs.get("units")
    if stated in (None, "", unit):
        return series
    if isinstance(series, Sampled):
        seconds = None if series.end is None else np.diff(np.r_[series.instants, series.end])
        return replace(series, values=quantities.convert(series.values, stated, unit, seconds))
    return as_series(quantities.convert(np.asarray(array.values, float), stated, unit))


def claimed_points(series: Series, time: Time) -> Timeline:
    """Read a series as states at instants. A list has one at each edge, or one at each period's end."""
    if isinstance(series, PerPeriod) and len(series.values) - len(time.edges) in (0, -1):
        series.require_own_periods(time)
        return Timeline(time.edges[-len(series.values) :], series.values)
    if isinstance(series, Sampled):
        return Timeline(series.instants, series.values)
    if isinstance(series, Stamped):
        return series.points(time)
    return Timeline(time.edges, series.timeline(time).at(time.edges))


def _from_pandas(series: Any) -> Series:
    if not hasattr(series.index, "tz"):
        raise ValueError("its index is neither times nor positions; convert it with pandas.to_datetime")
    if series.index.tz is None:
        raise ValueError("its times have no zone; say which it is with .tz_localize(...)")
    return sampled(as_instants(series.index.tz_convert(None).values), as_floats(series.to_numpy()))


def sampled(starts: Instants, values: Floats, ends: Instants | None = None) -> Sampled:
    """Make a series of intervals. With no `ends` they touch, and the last is the longest but for gaps."""
    if len(starts) == 0 or (np.diff(starts) <= 0).any():
        raise ValueError("its times must rise, and there must be at least one")
    if ends is None:
        steps = np.delete(np.diff(starts), _rows_before_gaps(starts))
        end = int(starts[-1] + steps.max()) if len(steps) else None
        return Sampled(starts, values, end, is_inferred=True)
    gaps = np.flatnonzero(ends[:-1] < starts[1:])
    return Sampled(
        np.insert(starts, gaps + 1, ends[gaps]), np.insert(values, gaps + 1, np.nan), int(ends[-1])
    )


def as_floats(values: Any) -> Floats:
    """Return a read-only copy, in which a blank is NaN and any other value is of ordinary size."""
    if isinstance(values, list | tuple) and set(map(type, values)) <= {float, int, type(None)}:
        with suppress(OverflowError, ValueError):  # The loop below says which value is at fault.
            return as_floats(np.array(values, float))
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub" and values.ndim == 1:
        numbers = values.astype(float)
        if (abs(numbers) > LARGEST_NUMBER).any():
            raise ValueError("it holds a value that is infinite or far too large")
    else:
        numbers = np.empty(len(values))
        for position, value in enumerate(values):
            try:
                blank = value is None or (isinstance(value, float) and np.isnan(value))
                numbers[position] = np.nan if blank else as_number(value)
            except ValueError as error:
                raise ValueError(f"value {position + 1}: {error}") from None
    numbers.flags.writeable = False
    return numbers


def _with_blanks(values: Floats) -> list[float | None]:
    return (np.where(np.isnan(values), np.array(None), values) if np.isnan(values).any() else values).tolist()
