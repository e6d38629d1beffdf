"""Judging a plan by its simulation."""

from typing import Any

from cascade_sim.engine.kernel.records import MEAN_POWER
from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import Follow, Run, prepare, run
from cascade_sim.model.case import Case
from cascade_sim.model.time import HOUR
from cascade_sim.planning.checking.drift import Claim, claims_of, drift_findings
from cascade_sim.planning.checking.findings import Finding
from cascade_sim.planning.checking.limits import limit_findings
from cascade_sim.planning.checking.machines import beyond_tables, machine_findings
from cascade_sim.planning.checking.ramps import ramp_findings
from cascade_sim.planning.checking.report import Report
from cascade_sim.planning.checking.reserves import reserve_findings
from cascade_sim.planning.checking.trace import Trace
from cascade_sim.planning.checking.value import plan_value
from cascade_sim.planning.checking.water import water_findings
from cascade_sim.planning.simulation import case_to_run

_RULES = (water_findings, machine_findings, limit_findings, ramp_findings, reserve_findings)


def check(
    case: Case,
    schedule: Any = None,
    step: Any = "10s",
    resolution: Any = None,
    *,
    follow: Follow = "power",
    until: Any = None,
) -> Report:
    """Simulate a plan and say what is wrong with it. The arguments are those of `simulate`."""
    case = case_to_run(case, schedule, until)
    judged = run(case, prepare(case, step, resolution, at_changes=True), follow)
    time = case.horizon
    asked = time.edges if resolution is None else prepare(case, step, resolution).grid.output
    shown = (
        judged
        if len(asked) == len(judged.setup.grid.output)
        else run(case, prepare(case, step, resolution), follow)
    )
    return report_on(judged, shown)


def findings_in(trace: Trace, claims: list[Claim]) -> list[Finding]:
    found = [*(finding for rule in _RULES for finding in rule(trace)), *drift_findings(trace, claims)]
    return sorted(dict.fromkeys(found), key=lambda finding: (finding.kind == "drift", finding.start))


def report_on(judged: Run, shown: Run) -> Report:
    trace = Trace(judged)
    claims, river = claims_of(trace), trace.river
    return Report(
        case=judged.case,
        result=labelled(shown),
        findings=findings_in(trace, claims),
        warnings=[*judged.setup.warnings, *beyond_tables(trace)],
        energy=float((trace.seconds @ judged.output.machines[MEAN_POWER])[: len(river.units)].sum() / HOUR),
        spill=float(sum(trace.way("spill", name) @ trace.seconds for name in river.reservoirs) / 1e6),
        value=plan_value(trace),
        claims=claims,
    )
