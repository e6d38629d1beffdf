"""Successive linearisation: solve, simulate, and solve again around the simulation, until the plan holds."""

from dataclasses import replace

from cascade_sim.checking.findings import Finding
from cascade_sim.formulation.back_off import BackOff, Fault
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.water import balance_residuals
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.faults import intervals_of
from cascade_sim.planning.replanning.model import LeastChangeModel
from cascade_sim.planning.replanning.problem import Problem, Scope, Trial
from cascade_sim.planning.replanning.reach import outlets_near
from cascade_sim.planning.replanning.rounding import solve
from cascade_sim.planning.replanning.solution import setpoints_for
from cascade_sim.planning.setpoints import as_flow, setpoints_in

_MOST_ITERATIONS, _PATIENCE, _TRIES_NEARBY, _FREE_ITERATIONS = 24, 10, 4, 1
_LEAST_GAIN = 0.005  # of what is left of the faults
_OF_MACHINES = ("unit_range", "power_shortfall")


def least_change(problem: Problem) -> Trial:
    """Return a plan with no findings, or else the best that adds none."""
    search = _Search(problem)
    search.run()
    if search.best.faults and search.unavoidable and not search.is_settled:
        # Straining at a fault that must stay can keep the others from being cured.
        search.run(tolerated=search.unavoidable)
    return search.best


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.best = problem, problem.unchanged
        self.unavoidable: frozenset[Fault] = frozenset()
        self.is_settled = False  # Whether a plan has had just the faults that its program foresaw.
        watercourse = problem.run.watercourse
        self._everywhere = frozenset([*watercourse.plants, *watercourse.gates])

    def run(self, tolerated: frozenset[Fault] = frozenset()) -> None:
        problem = self.problem
        trial, since_best = problem.unchanged, 0
        back_off = BackOff(len(problem.is_frozen)).after(self._violations(problem.faults.findings))
        nearby = frozenset(outlets_near(problem.run.case, (each.object for each in problem.faults.findings)))
        scope = Scope(nearby, tolerated=tolerated, is_partial=bool(tolerated))
        for iteration in range(_MOST_ITERATIONS):
            if iteration == _TRIES_NEARBY:
                scope = self._widened(scope)
            model, values = self._solved(trial, back_off, scope)
            if values is None:
                return
            foreseen, pinned = model.faults.foreseen(values), _pinned(problem, trial)
            scope = replace(model.scope, is_partial=bool(foreseen))
            if not tolerated:
                self.unavoidable = self._unavoidable(foreseen)
            previous, trial = trial, problem.tried(setpoints_for(model, values), pinned)
            since_best = 0 if self._keep_if_better(trial) else since_best + 1
            surprises = self._surprises(trial, foreseen)
            if not surprises:
                self.is_settled = not trial.faults.added_to(problem.faults)
            if not trial.faults or self.is_settled or since_best == _PATIENCE:
                return
            if iteration and trial.faults.findings == previous.faults.findings:
                # No back-off reaches what the program cannot see, but another cure may not have it.
                scope = replace(
                    scope, keeps_commitment=False, shunned=scope.shunned + _changed(problem, trial)
                )
            else:
                scope = replace(scope, keeps_commitment=iteration >= _FREE_ITERATIONS)
            back_off = back_off.after(self._violations(surprises or trial.faults.added_to(problem.faults)))

    def _widened(self, scope: Scope) -> Scope:
        return replace(scope, outlets=self._everywhere, may_leave_levels=True)

    def _solved(
        self, trial: Trial, back_off: BackOff, scope: Scope
    ) -> tuple[LeastChangeModel, Floats | None]:
        """Solve with the outlets in scope, and with all of them if those leave a fault."""
        run, present = trial.run, setpoints_in(trial.run)
        ramping = [name for name, machine in run.watercourse.machines.items() if machine.ramp_time.seconds]
        flows = {
            name: as_flow(run, name, present[name]) if name in ramping else run.flow(name) for name in present
        }
        point = LinearisationPoint(
            run, 0 * run.hours, flows, back_off, balance_residuals=balance_residuals(run), is_anchored=True
        )
        widest = self._widened(scope)
        keeps_levels = bool(run.case.schedule.hold_level) and not scope.may_leave_levels
        may_widen = scope.outlets != widest.outlets or keeps_levels
        model = LeastChangeModel(self.problem, point, present, scope)
        values = solve(model, may_branch=not may_widen)
        if may_widen and (values is None or model.faults.foreseen(values) - scope.tolerated):
            model = LeastChangeModel(self.problem, point, present, widest)
            values = solve(model)
        return model, values

    def _unavoidable(self, foreseen: set[Fault]) -> frozenset[Fault]:
        """The original faults that the program leaves, or whose cure it can only make with a new one."""
        original = self.problem.faults.sizes.keys()
        left = {fault for fault in foreseen if fault in original or fault[0] == "reserve"}
        forced = (
            {fault for fault in original if fault[0] in (*_OF_MACHINES, "max_flow")}
            if foreseen - left
            else set()
        )
        return frozenset(left | forced)

    def _keep_if_better(self, trial: Trial) -> bool:
        original = self.problem.faults
        if trial.faults.added_to(original):
            return False
        (count, share) = trial.faults.share_left(original)
        (best_count, best_share) = self.best.faults.share_left(original)
        if count < best_count or (count == best_count and share < best_share - _LEAST_GAIN):
            self.best = trial
        return self.best is trial

    def _surprises(self, trial: Trial, foreseen: set[Fault]) -> list[Finding]:
        """The findings that the program did not expect, and that a change could still reach."""
        problem, edges, found = self.problem, self.problem.run.edges, []
        for finding in trial.faults.findings:
            fault = (finding.kind, "" if finding.kind == "reserve" else finding.object)
            may_change = ~problem.is_frozen
            if finding.kind in _OF_MACHINES and finding in problem.faults.findings:
                may_change = problem.is_free.get(finding.object, may_change)
            if fault not in foreseen and (intervals_of(finding, edges) & may_change).any():
                found.append(finding)
        return found

    def _violations(self, findings: list[Finding]) -> dict[Fault, Mask | bool]:
        case, edges = self.problem.run.case, self.problem.run.edges
        where: dict[Fault, Mask | bool] = {}
        for finding in findings:
            names = [finding.object]
            if finding.kind == "reserve" and finding.object not in (
                *case.watercourse.machines,
                *case.watercourse.reservoirs,
            ):
                names = list(case.market.reserves)
            for name in names:
                where[finding.kind, name] = intervals_of(finding, edges) | where.get(
                    (finding.kind, name), False
                )
        return where


def _changed(problem: Problem, trial: Trial) -> tuple[tuple[str, Mask], ...]:
    return tuple((name, new.differs_from(problem.setpoints[name])) for name, new in trial.setpoints.items())


def _pinned(problem: Problem, trial: Trial) -> dict[str, Mask]:
    """Where other heads made the simulator split a plant's schedule otherwise, keep the old split."""
    pinned, split = {}, setpoints_in(trial.run)
    for name in problem.run.watercourse.machines:
        meant = trial.setpoints[name].values
        has_tipped = (abs(split[name].values - meant) > 0.01 * meant + 0.01) & problem.is_free[name]
        pinned[name] = has_tipped | trial.pinned.get(name, False)
    return pinned
