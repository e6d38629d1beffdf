"""Fitting a Markov chain to samples: cluster each stage by k-means, and count the transitions."""

from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.uncertainty.markov_chain import MarkovChain

# Counts are topped up with this many made-up samples, so that every node can follow every other.
_PRIOR = 1.0


class SampleGroup(NamedTuple):
    """Series that are clustered together. A node of the chain has one cluster of each group."""

    samples: Floats  # By path, stage and series, from the stage before the first. NaN is no value.
    cluster_count: int


class _Clusters:
    """One group's clusters. Stage -1 is the last of the year before, and so has that one's centres."""

    def __init__(self, group: SampleGroup) -> None:
        stage_count = group.samples.shape[1] - 1
        self.centres = [_k_means(group.samples[:, t + 1], group.cluster_count) for t in range(stage_count)]
        self.labels = {t: _labels(group.samples[:, t + 1], self.centres[t]) for t in range(-1, stage_count)}
        counts = [_count_together([(self, t)]) for t in range(stage_count)]
        self.shares = [each / each.sum() for each in counts]

    def joint_probabilities(self, t: int) -> Floats:
        """Return the probability of each cluster in stage t - 1 together with each in stage t."""
        counts = _count_together([(self, t - 1), (self, t)])
        return _with_prior(counts, np.outer(self.shares[t - 1], self.shares[t]))


def fit_chain(groups: list[SampleGroup]) -> MarkovChain:
    """Where samples are few, the prior leans to groups that are independent of one another."""
    clusters = [_Clusters(group) for group in groups]
    stages = range(len(clusters[0].centres))
    values, marginals = [], []
    for t in stages:
        nodes = product(*(group.centres[t] for group in clusters))
        values.append(np.array([np.concatenate(node) for node in nodes]))
        counts = _count_together([(group, t) for group in clusters]).ravel()
        marginals.append(_with_prior(counts, _independent([group.shares[t] for group in clusters])))

    transitions = []
    for t in stages:
        counts = _count_together([(group, stage) for stage in (t - 1, t) for group in clusters])
        prior = _independent([group.joint_probabilities(t) for group in clusters])
        joint = _with_prior(counts.reshape(len(marginals[t - 1]), -1), prior)
        transitions.append(_transitions_between(marginals[t - 1], marginals[t], joint))
    return MarkovChain(values, [marginals[0][None], *transitions[1:]], cyclic_transitions=transitions[0])


def conditioned_on_start(chain: MarkovChain, groups: list[SampleGroup], before: Floats) -> MarkovChain:
    """Return the chain of `groups`, given the first group's values in the stage before the start."""
    # That stage gets clusters of its own, as the chain's last stage may lie in another season.
    lead_in_groups = []
    for group in groups:
        has_stage_before = not np.isnan(group.samples[:, 0]).any(axis=1).all()
        samples = group.samples[:, [0, 0, 1] if has_stage_before else [1, 1, 1]]
        samples[:, 0] = np.nan
        lead_in_groups.append(group._replace(samples=samples))
    lead_in = fit_chain(lead_in_groups)  # Of two stages: the one before the start, and the first.

    distance = ((lead_in.values[0][:, : len(before)] - before) ** 2).sum(axis=1)
    weights = lead_in.probabilities[0] * (distance == distance.min())
    first_probabilities = weights / weights.sum() @ lead_in.transitions[1]
    return replace(chain, transitions=[first_probabilities[None], *chain.transitions[1:]])


def _k_means(samples: Floats, count: int) -> Floats:
    """Return the centres. They start from equal shares of the samples in order, so no seed is needed."""
    samples = samples[~np.isnan(samples).any(axis=1)]
    order = np.argsort((samples / samples.std(axis=0).clip(1e-9)).sum(axis=1), kind="stable")
    centres = np.array([samples[part].mean(axis=0) for part in np.array_split(order, min(count, len(order)))])
    for _ in range(100):
        labels, previous = _labels(samples, centres), centres
        centres = np.array([samples[labels == label].mean(axis=0) for label in np.unique(labels)])
        if np.array_equal(centres, previous):
            break
    return centres


def _labels(samples: Floats, centres: Floats) -> Indices:
    """The nearest centre to each sample, or -1 where it has no value."""
    return np.where(np.isnan(samples).any(axis=1), -1, vq(np.nan_to_num(samples), centres)[0])


def _count_together(axes: list[tuple[_Clusters, int]]) -> Floats:
    """Return the contingency table of the paths, with an axis for each pair of a group and a stage."""
    labels = [group.labels[t] for group, t in axes]
    counts = np.zeros([len(group.centres[t]) for group, t in axes])
    is_known = np.min(labels, axis=0) >= 0
    np.add.at(counts, tuple(each[is_known] for each in labels), 1)
    return counts


def _independent(probabilities: list[Floats]) -> Floats:
    return reduce(lambda one, other: np.kron(one, other).astype(float), probabilities)


def _with_prior(counts: Floats, prior: Floats) -> Floats:
    return (counts + _PRIOR * prior) / (counts.sum() + _PRIOR)


def _transitions_between(before: Floats, after: Floats, joint: Floats) -> Floats:
    """Restore these marginals, which gaps in the data upset, by iterative proportional fitting."""
    for _ in range(200):
        joint = joint * after / joint.sum(axis=0)
        joint *= (before / joint.sum(axis=1))[:, None]
        if abs(joint.sum(axis=0) - after).max() < 1e-10:
            break
    return joint / before[:, None]
