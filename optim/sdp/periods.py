"""A case's limits, inflow and market as the recursion takes them: a record for each period."""

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import MM3_PER_HOUR, WIDEST_GATE, StageParameters
from cascade_sim.toolkit.model import Floats, Series
from optim.sdp.limits import SPILL, RecursionLimits
from optim.sdp.records import PERIOD, Periods
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

Inflows = dict[str, Floats]  # m3/s in each period of a stage, by the reservoir or river that gets it.


class PeriodData:
    """The recursion sees all gates as one bypass, and one least flow below the plant.

    A gate `relieves` the plant if its water counts for every least flow that the plant's does.
    """

    def __init__(self, uncertainty: UncertaintyModel, parameters: StageParameters) -> None:
        assert isinstance(uncertainty.inflow, MarkovChain)
        self.uncertainty = uncertainty
        self.inflow_chain = uncertainty.inflow
        self._stages = uncertainty.stages
        self._watercourse = uncertainty.case.watercourse
        self.limits = limits = RecursionLimits(uncertainty.case)
        self.reservoir, self.plant = limits.reservoir, limits.plant
        time = uncertainty.case.horizon
        self.certain_inflow = {
            name: series.timeline(time).means(time.edges) for name, series in uncertainty.case.inflow.items()
        }

        self._gates = list(self._watercourse.gates)
        by_gate_and_period = (len(self._gates), len(self._stages.hours))
        self._gate_min = np.reshape([limits.min_flow[name] for name in self._gates], by_gate_and_period)
        self._gate_max = np.reshape([self._gate_capacity(name) for name in self._gates], by_gate_and_period)
        below_plant = [each.contributors for each in limits.requirements if self.plant in each.contributors]
        self._relieves = np.array([all(gate in each for each in below_plant) for gate in self._gates], bool)
        self.has_partly_relieving_gates = len({each.intersection(self._gates) for each in below_plant}) > 1
        self._most_pumping = np.zeros(len(self._stages.hours))
        for name, pump in self._watercourse.pumps.items():
            self._most_pumping += min(pump.flow_range[1], WIDEST_GATE) * ~self.is_out(name, self.plant)

        self.fixed = self._fixed_fields(parameters)
        self.fixed["spill_relieves"] = all(SPILL in each for each in below_plant)
        self.has_min_volume = bool(limits.min_volume.any())
        self.safe_volume_after = np.zeros(len(self._stages))  # Mm3 at each stage's end
        if self.has_min_volume:
            self._find_safe_volumes()

    def _fixed_fields(self, parameters: StageParameters) -> Periods:
        """Return the records of the whole horizon, with the fields that no price or inflow changes."""
        limits, fixed = self.limits, np.zeros(len(self._stages.hours), PERIOD)
        fixed["hours"] = self._stages.hours
        fixed["mm3_per_flow"] = self._stages.hours * MM3_PER_HOUR
        fixed["min_discharge"] = limits.min_flow[self.plant]
        fixed["max_discharge"] = limits.max_flow[self.plant]
        fixed["min_volume"] = limits.min_volume
        fixed["max_volume"] = limits.max_volume
        fixed["spill_volume"] = self._watercourse.reservoirs[self.reservoir].spill_volume
        fixed["artificial_cost"] = parameters.artificial_cost
        fixed["spill_cost"] = parameters.spill_cost
        for product in self.uncertainty.products:
            reserve = self.uncertainty.case.market.reserves[product]
            fixed["max_sale"] = np.fmin(self._extremes(reserve.max_sale, -1), np.inf).clip(0)
            if reserve.endurance and reserve.direction != "down":
                fixed["endurance"] = reserve.endurance.seconds / 1e6
        return fixed

    def _gate_capacity(self, name: str) -> Floats:
        """Return the most that a gate may pass in each period, at the level of a full reservoir."""
        reservoir = self._watercourse.reservoirs[self.reservoir]
        full_level = reservoir.level_at(np.full(len(self._stages.hours), reservoir.spill_volume))
        capacity = np.fmin(self._watercourse.gates[name].capacity(full_level), WIDEST_GATE)
        return (np.fmin(capacity, self.limits.max_flow[name]) * ~self.is_out(name)).clip(0)

    def _extremes(self, series: Series | None, sign: int) -> Floats:
        """Return a series' greatest (1) or least (-1) value in each period. With no series it is NaN."""
        time = self.uncertainty.case.horizon
        if series is None:
            return np.full(len(time.edges) - 1, np.nan)
        return series.timeline(time).strictest(time.edges, sign)

    def is_out(self, *names: str) -> NDArray[np.bool_]:
        """Whether any of these has an outage, by period."""
        outages = self.uncertainty.case.outages
        return np.any([self._extremes(outages.get(name), 1) > 0 for name in names], axis=0)

    def _find_safe_volumes(self) -> None:
        """From the last stage back, find the volume from which even the driest nodes keep later limits."""
        for stage in reversed(range(1, len(self._stages))):
            driest = self.periods(stage, self.inflows(stage, self.inflow_chain.values[stage].min(axis=0)))
            at_start = driest["safe_volume"][0] - self._greatest_rises(stage, driest)[0]
            self.safe_volume_after[stage - 1] = max(at_start, 0)

    def inflows(self, stage: int, uncertain_inflow: Floats) -> Inflows:
        """Return all of a stage's inflow, given the mean of each uncertain source."""
        span = self._stages.periods(stage)
        inflows = {name: values[span] for name, values in self.certain_inflow.items()}
        for name, mean in zip(self.uncertainty.sources, uncertain_inflow, strict=True):
            inflows[name] = np.full(span.stop - span.start, mean)
        return inflows

    def periods(self, stage: int, inflows: Inflows) -> Periods:
        """Return a stage's records, but for the prices."""
        span = self._stages.periods(stage)
        periods, gate_max = self.fixed[span].copy(), self._gate_max[:, span]
        gate_min, periods["flow_needed"] = self._least_gate_flows(stage, inflows)
        periods["inflow"] = sum(
            flow for name, flow in inflows.items() if self._watercourse.reservoir_reached(name)
        )
        periods["gate_relief"] = (gate_max - gate_min)[self._relieves].sum(axis=0)
        periods["min_bypass"] = gate_min.sum(axis=0)
        periods["max_bypass"] = gate_max.sum(axis=0)
        if self.has_min_volume:
            # safe[k] = max over later j of (min_volume[j] - the greatest rise from k to j)
            risen = self._greatest_rises(stage, periods).cumsum()
            required = periods["min_volume"].copy()
            required[-1] = max(required[-1], self.safe_volume_after[stage])
            periods["safe_volume"] = risen + np.maximum.accumulate((required - risen)[::-1])[::-1]
        return periods

    def _greatest_rises(self, stage: int, periods: Periods) -> Floats:
        """Return the most Mm3 by which the reservoir can rise in each period."""
        least_outflow = periods["min_bypass"] + np.maximum(periods["flow_needed"], periods["min_discharge"])
        most_inflow = periods["inflow"] + self._most_pumping[self._stages.periods(stage)]
        return (most_inflow - least_outflow) * periods["mm3_per_flow"]

    def _least_gate_flows(self, stage: int, inflows: Inflows) -> tuple[Floats, Floats]:
        """Return each gate's least flow, and what the plant and the relieving gates must add to that."""
        span, rivers = self._stages.periods(stage), self._watercourse.rivers
        most = self._gate_max[:, span]
        least = np.minimum(self._gate_min[:, span], most)
        flow_needed = np.zeros(span.stop - span.start)
        # What only gates can meet comes first, since their water may count below the plant too.
        for requirement in sorted(self.limits.requirements, key=lambda each: self.plant in each.contributors):
            gates = [k for k, name in enumerate(self._gates) if name in requirement.contributors]
            unregulated = sum(inflows.get(name, 0) for name in rivers if name in requirement.contributors)
            lacking = requirement.least[span] - least[gates].sum(axis=0) - unregulated
            if self.plant in requirement.contributors:
                flow_needed = np.maximum(flow_needed, lacking)
                continue
            for k in gates:
                added = lacking.clip(0, most[k] - least[k])
                least[k] += added
                lacking = lacking - added
        return least, flow_needed

    def gate_flows(self, stage: int, inflows: Inflows, bypass: Floats) -> Floats:
        """Share the bypass among the gates, first among those that relieve the plant."""
        flows, _ = self._least_gate_flows(stage, inflows)
        most = self._gate_max[:, self._stages.periods(stage)]
        for k in np.argsort(~self._relieves, kind="stable"):
            flows[k] += (bypass - flows.sum(axis=0)).clip(0, most[k] - flows[k])
        return flows


def with_prices(periods: Periods, prices: Floats) -> Periods:
    """`prices` are by period and market. No reserve is sold for nothing."""
    periods = periods.copy()
    periods["price"] = prices[:, 0]
    periods["reserve_price"] = prices[:, 1:].sum(axis=1)
    periods["max_sale"][periods["reserve_price"] <= 0] = 0
    return periods
