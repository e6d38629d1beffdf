"""The check of an ensemble gives every member's warnings, once each."""

import numpy as np
import pytest
import xarray as xr
from builders import case_of, lake, plant

import cascade_sim as cs
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.planning.ensemble_findings import pooled_warnings

BEYOND = "outside the flows of the efficiency table at times; there the nearest efficiency is used"


def separate_plants(count):
    """Each has a reservoir of its own, and an efficiency table up to 20 m3/s."""
    unit = {"turbine_efficiency": [{"head": 50, "flow": [0, 20], "efficiency": [90, 90]}], "max_power": 20}
    numbers = range(1, count + 1)
    return case_of(
        {f"R{k}": lake(5) for k in numbers},
        plants={f"P{k}": plant(f"R{k}", units={f"G{k}": unit}, outlet_level=55) for k in numbers},
        schedule={"power": {f"G{k}": 8.7 for k in numbers}},
    )


def forecasts(by_member):
    values = np.array(by_member, float)
    names = [f"R{k + 1}" for k in range(values.shape[1])]
    return xr.DataArray(values, {"member": range(len(values)), "reservoir": names}, ("member", "reservoir"))


def test_machines_that_different_members_warn_of_are_all_named():
    # 8.7 MW takes 19.7 m3/s at the start, and over 20.2 once 250 m3/s has drawn the reservoir down.
    case = separate_plants(8)
    report = cs.check(case, inflow=forecasts([[20] * 8, *np.where(np.eye(8), -250, 20)]), workers=1)
    assert report.warnings == [f"G1, G2, G3, G4, G5, G6, G7 and G8 run {BEYOND} (in 8 of 9 members)"]


def test_a_warning_that_all_members_share_is_that_of_a_single_run():
    case = separate_plants(1)
    report = cs.check(case, inflow=forecasts([[-250], [-260]]), workers=1)
    assert report.warnings == cs.check(case.updated({"inflow.R1": -250})).warnings == [f"G1 runs {BEYOND}"]


def test_each_topic_is_kept_with_its_worst_figure():
    members = [
        [RunWarning("FCR", "FCR: 10 MW", amount=10)],
        [RunWarning("aFRR", "aFRR: 1 MW", amount=1), RunWarning("FCR", "FCR: 9.5 MW", amount=9.5)],
    ]
    assert pooled_warnings(separate_plants(1), members) == [
        "FCR: 10 MW (the figures are the worst member's)",
        "aFRR: 1 MW (in 1 of 2 members)",
    ]


def test_an_implausible_inflow_is_warned_of_in_whichever_member_it_is():
    case = case_of({"R1": lake(5, spillway={"level": [110, 111], "flow": [0, 100]})})
    inflow = forecasts([[5], [5000], [4000]])
    (warning,) = cs.check(case, inflow=inflow, workers=1).warnings
    assert "inflow.R1 reaches 5000 m3/s" in warning
    with pytest.warns(cs.CaseWarning, match="reaches 5000 m3/s"):
        cs.simulate(case, inflow=inflow, workers=1)
