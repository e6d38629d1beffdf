"""What a plot is of: a result with its case, whichever way the caller holds it."""

import json
import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from cascade_sim.checking.findings import Finding
from cascade_sim.errors import InputError, counted, listed, suggestion
from cascade_sim.formats.arguments import PathLike
from cascade_sim.formats.results import open_netcdf
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.time import Instants, as_instants
from cascade_sim.model.variables import VARIABLES
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report

Stored = xr.Dataset | PathLike
Source = Report | Replan | Plan | Stored
Names = str | Iterable[str] | None

_OVER_TIME = [name for name, v in VARIABLES.items() if v.dims[0] in ("time", "instant")]


@dataclass(frozen=True)
class Subject:
    """`before` is the plan that a re-planning changed, and `sold` that plan without its what-ifs."""

    case: Case
    result: xr.Dataset
    report: Report | None = None
    before: "Subject | None" = None
    sold: "Subject | None" = None

    @property
    def findings(self) -> list[Finding]:
        return self.report.findings if self.report else []

    @property
    def member_count(self) -> int | None:
        return self.result.sizes.get("member")

    @property
    def is_of_strategy(self) -> bool:
        """Whether this is a strategy's own simulation, and not the simulator's."""
        return "stage" in self.result.coords

    @property
    def run_label(self) -> str:
        return "After" if self.before else "Simulated"

    def titled(self, title: str, how: str = "mean of") -> str:
        noun = "simulated path" if self.is_of_strategy else "member"
        return f"{title}, {how} {counted(self.member_count, noun)}" if self.member_count else title

    def array(self, variable: str) -> xr.DataArray:
        if variable not in _OVER_TIME:
            hint = suggestion(str(variable), _OVER_TIME) or f" Choose among {listed(_OVER_TIME, 12)}."
            raise InputError(f'there is no variable "{variable}" to plot.{hint}')
        if variable not in self.result:
            has = listed([name for name in _OVER_TIME if name in self.result], 12)
            advice = " Keep it when you simulate the ensemble." if self.member_count else ""
            if self.is_of_strategy:
                advice = " For the simulator's run of a plan, pass plan.report."
            raise InputError(f'this result has no "{variable}"; it has {has or "nothing to plot"}.{advice}')
        array, dims = self.result[variable], VARIABLES[variable].dims
        if set(array.dims) - {"member"} != set(dims) or not array.sizes[dims[0]]:
            raise InputError(f'"{variable}" must have values along {listed(dims)}, as simulate gives it')
        return array.transpose(..., *dims)

    def names(self, variable: str) -> list[str]:
        array = self.array(variable)
        if len(VARIABLES[variable].dims) == 1:
            return []
        return [str(name) for name in array[VARIABLES[variable].dims[1]].values]

    def values(self, variable: str, name: str | None = None) -> Floats:
        """Return a row for each member; a single run has one row. A reserve is summed over the machines."""
        array = self.array(variable)
        if variable == "reserve":
            array = array.sum("machine", skipna=False)
        if name is not None:
            if name not in (known := self.names(variable)):
                raise InputError(
                    f'this result has no "{variable}" of {name}; it has that of {listed(known, 12)}'
                )
            array = array[..., known.index(name)]
        return np.atleast_2d(array.values).astype(float)

    @cached_property
    def instants(self) -> Instants:
        return as_instants(self.result["instant"].values)

    @cached_property
    def edges(self) -> Instants:
        """The edges of the intervals along `time`, of which the caller may have selected a stretch."""
        starts, horizon = as_instants(self.result["time"].values), self.case.horizon
        if "instant" in self.result.coords:
            edges = self.instants[self.instants >= starts[0]][: len(starts) + 1]
            if np.array_equal(edges[:-1], starts):
                return edges
            raise InputError(
                "the result's time and instant do not match, so its intervals are unknown; "
                "select one unbroken stretch of time, and at least that stretch of instant"
            )
        later = horizon.edges[horizon.edges > starts[-1]]
        periods = horizon.edges[horizon.edges >= starts[0]][: len(starts)]
        if len(starts) == 1 or np.array_equal(periods, starts):
            return np.r_[starts, later[0]]
        return np.r_[starts, min(horizon.last, starts[-1] + np.diff(starts).max())]

    @cached_property
    def period_edges(self) -> Instants:
        """Those of the edges that also part the case's periods, between which the result gives true means."""
        return np.union1d(np.intersect1d(self.edges, self.case.horizon.edges), self.edges[[0, -1]])

    def steps(self, series: Series, span: Instants) -> tuple[Instants, Floats]:
        """Return the edges and values of one of the case's series, between the ends of `span`."""
        timeline = series.timeline(self.case.horizon)
        changes = timeline.changes()
        edges = np.r_[span[0], changes[(changes > span[0]) & (changes < span[-1])], span[-1]]
        return edges, timeline.at(edges[:-1])


def opened(source: object) -> object:
    return open_netcdf(Path(source)) if isinstance(source, str | os.PathLike) else source


def paths_or_report(source: Source) -> Subject:
    """Of a plan, take its strategy's simulation if it has one."""
    if isinstance(source, Plan) and isinstance(source.simulation, xr.Dataset):
        return subject_of(source.simulation)
    return subject_of(source)


def subject_of(given: Source) -> Subject:
    source = given.report if isinstance(given, Plan) else opened(given)
    if isinstance(source, Replan):
        before = subject_of(source.before) if source.has_acted else None
        sold = subject_of(source.sold) if source.sold else None
        return Subject(source.report.case, source.report.result, source.report, before, sold)
    if isinstance(source, Report):
        return Subject(source.case, source.result, source)
    if isinstance(source, Case):
        raise InputError("a case has no results to plot yet; pass what check(case) or simulate(case) returns")
    if not isinstance(source, xr.Dataset):
        raise InputError(
            f"expected what simulate, check, replan or optimise returns, found {type(source).__name__}"
        )
    if "strategy_format" in source.attrs:
        raise InputError("this is a strategy, for water_values; here, pass the plan or its simulation")
    if "case" not in source.attrs:
        raise InputError(
            "this Dataset does not carry its case; if it is a schedule, plot check(case, schedule)"
        )
    return Subject(Case(**json.loads(source.attrs["case"])), _with_selected_dimensions(source))


def _with_selected_dimensions(result: xr.Dataset) -> xr.Dataset:
    """Undo what `sel(reservoir="Upper")` does to a result's shape."""
    selected = set(result.coords) - set(result.dims)
    dims = {name: VARIABLES[str(name)].dims for name in result.data_vars if name in VARIABLES}
    lost = {name: [dim for dim in own[1:] or own if dim in selected] for name, own in dims.items()}
    arrays = {
        name: ((*own, *result[name].dims), result[name].values[(None,) * len(own)])
        for name, own in lost.items()
        if own
    }
    coords = {dim: result[dim].values[None] for own in lost.values() for dim in own}
    return result.drop_vars([*arrays, *coords]).assign_coords(coords).assign(arrays)


def chosen(names: Names, known: Collection[str], noun: str) -> list[str]:
    """Return the names that the caller gave, or with None all that are known."""
    if not known:
        raise InputError(f"there is no {noun} to plot")
    if names is None:
        return list(known)
    given = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    typed = list(dict.fromkeys(map(str, given)))
    if not typed:
        raise InputError(f"the list of names is empty; name at least one {noun}")
    for name in typed:
        if name not in known:
            partly = [other for other in known if name.casefold() in other.casefold()]
            nearest = "" if len(partly) > 1 else suggestion(name, known)
            hint = nearest or f" Choose among {listed(partly or known, 12)}."
            raise InputError(f'there is no {noun} "{name}".{hint}')
    return typed
