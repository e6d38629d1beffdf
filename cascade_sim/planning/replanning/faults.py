"""Telling whether one plan's findings are better than another's."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding
from cascade_sim.formulation.back_off import Fault
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import Instants

RANGE_KINDS = ("unit_range", "power_shortfall")  # Of a setpoint that its machine cannot follow.
_ALLOWED_GROWTH = 1.01


def span_of(finding: Finding) -> tuple[int, int]:
    return round(finding.start.timestamp()), round(finding.end.timestamp())


def intervals_of(finding: Finding, edges: Instants) -> Mask:
    """The intervals in which a finding lies. One at an instant lies in the interval that ends then."""
    start, end = span_of(finding)
    return (edges[1:] > min(start, end - 1)) & (edges[:-1] < end)


@dataclass(frozen=True)
class Faults:
    """The findings of one plan, other than drift."""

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

    def added_to(self, original: "Faults") -> list[Finding]:
        """The findings that the original plan does not have, or has less of."""
        return [finding for finding in self.findings if self._is_added(finding, original)]

    def _is_added(self, finding: Finding, original: "Faults") -> bool:
        fault = finding.kind, finding.object
        if self.sizes[fault] > _ALLOWED_GROWTH * original.sizes.get(fault, 0):
            return True
        start, end = np.array(span_of(finding))[:, None]
        # Less spill is better even if it comes later.
        return finding.kind != "spill" and not original.worst_between(*fault, start, end).any()

    def share_left(self, original: "Faults") -> tuple[int, float]:
        """How many of the original faults remain, and the sum of the shares that remain of them."""
        return len(self.sizes), sum(size / original.sizes[fault] for fault, size in self.sizes.items())
