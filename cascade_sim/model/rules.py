"""What a key of `limits` constrains. Each field of `Limits` declares its own `Rule`."""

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


class Rule(NamedTuple):
    quantity: Quantity
    sense: Sense
    window: Window = Window.THROUGHOUT
