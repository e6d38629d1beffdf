"""What every part of a case shares: frozen fields, plain numbers, and faults told in a planner's words."""

import re
import types
import typing
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, Self, TypeVar

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from cascade_sim.errors import InputError, Place, Problem, listed, suggestion

Value = TypeVar("Value")

# Far beyond any real figure, and far enough from overflow that squares and sums stay finite.
LARGEST_NUMBER = 1e15


class ReadOnly(dict[str, Value]):
    """Runs reuse what they derive from a case, so a change in place would be ignored in silence."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError('a case is frozen; make a changed copy with case.updated({"inflow.Upper": 120})')

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Value]]]:
        return ReadOnly, (dict(self),)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Pydantic copies a default for each part that it makes, and nothing here can change.


def shown(value: object) -> str:
    """Quote a user's value briefly."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple | np.ndarray):
        return "a list"
    if value is None:
        return "nothing"
    text = str(value)
    return f'"{text[:40]}..."' if len(text) > 40 else f'"{text}"'


def as_number(value: object) -> float:
    """Read one finite number. Files hand every scalar over as text."""
    try:
        if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
            raise TypeError
        number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        comma = isinstance(value, str) and re.fullmatch(r"[+-]?[\d .]+,[\d,.]+", value.strip())
        hint = "; write it with a decimal point and no thousands marks" if comma else ""
        raise ValueError(f"expected a number, found {shown(value)}{hint}") from None
    if not abs(number) <= LARGEST_NUMBER:
        raise ValueError(f"expected a finite number of ordinary size, found {shown(value)}")
    return number


def _as_name(value: object) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and not (value.strip() and value.isprintable()):
        raise ValueError("a name must be visible text on one line")
    return value


def _as_tuple(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value


Number = Annotated[float, BeforeValidator(as_number)]
NonNegative = Annotated[Number, Field(ge=0)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_as_tuple)]
Name = Annotated[str, BeforeValidator(_as_name)]
Names = Annotated[
    tuple[Name, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]
Named = Annotated[Mapping[Name, Value], AfterValidator(ReadOnly)]

# For fields that take one number or a table, so that only the form given reports its faults.
NUMBER, TABLE = pydantic.Tag("[number]"), pydantic.Tag("[table]")
NUMBER_OR_TABLE = pydantic.Discriminator(
    lambda value: TABLE.tag if isinstance(value, Mapping | list | tuple | Part) else NUMBER.tag
)
_MARKERS = ("[key]", NUMBER.tag, TABLE.tag)

# A plain default, since pydantic 2.11 would pile every field's markers onto one shared Field().
NONE_NAMED: Any = ReadOnly()


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(pydantic.BaseModel)


class _RaisesInputError(ModelMetaclass):
    def __call__(cls, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except ValidationError as error:
            raise InputError(problems_in(error, cls)) from None  # type: ignore[arg-type]


class _Frozen(pydantic.BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_by_name=True, serialize_by_alias=True, defer_build=True
    )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A changed copy drops the cached properties, which pydantic would carry over."""
        copy = super().model_copy(update=update, deep=deep)
        for name in list(vars(copy)) if update else ():
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(copy)[name]
        return copy


class Part(_Frozen, metaclass=_RaisesInputError):
    """A part of a case. Its fields are the keys of the case file; `from` is spelt `from_` in Python."""

    if TYPE_CHECKING:  # Each field takes whatever a file may hold for it.

        def __init__(self, **fields: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, fields: Any) -> Any:
        if fields is None:
            return {}
        if isinstance(fields, Mapping):
            known = keys_of(cls)
            return {key: value for key, value in fields.items() if value is not None or key not in known}
        return fields

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if faults := list(self.faults()):
            raise InputError(Problem(fault) for fault in faults)
        return self

    def faults(self) -> Iterator[str]:
        """Say what is wrong between this part's own fields."""
        yield from ()


@cache
def keys_of(part: type[pydantic.BaseModel]) -> dict[str, Any]:
    """Return the annotation behind each key, as the key is spelt in a file."""
    return {field.alias or name: field.annotation for name, field in part.model_fields.items()}


def fields_given(part: pydantic.BaseModel) -> dict[str, Any]:
    """Return the fields that were given, keyed as in a file."""
    given, fields = part.model_fields_set, type(part).model_fields
    return {field.alias or name: getattr(part, name) for name, field in fields.items() if name in given}


def as_mapping(value: Any) -> Any:
    """Unfold parts into nested mappings keyed as in a file. Series, lists and numbers stay as they are."""
    if isinstance(value, pydantic.BaseModel):
        value = fields_given(value)
    if isinstance(value, Mapping):
        return {as_key(key): as_mapping(item) for key, item in value.items()}
    return value


def as_key(key: object) -> str:
    if isinstance(key, np.datetime64):  # As text it would count as local time.
        return f"{key.astype('datetime64[s]')}+00:00"
    return "from" if key == "from_" else str(key)


def problems_in(error: ValidationError, root: type[pydantic.BaseModel]) -> list[Problem]:
    """Translate pydantic's findings."""
    problems = []
    for detail in error.errors(include_url=False):
        place, keys = _locate(detail["loc"], root)
        inner = detail.get("ctx", {}).get("error")
        if isinstance(inner, InputError):
            problems += [Problem(p.cause, (*place, *p.place), p.file, p.line) for p in inner.problems]
        elif detail["type"] == "missing" and isinstance(place[-1], str):
            problems.append(Problem(f'"{place[-1]}" is missing', place[:-1]))
        else:
            problems.append(Problem(_cause(detail, place, keys), place))
    return problems


def _cause(detail: ErrorDetails, place: Place, keys: list[str]) -> str:
    context, found = detail.get("ctx", {}), shown(detail["input"])
    match detail["type"]:
        case "value_error":
            return str(context["error"])
        case "extra_forbidden":
            key = str(place[-1])
            if key.isdigit() and detail["input"] is None:
                return f'"{key}" stands alone after a comma; write numbers with a decimal point'
            hint = suggestion(key, keys) or (f" The keys here are {listed(keys, 20)}." if keys else "")
            return f'unknown key "{key}".{hint}'
        case "greater_than_equal":
            return f"must be at least {context['ge']:g}, found {found}"
        case "greater_than":
            return f"must be above {context['gt']:g}, found {found}"
        case "model_type" | "dict_type" | "mapping_type":
            return f"expected keys with values, as in {{key: value}}, found {found}"
        case "tuple_type" | "list_type":
            return f"expected a list, as in [1, 2], found {found}"
        case "string_type":
            return f"expected text, found {found}"
        case "literal_error":
            return f"expected {context['expected']}, found {found}"
    return f"{detail['msg'][0].lower()}{detail['msg'][1:]}, found {found}"


def _locate(loc: Place, root: type[pydantic.BaseModel]) -> tuple[Place, list[str]]:
    """Drop pydantic's own markers from a location, and find the keys that its last part may hold."""
    place = tuple(key for key in loc if not (isinstance(key, str) and key in _MARKERS))
    annotation: Any = root
    for key in place[:-1]:
        part = part_within(annotation)
        annotation = keys_of(part).get(str(key)) if part else _element_of(annotation)
    part = part_within(annotation)
    return place, list(keys_of(part)) if part else []


def _options(annotation: Any) -> Iterator[Any]:
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        yield from _options(typing.get_args(annotation)[0])
    elif origin in (typing.Union, types.UnionType):
        for option in typing.get_args(annotation):
            yield from _options(option)
    else:
        yield annotation


def part_within(annotation: Any) -> type[Part] | None:
    return next((o for o in _options(annotation) if isinstance(o, type) and issubclass(o, Part)), None)


def _element_of(annotation: Any) -> Any:
    for option in _options(annotation):
        if arguments := [argument for argument in typing.get_args(option) if argument is not ...]:
            return arguments[-1]
    return None
