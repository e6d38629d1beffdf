"""The options of SDDP."""

from typing import Annotated

from pydantic import Field

from optim.options import TRANSITION_CUT_COUNTS, Gap, Seconds, TransitionCutCount, whole_number
from optim.strategy.options import StrategyOptions


class SddpOptions(StrategyOptions):
    gap: Gap
    time_limit: Seconds
    iterations: Annotated[int, whole_number(1, 100_000)]
    trajectories: Annotated[int, whole_number(1, 1000)]
    transition_cuts: Annotated[TransitionCutCount, Field(description=TRANSITION_CUT_COUNTS)]
    risk_weight: Annotated[float, Field(ge=0, le=1, description="a share from 0 to 1")]
    risk_share: Annotated[float | None, Field(gt=0, le=1, description="a share above 0 and up to 1")]
