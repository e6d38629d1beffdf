"""Running a batch of ensemble members, one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cascade_sim.engine.labelling import courses_of
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.setup import Setup
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Floats

BATCH_SIZE = 32


@dataclass(frozen=True)
class Members:
    """Inflows in m3/s by member, period and name. Each replaces one that the case must have."""

    names: tuple[str, ...]
    inflow: Floats

    def __getitem__(self, members: slice | np.ndarray) -> "Members":
        return Members(self.names, self.inflow[members])


def _by_setting_row(case: Case, setup: Setup, members: Members) -> Floats:
    return members.inflow[:, np.searchsorted(case.horizon.edges, setup.settings.edges[:-1], side="right") - 1]


def single_runs(
    case: Case, setup: Setup, members: Members, follow: Follow, every_step: bool
) -> Iterator[Run]:
    columns = [setup.settings.column("inflow", name) for name in members.names]
    for inflow in _by_setting_row(case, setup, members):
        table = setup.settings.table.copy()
        table[:, columns] = inflow
        yield run_prepared(
            case, replace(setup, inputs=setup.inputs._replace(settings=table)), follow, every_step
        )


def run_batch(
    case: Case,
    setup: Setup,
    members: Members,
    follow: Follow,
    every_step: bool,
    shapes: dict[str, tuple[int, ...]],
) -> dict[str, Floats]:
    """Return the variables in `shapes` and the balance residual, by member."""
    count = len(members.inflow)
    arrays = {name: np.empty((count, *shape)) for name, shape in (shapes | {"balance_residual": ()}).items()}
    for member, run in enumerate(single_runs(case, setup, members, follow, every_step)):
        values = courses_of(run) | {"balance_residual": run.balance_residual}
        for name, array in arrays.items():
            array[member] = values[name]
    return arrays
