"""SDP and SDDP honour each of the market's keys or name it, and their schedules keep the position."""

import pytest
from builders import HOUR, case_of, lake, plant, simple_unit

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

OPTIONS = {"sdp": {"volumes": 41}, "sddp": {}}
# Water is worth 30 for each MWh, so G gives its 100 MW in the two dear hours, and gains 20 + 50 on each.
PLAIN = case_of(
    {"A": lake(5)},
    plants={"P": plant(units={"G": simple_unit(min_power=10, max_power=100)})},
    initial={"flow": {"P": 0}},
    market={"price": [10, 50, 80, 20], "water_value": {"A": 30 / HOUR}},
    uncertainty={"stage": "2h"},
)
STORED = 5 * 30 / HOUR
STANDING = {"direction": "up", "price": 5, "pooled": True, "spinning": False}
# For each key: the changes that use it, and the most that a plan can then gain over the water stored.
KEYS = {
    "flow_cost": ({"market.flow_cost": {"P": 25 / HOUR}}, 100 * 25),
    "flow_cost staircase": (
        {"market.flow_cost": {"G": {"flow": [0, 60], "cost": [0, 25 / HOUR]}}},
        60 * 70 + 40 * 25,
    ),
    "production_cost": ({"market.production_cost": {"G": 25}}, 100 * 25),
    "penalty on a flow": (
        {"limits.max_flow": {"P": 60}, "limits.penalty": {"max_flow": {"P": 25}}},
        60 * 70 + 40 * 25,
    ),
    "penalty on the end": (
        {"limits.end_volume": {"A": 5}, "limits.penalty": {"end_volume": {"A": 25 / HOUR}}},
        100 * 25,
    ),
    "level_ramp_rules": ({"limits.level_ramp_rules": {"A": [{"change": 60 * HOUR, "per": "1h"}]}}, 60 * 70),
    "derating": ({"limits.derating": {"G": 60}}, 60 * 70),
    "spinning": ({"market.reserves": {"R": STANDING}}, 100 * 70 + 2 * 100 * 5),
}


def planned(case, method):
    return cs.optimise(case, method, paths=1, workers=1, **OPTIONS[method])


def left_out(plan):
    return " ".join(text for text in plan.report.warnings if text.startswith("the strategy leaves out"))


@pytest.mark.parametrize("use", KEYS)
def test_sddp_honours_the_key(use):
    changes, gain = KEYS[use]
    plan = planned(PLAIN.updated(changes), "sddp")
    assert plan.report.ok
    assert plan.objective - STORED == pytest.approx(gain, abs=5)
    assert use.split()[0] not in left_out(plan)
    assert plan.report.value - STORED == pytest.approx(gain, abs=5)


@pytest.mark.parametrize("use", KEYS)
def test_sdp_honours_the_key_or_names_it(use):
    changes, gain = KEYS[use]
    plan, key = planned(PLAIN.updated(changes), "sdp"), use.split()[0]
    is_named = key in left_out(plan) or key.replace("_", " ") in left_out(plan)
    assert is_named or plan.objective - STORED == pytest.approx(gain, abs=5)
    assert plan.report.ok


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize(
    "trading", [{}, {"market.buy_price": 70, "market.sale_price": 5}], ids=["", "trading"]
)
def test_the_schedule_keeps_a_position_that_the_strategy_leaves_out(method, trading):
    plan = planned(PLAIN.updated({"market.position": [40, 0, 25, None], **trading}), method)
    assert "position" in left_out(plan)
    assert plan.report.ok
    assert plan.report.balance.net_output == pytest.approx([40, 0, 25, 0], abs=0.1)


@pytest.mark.parametrize("method", OPTIONS)
def test_an_activation_that_the_strategy_leaves_out_is_named(method):
    product = {"direction": "up", "price": 25, "pooled": True, "activation": 0.5}
    assert "activation" in left_out(planned(PLAIN.updated({"market.reserves": {"R": product}}), method))
