"""Real downloads, against answers that were worked out apart from this reader."""

import json

import pytest

from cascade_sim.formats.series import describe_series, read_series


@pytest.mark.filterwarnings("ignore:.*whose clock changes it has")
def test_each_export_gives_its_known_figures(shared):
    answers = json.loads((shared / "series/expected.json").read_text(encoding="utf-8"))
    assert len(answers) >= 15
    for answer in answers:
        where = {"Area": "NO2"} if "rows" in answer else None
        found = describe_series(
            shared / "series" / answer["file"], {"column": answer["column"], "where": where}
        )
        for key in ("count", "first", "last", "mean", "min", "max"):
            assert found[key] == pytest.approx(answer[key], abs=1e-6), (answer["file"], key)
        if "(" not in answer["unit"] and found["unit"] != "EUR":
            assert found["unit"] == answer["unit"], answer["file"]


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("nve_sildre_62.17.0_mestad_hourly.csv", "Vannføring"),
        ("usgs_02177000_dv.rdb.txt", "01_00060_00003"),
        ("entsoe_old_2022_PL.csv", "Day-ahead Price"),
        ("entsoe_new_2024_FI.csv", "Day-ahead Price"),
    ],
)
def test_the_only_measured_column_needs_no_name(shared, file, name):
    assert read_series(shared / "series" / file).name == name
