"""A case's series as one table, with a row for each stretch of time in which none of them changes."""

from itertools import pairwise

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.references import SOLVER_DUST
from cascade_sim.model.series import Floats, Timeline
from cascade_sim.model.time import DAY, HOUR, Instants
from cascade_sim.model.watercourse import Gate

SCHEDULED = (
    "power",
    "discharge",
    "pump_power",
    "pump_flow",
    "gate_flow",
    "gate_opening",
    "tunnel_opening",
    "hold_level",
)


class Settings:
    """Schedules and outages take effect when they change. Inflow and price are the means of each period."""

    def __init__(self, case: Case, more_edges: Instants | None = None) -> None:
        time = case.horizon
        sections = {key: getattr(case.schedule, key) for key in SCHEDULED} | {"outage": case.outages}
        timelines = {
            (key, name): series.timeline(time)
            for key, named in sections.items()
            for name, series in named.items()
        }
        self.edges = _edges(time.edges, list(timelines.values()), hourly=bool(case.evaporation))
        if more_edges is not None:
            self.edges = np.union1d(self.edges, more_edges)
        columns = {key: _without_dust(timeline.at(self.edges[:-1])) for key, timeline in timelines.items()}

        period = np.searchsorted(time.edges, self.edges[:-1], side="right") - 1
        for name, series in case.inflow.items():
            columns["inflow", name] = series.timeline(time).means(time.edges)[period]
        for name, series in case.evaporation.items():
            columns["evaporation", name] = series.timeline(time).means(time.edges)[period] / (1000 * DAY)
        if case.market.price is not None:
            columns["price", ""] = case.market.price.timeline(time).means(time.edges)[period]

        river = case.watercourse
        for name in case.schedule.hold_level:
            outlet, level = river.plants.get(name) or river.gates[name], columns["hold_level", name]
            columns["hold_volume", name] = (
                np.maximum(river.reservoirs[outlet.from_].volume_at(level), 0) * 1e6
            )
            if isinstance(outlet, Gate):
                columns["capacity", name] = outlet.capacity(level)

        self._columns = {key: position for position, key in enumerate(columns, start=1)}
        self.table = np.column_stack([np.full(len(self.edges) - 1, np.nan), *columns.values()])

    def column(self, key: str, name: str = "") -> int:
        """The position of a series in the table; that of the blank column if there is none."""
        return self._columns.get((key, name), 0)

    def values(self, key: str, name: str = "") -> Floats:
        return self.table[:, self.column(key, name)]


def _edges(periods: Instants, timelines: list[Timeline], *, hourly: bool) -> Instants:
    changes = np.concatenate([periods[:0], *(timeline.changes() for timeline in timelines)])
    if hourly:  # Evaporation follows the area as it is at each edge.
        hours = [np.arange(start, end, HOUR) for start, end in pairwise(periods)]
        changes = np.concatenate([changes, *hours])
    edges = np.union1d(periods, changes[(changes > periods[0]) & (changes < periods[-1])])
    return periods if len(edges) == len(periods) else edges


def _without_dust(values: Floats) -> Floats:
    return np.where(abs(values) <= SOLVER_DUST, 0.0, values)
