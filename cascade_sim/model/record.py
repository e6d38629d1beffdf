"""A quantity as it has been, or as it may be: what the uncertainty is fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic_core import CoreSchema, core_schema

from cascade_sim.model.base import as_number
from cascade_sim.model.series import (
    ONLY_ON_LOADING,
    Floats,
    PerPeriod,
    Sampled,
    Timeline,
    as_series,
    in_unit,
    sampled,
)
from cascade_sim.model.time import (
    DAY,
    HOUR,
    Instants,
    Time,
    as_datetimes,
    as_duration,
    in_zone,
    spell_seconds,
)

_MOST_VALUES = 20_000_000
_LEAST_COVER = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Means over even steps from `start`, with a row for each scenario. NaN is "no value".

    A start that `is_local` was typed with no offset. It is held as if in UTC until it is `placed` in a case.
    """

    start: int
    step: int
    values: Floats
    is_local: bool = False

    def placed(self, time: Time) -> "Record":
        if not self.is_local:
            return self
        start = in_zone(self.start, ZoneInfo("UTC")).replace(tzinfo=time.zone)
        return replace(self, start=int(start.timestamp()), is_local=False)

    @property
    def end(self) -> int:
        return self.start + self.step * self.values.shape[1]

    def means(self, edges: Instants, row: int = 0) -> Floats:
        """Return the mean between edges, along their last axis: NaN where too much of it has no value."""
        values = self.values[row]
        marks = self.start + self.step * np.arange(len(values) + 1)
        total, cover = (
            np.diff(np.interp(edges, marks, np.r_[0, part.cumsum()]))
            for part in (np.nan_to_num(values), ~np.isnan(values))
        )
        return np.where(cover * self.step >= _LEAST_COVER * np.diff(edges), total / cover.clip(1e-12), np.nan)

    def plain(self) -> dict[str, Any]:
        rows = [PerPeriod(row).plain() for row in self.values]
        start = np.datetime_as_string(as_datetimes(np.array([self.start]))[0], "s")
        return {
            "start": f"{start}{'' if self.is_local else '+00:00'}",
            "step": spell_seconds(self.step),
            "values": rows if len(rows) > 1 else rows[0],
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self.plain() == other.plain()

    def __repr__(self) -> str:
        return f"<Record of {len(self.values)} x {self.values.shape[1]} values>"


def evened(rows: Sequence[Sampled], scale: float = 1.0) -> Record:
    """Put series on the step that they mostly keep."""
    if min(len(row.instants) + (row.end is not None) for row in rows) < 2:
        raise ValueError("one value is too few to fit anything to")
    timelines = list(map(_with_gaps, rows))
    edges = np.unique(np.concatenate([timeline.instants for timeline in timelines]))
    lengths = np.diff(edges)
    step = int(lengths[0] if np.ptp(lengths) == 0 else min(np.sort(lengths)[len(lengths) // 2], DAY))
    if len(rows) * (edges[-1] - edges[0]) // step > _MOST_VALUES:
        raise ValueError(f"at its step of {spell_seconds(step)} it has more than {_MOST_VALUES:,} values")
    # Days that run from winter into summer time end an hour short.
    even = np.arange(edges[0], edges[-1] + 1 + HOUR * (step >= DAY), step).clip(None, edges[-1])
    values = [timeline.means(even) for timeline in timelines]
    return Record(int(edges[0]), step, scale * np.array(values))


def _with_gaps(row: Sampled) -> Timeline:
    """Give no value after the end, nor, where only starts are known, in a step far longer than those near."""
    if row.is_inferred:
        steps = np.diff(row.instants)
        steps = np.r_[steps, steps[-1]]
        near = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, "reflect"), 9)
        usual = np.median(near, axis=1).astype(np.int64)
        row = sampled(row.instants, row.values, row.instants + np.where(steps > 1.5 * usual, usual, steps))
    assert row.end is not None
    return Timeline(np.r_[row.instants, row.end], np.r_[row.values, np.nan])


def as_record(value: Any, unit: str) -> Record:
    """Take {start, step, values}, a DataArray by time or by scenario and time, or the same from pandas."""
    if isinstance(value, Record):
        return value
    if isinstance(value, Mapping):
        return _from_mapping(value)
    if hasattr(value, "dims"):
        is_table = value.ndim == 2 and "time" in value.dims
        rows = [in_unit(row, unit) for row in (value.transpose(..., "time") if is_table else [value])]
    elif hasattr(value, "columns"):
        rows = [as_series(column) for _, column in value.items()]
    else:
        rows = [as_series(value)]
    if not rows or not all(isinstance(row, Sampled) for row in rows):
        raise ValueError("it needs times: give {file, column}, or {start, step, values}")
    return evened([row for row in rows if isinstance(row, Sampled)])


def _from_mapping(fields: Mapping[str, Any]) -> Record:
    if "file" in fields:
        raise ValueError(ONLY_ON_LOADING)
    if fields.keys() - {"scale"} != {"start", "step", "values"}:
        raise ValueError("expected {file, column}, or {start, step, values}, and optionally scale")
    step = as_duration(fields["step"]).seconds
    given = fields["values"]
    if step < 1 or not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise ValueError("the step must be at least 1s, and the values a list")
    rows = [as_series(row) for row in (given if np.ndim(given[0]) else [given])]
    values = [row.values for row in rows if isinstance(row, PerPeriod)]
    if len(values) < len(rows) or len(set(map(len, values))) > 1:
        raise ValueError("the scenarios must be lists of the same length")
    time = Time(start=fields["start"], duration="1s")
    scale = as_number(fields.get("scale", 1))
    return Record(time.first, round(step), scale * np.array(values), is_local=time.start.tzinfo is None)


@dataclass(frozen=True)
class RecordIn:
    """Marks a field as a record in `unit`, to which an array that states another unit is converted."""

    unit: str

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            lambda value: as_record(value, self.unit),
            serialization=core_schema.plain_serializer_function_ser_schema(Record.plain),
        )


Prices = Annotated[Record, RecordIn("currency/MWh")]
ReservePrices = Annotated[Record, RecordIn("currency/MW/h")]
Inflows = Annotated[Record, RecordIn("m3/s")]
