"""Series files as a case uses them."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cascade_sim.errors import InputError, Problem
from cascade_sim.formats.series.headers import split_unit
from cascade_sim.formats.text import read_text
from cascade_sim.model.quantities import convert


class SeriesFiles:
    """The series files of one case, each parsed once."""

    def __init__(self) -> None:
        self._tables: dict[Path, pd.DataFrame] = {}

    def _table(self, spec: Mapping[str, object], folder: Path, timezone: str) -> pd.DataFrame:
        path = folder / str(spec["file"])
        if path not in self._tables:
            table = pd.read_csv(io.StringIO(read_text(path, max_bytes=200_000_000)), index_col=0)
            zoned = pd.Timestamp(table.index[0]).tzinfo is not None
            times = pd.to_datetime(table.index, utc=zoned, format="ISO8601")
            table.index = (times if zoned else times.tz_localize(timezone)).as_unit("s")
            self._tables[path] = table
        return self._tables[path]

    def columns(self, spec: Mapping[str, object], *, folder: Path, timezone: str) -> list[str]:
        return list(self._table(spec, folder, timezone).columns)

    def stated_unit(self, spec: Mapping[str, object], *, folder: Path, timezone: str) -> str | None:
        return split_unit(str(spec.get("column", "")))[1]

    def for_case(
        self, spec: Mapping[str, object], *, folder: Path, start: int, end: int, timezone: str, unit: str
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        table = self._table(spec, folder, timezone)
        column = str(spec.get("column", table.columns[0]))
        if column not in table:
            raise InputError(Problem(f'there is no column "{column}"', file=str(spec["file"])))
        times = table.index.to_numpy("datetime64[s]").astype(np.int64)
        if times[0] > start or 2 * times[-1] - times[-2] < end:
            raise InputError(Problem("the series does not cover the case", file=str(spec["file"])))
        return times, convert(table[column].to_numpy(np.float64), split_unit(column)[1] or unit, unit)
