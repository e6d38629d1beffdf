"""Future values to and from a strategy's Dataset."""

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError
from cascade_sim.formulation.stage import StageParameters
from optim.sdp.discretisation import MARKS, Discretisation
from optim.sdp.value_iteration import Sweeps
from optim.strategy.dataset import NODES, labelled, stack_padded
from optim.uncertainty.model import UncertaintyModel


def stored_station(
    strategy: xr.Dataset, uncertainty: UncertaintyModel, parameters: StageParameters
) -> Discretisation:
    grid = strategy["volume"].values
    discretisation = Discretisation(uncertainty, parameters, grid)
    if (
        _sets(discretisation) != strategy["running"].values.tolist()
        or abs(grid[-1] - discretisation.reservoir.spill_volume) > 1e-6
    ):
        raise InputError("this strategy is for another reservoir or other machines than the case has")
    return discretisation


def with_values(strategy: xr.Dataset, sweeps: Sweeps) -> xr.Dataset:
    discretisation, values, per_mm3 = (
        sweeps.discretisation,
        stack_padded(sweeps.future_values),
        "currency/Mm3",
    )
    marks = np.linspace(0, discretisation.grid[-1], MARKS)
    return strategy.assign(
        future_value=labelled(
            (*NODES, "running", "volume"), values, "currency", "expected worth of all after the stage"
        ),
        water_value=labelled(
            (*NODES, "volume"),
            np.gradient(values[..., 0, :], discretisation.grid, axis=-1),
            per_mm3,
            "water value at the stage's end",
        ),
        iteration_water_value=labelled(
            ("iteration", *NODES, "segment"), sweeps.water_values, per_mm3, "water value in each sweep"
        ),
        deviation=labelled(
            ["iteration"], sweeps.deviations, per_mm3, "sum of the changes in the water values"
        ),
        seconds=labelled(["iteration"], sweeps.seconds, "s", "time taken"),
    ).assign_coords(
        volume=labelled(["volume"], discretisation.grid, "Mm3", "volume at the stage's end"),
        segment=labelled(
            ["segment"], (marks[1:] + marks[:-1]) / 2, "Mm3", "middle of a twentieth of the reservoir"
        ),
        running=_sets(discretisation),
        iteration=np.arange(1, len(sweeps.seconds) + 1),
        reservoir=discretisation.period_data.reservoir,
    )


def _sets(discretisation: Discretisation) -> list[str]:
    names = discretisation.counted
    return [
        " + ".join(name for bit, name in enumerate(names) if running >> bit & 1) or "none"
        for running in range(2 ** len(names))
    ]
