"""Tunnels, junctions, creeks, open gates and pumps, against closed forms and a general root finder."""

import numpy as np
import pytest
from builders import HOUR, G, case_of, column, found, kinds, lake, plant, sea_at
from scipy.optimize import brentq, fsolve

import cascade_sim as cs

NINETY = {"turbine_efficiency": 90}


def tunnel(source, to, loss=0.01, **fields):
    return {"from": source, "to": to, "loss_factor": loss, **fields}


def station(source="J", name="G", **fields):
    return plant(source, units={name: NINETY}, **{"outlet_level": 0} | fields)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_lakes_level_through_a_tunnel_and_then_rest(sign):
    """The root of the difference falls evenly, and reaches nothing in a finite time."""
    link = tunnel(*("A", "B")[::sign], loss=0.001)
    result = cs.simulate(
        case_of({"A": lake(8), "B": lake(2, size=5)}, hours=12, tunnels={"T": link}), resolution="10s"
    )
    seconds = np.arange(result.sizes["instant"]) * 10
    root = np.maximum(2 - (1 / 1e6 + 1 / 0.5e6) / (2 * np.sqrt(0.001)) * seconds, 0)
    np.testing.assert_allclose(result.level[:, 0] - result.level[:, 1], root**2, atol=1e-3)
    flow = sign * column(result, "tunnel_flow", "T")
    assert flow.min() > -1e-9
    assert abs(flow[-30:]).max() < 1e-6


@pytest.mark.parametrize("step", ["1s", "10s", "10min"])
@pytest.mark.parametrize("loss", [0, 1e-6, 0.01])
def test_ponds_at_equal_levels_do_not_chatter(step, loss):
    ponds = {"A": lake(0.0005, size=0.001), "B": lake(0.0015, size=0.003)}
    case = case_of(ponds, hours=1, tunnels={"T": tunnel("A", "B", loss)}, inflow={"A": 0.1})
    flow = column(cs.simulate(case, step=step, resolution=step), "tunnel_flow", "T")
    assert (np.diff(flow) > -1e-4).all()
    assert flow[-1] == pytest.approx(0.075, abs=1e-4)


def test_an_opening_divides_the_loss_factor():
    schedule = {"tunnel_opening": {"T": [1, 0.25, 0, None]}}
    result = cs.simulate(
        case_of({"A": sea_at(104), "B": sea_at(100)}, tunnels={"T": tunnel("A", "B")}, schedule=schedule)
    )
    np.testing.assert_allclose(column(result, "tunnel_flow", "T"), [20, 10, 0, 20], atol=1e-6)


def test_a_lake_drains_to_the_sill_and_then_passes_its_inflow():
    case = case_of(
        {"A": lake(0.6, size=1), "B": sea_at(50)},
        tunnels={"T": tunnel("A", "B", from_sill=104)},
        inflow={"A": 3},
    )
    result = cs.simulate(case)
    assert column(result, "level", "A")[-1] == pytest.approx(104, abs=1e-4)
    assert column(result, "tunnel_flow", "T")[-1] == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("to", ["B", None])
def test_an_outfall_above_the_water_runs_free(to):
    case = case_of({"A": sea_at(104), "B": sea_at(50)}, tunnels={"T": tunnel("A", to, to_sill=103)})
    np.testing.assert_allclose(cs.simulate(case).tunnel_flow, 10, atol=1e-6)


def test_a_pond_smaller_than_one_step_passes_a_tunnel_on():
    lakes = {"A": sea_at(104), "Pond": lake(0, size=1e-5), "B": sea_at(20)}
    result = cs.simulate(case_of(lakes, tunnels={"In": tunnel("A", "Pond"), "Out": tunnel("Pond", "B")}))
    np.testing.assert_allclose(result.tunnel_flow, 20, atol=1e-3)
    assert result.spill.sum() == 0


def test_two_lakes_feed_two_plants_through_a_chain_of_junctions():
    case = case_of(
        {"A": sea_at(200), "B": sea_at(198), "C": sea_at(20)},
        hours=1,
        junctions={"J": {}, "K": {}, "Tail": {}},
        tunnels={
            "FromA": tunnel("A", "J", 0.004),
            "FromB": tunnel("B", "J", 0.002),
            "On": tunnel("J", "K", 0.001),
            "Out": tunnel("Tail", "C", 0.003),
        },
        plants={"P": station("J", "G1"), "Q": station("K", "G2", to="Tail", main_loss_factor=0.002)},
        schedule={"power": {"G1": 40, "G2": 60}},
    )

    def equations(unknown):
        a, q1, q2 = unknown
        head = 200 - 0.004 * a**2
        return [
            198 - 0.002 * (q1 + q2 - a) ** 2 - head,
            G * 0.9 * q1 * head - 40,
            G * 0.9 * q2 * (head - 20 - (0.001 + 0.002 + 0.003) * q2**2) - 60,
        ]

    a, q1, q2 = fsolve(equations, [30, 20, 40], xtol=1e-12)
    result = cs.simulate(case, resolution="10s")
    for step in (0, -1):
        np.testing.assert_allclose(result.tunnel_flow[step], [a, q1 + q2 - a, q2, q2], rtol=1e-5)
        np.testing.assert_allclose(result.discharge[step], [q1, q2], rtol=1e-6)
    np.testing.assert_allclose(column(result, "head", "Tail"), 20 + 0.003 * q2**2, rtol=1e-6)


@pytest.mark.parametrize("power", [40, 200])
def test_a_headrace_counts_as_a_main_loss_would(power):
    """Also where the power is beyond reach, so that the tunnel's loss sets the best flow."""
    sections = {"hours": 3, "schedule": {"power": {"G": power}}}
    direct = case_of({"A": lake(9)}, plants={"P": station("A", main_loss_factor=0.004)}, **sections)
    through = case_of(
        {"A": lake(9)},
        junctions={"J": {}},
        tunnels={"T": tunnel("A", "J", 0.004)},
        plants={"P": station()},
        **sections,
    )
    for variable in ("discharge", "power", "volume"):
        np.testing.assert_allclose(cs.simulate(through)[variable], cs.simulate(direct)[variable], rtol=3e-4)


def test_two_plants_that_ask_too_much_of_one_tunnel_run_steadily_and_are_reported():
    case = case_of(
        {"A": sea_at(100)},
        hours=1,
        junctions={"J": {}},
        tunnels={"T": tunnel("A", "J", 0.004)},
        plants={"P": station(name="G1"), "Q": station(name="G2")},
        schedule={"power": {"G1": 40, "G2": 40}},
    )
    report = cs.check(case, resolution="10s")
    flow = column(report.result, "tunnel_flow", "T")
    assert np.ptp(flow) < 0.01 * flow.mean()
    np.testing.assert_allclose(
        report.result.power.sum("unit"), G * 0.9 * flow * (100 - 0.004 * flow**2), rtol=0.01
    )
    assert kinds(report) == {"power_shortfall"}


@pytest.mark.parametrize("key", ["power", "discharge"])
def test_an_empty_lake_gives_its_inflow_through_a_tunnel(key):
    case = case_of(
        {"A": lake(0.05)},
        junctions={"J": {}},
        tunnels={"T": tunnel("A", "J")},
        plants={"P": station()},
        inflow={"A": 5},
        schedule={key: {"G": 25}},
    )
    report = cs.check(case)
    assert report.result.discharge[-1] == pytest.approx(5, abs=1e-4)
    assert report.result.power[-1] == pytest.approx(G * 0.9 * 5 * (100 - 0.01 * 25), rel=1e-4)
    assert kinds(report) == {"shortfall"}


def test_a_plant_behind_a_closed_tunnel_stops_and_starts_again():
    case = case_of(
        {"A": sea_at(100)},
        hours=3,
        junctions={"J": {}},
        tunnels={"T": tunnel("A", "J")},
        plants={"P": station()},
        schedule={"power": {"G": 10}, "tunnel_opening": {"T": [1, 0, 1]}},
    )
    report = cs.check(case)
    np.testing.assert_allclose(column(report.result, "power", "G"), [10, 0, 10], atol=1e-6)
    assert {finding.start.hour for finding in report.findings} == {1}


def creek_case(level, **sections):
    return case_of(
        {"A": sea_at(100), "Below": lake(0)},
        junctions={"J": {}},
        tunnels={"T": tunnel("A", "J")},
        creek_intakes={"C": {"to": "J", "level": level, "max_flow": 12, "overflow": {"to": "Below"}}},
        **sections,
    )


def test_a_creek_is_taken_in_up_to_its_capacity():
    result = cs.simulate(creek_case(120, inflow={"C": [5, 20, 0, 12]}))
    np.testing.assert_allclose(column(result, "tunnel_flow", "T"), [-5, -12, 0, -12], atol=1e-6)
    assert column(result, "volume", "Below")[-1] == pytest.approx(8 * HOUR)


def test_a_creek_overflows_when_the_pressure_reaches_its_intake():
    result = cs.simulate(creek_case(100.25, inflow={"C": 11}))
    np.testing.assert_allclose(result.creek_flow, 5, atol=1e-3)
    np.testing.assert_allclose(result.creek_overflow, 6, atol=1e-3)


def test_a_gate_by_opening_follows_its_curves():
    curves = [
        {"opening": 0.5, "level": [100, 110], "flow": [0, 20]},
        {"opening": 1, "level": [100, 110], "flow": [0, 60]},
    ]
    case = case_of(
        {"A": sea_at(105)},
        gates={"Gate": {"from": "A", "level_curves": curves}},
        schedule={
            "gate_opening": {"Gate": [0.25, 0.75, 0, None]},
            "gate_flow": {"Gate": [None, None, None, 7]},
        },
    )
    np.testing.assert_allclose(column(cs.simulate(case), "gate_flow", "Gate"), [5, 20, 0, 7], atol=1e-6)


def test_a_gate_by_level_difference_evens_two_lakes_out_exponentially():
    gate = {"from": "B", "to": "A", "difference_curves": [{"difference": [0, 10], "flow": [0, 500]}]}
    result = cs.simulate(
        case_of({"A": lake(8), "B": lake(2)}, gates={"Gate": gate}, schedule={"gate_opening": {"Gate": 1}})
    )
    np.testing.assert_allclose(
        result.level[:, 0] - result.level[:, 1], 6 * np.exp(-0.36 * np.arange(5)), rtol=1e-3
    )


def pumped(pump, upper=None, lower=None, **sections):
    machines = plant(to="B", units={"G": NINETY}, pumps={"Pump": pump}, main_loss_factor=0.002)
    return case_of({"A": upper or sea_at(300), "B": lower or sea_at(100)}, plants={"P": machines}, **sections)


def test_a_round_trip_returns_the_product_of_the_efficiencies_less_the_losses():
    schedule = {"pump_flow": {"Pump": [30, 30, 0, 0]}, "discharge": {"G": [0, 0, 30, 30]}}
    result = cs.simulate(pumped({"pump_efficiency": 88, "motor_efficiency": 97}, schedule=schedule))
    assert result.power.sum() / result.pump_power.sum() == pytest.approx(0.9 * 0.88 * 0.97 * 198.2 / 201.8)
    np.testing.assert_allclose(result.volume[-1], result.volume[0], rtol=0, atol=1e-9)


def test_a_pump_that_follows_its_power():
    motor = {"power": [10, 90], "efficiency": [94, 98]}
    hill = [{"head": 200, "flow": [10, 40], "efficiency": [80, 92]}]
    result = cs.simulate(
        pumped({"pump_efficiency": hill, "motor_efficiency": motor}, schedule={"pump_power": {"Pump": 50}})
    )
    flow = brentq(lambda q: G * (200 + 0.002 * q**2) * q / (0.96 * (0.76 + 0.004 * q)) - 50, 10, 40)
    np.testing.assert_allclose(result.pump_flow, flow, rtol=1e-8)


def test_the_head_fixes_the_flow_of_a_fixed_speed_pump():
    curve = {"head": [190, 210], "flow": [30, 20], "efficiency": [86, 90]}
    result = cs.simulate(pumped({"fixed_speed": curve}, schedule={"pump_power": {"Pump": [1, 55, 0, 0]}}))
    flow = brentq(lambda q: 25 - 0.5 * 0.002 * q**2 - q, 10, 40)
    head = 200 + 0.002 * flow**2
    np.testing.assert_allclose(result.pump_flow[:2], flow)
    np.testing.assert_allclose(result.pump_power[:2], G * head * flow / (0.48 + 0.002 * head))


def test_a_pump_cannot_lift_from_an_empty_lake():
    pump = {"power_curve": {"flow": [0, 80], "power": [0, 100]}}
    report = cs.check(pumped(pump, lower=lake(40 * HOUR), schedule={"pump_power": {"Pump": 100}}, hours=2))
    np.testing.assert_allclose(column(report.result, "pump_power", "Pump"), [50, 0], atol=1e-8)
    assert [(f.object, f.amount) for f in found(report, "shortfall")] == [("B", pytest.approx(120 * HOUR))]


def test_water_with_no_way_out_names_the_objects():
    case = case_of(
        {"A": sea_at(300), "B": sea_at(100)},
        junctions={"Tail": {}},
        tunnels={"Out": tunnel("Tail", "B")},
        plants={"P": station("A", to="Tail")},
        schedule={"discharge": {"G": 10}, "tunnel_opening": {"Out": [1, 1, 0, 1]}},
    )
    with pytest.raises(cs.InputError, match=r"from 2026-01-05 02:00 .* Tail has no solution.* from P .* Out"):
        cs.simulate(case)
