"""The plan that a case came with, which the MILP's must not be worse than."""

from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.model import Case
from cascade_sim.toolkit.simulation import (
    findings_in,
    money,
    plan_value,
    run_case,
    schedule_with_volumes,
    uneven_blocks,
)
from optim.milp.planned import Planned

_LEAST_GAIN = 0.005  # in the currency
_BEST = "the best plan that the MILP found"


def or_the_cases_own(case: Case, planned: Planned) -> Planned:
    """Return the case's own plan instead, if that holds and is worth more, or if only that holds."""
    if not case.schedule.has_orders:
        return planned
    own = run_case(case, at_changes=True)
    if findings_in(own, []) or any(uneven_blocks(own)):
        return planned
    own_value, absolute_gap = plan_value(own) or 0.0, np.inf
    new = run_case(planned.schedule.applied_to(case), at_changes=True)
    if np.isnan(planned.objective):
        why = "time ran out before the MILP had any plan"
    elif findings_in(new, []):
        why = (
            "time ran out before the MILP had a plan that holds"
            if planned.ran_out_of_time
            else f"{_BEST} had findings"
        )
    elif (loss := own_value - (plan_value(new) or 0.0)) > _LEAST_GAIN:
        why = f"{_BEST} was worth {money(loss, case.market.currency)} less"
        if planned.ran_out_of_time:
            why += " when time ran out"
        # A plan that changes within its periods may be worth more than the MILP's bound. The gaps of windows
        # have no one scale, and say nothing of another plan.
        if loss <= planned.absolute_gap and planned.gap_scale is not None:
            absolute_gap = planned.absolute_gap - loss
    else:
        return planned
    is_late = planned.ran_out_of_time or np.isnan(planned.objective)
    remedy = "A longer time_limit" if is_late else "A smaller gap"
    warning = f"{why}, so the case's own is returned. {remedy} may find a better one"
    return replace(
        planned,
        schedule=schedule_with_volumes(own),
        earnings=own_value,
        terminal_value=0.0,
        gap=planned.gap * absolute_gap / planned.absolute_gap if 0 < absolute_gap < np.inf else absolute_gap,
        absolute_gap=absolute_gap,
        warnings=[warning],
        has_findings=False,
    )
