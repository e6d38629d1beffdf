"""Everything that is asked of one run."""

from typing import NamedTuple

from cascade_sim.checking.drift import Claim, drift_findings
from cascade_sim.checking.endurance import endurance_findings
from cascade_sim.checking.findings import Finding
from cascade_sim.checking.limits import crossed_limits, limit_findings
from cascade_sim.checking.machines import beyond_tables, machine_findings
from cascade_sim.checking.position import imbalance_findings, unpriced_trades
from cascade_sim.checking.reserves import idle_activations, reserve_findings, uneven_blocks
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.checking.value import breakdown_of, water_at_start
from cascade_sim.checking.water import water_findings
from cascade_sim.engine.run import Run
from cascade_sim.model.series import integrals

_RULES = (
    water_findings,
    machine_findings,
    limit_findings,
    reserve_findings,
    endurance_findings,
    imbalance_findings,
)
_DOUBTS = (beyond_tables, crossed_limits, uneven_blocks, idle_activations, unpriced_trades)


class Totals(NamedTuple):
    energy: float  # MWh generated
    spill: float  # Mm3
    breakdown: dict[str, float] | None
    water_at_start: float


def findings_in(run: Run, claims: list[Claim]) -> list[Finding]:
    found = [*(finding for rule in _RULES for finding in rule(run)), *drift_findings(run, claims)]
    return sorted(dict.fromkeys(found), key=lambda finding: (finding.kind == "drift", finding.start))


def warnings_in(run: Run) -> list[RunWarning]:
    return [warning for doubt in _DOUBTS for warning in doubt(run)]


def totals_of(run: Run) -> Totals:
    energy = integrals(run.hours, run.unit_powers).sum()
    spill = sum(run.spilled.values())
    return Totals(float(energy), float(spill), breakdown_of(run), water_at_start(run))
