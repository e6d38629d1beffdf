"""SHOP's gates: overflows, which become spillways, and gates proper."""

import numpy as np

from cascade_sim.errors import listed
from cascade_sim.formats.shop.builder import CaseBuilder, Section
from cascade_sim.formats.shop.connections import JUNCTIONS
from cascade_sim.formats.shop.delays import set_travel, travel_of
from cascade_sim.formats.shop.flow_curves import difference_curve, gate_family
from cascade_sim.formats.shop.limits import add_limits, tighten
from cascade_sim.formats.shop.objects import SPILL, Link, ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_SIMULATED
from cascade_sim.formats.shop.reservoirs import start_level
from cascade_sim.formats.shop.schedules import planned
from cascade_sim.formats.shop.values import BLANK, Steps, combined

FLOW_LIMITS = {
    "min_flow": "min_flow",
    "max_flow": "max_flow",
    "ramp_up": "ramping_up",
    "ramp_down": "ramping_down",
}
_SCHEDULES = ("schedule_m3s", "schedule_percent", "setting")
_BY_SCHEDULE, _BY_FUNCTION = 1, 2


def add_gates(case: CaseBuilder) -> None:
    for gate in case.model.of("gate"):
        if not gate.inputs and not gate.outputs and not any(map(gate.has, _SCHEDULES)):
            gate.note(NOT_SIMULATED, "gates that are connected to nothing")
            gate.skip(*gate.attributes)
        elif len(gate.inputs) != 1:
            found = listed(link.source.name for link in gate.inputs) or "none"
            gate.fault(f"one reservoir or creek intake must lead into it, and {found} does")
        elif gate.inputs[0].role == SPILL or gate.inputs[0].source.kind == "creek_intake":
            _add_overflow(case, gate, gate.inputs[0])
        else:
            _add_gate(case, gate, gate.inputs[0].source)


def overflow_of(case: CaseBuilder, source: ShopObject) -> Section:
    if source.kind == "creek_intake":
        return case.part("creek_intakes", case.names[source], source).child("overflow")
    return case.part("reservoirs", case.names[source], source).child("spillway")


def destination(case: CaseBuilder, item: ShopObject) -> str | None:
    """Return the open water that a gate or a river leads to."""
    if len(item.outputs) > 1:
        cause = f"it leads to {listed(link.target.name for link in item.outputs)}, but has one outlet"
        item.fault(cause, origin=item.outputs[-1].origin)
    reached = [link.target for link in item.outputs[:1]]
    for target in reached:
        if target.kind in ("reservoir", "river"):
            if item.outputs[0].target.kind in JUNCTIONS:
                item.note(ASSUMED, "a gate into a junction feeds the nearest reservoir on that tunnel")
            return case.names[target]
        neighbours = [*(link.source for link in target.inputs), *(link.target for link in target.outputs)]
        reached += [n for n in neighbours if n not in reached and n.kind not in ("plant", "gate", "river")]
    if reached:
        item.fault(f'it leads into "{reached[0].name}", which no tunnel joins to a reservoir')
    return None


def _add_overflow(case: CaseBuilder, gate: ShopObject, link: Link) -> None:
    source = link.source
    overflows = [out for out in source.outputs if out.role == SPILL or source.kind == "creek_intake"]
    if next(out for out in overflows if out.target.kind == "gate") is not link:
        gate.note(NOT_SIMULATED, "a second spill gate, since all spill takes the first")
        gate.skip(*gate.attributes)
        return
    if source.number("lose_spill"):
        gate.skip(*gate.attributes)
        return
    way, target = overflow_of(case, source), destination(case, gate)
    capacity = Steps.constant(gate.number("max_discharge") or np.nan)
    if gate.parents or not all(
        limit.is_blank for limit in (capacity, *map(gate.series, FLOW_LIMITS.values()))
    ):
        # A spillway has no name for limits and groups to go by, but the reach below it has.
        way.set("to", case.names.as_river(gate))
        way = case.part("rivers", case.names[gate], gate)
        add_limits(case, gate, FLOW_LIMITS)
        tighten(case, "max_flow", case.names[gate], capacity, gate.at("max_discharge"))
    way.set("to", target)
    set_travel(Section(case, way.place, gate), travel_of(case, gate))


def _add_gate(case: CaseBuilder, gate: ShopObject, reservoir: ShopObject) -> None:
    name = case.names[gate]
    part = case.part("gates", name, gate)
    part.set("from", case.names[reservoir])
    part.set("to", destination(case, gate))
    add_limits(case, gate, {limit: key for limit, key in FLOW_LIMITS.items() if limit != "max_flow"})
    # A capacity of 0 is what dumps write for none; a shut gate has a max_flow of 0.
    capacity, most = gate.number("max_discharge") or None, gate.series("max_flow")
    if most.fixed is None:
        tighten(case, "max_flow", name, most, gate.at("max_flow"))
    bounds = [bound for bound in (capacity, most.fixed) if bound is not None]
    part.set("max_flow", min(bounds, default=None), "max_discharge", "max_flow")

    flag, share = gate.plain_series("schedule_flag"), gate.plain_series("schedule_percent")
    scheduled = combined(lambda state: np.isnan(state) | (state == _BY_SCHEDULE), flag)
    flow = gate.plain_series("schedule_m3s").where(scheduled)
    share = combined(lambda percent: percent / 100, share).where(scheduled)
    if gate.rank("schedule_percent") > gate.rank("schedule_m3s"):
        flow = flow.unless(share)
    share = share.unless(flow)
    opening = _add_curves(case, part, reservoir, flag)
    if opening is not None:
        if (gate.number("num_parallel_gates") or 1) > 1:
            gate.note(ASSUMED, "a gate's functions give the flow of all its parallel gates together")
        opening = share.filled(opening).unless(flow)
    elif not share.is_blank:
        if not bounds:
            gate.fault("a percentage needs max_discharge or functions_meter_m3s", "schedule_percent")
        gate.note(ASSUMED, "schedule_percent is a share of the gate's capacity")
        flow = flow.filled(combined(lambda part: part * (capacity or min(bounds, default=0)), share))
    # Where the level decides the flow, SHOP's result is a forecast and not an order.
    flow = planned(gate, "discharge", *_SCHEDULES).unless(opening or BLANK).filled(flow)
    case.put_series(("schedule", "gate_flow", name), flow, gate.at(*_SCHEDULES, "discharge"))
    case.put_series(("schedule", "gate_opening", name), opening or BLANK, gate.at(*_SCHEDULES[::-1]))

    travel = travel_of(case, gate)
    if travel and "difference_curves" in part.fields:
        gate.note(NOT_SIMULATED, "the delay of a gate that goes by the level difference")
    else:
        set_travel(part, travel)


def _add_curves(case: CaseBuilder, part: Section, reservoir: ShopObject, flag: Steps) -> Steps | None:
    """Add the gate's curves, and return its opening while it follows them. None if it has no curves."""
    gate = part.item
    if curves := gate.curves("functions_deltameter_m3s"):
        curve = difference_curve(gate, curves, start_level(case, reservoir))
        part.set_curves("difference_curves", [curve], "functions_deltameter_m3s")
        return Steps.constant(1)
    if not (curves := gate.curves("functions_meter_m3s")):
        if (flag.values == _BY_FUNCTION).any():
            gate.fault("2 means flow by the gate's functions_meter_m3s, which is missing", "schedule_flag")
        return None
    family = gate_family(curves)
    part.set("level_curves", family.fields("level"), "functions_meter_m3s")
    opening = family.opening_at(gate.series("setting"))
    by_function = Steps.constant(1).where(combined(lambda state: state == _BY_FUNCTION, flag))
    if len(curves) > 1 and not by_function.unless(opening).is_blank:
        gate.note(ASSUMED, "a gate that follows its functions is fully open where it has no setting")
    return opening.filled(by_function)
