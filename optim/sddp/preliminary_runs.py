"""Short runs that find the heads to expect and, for a repeating year, the worth of the end.

Cuts hold only for the programme they were made on, so each run starts afresh, and the last keeps both fixed.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from cascade_sim.formulation.linearisation import needs_heads
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.formulation.stage_solver import at
from cascade_sim.model.series import Floats
from cascade_sim.progress import progress
from optim.checkpoint import Arrays, Checkpoint
from optim.sddp.cuts import Cuts
from optim.sddp.simulation import operate
from optim.sddp.training import WINDOW, Effort, Training
from optim.sddp.tree import Tree
from optim.strategy.staging import MeanOperation
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import sampled

_HEAD_RUNS, _MOST_RUNS, _SETTLED = 2, 8, 0.02
_SWEEPS, _PATHS = (1, 1, 1, 2, 2), 20
# Sets up a run from its tree, the volumes and flows to expect, and the cuts at its end.
Fresh = Callable[[Tree, MeanOperation | None, Floats | None], Cuts]


def prepared(
    uncertainty: UncertaintyModel,
    parameters: StageParameters,
    repeat: bool,
    effort: Effort,
    checkpoint: Checkpoint,
    fresh: Fresh,
) -> tuple[MeanOperation | None, Floats | None]:
    """Return the mean volumes and flows, and the cuts at the end. A large tree gets its mean prices here."""
    watercourse, whole = uncertainty.case.watercourse, Tree(uncertainty)
    uncertainty, reservoirs = (
        uncertainty if whole.is_small else _at_mean_prices(uncertainty),
        len(watercourse.reservoirs),
    )
    tree, expected, end, worth, moved = Tree(uncertainty), None, None, 0.0, 0.0
    runs = _MOST_RUNS if repeat else _HEAD_RUNS * needs_heads(watercourse)
    effort = replace(effort, gap=1e-3, deadline=np.inf)
    for run in progress(range(1, runs + 1), "Heads and end values", unit="runs"):
        training = Training(cuts := fresh(tree, expected, end), effort, checkpoint, run)
        training.begin()
        usual_starts = ends = training.starts(training.usual_paths)
        for iterations in _SWEEPS if len(training.stages) > WINDOW else [1] * sum(_SWEEPS):
            walk = training.walk(_other_starts(uncertainty, training, ends) if repeat else usual_starts)
            training.sweep(walk, iterations)
            ends = walk.ends
        means = checkpoint.step(
            f"run-{run}-means", lambda: _means(cuts, uncertainty, parameters, effort.seed)
        )
        expected = (
            dict(zip(cuts.staged.outputs, means["courses"], strict=True))
            if needs_heads(watercourse)
            else None
        )
        if repeat:
            end, usual = cuts.before[0][1:].copy(), means["end"]
            # Each round adds a year's profit to every cut. Empty lakes stay the zero.
            end[..., 0] -= at(end, np.r_[np.zeros(reservoirs), usual[reservoirs:]]).min(axis=1).mean()
            before, worth = (
                worth,
                at(end, np.r_[cuts.staged.start[:reservoirs], usual[reservoirs:]]).min(axis=1).mean(),
            )
            if (moved := abs(worth - before) / max(abs(worth), 1e-3)) <= _SETTLED and run >= _HEAD_RUNS:
                break
    if moved > _SETTLED:
        uncertainty.notes.append(
            f"the worth of the water at the end still moved by {moved:.0%} after {runs} rounds"
        )
    return expected, None if end is None else np.tile(end, (len(whole.stages[-1].prices) // len(end), 1, 1))


def _at_mean_prices(uncertainty: UncertaintyModel) -> UncertaintyModel:
    plain, price = copy(uncertainty), uncertainty.price
    plain.price = MarkovChain.stated(
        [
            (probabilities @ nodes)[None]
            for probabilities, nodes in zip(price.probabilities, price.values, strict=True)
        ]
    )
    return plain


def _other_starts(uncertainty: UncertaintyModel, training: Training, ends: Floats) -> Floats:
    """The cuts at the start are to value the end, so they are made where walks end, and at other fillings."""
    starts, rng = training.starts(len(ends)), np.random.default_rng(len(training.history))
    starts[1:] = ends[:-1]
    tops = np.array(
        [reservoir.spill_volume for reservoir in uncertainty.case.watercourse.reservoirs.values()]
    )
    for row in range(1, len(starts), 2):
        starts[row, : len(tops)] = tops * (rng.uniform(-0.1, 1.1) + rng.normal(0, 0.1, len(tops))).clip(0, 1)
    return starts


def _means(cuts: Cuts, uncertainty: UncertaintyModel, parameters: StageParameters, seed: int) -> Arrays:
    operation, left = operate(
        cuts, uncertainty, parameters, sampled(uncertainty, _PATHS, np.random.default_rng([seed, 2]))
    )
    return {
        "courses": np.array([course.mean(axis=0) for course in operation.courses.values()]),
        "end": left[:, -1].mean(axis=0),
    }
