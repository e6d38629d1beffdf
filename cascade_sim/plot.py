"""Plots in matplotlib.

Each takes what `simulate`, `check`, `replan` or `optimise` returns, or a saved result, draws on `ax` or else
on a new figure, and returns the axes. Time axes are labelled in the case's local time.
"""

from cascade_sim.views.claims import drift
from cascade_sim.views.diagram import watercourse
from cascade_sim.views.fit import uncertainty
from cascade_sim.views.flows import flows
from cascade_sim.views.iterations import convergence
from cascade_sim.views.position import position
from cascade_sim.views.power import hill_chart, production
from cascade_sim.views.reserves import reserves
from cascade_sim.views.spread import duration, fan
from cascade_sim.views.surface import water_values
from cascade_sim.views.water import levels, spill

__all__ = [
    "convergence",
    "drift",
    "duration",
    "fan",
    "flows",
    "hill_chart",
    "levels",
    "position",
    "production",
    "reserves",
    "spill",
    "uncertainty",
    "water_values",
    "watercourse",
]
