"""What the report and the notebook displays share: their templates, and how these spell figures."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

import jinja2
from markupsafe import Markup, escape

from cascade_sim.checking.findings import Finding, figure, money
from cascade_sim.checking.water_values import water_is_priced
from cascade_sim.errors import counted, listed
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.briefing import FEW, by_plant, output_lines, trade_lines
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.planning.side_by_side import Row, rows_of

_STAMP_OR_AMOUNT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d|\d[\d,.]* (?:MWh?|Mm3|m3/s|m)\b")
_EFFECT = re.compile(r" \([+-][\d,.]+ Mm3[^()]*\)$")


@dataclass(frozen=True)
class Totals:
    """The plans side by side. A row has its label and figures, and with several plans the change."""

    headings: list[str]
    rows: list[tuple[str, list[str]]]
    value_rows: list[tuple[str, list[str]]]


def rendered(template: str, **values: object) -> str:
    return _templates().get_template(template).render(**values)


def outcome_values(given: Report | Replan | Plan) -> dict[str, object]:
    """What a template needs to tell of a check, a re-planning or an optimiser's plan."""
    outcome = given.report if isinstance(given, Plan) else given
    report = outcome.report if isinstance(outcome, Replan) else outcome
    fix = outcome if isinstance(outcome, Replan) and outcome.has_acted else None
    sold = outcome.sold if isinstance(outcome, Replan) else None
    reports = fix.reports if fix else {"as sold": sold, "now": report} if sold else {"": report}
    case = report.case
    return {
        "verdict": outcome.verdict,
        "standing": "holds" if report.ok else "drifts" if report.holds_until is None else "fails",
        "report": report,
        "replan": fix,
        "trades": trade_lines(case, fix.trades) if fix else [],
        "net_output": output_lines(fix.sold or fix.before, report) if fix else [],
        "plan": given if isinstance(given, Plan) else None,
        "totals": _totals(reports),
        "members": report.result.sizes.get("member"),
        "warnings": report.warnings,
        "water_is_priced": water_is_priced(case),
    }


def _totals(reports: dict[str, Report]) -> Totals:
    """The change is the last plan less the first."""
    is_compared, rows = len(reports) > 1, rows_of(list(reports.values()))

    def spelt(row: Row) -> tuple[str, list[str]]:
        change = [fixed(row.figures[-1] - row.figures[0], row.decimals, "+")] * is_compared
        return row.label, [*(fixed(value, row.decimals) for value in row.figures), *change]

    headings = [*map(str.capitalize, reports), "Against sold" if "as sold" in reports else "Change"]
    return Totals(
        headings * is_compared,
        [spelt(row) for row in rows if not row.is_value],
        [spelt(row) for row in rows if row.is_value],
    )


def fixed(value: float, digits: int, sign: str = "-") -> str:
    if math.isnan(value):
        return ""
    rounded = round(value, digits)
    return f"{rounded:{sign},.{digits}f}" if rounded else f"{0:.{digits}f}"


def percent(share: float) -> str:
    """Never round a risk to none, or to a certainty."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def tally(findings: list[Finding]) -> str:
    kinds = Counter(finding.kind for finding in findings)
    return ", ".join(f"{kind.replace('_', ' ')} ({count:,})" for kind, count in kinds.most_common())


def unbroken(message: str) -> Markup:
    """Keep each time and each amount on one line."""
    return Markup(_STAMP_OR_AMOUNT.sub(r'<span class="whole">\g<0></span>', str(escape(message))))


def without_effect(message: str) -> str:
    """A change's effect has columns of its own."""
    return _EFFECT.sub("", message)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("cascade_sim.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        f.__name__: f
        for f in (counted, figure, fixed, listed, money, percent, tally, unbroken, without_effect)
    }
    templates.globals |= {"few": FEW, "by_plant": by_plant}
    return templates
