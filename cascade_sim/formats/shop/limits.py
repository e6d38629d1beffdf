"""Constraints on one object and on groups of them."""

from collections.abc import Mapping

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import NOT_CHECKED, Origin
from cascade_sim.formats.shop.values import Steps, combined

_GROUP_LIMITS = {
    "discharge_group": {
        "min_flow": "min_discharge_m3s",
        "max_flow": "max_discharge_m3s",
        "ramp_up": "ramping_up_m3s",
        "ramp_down": "ramping_down_m3s",
    },
    "production_group": {"min_power": "min_p_limit", "max_power": "max_p_limit"},
}


def add_limits(case: CaseBuilder, item: ShopObject, limits: Mapping[str, str], name: str = "") -> None:
    """Copy constraints, given as our limit -> SHOP's attribute."""
    for limit, attribute in limits.items():
        series = item.series(attribute)
        if "ramp" in limit:
            series = combined(np.abs, series)
        tighten(case, limit, name or case.names[item], series, item.at(attribute, f"{attribute}_const"))


def tighten(case: CaseBuilder, limit: str, name: str, series: Steps, origin: Origin) -> None:
    """Add a limit. Where the object has one already, the stricter applies."""
    if not series.is_blank:
        stricter = np.fmax if limit.startswith("min") else np.fmin
        earlier = case.series_at("limits", limit, name)
        case.put_series(("limits", limit, name), combined(stricter, series, earlier), origin)


def add_groups(case: CaseBuilder) -> None:
    flows = {name for section in ("gates", "rivers", "tunnels", "plants") for name in case.parts(section)}
    for kind, limits in _GROUP_LIMITS.items():
        for group in case.model.of(kind):
            children = [case.names[child] for child in group.children]
            lost = [m for m in group.children_of("gate", "river") if case.names[m] not in flows]
            if not children or lost or (kind == "production_group" and group.children_of("pump")):
                reason = "with no members" if not children else "with members that cannot be summed"
                group.note(NOT_CHECKED, f"a {kind} {reason}")
                group.skip(*group.attributes)
                continue
            case.put(("limits", "groups", case.names[group]), children, group.origin)
            add_limits(case, group, limits)
    for constraint in case.model.of("volume_constraint"):
        if len(constraint.children) == 1:
            limits = {"min_volume": "min_vol", "max_volume": "max_vol"}
            add_limits(case, constraint, limits, case.names[constraint.children[0]])
        else:
            constraint.note(NOT_CHECKED, "a volume_constraint on a sum of reservoirs")
            constraint.skip(*constraint.attributes)
