"""Which machines run when: read off a solution or a run, and handed to another program."""

from collections import Counter

import numpy as np

from cascade_sim.toolkit.formulation import LEAST_FLOW, Assignment
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.simulation import Run, run_case
from optim.milp.model import Model

# For each machine and zone, whether it is on in each period.
Commitment = dict[str, list[Floats]]


def of_solution(model: Model, values: Floats) -> Commitment:
    return {name: [zone.value(values) for zone in each.zones] for name, each in model.machines.items()}


def as_assignment(model: Model, commitment: Commitment) -> Assignment:
    pairs = [
        pair
        for name, each in model.machines.items()
        for pair in zip(each.zones, commitment[name], strict=True)
    ]
    decided = model.is_integer
    return (
        np.concatenate([zone.variables[decided] for zone, _ in pairs]),
        np.concatenate([is_on[decided] for _, is_on in pairs]),
    )


def _of_run(model: Model, run: Run) -> Commitment:
    """Each machine that is on at the end of a period of the run is in the zone nearest to its power."""
    commitment = {}
    for name, machine in model.machines.items():
        power = run.machine_power(name)
        distances = [
            np.maximum(c.power_range[:, 0] - power, power - c.power_range[:, 1]) for c in machine.curves
        ]
        is_on = run.is_on(name) & (run.flow(name) > 2 * LEAST_FLOW)
        commitment[name] = [
            1.0 * is_on * (np.argmin(distances, axis=0) == zone) for zone in range(len(distances))
        ]
    return commitment


def of_own_plan(model: Model) -> Assignment | None:
    """The on and off of the case's own plan, which is likely to be able to keep what has been sold."""
    case = model.fixed.case
    if not (case.schedule.has_orders and model.machines):
        return None
    return as_assignment(model, _of_run(model, run_case(case)))


def other_integers(model: Model, earlier: Model, values: Floats) -> Assignment:
    """The free integers that an earlier program had too, with the `values` that they got there."""
    now, before = _integers_by_name(model), _integers_by_name(earlier)
    shared = [key for key in now if key in before]
    return np.array([now[key] for key in shared], int), values[
        np.array([before[key] for key in shared], int)
    ].round()


def _integers_by_name(model: Model) -> dict[tuple[object, ...], int]:
    """Blocks of one name are told apart by their order, and so are a block's variables of one period."""
    program, found, seen = model.program, dict[tuple[object, ...], int](), Counter[object]()
    is_integer = np.isin(np.arange(program.variable_count), program.integers)
    for name, variables in (block for block in program.variable_blocks if block[0][0] != "on"):
        seen[name] += 1
        chosen = variables[is_integer[variables]]
        for variable, period in zip(chosen.tolist(), program.period_of(chosen).tolist(), strict=True):
            seen[place := (name, seen[name], period)] += 1
            found[*place, seen[place]] = variable
    return found
