"""JSON Schemas of the values that the model reads by hand: durations, times, series and records."""

from collections.abc import Iterable, Mapping
from typing import Any

from cascade_sim.formats.series.options import DATE_ORDERS, OPTION_NAMES, STAMP_PLACES
from cascade_sim.model.series import PROFILE_LENGTHS
from cascade_sim.model.time import SECONDS_IN

Schema = dict[str, Any]


def either(*options: Schema) -> Schema:
    """Join schemas of different types. With anyOf, an editor would have to guess which one a fault is in."""
    joined = {keyword: value for option in options for keyword, value in option.items()}
    if len(options) > 1:
        joined["type"] = [kind for option in options for kind in option["type"]]
    return joined


def or_null(schema: Schema) -> Schema:
    if "$ref" in schema or "null" in schema["type"]:  # Every definition allows null.
        return schema
    choices = {"enum": [*schema["enum"], None]} if "enum" in schema else {}
    return schema | {"type": [*schema["type"], "null"]} | choices


def with_keys(keys: Mapping[str, Schema]) -> Schema:
    """Any key may be null, which removes it in an overlay."""
    properties = {key: or_null(schema) for key, schema in keys.items()}
    return {"type": ["object"], "properties": properties, "additionalProperties": False}


def mapping_of(value: Schema) -> Schema:
    return {"type": ["object"], "additionalProperties": or_null(value)}


def list_of(item: Schema) -> Schema:
    return {"type": ["array"], "items": item}


def one_of(words: Iterable[str]) -> Schema:
    return {"type": ["string"], "enum": list(words)}


def _described(**keys: tuple[Schema, str]) -> dict[str, Schema]:
    return {key: schema | {"description": text} for key, (schema, text) in keys.items()}


def _matching(pattern: str, message: str) -> Schema:
    """The two message keywords are yaml-language-server's; other validators pass over them."""
    return {"type": ["string"], "pattern": pattern, "patternErrorMessage": message}


NUMBER: Schema = {"type": ["number"]}
TEXT: Schema = {"type": ["string", "number"]}  # An editor takes the name 1 for a number.

_YEAR_FIRST = r"^\s*\d{4}-?\d"
STAMP = _matching(_YEAR_FIRST, "Expected a time as in 2026-01-05 07:00.")

# A pattern has no flag for letter case.
_TIME_UNITS = "|".join("".join(f"[{letter}{letter.upper()}]" for letter in unit) for unit in SECONDS_IN)
_NEEDS_UNIT = "Expected a duration with its unit, as in 10s, 15min, 1.5h or 7d."
DURATION = either(
    _matching(rf"^(0|(\s*(\d+(\.\d*)?|\.\d+)\s*({_TIME_UNITS}))+)\s*$", _NEEDS_UNIT),
    NUMBER | {"if": NUMBER, "then": {"const": 0, "errorMessage": _NEEDS_UNIT}},
)

_VALUE = or_null(NUMBER)
_OPTIONS = _described(
    file=(TEXT, "A table of values over time. Its path is relative to this file."),
    column=(TEXT, "The heading of the values, or a part that only it has."),
    timezone=(TEXT, "The zone where the file names none, as in Europe/Oslo or UTC+1."),
    unit=(TEXT, "The unit of the values, as in l/s or EUR/MWh. It outranks the file's."),
    where=(mapping_of(TEXT), "Which rows to read, as in {Area: NO2}."),
    fill=(TEXT, "How to fill gaps: previous, linear, or a number in the file's unit."),
    sheet=(TEXT, "Which sheet, HTML table or netCDF time dimension."),
    time_column=(TEXT, "The heading of the times, where several columns have dates."),
    stamped_at=(one_of(STAMP_PLACES), "Which end of its interval a row's time is."),
    date_order=(one_of(DATE_ORDERS), "How to read 01/02/2026."),
    decimal=(one_of(["point", "comma", ".", ","]), "The decimal mark."),
    missing=(either(list_of(NUMBER), TEXT), "The numbers that mean no value, or none."),
)
_FILE = {key: _OPTIONS[key] for key in ("file", *OPTION_NAMES)}
_PROFILES = {
    form: list_of(_VALUE)
    | {
        "minItems": min(lengths),
        "maxItems": max(lengths),
        "description": f"A profile that repeats each year: {' or '.join(map(str, lengths))} values.",
    }
    for form, lengths in PROFILE_LENGTHS.items()
} | _described(
    yearly=(
        with_keys({}) | {"patternProperties": {r"^\d\d?-\d\d?$": _VALUE}},
        "A profile that repeats each year, by month and day, as in {01-01: 5, 05-01: 12}.",
    )
)
_END = _described(end=(STAMP, "When the last of the values by time ends. The case must lie within them."))
_SPELL = _described(
    **{"from": (STAMP, "When the outage begins. Left out: before the start.")},
    to=(STAMP, "When the outage ends. Left out: after the end."),
)
_RECORD = _FILE | _described(
    scale=(NUMBER, "A factor on the values."),
    start=(STAMP, "The time of the first of the values."),
    step=(DURATION, "The time between the values, as in 1d."),
    values=(
        list_of(either(_VALUE, list_of(_VALUE))),
        "In place of a file: a list, or one for each scenario.",
    ),
)
_COLUMNS = _described(columns=(either(list_of(TEXT), TEXT), "The columns that are scenarios. Left out: all."))


def _series(keys: Mapping[str, Schema], item: Schema) -> Schema:
    stamped = {"patternProperties": {_YEAR_FIRST: _VALUE}}
    return either(_VALUE, list_of(item), with_keys({**keys, **_END, **_FILE, **_PROFILES}) | stamped)


def series_or(part: Schema) -> Schema:
    """A series, or a mapping with the keys of a part."""
    return _series(part["properties"], _VALUE)


DEFINITIONS = {
    "series": _series({}, _VALUE)
    | {"description": "A number, a list by period, {time: value, ...}, {file, column} or a profile."},
    "position": either(_series({}, _VALUE), _matching("^planned$", 'Expected MW, or the word "planned".')),
    "outage": _series(_SPELL, either(_VALUE, with_keys(_SPELL))),
    "history": or_null(with_keys(_RECORD)),
    "scenarios": or_null(with_keys(_RECORD | _COLUMNS)),
}
