"""From a solution to a schedule."""

import numpy as np

from cascade_sim.toolkit.formulation import goes_by_opening
from cascade_sim.toolkit.model import Columns, Floats, ScheduleTable, Watercourse
from cascade_sim.toolkit.simulation import Run
from optim.milp.model import Model

_NEGLIGIBLE = 1e-5
ByName = dict[str, Floats]


def machine_columns(watercourse: Watercourse, values: dict[str, Floats], of_power: bool) -> Columns:
    """Put each machine's MW, or else its m3/s, under the schedule's key for its kind."""
    keys = ("power", "pump_power") if of_power else ("discharge", "pump_flow")
    kinds = list(watercourse.units), list(watercourse.pumps)
    return {key: {name: values[name] for name in names} for key, names in zip(keys, kinds, strict=True)}


def _cleaned(values: Floats) -> Floats:
    return np.where(values < _NEGLIGIBLE, 0.0, values)


def machine_flows(model: Model, values: Floats) -> dict[str, Floats]:
    return {name: _cleaned(machine.flow_setpoint.value(values)) for name, machine in model.machines.items()}


def schedule_of(model: Model, values: Floats, flows: ByName, powers: ByName | None = None) -> ScheduleTable:
    """Order these MW, and these m3/s wherever the MW are NaN or none. The gates are as in the solution."""
    run, watercourse = model.point.run, model.point.run.watercourse
    gates = {
        name: np.where(goes_by_opening(run, name), np.nan, _cleaned(model.water.flows[name].value(values)))
        for name in watercourse.gates
    }
    setpoints: Columns = {"gate_flow": gates}
    if powers is not None:
        flows = {name: np.where(np.isnan(powers[name]), flow, np.nan) for name, flow in flows.items()}
        setpoints |= machine_columns(watercourse, powers, of_power=True)
    return ScheduleTable(run.edges, setpoints | machine_columns(watercourse, flows, of_power=False))


def flow_schedule(model: Model, values: Floats) -> ScheduleTable:
    return schedule_of(model, values, machine_flows(model, values))


def power_schedule(model: Model, values: Floats, powers: dict[str, Floats], run: Run) -> ScheduleTable:
    """Return `powers` within the machines' ranges, with the solution's flows and volumes as claims."""
    watercourse, setpoints, flows = run.watercourse, {}, {}
    for name, flow in machine_flows(model, values).items():
        called = model.reserves.activated[name].value(values) if name in model.reserves.activated else 0.0
        planned = powers[name] - (called if name in watercourse.units else -called)
        power = within_range(model, values, name, planned)
        setpoints[name] = np.where(flow > 0, np.maximum(power, _NEGLIGIBLE), 0.0)
        # The formulation knows a ramp's water only roughly, so there that of their `run` is claimed.
        has_ramps = watercourse.machines[name].ramp_time.seconds
        flows[name] = _cleaned(run.flow(name) if has_ramps else model.water.flows[name].value(values))
    volumes = {name: volume.value(values).clip(0) for name, volume in model.water.volumes.items()}
    return ScheduleTable(
        run.edges,
        schedule_of(model, values, machine_flows(model, values), setpoints).setpoints,
        {
            p: {name: _cleaned(mw.value(values)) for name, mw in held.items()}
            for p, held in model.reserves.held.items()
        },
        machine_columns(watercourse, flows, of_power=False) | {"volume": volumes},
        _trade(model, values),
    )


def _trade(model: Model, values: Floats) -> Floats | None:
    if model.position is None:
        return model.fixed.trades_done if model.fixed.trades_done.any() else None
    trade = model.position.trade.value(values)
    return np.where(abs(trade) < _NEGLIGIBLE, 0.0, trade)


def within_range(model: Model, values: Floats, name: str, power: Floats) -> Floats:
    """Move a power into the zone that the solution has it in, leaving room for its reserves."""
    watercourse = model.point.run.watercourse
    rooms = (model.reserves.rooms.get((name, direction)) for direction in ("up", "down"))
    up, down = (0.0 if room is None else room.value(values).clip(0) for room in rooms)
    above, below = (up, down) if name in watercourse.units else (down, up)
    for zone, is_in_zone in zip(watercourse.machines[name].zones, model.machines[name].zones, strict=True):
        within = np.minimum(np.maximum(power, zone.min_power + below), zone.max_power - above)
        power = np.where(is_in_zone.value(values) > 1 - 1e-6, within, power)
    return power
