"""The outcome of re-planning."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import xarray as xr

from cascade_sim.checking.findings import figure
from cascade_sim.checking.water_values import water_is_priced
from cascade_sim.display import ShownInNotebooks
from cascade_sim.errors import counted
from cascade_sim.planning.report import Report
from cascade_sim.tables import table_lines


@dataclass(frozen=True)
class Change:
    """One machine or gate over one stretch of time. `before` and `after` are means, in `unit`.

    `water` (Mm3 released), `energy` (MWh) and `revenue` are what this object gains by it.
    """

    object: str
    start: datetime
    end: datetime
    before: float
    after: float
    unit: str
    water: float
    energy: float
    revenue: float | None
    message: str

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, repr=False, eq=False)
class Replan(ShownInNotebooks):
    """`report` is on the new `schedule`, and `before` on the old.

    `moved` is the Mm3 of all changes, up and down alike.
    """

    schedule: xr.Dataset
    report: Report
    before: Report
    changes: list[Change]
    moved: float

    def as_json(self) -> dict[str, Any]:
        changes = [change.as_json() for change in self.changes]
        return self.report.as_json() | {
            "changes": changes,
            "moved": self.moved,
            "before": self.before.as_json(),
        }

    @property
    def verdict(self) -> str:
        if not self.changes:
            return "The plan holds as it is." if self.report.ok else "No change was found that helps."
        changes = f"{counted(len(self.changes), 'change')}, moving {figure(self.moved)} Mm3"
        if self.report.ok:
            return f"The plan holds after {changes}."
        left = counted(len(self.report.findings), "finding")
        return f"No full cure was found. After {changes}, it has {left}."

    def __repr__(self) -> str:
        old, new = self.before, self.report
        lines = [old.heading, "", self.verdict]
        for title, items in (("Found", old.findings), ("Changes", self.changes), ("Remaining", new.findings)):
            if items and (self.changes or title == "Remaining"):
                lines += ["", title, *(f"  {item}" for item in items)]
        rows = [["", "before", "after", "change"]]
        figures = ("Energy, MWh", old.energy, new.energy, 1), ("Spill, Mm3", old.spill, new.spill, 3)
        for label, first, second, digits in (*figures, ("Value", old.value, new.value, 0)):
            if first is not None and second is not None:
                style = f",.{digits}f"
                rows.append([label, f"{first:{style}}", f"{second:{style}}", f"{second - first:+{style}}"])
        lines += ["", *table_lines(rows, label_width=12, figure_width=14)]
        if self.changes and new.value is not None and not water_is_priced(new.case):
            lines.append("The case has no water values, so the value does not count the water that is used.")
        return "\n".join(
            [*lines, *([""] if new.warnings else []), *(f"Warning: {text}" for text in new.warnings)]
        )
