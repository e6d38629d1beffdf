"""Prices, what has been sold, reserve products, costs, and the value of the water left at the end."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Discriminator, PlainSerializer, PlainValidator, SerializationInfo

from cascade_sim.model.base import (
    NONE_NAMED,
    NUMBER,
    TABLE,
    Named,
    Names,
    NonNegative,
    Number,
    Numbers,
    Part,
    keys_of,
    shown,
)
from cascade_sim.model.curves import WaterValue
from cascade_sim.model.keys import NOT_NEGATIVE, RESERVOIRS, Key
from cascade_sim.model.series import Series, as_series
from cascade_sim.model.series_fields import AnySeries, spell_means
from cascade_sim.model.time import Span, Stamp

PLANNED = "planned"
POSITION = "position"  # The object that a finding of imbalance names.
END_VALUE_KEYS = ("water_value", "energy_value", "cuts")  # Those that value the water left.


def _as_position(value: Any) -> Series | str:
    if isinstance(value, str) and value.strip().isalpha():
        if value.strip().lower() != PLANNED:
            raise ValueError(f'expected MW, or the word "{PLANNED}", found {shown(value)}')
        return PLANNED
    return as_series(value)


def _spell_position(position: Series | str, info: SerializationInfo) -> Any:
    return position if isinstance(position, str) else spell_means(position, info)


def _series_or(part: type[Part]) -> Discriminator:
    """A mapping is the part if it has one of its keys, and else a series."""

    def tag_of(value: object) -> str:
        is_part = isinstance(value, part) or (isinstance(value, Mapping) and value.keys() & keys_of(part))
        return TABLE.tag if is_part else NUMBER.tag

    return Discriminator(tag_of)


class ImbalancePrices(Part):
    """The two prices at which imbalance is settled. One that is left out is the price of energy."""

    short: Annotated[
        AnySeries | None,
        Key("What each MWh that is missing costs.", unit="currency/MWh", gaps_allowed=False),
    ] = None
    long: Annotated[
        AnySeries | None, Key("What each MWh too many earns.", unit="currency/MWh", gaps_allowed=False)
    ] = None


class CostSteps(Part):
    """A rising staircase: each cost is for the part of the flow from its own mark up to the next."""

    flow: Annotated[Numbers, Key("The flows at which the cost steps up, rising.", unit="m3/s")]
    cost: Annotated[Numbers, Key("The cost of the water above each of those flows.", unit="currency/Mm3")]

    def faults(self) -> Iterator[str]:
        if len(self.flow) != len(self.cost) or not self.flow:
            yield "give one cost for each flow, as in {flow: [0, 5], cost: [0, 9000]}"
        elif self.flow[0] < 0 or any(after <= before for before, after in pairwise(self.flow)):
            yield "the flows must rise, from 0 or more"
        elif any(after < before for before, after in pairwise(self.cost)) or (
            self.flow[0] > 0 > self.cost[0]
        ):
            yield "the costs must not fall as the flow rises"


Position = Annotated[
    Series | Literal["planned"], PlainValidator(_as_position), PlainSerializer(_spell_position)
]
ImbalancePrice = Annotated[
    Annotated[AnySeries, NUMBER] | Annotated[ImbalancePrices, TABLE], _series_or(ImbalancePrices)
]
FlowCost = Annotated[Annotated[AnySeries, NUMBER] | Annotated[CostSteps, TABLE], _series_or(CostSteps)]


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
    block_start: Annotated[
        Stamp | None, Key("A time at which a block starts, if the case starts within one.")
    ] = None
    pattern: Annotated[
        Names, Key("A label for each period of a block. Periods with the same label sell the same.")
    ] = ()
    units: Annotated[Names | None, Key("The units and pumps that may hold it. Left out: all.")] = None
    pooled: Annotated[bool, Key("Whether upward and downward room may be on different machines.")] = False
    endurance: Annotated[
        Span | None, Key("How long the water, or the room for it, must last if it is called, as in 1h.")
    ] = None
    spinning: Annotated[bool, Key("If false, a unit that stands still may hold upward reserve.")] = True
    activation: Annotated[
        AnySeries | None,
        Key(
            "The share of the reserve that is called, from -1 to 1. Up is positive.",
            unit="1",
            bounds=(-1, 1),
            blank_means="nothing is called",
        ),
    ] = None
    activation_price: Annotated[
        AnySeries | None,
        Key(
            "What activated energy earns, or for downward costs. Left out: the price of energy.",
            unit="currency/MWh",
            gaps_allowed=False,
        ),
    ] = None

    @property
    def directions(self) -> tuple[str, ...]:
        return ("up", "down") if self.direction == "both" else (self.direction,)

    def faults(self) -> Iterator[str]:
        if self.pattern and self.block is None:
            yield "a pattern labels the periods of a block, so give block too"
        if self.block_start and self.block is None:
            yield "block_start says when a block starts, so give block too"
        if self.block is not None and self.block.seconds < 1:
            yield "a block must be longer than nothing"
        if self.max_share is not None and self.max_share > 1:
            yield f"max_share is a share of a machine's max_power, from 0 to 1, found {self.max_share:g}"


class Market(Part):
    """`energy_value` is per MWh at the plant below, and adds to the value of the water further down."""

    currency: Annotated[str, Key("A label for sums of money, as in EUR. Nothing is converted.")] = ""
    price: Annotated[
        AnySeries | None, Key("The price of energy.", unit="currency/MWh", gaps_allowed=False)
    ] = None
    position: Annotated[
        Position | None,
        Key(
            "The net output already sold; negative is bought, and null is not sold yet. "
            'The word "planned" stands for the net output of the schedule.',
            unit="MW",
            blank_means="nothing counts as sold",
        ),
    ] = None
    buy_price: Annotated[
        AnySeries | None,
        Key(
            "What buying back costs. Where null, it cannot be done.",
            unit="currency/MWh",
            blank_means="nothing can be bought",
        ),
    ] = None
    sale_price: Annotated[
        AnySeries | None,
        Key(
            "What selling more earns. Where null, it cannot be done.",
            unit="currency/MWh",
            blank_means="nothing can be sold",
        ),
    ] = None
    imbalance_price: Annotated[
        ImbalancePrice | None,
        Key(
            "The price of imbalance: one series, or {short, long}. Left out: the price of energy.",
            unit="currency/MWh",
            gaps_allowed=False,
        ),
    ] = None
    flow_cost: Annotated[
        Named[FlowCost],
        Key(
            "The cost of the water that passes: a series, or {flow, cost}. Of a reservoir, of its spill.",
            unit="currency/Mm3",
            names=("gate", "river", "unit", "pump", "plant", "reservoir"),
            gaps_allowed=False,
        ),
    ] = NONE_NAMED
    production_cost: Annotated[
        Named[AnySeries],
        Key("The cost of generating.", unit="currency/MWh", names=("unit", "plant"), gaps_allowed=False),
    ] = NONE_NAMED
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
