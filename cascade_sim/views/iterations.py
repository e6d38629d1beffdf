"""The plot of how a strategy converged."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cascade_sim.checking.findings import figure
from cascade_sim.errors import InputError, counted
from cascade_sim.model.series import Floats
from cascade_sim.planning.optimising import Plan
from cascade_sim.views import canvas
from cascade_sim.views.canvas import AMBER, BLUE, COLOURS, GREY, RED
from cascade_sim.views.stages import require, strategy_of, with_dimensions
from cascade_sim.views.subject import Stored

_MOST_DOTS = 60
_Entries = list[tuple[str, Artist]]


def convergence(source: Plan | Stored, *, ax: Axes | None = None) -> Axes:
    """Plot SDP's deviation against its tolerance, or SDDP's bound against its simulated value.

    Parameters
    ----------
    source : Plan, xarray.Dataset or path
        A plan of SDP or SDDP, its `strategy`, or the netCDF file that this was saved as.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The deviation of the water values, or the bound in currency, against the iteration.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("maudal").updated({"time.duration": "2w"})
    >>> plan = cs.optimise(case, "sddp", iterations=2, paths=2, workers=1)
    >>> ax = cs.plot.convergence(plan)
    >>> ax.get_xlabel()
    'Iteration'
    """
    strategy = strategy_of(source)
    is_sdp = strategy.attrs["method"] == "sdp"
    require(strategy, "iteration", *(["deviation"] if is_sdp else ["bound", "simulated"]))
    if is_sdp and not strategy.attrs["repeat"]:
        raise InputError(
            "over a finite horizon SDP is done in one sweep, so there is no convergence to plot; "
            "it iterates only with repeat=True"
        )
    if is_sdp and strategy["deviation"].isnull().all():
        raise InputError("a deviation is the change between two iterations, and this strategy has only one")
    ax, iterations = canvas.axes_for(ax), np.atleast_1d(strategy["iteration"].values)
    title, entries = (_draw_sdp if is_sdp else _draw_sddp)(ax, strategy, iterations)
    margin = max(0.5, 0.02 * len(iterations))
    ax.set(xlabel="Iteration", xlim=(iterations[0] - margin, iterations[-1] + margin))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    canvas.headline(ax, title, entries)
    return ax


def _by_iteration(strategy: xr.Dataset, name: str) -> Floats:
    return with_dimensions(strategy[name], "iteration").values


def _line(ax: Axes, iterations: Floats, values: Floats, label: str, colour: str) -> tuple[str, Artist]:
    marker = "o" if len(iterations) <= _MOST_DOTS else "none"
    return label, ax.plot(iterations, values, color=colour, marker=marker, markersize=3.5, label=label)[0]


def _on_frame(ax: Axes, iterations: Floats, side: int, colour: str, label: str) -> Artist:
    """Point to values beyond the bottom (0) or the top (1)."""
    return ax.plot(
        iterations,
        np.full(len(iterations), side),
        "v^"[side],
        color=colour,
        transform=ax.get_xaxis_transform(),
        clip_on=False,
        zorder=3,
        label=label,
    )[0]


def _draw_sdp(ax: Axes, strategy: xr.Dataset, iterations: Floats) -> tuple[str, _Entries]:
    deviations, tolerance = _by_iteration(strategy, "deviation"), float(strategy.attrs["tolerance"])
    canvas.style_values(ax, "Sum of the changes in water values (per Mm3)")
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: canvas.grouped(value)))
    ax.tick_params(axis="y", which="minor", labelleft=False)
    shown = np.where(deviations > 0, deviations, np.nan)
    ax.set_ylim(np.nanmin([*shown, tolerance]) / 5, np.nanmax([*shown, tolerance]) * 5)
    limit = ax.axhline(tolerance, color=RED, linewidth=1.1, linestyle="--", label="Tolerance")
    entries = [_line(ax, iterations, shown, "Deviation", BLUE), (f"Tolerance: {tolerance:g}", limit)]
    if (deviations == 0).any():
        entries.append(("No change", _on_frame(ax, iterations[deviations == 0], 0, BLUE, "No change")))
    state = "settled" if deviations[-1] < tolerance else "not settled"
    return f"SDP: {state} after {counted(int(iterations[-1]), 'iteration')}", entries


def _draw_sddp(ax: Axes, strategy: xr.Dataset, iterations: Floats) -> tuple[str, _Entries]:
    attrs, bound = strategy.attrs, _by_iteration(strategy, "bound")
    lines = [("Upper bound", bound, BLUE)]
    if not np.isnan(simulated := _by_iteration(strategy, "simulated")).all():
        lines.append(("Simulated on a few paths", simulated, AMBER))
    entries = [_line(ax, iterations, values, label, colour) for label, values, colour in lines]
    # The attributes tell of the last iteration, which a selection may have left out.
    is_final, final = np.isclose(bound[-1], attrs["objective"], rtol=1e-12, atol=0), []
    if is_final and "simulated_value" in attrs:
        value, margin = float(attrs["simulated_value"]), float(attrs["simulated_margin"])
        final = [value - margin, value + margin]
        band = ax.axhspan(*final, color=COLOURS[2], alpha=0.2, linewidth=0, label="Margin")
        line = ax.axhline(value, color=COLOURS[2], linewidth=1.2, label="Final")
        label = f"Final simulation: {_money(value, value)} ± {_money(margin, value)} (95%)"
        entries.append((label, (band, line)))  # type: ignore[arg-type]
    low, high = _late_range(np.array([values for _, values, _ in lines]), final)
    ax.set_ylim(low, high)
    beyond = [
        _on_frame(ax, iterations[outside], side, colour, f"{label}, off scale")
        for label, values, colour in lines
        for side, outside in enumerate((values < low, values > high))
        if outside.any()
    ]
    if beyond:
        entries.append(("Off scale", Line2D([], [], color=GREY, marker="^", linestyle="none")))
    risk = attrs.get("risk_weight", 0)
    canvas.style_values(ax, "Value, adjusted for risk" if risk else "Expected value")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: canvas.grouped(value)))
    ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    title = f"SDDP: bound {_money(bound[-1], bound[-1])} after {counted(int(iterations[-1]), 'iteration')}"
    if is_final and "gap" in attrs:
        title += f", gap up to {figure(max(100 * attrs['gap'], 1e-4))}%"
    return title, entries


def _late_range(lines: Floats, final: list[float]) -> tuple[float, float]:
    """The range of the later half, and of what comes near it. The first bounds can be many times the last."""
    late = np.r_[lines[:, lines.shape[1] // 2 :].ravel(), final]
    low, high = np.nanmin(late), np.nanmax(late)
    is_flat = high - low <= 1e-6 * abs(high)
    reach = 0.1 * abs(high) if is_flat else 2 * (high - low)
    near = np.r_[lines[(lines >= low - reach) & (lines <= high + reach)], final]
    margin = max(0.08 * np.ptp(near), 1e-5 * abs(high), 0.01)
    return float(near.min() - margin), float(near.max() + margin)


def _money(value: float, size: float) -> str:
    return f"{value:z,.{0 if abs(size) >= 1000 else 2}f}"
