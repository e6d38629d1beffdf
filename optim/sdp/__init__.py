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
from optim.advice import unvalued_water_warnings
from optim.checkpoint import Checkpoint
from optim.milp.following import followed
from optim.milp.options import Options
from optim.sdp import relaxed as relaxation
from optim.sdp import storing
from optim.sdp.discretisation import MARKS, Discretisation
from optim.sdp.options import SdpOptions
from optim.sdp.policy import Policy
from optim.sdp.scope import left_out, require_one_reservoir
from optim.sdp.value_iteration import Solver, Sweeps, exact, from_start
from optim.strategy.dataset import blank_strategy, changed_case_warnings, open_matching_strategy
from optim.strategy.end_value import averted_penalty_warnings, with_end_value
from optim.strategy.simulation import as_simulation, penalty_warnings
from optim.strategy.staging import stage_parameters
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import case_path, deterministic_case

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
    uncertainty = UncertaintyModel(case, for_sddp=False)
    require_one_reservoir(uncertainty)
    options.require_fit_for(uncertainty)
    parameters = stage_parameters(uncertainty, options)
    blank = blank_strategy(uncertainty, "sdp", parameters, repeat, uncertainty.inflow)  # type: ignore[arg-type]
    if strategy is not None:
        strategy = open_matching_strategy(strategy, blank)
        options.require_unset("volumes", "checkpoint")
        costs = ("artificial_cost", "spill_cost")
        options.require_as_stored(strategy, "repeat", "relaxed", *costs)
        uncertainty.notes += changed_case_warnings(strategy, blank)
        repeat = bool(strategy.attrs["repeat"])
        parameters = replace(parameters, **{name: strategy.attrs[name] for name in costs})
    simulated_paths = options.paths_to_simulate(uncertainty, repeat)
    with executor_for(workers) as executor:
        if strategy is None:
            discretisation = Discretisation(uncertainty, parameters, volumes or (MARKS if relaxed else None))
            kept = Checkpoint(
                checkpoint,
                case,
                "sdp",
                repeat,
                len(discretisation.grid),
                relaxed,
                parameters.artificial_cost,
                spill_cost,
            )
            sweeps = Sweeps(discretisation, _solver(discretisation, parameters, relaxed), executor, kept)
            sweeps.run(repeat, tolerance, iterations)
            strategy, objective = storing.with_values(blank, sweeps), sweeps.objective
            strategy.attrs |= {"relaxed": int(relaxed), "tolerance": tolerance, "objective": objective}
            strategy.attrs |= {} if relaxed else {"gap": sweeps.grid_error(parameters)}
        else:
            discretisation = storing.stored_station(strategy, uncertainty, parameters)
            objective = _valued_anew(strategy, discretisation, parameters)
        policy = Policy(discretisation, strategy)
        operation = policy.operate(simulated_paths, repeat, executor)
    simulation = as_simulation(uncertainty, simulated_paths, operation)
    simulation.attrs |= {"consecutive": int(repeat), "follow": "power"}
    path = case_path(uncertainty)
    along = deterministic_case(uncertainty, path)
    schedule, impossible = followed(
        along,
        uncertainty.stages.edges,
        Options(time_limit=_SECONDS_FOR_A_STAGE),
        lambda _, part: with_end_value(part, strategy),
        partial(policy.schedule, path),
    )
    notes = [
        *uncertainty.notes,
        *left_out(discretisation.period_data),
        *_unsettled(strategy),
        *penalty_warnings(simulation),
        *impossible,
    ]
    return Proposal(
        schedule,
        objective,
        strategy.attrs.get("gap"),
        notes + (averted_penalty_warnings(strategy) if repeat else unvalued_water_warnings(case)),
        strategy[["deviation", "seconds"]].reset_coords(drop=True),
        strategy,
        simulation,
        with_end_value(along, strategy) if repeat else along,
    )


def _solver(discretisation: Discretisation, parameters: StageParameters, relaxed: bool) -> Solver:
    discretisation.warm_up()
    return relaxation.relaxed(discretisation, parameters) if relaxed else exact(discretisation)


def _valued_anew(strategy: xr.Dataset, discretisation: Discretisation, parameters: StageParameters) -> float:
    """The case may start from another state than the one that the strategy was made for."""
    solve = _solver(discretisation, parameters, strategy.attrs["relaxed"])
    ends = strategy["future_value"].values[
        0, : len(discretisation.uncertainty.price.values[0]), : len(discretisation.inflow.values[0])
    ]
    return from_start(discretisation, np.array([solve(0, node, end) for node, end in enumerate(ends)]))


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
