"""Each machine's power by flow, from the simulator's physics at the heads to be expected."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.kernel.records import MEAN_FLOW, G
from cascade_sim.engine.operating import machine_powers
from cascade_sim.model.machines import Machine, Pump, Zone
from cascade_sim.model.series import Floats
from cascade_sim.model.series import along_rows as along
from optim.formulation.outlook import Outlook

_SEARCH_POINTS = 16
_MOST_SEGMENTS = 4
_WORTH_A_KNOT = 3e-4  # of the machine's power
_UNLIMITED_FLOW = 2000.0


@dataclass(frozen=True)
class Curve:
    """One zone of one machine, by period and knot. `is_exact` if it is the machine's own power curve."""

    flows: Floats
    powers: Floats
    is_exact: bool


class PlantPhysics:
    """A plant in each period, with its machines as they last ran."""

    def __init__(self, outlook: Outlook, name: str) -> None:
        self.outlook, self.name, self.plant = outlook, name, outlook.trace.river.plants[name]
        self.up, self.down = outlook.level(self.plant.from_), outlook.level(self.plant.to)
        outlet = np.nan if self.plant.outlet_level is None else self.plant.outlet_level
        self.head = np.fmax(self.up - np.fmax(self.down, outlet), 0.1)
        self.flows = np.column_stack([outlook.trace.machine(MEAN_FLOW, each) for each in self.plant.machines])

    def powers(self, machine: str, flows: Floats) -> tuple[Floats, Floats]:
        """Return one machine's MW at these flows, by period and knot, and the MW that the others sell."""
        names, count = list(self.plant.machines), flows.shape[1]
        signs = np.array([1.0 if name in self.plant.units else -1.0 for name in names])
        own = names.index(machine)
        rows = np.repeat(self.flows * (signs == signs[own]), count, axis=0)
        rows[:, own] = flows.ravel()
        setup = self.outlook.trace.run.setup
        powers = machine_powers(setup, self.name, self.up.repeat(count), self.down.repeat(count), rows)
        others = powers @ signs - powers[:, own] * signs[own]
        return powers[:, own].reshape(flows.shape), others.reshape(flows.shape)

    def curves(self, name: str) -> list[Curve]:
        machine = self.plant.machines[name]
        return [self._curve(name, machine, zone) for zone in machine.zones]

    def _curve(self, name: str, machine: Machine, zone: Zone) -> Curve:
        count = len(self.head)
        if curve := machine.power_curve:
            first, last = np.interp(zone[:2], curve.power, curve.flow)
            first = curve.flow[0] if zone.min_power <= curve.power[0] else first
            flows = np.unique(np.clip(curve.flow, first, last))
            return Curve(
                np.tile(flows, (count, 1)),
                np.tile(np.interp(flows, curve.flow, curve.power), (count, 1)),
                True,
            )
        if isinstance(machine, Pump) and (fixed := machine.fixed_speed):
            ran = self.flows[:, list(self.plant.machines).index(name)]
            flows = np.where(ran > 0, ran, np.interp(self.head, fixed.head, fixed.flow))[:, None]
            return Curve(flows, self.powers(name, flows)[0], False)
        ends = self._flow_range(name, machine, zone)
        chart = zone.efficiency if isinstance(zone.efficiency, tuple) else ()
        nearest = min(chart, key=lambda curve: abs(curve.head - self.head.mean()), default=None)
        inner = ends[:, :1] + np.diff(ends) * np.linspace(0, 1, 7)[1:-1]
        corners = np.clip(nearest.flow if nearest else (), ends[:, :1], ends[:, 1:])
        flows = np.sort(np.column_stack([ends, inner, corners]), axis=1)
        powers = self.powers(name, flows)[0]
        kept = _telling_knots(
            flows.mean(axis=0), powers.mean(axis=0) * (-1 if isinstance(machine, Pump) else 1)
        )
        return Curve(flows[:, kept], powers[:, kept], False)

    def _flow_range(self, name: str, machine: Machine, zone: Zone) -> Floats:
        """The flows at the ends of a zone, within the efficiency table and before the power peaks."""
        first, last = machine.flow_range
        top = np.minimum(min(last, _UNLIMITED_FLOW), 1.6 * zone.max_power / (G * self.head))
        flows = top[:, None] * np.linspace(0, 1, _SEARCH_POINTS)
        powers = np.maximum.accumulate(self.powers(name, flows)[0], axis=1)
        wanted = np.minimum(zone[:2], powers[:, -1:])
        ends = np.column_stack([along(powers, flows, wanted[:, side]) for side in (0, 1)])
        for _ in range(2):
            there = self.powers(name, ends)[0]
            ends = np.minimum(
                ends * np.divide(wanted, there, np.ones_like(ends), where=there > 0).clip(0.9, 1.1),
                top[:, None],
            )
        return np.column_stack([np.minimum(np.maximum(ends[:, 0], first), ends[:, 1]), ends[:, 1]])


def _telling_knots(flows: Floats, powers: Floats) -> list[int]:
    """Take the ends, and then each time the point that stands highest above the line so far."""
    kept = [0, len(flows) - 1]
    while len(kept) <= _MOST_SEGMENTS:
        above = powers - np.interp(flows, flows[kept], powers[kept])
        if above.max() <= _WORTH_A_KNOT * abs(powers).max():
            break
        kept = sorted([*kept, int(above.argmax())])
    return kept
