"""A plant's production function: each machine's power by flow, from the simulator's own physics.

    p = 0.00981 x efficiency(h, q) x h x q        MW, m and m3/s; a pump divides by its efficiency

The net head h is the gross head less the losses, which depend on the flows of all the plant's machines.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.compiler import announcing_compilation
from cascade_sim.engine.kernel.production import powers_at
from cascade_sim.engine.kernel.records import NO_LEVEL, G
from cascade_sim.engine.run import Run
from cascade_sim.engine.setup import Setup, prepare
from cascade_sim.model.case import Case
from cascade_sim.model.machines import Pump, Zone
from cascade_sim.model.series import Floats, Mask, along_rows

USUAL_EFFICIENCY = 0.91
SPECIFIC_WEIGHT = G  # The MW of 1 m3/s that falls 1 m.

_SEARCH_POINTS = 16
_MOST_SEGMENTS = 4
_LEAST_GAIN_OF_A_BREAKPOINT = 3e-4  # of the machine's power
_UNLIMITED_FLOW = 2000.0  # m3/s, for a machine that has no max_power and no table


@dataclass(frozen=True)
class ProductionCurve:
    """One operating zone of one machine as a piecewise-linear curve, by situation and breakpoint."""

    flows: Floats
    powers: Floats
    is_exact: bool  # Whether it is the machine's own power curve, which no head changes.
    power_limits: Floats | None = (
        None  # The zone's least and most MW, if the curve's ends are not quite those.
    )

    @property
    def power_range(self) -> Floats:
        return self.powers[:, [0, -1]] if self.power_limits is None else self.power_limits

    def with_breakpoints(self, powers: Floats) -> "ProductionCurve":
        """Return the same curve with more breakpoints, at these powers."""
        added = [along_rows(self.powers, self.flows, power) for power in powers.T]
        flows = np.sort(np.column_stack([self.flows, *added]), axis=1)
        powers = np.column_stack([along_rows(self.flows, self.powers, flow) for flow in flows.T])
        return ProductionCurve(flows, powers, self.is_exact)


def machine_powers(
    setup: Setup, plant: str, up: Floats | float, down: Floats | float, flows: Floats
) -> Floats:
    """Return the MW of a plant's units and pumps for each row of their flows. A level may be NaN: none."""
    packed, flows = setup.start.copy(), np.array(flows, float, order="C")
    levels, powers = np.empty((len(flows), 2)), np.empty_like(flows)
    levels[:, 0], levels[:, 1] = np.nan_to_num(up, nan=NO_LEVEL), np.nan_to_num(down, nan=NO_LEVEL)
    with announcing_compilation():
        powers_at(packed.plants, packed.tables, packed.layout.plants.index(plant), levels, flows, powers)
    return powers


class ProductionFunction:
    """A plant in a row of situations, such as the periods of a plan.

    Each situation has a level above the plant and one below it, in m, and the `flows` of all its machines.
    A machine's curve is taken with the other machines at those flows.
    """

    def __init__(self, of: Run | Case, name: str, up: Floats, down: Floats, flows: Floats) -> None:
        self._setup = of.setup if isinstance(of, Run) else prepare(of)
        self.name, self.plant = name, of.watercourse.plants[name]
        self.up, self.down, self.flows = up, down, flows
        outlet = np.nan if self.plant.outlet_level is None else self.plant.outlet_level
        self.gross_head = np.fmax(up - np.fmax(down, outlet), 0.1)
        self.corrections = np.ones(flows.shape)  # Factors on each machine's power.
        self.past_the_peak = False  # Whether a zone goes on where the losses make its power fall.

    @classmethod
    def in_run(cls, run: Run, name: str) -> "ProductionFunction":
        """The plant in each interval of a run, at its mean levels and flows."""
        plant = run.watercourse.plants[name]
        flows = np.column_stack([run.flow(machine) for machine in plant.machines])
        return cls(run, name, run.mean_level(plant.from_), run.mean_level(plant.to), flows)

    def raised(self, metres: float) -> "ProductionFunction":
        """The same under a higher level above the plant."""
        other = copy(self)
        other.up, other.gross_head = self.up + metres, self.gross_head + metres
        return other

    def at_full_load(self, may_run: dict[str, Mask]) -> "ProductionFunction":
        """The same with these units at about their greatest flow, and so with the most loss of head."""
        other = copy(self)
        other.flows = self.flows.copy()
        for name, where in may_run.items():
            unit, position = self.plant.units[name], list(self.plant.machines).index(name)
            flow = unit.power_range[1] / (SPECIFIC_WEIGHT * USUAL_EFFICIENCY * self.gross_head)
            flow = np.minimum(flow, unit.flow_range[1])
            np.maximum(
                other.flows[:, position], flow, out=other.flows[:, position], where=where & (flow < np.inf)
            )
        return other

    def where(self, situations: Mask) -> "ProductionFunction":
        """The same in some of the situations."""
        other = copy(self)
        other.up = self.up[situations]
        other.down = self.down[situations]
        other.gross_head = self.gross_head[situations]
        other.flows, other.corrections = self.flows[situations], self.corrections[situations]
        return other

    def plant_powers(self, up: Floats | float, down: Floats | float, flows: Floats) -> Floats:
        """Return every machine's MW for any rows of levels and flows."""
        return machine_powers(self._setup, self.name, up, down, flows)

    def powers(self, machine: str, flows: Floats) -> tuple[Floats, Floats]:
        """Return one machine's MW at flows by situation and point, and the net MW that the others sell."""
        names, points = list(self.plant.machines), flows.shape[1]
        signs = np.array([1.0 if name in self.plant.units else -1.0 for name in names])
        own = names.index(machine)
        # A plant does not pump while it generates, so machines of the other kind stand still.
        rows = np.repeat(self.flows * (signs == signs[own]), points, axis=0)
        rows[:, own] = flows.ravel()
        powers = self.plant_powers(self.up.repeat(points), self.down.repeat(points), rows)
        powers *= np.repeat(self.corrections, points, axis=0)
        others = powers @ signs - powers[:, own] * signs[own]
        return powers[:, own].reshape(flows.shape), others.reshape(flows.shape)

    def power_at(self, machine: str, flow: Floats) -> Floats:
        """Return a machine's MW at one flow for each situation."""
        return self.powers(machine, flow[:, None])[0][:, 0]

    def flow_at(self, machine: str, power: Floats) -> Floats:
        """Return the least flow that gives a power in each situation, or else the flow of the most power."""
        own = self.plant.machines[machine]
        if curve := own.power_curve:
            powers, firsts = np.unique([0, *curve.power], return_index=True)
            return np.interp(power, powers, np.array([0, *curve.flow])[firsts])
        if isinstance(own, Pump) and own.fixed_speed:
            return self._fixed_speed_flow(machine, own) * (power > 0)
        return self._flows_for(machine, power[:, None], self._flow_ceiling(power))[:, 0]

    def curves(self, machine: str, *, every_breakpoint: bool = False) -> list[ProductionCurve]:
        """Return a curve for each zone. By default a hill chart is cut down to a few concave segments."""
        return [self._curve(machine, zone, every_breakpoint) for zone in self.plant.machines[machine].zones]

    def concave_hull(self, machine: str) -> ProductionCurve:
        """The best that it does on average over a period, from standstill to its greatest flow."""
        curves, sign = self.curves(machine), 1 if machine in self.plant.units else -1
        standstill = 0 * self.gross_head
        flows = np.column_stack([standstill, *(curve.flows for curve in curves)])
        powers = np.column_stack([standstill, *(curve.powers for curve in curves)])
        corners = concave_corners(flows.mean(axis=0), sign * powers.mean(axis=0))
        return ProductionCurve(flows[:, corners], powers[:, corners], curves[0].is_exact)

    def flow_range(self, machine: str, zone: Zone) -> Floats:
        """Return the flows at the two ends of a zone, within the efficiency table."""
        own, count = self.plant.machines[machine], len(self.gross_head)
        if curve := own.power_curve:
            least, most = np.interp(zone[:2], curve.power, curve.flow)
            return np.tile([curve.flow[0] if zone.min_power <= curve.power[0] else least, most], (count, 1))
        if isinstance(own, Pump) and own.fixed_speed:
            return np.column_stack([self._fixed_speed_flow(machine, own)] * 2)
        first, last = own.flow_range
        ceiling = np.minimum(min(last, _UNLIMITED_FLOW), self._flow_ceiling(zone.max_power))
        least, most = self._flows_for(machine, np.array(zone[:2]), ceiling).T
        if self.past_the_peak and machine in self.plant.units and (most < 0.999 * ceiling).any():
            most = self._past_the_peak(machine, zone, most, ceiling)
        return np.column_stack([np.minimum(np.maximum(least, first), most), most])

    def _past_the_peak(self, machine: str, zone: Zone, most: Floats, ceiling: Floats) -> Floats:
        """Where power peaks short of the zone's top, return the flow at which it has fallen too far."""
        peak = self.power_at(machine, most)
        if not (has_peaked := peak < 0.995 * zone.max_power).any():
            return most
        grid = ceiling[:, None] + (most - ceiling)[:, None] * np.linspace(0, 1, _SEARCH_POINTS)
        rising = np.maximum.accumulate(self.powers(machine, grid)[0], axis=1)
        return np.where(
            has_peaked, along_rows(rising, grid, np.maximum(1.01 * zone.min_power, peak / 2)), most
        )

    def _flow_ceiling(self, power: Floats | float) -> Floats:
        """A flow that is more than enough for a power, at any likely efficiency and loss."""
        return 1.6 * power / (SPECIFIC_WEIGHT * self.gross_head)

    def _flows_for(self, machine: str, powers: Floats, ceiling: Floats) -> Floats:
        """Invert the function: read the flows off a coarse curve, and then correct them twice."""
        grid = ceiling[:, None] * np.linspace(0, 1, _SEARCH_POINTS)
        on_grid = np.maximum.accumulate(self.powers(machine, grid)[0], axis=1)
        wanted = np.minimum(powers, on_grid[:, -1:])
        flows = np.column_stack([along_rows(on_grid, grid, power) for power in wanted.T])
        for _ in range(2):
            reached = self.powers(machine, flows)[0]
            ratio = np.divide(wanted, reached, np.ones_like(flows), where=reached > 0)
            flows = np.minimum(flows * ratio.clip(0.9, 1.1), ceiling[:, None])
        return flows

    def _fixed_speed_flow(self, name: str, pump: Pump) -> Floats:
        """The flow that it had where it ran, which allows for the losses, and else that of the gross head."""
        assert pump.fixed_speed is not None
        ran = self.flows[:, list(self.plant.machines).index(name)]
        return np.where(
            ran > 0, ran, np.interp(self.gross_head, pump.fixed_speed.head, pump.fixed_speed.flow)
        )

    def _curve(self, name: str, zone: Zone, every_breakpoint: bool) -> ProductionCurve:
        machine, ends = self.plant.machines[name], self.flow_range(name, zone)
        if table := machine.power_curve:
            flows = np.tile(np.unique(np.clip(table.flow, *ends[0])), (len(ends), 1))
            return ProductionCurve(flows, np.interp(flows, table.flow, table.power), True)
        if isinstance(machine, Pump) and machine.fixed_speed:
            return ProductionCurve(ends[:, :1], self.powers(name, ends[:, :1])[0], False)

        chart = zone.efficiency if isinstance(zone.efficiency, tuple) else ()
        nearest = min(chart, key=lambda curve: abs(curve.head - self.gross_head.mean()), default=None)
        evenly_spaced = ends[:, :1] + np.diff(ends) * np.linspace(0, 1, 13 if every_breakpoint else 7)[1:-1]
        from_the_chart = np.clip(nearest.flow if nearest else (), ends[:, :1], ends[:, 1:])
        flows = np.sort(np.column_stack([ends, evenly_spaced, from_the_chart]), axis=1)
        powers = self.powers(name, flows)[0]
        if every_breakpoint:
            return ProductionCurve(flows, powers, False)
        sign = -1 if isinstance(machine, Pump) else 1
        kept = _main_breakpoints(flows.mean(axis=0), sign * powers.mean(axis=0))
        return ProductionCurve(flows[:, kept], powers[:, kept], False, power_limits_of(powers))


def power_limits_of(powers: Floats) -> Floats:
    """A curve's first and greatest MW."""
    return np.column_stack([powers[:, 0], powers.max(axis=1)])


def concave_corners(xs: Floats, ys: Floats) -> list[int]:
    """Return the corners of the lowest concave curve that lies above all points."""
    corners: list[int] = []
    for point in np.lexsort((-ys, xs)).tolist():
        if corners and xs[point] == xs[corners[-1]]:
            continue
        while len(corners) > 1:
            first, middle = corners[-2:]
            chord = (ys[point] - ys[first]) * (xs[middle] - xs[first]) / (xs[point] - xs[first])
            if ys[middle] - ys[first] > chord + 1e-9:
                break
            corners.pop()
        corners.append(point)
    return corners


def _main_breakpoints(flows: Floats, powers: Floats) -> list[int]:
    """Take the ends, and then each time the point that stands highest above the curve so far."""
    kept = [0, len(flows) - 1]
    while len(kept) <= _MOST_SEGMENTS:
        above = powers - np.interp(flows, flows[kept], powers[kept])
        if above.max() <= _LEAST_GAIN_OF_A_BREAKPOINT * abs(powers).max():
            break
        kept = sorted([*kept, int(above.argmax())])
    return kept
