"""A plan that lives through the day on the command line: --save-case, the running plan, and `compare`."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from builders import case_of, lake, plant, simple_unit

import cascade_sim as cs
from cascade_sim.cli import main

FIRST_FIX = 'replan case.yaml --now 02:00 --what-if "G1 out from 03:00 to 06:00" --save-case today.yaml'
SECOND_FIX = (
    'replan today.yaml --now 04:20 --what-if "G2 max 42 MW from 05:00 to 06:00" --save-case today.yaml'
)


def the_day():
    """50 MW are sold. G2's flow may be at most 30 m3/s from what it was at any time in the last 24 hours."""
    plants = {
        "P1": plant("A", units={"G1": simple_unit(max_power=40)}),
        "P2": plant("B", units={"G2": simple_unit(max_power=60)}),
    }
    return case_of(
        {"A": lake(5), "B": lake(5)},
        hours=12,
        plants=plants,
        initial={"flow": {"G2": 15}},
        limits={"ramp_rules": {"G2": [{"change": 30, "per": "24h"}]}},
        market={
            "currency": "EUR",
            "price": 50,
            "position": 50,
            "buy_price": 70,
            "water_value": {"A": 10_000, "B": 10_000},
            "reserves": {"FCR": {"direction": "up", "block": "4h", "price": 8}},
        },
        schedule={"power": {"G1": [35] + [30] * 11, "G2": [15] + [20] * 11}, "reserve": {"FCR": {"G1": 4}}},
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cs.save(the_day(), "case.yaml")

    def run(line):
        capsys.readouterr()
        status = main([*shlex.split(line), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return run


def test_two_fixes_in_a_row_give_the_plan_worked_by_hand(run):
    """G2 takes over up to 15 + 30 MW, and then up to its derating less the reserve. The rest is bought."""
    assert [run(line)[0] for line in (FIRST_FIX, SECOND_FIX)] == [0, 0]
    status, answer = run("check today.yaml")
    assert (status, answer["warnings"]) == (0, [])

    today = cs.load("today.yaml")
    report, time = cs.check(today), today.horizon
    assert time.local(time.first) == "2026-01-05 04:20"
    np.testing.assert_allclose(report.result.power[:3], [[0, 45], [0, 38], [30, 20]], atol=0.11)
    np.testing.assert_allclose(report.balance.trade[:3], [-5, -12, 0], atol=0.11)
    held = sum(each.timeline(time).means(time.edges) for each in today.schedule.reserve["FCR"].values())
    np.testing.assert_allclose(held, 4)
    released = {"A": 35 + 2 * 30, "B": 15 + 2 * 20 + 45 * 4 / 3}  # m3/s x h
    assert today.start_volumes == pytest.approx({k: 5 - 0.0036 * v for k, v in released.items()}, abs=1e-3)


def test_the_files_go_on_as_python_does(run):
    run(FIRST_FIX)
    _, answer = run(SECOND_FIX)
    first = cs.replan(cs.what_if(the_day(), "G1 out from 03:00 to 06:00", now="02:00"))
    second = cs.replan(cs.what_if(first.case, "G2 max 42 MW from 05:00 to 06:00", now="04:20"))
    assert answer == second.as_json()


def test_the_saved_case_remembers_the_ramp_rules_past_and_the_blocks(run):
    run(FIRST_FIX)
    run(SECOND_FIX)
    _, answer = run('check today.yaml --what-if "G2 47 MW from 09:00 for 1h"')
    assert "ramp_up" in [finding["kind"] for finding in answer["findings"]]  # G2 ran at 15 until 01:00.

    today = cs.load("today.yaml")
    for change_at, is_on_the_clock in (("08:00", True), ("08:20", False), ("10:00", False)):
        held = {"2026-01-05 00:00": 0, f"2026-01-05 {change_at}": 2}
        changed = today.updated({"schedule.reserve.FCR": {"G1": held, "G2": 0}})
        assert (cs.check(changed).warnings == []) == is_on_the_clock


def test_one_commands_notes_are_not_saved(run):
    cs.save(the_day().replaced(notes=["the schedule is a guess"]), "case.yaml")
    Path("plan.csv").write_text(
        "time,G1,G2\n" + "".join(f"2026-01-05 {h:02}:00,30,20\n" for h in range(1, 12))
    )
    late = '--what-if "price +5 from 2026-01-05 01:00"'
    _, answer = run(f"check case.yaml --now 02:00 --schedule plan.csv {late} --save-case today.yaml")
    assert len(answer["warnings"]) == 6
    status, later = run("check today.yaml")
    assert (status, later["warnings"]) == (0, ["the schedule is a guess"])
    assert later["value"] == pytest.approx(answer["value"])


def test_only_a_marked_case_is_written_over(run):
    assert run("simulate case.yaml --save-case today.yaml")[0] == 0
    path = Path("today.yaml")
    text = path.read_text()
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert run("check today.yaml --save-case today.yaml")[0] == 0
    assert run("check today.yaml --save-state today.yaml")[0] == 2
    assert run("check case.yaml --save-state today.yaml --save-case today.yaml")[0] == 2
    path.write_text(unmarked := text.partition("\n")[2])
    assert (run("check today.yaml --save-case today.yaml")[0], path.read_text()) == (2, unmarked)

    run("simulate case.yaml --until 02:00 --save-state state.yaml")
    assert run("check case.yaml --state state.yaml --save-case state.yaml")[0] == 2


def test_a_plan_that_ran_by_its_flows_is_saved_so(run):
    _, answer = run(
        "check case.yaml --set schedule.discharge.G1=10 --follow discharge --save-case today.yaml"
    )
    assert run("check today.yaml")[1]["energy"] == answer["energy"] == pytest.approx(120 + 235)


def test_replan_rounds(run):
    assert run('replan case.yaml --what-if "G1 max 27,3 MW" --round-to 0,5 --save-case today.yaml')[0] == 0
    power = cs.simulate(cs.load("today.yaml")).power.values
    np.testing.assert_allclose(power, (2 * power).round() / 2, atol=1e-6)


def test_optimise_goes_on_from_the_running_plan(run):
    cs.save(cs.simulate(cs.what_if(the_day(), "G1 25 MW", "G2 25 MW"))[["power"]], "plan.csv")
    line = "optimise case.yaml --set market.sale_price=60 --schedule plan.csv --frozen-until 03:00 --lock P2"
    assert run(f"{line} --round-to 1 --save-case today.yaml")[0] == 0
    power = cs.simulate(cs.load("today.yaml")).power
    np.testing.assert_allclose(power[:3], 25)
    np.testing.assert_allclose(power[:, 1], 25)
    assert (power[3:, 0] >= 36).all()  # A MWh earns 60, and its water is worth 36.


def test_a_method_gets_only_the_flags_that_are_given(run, monkeypatch):
    monkeypatch.setattr(
        "cascade_sim.planning.optimising.find_optimiser", lambda _: lambda case: cs.Proposal(case.schedule)
    )
    assert run("optimise case.yaml --method own")[0] == 0
    assert 'no option "locked"' in run("optimise case.yaml --method own --lock P1")[1]["error"]


def test_a_share_of_an_inflow_clashes_with_its_ensemble(run):
    line = 'check case.yaml --set inflow.A=5 --ensemble A=forecasts.csv --what-if "A +50%"'
    assert "--ensemble replaces the inflow to A" in run(line)[1]["error"]


def test_compare_starts_all_at_one_time(run, capsys):
    run(FIRST_FIX)
    assert "horizons differ" in run("compare case.yaml today.yaml")[1]["warnings"][0]
    status, answer = run("compare case.yaml today.yaml --now 03:00")
    assert (status, answer["warnings"]) == (0, [])
    sold, fixed = answer["plans"]["case.yaml"], answer["plans"]["today.yaml"]
    assert fixed["bought"] == pytest.approx(15, abs=0.4)
    assert fixed["value"] - sold["value"] == pytest.approx(-fixed["bought"] * (70 - 36), abs=1)

    assert main(["compare", "case.yaml", "today.yaml", "--now", "03:00"]) == 0
    assert "Bought, MWh" in capsys.readouterr().out
