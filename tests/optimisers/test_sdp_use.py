"""What is done with SDP: its paths, its strategy, its checkpoints, its refusals and its command line."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from builders import case_of, lake, plant, simple_unit, tank
from random_stations import random_week, uncertain_days

import cascade_sim as cs
from cascade_sim.cli import main
from optim.sdp import value_iteration

SMALL = {"paths": 3, "volumes": 41}


@pytest.fixture(scope="module")
def case():
    return uncertain_days(500)


@pytest.fixture(scope="module")
def plan(case):
    return cs.optimise(case, "sdp", **SMALL)


@pytest.fixture(scope="module")
def saved(plan, tmp_path_factory):
    cs.save(plan.strategy, path := tmp_path_factory.mktemp("sdp") / "strategy.nc")
    return path


def one_day(case, price, inflow, start="2026-01-05 00:00", duration="1d"):
    changes = {"time.start": start, "time.duration": duration, "market.price": price, "inflow.A": inflow}
    return case.replaced(uncertainty=None).updated(changes)


def water_left(plan, strategy, stage, **nodes):
    """What the plan counts its water left as worth, and what the strategy's node says."""
    result, worth = plan.report.result, strategy.future_value.sel(stage=stage, running="none", **nodes)
    unvalued = cs.check(plan.report.case.updated({"market.water_value.A": 0}))
    there = np.interp(result.volume[-1].item(), strategy.volume, worth - worth[0])
    return plan.report.value - unvalued.value, there


def test_sampled_paths_follow_the_seed_and_not_the_workers(case, plan):
    for workers in (1, 2):
        again = cs.optimise(case, "sdp", workers=workers, **SMALL)
        assert again.objective == plan.objective
        xr.testing.assert_equal(again.simulation, plan.simulation)
    assert not cs.optimise(case, "sdp", seed=1, **SMALL).simulation.price.equals(plan.simulation.price)


def test_given_paths_are_stage_means(case):
    prices = [[20, 70, 45, 31]]
    case = case.updated({"uncertainty.price.profile": [1, 2, 1]})
    paths = cs.optimise(case, "sdp", volumes=21, paths={"price": prices, "A": [[1, 2, 3, 4]]}).simulation
    np.testing.assert_allclose(paths.price.values.reshape(4, 3) @ [8, 12, 4] / 24, prices[0])
    assert paths.stage_inflow.values.ravel().tolist() == [1, 2, 3, 4]


def test_historical_paths_are_the_years(case):
    years = np.arange("2001", "2004", dtype="datetime64[D]").astype("datetime64[Y]").astype(int) - 30
    history = {"A": {"start": "2001-01-01", "step": "1d", "values": years}}
    case = case.replaced(uncertainty={"stage": "1d", "inflow": {"history": history, "clusters": 1}})
    paths = cs.optimise(case.updated({"market.price": 40}), "sdp", volumes=21, paths="history").simulation
    assert paths.member.values.tolist() == [2001, 2002, 2003]
    np.testing.assert_allclose(paths.stage_inflow[..., 0].T, [[1, 2, 3]] * 4)


def test_the_schedule_follows_the_likeliest_path_or_the_cases_own(case):
    case = case.updated({"uncertainty": uncertain_days(first_odds=[0.1, 0.9]).uncertainty})
    likeliest, own = (cs.optimise(c, "sdp", **SMALL) for c in (case, case.updated({"inflow.A": 11})))
    np.testing.assert_allclose(likeliest.report.result.inflow, 25)
    np.testing.assert_allclose(own.report.result.inflow, 11)


@pytest.mark.parametrize("trait", ["head", "pump with head", "reserve", "river"])
def test_the_simulator_agrees_with_a_simulated_path_and_each_of_its_stages(trait):
    inflow = {"nodes": [[{"A": 3}, {"A": 12}]] * 2}
    case = random_week(trait, 0).updated({"uncertainty": {"stage": "4d", "inflow": inflow}})
    case = case.updated({"market.water_value.A": 0, "limits.end_volume.A": 3})
    plan = cs.optimise(case, "sdp", paths=2, volumes=101)
    paths = plan.simulation.sel(member=2)
    profits = (paths.energy_profit + paths.reserve_profit - paths.costs).values
    for stage, profit in ((None, profits.sum()), (1, profits[0]), (2, profits[1])):
        report = cs.check(cs.scenario(plan, 2, stage))
        assert report.findings == []
        assert report.value == pytest.approx(profit, rel=2e-4)


def test_a_scenario_that_is_not_there_is_named(plan):
    with pytest.raises(cs.InputError, match="no member 4; they run from 1 to 3"):
        cs.scenario(plan, 4)
    with pytest.raises(cs.InputError, match="whole simulation"):
        cs.scenario(plan.simulation.sel(stage=1), 1)


def test_a_saved_strategy_gives_the_same_numbers(case, plan, saved):
    again = cs.optimise(case, "sdp", strategy=saved, paths=3)
    assert (again.objective, again.report.warnings) == (pytest.approx(plan.objective), plan.report.warnings)
    xr.testing.assert_allclose(again.simulation, plan.simulation)


def test_a_saved_strategy_is_valued_from_the_new_start(case, plan, saved):
    fuller = case.updated({"initial.volume.A": 4})
    again = cs.optimise(fuller, "sdp", strategy=saved, paths=1)
    assert again.objective == pytest.approx(cs.optimise(fuller, "sdp", **SMALL).objective)
    assert again.report.warnings == plan.report.warnings


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"limits.min_volume.A": 1}, "limits.min_volume"),
        ({"market.water_value.A": 1}, "market.water_value"),
        ({"uncertainty": uncertain_days(first_odds=[1, 0]).uncertainty}, "price probabilities"),
    ],
)
def test_a_strategy_for_a_case_that_has_changed_is_warned_of(case, saved, changes, named):
    warning = cs.optimise(case.updated(changes), "sdp", strategy=saved, paths=1).report.warnings[0]
    assert f"has changed since the strategy was made, in {named}" in warning


@pytest.mark.parametrize(("price", "inflow", "nodes"), [(28, 6, (1, 1)), (65, 4, (2, 1)), (31, 22, (1, 2))])
def test_the_milp_takes_its_end_value_from_the_nearest_nodes(case, plan, saved, price, inflow, nodes):
    day = cs.optimise(one_day(case, price, inflow), "milp", strategy=saved)
    counted, there = water_left(day, plan.strategy, 1, price_node=nodes[0], inflow_node=nodes[1])
    assert counted == pytest.approx(there)


def test_the_end_value_is_exact_for_inflow_that_comes_by_a_river(case, plan):
    changes = {"watercourse.rivers.River": {"to": "A"}, "inflow.River": 20}
    day = cs.optimise(one_day(case, 1, 0).updated(changes), "milp", strategy=plan)
    counted, there = water_left(day, plan.strategy, 1, price_node=1, inflow_node=1)
    assert counted == pytest.approx(there)


def test_a_rolling_milp_decides_as_the_strategy_does():
    case = uncertain_days().updated({"market.price": np.tile([42, 72, 60], 4), "inflow.A": 5})
    plan = cs.optimise(case, "sdp", paths=1, volumes=201)
    rolled = cs.optimise(case, "milp", strategy=plan, window="1d", gap=1e-6)
    np.testing.assert_allclose(rolled.schedule.volume[::3], plan.schedule.volume[::3], atol=0.03)


def test_a_repeating_strategy_serves_the_next_year():
    seasons = {"start": "2026-01-05 00:00", "duration": "52w", "period": "13w"}
    case = case_of(
        {"A": tank(500)},
        time=seasons,
        plants={"P": plant()},
        inflow={"A": 50},
        uncertainty={"stage": "13w", "price": {"nodes": [[80], [20], [30], [60]]}},
    )
    strategy = cs.optimise(case, "sdp", repeat=True, paths=1, volumes=21).strategy
    for start, stage in (("2027-04-01 00:00", 1), ("2028-01-02 00:00", 4)):
        day = cs.optimise(one_day(case, 1, 0, start), "milp", strategy=strategy)
        counted, there = water_left(day, strategy, stage, price_node=1, inflow_node=1)
        assert counted == pytest.approx(there)


def test_an_end_value_that_holds_penalties_is_warned_of(case):
    case = case.updated({"limits.min_volume.A": 2})
    plan = cs.optimise(case, "sdp", repeat=True, paths=1, volumes=21)
    for each in (plan, cs.optimise(one_day(case, 30, 5), "milp", strategy=plan)):
        assert any("includes the penalties" in warning for warning in each.report.warnings)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.drop_vars("future_value"), "lacks future_value"),
        (lambda s: s.drop_attrs(), "not a strategy"),
        (lambda s: s.isel(stage=0), "just one stage"),
        (lambda s: s.isel(running=0), "just one running"),
        (lambda s: s.isel(price_node=[1]), "lacks some price nodes"),
        (lambda s: s.isel(stage=[0, 2]), "lacks some stages"),
        (lambda s: s.isel(volume=slice(5, None)), "lacks some volumes"),
        (lambda s: s.isel(volume=slice(None, 30)), "lacks some volumes"),
        (lambda s: s.transpose("volume", ...), "another order"),
    ],
)
def test_a_part_of_a_strategy_is_refused(case, plan, spoil, message):
    with pytest.raises(cs.InputError, match=message):
        cs.optimise(one_day(case, 30, 5), "milp", strategy=spoil(plan.strategy))


@pytest.mark.parametrize(
    ("method", "changes", "options", "message"),
    [
        ("milp", {"watercourse.reservoirs.A.max_volume": 50}, {}, "for 5 Mm3 in A"),
        ("milp", {"time.start": "2026-03-01 00:00"}, {}, "no value for water left"),
        ("sdp", {"time.start": "2026-03-01 00:00"}, {}, "other stages"),
        ("sdp", {"uncertainty.price.nodes": [[1, 2]] * 4}, {}, "other prices or inflow"),
        ("sdp", {"watercourse.reservoirs.A.max_volume": 50}, {}, "another reservoir"),
        ("sdp", {}, {"volumes": 99}, "does not go with the option strategy"),
        ("sdp", {}, {"repeat": True}, "made with repeat=false"),
        ("sdp", {}, {"spill_cost": 5}, "made with spill_cost=0"),
    ],
)
def test_a_strategy_that_does_not_fit_is_refused(case, saved, method, changes, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.optimise(case.updated(changes), method, strategy=saved, **options)


@pytest.mark.parametrize("stop", [3, 10])
def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path, monkeypatch, stop):
    case, sound, calls = uncertain_days(500, days=2), value_iteration.answers, []
    options = {"repeat": True, "iterations": 7, "workers": 1, "paths": 1, "volumes": 21}

    def counted(*arguments):
        calls.append(None)
        if len(calls) == stop + 1:
            raise KeyboardInterrupt
        return sound(*arguments)

    monkeypatch.setattr(value_iteration, "answers", counted)
    with pytest.raises(KeyboardInterrupt):
        cs.optimise(case, "sdp", checkpoint=tmp_path, **options)
    before = len(calls)
    resumed = cs.optimise(case, "sdp", checkpoint=tmp_path, **options)
    after = len(calls)
    whole = cs.optimise(case, "sdp", **options)
    assert (len(calls) - after) - (after - before) == stop
    assert (resumed.objective, resumed.gap) == (whole.objective, whole.gap)
    xr.testing.assert_equal(resumed.strategy.drop_vars("seconds"), whole.strategy.drop_vars("seconds"))


def test_a_checkpoint_that_is_not_this_runs_is_refused(case, tmp_path):
    cs.optimise(case, "sdp", checkpoint=tmp_path, **SMALL)
    with pytest.raises(cs.InputError, match="of another case"):
        cs.optimise(case.updated({"initial.volume.A": 1}), "sdp", checkpoint=tmp_path, **SMALL)
    step = tmp_path / "stage-1-2.npz"
    for spoil in (lambda: shutil.copy(tmp_path / "stage-1-3.npz", step), lambda: step.write_bytes(b"PK\3\4")):
        spoil()
        with pytest.raises(cs.InputError, match=r"stage-1-2\.npz.*\s+it is damaged or from another run"):
            cs.optimise(case, "sdp", checkpoint=tmp_path, **SMALL)


def test_too_large_a_case_is_refused_before_its_tables_are_made(case, monkeypatch):
    monkeypatch.setattr("optim.sdp.discretisation.volume_grid", None)
    many = {"stage": "1d", "price": {"nodes": [list(range(400))] * 4}}
    with pytest.raises(cs.InputError, match=r"too large for SDP.*sddp"):
        cs.optimise(case.replaced(uncertainty=many), "sdp", volumes=100_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"watercourse.reservoirs.B": {"max_volume": 1}, "initial.volume.B": 0},
            "has 2 reservoirs and 1 plant",
        ),
        ({"watercourse.plants.P.units": {f"G{n}": simple_unit() for n in range(9)}}, "1,024 combinations"),
        ({"market.reserves": {"R": {"price": 1}, "S": {"price": 1}}}, "one reserve product"),
        ({"market.reserves.R": {"obligation": 1}}, "R cannot have obligation"),
        ({"market.reserves.R": {"price": 1, "block": "1d"}}, "R cannot have block"),
        ({"watercourse.rivers.River": {"to": "A", "delay": "1h"}}, "reaches the reservoir late"),
    ],
)
def test_what_sdp_does_not_take_is_refused_with_a_pointer_to_sddp(case, changes, message):
    with pytest.raises(cs.InputError, match=f"{message}.*sddp"):
        cs.optimise(case.updated(changes), "sdp")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"limits.ramp_up.P": 1}, "limits.ramp_up"),
        ({"watercourse.plants.P.units.G.min_up_time": "10h"}, "the min_up_time of G"),
        ({"limits": {"groups": {"Big": ["G"]}, "min_flow": {"Big": 9}}}, "the min_flow of Big"),
        (
            {"watercourse.reservoirs.A.spillway": {"level": [110, 111], "flow": [0, 9]}},
            "the water that A holds",
        ),
    ],
)
def test_what_the_strategy_leaves_out_is_named_and_kept_by_the_schedule(changes, named):
    units = {"G": simple_unit(min_power=5, max_power=20), "H": simple_unit(max_power=5)}
    market = {"price": [10, 90, 10, 90], "water_value": {"A": 9000}}
    case = case_of({"A": lake(5)}, plants={"P": plant(units=units)}, market=market)
    plan = cs.optimise(case.updated(changes), "sdp", paths=1, volumes=21)
    assert f"the strategy leaves out {named}" in plan.report.warnings[0]
    assert plan.report.ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume": 30}, 'Did you mean "volumes"'),
        ({"volumes": 5}, "volumes: expected a whole number from 21"),
        ({"repeat": "yes"}, "repeat: expected true or false"),
        ({"relaxed": 1}, "relaxed: expected true or false"),
        ({"tolerance": 0}, "tolerance: expected"),
        ({"iterations": 0}, "iterations: expected"),
        ({"workers": 0}, "workers: expected"),
        ({"seed": -1}, "seed: expected"),
        ({"artificial_cost": 0}, "artificial_cost: expected"),
        ({"spill_cost": -1}, "spill_cost: expected"),
        ({"checkpoint": 5}, "name of a folder"),
        ({"strategy": 5}, "not a strategy"),
        ({"paths": 0}, "paths: expected"),
        ({"paths": "all"}, "paths: expected"),
        ({"paths": "history"}, "needs a history"),
        ({"paths": {"prise": [1] * 4}}, 'Did you mean "price"'),
        ({"paths": {"price": [1, 2]}}, "lists of 4 numbers"),
    ],
)
def test_a_faulty_option_is_refused(case, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.optimise(case, "sdp", **options)


def test_the_command_line_saves_the_strategy_and_the_simulation(case, plan, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cs.save(case, "case.yaml")

    def run(words):
        status = main(["optimise", "case.yaml", "--json", *words.split()])
        return status, json.loads(capsys.readouterr().out)

    saves = "--save-strategy s.nc --save-simulation paths.nc"
    status, said = run(f"--method sdp --option paths=3 --option volumes=41 {saves}")
    assert (status, said["objective"], said["simulation"]["paths"]) == (0, plan.objective, 3)
    assert cs.scenario("paths.nc", 2, 3) == cs.scenario(plan, 2, 3)
    assert run("--option strategy=s.nc")[0] == 0
    assert "milp makes no strategy" in run(saves)[1]["error"]
    assert run("--method sdp --option strategy=s.nc --save-simulation s.nc")[0] == 2
    assert run("--method sdp --option paths=1 --option volumes=21 --option checkpoint=2026")[0] == 0
    assert (tmp_path / "2026/checkpoint.json").exists()
