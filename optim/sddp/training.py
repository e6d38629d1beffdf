"""Improving the cuts, iteration by iteration.

Over many stages, each gain in the later cuts outdates all the earlier ones, so that only those of the last
few iterations are ever lowest. Iterations are therefore gathered in sweeps, which finish with the late stages
before they start on the early ones.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from cascade_sim.model.series import Floats
from optim.checkpoint import Arrays, Checkpoint
from optim.sddp.backward_pass import Lesson, go_back, packed, recentred, unpacked
from optim.sddp.cuts import Cuts, Walk

WINDOW = 8
_WALKS_PER_TRAJECTORY = 4
_LEAST_KEPT = 0.55  # The weight of the earlier walks in the middle state.


@dataclass(frozen=True)
class Effort:
    gap: float
    iterations: int
    trajectories: int
    deadline: float
    seed: int


@dataclass
class Training:
    """Every step is a function of the seed and of the steps before it, and goes through the checkpoint."""

    cuts: Cuts
    effort: Effort
    checkpoint: Checkpoint
    run: int
    on_iteration: Callable[[], object] = lambda: None
    history: list[dict[str, float]] = field(default_factory=list)
    middle: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def stages(self) -> range:
        return range(len(self.cuts.tree.stages))

    @property
    def usual_paths(self) -> int:
        return _WALKS_PER_TRAJECTORY * self.effort.trajectories * (3 if self.cuts.tree.is_small else 1)

    def starts(self, count: int) -> Floats:
        return np.tile(self.cuts.staged.start, (count, 1))

    def step(self, what: str, compute: Callable[[], Arrays], ahead: int = 0) -> Arrays:
        name = f"run-{self.run}" if self.run else "iteration"
        return self.checkpoint.step(f"{name}-{len(self.history) + ahead}{what}", compute)

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.effort.seed, 0, self.run, len(self.history), purpose])

    def begin(self) -> None:
        """With no cuts yet a walk would empty the lakes, so the first are made at the start's volumes."""
        cuts, count = self.cuts, len(self.stages)
        states = np.tile(np.nan_to_num(cuts.staged.start), (count, 1, 1))
        states[0] = cuts.staged.start
        planes, self.middle = np.zeros((count, 0, cuts.pools[0][0].shape[1])), states[:, 0]
        self.iterate(Walk(states, np.zeros((count, 0), int), np.full((count, 1), np.nan), states[-1], planes))

    def walk(self, starts: Floats, is_test: bool = False) -> Walk:
        """Try the cuts so far on fresh paths."""

        def compute() -> Arrays:
            began = time.perf_counter()
            walk = self.cuts.walk(self.stages, starts, np.zeros(len(starts), int), self._rng(is_test))
            return walk._asdict() | {"seconds": time.perf_counter() - began}

        done, row = self.step(f"-{'test' if is_test else 'walk'}-{len(starts)}", compute), self.history[-1]
        row["seconds"] += float(done.pop("seconds"))
        walk = Walk(**done)
        row["solves"] += walk.nodes.size
        row["simulated"] = row["bound"] - walk.shortfalls.mean()
        return walk

    def sweep(self, walk: Walk, iterations: int = 1) -> None:
        """Go back through all stages, from the states of `walk`, with the work of so many iterations."""
        kept = max(0.8**iterations, _LEAST_KEPT) * (len(self.history) > 1)
        self.middle = kept * self.middle + (1 - kept) * walk.states.mean(axis=1)
        # There is no use in solving much more exactly than the cuts are right.
        wanted = max(self.effort.gap, 1e-9) * abs(self.cuts.bound)
        self.cuts.tolerance = 0.03 * max(wanted, walk.shortfalls.mean() / 2) / len(self.stages)
        if iterations == 1:
            self.iterate(_worst_of(walk, self.usual_paths))
            return
        windows = _windows(walk.residuals.mean(axis=1), iterations)
        for part in np.array_split(np.arange(len(windows)), iterations):
            if time.monotonic() > self.effort.deadline:  # One plain pass brings the rest up to date.
                self.iterate(walk, [range(windows[part[0]].stop)])
                break
            self.iterate(walk, [windows[k] for k in part])
        self.cuts.prune()

    def iterate(self, walk: Walk, windows: list[range] | None = None) -> None:
        """Go back along the walk itself, or along new ones that branch off from it to cross each window."""
        cuts, is_new = self.cuts, []

        def compute() -> Arrays:
            began, rng, lessons = time.perf_counter(), self._rng(2), list[Lesson]()
            for stages in windows or [self.stages]:
                own = self._branches(walk, stages, rng) if windows else walk
                lessons += go_back(cuts, stages, own, self.middle, self.effort.trajectories, rng)
            is_new.append(True)
            return packed(lessons) | {"tolerance": cuts.tolerance, "seconds": time.perf_counter() - began}

        done = self.step("", compute, ahead=1)
        cuts.tolerance = float(done["tolerance"])
        for lesson in () if is_new else unpacked(done):
            cuts.add(*lesson)
        solves = len(done["nodes"]) - (0 if windows else walk.nodes.size)
        self.history.append(
            {"bound": cuts.bound, "simulated": np.nan, "solves": solves, "seconds": float(done["seconds"])}
        )
        self.on_iteration()

    def _branches(self, walk: Walk, stages: range, rng: np.random.Generator) -> Walk:
        """Paths that met poor cuts here are taken more often."""
        probabilities = _shares(walk.residuals[stages].sum(axis=0))
        paths, first = (
            rng.choice(len(probabilities), self.usual_paths, replace=False, p=probabilities),
            stages[0],
        )
        nodes = walk.nodes[first - 1, paths] if first else 0 * paths
        starts = recentred(self.cuts, first, walk.states[first], self.middle[first])
        return self.cuts.walk(stages, starts[paths], nodes, rng)


def _shares(residuals: Floats) -> Floats:
    """Effort goes where the cuts are poorest, though less than in proportion, and some goes everywhere."""
    weights = (residuals.clip(0) + 0.1 * abs(residuals).mean() + 1e-12) ** 0.7
    return weights / weights.sum()


def _windows(residuals: Floats, iterations: int) -> list[range]:
    """A few stages at a time, sliding from the end to the start, and lingering where the cuts are poor."""
    count = len(residuals)
    firsts = np.arange(1 - WINDOW, count)[::-1]
    shares = _shares(uniform_filter1d(residuals, WINDOW))[(firsts + WINDOW // 2).clip(0, count - 1)]
    # No stage may be passed over, since the earlier ones would not hear of the later.
    passes = (1 + (iterations - 1) * count * shares) / WINDOW
    chosen = firsts.repeat(np.diff(np.ceil(passes.cumsum()), prepend=0).astype(int))
    return [range(max(first, 0), min(first + WINDOW, count)) for first in chosen.tolist()]


def _worst_of(walk: Walk, count: int) -> Walk:
    """A test that fails shows where the cuts are poorest."""
    worst = (
        np.arange(len(walk.states))[:, None],
        np.argsort(-walk.residuals, axis=1, kind="stable")[:, :count],
    )
    return Walk(walk.states[worst], walk.nodes[worst], walk.residuals[worst], walk.ends, walk.planes[worst])
