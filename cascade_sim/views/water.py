"""Plots of the reservoirs: levels against their limits, and spill."""

import numpy as np
from matplotlib.axes import Axes

from cascade_sim.checking.findings import TOLERANCES, figure
from cascade_sim.model.limits import RULES
from cascade_sim.model.past import may_spill
from cascade_sim.model.rules import Sense, Window
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Reservoir
from cascade_sim.views import canvas
from cascade_sim.views.canvas import GREEN, GREY, RED, Quantity
from cascade_sim.views.clock import local_time_axis
from cascade_sim.views.limit_lines import end_limit_mark, limit_line, limits_on
from cascade_sim.views.stacks import draw_stack, largest
from cascade_sim.views.strips import PlotSeries, Strip, draw_strips, earlier_series, range_note, run_series
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of

RESERVOIR_FINDINGS = {"spill", "shortfall"} | {
    key for key, rule in RULES.items() if rule.quantity in ("level", "volume")
}


def levels(source: Source, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot reservoirs' levels against their limits. One with no level curve is shown by its volume.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        The reservoirs, by default all. Several get a strip each, on its own scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Level (m) or volume (Mm3) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> result = cs.simulate(cs.example("two-plants"))
    >>> ax = cs.plot.levels(result, "Reservoir1")
    >>> ax.get_ylabel()
    'Level (m)'
    """
    subject = subject_of(source)
    known = subject.names("volume" if "volume" in subject.result else "level")
    strips = [reservoir_strip(subject, name) for name in chosen(names, known, "reservoir")]
    title = canvas.short(strips[0].name) if len(strips) == 1 else "Levels, each on its own scale"
    return draw_strips(ax, strips, subject.case.horizon.timezone, subject.titled(title, "over"))


def reservoir_strip(subject: Subject, name: str, variable: str | None = None) -> Strip:
    reservoir = subject.case.watercourse.reservoirs[name]
    variable = (
        variable if variable and reservoir.level_curve else "level" if reservoir.level_curve else "volume"
    )
    by_member = _states(subject, name, variable)
    curves = run_series(subject.instants, by_member, bool(subject.member_count), subject.run_label)
    if subject.before:
        curves.insert(0, earlier_series(subject.before.instants, _states(subject.before, name, variable)))
    reached = np.concatenate([curve.values.ravel() for curve in curves])
    curves += _limits(subject, name, variable, reached)
    own = [f for f in subject.findings if f.object == name and f.kind in RESERVOIR_FINDINGS]
    quantity = Quantity.of(variable)
    return Strip(name, quantity, curves, range_note(by_member, quantity.unit), own)


def _states(subject: Subject, name: str, variable: str) -> Floats:
    """An ensemble may have kept only one of level and volume."""
    reservoir, other = subject.case.watercourse.reservoirs[name], "volume" if variable == "level" else "level"
    if variable not in subject.result and other in subject.result and reservoir.level_curve:
        return _converted(reservoir, subject.values(other, name), other, variable)
    return subject.values(variable, name)


def _converted(reservoir: Reservoir, values: float | Floats, given: str, wanted: str) -> Floats:
    if given == wanted:
        return np.asarray(values, float)
    return reservoir.level_at(values) if wanted == "level" else reservoir.volume_at(values)


def _limits(subject: Subject, name: str, variable: str, reached: Floats) -> list[PlotSeries]:
    reservoir, ends = subject.case.watercourse.reservoirs[name], subject.instants[[0, -1]]
    empty, full = _converted(reservoir, np.array([0, reservoir.spill_volume]), "volume", variable)
    if may_spill(subject.case, name):
        label, style = (
            "Spills above, at a price",
            {"color": GREEN, "linewidth": 1.1, "linestyle": (0, (8, 2))},
        )
    else:
        label, style = "Spills above", {"color": RED, "linewidth": 1.1, "linestyle": "--"}
    curves = [PlotSeries(label, ends, np.array([full]), style)]
    for limit in limits_on(subject, name, "level", "volume"):
        edges, values = subject.steps(limit.bound, ends)
        values = _converted(reservoir, values, limit.quantity, variable)
        if limit.window is Window.THROUGHOUT:
            # A limit that is out of all reach stands for "none", and would flatten the plot.
            ceiling = max(2 * full - empty, reached.max())
            idle = values < empty if limit.sense is Sense.LOWER else values > ceiling
            if not (idle | np.isnan(values)).all():
                curves.append(limit_line(limit, edges, np.where(idle, np.nan, values)))
        elif limit.window is Window.AT_END and ends[-1] == subject.case.horizon.last:
            curves.append(end_limit_mark(limit, ends[-1:], values[-1:]))
    if reached.min() - empty <= 0.2 * (full - empty):
        curves.append(PlotSeries("Empty", ends, np.array([empty]), {"color": GREY, "linestyle": ":"}))
    return curves


def spill(source: Source, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot the spill from reservoirs, stacked, with each one's total in Mm3.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        The reservoirs, by default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Spill (m3/s) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> ax = cs.plot.spill(cs.check(cs.example("flood")))
    >>> ax.get_ylabel()
    'Spill (m3/s)'
    """
    subject = subject_of(source)
    reservoirs = chosen(names, subject.names("spill"), "reservoir")
    flows = {name: subject.values("spill", name).mean(axis=0) for name in reservoirs}
    spilling = {name: flow for name, flow in flows.items() if _volume(subject, flow) > TOLERANCES["Mm3"]}
    priced = {canvas.short(name) for name in spilling if may_spill(subject.case, name)}
    layers = [
        (f"{label}: {figure(_volume(subject, flow))} Mm3{', priced' * (label in priced)}", flow)
        for label, flow in largest(spilling, subject.edges)
    ]
    ax = canvas.axes_for(ax)
    local_time_axis(ax, subject.case.horizon.timezone, subject.edges[0], subject.edges[-1])
    entries = draw_stack(ax, subject.edges, layers)
    if before := subject.before:
        flow = np.sum([before.values("spill", name).mean(axis=0) for name in reservoirs], axis=0)
        if (volume := _volume(before, flow)) > TOLERANCES["Mm3"]:
            (line,) = ax.plot(*canvas.stepped(before.edges, flow), color=GREY, linewidth=1.3, label="Before")
            entries.append((f"Before: {figure(volume)} Mm3", line))
    ax.set_ylim(0, None if entries else 1)
    canvas.style_values(ax, "Spill (m3/s)")
    title = "Spill" if spilling else "Spill: none is left" if entries else "Spill: none"
    canvas.headline(ax, subject.titled(title), entries)
    return ax


def _volume(subject: Subject, flow: Floats) -> float:
    return float(flow @ np.diff(subject.edges) / 1e6)
