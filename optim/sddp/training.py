"""Iterating until the gap is known to be small enough."""

import time
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from cascade_sim.model.series import Floats
from optim.formulation.programme import Indices
from optim.sddp.passes import Cuts
from optim.strategy.checkpoint import Arrays, Checkpoint

_MOST_BYTES = 1.6e9
_WALKS_PER_TRAJECTORY, _TERMS_ASKED, _RECENT = 4, 4, 5
_PULL, _OFF_THE_BOUNDS, _CLIFF = (0.1, 0.6), 0.01, 10
# By whether the tree is small.
_TEST_PATHS = {False: 60, True: 1000}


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

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        # The largest is added once more, since rare large samples make the plain margin too narrow.
        margin = 2 * samples.std(ddof=1) / len(samples) ** 0.5 + abs(samples).max() / len(samples)
        return cls(float(samples.mean()), float(margin))


@dataclass
class Training:
    """Every step is a function of the seed and of the steps before it, and goes through the checkpoint."""

    cuts: Cuts
    effort: Effort
    checkpoint: Checkpoint
    run: int
    history: list[dict[str, float]] = field(default_factory=list)
    ends: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    middle: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.effort.seed, 0, self.run, len(self.history), purpose])

    def _step_name(self, count: int) -> str:
        return f"run-{self.run}-{count}" if self.run else f"iteration-{count}"

    def starts(self, count: int | None = None) -> Floats:
        usual = _WALKS_PER_TRAJECTORY * self.effort.trajectories * (3 if self.cuts.tree.is_small else 1)
        return np.tile(self.cuts.staged.start, (count or usual, 1))

    def _walk(self, starts: Floats, purpose: int) -> Arrays:
        began = time.perf_counter()
        return vars(self.cuts.walk(starts, self._rng(purpose))) | {"seconds": time.perf_counter() - began}

    def iterate(self, starts: Floats, walk: Arrays | None = None) -> None:
        """Walk from `starts`, unless a walk is given, and go backwards through its states."""
        cuts, stages, is_new = self.cuts, range(len(self.cuts.made_of))[::-1], []

        def compute() -> Arrays:
            done = dict(walk or (self._walk(starts, 0) if self.history else self._standing()))
            began, rng = time.perf_counter(), self._rng(2)
            middle, cliff = self._middle_with(done["states"]), _CLIFF * np.median(done["residuals"])
            for t in tqdm(stages, "Backward pass", unit=" stages", delay=5, leave=False):
                poorest = np.argsort(-done["residuals"][t], kind="stable")
                poorest = poorest[_firsts(done["states"][t, poorest])][: self.effort.trajectories]
                # A state that is overrated far more than most hides a cliff, which only a cut there shows.
                pulls = rng.uniform(*_PULL, len(poorest)) * ~(done["residuals"][t, poorest] > cliff)
                trials = done[f"trials{t}"] = self._drawn_in(t, done["states"][t, poorest], middle[t], pulls)
                nodes, terms, states = self._questions(t, trials, rng)
                done[f"nodes{t}"], done[f"planes{t}"] = (
                    nodes,
                    cuts.solve(t, cuts.asked(t, nodes, terms, states)).planes,
                )
                self._take_in(t, done)
            is_new.append(True)
            return done | {"seconds": time.perf_counter() - began + done["seconds"]}

        done = self.checkpoint.step(self._step_name(len(self.history) + 1), compute)
        for t in () if is_new else stages:
            self._take_in(t, done)
        self.middle = self._middle_with(done["states"])
        shortfall, self.ends = done["residuals"].sum(axis=0).mean(), done["ends"]
        self.history.append(
            {
                "bound": cuts.bound,
                "simulated": self.history[-1]["bound"] - shortfall if self.history else np.nan,
                "shortfall": shortfall,
                "solves": sum(len(done[f"nodes{t}"]) for t in stages) + done["nodes"].size,
                "seconds": float(done["seconds"]),
            }
        )
        # There is no use in solving much more exactly than the cuts are right.
        cuts.tolerance = (
            0.03 * np.fmax(max(self.effort.gap, 1e-9) * abs(cuts.bound), shortfall / 2) / len(stages)
        )

    def _middle_with(self, states: Floats) -> Floats:
        """The running mean of the states that walks enter each stage in."""
        return states.mean(axis=1) if len(self.history) < 2 else 0.8 * self.middle + 0.2 * states.mean(axis=1)

    def _drawn_in(self, t: int, states: Floats, middle: Floats, pulls: Floats) -> Floats:
        """Walks end in corners, where a cut tells little of the rest. One nearer the middle tells more."""
        if self.cuts.tree.is_small or t == 0:
            return states
        before = self.cuts.staged.problems[t - 1]
        low, high = np.where(before.leaving >= 0, before.matrix.columns[:, before.leaving], 0)
        margin = np.nan_to_num(_OFF_THE_BOUNDS * (high - low), posinf=0)
        drawn_in = (states + pulls[:, None] * (middle - states)).clip(low + margin, high - margin)
        return self.cuts.staged.problems[t].in_order(drawn_in)

    def _questions(self, t: int, trials: Floats, rng: np.random.Generator) -> tuple[Indices, Indices, Floats]:
        """Ask every node at each trial state: with noise terms across the range, in a small tree all."""
        nodes, terms = self.cuts.tree.stages[t].base.shape[:2]
        asked = terms if self.cuts.tree.is_small else min(terms, _TERMS_ASKED)
        trial, node, part = np.indices((len(trials), nodes, asked)).reshape(3, -1)
        return node, ((part + rng.random(len(trials))[trial]) * terms / asked).astype(int), trials[trial]

    def _take_in(self, t: int, done: Arrays) -> None:
        nodes, planes = (np.concatenate([done[f"{key}{t}"], done[key][t]]) for key in ("nodes", "planes"))
        states = np.r_[done[f"trials{t}"], done["states"][t]]
        self.cuts.add(t, nodes, planes, states[_firsts(states)])

    def _standing(self) -> Arrays:
        """With no cuts yet a walk would empty the lakes, so the first are made at the start's volumes."""
        cuts, stages = self.cuts, len(self.cuts.made_of)
        states = np.tile(np.nan_to_num(cuts.staged.start), (stages, 1, 1))
        states[0] = cuts.staged.start
        nothing = {
            "nodes": np.zeros((stages, 0), int),
            "planes": np.zeros((stages, 0, cuts.pools[0][0].shape[1])),
        }
        return nothing | {
            "states": states,
            "residuals": np.full((stages, 1), np.nan),
            "ends": states[-1],
            "seconds": 0.0,
        }

    def converge(self) -> Estimate:
        """Stop only when fresh paths show the gap, with its margin, to be small enough."""
        effort, cuts, not_before, walk = self.effort, self.cuts, 0, None
        with tqdm(desc="SDDP", unit=" iterations", delay=2, leave=False) as bar:
            while True:
                self.iterate(self.starts(), walk)
                count, size, walk = len(self.history), max(abs(cuts.bound), 1e-3), None
                recent = np.mean([row["shortfall"] for row in self.history[-_RECENT:]])
                bar.set_postfix_str(
                    f"bound {cuts.bound:,.0f}" + f", gap about {recent / size:.2%}" * bool(recent >= 0), False
                )
                bar.update()
                is_late = time.monotonic() + 8 * self.history[-1]["seconds"] > effort.deadline
                must_stop = is_late or count >= effort.iterations or cuts.bytes > _MOST_BYTES
                if must_stop or (count >= not_before and recent <= 0.92 * effort.gap * size + 1e-9):
                    starts = self.starts(_TEST_PATHS[cuts.tree.is_small])
                    walk = self.checkpoint.step(
                        f"{self._step_name(count)}-test", lambda: self._walk(starts, 1)
                    )
                    estimate, not_before = Estimate.of(walk["residuals"].sum(axis=0)), count + _RECENT
                    if must_stop or estimate.shortfall + estimate.margin <= effort.gap * size + 1e-9:
                        self.history[-1]["seconds"] += float(walk["seconds"])
                        return estimate
                    walk = _worst_of(walk, len(self.starts()))


def _worst_of(walk: Arrays, count: int) -> Arrays:
    """A test that fails shows where the cuts are poorest."""
    worst = np.argsort(-walk["residuals"], axis=1, kind="stable")[:, :count]
    stages = np.arange(len(worst))[:, None]
    kept = {key: walk[key][stages, worst] for key in ("states", "nodes", "planes", "residuals")}
    kept["residuals"] += (walk["residuals"].mean(axis=1) - kept["residuals"].mean(axis=1))[:, None]
    return walk | kept


def _firsts(states: Floats) -> Indices:
    """The rows that are not like an earlier one."""
    return np.sort(np.unique(np.nan_to_num(states, nan=np.inf), axis=0, return_index=True)[1])
