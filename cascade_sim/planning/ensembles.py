"""One schedule under many inflows: on all cores, or on a cluster."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from cascade_sim.engine.labelling import courses_of, labelled
from cascade_sim.engine.members import BATCH_SIZE, Members, run_batch, single_runs
from cascade_sim.engine.running import as_ordered
from cascade_sim.engine.setup import LARGEST_OUTPUT, prepare
from cascade_sim.errors import InputError, suggestion
from cascade_sim.formats.forecasts import read_forecasts
from cascade_sim.model.case import Case
from cascade_sim.model.plausibility import plausibility_warnings
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats, PerPeriod
from cascade_sim.planning.workers import executor_for
from cascade_sim.progress import progress

Answer = TypeVar("Answer")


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


def with_inflow(case: Case, inflow: Any) -> Case | Ensemble:
    """A forecast with no members is just another case."""
    if inflow is None:
        return case
    names, labels, values = read_forecasts(case, inflow)
    case = case.replaced(inflow={**case.inflow, **dict(zip(names, values[0].T, strict=True))})
    return case if labels is None else Ensemble(case, Members(tuple(names), values), labels)


def in_batches(
    job: Callable[..., Answer], ensemble: Ensemble, arguments: tuple[Any, ...], workers: Any, size: int
) -> Iterator[tuple[slice, Answer]]:
    """Yield `job(case, members, *arguments)` for each batch. The batches are the same for any workers."""
    count = len(ensemble.labels)
    batches = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    with (
        executor_for(workers) as executor,
        progress(label="Ensemble", unit="members", total=count) as bar,
    ):
        futures = [
            executor.submit(job, ensemble.case, ensemble.members[batch], *arguments) for batch in batches
        ]
        try:
            for batch in batches:
                yield batch, futures[0].result()
                del futures[0]
                bar.update(batch.stop - batch.start)
        finally:
            for future in futures:
                future.cancel()


def _simulate_batch(
    case: Case,
    members: Members,
    step: Any,
    resolution: Any,
    follow: Follow,
    every_step: bool,
    shapes: dict[str, tuple[int, ...]],
) -> dict[str, Floats]:
    return run_batch(
        case,
        prepare(as_ordered(case, follow, every_step), step, resolution),
        members,
        follow,
        every_step,
        shapes,
    )


def simulate_ensemble(
    ensemble: Ensemble,
    step: Any,
    resolution: Any,
    follow: Follow,
    every_step: bool,
    keep: str | Collection[str] | None,
    workers: Any,
) -> xr.Dataset:
    case, count = ensemble.case, len(ensemble.labels)
    first = next(
        single_runs(
            case,
            prepare(as_ordered(case, follow, every_step), step, resolution),
            ensemble.members[:1],
            follow,
            every_step,
        )
    )
    known = courses_of(first)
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
    shapes = {name: known[name].shape for name in names}
    arrays = {name: np.zeros((count, *shape)) for name, shape in (shapes | {"balance_residual": ()}).items()}
    batches = in_batches(
        _simulate_batch, ensemble, (step, resolution, follow, every_step, shapes), workers, BATCH_SIZE
    )
    for batch, answer in batches if names else ():
        for name, values in answer.items():
            arrays[name][batch] = values

    one = labelled(first)
    attrs = one.attrs | {"balance_residual": float(arrays.pop("balance_residual").max())}
    if not names:  # With nothing to keep, the members were not run here.
        del attrs["balance_residual"]
    variables = {
        name: (("member", *one[name].dims), values, one[name].attrs) for name, values in arrays.items()
    }
    coords = one[[*names, "volume", "inflow"]].coords.assign(member=ensemble.labels)
    return xr.Dataset(variables, coords, attrs)
