"""Diving: from a relaxation to a solution, by rounding some of its fractions and solving again."""

import math

import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import is_fractional
from cascade_sim.formulation.relaxation import Relaxation
from cascade_sim.model.series import Floats

_SHARE_AT_A_TIME = 0.4  # of the fractions
_LEAST_AT_A_TIME = 4
_MOST_SETBACKS = 40
_NEGLIGIBLE_COST = 1e-4


def dive(relaxation: Relaxation, values: Floats, deadline: float) -> Floats | None:
    """Round the fractions nearest to whole first. Return None if that leads to no solution.

    A rounding that breaks a limit is a setback: it is tried again with fewer, and a single one the other way.
    """
    integers, fault_cost = relaxation.integers, relaxation.program.fault_cost
    most, setbacks = len(integers), 0
    while len(fractions := integers[is_fractional(values[integers])]):
        count = min(most, max(math.ceil(_SHARE_AT_A_TIME * len(fractions)), _LEAST_AT_A_TIME), len(fractions))
        chosen = fractions[
            np.argsort(abs(values[fractions] - values[fractions].round()), kind="stable")[:count]
        ]
        rounded = _solved_with(relaxation, chosen, values[chosen].round(), deadline)
        tolerated = 1.001 * fault_cost(values) + _NEGLIGIBLE_COST if setbacks < _MOST_SETBACKS else np.inf
        if rounded is not None and fault_cost(rounded) <= tolerated:
            values, most = rounded, min(2 * most, len(integers))
            continue
        setbacks += 1
        if count > 1:
            relaxation.release(chosen)
            most = math.ceil(count / 4)
            continue
        other = _solved_with(relaxation, chosen, 1 - values[chosen].round(), deadline)
        if not (found := [each for each in (rounded, other) if each is not None]):
            return None
        values = min(found, key=relaxation.cost)
        relaxation.fix(chosen, values[chosen].round())
    return values


def _solved_with(
    relaxation: Relaxation, variables: Indices, values: Floats, deadline: float
) -> Floats | None:
    least, most = relaxation.bounds_of(variables)
    if (values < least - 1e-9).any() or (values > most + 1e-9).any():
        return None
    relaxation.fix(variables, values)
    return relaxation.solve(deadline)
