"""The stopping rules: the statistical test of the gap, and the limits on a run."""

import math
import time
from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.model import Floats
from optim.sddp.training import Training

_LEAST_BOUND = 1e-3  # What a gap is a share of, where the bound is 0.
_ROUNDING = 1e-9  # In the currency.
_MOST_BYTES = 1.6e9


class GapEstimate(NamedTuple):
    """The upper bound less the policy's expected value, in the currency. From n samples g of it,

        mean = sum(g) / n        margin = 2 std(g) / sqrt(n) + max(|g|) / n

    The margin is for 95% confidence. Rare large samples would make it too narrow without its last term.
    """

    mean: float
    margin: float

    @classmethod
    def of(cls, samples: Floats) -> "GapEstimate":
        count = len(samples)
        margin = 2 * samples.std(ddof=1) / count**0.5 + abs(samples).max() / count
        return cls(float(samples.mean()), float(margin))

    @property
    def upper_limit(self) -> float:
        return self.mean + self.margin

    def greatest_share_of(self, bound: float) -> float:
        return max(self.upper_limit - _ROUNDING, 0) / gap_scale(bound)


def gap_scale(bound: float) -> float:
    """Return what a relative gap is a share of."""
    return max(abs(bound), _LEAST_BOUND)


def wanted_gap(training: Training) -> float:
    """Return the gap at which to stop, in the currency."""
    return training.settings.gap * gap_scale(training.policy.upper_bound) + _ROUNDING


def iterations_left(training: Training, last_sweep: int) -> tuple[int, str]:
    """Return the iterations that the limits still allow, and the name of the nearest limit."""
    settings = training.settings
    seconds_each = np.mean([iteration.seconds for iteration in training.log[-last_sweep:]]) + 1e-9
    seconds_left = settings.deadline - time.monotonic()
    allowed = {
        "iterations": settings.iteration_limit - len(training.log),
        # The forward passes before a sweep and after it take time too.
        "time_limit": int((seconds_left / seconds_each - 3) / 1.3),
        "memory": math.ceil((_MOST_BYTES / training.policy.bytes - 1) * last_sweep),
    }
    nearest = min(allowed, key=allowed.__getitem__)
    return max(allowed[nearest], 0), nearest
