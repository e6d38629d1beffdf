"""Laying one description of a case over another, the later winning."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from cascade_sim.errors import Place
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.entries import ENTRIES, RECORDS
from cascade_sim.model.unfolding import Unfolded

# Ways of saying the same thing. A later file that uses one of them withdraws the others.
_ALTERNATIVES: dict[str, list[tuple[str, ...]]] = {
    "initial": [("volume", "level")],
    "schedule": [
        ("power", "discharge", "hold_level"),
        ("pump_power", "pump_flow"),
        ("gate_flow", "gate_opening", "hold_level"),
    ],
}
_IMBALANCE_PRICE = ("market", "imbalance_price")
_SERIES = [pattern for pattern, entry in ENTRIES.items() if entry.unit] + list(RECORDS)


def overlaid(base: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Merge mappings key by key. A series or a list is replaced whole, and null removes a key."""
    merged = _merged(base, later, ())
    for section, groups in _ALTERNATIVES.items():
        for group in groups:
            given = {key: _keys_at(later, section, key) for key in group}
            restated = set().union(*given.values())
            for key in group:
                for name in (restated - given[key]) & _keys_at(merged, section, key):
                    del merged[section][key][name]
    given_time = _keys_at(later, "time") & {"duration", "end"}
    if len(given_time) == 1:
        merged["time"].pop(({"duration", "end"} - given_time).pop(), None)
    return merged


def drop_bare_headings(
    later: dict[str, Any], bare: Iterable[tuple[Any, ...]], base: Mapping[str, Any]
) -> None:
    """A key with nothing after its colon removes nothing. Within a series it stays, as a blank."""
    for *above, key in bare:
        is_in_series = any(_holds_series(tuple(above[: depth + 1])) for depth in range(len(above)))
        parent: Any = later
        for step in above:
            parent = parent.get(step) if isinstance(parent, dict) else None
        if isinstance(parent, dict) and not is_in_series and key in _keys_at(base, *above):
            parent.pop(key, None)


def _keys_at(value: Any, *place: str) -> set[str]:
    for key in place:
        value = value.get(key) if isinstance(value, Mapping) else None
    return {key for key, item in value.items() if item is not None} if isinstance(value, Mapping) else set()


def _merged(base: Any, later: Any, place: tuple[str, ...]) -> Any:
    if place == _IMBALANCE_PRICE and (entry := ENTRIES[place]).is_part(later):
        # One series stands for both prices, of which a later file may change just one.
        base = base if base is None or entry.is_part(base) else dict.fromkeys(sorted(entry.part_keys), base)
    elif not isinstance(later, Mapping) or _holds_series(place):
        return later
    base = base if isinstance(base, Mapping) else {}
    merged = {}
    for key in {**base, **later}:
        if key not in later and type(base[key]) is Unfolded:
            merged[key] = base[key]
        elif key not in later:
            merged[key] = _merged(None, base[key], (*place, key))  # A copy, so that `base` is never changed.
        elif later[key] is not None or key not in base:
            merged[key] = _merged(base.get(key), later[key], (*place, key))
    return merged


@lru_cache(maxsize=4096)
def _holds_series(place: tuple[str, ...]) -> bool:
    return any(
        len(pattern) == len(place)
        and all(want in ("*", key) for want, key in zip(pattern, place, strict=True))
        for pattern in _SERIES
    )


def nested(dotted: str, value: Any, case: Mapping[str, Any]) -> dict[str, Any]:
    """Turn "a.b.c" and a value into nested mappings."""
    return placed(keys_in(dotted, case), value)


def keys_in(dotted: str, case: Mapping[str, Any]) -> list[str]:
    """Split "a.b.c" into its keys. A name in the case may itself hold dots."""
    known = _dotted_keys(case)
    parts = dotted.split(".")
    keys = []
    while parts:
        length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in known), 1)
        keys.append(".".join(parts[:length]))
        parts = parts[length:]
    if keys[0] not in case and keys[0] in _keys_at(case, "watercourse"):
        keys.insert(0, "watercourse")
    return keys


def placed(keys: Sequence[str], value: Any) -> dict[str, Any]:
    for key in reversed(keys[1:]):
        value = {key: value}
    return {keys[0]: value}


def _dotted_keys(value: Any) -> set[str]:
    if type(value) is Unfolded:
        return _dotted_keys_of_part(value)
    if not isinstance(value, Mapping):
        return set()
    return {key for key in value if "." in str(key)}.union(*map(_dotted_keys, value.values()))


@cached_by_identity
def _dotted_keys_of_part(part: Unfolded) -> set[str]:
    return _dotted_keys(dict(part))


def replace_at(fields: dict[str, Any], place: Place, value: Any) -> None:
    *path, last = place
    inner: Any = fields
    for key in path:
        inner = inner[key]
    inner[last] = value
