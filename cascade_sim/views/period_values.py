"""The plot of a plan's water values, period by period."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cascade_sim.errors import InputError
from cascade_sim.model.time import HOUR, as_instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import GREY
from cascade_sim.views.strips import PlotSeries, Strip, draw_strips, run_series
from cascade_sim.views.subject import Names, chosen

_LEAST_SPAN = 0.05  # Of a scale, as a share of the value, so that a trifle does not look like a fall.


def draw_by_period(water_value: xr.DataArray, names: Names, ax: Axes | None) -> Axes:
    if set(water_value.dims) != {"time", "reservoir"} or not water_value.size:
        raise InputError("water values by period must be along time and reservoir, as plan.water_value is")
    starts, unit = as_instants(water_value["time"].values), water_value.attrs.get("units", "currency/Mm3")
    edges = np.r_[starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else HOUR)]
    strips = []
    for name in chosen(names, water_value["reservoir"].values.tolist(), "reservoir"):
        values = water_value.sel(reservoir=name).values
        low, high = np.nanmin(values), np.nanmax(values)
        curves = run_series(edges, values[None], False, "Water value")
        if low < -0.5 and high > 0:
            curves.append(PlotSeries("Zero", edges[[0, -1]], np.zeros(2), {"color": GREY, "linestyle": ":"}))
        note = " to ".join(dict.fromkeys(f"{end:z,.0f}" for end in (low, high)))
        least_span = max(_LEAST_SPAN * max(abs(low), abs(high)), 10.0)
        strips.append(Strip(name, canvas.Quantity("Water value", unit), curves, note, least_span=least_span))
    title = (
        f"Water value of {canvas.short(strips[0].name)}"
        if len(strips) == 1
        else f"Water values ({unit}), each on its own scale"
    )
    return draw_strips(ax, strips, water_value.attrs.get("timezone", "UTC"), title)
