"""What one iteration's solution and simulation tell the next."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.formulation import (
    BackOff,
    Fault,
    LinearisationPoint,
    balance_residuals,
    constant,
    ramping_load,
)
from cascade_sim.toolkit.model import Floats, Mask, along_rows, limited_in_power
from cascade_sim.toolkit.simulation import Finding, Run, findings_in, without_activation
from optim.milp.model import Model, Residual


def next_point(
    model: Model, values: Floats, run: Run, off_curve: dict[str, Mask] | None = None
) -> LinearisationPoint:
    """Linearise around the `run` of a solution."""
    flows = {name: machine.flow_setpoint.value(values) for name, machine in model.machines.items()}
    flows |= {name: model.water.flows[name].value(values) for name in run.watercourse.gates}
    ordered = dict(model.point.ordered_segments)
    for name, periods in (off_curve or {}).items():
        ordered[name] = periods | ordered.get(name, False)
    return replace(
        model.point, run=run, planned_flows=flows, spilling=model.spilling(values), ordered_segments=ordered
    )


def timing_residuals(model: Model, run: Run) -> dict[str, Floats]:
    """What the balance misses where delayed flows were not steady, for as long as the same machines run."""
    fed_late = {target for _, target, _ in model.water.balances.delayed}
    return {name: flow for name, flow in balance_residuals(run).items() if name in fed_late}


def backed_off(
    model: Model, run: Run, findings: list[Finding], faults: Collection[Fault], has_drift: bool
) -> BackOff:
    """Aim further inside each limit that was broken unforeseen.

    The first time, a new linearisation usually mends it. After that, it also gives way by what it missed.
    """
    back_off, edges, misses = model.point.back_off, model.point.run.edges, dict[Fault, Floats]()
    if any(kind == "reserve" for kind, _ in faults):
        # Reserves are judged as if none were called, and a reservoir may then run dry under the machine.
        uncalled = [each for each in findings_in(without_activation(run), []) if each.kind == "shortfall"]
        findings, faults = findings + uncalled, {*faults, *((each.kind, each.object) for each in uncalled)}
    for finding in findings:
        if (fault := (finding.kind, finding.object)) in faults and back_off.counts(*fault).any():
            within = (edges[1:] > finding.start.timestamp()) & (edges[:-1] < finding.end.timestamp())
            misses[fault] = np.maximum(misses.get(fault, 0), within * finding.amount)
    # What made one reservoir spill or run dry is as likely to strike the next, so all get a first margin.
    kinds, reservoirs = {kind for kind, _ in faults} & {"spill", "shortfall"}, run.watercourse.reservoirs
    alike = [(kind, name) for kind in kinds for name in reservoirs if not back_off.counts(kind, name).any()]
    faults = [*faults, *alike]
    return back_off.after({**dict.fromkeys(faults, True), ("drift", ""): has_drift}, misses)


def periods_off_curve(model: Model, values: Floats) -> dict[str, Mask]:
    """Find where a machine's power has left its curve, as it may to get round a limit on power."""
    found = {}
    matters = model.is_integer & ((model.point.power_worth != 0) | bool(model.reserves.held))
    limited = limited_in_power(model.point.run.case)
    for name, machine in model.machines.items():
        flow, power = machine.flow_setpoint.value(values), machine.power_setpoint.value(values)
        is_off_curve = np.zeros(len(flow), bool)
        for zone, curve in zip(machine.zones, machine.curves, strict=True):
            if curve.flows.shape[1] > 2:
                miss = abs(along_rows(curve.flows, curve.powers, flow) - power)
                is_close = curve.is_exact or model.point.is_commitment_fixed
                allowed = (1e-5 if is_close else 5e-3) * np.maximum(curve.power_range[:, -1], 1e-9)
                is_off_curve |= (miss > allowed) & (zone.value(values) > 0.5)
        is_off_curve &= model.is_integer if name in limited else matters
        is_off_curve &= model.is_decided(name)
        if is_off_curve.any():
            found[name] = is_off_curve
    return found


def ramp_residuals(model: Model, values: Floats, point: LinearisationPoint) -> dict[str, Residual]:
    """What the next program will miss of the ramps. It reckons switches at this solution's loads."""
    run, found = point.run, {}
    for name, variables in model.machines.items():
        if run.watercourse.machines[name].ramp_time.seconds:
            top, on = variables.curves[-1], variables.on.value(values)
            switches = np.diff(on, prepend=run.case.initial.is_running(name))
            starts, stops = constant(switches.clip(0)), constant((-switches).clip(0))
            load = ramping_load(point, name, top, starts, stops).constant
            flow = variables.flow_setpoint.value(values) + load * top.flows[:, -1]
            ordered = run.setting(run.keys_of(name)[0], name)
            power = np.where(np.isnan(ordered), variables.power_setpoint.value(values), ordered)
            power += load * top.power_range[:, -1]
            counts = ~run.was_curtailed(run.watercourse.plant_of[name])
            found[name] = Residual(
                (run.flow(name) - flow) * counts, (run.machine_power(name) - power) * counts
            )
    return found
