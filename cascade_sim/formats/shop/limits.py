"""Constraints on one object and on groups of them."""

from collections.abc import Mapping

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import NOT_CHECKED, NOT_VALUED, Origin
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


def add_tactical_limits(case: CaseBuilder) -> None:
    """A tactical limit is one on the volume that may be crossed, at a cost per Mm3 and hour."""
    for reservoir in case.model.of("reservoir"):
        for bound in ("min", "max"):
            limit_attribute, cost_attribute = f"tactical_limit_{bound}", f"tactical_cost_{bound}"
            limit, cost = reservoir.series(limit_attribute), reservoir.series(cost_attribute)
            if _never_binds(limit, bound):
                continue
            key, name = f"{bound}_volume", case.names[reservoir]
            if not _never_binds(case.series_at("limits", key, name), bound):
                # A case holds one such limit for each reservoir, and the hard one matters more.
                reservoir.note(NOT_CHECKED, f"{limit_attribute} beside a hard limit on the same volume")
                continue
            if not limit.unless(cost).is_blank:
                reservoir.note(NOT_VALUED, f"crossing a {limit_attribute} that has no {cost_attribute}")
            case.put_series(("limits", key, name), limit, reservoir.at(limit_attribute))
            origin = reservoir.at(cost_attribute, limit_attribute)
            case.put_series(("limits", "penalty", key, name), cost.filled(0), origin)


def _never_binds(volume: Steps, bound: str) -> bool:
    return volume.is_zero if bound == "min" else volume.is_blank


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
