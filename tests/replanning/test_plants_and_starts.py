"""Fixes as a planner reads them, on a made-up plant of three units that is scheduled as a whole."""

import pytest
from builders import kinds

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

UNIT = {"min_power": 5, "max_power": 30, "turbine_efficiency": 90, "start_cost": 100}
STATION = cs.Case(
    time={"start": "2026-01-05 00:00", "duration": "1d", "period": "1h"},
    watercourse={
        "reservoirs": {"Upper": {"max_volume": 10, "level_curve": {"volume": [0, 10], "level": [90, 100]}}},
        "plants": {
            "Station": {
                "from": "Upper",
                "outlet_level": 41,
                "units": {"G1": UNIT, "G2": UNIT, "G3": UNIT | {"max_power": 20}},
            }
        },
    },
    initial={"volume": {"Upper": 8}},
    inflow={"Upper": 90},
    schedule={"power": {"Station": 70}},
    market={"price": 45},
)


def said(fix):
    return [change.message.split(": ")[1].split(" (")[0] for change in fix.changes]


def test_a_unit_below_its_range_is_raised_and_never_swapped_for_another():
    case = STATION.updated({"schedule.power": {"Station": None, "G1": 3}, "inflow.Upper": 5})
    assert said(cs.replan(case)) == ["raise from 3 MW to 5 MW"]


def test_units_whose_starts_cost_money_are_lowered_rather_than_stopped():
    fix = cs.replan(STATION.updated({"limits.min_volume.Upper": 5}))
    assert fix.changes and fix.report.ok and fix.schedule.power.min() >= 5


@pytest.mark.parametrize("locked", [[], ["G1"], ["G2", "G3"]])
def test_a_plant_is_lowered_to_what_its_units_can_give_whichever_is_locked(locked):
    fix = cs.replan(cs.what_if(STATION, "G1 out from 11:00"), locked=locked)
    assert fix.report.ok
    assert said(fix) == ["lower from 70 MW to 50 MW, since its units cannot give more"]
    assert fix.schedule.unit.values.tolist() == ["G1", "G2", "G3"]


def test_what_a_limit_takes_off_is_not_blamed_on_the_units():
    limit = {"2026-01-05 00:00": 80, "2026-01-05 11:00": 40}
    case = cs.what_if(STATION.updated({"limits.max_power.Station": limit}), "G1 out from 11:00")
    (of_plant,) = (change for change in cs.replan(case).changes if change.object == "Station")
    assert (of_plant.before, of_plant.after) == pytest.approx((70, 50))


def test_a_time_that_is_read_as_tomorrows_and_freezes_everything_is_warned_of():
    fix = cs.replan(cs.what_if(STATION, "G1 out", now="10:40"), frozen_until="10:00")
    assert "the plan is frozen until 2026-01-06 10:00, which leaves nothing to change" in fix.report.warnings


def test_the_part_of_a_what_if_before_now_is_warned_of():
    case = cs.what_if(STATION, "Upper +9 m3/s from 2026-01-05 09:20", now="14:10")
    assert any("counts only from 2026-01-05 14:10" in warning for warning in cs.check(case).warnings)


def test_a_state_of_format_1_from_within_a_period_warns_that_a_ramp_may_be_missed(tmp_path):
    case, path = STATION.updated({"limits.ramp_up.Station": 200}), tmp_path / "state.yaml"
    path.write_text("state_format: 1\nat: 2026-01-05 07:20+00:00\ninitial: {volume: {Upper: 7}}\n")
    report = cs.check(cs.resume(case, path))
    assert not kinds(report) and any("may be missed" in warning for warning in report.warnings)
