import numpy as np
import pytest
from shop.helpers import NAN, assert_hours, links, notes, txy

from cascade_sim.errors import InputError
from cascade_sim.model.series import claimed_points

RESULTS = f"""
    model:
      reservoir: {{Tjern: {{storage: {txy(2, 2.5, every=5)}}}}}
      plant: {{Verk: {{production: {txy(20, 0)}, discharge: {txy(11, 0)}, production_schedule: {txy(21)}}}}}
      generator: {{Verk_G1: {{production: {txy(20, 2e-14)}, discharge: {txy(11, 0)}}}}}
      pump: {{Verk_P1: {{consumption: {txy(0, 18.2)}, upflow: {txy(0, 7.5)}}}}}
      gate: {{Forbi: {{discharge: {txy(1.4)}}}, Flom: {{discharge: {txy(3)}}}}}
"""
SECOND_UNIT = (
    "model: {generator: {G2: {penstock: 1, turb_eff_curves: [{ref: 9, x: [1], y: [90]}]}}}\n"
    + links("G2 > Verk")
)


def test_a_dumps_results_are_the_schedule_and_its_claims(valley):
    case = valley(RESULTS)
    schedule = case.schedule
    assert (list(schedule.power), list(schedule.gate_flow)) == (["Verk_G1"], ["Forbi"])
    assert_hours(case, schedule.power["Verk_G1"], [20] + [0] * 47)
    assert_hours(case, schedule.discharge["Verk_G1"], [11, 0])
    assert_hours(case, schedule.pump_power["Verk_P1"], [0, 18.2])
    assert_hours(case, schedule.pump_flow["Verk_P1"], [0, 7.5])
    assert_hours(case, schedule.gate_flow["Forbi"], [1.4])
    assert claimed_points(schedule.volume["Tjern"], case.time).values.tolist() == [2] * 5 + [2.5] * 44
    assert not case.notes


def test_a_later_order_replaces_the_results_and_voids_the_claims(valley):
    case = valley(RESULTS, f"model: {{generator: {{Verk_G1: {{discharge_schedule: {txy(6, 'NaN')}}}}}}}")
    assert_hours(case, case.schedule.discharge["Verk_G1"], [6, NAN])
    assert_hours(case, case.schedule.power["Verk_G1"], [NAN] + [0] * 6 + [28])
    assert_hours(case, case.schedule.pump_flow["Verk_P1"], [0, 7.5])
    assert not case.schedule.volume


def test_a_plants_schedule_applies_until_all_its_units_have_their_own(valley):
    case = valley(
        SECOND_UNIT,
        f"""
        model:
          plant: {{Verk: {{production_schedule: {txy(40, 40, "NaN")}}}}}
          generator: {{G2: {{discharge_schedule: {txy(5, "NaN")}}}}}
        """,
    )
    assert_hours(case, case.schedule.power["Verk"], [NAN, 40, NAN])
    assert_hours(case, case.schedule.power["Verk_G1"], [0, NAN, 0])
    assert "own schedule while its plant's is followed (Verk_G1)" in notes(case)


def test_maintenance_commitment_and_the_initial_state(valley):
    case = valley(f"""
        model:
          plant: {{Verk: {{maintenance_flag: {txy(0, 0, 0, 1)}}}}}
          generator:
            Verk_G1:
              initial_state: 1
              maintenance_flag: {txy(1, 0)}
              committed_in: {txy(0)}
              committed_flag: {txy(0, 0, 1, 0)}
          pump: {{Verk_P1: {{committed_in: {txy(1, 0, "NaN")}}}}}
    """)
    assert_hours(case, case.outages["Verk"], [0, 0, 0, 1])
    assert_hours(case, case.outages["Verk_G1"], [1, 0, 1, 0])
    assert_hours(case, case.schedule.pump_power["Verk_P1"], [18, 0, NAN])
    assert case.initial.power == {"Verk_G1": 9}


def test_a_reservoirs_schedule_is_held_by_its_free_outlet(valley):
    case = valley(
        f"""
        model:
          gate: {{Ut: {{}}}}
          reservoir: {{Tjern: {{volume_schedule: {txy(2, 6)}}}, Høgvatn: {{level_schedule: {txy(517)}}}}}
        """,
        links("Tjern > Ut"),
    )
    assert_hours(case, case.schedule.hold_level["Ut"], [301, 303])
    assert_hours(case, case.schedule.hold_level["Verk"], [NAN] * 43 + [517] * 5)
    assert "no single free outlet can hold it (Høgvatn)" in notes(case)


def test_water_values_are_constants_or_tables_and_the_later_file_wins(valley):
    case = valley("""
        model:
          reservoir:
            Høgvatn: {water_value_input: [{ref: 0, x: [0, 10], y: [9000, 7000]}]}
            Tjern: {water_value_input: [{ref: 0, x: [0], y: [450]}], energy_value_input: 3}
    """)
    table = case.market.water_value["Høgvatn"]
    assert (table.volume, table.value, case.market.water_value["Tjern"]) == ((0, 10), (9000, 7000), 450)
    assert not case.market.energy_value
    old = valley("model: {reservoir: {Høgvatn: {endpoint_desc_nok_mwh: {ref: 0, x: [0], y: [27]}}}}")
    assert old.market.energy_value == {"Høgvatn": 27}


CUTS = """
    model:
      cut_group:
        9:
          rhs: [{ref: 20, x: [0, 0], y: [1, 2]}, {ref: 50, x: [0, 0], y: [70000, 95000]}]
      reservoir:
        Høgvatn:
          water_value_input: [{ref: 20, x: [1, 1], y: [1, 1]}, {ref: 50, x: [12, 4], y: [3000, 5000]}]
    connections: [{from: 9, to: Høgvatn}]
"""


def test_each_cut_passes_through_its_rhs_at_its_reference_volume(valley):
    case = valley(CUTS)
    (cuts,) = case.market.cuts
    assert np.add(cuts.constant, np.multiply(cuts.slope["Høgvatn"], [12, 4])).tolist() == [70000, 95000]
    assert not case.market.energy_value
    assert "nearest the mean price" in notes(case)
    with pytest.raises(InputError, match="has 2 cuts at ref 50, but this has 1"):
        valley(CUTS.replace("x: [12, 4], y: [3000, 5000]", "x: [12], y: [3000]"))


def test_reserve_groups_markets_and_deliveries(valley):
    case = valley(
        f"""
        model:
          reserve_group:
            North: {{frr_up_obligation: {txy(5)}, fcr_n_down_obligation: {txy(2)}}}
            South: {{frr_up_obligation: {txy(3)}, rr_up_obligation: {txy(0)}}}
          market: {{Down: {{market_type: RR_DOWN, sale_price: {txy(8)}}}}}
          generator:
            Verk_G1: {{frr_up_delivery: {txy(5)}, rr_down_schedule: {txy(1)}, droop_min: {txy(2)}}}
        """,
        links("North > Verk_G1", "Verk_P1 > South"),
    )
    assert case.plain()["market"]["reserves"] == {
        "FCR_N_DOWN": {"direction": "down", "obligation": 2, "units": ["Verk_G1"]},
        "FRR_UP (North)": {"direction": "up", "obligation": 5, "units": ["Verk_G1"]},
        "FRR_UP (South)": {"direction": "up", "obligation": 3, "units": ["Verk_P1"]},
        "RR_DOWN": {"direction": "down", "price": 8},
    }
    assert case.plain()["schedule"]["reserve"] == {
        "FRR_UP (North)": {"Verk_G1": 5},
        "RR_DOWN": {"Verk_G1": 1},
    }
    assert "droop" in notes(case)


def test_terms_that_one_price_cannot_hold_are_named(valley):
    case = valley(f"""
        model:
          market:
            1: {{buy_price: {txy(70)}, max_sale: {txy(30)}}}
            Small: {{sale_price: {txy(99)}, max_sale: {txy(2)}}}
    """)
    assert_hours(case, case.market.price, [31])
    assert all(text in notes(case) for text in ("not at buy_price", "max_sale (1)", "(Small)"))
