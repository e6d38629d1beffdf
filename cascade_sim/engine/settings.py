"""A case's series as one table, with a row for each stretch of time in which none of them changes."""

from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import judged_series
from cascade_sim.model.references import BOUND_TOLERANCE
from cascade_sim.model.schedule import SETPOINTS
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.time import DAY, HOUR, Instants, Time, with_instants
from cascade_sim.model.watercourse import Gate

_LONG_AGO = 20 * DAY


class Settings:
    """`order_edges` are the periods and the changes of schedules and outages; `edges` take in all series."""

    def __init__(self, case: Case, more_edges: Instants | None = None) -> None:
        time, price = case.horizon, case.market.price
        orders = {key: getattr(case.schedule, key) for key in SETPOINTS} | {"outage": case.outages}
        given = {
            "inflow": case.inflow,
            "evaporation": case.evaporation,
            "price": {"": price} if price else {},
        }
        series = {
            (key, name): each for key, named in (orders | given).items() for name, each in named.items()
        }
        timings = {place: _timing(each, time) for place, each in series.items()}
        self.order_edges = with_instants(
            time.edges, *(timing.within_periods for (key, _), timing in timings.items() if key in orders)
        )
        changes = [timing.within_periods for (key, _), timing in timings.items() if key in given]
        if case.evaporation:  # It follows the area as it is at each edge.
            changes += [np.arange(start, end, HOUR) for start, end in pairwise(time.edges)]
        self.edges = with_instants(self.order_edges, *changes, *([] if more_edges is None else [more_edges]))
        columns = {
            (key, name): _column(each, time, self.edges, is_order=key in orders)
            for (key, name), each in series.items()
        }
        columns |= {key: values / (1000 * DAY) for key, values in columns.items() if key[0] == "evaporation"}
        self.misdated = [
            f"{key}.{name}".removesuffix(".")
            for (key, name), timing in timings.items()
            if key != "outage" and timing.is_misdated
        ]

        watercourse = case.watercourse
        for name in case.schedule.hold_level:
            outlet = watercourse.plants.get(name) or watercourse.gates[name]
            level = columns["hold_level", name]
            columns["hold_volume", name] = (
                np.maximum(watercourse.reservoirs[outlet.from_].volume_at(level), 0) * 1e6
            )
            if isinstance(outlet, Gate) and outlet.max_flow is not None:
                columns["capacity", name] = np.full(len(level), outlet.max_flow)

        self._columns = {key: position for position, key in enumerate(columns, start=1)}
        self.table = np.array([np.full(len(self.edges) - 1, np.nan), *columns.values()]).T.copy()

    @property
    def headings(self) -> tuple[tuple[str, str], ...]:
        """The key and the name of each column after the blank one."""
        return tuple(self._columns)

    def column(self, key: str, name: str = "") -> int:
        """The position of a series in the table; that of the blank column if there is none."""
        return self._columns.get((key, name), 0)

    def has(self, key: str, name: str) -> bool:
        return (key, name) in self._columns

    def values(self, key: str, name: str = "") -> Floats:
        return self.table[:, self.column(key, name)]

    def copy(self) -> "Settings":
        """The same with a table of its own, which may be written to."""
        other = copy(self)
        other.table = self.table.copy()
        return other

    @classmethod
    def of_headings(cls, headings: tuple[tuple[str, str], ...]) -> "Settings":
        """Settings that can tell where a column is, and raise if they are asked for anything else."""
        settings = cls.__new__(cls)
        settings._columns = {key: position for position, key in enumerate(headings, start=1)}
        return settings


@cached_by_identity
def settings_of(case: Case) -> Settings:
    """A case's settings, shared by all its runs."""
    return Settings(case)


def judged_edges(case: Case, order_edges: Instants) -> Instants:
    """Add the changes of reserves and limits, which steer nothing but are judged from their own instants."""
    timings = [_timing(series, case.horizon) for series in judged_series(case).values()]
    return with_instants(order_edges, *(timing.within_periods for timing in timings))


class _Timing(NamedTuple):
    within_periods: Instants  # A series' changes, but for those at the edges of periods.
    is_misdated: bool


@cached_by_identity
def _timing(series: Series, time: Time) -> _Timing:
    timeline, edges = series.timeline(time), time.edges
    changes = timeline.changes().clip(time.first, time.last)
    return _Timing(
        changes[edges[edges.searchsorted(changes)] != changes],
        _is_misdated(timeline.instants, time.first, time.last),
    )


@cached_by_identity
def _column(series: Series, time: Time, edges: Instants, *, is_order: bool) -> Floats:
    values = series.timeline(time).at(edges[:-1])
    return _without_dust(values) if is_order else values


def _is_misdated(instants: Instants, first: int, last: int) -> bool:
    return bool(instants[0] > last + _LONG_AGO or (len(instants) > 1 and instants[-1] < first - _LONG_AGO))


def _without_dust(values: Floats) -> Floats:
    return np.where(abs(values) <= BOUND_TOLERANCE, 0.0, values)
