"""What-ifs in one line, as a planner would say them."""

import re
from bisect import bisect_left
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.settings import SCHEDULED
from cascade_sim.engine.setup import prepare
from cascade_sim.errors import InputError, suggestion
from cascade_sim.model.base import as_mapping, as_number
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import GENERATING, PUMPING, Follow
from cascade_sim.model.series import Floats, Sampled, Series
from cascade_sim.model.time import Instants, as_duration, in_zone
from cascade_sim.model.window import instant_in, window
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.planning.state import resume

_FORMS = '"R6 +100 m3/s for 24h", "G1 out from 14:00", "P4 +20 MW from 22:00 to 06:00" or "R6 at 461.2 m"'
_CHANGE = re.compile(
    r"""(?P<name>.+?):?\s+
    (?: (?P<out>out) | (?P<at>at\s+)? (?P<amount>[+-]?\s*[\d.,]+) \s* (?P<unit>m3/s|MW|Mm3|m) )
    (?: \s+from\s+(?P<start>.+?) )?
    (?: \s+(?:to|until)\s+(?P<end>.+?) | \s+for\s+(?P<length>.+?) )?""",
    re.VERBOSE | re.IGNORECASE,
)
_GATE_KEYS = ("gate_flow", "gate_opening")

Span = tuple[int, int]


def what_if(
    case: Case, *changes: str, now: Any = None, schedule: Any = None, follow: Follow = "power"
) -> Case:
    """Return the case with changes such as "R6 +100 m3/s for 24h", "G1 out from 14:00" or "R6 at 461.2 m".

    With `now`, a local time or "now", the case starts then, from where its plan has brought it.
    """
    case = case_to_run(case, None)
    first = start_at(case, now)
    try:
        case = case_to_run(case, schedule)
    except InputError:
        case = _taken_over(case, schedule, first, follow)
    case = _from(case, first, follow)
    for change in changes:
        try:
            case = _changed(case, change, follow)
        except ValueError as error:
            cause = "; ".join(p.cause for p in error.problems) if isinstance(error, InputError) else error
            raise InputError(f'what if "{change}": {cause}') from None
    return case


def start_at(case: Case, now: Any) -> int:
    if now is None:
        return case.horizon.first
    when = datetime.now(UTC).replace(second=0, microsecond=0) if now == "now" else now
    return instant_in(case.horizon, when, "now")


def _from(case: Case, first: int, follow: Follow) -> Case:
    if first == case.horizon.first:
        return case
    past = case_to_run(case, None, in_zone(first, case.horizon.zone))
    return resume(case, labelled(run_prepared(past, prepare(past), follow)))


def _taken_over(case: Case, schedule: Any, now: int, follow: Follow) -> Case:
    """A schedule that starts late, as a fix does, takes over from the case's own plan."""
    time = case.horizon

    def fits(first: int, last: int = time.last) -> bool:
        try:
            case_to_run(window(case, first, last), schedule)
        except InputError:
            return False
        return True

    has_plan = any(getattr(case.schedule, key) for key in SCHEDULED if key != "tunnel_opening")
    if now == time.first or not has_plan:
        return case_to_run(case, schedule)
    case_to_run(window(case, now, time.last), schedule)  # Any later fault is told here.
    first = time.first + bisect_left(range(time.first, now), True, key=fits)
    earlier = {max(first - 60 * 2**power, time.first) for power in range(20)}
    if any(fits(instant, instant + 1) for instant in earlier):  # Then it has a hole, and no late start.
        return case_to_run(case, schedule)
    note = f"the schedule starts at {time.local(first)}, so the case's own plan leads up to it"
    return case_to_run(_from(case.replaced(notes=[*case.notes, note]), first, follow), schedule)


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

    span, fields = _span(case, said), as_mapping(case)
    schedule = fields.setdefault("schedule", {})
    for claim in ("volume", "spill", "tunnel_flow"):  # They were made for another future.
        schedule.pop(claim, None)
    if not unit or (unit == "m3/s" and name in waters):
        section = fields.setdefault("inflow" if unit else "outages", {})
        uncertain = case.uncertainty.inflow if case.uncertainty and unit else None
        if uncertain and name in uncertain.sources and name not in section:
            raise InputError(f"only the uncertainty gives inflow to {name}; give it under inflow too")
        edges, values, within = _around(case, section.get(name, 0.0 if unit else None), span)
        section[name] = _series(edges, np.where(within, relative * np.nan_to_num(values) + amount, values))
    else:
        _reschedule(case, schedule, name, unit == "mw", span, amount, relative, follow)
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


def _around(
    case: Case, series: Series | float | None, span: Span, more: Instants | None = None
) -> tuple[Instants, Floats, np.ndarray]:
    """Return edges with the span and the series' changes, its values, and which lie in the span."""
    time = case.horizon
    timeline = series.timeline(time) if isinstance(series, Series) else None
    edges = np.r_[time.edges if more is None else more, span, timeline.instants if timeline else time.first]
    edges = np.unique(edges.clip(time.first, time.last))
    values = timeline.at(edges[:-1]) if timeline else np.full(len(edges) - 1, series, float)
    return edges, values, (edges[:-1] >= span[0]) & (edges[:-1] < span[1])


def _series(edges: Instants, values: Floats) -> Sampled:
    return Sampled(edges[:-1], values, int(edges[-1]))


def _reschedule(
    case: Case,
    schedule: dict[str, Any],
    name: str,
    by_power: bool,
    span: Span,
    amount: float,
    relative: bool,
    follow: Follow,
) -> None:
    """Within the span, give one object a new order and withdraw whatever else would steer it."""
    watercourse, run = case.watercourse, run_prepared(case, prepare(case, at_changes=True), follow)
    plant = watercourse.plant_of.get(name, name)
    pumping = name in watercourse.pumps or (name in watercourse.plants and not watercourse.plants[name].units)
    keys = _GATE_KEYS if name in watercourse.gates else PUMPING if pumping else GENERATING
    machines = (
        []
        if name in watercourse.gates
        else list(watercourse.plants[plant].pumps if pumping else watercourse.plants[plant].units)
    )
    key = keys[0 if by_power or name in watercourse.gates else 1]

    def as_planned(each: str, of_power: bool) -> Floats:
        """What it is told, or else what it does."""
        if each in watercourse.plants:
            done = sum(as_planned(machine, of_power) for machine in machines)
        else:
            done = run.unramped.machine_power(each) if of_power else run.unramped.flow(each)
        told = run.setting(keys[0 if of_power or each in watercourse.gates else 1], each)
        return np.where(np.isnan(told), done, told)

    def write(key: str, each: str, values: Floats | float) -> None:
        edges, old, within = _around(case, schedule.get(key, {}).get(each), span, run.edges)
        rows = np.searchsorted(run.edges, edges[:-1], side="right") - 1
        new = np.where(within, np.broadcast_to(values, len(run.seconds))[rows], old)
        schedule.setdefault(key, {})[each] = _series(edges, new)

    orders = {name: (relative * as_planned(name, by_power) + amount).clip(0)}
    withdrawn = [name, plant, *(machines if name == plant else [])]
    if name != plant and any(plant in getattr(case.schedule, other) for other in (*keys, "hold_level")):
        orders |= {other: as_planned(other, by_power) for other in machines if other != name}
        withdrawn += machines
    for other in keys if pumping else (*keys, "hold_level"):
        for each in schedule.get(other, {}).keys() & withdrawn:
            write(other, each, np.nan)
    for each, values in orders.items():
        write(key, each, values)
