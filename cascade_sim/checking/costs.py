"""What a run pays for its flows and its generation."""

import numpy as np

from cascade_sim.checking.quantities import interval_means
from cascade_sim.engine.run import Run
from cascade_sim.model.market import CostSteps
from cascade_sim.model.series import Floats

# Money in each interval, by the key that sets the cost and the object that it names.
Costs = dict[tuple[str, str], Floats]


def running_costs(run: Run) -> Costs:
    """cost x Mm3 for a flow, whichever way it runs, and cost x MWh for generation"""
    market, costs = run.case.market, dict[tuple[str, str], Floats]()
    for name, cost in market.flow_cost.items():
        flow = abs(run.flow(name))
        if isinstance(cost, CostSteps):
            rate = (flow[:, None] - cost.flow).clip(0) @ np.diff(cost.cost, prepend=0)
        else:
            rate = flow * run.means(cost)
        costs["flow_cost", name] = rate * run.seconds / 1e6
    for name, series in market.production_cost.items():
        costs["production_cost", name] = interval_means(run, "power", name) * run.means(series) * run.hours
    return costs
