"""The MILP against an enumeration, on tiny random cases that mix the market's keys, and by hand."""

import numpy as np
import pytest
from builders import HOUR, lake, tank
from market.enumeration import as_case, best_value, drawn, is_kept
from market.stations import station

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

# 188 leaves the last rank no room at all, and in 283 the running plan empties the reservoir.
SEEDS = [*range(1, 31), 188, 283]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_milp_finds_the_best_plan(seed):
    tiny = drawn(seed)
    frozen = {"frozen_until": f"0{tiny.frozen}:00"} if tiny.frozen else {}
    plan = cs.optimise(as_case(tiny), "milp", locked=tiny.locked, **frozen)

    for name in plan.schedule.unit.values:
        kept = [period for period in range(tiny.periods) if is_kept(tiny, name, period)]
        ordered = np.array(tiny.machines[name].running_plan)[kept]
        assert plan.schedule.power.sel(unit=name).values[kept] == pytest.approx(ordered)

    best = best_value(tiny)
    assert plan.report.ok == np.isfinite(best)
    if plan.report.ok:
        assert plan.report.value == pytest.approx(best, abs=0.05)
        assert plan.objective == pytest.approx(plan.report.value, abs=0.05)


@pytest.mark.parametrize("share", [0.5, -0.5])
def test_the_objective_counts_a_reserve_that_is_called(share):
    """Water is worth 30 for each MWh. Either call gains 60 on each of its MWh, so all 10 MW are sold."""
    product = {"price": 2, "max_sale": 10, "activation": share, "activation_price": 30 + 120 * share}
    market = {"price": 50, "position": 40, "water_value": {"A": 30 / HOUR}, "reserves": {"R": product}}
    plan = cs.optimise(station(upper=tank(1), market=market))
    gain = 4 * (40 * (50 - 30) + 10 * 2 + 5 * 60)
    assert plan.report.ok
    assert (plan.objective, plan.report.value) == pytest.approx([30 / HOUR + gain] * 2, abs=0.05)


@pytest.mark.parametrize("spillway", [{}, {"level": [110, 110.01], "flow": [0, 1000]}], ids=["none", "steep"])
def test_the_milp_weighs_priced_spill_against_a_sale_at_a_loss(spillway):
    """A is full. Spill costs 20 for each MWh, so it pays to sell at -10 and make room, but not at -30."""
    market = {"price": [-10, -30, -30, -30], "flow_cost": {"A": 20 / HOUR}, "water_value": {"A": 40 / HOUR}}
    plan = cs.optimise(station(upper=lake(10, spillway=spillway), inflow={"A": 50}, market=market))
    assert plan.report.ok
    assert plan.schedule.power.values.ravel() == pytest.approx([100, 0, 0, 0], abs=0.01)
    # What stands above the crest, 0.0005 Mm3, is not spilled and keeps its worth.
    assert (plan.objective, plan.report.value) == pytest.approx(
        [10 * 40 / HOUR - 100 * 10 - 100 * 20] * 2, abs=10
    )


@pytest.mark.parametrize("key", ["ramp_up", "max_flow"])
def test_the_objective_is_the_value_after_a_start_within_a_period(key):
    case = station(
        schedule={"power": {"G": [10, 40, 40, 40]}},
        limits={key: {"P": 20}, "penalty": {key: {"P": 3}}},
        market={"price": 50, "position": [10, 50, 50, 50]},
    )
    plan = cs.optimise(cs.what_if(case, now="01:30"))
    assert plan.report.ok
    assert plan.schedule.power.values.ravel() == pytest.approx([60, 50, 50], abs=0.01)
    assert plan.objective == pytest.approx(plan.report.value, abs=0.05)
