"""A mixed-integer plan that the simulator agrees with."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from cascade_sim.errors import InputError
from cascade_sim.formats.series import SeriesFiles
from cascade_sim.model.case import Case
from cascade_sim.model.series import Sampled
from cascade_sim.model.time import Duration
from cascade_sim.plugins import Proposal
from optim.milp.loop import Loop
from optim.milp.options import Options, length_of
from optim.milp.rolling import rolled
from optim.milp.schedule import as_dataset

_ROLLING_GAP = 1e-3


def milp(
    case: Case,
    *,
    gap: float | None = None,
    time_limit: Any = "50s",
    transition_cuts: int | Literal["quadratic"] = 0,
    fixed_end: bool = False,
    forecast_price: Any = None,
    window: Any = None,
    advance: Any = "1d",
    firm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Proposal:
    """Maximise the case's value. docs/milp.md describes the options."""
    seconds = length_of(
        "time_limit", f"{time_limit}s" if isinstance(time_limit, int | float) else time_limit
    ).seconds
    gap = _ROLLING_GAP if gap is None and window is not None else gap
    options, case = Options(gap, seconds, transition_cuts, fixed_end), _as_forecast(case, forecast_price)
    if case.market.price is None:
        raise InputError("there is nothing to optimise for: give market.price")
    if window is None:
        if checkpoint is not None:
            raise InputError("a checkpoint is kept between windows, so give window too")
        loop = Loop(case, options, case.horizon.last)
        best, rows = loop.best_plan(), loop.history
        schedule, objective = best.schedule, best.earnings.sum() + best.end_worth
        reached, impossible = best.gap, best.impossible
    else:
        whole, ahead = length_of("window", window), length_of("advance", advance)
        if ahead.seconds > whole.seconds:
            raise InputError(f"advance ({ahead}) is longer than window ({whole})")
        near = Duration(2 * ahead.days, 2 * ahead.extra) if firm is None else length_of("firm", firm)
        done = rolled(case, options, whole, ahead, near, None if checkpoint is None else Path(checkpoint))
        schedule, objective, rows = done.as_schedule(), done.objective, done.history
        reached, impossible = done.gap, done.impossible
    history = pd.DataFrame(rows).rename_axis("round")
    if window is not None:
        history["window"] = np.array(history["window"], "datetime64[s]")
    return Proposal(
        as_dataset(case, schedule),
        float(objective),
        float(reached),
        [*impossible, *_unvalued(case)],
        history.to_xarray(),
    )


def _as_forecast(case: Case, price: Any) -> Case:
    if price is None:
        return case
    if isinstance(price, str | os.PathLike) or (isinstance(price, dict) and "file" in price):
        time, spec = case.horizon, price if isinstance(price, dict) else {"file": os.fspath(price)}
        span: dict[str, Any] = {
            "start": time.first,
            "end": time.last,
            "timezone": time.timezone,
            "edges": time.edges,
        }
        price = Sampled(*SeriesFiles().for_case(spec, folder=Path(), unit="currency/MWh", **span), time.last)
    return case.updated({"market.price": price})


def _unvalued(case: Case) -> list[str]:
    market = case.market
    if market.water_value or market.energy_value or market.cuts or case.limits.end_volume:
        return []
    return [
        "the water left at the end has no worth, so the plan empties the lakes: "
        "give market.water_value or limits.end_volume"
    ]
