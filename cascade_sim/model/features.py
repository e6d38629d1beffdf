"""Which keys of the case format a case makes use of.

A method that models only a part of the format lists the keys that it supports, and asks here for the rest.
So a key that is added to the format counts as unsupported until someone adds it to that list.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cascade_sim.model.base import Part
from cascade_sim.model.case import Case


class Feature(NamedTuple):
    """A key that has another value than its default, as in `Feature("Unit", "ramp_time", ("P", "G1"))`."""

    part: str  # The class that has the key.
    key: str  # As a case file spells it.
    owners: tuple[str, ...]  # The names of the objects that it lies within, the outermost first.


def unsupported_features(case: Case, supported: Mapping[type[Part], Collection[str]]) -> list[Feature]:
    """Return each key in use that `supported` does not list for its class or for a base of that class.

    Nothing is reported from within an unsupported key, or from within a part whose class and bases are all
    missing from `supported`: a curve, for instance, is supported along with the key that holds it.
    """
    return list(dict.fromkeys(_unsupported_in(case, supported, ())))


def _unsupported_in(
    value: object, supported: Mapping[type[Part], Collection[str]], owners: tuple[str, ...]
) -> Iterator[Feature]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _unsupported_in(item, supported, (*owners, name))
    elif isinstance(value, tuple) and value and isinstance(value[0], Part):
        for item in value:
            yield from _unsupported_in(item, supported, owners)
    elif isinstance(value, Part):
        lists = [keys for part, keys in supported.items() if isinstance(value, part)]
        for key, item in _keys_in_use(value) if lists else ():
            if any(key in keys for keys in lists):
                yield from _unsupported_in(item, supported, owners)
            else:
                yield Feature(type(value).__name__, key, owners)


def _keys_in_use(part: Part) -> Iterator[tuple[str, object]]:
    for name, field in type(part).model_fields.items():
        if name in part.model_fields_set:
            value = getattr(part, name)
            if field.is_required() or value != field.get_default(call_default_factory=True):
                yield field.alias or name, value
