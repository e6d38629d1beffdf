"""What SDP honours of a case. All else is refused, or named in a warning."""

from collections.abc import Iterator

from cascade_sim.toolkit.model import (
    HOUR,
    Case,
    Initial,
    Limits,
    Machine,
    Reserve,
    unsupported_features,
    waterways_of,
)
from cascade_sim.toolkit.support import InputError, counted, listed
from optim.sdp.periods import PeriodData
from optim.strategy.scope import honoured_keys, in_words, left_out_warning
from optim.uncertainty.model import UncertaintyModel

_USE_SDDP = "; use the method sddp"
# `RecursionLimits` says on which objects these hold.
_LIMITS = ("min_level", "max_level", "min_volume", "max_volume", "end_volume", "min_flow", "max_flow")
_ONLY_LEFT_OUT = ("spinning", "activation", "activation_price")  # Of a reserve, whose other keys are refused.
_HONOURED = honoured_keys(
    {
        Machine: ("min_power", "forbidden_zones", "start_cost", "stop_cost"),
        Initial: ("in_transit",),  # If it is empty.
        Limits: ("groups", *_LIMITS),
        # A block and a list of units are refused unless they change nothing.
        Reserve: (
            "direction",
            "price",
            "max_sale",
            "pooled",
            "endurance",
            "block",
            "block_start",
            "pattern",
            "units",
        ),
    }
)


def require_within_scope(uncertainty: UncertaintyModel) -> None:
    """Refuse a case that needs more states than one volume and the running machines."""
    _require_one_reservoir(uncertainty.case)
    if uncertainty.case.schedule.gate_opening:
        raise InputError(f"SDP sets every gate's flow, and this case schedules an opening{_USE_SDDP}")
    if len(uncertainty.products) > 1:
        raise InputError(
            f"SDP sells one reserve product, and this case has {listed(uncertainty.products)}{_USE_SDDP}"
        )
    for product in uncertainty.products:
        _require_plain_reserve(uncertainty, product)


def _require_one_reservoir(case: Case) -> None:
    watercourse = case.watercourse
    counts = {
        "reservoir": len(watercourse.reservoirs),
        "plant": len(watercourse.plants),
        "tunnel": len(watercourse.tunnels),
        "creek intake": len(watercourse.creek_intakes),
    }
    if list(counts.values()) != [1, 1, 0, 0]:
        has = listed(counted(count, noun) for noun, count in counts.items() if count or noun == "plant")
        raise InputError(f"SDP takes one reservoir with one plant, and this case has {has}{_USE_SDDP}")
    for way in waterways_of(watercourse):
        is_prompt_inflow = way.source in watercourse.rivers and not way.travel_time
        if way.target in watercourse.reservoirs and way.kind != "pumping" and not is_prompt_inflow:
            raise InputError(
                f"SDP takes no water that reaches the reservoir late or a second time{_USE_SDDP}"
            )


def _require_plain_reserve(uncertainty: UncertaintyModel, product: str) -> None:
    case = uncertainty.case
    reserve = case.market.reserves[product]
    refused = [
        feature.key
        for feature in unsupported_features(case, _HONOURED)
        if (feature.part, feature.owners) == ("Reserve", (product,)) and feature.key not in _ONLY_LEFT_OUT
    ]
    if reserve.units is not None and set(reserve.units) != set(case.watercourse.machines):
        refused.append("units")
    if reserve.block and reserve.block.seconds > uncertainty.stages.hours.min() * HOUR:
        refused.append("block")
    if refused:
        raise InputError(
            "SDP sells a reserve period by period on all running units, so "
            f"{product} cannot have {listed(refused)}{_USE_SDDP}"
        )


def left_out_warnings(period_data: PeriodData) -> list[str]:
    uncertainty = period_data.uncertainty
    features = unsupported_features(uncertainty.case, _HONOURED)
    # What is not refused of a reserve belongs to a product that is not sold.
    whole_keys = [
        in_words(feature)
        for feature in features
        if feature.part != "Reserve" or feature.key in _ONLY_LEFT_OUT
    ]
    warnings = left_out_warning([*whole_keys, *_partly_left_out(period_data)])
    for product in uncertainty.products:
        reserve = uncertainty.case.market.reserves[product]
        if (
            reserve.direction == "both"
            and not reserve.pooled
            and len(uncertainty.case.watercourse.machines) > 1
        ):
            warnings.append(
                f"SDP sums the room for {product} over the running units, which may overvalue it; "
                "if the market allows that, give it pooled: true"
            )
    return warnings


def _partly_left_out(period_data: PeriodData) -> Iterator[str]:
    """Name the uses of honoured keys that the recursion does not follow in full."""
    case, limits = period_data.uncertainty.case, period_data.limits
    for constraint in limits.left_out:
        if constraint.key in _LIMITS:
            yield f"the {constraint.key} of {constraint.object}"
    for product in period_data.uncertainty.products:
        reserve = case.market.reserves[product]
        if reserve.endurance and "down" in reserve.directions:
            yield f"the room in the reservoir that {product} needs downwards"
    if period_data.has_partly_relieving_gates:
        yield "the gates that feed only some of the least flows"
    for way in waterways_of(case.watercourse):
        if way.travel_time and (limits.requirements or case.watercourse.reservoir_reached(way.target)):
            yield "travel times"
    if any(any(arrivals.flow) for arrivals in (case.initial.in_transit or {}).values()):
        yield "initial.in_transit"
