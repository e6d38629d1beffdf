"""What one iteration's solution and simulation tell the next."""

import numpy as np

from cascade_sim.toolkit.formulation import (
    BackOff,
    LinearisationPoint,
    balance_residuals,
    constant,
    ramping_load,
)
from cascade_sim.toolkit.model import Floats, Mask, along_rows, limited_in_power
from cascade_sim.toolkit.simulation import Run
from optim.milp.model import Model, Residual


def next_point(
    model: Model,
    values: Floats,
    run: Run,
    back_off: BackOff | None = None,
    off_curve: dict[str, Mask] | None = None,
    *,
    is_commitment_fixed: bool = False,
) -> LinearisationPoint:
    """Linearise around the `run` of a solution."""
    flows = {name: machine.flow_setpoint.value(values) for name, machine in model.machines.items()}
    flows |= {name: model.water.flows[name].value(values) for name in run.watercourse.gates}
    ordered = dict(model.point.ordered_segments)
    for name, periods in (off_curve or {}).items():
        ordered[name] = periods | ordered.get(name, False)
    residuals = {}
    if is_commitment_fixed:  # With other machines on, the delayed flows would be timed otherwise.
        fed_late = {
            target for _, target, _ in model.water.balances.delayed
        } & run.watercourse.reservoirs.keys()
        residuals = {name: flow for name, flow in balance_residuals(run).items() if name in fed_late}
    return LinearisationPoint(
        run,
        model.point.price,
        flows,
        back_off,
        model.spilling(values),
        ordered,
        is_commitment_fixed,
        residuals,
        sold_share=model.point.sold_share,
    )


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
                allowed = (1e-5 if curve.is_exact else 5e-3) * np.maximum(curve.powers[:, -1], 1e-9)
                is_off_curve |= (miss > allowed) & (zone.value(values) > 0.5)
        is_off_curve &= model.is_integer if name in limited else matters
        is_off_curve &= model.is_decided(name)
        if is_off_curve.any():
            found[name] = is_off_curve
    return found


def machine_residuals(model: Model, values: Floats, point: LinearisationPoint) -> dict[str, Residual]:
    """What the formulation missed of each machine's ramps, and of its next curve where power is limited."""
    run, found, limited = point.run, {}, limited_in_power(point.run.case)
    for name, variables in model.machines.items():
        machine = run.watercourse.machines[name]
        if not (machine.ramp_time.seconds or name in limited):
            continue
        flow, power = variables.flow_setpoint.value(values), variables.power_setpoint.value(values)
        if machine.ramp_time.seconds:  # The next program reckons the ramps at this solution's loads.
            top, on = variables.curves[-1], variables.on.value(values)
            switches = np.diff(on, prepend=run.case.initial.is_running(name))
            starts, stops = constant(switches.clip(0)), constant((-switches).clip(0))
            load = ramping_load(point, name, top, starts, stops).constant
            flow, power = flow + load * top.flows[:, -1], power + load * top.powers[:, -1]
        counts = ~run.was_curtailed(run.watercourse.plant_of[name])
        if not (machine.ramp_time.seconds or machine.power_curve):
            power = _power_on_next_curves(point, name, [zone.value(values) for zone in variables.zones])
        found[name] = Residual(
            (run.flow(name) - flow) * counts * bool(machine.ramp_time.seconds),
            (run.machine_power(name) - power) * counts,
        )
    return found


def _power_on_next_curves(point: LinearisationPoint, name: str, zones: list[Floats]) -> Floats:
    """The MW that the flows of the run give on the curves that are made around it."""
    flow, powers = point.run.flow(name), []
    for curve in point.production(point.run.watercourse.plant_of[name]).curves(name):
        is_a_point = curve.flows.shape[1] == 1
        powers.append(curve.powers[:, 0] if is_a_point else along_rows(curve.flows, curve.powers, flow))
    # Where on and off are relaxed, the run says nothing of the curve.
    is_decided = np.all([abs(zone - zone.round()) < 1e-6 for zone in zones], axis=0)
    return np.where(is_decided, np.sum(np.multiply(zones, powers), axis=0), point.run.machine_power(name))
