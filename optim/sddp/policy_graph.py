"""The Markovian policy graph: nodes that each have their own cuts, and noise realisations that share them."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.uncertainty.autoregression import Autoregression
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths

_FEW_SOLVES = 300


@dataclass(frozen=True)
class InflowNoise:
    """A stage's inflow drivers: base[node, realisation] + carry[realisation] x those of the stage before."""

    base: Floats  # by node, realisation and driver
    carry: Floats  # by realisation and driver
    probabilities: Floats  # by realisation


@dataclass(frozen=True)
class StageNodes:
    """The nodes of one stage, each a pair of a price node and an inflow node.

    The first stage's transitions have a row for the start, and then one for each node of the last stage.
    """

    transitions: Floats  # by node of the stage before, and node
    prices: Floats  # by node and market
    noise: InflowNoise

    @property
    def node_count(self) -> int:
        return len(self.prices)

    @property
    def realisation_count(self) -> int:
        return len(self.noise.probabilities)


class PolicyGraph:
    """Stated inflow nodes are nodes of the graph only if they matter to what follows, and otherwise noise."""

    def __init__(self, uncertainty: UncertaintyModel) -> None:
        inflow = uncertainty.inflow
        self.inflow_chain = inflow if isinstance(inflow, MarkovChain) and inflow.has_memory else None
        self.inflow_node_counts: list[int] = []
        self.stages: list[StageNodes] = []
        for t, prices in enumerate(uncertainty.price.values):
            noise = _inflow_noise(inflow, t, has_inflow_nodes=self.inflow_chain is not None)
            inflow_nodes = len(noise.base)
            self.inflow_node_counts.append(inflow_nodes)
            self.stages.append(
                StageNodes(
                    transitions=self._transitions(uncertainty.price, t),
                    prices=prices.repeat(inflow_nodes, axis=0),
                    noise=InflowNoise(
                        np.tile(noise.base, (len(prices), 1, 1)), noise.carry, noise.probabilities
                    ),
                )
            )

    def _transitions(self, price: MarkovChain, t: int) -> Floats:
        """Price and inflow are independent, so their transition probabilities multiply."""
        inflow, certain = self.inflow_chain, np.ones((1, 1))
        transitions = np.kron(price.transitions[t], inflow.transitions[t] if inflow else certain).astype(
            float
        )
        if t > 0:
            return transitions
        from_last_stage = np.kron(price.cyclic_transitions, inflow.cyclic_transitions if inflow else certain)
        return np.vstack([transitions, from_last_stage])

    @property
    def subproblem_count(self) -> int:
        """The solves that it takes to try every node and realisation from one state in each stage."""
        return sum(stage.node_count * stage.realisation_count for stage in self.stages)

    @property
    def is_small(self) -> bool:
        return self.subproblem_count <= _FEW_SOLVES

    def nodes_of(self, paths: Paths) -> Indices:
        """Return the graph's node by path and stage."""
        if self.inflow_chain is None:
            return paths.price_node
        return paths.price_node * self.inflow_node_counts + paths.inflow_node


def _inflow_noise(inflow: MarkovChain | Autoregression, t: int, has_inflow_nodes: bool) -> InflowNoise:
    """Return a stage's noise by inflow node. Realisations run from the driest to the wettest."""
    if isinstance(inflow, Autoregression):
        factors = inflow.noise[t]
        equally_likely = np.full(len(factors), 1 / len(factors))
        return InflowNoise((inflow.base[t] * factors)[None], inflow.carry[t] * factors, equally_likely)
    values = inflow.values[t]
    if has_inflow_nodes:
        return InflowNoise(values[:, None], 0 * values[:1], np.ones(1))
    driest_first = values.sum(axis=1).argsort(kind="stable")
    return InflowNoise(values[None, driest_first], 0 * values, inflow.transitions[t][0, driest_first])
