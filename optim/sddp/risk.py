"""The risk measure that weighs the outcomes of each stage."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.toolkit.model import Floats


@dataclass(frozen=True)
class MeanCVaR:
    """A mix of the expectation and the conditional value at risk, nested stage by stage:

        rho[Z] = (1 - weight) E[Z] + weight CVaR[Z]

    CVaR[Z] is the mean of the worst `share` of the outcomes. A weight of 0 is risk neutral.
    """

    weight: float
    share: float

    def adjusted_probabilities(self, probabilities: Floats, values: Floats) -> Floats:
        """Return the probabilities q for which rho[values] = q @ values, for each row of `probabilities`."""
        if not self.weight:
            return probabilities
        worst_first = values.argsort(kind="stable")
        cumulative = probabilities[:, worst_first].cumsum(axis=1).clip(None, self.share)
        in_tail = np.empty_like(probabilities)
        in_tail[:, worst_first] = np.diff(cumulative, prepend=0) / self.share
        return (1 - self.weight) * probabilities + self.weight * in_tail
