"""Everything that is asked of one run."""

from cascade_sim.checking.drift import Claim, drift_findings
from cascade_sim.checking.findings import Finding
from cascade_sim.checking.limits import limit_findings
from cascade_sim.checking.machines import beyond_tables, machine_findings
from cascade_sim.checking.reserves import reserve_findings, uneven_blocks
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.checking.value import plan_value
from cascade_sim.checking.water import water_findings
from cascade_sim.engine.run import Run

_RULES = (water_findings, machine_findings, limit_findings, reserve_findings)


def findings_in(run: Run, claims: list[Claim]) -> list[Finding]:
    found = [*(finding for rule in _RULES for finding in rule(run)), *drift_findings(run, claims)]
    return sorted(dict.fromkeys(found), key=lambda finding: (finding.kind == "drift", finding.start))


def warnings_in(run: Run) -> list[RunWarning]:
    return [*beyond_tables(run), *uneven_blocks(run)]


def totals_of(run: Run) -> tuple[float, float, float | None]:
    """Return the MWh generated, the Mm3 spilled and the value."""
    energy = sum(run.machine_power(unit) @ run.hours for unit in run.watercourse.units)
    spill = sum(run.arc_flow("spill", name) @ run.seconds for name in run.watercourse.reservoirs) / 1e6
    return float(energy), float(spill), plan_value(run)
