"""How a change of setpoint reaches the mean of a machine that takes time to ramp.

While it ramps, for the share s of an interval, its output follows from where it set out. Near the last plan,

    change in mean[t] = (1 - s) x change in setpoint[t] + s x change in the last setpoint that it reached
"""

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.formulation.expression import Expression
from cascade_sim.model.series import Floats


def lag_of_change(run: Run, name: str, powers: Floats, change: Expression) -> Expression:
    """Return what the ramps add to a `change` from the plan that had these `powers` as its setpoints."""
    machine, is_out = run.watercourse.machines[name], run.is_out(name)
    rate = machine.power_range[1] / machine.ramp_time.seconds  # MW/s
    output, reached = run.case.initial.power.get(name, 0.0), -1
    shares, sources = np.zeros(len(powers)), np.zeros(len(powers), int)
    for interval, (target, seconds) in enumerate(zip(powers.tolist(), run.seconds.tolist(), strict=True)):
        share = 0.0 if is_out[interval] else abs(target - output) / (rate * seconds)
        shares[interval], sources[interval] = min(share, 1), reached
        if share <= 1:
            output, reached = 0.0 if is_out[interval] else target, interval
        else:
            output += (target - output) / share
    return (change[sources.clip(0)] * (sources >= 0) - change) * shares
