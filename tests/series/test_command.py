"""The `series` command."""

import argparse
import json

import pytest

from cascade_sim.cli import series
from cascade_sim.errors import InputError

CONTENT = """Priser i øre/kWh
Tid (CET);Område;Pris
13.01.2026 00:00;NO1;99
13.01.2026 00:00;NO2;-
13.01.2026 01:00;NO2;10,5
13.01.2026 02:00;NO2;20
13.01.2026 04:00;NO2;-0,5
"""


@pytest.fixture
def command(write, capsys):
    def command(*arguments, content=CONTENT):
        parser = argparse.ArgumentParser()
        series.add_arguments(parser)
        parser.add_argument("--json", action="store_true")
        assert series.run(parser.parse_args([str(write(content.encode("cp1252"))), *arguments])) == 0
        return capsys.readouterr().out

    return command


def test_figures_are_over_the_values_present(command):
    found = json.loads(command("--where", "Område=NO2", "--json"))
    assert [found[key] for key in ("count", "mean", "min", "max")] == [3, 10, -0.5, 20]
    assert (found["first"], found["last"]) == ("2026-01-13T00:00:00Z", "2026-01-13T03:00:00Z")


def test_it_shows_how_the_file_was_understood(command):
    shown = command("--column", "NO2")
    for fact in ("cp1252", "semicolons", "decimal comma", "on line 2", "day first", "CET, from the heading"):
        assert fact in shown
    for fact in ("øre/kWh", "resolution  1h", "2 gaps", "2026-01-13T02:00:00Z to 2026-01-13T03:00:00Z"):
        assert fact in shown


def test_a_profile_has_no_first_or_last(command):
    content = "Month,Q\n" + "".join(f"{month},{month}\n" for month in range(1, 13))
    assert "month of any year" in command(content=content)
    assert json.loads(command("--json", content=content))["first"] is None


def test_a_filter_needs_its_column(command):
    with pytest.raises(InputError, match="Area=NO2"):
        command("--where", "NO2")
