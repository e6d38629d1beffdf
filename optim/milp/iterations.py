"""Successive linearisation: solve, simulate, and solve again around the simulation, until the two agree.

1. Iterations with on and off relaxed find about how the reservoirs will move. A large case takes them in
   longer periods, which also settles most of its on and off.
2. A MILP iteration decides which machines run.
3. Fixed-commitment iterations settle their flows, within trust regions that shrink. If they meet a limit
   that the MILP saw a way round, it is solved again.
"""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cascade_sim.toolkit.formulation import (
    Assignment,
    Fault,
    LinearisationPoint,
    OutOfTimeError,
    Solution,
    StoppingRule,
    needs_heads,
    require_tractable,
    solve,
    solve_by_rank,
    usual_gap,
)
from cascade_sim.toolkit.model import Case, Floats, Mask, ScheduleTable
from cascade_sim.toolkit.simulation import (
    VOLUME_SHARE,
    RunningPlan,
    plan_value,
    schedule_with_volumes,
    spelt_span,
    when_sold,
    with_values_settled,
)
from cascade_sim.toolkit.support import listed
from optim.milp import coarse, feedback, trust_regions
from optim.milp.broken_limits import broken_limits
from optim.milp.candidates import Candidate, simulated
from optim.milp.fixed import FixedPart
from optim.milp.incumbent import own_commitment
from optim.milp.model import Model, Residual
from optim.milp.options import Options
from optim.milp.planned import HistoryRow, Planned
from optim.milp.ranges import let_ranges_follow_the_head
from optim.milp.schedule import flow_schedule
from optim.milp.trust_regions import Commitment
from optim.milp.water_values import water_values

_MOST_RELAXED, _MOST_COARSE, _MOST_MILPS, _PATIENCE = 10, 4, 3, 5
# Beyond the usual iterations, a plan that does not yet hold gets more while there is time.
_USUAL_ITERATIONS, _MOST_ITERATIONS = 14, 30
# Trust regions: levels as a share of the head, flows as a share of a machine's greatest.
_FIRST_LEVEL_RADIUS, _LAST_LEVEL_RADIUS, _FIRST_FLOW_RADIUS, _SHRINKING = 0.12, 0.004, 0.3, 0.6
_NEAR_AN_END = 0.05  # of a machine's greatest flow
# What is worth another iteration: a share of the gap allowed, but no less than a share of the gap's scale.
_SHARE_OF_THE_GAP, _LEAST_GAIN = 0.2, 1e-5
_TIME_FOR_HEADS, _TIME_FOR_A_MILP = 0.3, 0.85  # Shares of the time that is left.


@dataclass
class _Search:
    """What the iterations have found so far."""

    best: Candidate
    latest: Candidate
    milp: Candidate  # The last one whose commitment was free.
    bound: float  # On the objective, from the first of those.
    count: int = 1
    milp_count: int = 1
    since_mended: int = 0  # The iterations since one had fewer faults than all before.
    gain: float = np.inf  # The change in value that the latest brought.
    residuals: dict[str, Residual] = field(default_factory=dict)
    flow_radius: float = _FIRST_FLOW_RADIUS

    def surprises(self, candidate: Candidate) -> frozenset[Fault]:
        """The findings that the last MILP saw a way round."""
        return candidate.avoidable - self.milp.foreseen

    def is_settled(self, candidate: Candidate) -> bool:
        return not self.surprises(candidate) and candidate.drift < 1

    def add(self, candidate: Candidate, is_milp: bool) -> None:
        self.count += 1
        self.since_mended = 0 if candidate.faults < self.best.faults else self.since_mended + 1
        self.gain = np.inf if is_milp else abs(candidate.value - self.latest.value)
        self.flow_radius = _FIRST_FLOW_RADIUS if is_milp else self.flow_radius * _SHRINKING
        self.latest = candidate
        if is_milp:
            self.milp, self.milp_count = candidate, self.milp_count + 1
        if candidate.is_better_than(self.best):
            self.best = candidate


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
        self.point = LinearisationPoint(run, price, sold_share=when_sold(case).means(run.edges))
        self.is_integer = run.edges[:-1] < integer_until
        self.needs_heads = needs_heads(case.watercourse)
        self.level_radius = _FIRST_LEVEL_RADIUS
        self.history: list[HistoryRow] = []

        at_rest = self.fixed.simulated(ScheduleTable(run.edges, {})) if running else run
        self._last_noted = time.monotonic()  # Only now, as the first run may have had to compile.
        limit = self._last_noted + options.time_limit
        self.rule = StoppingRule(options.gap, limit, limit + options.overtime, plan_value(at_rest) or 0.0)

    def best_plan(self, kept: int | None = None) -> Planned:
        """Return the plan for the first `kept` periods, or for all."""
        search = None
        with suppress(OutOfTimeError):
            search = self._first_milp(self._first_guess())
            while not self._is_finished(search):
                self._iterate(search, is_milp=self._needs_new_commitment(search))
        kept = kept or len(self.is_integer)
        return self._result(search, kept) if search else self._without_a_plan(kept)

    # The relaxed iterations

    def _first_guess(self) -> Commitment | None:
        """Move the linearisation point to about the best levels. For a large case, guess at on and off."""
        if (case := coarse.coarse_case(self.case, self.is_integer, self.fixed.until)) is None:
            self._find_heads(_MOST_RELAXED * self.needs_heads)
            return None
        rough = SuccessiveLinearisation(
            case, self.options, self.integer_until, self.price_before, self.running
        )
        rough.rule, rough.history = self.rule, self.history
        model, values = rough._find_heads(_MOST_COARSE if self.needs_heads else 1)[-1]
        own_edges, edges = case.horizon.edges, self.case.horizon.edges
        rows = np.searchsorted(own_edges, edges[:-1], side="right") - 1
        self.point = replace(
            self.point,
            run=self.fixed.simulated(flow_schedule(model, values).on(edges)),
            planned_flows={name: flow[rows] for name, flow in rough.point.planned_flows.items()},
            spilling=rough.point.spilling,
        )
        self.level_radius, self._last_noted = rough.level_radius, rough._last_noted
        return {
            name: [zone.value(values)[rows] for zone in each.zones] for name, each in model.machines.items()
        }

    def _find_heads(self, most_iterations: int) -> list[tuple[Model, Floats]]:
        rule, solved = self.rule.with_share_of_the_time(_TIME_FOR_HEADS), []
        for attempt in range(most_iterations):
            model = self._model(np.zeros_like(self.is_integer), {}, _NEAR_AN_END)
            values = solve_by_rank(model.program.without_integers(), rule).values
            run = self.fixed.simulated(flow_schedule(model, values))
            self._note("relaxed", model, values, plan_value(run) or 0.0)
            before, self.point, solved = (
                self.point,
                feedback.next_point(model, values, run),
                [(model, values)],
            )
            moved = trust_regions.relative_head_change(before, self.point)
            shrunk = self.level_radius * (_SHRINKING if attempt else 1)
            self.level_radius = max(min(shrunk, 2 * moved), _LAST_LEVEL_RADIUS)
            if (attempt and moved <= _LAST_LEVEL_RADIUS) or rule.is_late:
                break
        self.level_radius = max(self.level_radius, 2 * _LAST_LEVEL_RADIUS)
        return solved

    # The iterations that give plans

    def _model(self, is_integer: Mask, residuals: dict[str, Residual], nearness: float) -> Model:
        model = Model(self.point, is_integer, residuals, self.options, self.fixed, self.price_before)
        trust_regions.tie_spill_to_level(model)
        if self.point.planned_flows and self.needs_heads:
            trust_regions.limit_level_changes(model, self.level_radius)
            let_ranges_follow_the_head(model, nearness)
        return model

    def _first_milp(self, guess: Commitment | None) -> _Search:
        model = self._model(self.is_integer, {}, _NEAR_AN_END)
        first = self._milp(model, own_commitment(model) if guess is None else coarse.clear_decisions(model, guess))
        return _Search(first, first, first, bound=first.objective + first.solution.absolute_gap)

    def _milp(self, model: Model, guess: Assignment | None) -> Candidate:
        solution = solve_by_rank(model.program, self.rule.with_share_of_the_time(_TIME_FOR_A_MILP), guess)
        return self._noted("free", simulated(model, solution))

    def _iterate(self, search: _Search, is_milp: bool) -> None:
        self._linearise_again(search, is_milp)
        if is_milp:
            model = self._model(self.is_integer, {}, _NEAR_AN_END)
            search.add(self._milp(model, trust_regions.as_assignment(model, search.latest.commitment)), is_milp)
            return
        model = self._model(self.is_integer, search.residuals, search.flow_radius + _NEAR_AN_END)
        trust_regions.fix_commitment(model, search.latest.commitment)
        search.add(self._noted("held", simulated(model, self._solve_held(model, search))), is_milp)
        self.level_radius *= _SHRINKING

    def _solve_held(self, model: Model, search: _Search) -> Solution:
        """The other integers stay as they were too, such as a curve's segment, unless that breaks a limit."""
        variables, values = _integers_as_in(model, search.latest)
        rule = self.rule.with_share_of_the_time(0.2)
        if len(variables):
            program = model.program.copy()
            program.narrow(variables, values, values)
            solution = solve(program, rule)
            if solution and program.fault_cost(solution.values) < 1e-4:
                return solution
        return solve_by_rank(model.program, rule, (variables, values) if len(variables) else None)

    def _is_finished(self, search: _Search) -> bool:
        latest, solution = search.latest, search.milp.solution
        gap = usual_gap(len(search.milp.model.program.integers)) if self.rule.gap is None else self.rule.gap
        has_gained = search.gain > max(_SHARE_OF_THE_GAP * gap, _LEAST_GAIN) * solution.scale
        may_improve = self.needs_heads and self.is_integer.all() and has_gained
        may_mend = not (search.is_settled(latest) and (latest is not search.milp or not latest.off_curve)) and search.since_mended < _PATIENCE
        is_good = search.is_settled(search.best)
        ends_at = time.monotonic() + float(self.history[-1]["seconds"]) * (latest is not search.milp)
        if ends_at > (self.rule.search_until if is_good else self.rule.deadline):
            return True
        return not (may_improve or may_mend) or search.count >= (
            _USUAL_ITERATIONS if is_good else _MOST_ITERATIONS
        )

    def _needs_new_commitment(self, search: _Search) -> bool:
        """With its commitment fixed, an iteration may have no way round a limit that the MILP has."""
        latest = search.latest
        needs_order = bool(latest.off_curve) and not self.needs_heads
        is_stuck = needs_order or bool(latest.foreseen - search.milp.foreseen)
        return is_stuck and search.milp_count < _MOST_MILPS and not self.rule.is_late

    def _linearise_again(self, search: _Search, is_milp: bool) -> None:
        latest = search.latest
        model, values = latest.model, latest.solution.values
        back_off = feedback.backed_off(latest.model, latest.findings, search.surprises(latest) - latest.foreseen, latest.drift >= 1)
        self.point = feedback.next_point(
            model, values, latest.following_flows, back_off, latest.off_curve, flow_radius=None if is_milp else search.flow_radius
        )
        search.residuals = feedback.ramp_residuals(model, values, self.point)

    # The result

    def _result(self, search: _Search, kept: int) -> Planned:
        best, milp = search.best, search.milp.solution
        earnings, terminal_value = best.model.program.objective_parts(best.solution.values)
        # Where the simulator's value is not the objective, as with transition costs, the objective counts.
        reached = min(best.objective, best.value) if self.is_integer.all() else best.objective
        absolute_gap = max(search.bound - reached, milp.absolute_gap if self.needs_heads else 0.0)
        warnings = [*self.fixed.broken_at_start.values(), *broken_limits(best, search.milp, self.rule)]
        if not search.is_settled(best):
            warnings.append(self._disagreement(search))
        return Planned(
            best.schedule.until(self.case.horizon.edges[kept]),
            earnings=earnings[:kept].sum(),
            terminal_value=terminal_value,
            gap=absolute_gap / milp.scale,
            absolute_gap=absolute_gap,
            warnings=warnings,
            history=self.history,
            water_values=water_values(best.model, best.solution, self.rule)[:kept],
            ran_out_of_time=milp.ran_out_of_time,
        )

    def _disagreement(self, search: _Search) -> str:
        faults = listed(
            [f"{kind} at {name}" for kind, name in sorted(search.surprises(search.best))] or ["drift"]
        )
        span = spelt_span(self.case.horizon, (self.case.horizon.first, self.case.horizon.last))
        if self.rule.is_late or search.milp.solution.ran_out_of_time:
            return (
                f"time ran out before the MILP and the simulator agreed on the plan from {span}, so another "
                f"plan may avoid its {faults}. Try a longer time_limit"
            )
        return (
            f"the MILP and the simulator did not come to agree on the plan from {span}, so another plan may "
            f"avoid its {faults}. Try shorter periods, a shorter horizon, or a min_volume and max_volume that "
            "keep small lakes clear of empty and full"
        )

    def _without_a_plan(self, kept: int) -> Planned:
        horizon, run = self.case.horizon, self.fixed.first_run
        span = spelt_span(horizon, (horizon.first, int(horizon.edges[kept])))
        instead = "the running plan stays" if self.running else "every machine stands still"
        warning = (
            f"time ran out before the MILP had any plan from {span}, so {instead}. Try a longer time_limit"
        )
        schedule = schedule_with_volumes(run).until(horizon.edges[kept])
        return Planned(
            schedule, np.nan, np.nan, np.inf, np.inf, [warning], self.history, ran_out_of_time=True
        )

    def _noted(self, kind: str, candidate: Candidate) -> Candidate:
        self._note(kind, candidate.model, candidate.solution.values, candidate.value)
        self.history[-1] |= {"findings": len(candidate.findings), "drift": candidate.drift * VOLUME_SHARE}
        if kind == "free":
            self.history[-1]["gap"] = candidate.solution.absolute_gap / candidate.solution.scale
        return candidate

    def _note(self, kind: str, model: Model, values: Floats, value: float) -> None:
        earnings, terminal_value = model.program.objective_parts(values)
        began, self._last_noted = self._last_noted, time.monotonic()
        row: HistoryRow = {"kind": kind, "objective": earnings.sum() + terminal_value, "value": value}
        self.history.append(
            row | dict.fromkeys(("gap", "findings", "drift"), np.nan) | {"seconds": self._last_noted - began}
        )


def _integers_as_in(model: Model, earlier: Candidate) -> Assignment:
    """The model's free integers that an earlier one had too, by name and period, with the values that they got."""

    def keyed(model: Model) -> dict[tuple[object, ...], int]:
        program, seen, found = model.program, Counter[object](), {}
        is_integer = np.isin(np.arange(program.variable_count), program.integers)
        for name, variables in program.variable_blocks:
            seen[name] += 1
            if name[0] != "on":
                chosen = variables[is_integer[variables]]
                for position, (variable, period) in enumerate(
                    zip(chosen, program.period_of(chosen), strict=True)
                ):
                    found[name, seen[name], period, position if name[0] == "water value" else 0] = variable
        return found

    now, before = keyed(model), keyed(earlier.model)
    shared = [key for key in now if key in before]
    variables = np.array([now[key] for key in shared], int)
    return variables, earlier.solution.values[np.array([before[key] for key in shared], int)].round()
