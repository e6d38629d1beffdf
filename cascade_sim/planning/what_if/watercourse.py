"""What-ifs on levels, inflow, and what the machines and gates can do. Each returns changes to a case."""

import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.model.case import Case
from cascade_sim.model.series import Constant
from cascade_sim.planning.what_if.parsing import Amount
from cascade_sim.planning.what_if.spans import Span, applied

# New values, each by the keys that lead to it in a case.
Changes = dict[tuple[str, ...], object]


def measured(case: Case, name: str, amount: Amount) -> Case:
    volume = case.start_volumes[name]
    if amount.is_in("m"):
        key, value = "level", float(case.watercourse.reservoirs[name].level_at(volume))
    else:
        key, value = "volume", volume
    return case.updated({"initial": {key: {name: float(applied(amount, np.array([value]))[0])}}})


def inflow_changes(case: Case, name: str, amount: Amount, span: Span) -> Changes:
    uncertain = case.uncertainty.inflow if case.uncertainty else None
    if uncertain and name in uncertain.sources and name not in case.inflow:
        raise InputError(f"only the uncertainty gives inflow to {name}; give it under inflow too")
    if amount.is_in("%") and name not in case.inflow:
        raise InputError(f"{name} has no inflow of its own to take a share of; say it in m3/s")
    inflow = case.inflow.get(name, Constant(0.0))
    return {("inflow", name): span.changed(inflow, lambda flows: applied(amount, np.nan_to_num(flows)))}


def outage_changes(case: Case, name: str, span: Span) -> Changes:
    return {("outages", name): span.changed(case.outages.get(name), lambda _: 1.0)}


def derating_changes(case: Case, name: str, amount: Amount, span: Span) -> Changes:
    """Of two deratings, the stricter counts."""
    if amount.has_sign:
        raise InputError(f'give the most that {name} can run at, with no sign, as in "{name} max 30 MW"')
    derating = span.changed(case.limits.derating.get(name), lambda most: np.fmin(most, amount.number))
    return {("limits", "derating", name): derating}
