"""The report's pictures: which ones a planner needs, each as an image that the page can hold."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.errors import listed
from cascade_sim.model.time import HOUR
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.views import canvas
from cascade_sim.views.claims import draw_claims
from cascade_sim.views.clock import positions
from cascade_sim.views.diagram import diagram_of, draw_diagram
from cascade_sim.views.flows import FLOW_FINDINGS, flow_parts, flows, licensed
from cascade_sim.views.position import position
from cascade_sim.views.power import production
from cascade_sim.views.reserves import reserves
from cascade_sim.views.strips import Strip, draw_strips, earlier_series, range_note, run_series, sold_series
from cascade_sim.views.subject import Subject, subject_of
from cascade_sim.views.water import RESERVOIR_FINDINGS, levels, spill

# Inches. A close-up can still be read when it is as wide as a phone.
_CLOSE_UP, _PAGE_WIDTH = (4.7, 3.1), 9.4
_MOST_CLOSE_UPS, _MOST_STRIPS, _MOST_FLOWS = 3, 8, 12
# Beyond this many corners an area takes less room, and less time, as pixels.
_MOST_CORNERS = 6000
_CSS_PIXELS = 96


@dataclass(frozen=True)
class Chart:
    """`source` is the whole image as a data address. `width` and `height` are in CSS pixels."""

    description: str
    source: str
    width: int
    height: int
    caption: str = ""


def close_ups(outcome: Report | Replan) -> list[Chart]:
    """The reservoirs that have or had findings, and the spill."""
    subject = subject_of(outcome)
    plans = [subject.before, subject] if subject.before else [subject]
    reservoirs = subject.case.watercourse.reservoirs if _has_levels(subject) else {}
    # What remains matters more than what was cured.
    found = [f.object for plan in plans[::-1] for f in plan.findings if f.kind in RESERVOIR_FINDINGS]
    troubled = [name for name in dict.fromkeys(found) if name in reservoirs][:_MOST_CLOSE_UPS]
    charts = [
        _chart(f"{name} against its limits", _CLOSE_UP, partial(levels, outcome, name)) for name in troubled
    ]
    has_spill = any(plan.report and plan.report.spill > TOLERANCES["Mm3"] for plan in plans)
    if "spill" in subject.result and (
        has_spill or any(f.kind == "spill" for plan in plans for f in plan.findings)
    ):
        charts.append(_chart("Spill over time", _CLOSE_UP, partial(spill, outcome)))
    return charts


def changed_objects(outcome: Report | Replan) -> list[Chart]:
    """The machines and gates that a re-planning changed most, over the stretch in which it changed them."""
    subject = subject_of(outcome)
    if not isinstance(outcome, Replan) or subject.before is None:
        return []
    moved: dict[str, float] = {}
    for change in outcome.changes:
        moved[change.object] = moved.get(change.object, 0) + abs(change.water)
    names = sorted(sorted(moved, key=lambda name: -moved[name])[:_MOST_STRIPS])
    strips = [strip for name in names for strip in _changed_strips(subject.before, subject, name)]
    if not strips:
        return []
    time = subject.case.horizon
    first = min(int(change.start.timestamp()) for change in outcome.changes)
    last = max(int(change.end.timestamp()) for change in outcome.changes)
    margin = max((last - first) // 6, HOUR)

    def draw(ax: Axes) -> Axes:
        title = canvas.short(strips[0].name) if len(strips) == 1 else "What changes, each on its own scale"
        draw_strips(ax, strips, time.timezone, title)
        ax.set_xlim(*positions(np.clip([first - margin, last + margin], time.first, time.last)))
        return ax

    some = f"The {len(names)} of {len(moved)} that move the most water." if len(names) < len(moved) else ""
    return [_chart(f"{listed(names)}, before and after", _wide(len(strips)), draw, some)]


def _changed_strips(before: Subject, after: Subject, name: str) -> Iterator[Strip]:
    watercourse = after.case.watercourse
    parts = watercourse.plants[name].machines if name in watercourse.plants else [name]
    for variable, kind in (
        ("power", watercourse.units),
        ("pump_power", watercourse.pumps),
        ("gate_flow", watercourse.gates),
    ):
        if own := [part for part in parts if part in kind]:
            old, new = (np.sum([plan.values(variable, p) for p in own], axis=0) for plan in (before, after))
            curves = [earlier_series(before.edges, old), *run_series(after.edges, new, False, "After")]
            if after.sold:
                sold = np.sum([after.sold.values(variable, part) for part in own], axis=0)
                curves.insert(0, sold_series(after.sold.edges, sold))
            label = f"{name} pumping" if variable == "pump_power" else name
            quantity = canvas.Quantity.of(variable)
            reached = np.concatenate([curve.values for curve in curves])
            yield Strip(label, quantity, curves, range_note(reached, quantity.unit))


def commitments(outcome: Report | Replan) -> list[Chart]:
    """Net output against the position, the reserves, and the flows against their licences."""
    subject, charts = subject_of(outcome), []
    if subject.case.market.position is not None and _has_power(subject):
        charts.append(
            _chart("Net output against the position", (_PAGE_WIDTH, 3.6), partial(position, outcome))
        )
    return charts + _reserve_charts(outcome, subject) + _flow_charts(outcome, subject)


def _reserve_charts(outcome: Report | Replan, subject: Subject) -> list[Chart]:
    case = subject.case
    products = [
        name
        for name, reserve in case.market.reserves.items()
        if reserve.obligation is not None or case.schedule.reserve.get(name)
    ]
    if len(products) > _MOST_CLOSE_UPS:
        return [_chart("The reserves held", _wide(len(products), 0.5), partial(reserves, outcome, products))]
    return [
        _chart(f"{name}, machine by machine", (_PAGE_WIDTH, 2.8), partial(reserves, outcome, name))
        for name in products
    ]


def _flow_charts(outcome: Report | Replan, subject: Subject) -> list[Chart]:
    """Of many licences, those that are or were broken come first."""
    case = subject.case
    kept = [name for name in licensed(case) if all(v in subject.result for v, _ in flow_parts(case, name))]
    findings = [*subject.findings, *(subject.before.findings if subject.before else [])]
    broken = [f.object for f in findings if f.kind in FLOW_FINDINGS and f.object in kept]
    names = list(dict.fromkeys([*broken, *kept]))[:_MOST_FLOWS]
    if not names:
        return []
    some = f"{len(names)} of the {len(kept)} flows with limits, the broken ones first." * (
        len(names) < len(kept)
    )
    return [
        _chart("Flows against their licences", _wide(len(names), 0.7), partial(flows, outcome, names), some)
    ]


def overviews(outcome: Report | Replan) -> list[Chart]:
    return list(_overviews(outcome, subject_of(outcome)))


def _overviews(outcome: Report | Replan, subject: Subject) -> Iterator[Chart]:
    watercourse, report = subject.case.watercourse, outcome.report if isinstance(outcome, Replan) else outcome
    if _has_power(subject):
        yield _chart("Production over time", (_PAGE_WIDTH, 3.4), partial(production, outcome))
    drifting = [claim for claim in report.claims if (abs(claim.drift) > claim.tolerance).any()]
    if drifting and not subject.member_count:
        worst = sorted(drifting, key=lambda claim: -abs(claim.drift).max() / claim.tolerance)[:_MOST_STRIPS]
        yield _chart(
            f"Plan against simulation for {listed(claim.object for claim in worst)}",
            _wide(len(worst)),
            lambda ax: draw_claims(ax, worst, report),
            f"The worst {len(worst)} of the {len(drifting)} claims that drift."
            if drifting[len(worst) :]
            else "",
        )
    if _has_levels(subject):
        yield _chart(
            "Every reservoir against its limits", _wide(len(watercourse.reservoirs)), partial(levels, outcome)
        )
    diagram = diagram_of(watercourse, 72 * _PAGE_WIDTH)
    yield _chart(
        "The watercourse", diagram.size, lambda ax: draw_diagram(ax, diagram, subject.case, subject.findings)
    )


def _wide(strips: int, inches_each: float | None = None) -> tuple[float, float]:
    inches_each = inches_each or (0.45 if strips <= _MOST_STRIPS else 0.36)
    return _PAGE_WIDTH, max(3.0, 1.3 + inches_each * strips)


def _has_power(subject: Subject) -> bool:
    """Whether there are machines, and an ensemble kept their power."""
    watercourse = subject.case.watercourse
    needed = {"power": watercourse.units, "pump_power": watercourse.pumps}
    return bool(watercourse.plants) and all(name in subject.result for name, any_ in needed.items() if any_)


def _has_levels(subject: Subject) -> bool:
    """Whether an ensemble kept what is needed to show every reservoir."""
    reservoirs = subject.case.watercourse.reservoirs.values()
    return "volume" in subject.result or (
        "level" in subject.result and all(r.level_curve for r in reservoirs)
    )


def _chart(
    description: str, size: tuple[float, float], draw: Callable[..., Axes], caption: str = ""
) -> Chart:
    figure = Figure(size, layout="constrained")
    draw(ax=figure.add_subplot())
    for area in (area for ax in figure.axes for area in ax.collections):
        area.set_rasterized(sum(len(path) for path in area.get_paths()) > _MOST_CORNERS)
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", dpi=200, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return Chart(description, source, round(size[0] * _CSS_PIXELS), round(size[1] * _CSS_PIXELS), caption)
