import numpy as np
import pytest
from builders import case_of, lake, plant

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("error::cascade_sim.CaseWarning")


@pytest.fixture
def case():
    """20 MW are sold for four hours. A MWh takes 0.0036 Mm3, which is worth 36."""
    market = {
        "currency": "EUR",
        "price": 50,
        "position": 20,
        "buy_price": 70,
        "imbalance_price": {"short": 150, "long": 10},
        "water_value": {"A": 10_000},
    }
    return case_of({"A": lake(5)}, plants={"P": plant()}, market=market, schedule={"power": {"G": 20}})


def test_each_kind_of_plan_gets_a_column_worked_by_hand(case):
    trip = cs.what_if(case, "G out for 1h")
    plans = {"Sold": cs.check(case), "Trip": trip, "Fix": cs.replan(trip), "Optimised": cs.optimise(trip)}
    table = cs.compare(plans)
    assert list(table) == list(plans)
    expected = {
        "findings": [0, 2, 0, 0],
        "energy": [80, 60, 60, 60],
        "bought": [0, 0, 20, 20],
        "short": [0, 20, 0, 0],
        "value of energy": 4000,
        "value of trades": [0, 0, -1400, -1400],
        "value of imbalance": [0, -3000, 0, 0],
        "value of water": [47_120, 47_840, 47_840, 47_840],
        "change in the water's worth": [-2880, -2160, -2160, -2160],
        "value": [51_120, 48_840, 50_440, 50_440],
    }
    assert expected.keys() < set(table.index)
    for label, figures in table.iterrows():
        np.testing.assert_allclose(figures, expected.get(label, 0), atol=0.01, err_msg=label)


def test_a_plan_with_no_prices_has_no_money(case):
    column = cs.compare({"Plain": case.replaced(market={})})["Plain"]
    assert (column["energy"], column["value of energy":].isna().all()) == (pytest.approx(80), True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.duration": "3h"}, "horizons differ"),
        ({"market.currency": "NOK"}, "currencies differ, EUR and NOK"),
        ({"initial.volume.A": 6}, "volumes of A are 1 Mm3 apart"),
        ({"market.water_value.A": 9000}, "worth 5,000 EUR apart"),
        ({"initial.power.G": 0}, "G runs in only one"),
        ({"notes": ["a guess"]}, "Other: a guess"),
    ],
)
def test_values_that_do_not_compare_are_warned_of(case, changes, message):
    case = case.updated({"initial.power.G": 20})
    with pytest.warns(cs.CaseWarning, match=message):
        cs.compare({"Sold": case, "Other": case.updated(changes)})


@pytest.mark.parametrize(
    ("plans", "message"), [({}, "by name"), ([1], "by name"), ({"X": 1}, "X: expected a")]
)
def test_what_is_no_plan_is_refused(plans, message):
    with pytest.raises(cs.InputError, match=message):
        cs.compare(plans)
