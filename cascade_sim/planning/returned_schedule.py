"""A schedule as `replan` and `optimise` return it: what was ordered, unit by unit, with fresh claims."""

import numpy as np

from cascade_sim.checking.rules import findings_in
from cascade_sim.engine.activation import power_called
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_on, without_activation
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Mask, Timeline
from cascade_sim.planning.setpoints import rewritten, setpoints_in, sides_of

_NEGLIGIBLE = 1e-3  # MW or m3/s


def schedule_of(run: Run) -> ScheduleTable:
    """Return the setpoints that a run followed, on its intervals."""
    as_called, run = run, without_activation(run)
    table = ScheduleTable.of(run.case, run.edges, run.follow).without_claims()
    table, split_run = _unit_by_unit(table, run)
    return _with_flows_claimed(table, split_run, split_run if as_called is run else as_called)


def schedule_with_volumes(run: Run) -> ScheduleTable:
    """The same with its volumes as claims too, as an optimiser's schedule has them."""
    table = schedule_of(run)
    table.claims["volume"] = {name: run.volume(name)[1:] for name in run.watercourse.reservoirs}
    return table


def _unit_by_unit(table: ScheduleTable, run: Run) -> tuple[ScheduleTable, Run]:
    """Write out the split of whole plants' schedules, if the plan is the same for it.

    What a plant's machines cannot take has no split, and stays the plant's.
    """
    where: dict[str, Mask] = {}
    for side in sides_of(run.watercourse):
        is_split = ~np.isnan(side.setpoint(run, side.plant).values) & (side.beyond_its_machines(run) == 0)
        if is_split.any():
            where |= dict.fromkeys(side.machines, is_split)
    if not where:
        return table, run
    split = rewritten(table, run.watercourse, setpoints_in(run), where)
    split_run = without_activation(run_on(split.applied_to(run.case), run.edges, run.step))
    return (split, split_run) if _is_same(run, split_run) else (table, run)


def _is_same(one: Run, other: Run) -> bool:
    machines, gates = one.watercourse.machines, one.watercourse.gates
    differences = [one.flow(name) - other.flow(name) for name in (*machines, *gates)]
    differences += [one.machine_power(name) - other.machine_power(name) for name in machines]
    return np.abs(differences).max() < _NEGLIGIBLE and _faults(one) == _faults(other)


def _faults(run: Run) -> list[tuple[str, str]]:
    return sorted((finding.kind, finding.object) for finding in findings_in(run, []))


def _with_flows_claimed(table: ScheduleTable, run: Run, as_called: Run) -> ScheduleTable:
    """Put 0 for whatever has no setpoint, and beside each MW the flow that it took.

    A machine claims the flow of its plan while it is called, and else that at the levels the calls left.
    """
    called = power_called(run.case, run.edges)
    setpoints = setpoints_in(run)
    idle = {
        name: np.isnan(table.setpoint("gate_flow", name)) & (setpoints[name].values == 0)
        for name in run.watercourse.gates
    }
    for side in sides_of(run.watercourse):
        is_by_machine = np.isnan(side.setpoint(run, side.plant).values) & ~side.is_held(run)
        idle |= {name: is_by_machine & np.isnan(side.setpoint(run, name).values) for name in side.machines}
    table = rewritten(table, run.watercourse, setpoints, idle)
    # The simulator dispatches anew wherever the schedule changes, so a claim changes only with an order.
    orders = run.order_edges
    order_in_force = np.searchsorted(orders, run.edges[:-1], side="right") - 1
    for side in sides_of(run.watercourse):
        power, flow = side.keys
        taken = {
            name: Timeline(
                run.edges[:-1], np.where(called.get(name, 0), run.flow(name), as_called.flow(name))
            ).means(orders)[order_in_force]
            for name in side.machines
        }
        for name, flows in (taken | {side.plant: sum(taken.values(), 0 * run.hours)}).items():
            if (has_power := ~np.isnan(table.setpoint(power, name))).any():
                table.claims.setdefault(flow, {})[name] = np.where(has_power, flows, np.nan)
    return table
