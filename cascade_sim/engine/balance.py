"""The water balance that every run checks, reservoir by reservoir."""

import numpy as np

from cascade_sim.engine.kernel.records import MEAN_FLOW, Inputs, Output
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.model.series import integrals

# Rounding leaves some 1e-13. Anything near this is a fault in the simulator.
_LARGEST_RESIDUAL = 1e-6


class WaterBalance:
    """Compares the flows as reported, unit by unit, with what the reservoirs and rivers gained.

    For each node, in m3:  change in store + change in water on its way there = moved in - moved out
    """

    def __init__(self, start: Packed) -> None:
        layout = start.layout
        arc_by_column = {layout.column[arc.flow, arc.name]: arc for arc in layout.arcs}
        arcs = [arc_by_column[column] for column in sorted(arc_by_column)]
        # An inflow is reported the right way round, and a plant's water is counted by its machines.
        arc_ends = [
            (arc.target, arc.source) if arc.flow == "inflow" else (arc.source, arc.target) for arc in arcs
        ]
        self._counted = np.array([arc.flow not in ("plant", "pumping") for arc in arcs])
        machine_ends = {}
        for plant in start.plants.records:
            downhill = plant["up"], plant["down"]
            for machine in start.plants.machines[plant["first_machine"] : plant["end_machine"]]:
                machine_ends[machine["column"]] = downhill if machine["sign"] > 0 else downhill[::-1]
        ends = [*arc_ends, *(machine_ends[column] for column in sorted(machine_ends))]
        self._sources, self._targets = np.array(ends, int).T
        self._start_volume = start.network.nodes["base_volume"]
        self._travelling = self._in_transit(start, 0)

    def residual(self, end: Packed, output: Output, inputs: Inputs) -> float:
        """Return the water unaccounted for, as a share of all the water that moved."""
        seconds, nodes = np.multiply(inputs.output_steps, inputs.step), end.network.nodes
        carried = integrals(seconds, output.arcs)
        moved = np.concatenate([carried * self._counted, integrals(seconds, output.machines[MEAN_FLOW])])
        moved_in = np.bincount(self._targets, moved, len(nodes))
        moved_out = np.bincount(self._sources, moved, len(nodes))
        base, change = nodes["base_volume"], nodes["volume_change"]
        stored = (base - self._start_volume) + change
        gained = stored + self._in_transit(end, inputs.end_step[-1]) - self._travelling
        # The last node is the sea, which has no balance.
        overdrawn = -np.minimum(base + change, 0)[:-1].sum()
        unaccounted = abs(gained - (moved_in - moved_out))[:-1].sum() + overdrawn
        either_way = integrals(seconds, abs(output.arcs)) if output.arcs.min() < 0 else carried
        throughput = either_way.sum() + self._travelling.sum()
        residual = float(unaccounted / max(throughput, 1.0))
        if not residual <= _LARGEST_RESIDUAL:
            raise ArithmeticError(
                f"the water balance is off by {unaccounted / 1e6:.3g} Mm3, so no result is given. "
                "This is a fault in cascade-sim; please report it with the case."
            )
        return residual

    @staticmethod
    def _in_transit(packed: Packed, now: int) -> np.ndarray:
        volumes = np.zeros(len(packed.network.nodes))
        for node, arriving in water_in_transit(packed.network, now).items():
            volumes[node] = arriving.sum()
        return volumes
