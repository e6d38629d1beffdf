"""The least change to a schedule that clears its findings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from cascade_sim.checking.drift import claims_of
from cascade_sim.engine.activation import activation_changes
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_case, run_on
from cascade_sim.engine.settings import Settings, judged_edges
from cascade_sim.formats.arguments import DurationLike, InstantLike, ScheduleLike
from cascade_sim.formats.schedule_dataset import as_dataset
from cascade_sim.formulation.solver import require_tractable
from cascade_sim.model.case import Case
from cascade_sim.model.past import interval_so_far, settings_digest
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.schedule import Follow
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.separation import restricted_to, separate_names
from cascade_sim.model.window import fixed_stamp, instant_in
from cascade_sim.planning.checking import check
from cascade_sim.planning.replanning.changes import (
    changes_between,
    reserve_changes,
    reversal_warnings,
    trades_of,
)
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.replanning.problem import Problem, Revision, Trial
from cascade_sim.planning.replanning.refining import refined
from cascade_sim.planning.replanning.rounding import as_rounding_step, rounded
from cascade_sim.planning.replanning.search import least_change
from cascade_sim.planning.replanning.steps import in_whole_steps
from cascade_sim.planning.replanning.tidying import tidied
from cascade_sim.planning.replanning.trimming import trimmed
from cascade_sim.planning.returned_schedule import schedule_of
from cascade_sim.planning.running_plan import Fixed
from cascade_sim.planning.setpoints import Setpoint
from cascade_sim.planning.simulation import case_to_run
from cascade_sim.planning.what_if import before_what_ifs


def replan(
    case: Case,
    schedule: ScheduleLike | None = None,
    step: DurationLike = "10s",
    *,
    follow: Follow = "power",
    frozen_until: InstantLike | None = None,
    locked: str | Iterable[str] = (),
    round_to: float | None = None,
) -> Replan:
    """Find the least change to a plan that clears its findings and keeps what was sold.

    It minimises the water moved, the sum of |new flow - planned flow| x hours over all units, pumps and
    gates, under every limit of the case. It keeps a position by moving load between machines, or else by
    trading. Where not everything can be kept, it gives up the position first, then reserves, and then limits.
    The plan that it returns has passed the simulator.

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
    round_to : float, optional
        The MW of which each setpoint that may change is made a whole number. The plan is checked as rounded.

    Returns
    -------
    Replan
        The new schedule in MW and m3/s, its changes and trades, and the reports before and after.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> fixed = cs.replan(cs.example("flood"), frozen_until="02:00")
    >>> fixed.before.ok, fixed.report.ok
    (False, True)
    """
    case, rounding_step = case_to_run(case, None, follow=follow), as_rounding_step(round_to)
    require_tractable(case, "take longer periods or a shorter horizon")
    as_sold, case = before_what_ifs(case), case_to_run(case, schedule, follow=follow)
    problem = Problem.of(_run_by_orders(case, step, follow), Fixed.of(case, frozen_until, locked))
    problem, best, warnings = _cured(problem)
    if rounding_step:
        best, doubts = rounded(problem, best, rounding_step)
        warnings += doubts
    warnings += reversal_warnings(problem, best)
    if problem.faults and problem.is_frozen.all():
        until = case.horizon.local(instant_in(case.horizon, frozen_until, "frozen until"))
        warnings.append(f"the plan is frozen until {until}, which leaves nothing to change")

    fixed = as_dataset(_with_fresh_claims(problem, best, rounding_step), case)
    report = check(ScheduleTable(problem.run.edges, {}).applied_to(case), fixed, step)
    changes = changes_between(problem, best, rounding_step)
    return Replan(
        schedule=fixed,
        report=replace(report, warnings=[*warnings, *report.warnings]),
        before=check(case, None, step, follow=follow),
        changes=changes,
        moved=float(sum(abs(change.water) for change in changes)),
        trades=trades_of(problem, best),
        reserve_changes=reserve_changes(problem, best),
        sold=None if as_sold is None else check(as_sold, schedule, step, follow=follow),
        round_to=rounding_step,
        frozen_until=fixed_stamp(case.horizon, problem.fixed.until) if problem.is_frozen.any() else None,
    )


def rounded_schedule(case: Case, step: float, fixed: Fixed) -> tuple[xr.Dataset, list[str]]:
    """Return a case's schedule in whole steps of MW, with its volumes as claims; and any warnings."""
    problem = Problem.of(_run_by_orders(case, "10s", "power"), fixed)
    best, warnings = rounded(problem, problem.unchanged, step)
    schedule = _with_fresh_claims(problem, best, step)
    schedule.claims["volume"] = {name: best.run.volume(name)[1:] for name in case.watercourse.reservoirs}
    return as_dataset(schedule, case), warnings


def _run_by_orders(case: Case, step: DurationLike, follow: Follow) -> Run:
    """A setpoint may change with an activation, but not with one that changes more often than the periods."""
    run = run_case(case, step, follow, at_changes=True)
    if len(activation_changes(case)) < len(case.horizon.edges):
        return run
    return run_on(case, judged_edges(case, Settings(case).order_edges), run.step, follow)


def _cured(problem: Problem) -> tuple[Problem, Trial, list[str]]:
    """Re-plan each separate watercourse that has findings, on its own.

    Returns the original on the intervals of the new plan, that plan, and the conflicts that it settles.
    """
    if not problem.faults or problem.is_frozen.all():
        return problem, problem.unchanged, []
    if len(parts := separate_names(problem.run.case)) == 1:
        best, conflicts, may_keep_the_position = least_change(problem)
        if may_keep_the_position:
            best = trimmed(problem, best)
        if may_keep_the_position and best.faults:
            problem, best = refined(problem, best)
            best = trimmed(problem, best)
        return problem, tidied(problem, best), conflicts if best.faults else []
    plan, conflicts, accepted = problem.unchanged.plan, [], set[tuple[str, str]]()
    at_fault = {
        name
        for finding in problem.faults.findings
        for name in (finding.object, *finding.object.split(" and "))
    }
    for names in parts:
        if names & at_fault and names & plan.setpoints.keys() and (part := _part_of(problem, names)).faults:
            best, own_conflicts, _ = least_change(part)
            best = tidied(part, best)
            plan, conflicts = _with_part(plan, part, best.plan), conflicts + own_conflicts
            accepted |= best.faults.sizes.keys()
    trial = problem.tried(plan)
    if trial.faults.added_in_vain(problem.faults, accepted):
        return problem, problem.unchanged, []
    return problem, trial, conflicts


def _part_of(problem: Problem, names: set[str]) -> Problem:
    run = problem.run
    case = restricted_to(run.case, names)
    if interval_so_far(run.case, run.follow):  # What was in force in the whole still is in the part.
        case = case.updated(
            {"initial.interval_so_far.settings": settings_digest(case, run.time.first, run.follow)}
        )
    return Problem.of(run_on(case, run.edges, run.step, run.follow), problem.fixed)


def _with_part(whole: Revision, part: Problem, cure: Revision) -> Revision:
    setpoints = dict(whole.setpoints)
    for name, new in cure.setpoints.items():
        is_changed = new.differs_from(part.setpoints[name])
        setpoints[name] = new.with_values(np.where(is_changed, new.values, setpoints[name].values))
    return Revision(
        setpoints, whole.pinned | cure.pinned, whole.reserves | cure.reserves, whole.traded + cure.traded
    )


def _with_fresh_claims(problem: Problem, trial: Trial, rounding_step: float | None) -> ScheduleTable:
    """The schedule with its claims made anew. The old ones were made for another future."""
    schedule, run = schedule_of(trial.run), trial.run
    # The head sets a fixed-speed pump's flow and power, so its setpoint is a claim as well as an order.
    for claim in claims_of(run) if trial.run is not problem.run else ():
        pump = run.watercourse.pumps.get(claim.object)
        if pump and not can_regulate(pump) and abs(claim.drift).max() > claim.tolerance:
            ordered = schedule.setpoint(claim.variable, claim.object)
            ran = run.flow(claim.object) if claim.variable == "pump_flow" else run.machine_power(claim.object)
            is_stale = (ordered > 0) & (ran > 0) & problem.is_free[claim.object]
            fresh = Setpoint(ran.round(3), np.full(len(ran), claim.variable == "pump_flow"))
            schedule.setpoints[claim.variable][claim.object] = np.where(
                is_stale, in_whole_steps(fresh, rounding_step), ordered
            )
    return schedule
