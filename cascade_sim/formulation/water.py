"""The water balance, with travel times, gates, tunnels and spill."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.engine.run import Run
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import Expression, LinearProgram, known
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.travel import arrivals
from cascade_sim.model.watercourse import Outflow, Tunnel

_STEEPEST = 1e3  # m3/s per m
WIDEST_GATE = 1e5
Carried = tuple[Floats, str | None, str | None, Outflow | None]  # m3/s, from where, to where, and by what way


@dataclass(frozen=True)
class Water:
    """`flows` has all that a limit may name; a reservoir's is its spill. `left` counts water on its way."""

    flows: dict[str, Expression]
    spills: dict[str, Expression]
    volumes: dict[str, Expression]
    left: dict[str, Expression]
    artificial: dict[str, Expression]
    balances: "Balances"


class Balances:
    """A row for each node and period, in hours of 1 m3/s: what it gains, less what it is sent."""

    def __init__(self, program: LinearProgram, point: LinearisationPoint) -> None:
        self.program, self.point, watercourse = program, point, point.run.watercourse
        nodes = [*watercourse.reservoirs, *watercourse.rivers, *watercourse.junctions]
        self.rows = {name: program.add_constraints(known(0 * point.price), 0, 0) for name in nodes}
        self.on_the_way = {
            name: program.add_constraints(known([0.0]), 0, 0) for name in watercourse.reservoirs
        }
        self.sent = dict.fromkeys(nodes, known(0 * point.price))
        self.travelling: list[tuple[Expression, str, Outflow]] = []

    def carry(
        self, flow: Expression, source: str | None, target: str | None, way: Outflow | None = None
    ) -> None:
        hours = self.point.hours
        if source:
            self.program.add_terms(self.rows[source], flow * hours)
            self.sent[source] += flow
        if target:
            arriving, released, shares = arrivals(self.point.run.edges, way)
            self.program.add_terms(self.rows[target][arriving], flow[released] * -shares)
            if way and way.travel_time:
                self.travelling.append((flow, target, way))
            late = hours - np.bincount(released, shares, len(hours))
            self.still_to_come(flow[late > 1e-9] * late[late > 1e-9], target)

    def still_to_come(self, amounts: Expression, node: str) -> None:
        if reservoir := self.point.run.watercourse.reservoir_reached(node):
            self.program.add_terms(
                self.on_the_way[reservoir].repeat(len(amounts.constant)), amounts * -MM3_PER_HOUR
            )


def add_water(
    program: LinearProgram,
    point: LinearisationPoint,
    machines: dict[str, MachineVariables],
    surplus: dict[str, Floats],
) -> Water:
    """`surplus` is the m3/s by which each machine last ran above what the formulation said."""
    run, watercourse, balances = point.run, point.run.watercourse, Balances(program, point)
    nothing = known(0 * point.price)
    flows = {name: running.flow + surplus.get(name, 0) for name, running in machines.items()}
    for name, plant in watercourse.plants.items():
        flows[name] = sum((flows[unit] for unit in plant.units), nothing)
        balances.carry(flows[name], plant.from_, plant.to, plant)
        balances.carry(sum((flows[pump] for pump in plant.pumps), nothing), plant.to, plant.from_)
    for name, gate in watercourse.gates.items():
        by_opening = ~np.isnan(run.setting("gate_opening", name))
        most = np.minimum(gate.capacity(point.level(gate.from_)), WIDEST_GATE) * ~point.is_out(name)
        if gate.level_curves:
            most *= 1 - point.margin(name, 0.02, "max_flow")
        flows[name] = program.add_variables(
            *(np.where(by_opening, run.flow(name), end) for end in (0, most.clip(0)))
        )
        balances.carry(flows[name], gate.from_, gate.to, gate)
    for name, reach in watercourse.rivers.items():
        flows[name] = program.add_variables(-np.inf)
        balances.carry(flows[name], name, reach.to, reach)
    for flow, source, target, way in given_water(run):
        balances.carry(known(flow), source, target, way)
    for name, flow in point.early.items():
        balances.carry(known(flow), None, name)
    for name, _, later in _in_transit(run):
        balances.still_to_come(known([later]), name)

    water = Water(flows, {}, {}, {}, {}, balances)
    for name, reservoir in watercourse.reservoirs.items():
        # A lake that must spill rises above its crest, where the simulator last found it so.
        top = np.where(point.is_full(name) & bool(reservoir.spillway.level), np.inf, reservoir.spill_volume)
        volume = water.volumes[name] = program.add_variables(0, top)
        before = program.before(("volume", name), volume, run.case.start_volumes[name])
        program.add_terms(balances.rows[name], (volume - before) * (1 / MM3_PER_HOUR))
        water.spills[name], water.artificial[name] = program.add_variables(), program.add_variables()
        flows.setdefault(name, water.spills[name])
        balances.carry(water.spills[name], name, reservoir.spillway.to, reservoir.spillway)
        balances.carry(water.artificial[name], None, name)
        travelling = program.add_variables(-np.inf, count=1)
        program.add_terms(balances.on_the_way[name], travelling)
        water.left[name] = volume[-1:] + travelling
    _add_tunnels(balances, point, water)
    return water


def given_water(run: Run) -> Iterator[Carried]:
    """Inflow and the water in transit; and creeks and evaporation as they last ran."""
    for name, series in run.case.inflow.items():
        if name not in run.watercourse.creek_intakes:
            yield run.means(series), None, name, None
    for name in run.case.evaporation:
        yield run.arc_flow("evaporation", name), name, None, None
    for name, creek in run.watercourse.creek_intakes.items():
        yield run.arc_flow("creek", name), None, creek.to, None
        yield run.arc_flow("spill", name), None, creek.overflow.to, creek.overflow
    for name, flow, _ in _in_transit(run):
        yield flow, None, name, None


def _in_transit(run: Run) -> Iterator[tuple[str, Floats, float]]:
    """Each node that water is on its way to, the m3/s that arrive, and the hours of 1 m3/s left over."""
    setup = run.setup
    for node, volumes in water_in_transit(setup.start.network, 0).items():
        arrived = np.r_[0, volumes.cumsum()] / 1e6 / MM3_PER_HOUR
        by_edge = arrived[setup.grid.steps_at(run.edges).clip(None, len(volumes))]
        yield run.end.layout.names[node], np.diff(by_edge) / (run.seconds / HOUR), arrived[-1] - by_edge[-1]


def _add_tunnels(balances: Balances, point: LinearisationPoint, water: Water) -> None:
    """Each tunnel carries what it last did, and more as its ends' heads at the period's end differ more."""
    run, program, watercourse = point.run, balances.program, point.run.watercourse
    rises = {name: program.add_variables(-np.inf) for name in watercourse.junctions}
    for name in watercourse.junctions:
        water.artificial[name] = program.add_variables(-0.0)
        balances.carry(water.artificial[name], None, name)
    for name, volume in water.volumes.items():
        rises[name] = (volume - point.volume(name)) * point.metres_per_mm3(name)
    for name, tunnel in watercourse.tunnels.items():
        ran, opening = run.flow(name), np.nan_to_num(run.setting("tunnel_opening", name), nan=1.0)
        # A tangent at no flow would be upright, so the slope is taken at no less than a usual flow.
        usual = np.maximum(abs(ran), max(0.5 * abs(ran).max(), _usual_flow(point, tunnel)))
        slope = opening / np.maximum(2 * tunnel.loss_factor * usual, 1 / _STEEPEST)
        change, low, high = known(0 * ran), np.full(len(ran), -np.inf), np.full(len(ran), np.inf)
        for end, sill, sign in ((tunnel.from_, tunnel.from_sill, 1), (tunnel.to, tunnel.to_sill, -1)):
            exposed = np.full(len(ran), end not in rises)
            if (
                end
                and end in watercourse.reservoirs
                and sill is not None
                and sill > watercourse.reservoirs[end].level_at(0)
            ):
                exposed = watercourse.reservoirs[end].level_at(point.volume(end)) < sill + 0.01
            change += rises[end or ""] * (sign * ~exposed) if end in rises else 0
            # Nothing more can be drawn from a mouth that lies dry.
            high, low = (
                (np.where(exposed, ran.clip(0), high), low)
                if sign > 0
                else (high, np.where(exposed, ran.clip(None, 0), low))
            )
        flow = water.flows[name] = program.add_variables(low, high)
        bounded = np.isfinite(low) & (ran <= 1e-6) | np.isfinite(high) & (ran >= -1e-6)
        program.add_constraints(flow - change * (slope * ~bounded) - ran, 0, 0)
        balances.carry(flow, tunnel.from_, tunnel.to)


def _usual_flow(point: LinearisationPoint, tunnel: Tunnel) -> float:
    watercourse = point.run.watercourse
    joined = watercourse.joined_to(tunnel.from_)
    plants = [plant for plant in watercourse.plants.values() if {plant.from_, plant.to} & set(joined)]
    flows = [min(unit.flow_range[1], 100) for plant in plants for unit in plant.units.values()]
    return 1.0 if point.orders else max(0.25 * sum(flows), 1.0)
