"""Unit commitment: each unit and pump is off or within one of its zones, and stays so for long enough.

For a machine in period t, with zones z and the segments k of each zone's production curve:

    u[z]        1 if it runs in zone z                      on = sum u[z] <= 1
    s[z,k]      the m3/s on segment k                       0 <= s[z,k] <= width[z,k] u[z]
    flow        = sum least_flow[z] u[z] + sum s[z,k]
    power       = sum least_power[z] u[z] + sum slope[z,k] s[z,k]
"""

from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.expression import Expression, constant, total
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import AT_LOWER, AT_UPPER, BASIC, LinearProgram
from cascade_sim.model.machines import Machine
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Plant

LEAST_FLOW = 1e-4  # m3/s. The simulator counts a machine as on only while it has a flow.


@dataclass(frozen=True)
class MachineVariables:
    """One machine. Its setpoints are what it is told; its `flow` and `power` are means, ramps included."""

    zones: list[Expression]
    segments: list[list[Expression]]
    curves: list[ProductionCurve]
    flow_setpoint: Expression
    power_setpoint: Expression
    flow: Expression
    power: Expression
    starts: Expression | None = None  # With `stops`, None where nothing depends on them.
    stops: Expression | None = None

    @property
    def on(self) -> Expression:
        return sum(self.zones[1:], self.zones[0])

    @property
    def has_commitment(self) -> bool:
        """Whether on and off are variables."""
        return bool(self.zones[0].terms)

    @property
    def running_share(self) -> Expression:
        """The least share of each period for which it must run."""
        if self.has_commitment:
            return self.on
        return self.flow_setpoint * (1 / self.curves[0].flows[:, -1].clip(LEAST_FLOW))

    def flow_in(self, zone: int) -> Expression:
        """Its flow setpoint while it is in that zone, and else 0."""
        return sum(self.segments[zone], self.zones[zone] * self.curves[zone].flows[:, 0])

    def along(self, values: Floats) -> Expression:
        """Whatever has these values at the breakpoints of its only curve."""
        return piecewise_linear(self.zones[0], self.segments[0], self.curves[0].flows, values)

    def power_bound(self, end: int) -> Expression:
        """The least (0) or most (-1) MW of the zone that it is in."""
        parts = (
            zone * curve.power_range[:, end] for zone, curve in zip(self.zones, self.curves, strict=True)
        )
        return total(parts, self.flow.size)


def segment_slopes(flows: Floats, values: Floats) -> Floats:
    widths = np.diff(flows)
    return np.divide(np.diff(values), widths, np.zeros_like(widths), where=widths > 1e-9)


def piecewise_linear(on: Expression, segments: list[Expression], flows: Floats, values: Floats) -> Expression:
    """The function that has these values at a curve's breakpoints, and is 0 while the machine is off."""
    slopes = segment_slopes(flows, values).T
    return sum((segment * slope for segment, slope in zip(segments, slopes, strict=True)), on * values[:, 0])


def add_convex_machine(
    program: LinearProgram, point: LinearisationPoint, name: str, hull: ProductionCurve
) -> MachineVariables:
    """Add a machine with no on and off. To give less than its best load, it runs for part of the period."""
    available = constant(~point.run.is_out(name))
    widths = np.diff(hull.flows).T
    segments = [program.add_variables(("segment", name), 0, width * available.constant) for width in widths]
    flow = total(segments, program.periods)
    power = piecewise_linear(available, segments, hull.flows, hull.powers)
    return MachineVariables([available], [segments], [hull], flow, power, flow, power)


def add_committed_machine(
    program: LinearProgram,
    point: LinearisationPoint,
    name: str,
    curves: list[ProductionCurve],
    is_integer: Mask,
    first_zones: Mask | None = None,
) -> MachineVariables:
    """Add a machine that is on or off: truly so in the periods of `is_integer`, and relaxed in the others.

    `first_zones` says, by zone and period, where it runs in the starting basis.
    """
    watercourse = point.run.watercourse
    machine, plant = watercourse.machines[name], watercourse.plants[watercourse.plant_of[name]]
    has_least_times = bool(machine.min_up_time.seconds or machine.min_down_time.seconds)
    counts_starts = has_least_times or bool(
        machine.start_cost or machine.stop_cost or machine.ramp_time.seconds
    )
    is_reversible = bool(plant.units and plant.pumps)
    on_matters = counts_starts or is_reversible or bool(point.run.case.market.reserves) or len(curves) > 1

    is_on_first = np.zeros(program.periods, bool)
    if first_zones is not None:
        is_on_first |= first_zones.any(axis=0)
    zones, segments = [], []
    for number, curve in enumerate(curves):
        may_run = ~point.run.is_out(name) & (curve.flows[:, -1] > LEAST_FLOW)
        runs_first = np.zeros(program.periods, bool) if first_zones is None else first_zones[number]
        if on_matters or curve.flows[:, 0].any():
            basis = np.where(runs_first, AT_UPPER, AT_LOWER)
            on = program.add_variables(("on", name), 0, may_run, integer=is_integer, basis=basis)
            program.relaxed.append(on[~is_integer])
        else:
            on = program.add_variables(("on", name), may_run, may_run)
        # A caller that ties the flow to a plan's adds one equality, and the flow of one zone is basic in it.
        is_basic = first_zones is not None and runs_first | (~is_on_first & (number == 0))
        own = _add_segments(program, name, curve, on, is_basic)
        if on_matters and not curve.flows[:, 0].all():
            flow = sum(own, on * curve.flows[:, 0])
            program.add_constraints(("least flow", name), flow - on * LEAST_FLOW, low=0)
        if curve.is_exact or not point.is_commitment_fixed:  # Else the curve is bent so that it needs none.
            _add_segment_order(program, point, name, curve, on, own, may_run & is_integer)
        zones.append(on)
        segments.append(own)

    parts = list(zip(zones, segments, curves, strict=True))
    flow = total((sum(own, on * curve.flows[:, 0]) for on, own, curve in parts), program.periods)
    power = total((piecewise_linear(on, own, c.flows, c.powers) for on, own, c in parts), program.periods)
    variables = MachineVariables(zones, segments, curves, flow, power, flow, power)
    if len(zones) > 1:
        program.add_constraints(("one zone", name), variables.on, high=1)
    if not counts_starts:
        return variables
    starts, stops = _add_starts_and_stops(program, point, name, variables.on)
    if has_least_times or machine.ramp_time.seconds:  # A start and a stop at once would shift water.
        _add_least_times(program, point, name, machine, variables.on, starts, stops)
    variables = replace(variables, starts=starts, stops=stops)
    if not machine.ramp_time.seconds:
        return variables
    ramping = ramping_load(point, name, curves[-1], starts, stops)
    return replace(
        variables,
        flow=flow + ramping * curves[-1].flows[:, -1],
        power=power + ramping * curves[-1].power_range[:, -1],
    )


def _add_segments(
    program: LinearProgram, name: str, curve: ProductionCurve, on: Expression, is_basic: Mask | bool
) -> list[Expression]:
    """0 <= s[k] <= width[k] u"""
    widths, basis = np.diff(curve.flows).T, np.where(is_basic, BASIC, AT_LOWER)
    segments = [program.add_variables(("segment", name), 0, width, basis=basis) for width in widths]
    for segment, width in zip(segments, widths, strict=True):
        program.add_constraints(("segment width", name), segment - on * width, high=0)
    return segments


def _add_segment_order(
    program: LinearProgram,
    point: LinearisationPoint,
    name: str,
    curve: ProductionCurve,
    on: Expression,
    segments: list[Expression],
    is_decided: Mask,
) -> None:
    """Segments fill in order of themselves only while each earns less than the one before.

    Elsewhere a binary y says whether the flow has passed breakpoint b:

        s[k] >= width[k] y  for k < b,      s[k] <= width[k] y  for k >= b,      y <= u
    """
    sign = 1 if name in point.run.watercourse.units else -1
    earnings = segment_slopes(curve.flows, curve.powers) * (sign * point.power_worth)[:, None]
    widths = np.diff(curve.flows)
    for corner in range(1, len(segments)):
        earns_more = earnings[:, corner] > earnings[:, corner - 1] + 1e-9
        needs_order = (earns_more & (curve.is_exact | (point.power_worth < 0))) | point.ordered_segments.get(
            name, False
        )
        periods = np.flatnonzero(needs_order & is_decided)
        passed = program.add_variables(("past breakpoint", name), 0, 1, integer=True, periods=periods)
        program.add_constraints(("segment order", name), passed - on[periods], high=0)
        for k, segment in enumerate(segments):
            beyond = segment[periods] - passed * widths[periods, k]
            program.add_constraints(("segment order", name), beyond if k < corner else -beyond, low=0)


def _add_starts_and_stops(
    program: LinearProgram, point: LinearisationPoint, name: str, on: Expression
) -> tuple[Expression, Expression]:
    """stop[t] = start[t] - on[t] + on[t-1] >= 0"""
    starts = program.add_variables(("start", name), 0, 1)
    stops = starts - on + program.previous(("on", name), on, point.run.case.initial.is_running(name))
    program.add_constraints(("switching", name), stops, low=0)
    return starts, stops


def _add_least_times(
    program: LinearProgram,
    point: LinearisationPoint,
    name: str,
    machine: Machine,
    on: Expression,
    starts: Expression,
    stops: Expression,
) -> None:
    """sum of the starts within min_up_time before t <= on[t],  and likewise for stops and 1 - on[t]

    The last switch before the horizon counts too. An outage ends the duty to keep running.
    """
    initial, instants = point.run.case.initial, point.run.edges[:-1]
    periods, outages_so_far = np.arange(len(instants)), point.run.is_out(name).cumsum()
    since_switch = instants - instants[0] + (initial.since[name].seconds if name in initial.since else np.inf)
    for kind, is_on, switches, in_state in (
        ("min_up_time", True, starts, on),
        ("min_down_time", False, stops, -on + 1),
    ):
        least = getattr(machine, kind).seconds
        from_before = (initial.is_running(name) == is_on) & (since_switch < least)
        from_before &= (outages_so_far == 0) | (not is_on)
        rows = program.add_constraints((kind, name), switches + from_before - in_state, high=0)
        earliest = np.searchsorted(instants, instants - least, side="right")
        for lag in range(1, int((periods - earliest).max()) + 1):
            bound = np.flatnonzero(periods - lag >= earliest)
            if is_on:
                bound = bound[outages_so_far[bound] == outages_so_far[bound - lag]]
            program.add_terms(rows[bound], switches[bound - lag])


def ramping_load(
    point: LinearisationPoint, name: str, top: ProductionCurve, starts: Expression, stops: Expression
) -> Expression:
    """What ramps add to a machine's mean load, as a share of its greatest: a start less, and a stop more.

    A time t after a switch at the load x, the machine is   max(x - t / ramp_time, 0)   from its setpoint.
    That comes to x^2 ramp_time / 2 in all, and may reach over several periods.
    """
    run, machine = point.run, point.run.watercourse.machines[name]
    ramp_time, periods, outages = machine.ramp_time.seconds, np.arange(len(run.hours)), run.is_out(name)
    planned = point.planned_flows.get(name, np.zeros(len(periods)))
    load = np.where(planned > LEAST_FLOW, planned / np.maximum(top.flows[:, -1], LEAST_FLOW), 1.0)
    load_before = np.r_[run.case.initial.power.get(name, 0) / machine.power_range[1], load[:-1]]
    parts, is_tripped = [], outages.copy()
    for lag in range(
        int((np.searchsorted(run.edges, run.edges[:-1] + ramp_time) - periods).clip(None, len(periods)).max())
    ):
        switched = (periods - lag).clip(0)
        is_tripped |= outages[switched]
        begun, ended = (
            (edges - run.edges[switched]) / ramp_time for edges in (run.edges[:-1], run.edges[1:])
        )
        for switches, loads, sign in ((stops, load_before, 1), (starts, load, -1)):
            area = ((loads[switched] - begun).clip(0) ** 2 - (loads[switched] - ended).clip(0) ** 2) / 2
            parts.append(
                switches[switched] * (sign * area * ramp_time / run.seconds * (periods >= lag) * ~is_tripped)
            )
    return total(parts, len(periods))


def add_pump_or_generate(
    program: LinearProgram, name: str, plant: Plant, machines: dict[str, MachineVariables]
) -> None:
    """on[unit] + on[pump] <= 1, for each unit and each pump of a plant"""
    for unit in plant.units:
        for pump in plant.pumps:
            both = machines[unit].running_share + machines[pump].running_share
            program.add_constraints(("pump_and_generate", name), both, high=1)
