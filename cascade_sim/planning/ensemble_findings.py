"""The findings and warnings of an ensemble: how likely each is, and how large."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from cascade_sim.checking.findings import Finding, figure
from cascade_sim.checking.rules import Totals, findings_in, totals_of, warnings_in
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.model.case import Case
from cascade_sim.model.time import Time

Verdict = tuple[list[Finding], list[RunWarning], Totals]

_CUMULATIVE_KINDS = ("spill", "shortfall", "power_shortfall", "pump_and_generate", "imbalance")
_VERBS = {
    "spill": "spills",
    "shortfall": "runs short of water",
    "power_shortfall": "misses its scheduled power",
    "unit_range": "runs outside its range",
    "pump_and_generate": "pumps while it generates",
    "imbalance": "is missed",
    "reserve": "falls short of a reserve",
}


def verdict_on(run: Run) -> Verdict:
    """A plan's claims were made for one inflow, so no member is held to them."""
    return findings_in(run, []), warnings_in(run), totals_of(run)


def pooled(time: Time, members: list[list[Finding]]) -> list[Finding]:
    """Return one finding for each kind and object, the likeliest first."""
    groups: dict[tuple[str, str, str], dict[int, list[Finding]]] = defaultdict(lambda: defaultdict(list))
    for member, findings in enumerate(members):
        for finding in findings:
            groups[finding.kind, finding.object, finding.unit][member].append(finding)
    found = []
    for (kind, name, unit), affected in groups.items():
        amounts = np.array(
            [(sum if kind in _CUMULATIVE_KINDS else max)(f.amount for f in own) for own in affected.values()]
        )
        start = min(finding.start for own in affected.values() for finding in own)
        end = max(finding.end for own in affected.values() for finding in own)
        first = time.local(time.instant(start))
        share = len(affected) / len(members)
        subject = f"the {name}" if kind == "imbalance" else name
        message = (
            f"{subject} {_VERBS.get(kind, f'breaks its {kind}')} in {len(affected):,} of {len(members):,} "
            f"members ({figure(100 * share)}%), by {figure(amounts.mean())} {unit} on average and "
            f"{figure(amounts.max())} at most, from {first} at the earliest"
        )
        found.append(Finding(kind, name, start, end, float(amounts.mean()), unit, message, share))
    return sorted(found, key=lambda finding: (-(finding.probability or 0), finding.start))


def pooled_warnings(case: Case, members: list[list[RunWarning]]) -> list[str]:
    """Return one warning for each topic, with the machines of all members and the figures of the worst."""
    by_topic = defaultdict(list)
    for warnings in members:
        for warning in warnings:
            by_topic[warning.topic].append(warning)
    texts = []
    for alike in by_topic.values():
        named = {name for warning in alike for name in warning.machines}
        machines = tuple(name for name in case.watercourse.machines if name in named)
        merged = replace(max(alike, key=lambda warning: warning.amount), machines=machines)
        notes = []
        if len(alike) < len(members):
            notes.append(f"in {len(alike):,} of {len(members):,} members")
        if len({warning.text for warning in alike}) > 1:
            notes.append("the figures are the worst member's")
        texts.append(f"{merged} ({'; '.join(notes)})" if notes else str(merged))
    return texts
