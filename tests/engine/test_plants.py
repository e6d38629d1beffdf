"""Operating points against closed forms and a general root finder."""

import numpy as np
import pytest
from builders import HOUR, G, case_of, column, found, kinds, lake, plant, sea_at, simple_unit, tank
from scipy.optimize import brentq, fsolve

import cascade_sim as cs

NINETY = {"turbine_efficiency": 90}


def falling_lake(**schedule):
    """50 m of head at the start, and a metre for each Mm3."""
    return case_of(
        {"A": lake(10, bottom=140)},
        hours=10,
        plants={"P": plant(units={"G": NINETY}, outlet_level=100)},
        schedule=schedule,
    )


def volume_under_constant_power(power, hours):
    """area x dh/dt = -P / (G x efficiency x h), so the square of the head falls evenly."""
    return np.sqrt(50**2 - 2 * power / (G * 0.9) * HOUR * hours) - 40


def test_constant_power_from_a_falling_lake():
    result = cs.simulate(falling_lake(power={"G": 80}))
    np.testing.assert_allclose(
        column(result, "volume", "A"), volume_under_constant_power(80, np.arange(11)), atol=2e-4
    )
    np.testing.assert_allclose(result.efficiency, 90, rtol=1e-4)


def test_constant_flow_gives_the_power_of_the_mean_head():
    result = cs.simulate(falling_lake(discharge={"G": 100}))
    heads = 50 - 100 * HOUR * (np.arange(10) + 0.5)
    np.testing.assert_allclose(column(result, "net_head", "G"), heads, rtol=1e-10)
    np.testing.assert_allclose(column(result, "power", "G"), G * 0.9 * 100 * heads, rtol=1e-10)


def test_the_error_of_single_steps_is_first_order():
    case, exact = falling_lake(power={"G": 80}), volume_under_constant_power(80, 10)
    errors = np.array(
        [
            cs.simulate(case, step=f"{s}s", every_step=True).volume[-1].item() - exact
            for s in (5, 10, 20, 40, 80)
        ]
    )
    np.testing.assert_allclose(errors[1:] / errors[:-1], 2, rtol=0.02)


def test_all_four_losses_with_units_in_a_mix_of_modes():
    hill = [
        {"head": 40, "flow": [10, 50, 70], "efficiency": [80, 91, 86]},
        {"head": 60, "flow": [15, 40, 60, 80], "efficiency": [82, 90, 93, 88]},
    ]
    generator = {"power": [5, 30], "efficiency": [95, 98]}
    unit = {"turbine_efficiency": hill, "generator_efficiency": generator}
    station = plant(
        to="B",
        units={
            "G1": unit | {"penstock": "X"},
            "G2": unit | {"penstock": "X"},
            "G3": unit | {"penstock": "Y"},
        },
        outlet_level=90,
        main_loss_factor=1e-4,
        penstocks={"X": {"loss_factor": 3e-4}, "Y": {"loss_factor": 5e-4}},
        intake_loss=[
            {"level": 140, "flow": [0, 200], "loss": [0, 2]},
            {"level": 160, "flow": [0, 200], "loss": [0, 1]},
        ],
        tailrace_loss=[{"level": 80, "flow": [0, 100, 300], "loss": [0, 0.5, 2.5]}],
        bypass=["Sluice"],
    )
    case = case_of(
        {"A": sea_at(150), "B": sea_at(95)},
        hours=1,
        plants={"P": station},
        gates={"Sluice": {"from": "A", "to": "B"}},
        schedule={"power": {"G1": 20, "G3": 15}, "discharge": {"G2": 45}, "gate_flow": {"Sluice": 30}},
    )

    def heads(q1, q3):
        total = q1 + 45 + q3
        shared = 55 - 1e-4 * total**2 - 0.0075 * (total + 30) - (0.5 + 0.01 * (total + 30 - 100))
        return shared - 3e-4 * (q1 + 45) ** 2, shared - 5e-4 * q3**2

    def excess(power, head, flow):
        turbine = np.interp(head, [40, 60], [np.interp(flow, c["flow"], c["efficiency"]) for c in hill])
        return G * np.interp(power, [5, 30], [0.95, 0.98]) * turbine / 100 * head * flow - power

    q1, q3 = fsolve(
        lambda q: [excess(20, heads(*q)[0], q[0]), excess(15, heads(*q)[1], q[1])], [40, 30], xtol=1e-13
    )
    result = cs.simulate(case)
    np.testing.assert_allclose(result.discharge[0], [q1, 45, q3], rtol=1e-8)
    np.testing.assert_allclose(result.net_head[0], np.array(heads(q1, q3))[[0, 0, 1]], rtol=1e-8)
    np.testing.assert_allclose(result.power[0, 1], brentq(excess, 1, 50, (heads(q1, q3)[0], 45)), rtol=1e-8)


def test_no_dip_after_a_change_of_schedule():
    station = plant(units={"G": NINETY}, outlet_level=100, main_loss_factor=5e-4)
    case = case_of({"A": sea_at(150)}, hours=2, plants={"P": station}, schedule={"power": {"G": [10, 38]}})
    flow = column(cs.simulate(case, resolution="10s"), "discharge", "G")
    np.testing.assert_allclose(
        flow[360:], brentq(lambda q: G * 0.9 * q * (50 - 5e-4 * q**2) - 38, 0, 180), rtol=1e-8
    )


@pytest.mark.parametrize(("tailwater", "head"), [(90, 50), (104, 46)])
def test_the_higher_of_tailwater_and_outlet_counts(tailwater, head):
    station = plant(to="B", units={"G": NINETY}, outlet_level=100)
    case = case_of(
        {"A": sea_at(150), "B": sea_at(tailwater)}, plants={"P": station}, schedule={"discharge": {"G": 1}}
    )
    np.testing.assert_allclose(cs.simulate(case).net_head, head)


@pytest.mark.parametrize("units", [1, 2])
def test_a_power_that_no_flow_yields_gives_the_most_there_is(units):
    """With loss k x q^2 the power peaks where a third of the head is lost."""
    machines = {f"G{number}": NINETY for number in range(units)}
    station = plant(units=machines, outlet_level=100, main_loss_factor=0.002)
    case = case_of(
        {"A": sea_at(150)}, hours=1, plants={"P": station}, schedule={"power": dict.fromkeys(machines, 60)}
    )
    report, flow = cs.check(case), np.sqrt(50 / 3 / 0.002)
    most = G * 0.9 * flow * 50 * 2 / 3
    assert report.result.discharge.sum() == pytest.approx(flow, rel=1e-5)
    assert report.energy == pytest.approx(most, rel=1e-7)
    assert sum(finding.amount for finding in found(report, "power_shortfall")) == pytest.approx(
        60 * units - most
    )


def test_a_power_just_within_reach_takes_the_lesser_flow():
    peak = np.sqrt(50 / 3 / 0.002)
    power = 0.9999 * G * 0.9 * peak * 50 * 2 / 3
    station = plant(units={"G": NINETY}, outlet_level=100, main_loss_factor=0.002)
    report = cs.check(
        case_of({"A": sea_at(150)}, hours=1, plants={"P": station}, schedule={"power": {"G": power}})
    )
    flow = brentq(lambda q: G * 0.9 * q * (50 - 0.002 * q**2) - power, 0, peak)
    assert report.ok
    assert report.result.discharge.item() == pytest.approx(flow, rel=1e-4)


def test_with_no_head_there_is_no_power():
    station = plant(units={"G": NINETY}, outlet_level=160)
    report = cs.check(
        case_of({"A": sea_at(150)}, hours=2, plants={"P": station}, schedule={"power": {"G": 10}})
    )
    assert (report.energy, report.result.discharge.sum()) == (0, 0)
    assert [(finding.kind, finding.amount) for finding in report.findings] == [("power_shortfall", 20)]


def test_a_power_curve_is_read_in_order():
    unit = {"power_curve": {"flow": [0, 10, 20], "power": [0, 5, 18]}}
    schedule = {"discharge": {"G": [10, 15, None]}, "power": {"G": [None, None, 11.5]}}
    result = cs.simulate(
        case_of({"A": tank(5)}, hours=3, plants={"P": plant(units={"G": unit})}, schedule=schedule)
    )
    np.testing.assert_allclose(column(result, "power", "G"), [5, 11.5, 11.5])
    np.testing.assert_allclose(column(result, "discharge", "G"), [10, 15, 15])


def test_power_is_followed_unless_discharge_is_asked_for():
    case = case_of(
        {"A": tank(5)}, plants={"P": plant()}, schedule={"power": {"G": 10}, "discharge": {"G": 20}}
    )
    assert cs.simulate(case).discharge.mean() == pytest.approx(10)
    assert cs.simulate(case, follow="discharge").discharge.mean() == pytest.approx(20)


def test_a_schedule_may_change_within_a_period():
    schedule = {"power": {"G": {"2026-01-05 00:00": 0, "2026-01-05 00:40:07": 36}}}
    result = cs.simulate(case_of({"A": tank(5)}, hours=2, plants={"P": plant()}, schedule=schedule))
    np.testing.assert_allclose(column(result, "power", "G"), [11.93, 36])


def test_an_outage_stops_a_unit_and_is_reported():
    case = case_of(
        {"A": tank(5)},
        plants={"P": plant()},
        schedule={"power": {"G": 10}},
        outages={"G": {"from": "2026-01-05 01:30", "to": "2026-01-05 03:00"}},
    )
    report = cs.check(case)
    np.testing.assert_allclose(column(report.result, "power", "G"), [10, 5, 0, 10])
    (finding,) = report.findings
    assert (finding.kind, finding.amount, f"{finding.start:%H:%M}") == ("power_shortfall", 15, "01:30")


@pytest.mark.parametrize("key", ["power", "discharge"])
@pytest.mark.parametrize("step", ["10s", "7s", "10min"])
def test_a_ramp_time_makes_starts_and_stops_gradual(key, step):
    """At 200 MW in 30 minutes, 100 MW takes a quarter of an hour, in which half is given."""
    station = plant(units={"G": simple_unit(ramp_time="30min", min_power=50)})
    report = cs.check(
        case_of({"A": tank(5)}, plants={"P": station}, schedule={key: {"G": [100, 100, 0, 0]}}), step=step
    )
    np.testing.assert_allclose(column(report.result, "power", "G"), [87.5, 100, 12.5, 0], atol=1e-9)
    assert report.ok


PELTON = {
    "nozzles": [
        {"min_power": 2, "max_power": 12, "turbine_efficiency": 91},
        {"min_power": 10, "max_power": 30, "turbine_efficiency": 88},
    ],
    "forbidden_zones": [[20, 24]],
}


def test_the_best_nozzles_that_allow_the_power_are_used():
    station = plant(units={"G": PELTON}, outlet_level=100)
    case = case_of({"A": sea_at(400)}, plants={"P": station}, schedule={"power": {"G": [5, 11, 15, 22]}})
    report = cs.check(case)
    np.testing.assert_allclose(column(report.result, "efficiency", "G"), [91, 91, 88, 88])
    assert kinds(report) == {"unit_range"}
    assert (report.findings[0].start.hour, report.findings[0].amount) == (3, pytest.approx(2))
