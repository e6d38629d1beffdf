"""Compiling everything beforehand, by running the smallest case that reaches each piece of compiled code.

Numba compiles for the types of its arguments and not for their sizes, so what serves these serves every case.
"""

import compileall
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cascade_sim.engine.compiler import compilations, unannounced
from cascade_sim.engine.numba_start import start_numba
from cascade_sim.engine.production import machine_powers
from cascade_sim.engine.running import run_case
from cascade_sim.engine.setup import prepare
from cascade_sim.errors import collected_warnings
from cascade_sim.model.case import Case
from cascade_sim.planning.optimising import optimise

_PACKAGES = ("cascade_sim", "optim")


def _one_plant() -> Case:
    reservoir = {"max_volume": 1, "level_curve": {"volume": [0, 1], "level": [100, 110]}}
    unit = {"power_curve": {"flow": [0, 10], "power": [0, 10]}}
    return Case(
        time={"start": "2026-01-05 00:00", "duration": "2h", "period": "1h"},
        watercourse={
            "reservoirs": {"Upper": reservoir},
            "plants": {"Plant": {"from": "Upper", "outlet_level": 0, "units": {"G1": unit}}},
        },
        initial={"volume": {"Upper": 0.5}},
        schedule={"power": {"G1": 5}},
        market={"price": 30},
    )


def _run_a_cascade() -> None:
    start_numba()
    run_case(_one_plant())


def _run_a_tunnel_network() -> None:
    headrace = {
        "watercourse.junctions": {"Fork": {}},
        "watercourse.tunnels": {"Headrace": {"from": "Upper", "to": "Fork", "loss_factor": 0.001}},
        "watercourse.plants.Plant.from": "Fork",
    }
    run_case(_one_plant().updated(headrace))


def _evaluate_a_production_function() -> None:
    machine_powers(prepare(_one_plant()), "Plant", 105, 0, np.ones((1, 1)))


def _find_water_values() -> None:
    optimise(_one_plant().updated({"uncertainty.stage": "1h"}), "sdp", volumes=21, paths=2, workers=1)


# By a name for programs: the words for a planner, and what to run.
PARTS: dict[str, tuple[str, Callable[[], None]]] = {
    "cascade": ("The simulator for plain cascades", _run_a_cascade),
    "tunnels": ("The simulator for tunnel networks and plant dispatch", _run_a_tunnel_network),
    "production": ("The plants' production function", _evaluate_a_production_function),
    "sdp": ("SDP's recursion", _find_water_values),
}


def compile_part(name: str) -> bool:
    """Compile one of `PARTS`, and return whether there was anything to do."""
    before, (_, run) = compilations(), PARTS[name]
    with unannounced(), collected_warnings():
        run()
    return compilations() > before


def compile_bytecode() -> None:
    """Do as pip does when it installs. A Python that may not save bytecode would make it at each start."""
    for package in _PACKAGES:
        spec = find_spec(package)
        if spec and spec.origin:  # A folder that cannot be written to costs a little time, and no more.
            compileall.compile_dir(Path(spec.origin).parent, quiet=2)
