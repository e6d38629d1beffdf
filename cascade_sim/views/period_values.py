"""The plot of a plan's water values, period by period."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cascade_sim.errors import InputError
from cascade_sim.model.time import HOUR, as_instants
from cascade_sim.views import canvas
from cascade_sim.views.strips import Strip, draw_strips, run_series
from cascade_sim.views.subject import Names, chosen


def draw_by_period(water_value: xr.DataArray, names: Names, ax: Axes | None) -> Axes:
    if set(water_value.dims) != {"time", "reservoir"} or not water_value.size:
        raise InputError("water values by period must be along time and reservoir, as plan.water_value is")
    starts, unit = as_instants(water_value["time"].values), water_value.attrs.get("units", "currency/Mm3")
    edges = np.r_[starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else HOUR)]
    strips = []
    for name in chosen(names, water_value["reservoir"].values.tolist(), "reservoir"):
        values = water_value.sel(reservoir=name).values.round()  # Or the solver's last digits fill the scale.
        low, high = (f"{end:z,.0f}" for end in (np.nanmin(values), np.nanmax(values)))
        curves = run_series(edges, values[None], False, "Water value")
        strips.append(
            Strip(
                name, canvas.Quantity("Water value", unit), curves, low if low == high else f"{low} to {high}"
            )
        )
    title = (
        f"Water value of {canvas.short(strips[0].name)}"
        if len(strips) == 1
        else f"Water values ({unit}), each on its own scale"
    )
    return draw_strips(ax, strips, water_value.attrs.get("timezone", "UTC"), title)
