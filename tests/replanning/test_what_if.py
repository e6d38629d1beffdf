import numpy as np
import pytest
from builders import HOUR, case_of, column, lake, plant, simple_unit

import cascade_sim as cs
from cascade_sim.planning.what_if import flows_changed


@pytest.fixture
def case():
    units = {name: simple_unit(max_power=30) for name in ("G1", "G 2")}
    return case_of(
        {"A": lake(5)},
        time={"start": "2026-01-05 22:00", "timezone": "Europe/Oslo", "duration": "4h"},
        plants={"P": plant(units=units)},
        gates={"Gate": {"from": "A"}},
        inflow={"A": [10, 20, 30, 40]},
        schedule={"power": {"G1": 20}, "discharge": {"G 2": [0, 0, 5, 5]}},
    )


@pytest.mark.parametrize(
    ("change", "variable", "expected"),
    [
        ("A +100 m3/s for 2h", "inflow", [110, 120, 30, 40]),
        ("A -10 m³/s from 23:30 to 01:00", "inflow", [10, 15, 20, 40]),
        ("A 7 m3/s from 2026-01-06 01:00", "inflow", [10, 20, 30, 7]),
        ("G1 out from 00:00", "power", [20, 20, 5, 5]),
        ("P out until 23:00", "power", [0, 20, 25, 25]),
        ("P +20 MW from 23:00 to 01:00", "power", [20, 40, 45, 25]),
        ("G 2: +3 MW from 23:00 for 2h", "power", [20, 23, 28, 25]),
        ("G1 -50 MW for 1h", "power", [0, 20, 25, 25]),
        ("Gate 4 m3/s from 01:00", "gate_flow", [0, 0, 0, 4]),
        ("A +12,5 m3/s for 1,5h", "inflow", [22.5, 26.25, 30, 40]),
        ("A +0,125 m3/s for 1h from 23:00", "inflow", [10, 20.125, 30, 40]),
        ("A +36 m3/s from 22:59:50 to 23:00:20", "inflow", [10.1, 20.2, 30, 40]),
        ("A +50%", "inflow", [15, 30, 45, 60]),
        ("A inflow -20 % until 00:00", "inflow", [8, 16, 30, 40]),
        ("G1 stop from 23:00 to 01:00", "power", [20, 0, 5, 25]),
        ("G 2 off at 01:00", "power", [20, 20, 25, 20]),
        ("P stopped from 00:30", "power", [20, 20, 12.5, 0]),
        ("G1 +10% from 01:00", "power", [20, 20, 25, 27]),
        ("P -50%", "power", [10, 10, 12.5, 12.5]),
    ],
)
def test_a_change_in_one_line(case, change, variable, expected):
    np.testing.assert_allclose(cs.simulate(cs.what_if(case, change))[variable].values.sum(axis=1), expected)


def test_a_unit_within_a_plants_schedule(case):
    changed = cs.what_if(case, "G 2 +10 MW from 01:00", schedule={"power": {"P": 20}})
    np.testing.assert_allclose(cs.simulate(changed).power[-2:], [[20, 0], [20, 10]])


def test_starting_from_now_with_a_measured_level(case):
    result = cs.simulate(cs.what_if(case, now="23:40"))
    assert result.volume[0].item() == pytest.approx(5 - 10 * HOUR)
    assert result.volume[-1] == pytest.approx(cs.simulate(case).volume[-1].item())
    measured = cs.simulate(cs.what_if(case, "A at 107.5 m", "A +60 m3/s for 20min", now="23:40"))
    assert measured.volume[0].item() == 7.5
    np.testing.assert_allclose(column(measured, "inflow", "A"), [80, 30, 40])


def test_the_flood_is_a_what_if_on_the_plan():
    flood = cs.what_if(cs.example("nine-reservoirs"), "R6 +100 m3/s for 24h")
    assert cs.check(flood).spill == pytest.approx(cs.check(cs.example("flood")).spill)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("more rain", "say it as in"),
        ("G3 out", 'no "G3"'),
        ("A +5 MW", '"A" cannot be changed in that way'),
        ("A +1,000 m3/s", "may mean 1000 or 1;"),
        ("A +1.000,5 m3/s", "no thousands marks"),
        ("A +1,000.5 m3/s", "no thousands marks"),
        ("A +1,000,000 m3/s", "no thousands marks"),
        ("A +1 000 m3/s", 'there is no "A .1"'),
        ("A +5 m3/s for 1,800s", "may mean 1800 or 1.8;"),
        ("A at 80%", "needs its sign"),
        ("G1 -120%", "no more than 100%"),
        ("G1 max -5 MW", "with no sign"),
        ("Gate max 5 MW", 'say it as in "Gate .5 m3/s"'),
        ("G1 +5", 'say it as in "G1 .20 MW"'),
        ("G1 down", "cannot be changed in that way"),
        ("A stop", "cannot be changed in that way"),
        ("G1 out from 14:00", "no time within the case"),
        ("A at 50 m", "below the bottom"),
        ("A +5 m3/s for 2", "a duration with its unit"),
    ],
)
def test_a_change_that_is_not_understood_is_refused(case, change, message):
    with pytest.raises(cs.InputError, match=message):
        cs.what_if(case, change)


def test_a_late_schedule_takes_over_where_it_starts():
    case = case_of({"A": lake(5)}, plants={"P": plant()}, schedule={"discharge": {"G": 10}})
    fix = {"discharge": {"G": {"2026-01-05 01:20": 40, "end": "2026-01-05 04:00"}}}
    later = cs.what_if(case, now="03:00", schedule=fix)
    assert later.start_volumes["A"] == pytest.approx(5 - (10 * 80 + 40 * 100) / 60 * HOUR)
    for refused, now in ((case, "01:00"), (case.replaced(schedule={}), "03:00")):
        with pytest.raises(cs.InputError, match="starts at 2026-01-05 01:20"):
            cs.what_if(refused, now=now, schedule=fix)


def test_a_level_after_at_may_be_below_zero():
    case = cs.what_if(case_of({"Sea": lake(5.5, bottom=-5)}), "Sea at -0.4 m")
    assert cs.simulate(case).level.values[0, 0] == pytest.approx(-0.4)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_clock_change_that_is_past_is_no_bar(day):
    time = {"start": day, "duration": "3d", "timezone": "Europe/Oslo"}
    case = case_of({"A": lake(5)}, plants={"P": plant()}, time=time, schedule={"power": {"G": 1}})
    assert (cs.simulate(cs.what_if(case, "G out from 22:00 to 02:00")).power == 0).sum() == 4


def test_a_hole_in_a_schedule_is_no_late_start(tmp_path):
    case = case_of({"A": lake(5)}, 12, plants={"P": plant()}, schedule={"power": {"G": 10}})
    rows = (f"2026-01-05 {hour:02}:00,{'' if hour == 5 else 20}" for hour in range(3, 12))
    (tmp_path / "fix.csv").write_text("\n".join(["time,G", *rows]))
    with pytest.raises(cs.InputError, match="05:00"):
        cs.what_if(case, now="09:00", schedule=tmp_path / "fix.csv")


def test_a_stop_is_an_order_and_no_outage(case):
    stopped = cs.what_if(case, "G1 stop")
    assert (dict(stopped.outages), cs.check(stopped).findings) == ({}, [])
    assert not cs.check(cs.what_if(case, "G1 out")).ok


def test_a_plants_stop_also_stops_its_pumps():
    pumps = {"Pump": {"power_curve": {"flow": [0, 10], "power": [0, 10]}}}
    schedule = {"power": {"P": [9, 9, 0, 0]}, "pump_flow": {"Pump": [0, 0, 5, 5]}}
    case = case_of(
        {"A": lake(5), "B": lake(5, bottom=0)}, plants={"P": plant(to="B", pumps=pumps)}, schedule=schedule
    )
    result = cs.simulate(cs.what_if(case, "P stop from 01:00 to 03:00"))
    np.testing.assert_allclose(result.power[:, 0], [9, 0, 0, 0])
    np.testing.assert_allclose(result.pump_flow[:, 0], [0, 0, 0, 5])


@pytest.mark.parametrize("schedule", [{"gate_flow": {"Gate": 8}}, {"hold_level": {"Gate": 105}}])
def test_a_gate_is_closed_or_scaled_whatever_steered_it(schedule):
    case = case_of({"A": lake(5)}, gates={"Gate": {"from": "A"}}, inflow={"A": 8}, schedule=schedule)
    changed = cs.what_if(case, "Gate -25% from 01:00", "Gate closed from 03:00")
    np.testing.assert_allclose(cs.simulate(changed).gate_flow[:, 0], [8, 6, 6, 0], atol=0.05)


def test_a_share_of_a_whole_plants_order_may_start_another_unit(case):
    report = cs.check(cs.what_if(case, "P +100% from 00:00", schedule={"power": {"P": 25}}))
    np.testing.assert_allclose(report.result.power.sum("unit"), [25, 25, 50, 50])
    assert report.ok


def test_the_stricter_of_two_deratings_counts(case):
    derated = cs.what_if(case, "G1 max 12,5 MW from 23:00 for 2h", "G1 max 18 MW from 00:00")
    most = derated.limits.derating["G1"].timeline(case.horizon).means(case.horizon.edges)
    np.testing.assert_array_equal(most, [np.nan, 12.5, 12.5, 18])
    assert sum(finding.amount for finding in cs.check(derated).findings if finding.kind == "max_power") > 0
    np.testing.assert_allclose(
        cs.replan(derated).report.result.power.sel(unit="G1"), [20, 12.5, 12.5, 18], atol=0.11
    )


def test_a_name_may_hold_the_words_of_a_what_if():
    units = {name: simple_unit() for name in ("G", "G max", "Out for repair")}
    case = case_of({"A": lake(5)}, plants={"P": plant(units=units)}, schedule={"power": {"G": 1}})
    changed = cs.what_if(case, "G max 7 MW", "Out for repair 3 MW for 1h", "'G' max 5 MW")
    np.testing.assert_allclose(cs.simulate(changed).power[0], [1, 7, 3])
    assert list(changed.limits.derating) == ["G"]


def test_a_reservoir_and_a_plant_of_one_name_are_told_apart():
    case = case_of({"A": lake(5)}, plants={"A": plant()}, inflow={"A": 10}, schedule={"power": {"G": 1}})
    with pytest.raises(cs.InputError, match="names both"):
        cs.what_if(case, "A +50%")
    assert cs.simulate(cs.what_if(case, "A inflow +50%")).inflow[0, 0] == 15


def test_the_inflows_that_change_are_known(case):
    assert flows_changed(case, ["A +50%", "G1 +10%", "price +10%"]) == {"A"}
    assert flows_changed(case, ["A at 104 m", "Gate 4 m3/s"]) == set()
