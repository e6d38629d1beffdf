"""SHOP's data types, read from the text that a file holds. A fault is a ValueError that says why."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from cascade_sim.errors import Place
from cascade_sim.model.base import LARGEST_NUMBER, as_number, shown
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants, as_stamp, spell_stamp

# SHOP's stamps have no zone, so an instant here is seconds on the wall clock since this one.
_EPOCH = datetime(1970, 1, 1)
_BLANKS = ("nan", ".nan", "-nan", "inf", ".inf", "-inf", "-.inf")
_NUMERAL = re.compile(r"[-+]?\d+(\.\d*)?([eE]\+?\d+)?")
_SCENARIO_HEADING = re.compile(r"\s*Scenario\s*#")


class PartFault(ValueError):
    """A fault in one part of a value, such as one row of a series."""

    def __init__(self, cause: str, within: Place) -> None:
        super().__init__(cause)
        self.within = within


class AsciiSeries(dict[str, str]):
    """Stamps and values, with what only the ASCII format can say about them."""

    repeats_after: int = 0
    linear: bool = False


@dataclass(frozen=True)
class XYCurve:
    ref: float
    x: list[float]
    y: list[float]

    def at(self, x: float) -> float:
        return float(np.interp(x, self.x, self.y))


@dataclass(frozen=True, eq=False)
class Steps:
    """The first value holds until the first change, and so on. NaN is "switched off".

    `since` is the first stamp that the file gave, which tells history from a value that fills backwards.
    """

    changes: Instants
    values: Floats
    since: int | None = None

    @staticmethod
    def constant(value: float) -> "Steps":
        return Steps(np.empty(0, np.int64), np.array([value], float))

    @staticmethod
    def of(stamps: Instants, values: Floats) -> "Steps":
        """Take rising stamps and their values, leaving out those that change nothing."""
        before, after = values[:-1], values[1:]
        changed = (before != after) & ~(np.isnan(before) & np.isnan(after))
        return Steps(stamps[1:][changed], values[np.r_[True, changed]], int(stamps[0]))

    def at(self, instants: Instants) -> Floats:
        return self.values[np.searchsorted(self.changes, instants, side="right")]

    def at_instant(self, instant: int) -> float:
        return float(self.at(np.array([instant]))[0])

    @property
    def is_blank(self) -> bool:
        return bool(np.isnan(self.values).all())

    @property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def is_zero(self) -> bool:
        return not np.nan_to_num(self.values).any()

    @property
    def fixed(self) -> float | None:
        """The value, if there is one and it never changes."""
        return None if len(self.changes) or self.is_blank else float(self.values[0])

    def where(self, condition: "Steps") -> "Steps":
        """Switch the series off wherever the condition is 0 or off."""
        return combined(lambda value, on: np.where(np.nan_to_num(on) != 0, value, np.nan), self, condition)

    def unless(self, *others: "Steps") -> "Steps":
        """Switch the series off wherever any of the others is on."""
        return combined(
            lambda value, *rivals: np.where(np.isnan(rivals).all(axis=0), value, np.nan), self, BLANK, *others
        )

    def filled(self, other: "Steps | float") -> "Steps":
        fallback = other if isinstance(other, Steps) else Steps.constant(other)
        return combined(lambda value, spare: np.where(np.isnan(value), spare, value), self, fallback)


BLANK = Steps.constant(math.nan)


def combined(function: Callable[..., Any], *series: Steps) -> Steps:
    """Apply a function of arrays to series whose stamps may differ."""
    changes = np.unique(np.concatenate([one.changes for one in series]))
    instants = np.r_[changes[0] - 1 if len(changes) else 0, changes]
    result = Steps.of(instants, np.asarray(function(*(one.at(instants) for one in series)), float))
    return Steps(result.changes, result.values, series[0].since)


def summed(*series: Steps) -> Steps:
    """Add up those of the series that are on. The sum is off where they all are."""
    return combined(
        lambda *each: np.where(np.isnan(each).all(axis=0), np.nan, np.nansum(each, axis=0)), BLANK, *series
    )


def as_instant(value: object) -> int:
    if not isinstance(value, str):
        raise ValueError(f"expected a time as in 2026-01-05 07:00:00, found {shown(value)}")
    return _parsed_instant(value)


@lru_cache(maxsize=2**14)  # Every series in a file has the same few stamps.
def _parsed_instant(text: str) -> int:
    return instant_of(as_stamp(text))


def instant_of(stamp: datetime) -> int:
    return round((stamp.replace(tzinfo=None) - _EPOCH).total_seconds())


def stamp_of(instant: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(instant))


def spelt(instant: int) -> str:
    return spell_stamp(stamp_of(instant))


def as_number_or_blank(value: object) -> float:
    """Read a number where NaN, and the huge numbers that stand for it, mean "no value"."""
    if value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS):
        return math.nan
    try:
        return as_number(value)
    except ValueError:
        if isinstance(value, str) and _NUMERAL.fullmatch(value) and abs(float(value)) > LARGEST_NUMBER:
            return math.nan
        raise


def as_numbers(value: object) -> list[float]:
    return [as_number(item) for item in (value if isinstance(value, list) else [value])]


def as_curves(value: object) -> list[XYCurve]:
    """Read an xy or an xy_array."""
    curves = []
    for position, item in enumerate(value if isinstance(value, list) else [value]):
        within = (position,) if isinstance(value, list) else ()
        if not isinstance(item, Mapping) or not {"x", "y"} <= set(item) <= {"ref", "x", "y"}:
            raise PartFault(f"expected a curve with ref, x and y, found {shown(item)}", within)
        try:
            curve = XYCurve(
                as_number(item.get("ref") or 0), as_numbers(item["x"] or []), as_numbers(item["y"] or [])
            )
        except ValueError as error:
            raise PartFault(str(error), within) from None
        if len(curve.x) != len(curve.y):
            raise PartFault(f"x has {len(curve.x)} values, but y has {len(curve.y)}", within)
        curves += [curve] if curve.x else []
    return curves


def has_scenarios(value: object) -> bool:
    if not isinstance(value, Mapping):
        return False
    columns = value.get("values")
    if isinstance(columns, list):
        return len(columns) > 1 and isinstance(columns[0], list)
    return any(_SCENARIO_HEADING.match(key) for key in list(value)[:1])


def as_points(value: object) -> tuple[Instants, Floats]:
    """Read a txy, or the first scenario of one, as rising stamps and their values."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected times with values, as in 2026-01-05 07:00:00: 12, found {shown(value)}")
    points: dict[int, float] = {}
    for stamp, text in _rows(value):
        try:
            instant = as_instant(stamp)
            if instant in points:
                raise ValueError(f"{spelt(instant)} is given twice")
            points[instant] = as_number_or_blank(text)
        except ValueError as error:
            raise PartFault(str(error), (str(stamp),)) from None
    if not points:
        raise ValueError("the series has no values")
    stamps = sorted(points)
    return np.array(stamps, np.int64), np.array([points[stamp] for stamp in stamps])


def _rows(series: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    if "timestamps" in series:
        stamps, values = series["timestamps"], series.get("values")
        if isinstance(values, list) and values and isinstance(values[0], list):
            values = values[0]
        if not (isinstance(stamps, list) and isinstance(values, list) and len(stamps) == len(values)):
            raise ValueError("expected one value for each of the timestamps")
        return list(zip(stamps, values, strict=True))
    rows = list(series.items())
    if has_scenarios(series):
        return [(stamp, text and next(iter(str(text).split()), "")) for stamp, text in rows[1:]]
    return rows
