"""Faults between a watercourse and what a case says about it: names, start values and series."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cascade_sim.errors import Place, Problem, listed
from cascade_sim.model.base import as_number
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.draft import Draft
from cascade_sim.model.entries import entries_in, holds_states
from cascade_sim.model.keys import FLOWS, TAKE_INFLOW
from cascade_sim.model.limits import RULES
from cascade_sim.model.outages import as_outage
from cascade_sim.model.series import Series, Timeline, as_series, claimed_points
from cascade_sim.model.time import Instants, Time
from cascade_sim.model.watercourse import Reservoir

# Optimisers leave values such as -1e-9 behind; they are read as the bound.
BOUND_TOLERANCE = 1e-6


def reference_problems(draft: Draft) -> Iterator[Problem]:
    time = draft.root.child("time").parsed(Time) if draft.root.has("time") else None
    timelines: dict[Place, Timeline] = {}
    for place, entry, value in entries_in(draft.root.fields):
        if entry.kinds:
            yield from draft.require(str(place[-1]), entry.kinds, place)
        if entry.unit and time and (series := _series_or_none(place, value)):
            try:
                if holds_states(place):
                    claimed_points(series, time)
                else:
                    timelines[place] = _checked(
                        series, time, bounds=entry.bounds, gaps_allowed=entry.gaps_allowed
                    )
            except ValueError as error:
                yield Problem(str(error), place)
    yield from _start_values(draft)
    yield from _levels_needed(draft)
    yield from _names_in_lists(draft)
    if time:
        yield from _schedule_problems(draft, time, timelines)


def _series_or_none(place: Place, value: Any) -> Series | None:
    try:
        return as_outage(value) if place[0] == "outages" else as_series(value)
    except ValueError:
        return None  # The field's own validation says why.


@cached_by_identity
def _checked(series: Series, time: Time, *, bounds: tuple[float, float], gaps_allowed: bool) -> Timeline:
    """Return the part of a series that lies within the horizon, or raise what is wrong with it."""
    whole = series.timeline(time)
    inside = whole.instants[(whole.instants > time.first) & (whole.instants < time.last)]
    instants = np.concatenate([time.edges[:1], inside])
    values = whole.at(instants)
    low, high = bounds
    if not gaps_allowed and np.isnan(values).any():
        raise ValueError(f"has no value at {time.local(instants[np.isnan(values)][0])}")
    if (outside := (values < low - BOUND_TOLERANCE) | (values > high + BOUND_TOLERANCE)).any():
        allowed = "cannot be negative" if high == np.inf else f"must lie from {low:g} to {high:g}"
        raise ValueError(f"is {values[outside][0]:g} at {time.local(instants[outside][0])}, and {allowed}")
    return Timeline(instants, values)


def _start_values(draft: Draft) -> Iterator[Problem]:
    initial = draft.root.child("initial")
    volumes, levels = initial.child("volume").fields, initial.child("level").fields
    missing = [name for name in draft.of["reservoir"] if name not in volumes and name not in levels]
    if missing and draft.root.has("time"):
        yield Problem(f"give a volume or a level at the start for {listed(missing, 12)}", ("initial",))
    for name, level in levels.items():
        place = ("initial", "level", name)
        reservoir = draft.of["reservoir"][name].parsed(Reservoir) if name in draft.of["reservoir"] else None
        if name in volumes:
            yield Problem(f"{name} has both a start volume and a start level; give one", place)
        elif reservoir and _number(level) < reservoir.level_at(0) - BOUND_TOLERANCE:
            yield Problem(
                f"{_number(level):g} m is below the bottom of {name}, at {reservoir.level_at(0):g} m", place
            )
    for name, flow in initial.child("flow").fields.items():
        two_way = name in draft.of["tunnel"] or name in draft.of["group"] or _is_two_way_gate(draft, name)
        if _number(flow) < 0 and not two_way:
            yield Problem("cannot be negative", ("initial", "flow", name))


def _is_two_way_gate(draft: Draft, name: str) -> bool:
    return name in draft.of["gate"] and draft.of["gate"][name].has("difference_curves")


def _number(value: object) -> float:
    try:
        return as_number(value)
    except ValueError:
        return np.nan


def _levels_needed(draft: Draft) -> Iterator[Problem]:
    limits = draft.root.child("limits")
    sections = [
        draft.root.child("initial").child("level"),
        draft.root.child("evaporation"),
        *(limits.child(key) for key, rule in RULES.items() if rule.quantity == "level"),
        limits.child("level_ramp_rules"),
    ]
    for section in sections:
        for name in section.fields:
            if name in draft.of["reservoir"] and not draft.has_levels(name):
                yield Problem(f"{name} needs a level_curve for this", (*section.place, name))


def _names_in_lists(draft: Draft) -> Iterator[Problem]:
    groups = draft.root.child("limits").child("groups")
    summed_kinds = (*(kind for kind in FLOWS if kind != "group"), "reservoir")
    for group in groups.fields:
        for name in groups.names(group):
            yield from draft.require(name, summed_kinds, (*groups.place, group))
    for name in draft.root.child("initial").names("stopping"):
        yield from draft.require(name, ("unit", "pump"), ("initial", "stopping"))
    for product in draft.of["reserve product"].values():
        for name in product.names("units"):
            yield from draft.require(name, ("unit", "pump"), (*product.place, "units"))
    for position, cuts in enumerate(_as_list(draft.root.child("market").fields.get("cuts"))):
        for name in _keys(cuts.get("slope") if isinstance(cuts, Mapping) else getattr(cuts, "slope", None)):
            yield from draft.require(name, ("reservoir",), ("market", "cuts", position, "slope", name))
    chain = draft.root.child("uncertainty").child("inflow")
    nodes = [node for stage in _as_list(chain.fields.get("nodes")) for node in _as_list(stage)]
    for name in dict.fromkeys(name for node in nodes for name in _keys(node)):
        yield from draft.require(name, TAKE_INFLOW, (*chain.place, "nodes"))


def _as_list(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def _keys(value: object) -> list[str]:
    return [str(key) for key in value] if isinstance(value, Mapping) else []


def _instants_of_both(one: Timeline, other: Timeline) -> Instants:
    is_same = np.array_equal(one.instants, other.instants)
    return one.instants if is_same else np.union1d(one.instants, other.instants)


def _schedule_problems(draft: Draft, time: Time, timelines: Mapping[Place, Timeline]) -> Iterator[Problem]:
    def scheduled(keys: tuple[str, ...], names: list[str]) -> list[Place]:
        return [place for key in keys for name in names if (place := ("schedule", key, name)) in timelines]

    def clashes(these: list[Place], those: list[Place]) -> Iterator[Problem]:
        for one in these:
            for other in those:
                instants = _instants_of_both(timelines[one], timelines[other])
                both = ~np.isnan(timelines[one].at(instants) + timelines[other].at(instants))
                if both.any():
                    when, rival = time.local(instants[both][0]), f"{other[1]}.{other[2]}"
                    yield Problem(f"{rival} is also scheduled at {when}; leave one of them out, or null", one)
                    return

    generating, pumping = ("power", "discharge"), ("pump_power", "pump_flow")
    named = {place[-1] for place in timelines if place[0] == "schedule"}
    plants, gates = (
        {name: item for name, item in draft.of[kind].items() if name in named} for kind in ("plant", "gate")
    )
    for name, plant in plants.items():
        units = list(plant.children("units"))
        held = scheduled(("hold_level",), [name])
        yield from clashes(scheduled(generating, [name]), scheduled(generating, units))
        yield from clashes(held, scheduled(generating, [name, *units]))
        yield from clashes(scheduled(pumping, [name]), scheduled(pumping, list(plant.children("pumps"))))
        for keys, kind in (((*generating, "hold_level"), "unit"), (pumping, "pump")):
            if not plant.has(f"{kind}s"):
                yield from (Problem(f"{name} has no {kind}", place) for place in scheduled(keys, [name]))
        if held and {plant.text("from"), plant.text("to")} & set(draft.of["junction"]):
            yield Problem("only a plant that lies directly between open waters can hold a level", held[0])
    for name, gate in gates.items():
        yield from clashes(
            scheduled(("hold_level",), [name]), scheduled(("gate_flow", "gate_opening"), [name])
        )
        if not gate.has("level_curves") and not gate.has("difference_curves"):
            for place in scheduled(("gate_opening",), [name]):
                yield Problem(f"{name} needs level_curves or difference_curves to go by opening", place)
        for place in scheduled(("gate_flow",), [name]):
            by_opening = scheduled(("gate_opening",), [name]) and gate.has("difference_curves")
            if (backwards := timelines[place].values < -BOUND_TOLERANCE).any() and not by_opening:
                when = time.local(timelines[place].instants[backwards][0])
                yield Problem(
                    f"is {timelines[place].values[backwards][0]:g} at {when}, and cannot be negative", place
                )
    for name, item in (plants | gates).items():
        for place in scheduled(("hold_level",), [name]):
            if item.text("from") in draft.of["reservoir"] and not draft.has_levels(item.text("from")):
                yield Problem(f"{item.text('from')} needs a level_curve for this", place)
    for place, timeline in timelines.items():
        if place[0] == "outages" and not np.isin(np.nan_to_num(timeline.values), (0, 1)).all():
            yield Problem("an outage is 1 (out) or 0; for a lower output give limits.max_power", place)
