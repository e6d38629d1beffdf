"""The flow that a name stands for, and what it was before the start."""

import math

from cascade_sim.model.case import Case
from cascade_sim.model.watercourse import Watercourse


def means_spill(watercourse: Watercourse, name: str) -> bool:
    """A lake's name stands for its spill, unless a plant, machine, gate or tunnel shares that name."""
    outlets = (watercourse.plants, watercourse.machines, watercourse.gates, watercourse.tunnels)
    return name in watercourse.reservoirs and not any(name in named for named in outlets)


def flow_before(case: Case, name: str) -> float:
    """The steady flow before the start, or NaN if the case does not give it."""
    given, watercourse = case.initial.flow, case.watercourse
    if name in given:
        return given[name]
    if name in case.limits.groups:
        return sum(
            spill_before(case, member) if means_spill(watercourse, member) else flow_before(case, member)
            for member in case.limits.groups[name]
        )
    units = watercourse.plants[name].units if name in watercourse.plants else ()
    known = [given[unit] for unit in units if unit in given]
    return sum(known) if known else math.nan


def spill_before(case: Case, reservoir: str) -> float:
    """A spillway is rarely running, so this is 0 unless the case gives it."""
    is_own = means_spill(case.watercourse, reservoir) and reservoir not in case.limits.groups
    return case.initial.flow.get(reservoir, 0.0) if is_own else 0.0
