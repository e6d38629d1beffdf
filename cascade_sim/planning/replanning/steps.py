"""Setpoints in whole steps of MW."""

import numpy as np

from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.problem import Problem
from cascade_sim.planning.setpoints import Setpoint, Setpoints


def in_whole_steps(setpoint: Setpoint, step: float | None) -> Floats:
    """Round the MW of a setpoint, but stop no machine by that."""
    if step is None:
        return setpoint.values
    rounded = (np.maximum((setpoint.values / step).round(), 1) * step).round(9)
    return np.where(setpoint.by_flow | ~(setpoint.values > 0), setpoint.values, rounded)


def nearest_steps(problem: Problem, setpoints: Setpoints, step: float, where: dict[str, Mask]) -> Setpoints:
    """With a position, each machine that has the room takes up the rounding of those before it."""
    watercourse, new = problem.run.watercourse, dict(setpoints)
    lost: Floats = 0 * problem.run.hours  # MW of net output
    for name, machine in sorted(watercourse.machines.items(), key=lambda pair: can_regulate(pair[1])):
        own, sign = setpoints[name], 1 if name in watercourse.units else -1
        is_rounded = where[name] & ~own.by_flow & (own.values > 0)
        may_take_up = problem.run.case.market.position is not None and can_regulate(machine)
        wanted = own.values + sign * lost * (is_rounded & may_take_up)
        values = in_whole_steps(own.with_values(np.where(wanted > 0, wanted, own.values)), step)
        for zone in machine.zones:
            least, most = (
                np.ceil(zone.min_power / step - 1e-9) * step,
                np.floor(zone.max_power / step + 1e-9) * step,
            )
            was_within = (own.values >= zone.min_power - 0.01) & (own.values <= zone.max_power + 0.01)
            values = np.where(
                was_within & (least <= most), values.clip(least, max(least, most)).round(9), values
            )
        new[name] = own.with_values(np.where(is_rounded, values, own.values))
        lost += sign * np.where(is_rounded, own.values - values, 0)
    return new
