"""Water values for one reservoir, by stochastic dynamic programming with true on/off decisions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError, counted
from cascade_sim.model.case import Case
from cascade_sim.planning.workers import executor_for
from cascade_sim.plugins import Proposal
from optim.cautions import unvalued
from optim.milp.following import followed
from optim.milp.options import Options
from optim.options import require_count, require_flags, require_number
from optim.sdp import relaxed as relaxation
from optim.sdp.policy import Policy
from optim.sdp.scope import left_out, require_one_reservoir
from optim.sdp.station import MARKS, Station
from optim.sdp.sweeps import Sweeps, exact, from_start
from optim.strategy.checkpoint import Checkpoint
from optim.strategy.dataset import NODES, described, frame, opened_for, outdated, padded
from optim.strategy.end_value import averted_penalties, with_end_value
from optim.strategy.settings import Settings, require_as_stored, require_unset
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
    settings = Settings(repeat, paths, seed, artificial_cost, spill_cost)
    require_flags(relaxed=relaxed)
    require_count("iterations", iterations, 1, 10_000)
    require_number("tolerance", tolerance, lambda value: value > 0, "a sum of water values above 0")
    for name, count, least in (("volumes", volumes, MARKS), ("workers", workers, 1)):
        if count is not None:
            require_count(name, count, least, 100_000)
    future = Future(case, cascade=False)
    require_one_reservoir(future)
    settings.require_fit_for(future)
    terms = terms_of(future, settings)
    with executor_for(workers) as executor:
        if strategy is not None:
            like = frame(future, "sdp", terms, repeat, future.inflow)
            strategy = opened_for(strategy, like)
            require_unset(volumes=volumes, checkpoint=checkpoint)
            require_as_stored(
                strategy,
                repeat=repeat,
                relaxed=relaxed,
                artificial_cost=artificial_cost,
                spill_cost=spill_cost,
            )
            future.notes += outdated(strategy, like)
            settings, grid = (
                replace(settings, repeat=bool(strategy.attrs["repeat"])),
                strategy["volume"].values,
            )
            terms = replace(
                terms, **{name: strategy.attrs[name] for name in ("artificial_cost", "spill_cost")}
            )
            station = Station(future, terms, grid)
            if (
                _sets(station) != strategy["running"].values.tolist()
                or abs(grid[-1] - station.lake.spill_volume) > 1e-6
            ):
                raise InputError("this strategy is for another reservoir or other machines than the case has")
        else:
            station = Station(future, terms, volumes or (MARKS if relaxed else None))
        simulated_paths = settings.paths_in(future, settings.repeat)
        station.warm_up()
        is_relaxed = relaxed if strategy is None else strategy.attrs["relaxed"]
        solve = relaxation.relaxed(station, terms) if is_relaxed else exact(station)
        if strategy is None:
            kept = Checkpoint(
                checkpoint, case, "sdp", repeat, len(station.grid), relaxed, terms.artificial_cost, spill_cost
            )
            sweeps = Sweeps(station, solve, executor, kept)
            sweeps.run(repeat, tolerance, iterations)
            strategy = _as_strategy(frame(future, "sdp", terms, repeat, station.inflow), sweeps)
            strategy.attrs |= {"relaxed": int(relaxed), "tolerance": tolerance, "objective": sweeps.objective}
            strategy.attrs |= {} if relaxed else {"gap": sweeps.grid_error(terms)}
            objective = sweeps.objective
        else:  # The case may start from another state than the one that the strategy was made for.
            nodes = len(future.price.values[0]), len(station.inflow.values[0])
            ends = strategy["future_value"].values[0, : nodes[0], : nodes[1]]
            objective = from_start(station, np.array([solve(0, *each) for each in enumerate(ends)]))
        policy = Policy(station, strategy)
        simulation = as_simulation(
            future, simulated_paths, policy.operate(simulated_paths, settings.repeat, executor)
        ).assign_attrs(consecutive=int(settings.repeat), follow="power")
    path = own(future)
    along = completed(future, path)
    schedule, impossible = followed(
        along,
        future.stages.edges,
        Options(None, _SECONDS_FOR_A_STAGE),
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
        notes + (averted_penalties(strategy) if settings.repeat else unvalued(case)),
        strategy[["deviation", "seconds"]].reset_coords(drop=True),
        strategy,
        simulation,
        with_end_value(along, strategy) if settings.repeat else along,
    )


def _sets(station: Station) -> list[str]:
    names = station.counted
    return [
        " + ".join(name for bit, name in enumerate(names) if running >> bit & 1) or "none"
        for running in range(2 ** len(names))
    ]


def _as_strategy(strategy: xr.Dataset, sweeps: Sweeps) -> xr.Dataset:
    station, values, per_mm3 = sweeps.station, padded(sweeps.future_values), "currency/Mm3"
    marks = np.linspace(0, station.grid[-1], MARKS)
    return strategy.assign(
        future_value=described(
            (*NODES, "running", "volume"), values, "currency", "expected worth of all after the stage"
        ),
        water_value=described(
            (*NODES, "volume"),
            np.gradient(values[..., 0, :], station.grid, axis=-1),
            per_mm3,
            "water value at the stage's end",
        ),
        iteration_water_value=described(
            ("iteration", *NODES, "segment"), sweeps.water_values, per_mm3, "water value in each sweep"
        ),
        deviation=described(
            ["iteration"], sweeps.deviations, per_mm3, "sum of the changes in the water values"
        ),
        seconds=described(["iteration"], sweeps.seconds, "s", "time taken"),
    ).assign_coords(
        volume=described(["volume"], station.grid, "Mm3", "volume at the stage's end"),
        segment=described(
            ["segment"], (marks[1:] + marks[:-1]) / 2, "Mm3", "middle of a twentieth of the reservoir"
        ),
        running=_sets(station),
        iteration=np.arange(1, len(sweeps.seconds) + 1),
        reservoir=station.conditions.lake,
    )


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
