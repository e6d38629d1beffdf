"""What the gap proves, in words. It bounds the program, which is the case itself only if that is linear."""

import numpy as np

from cascade_sim.toolkit.formulation import needs_heads
from cascade_sim.toolkit.model import Case, Window, constraints_of, judged_series
from cascade_sim.toolkit.simulation import money
from optim.milp.planned import Planned


def is_linear(case: Case) -> bool:
    """Whether the program holds every plan that is steady within its periods, at its true value."""
    watercourse = case.watercourse
    approximated = (
        needs_heads(watercourse),
        case.evaporation,
        any(machine.ramp_time.seconds for machine in watercourse.machines.values()),
        any(reserve.endurance for reserve in case.market.reserves.values()),
        any(reservoir.spillway.level for reservoir in watercourse.reservoirs.values()),
        any(
            each.is_on_state
            and (each.penalty or (each.quantity, each.window) == ("level", Window.BETWEEN_PERIODS))
            for each in constraints_of(case)
        ),
    )
    return not any(approximated)


def changes_within_periods(case: Case) -> bool:
    """Whether a limit, a sale, an inflow, an outage or the price does, which a plan might follow."""
    horizon, price = case.horizon, case.market.price
    series = [*judged_series(case).values(), *case.inflow.values(), *case.outages.values()]
    for each in series if price is None else [*series, price]:
        changes = each.timeline(horizon).changes()
        if not np.isin(changes[(changes > horizon.first) & (changes < horizon.last)], horizon.edges).all():
            return True
    return False


def gap_in_words(case: Case, planned: Planned, is_rolling: bool) -> str:
    """A clause to follow "The optimiser's own value is 1,000"."""
    late = " The time limit ended the search." * planned.ran_out_of_time
    if not np.isfinite(planned.absolute_gap):
        return f". How near the best that is has not been shown.{late}"
    amount = money(np.ceil(round(planned.absolute_gap, 2)), case.market.currency)
    share = f"{planned.gap:.3%} of what it gains over standing still"
    if is_rolling:
        return (
            f". No window has a gap of more than {amount}, or {share}. "
            f"That is no proof for the whole horizon, which no window sees.{late}"
        )
    if is_linear(case):
        steady = " that is steady within its periods" * changes_within_periods(case)
        as_sound = " among those with no worse findings" * planned.has_findings
        return f", within {amount} of the best{steady}{as_sound}: {share}.{late}"
    return (
        f". Its gap is {amount}, or {share}. That is proven for the model linearised around this plan, "
        f"and not for the real watercourse.{late}"
    )
