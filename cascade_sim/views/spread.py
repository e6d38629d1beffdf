"""Plots of how a quantity is spread: over an ensemble's members, and over time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cascade_sim.errors import InputError
from cascade_sim.model.series import Floats
from cascade_sim.model.variables import VARIABLES
from cascade_sim.views import canvas
from cascade_sim.views.canvas import COLOURS
from cascade_sim.views.strips import Strip, draw_strips, range_note, run_curves
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of
from cascade_sim.views.water import lake_strip

_SUMMED_BY_PLANT = ("power", "discharge", "power_shortfall", "pump_power", "pump_flow")
_DASHES = ("-", "--", ":", "-.")


def fan(source: Source, names: Names = None, *, variable: str = "level", ax: Axes | None = None) -> Axes:
    """Plot an ensemble's median, its 10 to 90% band and its whole range, at each time.

    `names` are objects that have `variable`, by default all. A plant is the sum of its machines.
    """
    subject = subject_of(source)
    if not subject.members:
        raise InputError("a fan needs an ensemble, and this is one run; use simulate(case, inflow=forecasts)")
    if variable in ("level", "volume"):
        kept = next((key for key in (variable, "volume", "level") if key in subject.result), variable)
        lakes = chosen(names, subject.names(kept), "reservoir")
        strips = [lake_strip(subject, name, variable) for name in lakes]
    else:
        strips = [
            Strip(name, variable, run_curves(subject.edges, members, True, ""), range_note(members, variable))
            for name, members in _series(subject, names, variable).items()
        ]
    several = f"{variable.replace('_', ' ').capitalize()}, each on its own scale"
    title = canvas.short(strips[0].name) if len(strips) == 1 else several
    return draw_strips(ax, strips, subject.case.horizon, subject.titled(title, "over"))


def duration(source: Source, names: Names = None, *, variable: str = "power", ax: Axes | None = None) -> Axes:
    """Plot the share of the time for which `variable` is at least each value.

    `names` are objects that have it, by default all. A plant is the sum of its machines.
    """
    subject = subject_of(source)
    series = _series(subject, names, variable)
    is_state = VARIABLES[variable].dims[0] == "instant"
    seconds = np.diff(subject.instants if is_state else subject.edges)
    if VARIABLES[variable].units in ("Mm3", "currency") and not is_state:
        raise InputError(f'"{variable}" is a sum over each interval, so it has no duration curve')
    curves = {}
    for name, members in series.items():
        values = (members[:, 1:] + members[:, :-1]) / 2 if is_state else members
        if variable in ("efficiency", "net_head"):  # At standstill these mean nothing.
            values = np.where(subject.values("discharge", name) > 0, values, np.nan)
        if not np.isnan(values).all():
            curves[name] = _ranked(values, np.broadcast_to(seconds, values.shape))
        elif names is not None:
            raise InputError(f'{name} has no values of "{variable}" in this result')
    if not curves:
        raise InputError(f'this result has no values of "{variable}"')

    width, height = canvas.USUAL_SIZE
    ax = canvas.axes_for(ax, (width, height + len(curves) // 6 * 0.17))
    entries: list[tuple[str, Artist]] = []
    for count, (name, (shares, ranked)) in enumerate(curves.items()):
        dashes, colour = divmod(count, len(COLOURS))
        (line,) = ax.plot(shares, ranked, color=COLOURS[colour], linestyle=_DASHES[dashes % 4], label=name)
        entries.append((canvas.short(name), line))
    ax.set(xlim=(0, 100), xlabel="Share of the time at or above (%)")
    canvas.style_values(ax, canvas.quantity_label(variable))
    canvas.headline(ax, subject.titled("Duration curves", "over"), entries)
    return ax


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
