"""Following a strategy stage by stage, each from where the simulator left the last."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.formulation.limits import bounds_after
from cascade_sim.model.base import as_mapping
from cascade_sim.model.blocks import ends_of_blocks
from cascade_sim.model.case import Case
from cascade_sim.model.time import Instants
from cascade_sim.model.watercourse import Watercourse
from cascade_sim.model.window import window
from cascade_sim.planning.checking import check
from cascade_sim.progress import progress
from optim.advice import at_most_some
from optim.milp.loop import Loop, price_before
from optim.milp.options import Options
from optim.milp.schedule import Schedule, as_dataset, first_periods, joined, left_by


def followed(
    case: Case,
    edges: Instants,
    options: Options,
    valued: Callable[[int, Case], Case],
    decided: Callable[[int, Case], Schedule] | None = None,
) -> tuple[xr.Dataset, list[str]]:
    """Return the schedule, and warnings of limits that no plan could keep and stages that did not settle.

    A stage keeps what was `decided` for it if the simulator finds no fault with that. Otherwise the MILP
    plans it, with the end value that `valued` gives its case.
    """
    parts, warnings, initial = list[Schedule](), _cut_blocks(case, edges), None
    for stage in progress(range(len(edges) - 1), "Schedule", unit="stages"):
        part = window(case, edges[stage], edges[stage + 1], initial)
        schedule = decided(stage, part) if decided else None
        if schedule is None or not check(part.replaced(schedule={}), as_dataset(part, schedule)).ok:
            ahead = _looking_ahead(case, valued(stage, part), initial)
            best = Loop(ahead, options, ahead.horizon.last, price_before(case, edges[stage])).best_plan()
            schedule = first_periods(best.schedule, len(part.horizon.edges) - 1)
            warnings += best.warnings
        parts.append(schedule)
        initial = left_by(part, schedule)
    return as_dataset(case, joined(parts)), at_most_some(warnings)


def _looking_ahead(case: Case, stage: Case, initial: Any) -> Case:
    """Lengthen a stage as far as it must provide for later limits, which its end value cannot tell it of.

    Those are least flows that its water reaches late, and limits on lakes that change as it ends.
    """
    time, watercourse, end = case.horizon, case.watercourse, stage.horizon.last
    own, following = bounds_after(case, stage.horizon.edges[-2]), bounds_after(case, end)
    seconds = float(
        any(not np.array_equal(own[key], bound, equal_nan=True) for key, bound in following.items())
    )
    limited = {member for name in case.limits.min_flow for member in case.limits.groups.get(name, [name])}
    seconds = max(
        [seconds, *(_longest_way_to(watercourse, name) for name in limited & watercourse.rivers.keys())]
    )
    if not seconds or end == time.last:
        return stage
    last = time.edges[np.searchsorted(time.edges, min(end + seconds, time.last))]
    longer = window(case, stage.horizon.first, last, initial)
    prices = {"price": longer.market.price, "reserves": longer.market.reserves}
    return longer.replaced(market=as_mapping(stage.market) | prices)


def _longest_way_to(watercourse: Watercourse, reach: str) -> float:
    """The seconds that water may take to a river from the lakes above it."""
    return max(
        (
            way.travel_time + (_longest_way_to(watercourse, name) if kind == "river" else 0)
            for kind, name, way in watercourse.outflows
            if way.to == reach
        ),
        default=0,
    )


def _cut_blocks(case: Case, edges: Instants) -> list[str]:
    return [
        f"{name} is sold in blocks of {reserve.block}, and a stage ends within one, first at "
        f"{case.horizon.local(int(within[0]))}. The blocks start anew with each stage, so the amount sold "
        "may change there"
        for name, reserve in case.market.reserves.items()
        if len(within := np.setdiff1d(edges, ends_of_blocks(reserve, case.horizon)))
    ]
