"""The water balance. For each node n and period t, in hours of 1 m3/s:

    (volume[n,t] - volume[n,t-1]) / 0.0036 = hours[t] (inflow - what leaves n) + what arrives at n

What arrives is each earlier release times the hours of it that reach n in t, which follow from its travel
time. Rivers and junctions have no volume.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.formulation.expression import Expression, constant, total
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.formulation.tunnels import add_tunnel_flows
from cascade_sim.model.past import may_spill
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.travel import arrivals
from cascade_sim.model.watercourse import Outflow, Watercourse
from cascade_sim.model.waterways import Waterway, waterways_of

WIDEST_GATE = 1e5  # m3/s


class Balances:
    """The rows of the water balance, to which flows are added one by one."""

    def __init__(self, program: LinearProgram, run: Run) -> None:
        self._program, self._run = program, run
        nothing, nodes = constant(np.zeros(program.periods)), _nodes(run.watercourse)
        self.rows = {name: program.add_equalities(("water balance", name), nothing) for name in nodes}
        self.in_transit_rows = {
            name: program.add_equalities(("in transit at the end", name), constant([0.0]))
            for name in run.watercourse.reservoirs
        }
        self.leaving = dict.fromkeys(nodes, nothing)
        self.delayed: list[tuple[Expression, str, Outflow]] = []  # Each with the node that it goes to.

    def carry(
        self, flow: Expression, source: str | None, target: str | None, outflow: Outflow | None = None
    ) -> None:
        """Take a flow in m3/s from one node, and let it arrive at another. None is outside the system."""
        hours = self._run.hours
        if source:
            self._program.add_terms(self.rows[source], flow * hours)
            self.leaving[source] += flow
        if not target:
            return
        arriving, released, shared_hours = arrivals(self._run.edges, outflow)
        self._program.add_terms(self.rows[target][arriving], flow[released] * -shared_hours)
        if outflow and outflow.travel_time:
            self.delayed.append((flow, target, outflow))
        hours_too_late = hours - np.bincount(released, shared_hours, len(hours))
        is_late = hours_too_late > 1e-9
        self.arrive_after_the_end(flow[is_late] * hours_too_late[is_late], target)

    def arrive_after_the_end(self, amounts: Expression, node: str) -> None:
        """Count water, in hours of 1 m3/s, for the reservoir that it will reach."""
        if reservoir := self._run.watercourse.reservoir_reached(node):
            self._program.add_terms(
                self.in_transit_rows[reservoir].repeat(amounts.size), amounts * -MM3_PER_HOUR
            )


@dataclass(frozen=True)
class WaterVariables:
    flows: dict[str, Expression]  # m3/s of all that a limit may name. That of a reservoir is its spill.
    spills: dict[str, Expression]  # m3/s
    artificial: dict[str, Expression]  # m3/s that are added to a node and do not exist.
    volumes: dict[str, Expression]  # Mm3 at the end of each period.
    end_volumes: dict[str, Expression]  # Mm3 at the horizon's end, with what is still on its way there.
    level_changes: dict[str, Expression]  # m above the linearisation point, at the end of each period.
    balances: Balances


def _nodes(watercourse: Watercourse) -> list[str]:
    return [*watercourse.reservoirs, *watercourse.rivers, *watercourse.junctions]


def _arcs(watercourse: Watercourse) -> Iterator[Waterway]:
    """A creek intake has no balance: its water enters from outside, as it did in the last run."""
    for arc in waterways_of(watercourse):
        is_from_creek = arc.kind in ("creek", "spill") and arc.name in watercourse.creek_intakes
        yield arc._replace(source=None) if is_from_creek else arc


def goes_by_opening(run: Run, gate: str) -> Mask:
    """Where a gate's opening is scheduled, in any part of a period. Its flow is then no decision."""
    opening = run.case.schedule.gate_opening.get(gate)
    return np.zeros(len(run.hours), bool) if opening is None else ~np.isnan(run.strictest(opening, 1))


def add_water_balance(
    program: LinearProgram, point: LinearisationPoint, releases: Mapping[str, Expression]
) -> WaterVariables:
    """Add the reservoirs and all that joins them. `releases` has the m3/s of each machine and gate."""
    run, watercourse, periods = point.run, point.run.watercourse, program.periods
    water = WaterVariables(dict(releases), {}, {}, {}, {}, {}, Balances(program, run))
    for name in watercourse.rivers:
        water.flows[name] = program.add_variables(("river flow", name), -np.inf, basis=BASIC)
    for name in watercourse.reservoirs:
        _add_reservoir(program, point, name, water)
    for name in watercourse.junctions:
        water.level_changes[name] = program.add_variables(("head change", name), -np.inf, basis=BASIC)
    for name in watercourse.junctions:
        water.artificial[name] = program.add_variables(("artificial water", name))
    water.flows.update(add_tunnel_flows(program, point, water.level_changes))

    for arc in _arcs(watercourse):
        if arc.kind in ("plant", "pumping"):
            plant = watercourse.plants[arc.name]
            flow = total(
                (releases[each] for each in (plant.units if arc.kind == "plant" else plant.pumps)), periods
            )
            water.flows.setdefault(arc.name, flow)  # The units' arc comes first.
        elif arc.source is None:
            flow = constant(run.arc_flow(arc.kind, arc.name))
        elif arc.kind == "spill" and arc.name in water.spills:
            flow = water.spills[arc.name]
        else:
            flow = water.flows[arc.name]
        water.balances.carry(flow, arc.source, arc.target, arc.outflow)
    for name, spill in water.spills.items():
        water.flows.setdefault(name, spill)  # An outlet of the same name comes first.
    _add_given_water(point, water)
    return water


def _add_reservoir(
    program: LinearProgram, point: LinearisationPoint, name: str, water: WaterVariables
) -> None:
    """0 <= volume <= the volume at the spillway's crest,   spill >= 0"""
    reservoir, balances = point.run.watercourse.reservoirs[name], water.balances
    # A reservoir that must spill rises above its crest, where the simulator last found it so.
    # One that may spill does so as `add_overflows` says.
    may_pass_crest = point.is_full(name) | (may_spill(point.run.case, name) and program.states is None)
    top = np.where(may_pass_crest & bool(reservoir.spillway.level), np.inf, reservoir.spill_volume)
    volume = water.volumes[name] = program.add_variables(("volume", name), 0, top, basis=BASIC)
    before = program.previous(("volume", name), volume, point.run.case.start_volumes[name])
    program.add_terms(balances.rows[name], (volume - before) * (1 / MM3_PER_HOUR))
    water.spills[name] = program.add_variables(("spill", name))
    water.artificial[name] = program.add_variables(("artificial water", name))
    in_transit = program.add_variables(("in transit at the end", name), -np.inf, count=1, basis=BASIC)
    program.add_terms(balances.in_transit_rows[name], in_transit)
    water.end_volumes[name] = volume[-1:] + in_transit
    water.level_changes[name] = (volume - point.volume(name)) * point.dlevel_dvolume(name)


def _add_given_water(point: LinearisationPoint, water: WaterVariables) -> None:
    run, balances = point.run, water.balances
    for name, series in run.case.inflow.items():
        if name not in run.watercourse.creek_intakes:
            balances.carry(constant(run.means(series)), None, name)
    for name in run.case.evaporation:
        balances.carry(constant(run.arc_flow("evaporation", name)), name, None)
    for name, arrived in run.in_transit_at_start().items():
        by_edge = arrived.after(run.edges - run.edges[0])
        balances.carry(constant(np.diff(by_edge) / point.mm3_per_flow), None, name)
        balances.arrive_after_the_end(constant([(arrived.total - by_edge[-1]) / MM3_PER_HOUR]), name)
    for name, residual in point.balance_residuals.items():
        balances.carry(constant(residual), None, name)
    for name, flow in water.artificial.items():
        balances.carry(flow, None, name)


def balance_residuals(run: Run) -> dict[str, Floats]:
    """Return the m3/s that each node gained in a run beyond what the balance says of the run's mean flows.

    They come from delayed flows that were not steady within their periods. With them, the balance is exact
    at the run.
    """
    watercourse, hours = run.watercourse, run.hours
    gained = {name: np.zeros(len(hours)) for name in _nodes(watercourse)}  # In hours of 1 m3/s.
    for name in watercourse.reservoirs:
        gained[name] += np.diff(run.volume(name)) / MM3_PER_HOUR
    for name in run.case.inflow.keys() - watercourse.creek_intakes.keys():
        gained[name] -= run.arc_flow("inflow", name) * hours
    for name in run.case.evaporation:
        gained[name] += run.arc_flow("evaporation", name) * hours
    for name, arrived in run.in_transit_at_start().items():
        gained[name] -= np.diff(arrived.after(run.edges - run.edges[0])) / MM3_PER_HOUR
    for arc in _arcs(watercourse):
        flow = run.arc_flow(arc.kind, arc.name)
        if arc.source:
            gained[arc.source] += flow * hours
        if arc.target:
            arriving, released, shared_hours = arrivals(run.edges, arc.outflow)
            gained[arc.target] -= np.bincount(arriving, flow[released] * shared_hours, len(hours))
    return {name: amount / hours for name, amount in gained.items()}
