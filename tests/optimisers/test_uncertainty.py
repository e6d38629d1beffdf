"""Fitting chains and the autoregression, against data whose making is known."""

import numpy as np
import pandas as pd
import pytest
from builders import case_of, plant, tank

import cascade_sim as cs
from cascade_sim.cli import main
from optim.uncertainty.comparison import fit_uncertainty
from optim.uncertainty.markov_chain import nearest_node
from optim.uncertainty.model import UncertaintyModel

START = "2026-01-05 00:00"


def uncertain(duration="4w", period="7d", stage="7d", start=START, zone="UTC", **parts):
    return case_of(
        {name: tank(5, 10) for name in "ABC"},
        time={"start": start, "duration": duration, "period": period, "timezone": zone},
        plants={"P": plant()},
        market={"price": 40, "reserves": {"R": {}}},
        uncertainty={"stage": stage, **parts},
    )


def model_of(*arguments, for_sddp=False, **parts):
    return UncertaintyModel(uncertain(*arguments, **parts), for_sddp=for_sddp)


def weekly(values):
    return {"start": START, "step": "7d", "values": np.asarray(values, float)}


def daily(value, first="2001", last="2021"):
    """A history in which each day's value follows from its date."""
    days = pd.date_range(first, last, inclusive="left", tz="UTC")
    return pd.Series(np.asarray(value(days), float), days)


def means(chain):
    return np.array(
        [
            probabilities @ nodes
            for probabilities, nodes in zip(chain.probabilities, chain.values, strict=True)
        ]
    )


def lagged(paths):
    return np.array([pd.Series(a).corr(pd.Series(b)) for a, b in zip(paths.T, paths.T[1:], strict=False)])


def test_a_known_chain_is_recovered_and_the_means_are_kept():
    rng, probabilities = (
        np.random.default_rng(0),
        np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.05, 0.25, 0.7]]),
    )
    nodes = [rng.integers(3, size=2000)]
    for _ in range(3):
        nodes.append((rng.random(2000)[:, None] > probabilities.cumsum(axis=1)[nodes[-1]]).sum(axis=1))
    prices = np.array([20, 45, 90])[np.transpose(nodes)] + rng.normal(0, 2, (2000, 4))
    chain = model_of(price={"scenarios": weekly(prices), "clusters": 3}).price
    np.testing.assert_allclose(np.array(chain.values)[..., 0], [[20, 45, 90]] * 4, atol=0.3)
    np.testing.assert_allclose(chain.transitions[1:], [probabilities] * 3, atol=0.06)
    np.testing.assert_allclose(means(chain)[:, 0], prices.mean(axis=0))
    drawn = chain.sample(5000, rng)
    assert (drawn[drawn[:, 1] == 0, 2] == 0).mean() == pytest.approx(chain.transitions[2][0, 0], abs=0.04)


def test_a_thin_history_stays_ergodic_and_is_warned_of():
    history = daily(lambda days: days.year % 7 + days.day_of_year / 99, last="2005")
    thin = model_of(inflow={"history": {"A": history}})
    assert all((matrix > 0).all() for matrix in [*thin.inflow.transitions, thin.inflow.cyclic_transitions])
    np.testing.assert_allclose(np.concatenate([matrix.sum(axis=1) for matrix in thin.inflow.transitions]), 1)
    assert "uncertainty.inflow.history.A has few years" in thin.notes[0]


@pytest.mark.parametrize("for_sddp", [False, True])
def test_few_scenarios_keep_their_timing_and_are_warned_of(for_sddp):
    few = model_of(inflow={"scenarios": {"A": weekly([[1, 1, 80, 1], [2, 2, 100, 2]])}}, for_sddp=for_sddp)
    np.testing.assert_allclose(np.ravel(few.inflow.means), [1.5, 1.5, 90, 1.5])
    assert "has only 2 scenarios" in few.notes[0]


def test_energy_and_reserve_clusters_are_paired_as_in_the_data():
    energy, reserve = np.repeat([[20, 5], [20, 9], [60, 5], [60, 9]], [50, 10, 5, 35], axis=0).T
    parts = [{"scenarios": weekly(np.tile(prices, (4, 1)).T), "clusters": 2} for prices in (energy, reserve)]
    chain = model_of(price=parts[0] | {"reserves": {"R": parts[1]}}).price
    np.testing.assert_allclose(chain.values[2], [[20, 5], [20, 9], [60, 5], [60, 9]])
    np.testing.assert_allclose(chain.probabilities[2], [0.5, 0.1, 0.05, 0.35], atol=0.003)
    np.testing.assert_allclose(means(chain), [[energy.mean(), reserve.mean()]] * 4)
    assert chain.transitions[2].diagonal().min() > 0.9


def test_what_all_nodes_share_does_not_decide_which_is_nearest():
    nodes = np.array([[20.0, 5], [60, 5]])
    assert nearest_node(nodes, np.array([0.9, 0.1]), np.array([58, 700])) == 1


def test_a_profile_from_hourly_data_keeps_the_weekday_and_the_local_hour():
    hours = pd.date_range("2014", "2021", freq="h", tz="Europe/Oslo")
    factors = np.where(hours.day_of_week > 4, 0.5, 1.0) * np.where(hours.hour < 8, 0.6, 1.2)
    history = pd.Series(factors * (hours.year - 2000), hours)
    for start in ("2026-02-02 00:00", "2026-07-06 00:00"):
        price = {"history": history, "clusters": 2}
        shape = model_of("2w", ["8h", "16h"], start=start, zone="Europe/Oslo", price=price).profiles[:, 0]
        np.testing.assert_allclose(shape, np.tile([0.6, 1.2] * 5 + [0.3, 0.6] * 2, 2) * 7 / 6)


def test_a_profile_that_shifts_the_fitted_prices_is_warned_of():
    price = {"scenarios": weekly([[40] * 4] * 3), "clusters": 1, "profile": [100]}
    assert "profile has the mean 100 and not 1" in model_of(price=price).notes[0]


@pytest.mark.parametrize(
    ("start", "duration", "hours"),
    [
        ("2026-03-29 00:00", "2d", [0, 1, *range(3, 24), *range(24)]),
        ("2026-10-25 00:00", "2d", [0, 1, 2, *range(2, 24), *range(24)]),
        ("2026-10-25 00:00", "1d", [0, 1, 2, *range(2, 24)]),
    ],
)
def test_a_profile_goes_by_the_clock_when_that_changes(start, duration, hours):
    price = {"nodes": [[1]] * 2, "profile": list(range(24))}
    assert model_of(duration, "1h", "1d", start, "Europe/Oslo", price=price).profiles[:, 0].tolist() == hours


def test_a_typed_start_is_in_the_cases_zone():
    scenarios = {"start": START, "step": "1h", "values": [[1, 2, 3, 4]] * 3}
    fit = model_of("3h", "1h", "1h", zone="Europe/Oslo", price={"scenarios": scenarios, "clusters": 1})
    np.testing.assert_allclose(means(fit.price)[:, 0], [1, 2, 3])


@pytest.mark.parametrize("before", [10, 20])
def test_before_is_judged_against_its_own_season(before):
    """Dry years stay dry, and by the last stage even those have more than a wet year had before the start."""
    history = daily(lambda days: (10 + 10 * (days.year % 2)) * np.where(days.day_of_year > 110, 9, 1))
    for key, part in (
        ("inflow", {"history": {"A": history}, "before": {"A": before}}),
        ("price", {"history": history, "before": before}),
    ):
        chain = getattr(model_of("8w", start="2026-04-06 00:00", **{key: part | {"clusters": 2}}), key)
        assert means(chain)[0, 0] == pytest.approx(before, abs=0.3)


def test_before_starts_the_autoregression():
    history = daily(lambda days: 10 + 10 * (days.year % 2))
    fit = model_of(
        start="2026-04-06 00:00", inflow={"history": {"A": history}, "before": {"A": 18}}, for_sddp=True
    )
    np.testing.assert_allclose(fit.inflow.means[None], 18)


def test_before_that_the_data_say_nothing_of_is_warned_of():
    inflow = {"scenarios": {"A": weekly([[1] * 4] * 3)}, "clusters": 1, "before": {"A": 5}}
    assert "before has no effect" in model_of(inflow=inflow).notes[0]


def test_a_run_from_week_40_goes_on_into_the_next_historical_year():
    inflow = {"history": {"A": daily(lambda days: days.year)}}
    data = fit_uncertainty(uncertain("30w", start="2026-09-28 00:00", inflow=inflow), samples=1).data[0]
    whole = data.dropna("path").values
    np.testing.assert_allclose(whole[:, [0, -1]], np.arange(2001, 2020)[:, None] + [0, 1])


@pytest.mark.parametrize("year", [2027, 2028])
def test_leap_years_keep_the_date(year):
    inflow = {"history": {"A": daily(lambda days: days.month >= 5)}}
    chain = model_of("2d", "1d", "1d", f"{year}-04-30 00:00", inflow=inflow).inflow
    np.testing.assert_allclose(means(chain)[:, 0], [0, 1], atol=1e-9)


@pytest.mark.parametrize("form", ["missing rows", "blanks", "file"])
def test_a_gap_is_left_out_and_named(form, tmp_path):
    history = daily(lambda days: np.where(days == "2010-01-02", 900, 7))
    gap = (history.index > "2010-01-02") & (history.index < "2010-03-01")
    case = uncertain(inflow={"history": {"A": history.mask(gap) if form == "blanks" else history[~gap]}})
    if form == "file":
        history[~gap].rename("flow").to_csv(tmp_path / "flow.csv", index_label="time")
        cs.save(case.replaced(uncertainty=None), tmp_path / "case.yaml")
        uncertainty = {"stage": "7d", "inflow": {"history": {"A": {"file": str(tmp_path / "flow.csv")}}}}
        case = cs.load(tmp_path / "case.yaml", changes={"uncertainty": uncertainty})
    fit = fit_uncertainty(case, samples=50)
    assert fit.data.count("path").values.tolist() == [[19] * 4]
    assert (
        "has gaps, which are left out: 57.0 days in all, the first from 2010-01-03" in fit.attrs["warnings"]
    )
    np.testing.assert_allclose(fit.model, 7)


def test_a_season_with_no_values_is_warned_of_or_refused():
    history = daily(lambda days: np.where(days.month == 1, np.nan, 7))
    notes = model_of(inflow={"history": {"A": history}, "clusters": 1}).notes
    assert "no year with values for 4 stages, the first from 2026-01-05" in notes[1]
    with pytest.raises(cs.InputError, match="no values in any year for the stage from 2026-01-05"):
        model_of(inflow={"history": {"A": history["2001-05":"2001-09"]}})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"price": {"scenarios": weekly([[1, 2, 3]] * 20)}}, "no values for the stage from 2026-01-26"),
        ({"price": {"history": weekly([[1], [2]])}}, "a history is one series"),
        ({"price": {"history": [1, 2]}}, "it needs times"),
        ({"price": {"nodes": [[1]] * 3}}, "nodes for 3 stages, and the case has 4"),
        ({"price": {"nodes": [[1]] * 4, "clusters": 2}}, "clusters goes with history"),
        ({"price": {"nodes": [[1]], "profile": [1, 1]}, "duration": "1w"}, "it has 2 factors"),
        ({"price": {"nodes": [[1, 2]], "transitions": [[[0.5, 0.6]]]}}, "must add up to 1"),
        ({"stage": "10d"}, "whole number of periods"),
        ({"inflow": {"scenarios": {"A": weekly([[1]] * 2), "B": weekly([[1]] * 3)}}}, "equally many"),
    ],
)
def test_faulty_uncertainty_is_refused(parts, message):
    with pytest.raises(cs.InputError, match=message):
        model_of(**parts)


def test_the_autoregression_keeps_the_moments_of_correlated_series():
    rng, together = np.random.default_rng(1), np.array([[1, 0.8, 0.3], [0.8, 1, 0.4], [0.3, 0.4, 1]])
    logs = rng.multivariate_normal([0, 0, 0], together, (600, 6))
    for stage in range(1, 6):
        logs[:, stage] = 0.7 * logs[:, stage - 1] + 0.51**0.5 * logs[:, stage]
    flows = np.exp(0.5 * logs) * np.outer([1, 2, 4, 3, 2, 1], [10, 3, 50])
    inflow = {"scenarios": {name: weekly(flows[..., k]) for k, name in enumerate("ABC")}}
    fit = fit_uncertainty(uncertain("6w", inflow=inflow), "sddp", samples=20_000)
    data, model = fit.data.values, fit.model.values
    assert model.min() > 0
    np.testing.assert_allclose(model.mean(axis=1), data.mean(axis=1), rtol=0.02)
    np.testing.assert_allclose(model.std(axis=1), data.std(axis=1), rtol=0.04)
    np.testing.assert_allclose(list(map(lagged, model)), list(map(lagged, data)), atol=0.03)
    for stage in range(6):
        np.testing.assert_allclose(np.corrcoef(model[..., stage]), np.corrcoef(data[..., stage]), atol=0.03)


def test_too_few_noise_terms_for_the_series_are_warned_of():
    rng = np.random.default_rng(0)
    inflow = {"scenarios": {name: weekly(rng.random((20, 4))) for name in "ABC"}, "noise": 3}
    assert "cannot keep the correlations of 3" in model_of(inflow=inflow, for_sddp=True).notes[0]


def test_negative_inflow_is_warned_of_where_it_is_left_out():
    inflow = {"scenarios": {"A": weekly([[-3] * 4, [5] * 4] * 8)}}
    assert "counts as 0" in model_of(inflow=inflow, for_sddp=True).notes[0]
    np.testing.assert_allclose(means(model_of(inflow=inflow).inflow), 1)


def with_files(folder, uncertainty, **time):
    cs.save(uncertain(**time).replaced(uncertainty=None), folder / "bare.yaml")
    return cs.load(folder / "bare.yaml", changes={"uncertainty": {"stage": "7d", **uncertainty}})


def test_scenario_files_take_all_columns_or_those_named(tmp_path):
    file = tmp_path / "scenarios.csv"
    file.write_text("time,dry,wet,mean\n2026-01-05,1,5,30\n2026-01-12,2,8,50\n")
    for spec, expected in (({}, [12, 20]), ({"columns": ["dry", "wet"], "scale": 2}, [6, 10])):
        case = with_files(
            tmp_path, {"inflow": {"scenarios": {"A": {"file": str(file), **spec}}}}, duration="2w"
        )
        np.testing.assert_allclose(means(UncertaintyModel(case, for_sddp=False).inflow)[:, 0], expected)


def test_a_case_with_histories_survives_saving_and_converting(tmp_path):
    rng = np.random.default_rng(2)
    history = daily(lambda days: rng.random(len(days)), last="2003").mask(lambda flow: flow < 0.1)
    table = pd.DataFrame(rng.random((4, 3)), pd.date_range(START, periods=4, freq="7D", tz="UTC"))
    price = {"scenarios": weekly(rng.random((3, 4))), "reserves": {"R": {"scenarios": table}}}
    case = uncertain(zone="Europe/Oslo", inflow={"history": {"A": history}, "before": {"A": 1}}, price=price)
    cs.save(case, tmp_path / "saved.yaml")
    assert main(["convert", str(tmp_path / "saved.yaml"), "-o", str(tmp_path / "converted.yaml")]) == 0
    for name in ("saved.yaml", "converted.yaml"):
        again = cs.load(tmp_path / name)
        assert again == case
        np.testing.assert_array_equal(again.uncertainty.inflow.history["A"].values[0], history)


@pytest.mark.parametrize(("method", "spread", "persistence"), [("sddp", 0.15, 0.08), ("sdp", 0.1, 0.15)])
def test_the_129_years_of_bulken(shared, tmp_path, method, spread, persistence):
    history = {"file": str(shared / "series/nve_sildre_62.5.0_bulken_daily.csv"), "column": "Vannføring"}
    case = with_files(tmp_path, {"inflow": {"history": {"A": history}}}, duration="52w")
    fit = fit_uncertainty(case, method, samples=10_000)
    data, model = fit.data.values[0], fit.model.values[0]
    assert (np.nanmean(data), fit.attrs["warnings"]) == (pytest.approx(66.27, rel=0.005), "")
    assert model.min() > 0
    np.testing.assert_allclose(model.mean(axis=0), np.nanmean(data, axis=0), rtol=0.04)
    np.testing.assert_allclose(model.std(axis=0), np.nanstd(data, axis=0), rtol=spread)
    np.testing.assert_allclose(lagged(model), lagged(data), atol=persistence)


def test_finlands_one_year_of_hourly_prices(shared, tmp_path):
    history = {"file": str(shared / "series/entsoe_new_2024_FI.csv"), "column": "Day-ahead Price (EUR/MWh)"}
    time = {"duration": "52w", "period": ["8h", "12h", "4h"], "zone": "Europe/Helsinki"}
    fit = UncertaintyModel(with_files(tmp_path, {"price": {"history": history}}, **time), for_sddp=False)
    assert "has few years" in fit.notes[0]
    assert means(fit.price)[:, 0].mean() == pytest.approx(45.57, rel=0.03)
    night, day, _ = fit.profiles[:21, 0].reshape(7, 3).T
    assert (night < day).all()
    assert day[5:].max() < day[:5].min()
