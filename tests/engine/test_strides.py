"""Strides against closed forms and single steps. Their cost is counted, not timed."""

import numpy as np
import pytest
from builders import HOUR, G, case_of, column, found, kinds, lake, plant, sea_at, simple_unit, tank
from strided_rivers import outcome_of

import cascade_sim as cs
from cascade_sim.engine.running import run_case

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def in_strides(case, most_trials, most_single_steps=10):
    """Simulate at a 1 s step, and require that it took little work."""
    work = run_case(case, "1s").work
    assert work.trials <= most_trials and work.single_steps <= most_single_steps, work
    return cs.simulate(case, step="1s")


@pytest.mark.parametrize("name", ["nine-reservoirs", "flood"])
def test_the_work_follows_the_events_and_not_the_step(name):
    case = cs.example(name)
    coarse, fine = (run_case(case, step).work for step in ("10s", "1s"))
    assert fine.trials + fine.single_steps < 1.1 * (coarse.trials + coarse.single_steps) < 3 * 672
    assert run_case(case, every_step=True).work == (0, 0, 60_480)


def test_a_plant_draws_more_as_its_head_falls():
    """The square of the head falls evenly. The period is a day, so the error control sets the length."""
    station = plant(units={"G": {"turbine_efficiency": 90}}, outlet_level=100)
    schedule = {"power": {"G": 30}}
    case = case_of({"A": lake(10, bottom=140)}, 24, "24h", plants={"P": station}, schedule=schedule)
    exact = np.sqrt(50**2 - 2 * 30 / (G * 0.9) * HOUR * 24) - 40
    assert in_strides(case, 300).volume[-1].item() == pytest.approx(exact, abs=1e-5)


def test_a_pump_lifts_less_as_its_head_rises():
    station = plant(to="B", units={}, pumps={"P1": {"pump_efficiency": 90}})
    reservoirs = {"A": lake(0, bottom=150), "B": sea_at(100)}
    case = case_of(reservoirs, 24, "24h", plants={"P": station}, schedule={"pump_power": {"P1": 30}})
    exact = np.sqrt(50**2 + 2 * 30 * 0.9 / G * HOUR * 24) - 50
    assert in_strides(case, 300).volume[-1, 0].item() == pytest.approx(exact, abs=1e-5)


def test_spill_rises_exponentially_and_arrives_late():
    """A linear reservoir of time constant T passes q (t - T (1 - exp(-t / T))) by the time t."""
    spillway = {"level": [110, 111], "flow": [0, 200], "to": "B", "delay": "1000s"}
    case = case_of({"A": lake(10, spillway=spillway), "B": tank()}, inflow={"A": 100})
    t, constant = (np.arange(5) * 3600 - 1000).clip(0), 1e6 / 200
    arrived = 100 * (t - constant * (1 - np.exp(-t / constant))) / 1e6
    np.testing.assert_allclose(column(in_strides(case, 120), "volume", "B"), arrived, atol=2e-6)


def test_a_spread_turns_a_jump_into_a_slope():
    gate = {"from": "A", "to": "B", "spread": {"delay": ["30min", "150min"], "share": [1]}}
    case = case_of({"A": tank(9), "B": tank()}, gates={"Gate": gate}, schedule={"gate_flow": {"Gate": 60}})
    hours = np.arange(5) - 0.5
    arrived = 60 * HOUR * (hours.clip(0) ** 2 - (hours - 2).clip(0) ** 2) / 4
    np.testing.assert_allclose(column(in_strides(case, 10), "volume", "B"), arrived, atol=1e-9)


def test_running_dry_is_found_to_the_second():
    """0.1 Mm3 lasts for 1,250 s at 80 m3/s net, and then the plant has its inflow alone."""
    case = case_of({"A": tank(0.1)}, plants={"P": plant()}, inflow={"A": 20}, schedule={"power": {"G": 100}})
    result = in_strides(case, 10)
    np.testing.assert_allclose(column(result, "power", "G"), [20 + 80 * 1250 / 3600, 20, 20, 20])
    assert result.shortfall.sum().item() == pytest.approx(80 * (4 * 3600 - 1250) / 1e6)


@pytest.mark.parametrize("outlet", ["Gate", "P"])
def test_a_level_is_reached_and_then_held(outlet):
    """The 0.27 Mm3 up to the level take 1.5 h at 50 m3/s."""
    case = case_of(
        {"A": lake(5)},
        plants={"P": plant()},
        gates={"Gate": {"from": "A"}},
        inflow={"A": 50},
        schedule={"hold_level": {outlet: 105.27}},
    )
    result = in_strides(case, 30)
    released = result.gate_flow[:, 0] + result.discharge[:, 0]
    np.testing.assert_allclose(released, [0, 25, 50, 50], atol=1e-6)


def test_a_ramp_gives_its_triangle():
    station = plant(units={"G": simple_unit(ramp_time="2h")})
    case = case_of({"A": tank(9)}, plants={"P": station}, schedule={"power": {"G": [0, 150, 150, 150]}})
    np.testing.assert_allclose(column(in_strides(case, 200), "power", "G"), [0, 50, 137.5, 150])


def test_two_lakes_level_out_through_a_tunnel():
    """With q = sqrt(d / k) and two areas A, the root of the difference d falls by 1 / (A sqrt(k)) per s."""
    tunnels = {"T": {"from": "A", "to": "B", "loss_factor": 1e-4}}
    case = case_of({"A": lake(7), "B": lake(3)}, hours=8, tunnels=tunnels)
    difference = (2 - np.arange(9) * 3600 / (1e6 * 0.01)).clip(0) ** 2
    result = in_strides(case, 200, most_single_steps=200)
    np.testing.assert_allclose(column(result, "volume", "A"), 5 + difference / 2, atol=1e-4)


def test_a_dip_between_two_outputs_is_judged():
    """The pond loses 40 m3/s until the gate's water arrives after 20 minutes, and has more by the hour."""
    case = case_of(
        {"Top": tank(9), "A": lake(5)},
        hours=1,
        plants={"P": plant()},
        gates={"Gate": {"from": "Top", "to": "A", "delay": "20min"}},
        schedule={"power": {"G": 40}, "gate_flow": {"Gate": 100}},
        limits={"min_volume": {"A": 4.99}},
    )
    (dip,) = found(cs.check(case), "min_volume")
    assert dip.amount == pytest.approx(40 * 1200 / 1e6 - 0.01)


def test_a_smooth_peak_between_two_outputs_is_judged():
    """An arrival that falls evenly from 100 m3/s to 0 in an hour is above 50 for half of it."""
    gate = {"from": "Top", "to": "A", "spread": {"delay": ["0s", "1h"], "share": [1]}}
    case = case_of(
        {"Top": tank(9), "A": lake(5)},
        hours=1,
        plants={"P": plant()},
        gates={"Gate": gate},
        initial={"flow": {"Gate": 100}},
        schedule={"power": {"G": 50}},
        limits={"max_volume": {"A": 5.01}},
    )
    (peak,) = found(cs.check(case), "max_volume")
    assert peak.amount == pytest.approx(50 * 1800 / 2 / 1e6 - 0.01, abs=1e-5)


HILL = {"max_power": 30, "turbine_efficiency": 90}
BY_LEVEL = {"from": "A", "level_curves": [{"level": [102, 103, 104], "flow": [0, 30, 100]}]}
BY_DIFFERENCE = {
    "from": "A",
    "to": "B",
    "difference_curves": [{"difference": [0, 1, 5], "flow": [0, 20, 45]}],
}
HELD_LEVELS = {
    "a gate whose sill is above the level": (
        {"A": lake(0.12, size=0.4, depth=4)},
        {"gates": {"Gate": BY_LEVEL}, "inflow": {"A": 40}, "schedule": {"hold_level": {"Gate": 101}}},
    ),
    "a gate against a falling tailwater": (
        {"A": lake(5), "B": lake(6)},
        {
            "gates": {"Gate": BY_DIFFERENCE, "Outlet": {"from": "B"}},
            "schedule": {"hold_level": {"Gate": 103}, "gate_flow": {"Outlet": 20}},
        },
    ),
    "a gate out of a lake that spills": (
        {"A": lake(10), "B": lake(5, size=8, depth=9.9)},
        {"gates": {"Gate": BY_DIFFERENCE}, "inflow": {"A": 100}, "schedule": {"hold_level": {"Gate": 105}}},
    ),
    "a plant whose tailwater rises through its outlet": (
        {"A": lake(5), "B": lake(0.2, size=4, bottom=80)},
        {
            "plants": {"P": plant("A", "B", {"G": HILL}, outlet_level=85)},
            "inflow": {"A": 40},
            "schedule": {"hold_level": {"P": 105}},
        },
    ),
}


@pytest.mark.parametrize("period", ["1h", "24h"])
@pytest.mark.parametrize("name", HELD_LEVELS)
def test_long_periods_do_not_hide_what_a_held_level_does_within_them(name, period):
    reservoirs, sections = HELD_LEVELS[name]
    case = case_of(reservoirs, 24, period, **sections)
    strides, answer = cs.check(case), cs.check(case, step="1s", every_step=True)
    assert kinds(strides) == kinds(answer)
    for variable, tolerance in (("volume", 1e-4), ("gate_flow", 0.01), ("power", 0.01)):
        np.testing.assert_allclose(strides.result[variable], answer.result[variable], rtol=0, atol=tolerance)


def test_results_share_no_labels():
    case = cs.example("two-plants")
    cs.simulate(case)["plant"].values[0] = "X"
    assert cs.simulate(case)["plant"].values[0] == "Plant1"


@pytest.mark.parametrize("seed", [*range(4), *range(10, 16), *range(18, 32)])
def test_strides_are_as_near_to_every_second_as_single_steps_are(seed):
    """Where single steps at events make the error, the two tie to within a few percent."""
    outcome = outcome_of(seed)
    assert outcome.excess < 1.05
    assert outcome.has_same_findings
    assert outcome.residual < 1e-9
