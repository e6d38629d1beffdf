"""Short runs that find the heads to expect and, for a repeating year, the worth of the end.

Cuts hold only for the programme they were made on, so each run starts afresh, and the last keeps both fixed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from cascade_sim.model.series import Floats
from optim.formulation.stage import Terms
from optim.formulation.stage_solver import at
from optim.sddp.operation import operate
from optim.sddp.passes import Cuts
from optim.sddp.training import Effort, Training
from optim.strategy.checkpoint import Arrays, Checkpoint
from optim.strategy.staging import Expected
from optim.uncertainty.future import Future
from optim.uncertainty.paths import sampled

_HEAD_RUNS, _MOST_RUNS, _SETTLED = 2, 8, 0.02
_ITERATIONS, _CHEAP_ITERATIONS, _PATHS = 5, 20, 20


def prepared(
    future: Future,
    terms: Terms,
    repeat: bool,
    effort: Effort,
    checkpoint: Checkpoint,
    fresh: Callable[[Expected | None, Floats | None], Cuts],
) -> tuple[Expected | None, Floats | None]:
    """Return the mean volumes and flows, and the cuts at the end. `fresh` sets up a run on those."""
    river = future.case.watercourse
    needs_heads = bool(river.tunnels) or not all(machine.power_curve for machine in river.machines.values())
    expected, end, worth, lakes = None, None, np.zeros(0), len(river.reservoirs)
    runs = _MOST_RUNS if repeat else _HEAD_RUNS * needs_heads
    for number in tqdm(range(1, runs + 1), "Heads and end values", unit=" runs", delay=2, leave=False):
        cuts = fresh(expected, end)
        training = Training(cuts, replace(effort, gap=1e-3), checkpoint, f"run-{number}", number)
        for iteration in range(_CHEAP_ITERATIONS if training.is_cheap else _ITERATIONS * (1 + repeat)):
            starts = training.starts(effort.trajectories)
            if repeat and iteration:
                starts[1 - iteration % 2 :] = _other_starts(future, training, len(starts))[
                    1 - iteration % 2 :
                ]
            training.iterate(1000 if training.is_cheap else 1, starts)
        means = checkpoint.step(f"run-{number}-means", lambda: _means(cuts, future, terms, effort.seed))
        expected = dict(zip(cuts.staged.outputs, means["courses"], strict=True)) if needs_heads else None
        if repeat:
            end, usual = cuts.before[0][1:].copy(), means["end"]
            # Each round adds a year's profit to every cut. Empty lakes stay the zero.
            end[..., 0] -= at(end, np.r_[np.zeros(lakes), usual[lakes:]]).min(axis=1).mean()
            before, worth = worth, at(end, usual).min(axis=1).mean(keepdims=True)
            if number >= _HEAD_RUNS and abs(worth - before) <= _SETTLED * abs(worth):
                break
    else:
        if repeat:
            future.notes.append(
                "the worth of the water at the end still moved by "
                f"{(abs(worth - before) / abs(worth)).item():.0%} after {runs} rounds"
            )
    return expected, end


def _other_starts(future: Future, training: Training, count: int) -> Floats:
    """The cuts at the start are to value the end, so they are made where walks end, and around the start."""
    starts, rng = (
        np.resize(training.ends, (count, training.ends.shape[1])),
        np.random.default_rng(len(training.history)),
    )
    tops = np.array([lake.spill_volume for lake in future.case.watercourse.reservoirs.values()])
    for row in range(len(training.history) // 2 % 2, count, 2):
        starts[row, : len(tops)] = tops * (rng.random() + rng.normal(0, 0.1, len(tops))).clip(0.02, 0.98)
    return starts


def _means(cuts: Cuts, future: Future, terms: Terms, seed: int) -> Arrays:
    operation, left = operate(cuts, future, terms, sampled(future, _PATHS, np.random.default_rng([seed, 2])))
    return {
        "courses": np.array([course.mean(axis=0) for course in operation.courses.values()]),
        "end": left[:, -1].mean(axis=0),
    }
