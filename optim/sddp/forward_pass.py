"""The forward pass: following the policy along sampled paths, to find trial states and to sample the gap."""

from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.checkpoint import Arrays
from optim.sddp.policy import Policy
from optim.uncertainty.markov_chain import draw_outcomes

# The names that a checkpoint has for the fields of `Trajectories`.
_STORED_NAMES = ("states", "nodes", "residuals", "ends", "planes")


class Trajectories(NamedTuple):
    """What a forward pass met. All but `final_states` are by stage and path."""

    states: Floats  # The incoming ones.
    nodes: Indices
    residuals: Floats  # The Bellman residuals: by how much the cuts overrated the outcome that was met.
    final_states: Floats
    node_cuts: Floats

    @property
    def path_count(self) -> int:
        return len(self.final_states)

    @property
    def gap_samples(self) -> Floats:
        """Each path's sum of residuals, whose expectation is the upper bound less the policy's value."""
        return self.residuals.sum(axis=0)

    def most_overrated(self, count: int) -> "Trajectories":
        """Keep in each stage the states with the largest residuals."""
        stages = np.arange(len(self.states))[:, None]
        paths = np.argsort(-self.residuals, axis=1, kind="stable")[:, :count]
        return Trajectories(
            self.states[stages, paths],
            self.nodes[stages, paths],
            self.residuals[stages, paths],
            self.final_states,
            self.node_cuts[stages, paths],
        )

    def as_arrays(self) -> Arrays:
        return dict(zip(_STORED_NAMES, self, strict=True))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Trajectories":
        return cls._make(np.asarray(arrays[name]) for name in _STORED_NAMES)


def forward_pass(
    policy: Policy, stages: range, states: Floats, nodes_before: Indices, rng: np.random.Generator
) -> Trajectories:
    """Sample a path from each of these states and nodes, and solve the stages along it.

    The lowest cut at a state is the mean of one node cut for each outcome. So with the outcome sampled,

        residual = that node cut's value - (stage objective + future value of the outgoing state)

    is an unbiased sample of how far the cut overrates the state. Along a path the future values cancel, and
    the residuals add up to a sample of the gap, with little of the profit's noise.
    """
    steps = []
    for t in stages:
        stage = policy.graph.stages[t]
        node_draws, noise_draws = rng.random((2, len(states)))
        nodes = draw_outcomes(stage.transitions[nodes_before], node_draws)
        realisations = draw_outcomes(stage.noise.probabilities, noise_draws)

        inputs = policy.inputs(t, nodes, realisations, states)
        solutions = policy.solve(t, inputs)
        predicted = policy.value_functions[t].predicted_values(
            nodes_before, states, nodes, realisations, inputs.drivers
        )
        steps.append((states, nodes, predicted - solutions.values, solutions.node_cuts))
        states, nodes_before = solutions.outgoing_states, nodes
    incoming_states, nodes_met, residuals, node_cuts = map(np.array, zip(*steps, strict=True))
    return Trajectories(incoming_states, nodes_met, residuals, states, node_cuts)
