"""A case's series as one table, with a row for each stretch of time in which none of them changes."""

from itertools import pairwise

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.constraints import judged_series
from cascade_sim.model.references import BOUND_TOLERANCE
from cascade_sim.model.schedule import SETPOINTS
from cascade_sim.model.series import Floats
from cascade_sim.model.time import DAY, HOUR, Instants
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
        timelines = {
            (key, name): series.timeline(time)
            for key, named in (orders | given).items()
            for name, series in named.items()
        }
        self.order_edges = _edges(
            time.edges, [timeline.changes() for (key, _), timeline in timelines.items() if key in orders]
        )
        changes = [timeline.changes() for (key, _), timeline in timelines.items() if key in given]
        if case.evaporation:  # It follows the area as it is at each edge.
            changes += [np.arange(start, end, HOUR) for start, end in pairwise(time.edges)]
        self.edges = _edges(self.order_edges, changes if more_edges is None else [*changes, more_edges])
        columns = {key: timeline.at(self.edges[:-1]) for key, timeline in timelines.items()}
        columns |= {key: _without_dust(values) for key, values in columns.items() if key[0] in orders}
        columns |= {key: values / (1000 * DAY) for key, values in columns.items() if key[0] == "evaporation"}
        self.misdated = [
            f"{key}.{name}".removesuffix(".")
            for (key, name), timeline in timelines.items()
            if key != "outage" and _is_misdated(timeline.instants, time.first, time.last)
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
        self.table = np.column_stack([np.full(len(self.edges) - 1, np.nan), *columns.values()])

    def column(self, key: str, name: str = "") -> int:
        """The position of a series in the table; that of the blank column if there is none."""
        return self._columns.get((key, name), 0)

    def values(self, key: str, name: str = "") -> Floats:
        return self.table[:, self.column(key, name)]


def judged_edges(case: Case, order_edges: Instants) -> Instants:
    """Add the changes of reserves and limits, which steer nothing but are judged from their own instants."""
    changes = [series.timeline(case.horizon).changes() for series in judged_series(case).values()]
    return _edges(order_edges, changes)


def _edges(coarse: Instants, changes: list[Instants]) -> Instants:
    more = np.concatenate([coarse[:0], *changes])
    edges = np.union1d(coarse, more[(more > coarse[0]) & (more < coarse[-1])])
    return coarse if len(edges) == len(coarse) else edges


def _is_misdated(instants: Instants, first: int, last: int) -> bool:
    return bool(instants[0] > last + _LONG_AGO or (len(instants) > 1 and instants[-1] < first - _LONG_AGO))


def _without_dust(values: Floats) -> Floats:
    return np.where(abs(values) <= BOUND_TOLERANCE, 0.0, values)
