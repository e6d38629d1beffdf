"""Solve, simulate, and solve again around the simulation, until the two agree.

Where power depends on head, rounds with on and off relaxed first find about how the lakes will move. A free
round then decides which machines run, and held rounds settle their flows.
"""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cascade_sim.checking.drift import VOLUME_SHARE, claims_of
from cascade_sim.checking.findings import Finding, spelt_span
from cascade_sim.checking.rules import findings_in
from cascade_sim.checking.value import plan_value
from cascade_sim.engine.run import Run
from cascade_sim.errors import listed
from cascade_sim.formulation.linearisation import LinearisationPoint, needs_heads
from cascade_sim.formulation.solver import solve
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from optim.milp import feedback
from optim.milp.feedback import States
from optim.milp.model import Model
from optim.milp.options import Options
from optim.milp.powers import matching_powers
from optim.milp.schedule import Schedule, flow_orders, power_orders, simulated

_MOST_RELAXED, _MOST_FREE, _PATIENCE = 10, 3, 5
# Beyond the usual rounds, a plan that does not yet hold gets more while there is time.
_USUAL_ROUNDS, _MOST_ROUNDS = 14, 30
# Trust regions: levels as a share of the head, flows as a share of a machine's greatest.
_FIRST_REACH, _LAST_REACH, _FIRST_TRUST, _SHRINKING = 0.12, 0.004, 0.3, 0.6
_WORTH_A_ROUND = 2e-5


@dataclass(frozen=True)
class Round:
    schedule: Schedule
    earnings: Floats
    end_worth: float
    gap: float
    value: float
    findings: list[Finding]
    drift: float  # The largest difference in a volume, as a share of what `check` allows.
    warnings: list[str]
    states: States
    is_astray: bool = False  # Whether some power was off its curve, so that the flows claimed are wrong.
    surprises: frozenset[tuple[str, str]] = frozenset()  # The findings that the free round saw a way round.

    @property
    def is_settled(self) -> bool:
        return not self.surprises and self.drift < 1

    @property
    def faults(self) -> tuple[bool, int, float, float]:
        return (
            self.is_astray or self.drift >= 1,
            len({(finding.kind, finding.object) for finding in self.findings}),
            float(f"{sum(f.amount for f in self.findings):.2g}"),
            float(f"{max(self.drift, 1):.1g}"),
        )


def price_before(case: Case, instant: int) -> float | None:
    """The price in the period that ends then, on which the cost of the next ramp depends."""
    time, price = case.horizon, case.market.price
    if price is None or not (edge := int(np.searchsorted(time.edges, instant))):
        return None
    return float(price.timeline(time).means(time.edges[edge - 1 : edge + 1])[0])


class Loop:
    """After `whole_until`, on and off stay relaxed and findings do not count.

    With the `price_before` the start, the first period's ramp has a transition cost too.
    """

    def __init__(
        self, case: Case, options: Options, whole_until: int, price_before: float | None = None
    ) -> None:
        self.case, self.options, self.price_before = case, options, price_before
        self.deadline = time.monotonic() + options.time_limit
        run, watercourse = simulated(case, {}), case.watercourse
        assert case.market.price is not None
        self.point = LinearisationPoint(run, run.means(case.market.price))
        self.whole = run.edges[:-1] < whole_until
        self.whole_until = np.inf if self.whole.all() else whole_until
        self.needs_heads = needs_heads(watercourse)
        self.history: list[dict[str, Any]] = []
        self.reach, self.began = _FIRST_REACH, time.monotonic()

    def best_plan(self, hint: States | None = None) -> Round:
        if self.needs_heads:
            self._find_heads()
        rounds, violation_counts = list[Round](), Counter[tuple[str, str]]()
        surplus: dict[str, tuple[Floats, Floats]] = {}
        is_free, free_rounds, trust, gap, unavoidable = True, 0, _FIRST_TRUST, 0.0, set()
        while True:
            model = self._model(self.whole, {} if is_free else surplus)
            if not is_free:
                feedback.hold_machines(model, rounds[-1].states, self.whole, trust)
                feedback.hold_ranges(model, rounds[-1].states, self.whole)
            until = time.monotonic() + 0.7 * (self.deadline - time.monotonic())
            solution = solve(model.program, self.options.gap, until, feedback.as_hint(model, hint))
            values, foreseen = solution.values, feedback.foreseen(model, solution.values)
            if is_free:
                free_rounds, trust, gap, unavoidable = free_rounds + 1, _FIRST_TRUST, solution.gap, foreseen
            else:
                trust, self.reach = trust * _SHRINKING, self.reach * _SHRINKING
            run, latest = self._tried(model, values, gap)
            astray = feedback.out_of_order(model, values, self.whole)
            if is_free:
                impossible = latest.warnings  # A held round cannot tell what no plan keeps.
            surprises = frozenset((finding.kind, finding.object) for finding in latest.findings) - unavoidable
            latest = replace(latest, is_astray=bool(astray), surprises=surprises)
            rounds.append(replace(latest, warnings=impossible) if foreseen - unavoidable else latest)
            self._note("free" if is_free else "held", model, values, run, latest)

            late = time.monotonic() > self.deadline
            gained = is_free or abs(latest.value - rounds[-2].value) > _WORTH_A_ROUND * abs(latest.value)
            polishing = self.needs_heads and self.whole.all() and gained and not late
            stalled = len(rounds) - min(range(len(rounds)), key=lambda n: rounds[n].faults) > _PATIENCE
            mending = (astray or not latest.is_settled) and not stalled
            limit = _USUAL_ROUNDS if late or any(each.is_settled for each in rounds) else _MOST_ROUNDS
            if not (polishing or mending) or len(rounds) >= limit:
                break
            # With their machines held, the last rounds may have no way round a limit that a free one has.
            is_free = bool(astray or foreseen - unavoidable) and free_rounds < _MOST_FREE and not late
            violation_counts.update(surprises - foreseen)
            violation_counts["drift", ""] += latest.drift >= 1
            point = feedback.next_outlook(model, values, run, dict(violation_counts), astray)
            self.point = replace(
                point, is_held=not is_free, early={} if is_free else feedback.early(model, run)
            )
            surplus = feedback.surplus(model, values, self.point)
        best = min(rounds, key=lambda each: (each.faults, -each.value))
        return (
            best if best.is_settled else replace(best, warnings=[*best.warnings, self._unsettled(best, late)])
        )

    def _unsettled(self, best: Round, late: bool) -> str:
        horizon = self.case.horizon
        faults = [f"{kind} at {name}" for kind, name in sorted(best.surprises)] or ["drift"]
        return (
            f"the MILP and the simulator did not come to agree on the plan from "
            f"{spelt_span(horizon, (horizon.first, horizon.last))}, so another plan may avoid its "
            f"{listed(faults)}. Try {'a longer time_limit, ' * late}shorter periods, a shorter horizon, or a "
            "min_volume and max_volume that keep small lakes clear of empty and full"
        )

    def _model(self, whole: np.ndarray, surplus: dict[str, tuple[Floats, Floats]]) -> Model:
        options = self.options
        model = Model(
            self.point,
            whole,
            surplus,
            transition_cuts=options.transition_cuts,
            fixed_end=options.fixed_end,
            price_before=self.price_before,
        )
        feedback.hold_spill(model)
        if self.point.orders and self.needs_heads:
            feedback.hold_levels(model, self.reach)
        return model

    def _find_heads(self) -> None:
        patience = time.monotonic() + 0.3 * self.options.time_limit
        for attempt in range(_MOST_RELAXED):
            model = self._model(np.zeros_like(self.whole), {})
            values = solve(model.program, None, self.deadline).values
            run = simulated(self.case, flow_orders(model, values))
            self._note("relaxed", model, values, run, None)
            before, self.point = self.point, feedback.next_outlook(model, values, run, {}, {})
            moved = feedback.head_change(before, self.point)
            self.reach = max(min(self.reach * (_SHRINKING if attempt else 1), 2 * moved), _LAST_REACH)
            if (attempt and moved <= _LAST_REACH) or time.monotonic() > patience:
                break
        self.reach = max(self.reach, 2 * _LAST_REACH)

    def _tried(self, model: Model, values: Floats, gap: float) -> tuple[Run, Round]:
        """Return the run that follows the solution's flows, and the plan, whose power is within range."""
        powers, followed = matching_powers(self.case, model, values)
        schedule = power_orders(model, values, powers, followed)
        run, reservoirs = simulated(self.case, schedule), self.case.watercourse.reservoirs
        drift = max(
            abs(claimed - run.output.volume[1:, k])[self.whole].max()
            / (VOLUME_SHARE * reservoirs[name].max_volume + 1e-4)
            for k, (name, claimed) in enumerate(schedule["volume"].items())
        )
        findings = [
            finding
            for finding in findings_in(run, claims_of(run))
            if finding.start.timestamp() < self.whole_until
        ]
        states = {
            name: [zone.value(values) for zone in running.zones] for name, running in model.machines.items()
        }
        impossible = list(model.limits.explained(values))
        earnings, end_worth = model.program.worth(values)
        return followed, Round(
            schedule, earnings, end_worth, gap, plan_value(run) or 0.0, findings, drift, impossible, states
        )

    def _note(self, kind: str, model: Model, values: Floats, run: Run, outcome: Round | None) -> None:
        earnings, end_worth = model.program.worth(values)
        began, self.began = self.began, time.monotonic()
        self.history.append(
            {
                "kind": kind,
                "objective": earnings.sum() + end_worth,
                "value": outcome.value if outcome else plan_value(run),
                "gap": outcome.gap if outcome else np.nan,
                "findings": len(outcome.findings) if outcome else np.nan,
                "drift": outcome.drift * VOLUME_SHARE if outcome else np.nan,
                "seconds": self.began - began,
            }
        )
