"""The record of the iterations, which becomes `Plan.history`."""

import time

import numpy as np

from cascade_sim.toolkit.simulation import VOLUME_SHARE
from optim.milp.candidates import Candidate
from optim.milp.planned import HistoryRow


class History:
    def __init__(self) -> None:
        self.rows: list[HistoryRow] = []
        self.last_seconds, self._since = 0.0, time.monotonic()

    def add_relaxed(self, objective: float, value: float) -> None:
        self._add("relaxed", objective=objective, value=value, gap=np.nan, findings=np.nan, drift=np.nan)

    def add(self, candidate: Candidate) -> Candidate:
        is_held, solution = candidate.model.point.is_commitment_fixed, candidate.solution
        self._add(
            "held" if is_held else "free",
            objective=candidate.objective,
            value=candidate.value,
            gap=float(self.rows[-1]["gap"]) if is_held else solution.absolute_gap / solution.scale,
            findings=len(candidate.findings),
            drift=candidate.drift * VOLUME_SHARE,
        )
        return candidate

    def _add(self, kind: str, **figures: float) -> None:
        began, self._since = self._since, time.monotonic()
        self.last_seconds = self._since - began
        self.rows.append({"kind": kind, **figures, "seconds": self.last_seconds})
