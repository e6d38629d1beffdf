"""A solution as the simulator finds it, and what makes one better than another."""

from dataclasses import dataclass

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
from optim.milp.model import Model
from optim.milp.powers import matching_powers
from optim.milp.schedule import power_schedule
from optim.milp.trust_regions import Commitment


@dataclass(frozen=True)
class Candidate:
    """One iteration's plan."""

    model: Model
    solution: Solution
    schedule: ScheduleTable
    following_flows: Run  # The run that follows the solution's flows, even where power leaves its range.
    value: float  # As simulated.
    findings: list[Finding]
    drift: float  # The largest difference in a volume, as a share of what `check` allows.
    foreseen: frozenset[Fault]  # The findings that the program itself expected.
    off_curve: dict[str, Mask]  # Where power was off its curve, so that the flows claimed are wrong.

    @property
    def objective(self) -> float:
        earnings, terminal_value = self.model.program.objective_parts(self.solution.values)
        return float(earnings.sum() + terminal_value)

    @property
    def commitment(self) -> Commitment:
        machines = self.model.machines.items()
        return {name: [zone.value(self.solution.values) for zone in each.zones] for name, each in machines}

    @property
    def avoidable(self) -> frozenset[Fault]:
        """Its findings, but for those that were settled before the plan begins."""
        fixed = self.model.fixed
        return frozenset((each.kind, each.object) for each in self.findings if not fixed.explains(each))

    @property
    def faults(self) -> tuple[bool, list[tuple[int, float]], float]:
        """What ranks candidates before their value does. The figures are rounded, so that noise does not."""
        case, by_rank = self.model.point.run.case, []
        for rank in Rank:
            found = [each for each in self.findings if rank_of(case, each.kind, each.object) is rank]
            amount = sum(each.amount for each in found)
            by_rank.append((len({(each.kind, each.object) for each in found}), float(f"{amount:.2g}")))
        return self.drift >= 1, by_rank, float(f"{max(self.drift, 1):.1g}")

    def is_better_than(self, other: "Candidate") -> bool:
        return (self.faults, -self.value) < (other.faults, -other.value)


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
    return Candidate(
        model,
        solution,
        schedule,
        following_flows,
        value=plan_value(judged) or 0.0,
        findings=[finding for finding in findings if finding.start.timestamp() < judged_until],
        drift=drift,
        foreseen=frozenset(model.foreseen_faults(values)),
        off_curve=feedback.periods_off_curve(model, values),
    )
