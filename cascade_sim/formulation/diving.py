"""Diving: from a relaxation to a solution, by rounding some of its fractions and solving again."""

import math

import numpy as np

from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import is_fractional
from cascade_sim.formulation.relaxation import Relaxation
from cascade_sim.model.series import Floats

_SHARE_AT_A_TIME = 0.4  # of the fractions
_LEAST_AT_A_TIME = 4
_MOST_SETBACKS = 30
_NEGLIGIBLE_COST = 1e-4


def dive(relaxation: Relaxation, values: Floats, deadline: float, most_loss: float) -> Floats | None:
    """Round the fractions nearest to whole first. Return None if that leads to no solution.

    A rounding that breaks a limit, or costs more than `most_loss`, is a setback. It is tried again with fewer
    variables, and a single one the other way. After many setbacks, any solution will do.
    """
    integers, fault_cost = relaxation.integers, relaxation.program.fault_cost
    most, setbacks = len(integers), 0

    def rounded(variables: Indices, to: Floats, is_choosy: bool) -> Floats | None:
        most_cost = relaxation.cost(values) + most_loss if is_choosy else np.inf
        found = relaxation.solve_with(variables, to, deadline, most_cost)
        if (
            is_choosy
            and found is not None
            and fault_cost(found) > 1.001 * fault_cost(values) + _NEGLIGIBLE_COST
        ):
            relaxation.undo()
            return None
        return found

    while len(fractions := integers[is_fractional(values[integers])]):
        count = min(most, max(math.ceil(_SHARE_AT_A_TIME * len(fractions)), _LEAST_AT_A_TIME), len(fractions))
        chosen = fractions[
            np.argsort(abs(values[fractions] - values[fractions].round()), kind="stable")[:count]
        ]
        nearest, is_choosy = values[chosen].round(), setbacks < _MOST_SETBACKS
        found = rounded(chosen, nearest, is_choosy)
        setbacks += found is None
        if found is None and count > 1:
            most = math.ceil(count / 4)
            continue
        for to, choosy in ((1 - nearest, is_choosy), (nearest, False), (1 - nearest, False)):
            found = rounded(chosen, to, choosy) if found is None else found
        if found is None:
            return None
        values, most = found, min(2 * most, len(integers))
    return values
