"""What the MILP takes from the running plan: frozen periods, locked objects, and what has been sold.

The simulator's last run gives the flows and the power of all that is fixed.
"""

import numpy as np

from cascade_sim.toolkit.formulation import (
    LEAST_FLOW,
    Expression,
    Limits,
    LinearisationPoint,
    LinearProgram,
    MachineVariables,
    ReserveVariables,
    keep_reserves,
)
from cascade_sim.toolkit.model import Case, Floats, Instants, Mask, Rank, Sampled, ScheduleTable, rank_of
from cascade_sim.toolkit.simulation import (
    Finding,
    Run,
    RunningPlan,
    power_balance,
    run_case,
    sold_reserves,
    trade_prices,
)
from optim.milp.start import broken_at_start


class FixedPart:
    """That of one horizon or window. With no `plan`, nothing is fixed, and the first run is one at rest."""

    def __init__(self, case: Case, plan: RunningPlan | None) -> None:
        self.case, self._plan, edges = case, plan, case.horizon.edges
        self.has_any, self.until = plan is not None, plan.fixed.until if plan else int(edges[0])
        self.is_frozen = edges[:-1] < self.until
        self.broken_at_start, self._first_end = broken_at_start(case), int(edges[1])
        self.first_run = run_case(case) if plan else self.simulated(ScheduleTable(edges, {}))
        self.trades_done = np.zeros(len(edges) - 1)
        if case.schedule.trade is not None:
            trade, (buying, selling) = (
                np.nan_to_num(self.first_run.means(case.schedule.trade)),
                trade_prices(case),
            )
            is_open = ~np.isnan(np.where(trade < 0, buying, selling)) & power_balance(self.first_run).is_sold
            self.trades_done = np.where(is_open & ~self.is_frozen, 0, trade)

    def stays(self, name: str, edges: Instants) -> Mask:
        return self._plan.fixed.stays(name, edges) if self._plan else np.zeros(len(edges) - 1, bool)

    def explains(self, finding: Finding) -> bool:
        """Whether a finding comes of the state at the start, the frozen periods or what is locked."""
        if (
            finding.kind,
            finding.object,
        ) in self.broken_at_start and finding.end.timestamp() <= self._first_end:
            return True
        if self._plan is None:
            return False
        is_of_orders = rank_of(self.case, finding.kind, finding.object) is Rank.MACHINES
        return finding.end.timestamp() <= self.until or (
            is_of_orders and finding.object in self._plan.fixed.locked
        )

    def simulated(self, schedule: ScheduleTable) -> Run:
        return run_case(completed(schedule, self._plan).applied_to(self.case))

    def _flow_and_power(self, run: Run, name: str) -> tuple[Floats, Floats]:
        """Where the last run was short of water, the program should see what was asked."""
        assert self._plan is not None
        flow, power = self._plan.asked_of(name, run.edges)
        if name in run.watercourse.gates:
            return np.where(run.shortfall(run.watercourse.gates[name].from_) > 0, flow, run.flow(name)), power
        was_cut = run.was_curtailed(run.watercourse.plant_of[name])
        return np.where(was_cut, flow, run.flow(name)), np.where(was_cut, power, run.machine_power(name))

    def with_gates_fixed(
        self, point: LinearisationPoint, flows: dict[str, Expression]
    ) -> dict[str, Expression]:
        run = point.run
        for name in run.watercourse.gates:
            if (stays := self.stays(name, run.edges)).any():
                flows[name] = flows[name] * ~stays + self._flow_and_power(run, name)[0] * stays
        return flows

    def residual_of(
        self,
        program: LinearProgram,
        point: LinearisationPoint,
        name: str,
        machine: MachineVariables,
        elsewhere: tuple[Floats | float, Floats | float],
    ) -> tuple[Expression | Floats | float, Expression | Floats | float]:
        """Fix a machine as near to its run as its zones allow. Return the m3/s and MW that it is off by."""
        run = point.run
        if not (stays := self.stays(name, run.edges)).any():
            return elsewhere
        flow, power = self._flow_and_power(run, name)
        distances = [
            np.maximum(curve.powers[:, 0] - power, power - curve.powers[:, -1]) for curve in machine.curves
        ]
        nearest_flow = np.zeros(len(flow))
        for number, (zone, curve) in enumerate(zip(machine.zones, machine.curves, strict=True)):
            runs_in_it = (np.argmin(distances, axis=0) == number) & (flow > 2 * LEAST_FLOW) & run.is_on(name)
            program.fix(zone[stays], runs_in_it[stays] * 1.0)
            nearest_flow += program.bounds[0, zone.variables] * flow.clip(
                curve.flows[:, 0], curve.flows[:, -1]
            )
        program.add_equalities(("fixed flow", name), (machine.flow_setpoint - nearest_flow)[stays])
        return (
            (-machine.flow + flow) * stays + elsewhere[0] * ~stays,
            (-machine.power + power) * stays + elsewhere[1] * ~stays,
        )

    def add_rows(self, limits: Limits, reserves: ReserveVariables) -> None:
        if self._plan is not None:
            run = self.first_run
            stays = {name: self.stays(name, run.edges) for name in run.watercourse.machines}
            keep_reserves(limits, reserves, sold_reserves(run), stays)
            limits.soften_rules_of_machines()


def completed(schedule: ScheduleTable, plan: RunningPlan | None) -> ScheduleTable:
    """A solution's schedule, with all that is fixed as the running plan has it."""
    return schedule if plan is None else plan.joined_with(schedule)


def with_reserves_sold(case: Case) -> Case:
    """What the running plan holds of each product has been sold, so it becomes an obligation."""
    if not any(case.schedule.reserve.values()):
        return case
    run, obligations = run_case(case, at_changes=True), {}
    for product, held in sold_reserves(run).items():
        obligation = case.market.reserves[product].obligation
        mw = np.fmax(sum(held.values()), np.nan if obligation is None else run.strictest(obligation, 1))
        obligations[product] = {"obligation": Sampled(run.edges[:-1], mw, run.time.last)}
    return case.updated({"market": {"reserves": obligations}})
