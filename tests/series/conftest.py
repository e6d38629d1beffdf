from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from cascade_sim.formats.series import SeriesFiles, read_series


def pytest_collection_modifyitems(items):
    """Here a warning that a test does not expect is a failure."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            for kind in ("cascade_sim.errors.CaseWarning", "RuntimeWarning"):
                item.add_marker(pytest.mark.filterwarnings(f"error::{kind}"), append=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="series.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, column=None, timezone="Europe/Oslo", **options):
        return read_series(write(content), column, timezone, **options)

    return read


@pytest.fixture
def utc():
    """Spell an array's times to the minute."""
    return lambda times: [str(time).replace("T", " ") for time in times.values.astype("datetime64[m]")]


@pytest.fixture
def in_case(write):
    """Give the values that a case in Oslo gets from a file, by the local time from which each holds."""

    def in_case(
        content, start, end, target="m3/s", blanks_allowed=False, edges=None, zone="Europe/Oslo", **spec
    ):
        path, rules = write(content), ZoneInfo(zone)
        first, last = (int(datetime.fromisoformat(t).replace(tzinfo=rules).timestamp()) for t in (start, end))
        instants, values = SeriesFiles().for_case(
            {"file": path.name, **spec},
            folder=path.parent,
            start=first,
            end=last,
            timezone=zone,
            unit=target,
            blanks_allowed=blanks_allowed,
            uneven_held=blanks_allowed,
            edges=edges,
        )
        stamps = [f"{datetime.fromtimestamp(instant, rules):%Y-%m-%d %H:%M}" for instant in instants.tolist()]
        return dict(zip(stamps, values.tolist(), strict=True))

    return in_case
