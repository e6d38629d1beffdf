"""The options that SDP and SDDP share."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from cascade_sim.toolkit.model import LARGEST_NUMBER, MEAN_YEAR
from cascade_sim.toolkit.simulation import LARGEST_OUTPUT
from cascade_sim.toolkit.support import InputError
from optim.options import Flag, Folder, OptionSet, Seed, positive
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths, given_paths, historical_paths, sample_paths

PathsOption: TypeAlias = int | Literal["history"] | Mapping[str, ArrayLike]
_MOST_PATHS = 100_000


class StrategyOptions(OptionSet):
    repeat: Flag = False
    paths: Annotated[
        Annotated[int, Field(ge=1, le=_MOST_PATHS)] | Literal["history"] | Mapping[str, object],
        Field(description=f'a number to sample, from 1 to {_MOST_PATHS:,}, "history", or values by name'),
    ]
    seed: Seed
    artificial_cost: Annotated[float | None, positive("a cost per Mm3")] = None
    spill_cost: Annotated[float, Field(ge=0, lt=LARGEST_NUMBER, description="a cost per Mm3, 0 or more")]
    checkpoint: Folder = None

    def require_fit_for(self, uncertainty: UncertaintyModel) -> None:
        """Refuse options that are sound in themselves, but not for this case."""
        self._require_whole_years(uncertainty)
        self._require_room_for_paths(uncertainty)

    def _require_whole_years(self, uncertainty: UncertaintyModel) -> None:
        time = uncertainty.case.horizon
        years = (time.last - time.first) / MEAN_YEAR
        is_whole_years = round(years) > 0 and abs(years - round(years)) <= 0.03
        records = (*uncertainty.price_records.values(), *uncertainty.inflow_records)
        if self.repeat and not is_whole_years and any(record.is_history for record in records):
            raise InputError(
                "repeat goes round from the end to the start, so with a history the "
                f"horizon must be whole years; it is {years:.2f}"
            )

    def _require_room_for_paths(self, uncertainty: UncertaintyModel) -> None:
        if isinstance(self.paths, str | Mapping):
            return
        watercourse = uncertainty.case.watercourse
        series_per_path = (
            3 * len(watercourse.reservoirs)
            + len(watercourse.gates)
            + (2 + len(uncertainty.products)) * len(watercourse.machines)
            + 3
        )
        size = 16.0 * self.paths * len(uncertainty.case.horizon.edges) * series_per_path  # bytes
        if size > LARGEST_OUTPUT:
            raise InputError(
                f"{self.paths:,} paths take {size / 1e9:,.1f} GB, and the "
                f"limit is {LARGEST_OUTPUT / 1e9:g} GB"
            )

    def paths_to_simulate(self, uncertainty: UncertaintyModel, consecutive: bool) -> Paths:
        """Each `consecutive` path goes on from the nodes in which the one before it ended."""
        rng = np.random.default_rng([self.seed, 1])
        if isinstance(self.paths, str):
            return historical_paths(uncertainty, rng, consecutive)
        if isinstance(self.paths, Mapping):
            return given_paths(uncertainty, self.paths, rng, consecutive)
        return sample_paths(uncertainty, self.paths, rng, consecutive)

    def require_unset(self, *names: str) -> None:
        """Refuse options that have no use where a stored strategy is followed."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(
                    f"{name} is for computing a strategy, so it does not go with the option strategy"
                )

    def require_as_stored(self, strategy: xr.Dataset, *names: str) -> None:
        """Refuse options that contradict those with which a stored strategy was made."""
        for name in names:
            value, stored = getattr(self, name), strategy.attrs[name]
            if value and value != stored:
                shown = "false" if isinstance(value, bool) else f"{stored:g}"
                raise InputError(
                    f"this strategy was made with {name}={shown}; leave out {name}, or the option strategy"
                )
