"""One stage among many, as a linear programme in which states, prices and inflow can be exchanged."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables, add_plant
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.objective import add_head_effects, add_transition_costs, add_water_left
from cascade_sim.formulation.program import Expression, Indices, LinearProgram, State, known
from cascade_sim.formulation.reserve_commitment import SLICES, ReserveCommitment
from cascade_sim.formulation.reserves import Holding, add_reserves, goes_along_curves
from cascade_sim.formulation.stage_problem import StageProblem, column_of, rows_of
from cascade_sim.formulation.water import add_water
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants
from cascade_sim.model.travel import arrivals
from cascade_sim.model.watercourse import Gate, Tunnel

Key = tuple[str, str]
# For each product, what a MW earns in each block at a price of 1, and the most that can be sold.
Offers = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class StageParameters:
    """What all stages share. `dearest` is the most that a Mm3 could earn, and the costs are per Mm3.

    The uncertain inflow to `sources` is drivers @ `mixing`. With `on_and_off` relaxed, there is no gamma
    rule.
    """

    sources: list[str]
    mixing: Floats
    products: list[str]
    ahead: list[str]
    highest_water_value: float
    artificial_cost: float
    spill_cost: float
    transition_cuts: int = 0
    on_and_off: bool = False


@dataclass(frozen=True)
class StageContext:
    """`later` has the edges of the periods to come, and `transit` in how many a node gets water."""

    shapes: Floats  # of the reserve prices, by period and product
    usual_inflow: Floats  # by source, as the outlook has it
    least_inflow: Floats
    price_before: float | None
    later: Instants
    transit: dict[str, int]
    offers: Offers = field(default_factory=dict)
    is_first: bool = False
    values_water: bool = False


def _slice_keys(product: str, block: int) -> list[Key]:
    return [("sold", f"{product} block {block + 1} slice {k + 1}") for k in range(SLICES)]


class Stage:
    """`outlook` has the energy price's shape as its price. `outputs` are by variable and name."""

    def __init__(self, point: LinearisationPoint, terms: StageParameters, around: StageContext) -> None:
        self.point, self.terms, self.around = point, terms, around
        watercourse = point.run.watercourse
        program = self.program = LinearProgram(len(point.price), is_stage=True)
        assert program.states is not None
        self.states, self.outputs = program.states, dict[Key, Expression]()
        machines: dict[str, MachineVariables] = {}
        whole = np.zeros(program.periods, bool) if terms.on_and_off else None
        reserves = [point.run.case.market.reserves[name] for name in terms.products]

        def bends(name: str, curve: ProductionCurve) -> Floats:
            return Holding(point, reserves[0], name, curve).bends

        for name in watercourse.plants:
            machines |= add_plant(program, point, name, whole, bends if goes_along_curves(reserves) else None)
        water = self.water = add_water(program, point, machines, {})
        self._add_inflow()
        self._add_transit()
        self._add_spill()
        # A limit costs more to break than artificial water, so that water is what gets reported.
        self.limits = Limits(
            program, point, water, {n: m.power for n, m in machines.items()}, 2 * terms.artificial_cost
        )
        artificial = sum(water.artificial.values(), known(0 * point.price)) * (point.hours * MM3_PER_HOUR)
        program.penalties.append(artificial * terms.artificial_cost)
        for (kind, _), state in self.states.items():  # A machine starts as it ends: the Maudal study's (26).
            if kind == "on" and state.entering and state.leaving:
                program.add_constraints(state.entering - state.leaving, 0, 0)
        self.offers: Offers = {}
        self._owed: list[tuple[list[list[Key]], Floats, Indices, Indices, Expression]] = []
        self._sales = self._sell(machines)
        add_head_effects(program, point, water)
        cuts = terms.transition_cuts
        self._transitions = (
            add_transition_costs(self.limits, machines, cuts, around.price_before) if cuts else []
        )
        if around.values_water:
            add_water_left(program, point, water)
        for name, running in machines.items():
            self.outputs["flow", name], self.outputs["power", name] = running.flow, running.power
        self.outputs |= {("flow", name): water.flows[name] for name in watercourse.gates}
        self.outputs |= {("volume", name): volume for name, volume in water.volumes.items()}
        self.outputs["artificial_water", ""] = artificial

    def _add_inflow(self) -> None:
        terms, watercourse, periods = (
            self.terms,
            self.point.run.watercourse,
            np.zeros(self.program.periods, int),
        )
        self.drivers = self.program.add_variables(-np.inf, count=len(terms.mixing))
        for k in range(len(terms.mixing)):
            self.states["inflow", str(k + 1)] = State(None, self.drivers[k : k + 1], np.nan)
        for name, shares, usual in zip(terms.sources, terms.mixing.T, self.around.usual_inflow, strict=True):
            more = sum(
                (self.drivers[periods + k] * share for k, share in enumerate(shares)), known(periods - usual)
            )
            self.water.balances.carry(
                more, None, watercourse.creek_intakes[name].to if name in watercourse.creek_intakes else name
            )

    def _add_transit(self) -> None:
        """Water on its way is a state for each period to come, in hours of 1 m3/s."""
        program, count, balances = self.program, self.program.periods, self.water.balances
        for node, reach in self.around.transit.items():
            entering, leaving = (program.add_variables(-np.inf, count=reach) for _ in "ab")
            rows, now = program.add_constraints(leaving * -1, 0, 0), min(reach, count)
            program.add_terms(balances.rows[node][:now], entering[:now] * -1)
            program.add_terms(rows[: reach - now], entering[now:])
            balances.still_to_come(entering[now:], node)
            edges = np.r_[self.point.run.edges, self.around.later]
            for flow, _, way in (each for each in balances.travelling if each[1] == node):
                arriving, released, hours = arrivals(edges, way)
                late = (released < count) & (arriving >= count)
                program.add_terms(
                    rows[(arriving[late] - count).clip(None, reach - 1)], flow[released[late]] * hours[late]
                )
            for k in range(reach):
                self.states["transit", f"{node} {k + 1}"] = State(
                    entering[k : k + 1], leaving[k : k + 1], 0.0
                )

    def _add_spill(self) -> None:
        """A linear programme cannot know that a lake is full, but can keep stored water from spilling."""
        program, point, water, watercourse = self.program, self.point, self.water, self.point.run.watercourse
        per_flow, lateness = point.hours * MM3_PER_HOUR, np.linspace(2, 1, program.periods)
        least = dict(zip(self.terms.sources, self.around.least_inflow, strict=True))
        for name, reservoir in watercourse.reservoirs.items():
            spill = water.spills[name]
            if reservoir.spillway.to and not self._has_gate_beside(name):
                inflow = point.run.case.inflow.get(name)
                lowest = least.get(name, 0 if inflow is None else point.run.means(inflow))
                volume = water.volumes[name]
                gained = (volume - program.before(("volume", name), volume, np.nan)) * (1 / per_flow)
                # Water that this rule keeps off the spillway has to leave somehow: that of a trial state
                # above the top, and that which comes backwards through a tunnel or a gate.
                lost = program.add_variables()
                water.balances.carry(lost, name, None)
                if not any(name in (way.from_, way.to) for way in self._two_way.values()):
                    # Dearer than a broken limit, or it would be a way round whatever lies below.
                    program.penalties.append(lost * (4 * self.terms.artificial_cost * per_flow))
                arriving = gained + water.balances.sent[name] - self._drawn_back(name)
                if self.around.is_first:
                    above_top = max(point.run.case.start_volumes[name] - reservoir.spill_volume, 0)
                    arriving += above_top / per_flow * (np.arange(program.periods) == 0)
                program.add_constraints(arriving - spill, low=np.minimum(lowest, 0))
                spill += lost
            self.outputs["spill", name] = spill
            program.penalties.append(
                spill
                * ((self.terms.spill_cost + 3e-8 * self.terms.highest_water_value * lateness) * per_flow)
            )
        for (
            name
        ) in watercourse.gates:  # Among plans of the same worth, take the one that keeps its water longest.
            program.penalties.append(
                water.flows[name] * (1e-8 * self.terms.highest_water_value * lateness * per_flow)
            )

    @property
    def _two_way(self) -> dict[str, Tunnel | Gate]:
        watercourse = self.point.run.watercourse
        return {
            **watercourse.tunnels,
            **{name: gate for name, gate in watercourse.gates.items() if gate.difference_curves},
        }

    def _drawn_back(self, reservoir: str) -> Expression:
        """The flow to a lake by ways that are expected to run out of it. That is no negative inflow."""
        flows = [
            self.water.flows[name] * (self.point.run.flow(name) <= 0)
            for name, way in self._two_way.items()
            if way.to == reservoir
        ]
        return sum(flows, known(0 * self.point.price))

    def _has_gate_beside(self, reservoir: str) -> bool:
        """Whether a gate can do all that the spillway could, at any time."""
        case, spillway = self.point.run.case, self.point.run.watercourse.reservoirs[reservoir].spillway
        limited = {*case.outages, *case.limits.max_flow, *case.limits.ramp_up, *case.limits.ramp_rules}
        return any(
            (gate.from_, gate.to, gate.delay) == (reservoir, spillway.to, spillway.delay)
            and gate.max_flow is None
            and not gate.curves
            and name not in limited
            for name, gate in case.watercourse.gates.items()
        )

    def _sell(self, machines: dict[str, MachineVariables]) -> list[list[Expression]]:
        """Return what each product earns at a price of 1. One that is sold ahead is owed by block."""
        program, run, sales = self.program, self.point.run, list[list[Expression]]()
        reserves = add_reserves(self.limits, machines, self.terms.products)
        for product, shape in zip(self.terms.products, self.around.shapes.T, strict=True):
            total = reserves.totals[product]
            blocks = blocks_of(run.case.market.reserves[product], run.time)
            earning, most = np.bincount(blocks, shape * self.point.hours), np.full(blocks.max() + 1, np.inf)
            np.minimum.at(most, blocks, reserves.most[product])
            self.outputs |= {(f"reserve:{product}", name): mw for name, mw in reserves.held[product].items()}
            if product in self.terms.ahead:
                self.offers[product] = earning.astype(float), most
            if product in self.terms.ahead and not self.around.is_first:
                sale = self._owe(product, total, blocks, most)
                sales.append([])
            else:
                sale = program.add_variables(0, most, count=len(most))
                program.add_constraints(sale[blocks] - total, high=0)
                sales.append([sale * earning])
            self.outputs["sold", product] = sale[blocks]
            for block, (worth, limit) in enumerate(zip(*self.around.offers.get(product, ()), strict=True)):
                slices = program.add_variables(0, limit / SLICES, count=SLICES)
                sales[-1].append(slices * worth)
                for k, key in enumerate(_slice_keys(product, block)):
                    self.states[key] = self.states.get(key, State(None, None, 0.0))._replace(
                        leaving=slices[k : k + 1]
                    )
        return sales

    def _owe(self, product: str, total: Expression, blocks: Indices, most: Floats) -> Expression:
        slices = [self.program.add_variables(count=len(most)) for _ in range(SLICES)]
        keys, sale = [_slice_keys(product, block) for block in range(len(most))], sum(slices[1:], slices[0])
        for block, own in enumerate(keys):
            self.states |= {
                key: State(part[block : block + 1], None, 0.0) for key, part in zip(own, slices, strict=True)
            }
        rows = self.limits.hold("sale", product, "MW", sale[blocks] - total, np.zeros(len(blocks)))
        self._owed.append((keys, most / SLICES, blocks, rows, total + self.limits.slacks[-1].excess))
        return sale

    def problem(self, keys: list[Key]) -> StageProblem:
        """`keys` are the states of all stages.

        The outputs end in the stage's costs, penalties and end worth.
        """
        program, none = self.program, State(None, None, 0.0)
        states = [self.states.get(key, none) for key in keys]
        entering = np.array([column_of(program, state.entering) for state in states])
        leaving = np.array([column_of(program, state.leaving) for state in states])
        parts = [program.trades, *self._sales, [cost * -1 for cost in self._transitions]]
        end, others = (
            [part for part in program.earnings if bool(part.constant.ndim) == by_period]
            for by_period in (False, True)
        )
        *gains, end_worth, earnings, penalties = (
            np.append(*program.linear_part(each)) for each in (*parts, end, others, program.penalties)
        )
        outputs = sparse.vstack(
            [
                *(rows_of(program, each) for each in self.outputs.values()),
                sparse.csr_array([-earnings, penalties, end_worth]),
            ],
            "csr",
        )
        time = self.point.run.time
        return StageProblem(
            f"the stage from {time.local(time.first)}",
            program.matrix(),
            np.array([end_worth + earnings - penalties, *gains]),
            entering,
            leaving,
            self.drivers.columns,
            outputs,
            [
                ReserveCommitment.of(
                    program,
                    np.array([list(map(keys.index, own)) for own in names]),
                    widths,
                    blocks,
                    rows,
                    supply,
                )
                for names, widths, blocks, rows, supply in self._owed
            ],
            self.terms.highest_water_value * MM3_PER_HOUR * float(self.point.hours.mean()) / 100,
        )
