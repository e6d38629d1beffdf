"""Prices, reserve products, and the value of the water left at the end."""

from collections.abc import Iterator
from typing import Annotated, Literal

from cascade_sim.model.base import NONE_NAMED, Named, Names, NonNegative, Number, Numbers, Part
from cascade_sim.model.curves import WaterValue
from cascade_sim.model.keys import (
    NOT_NEGATIVE,
    RESERVOIRS,
    Key,
)
from cascade_sim.model.series_fields import AnySeries
from cascade_sim.model.time import Span


class Cuts(Part):
    """The value of the water left is the least, over the cuts, of constant + the sum of slope x volume."""

    constant: Annotated[Numbers, Key("Each cut's constant.", unit="currency")]
    slope: Annotated[
        Named[Numbers], Key("Each cut's slope, as a list for each reservoir.", unit="currency/Mm3")
    ]

    def faults(self) -> Iterator[str]:
        if not self.constant:
            yield "there must be at least one cut"
        for name, slopes in self.slope.items():
            if len(slopes) != len(self.constant):
                yield f"{name} has {len(slopes)} slopes for {len(self.constant)} cuts"


class Reserve(Part):
    """A reserve product. "up" is more output or less pumping. With no `units`, any machine may hold it.

    A block's periods sell the same, or with a `pattern`, those of them that have the same label. A `pooled`
    product may have its upward room on one machine and its downward room on another.
    """

    direction: Annotated[
        Literal["up", "down", "both"], Key("Which way the room is held. Up is more output or less pumping.")
    ] = "both"
    price: Annotated[
        AnySeries | None, Key("The price of capacity.", unit="currency/MW/h", gaps_allowed=False)
    ] = None
    obligation: Annotated[
        AnySeries | None, Key("The capacity that must be held.", unit="MW", bounds=NOT_NEGATIVE)
    ] = None
    max_sale: Annotated[
        AnySeries | None, Key("The most that can be sold.", unit="MW", bounds=NOT_NEGATIVE)
    ] = None
    max_share: Annotated[
        NonNegative | None, Key("The most that a machine may hold, as a share of its max_power from 0 to 1.")
    ] = None
    block: Annotated[Span | None, Key("The time over which the same capacity is sold, as in 4h.")] = None
    pattern: Annotated[
        Names, Key("A label for each period of a block. Periods with the same label sell the same.")
    ] = ()
    units: Annotated[Names | None, Key("The units and pumps that may hold it. Left out: all.")] = None
    pooled: Annotated[bool, Key("Whether upward and downward room may be on different machines.")] = False
    endurance: Annotated[
        Span | None, Key("How long the stored water must last for the upward reserve, as in 1h.")
    ] = None

    @property
    def directions(self) -> tuple[str, ...]:
        return ("up", "down") if self.direction == "both" else (self.direction,)

    def faults(self) -> Iterator[str]:
        if self.pattern and self.block is None:
            yield "a pattern labels the periods of a block, so give block too"
        if self.block is not None and self.block.seconds < 1:
            yield "a block must be longer than nothing"
        if self.max_share is not None and self.max_share > 1:
            yield f"max_share is a share of a machine's max_power, from 0 to 1, found {self.max_share:g}"


class Market(Part):
    """`energy_value` is per MWh at the plant below, and adds to the value of the water further down."""

    price: Annotated[
        AnySeries | None, Key("The price of energy.", unit="currency/MWh", gaps_allowed=False)
    ] = None
    water_value: Annotated[
        Named[WaterValue],
        Key(
            "The value of water left at the end: a number, or {volume, value}.",
            unit="currency/Mm3",
            names=RESERVOIRS,
        ),
    ] = NONE_NAMED
    energy_value: Annotated[
        Named[Number],
        Key(
            "The value of water left, at the plant below, on top of that beyond.",
            unit="currency/MWh",
            names=RESERVOIRS,
        ),
    ] = NONE_NAMED
    cuts: Annotated[
        tuple[Cuts, ...],
        Key("Sets of cuts on the water left. Each adds the least of its constant + slope x volume."),
    ] = ()
    reserves: Annotated[Named[Reserve], Key("Reserve products, by name.")] = NONE_NAMED
