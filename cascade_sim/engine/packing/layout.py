"""Numbering a watercourse: its nodes, the ways between them, and which of them form networks."""

from dataclasses import dataclass, field

from cascade_sim.engine.kernel.records import EDGE, EVAPORATION, MACHINES, SPILL, STEADY
from cascade_sim.engine.settings import Settings
from cascade_sim.model.case import Case
from cascade_sim.model.topology import connected
from cascade_sim.model.watercourse import Outflow


@dataclass(frozen=True)
class Way:
    """`flow` is the variable that the way adds to. `fields` go to its record as they are."""

    flow: str
    name: str
    kind: int
    source: int
    target: int
    outflow: Outflow | None = None
    fields: dict[str, float] = field(default_factory=dict)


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
        self.creek_node = {name: self.open_waters.index(name) for name in watercourse.creek_intakes}

        ways = self._list_ways(case, settings)
        keys = dict.fromkeys((way.flow, way.name) for way in ways)
        self.column = {key: position for position, key in enumerate(keys)}
        self.ways = sorted(ways, key=lambda way: way.source)
        self.way_number = {(way.flow, way.name, way.kind): w for w, way in enumerate(self.ways)}

        self.edge_ends = {w: self._ends(case, way) for w, way in enumerate(self.ways) if way.kind == EDGE}
        links = [
            (ends[0], ends[-1])
            for both in self.edge_ends.values()
            if (ends := [k for k in both if k is not None])
        ]
        self.networks = connected(links)
        self.network_of = {k: n for n, members in enumerate(self.networks) for k in members}
        joined = [
            [
                self.network_of[self.node[end]]
                for end in (plant.from_, plant.to)
                if end in watercourse.junctions
            ]
            for plant in watercourse.plants.values()
        ]
        clusters = connected((ends[0], ends[-1]) for ends in joined if ends)
        self.cluster_of_network = {n: c for c, networks in enumerate(clusters, start=1) for n in networks}
        self.cluster_of_plant = [self.cluster_of_network[ends[0]] if ends else 0 for ends in joined]

    def columns(self, flow: str) -> slice:
        """The columns of Output.ways that hold one variable."""
        found = [position for (key, _), position in self.column.items() if key == flow]
        return slice(found[0], found[-1] + 1) if found else slice(0, 0)

    def _ends(self, case: Case, way: Way) -> tuple[int | None, int | None]:
        """The nodes whose heads drive an edge; None for an end in the open air."""
        if way.flow == "creek":
            return None, way.target
        if way.flow == "gate":
            return way.source, way.target if case.watercourse.gates[way.name].difference_curves else None
        to = case.watercourse.tunnels[way.name].to
        return way.source, None if to is None or to in case.watercourse.rivers else way.target

    def _list_ways(self, case: Case, settings: Settings) -> list[Way]:
        watercourse, node, sea, column = case.watercourse, self.node, self.sea, settings.column
        ways = []
        # Inflow is a negative flow to the sea, so that a negative inflow is cut like any other outflow.
        for k, name in enumerate(self.open_waters):
            fields = {"flow_column": column("inflow", name), "scale": -1.0}
            ways.append(Way("inflow", name, STEADY, k, sea, None, fields))
        spillways = [
            *(lake.spillway for lake in watercourse.reservoirs.values()),
            *watercourse.rivers.values(),
            *(creek.overflow for creek in watercourse.creek_intakes.values()),
        ]
        for k, (name, spillway) in enumerate(zip(self.open_waters, spillways, strict=True)):
            ways.append(Way("spill", name, SPILL, k, node[spillway.to], spillway))
        for name in case.evaporation:
            fields = {"flow_column": column("evaporation", name)}
            ways.append(Way("evaporation", name, EVAPORATION, node[name], sea, None, fields))
        for name, plant in watercourse.plants.items():
            fields = {"hold_column": column("hold_volume", name), "outage_column": column("outage", name)}
            ways.append(Way("plant", name, MACHINES, node[plant.from_], node[plant.to], plant, fields))
        for name, plant in watercourse.plants.items():
            ways.append(Way("pumping", name, MACHINES, node[plant.to], node[plant.from_]))
        for name, gate in watercourse.gates.items():
            ends = node[gate.from_], node[gate.to]
            fields = {"opening_column": column("gate_opening", name), "outage_column": column("outage", name)}
            if name in case.schedule.gate_opening:
                ways.append(Way("gate", name, EDGE, *ends, gate, fields))
            fields = fields | {
                "flow_column": column("gate_flow", name),
                "hold_column": column("hold_volume", name),
                "capacity_column": column("capacity", name),
            }
            ways.append(Way("gate", name, STEADY, *ends, gate, fields))
        for name, tunnel in watercourse.tunnels.items():
            fields = {"opening_column": column("tunnel_opening", name)}
            ways.append(Way("tunnel", name, EDGE, node[tunnel.from_], node[tunnel.to], None, fields))
        for name, creek in watercourse.creek_intakes.items():
            fields = {"flow_column": column("inflow", name)}
            ways.append(Way("creek", name, EDGE, self.creek_node[name], node[creek.to], None, fields))
        return ways
