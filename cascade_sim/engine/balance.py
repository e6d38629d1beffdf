"""The water balance that every run checks, lake by lake."""

import numpy as np

from cascade_sim.engine.kernel.lane_records import GAIN, LaneOutput, Lanes
from cascade_sim.engine.kernel.records import MEAN_FLOW, Floats, Inputs, Output
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.packing.transit import water_in_transit

# Rounding leaves some 1e-13. Anything near this is a fault in the simulator.
_LARGEST_RESIDUAL = 1e-6


class WaterBalance:
    """Compares the flows as reported, unit by unit, with what the lakes and rivers gained."""

    def __init__(self, start: Packed) -> None:
        layout, machines = start.layout, start.plants.machines
        flows = {layout.column[arc.flow, arc.name]: arc for arc in layout.arcs}
        ends = [(arc.source, arc.target) for _, arc in sorted(flows.items())]
        ends = [end[::-1] if flows[column].flow == "inflow" else end for column, end in enumerate(ends)]
        self._counted = np.array([flows[column].flow not in ("plant", "pumping") for column in sorted(flows)])
        by_column = {}
        for plant in start.plants.records:
            for machine in machines[plant["first_machine"] : plant["end_machine"]]:
                by_column[machine["column"]] = (plant["up"], plant["down"])[:: int(machine["sign"])]
        self._sources, self._targets = np.array(
            [*ends, *(end for _, end in sorted(by_column.items()))], int
        ).T
        self._stored = start.network.nodes["stored"]
        self._travelling = self._in_transit(start, 0)

    def residual(self, end: Packed, output: Output, inputs: Inputs) -> float:
        """Return the water unaccounted for, as a share of all the water that moved."""
        seconds = inputs.output_steps * inputs.step
        moved = np.concatenate([seconds @ output.arcs * self._counted, seconds @ output.machines[MEAN_FLOW]])
        nodes = end.network.nodes
        net = np.bincount(self._targets, moved, len(nodes)) - np.bincount(self._sources, moved, len(nodes))
        stored, gain = nodes["stored"], nodes["gain"]
        gained = (
            (stored - self._stored) + gain + self._in_transit(end, inputs.end_step[-1]) - self._travelling
        )
        unaccounted = abs(gained - net)[:-1].sum() - np.minimum(stored + gain, 0)[:-1].sum()
        throughput = (seconds @ abs(output.arcs)).sum() + self._travelling.sum()
        residual = float(unaccounted / max(throughput, 1.0))
        if not residual <= _LARGEST_RESIDUAL:
            raise ArithmeticError(
                f"the water balance is off by {unaccounted / 1e6:.3g} Mm3, so no result is given. "
                "This is a fault in cascade-sim; please report it with the case."
            )
        return residual

    def residuals_in_lanes(self, end: Packed, lanes: Lanes, output: LaneOutput, inputs: Inputs) -> Floats:
        """The same for each lane of an ensemble."""
        layout, count, arcs = end.layout, end.layout.sea, len(self._counted)
        moved = np.zeros((len(output.moved), len(self._sources)))
        moved[:, :arcs], moved[:, arcs:] = (
            (inputs.output_steps * inputs.step) @ output.arcs,
            output.moved[:, 2 * count :],
        )
        moved[:, layout.columns("inflow")] += output.moved[:, :count]
        moved[:, layout.columns("spill")] += output.moved[:, count : 2 * count]
        gained = lanes.lakes[:, GAIN] - self._travelling[:, None]
        for position, (keep, _, start, mask, node) in enumerate(end.network.inlets.tolist()):
            ring = np.roll(lanes.ring[start : start + mask + 1], -(inputs.end_step[-1] & mask), axis=0)
            gained[node] += (lanes.rates[position] + ring.cumsum(axis=0) if keep else ring).sum(axis=0)
        np.subtract.at(gained, self._targets, moved.T)
        np.add.at(gained, self._sources, moved.T)
        return abs(gained[:-1]).sum(axis=0) / np.maximum(abs(moved).sum(axis=1) + self._travelling.sum(), 1.0)

    @staticmethod
    def _in_transit(packed: Packed, now: int) -> np.ndarray:
        volumes = np.zeros(len(packed.network.nodes))
        for node, arriving in water_in_transit(packed.network, now).items():
            volumes[node] = arriving.sum()
        return volumes
