"""Lakes and the ways between them, as records, and the order in which they are settled."""

import math
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import (
    AFTER_NETWORK,
    AFTER_TARGET,
    ARC,
    EDGE,
    JUNCTION,
    NO_LEVEL,
    NODE,
    ON_TIME,
    Network,
)
from cascade_sim.engine.kernel.routing import DUST
from cascade_sim.engine.packing.curves import CurveShelf, records
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.transit import Transit
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Reservoir

# Where ways form a circle, those named first keep their order.
_PRIORITY = ("spill", "plant", "tunnel", "gate", "pumping")
_JUMP_WIDTH = 1e-3  # m3 over which a spillway rises to the flow of its first point.


def spill_by_volume(lake: Reservoir) -> tuple[Floats, Floats]:
    """Return a spillway's curve as m3 above the crest and m3/s. It continues along its last segment."""
    assert lake.level_curve is not None
    spillway = lake.spillway
    levels = np.union1d(spillway.level, [h for h in lake.level_curve.level if h > spillway.level[0]])
    levels = np.r_[levels, levels[-1] + 1]
    above = (lake.volume_at(levels) - lake.volume_at(levels[0])) * 1e6
    flows = spillway.flow_at(levels)
    return (np.r_[0, above + _JUMP_WIDTH], np.r_[0, flows]) if flows[0] > 0 else (above, flows)


def pack_network(case: Case, layout: Layout, shelf: CurveShelf, step: float) -> Network:
    transit = Transit(case, layout, step)
    order = _settling_order(layout, transit.direct)
    rank = {vertex: position for position, vertex in enumerate(order)} | {layout.sea: len(order)}
    nodes = _nodes(case, layout, shelf)
    arcs = []
    for w, arc in enumerate(layout.arcs):
        own = arc.kind == EDGE and layout.edge_ends[w][1] is not None
        settled = rank[_settler(layout, w)]
        lateness = ON_TIME
        if transit.direct[w] > 0 and not own:
            if rank[arc.target] < settled:
                lateness = AFTER_TARGET
            elif arc.target in layout.system_of and rank[_network_vertex(layout, arc.target)] <= settled:
                lateness = AFTER_NETWORK
        arcs.append(
            {
                "source": arc.source,
                "target": arc.target,
                "kind": arc.kind,
                "lateness": lateness,
                "column": layout.column[arc.flow, arc.name],
                "direct": transit.direct[w],
                "first_tap": transit.tap_ranges[w][0],
                "end_tap": transit.tap_ranges[w][1],
                "scale": 1.0,
                "hold_volume": math.inf,
                "settled_at": -2,
            }
            | arc.fields
        )
        if arc.flow == "gate" and arc.name in case.schedule.hold_level:
            gate = case.watercourse.gates[arc.name]
            widest = shelf.curve(*gate.curves[-1].columns.values()) if gate.curves else 0
            arcs[-1] |= {"open_curve": widest, "by_difference": bool(gate.difference_curves)}
        nodes[arc.source].setdefault("first_arc", w)
        nodes[arc.source]["end_arc"] = w + 1
        if arc.flow == "spill":
            nodes[arc.source]["spillway"] = w
    limits, gates = case.limits, case.watercourse.gates.values()
    watched = {*limits.min_level, *limits.max_level, *limits.min_volume, *limits.max_volume}
    watched |= {gate.from_ for gate in gates if gate.level_curves}
    lakes = [
        k for k, name in enumerate(case.watercourse.reservoirs) if name in watched or case.schedule.reserve
    ]
    return Network(
        records(NODE, nodes),
        records(ARC, arcs),
        transit.taps,
        transit.inlets,
        transit.ring,
        np.array(lakes, np.uint32),
        np.array(order, np.uint32),
        len(layout.open_waters),
        transit.planned_taps,
    )


def _nodes(case: Case, layout: Layout, shelf: CurveShelf) -> list[dict[str, Any]]:
    common = {"level_curve": shelf.constant(NO_LEVEL), "level": NO_LEVEL, "fed_share": 1.0}
    common |= {"settled_at": -2, "shut_at": -2}
    nodes: list[dict[str, Any]] = [dict(common) for _ in range(layout.sea + 1)]
    volumes = case.start_volumes
    for node, (name, lake) in zip(nodes, case.watercourse.reservoirs.items(), strict=False):
        node |= {"stored": volumes[name] * 1e6, "spill_volume": lake.spill_volume * 1e6}
        if curve := lake.level_curve:
            node["level_curve"] = shelf.curve(
                [v * 1e6 for v in curve.volume], curve.level, extend=(True, True)
            )
        if area := lake.area_curve:
            node["area_curve"] = shelf.curve(area.level, [km2 * 1e6 for km2 in area.area])
        if lake.spillway.level:
            above, flows = spill_by_volume(lake)
            node["spill_curve"] = shelf.curve(above.tolist(), flows.tolist(), extend=(False, True))
    for node in nodes[len(layout.open_waters) : layout.sea]:
        node |= {
            "kind": JUNCTION,
            "slope": 1.0,
            "before": NO_LEVEL,
            "low": -DUST,
            "high": math.inf,
            "crest": math.inf,
            "floor": -math.inf,
        }
    return nodes


def _network_vertex(layout: Layout, member: int) -> int:
    return layout.sea + 1 + layout.system_of[member]


def _settler(layout: Layout, w: int) -> int:
    """The node or network that decides a way's flow."""
    if w not in layout.edge_ends:
        return layout.arcs[w].source
    return _network_vertex(layout, next(end for end in layout.edge_ends[w] if end is not None))


def _settling_order(layout: Layout, direct: list[float]) -> list[int]:
    """Put whatever gives water within a step before what gets it, as far as circles allow."""
    below: dict[int, set[int]] = defaultdict(set)

    def link(giver: int, taker: int) -> None:
        reached = [taker]
        seen = {taker}
        for vertex in reached:
            reached += below[vertex] - seen
            seen |= below[vertex]
        if giver not in seen:
            below[giver].add(taker)

    for w in layout.edge_ends:
        below[_settler(layout, w)].add(layout.arcs[w].source)
    for member in layout.system_of:
        below[_network_vertex(layout, member)].add(member)
    for flow in _PRIORITY:
        for w, arc in enumerate(layout.arcs):
            if arc.flow == flow and direct[w] > 0 and layout.sea not in (arc.source, arc.target):
                link(_settler(layout, w), arc.target)
                if arc.target in layout.system_of:
                    link(_settler(layout, w), _network_vertex(layout, arc.target))
    sorter = TopologicalSorter(dict.fromkeys(range(layout.sea), ()))
    for giver, takers in below.items():
        for taker in takers:
            sorter.add(taker, giver)
    return list(sorter.static_order())
