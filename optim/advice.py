"""Warnings about a case that an optimiser takes, but would plan badly."""

import math

from cascade_sim.toolkit.model import Case
from cascade_sim.toolkit.simulation import water_is_priced
from cascade_sim.toolkit.support import listed

_MOST_SHOWN = 20


def unvalued_water_warnings(case: Case) -> list[str]:
    if water_is_priced(case) or case.limits.end_volume:
        return []
    return [
        "the water left at the end has no worth, so the plan empties the lakes: "
        "give market.water_value or limits.end_volume"
    ]


def unbounded_power_warnings(case: Case) -> list[str]:
    machines = case.watercourse.machines.items()
    names = [
        name for name, machine in machines if machine.power_range[1] == machine.flow_range[1] == math.inf
    ]
    if not names:
        return []
    return [
        f"nothing limits the power of {listed(names)}, so the curves are coarse "
        "and the plan may fall short: give max_power"
    ]


def at_most_some(warnings: list[str]) -> list[str]:
    """Each window or stage of a long run may have its own."""
    more = len(warnings) - _MOST_SHOWN
    if more <= 0:
        return list(warnings)
    return [*warnings[:_MOST_SHOWN], f"later parts of the plan have {more:,} more such warnings"]
