import json
import subprocess
import sys

import numpy as np
import pytest
from shop.helpers import NAN, VALLEY, assert_hours, hourly, lake, line_of, links, notes, txy

from cascade_sim.errors import InputError
from cascade_sim.formats.case_file import load, save_case
from cascade_sim.formats.shop import is_ascii, is_shop_yaml

VALLEY_IN_OUR_FORMAT = """
    name: valley
    time: {start: 2031-03-03 00:00, end: 2031-03-05 00:00}
    watercourse:
      reservoirs:
        Høgvatn:
          max_volume: 21
          level_curve: {volume: [0, 21, 24], level: [510, 524, 525.5]}
          spillway: {level: [524, 525], flow: [0, 75], to: Tjern}
        Tjern: {max_volume: 8, level_curve: {volume: [0, 8], level: [300, 304]}}
      plants:
        Verk:
          from: Høgvatn
          to: Tjern
          delay: 2h
          outlet_level: 299
          main_loss_factor: 0.0006
          penstocks: {1: {loss_factor: 0.003}, 2: {loss_factor: 0.005}}
          units:
            Verk_G1:
              penstock: 2
              min_power: 9
              max_power: 37
              start_cost: 140
              generator_efficiency: {power: [9, 37], efficiency: [96.5, 98.2]}
              turbine_efficiency:
                - {head: 200, flow: [5, 14, 20], efficiency: [84, 93, 91]}
                - {head: 225, flow: [5, 15, 21], efficiency: [85, 94, 92]}
          pumps:
            Verk_P1:
              penstock: 1
              start_cost: 60
              fixed_speed: {head: [205, 228], flow: [8, 7], efficiency: [88, 89]}
      gates:
        Forbi: {from: Høgvatn, to: Tjern, max_flow: 25}
    initial: {level: {Høgvatn: 517, Tjern: 301}}
    inflow: {Høgvatn: {2031-03-03 00:00: 7, 2031-03-04 00:00: 11.5}}
    schedule:
      power: {Verk_G1: {2031-03-03 00:00: 0, 2031-03-03 07:00: 28, 2031-03-04 19:00: null}}
      gate_flow: {Forbi: 1.5}
    market:
      price: {2031-03-03 00:00: 31, 2031-03-03 07:00: 58}
      energy_value: {Høgvatn: 44}
"""


def test_a_shop_model_is_the_case_that_a_planner_would_have_typed(written):
    assert load(VALLEY).plain() == load(written(VALLEY_IN_OUR_FORMAT)).plain()


def test_converting_and_loading_again_gives_the_same_case(valley, tmp_path):
    case = valley(
        f"model: {{reservoir: {{Tjern: {{storage: {txy(2, 2.5)}, tactical_limit_max: {txy(7)}}}}}}}"
    )
    save_case(case, tmp_path / "own.yaml")
    assert load(tmp_path / "own.yaml").plain() == case.plain()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"model": None}, True),
        ({"connections": []}, True),
        ({"commands": []}, True),
        ({"time": {"endtime": "x"}}, True),
        ({"time": {"end": "x"}}, False),
        ({"inflow": {}}, False),
        ({"watercourse": {}, "model": {}}, False),
    ],
)
def test_shop_yaml_is_told_from_ours(content, expected):
    assert is_shop_yaml(content) is expected


def test_yaml_that_mentions_a_keyword_is_not_ascii():
    assert not is_ascii("name: |\n  PLANT attributes X\n")
    assert is_ascii("# Time: now\n\n  PLANT attributes X\n")


def test_loading_our_own_files_does_not_import_the_translation():
    code = "import sys, cascade_sim.formats.case_file; print(*(m for m in sys.modules if '.shop.' in m))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_uneven_steps_are_counted_in_the_time_unit(valley):
    case = valley(f"time: {{timeunit: minute, timeresolution: {txy(30, 420, every=24)}}}")
    assert np.diff(case.time.edges).tolist() == [1800] * 48 + [7 * 3600] * 3 + [3 * 3600]
    assert case.watercourse.plants["Verk"].delay.seconds == 3600
    assert "steps as long as the first" in notes(case)


@pytest.mark.parametrize(
    "overlay",
    [
        "commands: [set time_delay_unit MINUTE]",
        "commands: [set time_delay /min]",
        "model: {global_settings: {global_settings: {time_delay_unit: MINUTE}}}",
    ],
)
def test_the_unit_of_delays_can_be_set(valley, overlay):
    assert valley(overlay).watercourse.plants["Verk"].delay.seconds == 120


def test_a_later_file_can_give_the_time_zone(valley):
    assert valley().time.first - valley("time: {timezone: Europe/Oslo}").time.first == 3600


def test_a_model_with_no_time_or_no_starts_is_a_watercourse(written, tmp_path):
    text = VALLEY.read_text("utf-8")
    timeless = written(text[text.index("model:") :])
    startless = written("\n".join(line for line in text.split("\n") if " start_" not in line))
    for path in (timeless, startless):
        save_case(load(path), tmp_path / "own.yaml")
        assert load(path).time is None
        assert load(tmp_path / "own.yaml").watercourse == load(VALLEY).watercourse
    case = load(timeless, written("time: {start: 2031-03-02 12:00, duration: 2d}"))
    assert hourly(case, case.inflow["Høgvatn"])[[0, 35, 36]].tolist() == [7, 7, 11.5]


def test_the_first_value_fills_backwards_and_flags_switch_a_series(valley):
    case = valley(f"""
        model:
          reservoir:
            Tjern:
              inflow: {{2031-03-03 02:00:00: 4, 2031-03-03 03:00:00: 5}}
              inflow_flag: {txy(0)}
              min_head_constr: {txy(300.5)}
              min_vol_constr: {txy(1, 2, 3, 1e40)}
              min_vol_constr_flag: {txy(1, 0, 1)}
              evaporation_rate: {txy(0.000125)}
    """)
    assert_hours(case, case.inflow["Tjern"], [4, 4, 4, 5])
    assert_hours(case, case.limits.min_volume["Tjern"], [1, NAN, 3, NAN])
    assert_hours(case, case.limits.min_level["Tjern"], [NAN, 300.5, NAN, 300.5])
    assert_hours(case, case.evaporation["Tjern"], [3])


def test_of_several_scenarios_the_first_is_taken_and_said(valley):
    case = valley("""
        model:
          reservoir:
            Tjern:
              inflow:
                "Scenario #       ": "1  2"
                "2031-03-03 00:00:00": "3  30"
                "2031-03-03 01:00:00": "4  40"
    """)
    assert_hours(case, case.inflow["Tjern"], [3, 4])
    assert "scenarios the first applies (Tjern)" in notes(case)


def test_json_is_read_like_yaml(valley):
    inflow = {"timestamps": ["2031-03-03T00:00:00Z", "2031-03-03T01:00:00Z"], "values": [[3, 4]]}
    ends = {"from": "Tjern", "from_type": "reservoir", "to": "Ut", "to_type": "gate"}
    overlay = {
        "time": {"end_time": "2031-03-04T00:00:00Z"},
        "model": {"reservoir": {"Tjern": {"inflow": inflow}}, "gate": {"Ut": {}}},
        "connections": [{**ends, "relation_type": "default", "relation_direction": "both"}],
        "commands": [{"command": "set time_delay_unit", "options": [], "values": ["MINUTE"]}],
    }
    case = valley(json.dumps(overlay))
    assert_hours(case, case.inflow["Tjern"], [3, 4])
    assert len(case.time.edges) == 25
    assert case.watercourse.gates["Ut"].from_ == "Tjern"
    assert case.watercourse.plants["Verk"].delay.seconds == 120


@pytest.mark.parametrize(
    ("attributes", "volume", "is_noted"),
    [
        ("start_vol: 6", 6, False),
        ("start_vol: 6, start_head: 0", 6, False),
        ("start_vol: 0, start_head: 302", 4, False),
        ("start_vol: 6, start_head: 302", 4, True),
    ],
)
def test_the_start_is_whichever_of_level_and_volume_was_set(valley, attributes, volume, is_noted):
    case = valley(f"model: {{reservoir: {{Tjern: {{{attributes}}}}}}}")
    assert case.start_volumes["Tjern"] == pytest.approx(volume)
    assert bool(case.notes) is is_noted


def test_a_reservoir_with_no_start_is_empty_and_named(valley):
    case = valley("model: {reservoir: {Dam: {max_vol: 3, lrl: 10, hrl: 16}}}")
    assert case.start_volumes["Dam"] == 0
    assert case.watercourse.reservoirs["Dam"].level_at(1) == 12
    assert "starts empty unless some file gives its start (Dam)" in notes(case)


def test_needle_combinations_become_nozzles(valley):
    case = valley(
        """
        model:
          needle_combination:
            Two: {p_min: 9, p_max: 15, turb_eff_curves: [{ref: 210, x: [4, 8], y: [88, 90]}]}
            Five: {p_min: 22, p_nom: 36, turb_eff_curves: [{ref: 210, x: [12], y: [91]}]}
        """,
        links("Two > Verk_G1 > Five"),
    )
    zones = case.watercourse.units["Verk_G1"].zones
    assert [(*zone[:2], zone.efficiency[0].efficiency) for zone in zones] == [
        (9, 15, (88, 90)),
        (22, 36, (91, 91)),
    ]


def test_a_pump_with_several_points_a_head_has_variable_speed_and_may_be_reversible(valley):
    case = valley(
        """
        model:
          pump: {Verk_P1: {p_min: 12, turb_eff_curves: [{ref: 215, x: [5, 8], y: [86, 89]}]}}
          commit_group: {Pair: {}}
        """,
        links("Verk_P1 > Pair > Verk_G1"),
    )
    pump = case.watercourse.pumps["Verk_P1"]
    assert (pump.power_range, pump.pump_efficiency[0].flow, pump.unit) == ((12, 18), (5, 8), "Verk_G1")
    assert not case.notes


@pytest.mark.parametrize(
    ("flag", "command", "bypass"),
    [("", "quit", ()), ("", "set bypass_loss /on", ("Forbi",)), (txy(1), "quit", ("Forbi",))],
)
def test_the_bypass_counts_in_the_tailrace_loss_only_if_asked(valley, flag, command, bypass):
    case = valley(f"""
        model:
          plant:
            Verk:
              tailrace_loss: [{{ref: 300, x: [0, 40], y: [0, 0.8]}}]
              tailrace_loss_from_bypass_flag: {flag}
        commands: [{command}]
    """)
    plant = case.watercourse.plants["Verk"]
    assert (plant.bypass, plant.tailrace_loss[0].loss) == (bypass, (0, 0.8))


def test_constraints_and_groups_become_limits(valley):
    case = valley(
        f"""
        model:
          plant: {{Verk: {{min_q_constr: {txy(3)}, power_ramping_down: {txy(12)}}}}}
          generator: {{Verk_G1: {{min_p_constr: {txy(11)}, max_p_constr: {txy(30, 33)}}}}}
          gate: {{Forbi: {{max_flow: {txy(9, 4)}}}, Flom: {{min_flow: {txy(0.2)}}}}}
          discharge_group: {{Verk: {{min_discharge_m3s: {txy(5)}, ramping_up_m3s: {txy(2)}}}}}
          volume_constraint: {{Summer: {{min_vol: {txy(1, 5)}}}}}
          reservoir: {{Tjern: {{min_vol_constr: {txy(2)}, level_ramping_down: {txy(0.1)}}}}}
        connections:
          - {{from: Verk, from_type: plant, to: Verk, to_type: discharge_group}}
          - {{from: Verk, from_type: discharge_group, to: Flom}}
          - {{from: Summer, to: Tjern}}
        """
    )
    group, limits = "Verk (discharge_group)", case.limits
    assert limits.groups == {group: ("Verk", "Flom")}
    assert {name: series.plain() for name, series in limits.min_flow.items()} == {
        "Verk": 3,
        "Flom": 0.2,
        group: 5,
    }
    assert (limits.ramp_up[group].plain(), limits.power_ramp_down["Verk"].plain()) == (2, 12)
    assert_hours(case, limits.max_power["Verk_G1"], [30, 33])
    assert_hours(case, limits.max_flow["Forbi"], [9, 4])
    assert_hours(case, limits.min_volume["Tjern"], [2, 5])
    assert limits.level_ramp_down["Tjern"].plain() == 0.1
    assert case.watercourse.units["Verk_G1"].min_power == 11
    assert case.watercourse.reservoirs["Høgvatn"].spillway.to == "Flom"
    assert case.watercourse.rivers["Flom"].to == "Tjern"
    assert not case.notes


def test_what_is_left_out_is_named_in_few_notes(valley):
    case = valley(f"""
        model:
          reservoir:
            Tjern: {{elevation_adjustment: {txy(0.3)}, inflw: {txy(2)}, overflow_mip_flag: {txy(1)}}}
            Høgvatn: {{elevation_adjustment: {txy(0)}, head: {txy(517)}}}
          plant: {{Verk: {{consumption_fee: {txy(5)}, tides: {txy(0, 1)}, ownership: 60}}}}
          generator: {{Verk_G1: {{maintenence_flag: {txy(1)}, upstream_min: {txy(512)}}}}}
          contract: {{Smelter: {{}}}}
          resevoir: {{Tjern: {{}}}}
        commands: [set gravity 9.82, read model more.ascii]
    """)
    simulated, unknown, checked, valued = case.notes
    for expected in ("elevation_adjustment (Tjern)", "tides", "gravity 9.82", "more.ascii"):
        assert expected in simulated
    for expected in ('inflw, perhaps meant as "inflow" (Tjern)', '"reservoir"', '"maintenance_flag"'):
        assert expected in unknown
    assert checked.endswith(": generator upstream_min (Verk_G1)")
    assert all(expected in valued for expected in ("consumption_fee", "ownership", "contract (Smelter)"))
    assert "mip_flag" not in notes(case)


def test_all_faults_come_at_once_each_with_its_file_and_line(written):
    overlay = written("""
        model:
          reservoir:
            Tjern:
              vol_head: {ref: 0, x: [0, 8, 7], y: [300, 304, 305]}
              inflow:
                2031-03-03 00:00:00: 1
                2031-03-03 01:00:00: 2,5
            Høgvann:
              start_head: 515
          generator:
            Verk_G1:
              penstock: 3
        connections:
          - {from: Tjern, to: Ferk}
          - {from: Forbi, to: Verk}
        comands: []
    """)
    with pytest.raises(InputError) as caught:
        load(VALLEY, overlay)
    found = {problem.line: str(problem) for problem in caught.value.problems}
    expected = {
        4: "the volume falls from 8 to 7 at point 3",
        7: 'reservoir.Tjern.inflow: expected a number, found "2,5"',
        8: 'Did you mean "Høgvatn"?',
        12: "penstocks 1 to 2",
        14: 'Did you mean "Verk"?',
        15: 'gate "Forbi" cannot lead to plant "Verk"',
        16: 'Did you mean "commands"?',
    }
    assert {problem.file for problem in caught.value.problems} == {str(overlay)}
    assert found.keys() == expected.keys()
    assert all(text in found[line] for line, text in expected.items())


def test_a_fault_that_the_model_finds_is_blamed_on_the_shop_file_that_has_it(written):
    base = written(VALLEY.read_text("utf-8").replace("y: [85, 94, 92]", "y: [0.85, 0.94, 0.92]"))
    overlay = written("model:\n  reservoir:\n    Tjern:\n      start_head: 299\n")
    with pytest.raises(InputError) as caught:
        load(base, overlay)
    sources = {(problem.file, problem.line) for problem in caught.value.problems}
    assert sources == {(str(base), line_of(base, "0.85")), (str(overlay), 4)}


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ("time: {endtime: 2031-03-02}", "must end after it starts"),
        ("time: {timeunit: fortnight}", "expected hour or minute"),
        (f"time: {{timeresolution: {txy(0)}}}", "at least one second"),
        ("time: {timeunit: second, endtime: 2131-01-01}", "limit of 2,000,000 time steps"),
        ("model: {plant: {Verk: {time_delay: -1}}}", "a delay lies from 0"),
        ("model: {gate: {Ut: {}}}\n" + links("Ut > Tjern"), "gate.Ut: one reservoir"),
        (f"model: {{reservoir: {{Dam: {lake(1, 2)}}}}}\n" + links("Dam > Verk"), "Høgvatn and Dam meet"),
        (
            f"model: {{reservoir: {{Forbi: {lake(1, 2)}}}}}\n" + links("Forbi > Tjern > Forbi > Forbi"),
            "fits|lead",
        ),
        ("model: {gate: {Ut: {}}}\nconnections: [{from: Tjern, to: Ut, connection_type: leak}]", "leak"),
    ],
)
def test_bad_models_are_refused(valley, overlay, message):
    with pytest.raises(InputError, match=message):
        valley(overlay)


def test_an_overlay_alone_says_what_it_needs(written):
    with pytest.raises(InputError, match="must follow right after its SHOP base file"):
        load(written("commands: [start sim 1]"))
