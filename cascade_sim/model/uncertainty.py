"""What a case says of uncertain prices and inflow: Markov chains, or the records to fit them to."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from cascade_sim.errors import listed
from cascade_sim.model.base import NONE_NAMED, Named, NonNegative, Number, Numbers, Part, as_number, shown
from cascade_sim.model.keys import (
    TAKE_INFLOW,
    Key,
)
from cascade_sim.model.record import Inflows, Prices, ReservePrices
from cascade_sim.model.time import Span

MOST_NODES = 100

Transitions = tuple[tuple[tuple[NonNegative, ...], ...], ...]


def _as_count(value: object) -> int:
    if as_number(value) not in range(1, MOST_NODES + 1):
        raise ValueError(f"expected a whole number from 1 to {MOST_NODES}, found {shown(value)}")
    return int(as_number(value))


Count = Annotated[int, BeforeValidator(_as_count)]


def _chain_faults(nodes: Sequence[Sequence[object]], transitions: Transitions | None) -> Iterator[str]:
    counts = [len(stage) for stage in nodes]
    if not counts or 0 in counts:
        yield "every stage needs at least one node"
    elif transitions is not None and len(transitions) != len(counts):
        yield f"there are {len(counts)} stages of nodes but {len(transitions)} of transitions"
    elif transitions is not None:
        for stage, (matrix, rows, columns) in enumerate(
            zip(transitions, [1, *counts], counts, strict=False), 1
        ):
            if len(matrix) != rows or any(len(row) != columns for row in matrix):
                yield f"the transitions into stage {stage} must be {rows} rows of {columns}"
            elif any(abs(sum(row) - 1) > 1e-6 for row in matrix):
                yield f"each row of transitions into stage {stage} must add up to 1"


def _source_faults(part: "ReserveChain | PriceChain | InflowChain", *fitting: str) -> Iterator[str]:
    """A chain is stated or fitted, and takes the keys of one or the other."""
    if sum(bool(source) for source in (part.nodes, part.history, part.scenarios)) != 1:
        yield "give exactly one of nodes, history and scenarios"
    for key in fitting if part.nodes else ("transitions",):
        if getattr(part, key, None) not in (None, {}):
            yield f"{key} goes with {'history or scenarios' if part.nodes else 'nodes'}"
    for record in part.history.values() if isinstance(part.history, Mapping) else [part.history]:
        if record is not None and len(record.values) > 1:
            yield "a history is one series; give several as scenarios"


class ReserveChain(Part):
    """A reserve product's price. Its `nodes` are those of the energy price, one for one."""

    nodes: Annotated[
        tuple[Numbers, ...],
        Key("The price at each node of the energy price, as a list for each stage.", unit="currency/MW/h"),
    ] = ()
    profile: Annotated[Numbers | None, Key("A factor on the price for each period of a stage.")] = None
    history: Annotated[ReservePrices | None, Key("One long series of past prices to fit to.")] = None
    scenarios: Annotated[
        ReservePrices | None, Key("Prices to fit to: a column for each scenario, on the case's dates.")
    ] = None
    clusters: Annotated[Count | None, Key("The number of price levels to fit in each stage.")] = None

    def faults(self) -> Iterator[str]:
        yield from _source_faults(self, "clusters")


class PriceChain(Part):
    """`before` is the mean price in the stage before the start."""

    nodes: Annotated[
        tuple[Numbers, ...], Key("The possible prices, as a list for each stage.", unit="currency/MWh")
    ] = ()
    transitions: Annotated[
        Transitions | None,
        Key("Probabilities by stage, with a row for each node before. Left out: equally likely."),
    ] = None
    profile: Annotated[Numbers | None, Key("A factor on the price for each period of a stage.")] = None
    history: Annotated[Prices | None, Key("One long series of past prices to fit to.")] = None
    scenarios: Annotated[
        Prices | None, Key("Prices to fit to: a column for each scenario, on the case's dates.")
    ] = None
    clusters: Annotated[Count | None, Key("The number of price levels to fit in each stage.")] = None
    before: Annotated[
        Number | None, Key("The mean price in the stage before the start.", unit="currency/MWh")
    ] = None
    reserves: Annotated[Named[ReserveChain], Key("Uncertain reserve prices.", names=("reserve product",))] = (
        NONE_NAMED
    )

    def faults(self) -> Iterator[str]:
        yield from _source_faults(self, "clusters", "before")
        if self.nodes:
            yield from _chain_faults(self.nodes, self.transitions)
        for name, reserve in self.reserves.items():
            if list(map(len, reserve.nodes)) != list(map(len, self.nodes)):
                yield (
                    f"{name} needs a price for each of the energy price's nodes, stage by stage"
                    if self.nodes
                    else f"the energy price is fitted, so {name} needs a history or scenarios too"
                )


class InflowChain(Part):
    """Fitted, it is a chain of `clusters`, or for SDDP an autoregression with `noise` terms."""

    nodes: Annotated[
        tuple[tuple[Named[Number], ...], ...],
        Key("The possible inflows, as a list for each stage: [[{Upper: 20}], ...].", unit="m3/s"),
    ] = ()
    transitions: Annotated[
        Transitions | None,
        Key("Probabilities by stage, with a row for each node before. Left out: equally likely."),
    ] = None
    history: Annotated[
        Named[Inflows], Key("One long series of past inflow to fit to.", names=TAKE_INFLOW)
    ] = NONE_NAMED
    scenarios: Annotated[
        Named[Inflows],
        Key("Inflows to fit to: a column for each scenario, on the case's dates.", names=TAKE_INFLOW),
    ] = NONE_NAMED
    clusters: Annotated[Count | None, Key("The number of nodes to fit in each stage.")] = None
    noise: Annotated[Count | None, Key("The number of noise terms in SDDP's autoregression.")] = None
    before: Annotated[
        Named[Number], Key("The mean inflow in the stage before the start, by name.", unit="m3/s")
    ] = NONE_NAMED

    @property
    def sources(self) -> list[str]:
        return list(self.nodes[0][0] if self.nodes else self.history or self.scenarios)

    def faults(self) -> Iterator[str]:
        yield from _source_faults(self, "clusters", "noise", "before")
        if self.nodes:
            yield from _chain_faults(self.nodes, self.transitions)
        if len({frozenset(node) for stage in self.nodes for node in stage}) > 1:
            yield "every node must name the same objects; write 0 where one has no inflow"
        if len({len(record.values) for record in self.scenarios.values()}) > 1:
            yield "the scenarios go together one for one, so each object needs equally many"
        if self.before and not self.nodes and set(self.before) != set(self.sources):
            yield f"before must name {listed(self.sources, 12)}"


class Uncertainty(Part):
    stage: Annotated[Span, Key("A stage's length, as in 7d: a whole number of periods.")]
    price: Annotated[
        PriceChain | None, Key("The price of energy, from one of nodes, history and scenarios.")
    ] = None
    inflow: Annotated[InflowChain | None, Key("The inflow, from one of nodes, history and scenarios.")] = None

    def faults(self) -> Iterator[str]:
        if self.stage.seconds < 1:
            yield "a stage must be longer than nothing"
