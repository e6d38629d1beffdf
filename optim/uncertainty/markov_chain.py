"""A Markov chain with its own nodes in each stage."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats


@dataclass(frozen=True)
class MarkovChain:
    """transitions[t][i, j] is the probability of node j in stage t, given node i in stage t - 1."""

    values: list[Floats]  # For each stage, by node and series.
    transitions: list[Floats]  # Those into the first stage have one row.
    cyclic_transitions: Floats  # From the last stage round to the first.

    @classmethod
    def stated(cls, values: list[Floats], transitions: list[Floats] | None = None) -> "MarkovChain":
        """With no transitions, all nodes of a stage are equally likely."""
        counts = [len(nodes) for nodes in values]
        weights = transitions or [np.ones(shape) for shape in zip([1, *counts], counts, strict=False)]
        normalised = [matrix / matrix.sum(axis=1, keepdims=True) for matrix in weights]
        return cls(values, normalised, cyclic_transitions=normalised[0].repeat(counts[-1], axis=0))

    @property
    def probabilities(self) -> list[Floats]:
        """For each stage, the probability of each node."""
        marginals = [np.ones(1)]
        for matrix in self.transitions:
            marginals.append(marginals[-1] @ matrix)
        return marginals[1:]

    @property
    def means(self) -> Floats:
        """The expected value by stage and series."""
        return np.array(
            [weights @ nodes for weights, nodes in zip(self.probabilities, self.values, strict=True)]
        )

    @property
    def has_memory(self) -> bool:
        """Whether any node changes the probabilities of those that follow."""
        return any(np.ptp(matrix, axis=0).max() > 1e-12 for matrix in self.transitions)

    def sample(self, count: int, rng: np.random.Generator, consecutive: bool = False) -> Indices:
        """Return nodes by path and stage. A `consecutive` path goes on from the one before."""
        draws = rng.random((count, len(self.values)))
        if not consecutive:
            return self._nodes_for(draws, self.transitions[0])
        paths, first_probabilities = [], self.transitions[0]
        for path in range(count):
            paths.append(self._nodes_for(draws[path : path + 1], first_probabilities))
            first_probabilities = self.cyclic_transitions[paths[-1][:, -1]]
        return np.concatenate(paths)

    def _nodes_for(self, draws: Floats, first_probabilities: Floats) -> Indices:
        nodes = np.zeros(draws.shape, np.int64)
        nodes[:, 0] = draw_outcomes(first_probabilities, draws[:, 0])
        for stage in range(1, len(self.values)):
            nodes[:, stage] = draw_outcomes(self.transitions[stage][nodes[:, stage - 1]], draws[:, stage])
        return nodes

    def most_likely_nodes(self) -> Indices:
        """The most probable path, by Viterbi's recursion."""
        log_probabilities, best_predecessors = np.zeros(1), []
        for matrix in self.transitions:
            by_predecessor = log_probabilities[:, None] + np.log(matrix.clip(1e-300))
            best_predecessors.append(by_predecessor.argmax(axis=0))
            log_probabilities = by_predecessor.max(axis=0)
        nodes = [log_probabilities.argmax()]
        for predecessors in reversed(best_predecessors[1:]):
            nodes.append(predecessors[nodes[-1]])
        return np.array(nodes[::-1])

    def values_along(self, nodes: Indices) -> Floats:
        """Return values by path, stage and series."""
        return np.stack([values[nodes[:, stage]] for stage, values in enumerate(self.values)], axis=1)

    def nearest_nodes(self, values: Floats) -> Indices:
        """Return nodes by path and stage, for values by path, stage and series."""
        by_stage = [
            [nearest_node(self.values[stage], probabilities, row) for row in values[:, stage]]
            for stage, probabilities in enumerate(self.probabilities)
        ]
        return np.array(by_stage).T


def draw_outcomes(probabilities: Floats, draws: Floats) -> Indices:
    """Pick an outcome for each uniform draw, by inverting its row's cumulative distribution."""
    return (probabilities.cumsum(axis=-1)[..., :-1] <= draws[:, None]).sum(axis=-1)


def nearest_node(nodes: Floats, probabilities: Floats, values: Floats) -> int:
    """Of the nearest nodes, take the most probable. Values that are NaN do not count."""
    spans = np.ptp(nodes, axis=0)
    varies = spans > 1e-9 * abs(nodes).max(axis=0)  # What all nodes share would drown the rest.
    distance = np.nansum(((nodes - values)[:, varies] / spans[varies]) ** 2, axis=1)
    return int(np.lexsort((-probabilities, distance.round(9)))[0])
