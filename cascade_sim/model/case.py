"""A case: a watercourse, and everything about it over one horizon."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, ValidationError, model_validator

from cascade_sim.display import ShownInNotebooks
from cascade_sim.errors import InputError, Problem
from cascade_sim.model.base import as_mapping, fields_given, keys_of, part_within, problems_in
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.compact_text import compact_text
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
from cascade_sim.model.unfolding import Unfolded, mark_as_valid, part_behind, unfolded


class Case(Sections, ShownInNotebooks):
    """A watercourse and everything about it over one horizon, validated and frozen.

    The keywords are the sections of a case file, given as nested mappings, and each is also an attribute.
    A series is a number, a list by period, a mapping by time, or an array from `read_series` or pandas.

    Parameters
    ----------
    format : int, default 1
        The version of the case format.
    name : str, optional
        A title for reports.
    notes : sequence of str, optional
        Warnings about the case's origin, repeated by every run.
    time : mapping, optional
        The horizon and its periods. Without it, the case can be saved and overlaid but not simulated.
    watercourse : mapping
        The reservoirs, and the plants, gates, tunnels and rivers that join them.
    initial : mapping, optional
        The state at the start. Each reservoir needs a volume (Mm3) or a level (m).
    inflow : mapping, optional
        A series in m3/s by reservoir, river or creek intake.
    evaporation : mapping, optional
        A series in mm/d by reservoir.
    outages : mapping, optional
        When each unit, pump, plant or gate is out of service.
    schedule : mapping, optional
        What is to run, with power in MW and flows in m3/s.
    limits : mapping, optional
        The rules that `check` judges, on levels (m), volumes (Mm3), flows (m3/s), power (MW) and ramps.
    market : mapping, optional
        The price (currency/MWh), reserve products and water values (currency/Mm3).
    uncertainty : mapping, optional
        Uncertain prices and inflow, for SDP and SDDP.

    Attributes
    ----------
    horizon : Time
        `time`, which must then be given. Its `edges` are those of the periods, in UTC seconds since 1970.
    start_volumes : dict
        Each reservoir's volume at the start in Mm3, whether a volume or a level was given.
    warnings : tuple of str
        Figures that are possible but look like a slip, such as the wrong unit.
    doubts : tuple of str
        Another name for `warnings`.

    Raises
    ------
    InputError
        With every fault that is found.

    Examples
    --------
    >>> import cascade_sim as cs
    >>> case = cs.Case(
    ...     time={"start": "2026-01-05 00:00", "duration": "10h"},
    ...     watercourse={"reservoirs": {"Upper": {"max_volume": 5}}},
    ...     initial={"volume": {"Upper": 1}},
    ...     inflow={"Upper": 50},
    ... )
    >>> round(cs.simulate(case)["volume"][-1].item(), 3)  # 1 Mm3, and 50 m3/s for 36,000 s
    2.8
    """

    @model_validator(mode="wrap")
    @classmethod
    def _report_all_faults(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        fields = unfolded(given)
        problems = _take_units(fields)
        draft = Draft(fields)
        if draft.of["reservoir"]:
            problems += [*_topology_problems(draft), *reference_problems(draft)]
        try:
            case = validate({key: _kept(key, section) for key, section in fields.items()})
        except ValidationError as error:
            raise InputError([*problems_in(error, cls), *problems]) from None
        if problems:
            raise InputError(problems)
        mark_as_valid(case)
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

    def updated(self, changes: Mapping[str, object]) -> "Case":
        """Lay changes over the case, as a later case file would.

        Parameters
        ----------
        changes : mapping
            New values by nested or dotted keys, in the units of a case file. Mappings merge key by key,
            a series or a list is replaced whole, and None removes a key.

        Returns
        -------
        Case
            A changed copy.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> case = cs.example("two-plants").updated({"initial.volume.Reservoir1": 8})
        >>> case.start_volumes
        {'Reservoir1': 8.0, 'Reservoir2': 6.0, 'Reservoir3': 30.0}
        """
        fields = unfolded(fields_given(self))
        for key, value in changes.items():
            fields = overlaid(fields, nested(key, as_mapping(value), fields))
        return Case(**fields)

    def replaced(self, **sections: object) -> "Case":
        """Exchange whole sections of the case.

        Parameters
        ----------
        **sections : object
            Keywords of `Case`. Nothing is kept of the sections that they replace.

        Returns
        -------
        Case
            A changed copy.

        Examples
        --------
        >>> import cascade_sim as cs
        >>> case = cs.example("two-plants").replaced(schedule={"power": {"Plant1-G1": 30}})
        >>> list(case.schedule.power)
        ['Plant1-G1']
        """
        return Case(**{**fields_given(self), **sections})

    def plain(self) -> dict[str, Any]:
        """Return the case as its file would hold it, with every series written out."""
        spelling = Spelling(self.time.edges, as_lists=False) if self.time else None
        return {
            "format": CASE_FORMAT,
            **self.model_dump(mode="json", exclude_defaults=True, context=spelling),
        }

    def as_text(self) -> str:
        """Return the same as compact text, in which a series that follows the periods is a list."""
        return compact_text(self, self.horizon)

    def __repr__(self) -> str:
        counts = {"reservoirs": self.watercourse.reservoirs, "plants": self.watercourse.plants}
        span = (
            f", {self.time.local(self.time.first)} to {self.time.local(self.time.last)}" if self.time else ""
        )
        return f"<Case {self.name!r}: {', '.join(f'{len(v)} {k}' for k, v in counts.items())}{span}>"

    __str__ = __repr__


def _kept(key: str, section: object) -> object:
    """A section of a valid case stays the same object, so all that was derived from it still holds."""
    part = part_behind(section)
    return part if part is not None and type(part) is part_within(keys_of(Case).get(key)) else section


def _topology_problems(draft: Draft) -> list[Problem]:
    watercourse = draft.root.child("watercourse").fields
    if type(watercourse) is Unfolded and _hangs_together(watercourse, groups=tuple(draft.of["group"])):
        return []
    return list(topology_problems(draft))


@cached_by_identity
def _hangs_together(watercourse: Unfolded, *, groups: tuple[str, ...]) -> bool:
    alone = Draft({"watercourse": watercourse, "limits": {"groups": dict.fromkeys(groups)}})
    return not any(topology_problems(alone))


def _take_units(fields: dict[str, Any]) -> list[Problem]:
    """Convert arrays that state a unit of their own, such as those from read_series."""
    problems: list[Problem] = []
    new = {key: section for key, section in fields.items() if type(section) is not Unfolded}
    for place, entry, value in list(entries_in(new)):
        if entry.unit and hasattr(value, "dims"):
            try:
                replace_at(fields, place, in_unit(value, entry.unit))
            except ValueError as error:
                problems.append(Problem(str(error), place))
    return problems
