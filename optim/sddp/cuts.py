"""The cuts, and the passes forwards and backwards that improve them."""

from typing import Any, NamedTuple

import numpy as np

from cascade_sim.formulation.program import Indices
from cascade_sim.formulation.stage_solver import at
from cascade_sim.model.series import Floats
from cascade_sim.planning.workers import answers
from optim.sddp.subproblems import Questions, Solved, solved
from optim.sddp.tree import Risk, Tree
from optim.strategy.staging import MultistageProblem
from optim.uncertainty.markov_chain import draw_outcomes

# Solves are handed out in batches that do not depend on the number of workers.
_LEAST_IN_A_TASK = 6


def distinct(rows: Floats) -> tuple[Indices, Indices]:
    """Return the first of each kind of row, in rising order, and each row's kind. np.unique is far slower."""
    rows = np.where(np.isnan(rows), np.inf, rows)
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    return order[is_new], (is_new.cumsum() - 1)[order.argsort()]


class Walk(NamedTuple):
    """By stage and path: the state entered, the node met, and how far the cuts overrated that."""

    states: Floats
    nodes: Indices
    residuals: Floats
    ends: Floats
    planes: Floats

    @property
    def shortfalls(self) -> Floats:
        return self.residuals.sum(axis=0)


class Cuts:
    """`before[t]` values all from stage t on, by node before and cut. The last values the horizon's end.

    Every solve leaves a plane in its node's pool, which holds for any state and inflow. A cut is the weighted
    mean of the lowest plane for each node and noise term, so it takes no solve of its own. `made_of` has
    those planes' places in the pools, and `made_at` the state at which they were lowest.
    """

    def __init__(
        self, tree: Tree, staged: MultistageProblem, risk: Risk, executor: Any, tasks: int, end: Floats | None
    ) -> None:
        self.tree, self.staged, self.risk, self.executor = tree, staged, risk, executor
        width = 1 + len(staged.keys)
        self.inflow = np.array([kind == "inflow" for kind, _ in staged.keys])
        self.before = [np.zeros((len(stage.transitions), 0, width)) for stage in tree.stages]
        self.before.append(np.zeros((len(tree.stages[-1].prices), 0, width)) if end is None else end)
        self.pools = [[np.zeros((0, width + self.inflow.sum()))] * len(stage.prices) for stage in tree.stages]
        self.made_of = [np.zeros((0, *stage.base.shape[:2]), np.int32) for stage in tree.stages]
        self.made_at = [np.zeros((0, width))] * len(tree.stages)
        self.tolerance, self.tasks = 0.0, tasks

    @property
    def bound(self) -> float:
        return float(at(self.before[0][0], self.staged.start).min())

    @property
    def bytes(self) -> int:
        pools = [pool for by_node in self.pools for pool in by_node]
        return sum(array.nbytes for array in (*pools, *self.before, *self.made_of, *self.made_at))

    def add(self, t: int, nodes: Indices, planes: Floats, states: Floats) -> None:
        """Take in planes, and then make the cuts that are lowest at these states."""
        stage, pools, width = self.tree.stages[t], self.pools[t], 1 + states.shape[1]
        states = np.column_stack([np.ones(len(states)), np.nan_to_num(states)])
        inflow, shape = np.r_[False, self.inflow], (len(states), *stage.base.shape[:2])
        chosen, lowest = np.empty(shape, np.int32), np.empty((*shape, width))
        for node, base in enumerate(stage.base):
            pool = pools[node] = np.concatenate([pools[node], planes[nodes == node]])
            drivers = base + stage.carry * states[:, None, inflow]
            values = np.einsum("std,dp->stp", drivers, np.ascontiguousarray(pool[:, width:].T))
            values += (pool[:, :width] @ states.T).T.copy()[:, None]
            chosen[:, node] = values.argmin(axis=-1)
            picked = pool[chosen[:, node]]
            lowest[:, node] = picked[..., :width]
            lowest[:, node, :, 0] += (picked[..., width:] * base).sum(axis=-1)
            lowest[:, node][..., inflow] = picked[..., width:] * stage.carry
        probabilities = (stage.transitions[..., None] * stage.probabilities).reshape(
            len(stage.transitions), -1
        )
        flat = lowest.reshape(len(states), -1, width)
        cuts = np.array(
            [
                self.risk.adjusted(probabilities, own @ state) @ own
                for own, state in zip(flat, states, strict=True)
            ]
        )
        known = (self.before[t] @ states.T).min(axis=1, initial=np.inf).T
        helps = ((cuts @ states[..., None])[..., 0] < known - self.tolerance).any(axis=1)
        self.before[t] = np.concatenate([self.before[t], cuts[helps].transpose(1, 0, 2)], axis=1)
        self.made_of[t] = np.concatenate([self.made_of[t], chosen[helps]])
        self.made_at[t] = np.concatenate([self.made_at[t], states[helps]])

    def prune(self) -> None:
        """Drop the cuts that are lowest at no state where one was made, and the planes that no cut has."""
        for t, states in enumerate(self.made_at):
            kept = np.unique([(states @ cuts.T).argmin(axis=1) for cuts in self.before[t]])
            self.before[t], self.made_at[t] = self.before[t].take(kept, axis=1), states[kept]
            made_of = self.made_of[t] = self.made_of[t][kept]
            for node, pool in enumerate(self.pools[t]):
                used, made_of[:, node] = np.unique(made_of[:, node], return_inverse=True)
                self.pools[t][node] = pool[used]

    def asked(self, t: int, nodes: Indices, terms: Indices, states: Floats) -> Questions:
        stage = self.tree.stages[t]
        return Questions(
            nodes,
            stage.prices[nodes],
            stage.base[nodes, terms] + stage.carry[terms] * states[:, self.inflow],
            states,
        )

    def solve(self, t: int, asked: Questions, in_full: bool = False) -> Solved:
        """Rows that are alike are solved once, and the others node by node, for warm starts."""
        asked = asked._replace(states=self.staged.problems[t].in_order(asked.states))
        firsts, copies = distinct(np.column_stack([asked.nodes, asked.prices, asked.states, asked.drivers]))
        batches = np.array_split(firsts, min(self.tasks, -(-len(firsts) // _LEAST_IN_A_TASK)))
        jobs = [
            (
                solved,
                self.staged.problems[t],
                {node: self.before[t + 1][node] for node in np.unique(rows.nodes)},
                self.tolerance,
                rows,
                in_full,
            )
            for rows in map(asked.rows, batches)
        ]
        return Solved._make(
            np.concatenate(part)[copies] for part in zip(*answers(self.executor, jobs), strict=True)
        )

    def walk(self, stages: range, states: Floats, nodes: Indices, rng: np.random.Generator) -> Walk:
        """Follow the cuts along sampled paths, from these states and the nodes before.

        The lowest cut is the mean of its planes, so a plane less the value found is a fair sample of how far
        the cut overrates that state. Over a path these add up to a sample of the gap, with little of the
        profit's noise.
        """
        steps = []
        for t in stages:
            stage = self.tree.stages[t]
            stack_padded = np.column_stack([np.ones(len(states)), np.nan_to_num(states)])
            draws = rng.random((2, len(states)))
            lowest = [
                (self.before[t][node] @ state).argmin()
                for node, state in zip(nodes, stack_padded, strict=True)
            ]
            nodes, terms = (
                draw_outcomes(stage.transitions[nodes], draws[0]),
                draw_outcomes(stage.probabilities, draws[1]),
            )
            asked = self.asked(t, nodes, terms, states)
            found = self.solve(t, asked)
            above = [
                self.pools[t][node][plane]
                for node, plane in zip(nodes, self.made_of[t][lowest, nodes, terms], strict=True)
            ]
            steps.append(
                (
                    states,
                    nodes,
                    (np.column_stack([stack_padded, asked.drivers]) * above).sum(axis=1) - found.values,
                    found.planes,
                )
            )
            states = found.left
        entered, met, residuals, planes = map(np.array, zip(*steps, strict=True))
        return Walk(entered, met, residuals, states, planes)
