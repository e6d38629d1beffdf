"""Markov chains, and fitting them to samples."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.cluster.vq import vq

from cascade_sim.formulation.program import Indices
from cascade_sim.model.series import Floats

# Counts are topped up with this many made-up samples, so that every node can follow every other.
_PRIOR = 1.0


@dataclass(frozen=True)
class MarkovChain:
    """For each stage, `values` by node and series, and `transitions` from the nodes before.

    The first stage's transitions have one row. `wrap` leads from the last stage round to the first.
    """

    values: list[Floats]
    transitions: list[Floats]
    cyclic_transitions: Floats

    @classmethod
    def stated(cls, values: list[Floats], transitions: list[Floats] | None = None) -> "MarkovChain":
        counts = [len(nodes) for nodes in values]
        given = transitions or [np.ones(shape) for shape in zip([1, *counts], counts, strict=False)]
        rows = [matrix / matrix.sum(axis=1, keepdims=True) for matrix in given]
        return cls(values, rows, rows[0].repeat(counts[-1], axis=0))

    @property
    def probabilities(self) -> list[Floats]:
        found = [np.ones(1)]
        for matrix in self.transitions:
            found.append(found[-1] @ matrix)
        return found[1:]

    def sample(self, count: int, rng: np.random.Generator, consecutive: bool = False) -> Indices:
        """Return nodes by path and stage. A `consecutive` path goes on from the one before."""
        draws = rng.random((count, len(self.values)))
        nodes = np.zeros(draws.shape, np.int64)
        for path in [slice(n, n + 1) for n in range(count)] if consecutive else [slice(0, count)]:
            probabilities = (
                self.cyclic_transitions[nodes[path.start - 1, -1:]] if path.start else self.transitions[0]
            )
            for stage in range(len(self.values)):
                probabilities = self.transitions[stage][nodes[path, stage - 1]] if stage else probabilities
                nodes[path, stage] = draw_outcomes(probabilities, draws[path, stage])
        return nodes

    def likeliest(self) -> Indices:
        """The most probable path, by Viterbi's recursion."""
        scores, origins = np.zeros(1), []
        for matrix in self.transitions:
            through = scores[:, None] + np.log(matrix.clip(1e-300))
            origins.append(through.argmax(axis=0))
            scores = through.max(axis=0)
        nodes = [scores.argmax()]
        for origin in origins[:0:-1]:
            nodes.append(origin[nodes[-1]])
        return np.array(nodes[::-1])

    def along(self, nodes: Indices) -> Floats:
        """Return values by path, stage and series."""
        return np.stack([values[nodes[:, stage]] for stage, values in enumerate(self.values)], axis=1)

    def nearest(self, values: Floats) -> Indices:
        """Return nodes by path and stage."""
        stages = zip(self.values, self.probabilities, values.transpose(1, 0, 2), strict=True)
        return np.array(
            [
                [nearest_node(nodes, probabilities, row) for row in rows]
                for nodes, probabilities, rows in stages
            ]
        ).T


def draw_outcomes(probabilities: Floats, draws: Floats) -> Indices:
    """Pick from each row of probabilities by a number from 0 to 1."""
    return (probabilities.cumsum(axis=-1)[..., :-1] <= draws[:, None]).sum(axis=-1)


def nearest_node(nodes: Floats, probabilities: Floats, values: Floats) -> int:
    """Of the nearest nodes, take the most probable. Values that are NaN do not count."""
    spans = np.ptp(nodes, axis=0)
    telling = spans > 1e-9 * abs(nodes).max(axis=0)  # What all nodes share would drown the rest.
    distance = np.nansum(((nodes - values)[:, telling] / spans[telling]) ** 2, axis=1)
    return int(np.lexsort((-probabilities, distance.round(9)))[0])


def fitted(groups: list[tuple[Floats, int]]) -> MarkovChain:
    """Cluster each group of series by itself, and count the transitions between their combinations.

    A group has samples by path, stage and series, from the stage before the first, and a number of clusters.
    """
    stages = groups[0][0].shape[1] - 1
    centres = [[_centres(samples[:, t + 1], count) for t in range(stages)] for samples, count in groups]
    # The stage before the first is the last of the round before, and so has that one's clusters.
    labels = [
        [_labels(samples[:, t + 1], own[t]) for t in range(-1, stages)]
        for (samples, _), own in zip(groups, centres, strict=True)
    ]
    sizes = [[len(own[t]) for own in centres] for t in range(stages)]
    alone = [[_counted([own[t + 1]], [sizes[t][g]]) for g, own in enumerate(labels)] for t in range(stages)]
    alone = [[counts / counts.sum() for counts in stage] for stage in alone]
    margins = [
        _topped_up(_counted([own[t + 1] for own in labels], sizes[t]).ravel(), _independent(alone[t]))
        for t in range(stages)
    ]
    transitions = []
    for t in range(stages):
        apart = [
            _topped_up(
                _counted(own[t : t + 2], [sizes[t - 1][g], sizes[t][g]]),
                np.outer(alone[t - 1][g], alone[t][g]),
            )
            for g, own in enumerate(labels)
        ]
        counts = _counted([own[t + side] for side in (0, 1) for own in labels], sizes[t - 1] + sizes[t])
        joint = _topped_up(counts.reshape(len(margins[t - 1]), -1), _independent(apart))
        transitions.append(_with_margins(joint, margins[t - 1], margins[t]))
    values = [
        np.array([np.concatenate(node) for node in product(*(own[t] for own in centres))])
        for t in range(stages)
    ]
    return MarkovChain(values, [margins[0][None], *transitions[1:]], transitions[0])


def started(chain: MarkovChain, groups: list[tuple[Floats, int]], before: Floats) -> MarkovChain:
    """The chain that was fitted to `groups`, given the first group's values in the stage before the start."""
    # That stage gets clusters of its own: the last stage may lie in another season.
    stages = [[1, 1, 1] if _is_blank(samples[:, 0]) else [0, 0, 1] for samples, _ in groups]
    pairs = [(samples[:, own], count) for (samples, count), own in zip(groups, stages, strict=True)]
    for samples, _ in pairs:
        samples[:, 0] = np.nan
    lead = fitted(pairs)
    distance = ((lead.values[0][:, : len(before)] - before) ** 2).sum(axis=1)
    weights = lead.probabilities[0] * (distance == distance.min())
    first = weights / weights.sum() @ lead.transitions[1]
    return replace(chain, transitions=[first[None], *chain.transitions[1:]])


def _is_blank(samples: Floats) -> bool:
    return bool(np.isnan(samples).any(axis=1).all())


def _centres(samples: Floats, count: int) -> Floats:
    """K-means, started from equal shares of the samples in order, so that it needs no seed."""
    samples = samples[~np.isnan(samples).any(axis=1)]
    order = np.argsort((samples / samples.std(axis=0).clip(1e-9)).sum(axis=1), kind="stable")
    centres = np.array([samples[part].mean(axis=0) for part in np.array_split(order, min(count, len(order)))])
    for _ in range(100):
        labels, before = _labels(samples, centres), centres
        centres = np.array([samples[labels == label].mean(axis=0) for label in np.unique(labels)])
        if np.array_equal(centres, before):
            break
    return centres


def _labels(samples: Floats, centres: Floats) -> Indices:
    """The nearest centre to each sample, or -1 where it has no value."""
    return np.where(np.isnan(samples).any(axis=1), -1, vq(np.nan_to_num(samples), centres)[0])


def _counted(labels: list[Indices], sizes: list[int]) -> Floats:
    counts, known = np.zeros(sizes), np.min(labels, axis=0) >= 0
    np.add.at(counts, tuple(each[known] for each in labels), 1)
    return counts


def _independent(probabilities: list[Floats]) -> Floats:
    return reduce(lambda one, other: np.kron(one, other).astype(float), probabilities)


def _topped_up(counts: Floats, prior: Floats) -> Floats:
    return (counts + _PRIOR * prior) / (counts.sum() + _PRIOR)


def _with_margins(joint: Floats, before: Floats, after: Floats) -> Floats:
    """Scale joint odds until they lead from one stage's shares to the next's, which gaps in data upset."""
    for _ in range(200):
        joint = joint * after / joint.sum(axis=0)
        joint *= (before / joint.sum(axis=1))[:, None]
        if abs(joint.sum(axis=0) - after).max() < 1e-10:
            break
    return joint / before[:, None]
