"""A JSON Schema of case files as they are typed, for editors.

It is read off the model's annotations. Pydantic's own schema would describe the checked values instead,
and require keys that an overlay leaves out.
"""

import json
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic.fields import FieldInfo

from cascade_sim.formats import schema_forms as forms
from cascade_sim.formats.schema_forms import Schema, either, list_of, mapping_of, with_keys
from cascade_sim.model.base import Name, Names, NonNegative, Part
from cascade_sim.model.case import Case
from cascade_sim.model.draft import any_of
from cascade_sim.model.entries import ENTRIES, RECORDS
from cascade_sim.model.keys import Key, marker_of
from cascade_sim.model.market import Position
from cascade_sim.model.record import Record
from cascade_sim.model.sections import CASE_FORMAT
from cascade_sim.model.series import Series
from cascade_sim.model.series_fields import Outage
from cascade_sim.model.time import Span, Spans, Stamp
from cascade_sim.model.uncertainty import MOST_NODES, Count

SCHEMA_FILE = "cascade-sim.schema.json"
MODELINE = f"# yaml-language-server: $schema={SCHEMA_FILE}\n"

_ITEM = "[]"  # In a place, any item of a list; "*" is any name, as in ENTRIES.

# The annotations that are not taken apart. Some cannot be hashed, so this is no dict.
_LEAVES: list[tuple[Any, Schema]] = [
    (float, forms.NUMBER),
    (NonNegative, forms.NUMBER | {"minimum": 0}),
    (int, {"type": ["integer"]}),
    (Count, {"type": ["integer"], "minimum": 1, "maximum": MOST_NODES}),
    (bool, {"type": ["boolean"]}),
    (str, forms.TEXT),
    (Name, forms.TEXT),
    (Names, either(list_of(forms.TEXT), forms.TEXT)),
    (Span, forms.DURATION),
    (Spans, either(forms.DURATION, list_of(forms.DURATION))),
    (Stamp, forms.STAMP),
    (Series, {"$ref": "#/definitions/series"}),
    (Position, {"$ref": "#/definitions/position"}),
    (Outage, {"$ref": "#/definitions/outage"}),
]


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1) + "\n"


def case_schema() -> Schema:
    """Describe a case, an overlay or a watercourse file, in draft 7, which every editor reads."""
    keys = _part(Case, ())["properties"]
    keys["format"]["enum"] = [CASE_FORMAT, None]
    keys["watercourse"]["type"].append("string")
    sections = keys["watercourse"]["properties"]
    keys["watercourse"]["properties"] = shared = {key: {"$ref": f"#/definitions/{key}"} for key in sections}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "description": "A cascade-sim case, an overlay or a watercourse.",
        # The same test by which load() knows a watercourse file.
        "if": _has_any(sections) | {"not": _has_any(["time", "watercourse"])},
        "then": with_keys({"format": keys["format"], "notes": keys["notes"], **shared}),
        "else": with_keys(keys),
        "definitions": sections | forms.DEFINITIONS,
    }


def _has_any(keys: Iterable[str]) -> Schema:
    return {"anyOf": [{"required": [key]} for key in keys]}


def _part(part: type[Part], place: tuple[str, ...]) -> Schema:
    annotations = typing.get_type_hints(part, include_extras=True)
    fields = {field.alias or name: (annotations[name], field) for name, field in part.model_fields.items()}
    schema = with_keys(
        {
            key: _typed(annotation, (*place, key)) | {"description": _hover_text(field, (*place, key))}
            for key, (annotation, field) in fields.items()
        }
    )
    if _ITEM in place:  # A list is replaced whole, so no other file can supply what its items lack.
        schema["required"] = [key for key, (_, field) in fields.items() if field.is_required()]
    return schema


def _typed(annotation: Any, place: tuple[str, ...]) -> Schema:
    """Describe what may be typed for an annotation."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if leaf := next((schema for known, schema in _LEAVES if _is_a(annotation, known)), None):
        return leaf
    if annotation is Record:
        return {"$ref": f"#/definitions/{'scenarios' if 'scenarios' in place else 'history'}"}
    if origin is Annotated:
        return _typed(arguments[0], place)
    if origin in (typing.Union, types.UnionType):
        options = [_typed(option, place) for option in arguments if option is not types.NoneType]
        is_series_or_part = len(options) > 1 and "$ref" in options[0]
        return forms.series_or(options[1]) if is_series_or_part else either(*options)
    if origin is Literal:
        return forms.one_of(arguments)
    if origin is Mapping:
        return mapping_of(_typed(arguments[1], (*place, "*")))
    if origin is tuple:
        length = {} if ... in arguments else {"minItems": len(arguments), "maxItems": len(arguments)}
        return list_of(_typed(arguments[0], (*place, _ITEM))) | length
    if isinstance(annotation, type) and issubclass(annotation, Part):
        return _part(annotation, place)
    raise TypeError(f"{'.'.join(place)}: no schema is known for {annotation}")


def _is_a(annotation: Any, known: Any) -> bool:
    """Tell whether an annotation is a known one, perhaps with a Key or other markers added."""
    if typing.get_origin(annotation) is typing.get_origin(known) is Annotated:
        wanted = typing.get_args(known)
        return typing.get_args(annotation)[: len(wanted)] == wanted
    return bool(annotation == known)


def _hover_text(field: FieldInfo, place: tuple[str, ...]) -> str:
    key = marker_of(Key, field.metadata)
    assert key is not None, f"{'.'.join(place)} needs a Key"
    # The key itself, and the values of its mappings by name.
    patterns = [place, (*place, "*"), (*place, "*", "*")]
    entries = [ENTRIES[pattern] for pattern in patterns if pattern in ENTRIES]
    series_unit = next((entry.unit for entry in entries if entry.unit), None)
    record_unit = next((RECORDS[pattern] for pattern in patterns if pattern in RECORDS), None)

    sentences = [key.meaning]
    if series_unit not in (None, "1"):
        sentences.append(f"A series in {series_unit}.")
    elif (unit := record_unit or key.unit) not in (None, "1"):
        sentences.append(f"In {unit}.")
    if kinds := [any_of(entry.kinds) for entry in entries if entry.kinds]:
        sentences.append(f"By {', then by '.join(kinds)}.")
    if isinstance(field.default, float):
        sentences.append(f"Default: {field.default:g}.")
    elif isinstance(field.default, str) and field.default:
        sentences.append(f"Default: {field.default}.")
    return " ".join(sentences)
