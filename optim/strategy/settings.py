"""The options that SDP and SDDP share, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.engine.setup import LARGEST_OUTPUT
from cascade_sim.errors import InputError
from cascade_sim.model.time import MEAN_YEAR
from optim.options import require_count, require_flags, require_number
from optim.uncertainty import paths
from optim.uncertainty.future import Future


@dataclass(frozen=True)
class Settings:
    repeat: bool
    paths: Any
    seed: int
    artificial_cost: float | None
    spill_cost: float

    def __post_init__(self) -> None:
        require_flags(repeat=self.repeat)
        require_count("seed", self.seed, 0, 2**31 - 1)
        if self.artificial_cost is not None:
            require_number(
                "artificial_cost", self.artificial_cost, lambda cost: cost > 0, "a cost per Mm3 above 0"
            )
        require_number("spill_cost", self.spill_cost, lambda cost: cost >= 0, "a cost per Mm3, 0 or more")
        if isinstance(self.paths, str) and self.paths != "history":
            raise InputError(f'paths is a number to sample, "history", or values by name, found {self.paths}')
        if not isinstance(self.paths, str | Mapping):
            require_count("paths", self.paths, 1, 100_000)

    def require_fit_for(self, future: Future) -> None:
        time, watercourse = future.case.horizon, future.case.watercourse
        years = (time.last - time.first) / MEAN_YEAR
        is_seasonal = any(
            source.is_history for source in (*future.price_records.values(), *future.inflow_records)
        )
        if self.repeat and is_seasonal and (round(years) == 0 or abs(years - round(years)) > 0.03):
            raise InputError(
                "repeat goes round from the end to the start, so with a history the "
                f"horizon must be whole years; it is {years:.2f}"
            )
        objects = (
            3 * len(watercourse.reservoirs)
            + len(watercourse.gates)
            + (2 + len(future.products)) * len(watercourse.machines)
            + 3
        )
        if (
            not isinstance(self.paths, str | Mapping)
            and (size := 16.0 * self.paths * len(time.edges) * objects) > LARGEST_OUTPUT
        ):
            raise InputError(
                f"{self.paths:,} paths take {size / 1e9:,.1f} GB, and the "
                f"limit is {LARGEST_OUTPUT / 1e9:g} GB"
            )

    def paths_in(self, future: Future, consecutive: bool) -> paths.Paths:
        rng = np.random.default_rng([self.seed, 1])
        if isinstance(self.paths, str):
            return paths.historical(future, rng, consecutive, future.notes)
        if isinstance(self.paths, Mapping):
            return paths.given(future, self.paths, rng, consecutive)
        return paths.sampled(future, self.paths, rng, consecutive)


def require_unset(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name} is for computing a strategy, so it does not go with the option strategy"
            )


def require_as_stored(strategy: xr.Dataset, **options: Any) -> None:
    for name, value in options.items():
        if value and value != (stored := strategy.attrs[name]):
            shown = "false" if isinstance(value, bool) else f"{stored:g}"
            raise InputError(
                f"this strategy was made with {name}={shown}; leave out {name}, or the option strategy"
            )
