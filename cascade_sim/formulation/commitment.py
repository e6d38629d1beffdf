"""Units and pumps: off or within a zone, along their curves in order, and for long enough."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.production import SPECIFIC_WEIGHT, ProductionCurve, ProductionFunction
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import Expression, LinearProgram, known
from cascade_sim.model.machines import Machine, Unit
from cascade_sim.model.series import Floats

# The simulator counts a machine as on only while it has a flow.
_LEAST_FLOW = 1e-4
_USUAL_EFFICIENCY = 0.91
# For a machine and its curve, the powers by period at which the curve needs more knots.
Bends = Callable[[str, ProductionCurve], Floats]


@dataclass(frozen=True)
class MachineVariables:
    """`order` is the m3/s that it is told and `setpoint` the MW. `flow` and `power` allow for ramps."""

    zones: list[Expression]
    segments: list[list[Expression]]
    curves: list[ProductionCurve]
    order: Expression
    setpoint: Expression
    flow: Expression
    power: Expression

    @property
    def on(self) -> Expression:
        return sum(self.zones[1:], self.zones[0])

    @property
    def share(self) -> Expression:
        """The least share of each period for which it must run."""
        return self.on if self.on.terms else self.order * (1 / self.curves[0].flows[:, -1].clip(_LEAST_FLOW))

    def along(self, values: Floats) -> Expression:
        """Whatever has these values at the knots of its only curve."""
        return _along(self.zones[0], self.segments[0], self.curves[0].flows, values)

    def power_bound(self, end: int) -> Expression:
        """The least (0) or most (-1) MW of the zone that it is in."""
        parts = [zone * curve.powers[:, end] for zone, curve in zip(self.zones, self.curves, strict=True)]
        return sum(parts[1:], parts[0])


def add_plant(
    program: LinearProgram,
    point: LinearisationPoint,
    name: str,
    whole: np.ndarray | None,
    bends: Bends | None = None,
) -> dict[str, MachineVariables]:
    """`whole` marks the periods in which on and off are true decisions. With None there is no on and off."""
    physics, earning = point.production(name), point.price * point.hours
    plant, running = physics.plant, {}
    for machine_name, machine in plant.machines.items():
        own = running[machine_name] = (
            _add_ever_running(program, point, physics, machine_name, bends)
            if whole is None
            else _add_machine(program, point, physics, machine_name, whole)
        )
        program.trades.append(own.power * (earning if isinstance(machine, Unit) else -earning))
    if point.is_held:
        _add_losses_to_others(program, physics, running, earning)
    else:
        _add_shared_losses(program, physics, running, earning)
    for unit in plant.units:
        for pump in plant.pumps:
            program.add_constraints(running[unit].share + running[pump].share, high=1)
    return running


def _add_losses_to_others(
    program: LinearProgram, physics: ProductionFunction, running: dict[str, MachineVariables], earning: Floats
) -> None:
    """Near the last plan, each machine's flow takes head from the others along a straight line."""
    for position, (name, machine) in enumerate(physics.plant.machines.items() if len(running) > 1 else ()):
        if not machine.power_curve:
            ran = physics.flows[:, position]
            around = np.column_stack([0.95 * ran, 1.05 * ran + 1e-6])
            loss = np.diff(physics.powers(name, around)[1])[:, 0] / np.diff(around)[:, 0]
            program.trades.append((running[name].order - ran) * (loss * earning))


def _add_shared_losses(
    program: LinearProgram, physics: ProductionFunction, running: dict[str, MachineVariables], earning: Floats
) -> None:
    """A conduit that units share costs power as the cube of their flow, whichever of them run.

    Their curves have that loss as it was in the last plan, so it is first given back.
    """
    plant, names = physics.plant, list(physics.plant.machines)
    units = [name for name, unit in plant.units.items() if not unit.power_curve]
    conduits: dict[tuple[str, ...], float] = {tuple(units): plant.main_loss_factor}
    for key, penstock in plant.penstocks.items():
        sharing = tuple(name for name in units if plant.penstock_of(plant.units[name]) == key)
        conduits[sharing] = conduits.get(sharing, 0) + penstock.loss_factor
    for sharing, factor in conduits.items():
        if len(sharing) < 2 or factor == 0:
            continue
        worth = earning * factor * SPECIFIC_WEIGHT * _USUAL_EFFICIENCY
        ran = {name: physics.flows[:, names.index(name)] for name in sharing}
        for name in sharing:
            others = (sum(ran.values()) - ran[name])[:, None]
            for on, segments, curve in zip(
                running[name].zones, running[name].segments, running[name].curves, strict=True
            ):
                program.trades.append(
                    _along(on, segments, curve.flows, curve.flows * (others + curve.flows) ** 2) * worth
                )
        knots = np.cumsum(
            [0 * earning, *(running[name].curves[-1].flows[:, -1] / 2 for name in sharing for _ in "ab")],
            axis=0,
        ).T
        parts = [program.add_variables(0, width) for width in np.diff(knots).T]
        program.add_constraints(
            sum((running[name].order for name in sharing), known(0 * earning)) - sum(parts[1:], parts[0]),
            0,
            0,
        )
        program.trades.append(_along(known(0 * earning), parts, knots, knots**3) * -worth)


def _slopes(flows: Floats, values: Floats) -> Floats:
    widths = np.diff(flows)
    return np.divide(np.diff(values), widths, np.zeros_like(widths), where=widths > 1e-9)


def _along(on: Expression, segments: list[Expression], flows: Floats, values: Floats) -> Expression:
    """Whatever has these values at a curve's knots."""
    return sum(
        (part * slope for part, slope in zip(segments, _slopes(flows, values).T, strict=True)),
        on * values[:, 0],
    )


def _add_ever_running(
    program: LinearProgram,
    point: LinearisationPoint,
    physics: ProductionFunction,
    name: str,
    bends: Bends | None,
) -> MachineVariables:
    """Below its best load, it runs at that load for a part of the period."""
    curve, on = physics.concave_hull(name), known(~point.is_out(name))
    curve = curve.with_breakpoints(bends(name, curve)) if bends else curve
    segments = [program.add_variables(0, width * on.constant) for width in np.diff(curve.flows).T]
    order, power = sum(segments, on * 0), _along(on, segments, curve.flows, curve.powers)
    return MachineVariables([on], [segments], [curve], order, power, order, power)


def _add_machine(
    program: LinearProgram,
    point: LinearisationPoint,
    physics: ProductionFunction,
    name: str,
    whole: np.ndarray,
) -> MachineVariables:
    machine, curves, out = physics.plant.machines[name], physics.curves(name), point.is_out(name)
    timed = bool(machine.min_up_time.seconds or machine.min_down_time.seconds)
    counted = timed or bool(machine.start_cost or machine.stop_cost or machine.ramp_time.seconds)
    mixed = bool(physics.plant.units and physics.plant.pumps)
    switches = counted or mixed or bool(point.run.case.market.reserves) or len(curves) > 1
    zones, parts, order, setpoint = [], [], known(0 * point.price), known(0 * point.price)
    for curve in curves:
        flows, powers = curve.flows, curve.powers
        may_run = ~out & (flows[:, -1] > _LEAST_FLOW)
        if switches or flows[:, 0].any():
            zones.append(on := program.add_variables(0, may_run, whole=whole))
            program.relaxed.append(on[~whole])
        else:
            zones.append(on := program.add_variables(may_run, may_run))
        widths = np.diff(flows, axis=1)
        segments = [program.add_variables(0, width) for width in widths.T]
        parts.append(segments)
        for segment, width in zip(segments, widths.T, strict=True):
            program.add_constraints(segment - on * width, high=0)
        flow = sum(segments, on * flows[:, 0])
        if switches and not flows[:, 0].all():
            program.add_constraints(flow - on * _LEAST_FLOW, low=0)
        order += flow
        setpoint += _along(on, segments, flows, powers)
        # The segments fill in order of themselves only while each pays less than the one before.
        pays = _slopes(flows, powers) * (point.price * (1 if isinstance(machine, Unit) else -1))[:, None]
        for knot in range(1, len(segments)):
            unordered = (pays[:, knot] > pays[:, knot - 1] + 1e-9) & (curve.is_exact | (point.price < 0))
            at = np.flatnonzero((unordered | point.in_order.get(name, False)) & may_run & whole)
            passed = program.add_variables(0, 1, whole=True, count=len(at))
            program.add_constraints(passed - on[at], high=0)
            for k, segment in enumerate(segments):
                program.add_constraints(
                    (segment[at] - passed * widths[at, k]) * (1 if k < knot else -1), low=0
                )
    running = MachineVariables(zones, parts, curves, order, setpoint, order, setpoint)
    if len(zones) > 1:
        program.add_constraints(running.on, high=1)
    return _with_switching(program, point, name, machine, running) if counted else running


def _with_switching(
    program: LinearProgram, point: LinearisationPoint, name: str, machine: Machine, running: MachineVariables
) -> MachineVariables:
    initial, on = point.run.case.initial, running.on
    starts, stops, was_on = program.add_variables(0, 1), program.add_variables(0, 1), initial.is_running(name)
    program.add_constraints(starts - stops - on + program.before(("on", name), on, was_on), 0, 0)
    program.earnings.append(starts * -machine.start_cost - stops * machine.stop_cost)

    edges, out = point.run.edges[:-1], point.is_out(name)
    since = initial.since[name].seconds if name in initial.since else np.inf
    trips = out.cumsum()
    for state, events, least in ((True, starts, machine.min_up_time), (False, stops, machine.min_down_time)):
        owed = (was_on == state) & (edges - edges[0] + since < least.seconds) & ((trips == 0) | (not state))
        rows = program.add_constraints(events + owed + (on * -1 if state else on - 1), high=0)
        earliest = np.searchsorted(edges, edges - least.seconds, side="right")
        for back in range(1, int((np.arange(len(edges)) - earliest).max()) + 1):
            now = np.flatnonzero(np.arange(len(edges)) - back >= earliest)
            now = now[trips[now] == trips[now - back]] if state else now
            program.add_terms(rows[now], events[now - back])
    if not machine.ramp_time.seconds:
        return running

    # A start gives less than its order, and a stop goes on into the next period, by half a ramp each.
    most = running.curves[-1]
    order = point.orders.get(name, 0 * point.price)
    load: Floats = np.where(order > _LEAST_FLOW, order / np.maximum(most.flows[:, -1], _LEAST_FLOW), 1.0)
    load_before = np.r_[initial.power.get(name, 0) / machine.power_range[1], load[:-1]]
    lost, left = (
        np.minimum(each**2 * machine.ramp_time.seconds / point.run.seconds, each) / 2
        for each in (load, load_before)
    )
    ramping = stops * (left * ~out) - starts * lost
    flow, power = running.order + ramping * most.flows[:, -1], running.setpoint + ramping * most.powers[:, -1]
    return replace(running, flow=flow, power=power)
