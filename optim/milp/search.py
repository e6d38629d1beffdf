"""What the iterations have found so far, and whether another is worth making."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.toolkit.formulation import Fault
from optim.milp.candidates import Candidate

# How far each flow may move with the commitment fixed, as a share of the machine's greatest.
FIRST_FLOW_RADIUS, SHRINKING = 0.3, 0.6
_MOST_MILPS, _PATIENCE = 3, 5
# Beyond the usual iterations, a plan that does not yet hold gets more while there is time.
_USUAL_ITERATIONS, _MOST_ITERATIONS = 14, 30
# What is worth another iteration: a share of the gap allowed, but no less than a share of the gap's scale.
_SHARE_OF_THE_GAP, _LEAST_GAIN = 0.2, 1e-5
_LARGE_MOVE = 0.02  # of the gap's scale


@dataclass
class Search:
    """The findings that a candidate's program expects are `foreseen`. The simulator's are `avoidable`, unless
    they were settled before the plan begins. Those that the last MILP did not foresee are surprises.
    """

    best: Candidate
    latest: Candidate
    milp: Candidate  # The last one whose commitment was free.
    bounding: (
        Candidate  # The last of those with no back-off, whose bound therefore holds for the case's limits.
    )
    count: int = 1
    milp_count: int = 1
    since_mended: int = 0  # The iterations since one had fewer faults than all before.
    gain: float = np.inf  # The change in value that the latest brought.
    flow_radius: float = FIRST_FLOW_RADIUS

    @classmethod
    def beginning_with(cls, milp: Candidate) -> "Search":
        return cls(milp, milp, milp, milp)

    def add(self, candidate: Candidate) -> None:
        is_milp = not candidate.model.point.is_commitment_fixed
        self.count += 1
        self.since_mended = 0 if candidate.faults < self.best.faults else self.since_mended + 1
        self.gain = np.inf if is_milp else abs(candidate.value - self.latest.value)
        self.flow_radius = FIRST_FLOW_RADIUS if is_milp else self.flow_radius * SHRINKING
        self.latest = candidate
        if is_milp:
            self.milp, self.milp_count = candidate, self.milp_count + 1
            if not candidate.model.limits.margins_used and candidate.solution.absolute_gap < np.inf:
                self.bounding = candidate
        if candidate.is_better_than(self.best):
            self.best = candidate

    def surprises(self, candidate: Candidate) -> frozenset[Fault]:
        """The findings that the last MILP saw a way round."""
        return candidate.avoidable - self.milp.foreseen

    def is_settled(self, candidate: Candidate) -> bool:
        """Drift can wait where a later window plans again from the simulator's state."""
        return not self.surprises(candidate) and not (
            candidate.has_drift and candidate.model.is_integer.all()
        )

    def may_mend(self) -> bool:
        is_off_curve = self.latest is self.milp and bool(self.latest.off_curve)
        return (is_off_curve or not self.is_settled(self.latest)) and self.since_mended < _PATIENCE

    def may_improve(self) -> bool:
        solution = self.milp.solution
        return self.gain > max(_SHARE_OF_THE_GAP * solution.wanted_gap, _LEAST_GAIN) * solution.scale

    def has_iterations_left(self) -> bool:
        return self.count < (_USUAL_ITERATIONS if not self.surprises(self.best) else _MOST_ITERATIONS)

    def needs_new_commitment(self, curves_are_exact: bool) -> bool:
        """Whether the MILP chose its on and off on grounds that have proved wrong.

        With its commitment fixed, an iteration may have no way round a limit that the MILP has. Or it may
        keep one that the MILP gave up, or be worth much less than the MILP thought.
        """
        latest, milp = self.latest, self.milp
        needs_order = curves_are_exact and bool(latest.off_curve)
        has_moved = abs(latest.objective - milp.objective) > _LARGE_MOVE * milp.solution.scale
        is_outdated = self.is_settled(latest) and (
            bool(milp.foreseen - latest.foreseen) or (has_moved and self.milp_count == 1)
        )
        return (
            needs_order or is_outdated or bool(latest.foreseen - milp.foreseen)
        ) and self.milp_count < _MOST_MILPS
