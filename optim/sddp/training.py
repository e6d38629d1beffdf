"""Iterating until the gap is known to be small enough."""

import time
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from cascade_sim.model.series import Floats
from optim.sddp.passes import Cuts, Walk
from optim.strategy.checkpoint import Arrays, Checkpoint

# A backward pass of up to so many solves is cheap.
CHEAP = 1000
_MOST_BYTES = 2.5e9
_GROUPS = (1, 2, 4, 1000)
_RECENT = 3  # iterations


@dataclass(frozen=True)
class Effort:
    gap: float
    iterations: int
    trajectories: int
    deadline: float
    seed: int


@dataclass(frozen=True)
class Estimate:
    """By how much the strategy falls short of the bound, with the 95% margin of that."""

    shortfall: float
    margin: float
    paths: int

    @classmethod
    def of(cls, walk: Arrays) -> "Estimate":
        samples = walk["residuals"].sum(axis=1)
        # The largest is added once more, since rare large samples make the plain margin too narrow.
        margin = 1.96 * samples.std(ddof=1) / len(samples) ** 0.5 + abs(samples).max() / len(samples)
        return cls(float(samples.mean()), float(margin), len(samples))


@dataclass
class Training:
    """Every step is a function of the seed and of the steps before it, and goes through the checkpoint."""

    cuts: Cuts
    effort: Effort
    checkpoint: Checkpoint
    name: str
    number: int
    history: list[dict[str, float]] = field(default_factory=list)
    ends: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def is_cheap(self) -> bool:
        return self.cuts.tree.solves <= CHEAP

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.effort.seed, 0, self.number, len(self.history), purpose])

    def _walk(self, starts: Floats, purpose: int) -> Arrays:
        """Keep, for each stage, the first path's state and those that the cuts overrated most."""
        began, walk = time.perf_counter(), self.cuts.walk(starts, self._rng(purpose))
        return {
            "trials": _trials(walk, self.effort.trajectories),
            "residuals": walk.residuals,
            "ends": walk.ends,
            "seconds": time.perf_counter() - began,
        }

    def iterate(self, groups: int, starts: Floats, walk: Arrays | None = None) -> None:
        """Walk from `starts`, unless a walk is given, and add cuts backwards at its states."""
        cuts, stages, is_new = self.cuts, range(len(self.cuts.planes))[::-1], []

        def compute() -> Arrays:
            began, solves = time.perf_counter(), 0
            # With no cuts yet a walk would empty the lakes, so the first are made at the start's volumes.
            done = dict(walk or (self._walk(starts, 0) if self.history else _standing(cuts, starts)))
            for t in tqdm(stages, "Backward pass", unit=" stages", delay=5, leave=False):
                states = _distinct(
                    np.r_[done["trials"][:, t], starts[: self.effort.trajectories]]
                    if t == 0
                    else done["trials"][:, t]
                )
                planes, count = cuts.tangent_planes(t, states, groups)
                cuts.add(t, states, planes)
                done |= {f"states{t}": states, f"planes{t}": planes}
                solves += count
            is_new.append(True)
            return done | {
                "solves": solves,
                "seconds": time.perf_counter() - began + (walk["seconds"] if walk else 0),
            }

        done = self.checkpoint.step(f"{self.name}-{len(self.history) + 1}", compute)
        old_bound = self.history[-1]["bound"] if self.history else np.nan
        for t in () if is_new else stages:
            cuts.add(t, done[f"states{t}"], done[f"planes{t}"])
        samples, self.ends = done["residuals"].sum(axis=1), done["ends"]
        self.history.append(
            {
                "bound": cuts.bound,
                "simulated": old_bound - samples.mean(),
                "shortfall": samples.mean(),
                "noise_groups": min(groups, max(len(stage.odds) for stage in cuts.tree.stages)),
                "solves": float(done["solves"]),
                "seconds": float(done["seconds"]),
            }
        )
        cuts.tolerance = 0.02 * max(self.effort.gap, 1e-9) * abs(cuts.bound) / len(stages)

    def starts(self, count: int) -> Floats:
        return np.tile(self.cuts.staged.start, (count, 1))

    def converge(self) -> Estimate:
        """Stop only when fresh paths show the gap, with its margin, to be small enough."""
        effort, cuts = self.effort, self.cuts
        walked, tested = (50, 1000) if self.is_cheap else (max(6, 2 * effort.trajectories), 100)
        level, since, not_before, walk = len(_GROUPS) - 1 if self.is_cheap else 0, 0, 0, None
        with tqdm(desc="SDDP", unit=" iterations", delay=2, leave=False) as bar:
            while True:
                self.iterate(_GROUPS[level], self.starts(walked), walk)
                count, size, walk = len(self.history), max(abs(cuts.bound), 1e-9), None
                recent = [row["shortfall"] for row in self.history[-_RECENT:]]
                bar.set_postfix_str(
                    f"bound {cuts.bound:,.0f}, gap about {np.mean(recent) / size:.2%}".replace(
                        "nan%", "unknown"
                    ),
                    False,
                )
                bar.update()
                must_stop = (
                    count >= effort.iterations
                    or time.monotonic() > effort.deadline
                    or cuts.bytes > _MOST_BYTES
                )
                if must_stop or (count >= not_before and np.mean(recent) <= 0.9 * effort.gap * size + 1e-9):
                    walk = self.checkpoint.step(
                        f"{self.name}-{count}-test", lambda: self._walk(self.starts(tested), 1)
                    )
                    estimate, not_before = Estimate.of(walk), count + _RECENT + count // 8
                    if must_stop or estimate.shortfall + estimate.margin <= effort.gap * size + 1e-9:
                        self.history[-1]["seconds"] += float(walk["seconds"])
                        return estimate
                # Finer noise is worth its cost once the coarser has all but stopped lowering the bound.
                fall = self.history[max(count - 1 - _RECENT, 0)]["bound"] - cuts.bound
                if count - since > _RECENT and fall < 0.05 * np.mean(recent):
                    level, since = min(level + 1, len(_GROUPS) - 1), count


def _standing(cuts: Cuts, starts: Floats) -> Arrays:
    stages = len(cuts.planes)
    trials = np.tile(np.nan_to_num(starts[0]), (1, stages, 1))
    trials[0, 0] = starts[0]
    return {"trials": trials, "residuals": np.full((1, stages), np.nan), "ends": np.nan_to_num(starts[:1])}


def _trials(walk: Walk, count: int) -> Floats:
    residuals = walk.residuals.copy()
    residuals[0] = np.inf
    order = np.argsort(-residuals, axis=0, kind="stable")[:count]
    return np.take_along_axis(walk.states, order[..., None], axis=0)


def _distinct(states: Floats) -> Floats:
    return states[np.sort(np.unique(np.nan_to_num(states, nan=np.inf), axis=0, return_index=True)[1])]
