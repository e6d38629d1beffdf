"""Numbering a watercourse: its nodes, the arcs between them, and which of them form tunnel systems."""

from dataclasses import dataclass, field

from cascade_sim.engine.kernel.records import EDGE, EVAPORATION, MACHINES, SPILL, STEADY
from cascade_sim.engine.settings import Settings
from cascade_sim.model.case import Case
from cascade_sim.model.topology import connected
from cascade_sim.model.watercourse import Outflow
from cascade_sim.model.waterways import Waterway, waterways_of

_OPENING = {"opening_column": "gate_opening", "outage_column": "outage"}
_HELD_LEVEL = {"hold_column": "hold_volume", "outage_column": "outage"}
# For each kind of waterway: what sets its flow in the kernel, and the series of the settings that its
# record reads, by field. A gate has two arcs, since it may go by its opening or by a flow.
_KERNEL_ARCS: dict[str, dict[int, dict[str, str]]] = {
    "spill": {SPILL: {}},
    "plant": {MACHINES: _HELD_LEVEL},
    "pumping": {MACHINES: {}},
    "gate": {
        EDGE: _OPENING,
        STEADY: _OPENING | _HELD_LEVEL | {"flow_column": "gate_flow", "capacity_column": "capacity"},
    },
    "tunnel": {EDGE: {"opening_column": "tunnel_opening"}},
    "creek": {EDGE: {"flow_column": "inflow"}},
}


@dataclass(frozen=True)
class Arc:
    """A waterway, an inflow or an evaporation, between numbered nodes."""

    flow: str  # The variable that it adds to: a waterway's kind, "inflow" or "evaporation".
    name: str
    kind: int  # What sets its flow in the kernel.
    source: int
    target: int
    outflow: Outflow | None = None  # Its travel time.
    fields: dict[str, float] = field(default_factory=dict)  # They go to its record as they are.


class Layout:
    """Nodes are numbered reservoirs, rivers, creek intakes, junctions, and last the sea."""

    def __init__(self, case: Case, settings: Settings) -> None:
        watercourse = case.watercourse
        self.open_waters = [*watercourse.reservoirs, *watercourse.rivers, *watercourse.creek_intakes]
        self.names = [*self.open_waters, *watercourse.junctions]
        self.plants = list(watercourse.plants)
        self.sea = len(self.names)
        # A creek intake may share its name with a junction. Nothing leads to one, so the junction wins.
        self.node: dict[str | None, int] = {name: k for k, name in enumerate(self.names)} | {None: self.sea}
        self._creek_node: dict[str | None, int] = {
            name: self.open_waters.index(name) for name in watercourse.creek_intakes
        }

        arcs = self._list_arcs(case, settings)
        keys = dict.fromkeys((arc.flow, arc.name) for arc in arcs)
        self.column = {key: position for position, key in enumerate(keys)}
        self.arcs = sorted(arcs, key=lambda arc: arc.source)
        self.arc_number = {(arc.flow, arc.name, arc.kind): a for a, arc in enumerate(self.arcs)}

        self.edge_ends = {a: self._ends(case, arc) for a, arc in enumerate(self.arcs) if arc.kind == EDGE}
        pressurised_ends = [[k for k in ends if k is not None] for ends in self.edge_ends.values()]
        self.systems = connected([(ends[0], ends[-1]) for ends in pressurised_ends if ends])
        self.system_of = {k: s for s, nodes in enumerate(self.systems) for k in nodes}

        # A plant between two junctions ties their systems into one cluster. 0 stands for no cluster.
        systems_by_plant = [
            [
                self.system_of[self.node[end]]
                for end in (plant.from_, plant.to)
                if end in watercourse.junctions
            ]
            for plant in watercourse.plants.values()
        ]
        clusters = connected((systems[0], systems[-1]) for systems in systems_by_plant if systems)
        self.cluster_of_system = {s: c for c, systems in enumerate(clusters, start=1) for s in systems}
        self.cluster_of_plant = [
            self.cluster_of_system[systems[0]] if systems else 0 for systems in systems_by_plant
        ]

    def columns(self, flow: str) -> slice:
        """The columns of Output.arcs that hold one variable."""
        found = [position for (key, _), position in self.column.items() if key == flow]
        return slice(found[0], found[-1] + 1) if found else slice(0, 0)

    def _ends(self, case: Case, arc: Arc) -> tuple[int | None, int | None]:
        """The nodes whose heads drive an edge; None for an end in the open air."""
        if arc.flow == "creek":
            return None, arc.target
        if arc.flow == "gate":
            return arc.source, arc.target if case.watercourse.gates[arc.name].difference_curves else None
        to = case.watercourse.tunnels[arc.name].to
        return arc.source, None if to is None or to in case.watercourse.rivers else arc.target

    def _list_arcs(self, case: Case, settings: Settings) -> list[Arc]:
        inflows, evaporations = [], []
        # Inflow is a negative flow to the sea, so that a negative inflow is cut like any other outflow.
        for k, name in enumerate(self.open_waters):
            fields = {"flow_column": settings.column("inflow", name), "sign": -1.0}
            inflows.append(Arc("inflow", name, STEADY, k, self.sea, None, fields))
        for name in case.evaporation:
            fields = {"flow_column": settings.column("evaporation", name)}
            evaporations.append(
                Arc("evaporation", name, EVAPORATION, self.node[name], self.sea, None, fields)
            )
        waterways = waterways_of(case.watercourse)
        arcs = [arc for waterway in waterways for arc in self._arcs_of(waterway, case, settings)]
        # The order is that in which a node's flows are added up.
        spills = [arc for arc in arcs if arc.kind == SPILL]
        return [*inflows, *spills, *evaporations, *(arc for arc in arcs if arc.kind != SPILL)]

    def _arcs_of(self, waterway: Waterway, case: Case, settings: Settings) -> list[Arc]:
        flow, name = waterway.kind, waterway.name
        source, target = self.node[waterway.source], self.node[waterway.target]
        if flow in ("spill", "creek"):
            source = self._creek_node.get(waterway.source, source)
        arcs = []
        for kind, series in _KERNEL_ARCS[flow].items():
            if flow == "gate" and kind == EDGE and name not in case.schedule.gate_opening:
                continue
            fields: dict[str, float] = {key: settings.column(each, name) for key, each in series.items()}
            arcs.append(Arc(flow, name, kind, source, target, waterway.outflow, fields))
        return arcs
