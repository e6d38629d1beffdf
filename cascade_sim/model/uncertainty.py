"""Markov chains for price and inflow, as a case states them for the stochastic optimisers."""

from collections.abc import Iterator, Sequence

from cascade_sim.model.base import Named, NonNegative, Number, Numbers, Part
from cascade_sim.model.time import Span

Transitions = tuple[tuple[tuple[NonNegative, ...], ...], ...]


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


class PriceChain(Part):
    nodes: tuple[Numbers, ...]
    transitions: Transitions | None = None
    profile: Numbers | None = None

    def faults(self) -> Iterator[str]:
        yield from _chain_faults(self.nodes, self.transitions)


class InflowChain(Part):
    nodes: tuple[tuple[Named[Number], ...], ...]
    transitions: Transitions | None = None

    def faults(self) -> Iterator[str]:
        yield from _chain_faults(self.nodes, self.transitions)


class Uncertainty(Part):
    stage: Span
    price: PriceChain | None = None
    inflow: InflowChain | None = None
