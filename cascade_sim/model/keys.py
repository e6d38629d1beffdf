"""What a key of a case means, declared on the field itself.

    min_level: Annotated[Named[AnySeries], Key("The least level.", unit="m", names=("reservoir",))]

The checks of names and series, the conversion of units and the JSON Schema are all derived from this.
A field may carry further markers beside its `Key`; `marker_of` finds them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

Marker = TypeVar("Marker")

# Kinds of object that several keys name.
RESERVOIRS = ("reservoir",)
MACHINES = ("unit", "pump")
PRODUCERS = ("plant", "unit", "group")
TAKE_INFLOW = ("reservoir", "river", "creek intake")
FLOWS = ("plant", "gate", "river", "tunnel", "unit", "pump", "group")

# Bounds on a series.
UNBOUNDED = (-math.inf, math.inf)
NOT_NEGATIVE = (0.0, math.inf)
SHARE = (0.0, 1.0)


@dataclass(frozen=True)
class Key:
    """The meaning of one key of a case.

    Attributes
    ----------
    meaning : str
        A line for editors to show. It need not repeat the unit, the names or the default.
    unit : str or None
        The unit of the values. Every series has one, which is "1" for a share.
    names : tuple of str
        For a mapping by name, the kinds of object that may be named.
    bounds : tuple of float
        For a series, the least and the highest value.
    gaps_allowed : bool
        For a series, whether it may have no value for a while.
    blank_means : str
        For a series whose file may have empty cells or cover only a part of the horizon, what that means.
    """

    meaning: str
    unit: str | None = None
    names: tuple[str, ...] = ()
    bounds: tuple[float, float] = UNBOUNDED
    gaps_allowed: bool = True
    blank_means: str = ""


def marker_of(kind: type[Marker], metadata: Iterable[object]) -> Marker | None:
    """Find a marker among a field's, as in `marker_of(Key, Limits.model_fields["min_level"].metadata)`."""
    return next((marker for marker in metadata if isinstance(marker, kind)), None)
