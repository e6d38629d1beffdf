"""Where to solve a stage, so that its cuts gain most."""

from typing import NamedTuple

import numpy as np

from cascade_sim.formulation.program import Indices
from cascade_sim.model.series import Floats
from optim.checkpoint import Arrays
from optim.sddp.cuts import Cuts, Walk, distinct

_TERMS_ASKED = 4
_PULL, _OFF_THE_BOUNDS, _CLIFF = (0.1, 0.6), 0.01, 10


class Lesson(NamedTuple):
    """What `Cuts.add` was given, so that a checkpoint can give it again."""

    stage: int
    nodes: Indices
    planes: Floats
    states: Floats


def go_back(
    cuts: Cuts, stages: range, walk: Walk, middle: Floats, count: int, rng: np.random.Generator
) -> list[Lesson]:
    """Improve the cuts near the `count` states that they overrated most, from the last stage to the first."""
    lessons, cliff = [], _CLIFF * np.median(walk.residuals)
    for row, t in reversed(list(enumerate(stages))):
        states, residuals = walk.states[row], walk.residuals[row]
        poorest = np.argsort(-residuals, kind="stable")
        poorest = poorest[_firsts(states[poorest])][:count]
        # A state that is overrated far more than most hides a cliff, which only a cut there shows.
        pulls = rng.uniform(*_PULL, len(poorest)) * ~(residuals[poorest] > cliff)
        trials = _drawn_in(cuts, t, states[poorest], middle[t], pulls)
        nodes, terms, asked = _questions(cuts, t, trials, rng)
        planes, states = cuts.solve(t, cuts.asked(t, nodes, terms, asked)).planes, np.r_[trials, states]
        lessons.append(
            Lesson(t, np.r_[nodes, walk.nodes[row]], np.r_[planes, walk.planes[row]], states[_firsts(states)])
        )
        cuts.add(*lessons[-1])
    return lessons


def recentred(cuts: Cuts, t: int, states: Floats, middle: Floats) -> Floats:
    """Move the volumes of a walk so that their mean is that of the `middle`.

    A walk keeps its water in whichever lakes the cuts overrate. Were a sweep to mend only those cuts, the
    next walk would swing as far the other way.
    """
    if t == 0:
        return states
    is_volume = [kind == "volume" for kind, _ in cuts.staged.keys]
    return np.where(is_volume, (states + middle - states.mean(axis=0)).clip(*_bounds(cuts, t)), states)


def _bounds(cuts: Cuts, t: int) -> Floats:
    """The least and the most of each state in which a stage can be entered."""
    before = cuts.staged.problems[t - 1]
    return np.where(before.leaving >= 0, before.matrix.columns[:, before.leaving], 0)


def _drawn_in(cuts: Cuts, t: int, states: Floats, middle: Floats, pulls: Floats) -> Floats:
    """Walks end in corners, where a cut tells little of the rest. One nearer the middle tells more."""
    if cuts.tree.is_small or t == 0:
        return states
    low, high = _bounds(cuts, t)
    margin = np.nan_to_num(_OFF_THE_BOUNDS * (high - low), posinf=0)
    drawn_in = (states + pulls[:, None] * (middle - states)).clip(low + margin, high - margin)
    return cuts.staged.problems[t].in_order(drawn_in)


def _questions(
    cuts: Cuts, t: int, trials: Floats, rng: np.random.Generator
) -> tuple[Indices, Indices, Floats]:
    """Ask every node at each trial state: with noise terms across the range, in a small tree all."""
    nodes, terms = cuts.tree.stages[t].base.shape[:2]
    asked = terms if cuts.tree.is_small else min(terms, _TERMS_ASKED)
    trial, node, part = np.indices((len(trials), nodes, asked)).reshape(3, -1)
    return node, ((part + rng.random(len(trials))[trial]) * terms / asked).astype(int), trials[trial]


def _firsts(states: Floats) -> Indices:
    """The rows that are not like an earlier one."""
    return np.sort(distinct(states)[0])


def packed(lessons: list[Lesson]) -> Arrays:
    stages, nodes, planes, states = zip(*lessons, strict=True)
    return {
        "stages": np.array(stages),
        "nodes": np.concatenate(nodes),
        "planes": np.concatenate(planes),
        "states": np.concatenate(states),
        "plane_counts": np.array(list(map(len, planes))),
        "state_counts": np.array(list(map(len, states))),
    }


def unpacked(arrays: Arrays) -> list[Lesson]:
    nodes, planes, states = (
        np.split(arrays[key], arrays[counts].cumsum()[:-1])
        for key, counts in (("nodes", "plane_counts"), ("planes", "plane_counts"), ("states", "state_counts"))
    )
    return list(map(Lesson, arrays["stages"].tolist(), nodes, planes, states))
