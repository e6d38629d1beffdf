"""Future values to and from a strategy's Dataset."""

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import StageParameters
from cascade_sim.toolkit.support import InputError
from optim.sdp.discretisation import Discretisation
from optim.sdp.grid import COARSE_VOLUMES
from optim.sdp.value_iteration import ValueIteration
from optim.strategy.dataset import labelled, stack_padded
from optim.strategy.stored_cuts import NODES
from optim.uncertainty.model import UncertaintyModel

_PER_MM3 = "currency/Mm3"


def stored_discretisation(
    strategy: xr.Dataset, uncertainty: UncertaintyModel, parameters: StageParameters
) -> Discretisation:
    grid = strategy["volume"].values
    discretisation = Discretisation(uncertainty, parameters, grid)
    has_same_machines = _commitment_labels(discretisation) == strategy["running"].values.tolist()
    if not has_same_machines or abs(grid[-1] - discretisation.reservoir.spill_volume) > 1e-6:
        raise InputError("this strategy is for another reservoir or other machines than the case has")
    return discretisation


def with_future_values(strategy: xr.Dataset, iteration: ValueIteration) -> xr.Dataset:
    discretisation, grid = iteration.discretisation, iteration.discretisation.grid
    future_values = stack_padded(iteration.future_values)
    water_values = np.gradient(future_values[..., 0, :], grid, axis=-1)
    coarse_water_values, deviations, seconds = map(np.array, zip(*iteration.log, strict=True))
    coarse = np.linspace(0, grid[-1], COARSE_VOLUMES)
    segment_middles = (coarse[1:] + coarse[:-1]) / 2
    return strategy.assign(
        future_value=labelled(
            (*NODES, "running", "volume"), future_values, "currency", "expected worth of all after the stage"
        ),
        water_value=labelled((*NODES, "volume"), water_values, _PER_MM3, "water value at the stage's end"),
        iteration_water_value=labelled(
            ("iteration", *NODES, "segment"), coarse_water_values, _PER_MM3, "water value in each sweep"
        ),
        deviation=labelled(["iteration"], deviations, _PER_MM3, "sum of the changes in the water values"),
        seconds=labelled(["iteration"], seconds, "s", "time taken"),
    ).assign_coords(
        volume=labelled(["volume"], grid, "Mm3", "volume at the stage's end"),
        segment=labelled(["segment"], segment_middles, "Mm3", "middle of a twentieth of the reservoir"),
        running=_commitment_labels(discretisation),
        iteration=np.arange(1, len(seconds) + 1),
        reservoir=discretisation.period_data.reservoir,
    )


def _commitment_labels(discretisation: Discretisation) -> list[str]:
    names = discretisation.committed_machines
    return [
        " + ".join(name for bit, name in enumerate(names) if commitment >> bit & 1) or "none"
        for commitment in range(discretisation.commitment_count)
    ]
