"""What a formulation takes as given: the case period by period, and the last simulation of it."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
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


def was_curtailed(run: Run, machine: str) -> np.ndarray:
    plant = run.watercourse.plants[run.watercourse.plant_of[machine]]
    return np.any([run.shortfall(end) > 0 for end in (plant.from_, plant.to) if end], axis=0)


@dataclass(frozen=True)
class LinearisationPoint:
    """`trace` is a run on the case's periods. `orders` are the m3/s it was told; none for one at rest."""

    run: Run
    price: Floats
    orders: dict[str, Floats] = field(default_factory=dict)
    violation_counts: dict[tuple[str, str], int] = field(
        default_factory=dict
    )  # How often each finding has come.
    spilling: frozenset[str] = frozenset()  # The lakes whose spill could not be avoided.
    # Where a curve's segments must be made to fill in order.
    in_order: dict[str, np.ndarray] = field(default_factory=dict)
    is_held: bool = False  # Whether the same machines will run as in `trace`.
    # The m3/s by which lakes gain because a delayed flow is not steady within its period.
    early: dict[str, Floats] = field(default_factory=dict)
    # The limits on lakes in the period after a stage, by kind and name.
    next_bounds: dict[tuple[str, str], float] = field(default_factory=dict)

    @property
    def hours(self) -> Floats:
        return self.run.seconds / HOUR

    def level(self, node: str | None) -> Floats:
        """The mean level to expect in each period. Before there is a plan, that of the start."""
        run, levels = self.run, self.run.mean_level(node)
        if self.orders:
            return levels
        if node is not None and node in run.watercourse.reservoirs and run.watercourse.has_level(node):
            return np.full(len(levels), run.level(node)[0])
        return np.full(len(levels), levels[0])

    def production(self, name: str) -> ProductionFunction:
        """A plant in each period, with its machines as they last ran."""
        run, plant = self.run, self.run.watercourse.plants[name]
        flows = np.column_stack([run.flow(machine) for machine in plant.machines])
        production = ProductionFunction(run, name, self.level(plant.from_), self.level(plant.to), flows)
        if self.is_held:
            # The head moves within a period, so its mean does not give quite the power that drew these flows.
            orders = np.column_stack([self.orders[machine] for machine in plant.machines])
            at_mean_head = production.plant_powers(production.up, production.down, orders)
            ordered = np.column_stack([run.setting(run.keys_of(each)[0], each) for each in plant.machines])
            np.divide(ordered, at_mean_head, production.corrections, where=(ordered > 0) & (at_mean_head > 0))
        return production

    def volume(self, reservoir: str) -> Floats:
        return self.run.output.volume[1:, self.run.end.layout.node[reservoir]]

    def is_full(self, name: str) -> np.ndarray:
        """Whether a lake that has to spill was spilling at the end of each period."""
        crest = self.run.watercourse.reservoirs[name].spill_volume
        return (
            (self.volume(name) > crest - 1e-6)
            & (self.run.arc_flow("spill", name) > 0)
            & (name in self.spilling)
        )

    def metres_per_mm3(self, name: str) -> Floats:
        reservoir, volume = self.run.watercourse.reservoirs[name], self.volume(name)
        return np.nan_to_num((reservoir.level_at(volume + 1e-6) - reservoir.level_at(volume)) / 1e-6)

    def is_out(self, name: str) -> np.ndarray:
        """Whether an object, or its plant, is out in any part of each period."""
        outages, names = self.run.case.outages, {name, self.run.watercourse.plant_of.get(name, name)}
        spells = [self.run.strictest(outages[each], 1) > 0 for each in names if each in outages]
        return np.any(spells, axis=0) if spells else np.zeros(len(self.price), bool)

    def margin(self, name: str, least: float, *kinds: str) -> float:
        """How far inside a limit to aim, once the simulator has found it broken."""
        violation_counts = sum(self.violation_counts.get((kind, name), 0) for kind in kinds)
        return least * 3.0 ** (violation_counts - 1) if violation_counts else 0.0
