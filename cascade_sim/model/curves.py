"""The tables of a watercourse, each refused unless it can be read one way only."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from cascade_sim.model.base import NUMBER, NUMBER_OR_TABLE, TABLE, NonNegative, Number, Numbers, Part
from cascade_sim.model.keys import (
    Key,
)
from cascade_sim.model.time import Span


def _percentage_fault(value: float) -> str | None:
    if 0 < value <= 1:
        return f"an efficiency is in percent, so {value:g} is too low. Did you mean {100 * value:g}?"
    return None if 1 < value <= 100 else f"an efficiency lies above 1 and up to 100 percent, found {value:g}"


def _percentage(value: float) -> float:
    if fault := _percentage_fault(value):
        raise ValueError(fault)
    return value


def column_faults(
    columns: dict[str, Sequence[float]], *, rising: Sequence[str] = (), never_falling: Sequence[str] = ()
) -> Iterator[str]:
    """Check a curve's columns. The first must rise; only levels may be negative."""
    first, *_ = columns
    if len({len(values) for values in columns.values()}) > 1:
        counts = " but ".join(f'"{name}" has {len(values)}' for name, values in columns.items())
        yield f"the lists must be equally long, and {counts} values"
        return
    if len(columns[first]) < 2:
        yield f"a curve needs at least two points, and this has {len(columns[first])}"
        return
    for name, values in columns.items():
        if name != "level" and min(values) < 0:
            yield f"the {name} is negative ({min(values):g}) at point {values.index(min(values)) + 1}"
        for point, (before, after) in enumerate(pairwise(values), start=2):
            if after < before and name in (first, *rising, *never_falling):
                yield f"the {name} falls from {before:g} to {after:g} at point {point}"
            elif after == before and name in (first, *rising):
                yield f"the {name} {after:g} is repeated at point {point}"
    for point, value in enumerate(columns.get("efficiency", ()), start=1):
        at_rest = value == 0 and columns[first][point - 1] == 0
        if not at_rest and (fault := _percentage_fault(value)):
            yield f"at point {point}, {fault}"
            break


class Curve(Part):
    """Lists of equal length, one for each column. In a family, one more number places the curve."""

    rising: ClassVar[tuple[str, ...]] = ()
    never_falling: ClassVar[tuple[str, ...]] = ()

    @property
    def columns(self) -> dict[str, Sequence[float]]:
        return {name: value for name, value in self if isinstance(value, tuple)}

    @property
    def place(self) -> tuple[str, float]:
        return next((name, value) for name, value in self if not isinstance(value, tuple))

    def faults(self) -> Iterator[str]:
        yield from column_faults(self.columns, rising=self.rising, never_falling=self.never_falling)


def _family(curves: tuple[Any, ...]) -> tuple[Any, ...]:
    if not curves:
        raise ValueError("the list of curves is empty")
    ordered = tuple(sorted(curves, key=lambda curve: curve.place[1]))
    for before, after in pairwise(ordered):
        if before.place == after.place:
            raise ValueError("two curves have the {} {:g}".format(*after.place))
    return ordered


_Volumes = Annotated[Numbers, Key("Volume at each point.", unit="Mm3")]
_Levels = Annotated[Numbers, Key("Level at each point.", unit="m")]
_Flows = Annotated[Numbers, Key("Flow at each point.", unit="m3/s")]
_Powers = Annotated[Numbers, Key("Power at each point.", unit="MW")]
_Efficiencies = Annotated[Numbers, Key("Efficiency at each point.", unit="%")]


class LevelCurve(Curve):
    rising = ("level",)
    volume: _Volumes
    level: _Levels


class AreaCurve(Curve):
    level: _Levels
    area: Annotated[Numbers, Key("Surface at each point.", unit="km2")]


class LossCurve(Curve):
    level: Annotated[Number, Key("The level that this curve is for.", unit="m")]
    flow: _Flows
    loss: Annotated[Numbers, Key("Head loss at each point.", unit="m")]


class HillCurve(Curve):
    head: Annotated[Number, Key("The head that this curve is for.", unit="m")]
    flow: _Flows
    efficiency: _Efficiencies


class ElectricalCurve(Curve):
    power: _Powers
    efficiency: _Efficiencies


class PowerCurve(Curve):
    never_falling = ("power",)
    flow: _Flows
    power: _Powers

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.flow and self.power and self.flow[0] == 0 and self.power[0] > 0:
            yield f"point 1 has {self.power[0]:g} MW with no flow"
        if self.power and max(self.power) == 0:
            yield "the power is 0 at every point"


class FixedSpeedCurve(Curve):
    """A pump whose head fixes its flow."""

    head: Annotated[Numbers, Key("Head at each point.", unit="m")]
    flow: _Flows
    efficiency: _Efficiencies

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        for point, (before, after) in enumerate(pairwise(self.flow), start=2):
            if after > before:
                yield f"the flow rises with the head, from {before:g} to {after:g} at point {point}"


class _OpeningCurve(Curve):
    never_falling = ("flow",)
    opening: Annotated[Number, Key("The opening that this curve is for, from 0 to 1.")] = 1.0

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if not 0 <= self.opening <= 1:
            yield f"an opening is a share from 0 to 1, found {self.opening:g}"
        if (flow := self.columns["flow"]) and flow[0] != 0:
            yield f"the curve must start where the flow is 0, but point 1 has {flow[0]:g}"


class GateLevelCurve(_OpeningCurve):
    level: _Levels
    flow: _Flows


class GateDifferenceCurve(_OpeningCurve):
    difference: Annotated[Numbers, Key("Difference in level at each point.", unit="m")]
    flow: _Flows


class WaterValueTable(Curve):
    """The value of one more Mm3, from each volume up to the next."""

    volume: _Volumes
    value: Annotated[
        Numbers, Key("The marginal water value from each volume up to the next.", unit="currency/Mm3")
    ]

    def faults(self) -> Iterator[str]:
        yield from (fault for fault in super().faults() if not fault.startswith("the value is negative"))


class Spread(Part):
    """Each share of the water arrives evenly between one delay and the next."""

    delay: Annotated[
        tuple[Span, ...], Key("Rising times, one more than there are shares, as in [1h, 2h, 5h].")
    ]
    share: Annotated[
        tuple[NonNegative, ...], Key("The share that arrives between each pair of delays. They add up to 1.")
    ]

    def faults(self) -> Iterator[str]:
        if len(self.delay) != len(self.share) + 1 or not self.share:
            yield "give one share between each pair of delays, as in {delay: [1h, 2h, 5h], share: [0.7, 0.3]}"
        elif any(after.seconds <= before.seconds for before, after in pairwise(self.delay)):
            yield "the delays must rise"
        elif abs(sum(self.share) - 1) > 1e-3:
            yield f"the shares must add up to 1, and these add up to {sum(self.share):g}"


_FAMILY = AfterValidator(_family)
_Percentage = Annotated[Number, AfterValidator(_percentage), NUMBER]
HillChart = Annotated[_Percentage | Annotated[tuple[HillCurve, ...], _FAMILY, TABLE], NUMBER_OR_TABLE]
ElectricalEfficiency = Annotated[_Percentage | Annotated[ElectricalCurve, TABLE], NUMBER_OR_TABLE]
WaterValue = Annotated[Annotated[Number, NUMBER] | Annotated[WaterValueTable, TABLE], NUMBER_OR_TABLE]
LossCurves = Annotated[tuple[LossCurve, ...], _FAMILY]
GateLevelCurves = Annotated[tuple[GateLevelCurve, ...], _FAMILY]
GateDifferenceCurves = Annotated[tuple[GateDifferenceCurve, ...], _FAMILY]
