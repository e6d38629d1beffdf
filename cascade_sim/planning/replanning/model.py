"""The shared formulation with a least-change objective, anchored at the latest simulation.

    flow = planned flow + more - less,      minimise the cost of more and less, and of the faults left

Its starting basis is the original plan, from which the simplex method needs few steps.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.checking.reserves import sold_reserves, unassigned_obligations
from cascade_sim.checking.water import gate_capacity, held_reservoir, is_drawing_down
from cascade_sim.engine.production import ProductionFunction
from cascade_sim.formulation.back_off import Fault
from cascade_sim.formulation.commitment import MachineVariables, add_committed_machine, add_pump_or_generate
from cascade_sim.formulation.expression import Expression, constant, total
from cascade_sim.formulation.limits import Limits, Slack
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.objective import head_changes
from cascade_sim.formulation.program import AT_LOWER, AT_UPPER, LinearProgram
from cascade_sim.formulation.reserves import add_obligations, add_reserves
from cascade_sim.formulation.water import WIDEST_GATE, add_water_balance
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning import costs
from cascade_sim.planning.replanning.controls import Control, control_of
from cascade_sim.planning.replanning.costs import ChangeCosts
from cascade_sim.planning.replanning.problem import Problem
from cascade_sim.planning.setpoints import Setpoints, Side, sides_of

# Rows of the unit commitment that the frozen or locked part of a plan may break.
_RULES_OF_MACHINES = ("min_up_time", "min_down_time", "pump_and_generate")


@dataclass(frozen=True)
class Scope:
    """How much of the problem one program takes on."""

    outlets: frozenset[str]  # The plants and gates that are variables. All others do as they did.
    may_leave_levels: bool = False  # Whether a held level may be reached or left at other times than it was.
    tolerated: frozenset[Fault] = frozenset()  # Faults that may stay as they are, for nothing.
    keeps_commitment: bool = False  # Whether the machines that ran last should run again, for convergence.
    shunned: tuple[tuple[str, Mask], ...] = ()  # Changes that have led nowhere, by object and interval.
    is_partial: bool = False  # Whether some fault is known to remain, whatever is done.


@dataclass(frozen=True)
class HeldLevel:
    is_at_level: Expression
    was_at_level: Mask
    below_level: Expression  # Mm3


class LeastChangeModel:
    def __init__(self, problem: Problem, point: LinearisationPoint, present: Setpoints, scope: Scope) -> None:
        self.problem, self.point, self.scope, self._run = problem, point, scope, point.run
        self.program, self._costs = LinearProgram(len(point.hours)), ChangeCosts.of(point.run)
        self.controls: dict[str, Control] = {}
        self.machines: dict[str, MachineVariables] = {}
        self.productions: dict[str, ProductionFunction] = {}
        self._more: dict[str, Expression] = {}
        self._less: dict[str, Expression] = {}
        self.gate_flows: dict[str, Expression] = {}
        self.held_levels: list[HeldLevel] = []
        self.fault_penalties: list[Expression] = []
        self._amounts: list[tuple[Fault, Expression, float]] = []  # Each with what is too little to count.

        watercourse = point.run.watercourse
        self._releases = {
            name: constant(point.run.flow(name)) for name in (*watercourse.machines, *watercourse.gates)
        }
        self._powers = {name: constant(point.run.machine_power(name)) for name in watercourse.machines}
        for name in watercourse.plants:
            if name in scope.outlets:
                self._add_plant(name, present)
        for name in watercourse.gates:
            if name in scope.outlets:
                self._add_gate(name)
        for side in sides_of(watercourse):
            if side.plant in scope.outlets:
                self._add_holding_back(side)
        self.water = add_water_balance(self.program, point, self._releases)
        self._add_head_effects(present)
        self.limits = Limits(self.program, point, self.water, self._powers, 0.0)
        for name in point.run.case.schedule.hold_level:
            self._add_held_level(name)
        self._add_reserves()
        self._price_faults()

    # Machines and gates

    def _tie(self, name: str) -> float:
        names = list(self.problem.setpoints)
        return names.index(name) / len(names)

    def _shun(self, name: str, change: Expression) -> None:
        for where in (where for owner, where in self.scope.shunned if owner == name):
            self.program.penalties.append(change * (costs.SHUNNED * self._run.hours * where))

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
            original = self.problem.setpoints[name]
            is_held = self._holds_level(plant_name) & np.isnan(original.values)
            is_free = self.problem.is_free[name] & ~self._is_left_faulty(name)
            self._add_machine(
                control_of(
                    self.point, production, at_full_load, name, (original, present[name]), is_free, is_held
                )
            )
        add_pump_or_generate(self.program, plant_name, plant, self.machines)

    def _is_left_faulty(self, name: str) -> Mask:
        """Where a machine's setpoint is one that it cannot follow, and that fault is tolerated."""
        edges, owners = self._run.edges, (name, self._run.watercourse.plant_of[name])
        faults = [(kind, owner) for kind in ("unit_range", "power_shortfall") for owner in owners]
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
        self._shun(name, more + less)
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

    def _values_at_present(self, control: Control, machine: MachineVariables) -> Floats:
        """The values of a machine's variables in the latest simulation."""
        values = np.zeros(self.program.variable_count)
        for zone, (segment,), curve, is_on in zip(
            machine.zones, machine.segments, control.curves, control.present.zones, strict=True
        ):
            values[zone.variables], values[segment.variables] = (
                is_on,
                (control.present.flow - curve.flows[:, 0]) * is_on,
            )
        if machine.starts is not None and machine.stops is not None:
            is_on = control.present.zones.any(axis=0)
            switches = np.diff(is_on * 1.0, prepend=self._run.case.initial.is_running(control.name))
            values[machine.starts.variables], values[machine.stops.variables] = switches > 0, switches < 0
        return values

    def _add_holding_back(self, side: Side) -> None:
        """Price the flow that a plant's units, or its pumps, give up.

        Where one of them is at fault, another may stand in for it, and only their net loss counts:

            held back >= their planned flow - their flow
        """
        program, label = self.program, ("held back", side.plant)
        price = self._costs.of_holding_back(side.machines[0] in self._run.watercourse.units)
        price = price * ~self.controls[side.machines[0]].is_held
        at_fault = self.problem.faults.intervals_with(side.machines, self._run.edges)
        more = total((self._more[name] for name in side.machines), program.periods)
        less = total((self._less[name] for name in side.machines), program.periods)
        held_back = program.add_variables(label, count=int(at_fault.sum()))
        program.add_constraints(label, (more - less)[at_fault] + held_back, low=0)
        program.penalties += [held_back * price[at_fault], less * (price * ~at_fault)]

    def _add_gate(self, name: str) -> None:
        run, back_off, original = self._run, self.point.back_off, self.problem.setpoints[name]
        is_held = self._holds_level(name)
        is_free = self.problem.is_free[name] & (("max_flow", name) not in self.scope.tolerated)
        capacity = np.minimum(gate_capacity(run, name), WIDEST_GATE) * ~run.is_out(name)
        if run.watercourse.gates[
            name
        ].level_curves:  # Its capacity moves with the level, which a change moves.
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
        for change, price in zip((more, less), self._costs.of_gate(self._tie(name)), strict=True):
            self.program.penalties.append(
                change * np.where(is_held, costs.FOLLOWING_A_LEVEL * run.hours, price)
            )
        self._shun(name, more + less)
        self._releases[name] = self.gate_flows[name] = more - less + planned

    def _add_head_effects(self, present: Setpoints) -> None:
        """Under a higher head, a unit that follows MW takes less water, and one that follows m3/s gives more.

        dflow/dhead = -flow / net head,      dpower/dhead = power / net head
        """
        run, water = self._run, self.water
        for side in sides_of(run.watercourse):
            plant, is_generating = (
                run.watercourse.plants[side.plant],
                side.machines[0] in run.watercourse.units,
            )
            if not run.watercourse.has_head(side.plant):
                continue
            head_change = total(head_changes(self.point, water, plant), self.program.periods)
            plant_dflow_dhead = 0 * run.hours
            for name in (name for name in side.machines if not plant.machines[name].power_curve):
                by_power, head = (
                    ~present[name].by_flow & (present[name].values > 0),
                    np.maximum(run.net_head(name), 1),
                )
                dflow_dhead = -run.flow(name) / head * by_power
                water.flows[name] += head_change * dflow_dhead
                self._powers[name] += head_change * (run.machine_power(name) / head * ~by_power)
                plant_dflow_dhead += dflow_dhead
            more_flow = head_change * plant_dflow_dhead
            if is_generating:
                water.flows[side.plant] += more_flow
                water.balances.carry(more_flow, plant.from_, plant.to, plant)
            else:
                water.balances.carry(more_flow, plant.to, plant.from_)

    # Held levels and reserves

    def _holds_level(self, outlet: str) -> Mask:
        """Where an outlet's flow follows from the level that it holds, once it has come down to it."""
        run = self._run
        if outlet not in run.case.schedule.hold_level:
            return np.zeros(self.program.periods, bool)
        return (
            ~np.isnan(run.setting("hold_level", outlet))
            & ~is_drawing_down(run, outlet)
            & ~self.problem.is_frozen
        )

    def _add_held_level(self, outlet: str) -> None:
        """The outlet passes water only while the reservoir is at its level, which is where z = 1.

        z x held volume <= volume <= held volume,      flow <= z x the most that it can pass
        """
        run, program, label = self._run, self.program, ("held level", outlet)
        name, holds = held_reservoir(run, outlet), self._holds_level(outlet)
        held = np.nan_to_num(
            run.watercourse.reservoirs[name].volume_at(run.setting("hold_level", outlet))
        ).clip(0)
        volume, flow = self.water.volumes[name], self.water.flows[outlet]
        was_at_level = holds & (self.point.volume(name) > held - 1e-6)
        low, high = (0, holds) if self.scope.may_leave_levels else (was_at_level, was_at_level)
        basis = np.where(was_at_level, AT_UPPER, AT_LOWER)
        is_at_level = program.add_variables(label, low, high, integer=True, basis=basis)
        most = program.upper_bound(self._held_flow_setpoint(outlet)) + run.flow(outlet) + 1
        # In the interval in which the level is left, the flow up to then stays.
        beyond_last = flow - run.flow(outlet) * ~was_at_level - TOLERANCES["m3/s"] / 10
        program.add_constraints(label, (beyond_last - is_at_level * most)[holds], high=0)
        program.add_constraints(label, (volume - is_at_level * (held - 1e-6))[holds], low=0)
        zeros = np.zeros(program.periods)
        bound = np.where(holds, held, np.nan)
        self.limits.add_soft("hold_level", outlet, "Mm3", volume, bound, margin=zeros, tolerance=zeros)
        self.held_levels.append(HeldLevel(is_at_level, was_at_level, -volume + held))
        if self.scope.may_leave_levels:
            drawn_down = program.add_variables(label)
            program.add_constraints(label, (drawn_down + volume - held)[was_at_level], low=0)
            released_early = flow * (
                self.point.mm3_per_flow * (holds & ~was_at_level) * (2 - self._costs.lateness)
            )
            program.penalties.append((drawn_down + released_early) * costs.LEAVING_A_HELD_LEVEL)

    def _held_flow_setpoint(self, outlet: str) -> Expression:
        if outlet in self.gate_flows:
            return self.gate_flows[outlet]
        units = self._run.watercourse.plants[outlet].units
        return total((self.machines[name].flow_setpoint for name in units), self.program.periods)

    def _add_reserves(self) -> None:
        """What the schedule gives each machine to hold stays with it. An obligation may be held anywhere."""
        run, sold = self._run, sold_reserves(self._run)
        obligations = unassigned_obligations(run, sold)
        reserves = add_reserves(self.limits, self.machines, [*sold, *obligations])
        add_obligations(self.limits, reserves, obligations)
        for product, machines in sold.items():
            if run.case.market.reserves[product].pooled:
                needs = [(product, reserves.totals[product], sum(machines.values(), 0 * run.hours))]
            else:
                needs = [
                    (name, held, machines[name])
                    for name, held in reserves.held[product].items()
                    if name in machines
                ]
            for name, held, mw in needs:
                self.limits.add_soft("reserve", name, "MW", -held, np.where(mw > 0, -mw, np.nan))

    # The price of faults

    def _price_faults(self) -> None:
        for slack in [*self.limits.slacks, *self._softened_rules_of_machines()]:
            self._price_slack(slack)
        for margin in self.limits.margins_used:
            # Where a fault must stay, making a little less of it is not worth the risk of a new one.
            is_dear = self.scope.is_partial and (margin.kind, margin.name) not in self.problem.faults.sizes
            price = 2 * costs.OLD_FAULT if is_dear else costs.MARGIN
            self.program.penalties.append(margin.amount * (price * margin.mm3_per_unit))
        for name in self.water.spills:
            self._price_spill(name)
        for name in self.water.artificial:
            self._price_shortfall(name)
        self.program.penalties += self.fault_penalties

    def _old_price(self, fault: Fault) -> float:
        is_tolerated = any(fault[0] == kind and name in (fault[1], "") for kind, name in self.scope.tolerated)
        return costs.TOLERATED_FAULT if is_tolerated else costs.OLD_FAULT

    def _softened_rules_of_machines(self) -> list[Slack]:
        edges, slacks = self._run.edges, []
        greatest_flow = max((c.curves[-1].flows.max() for c in self.controls.values()), default=0)
        for (kind, name), rows in list(self.program.constraint_blocks):
            if kind in _RULES_OF_MACHINES:
                amount = self.program.add_variables((f"{kind} slack", name))
                self.program.add_terms(rows, -amount)
                mm3 = np.minimum(greatest_flow, 10) * self.point.mm3_per_flow
                slacks.append(Slack(kind, name, "", rows, edges[:-1], edges[1:], amount, mm3))
        return slacks

    def _price_slack(self, slack: Slack) -> None:
        """Where the original plan breaks a limit, up to as much of it costs less than a new fault does."""
        fault, faults, amount = (slack.kind, slack.name), self.problem.faults, slack.amount
        self.fault_penalties.append(amount * (costs.NEW_FAULT * slack.mm3_per_unit))
        if slack.kind == "reserve":  # Its findings may be of a machine, a product or a reservoir.
            fault = "reserve", ""
            old = np.where(
                faults.worst_between("reserve", None, slack.starts + 1, slack.ends - 1) > 0, np.inf, 0
            )
        elif not slack.unit:  # A run that is too short is found from its start, and breaks the rows after it.
            old = np.full(amount.size, 1.0 * (fault in faults.sizes))
        else:
            old = faults.worst_between(*fault, slack.starts, slack.ends) * self._units_per_finding_unit(slack)
        if old.any():
            kept = self.program.add_variables(
                (f"{slack.kind} as it was", slack.name), 0, old, count=amount.size
            )
            self.program.add_terms(slack.rows, -kept)
            self.fault_penalties.append(kept * (self._old_price(fault) * slack.mm3_per_unit))
            amount += kept
        self._amounts.append((fault, amount, 0.5 * TOLERANCES[slack.unit] if slack.unit else 1e-3))

    def _units_per_finding_unit(self, slack: Slack) -> float:
        """A level is found in m, and limited in Mm3."""
        if slack.unit != "Mm3" or not slack.kind.endswith("level"):
            return 1.0
        name = held_reservoir(self._run, slack.name) if slack.kind == "hold_level" else slack.name
        return float(1 / self.point.dlevel_dvolume(name).clip(1e-4).min())

    def _price_spill(self, name: str) -> None:
        """A reservoir spills only when full, which a price that falls with time comes near to."""
        fault, spilled = ("spill", name), self.water.spills[name] * self.point.mm3_per_flow
        self._amounts.append((fault, spilled, 0.1 * TOLERANCES["Mm3"]))
        earliness, old = (
            1.1 - 0.1 * self._costs.lateness,
            self.problem.faults.sizes.get(fault, 0) * TOLERANCES["Mm3"],
        )
        if not old:
            self.fault_penalties.append(spilled * (costs.NEW_FAULT * earliness))
            return
        self.fault_penalties.append(spilled * (max(self._old_price(fault), costs.MARGIN / 50) * earliness))
        beyond = self.program.add_variables(("more spill than before", name), count=1)
        rows = self.program.add_constraints(
            ("spill as it was", name), -beyond, high=old + self._surcharge(name)
        )
        self.program.add_terms(rows.repeat(spilled.size), spilled)
        self.fault_penalties.append(beyond * costs.NEW_FAULT)

    def _surcharge(self, name: str) -> float:
        """The Mm3 that stand above a spillway's crest at the end, which the program counts as spilled."""
        return max(self.point.volume(name)[-1] - self._run.watercourse.reservoirs[name].spill_volume, 0)

    def _price_shortfall(self, name: str) -> None:
        """Artificial water stands for the water that is asked for and is not there."""
        fault, flow, per_flow = ("shortfall", name), self.water.artificial[name], self.point.mm3_per_flow
        self.program.last_resorts.append(flow)
        self.fault_penalties.append(flow * (5 * costs.NEW_FAULT * per_flow))
        if fault in self.problem.faults.sizes:
            lacked = self.problem.run.shortfall(name) / per_flow
            kept = self.program.add_variables(("shortfall as it was", name), 0, lacked)
            self.water.balances.carry(kept, None, name)
            # It must not be a source of water for other limits, or cheaper than running a machine less.
            self.fault_penalties.append(kept * (max(self._old_price(fault), costs.MARGIN) * per_flow))
            flow += kept
        self._amounts.append((fault, flow * per_flow, 0.1 * TOLERANCES["Mm3"]))

    def foreseen_faults(self, values: Floats) -> set[Fault]:
        """The faults that a solution expects to leave. Those of reserves have no object."""
        return {
            fault for fault, amount, least in self._amounts if amount.value(values).max(initial=0) > least
        }

    def cost_of_faults(self, values: Floats) -> float:
        return float(sum(penalty.value(values).sum() for penalty in self.fault_penalties))
