"""A table's headings lose their outer and doubled spaces, and must still find names that have them."""

import numpy as np
import pandas as pd
import pytest
from builders import case_of, lake, plant, simple_unit

import cascade_sim as cs
from cascade_sim.formats.schedule_dataset import with_reserves

pytestmark = pytest.mark.parametrize("spaced", ["{} ", " {}", "  {}  ", "{}  2"])


def case_with(spaced):
    up, low, unit, pump, gate, tunnel, product = map(
        spaced.format, ["Up", "Low", "G", "Pump", "Gate", "Link", "FCR"]
    )
    return case_of(
        {up: lake(5), low: lake(4)},
        plants={"P": plant(up, low, units={unit: simple_unit()}, pumps={pump: simple_unit()})},
        gates={gate: {"from": up}},
        tunnels={tunnel: {"from": up, "to": low, "loss_factor": 0.1}},
        inflow={up: 7},
        market={"price": 10, "reserves": {product: {"price": 3}}},
        schedule={
            "power": {unit: [10, 20, 0, 0]},
            "pump_power": {pump: [0, 0, 0, 5]},
            "gate_flow": {gate: 2},
            "reserve": {product: {unit: [4, 4, 0, 0]}},
        },
    )


def test_a_saved_table_reads_back(spaced, tmp_path):
    case = case_with(spaced)
    first = cs.check(case)
    cs.save(with_reserves(first.result, case), tmp_path / "plan.csv")
    frame = pd.read_csv(tmp_path / "plan.csv")
    for schedule in (tmp_path / "plan.csv", frame):
        again = cs.check(case.replaced(schedule={}), schedule)
        assert (again.ok, again.warnings) == (True, [])
        assert (again.energy, again.value) == pytest.approx((30, 10 * (30 - 5) + 3 * 8))
        assert list(again.drift["volume"]) == list(case.watercourse.reservoirs)
        np.testing.assert_allclose(again.result.volume, first.result.volume)


@pytest.mark.parametrize("unit", ["", " (MW)"])
def test_a_column_may_be_headed_by_the_name_alone(spaced, unit, tmp_path):
    hours = pd.date_range("2026-01-05", periods=4, freq="h", name="time")
    pd.DataFrame({spaced.format("G") + unit: [1, 2, 3, 4]}, hours).to_csv(tmp_path / "plan.csv")
    case = case_with(spaced).replaced(schedule={})
    assert cs.check(case, tmp_path / "plan.csv").energy == pytest.approx(10)


def test_a_table_of_levels_reads_back(spaced, tmp_path):
    name = spaced.format("Up")
    case = case_of({name: lake(5)}, inflow={name: 7})
    cs.simulate(case).level.to_pandas().to_csv(tmp_path / "levels.csv")
    np.testing.assert_allclose(cs.recover_inflow(case, tmp_path / "levels.csv"), 7, atol=1e-4)
