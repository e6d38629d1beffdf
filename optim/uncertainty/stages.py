"""A case's horizon, divided into stages."""

from collections import Counter
from datetime import timedelta
from functools import cached_property

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import HOUR, Case, Duration, Floats, Instants, in_zone
from cascade_sim.toolkit.support import InputError, Problem

_PLACE = ("uncertainty", "stage")


class Stages:
    """With no `uncertainty` in the case, a stage is the whole number of periods nearest to a week."""

    def __init__(self, case: Case) -> None:
        self.time = case.horizon
        self.length = case.uncertainty.stage if case.uncertainty else Duration(7)
        # A change of the clock moves calendar days by an hour against periods that are given in hours.
        self._slack = HOUR if self.length.days else 0
        # Each stage's first period, and then the number of periods.
        self.first_period: Indices = self._first_periods(must_fit=case.uncertainty is not None)
        self.edges: Instants = self.time.edges[self.first_period]
        self.hours: Floats = np.diff(self.time.edges) / HOUR  # Of each period.
        self.of_period: Indices = np.repeat(np.arange(len(self)), np.diff(self.first_period))

    def _first_periods(self, must_fit: bool) -> Indices:
        time = self.time
        if must_fit and (time.last - time.first) / self.length.seconds > len(time.edges):
            raise InputError(Problem(f"a stage of {self.length} is shorter than a period", _PLACE))
        wanted_edges = time.divided((self.length,))
        first = np.interp(wanted_edges, time.edges, np.arange(len(time.edges))).round().astype(int)
        is_within_period = abs(time.edges[first] - wanted_edges) > self._slack
        if must_fit and is_within_period.any():
            cause = (
                "a stage must be a whole number of periods, and one ends within "
                f"a period at {time.local(wanted_edges[is_within_period][0])}"
            )
            raise InputError(Problem(cause, _PLACE))
        first = np.unique(first)
        ends_in_sliver = len(first) > 2 and time.last - time.edges[first[-2]] <= self._slack
        return np.delete(first, -2) if ends_in_sliver else first

    def __len__(self) -> int:
        return len(self.first_period) - 1

    def periods(self, stage: int) -> slice:
        return slice(self.first_period[stage], self.first_period[stage + 1])

    def means(self, by_period: Floats) -> Floats:
        """Return each stage's mean over time."""
        return np.add.reduceat(by_period * self.hours, self.first_period[:-1]) / (np.diff(self.edges) / HOUR)

    @cached_property
    def usual_period_count(self) -> int:
        counts = self.position_in_stage[self.first_period[1:] - 1] + 1
        return int(Counter(counts.tolist()).most_common(1)[0][0])

    @property
    def is_less_than_one_stage(self) -> bool:
        end_of_whole_stage = self.length.after(self.time.first, self.time.zone)
        return len(self) == 1 and self.time.last < end_of_whole_stage - self._slack

    @cached_property
    def position_in_stage(self) -> Indices:
        """Each period's place within its stage. Where the clock changes, short periods go by the clock."""
        position = np.arange(len(self.hours)) - self.first_period[self.of_period]
        edges = self.time.edges
        step = int(edges[1] - edges[0])
        divides_hour_evenly = not HOUR % step and (np.diff(edges[:-1]) == step).all()
        if self.length.days and divides_hour_evenly:
            clock_changes = np.diff([self._utc_offset(edge) for edge in self.edges])
            for stage in np.flatnonzero(clock_changes).tolist():
                offsets = np.array([self._utc_offset(edge) for edge in edges[self.periods(stage)]])
                position[self.periods(stage)] += (offsets - offsets[0]) // step
        return position.clip(0)

    def _utc_offset(self, instant: int) -> int:
        return int((in_zone(instant, self.time.zone).utcoffset() or timedelta()).total_seconds())
