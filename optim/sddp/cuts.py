"""The outer approximation of one stage's value function, by cuts.

With i the node of the stage before, x the state that it left, and Q_j the value of node j of this stage,

    V_i(x) = rho over nodes j and realisations k of Q_j(x, base[j, k] + carry[k] x inflow states of x)
    V_i(x) <= constant + slopes @ x        for each cut

Every solve leaves a *node cut* on Q_j, which holds for any state and inflow. A cut on V_i is the mean, under
the risk-adjusted probabilities, of the lowest node cut for each j and k. It takes no solve of its own, and
the same node cuts serve every i.
"""

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.sddp.policy_graph import StageNodes
from optim.sddp.risk import MeanCVaR


def with_leading_one(states: Floats) -> Floats:
    """Return rows (1, state), whose product with a cut is its value. A state that is NaN counts as 0."""
    return np.column_stack([np.ones(len(states)), np.nan_to_num(states)])


class ValueFunction:
    """The value of a stage and all after it, as a function of its incoming state."""

    def __init__(self, stage: StageNodes, is_inflow_state: NDArray[np.bool_], risk: MeanCVaR) -> None:
        self._stage = stage
        self._risk = risk
        self._width = 1 + len(is_inflow_state)
        self._is_inflow_column = np.r_[False, is_inflow_state]
        # By node of the stage before, cut and coefficient.
        self.cuts = np.zeros((len(stage.transitions), 0, self._width))
        # For each node, by node cut and coefficient.
        self._node_cuts = [np.zeros((0, self._width + is_inflow_state.sum()))] * stage.node_count
        # For each cut: the node cut that it took for each node and realisation, and where it was made.
        self._sources = np.zeros((0, stage.node_count, stage.realisation_count), np.int32)
        self._trial_points = np.zeros((0, self._width))

    @property
    def bytes(self) -> int:
        arrays = (self.cuts, *self._node_cuts, self._sources, self._trial_points)
        return sum(array.nbytes for array in arrays)

    def add_cuts(self, nodes: Indices, node_cuts: Floats, trial_states: Floats, tolerance: float) -> None:
        """Take in node cuts, and add a cut at each trial state where it gains more than `tolerance`."""
        for node, known in enumerate(self._node_cuts):
            self._node_cuts[node] = np.concatenate([known, node_cuts[nodes == node]])
        points = with_leading_one(trial_states)
        sources, outcome_cuts = self._lowest_node_cuts(points)
        new_cuts = self._aggregated(outcome_cuts, points)

        old_values = (self.cuts @ points.T).min(axis=1, initial=np.inf).T
        new_values = (new_cuts @ points[..., None])[..., 0]
        is_tighter = (new_values < old_values - tolerance).any(axis=1)
        self.cuts = np.concatenate([self.cuts, new_cuts[is_tighter].transpose(1, 0, 2)], axis=1)
        self._sources = np.concatenate([self._sources, sources[is_tighter]])
        self._trial_points = np.concatenate([self._trial_points, points[is_tighter]])

    def _lowest_node_cuts(self, points: Floats) -> tuple[NDArray[np.int32], Floats]:
        """Return, by point, node and realisation, the lowest node cut's index, and it in the state alone."""
        noise, width, is_inflow = self._stage.noise, self._width, self._is_inflow_column
        shape = (len(points), self._stage.node_count, self._stage.realisation_count)
        sources = np.empty(shape, np.int32)
        outcome_cuts = np.empty((*shape, width))
        for node, (base, node_cuts) in enumerate(zip(noise.base, self._node_cuts, strict=True)):
            drivers = base + noise.carry * points[:, None, is_inflow]
            values = np.einsum("std,dp->stp", drivers, np.ascontiguousarray(node_cuts[:, width:].T))
            values += (node_cuts[:, :width] @ points.T).T.copy()[:, None]
            sources[:, node] = values.argmin(axis=-1)
            lowest = node_cuts[sources[:, node]]
            # Substitute base + carry x the inflow states for the drivers.
            driver_slopes = lowest[..., width:]
            outcome_cuts[:, node] = lowest[..., :width]
            outcome_cuts[:, node, :, 0] += (driver_slopes * base).sum(axis=-1)
            outcome_cuts[:, node][..., is_inflow] = driver_slopes * noise.carry
        return sources, outcome_cuts

    def _aggregated(self, outcome_cuts: Floats, points: Floats) -> Floats:
        """Return the risk-adjusted mean of the outcomes' cuts, by point and node of the stage before."""
        transitions = self._stage.transitions
        probabilities = (transitions[..., None] * self._stage.noise.probabilities).reshape(
            len(transitions), -1
        )
        by_point = outcome_cuts.reshape(len(points), -1, self._width)
        return np.array(
            [
                self._risk.adjusted_probabilities(probabilities, cuts @ point) @ cuts
                for cuts, point in zip(by_point, points, strict=True)
            ]
        )

    def predicted_values(
        self, nodes_before: Indices, states: Floats, nodes: Indices, realisations: Indices, drivers: Floats
    ) -> Floats:
        """Return for each row the value that the lowest cut at its state counted on for this outcome."""
        points = with_leading_one(states)
        lowest = [
            (self.cuts[node] @ point).argmin() for node, point in zip(nodes_before, points, strict=True)
        ]
        sources = self._sources[lowest, nodes, realisations]
        node_cuts = [self._node_cuts[node][source] for node, source in zip(nodes, sources, strict=True)]
        return (np.column_stack([points, drivers]) * node_cuts).sum(axis=1)

    def select_cuts(self) -> None:
        """Keep only the cuts that are lowest at some trial state (level-one dominance), and their sources."""
        kept = np.unique([(self._trial_points @ cuts.T).argmin(axis=1) for cuts in self.cuts])
        self.cuts = self.cuts.take(kept, axis=1)
        self._trial_points = self._trial_points[kept]
        self._sources = self._sources[kept]
        for node, node_cuts in enumerate(self._node_cuts):
            used, self._sources[:, node] = np.unique(self._sources[:, node], return_inverse=True)
            self._node_cuts[node] = node_cuts[used]
