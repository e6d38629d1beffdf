"""What the public functions take as arguments. None of these types imports xarray, pandas or dask."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union

import numpy as np

from cascade_sim.model.time import Duration

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]

# Text has its unit, as in "10s", "15min" or "7d".
DurationLike: TypeAlias = str | timedelta | np.timedelta64 | Duration

# As in "2026-01-05 07:00", or "07:00" alone. With no offset it is local to the case, but numpy's are UTC.
InstantLike: TypeAlias = str | datetime | date | np.datetime64

# A number, a value for each period, an array over time, or a mapping as a case file gives a series.
SeriesLike: TypeAlias = Union[
    float, Sequence[float], np.ndarray, "xr.DataArray", "pd.Series[float]", Mapping[str, object]
]

# A result, a table with a column for each object, a case's `schedule` section, or a netCDF, CSV or xlsx file.
ScheduleLike: TypeAlias = Union["xr.Dataset", "pd.DataFrame", Mapping[str, object], PathLike]

# One reservoir's inflow: an array (member, time), or a table by its path or as {file, columns, ...}.
ForecastLike: TypeAlias = Union["xr.DataArray", PathLike, Mapping[str, object]]

# An array (member, time, reservoir), a Dataset or netCDF file that holds one, or a forecast by reservoir.
ForecastsLike: TypeAlias = Union["xr.DataArray", "xr.Dataset", PathLike, Mapping[str, ForecastLike]]


class ClusterClient(Protocol):
    """A dask.distributed Client, which is an optional dependency."""

    def get_executor(self, *, pure: bool) -> Executor: ...


# A number of threads, a dask scheduler's address as in "tcp://127.0.0.1:8786", its Client, or any Executor.
Workers: TypeAlias = int | str | ClusterClient | Executor
