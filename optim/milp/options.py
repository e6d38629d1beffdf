"""The MILP's options, checked."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from cascade_sim.errors import InputError
from cascade_sim.model.time import Duration, as_duration


@dataclass(frozen=True)
class Options:
    gap: float | None
    time_limit: float
    transition_cuts: int | Literal["quadratic"]
    fixed_end: bool

    def __post_init__(self) -> None:
        if self.gap is not None and not (isinstance(self.gap, Real) and 0 <= self.gap < 1):
            raise InputError(f"gap is a share from 0 to 1, as in 0.001, found {self.gap}")
        cuts = self.transition_cuts
        if cuts != "quadratic" and not (isinstance(cuts, Integral) and (cuts == 0 or 2 <= cuts <= 10_000)):
            raise InputError(f'transition_cuts is 0, a number from 2 to 10,000, or "quadratic", found {cuts}')
        if not isinstance(self.fixed_end, bool):
            raise InputError(f"fixed_end is true or false, found {self.fixed_end}")


def length_of(name: str, value: Any) -> Duration:
    try:
        length = as_duration(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if length.seconds <= 0:
        raise InputError(f"{name} must be longer than nothing")
    return length
