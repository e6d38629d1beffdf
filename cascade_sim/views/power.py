"""Plots of the machines: production against price, and a unit's path on its hill chart."""

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.errors import InputError, listed
from cascade_sim.model.curves import HillCurve
from cascade_sim.model.machines import Unit
from cascade_sim.model.series import Floats, Timeline
from cascade_sim.model.time import Instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import GREY, RED
from cascade_sim.views.clock import local_time_axis
from cascade_sim.views.stacks import draw_stack, largest
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of

_MOST_PUMPS = 4
_HILL_COLOURS = LinearSegmentedColormap.from_list("hill", ["#fffde8", "#cfeab8", "#7fcdbb", "#4fa3d1"])
_FLOW_POINTS, _HEAD_POINTS = 600, 150


def production(source: Source, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot power, stacked, against the price, with pumping below zero.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        Plants or machines, by default every plant. One plant alone is shown machine by machine.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Power (MW) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> result = cs.simulate(cs.example("two-plants"))
    >>> ax = cs.plot.production(result, "Plant1")
    >>> ax.get_ylabel()
    'Power (MW)'
    """
    subject = subject_of(source)
    groups = _groups(subject, names)
    made, pumped = _powers(subject, groups, "power"), _powers(subject, groups, "pump_power")
    edges, ax = subject.edges, canvas.axes_for(ax)
    local_time_axis(ax, subject.case.horizon.timezone, edges[0], edges[-1])
    entries = draw_stack(ax, edges, largest(made, edges))
    if pumped:
        layers = [(f"{label} pumping", power) for label, power in largest(pumped, edges, _MOST_PUMPS)]
        entries += draw_stack(ax, edges, layers, below=True)
        ax.axhline(0, color=GREY, linewidth=0.8)
    title = subject.titled("Production" if entries else "Production: nothing runs")
    if subject.before:
        entries += _draw_earlier(ax, subject.before, subject, groups)
    if ax.dataLim.ymin >= 0:
        ax.set_ylim(0, None if entries else 1)
    canvas.style_values(ax, "Power (MW)")
    if (price := _price(subject)) is not None:
        entries.append(("Price (right axis)", _draw_price(ax, *price, subject.case.market.currency)))
    canvas.headline(ax, title, entries)
    return ax


def _groups(subject: Subject, names: Names) -> dict[str, list[str]]:
    """Return the machines that each layer sums."""
    watercourse = subject.case.watercourse
    if names is None and not watercourse.plants:
        return {}
    known = {name: [name] for name in watercourse.machines} | {
        n: list(p.machines) for n, p in watercourse.plants.items()
    }
    picked = list(watercourse.plants) if names is None else chosen(names, known, "plant or machine")
    if len(picked) == 1:
        return {machine: [machine] for machine in known[picked[0]]}
    # A machine that is named beside its plant is not counted twice.
    apart = set(picked) - set(watercourse.plants)
    return {name: [m for m in known[name] if m == name or m not in apart] for name in picked}


def _powers(subject: Subject, groups: dict[str, list[str]], variable: str) -> dict[str, Floats]:
    watercourse = subject.case.watercourse
    side = watercourse.units if variable == "power" else watercourse.pumps
    sums = {}
    for name, machines in groups.items():
        if own := [machine for machine in machines if machine in side]:
            own = chosen(own, subject.names(variable), "machine in this result called")
            sums[name] = np.sum([subject.values(variable, machine).mean(axis=0) for machine in own], axis=0)
    return {name: power for name, power in sums.items() if power.any()}


def _draw_earlier(
    ax: Axes, before: Subject, after: Subject, groups: dict[str, list[str]]
) -> list[tuple[str, Artist]]:
    """Draw the old totals only where they differ, so that the eye finds the changes."""
    lines = []
    for variable, sign in (("power", 1), ("pump_power", -1)):
        old, new = (
            sum(_powers(plan, groups, variable).values(), np.zeros(len(plan.edges) - 1))
            for plan in (before, after)
        )
        differs = abs(old - Timeline(after.edges[:-1], new).means(before.edges)) > TOLERANCES["MW"]
        if differs.any():
            x, y = canvas.stepped(before.edges, np.where(differs, sign * old, np.nan))
            outline = [withStroke(linewidth=3, foreground="white")]
            lines += ax.plot(x, y, color=RED, linewidth=1.3, path_effects=outline, label="Total before")
    return [("Total before", line) for line in lines[:1]]


def _price(subject: Subject) -> tuple[Instants, Floats] | None:
    """The price as it is earned: each period's mean. A strategy's paths have prices of their own."""
    if "price" in subject.result:
        return subject.edges, np.atleast_2d(subject.result["price"].transpose(..., "time")).mean(axis=0)
    if subject.is_of_strategy or (price := subject.case.market.price) is None:
        return None
    periods = subject.case.horizon.edges
    prices = price.timeline(subject.case.horizon).means(periods)
    shown = (periods[1:] > subject.edges[0]) & (periods[:-1] < subject.edges[-1])
    return np.r_[periods[:-1][shown], periods[1:][shown][-1]], prices[shown]


def _draw_price(ax: Axes, edges: Instants, prices: Floats, currency: str) -> Artist:
    right = ax.twinx()
    (line,) = right.plot(
        *canvas.stepped(edges, prices), color=rcParams["text.color"], linewidth=0.9, label="Price"
    )
    right.set_ylabel(f"Price ({currency} per MWh)" if currency else "Price (per MWh)", **canvas.AS_TYPED)
    right.ticklabel_format(axis="y", useOffset=False, style="plain")
    right.grid(False)
    return line


def hill_chart(source: Source, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a unit's path over the contours of its turbine's efficiency, a point for each interval it runs.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    name : str, optional
        The unit. It may be left out where only one unit has a hill chart.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Net head (m) against discharge (m3/s), with contours of efficiency (%).

    Examples
    --------
    >>> import cascade_sim as cs
    >>> result = cs.simulate(cs.example("two-plants"))
    >>> ax = cs.plot.hill_chart(result, "Plant1-G1")
    >>> ax.get_ylabel()
    'Net head (m)'
    """
    subject = subject_of(source)
    name = _charted_unit(subject, name)
    if subject.member_count:
        raise InputError("a hill chart shows one run; pass one member, as in result.isel(member=0)")
    flow, head = subject.values("discharge", name)[0], subject.values("net_head", name)[0]
    runs = flow > TOLERANCES["m3/s"]
    flow, head = np.where(runs, flow, np.nan), np.where(runs, head, np.nan)
    charts = _charts(subject.case.watercourse.units[name])
    curves = [curve for chart in charts for curve in chart]
    flows = _covering(np.r_[flow, [q for curve in curves for q in curve.flow]], _FLOW_POINTS)
    heads = _covering(np.r_[head, [curve.head for curve in curves]], _HEAD_POINTS)

    ax = canvas.axes_for(ax, (7.5, 5))
    _draw_hill(ax, charts, flows, heads)
    for curve in curves:
        (table,) = ax.plot(curve.flow, [curve.head] * len(curve.flow), "+", color="#333", markersize=5)
    style = {"color": RED, "markeredgecolor": "white", "markeredgewidth": 0.4, "markersize": 4.5}
    (path,) = ax.plot(flow, head, "o-", linewidth=0.5, label="Operation", **style)  # type: ignore[arg-type]
    ax.set(xlabel="Discharge (m3/s)", ylabel="Net head (m)", xlim=flows[[0, -1]], ylim=heads[[0, -1]])
    ax.ticklabel_format(useOffset=False, style="plain")
    operation = "Mean of each interval that it runs" if runs.any() else "It never runs"
    canvas.headline(ax, canvas.short(name), {operation: path, "Points of its table": table})
    return ax


def _charts(unit: Unit) -> list[tuple[HillCurve, ...]]:
    charts = [nozzles.turbine_efficiency for nozzles in unit.nozzles] or [unit.turbine_efficiency or 0.0]
    return [chart for chart in charts if isinstance(chart, tuple)]


def _charted_unit(subject: Subject, name: str | None) -> str:
    units = subject.case.watercourse.units
    charted = [other for other, unit in units.items() if _charts(unit)]
    advice = f"Choose among {listed(charted, 12)}." if charted else "No unit in this case has one."
    if name is None and len(charted) != 1:
        raise InputError(f"name the unit whose hill chart to plot. {advice}")
    (name,) = chosen([charted[0] if name is None else name], subject.names("discharge"), "unit")
    if name not in charted:
        given = "a power_curve" if units[name].power_curve else "a constant efficiency"
        raise InputError(f"{name} has {given}, and no hill chart. {advice}")
    return name


def _covering(values: Floats, points: int) -> Floats:
    low, high = np.nanmin(values), np.nanmax(values)
    margin = max(0.05 * (high - low), 0.01 * abs(high), 0.01)
    return np.linspace(low - margin, high + margin, points)


def _efficiencies(chart: tuple[HillCurve, ...], flows: Floats, heads: Floats) -> Floats:
    """Read a chart as the simulator does, but leave blank the flows beyond its curves."""
    places = [curve.head for curve in chart]
    along = np.array([np.interp(flows, curve.flow, curve.efficiency) for curve in chart])
    grid = np.column_stack([np.interp(heads, places, column) for column in along.T])
    least, most = (np.interp(heads, places, [curve.flow[end] for curve in chart])[:, None] for end in (0, -1))
    cell = flows[1] - flows[0]
    return np.where((flows >= least - cell) & (flows <= most + cell), grid, np.nan)


def _draw_hill(ax: Axes, charts: list[tuple[HillCurve, ...]], flows: Floats, heads: Floats) -> None:
    """Where a Pelton turbine's nozzle combinations overlap, the best is shown."""
    grid = np.fmax.reduce([_efficiencies(chart, flows, heads) for chart in charts])
    # The top of the hill is what matters, and a table that starts from 0% would flatten it.
    best = np.nanmax(grid)
    least = min(max(np.nanmin(grid), best - 15), best - 0.5)
    steps = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(least, best)
    extend = "min" if np.nanmin(grid) < steps[0] else "neither"
    hill = ax.contourf(flows, heads, grid, steps, cmap=_HILL_COLOURS, extend=extend)
    lines = ax.contour(flows, heads, grid, steps, colors="#44606e", linewidths=0.4)
    ax.clabel(lines, fmt="%g", fontsize=7)
    ax.figure.colorbar(hill, ax=ax, label="Turbine efficiency (%)")
