"""The MILP: the shared formulation, with the case's value as its objective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import (
    Expression,
    Fault,
    Limits,
    LinearisationPoint,
    LinearProgram,
    MachineVariables,
    PositionVariables,
    Slack,
    add_all_costs,
    add_energy_sales,
    add_extremes,
    add_gate_laws,
    add_gates,
    add_head_effects,
    add_limits_at_peaks,
    add_obligations,
    add_overflows,
    add_plant,
    add_position_earnings,
    add_power_balance,
    add_reserve_sales,
    add_reserves,
    add_terminal_value,
    add_transition_costs,
    add_water_balance,
    highest_water_value_of,
    total,
)
from cascade_sim.toolkit.model import (
    RULES,
    Floats,
    Mask,
    Rank,
    Sense,
    Window,
    constraints_of,
    may_spill,
    rank_of,
    volume_bound,
)
from cascade_sim.toolkit.simulation import (
    IMBALANCE_TOLERANCE,
    imbalance_prices,
    power_balance,
    trade_prices,
    water_is_priced,
)
from optim.milp.fixed import FixedPart
from optim.milp.options import Options

_NEGLIGIBLE = 1e-4
_TOKEN_WATER_VALUE = 1e-4  # of the highest


class Residual(NamedTuple):
    """The m3/s and the MW by which a machine last ran above what the formulation said."""

    flow: Floats | float = 0.0
    power: Floats | float = 0.0


class Model:
    """On and off are true decisions in the periods of `is_integer`, and relaxed in the others.

    With the `price_before` the start, the first period's ramp has a transition cost too.
    """

    def __init__(
        self,
        point: LinearisationPoint,
        is_integer: Mask,
        residuals: dict[str, Residual],
        options: Options,
        fixed: FixedPart,
        price_before: float | None = None,
    ) -> None:
        self.point, self.is_integer, self.fixed, case = point, is_integer, fixed, point.run.case
        program = self.program = LinearProgram(len(point.price))
        self.machines: dict[str, MachineVariables] = {}
        self.trust_penalties: list[Expression] = []
        for name in case.watercourse.plants:
            self.machines |= add_plant(program, point, name, is_integer)
        gate_flows = add_gates(program, point)
        flows, powers = dict(gate_flows), {}
        for name, machine in self.machines.items():
            residual = fixed.residual_of(program, point, name, machine, residuals.get(name, Residual()))
            flows[name], powers[name] = machine.flow + residual[0], machine.power + residual[1]
        self.water = add_water_balance(program, point, fixed.with_gates_fixed(point, flows))
        add_overflows(program, point, self.water, self.machines.values(), is_integer)
        add_head_effects(program, point, self.water)

        self.highest_water_value = self._highest_water_value()
        self.violation_price = 4 * self.highest_water_value * (program.periods + 10)  # per Mm3
        self._price_spill_and_artificial_water()
        extremes = add_extremes(program, point, self.water)
        self.limits = Limits(program, point, self.water, powers, self.violation_price, extremes)
        add_gate_laws(self.limits, gate_flows, is_integer)

        products = case.market.reserves.items()
        traded = [name for name, each in products if each.price is not None or each.obligation is not None]
        self.reserves = add_reserves(self.limits, self.machines, traded)
        add_obligations(self.limits, self.reserves, traded)
        add_reserve_sales(self.limits, self.reserves)
        add_limits_at_peaks(self.limits, self.reserves, self.machines)
        fixed.add_rows(self.limits, self.reserves)
        self.position = self._add_energy_market(powers)
        add_all_costs(self.limits)
        if options.fixed_end:
            self._fix_end_volumes()
        self._price_margins()

        add_terminal_value(program, point, self.water)
        if options.transition_cuts:
            costs = add_transition_costs(self.limits, self.machines, options.transition_cuts, price_before)
            program.earnings += [-cost for cost in costs]
        if not program.quadratic_costs:
            self._break_ties()

    def _add_energy_market(self, powers: dict[str, Expression]) -> PositionVariables | None:
        program, run = self.program, self.point.run
        for name, power in powers.items():  # The residuals, where they decide whether a sale is kept.
            counts = self.fixed.stays(name, run.edges) | (np.asarray(self.point.sold_share) > 0)
            if counts.any():
                sign = 1 if name in run.watercourse.units else -1
                program.net_output.append((power - self.machines[name].power) * (sign * counts))
        activated = total(self.reserves.activated.values(), program.periods)
        add_energy_sales(program, self.point, activated)
        if run.case.market.position is None:
            return None
        delivered = total(program.net_output, program.periods) - activated
        position = add_power_balance(self.limits, delivered, self.fixed.trades_done, ~self.fixed.is_frozen)
        capacity = sum(machine.curves[-1].powers.max() for machine in self.machines.values())
        most_traded = 2 * (capacity + np.nanmax(abs(power_balance(run).position), initial=0))
        add_position_earnings(self.limits, position, float(most_traded))
        return position

    def _highest_water_value(self) -> float:
        case = self.point.run.case
        curves = [
            [curve for name in plant.machines for curve in self.machines[name].curves]
            for plant in case.watercourse.plants.values()
        ]
        prices = [self.point.price]
        if case.market.position is not None:
            prices += [*trade_prices(case), *imbalance_prices(case)]
        return highest_water_value_of(case, curves, np.nanmax(np.abs(prices)))

    def is_decided(self, name: str) -> Mask:
        """Where a machine is neither frozen nor locked."""
        return ~self.fixed.stays(name, self.point.run.edges)

    @property
    def unpriced_spills(self) -> dict[str, Expression]:
        spills = self.water.spills.items()
        return {name: spill for name, spill in spills if not may_spill(self.point.run.case, name)}

    def _price_spill_and_artificial_water(self) -> None:
        program, per_flow = self.program, self.point.mm3_per_flow
        # Each period sooner costs more than timing could gain, so a reservoir spills only when full.
        spill_price = self.highest_water_value * (program.periods + 10 - np.arange(program.periods))
        for name, spill in self.unpriced_spills.items():
            program.add_fault_penalty(Rank.WATER, spill * (spill_price * per_flow))
            if self._is_limited_below_crest(name):  # Or it would spill from there, to keep that limit.
                program.last_resorts.append(spill)
        for flow in self.water.artificial.values():
            program.add_fault_penalty(Rank.WATER, flow * (5 * self.violation_price * per_flow))
            program.last_resorts.append(flow)

    def _is_limited_below_crest(self, name: str) -> bool:
        run, crest = self.point.run, self.point.run.watercourse.reservoirs[name].spill_volume
        must_spill = name in self.point.spilling or run.case.start_volumes[name] > crest
        return bool((volume_bound(run.case, name, Sense.UPPER, run.edges) < crest).any()) and not must_spill

    def _price_margins(self) -> None:
        """A reservoir's margins cost less than spill, or they would be kept by spill that never comes.

        But one that has to spill must not give up its own to spill a little less.
        """
        for margin in self.limits.margins_used:
            price, rule = self.violation_price / 4, RULES.get(margin.kind)
            if margin.unit == "Mm3" and (rule is None or rule.window is Window.THROUGHOUT):
                is_spilling = margin.name in self.point.spilling
                price = self.violation_price if is_spilling else self.highest_water_value / 4
            rank = rank_of(self.point.run.case, margin.kind, margin.name)
            self.program.add_fault_penalty(rank, margin.amount * (price * margin.mm3_per_unit))

    def _fix_end_volumes(self) -> None:
        """An end volume is the most to leave too, but for the room that the back-off takes."""
        run, periods = self.point.run, self.program.periods
        for constraint in constraints_of(run.case):
            if constraint.window is Window.AT_END:
                kind, name, sense = constraint.kind, constraint.object, constraint.sense
                bound = -sense * constraint.strictest_bound(run.time, run.edges)
                bound += 2 * self.point.back_off.margin(kind, name, 1e-3)
                bound[:-1] = np.nan
                values = self.limits.quantity(constraint.quantity, name) * -sense
                self.limits.add_soft(kind, name, constraint.unit, values, bound, margin=np.zeros(periods))

    def _break_ties(self) -> None:
        """Among plans of the same value, take the one that opens its gates, and spills, least and last.

        Where water has no worth, a position is kept with the least of it.
        """
        case, flows, per_flow = self.point.run.case, self.water.flows, self.point.mm3_per_flow
        price = 1e-8 * self.highest_water_value * np.linspace(2, 1, self.program.periods) * per_flow
        passing = [*case.watercourse.gates, *(name for name in self.water.spills if may_spill(case, name))]
        self.program.penalties += [flows[name] * price for name in passing]
        if self.position is not None and not water_is_priced(case):
            token = _TOKEN_WATER_VALUE * self.highest_water_value * per_flow * self.point.sold_share
            self.program.penalties += [flows[name] * token for name in self.machines]

    # Reading a solution

    def spilling(self, values: Floats) -> frozenset[str]:
        spills = self.unpriced_spills.items()
        return frozenset(name for name, spill in spills if spill.value(values).max() > _NEGLIGIBLE)

    def foreseen_faults(self, values: Floats) -> set[Fault]:
        """The findings that a solution itself expects after the frozen periods."""
        broken = {
            (slack.kind, slack.name)
            for slack in self.slacks()
            if slack.amount.value(values)[slack.ends > self.fixed.until].max(initial=0)
            > (IMBALANCE_TOLERANCE if slack.kind == "imbalance" else _NEGLIGIBLE)
        }
        return broken | {("spill", name) for name in self.spilling(values)}

    def faults(self) -> list[tuple[Fault, Expression]]:
        """Every fault that a solution can have, in Mm3 or what amounts to that."""
        broken = [((slack.kind, slack.name), slack.amount * slack.mm3_per_unit) for slack in self.slacks()]
        spills = self.unpriced_spills.items()
        return broken + [(("spill", name), spill * self.point.mm3_per_flow) for name, spill in spills]

    def slacks(self) -> Iterator[Slack]:
        edges, no_rows = self.point.run.edges, np.zeros(0, int)
        for name, flow in self.water.artificial.items():
            yield Slack(
                "shortfall", name, "m3/s", no_rows, edges[:-1], edges[1:], flow, self.point.mm3_per_flow
            )
        yield from self.limits.slacks
