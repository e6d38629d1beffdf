"""Aiming inside a limit, where the simulator has found it broken by a plan that kept it on paper."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.model.series import Floats, Mask

# A kind of finding, and the object that has it.
Fault = tuple[str, str]

_GROWTH = 3.0


@dataclass(frozen=True)
class BackOff:
    """How often each fault has come unforeseen, in each of a run's intervals.

    After n violations, the margin to keep is   first x 3^(n - 1) + what it was missed by.
    """

    intervals: int
    violation_counts: dict[Fault, Floats] = field(default_factory=dict)
    misses: dict[Fault, Floats] = field(default_factory=dict)

    def after(
        self, violations: dict[Fault, Mask | bool], misses: dict[Fault, Floats] | None = None
    ) -> "BackOff":
        """Count one more of each fault: in the intervals marked, or with True in all of them."""
        counts = {fault: self.counts(*fault) + where for fault, where in violations.items()}
        summed = {fault: self.misses.get(fault, 0) + miss for fault, miss in (misses or {}).items()}
        return BackOff(self.intervals, self.violation_counts | counts, self.misses | summed)

    def counts(self, kind: str, name: str) -> Floats:
        return self.violation_counts.get((kind, name), np.zeros(self.intervals))

    def margin(self, kind: str, name: str, first: float, per_unit: Floats | float = 1.0) -> Floats:
        """Return how far inside a limit to aim in each interval, in the unit of `first`.

        `per_unit` is how many of those a finding's unit comes to.
        """
        counts = self.counts(kind, name)
        return (
            np.where(counts > 0, first * _GROWTH ** (counts - 1), 0.0)
            + self.misses.get((kind, name), 0) * per_unit
        )
