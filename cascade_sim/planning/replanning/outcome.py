"""The outcome of re-planning."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import xarray as xr

from cascade_sim.checking.findings import Finding, figure
from cascade_sim.checking.water_values import water_is_priced
from cascade_sim.display import ShownInNotebooks
from cascade_sim.errors import counted, listed
from cascade_sim.model.case import Case
from cascade_sim.planning.replanning.briefing import change_lines, output_lines, trade_lines
from cascade_sim.planning.replanning.instructions import Change, Trade
from cascade_sim.planning.report import MOST_SHOWN, Report
from cascade_sim.planning.side_by_side import side_by_side_lines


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
    trades : list of Trade
        What to buy or sell, on top of the position and of the old plan's trades.
    reserve_changes : list of Change
        Where a machine is to hold more or less of a reserve.
    sold : Report or None
        What `check` says of the plan as it was before the what-ifs. None if there were none.
    round_to : float or None
        The MW to which the setpoints were rounded.
    frozen_until : datetime or None
        The end of the frozen periods, if there are any.
    case : Case
        The case with its what-ifs and the new plan. Save it, to go on from it later.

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
    trades: list[Trade] = field(default_factory=list)
    reserve_changes: list[Change] = field(default_factory=list)
    sold: Report | None = None
    round_to: float | None = None
    frozen_until: datetime | None = None

    @property
    def case(self) -> Case:
        return self.report.case

    @property
    def has_acted(self) -> bool:
        """Whether it changes, trades or moves anything."""
        return bool(self.changes or self.trades or self.reserve_changes)

    @property
    def reports(self) -> dict[str, Report]:
        """The plans to set side by side, by their headings."""
        return ({"as sold": self.sold} if self.sold else {}) | {"before": self.before, "after": self.report}

    def as_json(self) -> dict[str, Any]:
        """Give the outcome as the command prints it with --json.

        Returns
        -------
        dict
            That of the new plan's report, with `changes`, `moved`, `trades`, `reserve_changes`, and the
            reports `before` and `sold`.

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
            "trades": [trade.as_json() for trade in self.trades],
            "reserve_changes": [change.as_json() for change in self.reserve_changes],
            "before": self.before.as_json(),
            "sold": self.sold and self.sold.as_json(),
        }

    @property
    def verdict(self) -> str:
        """One sentence that says whether the plan holds, and after how many changes."""
        parts = [counted(len(self.changes), "change")] * bool(self.changes)
        parts += [counted(len(self.trades), "trade")] * bool(self.trades)
        parts += ["moving reserves"] * bool(self.reserve_changes)
        rounded = f", with its MW rounded to {self.round_to:g}" if self.round_to else ""
        if not parts:
            return (
                f"The plan holds{rounded or ' as it is'}."
                if self.report.ok
                else "No change was found that helps."
            )
        done = listed(parts) + (
            f", moving {figure(self.moved)} Mm3" if len(parts) == 1 and self.changes else ""
        )
        if self.report.ok:
            return f"The plan holds after {done}{rounded}."
        findings = self.report.findings
        if self.frozen_until and all(finding.end <= self.frozen_until for finding in findings):
            time, left = self.case.horizon, counted(len(findings), "finding")
            since = time.local(time.instant(self.frozen_until))
            return f"After {done}, the plan holds from {since}. The frozen periods before that have {left}."
        if all(finding.kind == "imbalance" for finding in findings):
            energy = figure(sum(finding.amount for finding in findings))
            return f"After {done}, the plan keeps every limit, but {energy} MWh of imbalance remains."
        return f"No full cure was found. After {done}, it has {counted(len(findings), 'finding')}."

    def __repr__(self) -> str:
        old, new, case = self.before, self.report, self.case
        sections = {
            "Found": _some(old.findings) if self.has_acted else [],
            "Changes": change_lines(case, self.changes),
            "Reserves": change_lines(case, self.reserve_changes),
            "Trades": trade_lines(case, self.trades),
            "Net output": output_lines(self.sold or old, new) if self.has_acted else [],
            "Remaining": _some(new.findings),
        }
        lines = [old.heading, "", self.verdict]
        for title, items in sections.items():
            lines += ["", title, *(f"  {item}" for item in items)] if items else []
        lines += ["", *side_by_side_lines(self.reports, against=next(iter(self.reports)))]
        if self.changes and new.value is not None and not water_is_priced(case):
            lines.append("The case has no water values, so the value does not count the water that is used.")
        return "\n".join(
            [*lines, *([""] if new.warnings else []), *(f"Warning: {text}" for text in new.warnings)]
        )


def _some(findings: list[Finding]) -> list[str]:
    more = len(findings) - MOST_SHOWN
    return [
        *map(str, findings[:MOST_SHOWN]),
        *([f"and {more} more; --json lists them all"] if more > 0 else []),
    ]
