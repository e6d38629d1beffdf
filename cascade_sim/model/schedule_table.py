"""A schedule laid out on intervals, with what is ordered kept apart from what is expected to come of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cascade_sim.model.base import ReadOnly
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import GENERATING, OPENINGS, PUMPING, SETPOINTS, Follow, Schedule
from cascade_sim.model.series import Floats, Sampled, Series
from cascade_sim.model.time import Instants, Time

# By variable and then by object, a value for each interval. NaN is "not given".
Columns = dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class ScheduleTable:
    """The one form in which `what_if`, `replan` and the optimisers handle a schedule.

    It spans `edges[0]` to `edges[-1]`. The simulator follows the `setpoints`, of which a machine or a plant
    has a power or a flow at any one time, never both. The `claims` steer nothing: they are the other of those
    two, and the volumes at the intervals' ends.
    """

    edges: Instants
    setpoints: Columns
    reserves: Columns = field(default_factory=dict)  # MW, by product and machine.
    claims: Columns = field(default_factory=dict)
    trade: Floats | None = None  # MW sold on top of the position.

    @classmethod
    def of(cls, case: Case, edges: Instants, follow: Follow) -> "ScheduleTable":
        """Read a case's schedule as each interval starts. Its only claims are what is not followed."""

        def column(series: Series) -> Floats:
            return _at_starts(series, case.horizon, edges).copy()

        given = {key: {n: column(s) for n, s in getattr(case.schedule, key).items()} for key in SETPOINTS}
        reserves = {p: {n: column(s) for n, s in held.items()} for p, held in case.schedule.reserve.items()}
        claims: Columns = {}
        pairs = [keys if follow == "power" else keys[::-1] for keys in (GENERATING, PUMPING)]
        for followed, other in (*pairs, ("gate_opening", "gate_flow")):
            for name in given[followed].keys() & given[other].keys():
                is_claim = ~np.isnan(given[followed][name])
                claims.setdefault(other, {})[name] = np.where(is_claim, given[other][name], np.nan)
                given[other][name] = np.where(is_claim, np.nan, given[other][name])
        trade = None if case.schedule.trade is None else np.nan_to_num(column(case.schedule.trade))
        return cls(edges, given, reserves, claims, trade)

    @classmethod
    def joined(cls, parts: Sequence["ScheduleTable"]) -> "ScheduleTable":
        """One after the other. What a part lacks is 0 in it, but for a flow beside a power."""

        def blank(part: "ScheduleTable", table: Columns, key: str, name: str) -> Floats:
            power_keys = [power for power, flow in (GENERATING, PUMPING) if flow == key]
            has_power = any(name in table.get(power, {}) for power in power_keys)
            return np.full(part.intervals, np.nan if has_power else 0.0)

        def join(tables: list[Columns]) -> Columns:
            columns: Columns = {key: {} for table in tables for key in table}
            for key, name in dict.fromkeys(
                (k, n) for table in tables for k, named in table.items() for n in named
            ):
                pieces = [
                    table.get(key, {}).get(name, blank(part, table, key, name))
                    for table, part in zip(tables, parts, strict=True)
                ]
                columns[key][name] = np.concatenate(pieces)
            return columns

        trades = [np.zeros(part.intervals) if part.trade is None else part.trade for part in parts]
        return cls(
            np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)]),
            join([part.setpoints for part in parts]),
            join([part.reserves for part in parts]),
            join([part.claims for part in parts]),
            np.concatenate(trades) if any(part.trade is not None for part in parts) else None,
        )

    @property
    def intervals(self) -> int:
        return len(self.edges) - 1

    def setpoint(self, variable: str, name: str) -> Floats:
        given = self.setpoints.get(variable, {}).get(name)
        return np.full(self.intervals, np.nan) if given is None else given

    def on(self, edges: Instants) -> "ScheduleTable":
        """The same on other intervals, each of which lies within one of these."""
        rows = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        setpoints, reserves, claims = (
            {key: {name: values[rows] for name, values in named.items()} for key, named in columns.items()}
            for columns in (self.setpoints, self.reserves, self.claims)
        )
        for volumes in claims.get("volume", {}).values():
            volumes[~np.isin(edges[1:], self.edges)] = np.nan
        trade = None if self.trade is None else self.trade[rows]
        return ScheduleTable(edges, setpoints, reserves, claims, trade)

    def until(self, instant: int) -> "ScheduleTable":
        return self.on(self.edges[self.edges <= instant])

    def without_claims(self) -> "ScheduleTable":
        return replace(self, claims={})

    def columns(self) -> Columns:
        """Setpoints and claims together, as a case or a file holds them."""
        merged = {key: dict(named) for key, named in self.setpoints.items()}
        for key, named in self.claims.items():
            for name, claimed in named.items():
                ordered = self.setpoint(key, name)
                merged.setdefault(key, {})[name] = np.where(np.isnan(ordered), claimed, ordered)
        return merged

    def series(self, variable: str, values: Floats) -> Series:
        if variable == "volume":
            return Sampled(self.edges[1:], values)
        return Sampled(self.edges[:-1], values, int(self.edges[-1]))

    def applied_to(self, case: Case) -> Case:
        """Return the case with this as its schedule. Openings that the table does not have stay as they were.

        Both are sound, so nothing is validated.
        """

        def as_section(variable: str, named: dict[str, Floats]) -> ReadOnly[Series]:
            given = {name: values for name, values in named.items() if not np.isnan(values).all()}
            return ReadOnly({name: self.series(variable, values) for name, values in given.items()})

        sections = {key: getattr(case.schedule, key) for key in OPENINGS}
        sections |= {variable: as_section(variable, named) for variable, named in self.columns().items()}
        sections["reserve"] = ReadOnly({p: as_section("reserve", held) for p, held in self.reserves.items()})
        if self.trade is not None:
            sections["trade"] = self.series("trade", self.trade)
        return case.model_copy(update={"schedule": Schedule.model_construct(None, **sections)})


@cached_by_identity
def _at_starts(series: Series, time: Time, edges: Instants) -> Floats:
    return series.timeline(time).at(edges[:-1])
