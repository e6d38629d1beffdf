"""Water on its way: travel times as weights on later steps, and the delay lines that hold it meanwhile."""

import math
from collections import defaultdict

import numpy as np

from cascade_sim.engine.kernel.records import DELAY_LINE, HISTORY, LAG, MACHINES, RELEASE, Network, Records
from cascade_sim.engine.packing.layout import Arc, Layout
from cascade_sim.engine.packing.tables import Fields, records
from cascade_sim.errors import listed
from cascade_sim.model.case import Case
from cascade_sim.model.past import flow_before, spill_before
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Outflow

_MOST_PLAIN_LAGS = 6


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
    """The lags of every arc, and the delay lines filled with what was released before the start."""

    def __init__(self, case: Case, layout: Layout, step: float) -> None:
        shares = [
            arrival_shares(arc.outflow, step) if arc.outflow and arc.target != layout.sea else np.ones(1)
            for arc in layout.arcs
        ]
        self.direct_shares: list[float] = [each[0] for each in shares]
        weights = [_lag_weights(each) for each in shares]
        waiting = _released_before(case, layout, shares, step)

        # A node has up to two delay lines: one of arrivals, and one of changes in arrival.
        sizes: dict[tuple[int, int], int] = defaultdict(int)
        for arc, (carry_over, by_lag) in zip(layout.arcs, weights, strict=True):
            if len(by_lag) > 1:
                sizes[arc.target, carry_over] = max(sizes[arc.target, carry_over], len(by_lag))
        for node, volumes in waiting.items():
            sizes[node, 0] = max(sizes[node, 0], 1, *map(len, volumes))
        lines: dict[tuple[int, int], dict[str, int]] = {}
        length = 0
        for key, size in sizes.items():
            lines[key] = {"line": len(lines), "start": length, "mask": (1 << size.bit_length()) - 1}
            length += lines[key]["mask"] + 1
        self.delay_lines = records(
            DELAY_LINE,
            [
                {"node": k, "carry_over": carry_over, "start": line["start"], "mask": line["mask"]}
                for (k, carry_over), line in lines.items()
            ],
        )
        self.ring = np.zeros(length)
        for node, volumes in waiting.items():
            for volume in volumes:
                self.ring[lines[node, 0]["start"] :][: len(volume)] += volume

        lags: list[Fields] = []
        histories: list[Fields] = []
        self.lag_ranges = {}
        planned_first = sorted(range(len(weights)), key=lambda a: layout.arcs[a].kind > MACHINES)
        for a in planned_first:
            carry_over, by_lag = weights[a]
            first = len(lags)
            for steps in np.flatnonzero(by_lag):
                line = lines[layout.arcs[a].target, carry_over] | {"history": len(histories)}
                lags.append({"arc": a, "steps": steps, "weight": by_lag[steps], **line})
            self.lag_ranges[a] = first, len(lags)
            histories += [{"arc": a}] * (len(lags) > first)
        self.planned_lag_count = sum(layout.arcs[lag["arc"]].kind <= MACHINES for lag in lags)
        for node in waiting:
            lags.append({"weight": 1.0, "history": len(histories), **lines[node, 0]})
            histories.append({"is_initial": True})
        self.lags: Records = records(LAG, lags)
        self.histories = records(HISTORY, histories)
        # At worst each step on the way is a piece, and a few more stand before and after them.
        most_pieces = max(sizes.values(), default=0) + 3
        self.releases = np.empty((1 << most_pieces.bit_length(), len(histories)), RELEASE)


def _lag_weights(shares: Floats) -> tuple[int, Floats]:
    """Return the `carry_over` of the delay line that an arc writes to, and its weight for each lag."""
    later = shares.copy()
    later[0] = 0.0
    return (1, _changes(later)) if np.count_nonzero(later) > _MOST_PLAIN_LAGS else (0, later)


def _released_before(
    case: Case, layout: Layout, shares: list[Floats], step: float
) -> dict[int, list[Floats]]:
    """Return, by node, series of the m3 that reach it in each step and were released before the start."""
    waiting: dict[int, list[Floats]] = defaultdict(list)
    if case.initial.in_transit is not None:
        for name, arrivals in case.initial.in_transit.items():
            marks = np.r_[0, arrivals.until]
            arrived = np.r_[0, (np.diff(marks) * arrivals.flow).cumsum()]
            steps = np.arange(math.ceil(marks[-1] / step - 1e-9) + 1)
            waiting[layout.node[name]].append(np.diff(np.interp(steps * step, marks, arrived)))
        return waiting
    counted = set()  # A gate may have two arcs.
    for arc, by_lag in zip(layout.arcs, shares, strict=True):
        if len(by_lag) > 1 and (arc.flow, arc.name) not in counted:
            counted.add((arc.flow, arc.name))
            share_still_to_come = by_lag[:0:-1].cumsum()[::-1]
            waiting[arc.target].append(np.fmax(_flow_before(case, arc), 0) * step * share_still_to_come)
    return waiting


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
    for carry_over, arriving, _, start, mask, node in network.delay_lines.tolist():
        ring, slot = network.ring[start : start + mask + 1], now & mask
        volumes = np.concatenate([ring[slot:], ring[:slot]])
        if carry_over:
            volumes = arriving + volumes.cumsum()
        if node in found:
            volumes, shorter = sorted([volumes, found[node]], key=len, reverse=True)
            volumes[: len(shorter)] += shorter
        found[node] = volumes
    return found
