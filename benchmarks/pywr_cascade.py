"""The nine-reservoir topology in Pywr. Prints the CPU nanoseconds per plant-step, without its set-up.

Pywr allocates flows with a linear programme at each step. It is given each plant's flow, since it cannot
find the flow that yields a power, and its delays are whole steps. Usage: pywr_cascade.py FOLDER
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from pywr.core import Model
from pywr.nodes import Catchment, DelayNode, Link, Output, Storage
from pywr.parameters import ArrayIndexedParameter
from pywr.recorders import NumpyArrayNodeRecorder, NumpyArrayStorageRecorder
from pywr.timestepper import Timestepper

PERIODS, STEPS_PER_PERIOD = 96, 90
PER_DAY = 86_400 / 1e6  # Mm3 a day for each m3/s


def build(folder: Path) -> tuple[Model, int]:
    river = yaml.safe_load((folder / "watercourse.yaml").read_text())
    volumes = yaml.safe_load((folder / "plan.yaml").read_text())["initial"]["volume"]
    inflow, schedule = (pd.read_csv(folder / name) for name in ("inflow.csv", "schedule.csv"))
    model = Model()
    model.timestepper = Timestepper("2026-01-05 00:00:00", "2026-01-05 23:59:50", "10s")

    def stepped(flows: pd.Series) -> ArrayIndexedParameter:
        return ArrayIndexedParameter(
            model, np.repeat(flows.to_numpy(float)[:PERIODS], STEPS_PER_PERIOD) * PER_DAY
        )

    nodes = {None: Output(model, "sea")}
    for name, lake in river["reservoirs"].items():
        nodes[name] = Storage(model, name, max_volume=lake["max_volume"], initial_volume=volumes[name])
        Catchment(model, f"{name} inflow", flow=stepped(inflow[name])).connect(nodes[name])
        NumpyArrayStorageRecorder(model, nodes[name])

    def way(name: str, source: str, fields: dict, **flow: object) -> None:
        nodes[source].connect(link := Link(model, name, **flow))
        NumpyArrayNodeRecorder(model, link)
        if steps := round(pd.Timedelta(fields.get("delay", 0)).total_seconds() / 10):
            link.connect(link := DelayNode(model, f"{name} river", timesteps=steps))
        link.connect(nodes[fields.get("to")])

    for name, plant in river["plants"].items():
        head = river["reservoirs"][plant["from"]]["level_curve"]["level"][-2] - plant["outlet_level"]
        flows = schedule[list(plant["units"])].sum(axis=1) / (9.81e-3 * 0.9 * head)
        way(name, plant["from"], plant, max_flow=stepped(flows), cost=-100)
    for name, gate in river["gates"].items():
        way(name, gate["from"], gate, max_flow=stepped(schedule[name]), cost=-100)
    for name, lake in river["reservoirs"].items():
        way(f"{name} spill", name, lake["spillway"], cost=1000)
    return model, len(river["plants"])


if __name__ == "__main__":
    cascade, plants = build(Path(sys.argv[1]))
    cascade.run()
    began = time.process_time()
    steps = cascade.run().timesteps
    print((time.process_time() - began) / steps / plants * 1e9)
