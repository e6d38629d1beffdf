"""Closing what is left between a plan's simulated net output and its position.

The program's curves are straight between their breakpoints, so the power that draws the planned water does
not add up to just what was sold.
"""

from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.model import Floats, ScheduleTable, can_regulate
from cascade_sim.toolkit.simulation import IMBALANCE_TOLERANCE, Run, power_balance, trade_prices
from optim.milp.model import Model
from optim.milp.schedule import within_range

_MOST_TRIES = 4
_NEAR_ENOUGH = 1e-4  # MW
_LEAST_TRADE = 0.05  # MW


def balanced(model: Model, values: Floats, schedule: ScheduleTable) -> tuple[ScheduleTable, Run]:
    """Return the schedule with its trades, or else its running machines, moved to close that; and its run."""
    run = model.fixed.simulated(schedule)
    if model.position is None or schedule.trade is None:
        return schedule, run
    is_meant_to_balance = abs(model.position.imbalance.value(values)) < IMBALANCE_TOLERANCE
    buying, selling = trade_prices(run.case)
    for attempt in range(_MOST_TRIES):
        surplus = power_balance(run).imbalance * (
            is_meant_to_balance & model.is_integer & ~model.fixed.is_frozen
        )
        if abs(surplus).max() < _NEAR_ENOUGH:
            break
        assert schedule.trade is not None
        traded = schedule.trade - model.position.done
        by_trade = (abs(traded) > _LEAST_TRADE) & (traded * (traded + surplus) > 0)
        if attempt == _MOST_TRIES - 1:  # The machines have not been able to take it up.
            by_trade |= (abs(surplus) > _LEAST_TRADE) & ~np.isnan(
                np.where(traded + surplus < 0, buying, selling)
            )
        schedule = replace(schedule, trade=schedule.trade + surplus * by_trade)
        schedule = _with_output_raised(model, values, schedule, -surplus * ~by_trade)
        run = model.fixed.simulated(schedule)
    return schedule, run


def _with_output_raised(model: Model, values: Floats, schedule: ScheduleTable, mw: Floats) -> ScheduleTable:
    """Each machine takes a share by the room that it has both ways, so that one at a limit is moved least."""
    run, weights = model.point.run, {}
    for name, machine in run.watercourse.machines.items():
        power, sign = (
            schedule.setpoint(run.keys_of(name)[0], name),
            1 if name in run.watercourse.units else -1,
        )
        onward, back = (
            abs(within_range(model, values, name, power * (1 + way * sign * np.sign(mw))) - power)
            for way in (1, -1)
        )
        may_move = (power > 0) & ~model.fixed.stays(name, run.edges) & can_regulate(machine)
        weights[name] = np.where(may_move, onward * (back + 0.01 * onward), 0)
    in_all = np.maximum(sum(weights.values()), 1e-12)
    setpoints = {key: dict(named) for key, named in schedule.setpoints.items()}
    for name, weight in weights.items():
        key, sign = run.keys_of(name)[0], 1 if name in run.watercourse.units else -1
        moved = within_range(model, values, name, setpoints[key][name] + sign * mw * weight / in_all)
        setpoints[key][name] = np.where((weight > 0) & (moved > 0), moved, setpoints[key][name])
    return replace(schedule, setpoints=setpoints)
