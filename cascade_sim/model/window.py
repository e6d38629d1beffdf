"""A stretch of a case's horizon as a case of its own."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.model.base import as_mapping
from cascade_sim.model.blocks import block_starts
from cascade_sim.model.case import Case
from cascade_sim.model.entries import entries_in, holds_states
from cascade_sim.model.limits import END_KEYS
from cascade_sim.model.overlay import replace_at
from cascade_sim.model.series import PerPeriod, Sampled, claimed_points
from cascade_sim.model.time import Duration, Instants, Time, in_zone


def instant_in(time: Time, when: object, what: str, after: int | None = None) -> int:
    """Read a time as the case's own are read. A clock time alone is the next from `after` or the start."""
    # With only points, three numbers may be a date.
    if (
        isinstance(when, str)
        and ":" in when
        and (exact := re.fullmatch(r"\s*(\d\d?[:.]\d\d)[:.]([0-5]\d)\s*", when))
    ):
        seconds = int(exact[2])
        return instant_in(time, exact[1], what, (time.first if after is None else after) - seconds) + seconds
    try:
        if isinstance(when, str) and (clock := re.fullmatch(r"\s*(\d\d?)[:.](\d\d)\s*", when)):
            earliest = time.first if after is None else after
            local = in_zone(earliest, time.zone)
            # A day on which that time is past is not tried, since a clock change may have made it an error.
            is_past = (int(clock[1]), int(clock[2])) < (local.hour, local.minute)
            days = (local.date() + timedelta(days=count) for count in range(is_past, 3))
            instants = (time.instant(f"{day} {clock[1]}:{clock[2]}") for day in days)
            return next(instant for instant in instants if instant >= earliest)
        return time.instant(when)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None


def window(case: Case, first: int, last: int, initial: Any = None) -> Case:
    """Keep the case's periods and series between two instants. A later start needs its own `initial`."""
    time = case.horizon
    if not time.first <= first < last <= time.last:
        raise InputError(
            f"{time.local(first)} to {time.local(last)} is not within the case, which runs from "
            f"{time.local(time.first)} to {time.local(time.last)}"
        )
    fields = _with_series_in_time(case, first, last)
    fields["time"] = _time_between(time, first, last)
    if initial is not None:
        fields["initial"] = initial
    if last < time.last:
        limits = fields.get("limits", {})
        for key in END_KEYS:
            limits.pop(key, None)
            limits.get("penalty", {}).pop(key, None)
    if first > time.first:
        fields.pop("uncertainty", None)  # Its stages count from the old start.
        for product, reserve in case.market.reserves.items():
            if reserve.block is not None and reserve.block_start is None:
                origin = int(block_starts(reserve, time)[0])
                fields["market"]["reserves"][product]["block_start"] = fixed_stamp(time, origin)
    return Case(**fields)


def with_periods(case: Case, edges: Instants) -> Case:
    """The same case and horizon in other periods."""
    time = case.horizon
    fields = _with_series_in_time(case, time.first, time.last)
    fields["time"] = Time(
        start=fixed_stamp(time, time.first),
        end=fixed_stamp(time, time.last),
        timezone=time.timezone,
        period=tuple(Duration(0, seconds) for seconds in np.diff(edges).tolist()),
    )
    fields.pop("uncertainty", None)  # Its stages end with the old periods.
    return Case(**fields)


def _with_series_in_time(case: Case, first: int, last: int) -> dict[str, Any]:
    """The case's fields, with no series that goes by its periods."""
    time, fields = case.horizon, as_mapping(case)
    for place, _, series in list(entries_in(fields)):
        if isinstance(series, PerPeriod):
            points = claimed_points(series, time) if holds_states(place) else series.timeline(time)
            replace_at(fields, place, Sampled(points.instants, points.values, time.last))
        elif isinstance(series, Sampled) and not holds_states(place):
            replace_at(fields, place, _cut(series.settled(time.edges), first, last))
    return fields


def _cut(series: Sampled, first: int, last: int) -> Sampled:
    rows = slice(np.searchsorted(series.instants, first, "right") - 1, np.searchsorted(series.instants, last))
    return replace(series, instants=series.instants[rows], values=series.values[rows], end=last)


def _time_between(time: Time, first: int, last: int) -> Time:
    ends: dict[str, Any] = {
        "start": fixed_stamp(time, first),
        "end": fixed_stamp(time, last),
        "timezone": time.timezone,
    }
    edges = np.r_[first, time.edges[(time.edges > first) & (time.edges < last)], last]
    # The last period keeps its whole length, which `last` then cuts short.
    whole_edges = np.r_[edges[:-1], time.whole_edges[np.searchsorted(time.edges, last)]]
    same_pattern = Time(**ends, period=time.period)
    if np.array_equal(same_pattern.whole_edges, whole_edges):
        return same_pattern
    return Time(**ends, period=tuple(Duration(0, seconds) for seconds in np.diff(whole_edges).tolist()))


def fixed_stamp(time: Time, instant: int) -> datetime:
    """The local time with its offset, which no clock change makes ambiguous."""
    local = in_zone(instant, time.zone)
    offset = local.utcoffset()
    assert offset is not None
    return local.astimezone(timezone(offset))
