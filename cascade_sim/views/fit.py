"""The plot of a fitted uncertainty beside its data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cascade_sim.errors import InputError
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.views import canvas
from cascade_sim.views.canvas import BLUE, Quantity
from cascade_sim.views.stages import require, stage_edges, with_dimensions
from cascade_sim.views.strips import PlotSeries, Strip, draw_strips, range_note
from cascade_sim.views.subject import Names, Stored, chosen, opened

_DATA = "#d55e00"


def uncertainty(fit: Stored, names: Names = None, *, ax: Axes | None = None) -> Axes:
    """Plot the mean and the 10 to 90% band by stage, of the data and of the model that was fitted to them.

    Parameters
    ----------
    fit : xarray.Dataset or path
        What `optim.fit_uncertainty` returned, or the netCDF file that it was saved as.
    names : str or iterable of str, optional
        Its series, by default all. Several get a strip each, on its own scale.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Each stage's mean price (currency/MWh) or inflow (m3/s) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> import optim
    >>> case = cs.example("maudal").updated({"time.duration": "4w"})
    >>> ax = cs.plot.uncertainty(optim.fit_uncertainty(case, samples=100))
    >>> ax.figure.savefig("fit.png")
    """
    dataset = opened(fit)
    if not isinstance(dataset, xr.Dataset) or not {"data", "model"} <= set(dataset):
        raise InputError("this is not a fitted uncertainty; pass what optim.fit_uncertainty(case) returns")
    require(dataset, "series", "series_units")
    edges = stage_edges(dataset)
    data, model = (with_dimensions(dataset[key], "series", "stage").values for key in ("data", "model"))
    known, units = (np.atleast_1d(dataset[key].values).tolist() for key in ("series", "series_units"))
    strips = []
    for name in chosen(names, known, "series"):
        k = known.index(name)
        curves = _curves(edges, _figures(data[k]), _figures(model[k]))
        unit = units[k].replace("currency/", "per ")
        note = range_note(np.concatenate([curve.values.ravel() for curve in curves]), unit)
        strips.append(Strip(name, Quantity("Mean over the stage", unit), curves, note))
    width, height = canvas.USUAL_SIZE
    ax = canvas.axes_for(ax, (width, max(height, 1.4 + 1.1 * len(strips))))
    title = (
        canvas.short(strips[0].name) if len(strips) == 1 else "Data and model, each series on its own scale"
    )
    return draw_strips(ax, strips, dataset.attrs.get("timezone", "UTC"), title)


def _figures(by_stage: Floats) -> Floats:
    """The mean, 10% and 90% of each stage. Series with fewer records than others are filled up with NaN."""
    figures = np.full((3, len(by_stage)), np.nan)
    for stage, values in enumerate(by_stage):
        if (known := np.extract(~np.isnan(values), values)).size:
            figures[:, stage] = known.mean(), *np.percentile(known, [10, 90])
    return figures


def _curves(edges: Instants, data: Floats, model: Floats) -> list[PlotSeries]:
    """The data are lines on the model's band, since two bands would blend into one colour."""
    line = {"color": _DATA, "zorder": 3}
    return [
        PlotSeries("Data, mean", edges, data[0], line | {"linewidth": 1.4}),
        *(PlotSeries("Data, 10 and 90%", edges, side, line | {"linewidth": 0.6}) for side in data[1:]),
        PlotSeries("Model, mean", edges, model[0], {"color": BLUE, "linewidth": 3, "alpha": 0.7}),
        PlotSeries("Model, 10 to 90%", edges, model[1:], {"color": BLUE, "alpha": 0.22}),
    ]
