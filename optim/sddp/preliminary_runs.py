"""Short runs that find the heads to expect and, for a repeating year, the terminal value.

Cuts hold only for the program they were made on, so each run starts afresh, and the last keeps both fixed.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import cut_values, needs_heads
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.support import progress
from optim.checkpoint import Arrays, Checkpoint
from optim.sddp.policy import Policy
from optim.sddp.policy_graph import PolicyGraph
from optim.sddp.simulation import simulate_policy
from optim.sddp.sweeps import WINDOW
from optim.sddp.training import Training, TrainingSettings
from optim.strategy.staging import MeanOperation
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import sample_paths

_RUNS_FOR_HEADS, _MOST_RUNS = 2, 8
_SETTLED = 0.02  # The share by which the terminal value may still move from run to run.
_SWEEP_LENGTHS = (1, 1, 1, 2, 2)
_PATHS_FOR_MEANS = 20


class Approximations(NamedTuple):
    """What a run takes as given."""

    mean_operation: MeanOperation | None = None  # It sets the heads. With none, they are those of the start.
    terminal_cuts: Floats | None = None  # With none, the end has the case's own terminal value.


PolicyFactory = Callable[[PolicyGraph, Approximations], Policy]


def find_approximations(
    uncertainty: UncertaintyModel,
    repeat: bool,
    settings: TrainingSettings,
    checkpoint: Checkpoint,
    new_policy: PolicyFactory,
) -> Approximations:
    """Iterate towards a fixed point: each run gives the next its mean operation and its terminal cuts."""
    full_graph = PolicyGraph(uncertainty)
    if not full_graph.is_small:
        uncertainty = _at_mean_prices(uncertainty)
    graph = PolicyGraph(uncertainty)
    has_heads = needs_heads(uncertainty.case.watercourse)
    reservoir_count = len(uncertainty.case.watercourse.reservoirs)
    settings = replace(settings, gap=1e-3, deadline=np.inf)

    mean_operation, terminal_cuts = None, None
    terminal_value = change = 0.0
    run_count = _MOST_RUNS if repeat else _RUNS_FOR_HEADS if has_heads else 0
    for run in progress(range(1, run_count + 1), "Heads and end values", unit="runs"):
        policy = new_policy(graph, Approximations(mean_operation, terminal_cuts))
        _train_briefly(Training(policy, settings, checkpoint, run), uncertainty, repeat)
        means = checkpoint.step(
            f"run-{run}-means", lambda: _simulated_means(policy, uncertainty, settings.seed)
        )
        if has_heads:
            mean_operation = dict(zip(policy.problem.output_keys, means["courses"], strict=True))
        if repeat:
            previous = terminal_value
            terminal_cuts, terminal_value = _first_cuts_as_terminal(policy, means["end"], reservoir_count)
            change = abs(terminal_value - previous) / max(abs(terminal_value), 1e-3)
            if change <= _SETTLED and run >= _RUNS_FOR_HEADS:
                break

    if change > _SETTLED:
        uncertainty.notes.append(
            f"the worth of the water at the end still moved by {change:.0%} after {run_count} rounds"
        )
    if terminal_cuts is not None:  # Cuts that were made at the mean price serve every price node.
        terminal_cuts = np.tile(terminal_cuts, (full_graph.stages[-1].node_count // len(terminal_cuts), 1, 1))
    return Approximations(mean_operation, terminal_cuts)


def _at_mean_prices(uncertainty: UncertaintyModel) -> UncertaintyModel:
    simpler = copy(uncertainty)
    simpler.price = MarkovChain.stated([mean[None] for mean in uncertainty.price.means])
    return simpler


def _train_briefly(training: Training, uncertainty: UncertaintyModel, repeat: bool) -> None:
    is_long = len(training.policy.stages) > WINDOW
    training.add_initial_cuts()
    initial_states = final_states = training.policy.initial_states(training.usual_path_count)
    for iterations in _SWEEP_LENGTHS if is_long else [1] * sum(_SWEEP_LENGTHS):
        if repeat:
            initial_states = _varied_initial_states(training, uncertainty, final_states)
        trajectories = training.forward_pass(initial_states)
        training.backward_sweep(trajectories, iterations)
        final_states = trajectories.final_states


def _varied_initial_states(training: Training, uncertainty: UncertaintyModel, final_states: Floats) -> Floats:
    """The first stage's cuts will value the end, so make them where paths end, and at other fillings."""
    rng = np.random.default_rng(len(training.log))
    states = training.policy.initial_states(len(final_states))
    states[1:] = final_states[:-1]
    full = np.array(
        [reservoir.spill_volume for reservoir in uncertainty.case.watercourse.reservoirs.values()]
    )
    for row in range(1, len(states), 2):
        fillings = rng.uniform(-0.1, 1.1) + rng.normal(0, 0.1, len(full))
        states[row, : len(full)] = full * fillings.clip(0, 1)
    return states


def _simulated_means(policy: Policy, uncertainty: UncertaintyModel, seed: int) -> Arrays:
    """Return the mean of each output and the mean final state, under the names that a checkpoint has."""
    paths = sample_paths(uncertainty, _PATHS_FOR_MEANS, np.random.default_rng([seed, 2]))
    operation, outgoing_states = simulate_policy(policy, uncertainty, paths)
    return {
        "courses": np.array([output.mean(axis=0) for output in operation.outputs.values()]),
        "end": outgoing_states[:, -1].mean(axis=0),
    }


def _first_cuts_as_terminal(
    policy: Policy, mean_final_state: Floats, reservoirs: int
) -> tuple[Floats, float]:
    """Return the first stage's cuts by node of the last stage, and what they give for the initial volumes."""
    by_node = policy.value_functions[0].cuts[1:]
    most = max(map(len, by_node))
    cuts = np.array(
        [own[np.arange(most).clip(None, len(own) - 1)] for own in by_node]
    )  # Repeats fill the table.

    def mean_value(volumes: Floats) -> float:
        return cut_values(cuts, np.r_[volumes, mean_final_state[reservoirs:]]).min(axis=1).mean()

    # Each run adds a year's profit to every cut. Empty reservoirs stay the zero.
    cuts[..., 0] -= mean_value(np.zeros(reservoirs))
    return cuts, mean_value(policy.problem.initial_state[:reservoirs])
