"""What is saved says how far it holds, and in which format it is."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import case_of, plant, tank

import cascade_sim as cs


@pytest.fixture
def case():
    return case_of({"A": tank(5)}, plants={"P": plant()})


def hours(*numbers):
    return pd.Timestamp("2026-01-05", tz="UTC") + pd.to_timedelta(numbers, "h")


def saved(case, path):
    cs.save(case if path.suffix == ".yaml" else cs.simulate(case), path)
    return path


@pytest.mark.parametrize("name", ["saved.yaml", "saved.nc"])
@pytest.mark.parametrize("period", ["1h", "30min"])
@pytest.mark.parametrize("place", ["market.price", "schedule.power.G"])
def test_a_series_from_a_file_is_not_stretched_or_moved_once_saved(case, tmp_path, name, period, place):
    pd.Series([1, 2, 3, 4], hours(0, 1, 2, 3), name="value").to_csv(tmp_path / "a.csv", index_label="time")
    changes = {place: {"file": str(tmp_path / "a.csv")}, "time.period": period}
    case = cs.load(saved(case, tmp_path / "case.yaml"), changes=changes)
    path = saved(case, tmp_path / name)
    assert cs.simulate(cs.load(path)).equals(cs.simulate(case))
    for change in (
        {"time.duration": "5h"},
        {"time.start": "2026-01-05 01:00"},
        {"time.start": "2026-01-04 23:00"},
    ):
        with pytest.raises(cs.InputError, match=place):
            cs.load(path, changes=change)


def test_typed_values_hold_on_unless_they_have_an_end(case, tmp_path):
    values = {"2026-01-05 00:00": 1, "2026-01-05 02:00": 2}
    longer = {"time.duration": "5h"}
    assert cs.simulate(case.updated({"inflow.A": values} | longer)).inflow[-1] == 2
    ended = case.updated({"inflow.A": values | {"end": "2026-01-05 04:00"}})
    assert cs.load(saved(ended, tmp_path / "case.yaml")) == ended
    with pytest.raises(cs.InputError, match="ends at 2026-01-05 04:00, before the case's 2026-01-05 05:00"):
        ended.updated(longer)
    with pytest.raises(cs.InputError, match="the series is empty"):
        case.updated({"inflow.A": {"end": "2026-01-05 04:00"}})


def test_an_array_on_uneven_periods_is_saved_until_the_end(case, tmp_path):
    case = case.updated({"time.period": ["1h", "3h"], "inflow.A": pd.Series([1, 2], hours(0, 1))})
    np.testing.assert_allclose(cs.simulate(cs.load(saved(case, tmp_path / "case.yaml"))).inflow, [[1], [2]])


@pytest.mark.parametrize("change", [{"time.duration": "9h"}, {"time.start": "2026-01-04 20:00"}])
def test_a_gap_beyond_the_horizon_is_not_bridged_by_saving(case, tmp_path, change):
    case = case.updated({"inflow.A": pd.Series(1.0, hours(-6, -5, -4, *range(-1, 6), 8, 9, 10))})
    path = saved(case, tmp_path / "case.yaml")
    assert cs.simulate(cs.load(path)).equals(cs.simulate(case))
    with pytest.raises(cs.InputError, match=r"inflow\.A"):
        cs.load(path, changes=change)


def test_a_table_of_states_alone_is_written_and_one_out_of_step_is_refused(case, tmp_path):
    result = cs.simulate(case)
    cs.save(result.volume, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").shape == (4, 2)
    with pytest.raises(cs.InputError, match="edges of its times"):
        cs.save(result.isel(time=slice(2, None), instant=slice(3)), tmp_path / "a.csv")


def test_a_series_saved_as_a_table_keeps_its_intervals(tmp_path):
    (tmp_path / "a.csv").write_text("time,flow\n2026-01-05 01:00,1\n2026-01-05 02:00,2\n")
    series = cs.read_series(tmp_path / "a.csv", timezone="UTC+1", stamped_at="end")
    cs.save(series, tmp_path / "b.csv")
    assert "2026-01-05T00:00:00+01:00,2026-01-05T01:00:00+01:00,1\n" in (tmp_path / "b.csv").read_text()


def newer(kind, newest=1):
    message = f'reads {kind} format {newest}, found "{newest + 1}"; upgrade cascade-sim'
    return pytest.raises(cs.InputError, match=message)


def test_a_newer_case_is_refused_whatever_is_laid_over_it(case, tmp_path):
    own = saved(case, tmp_path / "case.yaml")
    assert own.read_text().startswith("format: 1\n")
    (later := tmp_path / "newer.yaml").write_text("format: 2\nreservoirs: {A: {max_volume: 9, ice: 1}}")
    (naming := tmp_path / "naming.yaml").write_text("format: 1\nwatercourse: newer.yaml")
    for paths in ([later], [later, own], [naming]):
        with newer("case") as caught:
            cs.load(paths)
        assert [(problem.file, problem.line) for problem in caught.value.problems] == [(str(later), 1)]
    result = cs.simulate(case)
    cs.save(result.assign_attrs(case=json.dumps(json.loads(result.case) | {"format": 2})), tmp_path / "a.nc")
    with newer("case"):
        cs.load(tmp_path / "a.nc", own)


def test_a_newer_result_is_refused_by_every_reader(case, tmp_path):
    result, path = cs.simulate(case), tmp_path / "result.nc"
    for each in (result, result.inflow):
        cs.save(each, path)
        assert xr.load_dataset(path, decode_timedelta=False).result_format == 1
    cs.save(result.assign_attrs(result_format=2), path)
    for read in (
        lambda: cs.load(path),
        lambda: cs.simulate(case, path),
        lambda: cs.simulate(case, inflow=path),
        lambda: cs.resume(case, path),
        lambda: cs.recover_inflow(case, path),
        lambda: cs.read_series(path, "inflow:A"),
    ):
        with newer("result"):
            read()


def test_a_newer_state_is_refused(case, tmp_path):
    cs.save_state(cs.simulate(case, until="2026-01-05 02:00"), path := tmp_path / "state.yaml")
    path.write_text(path.read_text().replace("state_format: 2\n", "state_format: 3\nice: 1\n"))
    with newer("state", 2):
        cs.resume(case, path)


def test_a_results_claims_do_not_move_with_its_start(tmp_path):
    case = case_of({"A": tank(5)})
    cs.save(cs.simulate(case.updated({"schedule.volume.A": [5] * 5})), tmp_path / "result.nc")
    with pytest.raises(cs.InputError, match="own periods"):
        cs.check(cs.load(tmp_path / "result.nc", changes={"time.start": "2026-01-05 02:00"}))
