"""The options of the MILP."""

from typing import Annotated, Literal

from pydantic import Field

from optim.options import (
    TRANSITION_CUT_COUNTS,
    Flag,
    Folder,
    Gap,
    Length,
    OptionSet,
    Seconds,
    TransitionCutCount,
)


class Options(OptionSet):
    """How to solve one horizon, or one window of it."""

    gap: Gap = None
    time_limit: Seconds
    transition_cuts: Annotated[
        TransitionCutCount | Literal["quadratic"],
        Field(description=f'{TRANSITION_CUT_COUNTS}, or "quadratic"'),
    ] = 0
    fixed_end: Flag = False
    # The seconds beyond `time_limit` in which to get a first plan, and one that holds.
    least_overtime: float = 1.2

    @property
    def overtime(self) -> float:
        return max(self.least_overtime, 0.1 * self.time_limit)


class RollingOptions(OptionSet):
    """How a rolling horizon is cut into windows."""

    window: Length
    advance: Length
    firm: Length | None
    checkpoint: Folder
