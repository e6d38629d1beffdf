"""The point around which the watercourse is linearised: a run of the simulator, and what it has taught."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.formulation.back_off import BackOff
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import HOUR
from cascade_sim.model.watercourse import Watercourse

MM3_PER_HOUR = HOUR / 1e6  # of 1 m3/s


def needs_heads(watercourse: Watercourse) -> bool:
    """Whether the formulation depends on the levels that it expects."""
    return (
        bool(watercourse.tunnels)
        or any(gate.curves for gate in watercourse.gates.values())
        or not all(machine.power_curve for machine in watercourse.machines.values())
    )


@dataclass(frozen=True)
class LinearisationPoint:
    """The program has one period for each interval of `run`."""

    run: Run
    price: Floats
    # The m3/s that each machine and gate was to pass in the run. A run at rest has none.
    planned_flows: dict[str, Floats] = field(default_factory=dict)
    violations: BackOff | None = None
    # The reservoirs whose spill could not be avoided.
    spilling: frozenset[str] = frozenset()
    # By machine, the periods in which binary variables must make its curve's segments fill in order.
    ordered_segments: dict[str, Mask] = field(default_factory=dict)
    # If the same machines will run as in `run`: how far each flow may move, as a share of its greatest.
    flow_radius: float | None = None
    # By node, the m3/s that it gained in the run beyond what the water balance says.
    balance_residuals: dict[str, Floats] = field(default_factory=dict)
    # Whether the run is of a plan that is to change little. Limits are then read as `check` reads them there:
    # with the extremes within its intervals, and with the tolerances.
    is_anchored: bool = False
    # The limits on reservoirs in the period after a stage, by kind and name.
    next_bounds: dict[tuple[str, str], float] = field(default_factory=dict)
    # The share of each period for which there is a position. A stage leaves the position out.
    sold_share: Floats | float = 0.0
    # Whether a unit may pass more water than gives it the most power, as in a flood.
    past_the_peak: bool = False

    @property
    def is_commitment_fixed(self) -> bool:
        return self.flow_radius is not None

    @property
    def hours(self) -> Floats:
        return self.run.hours

    @property
    def mm3_per_flow(self) -> Floats:
        """The Mm3 that 1 m3/s comes to in each period."""
        return self.run.hours * MM3_PER_HOUR

    @property
    def power_worth(self) -> Floats:
        """It has the sign of what a MW more is worth: the price, or with a position the water saved."""
        return np.where(self.sold_share, 1.0, self.price)

    @property
    def back_off(self) -> BackOff:
        return self.violations or BackOff(len(self.price))

    def level(self, node: str | None) -> Floats:
        """The mean level to expect in each period. Before there is a plan, that of the start."""
        levels, watercourse = self.run.mean_level(node), self.run.watercourse
        if self.planned_flows:
            return levels
        if node is not None and node in watercourse.reservoirs and watercourse.has_level(node):
            return np.full(len(levels), self.run.level(node)[0])
        return np.full(len(levels), levels[0])

    def volume(self, reservoir: str) -> Floats:
        """The Mm3 in store at the end of each period."""
        return self.run.volume(reservoir)[1:]

    def dlevel_dvolume(self, name: str) -> Floats:
        """The metres by which one more Mm3 raises a reservoir at the end of each period."""
        reservoir, volume = self.run.watercourse.reservoirs[name], self.volume(name)
        return np.nan_to_num((reservoir.level_at(volume + 1e-6) - reservoir.level_at(volume)) / 1e-6)

    def is_full(self, name: str) -> Mask:
        """Whether a reservoir that has to spill was spilling at the end of each period."""
        is_at_crest = self.volume(name) > self.run.watercourse.reservoirs[name].spill_volume - 1e-6
        return is_at_crest & (self.run.arc_flow("spill", name) > 0) & (name in self.spilling)

    def production(self, name: str) -> ProductionFunction:
        """A plant in each period, at the levels to expect and with its machines as they last ran."""
        run, plant = self.run, self.run.watercourse.plants[name]
        flows = np.column_stack([run.flow(machine) for machine in plant.machines])
        production = ProductionFunction(run, name, self.level(plant.from_), self.level(plant.to), flows)
        production.past_the_peak = self.past_the_peak
        if self.is_commitment_fixed:
            # The head moves within a period, so its mean does not give quite the power that drew these flows.
            planned = np.column_stack([self.planned_flows[machine] for machine in plant.machines])
            at_mean_head = production.plant_powers(production.up, production.down, planned)
            ordered = np.column_stack([run.setting(run.keys_of(each)[0], each) for each in plant.machines])
            np.divide(ordered, at_mean_head, production.corrections, where=(ordered > 0) & (at_mean_head > 0))
        return production
