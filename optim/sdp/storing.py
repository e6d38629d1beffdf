"""Future values to and from a strategy's Dataset."""

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError
from cascade_sim.formulation.stage import StageParameters
from optim.sdp.station import MARKS, Station
from optim.sdp.sweeps import Sweeps
from optim.strategy.dataset import NODES, described, padded
from optim.uncertainty.future import Future


def stored_station(strategy: xr.Dataset, future: Future, terms: StageParameters) -> Station:
    grid = strategy["volume"].values
    station = Station(future, terms, grid)
    if (
        _sets(station) != strategy["running"].values.tolist()
        or abs(grid[-1] - station.reservoir.spill_volume) > 1e-6
    ):
        raise InputError("this strategy is for another reservoir or other machines than the case has")
    return station


def with_values(strategy: xr.Dataset, sweeps: Sweeps) -> xr.Dataset:
    station, values, per_mm3 = sweeps.station, padded(sweeps.future_values), "currency/Mm3"
    marks = np.linspace(0, station.grid[-1], MARKS)
    return strategy.assign(
        future_value=described(
            (*NODES, "running", "volume"), values, "currency", "expected worth of all after the stage"
        ),
        water_value=described(
            (*NODES, "volume"),
            np.gradient(values[..., 0, :], station.grid, axis=-1),
            per_mm3,
            "water value at the stage's end",
        ),
        iteration_water_value=described(
            ("iteration", *NODES, "segment"), sweeps.water_values, per_mm3, "water value in each sweep"
        ),
        deviation=described(
            ["iteration"], sweeps.deviations, per_mm3, "sum of the changes in the water values"
        ),
        seconds=described(["iteration"], sweeps.seconds, "s", "time taken"),
    ).assign_coords(
        volume=described(["volume"], station.grid, "Mm3", "volume at the stage's end"),
        segment=described(
            ["segment"], (marks[1:] + marks[:-1]) / 2, "Mm3", "middle of a twentieth of the reservoir"
        ),
        running=_sets(station),
        iteration=np.arange(1, len(sweeps.seconds) + 1),
        reservoir=station.conditions.reservoir,
    )


def _sets(station: Station) -> list[str]:
    names = station.counted
    return [
        " + ".join(name for bit, name in enumerate(names) if running >> bit & 1) or "none"
        for running in range(2 ** len(names))
    ]
