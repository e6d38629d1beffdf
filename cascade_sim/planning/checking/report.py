"""The outcome of checking a plan."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import xarray as xr

from cascade_sim.errors import counted
from cascade_sim.model.case import Case
from cascade_sim.planning.checking.drift import Claim
from cascade_sim.planning.checking.findings import Finding, figure

_MOST_SHOWN = 25


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """`energy` is MWh generated and `spill` is Mm3. With no price or water value, `value` is None."""

    case: Case
    result: xr.Dataset
    findings: list[Finding]
    warnings: list[str]
    energy: float
    spill: float
    value: float | None
    claims: list[Claim] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def holds_until(self) -> datetime | None:
        """When the first finding starts; None if the plan holds to the end."""
        return min((finding.start for finding in self.findings), default=None)

    def as_json(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "findings": [finding.as_json() for finding in self.findings],
            "warnings": self.warnings,
            "energy": self.energy,
            "spill": self.spill,
            "value": self.value,
            "holds_until": self.holds_until and self.holds_until.isoformat(),
        }

    @property
    def verdict(self) -> str:
        if self.holds_until is None:
            return "The plan holds: no findings."
        time, first = self.case.horizon, self.case.horizon.instant(self.holds_until)
        holds = f"It holds until {time.local(first)}." if first > time.first else "It fails from the start."
        return f"The plan has {counted(len(self.findings), 'finding')}. {holds}"

    @property
    def heading(self) -> str:
        time = self.case.horizon
        return f"{self.case.name or 'Case'}: {time.local(time.first)} to {time.local(time.last)} ({time.timezone})"

    def __repr__(self) -> str:
        lines = [self.heading]
        lines += ["", self.verdict, *(f"  {f.kind}: {f.message}" for f in self.findings[:_MOST_SHOWN])]
        if len(self.findings) > _MOST_SHOWN:
            lines.append(f"  and {len(self.findings) - _MOST_SHOWN} more; --json and .findings list them all")
        lines += ["", f"Energy  {self.energy:,.1f} MWh", f"Spill   {figure(round(self.spill, 6))} Mm3"]
        if self.value is not None:
            lines.append(f"Value   {self.value:,.0f}")
        return "\n".join(
            [*lines, *([""] if self.warnings else []), *(f"Warning: {text}" for text in self.warnings)]
        )
