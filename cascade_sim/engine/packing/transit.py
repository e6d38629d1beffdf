"""Water on its way: travel times as weights on later steps, and the rings that hold it meanwhile."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from cascade_sim.engine.flows import flow_before, spill_before
from cascade_sim.engine.kernel.records import INLET, MACHINES, TAP, Network, Records
from cascade_sim.engine.packing.curves import records
from cascade_sim.engine.packing.layout import Arc, Layout
from cascade_sim.errors import listed
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Outflow

_MOST_PLAIN_TAPS = 6


def arrival_shares(outflow: Outflow, step: float) -> Floats:
    """Return the share of one step's release that arrives in that step, and in each one after."""
    if outflow.spread is None:
        whole, part = divmod(round(outflow.delay.seconds / step, 9), 1)
        shares = np.zeros(int(whole) + 2)
        shares[-2:] = 1 - part, part
        return np.trim_zeros(shares, "b")
    marks = (outflow.delay.seconds + np.array([delay.seconds for delay in outflow.spread.delay])) / step
    ends = np.arange(1, math.ceil(marks[-1]) + 2)
    arrived = np.zeros(len(ends))
    for early, late, share in zip(marks, marks[1:], outflow.spread.share, strict=False):
        arrived += share * (_mean_excess(ends - early) - _mean_excess(ends - late)) / (late - early)
    return np.diff(arrived, prepend=0).clip(0) / sum(outflow.spread.share)


def _mean_excess(x: Floats) -> Floats:
    """The mean of max(x - u, 0) for u from 0 to 1: the release is itself spread over a step."""
    return np.where(x > 1, x - 0.5, x.clip(0) ** 2 / 2)


def _flow_before(case: Case, arc: Arc) -> float:
    is_spillway = arc.flow == "spill" and arc.name in case.watercourse.reservoirs
    return spill_before(case, arc.name) if is_spillway else flow_before(case, arc.name)


def empty_rivers(case: Case, layout: Layout) -> list[str]:
    """Warn of the delays that have no earlier flow. Overflow is rare, so it needs none."""
    names = [
        arc.name
        for arc in layout.arcs
        if arc.outflow and arc.outflow.travel_time and arc.target != layout.sea
        if arc.flow != "spill" or arc.name in case.watercourse.rivers
        if math.isnan(flow_before(case, arc.name))
    ]
    if not names or case.initial.in_transit is not None:
        return []
    return [
        f"the river starts empty below {listed(dict.fromkeys(names))}: give initial.flow, the flow before "
        "the start, to have water on its way"
    ]


class Transit:
    """The taps of every way, and the rings filled with what was released before the start."""

    def __init__(self, case: Case, layout: Layout, step: float) -> None:
        self.direct: list[float] = []
        weights: list[tuple[int, Floats]] = []
        waiting: dict[int, list[Floats]] = defaultdict(list)
        counted = set()
        for arc in layout.arcs:
            travels = arc.outflow is not None and arc.target != layout.sea
            shares = arrival_shares(arc.outflow, step) if arc.outflow and travels else np.ones(1)
            self.direct.append(shares[0])
            later = np.r_[0.0, shares[1:]]
            if np.count_nonzero(later) > _MOST_PLAIN_TAPS:
                weights.append((1, _changes(later)))
            else:
                weights.append((0, later))
            if case.initial.in_transit is None and len(shares) > 1 and (arc.flow, arc.name) not in counted:
                counted.add((arc.flow, arc.name))
                waiting[arc.target].append(
                    np.fmax(_flow_before(case, arc), 0) * step * later[:0:-1].cumsum()[::-1]
                )
        for name, arrivals in (case.initial.in_transit or {}).items():
            marks = np.r_[0, arrivals.until]
            arrived = np.r_[0, (np.diff(marks) * arrivals.flow).cumsum()]
            steps = np.arange(math.ceil(marks[-1] / step - 1e-9) + 1)
            waiting[layout.node[name]].append(np.diff(np.interp(steps * step, marks, arrived)))

        sizes: dict[tuple[int, int], int] = defaultdict(int)
        for arc, (keep, later) in zip(layout.arcs, weights, strict=True):
            if len(later) > 1:
                sizes[arc.target, keep] = max(sizes[arc.target, keep], len(later))
        for node, volumes in waiting.items():
            sizes[node, 0] = max(sizes[node, 0], 1, *map(len, volumes))
        rings: dict[tuple[int, int], dict[str, Any]] = {}
        length = 0
        for key, size in sizes.items():
            rings[key] = {"start": length, "mask": (1 << size.bit_length()) - 1}
            length += rings[key]["mask"] + 1
        self.inlets = records(INLET, [{"node": k, "keep": keep, **ring} for (k, keep), ring in rings.items()])
        self.ring = np.zeros(length)
        for node, volumes in waiting.items():
            for volume in volumes:
                self.ring[rings[node, 0]["start"] :][: len(volume)] += volume

        taps: list[dict[str, Any]] = []
        self.tap_ranges = {}
        for w in sorted(range(len(weights)), key=lambda w: layout.arcs[w].kind > MACHINES):
            (keep, later), arc, first = weights[w], layout.arcs[w], len(taps)
            for lag in np.flatnonzero(later):
                taps.append({"arc": w, "lag": lag, "weight": later[lag], **rings[arc.target, keep]})
            self.tap_ranges[w] = first, len(taps)
        self.planned_taps = sum(layout.arcs[tap["arc"]].kind <= MACHINES for tap in taps)
        self.taps: Records = records(TAP, taps)


def _changes(shares: Floats) -> Floats:
    """The steps between shares, without those that are rounding, scaled to carry exactly the same water."""
    changes = np.diff(shares, prepend=0, append=0)
    changes[abs(changes) < 1e-7 * shares.max()] = 0
    last = np.flatnonzero(changes)[-1]
    changes[last] -= changes.sum()
    return changes * (shares.sum() / changes.cumsum()[:last].sum())


def water_in_transit(network: Network, now: int) -> dict[int, Floats]:
    """Return the m3 that will reach each node in each step from `now` on."""
    found: dict[int, Floats] = {}
    for keep, rate, start, mask, node in network.inlets.tolist():
        ring, slot = network.ring[start : start + mask + 1], now & mask
        volumes = np.concatenate([ring[slot:], ring[:slot]])
        if keep:
            volumes = rate + volumes.cumsum()
        if node in found:
            volumes, shorter = sorted([volumes, found[node]], key=len, reverse=True)
            volumes[: len(shorter)] += shorter
        found[node] = volumes
    return found
