"""The shared formulation with a least-change objective, anchored at the latest simulation.

    flow = planned flow + more - less,      minimise the cost of more and less, and of the faults left

Its starting basis is the original plan, from which the simplex method needs few steps.
"""

import numpy as np

from cascade_sim.checking.water import gate_capacity
from cascade_sim.engine.production import ProductionFunction
from cascade_sim.formulation.back_off import Fault
from cascade_sim.formulation.commitment import MachineVariables, add_committed_machine, add_pump_or_generate
from cascade_sim.formulation.expression import Expression, constant, total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.objective import best_power_per_flow, head_changes
from cascade_sim.formulation.overflows import add_overflows
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.formulation.water import WIDEST_GATE, add_water_balance, goes_by_opening
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import HOUR
from cascade_sim.planning.replanning import costs
from cascade_sim.planning.replanning.calls import with_calls
from cascade_sim.planning.replanning.controls import Control, control_of
from cascade_sim.planning.replanning.costs import ChangeCosts, MarketCosts
from cascade_sim.planning.replanning.dispatch import Dispatch, add_dispatch
from cascade_sim.planning.replanning.fault_prices import FaultPrices
from cascade_sim.planning.replanning.faults import RANGE_KINDS
from cascade_sim.planning.replanning.held_levels import HeldLevel, add_held_level, holds_level
from cascade_sim.planning.replanning.market import SoldReserves, add_growth_of_costs, add_position
from cascade_sim.planning.replanning.problem import Problem, Scope
from cascade_sim.planning.replanning.ramping import lag_of_change
from cascade_sim.planning.setpoints import Setpoints, Side, sides_of


class LeastChangeModel:
    def __init__(self, problem: Problem, point: LinearisationPoint, present: Setpoints, scope: Scope) -> None:
        self.problem, self.point, self.scope, self._run = problem, point, scope, point.run
        self.program, self._costs = (
            LinearProgram(len(point.hours)),
            ChangeCosts.of(
                point.run, problem.faults.at_fault(point.run.edges) if scope.stays_local else None
            ),
        )
        self.original = with_calls(problem.as_ordered, problem.setpoints)
        self.unavoidable: dict[Fault, Mask] = {}  # The faults of its relaxation, once that is solved.
        self.controls: dict[str, Control] = {}
        self.machines: dict[str, MachineVariables] = {}
        self.productions: dict[str, ProductionFunction] = {}
        self._more: dict[str, Expression] = {}
        self._less: dict[str, Expression] = {}
        self.gate_flows: dict[str, Expression] = {}

        watercourse = point.run.watercourse
        self._releases = {
            name: constant(point.run.flow(name)) for name in (*watercourse.machines, *watercourse.gates)
        }
        self._powers = {name: constant(point.run.machine_power(name)) for name in watercourse.machines}
        for name in watercourse.plants:
            if name in scope.outlets:
                self._add_plant(name, present)
        yields = (best_power_per_flow(control.curves).mean() for control in self.controls.values())
        self._market = MarketCosts.of(point.run, [1 / each for each in yields if each > 0], scope.damping)
        for name in watercourse.gates:
            if name in scope.outlets:
                self._add_gate(name)
        for side in sides_of(watercourse):
            if side.plant in scope.outlets:
                self._add_holding_back(side)
        self.water = add_water_balance(self.program, point, self._releases)
        self._add_head_effects(present)
        everywhere = np.ones(self.program.periods, bool)
        self.overflows = add_overflows(self.program, point, self.water, self.machines.values(), everywhere)
        for name in point.run.case.schedule.gate_opening:
            self._add_level_effect(name)
        self.limits = Limits(self.program, point, self.water, self._powers, 0.0)
        self.held_levels = [self._add_held_level(name) for name in point.run.case.schedule.hold_level]
        self.dispatches = [
            dispatch
            for name in point.run.case.schedule.hold_level
            if name in watercourse.plants and (dispatch := self._add_dispatch(name))
        ]
        self.reserves = SoldReserves(problem, self.limits, self.machines, self._market)
        self.position = add_position(problem, self.limits, self.reserves, self._market)
        add_growth_of_costs(problem, self.limits, self._market)
        self.steps = self._add_whole_steps(problem.step) if problem.step else {}
        self.faults = FaultPrices(problem, scope, self.limits, self._costs.lateness, self._market)

    def _tie(self, name: str) -> float:
        names = list(self.problem.setpoints)
        return names.index(name) / len(names)

    def _add_tabu_costs(self, name: str, change: Expression) -> None:
        for where in (where for owner, where in self.scope.tabu if owner == name):
            self.program.penalties.append(change * (costs.TABU * self._run.hours * where))

    def _add_damping(self, name: str, flow: Expression, last: Floats) -> None:
        """Price   |flow - its value in the last plan|."""
        if self.scope.damping:
            step = self.program.add_variables(("step", name))
            for sign in (1, -1):
                self.program.add_constraints(("step", name), (flow - last) * sign - step, high=0)
            self.program.penalties.append(step * (self.scope.damping * self._run.hours))

    def _add_plant(self, plant_name: str, present: Setpoints) -> None:
        run, plant = self._run, self._run.watercourse.plants[plant_name]
        production = self.productions[plant_name] = ProductionFunction.in_run(run, plant_name)
        at_full_load = production
        if run is self.problem.run:
            # A unit is seldom raised to its top before the others are, and they take some of its head.
            at_full_load = production.at_full_load(
                {n: self.problem.is_free[n] & ~run.is_out(n) for n in plant.units}
            )
        for name in plant.machines:
            original = self.original[name]
            is_held = holds_level(run, plant_name, self.problem.is_frozen) & np.isnan(original.values)
            is_free = self.problem.is_free[name] & ~self._is_left_faulty(name)
            self._add_machine(
                control_of(
                    self.point,
                    production,
                    at_full_load,
                    name,
                    (original, present[name]),
                    is_free,
                    is_held,
                    bool(self.problem.step),
                )
            )
        add_pump_or_generate(self.program, plant_name, plant, self.machines)

    def _is_left_faulty(self, name: str) -> Mask:
        """Where a machine's setpoint is one that it cannot follow, and that fault is tolerated."""
        edges, owners = self._run.edges, (name, self._run.watercourse.plant_of[name])
        faults = [(kind, owner) for kind in RANGE_KINDS for owner in owners]
        worst = [
            self.problem.faults.worst_between(*f, edges[:-1] + 1, edges[1:] - 1)
            for f in faults
            if f in self.scope.tolerated
        ]
        return np.any([0 * self._run.hours, *worst], axis=0)

    def _add_machine(self, control: Control) -> None:
        program, name, run = self.program, control.name, self._run
        everywhere = np.ones(program.periods, bool)
        machine = add_committed_machine(
            program, self.point, name, control.curves, everywhere, control.planned.zones
        )
        for zone, is_planned in zip(machine.zones, control.planned.zones, strict=True):
            program.fix(zone[~control.may_move], is_planned[~control.may_move] * 1.0)
            program.penalties.append(zone * (np.where(is_planned, -1, 1) * costs.OTHER_ZONE * run.hours))
        if (own := run.watercourse.machines[name]).start_cost or own.stop_cost:
            least_flow = control.planned.zones.any(axis=0) * control.curves[0].flows[:, 0]
            program.penalties.append(machine.on * (-costs.STOPPING * least_flow * run.hours))
        if own.ramp_time.seconds and run.case.market.position is not None:
            # What a start or a stop gives on the way is known only roughly.
            price = costs.RAMPING * control.curves[-1].flows[:, -1] * own.ramp_time.seconds / HOUR
            program.penalties.append(
                machine.on * (np.where(control.planned.zones.any(axis=0), -1, 1) * price)
            )
        if self.scope.keeps_commitment:
            price = costs.SWITCHING_AGAIN * control.curves[-1].flows[:, -1] * run.hours
            for zone, is_present in zip(machine.zones, control.present.zones, strict=True):
                program.penalties.append(zone * (np.where(is_present, -1, 1) * price))
        more, less = (
            program.add_variables((way, name), 0, np.where(control.may_move, np.inf, 0))
            for way in ("more", "less")
        )
        program.add_equalities(("change", name), machine.flow_setpoint - more + less - control.planned.flow)
        prices = self._costs.of_machine(
            name in run.watercourse.units, control.planned.flow == 0, self._tie(name)
        )
        self._add_tabu_costs(name, more + less)
        self._add_damping(name, machine.flow_setpoint, control.present.flow)
        for change, price in zip((more, less), prices, strict=True):
            program.penalties.append(
                change * np.where(control.is_held, costs.FOLLOWING_A_LEVEL * run.hours, price)
            )
        self.controls[name], self.machines[name] = control, machine
        self._more[name], self._less[name] = more, less

        # What the formulation misses at the latest simulation is added, so that it is exact there. A cut for
        # lack of water is left for the program to see, unless it lies in the frozen past.
        at_present = self._values_at_present(control, machine)
        is_comparable = (
            ~run.was_curtailed(run.watercourse.plant_of[name]) & (run.missing_power(name) < 1e-6)
        ) | self.problem.is_frozen
        was_on = control.present.zones.any(axis=0)
        for results, formulated, simulated in (
            (self._releases, machine.flow, run.flow(name)),
            (self._powers, machine.power, run.machine_power(name)),
        ):
            residual = (simulated - formulated.value(at_present)) * is_comparable
            results[name] = formulated + machine.on * (residual * was_on) + residual * ~was_on
        if own.ramp_time.seconds and self.scope.damping:
            for results, setpoint in (
                (self._releases, machine.flow_setpoint),
                (self._powers, machine.power_setpoint),
            ):
                change = setpoint - setpoint.value(at_present)
                results[name] += lag_of_change(run, name, control.present.power * was_on, change)

    def _values_at_present(self, control: Control, machine: MachineVariables) -> Floats:
        """The values of a machine's variables in the latest simulation."""
        values = np.zeros(self.program.variable_count)
        for zone, (segment,), curve, is_on in zip(
            machine.zones, machine.segments, control.curves, control.present.zones, strict=True
        ):
            values[zone.variables] = is_on
            values[segment.variables] = (control.present.flow - curve.flows[:, 0]) * is_on
        if machine.starts is not None:
            is_on = control.present.zones.any(axis=0)
            switches = np.diff(is_on * 1.0, prepend=self._run.case.initial.is_running(control.name))
            values[machine.starts.variables] = switches > 0
        return values

    def _add_holding_back(self, side: Side) -> None:
        """Price the flow that a plant's units, or its pumps, give up.

        Where one of them is at fault, another may stand in for it, and only their net loss counts:

            held back >= their planned flow - their flow
        """
        program, label = self.program, ("held back", side.plant)
        price = self._costs.of_holding_back(side.is_generating)
        price = price * ~self.controls[side.machines[0]].is_held
        at_fault = self.problem.faults.intervals_with(side.machines, self._run.edges)
        more = total((self._more[name] for name in side.machines), program.periods)
        less = total((self._less[name] for name in side.machines), program.periods)
        held_back = program.add_variables(label, count=int(at_fault.sum()))
        program.add_constraints(label, (more - less)[at_fault] + held_back, low=0)
        program.penalties += [held_back * price[at_fault], less * (price * ~at_fault)]

    def _add_gate(self, name: str) -> None:
        run, back_off, original = self._run, self.point.back_off, self.problem.setpoints[name]
        is_held = holds_level(run, name, self.problem.is_frozen)
        is_free = self.problem.is_free[name] & (("max_flow", name) not in self.scope.tolerated)
        capacity = np.minimum(gate_capacity(run, name), WIDEST_GATE) * ~run.is_out(name)
        if run.watercourse.gates[name].level_curves:  # A change moves the level, and so the capacity.
            capacity *= 1 - back_off.margin("max_flow", name, 2e-3).clip(None, 0.5)
        planned = np.where(
            np.isnan(original.values) | self.problem.is_frozen, run.flow(name), original.values
        )
        planned = np.where(is_free, planned, planned * ~run.is_out(name))
        capacity = np.where(back_off.counts("max_flow", name) == 0, np.maximum(capacity, planned), capacity)
        may_move = is_free | is_held
        more = self.program.add_variables(("more", name), 0, (capacity - planned).clip(0) * may_move)
        less = self.program.add_variables(
            ("less", name), (planned - capacity).clip(0) * may_move, planned.clip(0) * may_move
        )
        for change, price in zip(
            (more, less),
            self._costs.of_gate(
                costs.BYPASSING if self.scope.stays_local else self._market.bypassing, self._tie(name)
            ),
            strict=True,
        ):
            self.program.penalties.append(
                change * np.where(is_held, costs.FOLLOWING_A_LEVEL * run.hours, price)
            )
        self._add_tabu_costs(name, more + less)
        self._releases[name] = self.gate_flows[name] = more - less + planned
        self._add_damping(name, self.gate_flows[name], run.flow(name))

    def _add_head_effects(self, present: Setpoints) -> None:
        """Under a higher head, a unit that follows MW takes less water, and one that follows m3/s gives more.

        dflow/dhead = -flow / net head,      dpower/dhead = power / net head
        """
        run, water = self._run, self.water
        for side in sides_of(run.watercourse):
            plant = run.watercourse.plants[side.plant]
            if not run.watercourse.has_head(side.plant):
                continue
            head_change = total(head_changes(self.point, water, plant), self.program.periods)
            plant_dflow_dhead = 0 * run.hours
            for name in (name for name in side.machines if not plant.machines[name].power_curve):
                by_power = ~present[name].by_flow & (present[name].values > 0)
                head = np.maximum(run.net_head(name), 1)
                dflow_dhead = -run.flow(name) / head * by_power
                water.flows[name] += head_change * dflow_dhead
                self._powers[name] += head_change * (run.machine_power(name) / head * ~by_power)
                plant_dflow_dhead += dflow_dhead
            more_flow = head_change * plant_dflow_dhead
            if side.is_generating:
                water.flows[side.plant] += more_flow
                water.balances.carry(more_flow, plant.from_, plant.to, plant)
            else:
                water.balances.carry(more_flow, plant.to, plant.from_)

    def _add_level_effect(self, name: str) -> None:
        """A gate that goes by its opening passes more under a higher level, as its capacity does."""
        run, water, gate = self._run, self.water, self._run.watercourse.gates[name]
        if not gate.level_curves or gate.from_ not in water.volumes:
            return
        lower, upper = (gate.capacity(run.mean_level(gate.from_) + metres) for metres in (-0.05, 0.05))
        growth = (upper - lower) / np.maximum((upper + lower) / 2, 1e-9) / 0.1  # per metre
        at_end = water.level_changes[gate.from_]
        more_flow = (at_end + at_end.previous(0)) * (
            0.5 * growth * run.flow(name) * goes_by_opening(run, name)
        )
        water.flows[name] += more_flow
        water.balances.carry(more_flow, gate.from_, gate.to, gate)

    def _add_held_level(self, outlet: str) -> HeldLevel:
        run, program = self._run, self.program
        if outlet in self.gate_flows:
            capacity = program.upper_bound(self.gate_flows[outlet])
        else:
            units = run.watercourse.plants[outlet].units
            tops = [self.controls[name].curves[-1].flows[:, -1] * ~run.is_out(name) for name in units]
            capacity = np.sum(tops, axis=0)
        holds, may_leave = holds_level(run, outlet, self.problem.is_frozen), self.scope.may_leave_levels
        return add_held_level(self.limits, outlet, holds, capacity, self._costs.lateness, may_leave)

    def _add_dispatch(self, plant: str) -> Dispatch | None:
        controls = [self.controls[name] for name in self._run.watercourse.plants[plant].units]
        return add_dispatch(self.program, self.point, plant, controls, self.machines)

    def _add_whole_steps(self, step: float) -> dict[str, tuple[Mask, Expression]]:
        """setpoint = step x a whole number,   wherever a machine goes by MW and is free"""
        steps, activated = {}, self.reserves.variables.activated
        for name, control in self.controls.items():
            machine, where = self._run.watercourse.machines[name], control.is_free & ~control.original.by_flow
            if can_regulate(machine) and where.any():
                called = activated.get(name, constant(0 * self._run.hours))
                power = self.machines[name].power_setpoint + called * (
                    -1 if name in self._run.watercourse.units else 1
                )
                label = "whole steps", name
                count = self.program.add_variables(
                    label, 0, 1e9, integer=True, count=int(where.sum()), basis=BASIC
                )
                self.program.add_equalities(label, power[where] * (1 / step) - count)
                steps[name] = where, count
        return steps
