"""Placing the boxes of a flow chart in rows, so that links run downwards and pass no box."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np

GAP = 10.0
_SWEEPS = 12

Link = tuple[Hashable, Hashable]


@dataclass(eq=False)
class Spot:
    """A box, or the room kept for a link to pass through a row. `x` is its middle."""

    width: float
    row: int = 0
    x: float = 0.0
    above: list["Spot"] = field(default_factory=list)
    below: list["Spot"] = field(default_factory=list)


@dataclass(frozen=True)
class Layout:
    """`routes` has, for each link, the spots from its first end to its second."""

    spots: dict[Hashable, Spot]
    routes: list[list[Spot]]
    width: float
    rows: int


def laid_out(widths: dict[Hashable, float], links: list[Link], widest: float) -> Layout:
    """Separate rivers stand side by side up to the width `widest`, and then below."""
    spots = {key: Spot(width) for key, width in widths.items()}
    _assign_rows(spots, links)
    routes = [_route(spots[start], spots[end]) for start, end in links]
    left, top, width, rows = 0.0, 0, 0.0, 0
    for group in list(_groups(list(spots.values()))):
        first = min(spot.row for spot in group)
        ranks = [[s for s in group if s.row == row] for row in range(first, max(s.row for s in group) + 1)]
        _order(ranks)
        _align(ranks)
        start = min(spot.x - spot.width / 2 for spot in group)
        span = max(spot.x + spot.width / 2 for spot in group) - start
        if left and left + span > widest:
            left, top = 0.0, rows
        for spot in group:
            spot.x, spot.row = spot.x + left - start, spot.row + top - first
        width, rows, left = max(width, left + span), max(rows, top + len(ranks)), left + span + 3 * GAP
    return Layout(spots, routes, width, rows)


def _assign_rows(spots: dict[Hashable, Spot], links: list[Link]) -> None:
    sources: dict[Hashable, list[Hashable]] = {key: [] for key in spots}
    targets: dict[Hashable, list[Hashable]] = {key: [] for key in spots}
    for start, end in links:
        sources[end].append(start)
        targets[start].append(end)
    waiting, placed = dict.fromkeys(spots), dict[Hashable, int]()
    while waiting:
        ready = [key for key in waiting if all(source in placed for source in sources[key])]
        # In a loop of tunnels nothing is ready, and one of its links has to run upwards.
        for key in ready or [_in_loop(waiting, sources)]:
            placed[key] = max((placed[source] + 1 for source in sources[key] if source in placed), default=0)
            del waiting[key]
    # A side stream starts just above where it joins, not at the top of the chart. Dead ends follow it down.
    for key in reversed(placed):
        onward = [other for other in targets[key] if targets[other] or len(sources[other]) > 1]
        lower = [placed[other] for other in (*sources[key], *onward) if placed[other] > placed[key]]
        if lower:
            placed[key] = min(lower) - 1
    for key, spot in spots.items():
        is_dead_end = not targets[key] and len(sources[key]) == 1
        spot.row = placed[sources[key][0]] + 1 if is_dead_end else placed[key]


def _in_loop(waiting: dict[Hashable, None], sources: dict[Hashable, list[Hashable]]) -> Hashable:
    """Walk upstream until a box comes twice."""
    key, passed = next(iter(waiting)), set()
    while key not in passed:
        passed.add(key)
        key = next(source for source in sources[key] if source in waiting)
    return key


def _route(start: Spot, end: Spot) -> list[Spot]:
    top, bottom = sorted((start, end), key=lambda spot: spot.row)
    route = [top, *(Spot(0.0, row) for row in range(top.row + 1, bottom.row)), bottom]
    for upper, lower in pairwise(route):
        upper.below.append(lower)
        lower.above.append(upper)
    return route if top is start else route[::-1]


def _groups(spots: list[Spot]) -> Iterator[list[Spot]]:
    """Yield the spots that hang together, depth first, which keeps each branch in one piece."""
    seen: set[Spot] = set()
    for first in spots:
        group, stack = [], [first]
        while stack:
            if (spot := stack.pop()) not in seen:
                seen.add(spot)
                group.append(spot)
                stack += [*spot.above, *spot.below][::-1]
        if group:
            yield group


def _order(ranks: list[list[Spot]]) -> None:
    """Sort each row by where its neighbours are, and keep the order with the fewest crossings."""
    best, fewest = [list(rank) for rank in ranks], np.inf
    for sweep in range(_SWEEPS):
        for rank in ranks:
            _number(rank)
        if (count := sum(map(_crossings, ranks))) < fewest:
            best, fewest = [list(rank) for rank in ranks], count
        if not count:
            break
        for rank in ranks[::-1] if sweep % 2 == 0 else ranks:
            rank.sort(key=lambda spot: _middle(spot.below if sweep % 2 == 0 else spot.above, spot.x))
            _number(rank)
    ranks[:] = best


def _number(rank: list[Spot]) -> None:
    for place, spot in enumerate(rank):
        spot.x = (place + 0.5) / len(rank)


def _crossings(rank: list[Spot]) -> int:
    links = [(spot.x, lower.x) for spot in rank for lower in spot.below]
    return sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in combinations(links, 2))


def _middle(spots: list[Spot], otherwise: float) -> float:
    return sum(spot.x for spot in spots) / len(spots) if spots else otherwise


def _align(ranks: list[list[Spot]]) -> None:
    for sweep in range(3 * _SWEEPS):
        for rank in ranks if sweep % 2 else ranks[::-1]:
            _place(rank, [_middle([*spot.above, *spot.below], spot.x) for spot in rank])


def _place(rank: list[Spot], wishes: list[float]) -> None:
    """Put each spot as near its wish as its neighbours allow, by pooling those that collide."""
    offsets = np.cumsum([0, *((a.width + b.width) / 2 + GAP for a, b in pairwise(rank))]).tolist()
    pools: list[tuple[float, int]] = []
    for wish, offset in zip(wishes, offsets, strict=True):
        total, count = wish - offset, 1
        while pools and pools[-1][0] / pools[-1][1] > total / count:
            earlier = pools.pop()
            total, count = total + earlier[0], count + earlier[1]
        pools.append((total, count))
    shifts = [total / count for total, count in pools for _ in range(count)]
    for spot, shift, offset in zip(rank, shifts, offsets, strict=True):
        spot.x = shift + offset
