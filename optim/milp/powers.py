"""The power to schedule, so that each machine draws the water that was planned for it.

The mean power that a steady flow gives is not enough. Held steady, that power takes a little more or less as
the head moves, and the error grows: a pond that is too low gives less head, so its plant draws still more.
"""

import numpy as np

from cascade_sim.checking.drift import VOLUME_SHARE
from cascade_sim.engine.run import Run
from cascade_sim.formulation.linearisation import was_curtailed
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from optim.milp.model import Model
from optim.milp.schedule import flow_orders, simulated

_MOST_TRIES = 6
_NEAR_ENOUGH = 0.01  # of the drift that `check` allows the smallest lake
ByName = dict[str, Floats]


def matching_powers(case: Case, model: Model, values: Floats) -> tuple[ByName, Run]:
    """Return each machine's MW, within its range or not, and their run."""
    watercourse, orders = case.watercourse, flow_orders(model, values)
    flows = orders["discharge"] | orders["pump_flow"]
    powers = {name: running.setpoint.value(values) for name, running in model.machines.items()}
    sought = [name for name, machine in watercourse.machines.items() if not machine.power_curve]

    def by_power(powers: ByName) -> Run:
        schedule = {
            key: {name: powers[name].clip(0) * (flows[name] > 0) for name in names}
            for key, names in (("power", watercourse.units), ("pump_power", watercourse.pumps))
        }
        return simulated(case, schedule | {"gate_flow": orders["gate_flow"]})

    def by_flow(flows: ByName) -> tuple[Run, ByName]:
        run = simulated(
            case, {key: {n: flows.get(n, q) for n, q in each.items()} for key, each in orders.items()}
        )
        return run, {n: run.machine_power(n) * _uncut(run, n, flows[n], run.flow(n)) for n in sought}

    if not sought:
        return powers, by_power(powers)
    steady, aim = by_flow({name: flows[name] for name in sought})
    for name in sought:
        if not watercourse.machines[name].ramp_time.seconds:  # Else the mean power is not the one to order.
            powers[name] = np.where(aim[name] > 0, aim[name], powers[name])
    wanted = {n: steady.flow(n) * _uncut(steady, n, flows[n], steady.flow(n)) for n in sought}
    allowed = (
        _NEAR_ENOUGH
        * VOLUME_SHARE
        * min(reservoir.max_volume for reservoir in watercourse.reservoirs.values())
    )
    tries = list[tuple[float, ByName, Run]]()
    while True:
        run = by_power(powers)
        drawn = {n: run.flow(n) * _uncut(run, n, powers[n], run.machine_power(n)) for n in sought}
        errors = {name: (drawn[name] - wanted[name]) * (flows[name] > 0) for name in sought}
        tries.append((abs(np.cumsum(run.seconds * [*errors.values()], axis=1)).max() / 1e6, powers, run))
        if tries[-1][0] <= allowed or len(tries) == _MOST_TRIES:
            break
        # Comparing steady runs leaves out what an earlier period's error did to the head, which will be gone.
        got = by_flow({name: (flows[name] + errors[name]).clip(0) for name in sought})[1]
        powers = powers | {n: powers[n] + (aim[n] - got[n]) * (aim[n] * got[n] > 0) for n in sought}
    return min(tries, key=lambda each: each[0])[1:]


def _uncut(run: Run, machine: str, ordered: Floats, got: Floats) -> Floats:
    """The factor that undoes the cut which an empty lake made in a machine's flow and power."""
    return np.divide(ordered, got, np.ones_like(got), where=was_curtailed(run, machine) & (got > 0))
