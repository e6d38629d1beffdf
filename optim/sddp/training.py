"""The steps of training a policy, each of which goes through the checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from cascade_sim.toolkit.model import Floats
from optim.checkpoint import Arrays, Checkpoint
from optim.sddp.backward_pass import CutUpdate, backward_pass, updates_as_arrays, updates_from_arrays
from optim.sddp.forward_pass import Trajectories, forward_pass
from optim.sddp.policy import Policy
from optim.sddp.sweeps import effort_shares, sweep_windows

_PATHS_PER_TRIAL_STATE = 4
_LEAST_MEMORY = 0.55  # The weight of the earlier forward passes in the centre.


@dataclass(frozen=True)
class TrainingSettings:
    gap: float  # Wanted, as a share of the upper bound.
    iteration_limit: int
    deadline: float  # By `time.monotonic`.
    trial_states: int  # In each stage and iteration.
    seed: int


@dataclass
class IterationLog:
    bound: float
    simulated: float  # The policy's value as the next forward pass estimates it, or NaN.
    solves: int
    seconds: float


class _Stream(IntEnum):
    """Each use of random numbers within an iteration has its own."""

    FORWARD_PASS = 0
    CONVERGENCE_TEST = 1
    BACKWARD_PASS = 2


@dataclass
class Training:
    """Every step is a function of the seed and of the steps before it, so a run resumes exactly."""

    policy: Policy
    settings: TrainingSettings
    checkpoint: Checkpoint
    preliminary_run: int = 0  # Its number. The run that makes the strategy has 0.
    on_iteration: Callable[[], object] = lambda: None
    log: list[IterationLog] = field(default_factory=list)
    # By stage, a moving mean of the states visited. Trial states are drawn towards it.
    centre: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def usual_path_count(self) -> int:
        return _PATHS_PER_TRIAL_STATE * self.settings.trial_states * (3 if self.policy.graph.is_small else 1)

    def add_initial_cuts(self) -> None:
        """With no cuts a forward pass would empty the reservoirs, so the first are made at the start."""
        problem, stage_count = self.policy.problem, len(self.policy.stages)
        states = np.tile(np.nan_to_num(problem.initial_state), (stage_count, 1, 1))
        states[0] = problem.initial_state
        self.centre = states[:, 0]
        node_cut_width = 1 + len(problem.state_keys) + problem.is_state_of_kind("inflow").sum()
        standing_still = Trajectories(
            states,
            nodes=np.zeros((stage_count, 0), int),
            residuals=np.full((stage_count, 1), np.nan),
            final_states=states[-1],
            node_cuts=np.zeros((stage_count, 0, node_cut_width)),
        )
        self.iterate(standing_still)

    def forward_pass(self, initial_states: Floats, is_test: bool = False) -> Trajectories:
        """Follow the policy through all stages, on a fresh path from each state."""
        count = len(initial_states)

        def compute() -> Arrays:
            began = time.perf_counter()
            rng = self._rng(_Stream.CONVERGENCE_TEST if is_test else _Stream.FORWARD_PASS)
            root = np.zeros(count, int)
            trajectories = forward_pass(self.policy, self.policy.stages, initial_states, root, rng)
            return trajectories.as_arrays() | {"seconds": np.array(time.perf_counter() - began)}

        arrays = self._step(f"{len(self.log)}-{'test' if is_test else 'walk'}-{count}", compute)
        trajectories = Trajectories.from_arrays(arrays)
        latest = self.log[-1]
        latest.seconds += float(arrays["seconds"])
        latest.solves += trajectories.nodes.size
        latest.simulated = latest.bound - trajectories.gap_samples.mean()
        return trajectories

    def committed_sweep_length(self, iterations: int) -> int:
        """A run that resumes must keep to the sweep that it was in, however much time it now has."""
        arrays = self._step(f"{len(self.log)}-sweep", lambda: {"iterations": np.array(iterations)})
        return int(arrays["iterations"])

    def backward_sweep(self, trajectories: Trajectories, iterations: int) -> None:
        """Improve the cuts of all stages with the work of so many iterations. One is a plain pass."""
        self._move_centre(trajectories, iterations)
        self._set_cut_tolerance(trajectories)
        if iterations == 1:
            self.iterate(trajectories.most_overrated(self.usual_path_count))
            return
        windows = sweep_windows(trajectories.residuals.mean(axis=1), iterations)
        for batch in np.array_split(np.arange(len(windows)), iterations):
            if time.monotonic() > self.settings.deadline:
                remaining_stages = range(windows[batch[0]].stop)  # One plain pass brings them up to date.
                self.iterate(trajectories, [remaining_stages])
                break
            self.iterate(trajectories, [windows[k] for k in batch])
        self.policy.select_cuts()

    def iterate(self, trajectories: Trajectories, windows: list[range] | None = None) -> None:
        """Make a backward pass along the trajectories, or a forward and a backward pass in each window."""
        policy, is_replayed = self.policy, True

        def compute() -> Arrays:
            nonlocal is_replayed
            is_replayed, began = False, time.perf_counter()
            rng, updates = self._rng(_Stream.BACKWARD_PASS), list[CutUpdate]()
            for stages in windows or [policy.stages]:
                visited = self._forward_pass_within(stages, trajectories, rng) if windows else trajectories
                updates += backward_pass(
                    policy, stages, visited, self.centre, self.settings.trial_states, rng
                )
            return updates_as_arrays(updates) | {
                "tolerance": np.array(policy.cut_tolerance),
                "seconds": np.array(time.perf_counter() - began),
            }

        arrays = self._step(f"{len(self.log) + 1}", compute)
        policy.cut_tolerance = float(arrays["tolerance"])
        if is_replayed:
            for update in updates_from_arrays(arrays):
                policy.add_cuts(*update)
        already_counted = 0 if windows else trajectories.nodes.size
        solves = len(arrays["nodes"]) - already_counted
        self.log.append(IterationLog(policy.upper_bound, np.nan, solves, float(arrays["seconds"])))
        self.on_iteration()

    def _forward_pass_within(
        self, window: range, trajectories: Trajectories, rng: np.random.Generator
    ) -> Trajectories:
        """Branch off from the trajectories, most often from those that met poor cuts in this window."""
        first = window[0]
        probabilities = effort_shares(trajectories.residuals[window].sum(axis=0))
        paths = rng.choice(len(probabilities), self.usual_path_count, replace=False, p=probabilities)
        if first == 0:
            return forward_pass(self.policy, window, trajectories.states[0, paths], 0 * paths, rng)
        states = self._recentred(first, trajectories.states[first])
        return forward_pass(self.policy, window, states[paths], trajectories.nodes[first - 1, paths], rng)

    def _recentred(self, t: int, states: Floats) -> Floats:
        """Shift the volumes so that their mean is the centre's.

        A forward pass keeps its water in whichever reservoirs the cuts overrate. Were a sweep to mend only
        those cuts, the next pass would swing as far the other way.
        """
        problem = self.policy.problem
        shifted = (states + self.centre[t] - states.mean(axis=0)).clip(*problem.incoming_bounds(t))
        return np.where(problem.is_state_of_kind("volume"), shifted, states)

    def _move_centre(self, trajectories: Trajectories, iterations: int) -> None:
        memory = max(0.8**iterations, _LEAST_MEMORY) if len(self.log) > 1 else 0.0
        self.centre = memory * self.centre + (1 - memory) * trajectories.states.mean(axis=1)

    def _set_cut_tolerance(self, trajectories: Trajectories) -> None:
        """There is no use in solving much more exactly than the cuts are right."""
        wanted_gap = max(self.settings.gap, 1e-9) * abs(self.policy.upper_bound)
        present_gap = trajectories.gap_samples.mean()
        self.policy.cut_tolerance = 0.03 * max(wanted_gap, present_gap / 2) / len(self.policy.stages)

    def _step(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        prefix = f"run-{self.preliminary_run}" if self.preliminary_run else "iteration"
        return self.checkpoint.step(f"{prefix}-{name}", compute)

    def _rng(self, stream: _Stream) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, 0, self.preliminary_run, len(self.log), stream])
