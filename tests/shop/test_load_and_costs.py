"""SHOP's load, fees, costs, tactical limits and RR reserves. Each sum of money is worked by hand.

The valley runs for 48 h. Its price is 31 for 7 h and then 58. Its unit gives 28 MW from hour 7 to hour 43,
and its bypass 1.5 m3/s throughout.
"""

import numpy as np
import pytest
from builders import found
from shop.helpers import NAN, VALLEY_ASCII, assert_hours, links, notes, txy

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

PRICE_HOURS = 7 * 31 + 41 * 58
BYPASSED = 1.5 * 48 * 0.0036  # Mm3
# Tjern starts full, with no outlet, and nothing but its own inflow of 10 m3/s reaches it: 1.728 Mm3 spills.
FLOODED = f"""
    model:
      reservoir: {{Tjern: {{start_head: 304, inflow: {txy(10)}}}}}
      generator: {{Verk_G1: {{production_schedule: {txy(0)}}}}}
      gate: {{Forbi: {{schedule_m3s: {txy(0)}}}}}
"""
SPILLED = 10 * 48 * 0.0036


def given(kind, name, **attributes):
    """An overlay with attributes of one object."""
    return f"model: {{{kind}: {{{name}: {{{', '.join(f'{k}: {v}' for k, v in attributes.items())}}}}}}}\n"


def market(**attributes):
    return given("market", 1, **attributes)


def settings(**attributes):
    return given("global_settings", "global_settings", **attributes)


def ascii_series(header, value):
    return f"{header}\n0 0 2031030300 HOUR 8760 -1 NO_UNIT 1\n2031030300 {value}\n"


def costs(case):
    return -cs.check(case).breakdown["costs"]


@pytest.mark.parametrize("load", [txy(0), txy("NaN"), txy(0, 9, every=48)])
def test_with_no_load_in_the_horizon_all_output_earns_the_price(valley, load):
    case = valley(market(load=load, buy_price=txy(31, 58, every=7), sale=txy(-28)))
    assert case.plain() == valley().plain()


def test_the_load_is_the_position_and_a_difference_is_valued_as_shop_would_trade_it(valley):
    case = valley(market(load=txy(20), buy_price=txy(70)))
    report = cs.check(case)
    assert report.breakdown["energy"] == pytest.approx(20 * PRICE_HOURS)
    assert report.breakdown["imbalance"] == pytest.approx(36 * 8 * 58 - 12 * 20 * 70)
    assert [each.amount for each in found(report, "imbalance")] == pytest.approx([140, 288, 100])
    assert "unless the schedule trades it" in notes(case)
    assert "pumping is paid" not in notes(case)


@pytest.mark.parametrize(
    ("overlay", "penalty"),
    [
        ("commands: []", 5000),
        (settings(load_penalty_cost=900), 900),
        ("commands: [penalty cost /load 800]", 800),
        ("commands: [penalty cost /all 700, penalty cost /reserve 1]", 700),
    ],
)
def test_in_a_closed_market_a_difference_costs_the_load_penalty(valley, overlay, penalty):
    case = valley(market(load=txy(20), buy_price=txy(70), max_buy=txy(0), max_sale=txy(0)), overlay)
    assert (case.market.buy_price, case.market.sale_price) == (None, None)
    assert cs.check(case).breakdown["imbalance"] == pytest.approx(-(12 * 20 + 36 * 8) * penalty)
    assert "load penalty too" in notes(case)
    assert "max_" not in notes(case)


def test_a_market_opens_and_closes_and_its_deltas_widen_the_prices(valley):
    case = valley(
        market(
            load=txy(20, 0, "NaN"),
            max_sale=txy(0, 99, 0, 99),
            buy_price=txy(70),
            max_buy=txy(99, 0),
            buy_delta=txy(2),
            sale_delta=txy(1),
        )
    )
    assert_hours(case, case.market.position, [20, 0, 0, NAN])
    assert_hours(case, case.market.sale_price, [NAN, 30, NAN, 30])
    assert_hours(case, case.market.buy_price, [72, NAN])
    assert_hours(case, case.market.price, [31])


@pytest.mark.parametrize(
    ("cap", "mw", "is_named"),
    [("max_sale", 16, True), ("max_sale", 17, False), ("max_buy", 37, True), ("max_buy", 38, False)],
)
def test_a_cap_is_named_if_it_can_bind_beside_the_load(valley, cap, mw, is_named):
    """The unit can give 37 MW and the pump can take 18."""
    assert (cap in notes(valley(market(load=txy(20), buy_price=txy(70), **{cap: txy(mw)})))) == is_named


def test_a_dumps_sales_and_purchases_are_the_trade_until_the_plan_changes(valley):
    sale, buy = txy(*[0] * 7, *[-8] * 36, 0), txy(*[20] * 7, *[0] * 36, 20)
    dump = market(load=txy(20), buy_price=txy(70), sale=sale, buy=buy)
    report = cs.check(valley(dump))
    assert not found(report, "imbalance")
    assert report.breakdown["trades"] == pytest.approx(36 * 8 * 58 - 12 * 20 * 70)
    for later in (given("generator", "Verk_G1", production_schedule=txy(20)), market(load=txy(21))):
        assert valley(dump, later).schedule.trade is None


def test_the_loads_of_several_markets_add_up(valley):
    other = given("market", "South", load=txy(5, "NaN"), prod_area=2, buy_price=txy(80))
    case = valley(market(load=txy(20), max_sale=txy(99)), other)
    assert_hours(case, case.market.position, [25, 20])
    assert_hours(case, case.market.buy_price, [80])
    assert all(text in notes(case) for text in ("add up (1 and South)", "each prod_area"))


def test_an_areas_load_and_a_markets_replace_each_other(valley):
    area, own = ascii_series("NETWORK 1 load", 12), market(load=txy(20))
    assert valley(own, area).market.position.plain() == 12
    assert valley(area, own).market.position.plain() == 20
    assert "is_whole_area" not in notes(valley(area))


def test_the_milp_follows_a_load_in_a_closed_market(valley):
    case = valley(market(load=txy(20, 30, every=24), max_sale=txy(0)))
    report = cs.check(case, cs.optimise(case, "milp").schedule)
    np.testing.assert_allclose(report.balance.net_output, [20] * 24 + [30] * 24, atol=0.1)


def test_a_plants_fees_per_mwh_add_up_and_follow_their_flags(valley):
    fees = given(
        "plant", "Verk", production_fee=txy(2), feeding_fee=txy(-0.5), feeding_fee_flag=txy(0, 1, every=24)
    )
    pumping = given("pump", "Verk_P1", committed_in=txy(1, 0, every=5))
    assert costs(valley(fees, pumping)) == pytest.approx(28 * (36 * 2 - 19 * 0.5))


def test_a_plants_discharge_fee_is_per_mm3_and_pumping_pays_no_fee(valley):
    case = valley(
        given("plant", "Verk", discharge_fee=txy(1000)),
        given("generator", "Verk_G1", production_schedule=txy("NaN"), discharge_schedule=txy(10, 0, every=5)),
        given("pump", "Verk_P1", committed_in=txy(0, 1, 0, every=10)),
    )
    assert cs.simulate(case).pump_flow.sum() > 0
    assert costs(case) == pytest.approx(10 * 5 * 0.0036 * 1000)


def test_a_gates_fee_adds_to_the_global_cost_of_its_kind(valley):
    fee = given("gate", "Forbi", discharge_fee=txy(1000))
    assert costs(valley(fee, settings(gate_cost=7))) == pytest.approx(BYPASSED * 1000)
    assert costs(valley(fee, settings(bypass_cost=200))) == pytest.approx(BYPASSED * 1200)
    defaults = settings(bypass_cost=0.01, gate_cost=0, overflow_cost=50000, load_penalty_cost=5000)
    assert valley(defaults).plain() == valley().plain()


CURVE = "{ref: 0, x: [0, 5, 20], y: [1, 4, 9]}"


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"flow_cost_const": 3}, 8 * 48 * 3),
        ({"flow_cost": txy(2, "NaN", every=10)}, 8 * 10 * 2),
        ({"flow_cost": txy(2, "NaN", every=10), "flow_cost_const": 3}, 8 * (10 * 2 + 38 * 3)),
        ({"flow_cost_curve": CURVE, "flow_cost_const": 3}, 48 * (5 * 1 + 3 * 4)),
        ({"flow_cost_curve": CURVE, "cost_curve_scaling": txy(2)}, 2 * 48 * (5 * 1 + 3 * 4)),
    ],
)
def test_a_rivers_cost_is_per_m3s_and_hour(valley, attributes, expected):
    river = given("river", "Elv", inflow=txy(6), flow_schedule=txy(8), time_delay_const=3, **attributes)
    case = valley(river + links("Tjern > Elv"))
    assert costs(case) == pytest.approx(expected)
    assert "paid for each hour" in notes(case)


def test_the_milp_releases_no_more_than_a_rivers_cost_is_worth(valley):
    """Water gains 1,000 per Mm3 on its way down, or 3.6 per m3/s and hour: only the first step pays."""
    case = valley(
        given("reservoir", "Høgvatn", water_value_input="[{ref: 0, x: [0], y: [50000]}]"),
        given("reservoir", "Tjern", water_value_input="[{ref: 0, x: [0], y: [51000]}]"),
        given("plant", "Verk", maintenance_flag=txy(1)),
        given("gate", "Forbi", max_flow=txy(0), schedule_m3s=txy(0)),
        given("river", "Elv", flow_cost_curve=CURVE) + links("Høgvatn > Elv > Tjern"),
    )
    flow = cs.optimise(case, "milp").schedule.gate_flow.sel(gate="Elv (release)")
    np.testing.assert_allclose(flow, 5, atol=1e-3)


def test_overflow_is_priced_per_mm3_and_is_then_no_finding(valley):
    assert found(cs.check(valley(FLOODED)), "spill")
    case = valley(FLOODED, given("reservoir", "Tjern", overflow_cost=txy(900)))
    assert not found(cs.check(case), "spill")
    assert costs(case) == pytest.approx(SPILLED * 900)
    assert "no finding (Tjern)" in notes(case)


def test_the_global_overflow_cost_only_fills_the_gaps_in_a_reservoirs_own(valley):
    own = given("reservoir", "Tjern", overflow_cost=txy(900), overflow_cost_flag=txy(1, 0, every=24))
    command = "commands: [penalty cost /overflow 2000, penalty cost /overflow_time_adjust 1]"
    assert costs(valley(FLOODED, own)) == pytest.approx(SPILLED / 2 * (900 + 50_000))
    assert costs(valley(FLOODED, own, command)) == pytest.approx(SPILLED / 2 * (900 + 2000))
    case = valley(FLOODED, command)
    assert found(cs.check(case), "spill")
    assert "the global overflow_cost" in notes(case)


def test_a_spill_gates_fee_adds_to_the_overflow_cost_and_its_curve_replaces_it(valley):
    own = given("reservoir", "Tjern", overflow_cost=txy(900))
    link = "connections: [{from: Tjern, to: Over, connection_type: connection_spill}]"
    with_fee = valley(FLOODED, own, given("gate", "Over", discharge_fee=txy(100)) + link)
    assert costs(with_fee) == pytest.approx(SPILLED * 1000)
    with_curve = valley(FLOODED, own, given("gate", "Over", spill_cost_curve=CURVE) + link)
    assert costs(with_curve) == pytest.approx(48 * (5 * 1 + 5 * 4))


def test_spill_into_a_river_with_a_cost_is_paid_once(valley):
    link = "connections: [{from: Tjern, to: Elv, connection_type: connection_spill}]"
    case = valley(FLOODED, given("river", "Elv", flow_cost_const=2) + link)
    assert not found(cs.check(case), "spill")
    assert costs(case) == pytest.approx(10 * 48 * 2)


def test_an_overflow_cost_does_not_fall_on_a_gate_of_the_same_name(valley):
    case = valley(
        f"model: {{gate: {{Tjern: {{}}}}, reservoir: {{Tjern: {{overflow_cost: {txy(900)}}}}}}}\n"
        "connections: [{from: Tjern, from_type: reservoir, to: Tjern, to_type: gate}]"
    )
    assert not case.market.flow_cost
    assert "has the name of a plant, gate or tunnel (Tjern)" in notes(case)


@pytest.mark.parametrize(
    ("kind", "name", "attribute", "value"),
    [
        ("plant", "Verk", "consumption_fee", txy(2)),
        ("plant", "Verk", "discharge_cost_curve", CURVE),
        ("generator", "Verk_G1", "discharge_cost_curve", f"[{CURVE}]"),
        ("gate", "Forbi", "peak_flow_cost_curve", CURVE),
        ("gate", "Flom", "discharge_fee", txy(2)),
        ("reservoir", "Tjern", "flood_volume_cost_curve", CURVE),
        ("river", "Elv", "gate_adjustment_cost", txy(2)),
        ("river", "Elv", "flow_cost_curve", "{ref: 0, x: [0, 5], y: [4, 1]}"),
    ],
)
def test_a_cost_that_a_case_cannot_hold_is_named(valley, kind, name, attribute, value):
    case = valley(given(kind, name, **{attribute: value}))
    assert not (case.market.flow_cost or case.market.production_cost)
    assert all(text in notes(case) for text in ("left out of the plan's value", attribute, f"({name})"))


@pytest.mark.parametrize(("bound", "limit"), [("min", 2.5), ("max", 1.5)])
def test_a_tactical_limit_costs_per_mm3_and_hour_while_its_flag_is_on(valley, bound, limit):
    """Tjern stays at 2 Mm3."""
    attributes = {
        f"tactical_limit_{bound}": txy(limit),
        f"tactical_limit_{bound}_flag": txy(1, 0, every=10),
        f"tactical_cost_{bound}": txy(300),
    }
    case = valley(FLOODED, given("reservoir", "Tjern", start_head=301, inflow=txy(0), **attributes))
    report = cs.check(case)
    assert report.ok
    assert report.breakdown["penalties"] == pytest.approx(-0.5 * 10 * 300)
    assert not case.notes


def test_a_tactical_limit_with_no_cost_is_warned_of_when_crossed(valley):
    case = valley(given("reservoir", "Tjern", tactical_limit_max=txy(1)))
    report = cs.check(case)
    assert (report.ok, report.breakdown["penalties"]) == (True, 0)
    assert any("Its penalty comes to" in warning for warning in report.warnings)
    assert "has no tactical_cost_max (Tjern)" in notes(case)


def test_a_hard_limit_stays_hard_beside_a_tactical_one(valley):
    tactical = given("reservoir", "Tjern", tactical_limit_min=txy(3), tactical_cost_min=txy(300))
    case = valley(tactical, given("reservoir", "Tjern", min_vol_constr=txy(1)))
    assert (case.limits.min_volume["Tjern"].plain(), dict(case.limits.penalty)) == (1, {})
    assert "tactical_limit_min beside a hard limit" in notes(case)
    by_level = valley(tactical, given("reservoir", "Tjern", min_head_constr=txy(300.5)))
    assert by_level.plain()["limits"] == {
        "min_level": {"Tjern": 300.5},
        "min_volume": {"Tjern": 3},
        "penalty": {"min_volume": {"Tjern": 300}},
    }


@pytest.mark.parametrize(("product", "holds"), [("rr_up", True), ("frr_up", False), ("rr_down", False)])
def test_only_rr_up_is_held_by_a_unit_that_stands_still(valley, product, holds):
    group = given("reserve_group", "North", **{f"{product}_obligation": txy(9)}) + links("North > Verk_G1")
    for overlay in (group, given("generator", "Verk_G1", **{f"{product}_schedule": txy(9)})):
        assert (not found(cs.check(valley(overlay)), "reserve")) == holds


def test_what_a_reserve_cannot_hold_is_named(valley):
    case = valley(
        given("market", "Down", market_type="RR_DOWN", sale_price=txy(8), max_sale=txy(5)),
        given("pump", "Verk_P1", rr_down_schedule=txy(18)),
    )
    assert all(text in notes(case) for text in ("max_sale (Down)", "lets it stand still (Verk_P1)"))


def test_ascii_gives_the_same_case(valley, tmp_path):
    blocks = {
        "NETWORK 1 load": 20,
        "PLANT feeding_fee Verk": 2,
        "GATE discharge_fee Forbi": 1000,
        "RESERVOIR overflow_cost Tjern": 900,
        "RESERVOIR tactical_limit_min Tjern": 3,
        "RESERVOIR tactical_cost_min Tjern": 300,
        "GENERATOR rr_up_schedule Verk 1": 9,
    }
    text = "".join(ascii_series(*block) for block in blocks.items())
    text += "RIVER flow_cost_curve Elv\n0 0 0 3 M3/S NOK\n0 1\n5 4\n20 9\n"
    text += "GLOBAL_SETTINGS load_penalty_cost\n800\n"
    case = valley(
        market(load=txy(20)),
        given("plant", "Verk", feeding_fee=txy(2)),
        given("gate", "Forbi", discharge_fee=txy(1000)),
        given("reservoir", "Tjern", overflow_cost=txy(900), tactical_limit_min=txy(3)),
        given("reservoir", "Tjern", tactical_cost_min=txy(300)),
        given("generator", "Verk_G1", rr_up_schedule=txy(9)),
        given("river", "Elv", flow_cost_curve=CURVE),
        settings(load_penalty_cost=800),
    )
    assert valley(text, base=VALLEY_ASCII).plain() == case.plain()
    cs.save(case, tmp_path / "own.yaml")
    assert cs.load(tmp_path / "own.yaml").plain() == case.plain()
