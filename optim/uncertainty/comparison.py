"""The fitted uncertainty beside the data that it was fitted to."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from cascade_sim.toolkit.model import Case, Floats, as_datetimes
from cascade_sim.toolkit.support import InputError
from optim.options import OptionSet, Seed, whole_number
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths, sample_paths


class _FitOptions(OptionSet):
    method: Annotated[Literal["sdp", "sddp"], Field(description='"sdp" or "sddp"')]
    samples: Annotated[int, whole_number(1, 100_000)]
    seed: Seed


class _Comparison(NamedTuple):
    """One series' stage means, by path and stage."""

    label: str
    unit: str
    recorded: Floats
    sampled: Floats


def fit_uncertainty(
    case: Case, method: Literal["sdp", "sddp"] = "sdp", *, samples: int = 2000, seed: int = 0
) -> xr.Dataset:
    """Fit a case's prices and inflow as a method would, and sample the fit to compare it with the data.

    Parameters
    ----------
    case : Case
        Its ``uncertainty`` has a ``history`` or ``scenarios``.
    method : {"sdp", "sddp"}, default "sdp"
        Whose models to fit. They differ in the inflow.
    samples : int, default 2000
        The paths to sample from the fitted models.
    seed : int, default 0
        Of the sampling. The fit does not depend on it.

    Returns
    -------
    xarray.Dataset
        Stage means: ``data`` by series, recorded path and stage, and ``model`` by series, sample and stage.
        The coordinate ``series_units`` gives currency/MWh, currency/MW/h or m3/s, and the attribute
        ``warnings`` what the fit had to assume. ``cascade_sim.plot.uncertainty`` draws it.

    Notes
    -----
    Prices, and SDP's inflow, are Markov chains. Their nodes are the k-means clusters of each stage, and with
    n[i, j] the recorded paths that go from node i to node j, topped up by one made-up sample in all, ::

        P(j | i) = n[i, j] / sum over j of n[i, j]

    SDDP's inflow is a periodic autoregression, with equally likely noise factors of mean 1::

        inflow[t] = (base[t] + carry[t] inflow[t - 1]) noise[t]

    Examples
    --------
    >>> import cascade_sim as cs
    >>> import optim
    >>> case = cs.example("maudal").updated({"time.duration": "4w"})
    >>> fit = optim.fit_uncertainty(case, "sdp", samples=500)
    >>> inflow = fit.sel(series="Inflow to Myrvatn")
    >>> dict(inflow.model.sizes)
    {'sample': 500, 'stage': 4}
    >>> bool(abs(inflow.model.mean() / inflow.data.mean() - 1) < 0.1)
    True
    """
    if not isinstance(case, Case):
        raise InputError(f"expected a case, as load() returns it, found {type(case).__name__}")
    options = _FitOptions(method=method, samples=samples, seed=seed)
    uncertainty = UncertaintyModel(case, for_sddp=options.method == "sddp")
    paths = sample_paths(uncertainty, options.samples, np.random.default_rng(options.seed))
    series = _comparisons(uncertainty, paths)
    if not series:
        raise InputError("nothing is fitted in this case, since its uncertainty has no history or scenarios")

    stages = uncertainty.stages
    recorded = np.full((len(series), max(len(each.recorded) for each in series), len(stages)), np.nan)
    for padded, each in zip(recorded, series, strict=True):
        padded[: len(each.recorded)] = each.recorded
    sampled = np.array([each.sampled for each in series])
    return xr.Dataset(
        {
            "data": (
                ("series", "path", "stage"),
                recorded,
                {"long_name": "mean over the stage, as recorded"},
            ),
            "model": (
                ("series", "sample", "stage"),
                sampled,
                {"long_name": "mean over the stage, as sampled"},
            ),
        },
        {
            "series": [each.label for each in series],
            "series_units": ("series", [each.unit for each in series]),
            "stage": np.arange(1, len(stages) + 1),
            "stage_start": ("stage", as_datetimes(stages.edges[:-1])),
            "stage_end": ("stage", as_datetimes(stages.edges[1:])),
        },
        {"title": case.name, "timezone": case.horizon.timezone, "warnings": "\n".join(uncertainty.notes)},
    )


def _comparisons(uncertainty: UncertaintyModel, paths: Paths) -> list[_Comparison]:
    series = []
    for column, record in uncertainty.price_records.items():
        product = uncertainty.markets[column]
        label, unit = (f"{product} price", "currency/MW/h") if product else ("Energy price", "currency/MWh")
        recorded = uncertainty.at_stage_of_sale(
            column, np.array([record.means(path) for path in record.paths])
        )
        series.append(_Comparison(label, unit, recorded, paths.price[..., column]))
    for column, record in enumerate(uncertainty.inflow_records):
        label = f"Inflow to {uncertainty.sources[column]}"
        recorded = np.array([record.means(path) for path in record.paths])
        series.append(_Comparison(label, "m3/s", recorded, paths.inflow[..., column]))
    return series
