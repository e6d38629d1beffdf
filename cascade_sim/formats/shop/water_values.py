"""The value of the water left at the end: energy values, water values and cuts."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_VALUED
from cascade_sim.formats.shop.values import XYCurve

# ASCII cuts go by module number. The ASCII reader files each module's reservoirs and slopes under this type.
MODULE = "cut_module"

_PER_MM3 = ("water_value_input", "endpoint_desc_nok_mm3")
_PER_MWH = ("energy_value_input", "endpoint_desc_nok_mwh")


def add_water_values(case: CaseBuilder) -> None:
    in_cuts: set[ShopObject] = set()
    sets: list[dict[str, object]] = []
    groups = {group: dict(_slopes(case, group)) for group in case.model.of("cut_group")}
    for group, children in groups.items():
        later = {
            reservoir
            for other in groups
            if other.rank("rhs") > group.rank("rhs")
            for reservoir in groups[other]
        }
        if children and later >= children.keys():
            group.skip("rhs")
            continue
        if later & children.keys():
            group.note(ASSUMED, "cuts add to a later file's that have only some of the same reservoirs")
        in_cuts.update(children)
        if cuts := _cuts(case, group, children):
            case.origins["market", "cuts", len(sets)] = group.at("rhs")
            sets.append(cuts)
    if sets:
        case.put(("market", "cuts"), sets, case.origins["market", "cuts", 0])
    for reservoir in case.model.of("reservoir"):
        if reservoir not in in_cuts:
            _add_value(case, reservoir)
        reservoir.skip(*_PER_MM3, *_PER_MWH)


def _add_value(case: CaseBuilder, reservoir: ShopObject) -> None:
    """Of the ways to give it, the last file's applies; within a file, a value per Mm3 comes first."""
    attribute = max((*_PER_MM3, *_PER_MWH), key=reservoir.rank)
    place = ("market", "water_value" if attribute in _PER_MM3 else "energy_value", case.names[reservoir])
    if attribute == "energy_value_input":
        case.put(place, reservoir.number(attribute), reservoir.at(attribute))
    elif curves := reservoir.curves(attribute):
        curve = _at_usual_price(case, reservoir, curves)
        if len(set(curve.y)) == 1:
            case.put(place, curve.y[0], reservoir.at(attribute))
        elif attribute in _PER_MM3:
            case.put(place, {"volume": curve.x, "value": curve.y}, reservoir.at(attribute))
        else:
            reservoir.note(ASSUMED, "a table of values per MWh counts as its mean")
            case.put(place, float(np.mean(curve.y)), reservoir.at(attribute))


def _at_usual_price(case: CaseBuilder, item: ShopObject, curves: list[XYCurve]) -> XYCurve:
    if len(curves) == 1:
        return curves[0]
    price = case.series_at("market", "price")
    if price.is_blank or case.horizon is None:
        item.note(ASSUMED, "of water values for several price levels, the middle one applies")
        return sorted(curves, key=lambda curve: curve.ref)[(len(curves) - 1) // 2]
    item.note(ASSUMED, "of water values for several price levels, that nearest the mean price applies")
    edges = case.horizon.edges
    mean = np.average(price.at(edges[:-1]), weights=np.diff(edges))
    return min(curves, key=lambda curve: abs(curve.ref - mean))


def _slopes(case: CaseBuilder, group: ShopObject) -> Iterator[tuple[ShopObject, list[XYCurve]]]:
    """Yield each reservoir with its curves: a point for each cut, at its reference volume."""
    for reservoir in group.children:
        if reservoir.has("water_value_input"):
            yield reservoir, reservoir.curves("water_value_input")
    modules = case.model.objects[MODULE]
    by_column = {f"column_{module.text('column')}": module for module in modules.values()}
    for attribute in [name for name in group.attributes if name.startswith(("module_", "column_"))]:
        module = by_column.get(attribute) or modules.get(attribute.removeprefix("module_"))
        names, curves = module.words("reservoirs") if module else [], group.curves(attribute)
        reservoirs = [reservoir for reservoir in case.model.of("reservoir") if reservoir.name in names]
        if len(reservoirs) < max(len(names), 1):
            what = "cuts on modules that NAMELIST ties to no reservoir here"
            case.remarks.note(NOT_VALUED, what, module.name if module else attribute.replace("_", " "))
        for reservoir in reservoirs:
            size = (reservoir.number("max_vol") or 0) / 100
            yield (
                reservoir,
                [XYCurve(curve.ref, [percent * size for percent in curve.x], curve.y) for curve in curves],
            )


def _cuts(
    case: CaseBuilder, group: ShopObject, children: dict[ShopObject, list[XYCurve]]
) -> dict[str, object]:
    levels = group.curves("rhs")
    if not levels or not children:
        group.note(NOT_VALUED, "a cut_group with no rhs or no water values")
        return {}
    rhs = _at_usual_price(case, group, levels)
    constant, slopes = np.array(rhs.y), {}
    for reservoir, curves in children.items():
        curve = next((curve for curve in curves if curve.ref == rhs.ref or len(levels) == 1), None)
        if curve is None or len(curve.y) != len(rhs.y):
            found = len(curve.y) if curve else "none"
            cause = f'cut_group "{group.name}" has {len(rhs.y)} cuts at ref {rhs.ref:g}, but this has {found}'
            reservoir.fault(cause, "water_value_input")
            continue
        constant -= np.multiply(curve.x, curve.y)
        slopes[case.names[reservoir]] = curve.y
    return {"constant": constant.tolist(), "slope": slopes}
