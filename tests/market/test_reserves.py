"""Reserves that stand, last, keep to the clock and are called, each worked by hand."""

import numpy as np
import pytest
from builders import HOUR, column, kinds, lake, simple_unit, tank
from market.stations import assert_sums, episodes, forecasts, from_times, pair, station, warned

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

PUMP = {"M": simple_unit(max_power=60)}
CALLED = 1170 / 3600  # The hours from 00:10:30 to 00:30.


def call(share):
    return from_times(t0000=0, t001030=share, t0030=0)


def holding(schedule, held, product, market=None, hours=1, **sections):
    market = {"price": 50, "reserves": {"R": {"price": 12, **product}}, **(market or {})}
    return station(hours=hours, schedule={**schedule, "reserve": {"R": held}}, market=market, **sections)


@pytest.mark.parametrize("share", [0.5, -0.5, 1, -1])
@pytest.mark.parametrize("follows", ["power", "discharge"])
@pytest.mark.parametrize("position", [None, 40, "planned"])
def test_a_unit_moves_by_its_share_from_that_second(share, follows, position):
    product = {"activation": call(share), "activation_price": 90}
    case = holding({follows: {"G": 40}}, {"G": 10}, product, {"position": position})
    report = cs.check(case, resolution="30s")
    assert report.ok
    assert column(report.result, "power", "G") == pytest.approx(
        [40] * 21 + [40 + 10 * share] * 39 + [40] * 60
    )
    assert column(report.result, "volume", "A")[-1] == pytest.approx(500 - (40 + 10 * share * CALLED) * HOUR)
    assert_sums(report, energy=40 * 50, reserves=10 * 12 + 10 * share * CALLED * 90)


def test_one_second_of_activation_earns_the_price_of_energy_where_it_has_none():
    product = {"activation": from_times(t0000=0, t001007=1, t001008=0)}
    report = cs.check(holding({"power": {"G": 40}}, {"G": 36}, product))
    assert report.energy == pytest.approx(40.01)
    assert_sums(report, energy=2000, reserves=36 * 12 + 0.01 * 50)


def test_calls_up_and_down_within_one_period_are_each_at_the_price_of_their_time():
    product = {
        "activation": from_times(t0000=1, t0030=-1),
        "activation_price": from_times(t0000=90, t0030=20),
    }
    report = cs.check(holding({"power": {"G": 40}}, {"G": 10}, product, {"position": 40}))
    assert report.ok
    assert_sums(report, energy=2000, reserves=120 + 5 * 90 - 5 * 20)


@pytest.mark.parametrize("share", [0.5, -0.5])
@pytest.mark.parametrize("follows", ["pump_power", "pump_flow"])
def test_a_pump_that_is_called_upward_pumps_less(share, follows):
    product = {"activation": call(share), "activation_price": 90}
    report = cs.check(holding({follows: {"M": 40}}, {"M": 10}, product, {"position": -40}, pumps=PUMP))
    assert report.ok
    assert column(report.result, "pump_power", "M") == pytest.approx([40 - 10 * share * CALLED])
    assert_sums(report, energy=-2000, reserves=120 + 10 * share * CALLED * 90)


@pytest.mark.parametrize("follows", ["power", "discharge"])
@pytest.mark.parametrize("share", [1, -1])
def test_a_plant_that_is_scheduled_as_a_whole_is_called(follows, share):
    """It takes both units, each within 30 and 50 MW, to give 80."""
    curve = {"flow": [0, 40, 60], "power": [0, 40, 50]}  # Both are best at 40 MW.
    units = pair(min_power=30, power_curve=curve)
    case = holding({follows: {"P": 80}}, {"G": 4}, {"activation": call(share)}, {"position": 80}, units=units)
    report = cs.check(case)
    assert report.ok
    assert report.result.power.values[0] == pytest.approx([40 + 4 * share * CALLED, 40], abs=1e-3)


@pytest.mark.parametrize("share", [1, -1])
def test_a_plant_that_holds_a_level_is_called_and_then_holds_it_again(share):
    case = holding(
        {"hold_level": {"P": 105}}, {"G": 10}, {"activation": call(share)}, upper=lake(5), inflow={"A": 40}
    )
    result = cs.simulate(case, resolution="30s")
    assert column(result, "power", "G")[1:60] == pytest.approx([40] * 20 + [40 + 10 * share] * 39, abs=0.01)
    assert column(result, "level", "A")[[60, -1]] == pytest.approx([105 - 10 * share * CALLED * HOUR, 105])


def test_two_products_on_one_unit_add_up():
    case = station(
        hours=1,
        schedule={"power": {"G": 40}, "reserve": {"R": {"G": 10}, "S": {"G": 4}}},
        market={
            "price": 50,
            "position": 40,
            "reserves": {
                "R": {"activation": 0.5, "activation_price": 90},
                "S": {"activation": -0.5, "activation_price": 20},
            },
        },
    )
    report = cs.check(case)
    assert (report.ok, report.energy) == (True, pytest.approx(43))
    assert_sums(report, energy=2000, reserves=5 * 90 - 2 * 20)


def test_a_called_unit_takes_its_ramp_time():
    """At 10 MW a minute, 10 MW take a minute: half a minute's worth is missing."""
    units = {"G": simple_unit(max_power=100, ramp_time="10min")}
    product = {"activation": from_times(t0000=0, t0030=1)}
    case = holding({"power": {"G": 40}}, {"G": 10}, product, units=units, initial={"power": {"G": 40}})
    assert cs.check(case).energy == pytest.approx(40 + 10 * 29.5 / 60, abs=0.01)


@pytest.mark.parametrize(("direction", "share"), [("up", -1), ("down", 1)])
def test_a_call_in_a_direction_that_the_product_lacks_moves_nothing(direction, share):
    report = cs.check(holding({"power": {"G": 40}}, {"G": 10}, {"direction": direction, "activation": share}))
    assert_sums(report, energy=2000, reserves=120)
    assert warned(report, "R", "activat")


def test_a_reserve_that_is_called_in_full_does_not_need_its_room_twice():
    assert cs.check(holding({"power": {"G": 90}}, {"G": 10}, {"activation": 1}, {"position": 90})).ok


def test_the_findings_are_those_of_the_machines_as_called():
    case = holding({"power": {"G": 40}}, {"G": 10}, {"activation": call(1)}, limits={"max_flow": {"P": 47}})
    assert episodes(cs.check(case)) == [("max_flow", "P", "00:10", "00:30", 3)]


def test_a_call_that_a_tripped_unit_cannot_answer_is_imbalance():
    product = {"direction": "up", "activation": 1, "activation_price": 90}
    market = {"position": 40, "imbalance_price": 150}
    report = cs.check(cs.what_if(holding({"power": {"G": 40}}, {"G": 10}, product, market), "G out"))
    assert_sums(report, energy=2000, reserves=120 + 10 * 90, imbalance=-50 * 150)


@pytest.mark.parametrize("members", [2, 32])
def test_each_member_of_an_ensemble_is_called(members):
    case = holding({"power": {"G": 40}}, {"G": 10}, {"activation": call(1), "activation_price": 90}, hours=2)
    flows = np.arange(members, dtype=float)
    inflow = forecasts(flows)
    ends = cs.simulate(case, inflow=inflow).volume.sel(reservoir="A").isel(instant=-1)
    assert ends.values == pytest.approx(500 + (2 * flows - 80 - 10 * CALLED) * HOUR, abs=1e-9)
    assert_sums(cs.check(case, inflow=inflow), energy=4000, reserves=240 + 10 * CALLED * 90)


@pytest.mark.parametrize(
    ("spinning", "held", "sections", "lacking"),
    [
        (True, 30, {}, [30]),
        (False, 30, {}, []),
        (False, 110, {}, [10]),
        (False, 30, {"limits": {"derating": {"G": 22}}}, [8]),
        (False, 30, {"limits": {"derating": {"P": 22}}}, [8]),
        (False, 30, {"outages": {"G": 1}}, [30]),
        (False, 30, {"outages": {"P": 1}}, [30]),
    ],
)
def test_a_unit_that_stands_still_holds_only_a_standing_reserve(spinning, held, sections, lacking):
    units = {"G": simple_unit(min_power=20, max_power=100)}
    case = holding(
        {"power": {"G": 0}}, {"G": held}, {"direction": "up", "spinning": spinning}, units=units, **sections
    )
    report = cs.check(case)
    assert kinds(report) <= {"reserve"}
    assert [each.amount for each in report.findings] == pytest.approx(lacking)


def test_a_standing_unit_has_no_downward_room():
    report = cs.check(holding({"power": {"G": 0}}, {"G": 10}, {"spinning": False}))
    assert episodes(report) == [("reserve", "G", "00:00", "01:00", 10)]


def test_a_standing_reserve_that_is_called_starts_the_unit():
    units = {"G": simple_unit(min_power=20, max_power=100, start_cost=300, stop_cost=40)}
    product = {"direction": "up", "spinning": False, "activation": call(1), "activation_price": 90}
    report = cs.check(holding({"power": {"G": 0}}, {"G": 30}, product, {"position": 0}, units=units))
    assert report.ok
    assert_sums(report, reserves=30 * 12 + 30 * CALLED * 90, starts=-340)


def test_a_derating_takes_the_room_of_a_running_unit():
    case = holding({"power": {"G": 40}}, {"G": 10}, {}, limits={"derating": {"G": 46}})
    assert episodes(cs.check(case)) == [("reserve", "G", "00:00", "01:00", 4)]


# Two hours of 10 MW take 20 hours of 1 m3/s, and there is water or room for 15. The volumes stay level.
NEARLY_EMPTY, NEARLY_FULL = tank(15 * HOUR, size=10), tank(10 - 15 * HOUR, size=10)


@pytest.mark.parametrize(
    ("machine", "direction", "reservoirs", "market", "lacking"),
    [
        ("G", "up", {"upper": NEARLY_EMPTY}, {}, ["A"]),
        ("G", "up", {"upper": NEARLY_FULL}, {}, []),
        ("G", "down", {"upper": NEARLY_EMPTY}, {}, []),
        ("G", "down", {"upper": NEARLY_FULL}, {}, ["A"]),
        ("G", "both", {"upper": NEARLY_FULL}, {}, ["A"]),
        ("G", "down", {"upper": NEARLY_FULL}, {"flow_cost": {"A": 0}}, []),
        ("M", "up", {"upper": NEARLY_EMPTY}, {}, []),
        ("M", "down", {"upper": NEARLY_FULL}, {}, ["A"]),
        ("M", "down", {"lower": NEARLY_EMPTY}, {}, ["B"]),
    ],
)
def test_endurance_needs_water_or_room(machine, direction, reservoirs, market, lacking):
    schedule, flow = ({"power": {"G": 40}}, 40) if machine == "G" else ({"pump_power": {"M": 40}}, -40)
    product = {"direction": direction, "endurance": "2h"}
    inflow = {"A": flow, "B": -flow}
    report = cs.check(
        holding(schedule, {machine: 10}, product, market, pumps=PUMP, inflow=inflow, **reservoirs)
    )
    assert episodes(report) == [("reserve", name, "00:00", "01:00", 5 * HOUR) for name in lacking]


def in_blocks(start, duration, period, block, held=0):
    time = {"start": start, "duration": duration, "period": period, "timezone": "Europe/Oslo"}
    return holding({"power": {"G": 40}}, {"G": held}, {"block": block}, time=time)


@pytest.mark.parametrize("now", [None, "00:45", "01:00", "01:07"])
@pytest.mark.parametrize(("change", "on_the_clock"), [("02:00", True), ("02:45", False), ("03:00", False)])
def test_blocks_stay_on_the_clock_after_a_later_start(now, change, on_the_clock):
    held = {"2026-01-05 00:00": 5, f"2026-01-05 {change}": 10}
    case = cs.what_if(in_blocks("2026-01-05 00:00", "6h", "15min", "2h", held), now=now)
    assert warned(cs.check(case), "block") is not on_the_clock


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("now", [None, "01:30", "05:00"])
@pytest.mark.parametrize(("change", "on_the_clock"), [("07:00", False), ("08:00", True), ("09:00", False)])
def test_blocks_stay_on_the_clock_when_it_changes(day, now, change, on_the_clock):
    held = {f"{day} 00:00": 5, f"{day} {change}": 10}
    case = cs.what_if(in_blocks(f"{day} 00:00", "1d", "1h", "4h", held), now=now)
    assert warned(cs.check(case), "block") is not on_the_clock


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_the_milp_sells_blocks_on_the_clock_when_it_changes(day):
    """Only the block from 08:00 to 12:00 pays: 30 for one hour, less 1 for each of the others."""
    price = {f"{day} 00:00": -1, f"{day} 08:00": 30, f"{day} 09:00": -1}
    case = in_blocks(f"{day} 00:00", "1d", "1h", "4h").updated(
        {
            "market.reserves.R.price": price,
            "market.reserves.R.max_sale": 10,
            "market.price": 0,
            "schedule": None,
        }
    )
    held = cs.optimise(case).schedule.reserve.sel(product="R", machine="G").to_series()
    assert held[held > 1e-6].tz_localize("UTC").tz_convert("Europe/Oslo").index.hour.tolist() == [
        8,
        9,
        10,
        11,
    ]
