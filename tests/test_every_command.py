"""One small case with known answers, through each command and each method.

`make oldest` runs this file with the lowest versions of the libraries that pyproject.toml allows.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cascade_sim as cs
from cascade_sim.cli import main, parser

OPTIMA = Path(__file__).parent / "answers/optima"
MM3 = 0.0036  # in an hour of 1 m3/s

# The unit gives 1 MW for each m3/s, and the water is worth 25.2 per MWh. The reservoir has room for 20 m3/s
# for an hour, so the plan's surplus of 10 m3/s spills for the last two hours.
CASE = """
format: 1
time: {start: 2026-01-05 00:00, timezone: Europe/Oslo, duration: 4h}
watercourse:
  reservoirs:
    Upper: {max_volume: 10, level_curve: {volume: [0, 10], level: [100, 110]}}
  plants:
    P: {from: Upper, units: {G: {max_power: 50, power_curve: {flow: [0, 50], power: [0, 50]}}}}
initial: {volume: {Upper: 9.928}}
inflow: {Upper: 20}
schedule: {power: {G: 10}}
market: {price: {file: prices.csv}, water_value: {Upper: 7000}}
"""
PRICES = """Time;NO2 (EUR/MWh)
2026-01-05 00:00;40,0
2026-01-05 01:00;10,0
2026-01-05 02:00;60,0
2026-01-05 03:00;20,0
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("case.yaml").write_text(CASE)
    Path("prices.csv").write_text(PRICES)

    def run(line, status=0):
        given = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        assert given == status, err
        return json.loads(out)

    return run


def test_no_command_is_left_out():
    assert [name for name in parser()[1] if f"test_{name}" not in globals()] == []


def test_simulate(run):
    answer = run("simulate case.yaml -o result.nc")
    assert (answer["energy"], answer["spill"]) == pytest.approx((40, 20 * MM3))
    assert xr.load_dataset("result.nc")["spill"].values.ravel() == pytest.approx([0, 0, 10, 10], abs=1e-6)
    run("simulate case.yaml --until 01:00 --save-state state.yaml")
    assert run("simulate case.yaml --state state.yaml")["spill"] == pytest.approx(20 * MM3)


def test_check(run):
    (finding,) = run("check case.yaml --report report.html", status=1)["findings"]
    assert (finding["kind"], finding["start"]) == ("spill", "2026-01-05T02:00:00+01:00")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "Upper spills" in page and "It holds until" in page


def test_check_of_an_ensemble(run):
    hours = pd.date_range("2026-01-05", periods=4, freq="h", name="time")
    pd.DataFrame({"dry": 5, "wet": 20}, hours).to_excel("forecasts.xlsx")
    (finding,) = run("check case.yaml --ensemble Upper=forecasts.xlsx", status=1)["findings"]
    assert (finding["probability"], finding["amount"]) == pytest.approx((0.5, 20 * MM3))


def test_an_ensemble_on_a_cluster(run):
    from dask.distributed import Client

    forecasts = {"Upper": xr.DataArray([5.0, 20.0], dims="member")}
    with Client(processes=False, host="tcp://127.0.0.1", dashboard_address=None) as client:
        many = cs.simulate(cs.load("case.yaml"), inflow=forecasts, keep="spill", workers=client)
    assert many["spill"].sum("time").values.ravel() == pytest.approx([0, 20])


def test_compare(run):
    run("replan case.yaml --save-case fixed.yaml")
    plans = run("compare case.yaml fixed.yaml")["plans"]
    assert (plans["case.yaml"]["findings"], plans["fixed.yaml"]["findings"]) == (1, 0)


def test_replan(run):
    assert run("replan case.yaml -o fixed.csv")["energy"] == pytest.approx(60, rel=0.05)
    assert run("check case.yaml --schedule fixed.csv")["spill"] == 0


def test_optimise(run):
    """The MILP runs at full power in the two hours whose price is above the water's value."""
    run("optimise case.yaml -o plan.nc")
    assert xr.load_dataset("plan.nc")["power"].values.ravel() == pytest.approx([50, 0, 50, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "method"), [("one-reservoir", "sdp"), ("one-reservoir", "sddp"), ("valley-both", "sddp")]
)
def test_a_stochastic_method_finds_the_known_optimum(run, name, method):
    plan = cs.optimise(cs.load(OPTIMA / f"{name}.yaml"), method, workers=1)
    assert plan.objective == pytest.approx(json.loads((OPTIMA / "optima.json").read_text())[name], rel=0.01)
    cs.save(plan.strategy, "strategy.nc")
    assert xr.load_dataset("strategy.nc").attrs["method"] == method


def test_sddp_with_a_fitted_uncertainty_and_reserves(run):
    case = cs.example("seven-reservoirs").updated({"time.duration": "2w"})
    plan = cs.optimise(case, "sddp", iterations=2, paths=2, workers=1)
    assert (np.diff(plan.history["bound"]) <= 1e-6 * abs(plan.objective)).all()
    assert plan.report.energy > 0


def test_inflow(run):
    hours = pd.date_range("2026-01-05", periods=5, freq="h", name="time")
    pd.DataFrame({"Upper": 105 + 7 * MM3 * np.arange(5)}, hours).to_csv("levels.csv")
    answer = run("inflow case.yaml --set initial.level.Upper=105 --levels levels.csv")
    assert answer["inflow"]["Upper"] == pytest.approx({"mean": 17, "min": 17, "max": 17}, abs=1e-3)


def test_convert(run):
    run("convert case.yaml -o whole.yaml")
    assert run("simulate whole.yaml") == run("simulate case.yaml")
    run("convert case.yaml --to shop -o overlay.yaml")
    assert "production_schedule" in Path("overlay.yaml").read_text()


def test_series(run):
    answer = run("series prices.csv --timezone Europe/Oslo")
    assert (answer["mean"], answer["unit"], answer["first"]) == (32.5, "EUR/MWh", "2026-01-04T23:00:00Z")


def test_example(run):
    written = run("example two-plants")["file"]
    assert run(f"check {written}")["energy"] == pytest.approx(4 * 37 * 24)


def test_compile(run):
    run("compile")
    again = run("compile")
    assert again["compiled"] == []
    assert again["folders"] and all(any(Path(folder).glob("*.nbc")) for folder in again["folders"])


def test_schema(run):
    assert "watercourse" in run("schema")["else"]["properties"]
