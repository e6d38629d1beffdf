"""Saying what a solution does not keep: where, when and by how much, and what stood in its way."""

from collections.abc import Iterator

from cascade_sim.toolkit.formulation import (
    Fault,
    Slack,
    conflict_in_words,
    in_conflict_with,
    what_is_kept,
)
from cascade_sim.toolkit.model import Floats, Rank, rank_of
from cascade_sim.toolkit.simulation import IMBALANCE_TOLERANCE, TOLERANCES, figure, spelt_span
from cascade_sim.toolkit.support import listed
from optim.milp.model import Model


def broken_limits(model: Model, values: Floats) -> Iterator[str]:
    run, case = model.point.run, model.point.run.case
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
        if rank_of(case, *fault) > Rank.WATER and (kept := _kept_instead(model, values, fault)):
            yield f"{conflict_in_words(case, fault, kept)}: {miss}"
        else:
            within = " with what is frozen or locked" * model.fixed.has_any
            cause = _emptied(model, values, slack, first)
            yield f"no plan{within} keeps {what_is_kept(case, fault)}: {miss}{cause}"


def _kept_instead(model: Model, values: Floats, fault: Fault) -> list[Fault] | None:
    point = model.point
    faults = [((slack.kind, slack.name), slack.amount * slack.mm3_per_unit) for slack in model.slacks()]
    faults += [(("spill", name), spill * point.mm3_per_flow) for name, spill in model.unpriced_spills.items()]
    return in_conflict_with(fault, model.program, point.run.case, faults, values)


def _emptied(model: Model, values: Floats, slack: Slack, first: int) -> str:
    from_then = model.point.run.edges[:-1] >= first
    empty = [
        name for name, volume in model.water.volumes.items() if volume.value(values)[from_then].min() < 1e-6
    ]
    return f", and {listed(empty)} runs empty" if empty and slack.kind in ("min_flow", "min_power") else ""
