"""The whole formulation, put together."""

from typing import Literal

import numpy as np

from cascade_sim.formulation.commitment import MachineVariables, add_plant
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.objective import (
    add_head_effects,
    add_transition_costs,
    add_water_left,
    highest_water_value_of,
)
from cascade_sim.formulation.ponds import add_extremes
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.reserves import add_reserves, sell_reserves
from cascade_sim.formulation.water import add_water
from cascade_sim.model.series import Floats


class Model:
    """`surplus` has the m3/s and MW by which each machine last ran above what the formulation said."""

    def __init__(
        self,
        point: LinearisationPoint,
        whole: np.ndarray,
        surplus: dict[str, tuple[Floats, Floats]],
        *,
        transition_cuts: int | Literal["quadratic"] = 0,
        fixed_end: bool = False,
        price_before: float | None = None,
    ) -> None:
        self.point, run = point, point.run
        program = self.program = LinearProgram(len(point.price))
        self.machines: dict[str, MachineVariables] = {}
        for name in run.watercourse.plants:
            self.machines |= add_plant(program, point, name, whole)
        self.water = add_water(
            program, point, self.machines, {name: both[0] for name, both in surplus.items()}
        )
        powers = {
            name: m.power + (surplus[name][1] if name in surplus else 0) for name, m in self.machines.items()
        }
        curves = [
            [c for name in plant.machines for c in self.machines[name].curves]
            for plant in run.watercourse.plants.values()
        ]
        highest_water_value = self.highest_water_value = highest_water_value_of(
            run.case, curves, abs(point.price).max()
        )
        count, per_flow = program.periods, point.hours * MM3_PER_HOUR
        breaking = self.breaking = 4 * highest_water_value * (count + 10)
        for spill in self.water.spills.values():
            # Each period sooner costs more than timing could gain, so a lake spills only when full.
            program.penalties.append(
                spill * (highest_water_value * (count + 10 - np.arange(count)) * per_flow)
            )
        program.penalties += [flow * (5 * breaking * per_flow) for flow in self.water.artificial.values()]
        program.last_resorts += self.water.artificial.values()
        extremes = add_extremes(program, point, self.water)
        self.limits = Limits(program, point, self.water, powers, breaking, extremes)
        # Margins cost less than spill, or they would be kept by spill that never comes. But a lake that has
        # to spill must not give up its own to spill a little less.
        for name, intrusion in self.limits.intrusions:
            program.penalties.append(
                intrusion * (breaking if name in point.spilling else highest_water_value / 4)
            )
        traded = [
            name
            for name, r in run.case.market.reserves.items()
            if r.price is not None or r.obligation is not None
        ]
        self.reserves = add_reserves(self.limits, self.machines, traded)
        sell_reserves(self.limits, self.reserves)
        for name, volume in run.case.limits.end_volume.items() if fixed_end else ():
            most = np.r_[
                np.full(program.periods - 1, np.nan), volume + 2 * point.margin(name, 1e-3, "end_volume")
            ]
            self.limits.hold("end_volume", name, "Mm3", self.water.volumes[name], most)
        add_water_left(program, point, self.water)
        add_head_effects(program, point, self.water)
        if transition_cuts:
            costs = add_transition_costs(self.limits, self.machines, transition_cuts, price_before)
            program.earnings += [cost * -1 for cost in costs]
        # Among plans of the same worth, take the one that opens its gates least and last.
        for name in run.watercourse.gates if not program.squares else ():
            lateness = np.linspace(2, 1, program.periods)
            program.penalties.append(
                self.water.flows[name] * (1e-8 * highest_water_value * lateness * point.hours * MM3_PER_HOUR)
            )
