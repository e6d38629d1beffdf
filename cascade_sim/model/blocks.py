"""The blocks in which a reserve is sold. They count from the start of the horizon."""

import numpy as np
from numpy.typing import NDArray

from cascade_sim.model.market import Reserve
from cascade_sim.model.time import Instants, Time


def blocks_of(reserve: Reserve, time: Time) -> NDArray[np.intp]:
    """Number the periods, so that those that sell the same amount have the same number."""
    periods = np.arange(len(time.edges) - 1)
    if reserve.block is None:
        return periods
    spans = np.searchsorted(time.divided((reserve.block,)), time.edges[:-1], side="right")
    labels = np.unique(reserve.pattern or [""], return_inverse=True)[1]
    within = labels[(periods - np.searchsorted(spans, spans)) % len(labels)]
    return np.unique(spans * len(labels) + within, return_inverse=True)[1]


def ends_of_blocks(reserve: Reserve, time: Time) -> Instants:
    """The edges of periods at which the horizon can be cut with no block cut in two."""
    if reserve.block is None:
        return time.edges
    # A period belongs to the block in which it starts.
    return np.unique(time.edges[np.searchsorted(time.edges, time.divided((reserve.block,)))])
