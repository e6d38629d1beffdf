"""A case's stages, and what its histories and scenarios give for each."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from cascade_sim.errors import InputError, Place, Problem, counted, dotted
from cascade_sim.formulation.program import Indices
from cascade_sim.model.case import Case
from cascade_sim.model.record import Record
from cascade_sim.model.series import Floats
from cascade_sim.model.time import DAY, HOUR, Duration, Instants, in_zone

_WIDEST_POOL = 4  # stages on either side


class Stages:
    """`first` has each stage's first period, and then the number of periods."""

    def __init__(self, case: Case) -> None:
        self.time = time = case.horizon
        self.length = case.uncertainty.stage if case.uncertainty else Duration(7)
        if case.uncertainty and (time.last - time.first) / self.length.seconds > len(time.edges):
            raise InputError(
                Problem(f"a stage of {self.length} is shorter than a period", ("uncertainty", "stage"))
            )
        wanted = time.divided((self.length,))
        first = np.interp(wanted, time.edges, np.arange(len(time.edges))).round().astype(int)
        # A change of the clock moves calendar days by an hour against periods that are given in hours.
        slack = HOUR if self.length.days else 0
        if case.uncertainty and (off := abs(time.edges[first] - wanted) > slack).any():
            cause = (
                "a stage must be a whole number of periods, and one ends within "
                f"a period at {time.local(wanted[off][0])}"
            )
            raise InputError(Problem(cause, ("uncertainty", "stage")))
        first = np.unique(first)
        if len(first) > 2 and time.last - time.edges[first[-2]] <= slack:
            first = np.delete(first, -2)
        self.first: Indices = first
        self.edges: Instants = time.edges[first]
        self.hours: Floats = np.diff(time.edges) / HOUR
        self.of_period: Indices = np.repeat(np.arange(len(self)), np.diff(first))

    def __len__(self) -> int:
        return len(self.first) - 1

    def periods(self, stage: int) -> slice:
        return slice(self.first[stage], self.first[stage + 1])

    @cached_property
    def usual_periods(self) -> int:
        return int(Counter((self.position[self.first[1:] - 1] + 1).tolist()).most_common(1)[0][0])

    @property
    def is_part_of_one(self) -> bool:
        return len(self) == 1 and self.time.last < self.length.after(self.time.first, self.time.zone) - (
            HOUR if self.length.days else 0
        )

    @cached_property
    def position(self) -> Indices:
        """Each period's place within its stage. Where the clock changes, short periods go by the clock."""
        position, edges = np.arange(len(self.hours)) - self.first[self.of_period], self.time.edges
        step = int(edges[1] - edges[0])
        if self.length.days and not HOUR % step and (np.diff(edges[:-1]) == step).all():
            for stage in np.flatnonzero(np.diff([self._offset(edge) for edge in self.edges])).tolist():
                offsets = np.array([self._offset(edge) for edge in edges[self.periods(stage)]])
                position[self.periods(stage)] += (offsets - offsets[0]) // step
        return position.clip(0)

    def _offset(self, instant: int) -> int:
        return int((in_zone(instant, self.time.zone).utcoffset() or timedelta()).total_seconds())

    def means(self, by_period: Floats) -> Floats:
        return np.add.reduceat(by_period * self.hours, self.first[:-1]) / (np.diff(self.edges) / HOUR)


@dataclass(frozen=True)
class RecordedSeries:
    """A record, as paths over the horizon: a history has one for each year, and scenarios one each."""

    record: Record
    is_history: bool
    place: Place
    stages: Stages

    @cached_property
    def placed(self) -> Record:
        return self.record.placed(self.stages.time)

    @cached_property
    def paths(self) -> dict[int, tuple[int, int]]:
        """For each year or scenario, its row and the seconds by which it lies after the horizon."""
        if not self.is_history:
            return {row + 1: (row, 0) for row in range(len(self.record.values))}
        time = self.stages.time
        start, last = (in_zone(instant, time.zone) for instant in (time.first, time.last))
        first, final = (in_zone(instant, time.zone).year for instant in (self.placed.start, self.placed.end))
        day, keeps_weekday = min(start.day, 28) if start.month == 2 else start.day, self.place[1] == "price"
        found = {}
        for year in range(first - (last.year - start.year) - 1, final + 1):
            days = (date(year, start.month, day) - start.date()).days
            found[year] = 0, DAY * (7 * round(days / 7) if keeps_weekday else days)
        return found

    def means(self, label: int, moved: int = 0) -> Floats:
        """Each stage's mean along a path, from the stage before the first, `moved` by some stages."""
        length, edges = int(self.stages.length.seconds), self.stages.edges
        if label not in self.paths or (moved and not self.is_history):
            return np.full(len(edges), np.nan)
        row, shift = self.paths[label]
        return self.placed.means(np.r_[edges[0] - length, edges] + shift + moved * length, row)

    def gaps(self) -> list[str]:
        """Name what lacks between the first value and the last."""
        record, known = self.placed, ~np.isnan(self.placed.values)
        within = np.maximum.accumulate(known, axis=1) & np.maximum.accumulate(known[:, ::-1], axis=1)[:, ::-1]
        if not len(lacking := np.flatnonzero((within & ~known).any(axis=0))):
            return []
        days = len(lacking) * record.step / DAY
        return [
            f"{dotted(self.place)} has gaps, which are left out: {days:,.1f} days "
            f"in all, the first from {self.stages.time.local(record.start + int(lacking[0]) * record.step)}"
        ]

    def profile(self) -> Floats:
        """Each period's factor on its stage's mean, from all the periods in that place."""
        stages = self.stages
        position = stages.position.clip(None, stages.usual_periods - 1)
        sums = np.zeros((2, stages.usual_periods))
        # A short last stage has another mean than the same periods of a whole one.
        is_short = (stages.of_period == len(stages) - 1) & (position[-1] < stages.usual_periods - 1)
        for label, (row, shift) in self.paths.items():
            both = np.array(
                [self.placed.means(stages.time.edges + shift, row), self.means(label)[1:][stages.of_period]]
            )
            for total, values in zip(
                sums, np.where(np.isnan(both).any(axis=0) | is_short, 0, both), strict=True
            ):
                total += np.bincount(position, values, len(total))
        factors = np.divide(sums[0], sums[1], np.ones(len(sums[0])), where=sums[1] > 0)[position]
        return factors / stages.means(factors)[stages.of_period]


def samples_of(sources: list[RecordedSeries], wanted: int, together: bool, notes: list[str]) -> Floats:
    """Return means by path, stage and source. Nearby stages fill up a history with fewer than `wanted`.

    Scenarios say when things happen, so they are never moved.
    """
    labels, stages = sorted({label for source in sources for label in source.paths}), sources[0].stages
    samples, own = np.zeros((0, len(stages) + 1, len(sources))), np.zeros(0)
    places = [source.place[: 2 if together and len(sources) > 1 else None] for source in sources]
    is_history = np.array([source.is_history for source in sources])
    for reach in range(_WIDEST_POOL + 1):
        more = [
            [source.means(label, moved) for source in sources]
            for moved in sorted({-reach, reach})
            for label in labels
        ]
        samples = np.concatenate([samples, np.transpose(more, (0, 2, 1))])
        known = ~np.isnan(samples[:, 1:])
        counts = (known & known.all(axis=2, keepdims=True) if together else known).sum(axis=0)
        own = own if reach else counts
        if (counts[:, is_history] >= wanted).all():
            break

    def start_of(stage: np.intp) -> str:
        return stages.time.local(int(stages.edges[stage]))

    for k, (source, place) in enumerate(zip(sources, places, strict=True)):
        least, name = int(counts[:, k].min()), dotted(place)
        if not least:
            season = " in any year" if source.is_history else ""
            shared = " that all its series share" if place != source.place else ""
            cause = f"it has no values{season}{shared} for the stage from {start_of(counts[:, k].argmin())}"
            raise InputError(Problem(cause, place))
        found = []
        if source.is_history and reach:
            found.append(
                f"{name} has few years, so each stage is fitted to {counted(reach, 'stage')} on either side "
                f"too, which gives it at least {counted(least, 'sample')}"
            )
        elif least < wanted:
            found.append(f"{name} has only {counted(least, 'scenario')}, so the fitted odds are rough")
        if blank := int((own[:, k] == 0).sum()):
            found.append(
                f"{name} has no year with values for {counted(blank, 'stage')}, the first from "
                f"{start_of(own[:, k].argmin())}; there it rests on the nearby stages alone"
            )
        notes += [note for note in (*found, *source.gaps()) if note not in notes]
    return samples
