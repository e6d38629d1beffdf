"""The plot of a plan's claims against the simulation."""

import numpy as np
from matplotlib.axes import Axes

from cascade_sim.checking.drift import Claim
from cascade_sim.checking.findings import TOLERANCES, figure
from cascade_sim.errors import InputError
from cascade_sim.model.series import Floats
from cascade_sim.planning.checking import check
from cascade_sim.planning.report import Report
from cascade_sim.views import canvas
from cascade_sim.views.canvas import AMBER, BLUE, BROWN, Quantity
from cascade_sim.views.strips import PlotSeries, Strip, draw_strips
from cascade_sim.views.subject import Names, Source, Subject, chosen, subject_of

_PLAN = "#f5c66b"  # Pale and broad, so that it shows beside a simulation that lies on it.


def drift(
    source: Source, names: Names = None, *, variable: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot what a plan claims, with its tolerance, against what the simulation gives.

    Parameters
    ----------
    source : Report, Replan, Plan, xarray.Dataset or path
        What `simulate`, `check`, `replan` or `optimise` returned, or a saved result.
    names : str or iterable of str, optional
        The objects, by default all that the plan makes claims about. Several get a strip each.
    variable : str, optional
        The claimed variable, such as "volume" or "discharge". By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Volume (Mm3), flow (m3/s) or power (MW) against local time.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.example("two-plants")
    >>> plan = cs.simulate(case)[["power", "volume"]]
    >>> wetter = cs.check(case.updated({"inflow.Reservoir1": 175}), plan)
    >>> ax = cs.plot.drift(wetter, "Reservoir1", variable="volume")
    >>> ax.get_ylabel()
    'Volume (Mm3)'
    """
    report = _report_of(subject_of(source))
    claims = report.claims
    if not claims:
        raise InputError(
            "this plan claims nothing to compare with; an optimiser's plan does, by giving volumes, "
            "or both power and discharge"
        )
    variables = chosen(variable, dict.fromkeys(claim.variable for claim in claims), "claimed variable")
    claims = [claim for claim in claims if claim.variable in variables]
    objects = chosen(names, dict.fromkeys(claim.object for claim in claims), "claim about")
    return draw_claims(ax, [claim for name in objects for claim in claims if claim.object == name], report)


def draw_claims(ax: Axes | None, claims: list[Claim], report: Report) -> Axes:
    strips = [_strip(claim) for claim in claims]
    alone = f"{canvas.short(claims[0].object)}: {strips[0].note}"
    title = alone if len(claims) == 1 else "Plan and simulation, each on its own scale"
    return draw_strips(ax, strips, report.case.horizon.timezone, title)


def _report_of(subject: Subject) -> Report:
    """A result does not hold the comparison, so its case is checked anew."""
    if subject.member_count:
        raise InputError("drift compares a plan with one run, not an ensemble; pass check(case, schedule)")
    if subject.report:
        return subject.report
    attrs = subject.result.attrs
    if "step" not in attrs:
        raise InputError("this is not a run of the simulator; pass the plan, or check(case, schedule)")
    report = check(subject.case, step=attrs["step"], follow=attrs["follow"])
    given, anew = subject.array("volume"), report.result["volume"]
    differences = abs(given - anew)  # At the instants that both have.
    if not differences.size or differences.max() > 10 * TOLERANCES["Mm3"]:
        raise InputError("this result is not the run of the case that it carries; pass check(case, schedule)")
    return report


def _strip(claim: Claim) -> Strip:
    is_state = np.array_equal(claim.starts, claim.ends)
    known = ~np.isnan(claim.claimed) if is_state else slice(None)
    instants = claim.starts if is_state else np.r_[claim.starts, claim.ends[-1]]
    claimed: Floats = claim.claimed[known]
    # States are known at their instants only, and a line through a few would suggest more.
    points = {"marker": "o", "markersize": 4, "linestyle": "none", "clip_on": False}
    sparse = points if is_state and len(claimed) < 12 else {}
    band = np.array([claimed - claim.tolerance, claimed + claim.tolerance])
    beyond = np.where(abs(claim.drift) > claim.tolerance, claim.simulated, np.nan)
    lone = {"marker": "o", "markersize": 2} if is_state else {}
    curves = [
        PlotSeries("Plan", instants[known], claimed, {"color": _PLAN, "linewidth": 3.2} | sparse),
        PlotSeries("Tolerance", instants[known], band, {"color": AMBER, "alpha": 0.2}),
        PlotSeries("Simulated", instants, claim.simulated, {"color": BLUE, "linewidth": 1.3} | sparse),
    ]
    if not np.isnan(beyond).all():
        style = {"color": BROWN, "linewidth": 2} | lone | sparse
        curves.append(PlotSeries("Simulated, beyond tolerance", instants, beyond, style))
    worst = claim.drift[abs(claim.drift).argmax()]
    note = f"up to {figure(abs(worst))} {claim.unit} {'above' if worst > 0 else 'below'}"
    name = f"{claim.object} {claim.variable.replace('_', ' ')}"
    drifts = abs(worst) > TOLERANCES[claim.unit]
    return Strip(name, Quantity.of(claim.variable), curves, note if drifts else "no drift")
