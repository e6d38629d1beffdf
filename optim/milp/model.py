"""The MILP: the shared formulation, with the case's value as its objective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import (
    Fault,
    Limits,
    LinearisationPoint,
    LinearProgram,
    MachineVariables,
    Slack,
    add_extremes,
    add_gate_flows,
    add_head_effects,
    add_obligations,
    add_plant,
    add_reserve_sales,
    add_reserves,
    add_terminal_value,
    add_transition_costs,
    add_water_balance,
    highest_water_value_of,
)
from cascade_sim.toolkit.model import RULES, Floats, Mask, Window, constraints_of
from cascade_sim.toolkit.simulation import TOLERANCES, figure, spelt_span
from cascade_sim.toolkit.support import listed
from optim.milp.options import Options

_NEGLIGIBLE = 1e-4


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
        price_before: float | None = None,
    ) -> None:
        self.point, self.is_integer, case = point, is_integer, point.run.case
        program = self.program = LinearProgram(len(point.price))
        self.machines: dict[str, MachineVariables] = {}
        for name in case.watercourse.plants:
            self.machines |= add_plant(program, point, name, is_integer)
        flows = {
            name: each.flow + residuals.get(name, Residual()).flow for name, each in self.machines.items()
        }
        powers = {
            name: each.power + residuals.get(name, Residual()).power for name, each in self.machines.items()
        }
        self.water = add_water_balance(program, point, flows | add_gate_flows(program, point))

        self.highest_water_value = self._highest_water_value()
        self.violation_price = 4 * self.highest_water_value * (program.periods + 10)  # per Mm3
        self._price_spill_and_artificial_water()
        extremes = add_extremes(program, point, self.water)
        self.limits = Limits(program, point, self.water, powers, self.violation_price, extremes)

        products = case.market.reserves.items()
        traded = [name for name, each in products if each.price is not None or each.obligation is not None]
        self.reserves = add_reserves(self.limits, self.machines, traded)
        add_obligations(self.limits, self.reserves, traded)
        add_reserve_sales(self.limits, self.reserves)
        if options.fixed_end:
            self._fix_end_volumes()
        self._price_margins()

        add_terminal_value(program, point, self.water)
        add_head_effects(program, point, self.water)
        if options.transition_cuts:
            costs = add_transition_costs(self.limits, self.machines, options.transition_cuts, price_before)
            program.earnings += [-cost for cost in costs]
        if not program.quadratic_costs:
            self._prefer_closed_gates()

    def _highest_water_value(self) -> float:
        case = self.point.run.case
        curves = [
            [curve for name in plant.machines for curve in self.machines[name].curves]
            for plant in case.watercourse.plants.values()
        ]
        return highest_water_value_of(case, curves, abs(self.point.price).max())

    def _price_spill_and_artificial_water(self) -> None:
        program, per_flow = self.program, self.point.mm3_per_flow
        # Each period sooner costs more than timing could gain, so a reservoir spills only when full.
        spill_price = self.highest_water_value * (program.periods + 10 - np.arange(program.periods))
        program.penalties += [spill * (spill_price * per_flow) for spill in self.water.spills.values()]
        artificial = self.water.artificial.values()
        program.penalties += [flow * (5 * self.violation_price * per_flow) for flow in artificial]
        program.last_resorts += artificial

    def _price_margins(self) -> None:
        """A reservoir's margins cost less than spill, or they would be kept by spill that never comes.

        But one that has to spill must not give up its own to spill a little less.
        """
        for margin in self.limits.margins_used:
            price, rule = self.violation_price / 4, RULES.get(margin.kind)
            if margin.unit == "Mm3" and (rule is None or rule.window is Window.THROUGHOUT):
                is_spilling = margin.name in self.point.spilling
                price = self.violation_price if is_spilling else self.highest_water_value / 4
            self.program.penalties.append(margin.amount * (price * margin.mm3_per_unit))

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

    def _prefer_closed_gates(self) -> None:
        """Among plans of the same value, take the one that opens its gates least and last."""
        earliness = np.linspace(2, 1, self.program.periods)
        price = 1e-8 * self.highest_water_value * earliness * self.point.mm3_per_flow
        self.program.penalties += [
            self.water.flows[name] * price for name in self.point.run.watercourse.gates
        ]

    # Reading a solution

    def spilling(self, values: Floats) -> frozenset[str]:
        spills = self.water.spills.items()
        return frozenset(name for name, spill in spills if spill.value(values).max() > _NEGLIGIBLE)

    def foreseen_faults(self, values: Floats) -> set[Fault]:
        """The findings that a solution itself expects."""
        broken = (
            slack for slack in self._slacks() if slack.amount.value(values).max(initial=0) > _NEGLIGIBLE
        )
        return {(slack.kind, slack.name) for slack in broken} | {
            ("spill", name) for name in self.spilling(values)
        }

    def _slacks(self) -> Iterator[Slack]:
        edges, no_rows = self.point.run.edges, np.zeros(0, int)
        for name, flow in self.water.artificial.items():
            yield Slack(
                "shortfall", name, "m3/s", no_rows, edges[:-1], edges[1:], flow, self.point.mm3_per_flow
            )
        yield from self.limits.slacks

    def broken_limits(self, values: Floats) -> Iterator[str]:
        """Say which limits no plan can keep: where, when and by how much."""
        run = self.point.run
        for slack in self._slacks():
            excess = slack.amount.value(values)
            if not (is_broken := excess > TOLERANCES[slack.unit]).any():
                continue
            first, last = int(slack.starts[is_broken][0]), int(slack.ends[is_broken][-1])
            amount = f"{figure(excess.max())} {slack.unit}"
            if slack.kind in ("min_flow", "shortfall"):
                amount = f"{figure(float(excess @ slack.mm3_per_unit))} Mm3"
            limit = {
                "shortfall": f"{slack.name} from running dry",
                "reserve": f"the obligation of {slack.name}",
            }.get(slack.kind, f"the {slack.kind} of {slack.name}")
            from_then = run.edges[:-1] >= first
            empty = [
                n for n, volume in self.water.volumes.items() if volume.value(values)[from_then].min() < 1e-6
            ]
            cause = (
                f", and {listed(empty)} runs empty"
                if empty and slack.kind in ("min_flow", "min_power")
                else ""
            )
            span = spelt_span(run.time, (first, last))
            yield f"no plan keeps {limit}: from {span} the best misses by {amount}{cause}"
