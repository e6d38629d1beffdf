"""Following a strategy stage by stage, each from where the simulator left the last."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import bounds_after
from cascade_sim.toolkit.model import (
    END_VALUE_KEYS,
    Case,
    Initial,
    Instants,
    ScheduleTable,
    Watercourse,
    as_mapping,
    constraints_of,
    ends_of_blocks,
    members_of,
    waterways_of,
    window,
)
from cascade_sim.toolkit.simulation import claims_of, findings_in, run_case
from cascade_sim.toolkit.support import as_dataset
from optim.milp.iterations import SuccessiveLinearisation, price_before
from optim.milp.options import Options
from optim.milp.planned import Planned
from optim.milp.water_values import labelled_water_values
from optim.milp.windows import plan_by_windows

OVERTIME_FOR_A_STAGE = 60.0  # s. Later stages go on from this one, so it is worth waiting for one that holds.


def followed(
    case: Case,
    edges: Instants,
    options: Options,
    valued: Callable[[int, Case], Case],
    decided: Callable[[int, Case], ScheduleTable] | None = None,
) -> tuple[xr.Dataset, list[str], xr.DataArray | None]:
    """Return the schedule, the warnings of its stages, and the water values of those that the MILP planned.

    A stage keeps what was `decided` for it if the simulator finds no fault with that. Otherwise the MILP
    plans it, with the end value that `valued` gives its case.
    """

    def plan_stage(first: int, initial: Initial | None) -> Planned:
        stage = int(np.searchsorted(edges, case.horizon.edges[first]))
        part = window(case, edges[stage], edges[stage + 1], initial)
        if decided and _holds(part, schedule := decided(stage, part)):
            return Planned(schedule)
        longer = _looking_ahead(case, valued(stage, part), initial)
        method = SuccessiveLinearisation(
            longer, options, longer.horizon.last, price_before(case, edges[stage])
        )
        return method.best_plan(len(part.horizon.edges) - 1, is_continued=first > 0)

    planned = plan_by_windows(case, plan_stage, "Schedule")
    return (
        as_dataset(planned.schedule, case),
        [*_cut_blocks(case, edges), *planned.warnings],
        labelled_water_values(case, planned.water_values),
    )


def _holds(case: Case, schedule: ScheduleTable) -> bool:
    run = run_case(schedule.applied_to(case), at_changes=True)
    return not findings_in(run, claims_of(run))


def _looking_ahead(case: Case, stage: Case, initial: Initial | None) -> Case:
    """Lengthen a stage as far as it must provide for later limits, which its end value cannot tell it of.

    Those are least flows that its water reaches late, and limits on reservoirs that change as it ends.
    """
    time, watercourse, end = case.horizon, case.watercourse, stage.horizon.last
    own, following = bounds_after(case, stage.horizon.edges[-2]), bounds_after(case, end)
    seconds = float(
        any(not np.array_equal(own[key], bound, equal_nan=True) for key, bound in following.items())
    )
    least_flows = (constraint for constraint in constraints_of(case) if constraint.kind == "min_flow")
    limited = {member for constraint in least_flows for member in members_of(case, constraint.object)}
    seconds = max(
        [seconds, *(_longest_way_to(watercourse, name) for name in limited & watercourse.rivers.keys())]
    )
    if not seconds or end == time.last:
        return stage
    last = time.edges[np.searchsorted(time.edges, min(end + seconds, time.last))]
    longer = window(case, stage.horizon.first, last, initial)
    end_value = {key: getattr(stage.market, key) for key in END_VALUE_KEYS}
    return longer.replaced(market=as_mapping(longer.market) | end_value)


def _longest_way_to(watercourse: Watercourse, reach: str) -> float:
    """The seconds that water may take to a river from the reservoirs above it."""
    seconds = 0.0
    for arc in waterways_of(watercourse):
        if arc.target == reach:
            before = _longest_way_to(watercourse, arc.name) if arc.source in watercourse.rivers else 0.0
            seconds = max(seconds, before + arc.travel_time)
    return seconds


def _cut_blocks(case: Case, edges: Instants) -> list[str]:
    return [
        f"{name} is sold in blocks of {reserve.block}, and a stage ends within one, first at "
        f"{case.horizon.local(int(within[0]))}. Each stage is planned by itself, so the amount sold "
        "may change there"
        for name, reserve in case.market.reserves.items()
        if len(within := np.setdiff1d(edges, ends_of_blocks(reserve, case.horizon)))
    ]
