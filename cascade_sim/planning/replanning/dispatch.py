"""How a plant that holds a level shares its flow among its units, which is not the planner's to choose.

The simulator's dispatch is tabulated over the plant's flow, and cut into regimes r in which the same units
run and each unit's flow is linear. With y[r] = 1 in the regime that applies, and x[r] the way through it:

    unit's flow = sum of (first flow[r] y[r] + (last flow[r] - first flow[r]) x[r]),      0 <= x[r] <= y[r]

The rows are made only around the findings of single units and of reserves, where the split matters.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.window import window
from cascade_sim.planning.replanning import costs
from cascade_sim.planning.replanning.controls import Control

_SAMPLES = 40
_LINEAR_WITHIN = 0.02  # of the plant's greatest flow


@dataclass(frozen=True)
class Dispatch:
    """The first regime is the latest simulation's split, and the second is standstill."""

    is_in: list[Expression]  # By regime.
    flow: Expression
    deviation: Expression  # The m3/s by which a solution's split is not the simulator's.
    ranges: Floats  # The plant's least and greatest flow, by regime and interval.


def add_dispatch(
    program: LinearProgram,
    point: LinearisationPoint,
    plant: str,
    controls: list[Control],
    machines: dict[str, MachineVariables],
) -> Dispatch | None:
    run, label = point.run, ("dispatch", plant)
    if len(controls) < 2 or not (where := _around_findings(point, controls)).any():
        return None
    count, capacity = int(where.sum()), sum(control.curves[-1].flows[:, -1].max() for control in controls)
    present = np.array([control.present.flow[where] for control in controls])
    regimes = [(present, present), (0 * present, 0 * present)]
    regimes += [
        (first[:, None] + 0 * present, last[:, None] + 0 * present)
        for first, last in _regimes(_dispatch_table(run, plant, capacity))
    ]
    is_in = [program.add_variables(label, 0, 1, integer=True, count=count) for _ in regimes]
    through = [program.add_variables(label, count=count) for _ in regimes]
    program.add_equalities(label, total(is_in, count) - 1)
    for y, x in zip(is_in, through, strict=True):
        program.add_constraints(label, x - y, high=0)

    deviation = total([], count)
    for unit, control in enumerate(controls):
        parts = zip(is_in, through, regimes, strict=True)
        share = total((y * first[unit] + x * (last - first)[unit] for y, x, (first, last) in parts), count)
        more, less = (program.add_variables(label, count=count) for _ in range(2))
        program.add_equalities(label, machines[control.name].flow_setpoint[where] - share - more + less)
        runs = [run.is_on(control.name)[where], *(last[unit] > 0 for _, last in regimes[1:])]
        is_on = total((y * each for y, each in zip(is_in, runs, strict=True)), count)
        extra, missing = (program.add_variables(label, count=count) for _ in range(2))
        program.add_equalities(label, machines[control.name].on[where] - is_on - extra + missing)
        deviation += more + less + (extra + missing) * (capacity / len(controls))
    program.penalties.append(deviation * (costs.OFF_DISPATCH * run.hours[where]))
    flow = total((machines[control.name].flow_setpoint[where] for control in controls), count)
    return Dispatch(is_in, flow, deviation, np.array(regimes).sum(axis=2).swapaxes(0, 1))


def _around_findings(point: LinearisationPoint, controls: list[Control]) -> Mask:
    """Where all the units hold the level, within a least running time or a period of a finding of one."""
    run, names = point.run, [control.name for control in controls]
    owners = (*names, *run.case.market.reserves)  # The room for an obligation depends on which units run.
    counts = [each for (_, name), each in point.back_off.violation_counts.items() if name in owners]
    at_fault = np.any([0 * run.hours, *counts], axis=0)
    units = [run.watercourse.units[name] for name in names]
    least_times = [time.seconds for unit in units for time in (unit.min_up_time, unit.min_down_time)]
    reach = max(*least_times, np.diff(run.time.edges).max())
    begun = np.searchsorted(run.edges[:-1][at_fault] - reach, run.edges[1:])
    ended = np.searchsorted(run.edges[1:][at_fault] + reach, run.edges[:-1], side="right")
    are_held = np.all([control.is_held & ~run.is_out(control.name) for control in controls], axis=0)
    return (begun > ended) & are_held


def _dispatch_table(run: Run, plant: str, capacity: float) -> Floats:
    """Each unit's m3/s by sample and unit, from a short run in which the flow rises every second."""
    edges = run.time.first + np.arange(_SAMPLES + 1)
    flows = capacity * np.linspace(0, 1, _SAMPLES + 1)[1:]
    case = window(run.case, int(edges[0]), int(edges[-1]))
    case = (
        ScheduleTable(edges, {"discharge": {plant: flows}})
        .applied_to(case)
        .model_copy(update={"outages": {}})
    )
    sweep = run_on(case, edges, 1.0)
    return np.column_stack([sweep.dispatched(name) for name in run.watercourse.plants[plant].units])


def _regimes(table: Floats) -> list[tuple[Floats, Floats]]:
    """Cut the table into the longest stretches that have the same units on, and are nearly straight."""

    def is_one_regime(rows: Floats) -> bool:
        straight = np.linspace(rows[0], rows[-1], len(rows))
        is_straight = abs(rows - straight).max() <= _LINEAR_WITHIN * table[-1].sum()
        return bool(is_straight and ((rows > 0) == (rows[0] > 0)).all())

    regimes, first = [], 0
    for end in range(1, len(table) + 1):
        if end == len(table) or not is_one_regime(table[first : end + 1]):
            regimes.append((table[first], table[end - 1]))
            first = end
    return regimes
