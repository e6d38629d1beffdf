"""Saying what a solution does not keep: where, when and by how much, and what stood in its way."""

import time
from collections.abc import Iterator

from cascade_sim.toolkit.formulation import (
    Fault,
    Slack,
    StoppingRule,
    conflict_in_words,
    in_conflict_with,
    is_unavoidable,
    what_is_kept,
)
from cascade_sim.toolkit.model import Case, Floats, Rank, rank_of
from cascade_sim.toolkit.simulation import IMBALANCE_TOLERANCE, TOLERANCES, figure, spelt_span
from cascade_sim.toolkit.support import listed
from optim.milp.candidates import Candidate
from optim.milp.model import Model
from optim.milp.proof import changes_within_periods, is_linear


def broken_limits(best: Candidate, milp: Candidate, rule: StoppingRule, is_continued: bool) -> Iterator[str]:
    """The amounts are those of `best`. Only `milp`, whose on and off were free, can prove anything."""
    told = milp if best.foreseen - milp.foreseen else best
    model, values, run = told.model, told.solution.values, told.model.point.run
    for slack in model.slacks():
        fault, excess = (slack.kind, slack.name), slack.amount.value(values)
        least = IMBALANCE_TOLERANCE if slack.kind == "imbalance" else TOLERANCES.get(slack.unit)
        # `check` reports what is wrong in the frozen periods, and with the running times of what is locked.
        if least is None or not (is_broken := (excess > least) & (slack.ends > model.fixed.until)).any():
            continue
        first, last = int(slack.starts[is_broken][0]), int(slack.ends[is_broken][-1])
        amount = f"{figure(excess[is_broken].max())} {slack.unit}"
        if slack.kind in ("min_flow", "shortfall"):
            amount = f"{figure(float(excess[is_broken] @ slack.mm3_per_unit[is_broken]))} Mm3"
        miss = f"from {spelt_span(run.time, (first, last))} the best misses by {amount}"
        yield _verdict(milp, fault, miss + _emptied(model, values, slack, first), rule, is_continued)


def _verdict(milp: Candidate, fault: Fault, miss: str, rule: StoppingRule, is_continued: bool) -> str:
    model, values, case = milp.model, milp.solution.values, milp.model.point.run.case
    kept, faults = what_is_kept(case, fault), model.faults()
    if not is_unavoidable(fault, model.program, case, faults, values, rule):
        if rule.is_late or milp.solution.ran_out_of_time:
            return f"time ran out before a plan was found that keeps {kept}: {miss}. Try a longer time_limit"
        return f"the MILP did not find a plan that keeps {kept}, though there may be one: {miss}"
    seconds = rule.deadline - time.monotonic()
    miss += ". This takes the plan up to that window as given" * is_continued
    if instead := in_conflict_with(fault, model.program, case, faults, values, seconds):
        if rank_of(case, *fault) > Rank.WATER:
            return f"{conflict_in_words(case, fault, instead)}: {miss}"
        kept += f" as well as {listed(what_is_kept(case, each) for each in instead)}"
    else:
        physical = [each for each in faults if each[0] == fault or _cannot_give_way(case, each[0])]
        if len(physical) < len(faults) and not is_unavoidable(
            fault, model.program, case, physical, values, rule
        ):
            kept += " as well as the other limits"
    within = " with what is frozen or locked" * model.fixed.has_any
    steady = " that is steady within its periods" * changes_within_periods(case)
    near = ". This is proven only for levels and flows near those of this plan" * (not is_linear(case))
    return f"no plan{steady}{within} keeps {kept}: {miss}{near}"


def _cannot_give_way(case: Case, fault: Fault) -> bool:
    return fault[0] == "shortfall" or rank_of(case, *fault) is Rank.MACHINES


def _emptied(model: Model, values: Floats, slack: Slack, first: int) -> str:
    from_then = model.point.run.edges[:-1] >= first
    empty = [
        name for name, volume in model.water.volumes.items() if volume.value(values)[from_then].min() < 1e-6
    ]
    return f", and {listed(empty)} runs empty" if empty and slack.kind in ("min_flow", "min_power") else ""
