"""The outcome of checking a plan."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, cast

from cascade_sim.checking.drift import Claim
from cascade_sim.checking.findings import Finding, figure, money
from cascade_sim.checking.position import PowerBalance
from cascade_sim.checking.value import SUMS
from cascade_sim.checking.water_values import water_is_priced
from cascade_sim.display import ShownInNotebooks
from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.run import Run
from cascade_sim.errors import counted, listed
from cascade_sim.model.case import Case
from cascade_sim.tables import table_lines

if TYPE_CHECKING:
    import xarray as xr

MOST_SHOWN = 25


def labelled_when_read(run: Run) -> "xr.Dataset":
    """Stand in for a run's Dataset as the `result` of a new Report, and nowhere else.

    Loading xarray and labelling take longer than the check itself, and most checks only print their findings.
    """
    return cast("xr.Dataset", run)


class _ResultField:
    """Holds a Dataset, or a run until it is first read."""

    def __get__(self, report: "Report | None", _: type | None = None) -> "xr.Dataset":
        if report is None:
            raise AttributeError("result")  # This tells the dataclass that the field has no default.
        if isinstance(held := vars(report)["result"], Run):
            held = vars(report)["result"] = labelled(held)
        return held

    def __set__(self, report: "Report", result: "xr.Dataset | Run") -> None:
        vars(report)["result"] = result


@dataclass(frozen=True, repr=False, eq=False)
class Report(ShownInNotebooks):
    """What `check` found. Print it for a summary.

    Attributes
    ----------
    case : Case
        The case as it was run, with its schedule.
    result : xarray.Dataset
        The simulation, as `simulate` returns it.
    findings : list of Finding
        Everything that is wrong with the plan.
    warnings : list of str
        What was assumed or left out.
    energy : float
        The energy generated, in MWh.
    spill : float
        The water spilled, in Mm3.
    value : float or None
        Sales less costs, plus the value of the water left, in the prices' currency. None if nothing in
        the case has a price.
    breakdown : dict or None
        The sums that add up to `value`, with costs negative: `energy`, `trades`, `imbalance`, `reserves`,
        `starts`, `costs`, `penalties` and `water`.
    water_at_start : float
        What the water that the case starts with is worth. `breakdown["water"]` less this is the change.
    balance : PowerBalance or None
        Arrays of the mean MW in each period: `net_output`, `position`, `trade`, `activated` and `imbalance`.
        An ensemble has none.
    ok : bool
        Whether there are no findings.
    verdict : str
        Whether the plan holds, and for how long, in a sentence or two.
    holds_until : datetime or None
        When the first finding other than drift starts.
    drifts_from : datetime or None
        When the simulation first leaves what the plan claims.
    drift : dict
        By claimed variable and object, the largest simulated less claimed, in the variable's unit.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> report = cs.check(cs.example("two-plants"))
    >>> report.verdict
    'The plan holds: no findings.'
    >>> round(report.energy), report.spill
    (3552, 0.0)
    """

    case: Case
    if TYPE_CHECKING:  # A type checker would take the descriptor for a default.
        result: "xr.Dataset"
    else:
        result: "xr.Dataset" = _ResultField()
    findings: list[Finding]
    warnings: list[str]
    energy: float
    spill: float
    value: float | None
    claims: list[Claim] = field(default_factory=list)
    breakdown: dict[str, float] | None = None
    water_at_start: float = 0.0
    balance: PowerBalance | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the result, and not the kernel's records from which that is made."""
        return vars(self) | {"result": self.result}

    @property
    def _members(self) -> int | None:
        """The size of the ensemble, if it is one. Asking does not label a single run."""
        held = vars(self)["result"]
        return None if isinstance(held, Run) else held.sizes.get("member")

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def holds_until(self) -> datetime | None:
        """When the first finding other than drift starts; None if there is none."""
        return min((finding.start for finding in self.findings if finding.kind != "drift"), default=None)

    @property
    def drifts_from(self) -> datetime | None:
        """When the simulation first leaves what the plan claims; None if it never does."""
        return min((finding.start for finding in self.findings if finding.kind == "drift"), default=None)

    def as_json(self) -> dict[str, Any]:
        """Give the report as the command prints it with --json.

        Returns
        -------
        dict
            Plain values under the attributes' names, with times in ISO 8601. The case and the result are
            left out.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> cs.check(cs.example("flood")).as_json()["holds_until"]
        '2026-01-05T10:00:00+01:00'
        """
        return {
            "ok": self.ok,
            "findings": [finding.as_json() for finding in self.findings],
            "warnings": self.warnings,
            "energy": self.energy,
            "spill": self.spill,
            "value": self.value,
            "breakdown": self.breakdown,
            "water_at_start": self.water_at_start,
            "currency": self.case.market.currency,
            "drift": self.drift,
            "holds_until": self.holds_until and self.holds_until.isoformat(),
            "drifts_from": self.drifts_from and self.drifts_from.isoformat(),
        }

    @property
    def verdict(self) -> str:
        if self.ok:
            return "The plan holds: no findings."
        has, breach, drift = counted(len(self.findings), "finding"), self.holds_until, self.drifts_from
        strays = drift and f"strays from its own figures from {self._local(drift) or 'the start'}"
        if breach is None:
            return f"The plan has {has}, of drift only. It can be run and keeps every limit, but {strays}."
        until = self._local(breach)
        if self._members:
            holds = f"It holds in all until {until}." if until else "Some fail at once."
            return f"Across {counted(self._members, 'member')}, the plan has {has}. {holds}"
        if not until:
            return f"The plan has {has}. It fails from the start."
        but = f", but {strays}" if drift and drift < breach else ""
        return f"The plan has {has}. It holds until {until}{but}."

    def _local(self, stamp: datetime) -> str | None:
        """Spell a time, unless it is the start."""
        time = self.case.horizon
        return time.local(instant) if (instant := time.instant(stamp)) > time.first else None

    @property
    def heading(self) -> str:
        time = self.case.horizon
        span = f"{time.local(time.first)} to {time.local(time.last)}"
        return f"{self.case.name or 'Case'}: {span} ({time.timezone})"

    @property
    def drift(self) -> dict[str, dict[str, float]]:
        """For each variable that the plan claims, and each object, the largest simulated less claimed."""
        found: dict[str, dict[str, float]] = {}
        for claim in self.claims:
            found.setdefault(claim.variable, {})[claim.object] = float(claim.drift[abs(claim.drift).argmax()])
        return found

    @property
    def value_heading(self) -> str:
        """The word for the value, with its currency."""
        return ", ".join(filter(None, ["Value", self.case.market.currency]))

    @property
    def value_rows(self) -> dict[str, float]:
        """The value as a planner reads it, by label: the water counts by its change, not its whole store."""
        if self.breakdown is None:
            return {}
        rows = {SUMS[name]: amount for name, amount in self.breakdown.items() if name != "water"}
        rows["Change in the water's worth"] = self.breakdown["water"] - self.water_at_start
        return rows | {"Total": sum(rows.values())}

    def __repr__(self) -> str:
        lines = [self.heading]
        lines += ["", self.verdict, *(f"  {f.kind}: {f.message}" for f in self.findings[:MOST_SHOWN])]
        if len(self.findings) > MOST_SHOWN:
            lines.append(f"  and {len(self.findings) - MOST_SHOWN} more; --json and .findings list them all")
        if volumes := self.drift.get("volume"):
            largest = sorted(volumes, key=lambda name: -abs(volumes[name]))
            lines += [
                "",
                f"Largest drift, Mm3: {listed(f'{name} {volumes[name]:+z.4f}' for name in largest)}",
            ]
        lines += ["", *(["Means of the members"] if self._members else [])]
        lines += [f"Energy  {self.energy:,.1f} MWh", f"Spill   {figure(round(self.spill, 6))} Mm3"]
        if self.value is not None:
            rows = [
                [f"  {label}", f"{amount:z,.0f}"]
                for label, amount in self.value_rows.items()
                if round(amount) or label == "Total"
            ]
            lines += ["", self.value_heading, *table_lines(rows, label_width=30)]
            if water_is_priced(self.case):
                whole = money(self.value, self.case.market.currency)
                lines.append(f"With the water stored at the start, the value is {whole}.")
        return "\n".join(
            [*lines, *([""] if self.warnings else []), *(f"Warning: {text}" for text in self.warnings)]
        )
