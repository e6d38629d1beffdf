"""Time series, read from tables as people download and save them."""

from cascade_sim.formats.series.case_files import SeriesFiles
from cascade_sim.formats.series.headers import split_unit

__all__ = ["SeriesFiles", "split_unit"]
