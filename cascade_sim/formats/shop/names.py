"""Names in the case. SHOP's are unique only within a type, but our schedules go by name alone."""

import re

from cascade_sim.formats.shop.connections import JUNCTIONS
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.source import ShopModel

# What the gate is called that lets a reservoir's water into one of SHOP's rivers.
RELEASE = "release"

_NODES, _INFLOWS, _FLOWS = "nodes", "inflows", "flows"
# In this order objects keep their names: first those that planners schedule.
_SPACES = {
    "reservoir": (_NODES, _INFLOWS),
    **dict.fromkeys(("generator", "pump", "plant", "gate", "tunnel"), (_FLOWS,)),
    "river": (_NODES, _INFLOWS, _FLOWS),
    "creek_intake": (_INFLOWS, _FLOWS),
    **dict.fromkeys(JUNCTIONS, (_NODES,)),
    **dict.fromkeys(("discharge_group", "production_group"), (_FLOWS,)),
}


class Names:
    """An object keeps its name if it can, and otherwise has its type added: `Storvatn (gate)`."""

    def __init__(self, model: ShopModel) -> None:
        self._taken: set[tuple[str, str]] = set()
        self._given: dict[ShopObject, str] = {}
        for kind in _SPACES:
            for item in model.of(kind):
                self._given[item] = self.fresh(kind, item.name, tagged(item.name, kind))

    def __getitem__(self, item: ShopObject) -> str:
        return self._given[item]

    def fresh(self, kind: str, *wishes: str) -> str:
        """Reserve the first of the wishes that is free for an object of a kind, or else number the last."""
        candidates, number = list(wishes), 1
        while any((space, candidates[0]) in self._taken for space in _SPACES[kind]):
            candidates = candidates[1:] or [f"{wishes[-1]} {(number := number + 1)}"]
        self._taken.update((space, candidates[0]) for space in _SPACES[kind])
        return candidates[0]

    def as_river(self, gate: ShopObject) -> str:
        """Rename a gate that becomes a river, whose name must be free in more places."""
        self._taken.discard((_FLOWS, self[gate]))
        self._given[gate] = self.fresh("river", self[gate], tagged(gate.name, "gate"))
        return self[gate]


def tagged(name: str, tag: str) -> str:
    return f"{name} ({tag})"


def untagged(name: str, tag: str) -> str:
    """Undo `tagged`. A name without the tag comes back as it is."""
    return re.sub(rf" \({tag}\)( \d+)?$", "", name)
