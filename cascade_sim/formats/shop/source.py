"""A base file and its overlays, merged into one SHOP model."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from cascade_sim.errors import listed, suggestion
from cascade_sim.formats.shop.connections import connect
from cascade_sim.formats.shop.horizon import read_horizon
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import NOT_SIMULATED, Origin, Remarks
from cascade_sim.formats.yaml_text import Document
from cascade_sim.model.base import shown

SECTIONS = ("time", "model", "connections", "commands")
SETTINGS = "global_settings"
# Set by the ASCII reader: [owner's name, number], since that format has no names for units.
POSITION = "position_in_owner"
# Set by the ASCII reader on a market that stands for the load of a whole area.
WHOLE_AREA = "is_whole_area"
OWNER_KINDS = {"generator": "plant", "pump": "plant", "needle_combination": "generator"}

_SETTINGS_BY_COMMAND = ("gravity", "time_delay_unit", "bypass_loss", "stop_cost_from_start_cost")
_PENALTY_COSTS = {"load": "load_penalty_cost", "overflow": "overflow_cost"}
_SWITCHES = {"on": "1", "off": "0"}
_COMMANDS_ON_INPUT = ("read model", "read yaml", "add model", "ignore data")


class ShopModel:
    def __init__(self, documents: list[Document]) -> None:
        self.remarks = Remarks()
        self.objects: dict[str, dict[str, ShopObject]] = defaultdict(dict)
        roots = [Origin(document, (), rank) for rank, document in enumerate(documents)]
        self.time = {
            key.replace("_", ""): (value, origin)
            for root in roots
            for key, value, origin in self._items(root.document.content.get("time"), root.inside("time"))
            if value is not None
        }
        self.horizon = read_horizon(self.time, self.remarks)
        self.settings = self.add(SETTINGS, SETTINGS, roots[0])
        connections = []
        for root in roots:
            content = root.document.content
            for key in [key for key in content if key not in SECTIONS]:
                hint = suggestion(key, SECTIONS) or f" A SHOP file has {listed(SECTIONS)}."
                self.remarks.fault(root.inside(key), f'unknown key "{key}".{hint}')
            self._read_objects(content.get("model"), root.inside("model"))
            for command, origin in self._entries(content.get("commands"), root.inside("commands")):
                self._obey(command, origin)
            connections += self._entries(content.get("connections"), root.inside("connections"))
        connect(self.objects, connections, self.remarks)
        self._place_numbered_units()

    def of(self, *kinds: str) -> list[ShopObject]:
        return [item for kind in kinds for item in self.objects[kind].values()]

    def misspelling(self, item: ShopObject) -> str:
        """An overlay that misspells a name makes a new, bare object. Suggest the one that it may mean."""
        earlier = (other.name for other in self.of(item.kind) if other.origin.rank < item.origin.rank)
        return suggestion(item.name, earlier)

    def add(self, kind: str, name: str, origin: Origin) -> ShopObject:
        if name not in self.objects[kind]:
            self.objects[kind][name] = ShopObject(kind, name, origin, self.remarks, self.horizon)
        return self.objects[kind][name]

    def _items(self, section: object, origin: Origin) -> Iterator[tuple[str, Any, Origin]]:
        if isinstance(section, Mapping):
            yield from ((key, value, origin.inside(key)) for key, value in section.items())
        elif section is not None:
            about = origin.place[1:] or origin.place
            self.remarks.fault(origin, f"expected keys with values, found {shown(section)}", about)

    def _entries(self, section: object, origin: Origin) -> list[tuple[Any, Origin]]:
        if section is not None and not isinstance(section, list):
            self.remarks.fault(origin, f"expected a list, found {shown(section)}", origin.place)
            return []
        return [(entry, origin.inside(position)) for position, entry in enumerate(section or [])]

    def _read_objects(self, model: object, origin: Origin) -> None:
        for kind, objects, kind_origin in self._items(model, origin):
            for name, attributes, object_origin in self._items(objects, kind_origin):
                if kind == SETTINGS and isinstance(attributes, str):
                    self.settings.attributes[name] = attributes, object_origin
                    continue
                item = self.add(kind, SETTINGS if kind == SETTINGS else name, object_origin)
                for attribute, value, value_origin in self._items(attributes, object_origin):
                    if value not in (None, [], {}):
                        item.attributes[attribute] = value, value_origin

    def _obey(self, command: object, origin: Origin) -> None:
        """Take the few commands that change the physics or the value. The others steer SHOP's optimiser."""
        if isinstance(command, Mapping):
            parts = [command.get(key) or [] for key in ("command", "options", "values")]
            command = " ".join(
                " ".join(map(str, part)) if isinstance(part, list) else str(part) for part in parts
            )
        verb, noun, *arguments = [*str(command).lower().replace("/", " ").split(), "", ""]
        if f"{verb} {noun}" in _COMMANDS_ON_INPUT:
            self.remarks.note(NOT_SIMULATED, f'the command "{command}"; name each file when loading')
        # SHOP takes any beginning of a word that is enough to tell it from the others.
        settings = [name for name in _SETTINGS_BY_COMMAND if len(noun) > 3 and name.startswith(noun)]
        if verb == "set" and settings:
            value = arguments[0] or "on"
            self.settings.attributes[settings[0]] = _SWITCHES.get(value, value), origin
        if len(verb) > 2 and "penalty".startswith(verb) and noun == "cost" and len(arguments[0]) > 2:
            for option, setting in _PENALTY_COSTS.items():
                if arguments[0] == "all" or option.startswith(arguments[0]):
                    self.settings.attributes[setting] = arguments[1], origin

    def _place_numbered_units(self) -> None:
        """An ASCII overlay says "generator 2 of this plant", which a YAML file may have named otherwise."""
        merged: dict[tuple[str, str], ShopObject] = {}
        for kind, parent_kind in OWNER_KINDS.items():
            for unit in self.of(kind):
                position = unit.words(POSITION)
                placed = any(parent.kind == parent_kind for parent in unit.parents)
                if placed or len(position) != 2 or not position[1].isdecimal():
                    continue
                parent = self.objects[parent_kind].get(position[0]) or merged.get((parent_kind, position[0]))
                if parent is None:
                    hint = suggestion(position[0], self.objects[parent_kind])
                    unit.fault(f'there is no {parent_kind} "{position[0]}".{hint}')
                    del self.objects[kind][unit.name]
                    continue
                named = [child for child in parent.children_of(kind) if not child.has(POSITION)]
                named = [child for child in named if child.origin.rank < unit.origin.rank]
                if not 0 < int(position[1]) <= len(named):
                    parent.children.append(unit)
                    unit.parents.append(parent)
                    continue
                twin = merged[kind, unit.name] = named[int(position[1]) - 1]
                for attribute, given in unit.unused():
                    if unit.rank(attribute) > twin.rank(attribute):
                        twin.attributes[attribute] = given, unit.at(attribute)
                for group in unit.parents:
                    group.children[group.children.index(unit)] = twin
                del self.objects[kind][unit.name]
