"""SHOP's time section, and series that take their meaning from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.errors import suggestion
from cascade_sim.formats.shop.remarks import Origin, Remarks
from cascade_sim.formats.shop.values import AsciiSeries, Steps, as_instant, as_points, spelt
from cascade_sim.model.base import as_number, shown
from cascade_sim.model.series import Floats
from cascade_sim.model.time import DAY, HOUR, MOST_PERIODS, Instants, spell_seconds

SECONDS_IN = {"second": 1, "minute": 60, "hour": HOUR, "day": DAY, "week": 7 * DAY}
TIME_KEYS = ("starttime", "endtime", "timeunit", "timeresolution")
# A period this long is how files say "hold the last value".
_NO_REPETITION = 365 * DAY


@dataclass(frozen=True, eq=False)
class Horizon:
    edges: Instants

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def periods(self) -> list[int]:
        """The steps' lengths in seconds: only one if they are even, but for a last one cut short."""
        lengths = np.diff(self.edges)
        even = (lengths[:-1] == lengths[0]).all() and lengths[-1] <= lengths[0]
        return [int(length) for length in (lengths[:1] if even else lengths)]

    def section(self) -> dict[str, Any]:
        periods = [spell_seconds(period) for period in self.periods]
        return {"start": spelt(self.start), "end": spelt(self.end), "period": periods}


def read_horizon(time: Mapping[str, tuple[Any, Origin]], remarks: Remarks) -> Horizon | None:
    read: dict[str, Any] = {}
    readers = dict(zip(TIME_KEYS, (as_instant, as_instant, _unit, _resolution), strict=True))
    for key, (value, origin) in time.items():
        try:
            if key not in readers:
                raise ValueError(f'unknown key "{key}".{suggestion(key, TIME_KEYS)}')
            read[key] = readers[key](value)
        except ValueError as error:
            remarks.fault(origin, str(error), ("time", key))
    if not time or len(read) < len(time):
        return None
    origin = next(iter(time.values()))[1]
    try:
        for key in TIME_KEYS[:2]:
            if key not in read:
                raise ValueError(f'"{key}" is missing')
        if read["endtime"] <= read["starttime"]:
            origin = time["endtime"][1]
            raise ValueError("the horizon must end after it starts")
        origin = time.get("timeresolution", time["endtime"])[1]
        start, end = read["starttime"], read["endtime"]
        resolution = read.get("timeresolution", Steps.constant(1))
        if isinstance(resolution, AsciiSeries):
            resolution = Steps.of(*_repeated(*as_points(resolution), resolution.repeats_after, start, end))
        return Horizon(_edges(start, end, resolution, read.get("timeunit", HOUR)))
    except ValueError as error:
        remarks.fault(origin, str(error), ("time",))
        return None


def _unit(value: object) -> int:
    if str(value).lower() not in SECONDS_IN:
        raise ValueError(f"expected hour or minute, found {shown(value)}")
    return SECONDS_IN[str(value).lower()]


def _resolution(value: object) -> Steps | AsciiSeries:
    if isinstance(value, AsciiSeries):
        return value
    return Steps.constant(as_number(value)) if isinstance(value, str) else Steps.of(*as_points(value))


def _edges(start: int, end: int, resolution: Steps, unit: int) -> Instants:
    """Each step is as long as the resolution says at its start."""
    pieces, now, count = [], start, 0
    for value, until in zip(resolution.values, [*resolution.changes, end], strict=True):
        if now >= (until := min(until, end)):
            continue
        if not value * unit >= 1:
            raise ValueError(f"a time step must be at least one second, found {value:g}")
        length = min(round(value * unit), end - start)
        steps = -((now - until) // length)
        if (count := count + steps) > MOST_PERIODS:
            raise ValueError(f"the horizon has more than the limit of {MOST_PERIODS:,} time steps")
        pieces.append(now + length * np.arange(steps))
        now += length * steps
    return np.concatenate([*pieces, [end]], dtype=np.int64)


def needs_horizon(series: object) -> bool:
    """Tell whether a series repeats or slopes, which only the time steps can turn into values that hold."""
    return (
        isinstance(series, AsciiSeries)
        and len(set(series.values())) > 1
        and (series.linear or 0 < series.repeats_after < _NO_REPETITION)
    )


def as_steps(series: object, horizon: Horizon | None) -> Steps:
    if isinstance(series, str):
        return Steps.constant(as_number(series))
    stamps, values = as_points(series)
    if not (isinstance(series, AsciiSeries) and needs_horizon(series)):
        return Steps.of(stamps, values)
    if horizon is None:
        raise ValueError("a series that repeats or is interpolated needs OPTIMIZATION time in a SHOP file")
    stamps, values = _repeated(stamps, values, series.repeats_after, horizon.start, horizon.end)
    return _means(stamps, values, horizon.edges) if series.linear else Steps.of(stamps, values)


def _repeated(stamps: Instants, values: Floats, period: int, start: int, end: int) -> tuple[Instants, Floats]:
    if not 0 < period < _NO_REPETITION or len(stamps) == 1 or stamps[-1] - stamps[0] > period:
        return stamps, values
    within = stamps < stamps[0] + period
    first, last = (start - stamps[0]) // period, (end - stamps[0]) // period + 1
    if (last - first + 1) * len(stamps) > MOST_PERIODS:
        raise ValueError(f"repeating it gives more than the limit of {MOST_PERIODS:,} values")
    shifts = period * np.arange(first, last + 1)
    return (shifts[:, None] + stamps[within]).ravel(), np.tile(values[within], len(shifts))


def _means(stamps: Instants, values: Floats, edges: Instants) -> Steps:
    """Give each time step the mean of the line through the points, so that volumes are kept."""
    fine = np.union1d(edges, stamps[(stamps > edges[0]) & (stamps < edges[-1])])
    middles = np.interp((fine[:-1] + fine[1:]) / 2, stamps, values)
    # A value before a NaN has nothing to slope toward, and holds.
    middles = np.where(np.isnan(middles), Steps.of(stamps, values).at(fine[:-1]), middles)
    totals = np.add.reduceat(middles * np.diff(fine), np.searchsorted(fine, edges[:-1]))
    return Steps.of(edges[:-1], totals / np.diff(edges))
