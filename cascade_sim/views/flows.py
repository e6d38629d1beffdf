"""The plot of flows against their licences."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from cascade_sim.checking.findings import figure
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import constraints_of, members_of
from cascade_sim.model.limits import RULES
from cascade_sim.model.rules import Sense, Window
from cascade_sim.model.series import Floats
from cascade_sim.views import canvas
from cascade_sim.views.limit_lines import limit_line, limits_on
from cascade_sim.views.strips import Strip, draw_strips, earlier_series, range_note, run_series
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of

FLOW_FINDINGS = {key for key, rule in RULES.items() if rule.quantity == "flow"}
_FLOW = canvas.Quantity("Flow", "m3/s")
_OUT_OF_REACH = 10  # times the highest flow. An upper limit beyond this would flatten the plot.


def flows(source: Source, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot flows against their `min_flow` and `max_flow`, shaded while a limit on the flow is broken.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        Rivers, gates, tunnels, plants, machines or groups. By default all that have a limit on their flow
        or its ramps, or if none has, every river, gate and plant. Several get a strip each.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Flow (m3/s) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants").updated({"limits.min_flow.Plant2": 50})
    >>> ax = cs.plot.flows(cs.check(case))
    >>> ax.get_ylabel()
    'Flow (m3/s)'
    """
    subject = subject_of(source)
    case, watercourse = subject.case, subject.case.watercourse
    main_ways = [*watercourse.rivers, *watercourse.gates, *watercourse.plants]
    known = [*main_ways, *watercourse.tunnels, *watercourse.machines, *case.limits.groups]
    if names is None:
        names = licensed(case) or main_ways or None
    strips = [_strip(subject, name) for name in chosen(names, known, "waterway, machine or group")]
    title = f"Flow of {canvas.short(strips[0].name)}" if len(strips) == 1 else "Flows, each on its own scale"
    return draw_strips(ax, strips, case.horizon.timezone, subject.titled(title, "over"))


def licensed(case: Case) -> list[str]:
    """The objects and groups that have a limit on their flow, or on how fast it changes."""
    return list(dict.fromkeys(each.object for each in constraints_of(case) if each.quantity == "flow"))


def flow_parts(case: Case, name: str) -> list[tuple[str, str]]:
    """The result's variables, each with an object, that add up to the flow that a limit is on."""
    watercourse, parts = case.watercourse, list[tuple[str, str]]()
    variables: dict[str, Collection[str]] = {
        "discharge": watercourse.units,
        "pump_flow": watercourse.pumps,
        "gate_flow": watercourse.gates,
        "tunnel_flow": watercourse.tunnels,
        "river_flow": watercourse.rivers,
        "spill": watercourse.reservoirs,
    }
    for member in members_of(case, name):
        if member in watercourse.plants and member not in watercourse.machines:
            parts += [("discharge", unit) for unit in watercourse.plants[member].units]
        else:
            parts.append((next(variable for variable, kind in variables.items() if member in kind), member))
    return parts


def _flow(subject: Subject, name: str) -> Floats:
    """In m3/s, with a row for each member."""
    parts = [subject.values(variable, part) for variable, part in flow_parts(subject.case, name)]
    return sum(parts, np.zeros((1, len(subject.edges) - 1)))


def _strip(subject: Subject, name: str) -> Strip:
    by_member = _flow(subject, name)
    curves = run_series(subject.edges, by_member, bool(subject.member_count), subject.run_label)
    if subject.before:
        curves.insert(0, earlier_series(subject.before.edges, _flow(subject.before, name)))
    reach = _OUT_OF_REACH * max(1.0, *(abs(curve.values).max() for curve in curves))
    bounds: list[str] = []
    for limit in limits_on(subject, name, "flow"):
        edges, values = subject.steps(limit.bound, subject.edges)
        if limit.window is not Window.THROUGHOUT or np.isnan(values).all():
            continue
        span = " to ".join(dict.fromkeys(map(figure, (np.nanmin(values), np.nanmax(values)))))
        bounds.insert(0, f"{'min' if limit.sense is Sense.LOWER else 'max'} {span}")
        values = np.where(limit.sense * values > reach, np.nan, values)
        if not np.isnan(values).all():
            line = limit_line(limit, edges, values)
            # A flow often lies right on its licence, and would hide it.
            curves.append(replace(line, style=line.style | {"zorder": 3.5}))
    note = f"{range_note(by_member, _FLOW.unit)}\n{', '.join(bounds)}".strip()
    own = [f for f in subject.findings if f.object == name and f.kind in FLOW_FINDINGS]
    return Strip(name, _FLOW, curves, note, own)
