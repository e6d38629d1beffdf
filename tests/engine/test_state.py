"""Chained runs, and the inflow recovered from levels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import case_of, column, lake, plant, simple_unit, tank
from random_rivers import random_case

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore:the river starts empty")


def chained(case, when, tmp_path, saved="state.yaml", **options):
    first = cs.simulate(case, until=when, **options)
    (cs.save_state if saved.endswith("yaml") else cs.save)(first, tmp_path / saved)
    return first, cs.simulate(cs.resume(case, tmp_path / saved), **options)


def assert_joined(first, second, whole, atol):
    for name in ("power", "discharge", "pump_flow", "spill", "gate_flow", "tunnel_flow", "shortfall"):
        np.testing.assert_allclose(
            xr.concat([first[name], second[name]], "time"), whole[name], atol=atol, err_msg=name
        )
    np.testing.assert_allclose(second.volume[-1], whole.volume[-1], rtol=0, atol=atol / 100)


@pytest.mark.parametrize("saved", ["state.yaml", "result.nc"])
@pytest.mark.parametrize(("every_step", "tolerance"), [(True, 1e-8), (False, 1e-4)])
def test_two_chained_runs_equal_one(tmp_path, saved, every_step, tolerance):
    case = cs.example("flood")
    parts = chained(case, "2026-01-06 09:15", tmp_path, saved, every_step=every_step)
    assert_joined(*parts, cs.simulate(case, every_step=every_step), atol=tolerance)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("networks", [False, True])
@pytest.mark.parametrize(("every_step", "tolerance"), [(True, 1e-6), (False, 1e-4)])
def test_chained_runs_on_random_rivers(tmp_path, seed, networks, every_step, tolerance):
    case = random_case(seed, networks)
    parts = chained(case, "2026-01-05 02:30", tmp_path, every_step=every_step)
    runs = *parts, cs.simulate(case, every_step=every_step)
    if (
        networks
    ):  # Their heads are found anew, to a tolerance, and that may tip the choice between equal units.
        runs = [run.assign({name: run[name].sum("unit") for name in ("power", "discharge")}) for run in runs]
    assert_joined(*runs, atol=0.1 if networks else tolerance)


def test_a_shortfall_is_the_same_in_two_runs(tmp_path):
    case = case_of(
        {"A": tank(0.18)}, hours=2, plants={"P": plant()}, schedule={"discharge": {"G": [100, 100]}}
    )
    first, second = chained(case, "2026-01-05 01:00", tmp_path)
    assert (first.shortfall.item(), second.shortfall.item()) == pytest.approx((0.18, 0.36))


def test_the_state_holds_the_water_in_transit_and_the_units_on():
    station = plant(
        to="B", delay="2h", units={"G": simple_unit(start_cost=100, min_up_time="4h", ramp_time="8h")}
    )
    case = case_of(
        {"A": tank(5), "B": tank()},
        hours=6,
        plants={"P": station},
        schedule={"power": {"G": [0, 50, 50, 50, 0, 0]}},
        market={"price": 0},
    )
    first = cs.check(case, until="2026-01-05 02:00")
    second = cs.check(cs.resume(case, first.result))
    np.testing.assert_allclose(column(second.result, "power", "G"), [37.5, 50, 37.5, 12.5])
    assert second.result.volume[-1, 1] == pytest.approx((12.5 + 37.5 + 50) * 0.0036)
    assert (first.value, second.value) == (-100, 0)
    assert [(finding.kind, finding.amount) for finding in second.findings] == [("min_up_time", 1)]


def test_a_run_may_stop_and_go_on_within_a_period():
    case = case_of({"A": tank()}, inflow={"A": [10, 20, 30, 40]})
    rest = cs.simulate(cs.resume(case, cs.simulate(case, until="2026-01-05 01:40")))
    np.testing.assert_allclose(column(rest, "inflow", "A"), [20, 30, 40])
    assert rest.volume[-1] == pytest.approx(0.36)


def test_a_state_must_fit_its_case():
    case = case_of({"A": tank()})
    with pytest.raises(cs.InputError, match="the state is from 2026-01-05 04:00, but the case runs"):
        cs.resume(case, cs.simulate(case))
    with pytest.raises(cs.InputError, match='no reservoir "B"'):
        cs.resume(case, cs.simulate(case_of({"B": tank()}, hours=1)))
    with pytest.raises(cs.InputError, match="a part of a result"):
        cs.resume(case, cs.simulate(case).isel(time=slice(2), instant=slice(3)))


@pytest.mark.parametrize("name", ["flood", "two-plants"])
def test_the_inflow_of_a_simulated_run_is_recovered(name):
    case = cs.example(name)
    result = cs.simulate(case)
    recovered = cs.recover_inflow(case.replaced(inflow={}), result.level)
    np.testing.assert_allclose(recovered, result.inflow, atol=1e-3)


def test_recovery_through_a_tunnel_and_over_a_spillway_from_fewer_measurements():
    pond = lake(0.009, size=0.01, spillway={"level": [110, 111], "flow": [0, 80]})
    case = case_of(
        {"A": lake(0.95, size=1, spillway={"level": [111, 112], "flow": [0, 50]}), "Pond": pond},
        hours=8,
        tunnels={"T": {"from": "A", "to": "Pond", "loss_factor": 0.001}},
        inflow={"A": [5, 5, 40, 40, 0, 0, -3, -3], "Pond": [9, 9, 1, 1, 30, 30, 2, 2]},
    )
    result = cs.simulate(case)
    recovered = cs.recover_inflow(case.replaced(inflow={}), result.level[::2], schedule=None)
    np.testing.assert_allclose(recovered, result.inflow[::2], atol=0.02)


def test_recovery_says_where_levels_cannot_tell():
    case = case_of({"A": lake(10)}, inflow={"A": 50}, plants={"P": plant()}, schedule={"power": {"G": 20}})
    with pytest.warns(cs.CaseWarning, match="levels do not show the inflow to A"):
        np.testing.assert_allclose(cs.recover_inflow(case, cs.simulate(case).level), 20, atol=1e-4)


def test_a_gap_in_the_levels_is_named():
    case = case_of({"A": lake(5)})
    levels = cs.simulate(case).level
    levels[2] = np.nan
    with pytest.raises(cs.InputError, match="A has no level at 2026-01-05 02:00"):
        cs.recover_inflow(case, levels)


def test_a_steady_spill_is_no_ramp_after_a_resume(tmp_path):
    case = case_of(
        {"A": tank(10, size=10)},
        plants={"P": plant()},
        inflow={"A": 120},
        schedule={"discharge": {"G": 20}},
        initial={"flow": {"P": 20, "A": 100}},
        limits={"groups": {"below": ["P", "A"]}, "ramp_up": {"below": 5}},
    )
    cs.save_state(cs.simulate(case, until="02:00"), tmp_path / "state.yaml")
    assert [f.kind for f in cs.check(cs.resume(case, tmp_path / "state.yaml")).findings] == ["spill"]


def test_a_pandas_series_on_uneven_periods_resumes():
    time = {"start": "2026-01-05", "duration": "12h", "period": ["1h"] * 6 + ["6h"]}
    inflow = pd.Series(np.arange(7.0), pd.date_range("2026-01-05", periods=7, freq="h", tz="UTC"))
    case = case_of({"A": tank(500)}, time=time, inflow={"A": inflow})
    rest = cs.simulate(cs.resume(case, cs.simulate(case, until="02:00")))
    assert column(rest, "inflow", "A") == pytest.approx([2, 3, 4, 5, 6])


def test_a_later_start_says_what_it_loses():
    case = case_of(
        {"A": tank(5)},
        plants={"P": plant()},
        uncertainty={"stage": "2h", "inflow": {"nodes": [[{"A": 1}], [{"A": 2}]]}},
    )
    standstill, uncertainty = cs.what_if(case, now="01:00").notes
    assert "stood still until 2026-01-05 01:00" in standstill and "no inflow to A" in uncertainty
    assert cs.what_if(case, now="02:00", schedule={"power": {"G": 1}}).notes == (uncertainty,)
    with pytest.raises(cs.InputError, match="only the uncertainty gives inflow to A"):
        cs.what_if(case, "A +5 m3/s for 1h")


def test_levels_in_a_frame_are_in_local_time():
    time = {"start": "2026-01-05", "duration": "3h", "timezone": "Europe/Oslo"}
    case = case_of({"A": lake(5)}, time=time, inflow={"A": [10, 20, 30]})
    in_utc = cs.simulate(case).level.to_pandas()
    local = in_utc.set_axis(pd.date_range("2026-01-05", periods=4, freq="h"))
    for frame in (local, in_utc.tz_localize("UTC")):
        assert cs.recover_inflow(case, frame).values[:, 0] == pytest.approx([10, 20, 30], abs=1e-3)
    with pytest.raises(cs.InputError, match="tz_localize"):
        cs.recover_inflow(case, in_utc)
