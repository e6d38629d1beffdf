"""Series as the fields of a case: how each kind is read, and how it is written out."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from cascade_sim.model.outages import as_outage
from cascade_sim.model.series import PerPeriod, Sampled, Series, as_series
from cascade_sim.model.time import Instants


class Spelling(NamedTuple):
    """How a case is being written. With `as_lists`, a series that follows its periods is a list."""

    edges: Instants
    as_lists: bool


def spell_means(series: Series, info: SerializationInfo) -> Any:
    return means_spelt(series, info.context)


def _spell_states(series: Series, info: SerializationInfo) -> Any:
    return states_spelt(series, info.context)


def means_spelt(series: Series, spelling: Spelling | None) -> Any:
    if not isinstance(series, Sampled) or spelling is None:
        return series.plain()
    edges, as_lists = spelling
    return _spelt(series.settled(edges), edges[:-1] if as_lists else None)


def states_spelt(series: Series, spelling: Spelling | None) -> Any:
    if not isinstance(series, Sampled) or spelling is None:
        return series.plain()
    edges, as_lists = spelling
    return _spelt(series, edges if as_lists else None)


def _spelt(series: Sampled, listed_at: Instants | None) -> Any:
    """Spell a series as a list if it ends with just one value for each of `listed_at`."""
    if listed_at is not None and np.array_equal(series.instants[-len(listed_at) :], listed_at):
        return PerPeriod(series.values[-len(listed_at) :]).plain()
    return series.plain()


AnySeries = Annotated[Series, PlainValidator(as_series), PlainSerializer(spell_means)]
States = Annotated[Series, PlainValidator(as_series), PlainSerializer(_spell_states)]
Outage = Annotated[Series, PlainValidator(as_outage), PlainSerializer(spell_means)]
