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
    """One machine's or gate's new setpoint over one stretch of time.

    Attributes
    ----------
    object : str
        The unit, pump or gate; or a plant that was told more than its machines can give.
    start, end : datetime
        The stretch, in local time with its offset.
    before, after : float
        The mean setpoint in the old plan and in the new, in `unit`.
    unit : str
        "MW" or "m3/s".
    water : float
        The Mm3 more that the object releases in that time.
    energy : float
        The MWh more that it sells.
    revenue : float or None
        What that energy earns, in the prices' currency. None with no price.
    message : str
        The change as a planner would say it.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> change = cs.replan(cs.example("flood")).changes[0]
    >>> change.unit, change.after > change.before
    ('MW', True)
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
        """Give the change as the command prints it with --json.

        Returns
        -------
        dict
            Plain values under the attributes' names, with times in ISO 8601.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.replan(cs.example("flood")).changes[0].as_json()["unit"]
        'MW'
        """
        return vars(self) | {"start": self.start.isoformat(), "end": self.end.isoformat()}

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, repr=False, eq=False)
class Replan(ShownInNotebooks):
    """What `replan` returns.

    Attributes
    ----------
    schedule : Dataset
        The new plan: its setpoints in MW and m3/s, with the flows that they take as claims.
    report : Report
        What `check` says of the new plan.
    before : Report
        What it says of the old one.
    changes : list of Change
        The differences between the two, in the order of time.
    moved : float
        The Mm3 of all changes, up and down alike.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> round(cs.replan(cs.example("flood")).moved)
    5
    """

    schedule: xr.Dataset
    report: Report
    before: Report
    changes: list[Change]
    moved: float

    def as_json(self) -> dict[str, Any]:
        """Give the outcome as the command prints it with --json.

        Returns
        -------
        dict
            That of the new plan's report, with `changes`, `moved` and the old plan's report as `before`.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.replan(cs.example("flood")).as_json()["ok"]
        True
        """
        changes = [change.as_json() for change in self.changes]
        return self.report.as_json() | {
            "changes": changes,
            "moved": self.moved,
            "before": self.before.as_json(),
        }

    @property
    def verdict(self) -> str:
        """One sentence that says whether the plan holds, and after how many changes."""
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
