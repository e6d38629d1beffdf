"""Inputs on which two copies of a rule or a schedule once disagreed. All their data are made up."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from builders import kinds

import cascade_sim as cs
from cascade_sim.cli import main

HERE = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")


def two_units(*layers):
    return cs.load(*(HERE / "two-units" / f"{name}.yaml" for name in ("base", *layers)))


def small(name):
    return cs.load(HERE / "small" / f"{name}.yaml")


def found(report):
    return [(each.kind, each.object, pytest.approx(each.amount, rel=1e-3)) for each in report.findings]


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.chdir(HERE / "two-units")

    def run(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run


def test_a_plant_that_loses_a_unit_is_lowered_to_what_is_left(command, tmp_path):
    trip = '--now 04:40 --what-if "G2 out"'
    status, out, _ = command(
        f"replan base.yaml plant-30.yaml {trip} --frozen-until 05:00 -o {tmp_path}/fix.csv --json"
    )
    (left,) = json.loads(out)["findings"]
    assert (status, left["kind"], left["amount"]) == (1, "power_shortfall", pytest.approx(10 / 3, abs=0.01))
    assert (left["start"][11:16], left["end"][11:16]) == ("04:40", "05:00")

    saved = cs.what_if(two_units("plant-30"), "G2 out", now="04:40", schedule=tmp_path / "fix.csv")
    assert [each.as_json() for each in cs.check(saved).findings] == [pytest.approx(left)]
    assert (
        saved.schedule.power["G1"].timeline(saved.horizon).at(saved.horizon.edges[1:-1]).tolist() == [20] * 7
    )


def test_a_what_if_changes_what_was_ordered_and_not_what_was_delivered():
    report = cs.check(cs.what_if(two_units("plant-outage"), "G1 -1 MW"))
    assert set(kinds(report)) == {"power_shortfall"}
    assert sum(each.amount for each in report.findings) == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("resolution", ["5min", "1h", "2h", "6h"])
def test_a_state_has_the_last_periods_flow_at_any_resolution(command, tmp_path, resolution):
    state = tmp_path / "state.yaml"
    command(f"simulate base.yaml ramp-step.yaml --until 06:00 --resolution {resolution} --save-state {state}")
    status, out, _ = command(f"check base.yaml ramp-step.yaml --state {state} --json")
    (finding,) = json.loads(out)["findings"]
    assert (status, finding["kind"], finding["amount"]) == (1, "ramp_up", pytest.approx(18 - 5))


@pytest.mark.parametrize(("layer", "now"), [("ramping-down", "08:03"), ("uneven", "04:40")])
def test_a_plan_that_holds_also_holds_from_within_a_period(layer, now):
    assert found(cs.check(two_units(layer))) == []
    assert found(cs.check(cs.what_if(two_units(layer), now=now))) == []


def test_a_state_that_is_cut_off_anywhere_is_refused(tmp_path):
    case, path = two_units("transit"), tmp_path / "state.yaml"
    cs.save_state(cs.simulate(case, until="06:00"), path)
    lines = path.read_text().splitlines(keepends=True)
    assert "in_transit" in "".join(lines) and cs.resume(case, path).initial.in_transit
    for length in range(len(lines)):
        path.write_text("".join(lines[:length]))
        with pytest.raises(cs.InputError, match=r"state\.yaml"):
            cs.resume(case, path)


def test_an_optimiser_keeps_a_gates_openings():
    plan = cs.optimise(two_units("opening"))
    passed = cs.simulate(two_units("opening"), plan.schedule, resolution="1h").gate_flow.sum() * 3600 / 1e6
    assert passed == pytest.approx(60 * 4 * 3600 / 1e6)
    assert plan.report.ok


def test_levels_that_are_held_cannot_show_the_inflow():
    case = two_units("held-level")
    with pytest.warns(cs.CaseWarning, match="Up"):
        cs.recover_inflow(case, cs.simulate(case).level)


def test_an_obligation_needs_water():
    (finding,) = cs.check(small("obligation-without-water")).findings
    assert (finding.kind, finding.unit) == ("reserve", "Mm3")
    assert finding.amount == pytest.approx(0.288 - 0.144, abs=1e-3)


def test_spill_is_cured_by_the_gate_where_the_unit_must_hold_a_reserve():
    fix = cs.replan(small("obligation-and-spill"))
    assert fix.report.ok and {change.object for change in fix.changes} == {"Gate"}
    # It gains 5 m3/s for 8 h and has room for 4 h of that.
    assert fix.moved == pytest.approx(5 * 4 * 3600 / 1e6, rel=0.05)


@pytest.mark.parametrize("planner", [cs.replan, cs.optimise])
def test_the_head_at_a_junction_is_kept(planner):
    """From about 104.5 m, 0.004 q^2 leaves 100 m at 33.5 m3/s, which gives 0.00981 x 0.9 x 100 x q MW."""
    report = planner(small("junction-head")).report
    assert report.ok
    assert report.energy / 4 == pytest.approx(0.00981 * 0.9 * 100 * (4.75 / 0.004) ** 0.5, rel=0.03)


@pytest.mark.parametrize(("name", "step"), [("wide-lake", "10s"), ("long-periods", "1h")])
def test_a_cure_is_found_whatever_the_area_and_the_length_of_periods(name, step):
    fix = cs.replan(small(name), step=step)
    assert (fix.before.ok, fix.report.ok) == (False, True)


def test_a_load_that_is_both_least_and_greatest_is_kept():
    case, load = small("load-equality"), [60, 80, 100, 60, 80, 100]
    spoilt = case.updated({"schedule.power.P": 70})
    for report in (cs.optimise(case).report, cs.replan(spoilt).report):
        assert report.ok and not report.warnings
        assert report.result.power.sum("unit").values == pytest.approx(load, abs=0.01)


@pytest.mark.parametrize("number", range(1, 7))
def test_a_plan_that_one_order_would_cure_is_cured(number):
    assert cs.check(cs.load(HERE / "missed-cures" / f"{number}-cured.yaml")).ok
    fix = cs.replan(cs.load(HERE / "missed-cures" / f"{number}.yaml"))
    assert not fix.before.ok and found(fix.report) == []


@pytest.fixture(params=["made-up prices", "real prices"])
def fjellelva(request):
    if request.param == "real prices":
        return request.getfixturevalue("shared") / "faults" / "fjellelva"
    return HERE / "fjellelva"


def test_what_can_be_cured_is_cured_beside_what_cannot(fjellelva):
    case = cs.load(fjellelva / "case.yaml", fjellelva / "reserves.yaml")
    plan = fjellelva / "plan-with-reserves.csv"
    fix = cs.replan(cs.what_if(case, "Fossen-G2 out for 3h", now="2026-01-09T09:45", schedule=plan))
    assert set(kinds(fix.before)) > {"reserve", "power_shortfall"}
    assert {(each.kind, each.object) for each in fix.report.findings} == {("reserve", "Fossen-G2")}


def test_each_change_is_needed_and_is_one_that_an_operator_can_set(fjellelva):
    case, plan = cs.load(fjellelva / "case.yaml"), fjellelva / "plan.csv"
    tripped = cs.what_if(case, "Øvre-G2 out for 3h", now="2026-01-09T09:40", schedule=plan)
    fix = cs.replan(tripped)
    assert fix.report.ok
    assert min(abs(change.after - change.before) for change in fix.changes) >= 0.05

    for change in fix.changes:
        stretch = slice(*(np.datetime64(int(each.timestamp()), "s") for each in (change.start, change.end)))
        setpoints = fix.schedule.power.sel(unit=change.object, time=stretch).values[:-1]
        assert len(setpoints) and setpoints == pytest.approx(np.round(setpoints, 2), abs=1e-9)


@pytest.mark.parametrize(
    "planner",
    [cs.replan, cs.optimise, lambda case: cs.optimise(case, "sdp"), lambda case: cs.optimise(case, "sddp")],
)
def test_too_many_periods_are_refused_by_a_stated_limit(planner):
    case = two_units().updated({"time.duration": "1000d", "time.period": "1min"})
    with pytest.raises(cs.InputError, match=r"1,440,000 periods, and the limit .* is 200,000"):
        planner(case)
