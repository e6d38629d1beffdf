"""Duration curves, against answers worked out by hand."""

import pytest
import xarray as xr
from builders import case_of, lake, plant, simple_unit, tank
from matplotlib.figure import Figure
from views.drawn import legend, line

import cascade_sim as cs
from cascade_sim import plot


@pytest.fixture
def ax():
    return Figure((9, 5), layout="constrained").add_subplot()


def test_a_duration_curve_weighs_periods_by_their_length(ax):
    case = case_of(
        {"A": tank(50)},
        hours=10,
        period=["1h", "6h", "3h"],
        plants={"P": plant(units={"G1": simple_unit(), "G2": simple_unit()})},
        schedule={"power": {"G1": [10, 0, 50], "G2": [10, 5, 0]}},
    )
    (curve,) = plot.duration(cs.simulate(case), ax=ax).lines
    assert curve.get_xdata() == pytest.approx([0, 30, 30, 40, 40, 100])
    assert curve.get_ydata() == pytest.approx([50, 50, 20, 20, 5, 5])


def test_ramping_is_the_change_over_the_later_periods_length(ax):
    case = case_of(
        {"A": tank(50)},
        hours=9,
        period=["1h", "6h", "2h"],
        plants={"P": plant()},
        schedule={"discharge": {"G": [10, 40, 0]}},
    )
    (curve,) = plot.duration(cs.simulate(case), variable="discharge", change=True, ax=ax).lines
    assert curve.get_xdata() == pytest.approx([0, 75, 75, 100])
    assert curve.get_ydata() == pytest.approx([5, 5, -20, -20])
    assert ax.get_ylabel() == "Change in discharge (m3/s per hour)"


def test_a_levels_change_names_the_lakes_that_have_no_level(ax):
    result = cs.simulate(case_of({"A": lake(5), "B": tank()}, inflow={"A": 100}))
    (curve,) = plot.duration(result, variable="level", change=True, ax=ax).lines
    assert curve.get_ydata() == pytest.approx(0.36)
    assert legend(ax) == ["A", "No values: B"]


def test_reserve_is_summed_by_product(ax):
    held = [[[1, 2], [0, 0]]] * 3 + [[[5, 3], [4, 0]]]
    reserve = xr.DataArray(
        held, {"product": ["FCR", "FRR"], "machine": ["G1", "G2"]}, ("time", "product", "machine")
    )
    result = cs.simulate(case_of({"A": tank()}))[["inflow"]].assign(reserve=reserve)
    plot.duration(result, variable="reserve", ax=ax)
    assert line(ax, "FCR")[1] == pytest.approx([8, 8, 3, 3])
    (curve,) = plot.duration(result.sel(product="FRR"), variable="reserve", ax=Figure().add_subplot()).lines
    assert curve.get_xydata().tolist() == [[0, 4], [25, 4], [25, 0], [100, 0]]
