"""What-ifs on prices, the position and activations."""

import numpy as np
import pytest
from builders import case_of, lake, plant, simple_unit

import cascade_sim as cs
from cascade_sim.checking.position import imbalance_prices, trade_prices
from cascade_sim.planning.what_if import before_what_ifs

NONE = np.nan


@pytest.fixture
def case():
    """Four hours at 20 MW, of which the last is not sold."""
    market = {
        "currency": "EUR",
        "price": [40, 50, 60, 70],
        "position": [20, 20, 20, None],
        "buy_price": [80, 80, 80, None],
        "sale_price": 30,
        "imbalance_price": {"short": 100},
        "reserves": {"aFRR": {}, "mFRR up": {"direction": "up"}, "RR": {"direction": "down"}},
    }
    reserve = {product: {"G": 4} for product in market["reserves"]}
    return case_of(
        {"A": lake(5)},
        plants={"P": plant(units={"G": simple_unit(max_power=40)})},
        market=market,
        schedule={"power": {"G": 20}, "reserve": reserve},
    )


def prices_of(case):
    price = case.market.price.timeline(case.horizon).means(case.horizon.edges)
    series = [price, *trade_prices(case), *imbalance_prices(case)]
    return dict(zip(["price", "buy", "sale", "short", "long"], series, strict=True))


@pytest.mark.parametrize(
    ("change", "moved"),
    [
        ("price +20 from 02:00", {"price": [40, 50, 80, 90], "long": [40, 50, 80, 90]}),
        ("Price 120 EUR/MWh for 1h", {"price": [120, 50, 60, 70], "long": [120, 50, 60, 70]}),
        ("price at -5,5 €/MWh", {"price": -5.5, "long": -5.5}),
        ("spot price +10%", {"price": [44, 55, 66, 77], "long": [44, 55, 66, 77]}),
        ("buy price +5", {"buy": [85, 85, 85, NONE]}),
        ("buy_price at 90 from 02:00", {"buy": [80, 80, 90, 90]}),
        ("sale price -50% until 01:00", {"sale": [15, 30, 30, 30]}),
        ("intraday prices +20 EUR", {"buy": [100, 100, 100, NONE], "sale": 50}),
        ("imbalance price +10 for 1h", {"short": [110, 100, 100, 100], "long": [50, 50, 60, 70]}),
        ("long price at 0", {"long": 0}),
    ],
)
def test_a_price_moves_and_the_others_stay(case, change, moved):
    found = prices_of(cs.what_if(case, change))
    for name, expected in (prices_of(case) | moved).items():
        np.testing.assert_allclose(found[name], expected, err_msg=name)


def test_a_change_of_price_says_what_it_leaves_alone(case):
    unmoved, revalued = cs.check(cs.what_if(case, "price +20")).warnings
    assert "does not move the case's own buy price, sale price and imbalance price" in unmoved
    assert "already sold" in revalued
    assert (
        "above the buy price, first at 2026-01-05 01:00"
        in cs.what_if(case, "sale price 95 from 01:00").notes[0]
    )
    plain = case.replaced(market={"price": 50}, schedule={"power": {"G": 20}})
    report = cs.check(cs.what_if(plain, "price +20 from 03:00"))
    assert (report.value, report.warnings) == (pytest.approx(20 * (3 * 50 + 70)), [])


def test_notes_last_for_one_round_of_what_ifs(case):
    first = cs.what_if(case, "price +20", "price +20")
    assert len(first.notes) == len(cs.what_if(first, "G stop", now="01:00").notes) == 2
    assert cs.what_if(cs.replan(first).case, now="01:00").notes == ()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("position +20 MW from 01:00 for 1h", [20, 40, 20, NONE]),
        ("position at 300 MW from 02:00", [20, 20, 300, 300]),
        ("position at -7,5 MW for 1h", [-7.5, 20, 20, NONE]),
        ("position -10% until 03:00", [18, 18, 18, NONE]),
    ],
)
def test_the_position_changes(case, change, expected):
    changed = cs.what_if(case, change)
    np.testing.assert_allclose(cs.check(changed).balance.position, expected)
    assert before_what_ifs(changed).market == case.market


def test_a_planned_position_is_taken_before_the_what_ifs(case):
    changed = cs.what_if(case.updated({"market.position": "planned"}), "G stop", "position +1 MW")
    np.testing.assert_allclose(cs.check(changed).balance.position, 21)


@pytest.mark.parametrize(
    ("change", "called"),
    [
        ("aFRR activated from 01:00 for 15min", [0, 1, 0, 0]),
        ("aFRR activated 50% down from 01:00 to 02:00", [0, -2, 0, 0]),
        ("aFRR is fully activated downwards at 03:00", [0, 0, 0, -4]),
        ("aFRR activated down by 25 % for 2h", [-1, -1, 0, 0]),
        ("aFRR activation -0.5", -2),
        ("aFRR activation 0,25", 1),
        ("aFRR up 50%", 2),
        ("aFRR 50% down", -2),
        ("aFRR called from 00:59:15 for 90s", [0.05, 0.05, 0, 0]),
        ("activate aFRR", 4),
        ("activate 50% of aFRR down for 1h", [-2, 0, 0, 0]),
        ("Activate mFRR up 50% from 03:00", [0, 0, 0, 2]),
        ("mFRR up 50%", 2),
        ("RR activated", -4),
        ("RR activation 0.5", -2),
    ],
)
def test_an_activation_moves_the_unit_that_holds_it(case, change, called):
    report = cs.check(cs.what_if(case, change))
    np.testing.assert_allclose(report.result.power[:, 0], 20 + np.array(called))
    assert report.ok


def test_a_later_activation_takes_the_place_of_an_earlier(case):
    changed = cs.what_if(case, "aFRR activated", "aFRR activation 0 from 01:00", "aFRR down from 03:00")
    np.testing.assert_allclose(cs.check(changed).balance.activated, [4, 0, 0, -4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("position +20 MW", "nothing is sold at 2026-01-05 03:00"),
        ("position +5% from 03:00", "nothing is sold"),
        ("position +20", 'say it as in "position .20 MW"'),
        ("price +20 MW", "cannot be changed in that way"),
        ("price at 900 NOK/MWh", "in EUR, and nothing is converted from NOK"),
        ("price at 1,200", "may mean 1200 or 1.2"),
        ("prise +20", 'Did you mean "price"'),
        ("buy price +5 from 03:00", "no buy price then"),
        ("RR up 50%", "only downwards"),
        ("RR activation +0.5", "only downwards"),
        ("mFRR up activated -50%", "only upwards"),
        ("aFRR up -50%", "its sign means down"),
        ("aFRR activated 50", "up to 1 or 100%"),
        ("aFRR activated 1 MW", "a share of what is held"),
        ("aFRR +50%", 'say it as in "aFRR activated"'),
        ("activate aFFR for 1h", 'Did you mean "aFRR"'),
    ],
)
def test_what_cannot_be_meant_is_refused(case, change, message):
    with pytest.raises(cs.InputError, match=message):
        cs.what_if(case, change)


def test_a_case_with_no_price_takes_one_only_for_all_its_time():
    case = case_of({"A": lake(5)}, plants={"P": plant()}, schedule={"power": {"G": 10}})
    assert cs.check(cs.what_if(case, "price at 50")).value == pytest.approx(2000)
    with pytest.raises(cs.InputError, match="no price for the rest"):
        cs.what_if(case, "price at 50 from 01:00")


@pytest.mark.parametrize(
    ("change", "keeps_them"),
    [
        ("price +5", True),
        ("position at 3 MW", True),
        ("G max 30 MW", True),
        ("aFRR activated", False),
        ("G stop", False),
        ("G -5%", False),
    ],
)
def test_claimed_volumes_go_only_if_the_water_changes(case, change, keeps_them):
    claiming = case.updated({"schedule.volume.A": [5, 5, 5, 5]})
    assert bool(cs.what_if(claiming, change).schedule.volume) == keeps_them


def test_objects_named_price_and_position_can_be_reached():
    units = {"position": simple_unit()}
    fields = {"inflow": {"Price": 10}, "schedule": {"power": {"position": 5}}, "market": {"price": 50}}
    case = case_of({"Price": lake(5)}, plants={"P": plant(**{"from": "Price"}, units=units)}, **fields)
    result = cs.simulate(cs.what_if(case, "position +2 MW", "Price +1 m3/s", "'Price' +100%"))
    assert (result.power[0, 0], result.inflow[0, 0]) == (pytest.approx(7), 22)

    sold = cs.what_if(case, "market position at 5 MW", "market price +10%")
    assert cs.check(sold).value == pytest.approx(4 * 5 * 55)
    for change in ("position +2 MW", "Price +10%"):
        with pytest.raises(cs.InputError, match="names both an object and the market's"):
            cs.what_if(sold, change)
