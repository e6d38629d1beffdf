"""A large case in longer periods, which quickly finds the heads and most of the on and off."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from cascade_sim.toolkit.formulation import MANY_INTEGERS, Assignment, is_fractional
from cascade_sim.toolkit.model import HOUR, Case, Mask, ends_of_blocks, with_periods
from optim.milp.commitments import Commitment
from optim.milp.model import Model

_LONGEST_PERIOD = 2 * HOUR
_LEAST_PERIODS = 48
_NEIGHBOURS = 2  # The periods on each side of a switch that stay to be decided.


def coarse_case(case: Case, is_integer: Mask, frozen_until: int) -> Case | None:
    """Return None for a case that is quick to solve as it is, or that has no periods to join."""
    time, edges = case.horizon, case.horizon.edges
    if (
        is_integer.sum() * sum(len(each.zones) for each in case.watercourse.machines.values())
        <= MANY_INTEGERS
    ):
        return None
    joined = min(max(_LONGEST_PERIOD // int(np.median(np.diff(edges))), 2), len(edges) // _LEAST_PERIODS)
    blocks = [ends_of_blocks(reserve, time) for reserve in case.market.reserves.values() if reserve.block]
    kept = np.intersect1d(
        np.concatenate([edges[:: max(joined, 1)], [frozen_until, time.last], *blocks]), edges
    )
    return with_periods(case, kept) if len(kept) < 0.6 * len(edges) else None


def clear_decisions(model: Model, commitment: Commitment) -> Assignment:
    """The on and off of a relaxed commitment that are whole, and not near a switch or a fraction."""
    variables, values = [], []
    for name, machine in model.machines.items():
        for zone, is_on in zip(machine.zones, commitment[name], strict=True):
            switches = abs(np.diff(is_on)) > 1e-6
            is_doubtful = is_fractional(is_on) | np.r_[switches, False] | np.r_[False, switches]
            is_clear = ~maximum_filter1d(is_doubtful, 2 * _NEIGHBOURS - 1)
            variables.append(zone.variables[is_clear])
            values.append(is_on[is_clear])
    return np.concatenate(variables), np.concatenate(values)
