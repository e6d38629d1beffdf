"""The options of one round of the MILP."""

from dataclasses import dataclass
from typing import Literal

from optim.options import require_flags, require_gap, require_transition_cuts


@dataclass(frozen=True)
class Options:
    gap: float | None
    time_limit: float
    transition_cuts: int | Literal["quadratic"] = 0
    fixed_end: bool = False

    def __post_init__(self) -> None:
        require_gap(self.gap)
        require_transition_cuts(self.transition_cuts, "quadratic")
        require_flags(fixed_end=self.fixed_end)
