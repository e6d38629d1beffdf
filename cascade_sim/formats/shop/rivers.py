"""SHOP's rivers. Each is a reach here, and what lets a reservoir's water into it is a gate or a spillway."""

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder, Section
from cascade_sim.formats.shop.delays import set_travel, travel_of
from cascade_sim.formats.shop.flow_curves import Family, difference_curve, river_family, weir_curves
from cascade_sim.formats.shop.gates import FLOW_LIMITS, destination, overflow_of
from cascade_sim.formats.shop.limits import add_limits
from cascade_sim.formats.shop.names import RELEASE, tagged
from cascade_sim.formats.shop.objects import SPILL, ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_CHECKED, NOT_SIMULATED
from cascade_sim.formats.shop.reservoirs import SAME_LEVEL, add_inflow, level_curve, spillway_of, start_level
from cascade_sim.formats.shop.schedules import ORDERS, planned
from cascade_sim.formats.shop.values import Steps, XYCurve, combined

_BY_DIFFERENCE = ("delta_head_ref_up_flow_curve", "delta_head_ref_down_flow_curve")
_BY_LEVEL = ("up_head_flow_curve", "width_depth_curve")
_FLOOD_ROOM = 3.0  # Metres above a reservoir's curve up to which a weir's flow is tabulated.


def add_rivers(case: CaseBuilder) -> None:
    weirs: dict[ShopObject, list[ShopObject]] = {}
    for river in case.model.of("river"):
        reservoirs = [link.source for link in river.inputs if link.source.kind == "reservoir"]
        if _is_channel(river):
            _add_channel(case, river, reservoirs[0], river.outputs[0].target)
            continue
        part = case.part("rivers", case.names[river], river)
        part.set("to", destination(case, river))
        set_travel(part, travel_of(case, river))
        add_inflow(case, river)
        add_limits(case, river, FLOW_LIMITS)
        for link in river.inputs:
            if link.source.kind == "creek_intake" or (
                link.role == SPILL and not any(map(river.has, _BY_LEVEL))
            ):
                overflow_of(case, link.source).set("to", case.names[river])
            elif link.source in reservoirs and any(map(river.has, _BY_LEVEL)):
                weirs.setdefault(link.source, []).append(river)
            elif link.source in reservoirs:
                _add_release(case, river, link.source)
        if not reservoirs:
            # SHOP too reads a flow table only right below a reservoir.
            river.skip(*_BY_LEVEL)
        river.skip("gate_opening_curve")  # A flow table goes by the gate's position, whatever its height.
    for reservoir, rivers in weirs.items():
        _add_weirs(case, reservoir, rivers)


def _is_channel(river: ShopObject) -> bool:
    ends = [*(link.source.kind for link in river.inputs), *(link.target.kind for link in river.outputs)]
    return any(map(river.has, _BY_DIFFERENCE)) and len(river.outputs) == 1 and ends == ["reservoir"] * 2


def _add_channel(case: CaseBuilder, river: ShopObject, upper: ShopObject, lower: ShopObject) -> None:
    """A channel runs either way, which a reach cannot, so it is a gate that always stands open."""
    attribute, reservoir = (
        (_BY_DIFFERENCE[0], upper) if river.has(_BY_DIFFERENCE[0]) else (_BY_DIFFERENCE[1], lower)
    )
    name = case.names[river]
    gate = case.part("gates", name, river)
    gate.set("from", case.names[upper])
    gate.set("to", case.names[lower])
    if curves := river.curves(attribute):
        gate.set_curves(
            "difference_curves", [difference_curve(river, curves, start_level(case, reservoir))], attribute
        )
    case.put_series(("schedule", "gate_opening", name), Steps.constant(1), river.at(attribute))
    add_limits(case, river, FLOW_LIMITS)


def _release_gate(case: CaseBuilder, river: ShopObject, reservoir: ShopObject) -> Section:
    gate = case.part("gates", case.names.fresh("gate", tagged(case.names[river], RELEASE)), river)
    gate.set("from", case.names[reservoir])
    gate.set("to", case.names[river])
    return gate


def _add_release(case: CaseBuilder, river: ShopObject, reservoir: ShopObject) -> None:
    gate = _release_gate(case, river, reservoir)
    case.put_series(
        ("schedule", "gate_flow", gate.place[-1]), _released(case, river), river.at("flow_schedule")
    )


def _released(case: CaseBuilder, river: ShopObject) -> Steps:
    """SHOP schedules the flow at a river's top. The reservoir gives what the other sources do not."""
    flow = planned(river, "flow", "flow_schedule", "gate_opening_schedule")
    flow = flow.filled(planned(river, "upstream_flow", "flow_schedule", "gate_opening_schedule"))
    flow = flow.filled(river.series("flow_schedule"))
    if flow.is_blank:
        return flow
    sources = [link.source for link in river.inputs]
    sources.remove(next(source for source in sources if source.kind == "reservoir"))
    others = [case.series_at("inflow", case.names[river]).filled(0), *map(_planned_outflow, sources)]
    if any(other.is_blank for other in others):
        river.note(NOT_SIMULATED, "the planned flow of a river that a reservoir shares with other sources")
    return combined(lambda total, *rest: np.maximum(total - np.sum(rest, axis=0), 0), flow, *others)


def _planned_outflow(source: ShopObject) -> Steps:
    results = {"plant": "discharge", "gate": "discharge", "tunnel": "flow", "river": "downstream_flow"}
    result = results.get(source.kind, "")
    is_outdated = any(item.rank(*ORDERS) > source.rank(result) for item in (source, *source.children))
    return source.series("discharge_schedule") if is_outdated else source.plain_series(result)


def _add_weirs(case: CaseBuilder, reservoir: ShopObject, rivers: list[ShopObject]) -> None:
    """The lowest free weir at or above the highest regulated level is the spillway. The others are gates."""
    shape = level_curve(reservoir)
    top = (max(shape.y) if shape else 0) + _FLOOD_ROOM
    families = {
        river: river_family(curves)
        for river in rivers
        if (curves := river.curves("up_head_flow_curve") or weir_curves(river, top, _positions(river)))
    }
    tops = (reservoir.number("hrl"), shape.at(reservoir.number("max_vol") or 0) if shape else None)
    full = min((level for level in tops if level), default=0)
    free = [
        river
        for river, family in families.items()
        if not family.is_gated and _crest(family.curves[0]) > full - SAME_LEVEL
    ]
    spillway = Section(case, overflow_of(case, reservoir).place, reservoir)
    if free and not spillway.fields:
        river = min(free, key=lambda river: _crest(families[river].curves[0]))
        for key, value in spillway_of(families.pop(river).curves[0]).items():
            Section(case, spillway.place, river).set(key, value, *_BY_LEVEL)
        case.origins[spillway.place] = river.at(*_BY_LEVEL)
        spillway.set("to", case.names[river])
    elif families and not spillway.fields:
        reservoir.note(ASSUMED, "with no spillway, water above max_vol leaves at once by the highest weir")
        river = max(families, key=lambda river: _crest(families[river].curves[-1]))
        spillway.set("to", case.names[river])
    for river, family in families.items():
        _add_weir_gate(case, river, reservoir, family)


def _positions(river: ShopObject) -> Steps:
    """Where a river's gate is scheduled to stand, or else rests."""
    scheduled, first = river.series("gate_opening_schedule"), river.number("initial_gate_opening")
    return scheduled if first is None or first < 0 else scheduled.filled(first)


def _crest(curve: XYCurve) -> float:
    return spillway_of(curve)["level"][0]


def _add_weir_gate(case: CaseBuilder, river: ShopObject, reservoir: ShopObject, family: Family) -> None:
    gate = _release_gate(case, river, reservoir)
    name = gate.place[-1]
    gate.set("level_curves", family.fields("level"), *_BY_LEVEL)
    opening = Steps.constant(1)
    if family.is_gated:
        opening = family.opening_at(river.series("gate_opening_schedule"))
        ordered = river.series("flow_schedule")
        if river.rank("flow_schedule") > river.rank("gate_opening_schedule"):
            opening = opening.unless(ordered)
        elif not ordered.where(combined(np.isfinite, opening)).is_blank:
            river.note(NOT_CHECKED, "flow_schedule where gate_opening_schedule is followed")
        flow = _released(case, river).unless(opening)
        case.put_series(("schedule", "gate_flow", name), flow, river.at("flow", "flow_schedule"))
        first = river.number("initial_gate_opening")
        resting = Steps.constant(min(family.openings))
        if first is not None and first >= 0:
            resting = family.opening_at(Steps.constant(first))
        if not (resting := resting.unless(opening, flow)).is_blank:
            river.note(
                ASSUMED, "with no schedule a river's gate stays at initial_gate_opening, or fully raised"
            )
        opening = opening.filled(resting)
    elif not river.series("flow_schedule").is_blank:
        river.note(NOT_CHECKED, "flow_schedule on a river whose flow follows the level")
    case.put_series(("schedule", "gate_opening", name), opening, river.at("gate_opening_schedule"))
