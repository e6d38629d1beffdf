"""Reservoirs: their shape, their start, their inflow and their limits."""

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder, Section
from cascade_sim.formats.shop.limits import add_limits
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED
from cascade_sim.formats.shop.values import XYCurve, combined

_MM_PER_DAY_IN_M_PER_HOUR = 24_000
_RAMPS = {
    f"{quantity}_ramp_{direction}": f"{quantity}_ramping_{direction}"
    for quantity in ("level", "volume")
    for direction in ("up", "down")
}
# Levels that differ by less than this, in metres, are one and the same but for rounding.
SAME_LEVEL = 0.01


def add_reservoirs(case: CaseBuilder) -> None:
    for reservoir in case.model.of("reservoir"):
        part = case.part("reservoirs", case.names[reservoir], reservoir)
        _add_shape(part, reservoir)
        _add_start(case, reservoir)
        add_inflow(case, reservoir)
        evaporation = combined(
            lambda rate: rate * _MM_PER_DAY_IN_M_PER_HOUR, reservoir.series("evaporation_rate").filled(0)
        )
        if not evaporation.is_zero:
            case.put_series(
                ("evaporation", case.names[reservoir]), evaporation, reservoir.at("evaporation_rate")
            )
        _add_limits(case, reservoir)


def has_any_start(case: CaseBuilder) -> bool:
    return any(
        reservoir.has("start_head") or reservoir.has("start_vol") for reservoir in case.model.of("reservoir")
    )


def level_curve(reservoir: ShopObject) -> XYCurve | None:
    """Return volume against level, as given or else straight from lrl to hrl."""
    if reservoir.has("vol_head"):
        return reservoir.curve("vol_head")
    volume, low, high = map(reservoir.number, ("max_vol", "lrl", "hrl"))
    if not volume or low is None or high is None or high <= low:
        return None
    reservoir.note(ASSUMED, "with no vol_head the level rises evenly from lrl to hrl")
    return XYCurve(0, [0, volume], [low, high])


def start_level(case: CaseBuilder, reservoir: ShopObject) -> float | None:
    initial, name = case.content.get("initial", {}), case.names[reservoir]
    if name in initial.get("level", {}):
        return float(initial["level"][name])
    curve = level_curve(reservoir)
    return curve.at(initial["volume"][name]) if curve and name in initial.get("volume", {}) else None


def add_inflow(case: CaseBuilder, item: ShopObject) -> None:
    # inflow_flag is no switch: it asks SHOP's simulator to work out the inflow.
    inflow = item.plain_series("inflow")
    if item.has("inflow") and np.isnan(inflow.values).any():
        item.note(ASSUMED, "the inflow is 0 where it is NaN")
    if not inflow.is_zero:
        case.put_series(("inflow", case.names[item]), inflow.filled(0), item.at("inflow"))


def _add_shape(part: Section, reservoir: ShopObject) -> None:
    if not reservoir.has("max_vol"):
        reservoir.fault(f'"max_vol" is missing.{part.case.model.misspelling(reservoir)}'.rstrip("."))
    part.set("max_volume", reservoir.number("max_vol"), "max_vol")
    if curve := level_curve(reservoir):
        part.set("level_curve", {"volume": curve.x, "level": curve.y}, "vol_head")
    reservoir.skip("lrl", "hrl")
    if area := reservoir.curve("head_area"):
        part.set("area_curve", {"level": area.x, "area": area.y}, "head_area")
    if overflow := reservoir.curve("flow_descr"):
        part.set("spillway", spillway_of(overflow), "flow_descr")


def spillway_of(curve: XYCurve) -> dict[str, list[float]]:
    """A spillway starts at its crest: the last point before anything flows."""
    crest = max(next((point for point, flow in enumerate(curve.y) if flow != 0), 0) - 1, 0)
    return {"level": curve.x[crest:], "flow": curve.y[crest:]}


def _add_start(case: CaseBuilder, reservoir: ShopObject) -> None:
    level, volume, name = reservoir.number("start_head"), reservoir.number("start_vol"), case.names[reservoir]
    if level is not None and volume is not None:
        if _volume_wins(case, reservoir, level, volume):
            level = None
        else:
            volume = None
    elif level is None and volume is None and case.horizon and has_any_start(case):
        reservoir.note(ASSUMED, "a reservoir starts empty unless some file gives its start")
        volume = 0
    case.put(("initial", "level", name), level, reservoir.at("start_head"))
    case.put(("initial", "volume", name), volume, reservoir.at("start_vol"))


def _volume_wins(case: CaseBuilder, reservoir: ShopObject, level: float, volume: float) -> bool:
    if reservoir.rank("start_vol") != reservoir.rank("start_head"):
        return reservoir.rank("start_vol") > reservoir.rank("start_head")
    curve = level_curve(reservoir)
    # Dumps write 0 for whichever of the two was never set.
    if level == 0 and (volume != 0 or curve is None or curve.y[0] > 0):
        return True
    if volume == 0:
        return False
    if case.model.settings.number("prefer_start_vol"):
        return True
    if curve and abs(curve.at(volume) - level) > SAME_LEVEL:
        reservoir.note(ASSUMED, "start_head applies where start_vol disagrees with it")
    return False


def _add_limits(case: CaseBuilder, reservoir: ShopObject) -> None:
    name = case.names[reservoir]
    for bound in ("min", "max"):
        by_volume, by_level = f"{bound}_vol_constr", f"{bound}_head_constr"
        volume = reservoir.series(by_volume)
        case.put_series(("limits", f"{bound}_volume", name), volume, reservoir.at(by_volume))
        level = reservoir.series(by_level).unless(volume)
        case.put_series(("limits", f"{bound}_level", name), level, reservoir.at(by_level))
    add_limits(case, reservoir, _RAMPS)
