"""One schedule under many inflows: on all cores, or on a cluster."""

from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cascade_sim.engine.coarsening import coarsened
from cascade_sim.engine.grid import as_resolution, edges_asked
from cascade_sim.engine.labelling import courses_of, labelled
from cascade_sim.engine.members import Members, member_runs, with_member
from cascade_sim.engine.run import Run
from cascade_sim.engine.setup import LARGEST_OUTPUT
from cascade_sim.errors import InputError, suggestion
from cascade_sim.formats.arguments import DurationLike, Workers
from cascade_sim.formats.forecasts import read_forecasts
from cascade_sim.model.case import Case
from cascade_sim.model.plausibility import plausibility_warnings
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats, PerPeriod
from cascade_sim.model.time import Instants
from cascade_sim.planning.ensemble_findings import Verdict, verdict_on
from cascade_sim.planning.workers import executor_for
from cascade_sim.progress import progress

if TYPE_CHECKING:
    import xarray as xr

_MEMBERS_PER_BATCH = 32
_SELDOM_ANY = ("shortfall", "junction_shortfall", "power_shortfall")


@dataclass(frozen=True)
class Ensemble:
    """`case` has the first member's inflow."""

    case: Case
    members: Members
    labels: np.ndarray

    @property
    def warnings(self) -> tuple[str, ...]:
        """The case's warnings, at the highest inflow of any member."""
        highest = zip(self.members.names, self.members.inflow.max(axis=0).T, strict=True)
        inflow = {**self.case.inflow, **{name: PerPeriod(values) for name, values in highest}}
        return tuple(plausibility_warnings(self.case.model_copy(update={"inflow": inflow})))


@dataclass(frozen=True)
class Method:
    """How each member is run, and whether it is judged."""

    step: DurationLike
    resolution: DurationLike | None
    follow: Follow
    every_step: bool
    is_judged: bool

    def runs(self, case: Case, members: Members) -> Iterator[Run]:
        return member_runs(
            case,
            members,
            self.step,
            self.follow,
            resolution=self.resolution,
            at_changes=self.is_judged,
            every_step=self.every_step,
        )

    def edges(self, case: Case) -> Instants:
        return edges_asked(case.horizon, as_resolution(self.resolution))


class _Batch(NamedTuple):
    arrays: dict[str, Floats]  # By member, and then as in one run.
    balance_residual: float  # The largest.
    verdicts: list[Verdict]


def with_inflow(case: Case, inflow: Any) -> Case | Ensemble:
    """A forecast with no members is just another case."""
    if inflow is None:
        return case
    names, labels, values = read_forecasts(case, inflow)
    case = with_member(case, tuple(names), values[0])
    return case if labels is None else Ensemble(case, Members(tuple(names), values), labels)


def run_ensemble(
    ensemble: Ensemble, method: Method, keep: str | Collection[str] | None, workers: Workers | None
) -> tuple["xr.Dataset", list[Verdict]]:
    """Run each member once. Return the variables in `keep`, and each member's verdict if they are judged."""
    case, count, edges = ensemble.case, len(ensemble.labels), method.edges(ensemble.case)
    # The first member runs here. It shows what a result holds, and compiles the kernel where Ctrl-C is heard.
    first = next(method.runs(case, ensemble.members[:1]))
    shown = coarsened(first, edges)
    arrays = _blank_arrays(count, _shapes_to_keep(courses_of(shown), keep, count))
    batches = [_recorded([first], edges, arrays, method.is_judged)]
    batches += _other_members(ensemble, method, arrays, workers)
    result = _labelled_by_member(labelled(shown), arrays, ensemble.labels)
    result.attrs["balance_residual"] = max(batch.balance_residual for batch in batches)
    return result, [verdict for batch in batches for verdict in batch.verdicts]


def _shapes_to_keep(
    known: dict[str, Floats], keep: str | Collection[str] | None, count: int
) -> dict[str, tuple[int, ...]]:
    names = list(known) if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" There are {', '.join(known)}."
            raise InputError(f'there is no variable "{name}" to keep.{hint}')
    if (size := count * sum(known[name].nbytes for name in names)) > LARGEST_OUTPUT:
        raise InputError(
            f"{count:,} members take {size / 1e9:,.1f} GB, and the limit is {LARGEST_OUTPUT / 1e9:g} GB; "
            'keep fewer variables, as in keep=["level", "spill"], or take a coarser resolution'
        )
    return {name: known[name].shape for name in names}


def _blank_arrays(count: int, shapes: dict[str, tuple[int, ...]]) -> dict[str, Floats]:
    return {name: np.zeros((count, *shape)) for name, shape in shapes.items()}


def _other_members(
    ensemble: Ensemble, method: Method, arrays: dict[str, Floats], workers: Workers | None
) -> Iterator[_Batch]:
    """Run all but the first member in batches, and fill in their part of `arrays`."""
    count, shapes = len(ensemble.labels), {name: values.shape[1:] for name, values in arrays.items()}
    spans = [
        slice(first, min(first + _MEMBERS_PER_BATCH, count)) for first in range(1, count, _MEMBERS_PER_BATCH)
    ]
    with executor_for(workers) as executor, progress(label="Ensemble", unit="members", total=count) as bar:
        bar.update(1)
        # Plain threads write straight to the result. A subclass might send its work elsewhere.
        shares_memory = type(executor) is ThreadPoolExecutor
        futures = []
        try:
            for span in spans:
                own = {name: values[span] for name, values in arrays.items()} if shares_memory else None
                futures.append(
                    executor.submit(_run_batch, ensemble.case, ensemble.members[span], method, shapes, own)
                )
            for span in spans:
                batch = futures[0].result()
                del futures[0]
                for name in () if shares_memory else arrays:
                    arrays[name][span] = batch.arrays[name]
                bar.update(span.stop - span.start)
                yield batch._replace(arrays={})
        finally:
            for future in futures:
                future.cancel()


def _run_batch(
    case: Case,
    members: Members,
    method: Method,
    shapes: dict[str, tuple[int, ...]],
    arrays: dict[str, Floats] | None,
) -> _Batch:
    arrays = _blank_arrays(len(members.inflow), shapes) if arrays is None else arrays
    return _recorded(method.runs(case, members), method.edges(case), arrays, method.is_judged)


def _recorded(runs: Iterable[Run], edges: Instants, arrays: dict[str, Floats], is_judged: bool) -> _Batch:
    """Judge each run, and write its variables between `edges` into `arrays`, which hold zeros."""
    residual, verdicts = 0.0, []
    for member, run in enumerate(runs):
        residual = max(residual, run.balance_residual)
        if is_judged:
            verdicts.append(verdict_on(run))
        courses = courses_of(coarsened(run, edges)) if arrays else {}
        for name, values in arrays.items():
            # Zeros that are never written to take neither time nor memory.
            if name not in _SELDOM_ANY or (courses[name] != 0).any():
                values[member] = courses[name]
    return _Batch(arrays, residual, verdicts)


def _labelled_by_member(one: "xr.Dataset", arrays: dict[str, Floats], labels: np.ndarray) -> "xr.Dataset":
    import xarray as xr

    variables = {
        name: (("member", *one[name].dims), values, one[name].attrs) for name, values in arrays.items()
    }
    coords = one[[*arrays, "volume", "inflow"]].coords.assign(member=labels)
    return xr.Dataset(variables, coords, one.attrs)
