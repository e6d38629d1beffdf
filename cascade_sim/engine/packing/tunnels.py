"""Tunnels, creek shafts and open gates, with the reservoirs and junctions that they join, as records."""

import math
from typing import Any

import numpy as np

from cascade_sim.engine.kernel.records import (
    CREEK,
    DIFFERENCE_GATE,
    EDGE_RECORD,
    LEVEL_GATE,
    NO_LEVEL,
    TUNNEL,
    TUNNEL_SYSTEM,
    VERTEX,
    Tunnels,
)
from cascade_sim.engine.kernel.tunnel_flow import MAX_CONDUCTANCE
from cascade_sim.engine.packing.layout import Arc, Layout
from cascade_sim.engine.packing.tables import Fields, TableBuilder, records
from cascade_sim.model.case import Case
from cascade_sim.model.topology import connected
from cascade_sim.model.watercourse import Gate, Reservoir, Watercourse


def pack_tunnels(case: Case, layout: Layout, tables: TableBuilder) -> Tunnels:
    watercourse, volumes = case.watercourse, case.start_volumes
    systems: list[Fields] = []
    vertices: list[Fields] = []
    edges: list[Fields] = []
    matrix_start = 0
    plant_ends = {
        layout.node[end] for plant in watercourse.plants.values() for end in (plant.from_, plant.to)
    }
    varying = {*range(len(watercourse.reservoirs)), *plant_ends}
    for s, unordered in enumerate(layout.systems):
        nodes = sorted(unordered, key=lambda k: k not in varying)
        # None is the open air.
        vertex_of: dict[int | None, int] = {k: len(vertices) + i for i, k in enumerate([*nodes, None])}
        reservoirs: dict[Any, Reservoir] = {
            k: watercourse.reservoirs[layout.names[k]] for k in nodes if k < len(watercourse.reservoirs)
        }
        ends_by_arc = {arc: ends for arc, ends in layout.edge_ends.items() if not set(ends).isdisjoint(nodes)}
        own_edges = [
            {"arc": arc, "a": vertex_of[a], "b": vertex_of[b]}
            | _edge(watercourse, layout.arcs[arc], reservoirs.get(a), reservoirs.get(b), tables)
            for arc, (a, b) in ends_by_arc.items()
        ]
        sills = [(edge[end], edge[f"sill_{end}"]) for edge in own_edges for end in "ab"]
        levels = {k: float(each.level_at(volumes[layout.names[k]])) for k, each in reservoirs.items()}
        heights = [*levels.values(), *(sill for _, sill in sills if sill > NO_LEVEL)]

        junctions = [k for k in nodes if k not in reservoirs]
        between_junctions = [ends for ends in ends_by_arc.values() if {*ends} <= {*junctions}]
        groups = connected([*zip(junctions, junctions, strict=True), *between_junctions])
        first_of_group = {k: group[0] for group in groups for k in group}
        free_outfalls = [layout.arcs[arc] for arc, (_, b) in ends_by_arc.items() if b is None]
        systems.append(
            {
                "first_vertex": len(vertices),
                "size": len(nodes),
                "varying_count": len(varying.intersection(nodes)),
                "feeds_another": any(arc.target in layout.system_of for arc in free_outfalls),
                "first_edge": len(edges),
                "end_edge": len(edges) + len(own_edges),
                "cluster": layout.cluster_of_system.get(s, 0),
                "bottom": min(heights),
                "top": max(heights),
                "matrix_start": matrix_start,
                "exchanged_at": -2,
            }
        )
        for k in nodes:
            vertex = {
                "node": k,
                "group": vertex_of[first_of_group.get(k, k)],
                "head": levels.get(k, max(heights)),
            }
            if k in reservoirs:
                own_sills = [sill for at_vertex, sill in sills if at_vertex == vertex_of[k]]
                vertex |= _storage(reservoirs[k], own_sills, tables)
            vertices.append(vertex)
        vertices.append({"node": layout.sea, "head": 2 * NO_LEVEL})
        edges += own_edges
        matrix_start += len(nodes) ** 2
    return Tunnels(
        systems=records(TUNNEL_SYSTEM, systems),
        vertices=records(VERTEX, vertices),
        edges=records(EDGE_RECORD, edges),
        matrices=np.zeros(matrix_start),
    )


def _edge(
    watercourse: Watercourse,
    arc: Arc,
    reservoir_a: Reservoir | None,
    reservoir_b: Reservoir | None,
    tables: TableBuilder,
) -> Fields:
    sill_a, sill_b = (
        float(reservoir.level_at(0)) if reservoir else NO_LEVEL for reservoir in (reservoir_a, reservoir_b)
    )
    fields: Fields = {"sill_a": sill_a, "sill_b": sill_b}
    if arc.flow == "creek":
        creek = watercourse.creek_intakes[arc.name]
        most = math.inf if creek.max_flow is None else creek.max_flow
        return fields | {
            "kind": CREEK,
            "sill_a": creek.level,
            "loss_factor": creek.loss_factor,
            "max_flow": most,
        }
    if arc.flow == "gate":
        gate = watercourse.gates[arc.name]
        return fields | {
            "kind": LEVEL_GATE if gate.level_curves else DIFFERENCE_GATE,
            "curves": _curves(gate, tables),
        }
    tunnel = watercourse.tunnels[arc.name]
    for key, sill in (("sill_a", tunnel.from_sill), ("sill_b", tunnel.to_sill)):
        fields[key] = fields[key] if sill is None else max(fields[key], sill)
    return fields | {"kind": TUNNEL, "loss_factor": tunnel.loss_factor}


def _curves(gate: Gate, tables: TableBuilder) -> int:
    """Below its least opening, a gate's flow falls evenly to nothing."""
    curves = {0.0: 0} | {curve.opening: tables.curve(*curve.columns.values()) for curve in gate.curves}
    return tables.family(list(curves), list(curves.values()))


def _storage(reservoir: Reservoir, sills: list[float], tables: TableBuilder) -> Fields:
    """By level, the m3 that a reservoir holds and the m3/s that it spills. Each sill is a breakpoint."""
    assert reservoir.level_curve is not None
    spillway, crest = reservoir.spillway, float(reservoir.level_at(reservoir.spill_volume))
    levels = np.unique(
        [
            *reservoir.level_curve.level,
            *spillway.level,
            *sills,
            float(reservoir.level_at(0)),
            crest,
            crest + 1e-4,
        ]
    )
    levels = np.r_[levels[0] - 1, levels, levels[-1] + 1]
    if spillway.level:
        spill = np.where(levels > crest + 5e-5, spillway.flow_at(levels), 0)
    else:
        spill = MAX_CONDUCTANCE * (levels - crest).clip(0)
    volumes = reservoir.volume_at(levels) * 1e6
    return {
        "storage_curve": tables.curve(levels.tolist(), volumes.tolist(), extend=(True, True)),
        "spill_curve": tables.curve(levels.tolist(), spill.tolist(), extend=(True, True)),
        "crest": crest,
    }
