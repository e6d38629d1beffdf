"""Time series, read from tables as people download and save them.

A file becomes grids of text (sources), a grid a table (layout), and a table's columns an axis in UTC
(axis) and numbers (numbers). `reading` joins these steps; `case_files` and `whole_file` use the result.
"""

from cascade_sim.formats.series.case_files import SeriesFiles
from cascade_sim.formats.series.headers import split_unit
from cascade_sim.formats.series.whole_file import describe_series, read_series

__all__ = ["SeriesFiles", "describe_series", "read_series", "split_unit"]
