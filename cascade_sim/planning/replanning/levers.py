"""What each machine and gate could do instead, in m3/s, at the heads of the latest simulation."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.reserves import room_needed, sold_reserves
from cascade_sim.engine.kernel.records import G
from cascade_sim.engine.production import machine_powers
from cascade_sim.engine.run import Run
from cascade_sim.model.machines import Machine, Pump
from cascade_sim.model.series import Floats, along_rows
from cascade_sim.planning.replanning.orders import Order

SAME_FLOW = 1e-4  # m3/s
_KNOTS = 10
# A machine that follows m3/s drifts in power with the head, so it is kept a little inside its range.
_FLOW_RESERVE = 2e-3


@dataclass
class Lever:
    """Each array has a value for each interval. `zones` has the flows from and to which it may run."""

    name: str
    order: Order
    free: np.ndarray
    planned: Floats  # The flow of the original order.
    wanted: Floats  # The flow from which changes are counted.
    actual: Floats
    zones: Floats
    is_sound: np.ndarray  # Whether the original order is one that it may follow.
    must_run: np.ndarray
    flows: Floats | None = None  # With `powers`, its curve.
    powers: Floats | None = None

    def power_at(self, flow: Floats) -> Floats:
        assert self.flows is not None and self.powers is not None
        return along_rows(self.flows, self.powers, flow)

    def order_for(self, flow: Floats) -> Order:
        """Return the order that gives these flows, which is the original wherever they are as planned."""
        values = flow if self.powers is None else np.where(self.order.by_flow, flow, self.power_at(flow))
        kept = ~self.free | ((abs(flow - self.planned) < SAME_FLOW) & self.is_sound)
        return self.order.with_values(
            np.where(kept, self.order.values, np.where(flow < SAME_FLOW, 0, values.round(3)))
        )


def levers_in(
    run: Run, original: dict[str, Order], open_to_change: dict[str, np.ndarray]
) -> dict[str, Lever]:
    levers: dict[str, Lever] = {}
    for plant in run.watercourse.plants.values():
        own = {
            machine: _machine_lever(run, machine, original[machine], open_to_change[machine])
            for machine in plant.machines
        }
        units, pumps = [own[unit] for unit in plant.units], [own[pump] for pump in plant.pumps]
        _keep_apart(units, pumps)
        _stand_in(units)
        levers |= own
    for name, gate in run.watercourse.gates.items():
        order, out = original[name], run.is_out(name)
        most = np.where(out, 0, np.minimum(gate.capacity(run.mean_level(gate.from_)), 1e5))
        planned = np.where(np.isnan(order.values), run.flow(name), order.values)
        levers[name] = Lever(
            name,
            order,
            open_to_change[name] & ~np.isnan(order.values),
            planned,
            planned,
            run.flow(name),
            np.array([[0 * most, most]]),
            planned <= most + SAME_FLOW,
            np.zeros(len(most), bool),
        )
    return levers


def _curve(run: Run, name: str, machine: Machine) -> tuple[Floats, Floats]:
    """The machine's power by flow in each interval, with the rest of its plant as it ran."""
    plant_name = run.watercourse.plant_of[name]
    plant, actual = run.watercourse.plants[plant_name], run.flow(name)
    if curve := machine.power_curve:
        return np.tile([0, *curve.flow], (len(actual), 1)), np.tile([0, *curve.power], (len(actual), 1))
    up, down = run.mean_level(plant.from_), run.mean_level(plant.to)
    head = np.maximum(up - np.fmax(down, np.nan if plant.outlet_level is None else plant.outlet_level), 1)
    if isinstance(machine, Pump) and machine.fixed_speed:
        top = np.where(
            actual > 0, actual, np.interp(head, machine.fixed_speed.head, machine.fixed_speed.flow)
        )
    elif (most_power := machine.power_range[1]) < np.inf:
        top = most_power / (G * head) * (1.0 if isinstance(machine, Pump) else 1.45)
    else:
        top = np.full(len(actual), min(machine.flow_range[1], max(3 * actual.max(), 100)))
    # With a knot where it ran, the curve is exact there, and ever closer as the plan settles.
    knots = np.sort(np.column_stack([np.outer(top, np.linspace(0, 1, _KNOTS)), actual]), axis=1)
    flows = np.repeat(np.column_stack([run.flow(other) for other in plant.machines]), _KNOTS + 1, 0)
    position = list(plant.machines).index(name)
    flows[:, position] = knots.ravel()
    powers = machine_powers(run.setup, plant_name, up.repeat(_KNOTS + 1), down.repeat(_KNOTS + 1), flows)
    powers = np.maximum.accumulate(powers[:, position].reshape(knots.shape), axis=1)
    there, ran = along_rows(knots, powers, actual), run.machine_power(name)
    return knots, powers * np.divide(ran, there, np.ones(len(ran)), where=there > 0).clip(0.97, 1.03)[:, None]


def _machine_lever(run: Run, name: str, order: Order, open_to_change: np.ndarray) -> Lever:
    machine, actual = run.watercourse.machines[name], run.flow(name)
    flows, powers = _curve(run, name, machine)
    asked = np.nan_to_num(order.values)
    planned = np.where(
        np.isnan(order.values), actual, np.where(order.by_flow, asked, along_rows(powers, flows, asked))
    )
    asked_power = np.where(order.by_flow, along_rows(flows, powers, asked), asked)
    out = run.is_out(name)
    more, less = _reserves_held(run, name)
    reach = powers[:, -1] * (1 if machine.power_curve else 1 - 0.02 * (powers[:, -1] <= powers[:, -2]))
    zones, is_sound = [], np.zeros(len(asked), bool)
    for low, high, _ in machine.zones:
        least, most = low + less, np.minimum(high, reach) - more
        is_sound |= (asked_power >= least - 0.005) & (asked_power <= most + 0.005)
        inset = _FLOW_RESERVE * order.by_flow * (machine.power_curve is None)
        ends = along_rows(powers, flows, least * (1 + inset)), along_rows(powers, flows, most * (1 - inset))
        first, last = machine.flow_range
        zones.append(
            [np.minimum(np.maximum(ends[0], first), ends[1]), ends[1].clip(None, np.maximum(ends[0], last))]
        )
    if isinstance(machine, Pump) and machine.fixed_speed:
        zones, planned, is_sound = [[flows[:, -1]] * 2], flows[:, -1] * (asked > 0), asked > 0
    must_run = (more + less > 0) & ~out
    is_sound = np.where(asked > 0, is_sound & ~out & (planned <= flows[:, -1] + SAME_FLOW), ~must_run)
    free = open_to_change & ~np.isnan(order.values)
    return Lever(
        name, order, free, planned, planned, actual, np.array(zones) * ~out, is_sound, must_run, flows, powers
    )


def _reserves_held(run: Run, name: str) -> tuple[Floats, Floats]:
    """The MW that a machine must be able to add, and to shed."""
    sold = sold_reserves(run)
    up, down = (room_needed(run, sold, name, direction, with_pooled=True) for direction in ("up", "down"))
    return (up, down) if name in run.watercourse.units else (down, up)


def _keep_apart(units: list[Lever], pumps: list[Lever]) -> None:
    """A plant with both kinds goes on pumping where it only pumped, and else may only generate."""
    if not units or not pumps:
        return
    generating = sum(unit.planned for unit in units) > 0
    fixed_pumping = sum(pump.planned * ~pump.free for pump in pumps) > 0
    pumping = (sum(pump.planned for pump in pumps) > 0) & (~generating | fixed_pumping)
    for levers, barred in ((units, pumping), (pumps, ~pumping)):
        for lever in levers:
            lever.zones = lever.zones * ~barred
            lever.is_sound = lever.is_sound & ~(barred & (lever.planned > 0))


def _stand_in(units: list[Lever]) -> None:
    """What a unit cannot take, the others in its plant are asked to: that power may be sold already."""
    most = {
        unit.name: np.where(unit.is_sound, np.maximum(unit.zones[-1, 1], unit.planned), unit.zones[-1, 1])
        for unit in units
    }
    lacking = sum((unit.planned - most[unit.name]).clip(0) * unit.free for unit in units)
    for running in (True, False):
        for unit in units:
            room = (most[unit.name] - unit.wanted).clip(0) * (unit.free & ((unit.planned > 0) == running))
            taken = np.minimum(lacking, room)
            taken *= unit.wanted + taken >= unit.zones[0, 0]
            unit.wanted, lacking = unit.wanted + taken, lacking - taken
