"""Nobody waits for a library that is not used, or for the compiler once `cascade-sim compile` has run."""

import copy
import dataclasses
import importlib
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
import xarray as xr

import cascade_sim as cs
from cascade_sim.cli import main
from cascade_sim.engine import compiler

ROOT = Path(__file__).parents[1]
WEEK = ROOT / "data/nine-reservoirs"
# Numba itself imports the top of SciPy, which is small.
UNUSED = {"xarray", "pandas", "dask", "netCDF4", "matplotlib", "jinja2", "highspy", "tqdm", "optim"}
UNUSED |= {"python_calamine", "scipy.linalg", "scipy.sparse", "scipy.special"}


def last_line_of(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ([WEEK / "plan.yaml"], 0),
        ([WEEK / "plan.yaml", "--json", "--schedule", WEEK / "schedule.csv", "--resolution", "1h"], 0),
        ([WEEK / "plan.yaml", "--what-if", "R6 +100 m3/s for 24h"], 1),
        ([WEEK / "intraday.yaml", "--now", "09:45", "--what-if", "P4-G2 out for 3h", "--json"], 1),
    ],
    ids=["plain", "a schedule", "a what-if", "from now"],
)
def test_a_check_that_saves_nothing_leaves_the_large_libraries_alone(words, status):
    script = """
import json, sys
from cascade_sim.cli import main
status = main(["check", *sys.argv[1:]])
loaded = list(sys.modules)
import scipy.linalg.cython_blas  # It is there for whatever comes later.
print(json.dumps([status, loaded]))
"""
    given, loaded = last_line_of("-c", script, *words)
    assert (given, UNUSED.intersection(loaded)) == (status, set())


@pytest.mark.parametrize(
    "passed_on",
    [
        lambda report: report,
        copy.copy,
        dataclasses.replace,
        lambda report: pickle.loads(pickle.dumps(report)),
    ],
    ids=["as it is", "copied", "replaced", "pickled"],
)
def test_a_result_that_is_read_late_is_that_of_the_simulation(passed_on):
    case = cs.example("two-plants")
    report = passed_on(cs.check(case))
    cs.check(cs.what_if(case, f"{next(iter(case.watercourse.units))} out for 3h"))
    xr.testing.assert_identical(report.result, cs.simulate(case))
    assert report.result is report.result


def test_a_report_is_made_from_a_dataset_and_is_frozen():
    case, result = cs.example("two-plants"), xr.Dataset()
    report = cs.Report(case, result, [], [], 1.0, 0.0, None)
    assert report.result is result
    assert inspect.signature(cs.Report).parameters["result"].default is inspect.Parameter.empty
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.result = result


def test_after_compile_a_working_day_compiles_nothing():
    numba = last_line_of(ROOT / "tests/working_day.py")
    assert [name for name, variants in numba["before"].items() if not variants] == []
    assert (numba["after"], numba["compiled"]) == (numba["before"], [])


def test_a_run_that_has_to_compile_names_the_command(monkeypatch, capsys):
    monkeypatch.setattr(compiler._Announcer, "has_spoken", False)
    monkeypatch.setattr(compiler._Announcer, "is_kept", True)
    with compiler.announcing_compilation():
        compiler.numba.njit(lambda: 1)()
    assert "cascade-sim compile" in capsys.readouterr().err


def test_compile_refuses_where_nothing_could_be_kept(monkeypatch, capsys):
    importlib.import_module("cascade_sim.planning.compiling")  # Its own entry points keep their cache.
    monkeypatch.setattr(compiler._Announcer, "is_kept", True)
    monkeypatch.setattr(compiler, "ENTRY_POINTS", [])
    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", Mock(side_effect=RuntimeError))
    compiler.entry_point(lambda: 1)
    assert main(["compile"]) == 2
    (said,) = capsys.readouterr().err.splitlines()  # At once, before any part is begun.
    assert "NUMBA_CACHE_DIR" in said
