"""The fitted uncertainty beside the data that it was fitted to."""

from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from cascade_sim.errors import InputError
from cascade_sim.model.case import Case
from cascade_sim.model.time import as_datetimes
from optim.options import OptionSet, Seed, whole_number
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import sampled


class _FitOptions(OptionSet):
    method: Annotated[Literal["sdp", "sddp"], Field(description='"sdp" or "sddp"')]
    samples: Annotated[int, whole_number(1, 100_000)]
    seed: Seed


def fit_uncertainty(case: Case, method: str = "sdp", *, samples: int = 2000, seed: int = 0) -> xr.Dataset:
    """Return stage means from the records (`data`) and from paths of the `model` that `method` fits."""
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    _FitOptions(method=method, samples=samples, seed=seed)
    uncertainty = UncertaintyModel(case, for_sddp=method == "sddp")
    paths, series = sampled(uncertainty, samples, np.random.default_rng(seed)), {}
    for column, source in uncertainty.price_records.items():
        name = uncertainty.markets[column]
        label, unit = (f"{name} price", "currency/MW/h") if name else ("Energy price", "currency/MWh")
        data = uncertainty.as_sold(column, np.array([source.means(path)[1:] for path in source.paths]))
        series[label] = unit, data, paths.price[..., column]
    for column, source in enumerate(uncertainty.inflow_records):
        data = np.array([source.means(path)[1:] for path in source.paths])
        series[f"Inflow to {uncertainty.sources[column]}"] = "m3/s", data, paths.inflow[..., column]
    if not series:
        raise InputError("nothing is fitted in this case, since its uncertainty has no history or scenarios")
    units, records, models = zip(*series.values(), strict=True)
    data = np.full((len(series), max(map(len, records)), len(uncertainty.stages)), np.nan)
    for stack_padded, record in zip(data, records, strict=True):
        stack_padded[: len(record)] = record
    return xr.Dataset(
        {
            "data": (("series", "path", "stage"), data, {"long_name": "mean over the stage, as recorded"}),
            "model": (
                ("series", "sample", "stage"),
                np.array(models),
                {"long_name": "mean over the stage, as sampled"},
            ),
        },
        {
            "series": list(series),
            "series_units": ("series", list(units)),
            "stage": np.arange(1, len(uncertainty.stages) + 1),
            "stage_start": ("stage", as_datetimes(uncertainty.stages.edges[:-1])),
            "stage_end": ("stage", as_datetimes(uncertainty.stages.edges[1:])),
        },
        {"title": case.name, "timezone": case.horizon.timezone, "warnings": "\n".join(uncertainty.notes)},
    )
