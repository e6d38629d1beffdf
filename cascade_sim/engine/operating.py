"""The simulator's own relation between flow and power, for whatever else needs it."""

import numpy as np

from cascade_sim.engine.kernel.compiler import announcing_compilation
from cascade_sim.engine.kernel.points import powers_at
from cascade_sim.engine.kernel.records import NO_LEVEL
from cascade_sim.engine.running import Setup
from cascade_sim.model.series import Floats


def machine_powers(
    setup: Setup, plant: str, up: Floats | float, down: Floats | float, flows: Floats
) -> Floats:
    """Return the MW of a plant's units and pumps for each row of their flows. A level may be NaN: none."""
    packed, flows = setup.start.copy(), np.array(flows, float, order="C")
    levels, powers = np.empty((len(flows), 2)), np.empty_like(flows)
    levels[:, 0], levels[:, 1] = np.nan_to_num(up, nan=NO_LEVEL), np.nan_to_num(down, nan=NO_LEVEL)
    with announcing_compilation():
        powers_at(packed.works, packed.tables, packed.layout.plants.index(plant), levels, flows, powers)
    return powers
