"""Splitting a case into the watercourses in it that have nothing to do with one another."""

from typing import Any

from cascade_sim.model.base import as_mapping
from cascade_sim.model.case import Case
from cascade_sim.model.entries import entries_in
from cascade_sim.model.market import END_VALUE_KEYS, POSITION
from cascade_sim.model.reserves import holders_of
from cascade_sim.model.topology import connected
from cascade_sim.model.waterways import waterways_of


def separate_names(case: Case) -> list[set[str]]:
    """Return the names in each part that no water, group, reserve or position joins to another."""
    watercourse = case.watercourse
    links = [(arc.name, end) for arc in waterways_of(watercourse) for end in (arc.source, arc.target) if end]
    links += watercourse.plant_of.items()
    links += [(name, gate) for name, plant in watercourse.plants.items() for gate in plant.bypass]
    links += [(group, member) for group, members in case.limits.groups.items() for member in members]
    for product, reserve in case.market.reserves.items():
        if reserve.obligation is not None or product in case.schedule.reserve:
            holders = [*holders_of(reserve, watercourse), *case.schedule.reserve.get(product, ())]
            links += [(product, name) for name in holders]
    if case.market.position is not None:
        links += [(POSITION, name) for name in watercourse.plants]
    return [set(names) for names in connected(links)]


def restricted_to(case: Case, names: set[str]) -> Case:
    """Return one of those parts as a case. It has the prices and costs, but no value for the water left."""
    fields = as_mapping(case)
    for place, entry, _ in list(entries_in(fields)):
        if entry.kinds and entry.kinds != ("reserve product",) and place[-1] not in names:
            _section_at(fields, place[:-1]).pop(place[-1], None)
    groups = fields.get("limits", {}).get("groups", {})
    for section in (*fields["watercourse"].values(), groups):
        for name in section.keys() - names:
            del section[name]
    reserves = fields.get("market", {}).get("reserves", {})
    for product, reserve in reserves.items():
        if product not in names:
            reserve.pop("obligation", None)
        if reserve.get("units") is not None:
            reserve["units"] = [name for name in reserve["units"] if name in names]
    fields["initial"]["stopping"] = [name for name in case.initial.stopping if name in names]
    left_out = [*END_VALUE_KEYS, *([] if POSITION in names else ["position"])]
    market = {key: value for key, value in fields.get("market", {}).items() if key not in left_out}
    return Case(**fields | {"market": market, "uncertainty": None})


def _section_at(fields: dict[str, Any], place: tuple[str | int, ...]) -> dict[Any, Any]:
    section: dict[Any, Any] = fields
    for key in place:
        section = section[key]
    return section
