import math

import numpy as np
import pytest
from shop.helpers import NAN, assert_hours, hourly, lake, links, notes, txy

from cascade_sim.errors import InputError

UNIT = "{p_max: 20, turb_eff_curves: [{ref: 100, x: [2, 20], y: [90, 90]}]}"
SECOND_PLANT = f"model: {{plant: {{Nedre: {{outlet_line: 50}}}}, generator: {{N1: {UNIT}}}}}\n" + links(
    "N1 > Nedre"
)


def tunnels(case):
    return {name: (t.from_, t.to, t.loss_factor) for name, t in case.watercourse.tunnels.items()}


def flow_at(curves, opening, level):
    flows = [np.interp(level, curve.level, curve.flow) for curve in curves]
    return np.interp(opening, [curve.opening for curve in curves], flows)


def test_junctions_chain_and_take_creeks_and_plants(valley):
    case = valley(
        SECOND_PLANT,
        f"""
        model:
          reservoir: {{Sidevatn: {lake(600, 610)}}}
          plant: {{Side: {{outlet_line: 305}}}}
          generator: {{S1: {UNIT}}}
          junction:
            Bekk: {{loss_factor_1: 0.01, loss_factor_2: 0.02, min_pressure: {txy(280)}}}
            Møte: {{loss_factor_1: 0.03, loss_factor_2: 0.04}}
          creek_intake: {{Bekk: {{net_head: 320, max_inflow: 3, inflow: {txy(1.25)}}}}}
          gate: {{Overløp: {{time_delay: 1}}}}
        connections:
          - {{from: Sidevatn, to: Side}}
          - {{from: S1, to: Side}}
          - {{from: Side, to: Møte, order: 1}}
          - {{from: Tjern, to: Møte, order: 0}}
          - {{from: Møte, to: Bekk, to_type: junction}}
          - {{from: Bekk, from_type: creek_intake, to: Bekk}}
          - {{from: Bekk, from_type: junction, to: Nedre}}
          - {{from: Bekk, to: Overløp}}
          - {{from: Overløp, to: Tjern}}
        """,
    )
    assert tunnels(case) == {
        "Møte (inlet 1)": ("Tjern", "Møte", 0.03),
        "Møte (inlet 2)": ("Side (outlet)", "Møte", 0.04),
        "Bekk (inlet 1)": ("Møte", "Bekk", 0.01),
    }
    plants, creek = case.watercourse.plants, case.watercourse.creek_intakes["Bekk"]
    assert (plants["Side"].to, plants["Nedre"].from_, plants["Nedre"].to) == ("Side (outlet)", "Bekk", None)
    assert (creek.to, creek.level, creek.loss_factor, creek.max_flow) == ("Bekk", 320, 0.02, 3)
    assert (creek.overflow.to, creek.overflow.delay.seconds) == ("Tjern", 3600)
    assert (case.inflow["Bekk"].plain(), case.limits.min_level["Bekk"].plain()) == (1.25, 280)
    assert not case.notes


def test_a_junction_gate_opens_its_tunnels_by_its_schedule(valley):
    gate = f"{{loss_factor_1: 0.01, loss_factor_2: 0.02, height_1: 301, schedule: {txy(-2, 0, 1, 2)}}}"
    case = valley(
        SECOND_PLANT,
        f"model: {{reservoir: {{Dam: {lake(298, 303)}}}, junction_gate: {{Valg: {gate}}}}}",
        links("Tjern > Valg > Nedre", "Dam > Valg"),
    )
    assert_hours(case, case.schedule.tunnel_opening["Valg (inlet 1)"], [1, 0, 1, 0])
    assert_hours(case, case.schedule.tunnel_opening["Valg (inlet 2)"], [1, 0, 0, 1])
    assert case.watercourse.tunnels["Valg (inlet 1)"].from_sill == 301


def test_tunnels_that_touch_meet_in_one_junction(valley):
    case = valley(
        SECOND_PLANT,
        f"""
        model:
          reservoir: {{Dam: {lake(298, 303)}}}
          tunnel:
            A: {{loss_factor: 0.1, start_height: 300.5, end_height: 250}}
            B:
              loss_factor: 0.2
              gate_opening_curve: {{ref: 0, x: [0, 1, 2], y: [0, 0.3, 1]}}
              gate_opening_schedule: {txy(0, 1, 1.5, "NaN")}
            C: {{loss_factor: 0.3, start_height: 250, end_height: 60}}
            Ut: {{loss_factor: 0.4, start_height: 45, end_height: 48}}
        """,
        links("Tjern > A > C > Nedre > Ut", "Dam > B > C"),
    )
    assert tunnels(case) == {
        "A": ("Tjern", "A (end)", 0.1),
        "B": ("Dam", "A (end)", 0.2),
        "C": ("A (end)", "Nedre (intake)", 0.3),
        "Ut": ("Nedre (outlet)", None, 0.4),
    }
    sills = [(t.from_sill, t.to_sill) for t in case.watercourse.tunnels.values()]
    assert sills == [(300.5, None), (None, None), (None, None), (None, 48)]
    assert_hours(case, case.schedule.tunnel_opening["B"], [0, 0.3, 0.65, 1])


def test_a_tunnel_with_a_delay_ends_in_a_reach(valley):
    case = valley(
        "model: {tunnel: {T: {loss_factor: 2, end_height: 505, time_delay: 3}}}", links("Høgvatn > T > Tjern")
    )
    reach = case.watercourse.rivers[case.watercourse.tunnels["T"].to]
    assert (reach.to, reach.delay.seconds, case.watercourse.tunnels["T"].to_sill) == ("Tjern", 10800, 505)


def test_dangling_objects_are_named(valley):
    with pytest.raises(InputError) as caught:
        valley(SECOND_PLANT, "model: {tunnel: {T: {loss_factor: 1}}, creek_intake: {Bekk: {net_head: 9}}}")
    assert {problem.place[1] for problem in caught.value.problems} == {"Nedre", "T", "Bekk"}


def test_a_gate_follows_its_schedule_or_its_functions_as_its_flag_says(valley):
    case = valley(f"""
        model:
          gate:
            Forbi:
              functions_meter_m3s:
                - {{ref: 1, x: [512, 522], y: [0, 10]}}
                - {{ref: 4, x: [512, 522], y: [0, 22]}}
              schedule_flag: {txy(0, 1, 2, 2)}
              setting: {txy("NaN", "NaN", 2, 0.5)}
    """)
    assert_hours(case, case.schedule.gate_flow["Forbi"], [NAN, 1.5, NAN, NAN])
    openings = hourly(case, case.schedule.gate_opening["Forbi"], 4)
    flows = flow_at(case.watercourse.gates["Forbi"].level_curves, openings, 517)
    np.testing.assert_allclose(flows, [NAN, NAN, 7, 2.5])


def test_a_percentage_is_of_the_gates_capacity(valley):
    case = valley(f"model: {{gate: {{Forbi: {{schedule_percent: {txy(20, 'NaN')}}}}}}}")
    assert_hours(case, case.schedule.gate_flow["Forbi"], [5, 1.5])


@pytest.mark.parametrize(
    ("kind", "attribute"), [("gate", "functions_deltameter_m3s"), ("river", "delta_head_ref_down_flow_curve")]
)
@pytest.mark.parametrize("backwards", [-30, -20])
def test_a_channel_is_an_open_gate_by_level_difference(valley, kind, attribute, backwards):
    curves = f"[{{ref: 301, x: [-2, 0, 1, 2], y: [{backwards}, 0, 21, 30]}}]"
    case = valley(
        f"model: {{reservoir: {{Dam: {lake(298, 303)}}}, {kind}: {{Sund: {{{attribute}: {curves}}}}}}}",
        links("Tjern > Sund > Dam"),
    )
    (curve,) = case.watercourse.gates["Sund"].difference_curves
    assert (curve.difference, curve.flow) == ((0, 1, 2), (0, 21, 30))
    assert case.schedule.gate_opening["Sund"].plain() == 1
    assert ("same backwards" in notes(case)) is (backwards != -30)


def test_a_rivers_schedule_is_its_release_and_its_inflow_together(valley):
    river = f"{{inflow: {txy(1)}, flow_schedule: {txy(4, 0.5)}, max_flow_const: 9, time_delay_const: 1.25}}"
    case = valley(
        f"model: {{river: {{Tjern: {river}}}}}", "connections: [{from: Tjern, to: Tjern, to_type: river}]"
    )
    name = "Tjern (river)"
    assert case.watercourse.gates[f"{name} (release)"].to == name
    assert_hours(case, case.schedule.gate_flow[f"{name} (release)"], [3, 0])
    assert (case.watercourse.rivers[name].delay.seconds, case.limits.max_flow[name].plain()) == (4500, 9)


def test_a_free_weir_at_the_top_is_the_spillway_and_a_lower_one_an_open_gate(valley):
    case = valley(
        """
        model:
          river:
            Dam: {upstream_elevation: 304, up_head_flow_curve: [{ref: 0, x: [300, 304, 305], y: [0, 0, 60]}]}
            Os: {upstream_elevation: 302, up_head_flow_curve: [{ref: 0, x: [302, 304], y: [0, 6]}]}
        """,
        links("Tjern > Os", "Tjern > Dam > Os"),
    )
    spillway = case.watercourse.reservoirs["Tjern"].spillway
    assert (spillway.level, spillway.flow, spillway.to) == ((304, 305), (0, 60), "Dam")
    assert flow_at(case.watercourse.gates["Os (release)"].level_curves, 1, 303) == 3
    assert case.schedule.gate_opening["Os (release)"].plain() == 1


def test_a_weirs_shape_gives_critical_flow_over_its_gate(valley):
    case = valley(
        f"""
        model:
          river:
            Luke:
              upstream_elevation: 301
              width_depth_curve: {{ref: 0, x: [6, 6], y: [0, 4]}}
              gate_opening_curve: {{ref: 0, x: [0, 1], y: [0, 2]}}
              gate_opening_schedule: {txy(0, 0.25, 1)}
            Vee: {{upstream_elevation: 302, width_depth_curve: {{ref: 0, x: [0, 10], y: [0, 5]}}}}
        """,
        links("Tjern > Luke", "Tjern > Vee"),
    )
    gates, openings = case.watercourse.gates, hourly(case, case.schedule.gate_opening["Luke (release)"], 3)
    rectangle = [6 * math.sqrt(9.81) * depth**1.5 for depth in (2.5, 2, 0.5)]
    np.testing.assert_allclose(
        flow_at(gates["Luke (release)"].level_curves, openings, 303.5), rectangle, 2e-3
    )
    triangle = math.sqrt(9.81 * (1.5 * 3 / 2) ** 3 / 3)
    assert flow_at(gates["Vee (release)"].level_curves, 1, 303.5) == pytest.approx(triangle, 2e-3)
    assert case.watercourse.reservoirs["Tjern"].spillway.to == "Luke"


def test_delay_curves_become_spreads(valley):
    case = valley("""
        model:
          river: {Elv: {time_delay_curve: [{ref: 0, x: [1, 1.5, 4], y: [3, 1, 0]}]}}
          plant: {Verk: {shape_discharge: {ref: 0, x: [1, 3], y: [0.6, 0.4]}}}
    """)
    wave, plant = case.watercourse.rivers["Elv"].spread, case.watercourse.plants["Verk"]
    assert ([delay.seconds for delay in wave.delay], wave.share) == ([3600, 5400, 14400], (0.75, 0.25))
    mean = np.dot([delay.seconds for delay in plant.spread.delay[:-1]], plant.spread.share)
    assert mean + plant.delay.seconds == pytest.approx(1.8 * 3600)


def test_earlier_flow_is_on_its_way_down_a_chain_of_rivers(valley):
    case = valley(
        """
        model:
          plant: {Verk: {time_delay: 0}}
          river:
            Øvre: {time_delay_const: 2, past_upstream_flow: {ref: 0, x: [-2.5, -1], y: [10, 4]}}
            Nedre: {time_delay_const: 1}
        """,
        links("Øvre > Nedre > Tjern"),
    )
    transit = {name: (water.until, water.flow) for name, water in case.initial.in_transit.items()}
    assert transit.keys() == {"Nedre", "Tjern"}
    np.testing.assert_allclose(transit["Nedre"], [(3600, 7200), (10, 4)])
    np.testing.assert_allclose(transit["Tjern"], [(1800, 3600), (0, 10)])
    assert not case.notes


def test_steady_earlier_flow_fills_a_spread_for_its_mean_delay(valley):
    wave, past = "[{ref: 0, x: [1, 2, 5], y: [0.5, 0.5, 0]}]", "{ref: 0, x: [-99], y: [10]}"
    case = valley(
        f"model: {{river: {{Elv: {{time_delay_curve: {wave}, past_upstream_flow: {past}}}}}}}",
        links("Elv > Tjern"),
    )
    water = case.initial.in_transit["Tjern"]
    assert np.dot(np.diff(water.until, prepend=0), water.flow) == pytest.approx(10 * 2.5 * 3600)
    assert "nothing is on its way at the start (Verk)" in notes(case)


def test_a_plants_history_is_on_its_way_too(valley):
    history = "{2031-03-02 23:00:00: 12, 2031-03-03 00:00:00: NaN}"
    water = valley(f"model: {{plant: {{Verk: {{discharge_schedule: {history}}}}}}}").initial.in_transit[
        "Tjern"
    ]
    assert (water.until, water.flow) == ((3600, 7200), (0, 12))
