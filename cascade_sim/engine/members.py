"""Running the members of an ensemble, each just as it would run alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.engine.running import as_ordered, blank_output, run_case, run_prepared
from cascade_sim.engine.setup import prepare
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats


@dataclass(frozen=True)
class Members:
    """Inflows in m3/s by member, period and name. Each replaces one that the case must have."""

    names: tuple[str, ...]
    inflow: Floats

    def __getitem__(self, members: slice) -> "Members":
        return Members(self.names, self.inflow[members])


def with_member(case: Case, names: tuple[str, ...], inflow: Floats) -> Case:
    """Return the case with one member's m3/s, by period and name."""
    return case.replaced(inflow={**case.inflow, **dict(zip(names, inflow.T, strict=True))})


def member_runs(
    case: Case,
    members: Members,
    step: object,
    follow: Follow,
    *,
    resolution: object,
    at_changes: bool,
    every_step: bool,
) -> Iterator[Run]:
    """Yield each member's run, as `run_case` makes it. A run's arrays are written over by the next."""
    if as_ordered(case, follow, every_step) is not case:
        # What a reserve is called on top of may follow the member's own heads, so each needs its own orders.
        for inflow in members.inflow:
            own = with_member(case, members.names, inflow)
            yield run_case(
                own, step, follow, resolution=resolution, at_changes=at_changes, every_step=every_step
            )
        return
    shared = prepare(case, step, resolution, at_changes=at_changes)
    settings, output = shared.settings.copy(), blank_output(case, shared)
    setup = replace(shared, settings=settings, inputs=shared.inputs._replace(settings=settings.table))
    periods = case.horizon.edges
    rows = (
        slice(None)
        if settings.edges is periods
        else np.searchsorted(periods, settings.edges[:-1], "right") - 1
    )
    columns = [settings.values("inflow", name) for name in members.names]
    for inflow in members.inflow:
        for column, values in zip(columns, inflow[rows].T, strict=True):
            column[:] = values
        yield run_prepared(case, setup, follow, every_step, output)
