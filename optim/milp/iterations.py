"""Successive linearisation: solve, simulate, and solve again around the simulation, until the two agree.

1. Where power depends on head, iterations with on and off relaxed find about how the reservoirs will move.
2. A MILP iteration decides which machines run.
3. Fixed-commitment iterations settle their flows, within trust regions that shrink. If they meet a limit
   that the MILP saw a way round, it is solved again.
"""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from cascade_sim.toolkit.formulation import (
    Fault,
    LinearisationPoint,
    needs_heads,
    require_tractable,
    solve,
    solve_by_rank,
)
from cascade_sim.toolkit.model import Case, Floats, Mask, Rank, ScheduleTable, activated_products, rank_of
from cascade_sim.toolkit.simulation import (
    TOLERANCES,
    VOLUME_SHARE,
    Finding,
    Run,
    RunningPlan,
    claims_of,
    findings_in,
    plan_value,
    run_case,
    spelt_span,
    when_sold,
)
from cascade_sim.toolkit.support import listed
from optim.milp import feedback, trust_regions
from optim.milp.balancing import balanced
from optim.milp.broken_limits import broken_limits
from optim.milp.fixed import FixedPart
from optim.milp.model import Model, Residual
from optim.milp.options import Options
from optim.milp.powers import matching_powers
from optim.milp.schedule import flow_schedule, power_schedule
from optim.milp.trust_regions import Commitment

_MOST_RELAXED, _MOST_MILPS, _PATIENCE = 10, 3, 5
# Beyond the usual iterations, a plan that does not yet hold gets more while there is time.
_USUAL_ITERATIONS, _MOST_ITERATIONS = 14, 30
# Trust regions: levels as a share of the head, flows as a share of a machine's greatest.
_FIRST_LEVEL_RADIUS, _LAST_LEVEL_RADIUS, _FIRST_FLOW_RADIUS, _SHRINKING = 0.12, 0.004, 0.3, 0.6
_LEAST_GAIN = 2e-5  # of the value, to be worth another iteration

# One row of `Plan.history`.
HistoryRow = dict[str, str | float]


@dataclass(frozen=True)
class Candidate:
    """One iteration's plan, as the simulator found it."""

    schedule: ScheduleTable
    commitment: Commitment
    earnings: Floats  # By period, as the program has them.
    terminal_value: float
    gap: float
    value: float  # As simulated.
    findings_by_rank: list[list[Finding]]
    drift: float  # The largest difference in a volume, as a share of what `check` allows.
    warnings: list[str]
    foreseen: frozenset[Fault]  # The findings that the program itself expected.
    off_curve: dict[str, Mask]  # Where power was off its curve, so that the flows claimed are wrong.
    surprises: frozenset[Fault] = frozenset()  # The findings that the last MILP saw a way round.

    @property
    def findings(self) -> list[Finding]:
        return [finding for found in self.findings_by_rank for finding in found]

    @property
    def is_settled(self) -> bool:
        return not self.surprises and self.drift < 1

    @property
    def faults(self) -> tuple[bool, list[tuple[int, float]], float]:
        """What ranks candidates before their value does. The figures are rounded, so that noise does not."""
        return (
            bool(self.off_curve) or self.drift >= 1,
            [
                (
                    len({(each.kind, each.object) for each in found}),
                    float(f"{sum(each.amount for each in found):.2g}"),
                )
                for found in self.findings_by_rank
            ],
            float(f"{max(self.drift, 1):.1g}"),
        )


@dataclass
class _Search:
    """What the iterations have found so far."""

    candidates: list[Candidate] = field(default_factory=list)
    milps: list[Candidate] = field(default_factory=list)  # Those whose commitment was free.
    residuals: dict[str, Residual] = field(default_factory=dict)
    flow_radius: float = _FIRST_FLOW_RADIUS

    @property
    def has_stalled(self) -> bool:
        best = min(range(len(self.candidates)), key=lambda number: self.candidates[number].faults)
        return len(self.candidates) - best > _PATIENCE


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
        self.case, self.options, self.price_before = case, options, price_before
        self.deadline = time.monotonic() + options.time_limit
        self.fixed = FixedPart(case, running)
        run = self.fixed.first_run
        price = 0 * run.hours if case.market.price is None else run.means(case.market.price)
        self.point = LinearisationPoint(run, price, sold_share=when_sold(case).means(run.edges))
        self.is_integer = run.edges[:-1] < integer_until
        self.judged_until = np.inf if self.is_integer.all() else integer_until
        self.needs_heads = needs_heads(case.watercourse)
        self.level_radius = _FIRST_LEVEL_RADIUS
        self.history: list[HistoryRow] = []
        self._last_noted = time.monotonic()

    def best_plan(self, warm_start: Commitment | None = None) -> Candidate:
        if self.needs_heads:
            self._find_heads()
        search, is_milp = _Search(), True
        while True:
            model = self._milp() if is_milp else self._fixed_commitment(search)
            values, gap = self._solve(model, warm_start)
            run, candidate = self._simulate(model, values, gap)
            candidate = self._add_candidate(search, candidate, is_milp)
            self._note("free" if is_milp else "held", model, values, run, candidate)
            if self._is_finished(search, is_milp):
                return self._best_of(search.candidates)
            is_milp = self._needs_new_commitment(search)
            self._linearise_again(search, model, values, run, is_milp)

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _find_heads(self) -> None:
        patience = time.monotonic() + 0.3 * self.options.time_limit
        for attempt in range(_MOST_RELAXED):
            model = self._model(np.zeros_like(self.is_integer), {})
            values = solve(model.program, None, self.deadline).values
            run = self.fixed.simulated(flow_schedule(model, values))
            self._note("relaxed", model, values, run, None)
            before, self.point = self.point, feedback.next_point(model, values, run)
            moved = trust_regions.relative_head_change(before, self.point)
            shrunk = self.level_radius * (_SHRINKING if attempt else 1)
            self.level_radius = max(min(shrunk, 2 * moved), _LAST_LEVEL_RADIUS)
            if (attempt and moved <= _LAST_LEVEL_RADIUS) or time.monotonic() > patience:
                break
        self.level_radius = max(self.level_radius, 2 * _LAST_LEVEL_RADIUS)

    def _model(self, is_integer: Mask, residuals: dict[str, Residual]) -> Model:
        model = Model(self.point, is_integer, residuals, self.options, self.fixed, self.price_before)
        trust_regions.tie_spill_to_level(model)
        if self.point.planned_flows and self.needs_heads:
            trust_regions.limit_level_changes(model, self.level_radius)
        return model

    def _milp(self) -> Model:
        return self._model(self.is_integer, {})

    def _fixed_commitment(self, search: _Search) -> Model:
        model, commitment = self._model(self.is_integer, search.residuals), search.candidates[-1].commitment
        trust_regions.fix_commitment(model, commitment, search.flow_radius)
        trust_regions.let_ranges_follow_the_head(model, commitment)
        return model

    def _solve(self, model: Model, warm_start: Commitment | None) -> tuple[Floats, float]:
        """Leave some of the time for the iterations that follow."""
        until = time.monotonic() + 0.7 * (self.deadline - time.monotonic())
        solution = solve_by_rank(
            model.program, self.options.gap, until, trust_regions.as_warm_start(model, warm_start)
        )
        return solution.values, solution.gap

    def _simulate(self, model: Model, values: Floats, gap: float) -> tuple[Run, Candidate]:
        """Return the run that follows the solution's flows, and the plan, whose power is within range."""
        powers, following_flows = matching_powers(self.case, model, values)
        schedule, run = balanced(model, values, power_schedule(model, values, powers, following_flows))
        drift = max(
            abs(schedule.claims["volume"][name] - run.volume(name)[1:])[self.is_integer].max()
            / (VOLUME_SHARE * reservoir.max_volume + TOLERANCES["Mm3"])
            for name, reservoir in self.case.watercourse.reservoirs.items()
        )
        # What is called, frozen or locked may change within a period, and `check` then judges each part.
        is_by_period = not (self.fixed.has_any or activated_products(self.case))
        judged = run if is_by_period else run_case(run.case, at_changes=True)
        findings = findings_in(judged, [claim for claim in claims_of(judged) if claim.variable != "volume"])
        findings = [finding for finding in findings if finding.start.timestamp() < self.judged_until]
        earnings, terminal_value = model.program.objective_parts(values)
        return following_flows, Candidate(
            schedule=schedule,
            commitment={
                name: [zone.value(values) for zone in each.zones] for name, each in model.machines.items()
            },
            earnings=earnings,
            terminal_value=terminal_value,
            gap=gap,
            value=plan_value(run) or 0.0,
            findings_by_rank=[
                [each for each in findings if rank_of(self.case, each.kind, each.object) is rank]
                for rank in Rank
            ],
            drift=drift,
            warnings=list(broken_limits(model, values)),
            foreseen=frozenset(model.foreseen_faults(values)),
            off_curve=feedback.periods_off_curve(model, values),
        )

    def _add_candidate(self, search: _Search, candidate: Candidate, is_milp: bool) -> Candidate:
        """Only a MILP can tell the gap, and what no plan keeps."""
        if is_milp:
            search.milps.append(candidate)
            search.flow_radius = _FIRST_FLOW_RADIUS
        else:
            search.flow_radius *= _SHRINKING
            self.level_radius *= _SHRINKING
        milp = search.milps[-1]
        found = frozenset(
            (finding.kind, finding.object)
            for finding in candidate.findings
            if not self.fixed.explains(finding)
        )
        warnings = milp.warnings if candidate.foreseen - milp.foreseen else candidate.warnings
        search.candidates.append(
            replace(candidate, gap=milp.gap, warnings=warnings, surprises=found - milp.foreseen)
        )
        return search.candidates[-1]

    def _is_finished(self, search: _Search, was_milp: bool) -> bool:
        candidates, latest = search.candidates, search.candidates[-1]
        has_gained = was_milp or abs(latest.value - candidates[-2].value) > _LEAST_GAIN * abs(latest.value)
        may_improve = self.needs_heads and self.is_integer.all() and has_gained and not self._is_late
        may_mend = (latest.off_curve or not latest.is_settled) and not search.has_stalled
        is_enough = self._is_late or any(each.is_settled for each in candidates)
        most = _USUAL_ITERATIONS if is_enough else _MOST_ITERATIONS
        return not (may_improve or may_mend) or len(candidates) >= most

    def _needs_new_commitment(self, search: _Search) -> bool:
        """With its commitment fixed, an iteration may have no way round a limit that the MILP has."""
        latest = search.candidates[-1]
        is_stuck = bool(latest.off_curve or latest.foreseen - search.milps[-1].foreseen)
        return is_stuck and len(search.milps) < _MOST_MILPS and not self._is_late

    def _linearise_again(
        self, search: _Search, model: Model, values: Floats, run: Run, is_milp: bool
    ) -> None:
        latest = search.candidates[-1]
        violations: dict[Fault, Mask | bool] = dict.fromkeys(latest.surprises - latest.foreseen, True)
        violations["drift", ""] = latest.drift >= 1
        back_off = self.point.back_off.after(violations)
        self.point = feedback.next_point(
            model, values, run, back_off, latest.off_curve, is_commitment_fixed=not is_milp
        )
        search.residuals = feedback.machine_residuals(model, values, self.point)

    def _best_of(self, candidates: list[Candidate]) -> Candidate:
        best, horizon = min(candidates, key=lambda each: (each.faults, -each.value)), self.case.horizon
        if best.is_settled:
            return best
        faults = [f"{kind} at {name}" for kind, name in sorted(best.surprises)] or ["drift"]
        warning = (
            f"the MILP and the simulator did not come to agree on the plan from "
            f"{spelt_span(horizon, (horizon.first, horizon.last))}, so another plan may avoid its "
            f"{listed(faults)}. Try {'a longer time_limit, ' * self._is_late}shorter periods, "
            "a shorter horizon, "
            "or a min_volume and max_volume that keep small lakes clear of empty and full"
        )
        return replace(best, warnings=[*best.warnings, warning])

    def _note(self, kind: str, model: Model, values: Floats, run: Run, candidate: Candidate | None) -> None:
        earnings, terminal_value = model.program.objective_parts(values)
        began, self._last_noted = self._last_noted, time.monotonic()
        self.history.append(
            {
                "kind": kind,
                "objective": earnings.sum() + terminal_value,
                "value": candidate.value if candidate else plan_value(run) or 0.0,
                "gap": candidate.gap if candidate else np.nan,
                "findings": len(candidate.findings) if candidate else np.nan,
                "drift": candidate.drift * VOLUME_SHARE if candidate else np.nan,
                "seconds": self._last_noted - began,
            }
        )
