"""A run on longer intervals, without running it again."""

from dataclasses import replace

import numpy as np

from cascade_sim.engine.kernel import records
from cascade_sim.engine.run import Run
from cascade_sim.engine.setup import with_output
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants


def coarsened(run: Run, edges: Instants) -> Run:
    """Join a run's intervals. Each of `edges` must be one of its own."""
    if len(edges) == len(run.edges):
        return run
    instants, fine = np.searchsorted(run.edges, edges), run.output
    firsts, seconds = instants[:-1], np.diff(edges)

    def means(values: Floats) -> Floats:
        return np.add.reduceat(values * run.seconds[:, None], firsts, axis=-2) / seconds[:, None]

    machines, nodes = means(fine.machines), means(fine.nodes)
    machines[records.SETPOINT] = fine.machines[records.SETPOINT, instants[1:] - 1]
    join: np.ufunc
    for row, join in (
        (records.POWER_OUTSIDE_RANGE, np.maximum),
        (records.STARTS, np.add),
        (records.STOPS, np.add),
    ):
        machines[row] = join.reduceat(fine.machines[row], firsts)
    for row, join in (
        (records.SHORTFALL, np.add),
        (records.MIN_VOLUME, np.minimum),
        (records.MAX_VOLUME, np.maximum),
    ):
        nodes[row] = join.reduceat(fine.nodes[row], firsts)
    output = records.Output(
        machines=machines,
        arcs=means(fine.arcs),
        nodes=nodes,
        volume=fine.volume[instants],
        level=fine.level[instants],
        revenue=np.add.reduceat(fine.revenue, firsts),
    )
    return replace(run, setup=with_output(run.setup, edges), output=output)
