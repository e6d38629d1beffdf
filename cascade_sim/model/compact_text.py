"""A case as compact JSON. Each result holds it, so the text of each part and series is made only once."""

from collections.abc import Mapping

from pydantic_core import to_json

from cascade_sim.model.base import Part
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.entries import holds_states
from cascade_sim.model.schedule import Schedule
from cascade_sim.model.sections import CASE_FORMAT, Sections
from cascade_sim.model.series import Series
from cascade_sim.model.series_fields import Spelling, means_spelt, states_spelt
from cascade_sim.model.time import Time


def compact_text(case: Sections, time: Time) -> str:
    """What pydantic would write, without the defaults. A series that follows the periods is a list."""
    pieces = [f'{{"format":{CASE_FORMAT}']
    for key, field in Sections.model_fields.items():
        section = getattr(case, key)
        if isinstance(section, Part) and not isinstance(section, Schedule):
            if (text := _text_of_part(section, time)) != "{}" or field.default is None:
                pieces += f',"{key}":', text
        elif (section := _in_use(section)) and section != field.default:
            pieces.append(f',"{key}":')
            _write(section, (key,), time, pieces)
    return "".join([*pieces, "}"])


def _in_use(section: object) -> object:
    if isinstance(section, Schedule):
        return {key: value for key in Schedule.model_fields if (value := getattr(section, key))}
    return section


def _write(value: object, place: tuple[str, ...], time: Time, pieces: list[str]) -> None:
    if isinstance(value, Series):
        pieces.append(_text_of_series(value, time, as_states=holds_states(place)))
    elif isinstance(value, Mapping):
        pieces.append("{")
        for position, (key, item) in enumerate(value.items()):
            pieces.append(f"{',' if position else ''}{to_json(key).decode()}:")
            _write(item, (*place, key), time, pieces)
        pieces.append("}")
    else:
        pieces.append(to_json(value).decode())


@cached_by_identity
def _text_of_part(part: Part, time: Time) -> str:
    return part.model_dump_json(exclude_defaults=True, context=Spelling(time.edges, as_lists=True))


@cached_by_identity
def _text_of_series(series: Series, time: Time, *, as_states: bool) -> str:
    spelt = states_spelt if as_states else means_spelt
    return to_json(spelt(series, Spelling(time.edges, as_lists=True))).decode()
