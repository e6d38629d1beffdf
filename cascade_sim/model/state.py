"""A watercourse's state at one instant."""

from cascade_sim.model.base import Part
from cascade_sim.model.initial import Initial
from cascade_sim.model.time import Stamp

# Format 1 has no `stopping`, `mean_power`, `period_so_far` or `interval_so_far`, and no last line.
STATE_FORMAT = 2


class State(Part):
    at: Stamp
    initial: Initial
