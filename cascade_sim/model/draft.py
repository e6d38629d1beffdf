"""A view of a case that may still be faulty, so that faults between its parts show beside the others."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from cascade_sim.errors import Place, Problem, listed, suggestion
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.unfolding import Unfolded, part_behind

Parsed = TypeVar("Parsed", bound=BaseModel)

_SECTIONS = {
    "reservoir": "reservoirs",
    "junction": "junctions",
    "tunnel": "tunnels",
    "creek intake": "creek_intakes",
    "river": "rivers",
    "plant": "plants",
    "gate": "gates",
}


def any_of(kinds: Iterable[str]) -> str:
    """Join kinds of object as in "plant, gate or river"."""
    return " or ".join(listed(kinds, 12).rsplit(" and ", 1))


class Item(NamedTuple):
    place: Place
    fields: Mapping[str, Any]

    def text(self, key: str) -> str | None:
        value = self.fields.get(key)
        return str(value) if isinstance(value, str | int) else None

    def child(self, key: str) -> "Item":
        value = self.fields.get(key)
        return Item((*self.place, key), value if isinstance(value, Mapping) else {})

    def children(self, key: str) -> dict[str, "Item"]:
        section = self.child(key)
        return {name: section.child(name) for name in section.fields}

    def names(self, key: str) -> list[str]:
        value = self.fields.get(key)
        values = value if isinstance(value, list | tuple) else [value]
        return [str(name) for name in values if isinstance(name, str | int)]

    def has(self, key: str) -> bool:
        value = self.fields.get(key)
        return value is not None and not (isinstance(value, list | tuple | Mapping) and not value)

    def parsed(self, part: type[Parsed]) -> Parsed | None:
        if isinstance(known := part_behind(self.fields), part):
            return known
        try:
            return part.model_validate(self.fields)
        except ValidationError:
            return None


class _Objects(NamedTuple):
    of: dict[str, dict[str, Item]]  # By kind and name.
    machines: list[tuple[str, str, Item]]  # With kind and name, also where a name is given twice.


def _objects_in(fields: Mapping[str, Any]) -> _Objects:
    watercourse = Item(("watercourse",), fields)
    of = {kind: watercourse.children(section) for kind, section in _SECTIONS.items()}
    machines = [
        (kind, name, item)
        for kind in ("unit", "pump")
        for plant in of["plant"].values()
        for name, item in plant.children(f"{kind}s").items()
    ]
    for wanted in ("unit", "pump"):
        of[wanted] = {name: item for kind, name, item in machines if kind == wanted}
    return _Objects(of, machines)


_objects_of_part = cached_by_identity(_objects_in)


class Draft:
    def __init__(self, fields: Mapping[str, Any]) -> None:
        self.root = Item((), fields)
        watercourse = self.root.child("watercourse").fields
        of, self.machines = (_objects_of_part if type(watercourse) is Unfolded else _objects_in)(watercourse)
        self.of = dict(of)
        self.of["group"] = self.root.child("limits").children("groups")
        self.of["reserve product"] = self.root.child("market").children("reserves")

    def kind_of(self, name: str | None, kinds: tuple[str, ...]) -> str | None:
        return next((kind for kind in kinds if name in self.of[kind]), None)

    def has_levels(self, name: str | None) -> bool:
        reservoir = self.of["reservoir"].get(name or "")
        return reservoir.has("level_curve") if reservoir else name in self.of["junction"]

    def require(self, name: str | None, kinds: tuple[str, ...], place: Place) -> Iterator[Problem]:
        """Report a name that is not one of the kinds that fit its place."""
        if name is None or self.kind_of(name, kinds):
            return
        present = [kind for kind in kinds if self.of[kind]] or [kinds[0]]
        wanted = any_of(present)
        if other := self.kind_of(name, tuple(self.of)):
            yield Problem(f'"{name}" is a {other}, but a {wanted} is needed here', place)
        else:
            hint = suggestion(name, (known for kind in kinds for known in self.of[kind]))
            yield Problem(f'there is no {wanted} "{name}".{hint}', place)
