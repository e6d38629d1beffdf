"""What changes within a period, and periods that are cut short."""

import pytest
import xarray as xr
from builders import case_of, found, kinds, plant, simple_unit, tank

import cascade_sim as cs


def one_unit(schedule, hours=4, unit=None, **sections):
    plants = {"P": plant(units={"G": simple_unit(**unit or {})})}
    return case_of({"A": tank(500)}, hours, plants=plants, schedule=schedule, **sections)


def amounts(case, **options):
    return [round(finding.amount, 4) for finding in cs.check(case, **options).findings]


def holding(mw):
    held = {f"2026-01-05 {clock}": value for clock, value in mw.items()}
    market = {"price": 0, "reserves": {"R": {"direction": "up", "price": 10}}}
    return one_unit({"power": {"G": 90}, "reserve": {"R": {"G": held}}}, 2, {"max_power": 100}, market=market)


def test_a_reserve_counts_from_its_own_instant():
    assert amounts(holding({"00:00": 0, "00:45": 20, "01:00": 0})) == [10]
    assert cs.check(holding({"00:15": 5})).value == pytest.approx(5 * 10 * 1.75)


@pytest.mark.parametrize(("least", "expected"), [(3, []), (4, [0.544])])
def test_a_limit_counts_from_its_own_instant(least, expected):
    time = {"start": "2026-04-27", "duration": "14d", "period": "7d"}
    limits = {"min_volume": {"A": {"yearly": {"01-01": 0, "05-01": least}}}}
    case = case_of({"A": tank(0)}, time=time, inflow={"A": 10}, limits=limits)
    assert amounts(case) == pytest.approx(expected, abs=2e-4)


def test_a_plants_flow_is_judged_apart_from_its_ramps():
    assert amounts(one_unit({"discharge": {"P": [0, 300, 0]}}, 3, {"ramp_time": "5min"})) == [100]
    sound = one_unit({"discharge": {"P": [0, 100, 100]}}, 3, {"ramp_time": "10min"})
    assert amounts(sound, resolution="1min") == []


def test_a_ramp_is_no_part_of_a_units_share_of_its_plants_order():
    case = one_unit({"power": {"P": [100, 100, 0, 0]}}, 4, {"max_power": 100, "ramp_time": "10min"})
    assert cs.replan(case).schedule.power.values[:, 0] == pytest.approx([100, 100, 0, 0])


@pytest.mark.parametrize(
    ("flows", "limit", "hours", "period", "now", "until"),
    [
        ([0, 20, 40, 60, 80, 100, 100, 100], 20, 8, "1h", "00:40", "04:15"),
        ([0, 24, 48], 1, 72, "1d", None, "2026-01-07 12:00"),
        ([0, 12, 16], 1, 24, ["8h", "12h", "4h"], None, "12:00"),
    ],
)
def test_a_cut_period_allows_its_whole_step(flows, limit, hours, period, now, until):
    case = one_unit({"discharge": {"G": flows}}, hours, period=period, limits={"ramp_up": {"P": limit}})
    assert amounts(cs.what_if(case, now=now), until=until) == []
    tighter = case.updated({"limits.ramp_up.P": 0.99 * limit})
    assert set(kinds(cs.check(cs.what_if(tighter, now=now), until=until))) == {"ramp_up"}


def test_a_cut_period_is_judged_whole():
    case = one_unit({"discharge": {"G": [50, 0, 0, 0, 0, 0]}}, 6, limits={"volume_ramp_down": {"A": 0.1}})
    assert amounts(cs.what_if(case, now="00:30")) == amounts(case) == [0.08]


@pytest.mark.parametrize("inflows", [[0.0, 300.0], [300.0, 0.0]])
def test_each_member_is_judged_apart_from_its_ramps_on_its_own_inflow(inflows):
    case = one_unit({"discharge": {"P": 250}}, 4, {"ramp_time": "1min"}).updated({"initial.volume.A": 0})
    members = xr.DataArray(inflows, dims="member") * xr.ones_like(cs.simulate(case).inflow)
    assert [f.probability for f in found(cs.check(case, inflow=members), "unit_range")] == [0.5]
