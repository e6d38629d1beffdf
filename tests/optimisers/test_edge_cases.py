"""Parts of a case that are easily lost between stages, windows and runs."""

import numpy as np
import pytest
from builders import HOUR, case_of, lake, plant, simple_unit, tank

import cascade_sim as cs


def sddp(case, **options):
    return cs.optimise(case, "sddp", paths=2, workers=1, **options)


def warns(plan, words):
    return any(words in text for text in plan.report.warnings)


def two_stages(lakes=None, inflow=(0, 10), **sections):
    nodes = [[{"A": 0}], [{"A": flow} for flow in inflow]]
    return case_of(
        lakes or {"A": tank(0)},
        hours=2,
        plants={"P": plant()},
        market={"price": 10, "water_value": {"A": 0}},
        uncertainty={"stage": "1h", "inflow": {"nodes": nodes}},
        **sections,
    )


def test_a_strategy_tells_that_its_noise_terms_have_changed():
    old = sddp(two_stages())
    assert not warns(sddp(two_stages(), strategy=old), "has changed")
    plan = sddp(two_stages(inflow=(0, 100)), strategy=old)
    assert warns(plan, "in the inflow model") and plan.gap is None


def test_a_strategy_tells_that_price_transitions_have_changed():
    def case(transitions):
        price = {"nodes": [[10, 30], [10, 30]], "transitions": [[[0.5, 0.5]], transitions]}
        return two_stages().updated({"uncertainty.price": price})

    plan = sddp(case([[0, 1], [1, 0]]), strategy=sddp(case([[1, 0], [0, 1]])))
    assert warns(plan, "in the price model") and plan.gap is None


def joined_lakes(opening=1, spillway=None, ends=("A", "B")):
    return case_of(
        {"A": lake(1), "B": lake(9, **{"spillway": spillway} if spillway else {}), "C": tank(0)},
        hours=2,
        tunnels={"T": {"from": ends[0], "to": ends[1], "loss_factor": 0.01}},
        plants={"P": plant()},
        schedule={"tunnel_opening": {"T": opening}},
        market={"price": 10, "water_value": {"A": 9000, "B": 1000}},
        uncertainty={"stage": "1h"},
    )


def test_a_strategy_tells_that_an_opening_has_changed():
    plan = sddp(joined_lakes(0), strategy=sddp(joined_lakes(1)))
    assert warns(plan, "schedule.tunnel_opening") and plan.gap is None


def test_a_closed_tunnel_stays_closed():
    plan = cs.optimise(joined_lakes(0), "milp")
    assert plan.report.ok and plan.report.value == pytest.approx(18000)


@pytest.mark.parametrize("ends", ["AB", "BA"])
def test_a_tunnel_may_draw_on_a_lake_that_spills_into_another(ends):
    plan = sddp(joined_lakes(spillway={"to": "C"}, ends=ends))
    assert plan.simulation.artificial_water.max() < 1e-6
    assert plan.objective == pytest.approx(plan.report.value, rel=2e-3)


@pytest.mark.parametrize(("start", "inflow"), [(1, 100), (1 + 200 * HOUR, 0)])
def test_spill_reaches_the_lake_below_though_it_is_unwanted(start, inflow):
    case = case_of(
        {"A": tank(start, size=1, spillway={"to": "B"}), "B": tank(0)},
        hours=2,
        plants={"P": plant("B", units={"G": simple_unit(max_power=1)})},
        inflow={"A": inflow},
        market={"price": 0, "water_value": {"A": 5000, "B": 1000}},
        uncertainty={"stage": "1h"},
    )
    assert sddp(case).objective == pytest.approx(5000 + 1000 * 200 * HOUR, rel=1e-5)
    case = case.updated({"watercourse.reservoirs.B.max_volume": 1, "initial.volume.B": 1})
    assert sddp(case, spill_cost=100).objective == pytest.approx(6000 - 100 * 398 * HOUR, abs=0.5)


def test_rolling_pays_for_the_ramps_between_its_windows():
    case = case_of(
        {"A": tank(50)},
        plants={"P": plant()},
        initial={"flow": {"P": 0}},
        limits={"ramp_up": {"P": 200}, "ramp_down": {"P": 200}},
        market={"price": [10, 10, 90, 90], "water_value": {"A": 50 / HOUR}},
    )
    whole = cs.optimise(case, transition_cuts=21)
    rolled = cs.optimise(case, transition_cuts=21, window="4h", advance="2h")
    assert whole.objective < whole.report.value - 1000
    assert rolled.objective == pytest.approx(whole.objective)


def test_rolling_keeps_the_water_values_of_the_start():
    case = case_of(
        {"A": tank(2), "B": tank(0)},
        plants={"P": plant(to="B")},
        market={
            "price": 500,
            "energy_value": {"A": 10},
            "water_value": {"B": {"volume": [0, 0.5], "value": [9000, 1000]}},
        },
    ).updated({"initial.volume.A": 10})
    plan = cs.optimise(case, window="2h", advance="2h")
    assert plan.objective == pytest.approx(plan.report.value)


def test_windows_after_one_that_is_done_again_are_not_kept(tmp_path, monkeypatch):
    from optim.milp.iterations import SuccessiveLinearisation

    case = case_of({"A": tank(1)}, plants={"P": plant()}, market={"price": 10})
    options, sound, calls = (
        {"window": "1h", "advance": "1h", "checkpoint": tmp_path},
        SuccessiveLinearisation.best_plan,
        [],
    )
    cs.optimise(case, **options)
    (tmp_path / "window-2.npz").unlink()
    monkeypatch.setattr(
        SuccessiveLinearisation,
        "best_plan",
        lambda *given, **named: calls.append(1) or sound(*given, **named),
    )
    cs.optimise(case, **options)
    assert len(calls) == 3


def test_a_fixed_end_with_no_end_volume_is_warned_of():
    case = case_of({"A": tank(1)}, plants={"P": plant()}, market={"price": 10})
    assert warns(cs.optimise(case, fixed_end=True), "fixed_end has no effect")


def selling(block, **sections):
    market = {"price": 10, "water_value": {"A": 0}, "reserves": {"R": {"price": 50, "block": block}}}
    return case_of({"A": tank(500)}, plants={"P": plant()}, market=market, **sections)


def test_a_block_that_a_stage_cuts_in_two_is_warned_of():
    case = selling("4h", uncertainty={"stage": "2h"}, outages={"G": [0, 0, 0, 1]})
    assert warns(sddp(case), "R is sold in blocks of 4h")
    assert not warns(sddp(case.updated({"market.reserves.R.block": "2h"})), "sold in blocks")


@pytest.mark.parametrize(("block", "advance"), [("4h", "1d"), ("1d", "24h")])
def test_windows_keep_to_the_blocks_over_a_clock_change(block, advance):
    time = {"start": "2026-03-29 00:00", "duration": "2d", "period": "1h", "timezone": "Europe/Oslo"}
    case = selling(block, time=time, outages={"G": (np.arange(47) == 23) * 1})
    rolled = cs.optimise(case, window="2d", advance=advance)
    assert rolled.objective == pytest.approx(cs.optimise(case).objective)


@pytest.mark.parametrize("method", ["milp", "sddp"])
def test_a_gate_that_is_dry_at_the_start_is_used_once_the_lake_has_risen(method):
    curves = [{"opening": 1, "level": [102, 103, 110], "flow": [0, 50, 60]}]
    case = case_of(
        {"A": lake(0.1, size=1), "B": tank(0)},
        hours=6,
        gates={"Gate": {"from": "A", "to": "B", "level_curves": curves}},
        plants={"P": plant("B")},
        inflow={"A": 40},
        market={"price": 10, "water_value": {"A": 0, "B": 0}},
    )
    plan = cs.optimise(case, method)
    assert plan.report.ok and plan.report.value > 1000
    assert warns(plan, "the levels at gates") == (method == "sddp")


def test_a_block_that_ends_within_a_period_ends_with_that_period():
    time = {"start": "2026-03-28 00:00", "duration": "4d", "period": "8h", "timezone": "Europe/Oslo"}
    case = selling("1d", time=time)
    assert len(np.unique(cs.optimise(case, window="2d").history.window)) == 4


@pytest.mark.parametrize("options", [{"advance": "2d"}, {"firm": "1d"}, {"checkpoint": "run"}])
def test_the_options_of_rolling_need_a_window(options):
    with pytest.raises(cs.InputError, match="give window too"):
        cs.optimise(cs.example("pumped-storage").updated({"time.duration": "2d"}), **options)


def test_windows_roll_on_where_blocks_no_longer_end_together():
    time = {"start": "2026-03-28 00:00", "duration": "5d", "period": "1h", "timezone": "Europe/Oslo"}
    case = selling("4h", time=time).updated({"market.reserves.S": {"price": 4, "block": "1d"}})
    assert len(np.unique(cs.optimise(case, window="2d").history.window)) == 5


def test_a_schedule_pays_for_the_ramps_between_its_stages():
    case = case_of(
        {"A": tank(50)},
        plants={"P": plant()},
        initial={"flow": {"P": 0}},
        limits={"ramp_up": {"P": 200}, "ramp_down": {"P": 200}},
        market={"price": [10, 10, 55, 55], "water_value": {"A": 50 / HOUR}},
        uncertainty={"stage": "2h"},
    )
    whole = cs.optimise(case, transition_cuts=21).schedule.power.values.ravel()
    assert whole[2] < whole[3]
    assert sddp(case, transition_cuts=21).schedule.power.values.ravel() == pytest.approx(whole, abs=0.1)


def test_a_plug_ins_units_keep_their_own_kind_of_order():
    case = case_of({"A": tank(5)}, plants={"P": plant(units={"G": simple_unit(), "H": simple_unit()})})
    plan = cs.optimise(case, lambda case: cs.Proposal({"power": {"G": 10}, "discharge": {"H": 20}}))
    assert plan.schedule.power.isnull().values.tolist() == [[False, True]] * 4
    assert cs.check(case, plan.schedule).energy == pytest.approx(plan.report.energy)


def test_a_stored_risk_need_not_be_repeated():
    old = sddp(two_stages(), risk_weight=0.5, risk_share=0.5)
    assert "extra weight on the worst" in str(sddp(two_stages(), strategy=old, risk_weight=0.5))
    with pytest.raises(cs.InputError, match=r"risk_share=0\.5"):
        sddp(two_stages(), strategy=old, risk_share=0.1)


def test_the_milp_returns_the_cases_own_plan_where_that_is_better():
    """Windows of an hour cannot see the dear hour coming, and the lake holds water for one hour only."""
    case = case_of(
        {"A": tank(0.36)},
        plants={"P": plant(units={"G": simple_unit(max_power=100)})},
        market={"price": [10, 10, 10, 90]},
        schedule={"power": {"G": [0, 0, 0, 99]}},
    )
    plan = cs.optimise(case, window="1h", advance="1h")
    assert plan.report.ok and plan.report.value == plan.objective == pytest.approx(99 * 90)
    assert any("the case's own is returned" in text for text in plan.report.warnings)
