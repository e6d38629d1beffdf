"""Inflow recovery where a plant or a gate holds a reservoir's level."""

import doctest
import warnings

import numpy as np
import pytest
from builders import case_of, lake, plant

import cascade_sim as cs

both_outlets = pytest.mark.parametrize("kind", ["plants", "gates"])


def held(kind, level=105, to="Low", inflow=20, **sections):
    """Up starts at 105 m. Its outlet, Out, passes at most 200 m3/s."""
    outlet = plant("Up", to) if kind == "plants" else {"from": "Up", "to": to, "max_flow": 200}
    return case_of(
        {"Up": lake(5), "Low": lake(10, size=30, bottom=38)},
        inflow={"Up": inflow},
        schedule={"hold_level": {"Out": level}},
        **{kind: {"Out": outlet}},
        **sections,
    )


@both_outlets
@pytest.mark.parametrize(
    ("to", "measured", "difference"),
    [
        ("Low", ["Up", "Low"], "is counted as inflow to Low"),
        ("Low", ["Up"], "is missing from what Out releases to Low"),
        (None, ["Up", "Low"], "leaves the watercourse through Out"),
    ],
)
def test_a_held_level_hides_the_inflow_and_a_warning_says_where_it_goes(kind, to, measured, difference):
    case = held(kind, to=to)
    levels = cs.simulate(case).level.sel(reservoir=measured)
    with pytest.warns(cs.CaseWarning, match=f"inflow to Up while Out holds its level.*{difference}"):
        inflow = cs.recover_inflow(case, levels)
    if "inflow to Low" in difference:
        np.testing.assert_allclose(inflow.sum("reservoir"), 20, atol=1e-3)


@both_outlets
def test_also_when_the_gauge_is_a_centimetre_off(kind):
    case = held(kind)
    levels = cs.simulate(case).level
    with pytest.warns(cs.CaseWarning, match="while Out holds its level"):
        cs.recover_inflow(case, levels - 0.01)
    with pytest.raises(cs.InputError, match=r"no inflow was found.*while Out holds its level"):
        cs.recover_inflow(case, levels + 0.01)


@both_outlets
@pytest.mark.parametrize(
    ("changes", "measured"),
    [
        pytest.param({"level": 108}, ["Up", "Low"], id="below the level"),
        pytest.param({"level": 101, "inflow": 180}, ["Up", "Low"], id="at capacity"),
        pytest.param({"outages": {"Out": 1}}, ["Up", "Low"], id="out of service"),
        pytest.param({}, ["Low"], id="not measured"),
    ],
)
def test_no_warning_where_the_levels_do_show_the_inflow(kind, changes, measured):
    case = held(kind, **changes)
    result = cs.simulate(case).sel(reservoir=measured)
    with warnings.catch_warnings(action="error"):
        inflow = cs.recover_inflow(case, result.level)
    np.testing.assert_allclose(inflow, result.inflow, atol=1e-3)


def test_the_example_in_the_docstring_runs():
    (example,) = doctest.DocTestFinder().find(cs.recover_inflow, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
