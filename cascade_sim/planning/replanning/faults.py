"""Telling whether one plan's findings are better than another's."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding
from cascade_sim.formulation.back_off import Fault
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import rank_of
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import Instants

RANGE_KINDS = ("unit_range", "power_shortfall")  # Of a setpoint that its machine cannot follow.
_JUDGED_BY_SIZE = (
    "spill",
    "shortfall",
    "power_shortfall",
    "pump_and_generate",
    "min_up_time",
    "min_down_time",
)
_ALLOWED_GROWTH = 1.01
_LEAST_GAIN = 0.01  # of a fault


def span_of(finding: Finding) -> tuple[int, int]:
    return round(finding.start.timestamp()), round(finding.end.timestamp())


def intervals_of(finding: Finding, edges: Instants) -> Mask:
    """The intervals in which a finding lies. One at an instant lies in the interval that ends then."""
    start, end = span_of(finding)
    return (edges[1:] > min(start, end - 1)) & (edges[:-1] < end)


@dataclass(frozen=True)
class Faults:
    """The findings of one plan, other than drift."""

    case: Case
    findings: list[Finding]

    def __bool__(self) -> bool:
        return bool(self.findings)

    @cached_property
    def sizes(self) -> dict[Fault, float]:
        """Each fault's size, in multiples of what is too small to report."""
        sizes = Counter[Fault]()
        for finding in self.findings:
            least = 0.01 if finding.unit == "h" else TOLERANCES[finding.unit]
            sizes[finding.kind, finding.object] += finding.amount / least  # type: ignore[assignment]
        return dict(sizes)

    @cached_property
    def extents(self) -> dict[Fault, float]:
        """For how long each limit is broken, or the size of a fault that is a total."""
        seconds = Counter[Fault]()
        for finding in self.findings:
            start, end = span_of(finding)
            seconds[finding.kind, finding.object] += max(end - start, 1)
        return {
            fault: self.sizes[fault] if fault[0] in _JUDGED_BY_SIZE else seconds[fault] for fault in seconds
        }

    def rank(self, fault: Fault) -> Rank:
        return rank_of(self.case, *fault)

    def worst_between(self, kind: str, name: str, starts: Instants, ends: Instants) -> Floats:
        """The amount of a fault's episode that touches each of these spans."""
        worst = np.zeros(len(starts))
        for finding in self.findings:
            if (finding.kind, finding.object) == (kind, name):
                start, end = span_of(finding)
                worst = np.maximum(worst, finding.amount * ((ends >= start) & (starts <= end)))
        return worst

    def intervals_with(self, names: Container[str], edges: Instants) -> Mask:
        """Where any of these objects has a finding."""
        masks = [intervals_of(finding, edges) for finding in self.findings if finding.object in names]
        return np.any([np.zeros(len(edges) - 1, bool), *masks], axis=0)

    def at_fault(self, edges: Instants) -> Mask:
        return self.intervals_with({finding.object for finding in self.findings}, edges)

    def added_to(self, original: "Faults") -> list[Finding]:
        """The findings that the original plan does not have, or has less of."""
        return [finding for finding in self.findings if self._is_added(finding, original)]

    def _is_added(self, finding: Finding, original: "Faults") -> bool:
        fault = finding.kind, finding.object
        if self.sizes[fault] > _ALLOWED_GROWTH * original.sizes.get(fault, 0):
            return True
        start, end = np.array(span_of(finding))[:, None]
        # Less spill or imbalance is better even if it comes at another time.
        return (
            finding.kind not in ("spill", "imbalance")
            and not original.worst_between(*fault, start, end).any()
        )

    def added_in_vain(self, original: "Faults", foreseen: Container[Fault]) -> list[Finding]:
        """The added findings that are not the price of something of an earlier rank.

        The position gives way to any gain. All else does only as the program `foreseen` it, and not merely
        to come nearer to a limit that stays broken for as long.
        """

        def gains(mine: dict[Fault, float], theirs: dict[Fault, float]) -> list[Rank]:
            return [
                self.rank(fault)
                for fault, old in theirs.items()
                if mine.get(fault, 0) * _ALLOWED_GROWTH < old
            ]

        def is_justified(fault: Fault) -> bool:
            if (rank := self.rank(fault)) is Rank.POSITION:
                return min(gains(self.sizes, original.sizes), default=rank) < rank
            return fault in foreseen and min(gains(self.extents, original.extents), default=rank) < rank

        return [each for each in self.added_to(original) if not is_justified((each.kind, each.object))]

    def is_better_than(self, other: "Faults", original: "Faults") -> bool:
        for mine, theirs in zip(self._scores(original), other._scores(original), strict=True):
            if abs(mine - theirs) > _LEAST_GAIN:
                return mine < theirs
        return False

    def _scores(self, original: "Faults") -> list[float]:
        """Rank by rank, the number of faults and their extent. Then their sizes, and last the imbalance."""

        def share(faults: list[Fault], mine: dict[Fault, float], theirs: dict[Fault, float]) -> float:
            return sum(mine[f] / theirs[f] if f in theirs else 1 + np.log1p(mine[f]) for f in faults)

        *earlier, last = ([fault for fault in self.sizes if self.rank(fault) is rank] for rank in Rank)
        scores = [
            score
            for faults in earlier
            for score in (len(faults), share(faults, self.extents, original.extents))
        ]
        sizes = share([fault for faults in earlier for fault in faults], self.sizes, original.sizes)
        return [*scores, sizes, share(last, self.sizes, {})]
