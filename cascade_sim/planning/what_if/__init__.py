"""What-ifs in one line, as a planner would say them.

`parsing` reads the words, `subjects` finds what in the case they are about, and `applying` changes that.
"""

from datetime import UTC, datetime

from cascade_sim.errors import InputError
from cascade_sim.formats.arguments import InstantLike, ScheduleLike
from cascade_sim.formats.schedules import span_of
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.window import instant_in, window
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.planning.state import started_from, state_after
from cascade_sim.planning.what_if.applying import with_what_if
from cascade_sim.planning.what_if.notes import (
    late_schedule_note,
    what_if_note,
    with_notes,
    without_passing_notes,
)
from cascade_sim.planning.what_if.subjects import Subject, understood

_ORIGIN = "_before_what_ifs"  # It is kept beside the fields, as a cached property would be.


def what_if(
    case: Case,
    *changes: str,
    now: InstantLike | None = None,
    schedule: ScheduleLike | None = None,
    follow: Follow = "power",
) -> Case:
    """Return a case with changes that are said as a planner would say them.

    Parameters
    ----------
    case : Case
        The case to change.
    *changes : str
        Each is an inflow ("R6 +100 m3/s for 24h"), an outage ("G1 out from 14:00"), a stop ("G1 stop until
        16:00"), a derating ("G1 max 30 MW"), a setpoint in MW or m3/s ("P4 +20 MW from 22:00 to 06:00"), a
        measurement in m or Mm3 ("R6 at 461.2 m"), a price ("buy price at 120"), the position ("position +20
        MW") or an activation ("aFRR activated 50% down for 15min"). A sign counts from what was ordered,
        whether or not that is delivered, and may also give a share ("R6 +50%").
    now : instant or "now", optional
        The case then starts at this time, from where its plan has brought it.
    schedule : Dataset, DataFrame, mapping or path, optional
        A schedule in place of the case's own. With `now` it may start late, and takes over from the case's.
    follow : {"power", "discharge"}
        Which counts where the schedule has both.

    Returns
    -------
    Case
        The changed case.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> wet = cs.what_if(cs.example("nine-reservoirs"), "R6 +100 m3/s for 24h", now="10:40")
    >>> cs.check(wet).findings[0].object
    'R6'
    """
    case = case_to_run(case, None, follow=follow)
    if (changes or now is not None) and before_what_ifs(case) is None:
        case = without_passing_notes(case)
    first = start_at(case, now)
    case = _from(_with_schedule_by(case, schedule, first, follow), first, follow)
    sold = before_what_ifs(case) or case
    for change in changes:
        try:
            case = with_what_if(case, change, follow)
        except ValueError as error:
            cause = "; ".join(p.cause for p in error.problems) if isinstance(error, InputError) else error
            raise InputError(what_if_note(change, str(cause))) from None
    if case is not sold:
        case = case.model_copy()
        vars(case)[_ORIGIN] = sold
    return case


def before_what_ifs(case: Case) -> Case | None:
    """Of a case that `what_if` returned, the case that it changed. One that is saved or updated has none."""
    return vars(case).get(_ORIGIN)


def as_far_as_scheduled(
    case: Case, schedule: ScheduleLike, until: InstantLike, now: InstantLike | None
) -> Case:
    """Cut a case short at `until` if a schedule ends early, since that need only reach as far as the run."""
    time = case.horizon
    if span_of(case, schedule)[1] == time.last:
        return case
    return window(case, time.first, instant_in(time, until, "until", start_at(case, now)))


def start_at(case: Case, now: InstantLike | None) -> int:
    """The instant that `now` stands for."""
    if now is None:
        return case.horizon.first
    when = datetime.now(UTC).replace(second=0, microsecond=0) if now == "now" else now
    return instant_in(case.horizon, when, "now")


def _from(case: Case, first: int, follow: Follow) -> Case:
    if first == case.horizon.first:
        return case
    if not case.schedule.has_orders:
        note = (
            f"the case has no schedule, so every plant and gate is taken to have stood still until "
            f"{case.horizon.local(first)}. Give the plan that ran, a saved state, or the measured levels"
        )
        case = with_notes(case, note)
    return started_from(case, state_after(window(case, case.horizon.first, first), follow))


def _with_schedule_by(case: Case, schedule: ScheduleLike | None, now: int, follow: Follow) -> Case:
    """A schedule that starts late, as a fix does, takes over from the case's own plan by `now`."""
    time = case.horizon
    if schedule is None or now == time.first or not case.schedule.has_orders:
        return case_to_run(case, schedule, follow=follow)
    if (first := min(span_of(case, schedule)[0], now)) > time.first:
        case = _from(with_notes(case, late_schedule_note(time.local(first))), first, follow)
    return case_to_run(case, schedule)


def flows_changed(case: Case, changes: list[str]) -> set[str]:
    """The objects whose inflow these what-ifs change, in m3/s or by a share."""
    meanings = (understood(case, change) for change in changes)
    return {said.name for subject, said in meanings if subject is Subject.INFLOW}
