"""What a case's histories and scenarios give for each stage."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from cascade_sim.toolkit.model import DAY, Floats, Record, in_zone
from cascade_sim.toolkit.support import InputError, Place, Problem, counted, dotted
from optim.uncertainty.stages import Stages

_WIDEST_POOL = 4  # stages on either side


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
        start, end = in_zone(time.first, time.zone), in_zone(time.last, time.zone)
        first_year = in_zone(self.placed.start, time.zone).year - (end.year - start.year) - 1
        last_year = in_zone(self.placed.end, time.zone).year
        day = min(start.day, 28) if start.month == 2 else start.day
        keeps_weekday = self.place[1] == "price"
        paths = {}
        for year in range(first_year, last_year + 1):
            days = (date(year, start.month, day) - start.date()).days
            paths[year] = 0, DAY * (7 * round(days / 7) if keeps_weekday else days)
        return paths

    def means(self, label: int) -> Floats:
        """Return each stage's mean along a path, and NaN where it has no values."""
        return self.means_from_stage_before(label)[1:]

    def means_from_stage_before(self, label: int, moved: int = 0) -> Floats:
        """The same from the stage before the first, with the path `moved` by some stages."""
        length, edges = int(self.stages.length.seconds), self.stages.edges
        if label not in self.paths or (moved and not self.is_history):
            return np.full(len(edges), np.nan)
        row, shift = self.paths[label]
        return self.placed.means(np.r_[edges[0] - length, edges] + shift + moved * length, row)

    def gap_warnings(self) -> list[str]:
        """Name what lacks between the first value and the last."""
        record = self.placed
        is_known = ~np.isnan(record.values)
        has_begun = np.maximum.accumulate(is_known, axis=1)
        is_to_go_on = np.maximum.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
        lacking = np.flatnonzero((has_begun & is_to_go_on & ~is_known).any(axis=0))
        if not len(lacking):
            return []
        days = len(lacking) * record.step / DAY
        first = self.stages.time.local(record.start + int(lacking[0]) * record.step)
        return [
            f"{dotted(self.place)} has gaps, which are left out: {days:,.1f} days in all, "
            f"the first from {first}"
        ]

    def profile(self) -> Floats:
        """Return each period's factor on its stage's mean, from all the periods in that place of a stage."""
        stages, count = self.stages, self.stages.usual_period_count
        position = stages.position_in_stage.clip(None, count - 1)
        # A short last stage has another mean than the same periods of a whole one.
        is_in_short_stage = (stages.of_period == len(stages) - 1) & (position[-1] < count - 1)
        period_sums, stage_sums = np.zeros((2, count))
        for label, (row, shift) in self.paths.items():
            period_means = self.placed.means(stages.time.edges + shift, row)
            stage_means = self.means(label)[stages.of_period]
            is_left_out = np.isnan(period_means) | np.isnan(stage_means) | is_in_short_stage
            period_sums += np.bincount(position, np.where(is_left_out, 0, period_means), count)
            stage_sums += np.bincount(position, np.where(is_left_out, 0, stage_means), count)
        factors = np.divide(period_sums, stage_sums, np.ones(count), where=stage_sums > 0)[position]
        return factors / stages.means(factors)[stages.of_period]


def samples_of(records: list[RecordedSeries], wanted: int, notes: list[str], *, jointly: bool) -> Floats:
    """Return means by path, stage and series, from the stage before the first.

    Nearby stages are pooled to fill up a history with fewer samples than `wanted`. Scenarios say when things
    happen, so they are never moved. Taken `jointly`, a sample counts only if every series has it.
    """
    stages = records[0].stages
    labels = sorted({label for record in records for label in record.paths})
    is_history = np.array([record.is_history for record in records])

    def moved_by(shifts: list[int]) -> Floats:
        means = [
            [record.means_from_stage_before(label, shift) for record in records]
            for shift in shifts
            for label in labels
        ]
        return np.transpose(means, (0, 2, 1))

    def count(samples: Floats) -> Floats:
        is_known = ~np.isnan(samples[:, 1:])
        return (is_known & is_known.all(axis=2, keepdims=True) if jointly else is_known).sum(axis=0)

    samples, pooled = np.concatenate([np.zeros((0, len(stages) + 1, len(records))), moved_by([0])]), 0
    counts = unpooled_counts = count(samples)
    while pooled < _WIDEST_POOL and (counts[:, is_history] < wanted).any():
        pooled += 1
        samples = np.concatenate([samples, moved_by([-pooled, pooled])])
        counts = count(samples)

    for k, record in enumerate(records):
        place = record.place[:2] if jointly and len(records) > 1 else record.place
        _require_samples(record, place, counts[:, k])
        warnings = _scarcity_warnings(record, place, counts[:, k], unpooled_counts[:, k], wanted, pooled)
        notes += [note for note in (*warnings, *record.gap_warnings()) if note not in notes]
    return samples


def _require_samples(record: RecordedSeries, place: Place, counts: Floats) -> None:
    if not counts.min():
        season = " in any year" if record.is_history else ""
        shared = " that all its series share" if place != record.place else ""
        cause = (
            f"it has no values{season}{shared} for the stage from {_start_of_scarcest(record.stages, counts)}"
        )
        raise InputError(Problem(cause, place))


def _scarcity_warnings(
    record: RecordedSeries, place: Place, counts: Floats, unpooled_counts: Floats, wanted: int, pooled: int
) -> list[str]:
    least, name, warnings = int(counts.min()), dotted(place), []
    if record.is_history and pooled:
        warnings.append(
            f"{name} has few years, so each stage is fitted to {counted(pooled, 'stage')} on either side "
            f"too, which gives it at least {counted(least, 'sample')}"
        )
    elif least < wanted:
        warnings.append(f"{name} has only {counted(least, 'scenario')}, so the fitted odds are rough")
    if blank := int((unpooled_counts == 0).sum()):
        warnings.append(
            f"{name} has no year with values for {counted(blank, 'stage')}, the first from "
            f"{_start_of_scarcest(record.stages, unpooled_counts)}; there it rests on the nearby stages alone"
        )
    return warnings


def _start_of_scarcest(stages: Stages, counts: Floats) -> str:
    return stages.time.local(int(stages.edges[counts.argmin()]))
