"""Water values for one reservoir, by stochastic dynamic programming with true on/off decisions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.errors import counted
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.model.case import Case
from cascade_sim.planning.workers import executor_for
from cascade_sim.plugins import Proposal
from optim.advice import unvalued
from optim.checkpoint import Checkpoint
from optim.milp.following import followed
from optim.milp.options import Options
from optim.sdp import relaxed as relaxation
from optim.sdp import storing
from optim.sdp.options import SdpOptions
from optim.sdp.policy import Policy
from optim.sdp.scope import left_out, require_one_reservoir
from optim.sdp.station import MARKS, Station
from optim.sdp.sweeps import Solver, Sweeps, exact, from_start
from optim.strategy.dataset import frame, opened_for, outdated
from optim.strategy.end_value import averted_penalties, with_end_value
from optim.strategy.simulation import as_simulation, remarks
from optim.strategy.staging import terms_of
from optim.uncertainty.future import Future
from optim.uncertainty.paths import completed, own

_SECONDS_FOR_A_STAGE = 10


def sdp(
    case: Case,
    *,
    repeat: bool = False,
    volumes: int | None = None,
    tolerance: float = 10,
    iterations: int = 100,
    relaxed: bool = False,
    paths: Any = 100,
    seed: int = 0,
    artificial_cost: float | None = None,
    spill_cost: float = 0,
    strategy: Any = None,
    checkpoint: Any = None,
    workers: int | None = None,
) -> Proposal:
    """Find the strategy, simulate it, and follow it along the case's path.

    docs/sdp.md describes the options.
    """
    options = SdpOptions(
        repeat=repeat,
        volumes=volumes,
        tolerance=tolerance,
        iterations=iterations,
        relaxed=relaxed,
        paths=paths,
        seed=seed,
        artificial_cost=artificial_cost,
        spill_cost=spill_cost,
        checkpoint=checkpoint,
        workers=workers,
    )
    future = Future(case, cascade=False)
    require_one_reservoir(future)
    options.require_fit_for(future)
    terms = terms_of(future, options)
    blank = frame(future, "sdp", terms, repeat, future.inflow)
    if strategy is not None:
        strategy = opened_for(strategy, blank)
        options.require_unset("volumes", "checkpoint")
        costs = ("artificial_cost", "spill_cost")
        options.require_as_stored(strategy, "repeat", "relaxed", *costs)
        future.notes += outdated(strategy, blank)
        repeat = bool(strategy.attrs["repeat"])
        terms = replace(terms, **{name: strategy.attrs[name] for name in costs})
    simulated_paths = options.paths_to_simulate(future, repeat)
    with executor_for(workers) as executor:
        if strategy is None:
            station = Station(future, terms, volumes or (MARKS if relaxed else None))
            kept = Checkpoint(
                checkpoint, case, "sdp", repeat, len(station.grid), relaxed, terms.artificial_cost, spill_cost
            )
            sweeps = Sweeps(station, _solver(station, terms, relaxed), executor, kept)
            sweeps.run(repeat, tolerance, iterations)
            strategy, objective = storing.with_values(blank, sweeps), sweeps.objective
            strategy.attrs |= {"relaxed": int(relaxed), "tolerance": tolerance, "objective": objective}
            strategy.attrs |= {} if relaxed else {"gap": sweeps.grid_error(terms)}
        else:
            station = storing.stored_station(strategy, future, terms)
            objective = _valued_anew(strategy, station, terms)
        policy = Policy(station, strategy)
        operation = policy.operate(simulated_paths, repeat, executor)
    simulation = as_simulation(future, simulated_paths, operation)
    simulation.attrs |= {"consecutive": int(repeat), "follow": "power"}
    path = own(future)
    along = completed(future, path)
    schedule, impossible = followed(
        along,
        future.stages.edges,
        Options(time_limit=_SECONDS_FOR_A_STAGE),
        lambda _, part: with_end_value(part, strategy),
        partial(policy.schedule, path),
    )
    notes = [
        *future.notes,
        *left_out(station.conditions),
        *_unsettled(strategy),
        *remarks(simulation),
        *impossible,
    ]
    return Proposal(
        schedule,
        objective,
        strategy.attrs.get("gap"),
        notes + (averted_penalties(strategy) if repeat else unvalued(case)),
        strategy[["deviation", "seconds"]].reset_coords(drop=True),
        strategy,
        simulation,
        with_end_value(along, strategy) if repeat else along,
    )


def _solver(station: Station, terms: StageParameters, relaxed: bool) -> Solver:
    station.warm_up()
    return relaxation.relaxed(station, terms) if relaxed else exact(station)


def _valued_anew(strategy: xr.Dataset, station: Station, terms: StageParameters) -> float:
    """The case may start from another state than the one that the strategy was made for."""
    solve = _solver(station, terms, strategy.attrs["relaxed"])
    ends = strategy["future_value"].values[
        0, : len(station.future.price.values[0]), : len(station.inflow.values[0])
    ]
    return from_start(station, np.array([solve(0, node, end) for node, end in enumerate(ends)]))


def _unsettled(strategy: xr.Dataset) -> list[str]:
    deviation, tolerance = float(strategy["deviation"][-1]), strategy.attrs["tolerance"]
    if not strategy.attrs["repeat"] or deviation < tolerance:
        return []
    moved = (
        f": they last moved by {deviation:,.0f} in all, and the tolerance is {tolerance:g}"
        if deviation > 0
        else ""
    )
    return [
        "the water values have not settled in "
        f"{counted(strategy.sizes['iteration'], 'iteration')}{moved}. Allow more"
    ]
