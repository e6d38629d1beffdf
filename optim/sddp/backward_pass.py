"""The backward pass: from the last stage to the first, solve at trial states and add cuts."""

from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.checkpoint import Arrays
from optim.sddp.forward_pass import Trajectories
from optim.sddp.policy import Policy, unique_rows

_REALISATIONS_SOLVED = 4  # At each trial state and node of a large graph.
_STEP_TO_CENTRE = (0.0, 0.3)  # The range of the share of the way that a trial state is moved.
_CLEARANCE = 0.01  # Of a trial state from its bounds, as a share of their distance.
_OUTLIER = 10  # Times the median residual.


class CutUpdate(NamedTuple):
    """The arguments of one `Policy.add_cuts`, so that a checkpoint can give them again."""

    stage: int
    nodes: Indices
    node_cuts: Floats
    trial_states: Floats


def backward_pass(
    policy: Policy,
    stages: range,
    trajectories: Trajectories,
    centre: Floats,
    trial_count: int,
    rng: np.random.Generator,
) -> list[CutUpdate]:
    """Improve the cuts of these stages, which `trajectories` crossed. `centre` is a state for each stage."""
    updates = []
    outlying_residual = _OUTLIER * np.median(trajectories.residuals)
    for row, t in reversed(list(enumerate(stages))):
        visited, residuals = trajectories.states[row], trajectories.residuals[row]
        chosen = _most_overrated(visited, residuals, trial_count)
        # A state that is overrated far more than most hides a cliff, which only a cut right there shows.
        steps = rng.uniform(*_STEP_TO_CENTRE, len(chosen)) * ~(residuals[chosen] > outlying_residual)
        trial_states = _regularised(policy, t, visited[chosen], centre[t], steps)

        nodes, realisations, states = _outcomes_to_solve(policy, t, trial_states, rng)
        solutions = policy.solve(t, policy.inputs(t, nodes, realisations, states))

        # The forward pass's own solves gave node cuts too, and its states get a cut at no cost.
        cut_states = np.r_[trial_states, visited]
        update = CutUpdate(
            t,
            np.r_[nodes, trajectories.nodes[row]],
            np.r_[solutions.node_cuts, trajectories.node_cuts[row]],
            cut_states[_first_occurrences(cut_states)],
        )
        policy.add_cuts(*update)
        updates.append(update)
    return updates


def _most_overrated(states: Floats, residuals: Floats, count: int) -> Indices:
    """Return the rows of the distinct states with the largest residuals."""
    largest_first = np.argsort(-residuals, kind="stable")
    return largest_first[_first_occurrences(states[largest_first])][:count]


def _first_occurrences(states: Floats) -> Indices:
    return np.sort(unique_rows(states)[0])


def _regularised(policy: Policy, t: int, states: Floats, centre: Floats, steps: Floats) -> Floats:
    """Move states towards the centre. Forward passes end in corners, where a cut tells little of the rest."""
    if policy.graph.is_small or t == 0:
        return states
    lower, upper = policy.problem.incoming_bounds(t)
    clearance = np.nan_to_num(_CLEARANCE * (upper - lower), posinf=0)
    moved = states + steps[:, None] * (centre - states)
    return policy.problem.subproblems[t].with_slices_in_order(
        moved.clip(lower + clearance, upper - clearance)
    )


def _outcomes_to_solve(
    policy: Policy, t: int, trial_states: Floats, rng: np.random.Generator
) -> tuple[Indices, Indices, Floats]:
    """Return rows of node, realisation and state: every node at each trial state.

    A small graph takes every realisation, and a large one a systematic sample from dry to wet.
    """
    stage = policy.graph.stages[t]
    total = stage.realisation_count
    solved = total if policy.graph.is_small else min(total, _REALISATIONS_SOLVED)
    trials, nodes, strata = np.indices((len(trial_states), stage.node_count, solved)).reshape(3, -1)
    offsets = rng.random(len(trial_states))
    realisations = ((strata + offsets[trials]) * total / solved).astype(int)
    return nodes, realisations, trial_states[trials]


def updates_as_arrays(updates: list[CutUpdate]) -> Arrays:
    """Join updates under the names that a checkpoint has for them."""
    stages, nodes, node_cuts, states = zip(*updates, strict=True)
    return {
        "stages": np.array(stages),
        "nodes": np.concatenate(nodes),
        "planes": np.concatenate(node_cuts),
        "states": np.concatenate(states),
        "plane_counts": np.array([len(each) for each in node_cuts]),
        "state_counts": np.array([len(each) for each in states]),
    }


def updates_from_arrays(arrays: Arrays) -> list[CutUpdate]:
    cut_splits = np.cumsum(arrays["plane_counts"])[:-1]
    state_splits = np.cumsum(arrays["state_counts"])[:-1]
    nodes = np.split(arrays["nodes"], cut_splits)
    node_cuts = np.split(arrays["planes"], cut_splits)
    states = np.split(arrays["states"], state_splits)
    return list(map(CutUpdate, arrays["stages"].tolist(), nodes, node_cuts, states))
