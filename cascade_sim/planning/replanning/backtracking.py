"""A slower dive, for a position that rounding all machines at once does not keep.

Each round settles one machine in each interval, the largest first, so that the smaller can make up for it.
Where that brings a fault, it tries the machine the other way.
"""

from collections.abc import Callable

import numpy as np

from cascade_sim.formulation.highs import Highs, is_fractional, set_bounds
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.model import LeastChangeModel

_MOST_ROUNDS = 40
_STANDING = -1  # In place of a zone's number.

# By machine, the intervals to settle, and for every interval its likeliest zone and its next best.
Choices = dict[str, tuple[Mask, np.ndarray, np.ndarray]]


def commit_one_by_one(
    model: LeastChangeModel, highs: Highs, run: Callable[[Highs], Floats | None]
) -> Floats | None:
    """Fix zones until none is fractional, and return the solution then."""
    values = run(highs)
    for _ in range(_MOST_ROUNDS):
        if values is None or not (choices := _choices(model, values)):
            break
        was_at_fault, is_flipped = _at_fault(model, values), np.zeros(model.program.periods, bool)
        _fix(model, highs, choices, is_flipped)
        values = run(highs)
        is_flipped = ~is_flipped if values is None else _at_fault(model, values) & ~was_at_fault
        if not is_flipped.any():
            continue
        first_cost = np.inf if values is None else highs.getObjectiveValue()
        _fix(model, highs, choices, is_flipped)
        values = run(highs)
        has_helped = is_flipped & (False if values is None else ~_at_fault(model, values))
        if values is None or highs.getObjectiveValue() > first_cost:
            _fix(model, highs, choices, has_helped)
            values = run(highs)
    return values


def _choices(model: LeastChangeModel, values: Floats) -> Choices:
    is_taken, choices = np.zeros(model.program.periods, bool), {}
    for name, machine in sorted(model.machines.items(), key=lambda pair: -pair[1].curves[-1].powers.max()):
        shares = np.array([zone.value(values) for zone in machine.zones])
        if not (where := is_fractional(shares).any(axis=0) & ~is_taken).any():
            continue
        flow = machine.flow_setpoint.value(values)
        distances = [
            np.maximum(curve.flows[:, 0] - flow, flow - curve.flows[:, -1]).clip(0)
            for curve in machine.curves
        ]
        nearest_first = np.argsort([*distances, flow], axis=0, kind="stable")
        nearest_first[nearest_first == len(distances)] = _STANDING
        choices[name] = where, nearest_first[0], nearest_first[1]
        is_taken |= where
    return choices


def _fix(model: LeastChangeModel, highs: Highs, choices: Choices, is_flipped: Mask) -> None:
    bounds = model.program.bounds
    for name, (where, likeliest, next_best) in choices.items():
        chosen = np.where(is_flipped, next_best, likeliest)[where]
        for number, zone in enumerate(model.machines[name].zones):
            is_on = (1.0 * (chosen == number)).clip(*bounds[:, zone.variables[where]])
            set_bounds(highs, zone.variables[where], is_on, is_on)


def _at_fault(model: LeastChangeModel, values: Floats) -> Mask:
    """Spill and lack of water are not known by their time, so they say nothing here."""
    timed = [
        where
        for (kind, _), where in model.faults.foreseen(values).items()
        if kind not in ("spill", "shortfall")
    ]
    return np.any([np.zeros(model.program.periods, bool), *timed], axis=0)
