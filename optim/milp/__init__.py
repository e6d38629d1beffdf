"""A mixed-integer plan that the simulator agrees with."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from cascade_sim.toolkit.model import Case, Duration, Sampled
from cascade_sim.toolkit.simulation import Fixed, RunningPlan, when_sold, with_values_settled
from cascade_sim.toolkit.support import (
    DurationLike,
    InputError,
    InstantLike,
    PathLike,
    Plan,
    Proposal,
    SeriesFiles,
    SeriesLike,
    as_dataset,
    listed,
)
from optim.advice import (
    negative_price_warnings,
    unbounded_power_warnings,
    undone_trade_warnings,
    unvalued_water_warnings,
)
from optim.milp.fixed import completed, with_reserves_sold
from optim.milp.incumbent import or_the_cases_own
from optim.milp.iterations import SuccessiveLinearisation
from optim.milp.options import Options, RollingOptions
from optim.milp.proof import gap_in_words
from optim.milp.rolling import Rolling
from optim.milp.water_values import labelled_water_values
from optim.strategy.dataset import open_strategy
from optim.strategy.end_value import averted_penalty_warnings, with_end_value
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import case_path, deterministic_case

_ROLLING_GAP, _ADVANCE = 1e-3, "1d"


def milp(
    case: Case,
    *,
    gap: float | None = None,
    time_limit: DurationLike | float = "50s",
    transition_cuts: int | Literal["quadratic"] = 0,
    fixed_end: bool = False,
    strategy: xr.Dataset | Plan | PathLike | None = None,
    forecast_price: SeriesLike | PathLike | None = None,
    window: DurationLike | None = None,
    advance: DurationLike = _ADVANCE,
    firm: DurationLike | None = None,
    checkpoint: PathLike | None = None,
    frozen_until: InstantLike | None = None,
    locked: str | Iterable[str] = (),
) -> Proposal:
    """Make a schedule by mixed-integer programming, with successive linearisation around the simulator.

    It maximises the case's value: sales less purchases, costs and penalties, plus the reserves sold and the
    worth of the water left. It keeps the position, if it can. Call it through `cascade_sim.optimise`.

    Parameters
    ----------
    case : Case
        The case to plan. It needs a price, or a position for all of its horizon.
    gap : float, optional
        How near the best is near enough, as a share of what the plan gains over standing still. The default
        depends on the size.
    time_limit : duration or float
        The time to spend on the horizon, or on each window, to within a fifth or 2 s. A number is in seconds.
    transition_cuts : int or "quadratic"
        The number of tangents to the cost of ramping between periods with different prices. 0 leaves it out.
    fixed_end : bool
        Whether `limits.end_volume` is also the most to leave.
    strategy : Dataset, Plan or path, optional
        A strategy from `sdp` or `sddp`, which then values the water left.
    forecast_price : series or path, optional
        The price to plan on, in currency/MWh. The plan is still valued at the case's own price.
    window : duration, optional
        How far to plan ahead at a time. Left out, the whole horizon is planned at once.
    advance : duration
        How much of each window is kept.
    firm : duration, optional
        For how much of each window on and off are true decisions. The default is twice `advance`.
    checkpoint : path, optional
        A folder that keeps each finished window, so that an interrupted run can go on.
    frozen_until : instant, optional
        The periods that start before this time stay as the case's own schedule has them.
    locked : str or list of str
        Units, pumps, plants and gates that stay as that schedule has them.

    Returns
    -------
    Proposal
        The schedule in MW, with its flows in m3/s and its volumes in Mm3 as claims, and the water values.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> day = cs.example("pumped-storage").updated({"time.duration": "1d"})
    >>> cs.optimise(day, "milp", gap=0.001).report.ok
    True
    """
    gap = _ROLLING_GAP if gap is None and window is not None else gap
    options = Options(gap=gap, time_limit=time_limit, transition_cuts=transition_cuts, fixed_end=fixed_end)
    notes: list[str] = []
    settled = _with_likeliest(case, notes)
    running = _running_plan(settled, frozen_until, locked)
    if running or case.market.position is not None:
        settled = with_reserves_sold(settled)
    case = _as_forecast(settled, forecast_price)
    if strategy is not None:  # The forecast chooses the node, since the real price is not yet known.
        strategy = open_strategy(strategy)
        case = with_end_value(case, strategy)
        settled = case.updated({"market.price": settled.market.price})
        notes += averted_penalty_warnings(strategy)
    _require_an_aim(case, running)
    if fixed_end and not case.limits.end_volume:
        notes.append("fixed_end has no effect, since the case has no limits.end_volume")
    case = with_values_settled(case)
    if window is None:
        if checkpoint is not None:
            raise InputError("a checkpoint is kept between windows, so give window too")
        if firm is not None or advance != _ADVANCE:
            raise InputError("advance and firm are parts of a window, so give window too")
        done = SuccessiveLinearisation(case, options, case.horizon.last, running=running).best_plan()
    else:
        rolling = RollingOptions(window=window, advance=advance, firm=firm, checkpoint=checkpoint)
        ahead = rolling.advance
        near = rolling.firm or Duration(2 * ahead.days, 2 * ahead.extra)
        done = Rolling(case, options, rolling.window, ahead, near, strategy, running).planned(checkpoint)
    history = pd.DataFrame(done.history).rename_axis("round")
    if "window" in history:
        history["window"] = np.array(history["window"], "datetime64[s]")
    done = replace(done, schedule=completed(done.schedule, running))
    if not (fixed_end or transition_cuts):  # Those ask for something else than the case's value.
        done = or_the_cases_own(case, done)
    schedule = done.schedule
    notes += [*undone_trade_warnings(case, schedule), *negative_price_warnings(settled, schedule)]
    return Proposal(
        as_dataset(schedule, case),
        _if_known(done.objective),
        _if_known(done.gap),
        [*notes, *done.warnings, *unvalued_water_warnings(case), *unbounded_power_warnings(case)],
        history.to_xarray(),
        case=settled,
        absolute_gap=_if_known(done.absolute_gap),
        gap_in_words=gap_in_words(case, done, is_rolling=window is not None)
        + " That is at the forecast price." * (forecast_price is not None),
        gap_scale=done.gap_scale,
        water_value=labelled_water_values(case, done.water_values),
    )


def _if_known(figure: float) -> float | None:
    return float(figure) if np.isfinite(figure) else None


def _running_plan(
    case: Case, frozen_until: InstantLike | None, locked: str | Iterable[str]
) -> RunningPlan | None:
    fixed = Fixed.of(case, frozen_until, locked)
    if frozen_until is None and not fixed.locked:
        return None
    if not case.schedule.has_orders:
        raise InputError(
            "frozen_until and locked keep a part of the running plan, but the case has no schedule"
        )
    return RunningPlan.of(case, fixed)


def _require_an_aim(case: Case, running: RunningPlan | None) -> None:
    """With every machine locked, the MILP only checks the plan, and needs no price."""
    is_all_locked = running is not None and running.fixed.locked.issuperset(case.watercourse.machines)
    if case.market.price is not None or is_all_locked:
        return
    if case.market.position is None:
        raise InputError("there is nothing to optimise for: give market.price, or market.position")
    if (is_unsold := when_sold(case).means(case.horizon.edges) < 1).any():
        first = case.horizon.local(int(case.horizon.edges[is_unsold.argmax()]))
        raise InputError(
            f"there is nothing to optimise for from {first}, where nothing is sold: give market.price"
        )


def _with_likeliest(case: Case, notes: list[str]) -> Case:
    """Take from the uncertainty whatever the case has no series for."""
    if case.uncertainty is None:
        return case
    price, inflow = case.uncertainty.price, case.uncertainty.inflow
    lacking = [f"inflow to {name}" for name in (inflow.sources if inflow else ()) if name not in case.inflow]
    lacking += ["price"] if price and case.market.price is None else []
    lacking += [
        f"price of {name}"
        for name in (price.reserves if price else ())
        if case.market.reserves[name].price is None
    ]
    if not lacking:
        return case
    notes.append(f"the case gives no {listed(lacking)}, so the plan follows the most likely path")
    uncertainty = UncertaintyModel(case, for_sddp=False)
    notes += uncertainty.notes
    return deterministic_case(uncertainty, case_path(uncertainty))


def _as_forecast(case: Case, price: SeriesLike | PathLike | None) -> Case:
    if price is None:
        return case
    if isinstance(price, str | os.PathLike) or (isinstance(price, dict) and "file" in price):
        time, spec = case.horizon, price if isinstance(price, dict) else {"file": os.fspath(price)}
        starts, values = SeriesFiles().for_case(
            spec,
            folder=Path(),
            start=time.first,
            end=time.last,
            timezone=time.timezone,
            unit="currency/MWh",
            edges=time.whole_edges,
        )
        return case.updated({"market.price": Sampled(starts, values, time.last)})
    return case.updated({"market.price": price})
