"""What a user may say about a series file, where the file does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from cascade_sim.errors import InputError, Problem, listed, suggestion
from cascade_sim.formats.series.zones import named_zone
from cascade_sim.model.base import as_number, shown
from cascade_sim.model.quantities import check_unit

DATE_ORDERS = ("dmy", "mdy", "ymd")
STAMP_PLACES = ("start", "end")
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_CHOICES = {"date_order": DATE_ORDERS, "stamped_at": STAMP_PLACES, "decimal": ("point", "comma")}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_series`, which are also the keys beside `file` in a case."""

    column: str | None = None
    timezone: str | None = None
    unit: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    fill: str | float | None = None
    sheet: str | None = None
    time_column: str | None = None
    stamped_at: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[float, ...] | None = None


OPTION_NAMES = tuple(field.name for field in fields(Options))


def as_options(given: Mapping[str, object]) -> Options:
    """Check options as typed, reporting every fault at once."""
    checked, problems = {}, []
    for key, value in given.items():
        if key not in OPTION_NAMES:
            keys = ("file", *OPTION_NAMES)
            hint = suggestion(str(key), keys) or f" The keys are {listed(keys, len(keys))}."
            problems.append(Problem(f"a series file has no option {shown(key)}.{hint}"))
        elif value is not None:
            try:
                checked[key] = _checked(key, value)
            except ValueError as error:
                problems.append(Problem(f"{key}: {error}"))
    if problems:
        raise InputError(problems)
    return Options(**checked)


def _checked(key: str, value: object) -> Any:
    if key == "where":
        if not isinstance(value, Mapping):
            raise ValueError(f"expected columns and their values, as in {{Area: NO2}}, found {shown(value)}")
        return tuple((_text(name), _text(wanted)) for name, wanted in value.items())
    if key == "missing":
        marks = value if isinstance(value, list | tuple) else [] if value == "none" else [value]
        return tuple(map(as_number, marks))
    if key == "fill":
        return _fill(value)
    text = _text(value)
    if key == "timezone":
        named_zone(text)
    elif key == "unit":
        check_unit(text)
    elif key == "decimal" and text.lower() in _DECIMAL_MARKS:
        return _DECIMAL_MARKS[text.lower()]
    elif key in _CHOICES:
        if text.lower() not in _CHOICES[key]:
            raise ValueError(f"expected {' or '.join(_CHOICES[key])}, found {shown(value)}")
        return text.lower()
    return text


def _fill(value: object) -> str | float:
    if isinstance(value, str) and value.lower() in ("previous", "linear"):
        return value.lower()
    try:
        return as_number(value)
    except ValueError:
        raise ValueError(f"expected previous, linear or a number, found {shown(value)}") from None


def _text(value: object) -> str:
    if isinstance(value, Mapping | list | tuple | set | bool) or not str(value).strip():
        raise ValueError(f"expected one name, found {shown(value)}")
    return str(value).strip()
