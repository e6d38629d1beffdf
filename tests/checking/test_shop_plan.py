"""SHOP's own models and plan, simulated."""

import numpy as np
import pytest
from builders import found

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


@pytest.fixture
def dump(shared):
    return shared / "shop/yaml_standard/basic_model_results.yaml"


def test_following_its_discharge_gives_its_volumes(dump):
    report = cs.check(cs.load(dump, changes={"inflow.Reservoir1": 0}), follow="discharge")
    volumes = [claim for claim in report.claims if claim.variable == "volume"]
    assert [len(claim.claimed) for claim in volumes] == [73, 73]
    assert max(abs(claim.drift).max() for claim in volumes) < 0.001
    assert report.energy == pytest.approx(26_795.8, abs=0.05)
    assert report.ok


def test_following_its_power_runs_a_reservoir_dry(dump):
    (finding,) = found(cs.check(cs.load(dump, changes={"inflow.Reservoir1": 0})), "shortfall")
    assert (finding.object, finding.amount) == ("Reservoir2", pytest.approx(0.39, abs=0.01))


def test_the_inflow_that_was_changed_after_the_run_shows_as_drift(dump):
    assert found(cs.check(cs.load(dump)), "drift")[0].object == "Reservoir1"


def by_day(case):
    """Each unit at 60% of its flows from six to ten, and each pump at night."""
    hours = case.horizon.edges[:-1] // 3600 % 24
    day, river = (hours >= 6) & (hours < 22), case.watercourse
    flows = {name: day * np.interp(0.6, [0, 1], unit.flow_range) for name, unit in river.units.items()}
    return {"discharge": flows, "pump_flow": dict.fromkeys(river.pumps, ~day * 1.0)}


def test_fornebu_runs_its_ten_days(shared):
    case = cs.load(shared / "shop/fornebu/case.yaml")
    result = cs.simulate(case, by_day(case))
    assert result.instant[-1] - result.instant[0] == np.timedelta64(10, "D")
    assert result.balance_residual < 1e-12
    assert (result.power.sum("time") > 0).all()


def test_the_papers_kind_of_cascade_runs_a_week(shared, tmp_path):
    cs.save(cs.load(shared / "shop/maintenance/Test_model_multiplants.ascii"), tmp_path / "river.yaml")
    lakes = cs.load(tmp_path / "river.yaml").watercourse.reservoirs
    week = {
        "time": {"start": "2026-01-05 00:00", "duration": "7d"},
        "initial.volume": {name: 0.7 * lake.max_volume for name, lake in lakes.items()},
        "inflow": dict.fromkeys(lakes, 10),
    }
    case = cs.load(tmp_path / "river.yaml", changes=week)
    result = cs.simulate(case, by_day(case))
    assert result.balance_residual < 1e-12
    assert (result.power.sum("time") > 0).all()


@pytest.mark.parametrize(("folder", "stem"), [("basic_pump", "basic_pump"), ("water_values", "model")])
def test_a_model_in_both_formats_simulates_alike(shared, folder, stem):
    cases = [cs.load(shared / "shop" / folder / f"{stem}.{ending}") for ending in ("yaml", "ascii")]
    first, second = (cs.simulate(case, by_day(case)) for case in cases)
    for name in ("volume", "power", "pump_power"):
        np.testing.assert_allclose(first[name], second[name], atol=1e-9)
    assert first.power.sum() > 0


@pytest.mark.parametrize("model", ["fornebu/case.yaml", "yaml_standard/basic_model_results.yaml"])
def test_a_converted_model_simulates_alike(shared, tmp_path, model):
    case = cs.load(shared / "shop" / model)
    cs.save(case, tmp_path / "case.yaml")
    first, second = (cs.check(each, by_day(case)) for each in (case, cs.load(tmp_path / "case.yaml")))
    assert first.result.equals(second.result)
    assert first.as_json() == second.as_json()
