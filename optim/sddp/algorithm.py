"""SDDP's main loop: forward passes and backward passes, until the gap is known to be small enough."""

import math
from typing import NamedTuple

from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.support import progress
from optim.sddp.stopping import GapEstimate, gap_scale, iterations_left, wanted_gap
from optim.sddp.sweeps import WINDOW, sweep_length
from optim.sddp.training import Training

_PLAIN_ITERATIONS = 4
_PATHS_PER_ITERATION, _MOST_PATHS = 2, 400
_TEST_PATHS, _TEST_PATHS_IN_A_SMALL_GRAPH = 60, 1000
_TEST_PATHS_PER_ITERATION = 8  # At most. That is about a third of the work of the next sweep.
_ITERATIONS_BETWEEN_TESTS = 5


class TrainingResult(NamedTuple):
    gap: GapEstimate
    stopped_by: str  # "gap", or the limit that was met.


def train(training: Training) -> TrainingResult:
    """Improve the policy until fresh paths show its gap to be small enough, or until a limit is met."""
    policy = training.policy
    test_paths = _TEST_PATHS_IN_A_SMALL_GRAPH if policy.graph.is_small else _TEST_PATHS
    next_test, sweep = 0, 1
    with progress(label="SDDP", unit="iterations") as bar:
        training.on_iteration = bar.update
        training.add_initial_cuts()
        while True:
            iteration, wanted = len(training.log), wanted_gap(training)
            allowed, nearest_limit = iterations_left(training, sweep)

            # Forward pass. The last one has enough paths to state the gap.
            paths = (
                _forward_path_count(training) if allowed else max(_forward_path_count(training), test_paths)
            )
            trajectories = training.forward_pass(policy.initial_states(paths))

            # Convergence test, on fresh paths if these are promising but too few to tell.
            needed = max(_paths_to_tell(trajectories.gap_samples, wanted), test_paths)
            is_shown = paths >= test_paths and GapEstimate.of(trajectories.gap_samples).upper_limit <= wanted
            if (
                not is_shown
                and needed <= max(_most_test_paths(training), test_paths)
                and iteration >= next_test
            ):
                trajectories = training.forward_pass(policy.initial_states(int(needed)), is_test=True)
                next_test = iteration + _ITERATIONS_BETWEEN_TESTS
            gap = GapEstimate.of(trajectories.gap_samples)
            if trajectories.path_count >= test_paths and gap.upper_limit <= wanted:
                return TrainingResult(gap, "gap")
            if not allowed:
                return TrainingResult(gap, nearest_limit)
            bar.set_postfix_str(_status(training, gap))

            # Backward pass, or a sweep of several.
            planned = sweep_length(iteration, sweep, gap.upper_limit / wanted) if _sweeps_pay(training) else 1
            sweep = training.committed_sweep_length(min(planned, allowed))
            training.backward_sweep(trajectories, sweep)


def _paths_to_tell(samples: Floats, wanted: float) -> float:
    """About how many paths would bring the margin within what their mean leaves of the gap wanted."""
    gap = GapEstimate.of(samples)
    if gap.mean >= wanted:
        return math.inf
    return math.ceil(2 * len(samples) * (gap.margin / (wanted - gap.mean)) ** 2)


def _most_test_paths(training: Training) -> int:
    return _TEST_PATHS_PER_ITERATION * len(training.log)


def _sweeps_pay(training: Training) -> bool:
    """Whether there are enough stages and cuts for the later ones to outdate the earlier."""
    policy = training.policy
    is_long = not policy.graph.is_small and len(policy.stages) > WINDOW
    return is_long and len(training.log) >= _PLAIN_ITERATIONS


def _forward_path_count(training: Training) -> int:
    """A longer sweep needs more paths to branch off from."""
    if not _sweeps_pay(training):
        return training.usual_path_count
    return max(training.usual_path_count, min(_PATHS_PER_ITERATION * len(training.log), _MOST_PATHS))


def _status(training: Training, gap: GapEstimate) -> str:
    bound = training.policy.upper_bound
    percent = 100 * max(gap.mean, 0) / gap_scale(bound)
    return f"bound {bound:,.0f}, gap about {percent:.2g}%, {100 * training.settings.gap:g}% wanted"
