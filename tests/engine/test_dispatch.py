"""A plant's schedule split over its machines, against brute force."""

import itertools

import numpy as np
import pytest
from builders import case_of, column, found, kinds, plant, sea_at

import cascade_sim as cs


def random_plant(seed):
    rng = np.random.default_rng(seed)
    units = {}
    for number in range(3):
        size, best = rng.uniform(20, 60), rng.uniform(90, 94)
        units[f"G{number}"] = {
            "penstock": "XXY"[number],
            "min_power": 0.35 * size,
            "max_power": 0.85 * size,
            "turbine_efficiency": [
                {
                    "head": 100,
                    "flow": size * np.array([0.3, 0.6, 0.85, 1.2]),
                    "efficiency": best - np.array([12, 2, 0, 5]),
                }
            ],
        }
    penstocks = {name: {"loss_factor": rng.uniform(0, 1e-3)} for name in "XY"}
    return plant(units=units, penstocks=penstocks, main_loss_factor=1e-4, outlet_level=0)


def run(station, hours=1, **sections):
    return cs.check(case_of({"A": sea_at(100)}, hours=hours, plants={"P": station}, **sections), step="1h")


def every_split(station, total):
    """All loads on a fine grid for two units, with the third taking the rest."""
    ranges = [(unit["min_power"], unit["max_power"]) for unit in station["units"].values()]
    for rest in range(3):
        grids = [[0.0, *np.linspace(*ranges[number], 30)] for number in range(3) if number != rest]
        for loads in itertools.product(*grids):
            if ranges[rest][0] <= (left := total - sum(loads)) <= ranges[rest][1]:
                yield np.insert(loads, rest, left)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("share", [0.3, 0.55, 0.8, 0.99])
def test_a_plants_power_takes_the_least_water(seed, share):
    station = random_plant(seed)
    total = share * sum(unit["max_power"] for unit in station["units"].values())
    splits = np.array(list(every_split(station, total)))
    by_unit = run(
        station, len(splits), schedule={"power": dict(zip(station["units"], splits.T, strict=True))}
    )
    report = run(station, schedule={"power": {"P": total}})
    assert report.ok
    assert report.energy == pytest.approx(total)
    assert report.result.discharge.sum() <= by_unit.result.discharge.sum("unit").min() * 1.001


@pytest.mark.parametrize("seed", range(8))
def test_a_plants_flow_gives_the_power_that_needs_that_flow(seed):
    station = random_plant(seed)
    totals = np.array([0.3, 0.55, 0.8, 0.99]) * sum(unit["max_power"] for unit in station["units"].values())
    flows = run(station, 4, schedule={"power": {"P": totals}}).result.discharge.sum("unit").values
    report = run(station, 4, schedule={"discharge": {"P": flows}})
    assert report.ok
    np.testing.assert_allclose(report.result.discharge.sum("unit"), flows)
    np.testing.assert_allclose(report.result.power.sum("unit"), totals, rtol=2e-3)


UNIT = {"power_curve": {"flow": [10, 20], "power": [8, 20]}}
TWINS = plant(units={"G1": UNIT, "G2": UNIT})


def test_the_units_that_are_available_take_the_load():
    report = run(TWINS, 3, schedule={"power": {"P": [20, 20, 30]}}, outages={"G1": [0, 1, 1]})
    np.testing.assert_allclose(report.result.power, [[20, 0], [0, 20], [0, 20]])
    assert [(f.kind, f.object, f.amount) for f in report.findings] == [
        ("power_shortfall", "P", pytest.approx(10))
    ]


def test_a_load_that_no_unit_allows_is_run_and_reported():
    report = run(TWINS, schedule={"power": {"P": 5}})
    assert (report.energy, kinds(report)) == (pytest.approx(5), {"unit_range"})


def test_a_flow_beyond_all_the_units_is_reported():
    report = run(TWINS, schedule={"discharge": {"P": 55}})
    assert [(f.object, f.amount) for f in found(report, "unit_range")] == [("P", pytest.approx(15))]


def test_forbidden_zones_are_avoided():
    unit = {"turbine_efficiency": 90, "min_power": 5, "max_power": 30, "forbidden_zones": [[10, 25]]}
    report = run(
        plant(units={"G1": unit, "G2": unit}, outlet_level=0), 3, schedule={"power": {"P": [18, 33, 52]}}
    )
    assert report.ok
    np.testing.assert_allclose(report.result.power.sum("unit"), [18, 33, 52])
    assert not ((report.result.power > 10.001) & (report.result.power < 24.999)).any()


def test_a_plants_pumping_lifts_the_most_water():
    pumps = {
        "Poor": {"pump_efficiency": 80, "max_power": 20},
        "Good": {"pump_efficiency": 90, "max_power": 20},
    }
    report = run(plant(units={}, pumps=pumps, outlet_level=0), 2, schedule={"pump_power": {"P": [15, 30]}})
    np.testing.assert_allclose(column(report.result, "pump_power", "Good"), [15, 20], atol=0.01)
    np.testing.assert_allclose(report.result.pump_power.sum("pump"), [15, 30])
