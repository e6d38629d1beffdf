"""Flows or powers piled on one another."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.views.canvas import COLOURS, short, stepped

Layer = tuple[str, Floats]


def largest(series: dict[str, Floats], edges: Instants, most: int = len(COLOURS)) -> list[Layer]:
    """Keep the order, but sum the smallest into one layer where there are more than can be told apart."""
    if len(series) <= most:
        return [(short(name), values) for name, values in series.items()]
    ranked = sorted(series, key=lambda name: -abs(series[name]) @ np.diff(edges))
    kept, rest = ranked[: most - 1], ranked[most - 1 :]
    layers = [(short(name), values) for name, values in series.items() if name in kept]
    return [*layers, (f"{len(rest)} others", np.sum([series[name] for name in rest], axis=0))]


def draw_stack(
    ax: Axes, edges: Instants, layers: list[Layer], below: bool = False
) -> list[tuple[str, Artist]]:
    """Pile the layers up from zero, or hatched and downwards. Return the legend's entries."""
    entries: list[tuple[str, Artist]] = []
    base = np.zeros(len(edges) - 1)
    for count, (label, values) in enumerate(layers):
        top = base - values if below else base + values
        x, (low, high) = stepped(edges, np.array([base, top]))
        area = ax.fill_between(x, low, high, facecolor=COLOURS[count], linewidth=0, label=label)
        if below:
            area.set(hatch="////", edgecolor="white")
        entries.append((label, area))
        base = top
    return entries
