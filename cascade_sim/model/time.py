"""Durations, instants and a case's horizon. Inside the package an instant is whole UTC seconds since 1970."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from itertools import cycle
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator

from cascade_sim.errors import suggestion
from cascade_sim.model.base import Part, shown
from cascade_sim.model.keys import (
    Key,
)

Instants = NDArray[np.int64]

HOUR = 3600
DAY = 24 * HOUR
MEAN_YEAR = 365.25 * DAY
MOST_PERIODS = 2_000_000
FIRST_YEAR, LAST_YEAR = 1700, 2250

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["min", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], DAY),
    **dict.fromkeys(["w", "week", "weeks"], 7 * DAY),
}
_AMOUNT = r"\s*(\d{1,12}(?:\.\d*)?|\.\d+)\s*([a-z]+)"


@dataclass(frozen=True)
class Duration:
    """Calendar days, which may have 23 or 25 hours, and then seconds."""

    days: int = 0
    extra: float = 0.0

    @property
    def seconds(self) -> float:
        """The length where no calendar applies, as for a delay."""
        return self.days * DAY + self.extra

    def after(self, instant: int, zone: ZoneInfo) -> int:
        if self.days:
            instant = int((in_zone(instant, zone) + timedelta(days=self.days)).timestamp())
        return instant + round(self.extra)

    def __str__(self) -> str:
        days = f"{self.days}d" if self.days else ""
        return days if days and not self.extra else days + spell_seconds(self.extra)


def spell_seconds(seconds: float) -> str:
    for unit, length in (("h", HOUR), ("min", 60)):
        if seconds and seconds % length == 0:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds:.9f}".rstrip("0").rstrip(".") + "s"


def as_duration(value: object) -> Duration:
    if isinstance(value, Duration):
        return value
    if isinstance(value, np.timedelta64):
        value = timedelta(seconds=float(value / np.timedelta64(1, "s")))
    if isinstance(value, timedelta) and value >= timedelta(0):
        return Duration(0, value.total_seconds())
    return _duration_in(value) if isinstance(value, str) else _duration_in.__wrapped__(value)


@lru_cache(maxsize=256)
def _duration_in(value: object) -> Duration:
    text = str(value).strip().lower()
    if text in ("0", "0.0"):
        return Duration()
    parts = re.findall(_AMOUNT, text) if len(text) < 80 and re.fullmatch(f"({_AMOUNT})+", text) else []
    if not parts or any(unit not in SECONDS_IN for _, unit in parts):
        raise ValueError(
            f"expected a duration with its unit, as in 10s, 15min, 1.5h or 7d, found {shown(value)}"
        )
    lengths = [(float(amount) * SECONDS_IN[unit], SECONDS_IN[unit] >= DAY) for amount, unit in parts]
    days = int(sum(length for length, calendar in lengths if calendar) // DAY)
    total = sum(length for length, _ in lengths)
    if total > (LAST_YEAR - FIRST_YEAR) * 365 * DAY:
        raise ValueError(f"{shown(value)} is longer than any case can be")
    return Duration(days, round(total - days * DAY, 9))


def as_stamp(value: object) -> datetime:
    """Read a date and time. With no offset it is local to the case, but numpy's are UTC, as in results."""
    if isinstance(value, np.datetime64):
        value = _EPOCH + timedelta(seconds=int(value.astype("datetime64[s]").astype(np.int64)))
    elif isinstance(value, str):
        # fromisoformat wants two digits everywhere, and has no 24:00.
        text = re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", " ".join(value.split())).replace(" UTC", "Z")
        text, at_midnight = re.subn(r"([ T])24:00", r"\g<1>00:00", text)
        try:
            value = datetime.fromisoformat(text) + timedelta(days=at_midnight)
        except (ValueError, OverflowError):
            raise ValueError(f"expected a time as in 2026-01-05 07:00, found {shown(value)}") from None
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if not isinstance(value, datetime):
        raise ValueError(f"expected a time as in 2026-01-05 07:00, found {shown(value)}")
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"the year {value.year} is outside {FIRST_YEAR} to {LAST_YEAR}")
    return value


def spell_stamp(stamp: datetime) -> str:
    return stamp.isoformat(" ", "seconds" if stamp.second else "minutes")


def comes_twice(stamp: datetime) -> bool:
    return stamp.replace(fold=0).utcoffset() != stamp.replace(fold=1).utcoffset()


def spell_local(stamp: datetime) -> str:
    """Spell a time in its zone as a planner reads it, with the offset only where the clock is ambiguous."""
    return spell_stamp(stamp if comes_twice(stamp) else stamp.replace(tzinfo=None))


def in_zone(instant: int, zone: ZoneInfo) -> datetime:
    return (_EPOCH + timedelta(seconds=int(instant))).astimezone(zone)


def as_datetimes(instants: Instants) -> NDArray[np.datetime64]:
    return instants.astype("datetime64[s]").astype("datetime64[ns]")


def as_instants(times: NDArray[Any]) -> Instants:
    return times.astype("datetime64[s]").astype(np.int64)


def with_instants(edges: Instants, *more: Instants) -> Instants:
    """Add those instants that lie between the first and the last edge. With none new, return `edges`."""
    others = [each for each in more if each is not edges and len(each)]
    if not others:
        return edges
    inside = np.concatenate(others).clip(edges[0], edges[-1])
    new = inside[edges[edges.searchsorted(inside)] != inside]
    return np.union1d(edges, new) if len(new) else edges


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = (
            suggestion(name, (zone for zone in available_timezones() if "/" in zone))
            or " Give a name such as Europe/Oslo or UTC."
        )
        raise ValueError(f"there is no time zone {shown(name)}.{hint}") from None
    return name


Span = Annotated[Duration, PlainValidator(as_duration, json_schema_input_type=str), PlainSerializer(str)]
Stamp = Annotated[
    datetime, PlainValidator(as_stamp, json_schema_input_type=str), PlainSerializer(spell_stamp)
]
Spans = Annotated[tuple[Span, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])]


class Time(Part):
    """The horizon and its periods. The list of periods repeats, and the horizon's end cuts the last one."""

    start: Annotated[Stamp, Key("The first instant, as in 2026-01-05 00:00. Local unless it has an offset.")]
    timezone: Annotated[
        str, AfterValidator(_known_zone), Key("The zone of local times, as in Europe/Oslo.")
    ] = "UTC"
    duration: Annotated[Span | None, Key("The horizon's length, as in 7d. Give this or end.")] = None
    end: Annotated[Stamp | None, Key("The last instant. Give this or duration.")] = None
    period: Annotated[
        Spans, Key("A period's length, as in 15min, or a list of lengths that repeats. Default: 1h.")
    ] = (Duration(0, HOUR),)

    def faults(self) -> Iterator[str]:
        if (self.duration is None) == (self.end is None):
            yield 'give either "duration" or "end"'
        elif not self.period or any(p.seconds < 1 or p.extra % 1 for p in self.period):
            yield "a period must be a whole number of seconds, at least 1s"
        elif self.last <= self.first:
            yield "the horizon must end after it starts"
        elif in_zone(self.last, self.zone).year > LAST_YEAR:
            yield f"the horizon must end by the year {LAST_YEAR}"
        elif (count := self._cycles * len(self.period)) > MOST_PERIODS:
            yield f"the horizon has {count:,.0f} periods, and the limit is {MOST_PERIODS:,}"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def first(self) -> int:
        return self.instant(self.start)

    @cached_property
    def last(self) -> int:
        if self.duration is not None:
            return self.duration.after(self.first, self.zone)
        return self.instant(self.end)

    @property
    def _cycles(self) -> float:
        return (self.last - self.first) / sum(period.seconds for period in self.period)

    @property
    def edges(self) -> Instants:
        """The periods' starts, and then the end of the last."""
        return self._edges.values

    @cached_property
    def _edges(self) -> "_Incomparable":
        return _Incomparable(self.divided(self.period))

    @property
    def whole_edges(self) -> Instants:
        """The edges, with the last where its period would end if the horizon did not cut it short."""
        length = self.period[(len(self.edges) - 2) % len(self.period)]
        return np.r_[self.edges[:-1], length.after(self.edges[-2], self.zone)]

    def divided(self, lengths: tuple[Duration, ...]) -> Instants:
        """Return the edges of intervals whose lengths repeat from the start to the end."""
        first, last = self.first, self.last
        if any(length.days for length in lengths):
            found = [first]
            upcoming = cycle(lengths)
            while found[-1] < last:
                found.append(next(upcoming).after(found[-1], self.zone))
            edges = np.array(found, np.int64)
        else:
            seconds = np.array([length.seconds for length in lengths], np.int64)
            edges = np.r_[first, first + np.tile(seconds, (last - first) // seconds.sum() + 1).cumsum()]
        edges = np.r_[edges[edges < last], last]
        edges.flags.writeable = False
        return edges

    def instant(self, when: object) -> int:
        """Place a stamp in the case's zone, refusing one that a clock change makes missing or double."""
        stamp = as_stamp(when)
        if stamp.tzinfo is None:
            stamp = stamp.replace(tzinfo=self.zone)
            earlier, later = stamp.replace(fold=0), stamp.replace(fold=1)
            text = spell_stamp(stamp.replace(tzinfo=None))
            if earlier.timestamp() > later.timestamp():
                raise ValueError(f"{text} does not exist in {self.timezone}: the clocks skip it")
            if earlier.timestamp() < later.timestamp():
                raise ValueError(
                    f"{text} comes twice in {self.timezone}; "
                    f"write {spell_stamp(earlier)} or {spell_stamp(later)}"
                )
        return round(stamp.timestamp())

    def local(self, instant: int) -> str:
        return spell_local(in_zone(instant, self.zone))


@dataclass(frozen=True, eq=False)
class _Incomparable:
    """Keeps a cached array out of pydantic's comparison of two parts."""

    values: Instants
