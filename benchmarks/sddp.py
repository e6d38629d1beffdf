"""SDDP's time and memory on seven-reservoirs, the papers' experiments, and a race with novomodelo.

Usage: python benchmarks/sddp.py [size] [markets] [ramping] [novomodelo]   (default: all)
$SEEDS names the seeds for `size`, by default "0 1".
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cascade_sim as cs

ROOT = Path(__file__).parents[1]


def run(label: str, case: cs.Case, **options: object) -> cs.Plan:
    began = time.perf_counter()
    plan = cs.optimise(case, "sddp", **options)
    history, memory = plan.history, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{label}: bound {plan.objective:,.0f}, gap under {plan.gap or np.nan:.3%}, "
        f"{history.sizes['iteration']} iterations and "
        f"{float(history.solves.sum()):,.0f} solves in "
        f"{float(history.seconds.sum()):.0f} s, all {time.perf_counter() - began:.0f} s, "
        f"peak memory {memory:.1f} GB, {len(plan.report.findings)} findings, end worth "
        f"{float(plan.simulation.end_worth.mean()):,.0f}",
        flush=True,
    )
    return plan


def size() -> None:
    for seed in map(int, os.environ.get("SEEDS", "0 1").split()):
        report_on(run(f"seven-reservoirs, seed {seed}", cs.example("seven-reservoirs"), seed=seed))


def report_on(plan: cs.Plan) -> None:
    attrs, history = plan.strategy.attrs, plan.history.to_dataframe()
    print(
        f"  simulated value {attrs['simulated_value']:,.0f} +/- {attrs['simulated_margin']:,.0f}, "
        f"strategy {plan.strategy.nbytes / 1e6:.0f} MB, stopped by {attrs['stopped_by']}"
    )
    history["seconds"] = history.seconds.cumsum()
    for iteration, row in history.dropna().iterrows():
        print(
            f"  {iteration}: {row.seconds:.0f} s, {row.bound:,.0f}, gap {1 - row.simulated / row.bound:.2%}"
        )
    print(*(f"  {text}" for text in (*plan.report.findings, *plan.report.warnings)), sep="\n")


def markets() -> None:
    """Cases A, B and C of Helseth et al., on few weeks for a small gap, and with little water so C binds."""
    case = cs.example("seven-reservoirs")
    low = {name: 0.05 * reservoir.max_volume for name, reservoir in case.watercourse.reservoirs.items()}
    case = case.updated({"time.start": "2026-02-02", "time.duration": "6w", "initial.volume": low})
    cases = {
        "A, energy only": {"market.reserves": None, "uncertainty.price.reserves": None},
        "B, both markets": {},
        "C, with water behind the reserves": {"market.reserves.FCR.endurance": "8h"},
    }
    for label, changes in cases.items():
        plan = run(label, case.updated(changes), gap=5e-5, time_limit=60)
        attrs, sold = plan.strategy.attrs, plan.simulation.reserve_profit.sum("stage").mean()
        print(
            f"  simulated value {attrs['simulated_value']:,.0f} +/- {attrs['simulated_margin']:,.0f}, "
            f"from reserves {float(sold):,.0f}, profit {float(plan.simulation.profit.mean()):,.0f}"
        )


def ramping() -> None:
    case = cs.example("rossaga").updated({"time.duration": "13w"})
    free = case.updated({"limits.ramp_up": None, "limits.ramp_down": None})
    for label, own, cuts in (
        ("no limit", free, 0),
        *((f"{n} transition cuts", case, n) for n in (0, 6, 10, 20, 60)),
    ):
        years = run(label, own, transition_cuts=cuts, gap=1e-4, time_limit=80, paths=30).simulation
        ramps = abs(years.discharge.sel(unit="LowerUnits").diff("time").values) / 3
        print(
            f"  ramps in m3/s an hour: mean {ramps.mean():.2f}, above 10 in "
            f"{(ramps > 10).mean():.1%} of the periods, most {ramps.max():.1f}"
        )


def race_spec() -> dict:
    """A made-up year with certain prices, constant yields and 12 equally likely inflows a week."""
    rng, weeks = np.random.default_rng(4), np.arange(52)
    below, volumes, flows = (
        [2, 2, 3, 5, 5, 6, None],
        [300, 120, 15, 4, 200, 8, 2],
        [40, 25, 75, 80, 35, 130, 140],
    )
    reservoirs = [
        {
            "name": f"L{k}",
            "max_volume": v,
            "start": v / 2,
            "to": to and f"L{to}",
            "max_flow": q,
            "mw_per_flow": rng.uniform(0.4, 2.5),
        }
        for k, (to, v, q) in enumerate(zip(below, volumes, flows, strict=True))
    ]
    season = 0.35 + 2.6 * np.exp(-(((weeks - 22) / 6) ** 2)) + 0.7 * np.exp(-(((weeks - 41) / 5) ** 2))
    inflow = (
        season[:, None, None]
        * rng.lognormal(0, 0.4, (52, 12, 1))
        * rng.lognormal(0, 0.2, (52, 12, 7))
        * [16, 10, 4, 3, 14, 4, 2]
    )
    price = (
        (45 + 15 * np.cos(weeks / 52 * 2 * np.pi))[:, None]
        * np.tile([0.75, 1.2, 1], 7)
        * rng.uniform(0.85, 1.15, (52, 21))
    )
    return {
        "hours": [8, 12, 4] * 7,
        "price": price.tolist(),
        "lakes": reservoirs,
        "inflow": [inflow[0, :1].tolist(), *inflow[1:].tolist()],
    }


def as_case(spec: dict) -> cs.Case:
    reservoirs = {reservoir["name"]: reservoir for reservoir in spec["lakes"]}
    curves = {
        name: {
            "flow": [0, reservoir["max_flow"]],
            "power": [0, reservoir["max_flow"] * reservoir["mw_per_flow"]],
        }
        for name, reservoir in reservoirs.items()
    }
    ways = {name: {"from": name, "to": reservoir["to"]} for name, reservoir in reservoirs.items()}
    return cs.Case(
        time={"start": "2026-01-05", "duration": "52w", "period": ["8h", "12h", "4h"]},
        watercourse={
            "reservoirs": {
                name: {"max_volume": reservoir["max_volume"]} for name, reservoir in reservoirs.items()
            },
            "plants": {
                f"P{name}": way | {"units": {f"G{name}": {"power_curve": curves[name]}}}
                for name, way in ways.items()
            },
            "gates": {f"B{name}": way for name, way in ways.items()},
        },
        initial={"volume": {name: reservoir["start"] for name, reservoir in reservoirs.items()}},
        market={"price": np.ravel(spec["price"])},
        uncertainty={
            "stage": "7d",
            "inflow": {
                "nodes": [
                    [dict(zip(reservoirs, node, strict=True)) for node in stage] for stage in spec["inflow"]
                ]
            },
        },
    )


def novomodelo() -> None:
    """Each gets two threads, and its own clock of the training. Ours goes before and after."""
    spec, python = race_spec(), ROOT / ".venv/novomodelo/bin/python"
    if not python.exists():
        print("novomodelo is not installed, as it needs Python 3.12: set NEWER_PYTHON for make")
        return
    ours = [cs.optimise(as_case(spec), "sddp", gap=0, time_limit=75, workers=2, paths=1).history]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "spec.json").write_text(json.dumps(spec))
        command = [
            python,
            ROOT / "benchmarks/novomodelo_side.py",
            path,
            "--threads",
            "2",
            "--trajectories",
            "2",
        ]
        theirs = json.loads(subprocess.check_output([*command, "--iterations", "1000", "--seconds", "60"]))
    ours.append(cs.optimise(as_case(spec), "sddp", gap=0, time_limit=75, workers=2, paths=1, seed=1).history)
    for mark in (10, 30, 60):
        at = min(np.searchsorted(theirs["seconds"], mark), len(theirs["seconds"]) - 1)
        bound, seconds = theirs["bounds"][at], theirs["seconds"][at]
        times = [float(history.seconds.cumsum().where(history.bound <= bound).min()) for history in ours]
        print(
            f"novomodelo {theirs['version']} has {bound:,.0f} after {seconds:.0f} s; we after",
            *(f"{t:.0f} s" for t in times),
        )
    print(
        "our last bounds:",
        *(f"{float(history.bound[-1]):,.0f} after {float(history.seconds.sum()):.0f} s" for history in ours),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, markets, ramping, novomodelo)}
    for name in sys.argv[1:] or parts:
        parts[name]()
