"""One stage of a multistage problem, as a linear program whose states, prices and inflow can be exchanged."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.costs import add_all_costs
from cascade_sim.formulation.expression import Expression, Indices, constant, total
from cascade_sim.formulation.gates import add_gates_at_mean_levels
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.objective import add_head_effects, add_terminal_value, add_transition_costs
from cascade_sim.formulation.plants import add_plant
from cascade_sim.formulation.position import add_energy_sales
from cascade_sim.formulation.program import LinearProgram, StateVariable
from cascade_sim.formulation.reserve_commitment import SLICES, ReserveCommitment
from cascade_sim.formulation.reserves import Capability, add_obligations, add_reserves, is_function_of_power
from cascade_sim.formulation.stage_problem import StageProblem, column_of, rows_of
from cascade_sim.formulation.water import add_water_balance
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.rules import Sense
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.model.travel import arrivals
from cascade_sim.model.waterways import two_way_arcs

Key = tuple[str, str]
# For each product, what a MW earns in each block at a price of 1, and the most that can be sold.
Offers = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class StageParameters:
    """What all stages share. Costs and values are per Mm3."""

    sources: list[str]  # Where the inflow is uncertain.
    mixing: Floats  # That inflow is the inflow states @ mixing.
    products: list[str]
    ahead: list[str]  # The products that are sold a stage ahead.
    highest_water_value: float
    artificial_cost: float
    spill_cost: float
    transition_cuts: int = 0
    on_and_off: bool = False  # Whether machines have a relaxed on and off, in place of the gamma rule.


@dataclass(frozen=True)
class StageContext:
    """What one stage needs to know of those around it."""

    shapes: Floats  # of the reserve prices, by period and product
    usual_inflow: Floats  # by source, as the linearisation point has it
    least_inflow: Floats
    price_before: float | None
    later: Instants  # The edges of the periods to come.
    transit: dict[str, int]  # In how many of those periods each node may still get water.
    offers: Offers = field(default_factory=dict)  # What can be sold now for the next stage.
    is_first: bool = False
    values_water: bool = False


@dataclass(frozen=True)
class _SoldAhead:
    """The rows in which a stage delivers what the stage before has sold."""

    states: list[list[Key]]  # By block and slice.
    slice_widths: Floats
    blocks: Indices
    rows: Indices
    supply: Expression


def _slice_keys(product: str, block: int) -> list[Key]:
    return [("sold", f"{product} block {block + 1} slice {k + 1}") for k in range(SLICES)]


class Stage:
    """`point` has the energy price's shape as its price. `outputs` are by variable and name."""

    def __init__(self, point: LinearisationPoint, parameters: StageParameters, context: StageContext) -> None:
        self.point, self.parameters, self.context = point, parameters, context
        program = self.program = LinearProgram(len(point.price), is_stage=True)
        assert program.states is not None
        self.states, self.outputs, self.offers = program.states, dict[Key, Expression](), Offers()
        self._sold_ahead: list[_SoldAhead] = []

        machines = self._add_plants()
        releases = {name: machine.flow for name, machine in machines.items()} | add_gates_at_mean_levels(
            program, point
        )
        water = self.water = add_water_balance(program, point, releases)
        self._add_uncertain_inflow()
        self._add_water_in_transit()
        self._add_spill()
        # A limit costs more to break than artificial water, so that water is what gets reported.
        powers = {name: machine.power for name, machine in machines.items()}
        self.limits = Limits(program, point, water, powers, 2 * parameters.artificial_cost)
        artificial = total(water.artificial.values(), program.periods) * point.mm3_per_flow
        program.penalties.append(artificial * parameters.artificial_cost)
        self._add_cyclic_commitment()
        self._reserve_sales = self._add_reserve_markets(machines)
        add_head_effects(program, point, water)
        add_energy_sales(program, point)
        add_all_costs(self.limits)
        cuts = parameters.transition_cuts
        self._transition_costs = (
            add_transition_costs(self.limits, machines, cuts, context.price_before) if cuts else []
        )
        if context.values_water:
            add_terminal_value(program, point, water)

        for name, machine in machines.items():
            self.outputs["flow", name], self.outputs["power", name] = machine.flow, machine.power
        self.outputs |= {("flow", name): water.flows[name] for name in point.run.watercourse.gates}
        self.outputs |= {("volume", name): volume for name, volume in water.volumes.items()}
        self.outputs["artificial_water", ""] = artificial

    def _add_plants(self) -> dict[str, MachineVariables]:
        point, machines = self.point, dict[str, MachineVariables]()
        is_integer = np.zeros(self.program.periods, bool) if self.parameters.on_and_off else None
        reserves = [point.run.case.market.reserves[name] for name in self.parameters.products]

        def reserve_breakpoints(name: str, curve: ProductionCurve) -> Floats:
            return Capability(point, reserves[0], name, curve).breakpoints

        breakpoints = reserve_breakpoints if is_function_of_power(reserves) else None
        for name in point.run.watercourse.plants:
            machines |= add_plant(self.program, point, name, is_integer, breakpoints)
        return machines

    def _add_cyclic_commitment(self) -> None:
        """A machine starts the stage as it ends it: the Maudal study's (26)."""
        for (kind, name), state in self.states.items():
            if kind == "on" and state.entering and state.leaving:
                self.program.add_equalities(("cyclic commitment", name), state.entering - state.leaving)

    def _add_uncertain_inflow(self) -> None:
        """inflow[source] = sum over k of state[k] x mixing[k, source], less what the point already has"""
        parameters, creeks = self.parameters, self.point.run.watercourse.creek_intakes
        each_period = np.zeros(self.program.periods, int)
        self.drivers = self.program.add_variables(("inflow state", ""), -np.inf, count=len(parameters.mixing))
        for k in range(len(parameters.mixing)):
            self.states["inflow", str(k + 1)] = StateVariable(None, self.drivers[k : k + 1], np.nan)
        for name, shares, usual in zip(
            parameters.sources, parameters.mixing.T, self.context.usual_inflow, strict=True
        ):
            terms = (self.drivers[each_period + k] * share for k, share in enumerate(shares))
            beyond_usual = sum(terms, constant(each_period - usual))
            self.water.balances.carry(beyond_usual, None, creeks[name].to if name in creeks else name)

    def _add_water_in_transit(self) -> None:
        """Water on its way is a state for each period to come, in hours of 1 m3/s."""
        program, periods, balances = self.program, self.program.periods, self.water.balances
        edges = np.r_[self.point.run.edges, self.context.later]
        for node, count in self.context.transit.items():
            label = "in transit", node
            entering = program.add_variables(label, -np.inf, count=count)
            leaving = program.add_variables(label, -np.inf, count=count)
            rows, arrive_now = program.add_equalities(label, -leaving), min(count, periods)
            program.add_terms(balances.rows[node][:arrive_now], -entering[:arrive_now])
            program.add_terms(rows[: count - arrive_now], entering[arrive_now:])
            balances.arrive_after_the_end(entering[arrive_now:], node)
            for flow, _, outflow in (each for each in balances.delayed if each[1] == node):
                arriving, released, hours = arrivals(edges, outflow)
                is_later = (released < periods) & (arriving >= periods)
                later_rows = rows[(arriving[is_later] - periods).clip(None, count - 1)]
                program.add_terms(later_rows, flow[released[is_later]] * hours[is_later])
            for k in range(count):
                self.states["transit", f"{node} {k + 1}"] = StateVariable(
                    entering[k : k + 1], leaving[k : k + 1], 0.0
                )

    def _add_spill(self) -> None:
        """Price spill. Among plans of the same value, take the one that keeps its water longest."""
        program, per_flow, watercourse = self.program, self.point.mm3_per_flow, self.point.run.watercourse
        earliness = self.parameters.highest_water_value * np.linspace(2, 1, program.periods)
        for name, reservoir in watercourse.reservoirs.items():
            spill = self.water.spills[name]
            if reservoir.spillway.to and not self._has_gate_beside(name):
                spill += self._keep_stored_water_from_spilling(name)
            self.outputs["spill", name] = spill
            program.penalties.append(spill * ((self.parameters.spill_cost + 3e-8 * earliness) * per_flow))
        for name in watercourse.gates:
            program.penalties.append(self.water.flows[name] * (1e-8 * earliness * per_flow))

    def _keep_stored_water_from_spilling(self, name: str) -> Expression:
        """spill <= what arrives, since a linear program cannot know whether the reservoir is full.

        Water that this keeps off the spillway has to leave somehow: that of a trial state above the top, and
        that which comes backwards through a tunnel or a gate. Returns that flow, which leaves the system.
        """
        program, run, water, per_flow = self.program, self.point.run, self.water, self.point.mm3_per_flow
        volume, two_way = water.volumes[name], two_way_arcs(run.watercourse).values()
        lost = program.add_variables(("lost water", name))
        water.balances.carry(lost, name, None)
        if not any(name in (arc.source, arc.target) for arc in two_way):
            # Dearer than a broken limit, or it would be a way round whatever lies below.
            program.penalties.append(lost * (4 * self.parameters.artificial_cost * per_flow))

        gained = (volume - program.previous(("volume", name), volume, np.nan)) * (1 / per_flow)
        # The flow to it by arcs that are expected to run out of it is no negative inflow.
        drawn_back = (
            water.flows[arc.name] * (run.flow(arc.name) <= 0) for arc in two_way if arc.target == name
        )
        arriving = gained + water.balances.leaving[name] - total(drawn_back, program.periods)
        if self.context.is_first:
            above_top = max(run.case.start_volumes[name] - run.watercourse.reservoirs[name].spill_volume, 0)
            arriving += above_top / per_flow * (np.arange(program.periods) == 0)
        least_inflow = run.means(run.case.inflow[name]) if name in run.case.inflow else 0
        if name in self.parameters.sources:
            least_inflow = self.context.least_inflow[self.parameters.sources.index(name)]
        program.add_constraints(
            ("spill", name), arriving - water.spills[name], low=np.minimum(least_inflow, 0)
        )
        return lost

    def _has_gate_beside(self, reservoir: str) -> bool:
        """Whether a gate can do all that the spillway could, at any time."""
        case = self.point.run.case
        spillway = case.watercourse.reservoirs[reservoir].spillway
        held_back = {
            constraint.object
            for constraint in constraints_of(case)
            if constraint.quantity == "flow" and (constraint.sense is Sense.UPPER or constraint.licence)
        }
        return any(
            (gate.from_, gate.to, gate.delay) == (reservoir, spillway.to, spillway.delay)
            and gate.max_flow is None
            and not gate.curves
            and name not in held_back | case.outages.keys()
            for name, gate in case.watercourse.gates.items()
        )

    def _add_reserve_markets(self, machines: dict[str, MachineVariables]) -> list[list[Expression]]:
        """Return what each product earns at a price of 1."""
        program, run, earnings = self.program, self.point.run, list[list[Expression]]()
        reserves = add_reserves(self.limits, machines, self.parameters.products)
        add_obligations(self.limits, reserves, self.parameters.products)
        for product, shape in zip(self.parameters.products, self.context.shapes.T, strict=True):
            held, blocks = reserves.totals[product], blocks_of(run.case.market.reserves[product], run.time)
            per_mw, most = np.bincount(blocks, shape * run.hours), np.full(blocks.max() + 1, np.inf)
            np.minimum.at(most, blocks, reserves.greatest_totals[product])
            self.outputs |= {(f"reserve:{product}", name): mw for name, mw in reserves.held[product].items()}
            if product in self.parameters.ahead:
                self.offers[product] = per_mw.astype(float), most
            if product in self.parameters.ahead and not self.context.is_first:
                sold, earned = self._deliver_what_was_sold(product, held, blocks, most), []
            else:
                sold = program.add_variables(("sold", product), 0, most, count=len(most))
                program.add_constraints(("sold", product), sold[blocks] - held, high=0)
                earned = [sold * per_mw]
            self.outputs["sold", product] = sold[blocks]
            earnings.append([*earned, *self._sell_ahead(product)])
        return earnings

    def _sell_ahead(self, product: str) -> list[Expression]:
        """Sell for each block of the next stage, and hand the sale on as states."""
        earned = []
        for block, (per_mw, most) in enumerate(zip(*self.context.offers.get(product, ()), strict=True)):
            slices = self.program.add_variables(("sold ahead", product), 0, most / SLICES, count=SLICES)
            earned.append(slices * per_mw)
            for k, key in enumerate(_slice_keys(product, block)):
                state = self.states.get(key, StateVariable(None, None, 0.0))
                self.states[key] = state._replace(leaving=slices[k : k + 1])
        return earned

    def _deliver_what_was_sold(
        self, product: str, held: Expression, blocks: Indices, most: Floats
    ) -> Expression:
        """held[t] >= what the stage before sold for the block of t"""
        slices = [
            self.program.add_variables(("reserve commitment", product), count=len(most))
            for _ in range(SLICES)
        ]
        keys, sold = [_slice_keys(product, block) for block in range(len(most))], total(slices, len(most))
        for block, own_keys in enumerate(keys):
            for key, part in zip(own_keys, slices, strict=True):
                self.states[key] = StateVariable(part[block : block + 1], None, 0.0)
        rows = self.limits.add_soft("sale", product, "MW", sold[blocks] - held, np.zeros(len(blocks)))
        self._sold_ahead.append(
            _SoldAhead(keys, most / SLICES, blocks, rows, held + self.limits.slacks[-1].amount)
        )
        return sold

    def problem(self, keys: list[Key]) -> StageProblem:
        """Return the stage as plain arrays. `keys` are the states of all stages.

        The outputs end in the stage's costs, penalties and terminal value.
        """
        program, time = self.program, self.point.run.time
        states = [self.states.get(key, StateVariable(None, None, 0.0)) for key in keys]
        entering = np.array([column_of(program, state.entering) for state in states])
        leaving = np.array([column_of(program, state.leaving) for state in states])

        def as_row(parts: list[Expression]) -> Floats:
            return np.append(*program.coefficients(parts))

        scaled_by_prices = [
            program.energy_sales,
            *self._reserve_sales,
            [-cost for cost in self._transition_costs],
        ]
        terminal_value = as_row([part for part in program.earnings if not part.constant.ndim])
        earnings = as_row([part for part in program.earnings if part.constant.ndim])
        penalties = as_row(program.penalties)
        outputs = [rows_of(program, each) for each in self.outputs.values()]
        commitments = [
            ReserveCommitment.of(
                program,
                np.array([[keys.index(key) for key in block] for block in sale.states]),
                sale.slice_widths,
                sale.blocks,
                sale.rows,
                sale.supply,
            )
            for sale in self._sold_ahead
        ]
        return StageProblem(
            f"the stage from {time.local(time.first)}",
            program.matrix(),
            np.array([terminal_value + earnings - penalties, *map(as_row, scaled_by_prices)]),
            entering,
            leaving,
            self.drivers.variables,
            sparse.vstack([*outputs, sparse.csr_array([-earnings, penalties, terminal_value])], "csr"),
            commitments,
            self.parameters.highest_water_value * MM3_PER_HOUR * float(self.point.hours.mean()) / 100,
        )
