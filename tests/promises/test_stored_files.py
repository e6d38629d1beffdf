"""What each release stored still opens. Add a folder for a new format, and never change an old one.

The case: a lake holds 5 of 10 Mm3 and gets 10 m3/s for three days. Its unit gives 1 MW for each m3/s, and is
to give 20 MW, into a pond that is two hours away. Water left is worth 10,000 a Mm3, or 36 a MWh. The price
is 20, then 30 or 50, then 30.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import HOUR

import cascade_sim as cs
from optim.checkpoint import Checkpoint
from optim.strategy.dataset import open_strategy
from optim.strategy.stored_cuts import NODES, cuts_at

RELEASES = sorted((Path(__file__).parent / "stored").iterdir())
LEFT = 5 - 72 * 10 * HOUR
# At 50 the unit takes its 40 m3/s all day, and otherwise it stands.
EXPECTED_VALUE = (5 + 72 * 10 * HOUR) * 10_000 + 0.5 * 24 * 40 * (50 - 36)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.fixture
def case(stored):
    return cs.load(stored / "case.yaml")


def test_a_case(case):
    report = cs.check(case)
    assert report.ok and report.energy == pytest.approx(72 * 20)
    assert report.result.volume.values[-1] == pytest.approx([LEFT, 70 * 20 * HOUR])
    assert report.value == pytest.approx(24 * 20 * (20 + 50 + 30) + LEFT * 10_000)


def test_a_result_opens_as_a_dataset_a_schedule_a_case_and_a_plot(stored, case):
    result = xr.load_dataset(stored / "result.nc")
    assert result.attrs["result_format"] >= 1 and result.volume.values[-1, 0] == pytest.approx(LEFT)
    for report in (cs.check(case, stored / "result.nc"), cs.check(cs.load(stored / "result.nc"))):
        assert report.ok and report.energy == pytest.approx(72 * 20)
    assert cs.plot.production(stored / "result.nc").has_data()


def test_a_result_as_a_table(stored, case):
    report = cs.check(case, stored / "result.csv")
    assert report.ok and report.energy == pytest.approx(72 * 20)


def test_a_state_of_format_2_from_within_a_period(case):
    rest = cs.check(cs.resume(case, Path(__file__).parent / "states" / "format-2.yaml"))
    assert rest.ok and rest.energy == pytest.approx((72 - 31 - 1 / 3) * 20)
    assert rest.result.volume.values[-1] == pytest.approx([LEFT, 70 * 20 * HOUR])


def test_a_state_has_the_water_in_transit(stored, case):
    rest = cs.simulate(cs.resume(case, stored / "state.yaml"))
    assert rest.sizes["time"] == 4
    assert rest.volume.values[-1] == pytest.approx([LEFT, 70 * 20 * HOUR])


@pytest.fixture
def one_lake(stored):
    return cs.load(stored / "one-lake.yaml")


@pytest.mark.parametrize("method", ["sdp", "sddp"])
def test_a_strategy_is_followed_and_values_the_end(stored, one_lake, method):
    strategy = stored / f"{method}.nc"
    plan = cs.optimise(one_lake, method, strategy=strategy, paths=2)
    assert plan.objective == pytest.approx(EXPECTED_VALUE, rel=1e-5)
    assert not any("changed" in text for text in plan.report.warnings)
    two_days = one_lake.updated({"time.duration": "2d", "market.price": [20, 20, 50, 50]})
    week = cs.optimise(two_days.updated({"market.water_value": None}), "milp", strategy=strategy)
    assert week.schedule.power.values.ravel() == pytest.approx([0, 0, 40, 40])


def test_a_simulation_gives_its_paths_back(stored):
    assert cs.check(cs.scenario(stored / "simulation.nc", member=1)).ok


@pytest.mark.filterwarnings("ignore:the checkpoint .* has the work of version")
@pytest.mark.parametrize(
    ("method", "options", "objective"),
    [
        ("milp", {"window": "2d"}, EXPECTED_VALUE + 0.5 * 24 * 40 * (50 - 36)),
        ("sdp", {"volumes": 21, "paths": 2}, EXPECTED_VALUE),
        ("sddp", {"paths": 2}, EXPECTED_VALUE),
    ],
)
def test_a_checkpoint_is_gone_on_from(stored, one_lake, method, options, objective, monkeypatch):
    step, reused = Checkpoint.step, []

    def noting(checkpoint, name, compute):
        reused.append((checkpoint.folder / f"{name}.npz").exists())
        return step(checkpoint, name, compute)

    monkeypatch.setattr(Checkpoint, "step", noting)
    plan = cs.optimise(one_lake, method, checkpoint=stored / f"{method}-checkpoint", **options)
    assert plan.objective == pytest.approx(objective, rel=1e-5)
    assert np.any(reused) and not np.all(reused)


def test_a_checkpoint_tells_of_another_version_and_refuses_a_newer_format(stored, one_lake, monkeypatch):
    options = {"window": "2d", "checkpoint": stored / "milp-checkpoint"}
    monkeypatch.setattr("optim.checkpoint.__version__", "99")
    with pytest.warns(cs.CaseWarning, match="has the work of version"):
        cs.optimise(one_lake, "milp", **options)
    monkeypatch.setattr("optim.checkpoint.CHECKPOINT_FORMAT", 0)
    with pytest.raises(cs.InputError, match="cannot go on from this checkpoint's format"):
        cs.optimise(one_lake, "milp", **options)


def test_the_padded_cuts_of_format_1_open_as_one_list(stored):
    old, new = xr.load_dataset(stored / "sddp.nc"), open_strategy(stored / "sddp.nc")
    assert not new.cut_constant.isnull().any()
    for node in np.ndindex(old.cut_constant.shape[:3]):
        exists = ~np.isnan(old.cut_constant.values[node])
        expected = np.column_stack([old.cut_constant.values[node], old.cut_slope.values[node]])[exists]
        np.testing.assert_array_equal(cuts_at(new.isel(dict(zip(NODES, node, strict=True)))), expected)
    with pytest.raises(cs.InputError, match="lacks some cuts"):
        open_strategy(new.isel(cut=slice(1, None)))
