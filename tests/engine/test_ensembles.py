from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import HOUR, case_of, lake, plant, tank
from curable import broken_plan
from random_rivers import random_case

import cascade_sim as cs
from cascade_sim.engine.kernel import stepping

pytestmark = pytest.mark.filterwarnings("ignore:the river starts empty")


def forecasts(case, count, spread=0.3):
    inflow = cs.simulate(case).inflow
    factors = np.random.default_rng(0).lognormal(0, spread, (count, 1, inflow.sizes["reservoir"]))
    return inflow.expand_dims(member=np.arange(count)) * factors


def alone(case, inflow):
    return cs.simulate(
        case.updated(
            {f"inflow.{name}": inflow.sel(reservoir=name).values for name in inflow.reservoir.values}
        )
    )


def assert_each_as_alone(case, inflow, many, members):
    for member in members:
        one = alone(case, inflow.isel(member=member))
        for name in many.data_vars:
            np.testing.assert_allclose(many[name].isel(member=member), one[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", ["flood", "two-plants", "pumped"])
def test_each_member_agrees_with_its_own_run(name, request):
    case = cs.load(request.path.parents[1] / "answers/pumped.yaml") if name == "pumped" else cs.example(name)
    inflow = forecasts(case, 40, spread=0.1)
    many = cs.simulate(case, inflow=inflow)
    assert many.volume.dims == ("member", "instant", "reservoir")
    assert many.balance_residual < 1e-9
    assert_each_as_alone(case, inflow, many, range(0, 40, 3))


@pytest.mark.parametrize("seed", range(24))
def test_also_on_rivers_that_run_dry_or_have_tunnels(seed):
    case = broken_plan(seed) if seed < 10 else random_case(seed, networks=seed > 20)
    inflow = forecasts(case, 16)
    assert_each_as_alone(case, inflow, cs.simulate(case, inflow=inflow), range(5))


def test_the_numbers_are_the_same_for_any_workers():
    distributed = pytest.importorskip("distributed")
    case = cs.example("two-plants")
    inflow = forecasts(case, 300)
    first = cs.simulate(case, inflow=inflow, workers=1)
    assert first.identical(cs.simulate(case, inflow=inflow, workers=3))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert first.identical(cs.simulate(case, inflow=inflow, workers=client))
        assert (
            cs.check(case, inflow=inflow[:40], workers=client).findings
            == cs.check(case, inflow=inflow[:40]).findings
        )


@pytest.fixture
def pond():
    """It has room for 20 hours of 1 m3/s more than its plant takes."""
    return case_of({"A": tank(1 - 20 * HOUR, size=1)}, plants={"P": plant()}, schedule={"power": {"G": 10}})


def levels(values, **coords):
    return xr.DataArray(
        np.array(values, float)[:, None, None] * np.ones((4, 1)),
        {"reservoir": ["A"], **coords},
        ("member", "time", "reservoir"),
    )


def test_check_gives_each_finding_its_probability(pond):
    report = cs.check(pond, inflow=levels([10, 14, 20, 30]))
    (finding,) = report.findings
    assert (finding.kind, finding.probability, finding.start.hour) == ("spill", 0.5, 1)
    assert (finding.amount, report.spill) == pytest.approx((40 * HOUR, 20 * HOUR))
    assert "A spills in 2 of 4 members (50%)" in str(report)


def test_only_the_variables_asked_for_are_kept(pond):
    assert list(cs.simulate(pond, inflow=levels([1, 2]), keep=["spill", "volume"])) == ["spill", "volume"]
    with pytest.raises(cs.InputError, match='Did you mean "volume"'):
        cs.simulate(pond, inflow=levels([1, 2]), keep="volumes")


def test_members_from_the_columns_of_a_file(pond, tmp_path):
    rows = "".join(f"2026-01-05 0{hour}:00,10,{1000 * hour}\n" for hour in range(4))
    (tmp_path / "forecast.csv").write_text("time,dry,wet (l/s)\n" + rows)
    many = cs.simulate(pond, inflow={"A": tmp_path / "forecast.csv"})
    np.testing.assert_allclose(many.inflow[..., 0], [[10] * 4, [0, 1, 2, 3]])


def test_a_forecast_on_other_times_keeps_its_volume(pond):
    many = cs.simulate(
        pond,
        inflow=levels([1]).assign_coords(time=pd.date_range("2026-01-04 23:30", periods=4, freq="90min"))
        * [[1], [2], [3], [4]],
    )
    np.testing.assert_allclose(many.inflow[0, :, 0], [1, 2, 2.5, 3])


@pytest.mark.parametrize(
    ("inflow", "message"),
    [
        (levels([1, np.nan]), "member 1 has no value at 2026-01-05 00:00"),
        (levels([1, 2])[:, :3], "3 values, but the case has 4 periods"),
        (
            levels([1, 2], time=pd.date_range("2026-01-05 01:00", periods=4, freq="h")),
            "starts at 2026-01-05 01:00",
        ),
        (levels([1, 2]).assign_coords(reservoir=["a"]), 'Did you mean "A"'),
        (np.ones((2, 4, 1)), "inflow is a DataArray"),
    ],
)
def test_a_faulty_forecast_is_refused(pond, inflow, message):
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(pond, inflow=inflow)


def test_a_gate_holds_its_level_in_every_member():
    case = case_of(
        {"A": lake(5), "B": lake(1)},
        gates={"Gate": {"from": "A", "to": "B"}},
        inflow={"A": 100},
        schedule={"hold_level": {"Gate": 105.2}},
    )
    many = cs.simulate(case, inflow=forecasts(case, 20, spread=0.1))
    np.testing.assert_allclose(many.level[:, -1, 0], 105.2)


@pytest.mark.parametrize("every_step", [False, True])
@pytest.mark.parametrize("job", [cs.simulate, cs.check])
@pytest.mark.parametrize("members", [0, 3])
def test_every_run_behind_a_job_takes_every_step_if_asked(job, members, every_step, monkeypatch):
    case = cs.example("intraday")
    inflow = forecasts(case, members) if members else None
    case = cs.what_if(case, "aFRR activated for 15min").updated({"market.position": "planned"})
    monkeypatch.setattr(stepping, "run", kernel := Mock(wraps=stepping.run))
    job(case, inflow=inflow, every_step=every_step)
    assert {call.args[4].every_step for call in kernel.call_args_list} == {every_step}
