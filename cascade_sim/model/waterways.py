"""The watercourse as a directed graph: every arc along which water moves between two nodes."""

from typing import Literal, NamedTuple

from cascade_sim.model.watercourse import Outflow, Watercourse

ArcKind = Literal["spill", "plant", "pumping", "gate", "tunnel", "creek"]


class Waterway(NamedTuple):
    """One arc. Its `kind` and `name` identify its flow in a run and in the formulation.

    The nodes are the reservoirs, rivers, creek intakes and junctions; None is the sea. A river and a creek
    intake store nothing, so all that passes on from them is their "spill".
    """

    kind: ArcKind
    name: str
    source: str | None
    target: str | None
    outflow: Outflow | None = None  # The travel time. With none, water arrives at once.

    @property
    def travel_time(self) -> float:
        """The seconds until the last of the water has arrived."""
        return self.outflow.travel_time if self.outflow else 0.0


def waterways_of(watercourse: Watercourse) -> list[Waterway]:
    """List the arcs kind by kind, each kind in the order of the case."""
    overflows = {name: way for kind, name, way in watercourse.outflows if kind not in ("plant", "gate")}
    plants, gates, tunnels = watercourse.plants, watercourse.gates, watercourse.tunnels
    return [
        *(Waterway("spill", name, name, outflow.to, outflow) for name, outflow in overflows.items()),
        *(Waterway("plant", name, plant.from_, plant.to, plant) for name, plant in plants.items()),
        *(Waterway("pumping", name, plant.to, plant.from_) for name, plant in plants.items()),
        *(Waterway("gate", name, gate.from_, gate.to, gate) for name, gate in gates.items()),
        *(Waterway("tunnel", name, tunnel.from_, tunnel.to) for name, tunnel in tunnels.items()),
        *(Waterway("creek", name, name, creek.to) for name, creek in watercourse.creek_intakes.items()),
    ]


def two_way_arcs(watercourse: Watercourse) -> dict[str, Waterway]:
    """The tunnels, and the gates that go by the difference in level, by name. Their flow may be negative."""
    return {
        arc.name: arc
        for arc in waterways_of(watercourse)
        if arc.kind == "tunnel" or (arc.kind == "gate" and watercourse.gates[arc.name].difference_curves)
    }
