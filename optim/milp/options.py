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


class RollingOptions(OptionSet):
    """How a rolling horizon is cut into windows."""

    window: Length
    advance: Length
    firm: Length | None
    checkpoint: Folder
