"""Tunnels, creek shafts and open gates, with the lakes and junctions that they join, as records."""

import math
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import (
    CREEK,
    DIFFERENCE_GATE,
    EDGE_RECORD,
    LEVEL_GATE,
    MEMBER,
    NETWORK,
    NO_LEVEL,
    TUNNEL,
    Tunnels,
)
from cascade_sim.engine.kernel.tunnel_flow import STEEPEST
from cascade_sim.engine.packing.curves import CurveShelf, records
from cascade_sim.engine.packing.layout import Arc, Layout
from cascade_sim.model.case import Case
from cascade_sim.model.topology import connected
from cascade_sim.model.watercourse import Gate, Reservoir, Watercourse


def pack_tunnels(case: Case, layout: Layout, shelf: CurveShelf, step: float) -> Tunnels:
    watercourse, volumes = case.watercourse, case.start_volumes
    systems: list[dict[str, Any]] = []
    members: list[dict[str, Any]] = []
    edges: list[dict[str, Any]] = []
    matrix = 0
    ends = {layout.node[end] for plant in watercourse.plants.values() for end in (plant.from_, plant.to)}
    varying = {*range(len(watercourse.reservoirs)), *ends}
    for n, unordered in enumerate(layout.systems):
        nodes = sorted(unordered, key=lambda k: k not in varying)
        number: dict[int | None, int] = {k: len(members) + i for i, k in enumerate([*nodes, None])}
        lakes: dict[Any, Reservoir] = {
            k: watercourse.reservoirs[layout.names[k]] for k in nodes if k < len(watercourse.reservoirs)
        }
        own = {w: ends for w, ends in layout.edge_ends.items() if not set(ends).isdisjoint(nodes)}
        new_edges = [
            {"arc": w, "a": number[a], "b": number[b]}
            | _edge(watercourse, layout.arcs[w], lakes.get(a), lakes.get(b), shelf)
            for w, (a, b) in own.items()
        ]
        sills = [(edge[end], edge[f"sill_{end}"]) for edge in new_edges for end in "ab"]
        heads = {k: float(lake.level_at(volumes[layout.names[k]])) for k, lake in lakes.items()}
        heights = [*heads.values(), *(sill for _, sill in sills if sill > NO_LEVEL)]
        junctions = [k for k in nodes if k not in lakes]
        zones = connected(
            [*zip(junctions, junctions, strict=True), *(e for e in own.values() if {*e} <= {*junctions})]
        )
        leader = {k: zone[0] for zone in zones for k in zone}
        systems.append(
            {
                "first_member": len(members),
                "size": len(nodes),
                "varying": len(varying.intersection(nodes)),
                "feeds_another": any(
                    own[w][1] is None and layout.arcs[w].target in layout.system_of for w in own
                ),
                "first_edge": len(edges),
                "end_edge": len(edges) + len(new_edges),
                "cluster": layout.cluster_of_system.get(n, 0),
                "bottom": min(heights),
                "top": max(heights),
                "matrix": matrix,
                "exchanged_at": -2,
            }
        )
        for k in nodes:
            members.append({"node": k, "zone": number[leader.get(k, k)], "head": heads.get(k, max(heights))})
            if k in lakes:
                own_sills = [sill for member, sill in sills if member == number[k]]
                members[-1]["storage"] = _storage(lakes[k], own_sills, shelf, step)
        members.append({"node": layout.sea, "head": 2 * NO_LEVEL})
        edges += new_edges
        matrix += len(nodes) ** 2
    return Tunnels(
        records(NETWORK, systems), records(MEMBER, members), records(EDGE_RECORD, edges), np.zeros(matrix)
    )


def _edge(
    watercourse: Watercourse, arc: Arc, lake_a: Reservoir | None, lake_b: Reservoir | None, shelf: CurveShelf
) -> dict[str, Any]:
    sill_a, sill_b = (float(lake.level_at(0)) if lake else NO_LEVEL for lake in (lake_a, lake_b))
    fields: dict[str, Any] = {"sill_a": sill_a, "sill_b": sill_b}
    if arc.flow == "creek":
        creek = watercourse.creek_intakes[arc.name]
        most = math.inf if creek.max_flow is None else creek.max_flow
        return fields | {"kind": CREEK, "sill_a": creek.level, "loss": creek.loss_factor, "max_flow": most}
    if arc.flow == "gate":
        gate = watercourse.gates[arc.name]
        return fields | {
            "kind": LEVEL_GATE if gate.level_curves else DIFFERENCE_GATE,
            "curves": _curves(gate, shelf),
        }
    tunnel = watercourse.tunnels[arc.name]
    for key, sill in (("sill_a", tunnel.from_sill), ("sill_b", tunnel.to_sill)):
        fields[key] = fields[key] if sill is None else max(fields[key], sill)
    return fields | {"kind": TUNNEL, "loss": tunnel.loss_factor}


def _curves(gate: Gate, shelf: CurveShelf) -> int:
    """Below its least opening, a gate's flow falls evenly to nothing."""
    curves = {0.0: 0} | {curve.opening: shelf.curve(*curve.columns.values()) for curve in gate.curves}
    return shelf.family(list(curves), list(curves.values()))


def _storage(lake: Reservoir, sills: list[float], shelf: CurveShelf, step: float) -> int:
    """By level, the m3 that a lake holds and spills in a step. Sills end cells, so that none is missed."""
    assert lake.level_curve is not None
    spillway, crest = lake.spillway, float(lake.level_at(lake.spill_volume))
    levels = np.unique(
        [*lake.level_curve.level, *spillway.level, *sills, float(lake.level_at(0)), crest, crest + 1e-4]
    )
    levels = np.r_[levels[0] - 1, levels, levels[-1] + 1]
    if spillway.level:
        spill = np.where(levels > crest + 5e-5, spillway.flow_at(levels), 0)
    else:
        spill = STEEPEST * (levels - crest).clip(0)
    return shelf.curve(
        levels.tolist(), (lake.volume_at(levels) * 1e6 + spill * step).tolist(), extend=(True, True)
    )
