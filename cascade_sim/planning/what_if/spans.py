"""The time for which a what-if holds, and a series that is changed for that time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.model.series import Floats, Mask, Sampled, Series
from cascade_sim.model.time import Instants, Time, as_duration
from cascade_sim.model.window import instant_in
from cascade_sim.planning.what_if.parsing import Amount, Statement, with_decimal_points


@dataclass(frozen=True)
class Span:
    """A stretch of a case's horizon."""

    time: Time
    first: int
    last: int
    is_cut: bool  # Whether it was said to begin before the case does.

    @classmethod
    def of(cls, time: Time, said: Statement) -> "Span":
        starts_now = said.start is None or said.start.lower() == "now"
        first = time.first if starts_now else instant_in(time, said.start, "from")
        last = instant_in(time, said.end, "to", first + 1) if said.end else time.last
        if said.length:
            last = as_duration(with_decimal_points(said.length)).after(first, time.zone)
        if max(first, time.first) >= min(last, time.last):
            raise InputError(
                f"that is no time within the case, {time.local(time.first)} to {time.local(time.last)}"
            )
        return cls(time, max(first, time.first), min(last, time.last), is_cut=first < time.first)

    def covers(self, edges: Instants) -> Mask:
        return (edges[:-1] >= self.first) & (edges[:-1] < self.last)

    def sampled(self, *series: Series | None) -> tuple[Instants, list[Floats]]:
        """Edges at the span's ends and at each change of a series, and each series' values between them."""
        time = self.time
        timelines = [each and each.timeline(time) for each in series]
        instants = [np.r_[time.edges, self.first, self.last], *(each.instants for each in timelines if each)]
        edges = np.unique(np.concatenate(instants).clip(time.first, time.last))
        return edges, [each.at(edges[:-1]) if each else np.full(len(edges) - 1, np.nan) for each in timelines]

    def values_of(self, series: Series | None) -> Floats:
        """Those that a series takes within the span. NaN is "no value"."""
        edges, (values,) = self.sampled(series)
        return values[self.covers(edges)]

    def changed(self, series: Series | None, change: Callable[[Floats], Floats | float]) -> Series:
        """Return a series whose values within the span have gone through `change`."""
        edges, (values,) = self.sampled(series)
        return Sampled(edges[:-1], np.where(self.covers(edges), change(values), values), int(edges[-1]))


def factor_of(share: Amount) -> float:
    """What a change in per cent multiplies by."""
    if not share.is_relative:
        size = abs(share.number)
        raise InputError(
            f"a share is a change, and needs its sign: +{size:g}% is more, and -{size:g}% is less"
        )
    if share.number < -100:
        raise InputError("no more than 100% can be taken away")
    return 1 + share.number / 100


def applied(amount: Amount, values: Floats) -> Floats:
    """The values that an amount leaves: it multiplies them, adds to them or takes their place."""
    if amount.is_in("%"):
        return values * factor_of(amount)
    return values + amount.number if amount.is_relative else np.full(len(values), amount.number)
