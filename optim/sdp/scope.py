"""What SDP takes, and what it leaves out."""

from cascade_sim.errors import InputError, counted, listed
from optim.sdp.periods import PeriodData
from optim.uncertainty.model import UncertaintyModel

_USE_SDDP = "; use the method sddp"
_LEFT_OUT = (
    *("min_power", "max_power", "ramp_rules"),
    *(
        f"{prefix}ramp_{direction}"
        for prefix in ("", "level_", "volume_", "power_")
        for direction in ("up", "down")
    ),
)


def require_one_reservoir(uncertainty: UncertaintyModel) -> None:
    watercourse = uncertainty.case.watercourse
    parts = {
        "reservoir": watercourse.reservoirs,
        "plant": watercourse.plants,
        "tunnel": watercourse.tunnels,
        "creek intake": watercourse.creek_intakes,
    }
    if (
        len(watercourse.reservoirs) != 1
        or len(watercourse.plants) != 1
        or watercourse.tunnels
        or watercourse.creek_intakes
    ):
        has = listed(counted(len(each), noun) for noun, each in parts.items() if each or noun == "plant")
        raise InputError(f"SDP takes one reservoir with one plant, and this case has {has}{_USE_SDDP}")
    if any(
        way.to in watercourse.reservoirs
        for kind, _, way in watercourse.outflows
        if kind != "river" or way.travel_time
    ):
        raise InputError(f"SDP takes no water that reaches the reservoir late or a second time{_USE_SDDP}")
    if uncertainty.case.schedule.gate_opening:
        raise InputError(f"SDP sets every gate's flow, and this case schedules an opening{_USE_SDDP}")
    if len(uncertainty.products) > 1:
        raise InputError(
            f"SDP sells one reserve product, and this case has {listed(uncertainty.products)}{_USE_SDDP}"
        )
    for name in uncertainty.products:
        reserve = uncertainty.case.market.reserves[name]
        given = [key for key in ("obligation", "max_share") if getattr(reserve, key) is not None]
        given += (
            ["units"] if reserve.units is not None and set(reserve.units) != set(watercourse.machines) else []
        )
        given += (
            ["block"]
            if reserve.block and reserve.block.seconds > uncertainty.stages.hours.min() * 3600
            else []
        )
        if given:
            raise InputError(
                "SDP sells a reserve period by period on all running units, so "
                f"{name} cannot have {listed(given)}{_USE_SDDP}"
            )


def left_out(period_data: PeriodData) -> list[str]:
    uncertainty = period_data.uncertainty
    case, watercourse = uncertainty.case, uncertainty.case.watercourse
    things = [f"limits.{key}" for key in _LEFT_OUT if getattr(case.limits, key)]
    things += [
        f"the {key} of {name}"
        for name, machine in watercourse.machines.items()
        for key in ("min_up_time", "min_down_time", "ramp_time")
        if getattr(machine, key).seconds
    ]
    things += [
        f"the max_flow of {name}"
        for name in case.limits.max_flow
        if name not in {*watercourse.plants, *watercourse.gates}
    ]
    things += [
        f"the min_flow of {name}"
        for name in case.limits.min_flow
        if (units := set(case.limits.groups.get(name, [name])) & set(watercourse.machines))
        and (name in watercourse.machines or not units >= set(watercourse.units))
    ]
    things += ["the gates that feed only some of the least flows"] if period_data.has_unlike_rivers else []
    things += [
        f"the water that {name} holds above its spillway's crest"
        for name, reservoir in watercourse.reservoirs.items()
        if reservoir.spillway.flow
    ]
    things += [f"the level curves of {name}" for name, gate in watercourse.gates.items() if gate.curves]
    things += ["evaporation"] if case.evaporation else []
    things += (
        ["travel times"]
        if case.limits.min_flow and any(way.travel_time for *_, way in watercourse.outflows)
        else []
    )
    notes = (
        [f"the strategy leaves out {listed(things, 12)}; the schedule keeps to all of the case"]
        if things
        else []
    )
    for name in uncertainty.products:
        reserve = case.market.reserves[name]
        if reserve.direction == "both" and not reserve.pooled and len(watercourse.machines) > 1:
            notes.append(
                f"SDP sums the room for {name} over the running units, which may overvalue it; "
                "if the market allows that, give it pooled: true"
            )
    return notes
