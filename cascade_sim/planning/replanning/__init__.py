"""The least change to a schedule that clears its findings."""

from collections.abc import Iterable

import numpy as np

from cascade_sim.checking.drift import claims_of
from cascade_sim.engine.running import run_case, run_on
from cascade_sim.errors import InputError, suggestion
from cascade_sim.formats.arguments import DurationLike, InstantLike, ScheduleLike
from cascade_sim.formats.schedule_dataset import as_dataset
from cascade_sim.formulation.solver import require_tractable
from cascade_sim.model.case import Case
from cascade_sim.model.past import interval_so_far, settings_digest
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.schedule import Follow
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.separation import restricted_to, separate_names
from cascade_sim.model.series import Mask
from cascade_sim.model.time import Instants
from cascade_sim.model.window import instant_in
from cascade_sim.planning.checking import check
from cascade_sim.planning.replanning.changes import changes_between
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.replanning.search import least_change
from cascade_sim.planning.replanning.tidying import tidied
from cascade_sim.planning.returned_schedule import schedule_of
from cascade_sim.planning.simulation import case_to_run


def replan(
    case: Case,
    schedule: ScheduleLike | None = None,
    step: DurationLike = "10s",
    *,
    follow: Follow = "power",
    frozen_until: InstantLike | None = None,
    locked: str | Iterable[str] = (),
) -> Replan:
    """Find the least change to a plan that clears its findings, or else the best that causes no new ones.

    It minimises the water moved, the sum of |new flow - planned flow| x hours over all units, pumps and
    gates, under every limit of the case. The plan that it returns has passed the simulator.

    Parameters
    ----------
    case : Case
        The case, with its what-ifs.
    schedule : Dataset, DataFrame, mapping or path, optional
        The plan to mend, in place of the case's own.
    step : duration
        The simulator's longest time step.
    follow : {"power", "discharge"}
        Which counts where the schedule has both.
    frozen_until : instant, optional
        The periods that start before this time stay as they are.
    locked : str or list of str
        Units, pumps, plants and gates that stay as they are.

    Returns
    -------
    Replan
        The new schedule in MW and m3/s, its changes, and the reports before and after.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> fixed = cs.replan(cs.example("flood"), frozen_until="02:00")
    >>> fixed.before.ok, fixed.report.ok
    (False, True)
    """
    case = case_to_run(case, None)
    require_tractable(case, "take longer periods or a shorter horizon")
    case = case_to_run(case, schedule)
    run = run_case(case, step, follow, at_changes=True)
    names_locked = _locked(case, locked)
    problem = Problem.of(run, _frozen(case, run.edges, frozen_until), names_locked)
    best = _cured(problem, names_locked)
    if problem.faults and problem.is_frozen.all():
        until = case.horizon.local(instant_in(case.horizon, frozen_until, "frozen until"))
        case = case.replaced(
            notes=[*case.notes, f"the plan is frozen until {until}, which leaves nothing to change"]
        )

    fixed = as_dataset(_with_fresh_claims(problem, best), case)
    unscheduled = ScheduleTable(run.edges, {}).applied_to(case)
    changes = changes_between(problem, best)
    return Replan(
        schedule=fixed,
        report=check(unscheduled, fixed, step),
        before=check(case, None, step, follow=follow),
        changes=changes,
        moved=float(sum(abs(change.water) for change in changes)),
    )


def _locked(case: Case, locked: str | Iterable[str]) -> set[str]:
    """The machines and gates that these names stand for."""
    watercourse, names = case.watercourse, [locked] if isinstance(locked, str) else list(locked)
    known = [*watercourse.machines, *watercourse.gates, *watercourse.plants]
    for name in names:
        if name not in known:
            raise InputError(
                f'there is no unit, pump, plant or gate "{name}" to lock.{suggestion(name, known)}'
            )
    return {*names, *(machine for machine, plant in watercourse.plant_of.items() if plant in names)}


def _frozen(case: Case, edges: Instants, frozen_until: InstantLike | None) -> Mask:
    periods = case.horizon.edges
    first = periods[0] if frozen_until is None else instant_in(case.horizon, frozen_until, "frozen until")
    return edges[:-1] < periods[min(np.searchsorted(periods, first), len(periods) - 1)]


def _cured(problem: Problem, locked: set[str]) -> Trial:
    """Re-plan each separate watercourse that has findings, on its own."""
    if not problem.faults or problem.is_frozen.all():
        return problem.unchanged
    if len(parts := separate_names(problem.run.case)) == 1:
        return tidied(problem, least_change(problem))
    setpoints, pinned = dict(problem.setpoints), dict[str, Mask]()
    at_fault = {
        name
        for finding in problem.faults.findings
        for name in (finding.object, *finding.object.split(" and "))
    }
    for names in parts:
        if names & at_fault and names & setpoints.keys():
            part = _part_of(problem, names, locked)
            best = tidied(part, least_change(part)) if part.faults else part.unchanged
            for name, new in best.setpoints.items():
                is_changed = new.differs_from(part.setpoints[name])
                setpoints[name] = new.with_values(np.where(is_changed, new.values, setpoints[name].values))
            pinned |= best.pinned
    trial = problem.tried(setpoints, pinned)
    return problem.unchanged if trial.faults.added_to(problem.faults) else trial


def _part_of(problem: Problem, names: set[str], locked: set[str]) -> Problem:
    run = problem.run
    case = restricted_to(run.case, names)
    if interval_so_far(run.case, run.follow):  # What was in force in the whole still is in the part.
        case = case.updated(
            {"initial.interval_so_far.settings": settings_digest(case, run.time.first, run.follow)}
        )
    return Problem.of(run_on(case, run.edges, run.step, run.follow), problem.is_frozen, locked)


def _with_fresh_claims(problem: Problem, trial: Trial) -> ScheduleTable:
    """The schedule with its claims made anew. The old ones were made for another future."""
    schedule, run = schedule_of(trial.run), trial.run
    # The head sets a fixed-speed pump's flow and power, so its setpoint is a claim as well as an order.
    for claim in claims_of(run) if trial.run is not problem.run else ():
        pump = run.watercourse.pumps.get(claim.object)
        if pump and not can_regulate(pump) and abs(claim.drift).max() > claim.tolerance:
            ordered = schedule.setpoint(claim.variable, claim.object)
            ran = run.flow(claim.object) if claim.variable == "pump_flow" else run.machine_power(claim.object)
            is_stale = (ordered > 0) & (ran > 0) & problem.is_free[claim.object]
            schedule.setpoints[claim.variable][claim.object] = np.where(is_stale, ran.round(3), ordered)
    return schedule
