"""The outer approximation of one stage's value function, by cuts.

With i the node of the stage before, x the state that it left, and Q_j the value of node j of this stage,

    V_i(x) = rho over nodes j and realisations k of Q_j(x, base[j, k] + carry[k] x inflow states of x)
    V_i(x) <= constant + slopes @ x        for each cut

Every solve leaves a *node cut* on Q_j, which holds for any state and inflow. A cut on V_i is the mean, under
the risk-adjusted probabilities, of the lowest node cut for each j and k. It takes no solve of its own, and
the same node cuts serve every i.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats, Mask
from optim.sddp.policy_graph import StageNodes
from optim.sddp.risk import MeanCVaR


def with_leading_one(states: Floats) -> Floats:
    """Return rows (1, state), whose product with a cut is its value. A state that is NaN counts as 0."""
    return np.column_stack([np.ones(len(states)), np.nan_to_num(states)])


class _Pool(NamedTuple):
    """The cuts on one V_i, a row for each."""

    cuts: Floats
    sources: NDArray[np.int32]  # The node cut that it took for each node and realisation.
    points: Floats  # Where it was made, as (1, state).

    def rows(self, chosen: Indices | Mask) -> "_Pool":
        return _Pool._make(part[chosen] for part in self)

    def joined_with(self, other: "_Pool") -> "_Pool":
        return _Pool(
            np.concatenate([self.cuts, other.cuts]),
            np.concatenate([self.sources, other.sources]),
            np.concatenate([self.points, other.points]),
        )


class ValueFunction:
    """The value of a stage and all after it, as a function of its incoming state."""

    def __init__(self, stage: StageNodes, is_inflow_state: NDArray[np.bool_], risk: MeanCVaR) -> None:
        self._stage = stage
        self._risk = risk
        self._width = 1 + len(is_inflow_state)
        self._is_inflow_column = np.r_[False, is_inflow_state]
        self._probabilities = (stage.transitions[..., None] * stage.noise.probabilities).reshape(
            len(stage.transitions), -1
        )
        # For each node, by node cut and coefficient.
        self._node_cuts = [np.zeros((0, self._width + is_inflow_state.sum()))] * stage.node_count
        none, no_sources = (
            np.zeros((0, self._width)),
            np.zeros((0, stage.node_count, stage.realisation_count), np.int32),
        )
        self._pools = [_Pool(none, no_sources, none)] * len(stage.transitions)

    @property
    def cuts(self) -> list[Floats]:
        """For each node of the stage before, by cut and coefficient."""
        return [pool.cuts for pool in self._pools]

    def restore(self, cuts: list[Floats]) -> None:
        """Take stored cuts, which serve to simulate but not to train."""
        self._pools = [pool._replace(cuts=own) for pool, own in zip(self._pools, cuts, strict=True)]

    @property
    def bytes(self) -> int:
        return sum(
            array.nbytes for array in (*self._node_cuts, *(part for pool in self._pools for part in pool))
        )

    def add_node_cuts(self, nodes: Indices, node_cuts: Floats) -> None:
        for node, known in enumerate(self._node_cuts):
            self._node_cuts[node] = np.concatenate([known, node_cuts[nodes == node]])

    def add_cuts(self, states: Floats, tolerance: float) -> None:
        """Give every node before a cut at each of these states, from the node cuts."""
        points = with_leading_one(states)
        sources, outcome_cuts = self._lowest_node_cuts(points)
        for node_before in range(len(self._pools)):
            self._add(
                node_before,
                _Pool(self._aggregated(node_before, outcome_cuts, points), sources, points),
                tolerance,
            )

    def _add(self, node_before: int, new: _Pool, tolerance: float) -> None:
        """Add the cuts that gain more than `tolerance` where they were made."""
        pool = self._pools[node_before]
        old_values = (pool.cuts @ new.points.T).min(axis=0, initial=np.inf)
        is_tighter = (new.cuts * new.points).sum(axis=1) < old_values - tolerance
        if is_tighter.any():
            self._pools[node_before] = pool.joined_with(new.rows(is_tighter))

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

    def _aggregated(self, node_before: int, outcome_cuts: Floats, points: Floats) -> Floats:
        """Return the risk-adjusted mean of the outcomes' cuts at each point."""
        by_point = outcome_cuts.reshape(len(points), -1, self._width)
        probabilities = self._probabilities[node_before]
        if not self._risk.weight:
            return probabilities @ by_point
        return np.array(
            [
                self._risk.adjusted_probabilities(probabilities[None], cuts @ point)[0] @ cuts
                for cuts, point in zip(by_point, points, strict=True)
            ]
        )

    def predicted_values(
        self, nodes_before: Indices, states: Floats, nodes: Indices, realisations: Indices, drivers: Floats
    ) -> Floats:
        """Return for each row the value that the lowest cut at its state counted on for this outcome."""
        points, node_cuts = with_leading_one(states), []
        for node_before, point, node, realisation in zip(
            nodes_before, points, nodes, realisations, strict=True
        ):
            pool = self._pools[node_before]
            node_cuts.append(
                self._node_cuts[node][pool.sources[(pool.cuts @ point).argmin(), node, realisation]]
            )
        return (np.column_stack([points, drivers]) * node_cuts).sum(axis=1)

    def select_cuts(self, tolerance: float) -> None:
        """Keep enough cuts to be within `tolerance` of the lowest at each trial state, and their sources."""
        self._pools = [pool.rows(_covering(pool.cuts @ pool.points.T, tolerance)) for pool in self._pools]
        for node, node_cuts in enumerate(self._node_cuts):
            used = np.unique(np.concatenate([pool.sources[:, node] for pool in self._pools]))
            self._node_cuts[node] = node_cuts[used]
            for pool in self._pools:
                pool.sources[:, node] = np.searchsorted(used, pool.sources[:, node])


def _covering(values: Floats, tolerance: float) -> Indices:
    """From the newest point back, take its lowest cut unless one taken will do. `values`: by cut, point."""
    lowest = values.argmin(axis=0)
    will_do = values <= values.min(axis=0) + tolerance
    is_covered, taken = np.zeros(values.shape[1], bool), []
    for point in reversed(range(len(lowest))):
        if not is_covered[point]:
            taken.append(lowest[point])
            is_covered |= will_do[lowest[point]]
    return np.sort(taken)
