"""Plots of how a quantity is spread: over an ensemble's members, and over time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cascade_sim.errors import InputError, listed
from cascade_sim.model.past import ramp_seconds
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.variables import VARIABLES
from cascade_sim.views import canvas
from cascade_sim.views.canvas import COLOURS, Quantity
from cascade_sim.views.stages import stage_edges
from cascade_sim.views.strips import Strip, draw_strips, range_note, run_series
from cascade_sim.views.subject import Names, Source, Subject, chosen, paths_or_report
from cascade_sim.views.water import reservoir_strip

_SUMMED_BY_PLANT = ("power", "discharge", "power_shortfall", "pump_power", "pump_flow")
_MOST_PERIODS, _FEWEST_STAGES = 400, 5
_DASHES = ("-", "--", ":", "-.")


def fan(source: Source, names: Names = None, *, variable: str = "level", ax: Axes | None = None) -> Axes:
    """Plot an ensemble's median, its 10 to 90% band and its whole range, at each time.

    Parameters
    ----------
    source : Report, Plan, xarray.Dataset or path
        The result or report of an ensemble. Of a plan, its strategy's simulation is shown.
    names : str or iterable of str, optional
        Objects that have `variable`, or products for "reserve", by default all. A plant is the sum of its
        machines.
    variable : str, default "level"
        Any variable of the result that runs over time.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The variable, in the result's unit, against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> import xarray as xr
    >>> forecasts = {"Reservoir1": xr.DataArray([160.0, 170.0, 180.0], dims="member")}
    >>> many = cs.simulate(cs.example("two-plants"), inflow=forecasts)
    >>> ax = cs.plot.fan(many, "Reservoir1")
    >>> ax.get_ylabel()
    'Level (m)'
    """
    subject = paths_or_report(source)
    if not subject.member_count:
        raise InputError("a fan needs an ensemble, and this is one run; use simulate(case, inflow=forecasts)")
    if variable in ("level", "volume"):
        kept = next((key for key in (variable, "volume", "level") if key in subject.result), variable)
        reservoirs = chosen(names, subject.names(kept), "reservoir")
        strips = [reservoir_strip(subject, name, variable) for name in reservoirs]
    else:
        strips = [_strip(subject, *each, variable) for each in _series(subject, names, variable).items()]
    shown = " or ".join(sorted({strip.quantity.name for strip in strips})).capitalize()
    several = f"{shown}, each on its own scale"
    title = canvas.short(strips[0].name) if len(strips) == 1 else several
    return draw_strips(ax, strips, subject.case.horizon.timezone, subject.titled(title, "over"))


def _strip(subject: Subject, name: str, by_member: Floats, variable: str) -> Strip:
    """Years of days and nights would be a blur, so a long simulation of a strategy is shown by stage."""
    edges, quantity = subject.edges, Quantity.of(variable)
    if len(edges) > _MOST_PERIODS and "stage_end" in subject.result.coords:
        stages = stage_edges(subject.result)
        firsts = np.r_[0, 1 + np.flatnonzero(np.isin(edges[1:-1], stages))]
        if len(firsts) >= _FEWEST_STAGES and stages[0] <= edges[0] and edges[-1] <= stages[-1]:
            sums = np.add.reduceat(by_member * np.diff(edges), firsts, axis=1)
            edges = np.r_[edges[firsts], edges[-1]]
            by_member = sums / np.diff(edges)
            quantity = Quantity(f"{quantity.name}, stage means", quantity.unit)
    return Strip(name, quantity, run_series(edges, by_member, True, ""), range_note(by_member, quantity.unit))


def duration(
    source: Source,
    names: Names = None,
    *,
    variable: str = "power",
    change: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot duration curves: the share of the time for which a variable is at least each value.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
        Of a plan, its strategy's simulation is shown if it has one.
    names : str or iterable of str, optional
        Objects that have `variable`, or products for "reserve", by default all. A plant is the sum of its
        machines.
    variable : str, default "power"
        Any variable of the result that runs over time.
    change : bool, default False
        Plot the variable's rise per hour instead.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The variable, in the result's unit, against the share of the time (%).

    Examples
    --------
    >>> import cascade_sim as cs
    >>> result = cs.simulate(cs.example("two-plants"))
    >>> ax = cs.plot.duration(result, "Plant1", variable="discharge")
    >>> ax.get_xlabel()
    'Share of the time at or above (%)'
    """
    subject = paths_or_report(source)
    series = _series(subject, names, variable)
    is_state = VARIABLES[variable].dims[0] == "instant"
    seconds = np.diff(subject.instants if is_state else subject.edges)
    if VARIABLES[variable].units in ("Mm3", "currency") and not is_state:
        raise InputError(f'"{variable}" is a sum over each interval, so it has no duration curve')
    if change and not is_state:
        seconds = seconds[1:]
    if change and not len(seconds):
        raise InputError("a change needs two periods, and this result has one")
    advice = ' A reservoir with no level curve has variable="volume".' if variable == "level" else ""
    curves = {}
    for name, values in series.items():
        if variable in ("efficiency", "net_head"):  # At standstill these mean nothing.
            values = np.where(subject.values("discharge", name) > 0, values, np.nan)
        if change:
            values = np.diff(values) * HOUR / (seconds if is_state else _later_lengths(subject))
        elif is_state:
            values = (values[:, 1:] + values[:, :-1]) / 2
        if not np.isnan(values).all():
            curves[name] = _ranked(values, np.broadcast_to(seconds, values.shape))
        elif names is not None:
            raise InputError(f'{name} has no values of "{variable}" in this result.{advice}')
    if not curves:
        raise InputError(f'this result has no values of "{variable}".{advice}')

    width, height = canvas.USUAL_SIZE
    ax = canvas.axes_for(ax, (width, height + len(curves) // 6 * 0.17))
    entries: list[tuple[str, Artist]] = []
    for count, (name, (shares, ranked)) in enumerate(curves.items()):
        dashes, colour = divmod(count, len(COLOURS))
        (line,) = ax.plot(shares, ranked, color=COLOURS[colour], linestyle=_DASHES[dashes % 4], label=name)
        entries.append((canvas.short(name), line))
    if absent := [canvas.short(name) for name in series if name not in curves]:
        entries.append(canvas.remark(f"No values: {listed(absent, 3)}"))
    quantity = Quantity.of(variable)
    if change:
        unit = "share" if quantity.unit == "1" else quantity.unit
        quantity = Quantity(f"Change in {quantity.name.lower()}", f"{unit} per hour")
    ax.set(xlim=(0, 100), xlabel="Share of the time at or above (%)")
    canvas.style_values(ax, quantity.label)
    canvas.headline(ax, subject.titled("Ramping" if change else "Duration curves", "over"), entries)
    return ax


def _later_lengths(subject: Subject) -> Floats:
    """The seconds that each change is spread over, as a ramp limit counts them."""
    time = subject.case.horizon
    by_period = np.array_equal(subject.edges, time.edges)
    return (ramp_seconds(subject.case) if by_period else np.diff(subject.edges).astype(float))[1:]


def _ranked(values: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """Return the corners of a duration curve. Intervals count by their length, and members alike."""
    known = ~np.isnan(values)
    distinct, position = np.unique(-values[known], return_inverse=True)
    shares = 100 * np.r_[0, np.bincount(position, seconds[known]).cumsum()] / seconds.sum()
    return np.repeat(shares, 2)[1:-1], np.repeat(-distinct, 2)


def _series(subject: Subject, names: Names, variable: str) -> dict[str, Floats]:
    """Return each object's values, with a row for each member."""
    objects, dims = subject.names(variable), VARIABLES[variable].dims
    if len(dims) == 1:
        return {name: subject.values(variable) for name in chosen(names, ["Total"], "series")}
    noun, plants = dims[1].replace("_", " "), {}
    if variable in _SUMMED_BY_PLANT:
        for name, plant in subject.case.watercourse.plants.items():
            if (machines := list(getattr(plant, f"{noun}s"))) and set(machines) <= set(objects):
                plants[name] = machines
        noun = f"plant or {noun}"
    known = {name: [name] for name in objects} | plants
    summed = {machine for machines in plants.values() for machine in machines}
    usual = [*plants, *(name for name in objects if name not in summed)]
    picked = chosen(names, usual if names is None else known, noun)
    return {name: np.sum([subject.values(variable, part) for part in known[name]], axis=0) for name in picked}
