"""The plan that a case came with, which the MILP's must not be worse than."""

from dataclasses import replace

from cascade_sim.toolkit.model import Case
from cascade_sim.toolkit.simulation import (
    findings_in,
    money,
    plan_value,
    run_case,
    schedule_with_volumes,
    uneven_blocks,
)
from optim.milp.model import Model
from optim.milp.planned import Planned
from optim.milp.trust_regions import as_assignment, commitment_in
from cascade_sim.toolkit.formulation import Assignment

_LEAST_GAIN = 0.5  # in the currency


def or_the_cases_own(case: Case, planned: Planned) -> Planned:
    """Return the case's own plan instead, if that holds and is worth more, or if only that holds."""
    if not case.schedule.has_orders:
        return planned
    own = run_case(case, at_changes=True)
    if findings_in(own, []) or any(uneven_blocks(own)):
        return planned
    new = run_case(planned.schedule.applied_to(case), at_changes=True)
    own_value = plan_value(own) or 0.0
    if findings_in(new, []):
        why = "had findings"
    elif (loss := own_value - (plan_value(new) or 0.0)) > _LEAST_GAIN:
        why = f"was worth {money(loss, case.market.currency)} less"
    else:
        return planned
    warning = (
        f"the best plan that the MILP found {why}, so the case's own is returned. "
        "A longer time_limit or a smaller gap may find a better one"
    )
    return replace(
        planned,
        schedule=schedule_with_volumes(own),
        earnings=own_value,
        terminal_value=0.0,
        warnings=[warning],
    )


def own_commitment(model: Model) -> Assignment | None:
    """The on and off of the case's own plan, which is likely to be able to keep what has been sold."""
    case = model.fixed.case
    if not (case.schedule.has_orders and model.machines):
        return None
    return as_assignment(model, commitment_in(model, run_case(case)))
