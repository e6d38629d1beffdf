"""Iguacu's six plants and 25 units follow a load, which its file gives as two equal limits."""

import numpy as np
import pytest

import cascade_sim as cs


@pytest.mark.parametrize("planner", [cs.replan, cs.optimise])
def test_iguacu_follows_its_load(shared, planner):
    case = cs.load(shared / "rivers/iguacu.yaml")
    load = case.limits.min_power["Iguacu"]
    case = case.updated({"market.position": load, "limits.min_power": None, "limits.max_power": None})
    schedule = planner(case).schedule
    assert cs.check(case, schedule).findings == []
    output = cs.simulate(case, schedule).power.sum("unit").values
    assert np.abs(output - load.plain()).max() < 0.1
