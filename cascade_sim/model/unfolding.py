"""The sections of a valid case as mappings that know their part, so that a changed copy can keep them."""

import weakref
from collections.abc import Mapping
from typing import Any

from cascade_sim.model.base import Part, ReadOnly, as_key, as_mapping, fields_given
from cascade_sim.model.caching import cached_by_identity

# By identity. A part that was put together without validation, as by `model_copy`, is never among them.
_valid_sections: weakref.WeakValueDictionary[int, Part] = weakref.WeakValueDictionary()


class Unfolded(ReadOnly[Any]):
    """A valid part as `as_mapping` gives it, but frozen throughout."""

    def __init__(self, part: Part) -> None:
        super().__init__({key: _frozen(value) for key, value in fields_given(part).items()})
        self.part = weakref.ref(part)


def mark_as_valid(case: Part) -> None:
    """Note the sections of a case that has just passed validation."""
    for section in vars(case).values():
        if isinstance(section, Part):
            _valid_sections[id(section)] = section


def unfolded(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The same as `as_mapping`, but a section that is known to be valid is `Unfolded`."""
    return {as_key(key): _unfolded_section(section) for key, section in sections.items()}


def part_behind(fields: object) -> Part | None:
    return fields.part() if type(fields) is Unfolded else None


def _unfolded_section(section: object) -> Any:
    if type(section) is Unfolded:
        return section
    return _unfolded_once(section) if id(section) in _valid_sections else as_mapping(section)


@cached_by_identity
def _unfolded_once(section: Any) -> Unfolded:
    return Unfolded(section)


def _frozen(value: Any) -> Any:
    if isinstance(value, Part):
        return Unfolded(value)
    if isinstance(value, Mapping):
        return ReadOnly({as_key(key): _frozen(item) for key, item in value.items()})
    return value
