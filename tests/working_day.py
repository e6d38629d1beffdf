"""Run as a process of its own: `cascade-sim compile`, and then a day's work that must need nothing more.

It prints, as JSON, what Numba holds after each. Variants count whether they were compiled or found in the
cache, so an earlier run cannot hide one that the command leaves out.
"""

import importlib
import io
import json
import pickle
import pkgutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import xarray as xr
from numba.core import event
from random_rivers import random_case
from random_stations import TRAITS, random_week, uncertain_days
from realistic_rivers import realistic_case

import cascade_sim as cs
import optim
from cascade_sim.cli import main
from cascade_sim.engine.compiler import ENTRY_POINTS

ANSWERS = Path(__file__).parent / "answers"
WHAT_IFS = (
    "R6 +100 m3/s for 24h",
    "P4 +20 MW from 22:00 to 06:00",
    "P4 100 m3/s for 2h",
    "P4-G2 out for 3h",
    "P4-G1 max 30 MW",
    "P4-G1 stop until 16:00",
    "R6 at 7 Mm3",
    "buy price +10%",
    "position +20 MW for 1h",
)


def variants():
    return {entry.__name__: len(entry.dispatcher.signatures) for entry in ENTRY_POINTS}


def as_a_cluster_delivers(sent):
    """Arrays that travel beside a pickle arrive read-only, which is another type to Numba."""
    buffers = []
    pickled = pickle.dumps(sent, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer.raw()) for buffer in buffers])


class Cluster(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(function, *as_a_cluster_delivers(arguments))


def check_and_replan():
    case = cs.example("intraday")
    for change in WHAT_IFS:
        cs.check(cs.what_if(case, change, now="09:45"))
    cs.replan(cs.what_if(case, "P4-G2 out for 3h", now="09:45"))
    cs.check(case, step="1s", resolution="1min", until="01:00", follow="discharge")
    cs.check(case, cs.simulate(case)[["power"]].astype("float32").transpose())
    for seed in range(6):
        for river in (random_case(seed, networks=seed % 2), realistic_case(seed)):
            cs.check(river, step="5min")
            cs.check(as_a_cluster_delivers(river), step="5min")


def run_ensembles():
    for case, reservoir in ((cs.example("intraday"), "R6"), (cs.load(ANSWERS / "tunnels.yaml"), "East")):
        for members in (np.arange(1), np.arange(20, dtype="float32")[::2]):
            inflow = {reservoir: xr.DataArray(members, dims="member")}
            cs.simulate(case, inflow=inflow, workers=2)
            with Cluster(1) as cluster:
                cs.check(case, inflow=inflow, workers=cluster)


def optimise():
    cs.optimise(cs.load(ANSWERS / "tunnels.yaml", changes={"market.price": 30}).updated({"schedule": None}))
    days = uncertain_days(start_cost=100, days=2)
    cs.optimise(days, "sddp", iterations=2, paths=2, workers=1)
    small = {"volumes": 21, "paths": 2, "workers": 1}
    plan = cs.optimise(days, "sdp", repeat=True, iterations=2, **small)
    cs.optimise(days, "sdp", strategy=plan.strategy, paths=2)
    cs.optimise(days, "sdp", relaxed=True, **small)
    for trait in TRAITS:
        cs.optimise(random_week(trait, 0), "sdp", **small)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.CaseWarning)
    with redirect_stdout(io.StringIO()):
        assert main(["compile"]) == 0
    for package in (cs, optim):  # So that an entry point which the command never imports is counted too.
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    before = variants()
    with event.install_recorder("numba:compile") as recorder:
        check_and_replan()
        run_ensembles()
        optimise()
    compiled = sorted({str(each.data["dispatcher"]) for _, each in recorder.buffer})
    print(json.dumps({"before": before, "after": variants(), "compiled": compiled}))
