"""Small ponds leave the MILP little room for error."""

import numpy as np
import pytest
from builders import HOUR, case_of, kinds, plant, simple_unit, tank
from pond_rivers import pond_river
from realistic_rivers import realistic_case

import cascade_sim as cs
from cascade_sim.formulation.back_off import BackOff
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.solver import StoppingRule, solve
from optim.milp import iterations, search
from optim.milp.fixed import FixedPart
from optim.milp.model import Model
from optim.milp.options import Options


@pytest.mark.parametrize("seed", [21, 23])
def test_a_plan_for_a_river_with_ponds_holds(seed):
    report = cs.optimise(pond_river(seed, 48), gap=1e-3).report
    assert (report.findings, report.warnings) == ([], [])


def test_it_holds_when_units_take_time_to_ramp():
    case = pond_river(21, 24)
    units = case.watercourse.plant_of.items()
    case = case.updated({f"watercourse.plants.{at}.units.{name}.ramp_time": "6min" for name, at in units})
    assert cs.optimise(case, gap=1e-3).report.findings == []


def test_a_flood_gives_only_spill():
    case = pond_river(21, 24).updated({"inflow.R1": [4] * 8 + [160] * 8 + [4] * 8})
    assert kinds(cs.optimise(case, gap=1e-3).report) == {"spill"}


def test_a_pond_is_not_drawn_on_before_delayed_water_arrives():
    """By the period's end 200 m3/s would balance, but the pond has to last the first half alone."""
    case = case_of(
        {"A": tank(50), "B": tank(100 * HOUR, size=2)},
        period="4h",
        plants={"P": plant(to="B", delay="2h"), "Q": plant("B", units={"H": simple_unit()})},
        initial={"flow": {"P": 0}},
        market={"price": 50, "water_value": {"A": 0}},
    )
    plan = cs.optimise(case)
    assert plan.report.ok
    np.testing.assert_allclose(plan.schedule.power, [[200, 50]], atol=1e-6)


def test_a_margin_is_not_kept_by_spill_that_never_comes():
    case = case_of({"A": tank(0.9, size=1)}, plants={"P": plant()}, outages={"G": 1}, market={"price": 50})
    fixed, back_off = FixedPart(case, None), BackOff(4, {("spill", "A"): np.full(4, 6)})
    point = LinearisationPoint(fixed.first_run, np.full(4, 50.0), violations=back_off)
    model = Model(point, np.ones(4, bool), {}, Options(time_limit=10), fixed)
    values = solve(model.program, StoppingRule(None, np.inf, np.inf)).values
    np.testing.assert_allclose(model.water.volumes["A"].value(values), 0.9)


def test_a_plan_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(iterations, "_MOST_RELAXED", 1)
    for rounds in ("_USUAL_ITERATIONS", "_MOST_ITERATIONS"):
        monkeypatch.setattr(search, rounds, 1)
    report = cs.optimise(realistic_case(8).replaced(schedule={})).report
    assert not report.ok
    assert any("did not come to agree" in text and "shorter periods" in text for text in report.warnings)
