"""Series over time: one object fills the axes, and several get a strip each, on its own scale."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from cascade_sim.checking.findings import TOLERANCES, Finding
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import AS_TYPED, BLUE, GREY, INK, RED, SMALL, Quantity
from cascade_sim.views.clock import local_time_axis, positions

_MARGIN = 0.14  # of a strip's height, above and below its curves


@dataclass(frozen=True)
class PlotSeries:
    """A line, or with two rows of values a band. With one instant more than values, each value holds."""

    label: str
    instants: Instants
    values: Floats
    style: dict[str, Any]


@dataclass(frozen=True)
class Strip:
    """`note` stands beside a strip, in place of the scale that there is no room for."""

    name: str
    quantity: Quantity
    curves: list[PlotSeries]
    note: str
    findings: list[Finding] = field(default_factory=list)
    least_span: float = 0.0  # Of its scale, where that is more than its unit's tolerance asks for.


def run_series(instants: Instants, by_member: Floats, is_ensemble: bool, label: str) -> list[PlotSeries]:
    """One line for a single run, and a fan for an ensemble."""
    line = {"color": BLUE, "linewidth": 1.6, "zorder": 3}
    if not is_ensemble:
        return [PlotSeries(label, instants, by_member[0], line)]
    least, low, median, high, most = np.percentile(by_member, [0, 10, 50, 90, 100], axis=0)
    return [
        PlotSeries("Median", instants, median, line),
        PlotSeries("10 to 90%", instants, np.array([low, high]), {"color": BLUE, "alpha": 0.3}),
        PlotSeries("All members", instants, np.array([least, most]), {"color": BLUE, "alpha": 0.14}),
    ]


def earlier_series(instants: Instants, by_member: Floats, label: str = "Before") -> PlotSeries:
    style = {"color": GREY, "linewidth": 1.3, "zorder": 2.5}
    return PlotSeries(label, instants, np.median(by_member, axis=0), style)


def sold_series(instants: Instants, by_member: Floats) -> PlotSeries:
    style = {"color": INK, "linewidth": 1, "linestyle": "--", "zorder": 2.4}
    return PlotSeries("As sold", instants, by_member[0], style)


def range_note(values: Floats, unit: str) -> str:
    if np.isnan(values).all():
        return "no values"
    digits = 2 if unit in ("m", "Mm3", "1") else 1
    low, high = (f"{round(end, digits) + 0:,.{digits}f}" for end in (np.nanmin(values), np.nanmax(values)))
    return f"{low if low == high else f'{low} to {high}'} {'' if unit == '1' else unit}".strip()


def size_for(count: int) -> tuple[float, float]:
    width, height = canvas.USUAL_SIZE
    return width, max(height, 1.4 + count * (0.5 if count <= 12 else 0.34))


def draw_strips(ax: Axes | None, strips: list[Strip], timezone: str, title: str) -> Axes:
    ax = canvas.axes_for(ax, size_for(len(strips)))
    first = min(int(curve.instants[0]) for strip in strips for curve in strip.curves)
    last = max(int(curve.instants[-1]) for strip in strips for curve in strip.curves)
    local_time_axis(ax, timezone, first, last)
    entries: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    for row, strip in enumerate(reversed(strips)):
        low, high = _scale(strip)
        factor = 1.0 if len(strips) == 1 else (1 - 2 * _MARGIN) / (high - low)
        offset = 0.0 if len(strips) == 1 else row + _MARGIN - low * factor
        for curve in strip.curves:
            entries.setdefault(curve.label, draw_series(ax, curve, factor * curve.values + offset))
        if strip.findings:
            marks["Finding"] = shade_findings(ax, strip.findings, row / len(strips), (row + 1) / len(strips))
    if len(strips) == 1:
        canvas.style_values(ax, strips[0].quantity.label)
        ax.set_ylim(low - 0.07 * (high - low), high + 0.07 * (high - low))
    else:
        _label_rows(ax, strips[::-1])
    canvas.headline(ax, title, entries | marks)
    return ax


def _scale(strip: Strip) -> tuple[float, float]:
    """The range of the curves, widened so that rounding error does not look like movement."""
    values = np.concatenate([curve.values.ravel() for curve in strip.curves])
    if np.isnan(values).all():
        return 0.0, 1.0
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    least_span = max(20 * TOLERANCES.get(strip.quantity.unit, 0.01), strip.least_span)
    missing = max(least_span - (high - low), 0)
    return (low, high + missing) if low == 0 else (low - missing / 2, high + missing / 2)


def draw_series(ax: Axes, curve: PlotSeries, values: Floats) -> Artist:
    holds = len(curve.instants) > values.shape[-1]
    x, y = canvas.stepped(curve.instants, values) if holds else (positions(curve.instants), values)
    if y.ndim == 2:
        return ax.fill_between(x, y[0], y[1], linewidth=0, label=curve.label, **curve.style)
    return ax.plot(x, y, label=curve.label, **curve.style)[0]


def shade_findings(ax: Axes, findings: list[Finding], bottom: float, top: float) -> Artist:
    spans = positions(np.array([(f.start.timestamp(), f.end.timestamp()) for f in findings], np.int64))
    boxes = [[(start, bottom), (start, top), (end, top), (end, bottom)] for start, end in spans]
    # The edge keeps a finding of one instant in sight.
    shade = PolyCollection(boxes, color=RED, alpha=0.13, linewidth=1, label="Finding", zorder=0.8)
    shade.set_transform(ax.get_xaxis_transform())
    return ax.add_collection(shade, autolim=False)


def _label_rows(ax: Axes, strips: list[Strip]) -> None:
    lines = len(strips) * max(1 + strip.note.count("\n") for strip in strips)
    size = min(SMALL, 0.8 * canvas.size_in_points(ax)[1] / lines)
    ax.set_ylim(0, len(strips))
    ax.set_yticks([])
    ax.hlines(range(1, len(strips)), 0, 1, transform=ax.get_yaxis_transform(), color=GREY, linewidth=0.5)
    ax.grid(True, axis="x", color=GREY, alpha=0.2, linewidth=0.6)
    for row, strip in enumerate(strips):
        style: dict[str, Any] = AS_TYPED | ({"color": RED} if strip.findings else {})
        for text, side, align in ((canvas.short(strip.name), 0, "right"), (strip.note, 1, "left")):
            ax.annotate(
                text,
                (side, row + 0.5),
                (5 if side else -5, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                ha=align,
                va="center",
                fontsize=size,
                **style,
            )
