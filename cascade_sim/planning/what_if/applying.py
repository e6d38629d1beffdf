"""One what-if, laid over a case."""

from cascade_sim.errors import InputError
from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.planning.what_if.market import (
    activation_changes,
    position_changes,
    price_changes,
    price_doubts,
)
from cascade_sim.planning.what_if.notes import what_if_note, with_notes
from cascade_sim.planning.what_if.orders import order_changes, stop_changes
from cascade_sim.planning.what_if.parsing import Statement
from cascade_sim.planning.what_if.spans import Span
from cascade_sim.planning.what_if.subjects import Subject, understood
from cascade_sim.planning.what_if.watercourse import (
    Changes,
    derating_changes,
    inflow_changes,
    measured,
    outage_changes,
)

_CLAIMS_OF_A_FUTURE = ("volume", "spill", "tunnel_flow")
# A derating is only judged, like any limit, so the water runs as it did.
_MOVING_WATER = (Subject.INFLOW, Subject.OUTAGE, Subject.STOP, Subject.ORDER, Subject.ACTIVATION)


def with_what_if(case: Case, what_if: str, follow: Follow) -> Case:
    subject, said = understood(case, what_if)
    if subject is Subject.MEASUREMENT:
        if said.start or said.end or said.length:
            raise InputError("a measurement is of the start; to start later, give now")
        assert said.amount is not None
        return measured(case, said.name, said.amount)

    time, span = case.horizon, Span.of(case.horizon, said)
    adds_nothing = said.amount is not None and said.amount.is_relative and said.amount.number == 0
    if adds_nothing and subject not in (Subject.ACTIVATION, Subject.DERATING):
        return case
    changes = _changes(case, subject, said, span, follow)
    if subject in _MOVING_WATER:
        changes |= {
            ("schedule", claim): None for claim in _CLAIMS_OF_A_FUTURE if getattr(case.schedule, claim)
        }
    case = _with_changes(case, changes)

    doubts = price_doubts(case, said.name, span) if subject is Subject.PRICE else []
    if span.is_cut:
        doubts.append(f"it counts only from {time.local(time.first)}, where the case now starts")
    return with_notes(case, *(what_if_note(what_if, doubt) for doubt in doubts))


def _with_changes(case: Case, changes: Changes) -> Case:
    """Only the sections that change are unfolded, so that the others are kept as they are."""
    fields = {place[0]: as_mapping(getattr(case, place[0])) for place in changes}
    for (*sections, key), value in changes.items():
        section = fields
        for name in sections:
            section = section.setdefault(name, {})
        section[key] = value
    return case.replaced(**fields)


def _changes(case: Case, subject: Subject, said: Statement, span: Span, follow: Follow) -> Changes:
    name, amount = said.name, said.amount
    if subject is Subject.OUTAGE:
        return outage_changes(case, name, span)
    if subject is Subject.STOP:
        return stop_changes(case, name, span, follow)
    if subject is Subject.ACTIVATION:
        return activation_changes(case, said, span)
    assert amount is not None
    if subject is Subject.INFLOW:
        return inflow_changes(case, name, amount, span)
    if subject is Subject.DERATING:
        return derating_changes(case, name, amount, span)
    if subject is Subject.PRICE:
        return price_changes(case, name, amount, span)
    if subject is Subject.POSITION:
        return position_changes(case, amount, span)
    return order_changes(case, name, amount, span, follow)
