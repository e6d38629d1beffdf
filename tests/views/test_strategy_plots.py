"""The plots of a strategy draw the numbers that its Datasets hold."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import case_of, plant, tank
from matplotlib.figure import Figure
from views.drawn import START, assert_legible, band, legend, line, rows

import cascade_sim as cs
import optim
from cascade_sim import plot

OPTIMA = Path(__file__).parents[1] / "answers/optima"
ODD = r"_$\nonsense{$"


@pytest.fixture(autouse=True)
def figures_without_pyplot(monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.figure", Figure)


@pytest.fixture(scope="module")
def sdp():
    """Two price nodes in the first stage and one in the second, so the Dataset is filled up with NaN."""
    case = case_of(
        {ODD: tank(1, 2)},
        plants={"P": plant(ODD)},
        inflow={ODD: 60},
        uncertainty={
            "stage": "2h",
            "price": {"nodes": [[20, 60], [40]], "transitions": [[[0.25, 0.75]], [[1], [1]]]},
        },
    )
    return cs.optimise(case, "sdp", repeat=True, iterations=4, paths=5, workers=1)


@pytest.fixture(scope="module")
def sddp():
    return cs.optimise(cs.load(OPTIMA / "three-reservoirs.yaml"), "sddp", iterations=10, paths=9, workers=1)


@pytest.fixture(scope="module")
def fit():
    return optim.fit_uncertainty(cs.example("maudal"), samples=50)


def cells(ax):
    return ax.collections[0].get_array().filled(np.nan).T


def test_water_values_are_the_nodes_mean_under_the_median_volume(sddp):
    ax, strategy = plot.water_values(sddp, "B"), sddp.strategy.sel(reservoir="B")
    odds = strategy.price_probability * strategy.inflow_probability
    assert cells(ax) == pytest.approx((strategy.water_value * odds).sum(["price_node", "inflow_node"]).values)
    corners = np.asarray(ax.collections[0].get_coordinates())
    assert (corners[0, :, 0] - START) * 24 == pytest.approx([-1, 23, 47, 71, 95], abs=1e-6)
    assert corners[[0, 1, -1], 0, 1].tolist() == pytest.approx(
        float(strategy.volume[-1]) * np.r_[0, 1 / 40, 1]
    )
    median = sddp.simulation.volume.sel(reservoir="B").median("member")
    assert line(ax, "Median volume")[1] == pytest.approx(median.values)
    assert ax.get_xlabel() == "Time (Europe/Oslo)"
    assert "Other reservoirs at their mean volumes" in legend(ax)


def test_one_node_is_drawn_from_a_file_or_a_selection(sddp, tmp_path):
    cs.save(sddp.strategy, tmp_path / "strategy.nc")
    nodes = {"price_node": 2, "inflow_node": 1}
    selected = sddp.strategy.sel(reservoir="C", **nodes)
    for ax in (plot.water_values(tmp_path / "strategy.nc", "C", **nodes), plot.water_values(selected)):
        assert cells(ax) == pytest.approx(selected.water_value.values)
        assert ax.get_title("left").startswith("Water values of C, price node 2")
    assert cells(plot.water_values(selected.isel(stage=1))) == pytest.approx(selected.water_value.values[1:2])


def test_a_node_that_a_stage_lacks_has_no_weight_and_no_colour(sdp):
    values = sdp.strategy.water_value.values[:, :, 0]
    means = np.array([0.25 * values[0, 0] + 0.75 * values[0, 1], values[1, 0]])
    assert cells(plot.water_values(sdp)) == pytest.approx(means)
    ax = plot.water_values(sdp, price_node=2)
    assert np.isnan(cells(ax)).all(axis=1).tolist() == [False, True]
    assert "No such node" in legend(ax)


def test_penalties_are_marked_and_leave_the_scale_alone(sdp):
    volume = sdp.strategy.volume
    values = (2000 - 1500 * volume).where(volume > 0.5, 5e6).where(volume < 2, -4e5)
    strategy = sdp.strategy.assign(water_value=0 * sdp.strategy.water_value + values)
    ax = plot.water_values(strategy.assign_attrs(artificial_cost=5e6))
    ordinary = values.values[(volume > 0.5) & (volume < 2)]
    assert ax.collections[0].get_clim() == pytest.approx((ordinary.min(), ordinary.max()))
    assert legend(ax) == ["Off scale, up to 5,000,000", "Off scale, down to -400,000"]


def test_what_water_can_earn_is_no_penalty(sdp):
    values = 0 * sdp.strategy.water_value + 2000 - 500 * sdp.strategy.volume
    ax = plot.water_values(sdp.strategy.assign(water_value=values).assign_attrs(artificial_cost=8000))
    assert ax.collections[0].get_clim() == pytest.approx((1000, 2000))


@pytest.mark.parametrize(("last", "title"), [(0, "settled"), (3, "settled"), (30, "not settled")])
def test_the_deviation_is_drawn_against_the_tolerance(sdp, last, title):
    deviation = xr.DataArray([np.nan, 5e4, last], {"iteration": [1, 2, 3]})
    ax = plot.convergence(sdp.strategy.drop_dims("iteration").assign(deviation=deviation))
    assert line(ax, "Deviation")[1] == pytest.approx([np.nan, 5e4, last or np.nan], nan_ok=True)
    assert line_at(ax, "Tolerance") == 10
    assert (ax.get_yscale(), ax.get_title("left")) == ("log", f"SDP: {title} after 3 iterations")
    assert ("No change" in legend(ax)) == (last == 0)


def line_at(ax, label):
    return next(drawn for drawn in ax.lines if drawn.get_label() == label).get_ydata()[0]


def test_the_late_bounds_can_be_read_beside_the_simulated_value(sddp):
    strategy = sddp.strategy.assign(bound=sddp.strategy.bound.where(sddp.strategy.iteration > 1, 1e9))
    ax, value, margin = plot.convergence(strategy), strategy.simulated_value, strategy.simulated_margin
    assert line(ax, "Upper bound")[1] == pytest.approx(strategy.bound.values)
    assert line(ax, "Simulated on a few paths")[1] == pytest.approx(strategy.simulated.values, nan_ok=True)
    (shade,) = ax.patches
    assert (line_at(ax, "Final"), shade.get_y()) == pytest.approx((value, value - margin))
    assert shade.get_height() == pytest.approx(2 * margin)
    low, high = ax.get_ylim()
    assert 0.95 * value < low < value - margin < strategy.bound[5] < high < 1.05 * value
    assert "Off scale" in legend(ax)
    assert not plot.convergence(strategy.isel(iteration=slice(4))).patches


def test_a_risk_averse_bound_stands_alone():
    plan = cs.optimise(cs.load(OPTIMA / "valley-both.yaml"), "sddp", risk_weight=0.5, paths=2, workers=1)
    ax = plot.convergence(plan)
    assert (legend(ax)[0], ax.get_ylabel()) == ("Upper bound", "Value, adjusted for risk")
    assert not any("imulat" in label for label in legend(ax))


def test_the_model_is_drawn_beside_its_data(fit):
    fit = fit.assign(data=fit["data"].where((fit.path > 2) & (fit.stage != 2)))
    ax, (data, model) = plot.uncertainty(fit, "Energy price"), (fit[key][0] for key in ("data", "model"))
    assert line(ax, "Data, mean")[1][::2] == pytest.approx(data.mean("path").values, nan_ok=True)
    assert line(ax, "Model, mean")[1][::2] == pytest.approx(model.mean("sample").values)
    sides = [drawn.get_ydata()[0] for drawn in ax.lines if drawn.get_label() == "Data, 10 and 90%"]
    assert sides == pytest.approx(np.nanpercentile(data[:, 0], [10, 90]))
    assert band(ax, "Model, 10 to 90%", 200) == pytest.approx(np.percentile(model[:, 1], [10, 90]))
    assert ax.get_ylabel() == "Mean over the stage (per MWh)"


def test_a_plans_fan_and_duration_are_of_its_simulation(sddp):
    ax, paths = plot.fan(sddp, "A"), sddp.simulation
    assert line(ax, "Median")[1] == pytest.approx(paths.volume[..., 0].median("member").values)
    assert (ax.get_title("left"), ax.get_ylabel()) == ("A, over 9 simulated paths", "Volume (Mm3)")
    shares, power = plot.duration(sddp, str(paths.unit[0].item())).lines[0].get_data()
    assert np.trapezoid(power, shares) / 100 == pytest.approx(float(paths.power[..., 0].mean()))


def test_a_simulations_production_has_its_own_prices(sddp):
    price = line(plot.production(sddp.simulation).figure.axes[1], "Price")[1]
    assert price[::2] == pytest.approx(sddp.simulation.price.mean("member").values)


def test_a_long_fan_of_a_flow_is_by_stage():
    case = case_of({"A": tank()}, hours=1000, period=["1h", "3h"], inflow={"A": [40, 0] * 250})
    result = cs.simulate(case)
    edges = result.instant.values[::50]
    stages = {"stage": range(10), "stage_start": ("stage", edges[:-1]), "stage_end": ("stage", edges[1:])}
    ax = plot.fan(result.expand_dims(member=2).assign_coords(stages), variable="inflow")
    assert line(ax, "Median")[1] == pytest.approx([10] * 20)
    assert ax.get_ylabel() == "Inflow, stage means (m3/s)"


def test_other_plots_and_the_page_show_a_plans_report(sddp, tmp_path):
    assert line(plot.levels(sddp, "A"), "Simulated")[1] == pytest.approx(
        sddp.report.result.volume[:, 0].values
    )
    cs.save_report(sddp, tmp_path / "plan.html")
    assert sddp.report.heading in (tmp_path / "plan.html").read_text(encoding="utf-8")


def test_a_plan_shows_its_own_figures_in_a_notebook(sddp):
    html = sddp._repr_html_()
    assert f"as expected over all paths, is {sddp.objective:,.2f}, with a gap of {sddp.gap:.3%}" in html
    worth = f"{float(sddp.simulation.end_worth.mean()):,.0f}"
    assert ["Worth of the water left", worth, ""] in rows(html)
    bare = replace(sddp, objective=None, simulation=None)._repr_html_()
    assert rows(bare) == rows(sddp.report._repr_html_())


def test_all_is_legible(sdp, sddp, fit):
    for plan, name in ((sdp, ODD), (sddp, "A")):
        assert_legible(plot.water_values(plan, name))
        assert_legible(plot.fan(plan))
    assert_legible(plot.convergence(sddp))
    assert_legible(plot.uncertainty(fit))


@pytest.mark.parametrize(
    ("draw", "says"),
    [
        (lambda p: plot.water_values(p), "name the reservoir.*A, B and C"),
        (lambda p: plot.water_values(p, "a"), 'Did you mean "A"'),
        (lambda p: plot.water_values(p, ["A", "B"]), "one reservoir at a time"),
        (lambda p: plot.water_values(p, "A", price_node=0), "price_node can be a whole number from 1 to"),
        (lambda p: plot.water_values(p, "A", inflow_node=True), "found True"),
        (
            lambda p: plot.water_values(
                p.strategy.assign(price_probability=p.strategy.price_probability / 2), "A"
            ),
            "only some of its price nodes",
        ),
        (lambda p: plot.water_values(p.strategy.isel(stage=[0, 2]), "A"), "one unbroken stretch"),
        (lambda p: plot.water_values(p.strategy.drop_vars("water_value"), "A"), "lacks water_value"),
        (lambda p: plot.water_values(p.simulation), "not a strategy"),
        (lambda p: plot.water_values("nowhere.nc"), "nowhere.nc"),
        (lambda p: plot.convergence(replace(p, strategy=None)), "this plan has no strategy"),
        (lambda p: plot.convergence(p.strategy.assign_attrs(strategy_format=3)), "upgrade"),
        (lambda p: plot.uncertainty(p), "fit_uncertainty"),
        (lambda p: plot.fan(p.strategy), "this is a strategy"),
        (lambda p: plot.duration(p, variable="level"), 'variable="volume"'),
        (lambda p: plot.duration(p, variable="net_head"), "pass plan.report"),
        (lambda p: plot.drift(p.simulation.isel(member=0)), "not a run of the simulator"),
    ],
)
def test_bad_input_is_explained(sddp, draw, says):
    with pytest.raises(cs.InputError, match=says):
        draw(sddp)


def test_one_sweep_has_no_convergence(sdp):
    with pytest.raises(cs.InputError, match="finite horizon SDP is done in one sweep"):
        plot.convergence(sdp.strategy.assign_attrs(repeat=0))
    with pytest.raises(cs.InputError, match="has only one"):
        plot.convergence(sdp.strategy.isel(iteration=[0]))
