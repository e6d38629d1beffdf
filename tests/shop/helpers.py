from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

VALLEY = Path(__file__).with_name("valley.yaml")
VALLEY_ASCII = VALLEY.with_suffix(".ascii")
START = datetime(2031, 3, 3)
NAN = np.nan


def txy(*values, every=1):
    """A SHOP series from the valley's start, with a value every so many hours."""
    points = (f"{START + timedelta(hours=every * n)}: {value}" for n, value in enumerate(values))
    return "{" + ", ".join(points) + "}"


def hourly(case, series, hours=None):
    """The series at the start of each of the first hours."""
    return series.timeline(case.time).at(case.time.first + 3600 * np.arange(hours or 48))


def assert_hours(case, series, expected):
    np.testing.assert_allclose(hourly(case, series, len(expected)), expected)


def lake(bottom, top, **attributes):
    more = "".join(f", {key}: {value}" for key, value in attributes.items())
    shape = f"{{ref: 0, x: [0, 4], y: [{bottom}, {top}]}}"
    return f"{{max_vol: 4, hrl: {top}, vol_head: {shape}, start_vol: 2{more}}}"


def links(*chains):
    """Connections along chains such as "A > B > C"."""
    pairs = [
        pair for chain in chains for pair in zip(chain.split(" > "), chain.split(" > ")[1:], strict=False)
    ]
    return "connections: [" + ", ".join(f"{{from: {one}, to: {other}}}" for one, other in pairs) + "]\n"


def notes(case):
    return "\n".join(case.notes)


def line_of(path, text):
    return next(n for n, line in enumerate(path.read_text("utf-8").split("\n"), start=1) if text in line)
