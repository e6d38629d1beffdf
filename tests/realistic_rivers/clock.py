"""Time as whole minutes from a case's start. Every series here is an array with a value for each minute."""

from datetime import UTC, datetime

import numpy as np


class Clock:
    def __init__(self, period_edges):
        """`period_edges` are in UTC seconds since 1970, as in `case.horizon.edges`."""
        self.first = int(period_edges[0])
        self.edges = (np.asarray(period_edges) - self.first) // 60
        self.minutes = int(self.edges[-1])

    def moment(self, minute):
        return datetime.fromtimestamp(self.first + 60 * int(minute), UTC)

    def stamp(self, minute):
        """The time with its offset, so that the repeated autumn hour is no trouble."""
        return self.moment(minute).isoformat(" ", "minutes")

    def minute_of(self, stamp):
        return (int(datetime.fromisoformat(stamp).timestamp()) - self.first) // 60

    def next_edge(self, minute):
        """The first edge of a period at or after a minute, or the end."""
        return int(self.edges[np.searchsorted(self.edges, min(minute, self.minutes))])

    def during(self, start, end):
        minutes = np.arange(self.minutes)
        return (minutes >= start) & (minutes < end)

    def stretch(self, rng, hours, on_edges=True, earliest=0):
        """The start and end of a random stretch that lasts between two numbers of hours."""
        start = int(rng.integers(earliest, self.minutes - 120))
        start = self.next_edge(start) if on_edges else start
        end = min(start + round(60 * rng.uniform(*hours)), self.minutes)
        return start, self.next_edge(end) if on_edges else end

    def period_means(self, values):
        return np.add.reduceat(values, self.edges[:-1]) / np.diff(self.edges)

    def by_minute(self, series, horizon):
        """Read one of a case's series. It is NaN where it has no value."""
        return series.timeline(horizon).means(self.first + 60 * np.arange(self.minutes + 1))

    def as_series(self, values):
        """Write values as a case takes them: a number, or each value at the time that it takes effect."""
        values = np.round(values.astype(float), 4)
        same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        changes = np.flatnonzero(np.r_[True, ~same])
        series = {self.stamp(at): None if np.isnan(values[at]) else float(values[at]) for at in changes}
        return series if len(series) > 1 else series[self.stamp(0)]


def spells(mask):
    """The start and end of each unbroken run of True."""
    turns = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(turns[::2], turns[1::2], strict=True))
