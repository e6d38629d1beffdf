import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cascade_sim as cs
from cascade_sim.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cs.example("flood", "flood")

    def run(line, *more):
        capsys.readouterr()
        return main([*line.split(), *more]), *capsys.readouterr()

    return run


def test_check_fails_a_plan_that_simulate_lets_pass(run):
    status, out, _ = run("check flood/case.yaml")
    assert (status, run("simulate flood/case.yaml")[0]) == (1, 0)
    assert "spill: R6 spills 4.57 Mm3 from 2026-01-05 10:00" in out


def test_json_is_one_object_and_nothing_else(run):
    _, out, err = run("check flood/case.yaml --json -o result.nc --resolution 1h")
    answer = json.loads(out)
    assert {"ok", "findings", "warnings", "energy", "spill", "value"} <= answer.keys()
    assert list(answer["findings"][0]) == ["kind", "object", "start", "end", "amount", "unit", "message"]
    assert (err, xr.load_dataset("result.nc").sizes["time"]) == ("Saved result.nc\n", 168)


def test_set_changes_the_case(run):
    status, out, _ = run(
        "check flood/case.yaml --json --set", "inflow.R6={file: flood/inflow.csv, column: R6}"
    )
    assert (status, json.loads(out)["spill"]) == (0, 0)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check flood/cas.yaml", 'no such file. Did you mean "case.yaml"?'),
        ("check flood/case.yaml --set inflow.R66=1", 'no reservoir "R66"'),
        ("check flood/case.yaml --set inflow.R6", "KEY=VALUE"),
        ("check flood/case.yaml --step 10", "a duration with its unit"),
        ("check flood/case.yaml -o nowhere/out.nc", "there is no folder"),
        ("check flood/case.yaml -o out.txt", ".nc or .csv"),
        ("check flood/case.yaml --schedule flood/schedule.csv -o flood/schedule.csv", "one of the inputs"),
        ("check flood/case.yaml -o flood/price.csv", "one of the inputs"),
        ("check flood/case.yaml --save-state flood/watercourse.yaml", "one of the inputs"),
        ("check flood/watercourse.yaml", "no time"),
        ("check flood/case.yaml --until 2027-01-01", "not within the case"),
        ("check flood/case.yaml flood/schedule.csv", "put --schedule before it"),
        ("optimise flood/case.yaml flood/price.csv", "A case names its prices"),
        ("compare flood/case.yaml flood/price.csv", "not a case. A case names its prices"),
        ("compare flood/case.yaml", "at least two"),
        ("compare flood/case.yaml flood/watercourse.yaml", "watercourse.yaml has no time"),
        ("replan flood/case.yaml --round-to none", "expected a number"),
        ("replan flood/case.yaml --save-case flood/case.yaml", "only a case that --save-case wrote"),
        ("check flood/case.yaml --save-case flood/watercourse.yaml", "one of the inputs"),
        ("check flood/case.yaml --save-case today.csv", ".yaml or .yml"),
        ("check flood/case.yaml --save-case today.yaml --until 12:00", "give --now"),
        ("optimise flood/case.yaml --lock P4 --option locked=P2", "give only one"),
        ("example flod", 'Did you mean "flood"?'),
        ("example nine-reservoirs flood", "which would be lost"),
    ],
)
def test_bad_input_is_status_two_with_its_cause(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("optimize case.yaml", 'Did you mean "optimise"?'),
        ("river.yaml", "The commands are simulate, check"),
        ("check case.yaml --shedule plan.csv", 'Did you mean "--schedule"?'),
        ("check case.yaml -schedule=plan.csv", 'Did you mean "--schedule"?'),
        ("convert case.yaml --ouput whole.yaml", 'Did you mean "--output"?'),
    ],
)
def test_a_misspelt_word_gets_a_hint(line, hint, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert hint in capsys.readouterr().err


def test_a_full_disk_is_refused_before_the_work(run, monkeypatch):
    monkeypatch.setattr("os.fsync", Mock(side_effect=OSError(28, "No space left on device")))
    monkeypatch.setattr(cs, "optimise", None)
    status, _, err = run("optimise flood/case.yaml -o plan.nc")
    assert (status, "it cannot be written: No space left" in err) == (2, True)


@pytest.mark.parametrize("has_room_elsewhere", [True, False])
def test_a_disk_that_fills_up_loses_nothing_else(run, monkeypatch, tmp_path, has_room_elsewhere):
    def filling(self, path, write=xr.Dataset.to_netcdf, **options):
        if not (has_room_elsewhere and spare in path.parents):
            raise OSError(28, "No space left on device")
        write(self, path, **options)

    (spare := tmp_path / "spare").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(spare))
    monkeypatch.setattr(xr.Dataset, "to_netcdf", filling)
    Path("result.nc").write_text("old")
    status, out, err = run("simulate flood/case.yaml --json -o result.nc --save-state state.yaml")
    assert (status, Path("result.nc").read_text(), Path("state.yaml").exists()) == (2, "old", True)
    assert json.loads(out)["spill"] > 4
    assert json.loads(out)["error"] in err
    if has_room_elsewhere:
        (saved,) = spare.glob("*/result.nc")
        assert f"Saved as {saved} instead" in err
        assert "volume" in xr.load_dataset(saved)
    else:
        assert ("result.nc is not saved" in err, list(spare.iterdir())) == (True, [])


def test_ctrl_c_ends_the_command_even_where_exceptions_are_swallowed(tmp_path):
    code = """
import ctypes, os, signal
from cascade_sim.cli import command
signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda _: ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
command()
"""
    line = [sys.executable, "-c", code, "schema", "-o", "schema.json"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.split()[0], list(tmp_path.iterdir())) == (130, "Stopped.", [])


def test_every_example_is_listed_and_runs_where_it_is_written(run):
    names = json.loads(run("example --json")[1])["examples"]
    assert {"two-plants", "nine-reservoirs", "flood"} <= names.keys()
    for name in names:
        assert run(f"example {name} out/{name}")[0] == run(f"simulate out/{name}/case.yaml")[0] == 0


def test_convert_makes_one_file_that_checks_alike(run):
    assert run("convert flood/case.yaml -o whole.yaml")[0] == 0
    assert run("check whole.yaml --json") == run("check flood/case.yaml --json")


def test_a_run_goes_on_from_a_saved_state(run):
    parts = [
        run("simulate flood/case.yaml --json --save-state state.yaml --until", "2026-01-06 00:00"),
        run("simulate flood/case.yaml --json --state state.yaml"),
    ]
    whole = json.loads(run("simulate flood/case.yaml --json")[1])
    for key in ("spill", "energy", "value"):
        assert sum(json.loads(out)[key] for _, out, _ in parts) == pytest.approx(whole[key], rel=1e-9)


def test_the_inflow_comes_back_from_a_table_of_levels(run):
    result = cs.simulate(cs.example("flood"))
    result.level.sel(reservoir=["R6", "R9"]).to_pandas().tz_localize("UTC").to_csv("levels.csv")
    status, _, err = run("inflow flood/case.yaml --set inflow.R6=0 --levels levels.csv -o inflow.csv")
    assert (status, err) == (0, "Saved inflow.csv\n")
    np.testing.assert_allclose(
        pd.read_csv("inflow.csv")["inflow:R6 (m3/s)"], result.inflow.sel(reservoir="R6"), atol=1e-3
    )


def test_a_schedule_goes_back_to_shop(run, shared):
    model = shared / "shop/yaml_standard/basic_model_results.yaml"
    cs.save(cs.simulate(cs.load(model))[["power"]] / 2, "half.nc")
    assert run("convert --to shop --schedule half.nc -o overlay.yaml", str(model))[0] == 0
    energy = json.loads(run("simulate --json", str(model), "overlay.yaml")[1])["energy"]
    assert energy == pytest.approx(xr.load_dataset("half.nc").power.sum().item(), rel=1e-6)


def test_as_a_process_of_its_own(run):
    done = subprocess.run(
        [sys.executable, "-m", "cascade_sim", "check", Path("flood/case.yaml")],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "R6 spills" in done.stdout) == (1, True)


def test_replan_gives_a_schedule_that_check_accepts(run):
    assert run("example nine-reservoirs week")[0] == 0
    what_if = "--what-if", "R6 +100 m3/s for 24h", "--now", "01:10"
    status, out, _ = run(
        "replan week/case.yaml --lock P4-G4 --json -o fixed.csv --report page.html", *what_if
    )
    assert (status, json.loads(out)["spill"]) == (0, 0)
    assert "P4-G4" not in {change["object"] for change in json.loads(out)["changes"]}
    assert "The plan holds after" in Path("page.html").read_text()
    assert (
        run("replan flood/case.yaml -o fixed.nc")[0]
        == run("check flood/case.yaml --schedule fixed.nc")[0]
        == 0
    )
    assert run("replan flood/case.yaml --frozen-until 2026-01-09")[0] == 1


def test_check_under_an_ensemble(run):
    pd.read_csv("flood/inflow.csv")[["time", "R6", "R6-flood"]].to_csv("forecasts.csv", index=False)
    status, out, _ = run("check flood/case.yaml --ensemble R6=forecasts.csv --json --keep level -o many.nc")
    assert (status, json.loads(out)["findings"][0]["probability"]) == (1, 0.5)
    assert xr.load_dataset("many.nc").level.member.values.tolist() == ["R6", "R6-flood"]


def test_set_comes_after_a_state(run):
    run("simulate flood/case.yaml --save-state state.yaml --until 12:00")
    run("simulate flood/case.yaml --state state.yaml --set initial.volume.R6=1 -o rest.nc")
    assert xr.load_dataset("rest.nc").volume.sel(reservoir="R6")[0] == 1


def test_a_fix_from_now_can_be_checked_again(run):
    assert run("replan flood/case.yaml --now 02:10 -o fixed.csv")[0] == 0
    status, out, _ = run("check flood/case.yaml --now 02:10 --schedule fixed.csv --json")
    assert status == 0 and any("own plan leads up to it" in text for text in json.loads(out)["warnings"])


def test_an_ensemble_does_not_swallow_a_what_if(run):
    status, _, error = run("check flood/case.yaml --ensemble R6=flood/inflow.csv --what-if", "R6 +5 m3/s")
    assert status == 2 and "replaces the inflow to R6" in error


def test_a_fix_with_uneven_rows_is_read_back(run):
    change = "--what-if", "P4-G1 out from 14:20 for 1h"
    status = run("replan flood/case.yaml -o fixed.csv", *change)[0]
    assert run("check flood/case.yaml --schedule fixed.csv", *change)[0] == status < 2


def test_a_schedule_need_only_reach_until(run):
    run("simulate flood/case.yaml --until 06:00 -o part.csv")
    assert run("check flood/case.yaml --schedule part.csv")[0] == 2
    assert run("check flood/case.yaml --schedule part.csv --now 02:00 --until 06:00")[0] == 0


@pytest.mark.parametrize(
    "line",
    [
        "check flood/case.yaml --schedule a.csv --schedule flood/schedule.csv",
        "replan flood/case.yaml --state a.csv --state=b.yaml",
        "inflow flood/case.yaml --levels a.csv --levels b.csv",
        "simulate flood/case.yaml --ensemble R6=a.csv --ensemble R6=flood/inflow.csv",
        "optimise flood/case.yaml --option strategy=a.csv --option strategy=b.nc",
    ],
)
def test_a_file_that_would_go_unread_is_refused(run, line):
    status, out, _ = run(line, "--json")
    assert status == 2
    assert "so a.csv would go unread" in json.loads(out)["error"]


@pytest.mark.parametrize(
    ("first", "last", "said"),
    [
        ("--until 03:00", "--until 02:00", "--until is given more than once: 02:00 counts, and not 03:00"),
        ("--output a.nc", "-o b.nc", "--output is given more than once: b.nc counts, and not a.nc"),
        ("--set inflow.R6=1", "--set inflow.R6=2", "--set inflow.R6 is given more than once: 2 counts"),
    ],
)
def test_of_other_repeated_flags_the_last_counts_with_a_warning(run, first, last, said):
    status, out, err = run(f"simulate flood/case.yaml --json {first} {last}")
    assert (status, out) == run(f"simulate flood/case.yaml --json {last}")[:2]
    assert f"Warning: {said}" in err


def test_a_flag_repeated_with_the_same_value_is_no_matter(run):
    twice = "--schedule flood/schedule.csv --schedule ./flood/schedule.csv --step 1min --step 1min"
    assert run(f"simulate flood/case.yaml {twice} --set inflow.R5=1 --set inflow.R6=2")[::2] == (0, "")


@pytest.mark.parametrize("error", [KeyError("x"), ZeroDivisionError("x"), SystemExit(1), BaseException("x")])
def test_an_unforeseen_error_is_status_two_with_its_traceback(run, monkeypatch, error):
    monkeypatch.setattr(cs, "check", Mock(side_effect=error))
    status, out, err = run("check flood/case.yaml --json")
    assert (status, json.loads(out)["ok"]) == (2, False)
    assert type(error).__name__ in json.loads(out)["error"]
    assert "Traceback (most recent call last)" in err and "Please report it" in err


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "ran out of memory"), (OSError(28, "No space"), "No space")]
)
def test_a_machine_that_runs_out_gets_a_plain_message(run, monkeypatch, error, message):
    monkeypatch.setattr(cs, "check", Mock(side_effect=error))
    status, out, err = run("check flood/case.yaml --json")
    assert (status, json.loads(out)["error"]) == (2, err.strip())
    assert message in err and "Traceback" not in err


def test_a_library_that_cannot_be_imported_is_status_two():
    code = "import sys; sys.modules['numpy'] = None; from cascade_sim.cli import command; command()"
    done = subprocess.run([sys.executable, "-c", code, "schema", "--json"], capture_output=True, text=True)
    assert (done.returncode, "numpy" in json.loads(done.stdout)["error"]) == (2, True)
