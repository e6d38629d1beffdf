"""Successive linearisation: solve, simulate, and solve again around the simulation, until the two agree.

1. Iterations with on and off relaxed find about how the reservoirs will move. A large case takes them in
   longer periods, which also settles most of its on and off.
2. A MILP iteration decides which machines run.
3. Fixed-commitment iterations settle their flows, within trust regions that shrink. If they meet a limit
   that the MILP saw a way round, it is solved again.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.formulation import (
    Assignment,
    LinearisationPoint,
    OutOfTimeError,
    Solution,
    StoppingRule,
    needs_heads,
    require_tractable,
    solve,
    solve_by_rank,
)
from cascade_sim.toolkit.model import Case, Floats, Mask, ScheduleTable
from cascade_sim.toolkit.simulation import RunningPlan, plan_value, when_sold, with_values_settled
from optim.milp import coarse, commitments, feedback, trust_regions
from optim.milp.candidates import Candidate, simulated
from optim.milp.commitments import Commitment
from optim.milp.fixed import FixedPart
from optim.milp.history import History
from optim.milp.model import Model, Residual
from optim.milp.options import Options
from optim.milp.outcome import outcome_of, without_a_plan
from optim.milp.planned import Planned
from optim.milp.ranges import let_ranges_follow_the_head
from optim.milp.schedule import flow_schedule
from optim.milp.search import SHRINKING, Search

_MOST_RELAXED, _MOST_COARSE = 10, 3
_FIRST_LEVEL_RADIUS, _LAST_LEVEL_RADIUS = 0.12, 0.004  # of the head
# Shares of the time that is left.
_TIME_FOR_HEADS, _TIME_FOR_A_MILP, _TIME_WITH_COMMITMENT_FIXED = 0.3, 0.85, 0.1
_NEGLIGIBLE_COST = 1e-4


def price_before(case: Case, instant: int) -> float | None:
    """The price in the period that ends then, on which the cost of the next ramp depends."""
    horizon, price = case.horizon, case.market.price
    if price is None or not (edge := int(np.searchsorted(horizon.edges, instant))):
        return None
    return float(price.timeline(horizon).means(horizon.edges[edge - 1 : edge + 1])[0])


class SuccessiveLinearisation:
    """Plans one case. After `integer_until`, on and off stay relaxed and findings do not count."""

    def __init__(
        self,
        case: Case,
        options: Options,
        integer_until: int,
        price_before: float | None = None,
        running: RunningPlan | None = None,
    ) -> None:
        require_tractable(case, "take longer periods, a shorter horizon, or the option window")
        self.case, self.options = with_values_settled(case), options
        self.integer_until, self.price_before, self.running = integer_until, price_before, running
        self.fixed = FixedPart(self.case, running)
        run = self.fixed.first_run
        price = 0 * run.hours if case.market.price is None else run.means(case.market.price)
        self.point = LinearisationPoint(
            run, price, sold_share=when_sold(case).means(run.edges), past_the_peak=True
        )
        self.is_integer = run.edges[:-1] < integer_until
        self.needs_heads = needs_heads(case.watercourse)
        self.level_radius = _FIRST_LEVEL_RADIUS

        at_rest = self.fixed.simulated(ScheduleTable(run.edges, {})) if running else run
        limit = time.monotonic() + options.time_limit  # Only now, as the first run may have had to compile.
        self.rule = StoppingRule(options.gap, limit, limit + options.overtime, plan_value(at_rest) or 0.0)
        self.history = History()

    def best_plan(self, kept: int | None = None, is_continued: bool = False) -> Planned:
        """Return the plan for the first `kept` periods, or for all. It may continue an earlier one."""
        search, kept = None, kept or len(self.is_integer)
        with suppress(OutOfTimeError):
            guess = self._first_guess()
            search = Search.beginning_with(self._first_milp(guess))
            while not self._is_finished(search):
                if self._needs_milp(search):
                    search.add(self._next_milp(search))
                else:
                    search.add(self._with_commitment_fixed(search))
        planned = (
            outcome_of(search, self.rule, kept, is_continued) if search else without_a_plan(self.fixed, kept)
        )
        return replace(planned, history=self.history.rows)

    def _needs_milp(self, search: Search) -> bool:
        return search.needs_new_commitment(not self.needs_heads) and not self.rule.is_late

    def _is_finished(self, search: Search) -> bool:
        may_improve = self.needs_heads and self.is_integer.all() and search.may_improve()
        seconds = 0.0 if search.latest is search.milp else self.history.last_seconds
        until = self.rule.deadline if search.surprises(search.best) else self.rule.search_until
        has_time = time.monotonic() + seconds < until
        return not (
            (may_improve or search.may_mend() or self._needs_milp(search))
            and has_time
            and search.has_iterations_left()
        )

    def _model(self, is_integer: Mask, residuals: dict[str, Residual]) -> Model:
        model = Model(self.point, is_integer, residuals, self.options, self.fixed, self.price_before)
        trust_regions.tie_spill_to_level(model)
        if self.point.planned_flows and self.needs_heads:
            trust_regions.limit_level_changes(model, self.level_radius)
            let_ranges_follow_the_head(model)
        return model

    # Relaxed iterations

    def _first_guess(self) -> Commitment | None:
        """Move the linearisation point to about the best levels. For a large case, guess at on and off."""
        if (case := coarse.coarse_case(self.case, self.is_integer, self.fixed.until)) is None:
            if self.needs_heads:
                self._find_heads(_MOST_RELAXED)
            return None
        rough = SuccessiveLinearisation(
            case, self.options, self.integer_until, self.price_before, self.running
        )
        rough.rule, rough.history = self.rule, self.history
        model, values = rough._find_heads(_MOST_COARSE if self.needs_heads else 1)
        edges = self.case.horizon.edges
        rows = np.searchsorted(case.horizon.edges, edges[:-1], side="right") - 1
        self.point = replace(
            self.point,
            run=self.fixed.simulated(flow_schedule(model, values).on(edges)),
            planned_flows={name: flow[rows] for name, flow in rough.point.planned_flows.items()},
            spilling=rough.point.spilling,
        )
        self.level_radius = rough.level_radius
        return {
            name: [on[rows] for on in zones] for name, zones in commitments.of_solution(model, values).items()
        }

    def _find_heads(self, most_iterations: int) -> tuple[Model, Floats]:
        """Return the last program and its solution."""
        rule = self.rule.with_share_of_the_time(_TIME_FOR_HEADS)
        for attempt in range(most_iterations):
            model = self._model(np.zeros_like(self.is_integer), {})
            values = solve_by_rank(model.program.without_integers(), rule).values
            run = self.fixed.simulated(flow_schedule(model, values))
            self.history.add_relaxed(model.program.objective(values), plan_value(run) or 0.0)
            before, self.point = self.point, feedback.next_point(model, values, run)
            moved = trust_regions.relative_head_change(before, self.point)
            shrunk = self.level_radius * (SHRINKING if attempt else 1)
            self.level_radius = max(min(shrunk, 2 * moved), _LAST_LEVEL_RADIUS)
            if (attempt and moved <= _LAST_LEVEL_RADIUS) or rule.is_late:
                break
        self.level_radius = max(self.level_radius, 2 * _LAST_LEVEL_RADIUS)
        return model, values

    # Iterations that give plans

    def _first_milp(self, guess: Commitment | None) -> Candidate:
        model = self._model(self.is_integer, {})
        if guess is None:
            return self._milp(model, commitments.of_own_plan(model))
        return self._milp(model, coarse.clear_decisions(model, guess))

    def _next_milp(self, search: Search) -> Candidate:
        self._linearise_again(search, flow_radius=None)
        self.level_radius = max(self.level_radius, 2 * _LAST_LEVEL_RADIUS)
        model = self._model(self.is_integer, {})
        return self._milp(model, commitments.as_assignment(model, search.latest.commitment))

    def _milp(self, model: Model, guess: Assignment | None) -> Candidate:
        solution = solve_by_rank(model.program, self.rule.with_share_of_the_time(_TIME_FOR_A_MILP), guess)
        return self.history.add(simulated(model, solution))

    def _with_commitment_fixed(self, search: Search) -> Candidate:
        latest = search.latest
        self._linearise_again(search, search.flow_radius)
        model = self._model(
            self.is_integer, feedback.ramp_residuals(latest.model, latest.solution.values, self.point)
        )
        trust_regions.fix_commitment(model, latest.commitment)
        self.level_radius *= SHRINKING
        return self.history.add(simulated(model, self._solve_near(model, latest)))

    def _solve_near(self, model: Model, latest: Candidate) -> Solution:
        """The other integers stay as they were too, such as a curve's segment, unless that breaks a limit."""
        variables, values = commitments.other_integers(model, latest.model, latest.solution.values)
        rule = self.rule.with_share_of_the_time(_TIME_WITH_COMMITMENT_FIXED)
        if not len(variables):
            return solve_by_rank(model.program, rule)
        program = model.program.copy()
        program.narrow(variables, values, values)
        solution = solve(program, rule)
        if solution and program.fault_cost(solution.values) < _NEGLIGIBLE_COST:
            return solution
        return solve_by_rank(model.program, rule, (variables, values))

    def _linearise_again(self, search: Search, flow_radius: float | None) -> None:
        latest = search.latest
        point = feedback.next_point(
            latest.model, latest.solution.values, latest.following_flows, latest.off_curve
        )
        unforeseen = search.surprises(latest) - latest.foreseen
        self.point = replace(
            point,
            violations=feedback.backed_off(
                latest.model, latest.run, latest.findings, unforeseen, latest.has_drift
            ),
            flow_radius=flow_radius,
            balance_residuals={}
            if flow_radius is None
            else feedback.timing_residuals(latest.model, latest.run),
        )
