"""One SHOP object, with its attributes read by type. It remembers which of them were used."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from cascade_sim.formats.shop.horizon import Horizon, as_steps
from cascade_sim.formats.shop.remarks import ASSUMED, Origin, Remarks
from cascade_sim.formats.shop.values import (
    BLANK,
    PartFault,
    Steps,
    XYCurve,
    as_curves,
    as_number_or_blank,
    as_numbers,
    has_scenarios,
)
from cascade_sim.model.base import shown

Value = TypeVar("Value")

STANDARD, BYPASS, SPILL = "standard", "bypass", "spill"


@dataclass(frozen=True, eq=False)
class Link:
    source: "ShopObject"
    target: "ShopObject"
    role: str
    order: int | None
    origin: Origin


@dataclass(eq=False, repr=False)
class ShopObject:
    """A getter reports a faulty value and then answers as if it were absent, so that all faults show."""

    kind: str
    name: str
    origin: Origin
    remarks: Remarks
    horizon: Horizon | None
    attributes: dict[str, tuple[Any, Origin]] = field(default_factory=dict)
    inputs: list[Link] = field(default_factory=list)
    outputs: list[Link] = field(default_factory=list)
    children: list["ShopObject"] = field(default_factory=list)
    parents: list["ShopObject"] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def has(self, attribute: str) -> bool:
        return attribute in self.attributes

    def at(self, *attributes: str) -> Origin:
        """Return where the first of the attributes that it has stands, or else where the object does."""
        return next((self.attributes[name][1] for name in attributes if self.has(name)), self.origin)

    def rank(self, *attributes: str) -> int:
        """Return the rank of the last file that gives any of the attributes, or -1."""
        return max((self.at(name).rank for name in attributes if self.has(name)), default=-1)

    def fault(self, cause: str, attribute: str | None = None, origin: Origin | None = None) -> None:
        about = (self.kind, self.name, attribute) if attribute else (self.kind, self.name)
        self.remarks.fault(origin or self.at(attribute or ""), cause, about)

    def note(self, heading: str, what: str) -> None:
        self.remarks.note(heading, what, self.name)

    def require(self, *attributes: str) -> None:
        if not any(map(self.has, attributes)):
            self.fault(f'"{attributes[0]}" is missing')

    def skip(self, *attributes: str) -> None:
        """Mark attributes as dealt with, because others overrule them."""
        self.used.update(attributes)

    def unused(self) -> Iterator[tuple[str, Any]]:
        return ((name, value) for name, (value, _) in self.attributes.items() if name not in self.used)

    def children_of(self, *kinds: str) -> list["ShopObject"]:
        return [child for child in self.children if child.kind in kinds]

    def _read(self, attribute: str, reader: Callable[[Any], Value]) -> Value | None:
        if not self.has(attribute):
            return None
        self.used.add(attribute)
        value, origin = self.attributes[attribute]
        try:
            return reader(value)
        except ValueError as error:
            within = error.within if isinstance(error, PartFault) else ()
            self.fault(str(error), attribute, origin.inside(*within))
            return None

    def text(self, attribute: str) -> str | None:
        return self._read(attribute, _as_text)

    def words(self, attribute: str) -> list[str]:
        return self._read(attribute, lambda v: [*map(_as_text, v if isinstance(v, list) else [v])]) or []

    def number(self, attribute: str) -> float | None:
        value = self._read(attribute, as_number_or_blank)
        return value if value == value else None

    def numbers(self, attribute: str) -> list[float]:
        return self._read(attribute, as_numbers) or []

    def curves(self, attribute: str) -> list[XYCurve]:
        return self._read(attribute, as_curves) or []

    def curve_origin(self, attribute: str, position: int) -> Origin:
        return self.at(attribute).inside(position)

    def curve(self, attribute: str) -> XYCurve | None:
        curves = self.curves(attribute)
        if len(curves) > 1:
            self.fault(f"expected one curve, found {len(curves)}", attribute)
        return curves[0] if curves else None

    def plain_series(self, attribute: str) -> Steps:
        """Return a series as given, whatever its flag says."""
        if self.has(attribute) and has_scenarios(self.attributes[attribute][0]):
            self.note(ASSUMED, "of several scenarios the first applies")
        return self._read(attribute, lambda value: as_steps(value, self.horizon)) or BLANK

    def series(self, attribute: str, flag: str | None = None) -> Steps:
        """Return a series, switched by its flag, with its `_const` twin where it has no value."""
        series, flag = self.plain_series(attribute), flag or f"{attribute}_flag"
        if self.has(flag):
            series = series.where(self.plain_series(flag))
        constant = self.number(f"{attribute}_const")
        return series if constant is None else series.filled(constant)

    def at_start(self, attribute: str, heading: str) -> float | None:
        """Return one number for a series that our model takes as a constant, with a note if it varies."""
        series = self.series(attribute)
        if self.horizon:
            inside = (series.changes > self.horizon.start) & (series.changes < self.horizon.end)
            value, varies = series.at_instant(self.horizon.start), bool(inside.any())
        else:
            value, varies = float(series.values[0]), len(series.changes) > 0
        if varies:
            self.note(heading, f"changes over time in {attribute}, whose first value is kept")
        return value if value == value else None


def _as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected a word, found {shown(value)}")
    return value
