"""The options of SDP."""

from typing import Annotated

from pydantic import Field

from optim.options import Flag, positive, whole_number
from optim.sdp.grid import COARSE_VOLUMES
from optim.strategy.options import StrategyOptions


class SdpOptions(StrategyOptions):
    volumes: Annotated[int | None, whole_number(COARSE_VOLUMES, 100_000)]
    tolerance: Annotated[float, positive("a sum of water values")]
    iterations: Annotated[int, whole_number(1, 10_000)]
    relaxed: Flag
    workers: Annotated[int | None, Field(ge=1, description="a number of threads")]
