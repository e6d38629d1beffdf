"""Successive linearisation: solve, simulate, and solve again around the simulation, until the plan holds."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cascade_sim.checking.findings import Finding
from cascade_sim.engine.running import without_activation
from cascade_sim.formulation.back_off import BackOff, Fault
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.water import balance_residuals
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.calls import with_calls
from cascade_sim.planning.replanning.conflicts import Solved, conflicts_in
from cascade_sim.planning.replanning.diving import solve
from cascade_sim.planning.replanning.faults import RANGE_KINDS, intervals_of, span_of
from cascade_sim.planning.replanning.model import LeastChangeModel
from cascade_sim.planning.replanning.problem import Problem, Scope, Trial
from cascade_sim.planning.replanning.reach import outlets_near
from cascade_sim.planning.replanning.solution import revision_for
from cascade_sim.planning.setpoints import as_flow, setpoints_in

_MOST_ITERATIONS = 24
_PATIENCE, _PATIENCE_IN_CONFLICT = 10, 3  # Iterations in a row with no better plan.
_TRIES_NEARBY = 4  # Iterations before all plants and gates join in.
_FREE_ITERATIONS = 1  # Those after which the machines that run are kept, if they can be.
# Seconds after which the search goes on by diving alone, starts no new pass, and with a position ends.
_SECONDS_TO_BRANCH, _SECONDS_TO_BEGIN, _SECONDS_TO_END = 40.0, 60.0, 120.0
_FIRST_DAMPING, _MOST_DAMPING = 3.0, 50.0


class Found(NamedTuple):
    best: Trial
    conflicts: list[str]
    may_keep_the_position: bool  # Whether a further search could still find a plan that keeps more.


def least_change(problem: Problem) -> Found:
    """Find a plan with no findings, or else the best by rank, with the conflicts that it has settled."""
    search = _Search(problem)
    may_be_hindered = search.run()
    if search.may_keep_the_position and search.has_time:
        search.run(stays_local=True)
    if search.best.faults and may_be_hindered and search.has_time:
        # Reducing a fault that must stay can keep the others from being cured.
        search.run(is_tolerant=True)
    if search.may_gain_by_rank and search.has_time:
        search.run(goes_by_rank=True)
    return Found(
        search.best, conflicts_in(problem, search.best, search.evidence), search.may_keep_the_position
    )


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.best = problem, problem.unchanged
        self.evidence: Solved | None = None  # The program behind the best plan, or else the first.
        self._unavoidable: dict[Fault, Mask] | None = None  # As the first relaxation has them.
        watercourse = problem.run.watercourse
        self._began = time.process_time()
        self._everywhere = frozenset([*watercourse.plants, *watercourse.gates])

    @property
    def _seconds_spent(self) -> float:
        return time.process_time() - self._began

    @property
    def has_time(self) -> bool:
        """A search that has found nothing yet goes on."""
        return self.best.run is self.problem.run or self._seconds_spent < _SECONDS_TO_BEGIN

    @property
    def may_keep_the_position(self) -> bool:
        """Whether a plan with a position has a fault left that no relaxation has shown to be unavoidable."""
        if self.problem.run.case.market.position is None:
            return False
        # What a machine gives while it ramps is known too roughly for a relaxation to show anything.
        return bool(self._surprises(self.best, {} if self.problem.has_ramps else self._unavoidable or {}))

    @property
    def may_gain_by_rank(self) -> bool:
        """Whether a fault is left after the frozen periods, with a later rank to give up for it."""
        if self.evidence is None:
            return False
        faults, until = self.best.faults, self.problem.fixed.until
        left = [faults.rank((each.kind, each.object)) for each in faults.findings if span_of(each)[1] > until]
        ranks = {faults.rank((slack.kind, slack.name)) for slack in self.evidence[0].limits.slacks}
        return any(min(left, default=rank) < rank for rank in ranks - {Rank.POSITION})

    def run(
        self, *, is_tolerant: bool = False, goes_by_rank: bool = False, stays_local: bool = False
    ) -> bool:
        """Return whether a fault that the program cannot cure may have stood in the way of the others."""
        problem, findings = self.problem, self.problem.faults.findings
        trial, since_best, has_foreseen = problem.unchanged, 0, False
        back_off = BackOff(len(problem.is_frozen)).after(self._violations(findings))
        nearby = outlets_near(problem.run.case, (each.object for each in findings))
        scope = Scope(frozenset(nearby), goes_by_rank=goes_by_rank, stays_local=stays_local)
        for iteration in range(_MOST_ITERATIONS):
            if problem.run.case.market.position is not None and self._seconds_spent > _SECONDS_TO_END:
                break
            if iteration == _TRIES_NEARBY or is_tolerant or goes_by_rank:
                scope = self._widened(scope)
            model, values = self._solved(trial, back_off, scope, is_tolerant)
            if values is None:
                break
            foreseen, pinned = model.faults.foreseen(values), _pinned(problem, trial)
            self._unavoidable = model.unavoidable if self._unavoidable is None else self._unavoidable
            incurable = [fault for fault in foreseen if fault[0] != "imbalance"]
            has_foreseen |= bool(incurable)
            previous, trial = trial, problem.tried(revision_for(model, values, pinned))
            expected = {
                (each.kind, each.object)
                for each in trial.faults.findings
                if foreseen.keys() & self._rows_of(each)
            }
            added = trial.faults.added_in_vain(problem.faults, expected)
            is_best = not added and trial.faults.is_better_than(self.best.faults, problem.faults)
            if is_best or self.evidence is None:
                self.evidence = model, values
            self.best, since_best = (trial, 0) if is_best else (self.best, since_best + 1)

            surprises = self._surprises(trial, foreseen)
            # From nearer by, the program may find that less of a fault has to stay.
            if not surprises and not added and (since_best or not foreseen):
                return len(foreseen) > 1
            is_in_conflict = (
                len(incurable) > 1 or bool(incurable and added and len(foreseen) > 1)
            ) and not is_tolerant
            if since_best >= (_PATIENCE_IN_CONFLICT if is_in_conflict else _PATIENCE):
                break
            back_off = back_off.after(self._violations(surprises or added))
            scope = replace(
                model.scope,
                is_partial=bool(incurable),
                keeps_commitment=iteration >= _FREE_ITERATIONS
                or problem.run.case.market.position is not None,
                damping=_damping(problem, iteration),
            )
            if iteration and trial.faults.findings == previous.faults.findings:
                # No back-off reaches what the program cannot see, but another cure may not have it.
                scope = replace(scope, keeps_commitment=False, tabu=scope.tabu + _changed(problem, trial))
        return has_foreseen

    def _widened(self, scope: Scope) -> Scope:
        return replace(scope, outlets=self._everywhere, may_leave_levels=True)

    def _solved(
        self, trial: Trial, back_off: BackOff, scope: Scope, is_tolerant: bool
    ) -> tuple[LeastChangeModel, Floats | None]:
        """Solve, and while a fault is left, solve again in a wider scope."""
        run, as_ordered = trial.run, without_activation(trial.run)
        present = with_calls(as_ordered, setpoints_in(as_ordered))
        ramping = [name for name, machine in run.watercourse.machines.items() if machine.ramp_time.seconds]
        flows = {
            name: as_flow(run, name, present[name]) if name in ramping else run.flow(name) for name in present
        }
        point = LinearisationPoint(
            run, 0 * run.hours, flows, back_off, balance_residuals=balance_residuals(run), is_anchored=True
        )
        while True:
            keeps_levels = bool(run.case.schedule.hold_level) and not scope.may_leave_levels
            may_widen = scope.outlets != self._everywhere or keeps_levels
            model = LeastChangeModel(self.problem, point, present, scope)
            seconds_left = _SECONDS_TO_BRANCH - self._seconds_spent
            values = solve(model, may_search=not may_widen, seconds_to_branch=seconds_left)
            if values is not None and model.faults.foreseen(values).keys() <= scope.tolerated:
                return model, values
            if may_widen:
                scope = self._widened(scope)
            elif is_tolerant and values is not None and (fault := self._next_to_tolerate(model, values)):
                scope = replace(scope, tolerated=scope.tolerated | {fault}, is_partial=True)
            else:
                return model, values

    def _next_to_tolerate(self, model: LeastChangeModel, values: Floats) -> Fault | None:
        """The greatest fault that is left; or else a setpoint that is out of range, whose cure is forced."""
        forced = (fault for fault in self.problem.faults.sizes if fault[0] in (*RANGE_KINDS, "max_flow"))
        first_forced = next((fault for fault in forced if fault not in model.scope.tolerated), None)
        return model.faults.greatest_kept(values) or first_forced

    def _surprises(self, trial: Trial, foreseen: dict[Fault, Mask]) -> list[Finding]:
        """The findings that the program did not expect, and that a change could still reach."""
        problem, found = self.problem, []
        for finding in trial.faults.findings:
            may_change = ~problem.is_frozen
            if finding.kind in RANGE_KINDS and finding in problem.faults.findings:
                may_change = problem.is_free.get(finding.object, may_change)
            where = intervals_of(finding, problem.run.edges)
            nearby = where | np.r_[False, where[:-1]]  # A run that is too short breaks the row after it.
            is_foreseen = any((foreseen.get(row, False) & nearby).any() for row in self._rows_of(finding))
            if finding.kind == "imbalance":  # Each period of it stands alone.
                is_foreseen = not (
                    where & may_change & ~foreseen.get((finding.kind, finding.object), np.False_)
                ).any()
            if (where & may_change).any() and not is_foreseen:
                found.append(finding)
        return found

    def _rows_of(self, finding: Finding) -> list[Fault]:
        """The rows that stand for a finding. One of a product or of its water may show in those of others."""
        case = self.problem.run.case
        names = [finding.object]
        if finding.kind == "reserve":
            is_of_water = finding.object in case.watercourse.reservoirs
            names += [*case.market.reserves, *(case.watercourse.machines if is_of_water else ())]
        return [(finding.kind, name) for name in dict.fromkeys(names)]

    def _violations(self, findings: list[Finding]) -> dict[Fault, Mask | bool]:
        watercourse, where = self.problem.run.watercourse, dict[Fault, Mask | bool]()
        own_rows = {*watercourse.reservoirs, *watercourse.machines}
        for finding in findings:
            rows = self._rows_of(finding)
            for row in rows[:1] if finding.object in own_rows else rows:
                where[row] = intervals_of(finding, self.problem.run.edges) | where.get(row, False)
        return where


def _damping(problem: Problem, iteration: int) -> float:
    """A position is an equality, which no back-off can reach. So the steps towards it must shrink."""
    if problem.run.case.market.position is None:
        return 0.0
    return min(_FIRST_DAMPING * 2.0**iteration, _MOST_DAMPING)


def _changed(problem: Problem, trial: Trial) -> tuple[tuple[str, Mask], ...]:
    return tuple((name, new.differs_from(problem.setpoints[name])) for name, new in trial.setpoints.items())


def _pinned(problem: Problem, trial: Trial) -> dict[str, Mask]:
    """Where other heads made the simulator split a plant's schedule otherwise, keep the old split."""
    pinned, split = {}, setpoints_in(without_activation(trial.run))
    for name in problem.run.watercourse.machines:
        meant = trial.setpoints[name].values
        has_tipped = (abs(split[name].values - meant) > 0.01 * meant + 0.01) & problem.is_free[name]
        pinned[name] = has_tipped | trial.plan.pinned.get(name, False)
    return pinned
