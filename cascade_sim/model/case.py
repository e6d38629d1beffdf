"""A case: a watercourse, and everything about it over one horizon."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, ValidationError, model_validator

from cascade_sim.display import ShownInNotebooks
from cascade_sim.errors import InputError, Problem
from cascade_sim.model.base import as_mapping, problems_in
from cascade_sim.model.draft import Draft
from cascade_sim.model.entries import entries_in
from cascade_sim.model.overlay import nested, overlaid, replace_at
from cascade_sim.model.plausibility import plausibility_warnings
from cascade_sim.model.references import reference_problems
from cascade_sim.model.sections import CASE_FORMAT, Sections
from cascade_sim.model.series import in_unit
from cascade_sim.model.series_fields import Spelling
from cascade_sim.model.time import Time
from cascade_sim.model.topology import topology_problems


class Case(Sections, ShownInNotebooks):
    """A frozen, validated case. `notes` are warnings about its origin, repeated by every run.

    With no `time` it is a watercourse only: it can be converted and overlaid, but not simulated.
    """

    @model_validator(mode="wrap")
    @classmethod
    def _report_all_faults(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        fields = as_mapping(given)
        problems = _take_units(fields)
        draft = Draft(fields)
        if draft.of["reservoir"]:
            problems += [*topology_problems(draft), *reference_problems(draft)]
        try:
            case = validate(fields)
        except ValidationError as error:
            raise InputError([*problems_in(error, cls), *problems]) from None
        if problems:
            raise InputError(problems)
        return case

    @property
    def horizon(self) -> Time:
        """The time of a case that is to be run."""
        if self.time is None:
            raise InputError(
                "this is a watercourse with no time; add a file that gives time, initial, inflow and schedule"
            )
        return self.time

    @property
    def start_volumes(self) -> dict[str, float]:
        initial = self.initial
        return {
            name: initial.volume[name]
            if name in initial.volume
            else max(float(reservoir.volume_at(initial.level[name])), 0)
            for name, reservoir in self.watercourse.reservoirs.items()
        }

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Warnings about figures that seem to be a slip, such as the wrong unit."""
        return tuple(plausibility_warnings(self))

    @property
    def doubts(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """Return a copy overlaid with nested or dotted changes, as in `{"inflow.Upper": 120}`."""
        fields = as_mapping(self)
        for key, value in changes.items():
            fields = overlaid(fields, nested(key, as_mapping(value), fields))
        return Case(**fields)

    def replaced(self, **sections: Any) -> "Case":
        """Return a copy with whole sections exchanged, as in `schedule=...`."""
        return Case(**{**as_mapping(self), **sections})

    def plain(self) -> dict[str, Any]:
        """Return the case as its file would hold it, with every series written out."""
        spelling = Spelling(self.time.edges, as_lists=False) if self.time else None
        return {
            "format": CASE_FORMAT,
            **self.model_dump(mode="json", exclude_defaults=True, context=spelling),
        }

    def as_text(self) -> str:
        """Return the same as compact text, in which a series that follows the periods is a list."""
        fields = self.model_dump_json(
            exclude_defaults=True, context=Spelling(self.horizon.edges, as_lists=True)
        )
        return f'{{"format":{CASE_FORMAT},{fields[1:]}'

    def __repr__(self) -> str:
        counts = {"reservoirs": self.watercourse.reservoirs, "plants": self.watercourse.plants}
        span = (
            f", {self.time.local(self.time.first)} to {self.time.local(self.time.last)}" if self.time else ""
        )
        return f"<Case {self.name!r}: {', '.join(f'{len(v)} {k}' for k, v in counts.items())}{span}>"

    __str__ = __repr__


def _take_units(fields: dict[str, Any]) -> list[Problem]:
    """Convert arrays that state a unit of their own, such as those from read_series."""
    problems: list[Problem] = []
    for place, entry, value in list(entries_in(fields)):
        if entry.unit and hasattr(value, "dims"):
            try:
                replace_at(fields, place, in_unit(value, entry.unit))
            except ValueError as error:
                problems.append(Problem(str(error), place))
    return problems
