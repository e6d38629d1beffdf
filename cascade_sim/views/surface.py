"""The plot of a reservoir's water values over time and volume."""

from numbers import Integral

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter

from cascade_sim.errors import InputError, counted, listed
from cascade_sim.model.series import Floats
from cascade_sim.planning.optimising import Plan
from cascade_sim.views import canvas
from cascade_sim.views.canvas import RED
from cascade_sim.views.clock import local_time_axis, positions
from cascade_sim.views.period_values import draw_by_period
from cascade_sim.views.stages import require, stage_edges, strategy_of, with_dimensions
from cascade_sim.views.subject import Stored, chosen, subject_of

_ABOVE, _BELOW, _ABSENT = RED, "#e9b3dd", "#d9d9d9"
_SHADES = colormaps["viridis"].with_extremes(over=_ABOVE, under=_BELOW, bad=_ABSENT)


def water_values(
    source: Plan | xr.DataArray | Stored,
    name: str | None = None,
    *,
    price_node: int | None = None,
    inflow_node: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot water values: a MILP plan's by period, or a strategy's by stage and by volume.

    Of a plan with a strategy, the median of its simulated volumes is drawn too.

    Parameters
    ----------
    source : Plan, xarray.DataArray, xarray.Dataset or path
        A plan, its `water_value` or its `strategy`, or the netCDF file that a strategy was saved as.
    name : str, optional
        The reservoir. By period, the default is all. A strategy of several needs one.
    price_node, inflow_node : int, optional
        A node of each Markov chain, counted from 1. By default nodes are averaged by their probabilities.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The water value (currency/Mm3) against local time, or as a colour over time and volume (Mm3).

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("maudal").updated({"time.duration": "2w"})
    >>> plan = cs.optimise(case, "sddp", iterations=2, paths=2, workers=1)
    >>> ax = cs.plot.water_values(plan, "Myrvatn")
    >>> ax.get_ylabel()
    'Volume (Mm3)'
    """
    if isinstance(source, Plan) and source.strategy is None:
        if source.water_value is None:
            raise InputError(
                "this plan has no strategy and no water values. The MILP gives them unless its time_limit "
                'comes first, and optimise(case, "sdp") and optimise(case, "sddp") give a strategy'
            )
        source = source.water_value
    if isinstance(source, xr.DataArray):
        if (price_node, inflow_node) != (None, None):
            raise InputError(
                "price_node and inflow_node are a strategy's, and these water values are one plan's"
            )
        return draw_by_period(source, name, ax)
    strategy = strategy_of(source)
    require(strategy, "water_value", "volume", "reservoir", "price_probability", "inflow_probability")
    is_cascade = sum(str(state).startswith("volume:") for state in strategy.indexes.get("state", ())) > 1
    name, strategy = _of_reservoir(strategy, name)
    if strategy["volume"].size < 2 or (np.diff(strategy["volume"]) <= 0).any():
        raise InputError(f"{name} has no range of volumes to show water values over")
    array = with_dimensions(strategy["water_value"], "stage", "price_node", "inflow_node")
    prices, price_words = _weights(strategy, "price", price_node)
    inflows, inflow_words = _weights(strategy, "inflow", inflow_node)
    values = _weighted(array.values, prices[:, :, None] * inflows[:, None])
    edges, volumes = stage_edges(strategy), strategy["volume"].values
    x, y = positions(edges), np.r_[volumes[0], (volumes[1:] + volumes[:-1]) / 2, volumes[-1]]
    low, high = _scale(values, np.diff(y), strategy.attrs.get("artificial_cost", np.inf))

    ax = canvas.axes_for(ax, (9, 4.8))
    entries, top = _draw_cells(ax, x, y, values, low, high), y[-1]
    if isinstance(source, Plan) and isinstance(source.simulation, xr.Dataset):
        paths = subject_of(source.simulation)
        median = np.median(paths.values("volume", name), axis=0)
        top = max(top, median.max())
        (line,) = ax.plot(
            positions(paths.instants),
            median,
            color="black",
            linewidth=1.4,
            path_effects=[withStroke(linewidth=3.2, foreground="white")],
            label="Median volume",
            zorder=3,
        )
        entries.insert(0, (f"Median volume of {counted(paths.member_count or 1, 'simulated path')}", line))
    local_time_axis(ax, strategy.attrs["timezone"], edges[0], edges[-1])
    canvas.style_values(ax, "Volume (Mm3)")
    ax.grid(False)
    margin = 0.012 * (top - y[0])  # What happens to an empty or a full reservoir would hide under the frame.
    ax.set_ylim(y[0] - margin, top + margin)
    if np.nanmax(values) - np.nanmin(values) < 0.005:
        entries.append(canvas.remark(f"{canvas.grouped(round(np.nanmax(values), 2))} throughout"))
    if is_cascade:
        entries.append(canvas.remark("Other reservoirs at their mean volumes"))
    words = [price_words, inflow_words]
    if all(each.startswith("mean") for each in words):
        words = ["mean over the nodes"]
    title = ", ".join([f"Water values of {canvas.short(name)}", *filter(None, words)])
    if canvas.text_width(title, 13) > canvas.size_in_points(ax)[0] and any(words):  # 13, since it is bold.
        title = f"Water values of {canvas.short(name)},\n{', '.join(filter(None, words))}"
    canvas.headline(ax, title, entries)
    return ax


def _of_reservoir(strategy: xr.Dataset, name: str | None) -> tuple[str, xr.Dataset]:
    reservoirs = [str(reservoir) for reservoir in np.atleast_1d(strategy["reservoir"].values)]
    if name is None and len(reservoirs) > 1:
        raise InputError(
            f"name the reservoir whose water values to plot. Choose among {listed(reservoirs, 12)}."
        )
    name, *others = chosen(name, reservoirs, "reservoir")
    if others:
        raise InputError("water values are shown for one reservoir at a time")
    return name, strategy.isel(reservoir=reservoirs.index(name)) if "reservoir" in strategy.dims else strategy


def _weights(strategy: xr.Dataset, kind: str, node: int | None) -> tuple[Floats, str]:
    """Return each node's weight by stage, which is NaN where a stage lacks it, and words for the title."""
    dim = f"{kind}_node"
    array = with_dimensions(strategy[f"{kind}_probability"], "stage", dim)
    probabilities, nodes = array.values, array[dim].values.tolist()
    if node is None and np.allclose(np.nansum(probabilities, axis=1), 1, atol=1e-4):
        return probabilities, f"mean over the {kind} nodes" if len(nodes) > 1 else ""
    if node is None and len(nodes) > 1:
        raise InputError(f"this strategy has only some of its {kind} nodes, so no mean; give {dim}")
    node = nodes[0] if node is None else node
    if isinstance(node, bool) or not isinstance(node, Integral) or node not in nodes:
        known = f"a whole number from {min(nodes)} to {max(nodes)}" if len(nodes) > 1 else f"only {nodes[0]}"
        raise InputError(f"{dim} can be {known} in this strategy, found {node!r}")
    return np.where(
        (array[dim].values == node) & ~np.isnan(probabilities), 1.0, np.nan
    ), f"{kind} node {node}"


def _weighted(values: Floats, weights: Floats) -> Floats:
    counts = weights[..., None] > 0
    sums = np.where(counts, values * weights[..., None], 0).sum(axis=(1, 2))
    if np.isnan(means := np.where(counts.any(axis=(1, 2)), sums, np.nan)).all():
        raise InputError("no stage has water values for these nodes")
    return means


def _scale(values: Floats, heights: Floats, penalty: float) -> tuple[float, float]:
    """The range of the ordinary values: not those of a penalty's size, nor those far from the bulk."""
    known = ~np.isnan(values)
    values, areas = values[known], np.broadcast_to(heights, values.shape)[known]
    ordinary = abs(values) < penalty / 2  # By default the penalty is twice the most that water can earn.
    if areas[ordinary].sum() > 0.2 * areas.sum():
        values, areas = values[ordinary], areas[ordinary]
    least, most = np.percentile(values, [5, 95], weights=areas, method="inverted_cdf")
    if most - least > 1e-3 * max(abs(least), abs(most), 1):
        middle = (least + most) / 2
        values = values[abs(values - middle) <= max(1.5 * (most - least), 0.6 * abs(middle))]
    low, high = float(values.min()), float(values.max())
    # Rounding error must not look like a slope.
    missing = max(0.02 * max(abs(low), abs(high), 50) - (high - low), 0)
    return low - missing / 2, high + missing / 2


def _draw_cells(
    ax: Axes, x: Floats, y: Floats, values: Floats, low: float, high: float
) -> list[tuple[str, Artist]]:
    mesh = ax.pcolormesh(x, y, values.T, cmap=_SHADES, vmin=low, vmax=high, label="Water value")
    above, below = values > high, values < low
    entries: list[tuple[str, Artist]] = []
    for beyond, colour, words in (
        (above, _ABOVE, f"up to {np.nanmax(values):z,.0f}"),
        (below, _BELOW, f"down to {np.nanmin(values):z,.0f}"),
    ):
        if beyond.any():
            boxes = [
                [(x[t], y[v]), (x[t], y[v + 1]), (x[t + 1], y[v + 1]), (x[t + 1], y[v])]
                for t, v in np.argwhere(beyond)
            ]
            # The edge keeps a sliver at the very bottom in sight.
            marks = PolyCollection(boxes, color=colour, linewidth=2.5, zorder=2.6)
            ax.add_collection(marks, autolim=False)
            entries.append((f"Off scale, {words}", Patch(color=colour)))
    if np.isnan(values).any():
        entries.append(("No such node", Patch(color=_ABSENT)))
    ax.figure.colorbar(
        mesh,
        ax=ax,
        extend=("neither", "min", "max", "both")[int(below.any() + 2 * above.any())],
        format=FuncFormatter(lambda value, _: canvas.grouped(value)),
        label="Water value at the stage's end (per Mm3)",
        pad=0.02,
    )
    return entries
