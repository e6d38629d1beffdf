"""Each kind of finding, on cases small enough to work by hand."""

import numpy as np
import pytest
from builders import HOUR, case_of, found, kinds, lake, plant, sea_at, simple_unit, tank

import cascade_sim as cs


def checked(flows, unit=None, reservoir=None, period="1h", follow="power", **sections):
    """One unit that gives 1 MW for each m3/s."""
    hours = len(flows) * {"1h": 1, "15min": 0.25, "2h": 2}[period]
    schedule = {"power": {"G": flows}} | sections.pop("schedule", {})
    station = plant(units={"G": unit or simple_unit()})
    case = case_of(
        {"A": reservoir or lake(5)}, hours, period, plants={"P": station}, schedule=schedule, **sections
    )
    return cs.check(case, follow=follow)


def told(report):
    return [
        (f.kind, f.object, f"{f.start:%H:%M}", f"{f.end:%H:%M}", round(f.amount, 6)) for f in report.findings
    ]


def test_a_sound_plan_holds():
    report = checked([10, 20])
    assert (report.ok, report.findings, report.holds_until, report.energy) == (True, [], None, 30)
    assert "The plan holds" in str(report)


def test_the_flood_is_told_in_local_time():
    report = cs.check(cs.example("flood"))
    assert report.spill == pytest.approx(4.67, abs=0.005)
    assert sum(finding.amount for finding in report.findings) == pytest.approx(report.spill)
    assert report.findings[0].message == "R6 spills 4.57 Mm3 from 2026-01-05 10:00 to 2026-01-06 17:45"
    assert report.holds_until.isoformat() == "2026-01-05T10:00:00+01:00"
    assert cs.check(cs.example("nine-reservoirs")).ok


def test_a_coarse_result_does_not_blur_the_findings():
    case = cs.example("flood")
    report = cs.check(case, resolution="1d")
    assert report.result.sizes["time"] == 7
    assert report.findings == cs.check(case).findings


def test_neighbouring_periods_make_one_episode():
    report = checked([1, 2, 9, 3], limits={"min_flow": {"P": 5}})
    assert told(report) == [("min_flow", "P", "00:00", "02:00", 4), ("min_flow", "P", "03:00", "04:00", 2)]


def test_dust_raises_nothing():
    limits = {"min_flow": {"P": 5}, "max_power": {"G": 10}, "min_volume": {"A": 5 - 15 * HOUR + 1e-7}}
    assert checked(
        [5 - 1e-7, 10 + 1e-7, -1e-9], unit=simple_unit(min_power=5), limits=limits | {"min_flow": {}}
    ).ok
    assert checked([5 - 1e-7, 10], limits=limits).ok


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"min_volume": {"A": 4.5}}, ("min_volume", "A", "01:00", "03:00", 0.22)),
        ({"min_level": {"A": [104, 104, 104.5]}}, ("min_level", "A", "02:00", "03:00", 0.22)),
        ({"max_level": {"A": {"2026-01-05 01:30": 104}}}, ("max_level", "A", "01:30", "03:00", 0.46)),
        ({"max_volume": {"A": [4.9, None, None]}}, ("max_volume", "A", "00:00", "01:00", 0.1)),
        ({"end_volume": {"A": 5}}, ("end_volume", "A", "03:00", "03:00", 0.72)),
        ({"max_flow": {"P": 80}}, ("max_flow", "P", "00:00", "02:00", 20)),
        ({"min_power": {"All": 10}, "groups": {"All": ["P"]}}, ("min_power", "All", "02:00", "03:00", 10)),
        ({"level_ramp_down": {"A": 0.3}}, ("level_ramp_down", "A", "00:00", "02:00", 0.06)),
        ({"power_ramp_down": {"P": 70}}, ("power_ramp_down", "P", "02:00", "03:00", 30)),
    ],
)
def test_each_limit(limits, expected):
    assert told(checked([100, 100, 0], limits=limits)) == [expected]


def test_a_dip_between_the_edges_of_a_period_is_seen():
    case = case_of(
        {"A": tank(5), "B": tank(1)},
        hours=1,
        gates={"Down": {"from": "A", "to": "B", "delay": "30min"}, "Out": {"from": "B"}},
        initial={"flow": {"Down": 0}},
        schedule={"gate_flow": {"Down": 200, "Out": 100}},
        limits={"min_volume": {"B": 0.9}},
    )
    assert told(cs.check(case)) == [("min_volume", "B", "00:00", "01:00", 0.08)]


def test_a_gate_beyond_its_capacity():
    curves = [{"level": [100, 110], "flow": [0, 40]}]
    gates = {"Small": {"from": "A", "max_flow": 10}, "Low": {"from": "A", "level_curves": curves}}
    report = cs.check(
        case_of({"A": sea_at(105)}, hours=1, gates=gates, schedule={"gate_flow": {"Small": 12, "Low": 25}})
    )
    assert [(f.kind, f.object, round(f.amount, 3)) for f in report.findings] == [
        ("max_flow", "Small", 2),
        ("max_flow", "Low", 5),
    ]


def test_the_first_ramp():
    sections = {"limits": {"ramp_down": {"P": 20}}, "initial": {"flow": {"P": 100}}}
    assert checked([80, 60, 40], **sections).ok
    assert told(checked([0, 0], **sections)) == [("ramp_down", "P", "00:00", "01:00", 80)]
    assert checked([100, 80], limits={"ramp_up": {"P": 20}}).ok


@pytest.mark.parametrize(("period", "allowed"), [("15min", 5), ("2h", 40)])
def test_a_ramp_scales_with_the_period(period, allowed):
    assert checked([0, allowed], period=period, limits={"ramp_up": {"P": 20}}).ok
    assert (
        found(checked([0, allowed + 1], period=period, limits={"ramp_up": {"P": 20}}), "ramp_up")[0].amount
        == 1
    )


def test_a_licence_rule_holds_within_its_band():
    limits = {"ramp_rules": {"P": [{"change": 7.5, "per": "15min", "between": [30, 60]}]}}
    assert checked([0, 37.5, 45, 52.5, 150], period="15min", limits=limits).ok
    assert told(checked([70, 50, 50], period="15min", limits=limits)) == [
        ("ramp_down", "P", "00:15", "00:30", 2.5)
    ]


def test_a_unit_outside_its_range():
    report = checked([0, 4, 20, 33], unit=simple_unit(min_power=10, max_power=30))
    assert told(report) == [
        ("unit_range", "G", "01:00", "02:00", 6),
        ("unit_range", "G", "03:00", "04:00", 3),
    ]


def test_a_flow_beyond_the_power_curve_is_not_passed_over():
    report = checked([None], schedule={"discharge": {"G": 230}})
    assert told(report) == [("unit_range", "G", "00:00", "01:00", 30)]


def test_a_flow_beyond_the_efficiency_table_is_a_warning():
    unit = {"turbine_efficiency": [{"head": 100, "flow": [10, 20], "efficiency": [88, 90]}]}
    case = case_of(
        {"A": sea_at(100)},
        plants={"P": plant(units={"G": unit}, outlet_level=0)},
        schedule={"power": {"G": 30}},
    )
    report = cs.check(case)
    assert report.ok
    assert "G runs outside the flows of the efficiency table" in report.warnings[0]


def test_least_up_and_down_times():
    unit = simple_unit(min_up_time="3h", min_down_time="2h")
    assert checked([5, 5, 5, 0, 0, 5], unit=unit).ok
    assert told(checked([5, 5, 0, 5], unit=unit)) == [
        ("min_up_time", "G", "00:00", "02:00", 1),
        ("min_down_time", "G", "02:00", "03:00", 1),
    ]
    assert checked([5, 0, 0], unit=unit, initial={"power": {"G": 5}, "since": {"G": "2h"}}).ok


def test_burning_energy_is_rejected():
    pump = {"power_curve": {"flow": [0, 80], "power": [0, 100]}}
    unit = {"power_curve": {"flow": [0, 80], "power": [0, 75]}}
    case = case_of(
        {"A": tank(1, size=1), "B": tank(5)},
        hours=2,
        plants={"P": plant(to="B", units={"G": unit}, pumps={"Pump": pump})},
        schedule={"power": {"G": 75}, "pump_power": {"Pump": [100, 0]}},
    )
    assert told(cs.check(case)) == [("pump_and_generate", "P", "00:00", "01:00", 100)]


def reserves(flows, held, reservoir=None, **product):
    schedule = {"reserve": {"FCR": {"G": held}}} if held else {}
    unit = simple_unit(min_power=10, max_power=50)
    return checked(flows, unit, reservoir, schedule=schedule, market={"reserves": {"FCR": product}})


def test_a_reserve_needs_room_on_a_running_unit():
    assert reserves([15, 45], 5).ok
    assert [amount for *_, amount in told(reserves([48, 30, 12], 5))] == [3, 3]
    assert reserves([10, 45], 5, direction="up").ok
    assert {finding.amount for finding in reserves([0], 5).findings} == {5}


def test_an_obligation_is_met_by_what_is_sold_or_else_by_any_room():
    assert told(reserves([30], 5, obligation=8)) == [("reserve", "FCR", "00:00", "01:00", 3)]
    assert told(reserves([30, 46], None, obligation=8)) == [("reserve", "FCR", "01:00", "02:00", 4)]


def test_an_amount_that_changes_within_a_block_is_warned_of():
    (warning,) = reserves([30] * 4, [5, 5, 2, 6], block="2h").warnings
    assert "up to 4 MW" in warning and "03:00" in warning
    assert not reserves([30] * 4, [5, 5, 2, 2], block="2h").warnings
    assert not reserves([30] * 4, [5, 2, 5, 2], block="4h", pattern=["a", "b"]).warnings
    assert not reserves([30] * 2, [2, 6], block="2h", obligation=[0, 6]).warnings


def test_a_reserve_needs_water_behind_it():
    report = reserves([20], 10, lake(25 * HOUR), endurance="1h")
    assert told(report) == [("reserve", "A", "00:00", "01:00", round(5 * HOUR, 6))]


def test_drift_is_told_apart_from_a_breach():
    report = checked(
        [100] * 4, schedule={"volume": {"A": [4.64, 4.28, 4.0, 3.7]}, "discharge": {"G": [100, 100, 100, 90]}}
    )
    assert told(report) == [("drift", "A", "03:00", "04:00", 0.14), ("drift", "G", "03:00", "04:00", 10)]
    assert (report.ok, report.holds_until, report.drifts_from.hour) == (False, None, 3)
    assert "keeps every limit, but strays from its own figures from 2026-01-05 03:00" in report.verdict


def test_a_plan_that_drifts_at_once_holds_until_its_first_breach():
    report = checked([100] * 4, schedule={"discharge": {"G": 90}}, limits={"min_volume": {"A": 4}})
    assert report.verdict == (
        "The plan has 2 findings. It holds until 2026-01-05 02:00, "
        "but strays from its own figures from the start."
    )
    assert [report.as_json()[key][11:16] for key in ("drifts_from", "holds_until")] == ["00:00", "02:00"]


def test_a_result_is_a_schedule_that_holds_until_the_inflow_changes():
    case = cs.example("nine-reservoirs")
    plan = cs.simulate(case)
    for follow in ("power", "discharge"):
        assert cs.check(case, plan, follow=follow).ok
    wetter = cs.check(case.updated({"inflow.R7": 5}), plan)
    assert (kinds(wetter), wetter.findings[0].object) == ({"drift"}, "R7")


def test_the_value_is_sales_less_starts_plus_the_water_left():
    market = {"price": [30, -10, 50], "water_value": {"A": 1000}}
    report = checked([10, 0, 20], unit=simple_unit(start_cost=7, stop_cost=2), market=market)
    np.testing.assert_allclose(report.result.revenue, [300, 0, 1000])
    assert report.value == pytest.approx(1300 - 2 * 7 - 2 + 1000 * (5 - 30 * HOUR))
    assert checked([10]).value is None


@pytest.mark.parametrize(
    ("market", "worth"),
    [
        ({"water_value": {"A": {"volume": [0, 2, 8], "value": [100, 10, 1]}}}, 230),
        ({"cuts": [{"constant": [0, 300], "slope": {"A": [100, 20]}}]}, 400),
        ({"energy_value": {"A": 36}}, 36 * 5 / HOUR),
    ],
)
def test_the_ways_to_value_water(market, worth):
    assert checked([0], market=market).value == pytest.approx(worth)


def test_water_in_transit_has_the_value_of_where_it_is_going():
    case = case_of(
        {"A": tank(1), "B": tank()},
        hours=1,
        gates={"Gate": {"from": "A", "to": "B", "delay": "5h"}},
        initial={"flow": {"Gate": 0}},
        schedule={"gate_flow": {"Gate": 100}},
        market={"water_value": {"B": 1000}},
    )
    assert cs.check(case).value == pytest.approx(360)


def test_inflow_and_price_count_as_they_change_within_a_period():
    half_past = {"2026-01-05 00:00": 0, "2026-01-05 00:30": 40}
    sections = {"schedule": {"power": {"G": half_past}}, "market": {"price": half_past}}
    inflow = {"A": {"2026-01-05 00:00": 40, "2026-01-05 00:30": 0}}
    report = checked([0], reservoir=lake(10), inflow=inflow, **sections)
    assert (report.spill, report.value) == pytest.approx((20 * HOUR, 20 * 40))


def test_a_level_that_cannot_be_held():
    gates = {"Gate": {"from": "A", "max_flow": 10}}
    case = case_of(
        {"A": lake(5)}, hours=2, gates=gates, inflow={"A": [10, 110]}, schedule={"hold_level": {"Gate": 105}}
    )
    assert told(cs.check(case)) == [("hold_level", "Gate", "01:00", "02:00", 0.36)]


def test_cutting_a_run_makes_no_ramp_too_steep():
    case = case_of(
        {"A": lake(5)},
        plants={"P": plant()},
        schedule={"power": {"G": [0, 20, 40, 60]}},
        limits={"ramp_up": {"P": 20}},
    )
    assert cs.check(case, until="02:15").ok
    for resolution in ("2h", "10min"):
        assert cs.check(cs.resume(case, cs.simulate(case, until="02:00", resolution=resolution))).ok


def test_water_that_cuts_value_gains_nothing_by_an_energy_value():
    cuts = [{"constant": [0, 300], "slope": {"A": [100, 20]}}]
    assert checked([0], market={"cuts": cuts, "energy_value": {"A": 36}}).value == pytest.approx(400)


def test_a_plant_named_as_its_lake_brings_its_units_earlier_flow_to_a_group():
    case = case_of(
        {"A": lake(5)},
        plants={"A": plant()},
        initial={"flow": {"G": 20}},
        schedule={"power": {"G": 20}},
        limits={"groups": {"All": ["A"]}, "ramp_up": {"All": 1}},
    )
    assert cs.check(case).findings == []


def test_an_optimisers_schedule_keeps_the_reserves_that_its_value_counts():
    case = checked([10, 20], market={"price": 1, "reserves": {"FCR": {"price": 5}}}).case
    proposal = cs.Proposal({"power": {"G": [10, 20]}, "reserve": {"FCR": {"G": [4, 0]}}})
    made = cs.optimise(case, lambda _: proposal)
    assert cs.check(case, made.schedule).value == made.report.value == pytest.approx(30 + 20)


def test_obligations_that_no_machine_is_given_keep_to_shares_and_share_the_room():
    assert [f.amount for f in reserves([30], None, obligation=8, max_share=0.1).findings] == [3]
    up = {"direction": "up", "obligation": 10}
    report = checked([38], simple_unit(max_power=50), market={"reserves": {"aFRR": up, "mFRR": up}})
    assert told(report) == [("reserve", "aFRR and mFRR", "00:00", "01:00", 8)]
