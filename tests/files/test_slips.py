"""Input that could be taken to mean something else than was meant."""

import numpy as np
import pandas as pd
import pytest
from builders import case_of, lake, plant, sea_at

import cascade_sim as cs
from cascade_sim.formats.examples import EXAMPLES


@pytest.fixture
def case():
    unit = {"max_power": 20, "turbine_efficiency": [{"head": 50, "flow": [5, 40], "efficiency": [85, 90]}]}
    return case_of(
        {"A": lake(5, spillway={"level": [110, 111], "flow": [0, 100]}), "Sea": sea_at(50)},
        plants={"P": plant(to="Sea", units={"G": unit})},
        inflow={"A": 10},
        limits={"min_level": {"A": 0}, "max_volume": {"A": 999}},
        market={"price": 40, "water_value": {"A": 5000}},
    )


@pytest.mark.parametrize(
    ("changes", "place", "slip"),
    [
        ({"reservoirs.A": {"max_volume": 1e7, "level_curve": {"volume": [0, 1e7]}}}, "A.max_volume", "in m3"),
        (
            {"reservoirs.A": {"max_volume": 2e5, "level_curve": {"volume": [0, 2e5]}}},
            "A.level_curve",
            "in m3",
        ),
        ({"reservoirs.A.max_volume": 1e7}, "A.max_volume", "ends at 10 Mm3"),
        ({"reservoirs.A.level_curve.volume": [0, 1e7]}, "A.level_curve", "in m3"),
        ({"reservoirs.A.spillway.level": [1100, 1110]}, "A.spillway.level", "decimal point"),
        ({"initial.volume.A": 5e6}, "initial.volume.A", "in m3"),
        ({"initial.level.A": 1055}, "initial.level.A", "decimal point"),
        ({"limits.end_volume.A": 5e6}, "limits.end_volume.A", "in m3"),
        ({"limits.max_volume.A": [None, 9, 9e6, 9]}, "limits.max_volume.A", "in m3"),
        ({"limits.min_level.A": 1.5}, "limits.min_level.A", "a depth"),
        ({"limits.max_level.A": 1095}, "limits.max_level.A", "decimal point"),
        ({"schedule.hold_level.P": 5}, "schedule.hold_level.P", "a depth"),
        ({"inflow.A": 10000}, "inflow.A", "l/s"),
        ({"plants.P.units.G.max_power": 20000}, "G runs", "kW"),
        ({"market.water_value.A": 40}, "market.water_value.A", "as market.energy_value"),
        ({"market.energy_value.A": 5000}, "market.energy_value.A", "as market.water_value"),
    ],
)
def test_a_likely_slip_of_unit_is_named(case, changes, place, slip):
    (warning,) = case.updated(changes).warnings
    assert place in warning
    assert slip in warning


def test_every_run_repeats_a_warning(case):
    case = cs.what_if(case, "A at 1055 m")
    assert case.warnings[0] in cs.check(case).warnings
    assert case.doubts == case.warnings
    with pytest.warns(cs.CaseWarning, match="1055 m"):
        cs.simulate(case)


def test_sound_cases_raise_no_warning(case):
    assert [warning for each in (case, *map(cs.example, EXAMPLES)) for warning in each.warnings] == []


def test_a_file_may_not_spell_from_as_python_does(case, tmp_path):
    assert case.updated({"plants.P": {"from_": "A"}}) == case
    cs.save(case, path := tmp_path / "case.yaml")
    path.write_text(path.read_text().replace("from:", "from_:"))
    with pytest.raises(cs.InputError, match=r'line \d+, plants.P.from_: unknown key "from_"'):
        cs.load(path)


@pytest.mark.parametrize("change", [{"time.duration": "8h"}, {"time.start": "2026-01-04 23:00"}])
def test_a_horizon_beyond_what_was_loaded_names_the_cure(case, tmp_path, change):
    cs.save(case, path := tmp_path / "case.yaml")
    rows = "".join(f"2026-01-0{day} {hour:02}:00,40\n" for day in (4, 5) for hour in range(24))
    (tmp_path / "prices.csv").write_text(f"time,price\n{rows}")
    price = {"market.price": {"file": str(tmp_path / "prices.csv")}}
    with pytest.raises(cs.InputError, match=r"cs\.load\(.*changes="):
        cs.load(path, changes=price).updated(change)
    assert cs.load(path, changes=price | change).time == case.updated(change).time


@pytest.mark.parametrize("headings", ["A,A", "A,a (m)"])
def test_two_columns_of_levels_for_one_lake_are_refused(case, tmp_path, headings):
    (path := tmp_path / "levels.csv").write_text(
        f"time,{headings}\n2026-01-05 00:00,105,104\n2026-01-05 04:00,105,104\n"
    )
    with pytest.raises(cs.InputError, match="several columns"):
        cs.recover_inflow(case, path)


@pytest.mark.parametrize("name", ["inflow.nc", "inflow.csv"])
def test_inflow_recovered_at_uneven_times_reads_back(case, tmp_path, name):
    case = case.updated({"time.duration": "12h", "schedule.power.G": 0})
    rows = "".join(f"2026-01-05 {hour:02}:00,{105 + hour**2 / 500}\n" for hour in (0, 1, 2, 3, 7, 12))
    (tmp_path / "levels.csv").write_text(f"time,A\n{rows}")
    inflow = cs.recover_inflow(case, tmp_path / "levels.csv")
    cs.save(inflow, tmp_path / name)
    cs.save(case, tmp_path / "case.yaml")
    again = cs.load(
        tmp_path / "case.yaml", changes={"inflow.A": {"file": str(tmp_path / name), "column": "inflow:A"}}
    )
    np.testing.assert_allclose(cs.simulate(again).level.sel(reservoir="A")[-1], 105 + 144 / 500)


def test_an_old_gap_does_not_stretch_the_last_value(case):
    times = pd.Timestamp("2026-01-05", tz="UTC") + pd.to_timedelta([-50, -49, -48, -2, -1, 0, 1], "h")
    with pytest.raises(cs.InputError, match="ends at 2026-01-05 02:00"):
        case.updated({"market.price": pd.Series(40.0, times)})


def test_a_watercourse_with_limits_and_no_time_raises_no_warning(case):
    assert case.replaced(time=None).warnings == ()


def test_water_that_is_valued_twice_is_warned_of(case):
    (warning,) = case.updated({"market.cuts": [{"constant": [0], "slope": {"A": [5000]}}]}).warnings
    assert "both a water_value and cuts" in warning


def test_a_heading_whose_lines_are_commented_out_removes_nothing(case, tmp_path):
    cs.save(case, base := tmp_path / "base.yaml")
    today, river = tmp_path / "today.yaml", tmp_path / "river.yaml"
    today.write_text("inflow:\n  A:\n#    2026-01-05 00:00: 30\nlimits:\n  min_level:\n    A:\n")
    river.write_text("plants:\n  P:\n#    delay: 1h\n")
    assert cs.load(base, today, river) == cs.load(base)
    today.write_text("inflow:\n  A: null\n")
    assert not cs.load(base, today).inflow


def test_a_results_times_as_keys_stay_in_utc(case):
    case = case.updated({"time.timezone": "Europe/Oslo"})
    by_time = dict(zip(cs.simulate(case).time.values, [1, 2, 3, 4], strict=True))
    assert cs.simulate(case.updated({"inflow.A": by_time})).inflow.values[:, 0] == pytest.approx([1, 2, 3, 4])


def test_a_forecast_with_a_column_has_only_that_member(case, tmp_path):
    hours = pd.date_range("2026-01-05", periods=4, freq="h", name="time")
    pd.DataFrame({"A": 10, "B": 500}, hours).to_csv(path := tmp_path / "forecast.csv")
    many = cs.simulate(case, inflow={"A": {"file": str(path), "column": "A"}})
    assert many.inflow.sel(reservoir="A").values.ravel() == pytest.approx([10] * 4)


def test_daily_scenarios_keep_their_last_day_in_summer_time(case, tmp_path):
    days = pd.date_range("2026-03-23", periods=14, name="time")
    pd.DataFrame(dict.fromkeys("abc", [10] * 13 + [80]), days).to_csv(path := tmp_path / "prices.csv")
    cs.save(case, tmp_path / "case.yaml")
    time = {"start": "2026-03-23", "duration": "14d", "period": "7d", "timezone": "Europe/Oslo"}
    changes = {"time": time, "uncertainty": {"stage": "7d", "price": {"scenarios": {"file": str(path)}}}}
    loaded = cs.load(tmp_path / "case.yaml", changes=changes)
    assert loaded.uncertainty.price.scenarios.means(loaded.time.edges) == pytest.approx([10, 20], abs=0.5)


@pytest.mark.parametrize("key", [{"water_value": {"A": 600}}, {"energy_value": {"A": 1e6}}])
@pytest.mark.parametrize(
    ("price", "said"),
    [([-500, -500], "of -500.0."), ([100, 500], "of 400.0."), ([300, -500], "of -300.0, or 450.0 without")],
)
def test_a_warning_gives_the_true_mean_price(case, key, price, said):
    time = {"start": "2026-01-05 00:00", "duration": "4h", "period": ["1h", "3h"]}
    (warning,) = case.replaced(time=time, market={"price": price, **key}).warnings
    assert f"a mean price {said}" in warning
