"""The report's schedule table adds up, marks what changes, and says what it has no room for."""

import pytest
from builders import case_of, lake, plant, simple_unit, tank
from views.drawn import rows

import cascade_sim as cs
from cascade_sim.views.schedule_sheet import MOST_COLUMNS, MOST_ROWS, schedule_sheets


def table_of(outcome, tmp_path):
    cs.save_report(outcome, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    return rows(page[page.index('<section id="schedule">') :])


@pytest.fixture(scope="module")
def trip():
    case = case_of(
        {"A": lake(5)},
        time={"start": "2026-07-01 00:00", "duration": "3h", "timezone": "Europe/Oslo"},
        plants={"<b>P": plant(units={"G": simple_unit(), "H": simple_unit(max_power=30)})},
        gates={"Sluice": {"from": "A"}},
        market={"price": 50, "position": [40, 40, None], "buy_price": 70},
        schedule={"power": {"G": 40}, "gate_flow": {"Sluice": 1.25}},
    )
    return cs.what_if(case, "G out from 01:00 for 1h")


def test_a_check_gives_the_setpoint_that_is_not_delivered(trip, tmp_path):
    assert table_of(cs.check(trip), tmp_path) == [
        ["From", "In all, MW", "<b>P, MW", "Gates, m3/s"],
        ["Net output", "Position", "Trade", "Imbalance", "G", "H", "Sum", "Sluice"],
        ["00:00", "40.0", "40.0", "0.0", "0.0", "40.0", "0.0", "40.0", "1.25"],
        ["01:00", "0.0", "40.0", "0.0", "-40.0 short", "0.0 set 40.0", "0.0", "0.0", "1.25"],
        ["02:00", "40.0", "", "0.0", "", "40.0", "0.0", "40.0", "1.25"],
    ]


def test_a_fix_says_what_each_changed_figure_was(trip, tmp_path):
    first, changed, last = table_of(cs.replan(trip), tmp_path)[2:]
    assert changed[:5] == ["01:00", "30.0 was 40.0", "40.0", "-10.0 was 0.0", "0.0"]
    assert changed[5:] == ["0.0 was 40.0", "30.0 was 0.0", "30.0 was 40.0", "1.25"]
    assert "was" not in "".join(first + last)


def test_pumping_is_negative_so_that_a_row_adds_up():
    case = cs.example("pumped-storage").updated({"time.duration": "2h"})
    (pump,) = list(case.watercourse.pumps.items())[:1]
    power = pump[1].power_range[1]
    schedule = schedule_sheets(cs.check(case, {"pump_power": {pump[0]: power}}))
    columns = {column.name: column.values[0] for group in schedule.groups for column in group.columns}
    assert columns[f"{pump[0]} (pump)"] == columns["Sum"] == pytest.approx(columns["Net output"])
    assert columns["Sum"] < 0


def steady(time, **sections):
    return case_of(
        {"A": tank(900)}, time=time, plants={"P": plant()}, schedule={"power": {"G": 10}}, **sections
    )


def test_a_week_is_whole_with_a_table_for_each_local_day():
    time = {"start": "2026-10-19 00:00", "duration": "7d", "period": "15min", "timezone": "Europe/Oslo"}
    schedule = schedule_sheets(cs.check(steady(time), step="15min"))
    assert schedule.left_out == []
    assert [len(sheet.rows) for sheet in schedule.sheets] == [96] * 6 + [100]
    assert [sheet.is_open for sheet in schedule.sheets] == [True] + [False] * 6
    sunday = schedule.sheets[-1]
    assert sunday.title == "Sunday 2026-10-25"
    assert [time for time, _ in sunday.rows[8:17:4]] == ["02:00+02:00", "02:00+01:00", "03:00"]


def test_a_long_plan_keeps_the_periods_that_change():
    case = steady({"start": "2026-01-05 00:00", "duration": "60d", "period": "1h"})
    schedule = schedule_sheets(cs.replan(cs.what_if(case, "G out from 2026-02-25 10:00 for 2h"), step="1h"))
    assert sum(len(sheet.rows) for sheet in schedule.sheets) == MOST_ROWS
    assert [sheet.title for sheet in schedule.sheets if sheet.is_open] == [
        "Wednesday 2026-02-25: changes in 2 periods"
    ]
    assert schedule.left_out[0].startswith("Of 1,440 periods, only the 768")


@pytest.mark.parametrize(
    ("plants", "units", "columns", "said"),
    [(25, 4, 26, "100 machines show only in their plants' sums"), (70, 1, MOST_COLUMNS, "no room for G59-0")],
)
def test_many_machines_give_way_to_their_plants_sums(plants, units, columns, said):
    stations = {
        f"P{p}": plant(units={f"G{p}-{u}": simple_unit() for u in range(units)}) for p in range(plants)
    }
    schedule = schedule_sheets(cs.check(case_of({"A": lake(5)}, plants=stations), step="1h"))
    assert len(schedule.sheets[0].rows[0][1]) == columns
    assert said in schedule.left_out[0]


@pytest.mark.parametrize(("resolution", "means"), [("15min", ["15.0", "30.0"]), ("2h", ["22.5"])])
def test_the_rows_are_true_means_at_any_resolution(resolution, means):
    power = {"2026-01-05 00:00": 0, "2026-01-05 00:30": 30}
    case = case_of({"A": lake(5)}, hours=2, plants={"P": plant()}, schedule={"power": {"G": power}})
    schedule = schedule_sheets(cs.check(case, resolution=resolution))
    assert [[cell.text for cell in cells] for _, cells in schedule.sheets[0].rows] == [[m, m] for m in means]
    assert bool(schedule.left_out) == (resolution == "2h")
