"""The plants and gates that are nearest to a plan's findings."""

from collections.abc import Iterable

from cascade_sim.model.case import Case
from cascade_sim.model.constraints import members_of
from cascade_sim.model.reserves import holders_of
from cascade_sim.model.topology import connected
from cascade_sim.model.waterways import waterways_of


def outlets_near(case: Case, names: Iterable[str]) -> set[str]:
    """Return the outlets that are these objects, or that take from or give to the waters that they are.

    Waters that no setpoint separates count as one. Outlets that hold a level or a reserve are always among
    those returned, since they answer to what the others do.
    """
    watercourse, schedule, arcs = case.watercourse, case.schedule, waterways_of(case.watercourse)
    if case.market.position is not None:  # Whatever one plant changes, any other may make up for.
        return {*watercourse.plants, *watercourse.gates}
    named = {watercourse.plant_of.get(member, member) for name in names for member in members_of(case, name)}
    follow_the_water = {
        *schedule.hold_level,
        *schedule.gate_opening,
        *watercourse.tunnels,
        *watercourse.rivers,
    }
    links = [
        (arc.name, end)
        for arc in arcs
        if arc.name in follow_the_water
        for end in (arc.source, arc.target)
        if end
    ]
    near = named.union(*(group for group in connected(links) if named.intersection(group)))

    outlets = {
        arc.name
        for arc in arcs
        if arc.kind in ("plant", "gate") and near & {arc.name, arc.source, arc.target}
    }
    for product, reserve in case.market.reserves.items():
        is_shared = reserve.obligation is not None or (reserve.pooled and product in schedule.reserve)
        holders = [
            *schedule.reserve.get(product, ()),
            *(holders_of(reserve, watercourse) if is_shared else ()),
        ]
        outlets |= {watercourse.plant_of[name] for name in holders}
    return outlets | schedule.hold_level.keys()
