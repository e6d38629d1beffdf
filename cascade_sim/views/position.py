"""The plot of net output against what has been sold."""

import numpy as np
from matplotlib.axes import Axes

from cascade_sim.checking.findings import figure
from cascade_sim.checking.position import (
    IMBALANCE_TOLERANCE,
    PowerBalance,
    position_of,
    timeline_of,
    total_activated,
)
from cascade_sim.model.series import Floats, Timeline, product_means
from cascade_sim.model.time import HOUR, Instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import AMBER, GREEN, INK, PURPLE, RED, SKY
from cascade_sim.views.strips import PlotSeries, Strip, draw_strips, earlier_series, run_series, sold_series
from cascade_sim.views.subject import Source, Subject, subject_of

_NET_OUTPUT = canvas.Quantity("Net output", "MW")


def position(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot net output against the position, with the trades, activation and imbalance between them.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        All generation less all pumping (MW), as a mean over each period, against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> sold = cs.example("two-plants").updated({"market.position": "planned"})
    >>> ax = cs.plot.position(cs.check(cs.what_if(sold, "Plant1 out from 14:00 for 2h")))
    >>> ax.get_ylabel()
    'Net output (MW)'
    """
    subject = subject_of(source)
    edges, balance = _balance(subject)
    output = _net_output(subject, edges) if subject.member_count else balance.net_output[None]
    label = "After" if subject.before else "Net output"
    curves = run_series(edges, output, bool(subject.member_count), label)
    if subject.before:
        curves.insert(0, earlier_series(*_output_series(subject.before)))
    if has_position := balance.is_sold.any():
        style = {"color": INK, "linewidth": 1, "linestyle": "--", "zorder": 3.5}
        curves.append(PlotSeries("Position", edges, balance.position, style))
        curves += _bands(edges, balance, with_imbalance=not subject.member_count)
    elif subject.sold:
        curves.insert(0, sold_series(*_output_series(subject.sold)))
    findings = [finding for finding in subject.findings if finding.kind == "imbalance"]
    title = "Net output against the position" if has_position else "Net output, with no position"
    strip = Strip("Net output", _NET_OUTPUT, curves, "", findings)
    return draw_strips(ax, [strip], subject.case.horizon.timezone, subject.titled(title, "over"))


def _output_series(subject: Subject) -> tuple[Instants, Floats]:
    edges, balance = _balance(subject)
    return edges, balance.net_output[None]


def _net_output(subject: Subject, edges: Instants) -> Floats:
    """The mean MW between each pair of edges, with a row for each member."""
    watercourse, total = subject.case.watercourse, np.zeros((1, len(subject.edges) - 1))
    for variable, sign, machines in (("power", 1, watercourse.units), ("pump_power", -1, watercourse.pumps)):
        for name in machines:
            total = total + sign * subject.values(variable, name)
    return np.array([Timeline(subject.edges[:-1], member).means(edges) for member in total])


def _balance(subject: Subject) -> tuple[Instants, PowerBalance]:
    """A bare result has no balance, so it is taken from the result's power and its case."""
    case = subject.case
    if subject.report and subject.report.balance:
        return case.horizon.edges, subject.report.balance
    edges = subject.period_edges
    output, sold = _net_output(subject, edges).mean(axis=0), position_of(case).means(edges)
    trade, activated = (
        product_means(edges, timeline_of(case, case.schedule.trade)),
        total_activated(case, edges),
    )
    imbalance = np.nan_to_num(output - sold - trade - activated)
    sold_hours = np.diff(edges) / HOUR * ~np.isnan(sold)
    return edges, PowerBalance(output, sold, trade, activated, imbalance, sold_hours)


def _bands(edges: Instants, balance: PowerBalance, with_imbalance: bool) -> list[PlotSeries]:
    """The steps from the position to net output, each starting where the one before ends."""
    hours = np.diff(edges) / HOUR * balance.is_sold
    steps = [
        (balance.trade, hours, ("Sold on top", SKY, ""), ("Bought", GREEN, "")),
        (balance.activated, hours, ("Activated up", PURPLE, ""), ("Activated down", PURPLE, "...")),
    ]
    if with_imbalance:
        steps.append(
            (balance.imbalance, balance.sold_hours, ("Long", AMBER, "\\\\\\\\"), ("Short", RED, "////"))
        )
    bands, base = [], balance.position
    for power, duration, *sides in steps:
        for sign, (label, colour, hatch) in zip((1, -1), sides, strict=True):
            part = (sign * power).clip(0) * balance.is_sold
            if part.max() > IMBALANCE_TOLERANCE:
                style = {"facecolor": (colour, 0.45), "edgecolor": colour, "hatch": hatch or None}
                span = np.array([base, base + sign * part])
                bands.append(PlotSeries(f"{label}: {figure(part @ duration)} MWh", edges, span, style))
        base = base + power
    return bands
