import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import HOUR, case_of, column, lake, plant, simple_unit, tank
from scenario_trees import PENALTY, random_cascade, whole_tree

import cascade_sim as cs
from cascade_sim.cli import main
from cascade_sim.formulation.stage_solver import StageSolver
from optim.sddp.stopping import GapEstimate
from optim.sddp.subproblems import SubproblemInputs, solve_subproblems
from optim.sddp.training import Training
from optim.strategy.options import StrategyOptions
from optim.strategy.staging import build_stages, stage_parameters
from optim.uncertainty.model import UncertaintyModel

OPTIMA = Path(__file__).parents[1] / "answers/optima"
KNOWN = json.loads((OPTIMA / "optima.json").read_text())
NUMBERS = ["cut_constant", "cut_slope", "bound"]


def sddp(case, **options):
    return cs.optimise(
        cs.load(OPTIMA / f"{case}.yaml") if isinstance(case, str) else case, "sddp", **{"paths": 2} | options
    )


def never_rises(plan):
    return (np.diff(plan.history.bound) <= 0).all()


def totals(simulation):
    return simulation.profit + simulation.end_worth - simulation.penalties.sum("stage")


@pytest.mark.parametrize("name", ["valley", "valley-inflow", "valley-price", "valley-both", "one-reservoir"])
def test_known_optima(name):
    plan = sddp(name)
    assert plan.objective == pytest.approx(KNOWN[name], rel=2e-6)
    assert plan.report.ok and never_rises(plan) and plan.gap <= 1e-6


def test_a_certain_future_gives_the_best_schedule():
    assert sddp("valley").report.value == pytest.approx(835)


def test_half_the_weight_on_the_worst_two_thirds():
    plan = sddp("valley-both", risk_weight=0.5, risk_share=0.66)
    assert plan.objective == pytest.approx(828.157, abs=5e-4)
    assert plan.gap is None


@pytest.fixture(scope="module")
def three():
    return sddp("three-reservoirs", gap=3e-4, paths=3000)


def test_the_optimum_lies_between_the_simulated_value_and_the_bound(three):
    attrs, optimum = three.strategy.attrs, KNOWN["three-reservoirs"]
    assert (
        attrs["simulated_value"] - attrs["simulated_margin"] <= optimum <= three.objective <= optimum * 1.0003
    )
    assert never_rises(three)


def test_the_plain_simulation_agrees(three):
    values = totals(three.simulation)
    assert abs(values.mean() - three.objective) < 3 * values.std() / len(values) ** 0.5


def test_the_gap_of_an_unfinished_strategy_is_its_true_one():
    """Every path of the tree is followed, and weighed by its probability."""
    case = cs.load(OPTIMA / "valley-both.yaml").updated({"uncertainty.price.transitions": None})
    early = sddp(case, iterations=1)
    leaves = np.indices((2, 2, 3, 3)).reshape(4, -1)
    price, inflow = case.uncertainty.price.nodes, case.uncertainty.inflow.nodes
    paths = {"price": [[1, price[1][a], price[2][b]] for a, b in leaves[:2].T]}
    paths |= {name: [[0, inflow[1][a][name], inflow[2][b][name]] for a, b in leaves[2:].T] for name in "AB"}
    true = float(totals(sddp(case, strategy=early, paths=paths).simulation).mean())
    attrs = early.strategy.attrs
    assert early.objective - true > 3 * attrs["simulated_margin"]
    assert attrs["simulated_value"] == pytest.approx(true, abs=attrs["simulated_margin"])
    assert any("stopped at its limit" in text for text in early.report.warnings)


def test_one_rare_shortfall_widens_the_margin():
    estimate = GapEstimate.of(np.r_[np.zeros(99), 100.0])
    assert (estimate.mean, estimate.margin) == pytest.approx((1, 3))


@pytest.mark.parametrize(
    ("seed", "features", "cuts"),
    [
        (0, "reserves", 0),
        (1, "reserves endurance", 0),
        (2, "ramp", 0),
        (3, "ramp", 5),
        (4, "regressed", 0),
        (5, "delay least_flow", 0),
        (6, "reserves endurance ramp regressed delay", 4),
    ],
)
def test_small_cases_equal_their_whole_tree(seed, features, cuts):
    case = random_cascade(seed, **dict.fromkeys(features.split(), True))
    plan = sddp(case, transition_cuts=cuts, artificial_cost=PENALTY, gap=1e-5)
    assert plan.objective == pytest.approx(whole_tree(case, cuts), rel=2e-5)
    assert never_rises(plan)


def test_two_products_take_the_same_room_as_one():
    case = random_cascade(0, reserves=True)
    idle = case.updated({"market.reserves.Spare": {"direction": "up", "price": 0}})
    assert sddp(idle, gap=1e-5).objective == pytest.approx(whole_tree(case), rel=2e-5)


def test_a_large_tree_takes_some_realisations_at_a_time(monkeypatch):
    monkeypatch.setattr("optim.sddp.policy_graph._FEW_SOLVES", 0)
    case = random_cascade(4, regressed=True)
    assert 0 <= sddp(case, gap=1e-4, artificial_cost=PENALTY).objective / whole_tree(case) - 1 + 1e-7 < 2e-4


def test_the_simulation_sells_by_block_what_the_units_can_hold():
    case = random_cascade(0, reserves=True)
    simulation = sddp(case, gap=1e-3, paths=20).simulation
    sold = simulation.reserve.sum(["product", "machine"]).values.reshape(20, 3, 3)
    assert sold.max() > 1 and sold[..., 0] == pytest.approx(sold[..., 2], abs=1e-5)
    earned = (simulation.reserve.sum("machine") * simulation.reserve_price).sum("product") * np.tile(
        [8, 12, 4], 3
    )
    assert earned.sum("time").values == pytest.approx(simulation.reserve_profit.sum("stage").values, rel=1e-6)
    held = simulation.reserve.isel(product=0).values
    assert (1.5 * held <= simulation.power.values + 1e-5).all()


def daily(reservoirs, days, **sections):
    sections = {"plants": {"P": plant()}, "uncertainty": {"stage": "1d"}} | sections
    return case_of(reservoirs, hours=24 * days, period="12h", **sections)


def test_scarce_water_is_worth_its_price():
    plan = sddp(daily({"A": tank(1, 5)}, 3, market={"price": [20, 20, 50, 50, 50, 50]}))
    assert plan.strategy.water_value.sel(stage=1, filling=20).item() == pytest.approx(13888.89, abs=0.01)


def test_artificial_water_is_reported():
    plan = sddp(daily({"A": tank(0.5)}, 2, market={"price": 30}, limits={"min_flow": {"P": 5}}))
    assert plan.simulation.artificial_water.sum("stage").values == pytest.approx(48 * 5 * HOUR - 0.5)
    assert any(
        "artificial water on 2 of 2 simulated paths: up to 0.364 Mm3" in text for text in plan.report.warnings
    )
    assert not plan.report.ok


def test_stored_water_is_not_spilt_to_feed_a_plant():
    reservoirs = {"A": tank(5, 10, spillway={"to": "B"}), "B": tank(0, 10)}
    assert sddp(
        daily(reservoirs, 2, plants={"P": plant("B")}, market={"price": 500})
    ).objective == pytest.approx(0, abs=1e-3)
    full = daily(
        reservoirs | {"A": tank(10, 10, spillway={"to": "B"})},
        2,
        plants={"P": plant("B")},
        market={"price": 500},
        inflow={"A": 3},
    )
    assert sddp(full).objective == pytest.approx(500 * 3 * 48, rel=1e-5)


def test_heads_follow_the_simulated_volumes():
    """The lake is drawn from full to empty, so the head of the start would give a third too much."""
    station = plant(units={"G": {"max_power": 1000, "turbine_efficiency": 90}}, outlet_level=90)
    case = daily(
        {"A": lake(8.64, size=8.64, depth=20)},
        4,
        plants={"P": station},
        market={"price": 40},
        limits={"max_flow": {"P": 25}},
    )
    plan = sddp(case)
    assert plan.objective == pytest.approx(40 * 96 * 9.81e-3 * 0.9 * 20 * 25, rel=0.01)
    assert plan.report.ok


def test_a_repeating_year_values_its_end_as_a_long_horizon_does():
    def case(rounds):
        return daily(
            {"A": tank(3, 6)},
            3 * rounds,
            market={"price": [60, 60, 35, 35, 20, 20] * rounds},
            inflow={"A": 20},
            limits={"max_flow": {"P": 50}},
        )

    repeating, long = (
        plan.strategy.water_value.sel(stage=3, filling=[20, 50]).values
        for plan in (sddp(case(1), repeat=True), sddp(case(4), gap=1e-6))
    )
    assert repeating.ravel() == pytest.approx([60 / HOUR, 35 / HOUR], rel=1e-3)
    assert repeating == pytest.approx(long, rel=1e-3)


def test_cuts_give_the_end_its_value():
    cuts = [{"constant": [0, 20000], "slope": {"A": [15000, 5000]}}]
    plan = sddp(daily({"A": tank(5, 10)}, 2, market={"price": 36, "cuts": cuts}))
    assert plan.objective == pytest.approx(3 * 10000 + 30000)


def test_a_pump_lifts_water_for_a_dearer_day():
    pumps = {"Pump": {"power_curve": {"flow": [0, 10], "power": [0, 12.5]}}}
    case = daily({"A": tank(0, 10)}, 2, plants={"P": plant(pumps=pumps)}, market={"price": [10, 10, 50, 50]})
    assert sddp(case).objective == pytest.approx(240 * (50 - 12.5))


def test_the_schedule_keeps_what_the_strategy_leaves_out():
    unit = simple_unit(min_power=50, start_cost=100)
    plan = sddp(
        daily(
            {"A": tank(3, 10)}, 2, plants={"P": plant(units={"G": unit})}, market={"price": [30, 31, 32, 33]}
        )
    )
    power = column(plan.report.result, "power", "G")
    assert plan.report.ok and power.max() > 50 and ((power == 0) | (power >= 50 - 1e-6)).all()
    assert "leaves out the costs of starts and stops" in plan.report.warnings[0]


def numbers(**options):
    return sddp("three-reservoirs", iterations=5, seed=7, **options).strategy[NUMBERS].drop_attrs()


@pytest.fixture(scope="module")
def alone():
    return numbers(workers=1)


def test_the_numbers_depend_on_the_seed_and_not_on_the_workers(alone):
    xr.testing.assert_equal(numbers(workers=3), alone)
    assert sddp("three-reservoirs", iterations=5, seed=8).objective != alone.bound[-1]


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(alone, monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    iterate, options = (
        Training.iterate,
        {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None},
    )
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(cluster.workers.values())).process.process

        def losing_a_worker(training, *arguments):
            if len(training.log) == 2:
                threading.Timer(0.02, os.kill, [victim.pid, signal.SIGTERM]).start()
            iterate(training, *arguments)

        monkeypatch.setattr(Training, "iterate", losing_a_worker)
        xr.testing.assert_equal(numbers(workers=client.scheduler.address), alone)
        assert not victim.is_alive()


def test_a_killed_run_resumes(alone, tmp_path):
    options = ["--method", "sddp", "--option", "seed=7", "--option", f"checkpoint={tmp_path}"]
    command = [sys.executable, "-m", "cascade_sim", "optimise", OPTIMA / "three-reservoirs.yaml", *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "iteration-3.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    written = (tmp_path / "iteration-3.npz").stat().st_mtime_ns
    xr.testing.assert_equal(numbers(checkpoint=tmp_path), alone)
    assert (tmp_path / "iteration-3.npz").stat().st_mtime_ns == written
    with pytest.raises(cs.InputError, match="another case or other options"):
        sddp("three-reservoirs", checkpoint=tmp_path)


def test_a_failed_solve_is_tried_again_and_at_last_saved(monkeypatch, tmp_path):
    is_solved, calls = StageSolver._is_solved, []

    def failing_often(solver):
        calls.append(None)
        return len(calls) % 5 == 0 and is_solved(solver)

    monkeypatch.setattr(StageSolver, "_is_solved", failing_often)
    assert sddp("valley", workers=1).objective == pytest.approx(835, rel=1e-5)
    monkeypatch.setattr(StageSolver, "_is_solved", lambda _: False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(ArithmeticError, match=r"in the stage from 2026-01-05 02:00, .* saved as"):
        sddp("valley", workers=1)
    assert "ROWS" in next(tmp_path.glob("*.mps")).read_text()


def test_two_commands_lead_from_sddp_to_a_checked_plan(tmp_path, capsys, three):
    case, strategy = str(OPTIMA / "three-reservoirs.yaml"), str(tmp_path / "strategy.nc")
    assert (
        main(
            [
                "optimise",
                case,
                "--method",
                "sddp",
                "--option",
                "gap=1e-3",
                "--save-strategy",
                strategy,
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(
        KNOWN["three-reservoirs"], rel=1e-3
    )
    day = [
        "--set",
        "time.duration=1d",
        "--set",
        "market.water_value=null",
        "--set",
        "market.price=[21.14, 37.75, 31.71]",
    ]
    assert (
        main(
            [
                "optimise",
                case,
                *day,
                "--option",
                f"strategy={strategy}",
                "-o",
                str(tmp_path / "plan.nc"),
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["ok"]
    with xr.open_dataset(tmp_path / "plan.nc") as plan:
        assert plan.volume[-1].values == pytest.approx(three.schedule.volume[3].values, abs=0.5)
        assert plan.volume[-1].sum() > 5


def test_a_saved_strategy_simulates_the_same(tmp_path):
    case = random_cascade(1, reserves=True, regressed=True, ramp=True)
    first = sddp(case, iterations=4, transition_cuts=3)
    cs.save(first.strategy, tmp_path / "strategy.nc")
    again = sddp(case, strategy=tmp_path / "strategy.nc")
    xr.testing.assert_allclose(again.simulation, first.simulation)
    assert sddp(case, strategy=first, paths="history").simulation.member.values.tolist() == list(
        range(2000, 2015)
    )
    fuller = sddp(case.updated({"initial.volume.A": case.start_volumes["A"] + 0.1}), strategy=first)
    assert fuller.objective > first.objective + 500 and fuller.gap is None
    with pytest.raises(cs.InputError, match="other reservoirs, reserve blocks, delays or ramp limits"):
        sddp(case.updated({"limits": None}), strategy=first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk_share": 66}, "risk_share: expected a share above 0 and up to 1"),
        ({"trajectories": 0}, "trajectories: expected a whole number"),
        ({"transition_cuts": "quadratic"}, "transition_cuts: expected 0 or a whole number"),
        ({"workers": "many"}, "workers is a number of threads"),
        ({"time_limit": "soon"}, "time_limit: expected a duration"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cs.InputError, match=message):
        sddp("valley", **options)


@pytest.mark.parametrize("endurance", [False, True])
def test_a_node_cut_with_a_slope_for_each_slice_lies_above_the_value(endurance):
    model_of = UncertaintyModel(random_cascade(2, reserves=True, endurance=endurance), for_sddp=True)
    stages = build_stages(
        model_of,
        stage_parameters(model_of, StrategyOptions(paths=1, seed=0, spill_cost=0)),
        None,
        values_water=True,
    )
    problem, rng = stages.subproblems[-1], np.random.default_rng(0)
    (commitment,) = problem.commitments
    states = np.tile(stages.initial_state, (40, 1))
    states[:, :2] *= rng.uniform(0.5, 1.5, (40, 2))
    states[:, commitment.states] = rng.uniform(-0.2, 1.2, (40, 2, 1)).clip(0, 1) * commitment.widths[:, None]
    states, inflow = problem.with_slices_in_order(states), np.full((40, 2), 5.0)
    inputs = SubproblemInputs(np.zeros(40, int), np.tile([25.0, 10.0], (40, 1)), inflow, states)
    found = solve_subproblems(problem, {0: np.zeros((0, 1))}, 0.0, inputs, False)
    above = found.node_cuts @ np.column_stack([np.ones(40), states, inflow]).T - found.values
    assert above.min() > -1e-2 and abs(above.diagonal()).max() < 1e-2
    assert np.ptp(found.node_cuts[:, 1:][:, commitment.states], axis=-1).max() > 10


def test_a_check_warns_that_uncertain_inflow_is_not_simulated():
    (warning,) = cs.check(cs.load(OPTIMA / "valley-both.yaml").updated({"inflow.B": 1})).warnings
    assert "only the uncertainty gives inflow to A, so" in warning


@pytest.mark.parametrize("name", ["seven-reservoirs", "rossaga"])
def test_the_examples_give_a_plan_that_holds(name):
    plan = sddp(cs.example(name).updated({"time.duration": "2w"}), iterations=3)
    assert plan.report.ok and plan.report.energy > 0 and never_rises(plan)


def test_a_checkpoint_that_fills_its_disk_does_not_end_the_run(alone, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.warns(cs.CaseWarning, match="went on with no checkpoint .* No space left"):
        xr.testing.assert_equal(numbers(checkpoint=tmp_path), alone)


def test_a_cut_that_the_solver_refuses_is_not_dropped_in_silence():
    uncertainty = UncertaintyModel(random_cascade(0), for_sddp=True)
    parameters = stage_parameters(uncertainty, StrategyOptions(paths=1, seed=0, spill_cost=0))
    problem = build_stages(uncertainty, parameters, None, values_water=True)
    steep_cut = np.full((1, 1 + len(problem.state_keys)), 1e19)
    with pytest.raises(ArithmeticError, match="could not add the cuts"):
        StageSolver(problem.subproblems[0], 0.0).set_cuts(steep_cut, problem.initial_state)


def test_options_may_be_numpy_numbers_and_all_faulty_ones_are_named():
    options = {"seed": np.int64(3), "gap": np.float32(1e-4), "iterations": np.int32(50), "paths": np.int64(2)}
    assert sddp("valley", **options).objective == pytest.approx(835, rel=1e-4)
    with pytest.raises(cs.InputError) as refusal:
        sddp("valley", seed=True, gap=np.nan, iterations=None, spill_cost="5")
    assert {problem.place[0] for problem in refusal.value.problems} == {
        "seed",
        "gap",
        "iterations",
        "spill_cost",
    }
