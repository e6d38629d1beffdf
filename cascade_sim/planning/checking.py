"""Judging a plan by its simulation."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from cascade_sim.checking.drift import claims_of
from cascade_sim.checking.rules import findings_in, totals_of, warnings_in
from cascade_sim.engine.labelling import labelled
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.setup import prepare
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.planning.report import Report
from cascade_sim.planning.simulation import case_to_run

if TYPE_CHECKING:
    from cascade_sim.planning.ensembles import Ensemble

_MEMBERS_PER_BATCH = 32


def check(
    case: Case,
    schedule: Any = None,
    step: Any = "10s",
    resolution: Any = None,
    *,
    follow: Follow = "power",
    until: Any = None,
    inflow: Any = None,
    keep: str | Collection[str] | None = None,
    workers: Any = None,
) -> Report:
    """Simulate a plan and say what is wrong with it. The arguments are those of `simulate`.

    Of an ensemble, each finding has its probability, and energy, spill and value are means.
    """
    case = case_to_run(case, schedule, until)
    if inflow is not None:
        from cascade_sim.planning.ensembles import with_inflow

        if not isinstance(forecast := with_inflow(case, inflow), Case):
            return _check_ensemble(forecast, step, resolution, follow, keep, workers)
        case = forecast
    shown = judged = run_prepared(case, prepare(case, step, resolution, at_changes=True), follow)
    asked = case.horizon.edges if resolution is None else prepare(case, step, resolution).grid.output
    if len(asked) != len(judged.setup.grid.output):
        shown = run_prepared(case, prepare(case, step, resolution), follow)
    run = judged
    claims, warnings = claims_of(run), [*case.warnings, *judged.setup.warnings, *map(str, warnings_in(run))]
    return Report(case, labelled(shown), findings_in(run, claims), warnings, *totals_of(run), claims)


def _check_ensemble(
    ensemble: "Ensemble", step: Any, resolution: Any, follow: Follow, keep: Any, workers: Any
) -> Report:
    from cascade_sim.planning.ensemble_findings import judge_batch, pooled, pooled_warnings
    from cascade_sim.planning.ensembles import in_batches, simulate_ensemble

    case, result = ensemble.case, simulate_ensemble(ensemble, step, resolution, follow, keep, workers)
    batches = in_batches(judge_batch, ensemble, (step, resolution, follow), workers, _MEMBERS_PER_BATCH)
    findings, warnings, totals = zip(*(verdict for _, batch in batches for verdict in batch), strict=True)
    energy, spill, value = np.array(totals, float).mean(axis=0).tolist()
    texts = [
        *ensemble.warnings,
        *prepare(case, step, resolution).warnings,
        *pooled_warnings(case, list(warnings)),
    ]
    return Report(
        case,
        result,
        pooled(case.horizon, list(findings)),
        texts,
        energy,
        spill,
        None if np.isnan(value) else value,
    )
