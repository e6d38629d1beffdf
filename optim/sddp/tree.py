"""The scenario tree as SDDP sees it: nodes that each have their own cuts, and noise terms that share them."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.formulation.program import Indices
from cascade_sim.model.series import Floats
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths

_FEW_SOLVES = 300


@dataclass(frozen=True)
class Branches:
    """One stage. Its inflow drivers are `base` + `carry` x those of the stage before.

    The first stage's transitions have a row for the start, and then one for each node of the last stage.
    """

    transitions: Floats  # by node before and node
    prices: Floats  # by node and market
    base: Floats  # by node, term and driver
    carry: Floats  # by term and driver
    probabilities: Floats  # by term


class Tree:
    """`chain` is the inflow's, if its nodes matter to what follows. Otherwise they are noise terms."""

    def __init__(self, uncertainty: UncertaintyModel) -> None:
        inflow, price = uncertainty.inflow, uncertainty.price
        has_memory = isinstance(inflow, MarkovChain) and any(
            np.ptp(m, axis=0).max() > 1e-12 for m in inflow.transitions
        )
        self.chain = inflow if isinstance(inflow, MarkovChain) and has_memory else None
        self.inflow_nodes = (
            [len(nodes) for nodes in self.chain.values] if self.chain else [1] * len(price.values)
        )
        self.stages: list[Branches] = []
        for t, prices in enumerate(price.values):
            moves, cyclic_transitions = (
                (self.chain.transitions[t], self.chain.cyclic_transitions)
                if self.chain
                else np.ones((2, 1, 1))
            )
            if not isinstance(inflow, MarkovChain):
                terms = inflow.noise[t]
                base, carry, probabilities = (
                    (inflow.base[t] * terms)[None],
                    inflow.carry[t] * terms,
                    np.full(len(terms), 1 / len(terms)),
                )
            elif self.chain:
                base, carry, probabilities = inflow.values[t][:, None], 0 * inflow.values[t][:1], np.ones(1)
            else:
                order = inflow.values[t].sum(axis=1).argsort(kind="stable")
                base, carry, probabilities = (
                    inflow.values[t][None, order],
                    0 * inflow.values[t],
                    inflow.transitions[t][0, order],
                )
            transitions = np.kron(price.transitions[t], moves).astype(float)
            transitions = (
                transitions
                if t
                else np.vstack([transitions, np.kron(price.cyclic_transitions, cyclic_transitions)])
            )
            self.stages.append(
                Branches(
                    transitions,
                    prices.repeat(len(base), axis=0),
                    np.tile(base, (len(prices), 1, 1)),
                    carry,
                    probabilities,
                )
            )

    @property
    def solves(self) -> int:
        """How many it takes to try every node and noise term from one state in each stage."""
        return sum(len(stage.prices) * len(stage.probabilities) for stage in self.stages)

    @property
    def is_small(self) -> bool:
        return self.solves <= _FEW_SOLVES

    def nodes_of(self, paths: Paths) -> Indices:
        return paths.price_node * self.inflow_nodes + paths.inflow_node if self.chain else paths.price_node


@dataclass(frozen=True)
class Risk:
    """Mean-CVaR, stage by stage: `weight` goes to the mean of the worst `share` of the outcomes."""

    weight: float
    share: float

    def adjusted(self, probabilities: Floats, values: Floats) -> Floats:
        """`odds` have a row for each node before."""
        if not self.weight:
            return probabilities
        order, tail = values.argsort(kind="stable"), np.empty_like(probabilities)
        tail[:, order] = (
            np.diff(probabilities[:, order].cumsum(axis=1).clip(None, self.share), prepend=0) / self.share
        )
        return (1 - self.weight) * probabilities + self.weight * tail
