"""How long series files take to read, against pandas reading the same file with its format given.

Run as `python benchmarks/series.py`. Each figure is the best of three, all in one process.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cascade_sim.formats.series import SeriesFiles, read_series

ZONE = "Europe/Oslo"
QUARTER = pd.Timedelta("15min")
LOCAL = "%d.%m.%Y %H:%M"


def best_seconds(task: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        task()
        return time.perf_counter() - began

    return min(once() for _ in range(3))


def write_iso(path: Path, times: pd.DatetimeIndex, values: np.ndarray) -> None:
    pd.DataFrame(values, times.rename("time")).add_prefix("G").to_csv(path)


def pandas_iso(path: Path) -> pd.DatetimeIndex:
    return pd.to_datetime(pd.read_csv(path, index_col=0).index, utc=True, format="ISO8601")


def write_market(path: Path, times: pd.DatetimeIndex, values: np.ndarray) -> None:
    starts, ends = (each.tz_localize(None).strftime(LOCAL) for each in (times, times + QUARTER))
    table = pd.DataFrame({"MTU (CET/CEST)": starts + " - " + ends, "Area": "NO2", "Price": values})
    table.to_csv(path, sep=";", decimal=",", index=False, quoting=1)


def pandas_market(path: Path) -> pd.DatetimeIndex:
    starts = pd.read_csv(path, sep=";", decimal=",", index_col=0).index.str[:16]
    return pd.to_datetime(starts, format=LOCAL).tz_localize(ZONE, ambiguous="infer")


def long_series(folder: Path) -> None:
    print("layout  years     rows  seconds  us/row  against pandas")
    for layout, write, baseline in (("ISO", write_iso, pandas_iso), ("market", write_market, pandas_market)):
        for years in (1, 5, 10):
            times = pd.date_range("2010", str(2010 + years), freq=QUARTER, tz=ZONE, inclusive="left")
            values = np.random.default_rng(0).normal(50, 30, len(times)).round(2)
            path = folder / "long.csv"
            write(path, times, values)
            series = read_series(path)
            assert np.array_equal(series, values) and np.array_equal(series.time, times.tz_convert(None))
            ours, theirs = (best_seconds(partial(read, path)) for read in (read_series, baseline))
            each = 1e6 * ours / len(times)
            print(f"{layout:<7} {years:5} {len(times):8,} {ours:8.2f} {each:7.1f} {ours / theirs:15.1f}")


def week_of_a_case(folder: Path) -> None:
    times = pd.date_range("2026-01-05", periods=672, freq=QUARTER, tz=ZONE)
    start, widths = int(times[0].timestamp()), {"inflow.csv": 9, "price.csv": 1, "schedule.csv": 17}
    for name, width in widths.items():
        write_iso(folder / name, times, np.random.default_rng(0).uniform(0, 90, (672, width)).round(3))

    def read_all() -> None:
        read = partial(
            SeriesFiles().for_case, folder=folder, start=start, end=start + 672 * 900, timezone=ZONE
        )
        for name, width in widths.items():
            for column in range(width):
                read({"file": name, "column": f"G{column}"}, unit="MW")

    print(f"27 series of a week in 3 files: {1e3 * best_seconds(read_all):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        week_of_a_case(Path(name))
        long_series(Path(name))
