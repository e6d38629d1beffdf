"""A watercourse's state at one instant."""

from cascade_sim.model.base import Part
from cascade_sim.model.initial import Initial
from cascade_sim.model.time import Stamp

STATE_FORMAT = 1


class State(Part):
    at: Stamp
    initial: Initial
