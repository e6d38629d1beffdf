"""The backward pass: from the last stage to the first, solve at trial states and add cuts."""

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats
from optim.checkpoint import Arrays
from optim.sddp.forward_pass import Trajectories
from optim.sddp.policy import CutUpdate, Policy, unique_rows

_STATES_PER_TRAJECTORY = 2  # In a large graph, which solves one noise realisation at each.
_STEP_TO_CENTRE = (0.1, 0.6)  # The range of the share of the way that a trial state is moved.
_CLEARANCE = 0.01  # Of a trial state from its bounds, as a share of their distance.
_OUTLIER = 10  # Times the median residual.


def backward_pass(
    policy: Policy,
    stages: range,
    trajectories: Trajectories,
    centre: Floats,
    trial_count: int,
    rng: np.random.Generator,
    done_from: int,
) -> list[CutUpdate]:
    """Improve the cuts of these stages, which `trajectories` crossed. `centre` is a state for each stage.

    The sweep is then done with the stages from `done_from` on.
    """
    updates = []
    outlying_residual = _OUTLIER * np.median(trajectories.residuals)
    for row, t in reversed(list(enumerate(stages))):
        visited, residuals = trajectories.states[row], trajectories.residuals[row]
        chosen = _most_overrated(
            visited, residuals, trial_count * (1 if policy.graph.is_small else _STATES_PER_TRAJECTORY)
        )
        # A state that is overrated far more than most hides a cliff, which only a cut right there shows.
        steps = rng.uniform(*_STEP_TO_CENTRE, len(chosen)) * ~(residuals[chosen] > outlying_residual)
        trial_states = _regularised(policy, t, visited[chosen], centre[t], steps)

        nodes, realisations, states = _outcomes_to_solve(policy, t, trial_states, rng)
        solutions = policy.solve(t, policy.inputs(t, nodes, realisations, states))

        # The forward pass's own solves gave node cuts too, and its states get a cut at no cost.
        cut_states = np.r_[trial_states, visited]
        has_later_cuts = not policy.graph.is_small and t != policy.stages[-1]
        refined = slice(None if has_later_cuts else 0)
        update = CutUpdate(
            t,
            np.r_[nodes, trajectories.nodes[row]],
            np.r_[solutions.node_cuts, trajectories.node_cuts[row]],
            cut_states[_first_occurrences(cut_states)],
            nodes[refined],
            solutions.outgoing_states[refined],
            is_last=t >= done_from,
        )
        policy.add_cuts(update)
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

    A small graph takes every realisation. In a large one the trial states share them out, from dry to wet: a node
    cut holds for any inflow, and tells more at a new state than at a new inflow.
    """
    stage, count = policy.graph.stages[t], len(trial_states)
    total = stage.realisation_count
    trials, nodes, realisations = np.indices(
        (count, stage.node_count, total if policy.graph.is_small else 1)
    ).reshape(3, -1)
    if not policy.graph.is_small:
        realisations = ((rng.permutation(count) + rng.random()) * total / count).astype(int)[trials]
    return nodes, realisations, trial_states[trials]


def updates_as_arrays(updates: list[CutUpdate]) -> Arrays:
    """Join updates under the names that a checkpoint has for them."""
    stages, nodes, node_cuts, states, left_by, left_states, is_last = zip(*updates, strict=True)
    return {
        "stages": np.array(stages),
        "nodes": np.concatenate(nodes),
        "planes": np.concatenate(node_cuts),
        "states": np.concatenate(states),
        "left_by": np.concatenate(left_by),
        "left_states": np.concatenate(left_states),
        "is_last": np.array(is_last),
        "plane_counts": np.array([len(each) for each in node_cuts]),
        "state_counts": np.array([len(each) for each in states]),
        "left_counts": np.array([len(each) for each in left_by]),
    }


def updates_from_arrays(arrays: Arrays) -> list[CutUpdate]:
    none = 0 * arrays["stages"]
    # A checkpoint of the first release has none of these.
    lacking = {
        "left_by": none[:0],
        "left_states": arrays["states"][:0],
        "left_counts": none,
        "is_last": none > 0,
    }
    arrays = lacking | dict(arrays)

    def split(name: str, counts: str) -> list[Floats]:
        return np.split(arrays[name], np.cumsum(arrays[counts])[:-1])

    return list(
        map(
            CutUpdate,
            arrays["stages"].tolist(),
            split("nodes", "plane_counts"),
            split("planes", "plane_counts"),
            split("states", "state_counts"),
            split("left_by", "left_counts"),
            split("left_states", "left_counts"),
            arrays["is_last"].tolist(),
        )
    )
