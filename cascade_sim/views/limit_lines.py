"""How a limit is drawn. One that may be crossed at a penalty differs from a hard one in colour and dashes."""

from cascade_sim.model.constraints import Constraint, constraints_of
from cascade_sim.model.rules import Quantity, Sense
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.views.canvas import AMBER, PURPLE
from cascade_sim.views.strips import PlotSeries
from cascade_sim.views.subject import Subject


def limits_on(subject: Subject, name: str, *quantities: Quantity) -> list[Constraint]:
    """An object's limits on these quantities, the upper ones first."""
    own = (each for each in constraints_of(subject.case) if each.object == name)
    return sorted((each for each in own if each.quantity in quantities), key=lambda each: -each.sense)


def limit_line(limit: Constraint, edges: Instants, values: Floats) -> PlotSeries:
    label = "Lower limit" if limit.sense is Sense.LOWER else "Upper limit"
    if limit.penalty is None:
        return hard_limit_line(label, limit.sense, edges, values)
    dots = (0, (1, 1.2)) if limit.sense is Sense.LOWER else (0, (1, 1, 1, 3))
    style = {"color": PURPLE, "linewidth": 2, "linestyle": dots}
    return PlotSeries(f"{label}, with a penalty", edges, values, style)


def hard_limit_line(label: str, sense: Sense, edges: Instants, values: Floats) -> PlotSeries:
    dashes = "--" if sense is Sense.LOWER else "-."
    return PlotSeries(label, edges, values, {"color": AMBER, "linewidth": 1.3, "linestyle": dashes})


def end_limit_mark(limit: Constraint, end: Instants, value: Floats) -> PlotSeries:
    style = {"color": AMBER, "marker": "^", "linestyle": "none", "clip_on": False, "zorder": 4}
    if limit.penalty is None:
        return PlotSeries("Least at the end", end, value, style)
    hollow = {"color": PURPLE, "markerfacecolor": "white"}
    return PlotSeries("Least at the end, with a penalty", end, value, style | hollow)
