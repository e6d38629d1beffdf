"""The position, trades and imbalance, with each sum worked by hand."""

import json

import pandas as pd
import pytest
import xarray as xr
from builders import HOUR, simple_unit, tank
from market.stations import assert_sums, episodes, forecasts, from_times, pair, station, warned

import cascade_sim as cs
from cascade_sim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

PRICES = {"price": 50, "buy_price": 70, "sale_price": 35, "imbalance_price": {"short": 150, "long": 10}}
PUMP = {"M": simple_unit(max_power=40)}


def sold(position, power, trade=None, hours=4, period="1h", **market):
    schedule = {"power": {"G": power}} | ({} if trade is None else {"trade": trade})
    market = PRICES | {"position": position} | market
    return station(hours=hours, period=period, schedule=schedule, market=market)


def test_the_manuals_example():
    report = cs.check(sold(40, 15, trade=-20, hours=1))
    assert_sums(report, energy=2000, trades=-1400, imbalance=-750)
    assert episodes(report) == [("imbalance", report.findings[0].object, "00:00", "01:00", 5)]
    assert report.findings[0].unit == "MWh"


@pytest.mark.parametrize("position", [None, [None] * 4])
def test_with_nothing_sold_output_earns_the_price(position):
    report = cs.check(sold(position, [10, 20, 30, 40], price=[1, 2, 3, -4]))
    assert report.ok
    assert_sums(report, energy=10 + 40 + 90 - 160)


def test_a_position_that_is_null_for_some_periods():
    report = cs.check(sold([30, None, 0, None], [20, 20, 20, 5], price=[40, 50, 60, 70]))
    assert_sums(report, energy=30 * 40 + 20 * 50 + 0 * 60 + 5 * 70, imbalance=-10 * 150 + 20 * 10)
    assert report.balance.imbalance == pytest.approx([-10, 0, 20, 0])


def test_a_position_that_ends_within_a_period():
    report = cs.check(sold(from_times(t0000=30, t0130=None), from_times(t0000=30, t0130=10), hours=2))
    assert report.ok
    assert_sums(report, energy=(30 * 1.5 + 10 * 0.5) * 50)


def test_each_trade_is_at_its_own_price():
    trade = [-10, 5, 0, -2]
    power = [30, 45, 40, 38]
    case = sold(40, power, trade, hours=2, period="30min", buy_price=[70, 1, 1, 90], sale_price=[1, 30, 1, 1])
    report = cs.check(case)
    assert report.ok
    assert_sums(report, energy=40 * 2 * 50, trades=(-10 * 70 + 5 * 30 - 2 * 90) / 2)


def test_a_purchase_and_a_sale_within_one_period_are_each_at_their_own_price():
    report = cs.check(sold(40, 40, from_times(t0000=-10, t0030=10), hours=1))
    assert report.ok
    assert_sums(report, energy=2000, trades=-5 * 70 + 5 * 35)


def test_a_trade_that_has_no_price_counts_at_the_price_of_energy():
    report = cs.check(sold(40, [30, 30], -10, hours=2, buy_price=[70, None]))
    assert report.ok
    assert_sums(report, energy=4000, trades=-10 * 70 - 10 * 50)
    assert warned(report, "buy_price")


@pytest.mark.parametrize(
    ("price", "money"),
    [
        ({"short": 150, "long": 10}, -(3 + 5) * 150 + 4 * 10 - 1 * 150),
        ({"short": 150, "long": -20}, -(3 + 5) * 150 - 4 * 20 - 1 * 150),
        ([10, 20, 30, 40, 60], -3 * 10 - 5 * 20 + 4 * 30 - 1 * 60),
        (None, (-3 - 5 + 4 - 1) * 50),
    ],
)
def test_short_and_long_are_separate_episodes_at_their_own_prices(price, money):
    report = cs.check(sold(40, [37, 35, 44, 40, 39], hours=5, imbalance_price=price))
    assert [each[2:] for each in episodes(report)] == [
        ("00:00", "02:00", 8),
        ("02:00", "03:00", 4),
        ("04:00", "05:00", 1),
    ]
    assert_sums(report, energy=5 * 40 * 50, imbalance=money)


@pytest.mark.parametrize(("off", "holds"), [(0.099, True), (-0.099, True), (0.101, False), (-0.101, False)])
@pytest.mark.parametrize("period", ["5min", "4h"])
def test_the_threshold_is_in_mw_and_what_is_below_it_is_still_paid(off, holds, period):
    report = cs.check(sold(40, 40 + off, period=period))
    assert report.ok is holds
    assert_sums(report, energy=8000, imbalance=4 * off * (10 if off > 0 else 150))


@pytest.mark.parametrize("resolution", [None, "15min", "2h"])
def test_imbalance_is_a_mean_over_the_period_at_any_resolution(resolution):
    power = from_times(t0000=20, t0030=60, t0100=0, t0115=40)
    report = cs.check(sold(40, power, hours=2), resolution=resolution)
    assert [each[2:] for each in episodes(report)] == [("01:00", "02:00", 10)]
    assert_sums(report, energy=4000, imbalance=-1500)


def test_pumping_counts_against_the_position():
    case = station(
        pumps=PUMP,
        hours=3,
        schedule={"power": {"G": [0, 0, 20]}, "pump_power": {"M": [30, 35, 0]}},
        market=PRICES | {"position": [-30, -30, 20]},
    )
    report = cs.check(case)
    assert report.balance.net_output == pytest.approx([-30, -35, 20])
    assert_sums(report, energy=(-30 - 30 + 20) * 50, imbalance=-5 * 150)


def test_a_position_with_no_prices_has_findings_and_no_value():
    report = cs.check(station(schedule={"power": {"G": 30}}, market={"position": 40}))
    assert [each.amount for each in report.findings] == pytest.approx([40])
    assert (report.value, report.breakdown) == (None, None)


@pytest.mark.parametrize(
    ("what_ifs", "now", "short"),
    [
        ([], None, 0),
        (["G -5 MW"], None, 4 * 5),
        (["G out from 02:00"], None, 30 + 40),
        (["G out from 02:00", "G -5 MW to 01:00"], None, 30 + 40 + 5),
        (["G out"], "02:30", 15 + 40),
    ],
)
def test_a_planned_position_is_taken_before_any_what_if(what_ifs, now, short):
    case = sold("planned", [10, 20, 30, 40])
    report = cs.check(cs.what_if(case, *what_ifs, now=now))
    assert_sums(report, energy=50 * (55 if now else 100), imbalance=-150 * short)


def test_a_planned_position_stays_through_what_ifs_one_after_another_and_a_saved_case(tmp_path):
    once = cs.what_if(sold("planned", [10, 20, 30, 40]), "G -5 MW")
    cs.save(cs.what_if(once, "G -2 MW"), tmp_path / "case.yaml")
    assert_sums(cs.check(cs.load(tmp_path / "case.yaml")), energy=5000, imbalance=-150 * 4 * 7)


def test_a_planned_position_is_the_cases_own_schedule_and_not_the_one_that_is_checked():
    other = cs.simulate(sold(None, 15))
    report = cs.check(sold("planned", 20), other)
    assert_sums(report, energy=4 * 20 * 50, imbalance=-4 * 5 * 150)


def test_all_eight_sums_at_once_and_in_the_json(tmp_path, capsys):
    case = station(
        {"G": simple_unit(max_power=100, start_cost=300, stop_cost=40)},
        upper=tank(5),
        hours=3,
        schedule={"power": {"G": [0, 30, 0]}, "trade": [0, -5, 0], "reserve": {"R": {"G": [0, 10, 0]}}},
        limits={"max_flow": {"P": 26}, "penalty": {"max_flow": {"P": 7}}},
        market=PRICES
        | {
            "position": [0, 37, 0],
            "reserves": {"R": {"price": 12}},
            "production_cost": {"P": 3},
            "water_value": {"A": 9000},
        },
    )
    sums = {
        "energy": 37 * 50,
        "trades": -5 * 70,
        "imbalance": -2 * 150,
        "reserves": 10 * 12,
        "starts": -340,
        "costs": -30 * 3,
        "penalties": -4 * 7,
        "water": (5 - 30 * HOUR) * 9000,
    }
    report = cs.check(case)
    assert_sums(report, **sums)
    assert report.water_at_start == pytest.approx(5 * 9000)

    cs.save(case, tmp_path / "case.yaml")
    assert main(["check", str(tmp_path / "case.yaml"), "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["breakdown"], printed["value"]) == (
        pytest.approx(sums),
        pytest.approx(sum(sums.values())),
    )


@pytest.mark.parametrize("members", [2, 32])
def test_an_ensemble_has_the_chance_of_an_imbalance_and_its_mean_cost(members):
    case = station(upper=tank(0), schedule={"power": {"G": 40}}, market=PRICES | {"position": 40})
    report = cs.check(case, inflow=forecasts([40.0, 30.0] * (members // 2)))
    (finding,) = [each for each in report.findings if each.kind == "imbalance"]
    assert (finding.probability, finding.amount) == pytest.approx((0.5, 4 * 10))
    assert_sums(report, energy=8000, imbalance=-0.5 * 40 * 150)


@pytest.fixture(scope="module")
def bought_back():
    """G trips at 01:00 for two hours. H takes 20 of its 30 MW, and the rest is bought."""
    case = station(pair(), schedule={"power": {"G": 30, "H": 30}}, market=PRICES | {"position": 60})
    tripped = cs.what_if(case, "G out from 01:00 to 03:00")
    return tripped, cs.replan(tripped)


def assert_bought_back(report):
    assert report.ok
    assert report.balance.trade == pytest.approx([0, -10, -10, 0])
    assert_sums(report, energy=4 * 60 * 50, trades=-2 * 10 * 70)


def test_trade_is_a_variable_of_the_schedule(bought_back):
    case, fix = bought_back
    assert fix.schedule.trade.dims == ("time",)
    assert_bought_back(cs.check(case, fix.schedule))
    assert_bought_back(cs.check(fix.case))


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_trade_survives_a_saved_schedule(bought_back, tmp_path, suffix):
    case, fix = bought_back
    cs.save(fix.schedule, tmp_path / f"fix.{suffix}")
    assert_bought_back(cs.check(case, tmp_path / f"fix.{suffix}"))


def test_trade_survives_a_saved_case_and_a_saved_result(bought_back, tmp_path):
    _, fix = bought_back
    cs.save(fix.case, tmp_path / "case.yaml")
    cs.save(cs.simulate(fix.case), tmp_path / "result.nc")
    assert_bought_back(cs.check(cs.load(tmp_path / "case.yaml")))
    assert_bought_back(cs.check(cs.load(tmp_path / "result.nc")))


def test_trade_is_read_from_a_typed_table_and_a_typed_dataset(bought_back):
    case, _ = bought_back
    times = pd.date_range("2026-01-05", periods=4, freq="h")
    table = pd.DataFrame({"G": [30, 0, 0, 30], "H": [30, 50, 50, 30], "trade": [0, -10, -10, 0]}, times)
    dataset = xr.Dataset(
        {"power": (("time", "unit"), table[["G", "H"]].values), "trade": ("time", table.trade.values)},
        {"time": times, "unit": ["G", "H"]},
    )
    assert_bought_back(cs.check(case, table))
    assert_bought_back(cs.check(case, dataset))


def test_a_schedule_without_the_cases_trades_says_so():
    case = sold(40, 30, trade=-10)
    table = pd.DataFrame({"G": 30}, pd.date_range("2026-01-05", periods=4, freq="h"))
    with pytest.warns(cs.CaseWarning, match="trade"):
        cs.simulate(case, table)
