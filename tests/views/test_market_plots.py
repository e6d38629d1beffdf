"""The plots of the position, the reserves and the licences, against answers worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from builders import case_of, lake, plant, simple_unit
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from views.drawn import START, assert_legible, band, legend, line

import cascade_sim as cs
from cascade_sim import plot
from cascade_sim.views.canvas import RED

UNITS = {"G": simple_unit(), "H": simple_unit()}


def new_axes():
    return Figure((9, 5), layout="constrained").add_subplot()


def station(**sections):
    return case_of({"A": lake(5)}, plants={"P": plant(units=UNITS)}, **sections)


def shaded_hours(ax):
    shades = [area for area in ax.collections if area.get_label() == "Finding"]
    hours = [(path.vertices[:, 0] - START) * 24 for area in shades for path in area.get_paths()]
    return [(round(each.min(), 3), round(each.max(), 3)) for each in hours]


@pytest.fixture(scope="module")
def sold():
    """Hour 1 is bought back in part and still short. In hour 2, 10 MW is called for half of it."""
    called = {"2026-01-05 00:00": 0, "2026-01-05 02:30": 1, "2026-01-05 03:00": 0}
    return station(
        market={"position": [40, 40, 40, None], "reserves": {"R": {"activation": called, "obligation": 8}}},
        schedule={
            "power": {"G": [43, 15, 40, 70]},
            "trade": [0, -20, 0, 0],
            "reserve": {"R": {"G": 10}},
        },
    )


@pytest.mark.parametrize("kind", ["report", "result", "fine result", "file"])
def test_the_gap_to_the_position_is_filled_by_trades_activation_and_imbalance(sold, kind, tmp_path):
    source = (
        cs.check(sold)
        if kind == "report"
        else cs.simulate(sold, resolution="15min" * (kind != "result") or None)
    )
    if kind == "file":
        cs.save(source, source := tmp_path / "result.nc")
    ax = plot.position(source, ax=new_axes())
    assert line(ax, "Net output")[1][::2] == pytest.approx([43, 15, 45, 70])
    assert line(ax, "Position")[1][::2] == pytest.approx([40, 40, 40, np.nan], nan_ok=True)
    assert band(ax, "Long: 3 MWh", 0.5) == pytest.approx([40, 43])
    assert band(ax, "Bought: 20 MWh", 1.5) == pytest.approx([20, 40])
    assert band(ax, "Short: 5 MWh", 1.5) == pytest.approx([15, 20])
    assert band(ax, "Activated up: 5 MWh", 2.5) == pytest.approx([40, 45])
    assert shaded_hours(ax) == ([(0, 1), (1, 2)] if kind == "report" else [])
    assert_legible(ax)


def test_an_ensemble_gets_a_fan_and_no_imbalance_of_its_mean(sold):
    runs = [cs.simulate(sold.updated({"schedule.power.G": power})) for power in (20, 30, 60)]
    ax = plot.position(xr.concat(runs, "member", data_vars="all"), ax=new_axes())
    assert band(ax, "All members", 0.5) == pytest.approx([20, 60])
    assert not [label for label in legend(ax) if label.startswith(("Short", "Long"))]


def test_pumping_counts_against_net_output_and_no_position_is_said():
    result = cs.simulate(cs.example("pumped-storage").updated({"time.duration": "4h"}))
    result["power"][:], result["pump_power"][:] = 10, 30
    ax = plot.position(result, ax=new_axes())
    assert set(line(ax, "Net output")[1]) == {10 * result.sizes["unit"] - 30 * result.sizes["pump"]}
    assert "no position" in ax.get_title("left")


def test_one_product_is_split_into_machines_with_its_obligation_and_its_call(sold):
    ax = plot.reserves(cs.simulate(sold.updated({"schedule.reserve.R.H": [0, 3, 0, 0]})), ax=new_axes())
    assert (band(ax, "G", 1.5), band(ax, "H", 1.5)) == ([0, 10], [10, 13])
    assert line(ax, "Obligation")[1] == pytest.approx([8, 8])
    hours, called = line(ax, "Activated; down is negative")
    assert (hours[called > 0], called.max()) == (pytest.approx([2.5, 3], abs=1e-6), 10)


def test_a_lack_of_room_is_shaded_only_on_the_product_that_has_it():
    """At 2 MW the unit can go up, but not 5 MW down."""
    products = {"Up": {"direction": "up"}, "Down": {"direction": "down"}, "Owed": {"obligation": 1}}
    held = {"Up": {"G": 5}, "Down": {"G": 5}}
    schedule = {"power": {"G": [50, 2, 50, 50], "H": 50}, "reserve": held}
    report = cs.check(station(market={"reserves": products}, schedule=schedule))
    drawn = {name: plot.reserves(report, name, ax=new_axes()) for name in products}
    assert [shaded_hours(ax) for ax in drawn.values()] == [[], [(1, 2)], []]
    assert drawn["Owed"].get_title("left") == "Owed, both ways: given to no machine"
    assert_legible(plot.reserves(report, ax=new_axes()))


def test_a_strategys_paths_have_reserves_of_their_own(sold):
    held = xr.DataArray([[[[2.0, 0]]] * 4, [[[4.0, 0]]] * 4], dims=("member", "time", "product", "machine"))
    paths = xr.concat([cs.simulate(sold)] * 2, "member", data_vars="all").assign(reserve=held)
    ax = plot.reserves(paths.assign_coords(product=["R"]), ax=new_axes())
    assert band(ax, "G", 0.5) == [0, 3]


@pytest.fixture(scope="module")
def licensed():
    """The group passes 30 + 5 + 2 m3/s, but in hour 1 only 10 + 5 + 2."""
    return station(
        rivers={"Reach": {}},
        gates={"Sluice": {"from": "A", "to": "Reach"}},
        schedule={"power": {"G": [30, 10, 30, 30], "H": 5}, "gate_flow": {"Sluice": 2}},
        limits={
            "groups": {"All": ["P", "Sluice", "A"]},
            "min_flow": {"All": 20, "Reach": [None, 3, 3, None]},
            "max_flow": {"All": 50, "Reach": 1e6},
            "penalty": {"min_flow": {"Reach": 1}},
        },
    )


def test_a_groups_flow_is_drawn_against_its_licences(licensed):
    ax = plot.flows(cs.check(licensed), "All", ax=new_axes())
    assert line(ax, "Simulated")[1][::2] == pytest.approx([37, 17, 37, 37])
    assert (set(line(ax, "Lower limit")[1]), set(line(ax, "Upper limit")[1])) == ({20}, {50})
    assert shaded_hours(ax) == [(1, 2)]


def test_a_limit_with_a_penalty_looks_different_and_is_crossed_without_shade(licensed):
    report = cs.check(licensed)
    ax = plot.flows(report, "Reach", ax=new_axes())
    assert legend(ax) == ["Simulated", "Lower limit, with a penalty"]
    hours, least = line(ax, "Lower limit, with a penalty")
    assert hours[least == 3] == pytest.approx([1, 3], abs=1e-6)
    both = plot.flows(report, ax=new_axes())
    hard, priced = (drawn for drawn in reversed(both.lines) if drawn.get_label().startswith("Lower"))
    assert hard.get_color() != priced.get_color()
    assert hard._unscaled_dash_pattern != priced._unscaled_dash_pattern
    assert "2.0 m3/s\nmin 3, max 1,000,000" in [text.get_text() for text in both.texts]
    assert_legible(both)


def test_penalties_and_priced_spill_are_no_faults_in_the_level_plot():
    limits = {"max_level": {"A": 109.5}, "end_volume": {"A": 9}}
    limits["penalty"] = {"max_level": {"A": 1}, "end_volume": {"A": 1}}
    case = case_of({"A": lake(9.28)}, inflow={"A": 100}, limits=limits, market={"flow_cost": {"A": 0}})
    ax = plot.levels(report := cs.check(case), ax=new_axes())
    assert legend(ax)[1:] == [
        "Spills above, at a price",
        "Upper limit, with a penalty",
        "Least at the end, with a penalty",
    ]
    assert not any(same_color(drawn.get_color(), RED) for drawn in ax.lines)
    assert legend(plot.spill(report, ax=new_axes())) == ["A: 0.72 Mm3, priced"]


def test_drift_alone_is_not_red():
    report = cs.check(case_of({"A": lake(5)}, inflow={"A": 10}, schedule={"volume": {"A": 5}}))
    assert legend(plot.watercourse(report, ax=new_axes()))[-1] == "Drifts"
    ax = plot.drift(report, ax=new_axes())
    assert "Simulated, beyond tolerance" in legend(ax)
    assert not any(same_color(drawn.get_color(), RED) for drawn in ax.lines)


def test_what_cannot_be_drawn_is_said(licensed):
    result = cs.simulate(licensed)
    with pytest.raises(cs.InputError, match="there is no reserve product to plot"):
        plot.reserves(result)
    with pytest.raises(cs.InputError, match=r'"Reech".*Reach'):
        plot.flows(result, "Reech")
    with pytest.raises(cs.InputError, match='no "power" of H'):
        plot.position(result.sel(unit=["G"]))
