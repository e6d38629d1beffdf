"""Where a case names objects, and where it holds series and records, as its fields declare."""

import types
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

from cascade_sim.errors import Place
from cascade_sim.model.base import Part
from cascade_sim.model.keys import UNBOUNDED, Key, marker_of
from cascade_sim.model.record import RecordIn
from cascade_sim.model.sections import Sections
from cascade_sim.model.series import Series

# The keys that lead to a value. "*" stands for any name.
Pattern = tuple[str, ...]


@dataclass(frozen=True)
class Entry:
    """`kinds` may be named here. With a `unit` the values are series, which must lie within `bounds`.

    A mapping that has any of `part_keys` is no series, but a part that may stand in the place of one.
    """

    kinds: tuple[str, ...] = ()
    unit: str | None = None
    bounds: tuple[float, float] = UNBOUNDED
    gaps_allowed: bool = True
    blank_means: str = ""
    part_keys: frozenset[str] = frozenset()

    def is_part(self, value: object) -> bool:
        return bool(self.part_keys) and isinstance(value, Mapping) and not self.part_keys.isdisjoint(value)


class _Declared(NamedTuple):
    """A value's place and type, the nearest `Key` above it, and the markers on the type itself."""

    pattern: Pattern
    type: object
    key: Key
    metadata: tuple[object, ...]


def _declared_in(part: type[Part], pattern: Pattern = ()) -> Iterator[_Declared]:
    for name, field in part.model_fields.items():
        key = marker_of(Key, field.metadata)
        if key is None:
            raise TypeError(f"{part.__name__}.{name} needs a Key")
        place = (*pattern, field.alias or name)
        yield from _unfolded(_Declared(place, field.annotation, key, tuple(field.metadata)))


def _unfolded(value: _Declared) -> Iterator[_Declared]:
    """Yield a value and all within it, through parts and mappings. Lists are not entered."""
    origin, arguments = typing.get_origin(value.type), typing.get_args(value.type)
    if origin is Annotated:
        inner, metadata = arguments[0], arguments[1:]
        yield from _unfolded(_Declared(value.pattern, inner, marker_of(Key, metadata) or value.key, metadata))
    elif origin in (typing.Union, types.UnionType):
        for option in arguments:
            yield from _unfolded(value._replace(type=option))
    elif origin is Mapping:
        named = _Declared((*value.pattern, "*"), arguments[1], value.key, ())
        yield named  # With this mapping's own key, whatever the type of its values declares.
        yield from _unfolded(named)
    elif isinstance(value.type, type) and issubclass(value.type, Part):
        yield from _declared_in(value.type, value.pattern)
    else:
        yield value


def tables_of(part: type[Part]) -> tuple[dict[Pattern, Entry], dict[Pattern, str]]:
    """Return the entries of a part and of all parts within it, and the units of their records."""
    entries: dict[Pattern, Entry] = {}
    records: dict[Pattern, str] = {}
    for pattern, type_, key, metadata in _declared_in(part):
        kinds = key.names if pattern[-1] == "*" else ()
        if type_ is Series:
            if key.unit is None:
                raise TypeError(f"{'.'.join(pattern)} is a series, so its Key needs a unit")
            entries[pattern] = Entry(kinds, key.unit, key.bounds, key.gaps_allowed, key.blank_means)
        elif kinds:
            entries.setdefault(pattern, Entry(kinds))
        if (above := entries.get(pattern[:-1])) and above.unit:
            entries[pattern[:-1]] = replace(above, part_keys=above.part_keys | {pattern[-1]})
        if record := marker_of(RecordIn, metadata):
            records[pattern] = record.unit
    return entries, records


ENTRIES, RECORDS = tables_of(Sections)


def holds_states(place: Place) -> bool:
    """Tell whether the series at a place has values at instants, where all others have values that hold."""
    return place[:2] == ("schedule", "volume")


def records_in(case: Mapping[str, Any]) -> Iterator[tuple[Place, str, Any]]:
    for pattern, unit in RECORDS.items():
        for place, value in _matches(case, pattern):
            yield place, unit, value


def entries_in(case: Mapping[str, Any]) -> Iterator[tuple[Place, Entry, Any]]:
    """Find each entry in a case given as nested mappings, passing over whatever has the wrong shape."""
    for pattern, entry in ENTRIES.items():
        for place, value in _matches(case, pattern) if pattern[0] in case else ():
            yield place, Entry(entry.kinds) if entry.is_part(value) else entry, value


def _matches(case: Mapping[str, Any], pattern: Pattern) -> list[tuple[Place, Any]]:
    found: list[tuple[Place, Any]] = [((), case)]
    for wanted in pattern:
        above, found = found, []
        for place, value in above:
            if not isinstance(value, Mapping):
                continue
            if wanted == "*":
                found += [((*place, key), item) for key, item in value.items()]
            elif (item := value.get(wanted)) is not None:
                found.append(((*place, wanted), item))
    return found
