"""The plot of the reserves that a schedule gives the machines to hold."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cascade_sim.checking.findings import TOLERANCES, Finding
from cascade_sim.model.reserves import activated_power, backings_of, holders_of
from cascade_sim.model.rules import Sense
from cascade_sim.model.series import Floats, Timeline, product_means
from cascade_sim.model.time import Instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import INK
from cascade_sim.views.clock import local_time_axis
from cascade_sim.views.limit_lines import hard_limit_line
from cascade_sim.views.stacks import draw_stack, largest
from cascade_sim.views.strips import (
    PlotSeries,
    Strip,
    draw_series,
    draw_strips,
    earlier_series,
    range_note,
    run_series,
    shade_findings,
)
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of

_RESERVE = canvas.Quantity("Reserve", "MW")
_DIRECTIONS = {"up": "upward", "down": "downward", "both": "both ways"}
_UNASSIGNED = "given to no machine"


def reserves(source: Source, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot the reserves held against their obligations, shaded while the room or the water for them lacks.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        The products, by default all. Several get a strip each, and one alone is shown machine by machine.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Reserve (MW) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> held = {"market.reserves.FCR": {"obligation": 2}, "schedule.reserve.FCR": {"Plant1-G1": 2}}
    >>> ax = cs.plot.reserves(cs.check(cs.example("two-plants").updated(held)))
    >>> ax.get_ylabel()
    'Reserve (MW)'
    """
    subject = subject_of(source)
    products = chosen(names, subject.case.market.reserves, "reserve product")
    if len(products) == 1:
        return _draw_by_machine(canvas.axes_for(ax), subject, products[0])
    strips = [_strip(subject, product) for product in products]
    title = "Reserves, each on its own scale"
    return draw_strips(ax, strips, subject.case.horizon.timezone, _titled(subject, title))


def held_by_machine(subject: Subject, product: str, edges: Instants) -> dict[str, Floats]:
    """The mean MW between each pair of edges. A strategy's paths have reserves of their own."""
    if "reserve" not in subject.result:
        held = subject.case.schedule.reserve.get(product, {})
        return {name: product_means(edges, mw.timeline(subject.case.horizon)) for name, mw in held.items()}
    if product not in subject.names("reserve"):
        return {}
    array = subject.array("reserve").sel(product=product)
    means = (array.mean("member") if subject.member_count else array).values.T
    return {
        str(name): Timeline(subject.edges[:-1], mw).means(edges)
        for name, mw in zip(array["machine"].values, means, strict=True)
    }


def total_held(subject: Subject, product: str, edges: Instants) -> Floats:
    return sum(held_by_machine(subject, product, edges).values(), np.zeros(len(edges) - 1))


def _titled(subject: Subject, title: str) -> str:
    """The members of an ensemble share one schedule, and so their reserves."""
    return subject.titled(title) if "reserve" in subject.result else title


def _draw_by_machine(ax: Axes, subject: Subject, product: str) -> Axes:
    edges = subject.edges
    held = {name: mw for name, mw in held_by_machine(subject, product, edges).items() if mw.any()}
    local_time_axis(ax, subject.case.horizon.timezone, edges[0], edges[-1])
    entries: list[tuple[str, Artist]] = draw_stack(ax, edges, largest(held, edges))
    for curve in _curves_beside(subject, product):
        entries.append((curve.label, draw_series(ax, curve, curve.values)))
    if findings := _findings(subject, product):
        entries.append(("Finding", shade_findings(ax, findings, 0, 1)))
    # The room above the stack keeps a finding's shade in sight.
    ax.set_ylim(1.1 * min(ax.dataLim.ymin, 0), 1.25 * max(ax.dataLim.ymax, 0) or 1)
    canvas.style_values(ax, _RESERVE.label)
    title = f"{canvas.short(product)}, {_DIRECTIONS[subject.case.market.reserves[product].direction]}"
    canvas.headline(ax, _titled(subject, title if held else f"{title}: {_UNASSIGNED}"), entries)
    return ax


def _strip(subject: Subject, product: str) -> Strip:
    total = total_held(subject, product, subject.edges)
    # An obligation that no machine is given is met by any free room, so a line at 0 would mislead.
    held = total if total.any() else np.nan * total
    curves = run_series(subject.edges, held[None], False, "Held") + _curves_beside(subject, product)
    direction = _DIRECTIONS[subject.case.market.reserves[product].direction]
    note = f"{range_note(total, 'MW') if total.any() else _UNASSIGNED}\n{direction}"
    return Strip(product, _RESERVE, curves, note, _findings(subject, product))


def _curves_beside(subject: Subject, product: str) -> list[PlotSeries]:
    """The total before a fix where that differs, the market's bounds, and what is called."""
    reserve, edges, curves = subject.case.market.reserves[product], subject.edges, []
    total = total_held(subject, product, edges)
    if subject.before:
        old = total_held(subject.before, product, edges)
        if (differs := abs(old - total) > TOLERANCES["MW"]).any():
            curves.append(earlier_series(edges, np.where(differs, old, np.nan)[None], "Total before"))
    for label, sense, bound in (
        ("Obligation", Sense.LOWER, reserve.obligation),
        ("Most that can be sold", Sense.UPPER, reserve.max_sale),
    ):
        if bound is not None:
            curves.append(hard_limit_line(label, sense, *subject.steps(bound, edges)))
    if reserve.activation is not None:
        # An activation may be far shorter than an interval, so it is drawn from its own seconds.
        fine = np.union1d(edges, subject.steps(reserve.activation, edges)[0])
        called = sum(activated_power(subject.case, fine)[product].values(), np.zeros(len(fine) - 1))
        if called.any():
            style = {"color": INK, "linewidth": 1.1, "zorder": 3.5}
            curves.append(PlotSeries("Activated; down is negative", fine, called, style))
    return curves


def _findings(subject: Subject, product: str) -> list[Finding]:
    """Those that name the product, a machine that holds it then, or a reservoir that must back it."""
    case, reserve = subject.case, subject.case.market.reserves[product]
    held = held_by_machine(subject, product, subject.edges)
    other_way = {"up": "downward", "down": "upward"}.get(reserve.direction)

    def concerns(finding: Finding) -> bool:
        if f" and {product} and " in f" and {finding.object} and ":
            return True
        if other_way and f" the {other_way} reserve" in finding.message:
            return False
        during = (subject.edges[1:] > finding.start.timestamp()) & (
            subject.edges[:-1] < finding.end.timestamp()
        )
        holders = [name for name, mw in held.items() if (mw[during] > TOLERANCES["MW"]).any()]
        if finding.unit == "MW":
            return finding.object in holders
        backers = holders if held else holders_of(reserve, case.watercourse)
        return any(
            finding.object in each.reservoirs for name in backers for each in backings_of(case, reserve, name)
        )

    return [finding for finding in subject.findings if finding.kind == "reserve" and concerns(finding)]
