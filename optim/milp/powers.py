"""The power to schedule, so that each machine draws the water that was planned for it.

The mean power that a steady flow gives is not enough. Held steady, that power takes a little more or less as
the head moves, and the error grows: a pond that is too low gives less head, so its plant draws still more.
"""

import numpy as np

from cascade_sim.toolkit.model import Floats, Mask, Pump
from cascade_sim.toolkit.simulation import VOLUME_SHARE, Run
from optim.milp.model import Model
from optim.milp.schedule import ByName, machine_flows, schedule_of

_MOST_TRIES = 6
_NEAR_ENOUGH = 0.01  # of the drift that `check` allows the smallest reservoir
_FLAT = 0.1  # of a machine's MW per m3/s at full load


def matching_powers(model: Model, values: Floats) -> tuple[ByName, Run]:
    """Return each machine's MW, within its range or not, and their run. NaN: its flow must be ordered."""
    watercourse, flows = model.point.run.watercourse, machine_flows(model, values)
    powers = {name: machine.power_setpoint.value(values) for name, machine in model.machines.items()}
    is_flat = _where_flat(model, flows)
    head_dependent = [name for name, machine in watercourse.machines.items() if not machine.power_curve]

    def ordered(powers: ByName) -> ByName:
        return {name: np.where(is_flat[name], np.nan, power) for name, power in powers.items()}

    def run_by_power(powers: ByName) -> Run:
        setpoints = {name: power.clip(0) * (flows[name] > 0) for name, power in ordered(powers).items()}
        return model.fixed.simulated(schedule_of(model, values, flows, setpoints))

    def run_by_flow(changed: ByName) -> tuple[Run, ByName]:
        """Also return the mean power that those steady flows give."""
        run = model.fixed.simulated(schedule_of(model, values, flows | changed))
        return run, {n: run.machine_power(n) * _uncurtailed(run, n, changed[n], run.flow(n)) for n in changed}

    if not head_dependent:
        return ordered(powers), run_by_power(powers)
    steady, steady_powers = run_by_flow({name: flows[name] for name in head_dependent})
    wanted = {n: steady.flow(n) * _uncurtailed(steady, n, flows[n], steady.flow(n)) for n in head_dependent}
    for name in head_dependent:
        if not watercourse.machines[name].ramp_time.seconds:  # Else the mean power is not the one to order.
            powers[name] = np.where(steady_powers[name] > 0, steady_powers[name], powers[name])

    allowed = _NEAR_ENOUGH * VOLUME_SHARE * min(each.max_volume for each in watercourse.reservoirs.values())
    tries = list[tuple[float, ByName, Run]]()
    while True:
        run = run_by_power(powers)
        drawn = {
            n: run.flow(n) * _uncurtailed(run, n, powers[n], run.machine_power(n)) for n in head_dependent
        }
        errors = {name: (drawn[name] - wanted[name]) * (flows[name] > 0) for name in head_dependent}
        worst_mm3 = abs(np.cumsum(run.seconds * [*errors.values()], axis=1)).max() / 1e6
        tries.append((worst_mm3, ordered(powers), run))
        if worst_mm3 <= allowed or len(tries) == _MOST_TRIES:
            return min(tries, key=lambda each: each[0])[1:]
        # Comparing steady runs leaves out what an earlier period's error did to the head, which will be gone.
        with_errors = run_by_flow({name: (flows[name] + errors[name]).clip(0) for name in head_dependent})[1]
        powers = powers | {
            name: powers[name] + (aim - with_errors[name]) * (aim * with_errors[name] > 0)
            for name, aim in steady_powers.items()
        }


def _where_flat(model: Model, flows: ByName) -> dict[str, Mask]:
    """Where a little less water gives about as much power or more, so that power does not tell the flow."""
    found = {}
    for plant_name, plant in model.point.run.watercourse.plants.items():
        production = model.point.production(plant_name)
        production.flows = np.column_stack([flows[name] for name in plant.machines])
        for name, machine in plant.machines.items():
            nearby, top = flows[name][:, None] * [0.999, 1.0], model.machines[name].curves[-1]
            own, others = production.powers(name, nearby)
            rise = np.diff(own + others * (name in plant.units))[:, 0]
            usual = top.powers.max(axis=1) / top.flows[:, -1].clip(1e-9)
            is_on_or_off = isinstance(machine, Pump) and machine.fixed_speed is not None
            found[name] = (
                (rise < _FLAT * usual * np.diff(nearby)[:, 0]) & (flows[name] > 0) & (not is_on_or_off)
            )
    return found


def _uncurtailed(run: Run, machine: str, ordered: Floats, delivered: Floats) -> Floats:
    """The factor that undoes the cut which an empty reservoir made in a machine's flow and power."""
    was_cut = run.was_curtailed(run.watercourse.plant_of[machine]) & (delivered > 0)
    return np.divide(ordered, delivered, np.ones_like(delivered), where=was_cut)
