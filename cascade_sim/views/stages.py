"""Reading the Datasets that run by stage: a strategy, and a fitted uncertainty."""

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError, listed
from cascade_sim.model.time import Instants, as_instants
from cascade_sim.model.variables import STRATEGY_FORMAT
from cascade_sim.model.versions import format_fault
from cascade_sim.planning.optimising import Plan
from cascade_sim.views.subject import Stored, opened


def strategy_of(source: Plan | Stored) -> xr.Dataset:
    strategy = source.strategy if isinstance(source, Plan) else opened(source)
    if not isinstance(strategy, xr.Dataset) or strategy.attrs.get("method") not in ("sdp", "sddp"):
        cause = "this plan has no strategy" if isinstance(source, Plan) else "this is not a strategy"
        raise InputError(f'{cause}; optimise(case, "sdp") and optimise(case, "sddp") give one')
    if fault := format_fault("strategy", STRATEGY_FORMAT, strategy.attrs.get("strategy_format"), oldest=1):
        raise InputError(fault)
    return strategy


def require(dataset: xr.Dataset, *names: str) -> None:
    if lacking := [name for name in names if name not in dataset.variables]:
        raise InputError(f"this Dataset lacks {listed(lacking)}; pass the whole of it")


def with_dimensions(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """Undo what selecting one label does to an array's shape, and put `dims` in order."""
    if lacking := [dim for dim in dims if dim not in array.coords and dim not in array.dims]:
        raise InputError(f'"{array.name}" does not run along {listed(lacking)}; pass the whole Dataset')
    return array.expand_dims([dim for dim in dims if dim not in array.dims]).transpose(*dims, ...)


def stage_edges(dataset: xr.Dataset) -> Instants:
    require(dataset, "stage_start", "stage_end")
    starts, ends = (as_instants(np.atleast_1d(dataset[name].values)) for name in ("stage_start", "stage_end"))
    if not len(starts) or not np.array_equal(starts[1:], ends[:-1]):
        raise InputError("select one unbroken stretch of stages")
    return np.r_[starts, ends[-1]]
