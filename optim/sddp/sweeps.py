"""How iterations are gathered in sweeps.

Over many stages, each gain in the later cuts outdates all the earlier ones, so that only those of the last
few iterations are ever lowest. A sweep therefore spends the work of several iterations on windows of a few
stages, and finishes with the late stages before it starts on the early ones.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from cascade_sim.toolkit.model import Floats

WINDOW = 8  # stages
_GROWTH = 0.5  # A sweep has this share of the iterations so far.
_LONGEST = 1.5  # One that may be the last has at most this share.
_WORK_BY_GAP = 2.2  # A sweep's work goes about as the gap that it leaves, to minus this power.
_AIM = 0.88  # Below the gap wanted, since to miss narrowly costs a whole sweep more.


def sweep_length(iterations_done: int, last_length: int, gap_over_wanted: float) -> int:
    """Return the iterations of the next sweep.

    Sweeps grow slowly, since each moves the states that matter. One that may be the last is longer: it
    outdates the cuts of those before, so it must close the gap by its own work.
    """
    usual = _GROWTH * iterations_done
    to_close_gap = last_length * (max(gap_over_wanted, 0) / _AIM) ** _WORK_BY_GAP
    may_be_last = to_close_gap <= _LONGEST * iterations_done
    return math.ceil(max(to_close_gap, usual) if may_be_last else usual)


def effort_shares(residuals: Floats) -> Floats:
    """Effort goes where the cuts are poorest, though less than in proportion, and some goes everywhere."""
    weights = (residuals.clip(0) + 0.1 * abs(residuals).mean() + 1e-12) ** 0.7
    return weights / weights.sum()


def sweep_windows(residuals: Floats, iterations: int) -> list[range]:
    """Return windows that slide from the end to the start, and linger where a stage's residual is large."""
    stage_count = len(residuals)
    first_stages = np.arange(1 - WINDOW, stage_count)[::-1]
    middle_stages = (first_stages + WINDOW // 2).clip(0, stage_count - 1)
    shares = effort_shares(uniform_filter1d(residuals, WINDOW))[middle_stages]
    # No stage may be passed over, since the earlier ones would not hear of the later.
    passes = (1 + (iterations - 1) * stage_count * shares) / WINDOW
    whole_passes = np.diff(np.ceil(passes.cumsum()), prepend=0).astype(int)
    return [
        range(max(first, 0), min(first + WINDOW, stage_count))
        for first in first_stages.repeat(whole_passes).tolist()
    ]
