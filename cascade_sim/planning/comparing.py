"""Alternative plans side by side."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cascade_sim.checking.findings import figure, money
from cascade_sim.checking.value import SUMS
from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.arguments import InstantLike
from cascade_sim.model.case import Case
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.checking import check
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.planning.side_by_side import market_energies, side_by_side_lines
from cascade_sim.planning.what_if import start_at, what_if

Alternative = Report | Replan | Plan | Case

_SAME_VOLUME = 1e-5  # Mm3
_SAME_WORTH = 1.0  # currency


def compare(plans: Mapping[str, Alternative]) -> pd.DataFrame:
    """Set the figures of several plans side by side.

    Parameters
    ----------
    plans : mapping
        By the name of its column, a `Report`, a `Replan`, a `Plan`, or a `Case`, which is then checked.

    Returns
    -------
    pandas.DataFrame
        The rows are the number of `findings`; `energy` (MWh) and `spill` (Mm3); the MWh `bought`, `sold`,
        `short` and `long`; each sum of the breakdown, from `value of energy` to `value of water`; the `change
        in the water's worth`; and `value`. Money is NaN for a plan in which nothing has a price.

    Warns
    -----
    CaseWarning
        If the horizons, currencies or starting states differ, since the values then do not compare. Also
        for whatever `check` warns of in a `Case`.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> trip = cs.what_if(cs.example("intraday"), "P4-G2 out for 3h", now="09:45")
    >>> table = cs.compare({"Trip": trip, "Fix": cs.replan(trip)})
    >>> table.loc["short"].round().to_dict()
    {'Trip': 331.0, 'Fix': 0.0}
    """
    comparison = Comparison.of(plans)
    for text in comparison.warnings:
        warnings.warn(text, CaseWarning, stacklevel=2)
    return pd.DataFrame(comparison.figures, dtype=float)


@dataclass(frozen=True)
class Comparison:
    reports: dict[str, Report]
    warnings: list[str]

    @classmethod
    def of(cls, plans: Mapping[str, Alternative]) -> "Comparison":
        if not isinstance(plans, Mapping) or not plans:
            raise InputError('give the plans by name, as in {"Sold": report, "Fix": fix}')
        reports = {name: _report_of(name, plan) for name, plan in plans.items()}
        first, *others = reports
        texts = [
            f"the values of {first} and {other} do not compare: {difference}"
            for other in others
            for difference in _differences(reports[first], reports[other])
        ]
        # No one has seen the reports that were made here.
        unseen = (name for name, plan in plans.items() if isinstance(plan, Case))
        return cls(reports, texts + [f"{name}: {text}" for name in unseen for text in reports[name].warnings])

    @property
    def figures(self) -> dict[str, dict[str, float]]:
        return {name: _figures_of(report) for name, report in self.reports.items()}

    def __str__(self) -> str:
        verdicts = [f"{name}: {report.verdict}" for name, report in self.reports.items()]
        table = side_by_side_lines(self.reports, against=next(iter(self.reports)))
        parts = [verdicts, table, [f"Warning: {text}" for text in self.warnings]]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def from_one_time(cases: Mapping[str, Case], now: InstantLike) -> dict[str, Case]:
    """Start each case at `now`. A clock time alone is the first at which they have all begun."""
    latest = max(cases.values(), key=lambda case: case.horizon.first)
    stamp, started = fixed_stamp(latest.horizon, start_at(latest, now)), {}
    for name, case in cases.items():
        with _naming(name):
            started[name] = what_if(case, now=stamp)
    return started


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _report_of(name: str, plan: Alternative) -> Report:
    with _naming(name):
        if isinstance(plan, Case):
            return check(plan)
        if not isinstance(plan, Report | Replan | Plan):
            raise InputError(f"expected a Report, a Replan, a Plan or a Case, found {type(plan).__name__}")
    return plan if isinstance(plan, Report) else plan.report


def _figures_of(report: Report) -> dict[str, float]:
    sums = report.breakdown or dict.fromkeys(SUMS, np.nan)
    return {
        "findings": len(report.findings),
        "energy": report.energy,
        "spill": report.spill,
        **market_energies(report),
        **{f"value of {name}": sums[name] for name in SUMS},
        "change in the water's worth": sums["water"] - report.water_at_start,
        "value": np.nan if report.value is None else report.value,
    }


def _differences(one: Report, other: Report) -> Iterator[str]:
    """What sets two values apart, other than the plans and the futures that they meet."""
    currencies = [report.case.market.currency for report in (one, other)]
    if currencies[0] != currencies[1]:
        yield "their currencies differ, " + " and ".join(each or "none" for each in currencies)
    times = one.case.horizon, other.case.horizon
    if len({(time.first, time.last) for time in times}) > 1:
        spans = (f"{time.local(time.first)} to {time.local(time.last)}" for time in times)
        yield f"their horizons differ, {' and '.join(spans)}"
    elif difference := _difference_at_the_start(one, other):
        yield f"their starting states differ, as {difference}"


def _difference_at_the_start(one: Report, other: Report) -> str | None:
    volumes, others = one.case.start_volumes, other.case.start_volumes
    if volumes.keys() != others.keys():
        return "they have different reservoirs"
    gaps = {name: abs(volumes[name] - others[name]) for name in volumes}
    if gaps[name := max(gaps, key=gaps.__getitem__)] > _SAME_VOLUME:
        return f"the volumes of {name} are {figure(gaps[name])} Mm3 apart"
    if (worth := abs(one.water_at_start - other.water_at_start)) > _SAME_WORTH:
        gap = money(worth, one.case.market.currency)
        return f"other water values or water in transit set the water's worth {gap} apart"
    powers, other_powers = one.case.initial.power, other.case.initial.power
    switched = sorted(
        name for name in powers.keys() & other_powers.keys() if (powers[name] > 0) != (other_powers[name] > 0)
    )
    return f"{switched[0]} runs in only one of them" if switched else None
