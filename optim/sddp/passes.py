"""The cuts, and the passes forwards and backwards that improve them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cascade_sim.model.series import Floats
from cascade_sim.planning.workers import answers
from optim.formulation.programme import Indices
from optim.formulation.stage_solver import at
from optim.sddp import tasks
from optim.sddp.tree import Risk, Tree
from optim.strategy.staging import Staged
from optim.uncertainty.chains import drawn

# Paths are handed out in batches that do not depend on the number of workers.
_PATHS_IN_A_TASK = 50


@dataclass(frozen=True)
class Walk:
    """By path and stage: the state that it is entered in, and how far the cuts overrated it."""

    states: Floats
    residuals: Floats
    ends: Floats


class Cuts:
    """`before[t]` values all from stage t on, by node before and cut. The last values the horizon's end.

    A cut is a weighted mean of `planes`, one for each of the stage's nodes and noise terms.
    """

    def __init__(
        self, tree: Tree, staged: Staged, risk: Risk, executor: Any, end: Floats | None = None
    ) -> None:
        self.tree, self.staged, self.risk, self.executor, width = (
            tree,
            staged,
            risk,
            executor,
            1 + len(staged.keys),
        )
        self.before = [np.zeros((len(stage.transitions), 0, width)) for stage in tree.stages]
        self.before.append(np.zeros((len(tree.stages[-1].prices), 0, width)) if end is None else end)
        self.planes: list[list[Floats]] = [[] for _ in tree.stages]
        self.inflow = np.array([kind == "inflow" for kind, _ in staged.keys])
        self.tolerance = 0.0

    @property
    def bound(self) -> float:
        return float(at(self.before[0][0], self.staged.start).min())

    @property
    def bytes(self) -> int:
        return sum(len(planes) * planes[0].nbytes for planes in self.planes if planes)

    def add(self, t: int, states: Floats, planes: Floats) -> None:
        stage = self.tree.stages[t]
        odds = (stage.transitions[..., None] * stage.odds).reshape(len(stage.transitions), -1)
        for state, own in zip(states, planes, strict=True):
            flat = own.reshape(-1, own.shape[-1])
            cuts = self.risk.adjusted(odds, at(flat, state)) @ flat
            if (
                at(cuts, state) < at(self.before[t], state).min(axis=1, initial=np.inf) - self.tolerance
            ).any():
                self.before[t] = np.concatenate([self.before[t], cuts[:, None]], axis=1)
                self.planes[t].append(own)

    def tangent_planes(self, t: int, states: Floats, groups: int) -> tuple[Floats, int]:
        """Solve a stage from some states, with its noise terms gathered in `groups`.

        The value is concave in the inflow, so the plane at a group's mean lies above each of its terms.
        """
        stage = self.tree.stages[t]
        group = np.arange(len(stage.odds)) * min(groups, len(stage.odds)) // len(stage.odds)
        shares = (group == np.arange(group[-1] + 1)[:, None]) * (stage.odds + 1e-300)
        drivers = stage.base + stage.carry * states[:, None, None, self.inflow]
        means = shares / shares.sum(axis=1, keepdims=True) @ drivers
        shared = tasks.tangents, self.staged.problems[t], self.before[t + 1], self.tolerance, stage.prices
        solved = answers(self.executor, [(*shared, *each) for each in zip(means, states, strict=True)])
        values, slopes, by_driver = (
            np.array([each[part] for each in solved])[:, :, group] for part in range(3)
        )
        values += (by_driver * (drivers - means[:, :, group])).sum(axis=-1)
        slopes[..., self.inflow] = by_driver * stage.carry
        constants = values - np.einsum("anws,as->anw", slopes, np.nan_to_num(states))
        return np.concatenate([constants[..., None], slopes], axis=-1), sum(each[3] for each in solved)

    def decide(
        self, t: int, nodes: Indices, prices: Floats, drivers: Floats, states: Floats, in_full: bool
    ) -> list[Floats]:
        """Return what `tasks.decisions` does, for many paths. Those that are alike are solved once."""
        alike = np.column_stack([nodes, prices, drivers, np.nan_to_num(states, nan=np.inf)])
        _, firsts, copies = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        shared = tasks.decisions, self.staged.problems[t], self.before[t + 1], self.tolerance
        batches = np.array_split(firsts, -(-len(firsts) // _PATHS_IN_A_TASK))
        solved = answers(
            self.executor, [(*shared, nodes[b], prices[b], drivers[b], states[b], in_full) for b in batches]
        )
        return [np.concatenate(part)[copies.ravel()] for part in zip(*solved, strict=True)]

    def walk(self, starts: Floats, rng: np.random.Generator) -> Walk:
        """Follow the cuts along sampled paths.

        The lowest cut is the mean of its planes, so a plane less the value found is a fair sample of how far
        the cut overrates that state. Over a path these add up to a sample of the gap, with little of the
        profit's noise.
        """
        states, residuals, nodes = [starts], [], np.zeros(len(starts), int)
        for t, stage in enumerate(self.tree.stages):
            now, draws = states[-1], rng.random((2, len(starts)))
            padded = np.column_stack([np.ones(len(now)), np.nan_to_num(now)])
            lowest = [
                (self.before[t][node] @ state).argmin() for node, state in zip(nodes, padded, strict=True)
            ]
            nodes, terms = drawn(stage.transitions[nodes], draws[0]), drawn(stage.odds, draws[1])
            drivers = stage.base[nodes, terms] + stage.carry[terms] * now[:, self.inflow]
            left, values, _ = self.decide(t, nodes, stage.prices[nodes], drivers, now, False)
            planes = np.array(
                [
                    self.planes[t][cut][node, term]
                    for cut, node, term in zip(lowest, nodes, terms, strict=True)
                ]
            )
            residuals.append((planes * padded).sum(axis=1) - values)
            states.append(left)
        return Walk(np.stack(states[:-1], axis=1), np.column_stack(residuals), states[-1])
