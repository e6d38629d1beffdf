"""What the report and the notebook displays share: their templates, and how these spell figures."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

import jinja2
from markupsafe import Markup, escape

from cascade_sim.checking.findings import Finding, figure
from cascade_sim.checking.water_values import water_is_priced
from cascade_sim.errors import counted, listed
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report

_STAMP_OR_AMOUNT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d|\d[\d,.]* (?:MWh?|Mm3|m3/s|m)\b")
_EFFECT = re.compile(r" \([+-][\d,.]+ Mm3[^()]*\)$")


@dataclass(frozen=True)
class Total:
    """A row of the table of totals: one figure, or before, after and change."""

    label: str
    figures: list[str]


def rendered(template: str, **values: object) -> str:
    return _templates().get_template(template).render(**values)


def outcome_values(given: Report | Replan | Plan) -> dict[str, object]:
    """What a template needs to tell of a check, a re-planning or an optimiser's plan."""
    outcome = given.report if isinstance(given, Plan) else given
    report = outcome.report if isinstance(outcome, Replan) else outcome
    # With no changes, before and after are the same plan.
    changed = outcome if isinstance(outcome, Replan) and outcome.changes else None
    reports = [changed.before, report] if changed else [report]
    market = report.case.market
    return {
        "verdict": outcome.verdict,
        "report": report,
        "replan": changed,
        "plan": given if isinstance(given, Plan) else None,
        "totals": _totals(reports),
        "members": report.result.sizes.get("member"),
        "warnings": report.warnings,
        "water_is_priced": water_is_priced(report.case),
        "reserves_are_priced": any(product.price is not None for product in market.reserves.values()),
    }


def _totals(reports: list[Report]) -> list[Total]:
    rows = []
    for label, key, digits in (
        ("Energy, MWh", "energy", 1),
        ("Spill, Mm3", "spill", 3),
        ("Value", "value", 0),
    ):
        values = [getattr(report, key) for report in reports]
        if None not in values:
            change = [fixed(values[1] - values[0], digits, "+")] if len(values) > 1 else []
            rows.append(Total(label, [*(fixed(value, digits) for value in values), *change]))
    return rows


def fixed(value: float, digits: int, sign: str = "-") -> str:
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
        f.__name__: f for f in (counted, figure, fixed, listed, percent, tally, unbroken, without_effect)
    }
    return templates
