"""A solution as the simulator finds it, and what makes one better than another."""

from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.toolkit.formulation import Fault, Solution
from cascade_sim.toolkit.model import Mask, Rank, ScheduleTable, rank_of
from cascade_sim.toolkit.simulation import (
    TOLERANCES,
    VOLUME_SHARE,
    Finding,
    Run,
    claims_of,
    findings_in,
    plan_value,
    run_case,
)
from optim.milp import feedback
from optim.milp.balancing import balanced
from optim.milp.commitments import Commitment, of_solution
from optim.milp.model import Model
from optim.milp.powers import matching_powers
from optim.milp.schedule import power_schedule


@dataclass(frozen=True)
class Candidate:
    """One iteration's plan."""

    model: Model
    solution: Solution
    schedule: ScheduleTable
    run: Run
    following_flows: Run  # The run that follows the solution's flows, even where power leaves its range.
    value: float  # As simulated.
    findings: list[Finding]  # Other than drift.
    drift: float  # The largest difference in a volume, as a share of what `check` allows.
    has_drift: bool  # In a volume or a flow.
    foreseen: frozenset[Fault]  # The findings that the program itself expected.
    off_curve: dict[str, Mask]  # Where power was off its curve, so that the flows claimed are wrong.

    @property
    def objective(self) -> float:
        return self.model.program.objective(self.solution.values)

    @property
    def fault_cost(self) -> float:
        return self.model.program.fault_cost(self.solution.values)

    @property
    def commitment(self) -> Commitment:
        return of_solution(self.model, self.solution.values)

    @property
    def avoidable(self) -> frozenset[Fault]:
        """Its findings, but for those that were settled before the plan begins."""
        fixed = self.model.fixed
        return frozenset((each.kind, each.object) for each in self.findings if not fixed.explains(each))

    @property
    def faults(self) -> tuple[list[tuple[int, float]], bool, float]:
        """Its findings by rank, and its drift. The figures are rounded, so that noise does not."""
        case, by_rank = self.model.point.run.case, []
        for rank in Rank:
            found = [each for each in self.findings if rank_of(case, each.kind, each.object) is rank]
            amount = sum(each.amount for each in found)
            by_rank.append((len({(each.kind, each.object) for each in found}), float(f"{amount:.2g}")))
        return by_rank, self.has_drift, float(f"{max(self.drift, 1):.1g}")

    @property
    def schedule_with_true_claims(self) -> ScheduleTable:
        """Where the program has drifted from the simulator, claim what will really happen."""
        if not self.has_drift:
            return self.schedule
        run, claims = self.run, {key: dict(named) for key, named in self.schedule.claims.items()}
        for name in run.watercourse.machines:
            claims[run.keys_of(name)[1]][name] = run.flow(name)
        claims["volume"] = {name: run.volume(name)[1:] for name in claims["volume"]}
        return replace(self.schedule, claims=claims)

    def is_better_than(self, other: "Candidate") -> bool:
        """Drift does not count, since the schedule then claims what the simulator gives."""
        return (self.faults[0], -self.value) < (other.faults[0], -other.value)


def simulated(model: Model, solution: Solution) -> Candidate:
    """Where on and off are relaxed, findings do not count."""
    values, case, edges = solution.values, model.point.run.case, model.point.run.edges
    powers, following_flows = matching_powers(model, values)
    schedule, run = balanced(model, values, power_schedule(model, values, powers, following_flows))
    drift = max(
        abs(schedule.claims["volume"][name] - run.volume(name)[1:])[model.is_integer].max()
        / (VOLUME_SHARE * reservoir.max_volume + TOLERANCES["Mm3"])
        for name, reservoir in case.watercourse.reservoirs.items()
    )
    judged = run_case(run.case, at_changes=True)  # As `check` does, for whatever changes within a period.
    findings = findings_in(judged, [claim for claim in claims_of(judged) if claim.variable != "volume"])
    judged_until = np.inf if model.is_integer.all() else edges[model.is_integer.sum()]
    findings = [finding for finding in findings if finding.start.timestamp() < judged_until]
    return Candidate(
        model,
        solution,
        schedule,
        run,
        following_flows,
        value=plan_value(judged) or 0.0,
        findings=[finding for finding in findings if finding.kind != "drift"],
        drift=drift,
        has_drift=drift >= 1 or any(finding.kind == "drift" for finding in findings),
        foreseen=frozenset(model.foreseen_faults(values)),
        off_curve=feedback.periods_off_curve(model, values),
    )
