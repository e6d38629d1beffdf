"""A case's limits and market as the recursion takes them: a record for each period."""

import numpy as np

from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.formulation.water import WIDEST_GATE
from cascade_sim.model.series import Floats, Series
from optim.sdp.recursion import PERIOD
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel


class PeriodData:
    """`gate_min` and `gate_max` are by gate and period.

    A gate `helps` if it feeds the river with the plant.
    """

    def __init__(self, uncertainty: UncertaintyModel, parameters: StageParameters) -> None:
        self.uncertainty, case, watercourse, limits = (
            uncertainty,
            uncertainty.case,
            uncertainty.case.watercourse,
            uncertainty.case.limits,
        )
        (self.reservoir,), (self.plant,), hours = (
            watercourse.reservoirs,
            watercourse.plants,
            uncertainty.stages.hours,
        )
        reservoir, fixed = watercourse.reservoirs[self.reservoir], np.zeros(len(hours), PERIOD)
        fixed["hours"], fixed["mm3"], fixed["top"] = hours, hours * MM3_PER_HOUR, reservoir.spill_volume
        fixed["artificial_cost"], fixed["spill_cost"] = parameters.artificial_cost, parameters.spill_cost
        fixed["flow_min"] = np.fmax(self.strictest(limits.min_flow.get(self.plant), 1), 0)
        fixed["flow_max"] = np.fmin(self.strictest(limits.max_flow.get(self.plant), -1), np.inf).clip(0)
        for key, side, sign, end in (("ceiling", "max", -1, reservoir.spill_volume), ("floor", "min", 1, 0)):
            volume, level = (
                self.strictest(getattr(limits, f"{side}_{kind}").get(self.reservoir), sign)
                for kind in ("volume", "level")
            )
            bound = np.fmax(np.fmax(sign * volume, sign * reservoir.volume_at(level)), sign * end)
            # A period's limit holds at its start too, which is the end of the one before.
            fixed[key] = (sign * np.fmax(bound, np.r_[bound[1:], np.nan])).clip(0, reservoir.spill_volume)
        fixed["floor"][-1] = min(
            max(fixed["floor"][-1], limits.end_volume.get(self.reservoir, 0)), reservoir.spill_volume
        )
        for reserve in (case.market.reserves[name] for name in uncertainty.products):
            fixed["max_sale"] = np.fmin(self.strictest(reserve.max_sale, -1), np.inf).clip(0)
            fixed["endurance"] = (
                reserve.endurance.seconds / 1e6 if reserve.endurance and reserve.direction != "down" else 0
            )
        self.fixed, self.gates = fixed, list(watercourse.gates)
        top, shape = (
            reservoir.level_at(np.full(len(hours), reservoir.spill_volume)),
            (len(self.gates), len(hours)),
        )
        self.gate_min = np.reshape(
            [np.fmax(self.strictest(limits.min_flow.get(name), 1), 0) for name in self.gates], shape
        )
        self.gate_max = np.reshape(
            [
                np.fmin(
                    np.fmin(gate.capacity(top), WIDEST_GATE), self.strictest(limits.max_flow.get(name), -1)
                )
                * ~self.is_out(name)
                for name, gate in watercourse.gates.items()
            ],
            shape,
        ).clip(0)
        self.own_inflow = {name: uncertainty.by_period(series) for name, series in case.inflow.items()}
        self.rivers = [
            (np.nan_to_num(self.strictest(series, 1)), self._feeding(name))
            for name, series in limits.min_flow.items()
            if name in watercourse.rivers or name in limits.groups
        ]
        shared = [feeding for _, feeding in self.rivers if self.plant in feeding]
        self.helps = np.array([all(name in feeding for feeding in shared) for name in self.gates], bool)
        fixed["spill_helps"] = all("spill" in feeding for feeding in shared)
        self._pumping = sum(
            min(pump.flow_range[1], WIDEST_GATE) * ~self.is_out(name, self.plant)
            for name, pump in watercourse.pumps.items()
        ) + np.zeros(len(hours))
        self.safe_at_end = np.zeros(len(uncertainty.stages))
        self.has_floor = bool(fixed["floor"].any())
        for stage in range(len(uncertainty.stages) - 1, 0, -1) if self.has_floor else ():
            assert isinstance(uncertainty.inflow, MarkovChain)
            driest = self.periods(stage, self.inflow_in(stage, uncertainty.inflow.values[stage].min(axis=0)))
            self.safe_at_end[stage - 1] = max(driest["safe"][0] - self._gains(stage, driest)[0], 0)
        self.has_unlike_rivers = len({frozenset(feeding & set(self.gates)) for feeding in shared}) > 1

    def strictest(self, series: Series | None, sign: int) -> Floats:
        time = self.uncertainty.case.horizon
        return (
            np.full(len(time.edges) - 1, np.nan)
            if series is None
            else series.timeline(time).strictest(time.edges, sign)
        )

    def is_out(self, *names: str) -> np.ndarray:
        return np.any(
            [self.strictest(self.uncertainty.case.outages.get(name), 1) > 0 for name in names], axis=0
        )

    def _feeding(self, name: str) -> set[str]:
        """The plant, gates, spill and reaches whose water passes a reach, or counts in a group."""
        case, watercourse = self.uncertainty.case, self.uncertainty.case.watercourse
        if name in case.limits.groups:
            members = case.limits.groups[name]
            whole_plant = {self.plant} if watercourse.units.keys() <= set(members) else set()
            return whole_plant.union(
                *({"spill"} if member == self.reservoir else self._feeding(member) for member in members)
            )
        above = [(kind, each) for kind, each, way in watercourse.outflows if way.to == name]
        return {name}.union(
            *({"spill"} if kind == "reservoir" else self._feeding(each) for kind, each in above)
        )

    def least_gates(self, stage: int, inflow: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Return each gate's least flow, and what the plant and the helping gates must add to that."""
        span, watercourse = self.uncertainty.stages.periods(stage), self.uncertainty.case.watercourse
        least, most = np.minimum(self.gate_min, self.gate_max)[:, span], self.gate_max[:, span]
        need = np.zeros(span.stop - span.start)
        for limit, feeding in sorted(self.rivers, key=lambda each: self.plant in each[1]):
            gates = [k for k, name in enumerate(self.gates) if name in feeding]
            lacking = (
                limit[span]
                - least[gates].sum(axis=0)
                - sum(inflow.get(name, 0) for name in feeding & watercourse.rivers.keys())
            )
            if self.plant in feeding:
                need = np.maximum(need, lacking)
            for k in () if self.plant in feeding else gates:
                more = lacking.clip(0, most[k] - least[k])
                least[k], lacking = least[k] + more, lacking - more
        return least, need

    def inflow_in(self, stage: int, uncertain: Floats) -> dict[str, Floats]:
        span = self.uncertainty.stages.periods(stage)
        own = {name: values[span] for name, values in self.own_inflow.items() if values is not None}
        return own | {
            name: np.full(span.stop - span.start, value)
            for name, value in zip(self.uncertainty.sources, uncertain, strict=True)
        }

    def periods(self, stage: int, inflow: dict[str, Floats]) -> np.ndarray:
        """A stage's records, but for the prices."""
        span, watercourse = self.uncertainty.stages.periods(stage), self.uncertainty.case.watercourse
        periods, (least, need) = self.fixed[span].copy(), self.least_gates(stage, inflow)
        periods["inflow"] = sum(
            values for name, values in inflow.items() if watercourse.reservoir_reached(name)
        )
        periods["need"], periods["help"] = need, (self.gate_max[:, span] - least)[self.helps].sum(axis=0)
        periods["gate_min"], periods["gate_max"] = least.sum(axis=0), self.gate_max[:, span].sum(axis=0)
        if self.has_floor:
            gained, floors = self._gains(stage, periods).cumsum(), periods["floor"].copy()
            floors[-1] = max(floors[-1], self.safe_at_end[stage])
            periods["safe"] = gained + np.maximum.accumulate((floors - gained)[::-1])[::-1]
        return periods

    def _gains(self, stage: int, periods: np.ndarray) -> Floats:
        """The most Mm3 by which the lake can rise in each period."""
        least = periods["gate_min"] + np.maximum(periods["need"], periods["flow_min"])
        return (periods["inflow"] + self._pumping[self.uncertainty.stages.periods(stage)] - least) * periods[
            "mm3"
        ]

    def gate_flows(self, stage: int, inflow: dict[str, Floats], bypass: Floats) -> Floats:
        """Share the bypass among the gates, those that help first."""
        flows, _ = self.least_gates(stage, inflow)
        for k in np.argsort(~self.helps, kind="stable"):
            flows[k] += (bypass - flows.sum(axis=0)).clip(
                0, self.gate_max[k, self.uncertainty.stages.periods(stage)] - flows[k]
            )
        return flows


def priced(periods: np.ndarray, prices: Floats) -> np.ndarray:
    """`prices` are by period and market."""
    periods = periods.copy()
    periods["price"], periods["reserve_price"] = prices[:, 0], prices[:, 1:].sum(axis=1)
    periods["max_sale"][periods["reserve_price"] <= 0] = 0
    return periods
