"""What a key of `limits` constrains, as its field of `Limits` declares, and how it ranks among the rest."""

from enum import Enum, IntEnum
from typing import Literal, NamedTuple

Quantity = Literal["level", "volume", "flow", "power"]
UNITS: dict[Quantity, str] = {"level": "m", "volume": "Mm3", "flow": "m3/s", "power": "MW"}


class Sense(IntEnum):
    """The side from which a quantity, or its change, is limited. As a number it is the sign of an excess."""

    LOWER = -1
    UPPER = 1


class Window(Enum):
    """When a constraint applies."""

    THROUGHOUT = "throughout"
    AT_END = "at the end"
    BETWEEN_PERIODS = "from each period to the next"


class Rank(IntEnum):
    """What a plan must keep, from the first to the last. In a conflict, the later is given up."""

    MACHINES = 1  # What they can do.
    WATER = 2  # Limits with no penalty on levels, volumes, flows and ramps, and spill with no price.
    POWER = 3  # The least and the highest power, which stand for sales as often as for the grid.
    RESERVES = 4
    POSITION = 5


class Rule(NamedTuple):
    quantity: Quantity
    sense: Sense
    window: Window = Window.THROUGHOUT
