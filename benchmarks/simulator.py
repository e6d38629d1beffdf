"""The simulator's speed and memory, each as a ratio measured in this run.

Usage: python benchmarks/simulator.py [SHARED]
SHARED is the folder with bench/textbook.py and shop/fornebu (default: $CASCADE_SIM_SHARED, or ../shared).
Whatever needs a file or a program that is not there is skipped.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import cascade_sim as cs
from cascade_sim.model.base import as_mapping

ROOT = Path(__file__).parents[1]
PLAN = ROOT / "data/nine-reservoirs/plan.yaml"
STEPS, PLANTS = 60_480, 7
WHAT_IF = "P4 +20 MW from 22:00 to 06:00"


def in_turns(
    jobs: list[Callable[[], object]], rounds: int, clock: Callable[[], float] = time.process_time
) -> Any:
    """Median seconds of each job. Taking turns lets a busy machine slow them all alike."""
    seconds = np.zeros((rounds + 1, len(jobs)))
    for row in seconds:
        for position, job in enumerate(jobs):
            began = clock()
            job()
            row[position] = clock() - began
    return np.median(seconds[1:], axis=0)


def enlarged(case: cs.Case, copies: int = 1, weeks: int = 1) -> cs.Case:
    """The same week over and over, in rivers side by side."""
    river, plain = case.watercourse, json.loads(case.as_text())
    names = {*river.reservoirs, *river.plants, *river.units, *river.gates}

    def renamed(value: Any, copy: int) -> Any:
        if isinstance(value, dict):
            return {renamed(key, copy): renamed(item, copy) for key, item in value.items()}
        if isinstance(value, list):
            return np.tile(value, weeks) if len(value) == 672 else [renamed(item, copy) for item in value]
        return f"{value}/{copy}" if isinstance(value, str) and value in names else value

    changes = [renamed(plain, copy) for copy in range(copies)]
    changes = [{**change, "time": {**plain["time"], "duration": f"{168 * weeks}h"}} for change in changes]
    whole = cs.Case(**changes[0])
    for change in changes[1:]:
        whole = whole.updated(change)
    return cs.Case(**as_mapping(whole))


def textbook_run(shared: Path) -> Callable[[], object]:
    spec = importlib.util.spec_from_file_location("textbook", shared / "bench/textbook.py")
    assert spec and spec.loader
    spec.loader.exec_module(textbook := importlib.util.module_from_spec(spec))
    start, *rest = textbook.arrays(PLAN)
    return lambda: textbook.run(start.copy(), *rest)


def against_the_textbook(case: cs.Case, shared: Path) -> None:
    """Each job makes its Dataset. Each what-if is a new case, as a planner's next try would be."""
    flood = cs.example("flood")
    jobs = {
        "the week": lambda: cs.simulate(case),
        "the week at a 1 s step": lambda: cs.simulate(case, step="1s"),
        "the week, every step": lambda: cs.simulate(case, every_step=True),
        "the week at a 1 s step, every step": lambda: cs.simulate(case, step="1s", every_step=True),
        "a what-if and its check": lambda: cs.check(cs.what_if(flood, WHAT_IF)).result,
    }
    textbook = textbook_run(shared)
    for label, job in jobs.items():
        theirs, ours = in_turns([textbook, lambda: [job() for _ in range(10)]], 15) / [1, 10]
        print(
            f"{label}: {ours * 1e3:.1f} ms, {theirs / ours:.1f} times the speed of the textbook kernel "
            f"({theirs * 1e3:.0f} ms)"
        )


def first_run() -> None:
    fresh = [cs.load(PLAN) for _ in range(6)]
    (first,) = in_turns([lambda: cs.simulate(fresh.pop())], 5)
    print(f"the first run of a newly loaded case, which packs it: {first * 1e3:.0f} ms")


def against_pywr(case: cs.Case, python: Path) -> None:
    script = [str(python), str(ROOT / "benchmarks/pywr_cascade.py"), str(PLAN.parent)]
    theirs = float(subprocess.run(script, capture_output=True, text=True, check=True).stdout)
    ours = in_turns([lambda: cs.simulate(case, every_step=True)], 40)[0] / STEPS / PLANTS * 1e9
    print(f"ns per plant-step: {ours:.0f}; Pywr, same topology: {theirs:,.0f} ({theirs / ours:,.0f} times)")
    print("  Pywr is given flows; it has no flow from MW, no losses, hill charts or spillway curves")


def scaling(case: cs.Case) -> None:
    larger = {f"{weeks} weeks": (enlarged(case, weeks=weeks), weeks) for weeks in (4, 52)}
    larger["90 reservoirs"] = (enlarged(case, copies=10), 10)
    for label, (other, size) in larger.items():
        week, long = in_turns([lambda: cs.simulate(case), lambda: cs.simulate(other)], 7)
        print(f"{label}: {long * 1e3:.0f} ms, {long / week:.1f} times the time for {size} times the work")
        result = cs.simulate(other)
        troubled = (result.spill + result.shortfall > 0).any("reservoir").mean().item()
        print(
            f"  the week took {week * 1e3:.1f} ms; a lake is dry or spills in {troubled:.0%} of the periods"
        )
    year = larger["52 weeks"][0]
    for step, resolution in (("10s", "1d"), ("1s", "1d"), ("10s", "15min")):
        cs.simulate(year, step=step, resolution=resolution)
        tracemalloc.start()
        result = cs.simulate(year, step=step, resolution=resolution)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"  at {step}, output by {resolution}: peak {peak / 1e6:.1f} MB, result {result.nbytes / 1e6:.1f}"
        )


def networks(path: Path) -> None:
    """Every unit follows, in MW, what 60% of its flow range gives from 06:00 to 22:00."""
    fornebu = cs.load(path)
    hours = fornebu.horizon.edges[:-1] // 3600 % 24
    units = fornebu.watercourse.units.items()
    flows = {
        name: ((hours >= 6) & (hours < 22)) * np.interp(0.6, [0, 1], unit.flow_range) for name, unit in units
    }
    power = cs.simulate(fornebu, {"discharge": flows}).power.round(1)
    fornebu = fornebu.replaced(schedule={"power": {name: power.sel(unit=name).values for name in flows}})
    jobs = [lambda: cs.simulate(fornebu), lambda: cs.simulate(fornebu, every_step=True)]
    ours, every_step = in_turns(jobs, 20)
    residual = cs.simulate(fornebu).balance_residual
    print(
        f"Fornebu, ten days: {ours * 1e3:.0f} ms, {ours / every_step:.2f} of the {every_step * 1e3:.0f} ms "
        f"that every step takes; balance {residual:.0e}"
    )


def ensembles(case: cs.Case, textbook: Callable[[], object] | None) -> None:
    """Each member scales each reservoir's inflow by its own factor, spread by 30%."""
    inflow = cs.simulate(case).inflow.expand_dims(member=np.arange(1000))
    inflow = inflow * np.random.default_rng(0).lognormal(0, 0.3, (1000, 1, 9))
    jobs = {
        "simulate, every variable": lambda: cs.simulate(case, inflow=inflow),
        "simulate, volume and spill": lambda: cs.simulate(case, inflow=inflow, keep=["volume", "spill"]),
        "check, every variable": lambda: cs.check(case, inflow=inflow),
        "check, no variable": lambda: cs.check(case, inflow=inflow, keep=()),
    }
    for label, job in jobs.items():
        theirs, ours = in_turns([textbook or int, job], 5, time.perf_counter)
        ratio = f", {ours / theirs:.0f} textbook runs" if textbook else ""
        print(f"1,000 members, {label}: {ours:.2f} s{ratio}")


def start_up() -> None:
    def process(*arguments: str, **environment: str) -> Callable[[], object]:
        return lambda: subprocess.run(
            [sys.executable, *arguments], capture_output=True, check=True, env=os.environ | environment
        )

    process("-m", "cascade_sim", "compile")()
    check = ("-m", "cascade_sim", "check", str(PLAN))
    bare, whole = in_turns([process("-c", "import numba, xarray"), process(*check)], 11, time.perf_counter)
    print(f"a whole check: {whole:.2f} s, {whole / bare:.2f} times `import numba, xarray`")
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        process(*check, NUMBA_CACHE_DIR=empty)()
        print(f"the same with nothing compiled: {time.perf_counter() - began:.0f} s")
        began = time.perf_counter()
        process(*check[:-1], str(ROOT / "tests/answers/tunnels.yaml"), NUMBA_CACHE_DIR=empty)()
        print(f"then the first case with a tunnel network: {time.perf_counter() - began:.0f} s")


def main() -> None:
    warnings.simplefilter("ignore", cs.CaseWarning)
    shared = Path(
        sys.argv[1] if sys.argv[1:] else os.environ.get("CASCADE_SIM_SHARED", ROOT.parent / "shared")
    )
    case = cs.load(PLAN)
    needs: dict[Path, Callable[[Path], None]] = {
        shared / "bench/textbook.py": lambda _: against_the_textbook(case, shared),
        ROOT / ".venv/pywr/bin/python": lambda python: against_pywr(case, python),
        shared / "shop/fornebu/case.yaml": networks,
    }
    for path, measure in needs.items():
        measure(path) if path.exists() else print(f"skipped: there is no {path}")
    first_run()
    scaling(case)
    ensembles(case, textbook_run(shared) if (shared / "bench/textbook.py").exists() else None)
    start_up()


if __name__ == "__main__":
    main()
