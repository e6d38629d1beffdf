"""The made-up cases against the answers of a separate integrator (midpoint rule, 30 s)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cascade_sim as cs

ANSWERS = Path(__file__).parents[1] / "answers"
DATA = Path(__file__).parents[2] / "data"
CASES = [*DATA.glob("two-plants/*.yaml"), *DATA.glob("nine-reservoirs/[pf]*.yaml"), *ANSWERS.glob("*.yaml")]


def test_every_answer_has_its_case():
    assert {f"{path.stem}.expected.csv" for path in CASES} == {path.name for path in ANSWERS.glob("*.csv")}


@pytest.mark.parametrize("path", sorted(CASES), ids=lambda path: path.stem)
@pytest.mark.parametrize("step", ["10s", "1s", "7s"])
def test_agrees_with_a_separate_integrator(path, step):
    result = cs.simulate(cs.load(path), step=step)
    expected = pd.read_csv(ANSWERS / f"{path.stem}.expected.csv", index_col="period")
    for header, values in expected.items():
        variable, name = header.split(":")
        found = result[variable].sel({result[variable].dims[1]: name}).values[-len(values) :]
        np.testing.assert_allclose(
            found, values, rtol=0, atol=0.001 if variable == "volume" else 0.05, err_msg=header
        )
    assert result.balance_residual < 1e-12


@pytest.mark.parametrize(("every_step", "volume", "flow"), [(True, 1e-9, 1e-7), (False, 1e-6, 1e-4)])
def test_the_resolution_changes_only_what_is_shown(every_step, volume, flow):
    """Strides end at each output, so with them it may change a run within their tolerance."""
    case = cs.example("flood")
    by_period, by_minute, by_day = (
        cs.simulate(case, resolution=length, every_step=every_step) for length in (None, "1min", "1d")
    )
    np.testing.assert_allclose(by_minute.volume[::15], by_period.volume, rtol=0, atol=volume)
    np.testing.assert_allclose(by_day.volume, by_period.volume[::96], rtol=0, atol=1e-9)
    for name in ("discharge", "power", "spill", "gate_flow", "inflow"):
        np.testing.assert_allclose(
            by_minute[name].coarsen(time=15).mean(), by_period[name], rtol=0, atol=flow
        )
    assert by_minute.revenue.sum().item() == pytest.approx(by_day.revenue.sum().item(), rel=1e-12)


def test_a_run_leaves_nothing_behind_for_the_next():
    case = cs.example("flood")
    first = cs.simulate(case)
    kept = first.copy(deep=True)
    first.volume[:] = -1
    first.volume.attrs["units"] = first.attrs["title"] = "changed"
    assert cs.simulate(case).identical(kept)
