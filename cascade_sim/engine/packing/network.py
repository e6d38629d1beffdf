"""Reservoirs and the arcs between them, as records, and the order in which they are balanced."""

import math
from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import product

import numpy as np

from cascade_sim.engine.kernel.records import (
    ARC,
    EDGE,
    FEEDS_BACK_TO_NODE,
    FEEDS_BACK_TO_SYSTEM,
    FEEDS_FORWARD,
    JUNCTION,
    NO_LEVEL,
    NODE,
    SINGLE_STEPS,
    Network,
)
from cascade_sim.engine.kernel.routing import VOLUME_TOLERANCE
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.tables import Fields, TableBuilder, records
from cascade_sim.engine.packing.transit import Transit
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.rules import Window
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Reservoir

# Where arcs form a circle, those named first keep their order.
_PRIORITY = ("spill", "plant", "tunnel", "gate", "pumping")
_JUMP_WIDTH = 1e-3  # m3 over which a spillway rises to the flow of its first point.


def spill_by_volume(reservoir: Reservoir) -> tuple[Floats, Floats]:
    """Return a spillway's curve as m3 above the crest and m3/s. It continues along its last segment."""
    assert reservoir.level_curve is not None
    spillway = reservoir.spillway
    levels = np.union1d(spillway.level, [h for h in reservoir.level_curve.level if h > spillway.level[0]])
    levels = np.r_[levels, levels[-1] + 1]
    above = (reservoir.volume_at(levels) - reservoir.volume_at(levels[0])) * 1e6
    flows = spillway.flow_at(levels)
    return (np.r_[0, above + _JUMP_WIDTH], np.r_[0, flows]) if flows[0] > 0 else (above, flows)


def pack_network(case: Case, layout: Layout, tables: TableBuilder, step: float) -> Network:
    transit = Transit(case, layout, step)
    order = _balancing_order(layout, transit.direct_shares)
    rank = {vertex: position for position, vertex in enumerate(order)} | {layout.sea: len(order)}
    nodes = _nodes(case, layout, tables)
    watched = _watched_reservoirs(case)
    for k in watched:
        nodes[k]["is_watched"] = True
    arcs = []
    for a, arc in enumerate(layout.arcs):
        fields = {
            "source": arc.source,
            "target": arc.target,
            "kind": arc.kind,
            "feedback": _feedback(layout, a, rank) if transit.direct_shares[a] > 0 else FEEDS_FORWARD,
            "column": layout.column[arc.flow, arc.name],
            "direct_share": transit.direct_shares[a],
            "first_lag": transit.lag_ranges[a][0],
            "end_lag": transit.lag_ranges[a][1],
            "sign": 1.0,
            "hold_volume": math.inf,
            "capacity": math.inf,
            "corrected_at": -2,
        }
        if arc.flow == "gate" and arc.name in case.schedule.hold_level:
            gate = case.watercourse.gates[arc.name]
            widest = tables.curve(*gate.curves[-1].columns.values()) if gate.curves else 0
            fields |= {"rating_curve": widest, "by_difference": bool(gate.difference_curves)}
        arcs.append(fields | arc.fields)
        nodes[arc.source].setdefault("first_arc", a)
        nodes[arc.source]["end_arc"] = a + 1
        if arc.flow == "spill":
            nodes[arc.source]["spillway"] = a
    return Network(
        nodes=records(NODE, nodes),
        arcs=records(ARC, arcs),
        lags=transit.lags,
        delay_lines=transit.delay_lines,
        ring=transit.ring,
        histories=transit.histories,
        releases=transit.releases,
        watched=np.array(watched, np.uint32),
        order=np.array(order, np.uint32),
        tally=np.zeros(SINGLE_STEPS + 1, np.int64),
        open_count=len(layout.open_waters),
        planned_lag_count=transit.planned_lag_count,
        has_systems=bool(layout.systems),
        keeps_histories=False,
    )


def _feedback(layout: Layout, a: int, rank: dict[int, int]) -> int:
    """Whether an arc leads to a node or a tunnel system that is balanced before it."""
    arc, own_rank = layout.arcs[a], rank[_decider(layout, a)]
    is_within_a_system = arc.kind == EDGE and layout.edge_ends[a][1] is not None
    if is_within_a_system:
        return FEEDS_FORWARD
    if rank[arc.target] < own_rank:
        return FEEDS_BACK_TO_NODE
    if arc.target in layout.system_of and rank[_system_vertex(layout, arc.target)] <= own_rank:
        return FEEDS_BACK_TO_SYSTEM
    return FEEDS_FORWARD


def _watched_reservoirs(case: Case) -> list[int]:
    """Those whose least and most volume within an interval may be judged."""
    constraints, gates = constraints_of(case), case.watercourse.gates.values()
    watched = {each.object for each in constraints if each.is_on_state and each.window is Window.THROUGHOUT}
    watched |= {gate.from_ for gate in gates if gate.level_curves}
    has_endurance = any(reserve.endurance for reserve in case.market.reserves.values())
    return [k for k, name in enumerate(case.watercourse.reservoirs) if name in watched or has_endurance]


def _nodes(case: Case, layout: Layout, tables: TableBuilder) -> list[Fields]:
    common = {"level_curve": tables.constant(NO_LEVEL), "level": NO_LEVEL, "supplied_share": 1.0}
    common |= {"balanced_at": -2, "closed_at": -2}
    nodes: list[Fields] = [dict(common) for _ in range(layout.sea + 1)]
    volumes = case.start_volumes
    for node, (name, reservoir) in zip(nodes, case.watercourse.reservoirs.items(), strict=False):
        node |= {"base_volume": volumes[name] * 1e6, "crest_volume": reservoir.spill_volume * 1e6}
        if curve := reservoir.level_curve:
            node["level_curve"] = tables.curve(
                [v * 1e6 for v in curve.volume], curve.level, extend=(True, True)
            )
        if area := reservoir.area_curve:
            node["area_curve"] = tables.curve(area.level, [km2 * 1e6 for km2 in area.area])
        if reservoir.spillway.level:
            above, flows = spill_by_volume(reservoir)
            node["spill_curve"] = tables.curve(above.tolist(), flows.tolist(), extend=(False, True))
    for node in nodes[len(layout.open_waters) : layout.sea]:
        node |= {
            "kind": JUNCTION,
            "dlevel_dvolume": 1.0,
            "start_change": NO_LEVEL,
            "low": -VOLUME_TOLERANCE,
            "high": math.inf,
            "change_at_crest": math.inf,
            "min_head": -math.inf,
        }
    return nodes


def _system_vertex(layout: Layout, node: int) -> int:
    return layout.sea + 1 + layout.system_of[node]


def _decider(layout: Layout, a: int) -> int:
    """The node or tunnel system that decides an arc's flow."""
    if a not in layout.edge_ends:
        return layout.arcs[a].source
    return _system_vertex(layout, next(end for end in layout.edge_ends[a] if end is not None))


def _balancing_order(layout: Layout, direct: list[float]) -> list[int]:
    """Put whatever gives water before what gets it, as far as circles allow. Undelayed water counts first."""
    below: dict[int, set[int]] = defaultdict(set)

    def link(giver: int, taker: int) -> None:
        reached = [taker]
        seen = {taker}
        for vertex in reached:
            reached += below[vertex] - seen
            seen |= below[vertex]
        if giver not in seen:
            below[giver].add(taker)

    for a in layout.edge_ends:
        below[_decider(layout, a)].add(layout.arcs[a].source)
    for node in layout.system_of:
        below[_system_vertex(layout, node)].add(node)
    for is_direct, flow in product((True, False), _PRIORITY):
        for a, arc in enumerate(layout.arcs):
            if (
                arc.flow == flow
                and (direct[a] > 0) == is_direct
                and layout.sea not in (arc.source, arc.target)
            ):
                link(_decider(layout, a), arc.target)
                if arc.target in layout.system_of:
                    link(_decider(layout, a), _system_vertex(layout, arc.target))
    sorter = TopologicalSorter(dict.fromkeys(range(layout.sea), ()))
    for giver, takers in below.items():
        for taker in takers:
            sorter.add(taker, giver)
    return list(sorter.static_order())
