"""The blocks in which a reserve is sold. They stay on the clock, wherever a case is cut."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from cascade_sim.model.market import Reserve
from cascade_sim.model.time import DAY, HOUR, Instants, Time, in_zone


def block_starts(reserve: Reserve, time: Time) -> Instants:
    """The starts of the blocks that the horizon touches. The first may lie before it."""
    assert reserve.block is not None
    origin, length = _origin(reserve, time), round(reserve.block.seconds)
    counts = np.arange((time.first - origin) // length - 1, (time.last - origin) // length + 2)
    starts = origin + counts * length
    if reserve.block.days or (length > HOUR and DAY % length == 0):
        # These follow the local clock, so the block in which it changes is an hour shorter or longer.
        local = in_zone(origin, time.zone)
        starts = np.unique(
            [int((local + timedelta(seconds=k * length)).timestamp()) for k in counts.tolist()]
        )
    return starts[np.searchsorted(starts, time.first, side="right") - 1 : np.searchsorted(starts, time.last)]


def _origin(reserve: Reserve, time: Time) -> int:
    """Unless it is given, a block starts with the case; or at midnight, if the case starts within an hour."""
    if reserve.block_start is not None:
        return time.instant(reserve.block_start)
    start = in_zone(time.first, time.zone)
    if start.minute == start.second == 0:
        return time.first
    return int(datetime(start.year, start.month, start.day, tzinfo=time.zone).timestamp())


def blocks_of(reserve: Reserve, time: Time) -> NDArray[np.intp]:
    """Number the periods, so that those that sell the same amount have the same number."""
    periods = np.arange(len(time.edges) - 1)
    if reserve.block is None:
        return periods
    starts = block_starts(reserve, time)
    spans = np.searchsorted(starts, time.edges[:-1], side="right") - 1
    # The first period may be cut short, so the second gives the length of those that have passed.
    passed = (time.first - starts[0]) // int(np.diff(time.whole_edges)[:2].max())
    places = periods - np.searchsorted(spans, spans) + passed * (spans == 0)
    labels = np.unique(reserve.pattern or [""], return_inverse=True)[1]
    return np.unique(spans * len(labels) + labels[places % len(labels)], return_inverse=True)[1]


def ends_of_blocks(reserve: Reserve, time: Time) -> Instants:
    """The edges of periods at which the horizon can be cut with no block cut in two."""
    if reserve.block is None:
        return time.edges
    # A period belongs to the block in which it starts.
    return np.unique(time.edges[np.searchsorted(time.edges, np.r_[block_starts(reserve, time), time.last])])
