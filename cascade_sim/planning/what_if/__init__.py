"""What-ifs in one line, as a planner would say them."""

import re
from datetime import UTC, datetime

import numpy as np

from cascade_sim.engine.grid import as_step
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on, without_activation
from cascade_sim.engine.settings import Settings
from cascade_sim.errors import InputError, suggestion
from cascade_sim.formats.arguments import InstantLike, ScheduleLike
from cascade_sim.formats.schedules import span_of
from cascade_sim.model.base import as_mapping, as_number
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats, Mask, Sampled, Series
from cascade_sim.model.time import Instants, as_duration
from cascade_sim.model.window import instant_in, window
from cascade_sim.planning.setpoints import Setpoint, Setpoints, as_flow, as_power, rewritten, setpoints_in
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.planning.state import started_from, state_after

_FORMS = '"R6 +100 m3/s for 24h", "G1 out from 14:00", "P4 +20 MW from 22:00 to 06:00" or "R6 at 461.2 m"'
_CHANGE = re.compile(
    r"""(?P<name>.+?):?\s+
    (?: (?P<out>out) | (?P<at>at\s+)? (?P<amount>[+-]?\s*[\d.,]+) \s* (?P<unit>m3/s|MW|Mm3|m) )
    (?: \s+from\s+(?P<start>.+?) )?
    (?: \s+(?:to|until)\s+(?P<end>.+?) | \s+for\s+(?P<length>.+?) )?""",
    re.VERBOSE | re.IGNORECASE,
)
_CLAIMS_OF_A_FUTURE = ("volume", "spill", "tunnel_flow")
_ORIGIN = "_before_what_ifs"  # It is kept beside the fields, as a cached property would be.

Span = tuple[int, int]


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
        Each is an inflow in m3/s ("R6 +100 m3/s for 24h"), an outage ("G1 out from 14:00"), a setpoint in MW
        or m3/s ("P4 +20 MW from 22:00 to 06:00"), or a measurement in m or Mm3 ("R6 at 461.2 m"). A sign
        counts from what was ordered, whether or not that is delivered.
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
    first = _start_at(case, now)
    case = _from(_with_schedule_by(case, schedule, first, follow), first, follow)
    sold = before_what_ifs(case) or case
    for change in changes:
        try:
            case = _changed(case, change, follow)
        except ValueError as error:
            cause = "; ".join(p.cause for p in error.problems) if isinstance(error, InputError) else error
            raise InputError(f'what if "{change}": {cause}') from None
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
    return window(case, time.first, instant_in(time, until, "until", _start_at(case, now)))


def _start_at(case: Case, now: InstantLike | None) -> int:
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
        case = case.replaced(notes=[*case.notes, note])
    return started_from(case, state_after(window(case, case.horizon.first, first), follow))


def _with_schedule_by(case: Case, schedule: ScheduleLike | None, now: int, follow: Follow) -> Case:
    """A schedule that starts late, as a fix does, takes over from the case's own plan by `now`."""
    time = case.horizon
    if schedule is None or now == time.first or not case.schedule.has_orders:
        return case_to_run(case, schedule, follow=follow)
    if (first := min(span_of(case, schedule)[0], now)) > time.first:
        note = f"the schedule starts at {time.local(first)}, so the case's own plan leads up to it"
        case = _from(case.replaced(notes=[*case.notes, note]), first, follow)
    return case_to_run(case, schedule)


def flows_changed(changes: list[str]) -> set[str]:
    """The objects whose flow or inflow these what-ifs change."""
    return {said["name"] for said in map(_parsed, changes) if (said["unit"] or "").lower() == "m3/s"}


def _parsed(change: str) -> re.Match[str]:
    text = str(change).strip().replace("\N{SUPERSCRIPT THREE}", "3").replace("\N{MINUS SIGN}", "-")
    if len(text) > 500 or not (said := _CHANGE.fullmatch(text)):
        raise InputError(f"say it as in {_FORMS}")
    return said


def _changed(case: Case, change: str, follow: Follow) -> Case:
    said = _parsed(change)
    watercourse, name, unit = case.watercourse, said["name"], (said["unit"] or "").lower()
    outlets = [*watercourse.machines, *watercourse.plants, *watercourse.gates]
    waters = [*watercourse.reservoirs, *watercourse.rivers, *watercourse.creek_intakes]
    known = {"": outlets, "mw": [*watercourse.machines, *watercourse.plants], "m3/s": waters + outlets}.get(
        unit, [*watercourse.reservoirs]
    )
    if name not in known:
        what = (
            f'"{name}" cannot be changed in that way' if name in waters + outlets else f'there is no "{name}"'
        )
        raise InputError(f"{what}.{suggestion(name, set(known) - {name})}")
    if unit == "m3/s" and name in waters and name in outlets:
        raise InputError(f'"{name}" names both a lake and an outlet; use --set, or name a unit')
    amount = as_number(said["amount"].replace(" ", "")) if unit else 1.0
    relative = bool(unit) and said["amount"][0] in "+-" and not said["at"]
    if unit in ("m", "mm3"):
        if said["start"] or said["end"] or said["length"]:
            raise InputError("a measurement is of the start; to start later, give now")
        volume = case.start_volumes[name]
        amount += relative * (float(watercourse.reservoirs[name].level_at(volume)) if unit == "m" else volume)
        return case.updated({"initial": {"level" if unit == "m" else "volume": {name: amount}}})

    time, span, fields = case.horizon, _span(case, said), as_mapping(case)
    if relative and amount == 0:
        return case
    if (
        said["start"]
        and said["start"].lower() != "now"
        and instant_in(time, said["start"], "from") < time.first
    ):
        note = f'"{change}" counts only from {time.local(time.first)}, where the case now starts'
        fields["notes"] = [*case.notes, note]
    schedule = fields.setdefault("schedule", {})
    for claim in _CLAIMS_OF_A_FUTURE:
        schedule.pop(claim, None)
    if not unit:
        fields.setdefault("outages", {})[name] = _shifted(case, case.outages.get(name), span, 1.0, False)
    elif unit == "m3/s" and name in waters:
        uncertain = case.uncertainty.inflow if case.uncertainty else None
        if uncertain and name in uncertain.sources and name not in case.inflow:
            raise InputError(f"only the uncertainty gives inflow to {name}; give it under inflow too")
        fields.setdefault("inflow", {})[name] = _shifted(
            case, case.inflow.get(name, 0.0), span, amount, relative
        )
    else:
        for (key, each), series in _rescheduled(
            case, name, unit == "mw", span, amount, relative, follow
        ).items():
            schedule.setdefault(key, {})[each] = series
    return Case(**fields)


def _span(case: Case, said: re.Match[str]) -> Span:
    time = case.horizon
    first = (
        time.first if (said["start"] or "now").lower() == "now" else instant_in(time, said["start"], "from")
    )
    last = instant_in(time, said["end"], "to", first + 1) if said["end"] else time.last
    if said["length"]:
        last = as_duration(said["length"]).after(first, time.zone)
    if max(first, time.first) >= min(last, time.last):
        raise InputError(
            f"that is no time within the case, {time.local(time.first)} to {time.local(time.last)}"
        )
    return max(first, time.first), min(last, time.last)


def _within(edges: Instants, span: Span) -> Mask:
    return (edges[:-1] >= span[0]) & (edges[:-1] < span[1])


def _shifted(case: Case, series: Series | float | None, span: Span, amount: float, relative: bool) -> Series:
    """Return a series with `amount` as its values within the span, or if `relative` added to them."""
    time = case.horizon
    timeline = series.timeline(time) if isinstance(series, Series) else None
    edges = np.r_[time.edges, span, timeline.instants if timeline else time.first]
    edges = np.unique(edges.clip(time.first, time.last))
    values = timeline.at(edges[:-1]) if timeline else np.full(len(edges) - 1, series, float)
    values = np.where(_within(edges, span), relative * np.nan_to_num(values) + amount, values)
    return Sampled(edges[:-1], values, int(edges[-1]))


def _rescheduled(
    case: Case, name: str, by_power: bool, span: Span, amount: float, relative: bool, follow: Follow
) -> dict[tuple[str, str], Series]:
    """Give one object a new setpoint within the span. Return the series of the schedule that this changes."""
    watercourse, edges = case.watercourse, np.union1d(Settings(case).order_edges, span)
    run = without_activation(run_on(case, edges, as_step("10s"), follow))
    setpoints, by_flow = setpoints_in(run, named=name), np.full(len(edges) - 1, not by_power)
    plant = watercourse.plants.get(name)
    parts = list(plant.units or plant.pumps) if plant else [name]
    ordered = sum(_ordered(run, setpoints, part, by_power) for part in parts)
    for other in watercourse.plants[watercourse.plant_of[name]].units if name in watercourse.units else ():
        # Where their plant held a level, the other units go on with what they did.
        own, is_held = setpoints[other], np.isnan(setpoints[other].values)
        values = np.where(is_held, _ordered(run, setpoints, other, by_power), own.values)
        setpoints[other] = Setpoint(values, np.where(is_held, by_flow, own.by_flow))
    setpoints[name] = Setpoint(np.maximum(relative * ordered + amount, 0), by_flow)

    table = ScheduleTable.of(case, edges, follow)
    old = table.columns()
    new = rewritten(table, watercourse, setpoints, {name: _within(edges, span)}).columns()
    return {
        (key, each): table.series(key, values)
        for key, named in new.items()
        for each, values in named.items()
        if not np.array_equal(
            values, old.get(key, {}).get(each, np.full(len(values), np.nan)), equal_nan=True
        )
    }


def _ordered(run: Run, setpoints: Setpoints, name: str, by_power: bool) -> Floats:
    return (as_power if by_power else as_flow)(run, name, setpoints[name])
