"""The check of an ensemble says what the checks of its members say, each made by itself."""

import warnings
from collections import defaultdict
from unittest.mock import Mock

import numpy as np
import pytest
from builders import case_of, lake, plant
from realistic_rivers import realistic_case, spoilt

import cascade_sim as cs
from cascade_sim.engine.kernel import stepping
from cascade_sim.model.base import as_mapping

ADDED_UP = ("spill", "shortfall", "power_shortfall", "pump_and_generate", "imbalance")


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.CaseWarning)
        yield


def forecasts(case, factors):
    return cs.simulate(case).inflow.expand_dims(member=len(factors)) * np.array(factors)[:, None, None]


def built_anew(case, inflow):
    own = {name: inflow.sel(reservoir=name).values for name in inflow.reservoir.values.tolist()}
    return cs.Case(**as_mapping(case) | {"inflow": {**case.inflow, **own}})


def assert_as_judged_alone(case, inflow, **options):
    together = cs.check(case, inflow=inflow, workers=2, **options)
    alone = [cs.check(built_anew(case, member), **options) for member in inflow]

    episodes = defaultdict(lambda: defaultdict(list))
    for member, report in enumerate(alone):
        for each in report.findings:
            if each.kind != "drift":
                episodes[each.kind, each.object, each.unit][member].append(each)
    assert {(each.kind, each.object, each.unit) for each in together.findings} == set(episodes)
    for found in together.findings:
        affected = list(episodes[found.kind, found.object, found.unit].values())
        amounts = [(sum if found.kind in ADDED_UP else max)(each.amount for each in own) for own in affected]
        assert found.amount == pytest.approx(np.mean(amounts), rel=1e-9)
        assert found.probability == len(affected) / len(alone)
        assert found.start == min(each.start for own in affected for each in own)
        assert found.end == max(each.end for own in affected for each in own)
    for total in ("energy", "spill"):
        assert getattr(together, total) == pytest.approx(np.mean([getattr(each, total) for each in alone]))
    for name, amount in (together.breakdown or {}).items():
        assert amount == pytest.approx(np.mean([each.breakdown[name] for each in alone]))
    return together, alone


@pytest.mark.parametrize("seed", range(16))
def test_on_rivers_with_limits_reserves_and_positions(seed):
    case = spoilt(realistic_case(seed), seed) if seed % 2 else realistic_case(seed)
    together, _ = assert_as_judged_alone(case, forecasts(case, [1, 0, 0.6, 2.5]))
    assert together.findings


@pytest.mark.parametrize("resolution", [None, "3h"])
def test_the_result_is_that_of_simulate_although_a_limit_cuts_a_period(resolution):
    case = cs.example("flood").updated(
        {"limits.max_level.R6": {"2026-01-05 00:00": 900, "2026-01-05 10:07": 1}}
    )
    inflow = forecasts(case, [1, 0, 2])
    result = cs.check(case, resolution=resolution, inflow=inflow, every_step=True).result
    simulated = cs.simulate(case, resolution=resolution, inflow=inflow, every_step=True)
    assert list(result) == list(simulated)
    assert all(result[name].identical(simulated[name]) for name in simulated.coords)
    assert result.shortfall.sum() > 0
    for name in simulated:
        np.testing.assert_allclose(result[name], simulated[name], rtol=1e-3, atol=0.01, err_msg=name)


def test_a_call_comes_on_top_of_the_power_that_each_members_own_head_gives():
    case = case_of(
        {"A": lake(5)},
        plants={"P": plant(units={"G": {"turbine_efficiency": 90, "max_power": 30}}, outlet_level=50)},
        inflow={"A": 200},
        schedule={"discharge": {"G": 20}, "reserve": {"aFRR": {"G": 5}}},
        market={"price": 40, "reserves": {"aFRR": {"direction": "up", "activation": 1}}},
    )
    inflow = forecasts(case, [0, 1])
    together, alone = assert_as_judged_alone(case, inflow)
    # The wet member's level ends 2.9 m higher, which is 0.9 x 0.00981 x 20 MW for each metre, on average.
    dry, wet = together.result.power[:, -1, 0].values
    assert wet - dry == pytest.approx(0.9 * 0.00981 * 20 * 200 * 3.5 * 0.0036, rel=0.01)
    np.testing.assert_array_equal(cs.simulate(case, inflow=inflow).power[1], alone[1].result.power)


@pytest.mark.parametrize("options", [{}, {"keep": ()}, {"resolution": "2h"}])
def test_each_member_is_run_once(options, monkeypatch):
    case = case_of({"A": lake(10)}, inflow={"A": 1})
    inflow = forecasts(case, [0, 1] * 20)
    monkeypatch.setattr(stepping, "run", kernel := Mock(wraps=stepping.run))
    report = cs.check(case, inflow=inflow, workers=1, **options)
    assert kernel.call_count == report.result.sizes["member"] == 40
    assert report.findings[0].probability == 0.5
