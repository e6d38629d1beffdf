"""Water values for one reservoir, by stochastic dynamic programming with true on/off decisions."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import StageParameters, require_tractable
from cascade_sim.toolkit.model import Case
from cascade_sim.toolkit.support import PathLike, Proposal, counted, executor_for
from optim.advice import unvalued_water_warnings
from optim.checkpoint import Checkpoint
from optim.milp.following import OVERTIME_FOR_A_STAGE, followed
from optim.milp.options import Options
from optim.sdp.discretisation import Discretisation
from optim.sdp.grid import COARSE_VOLUMES
from optim.sdp.options import SdpOptions
from optim.sdp.policy import Policy
from optim.sdp.scope import left_out_warnings, require_within_scope
from optim.sdp.stage_solvers import SolveStage, exact_solver, relaxed_solver
from optim.sdp.storing import stored_discretisation, with_future_values
from optim.sdp.value_iteration import ValueIteration, initial_value
from optim.strategy.dataset import (
    StrategySource,
    blank_strategy,
    changed_case_warnings,
    open_matching_strategy,
)
from optim.strategy.end_value import averted_penalty_warnings, with_end_value
from optim.strategy.options import PathsOption
from optim.strategy.simulation import as_simulation, penalty_warnings
from optim.strategy.staging import stage_parameters
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import case_path, deterministic_case

_SECONDS_FOR_A_STAGE = 10  # Of the schedule.
_STORED_PARAMETERS = ("artificial_cost", "spill_cost")


def sdp(
    case: Case,
    *,
    repeat: bool = False,
    volumes: int | None = None,
    tolerance: float = 10,
    iterations: int = 100,
    relaxed: bool = False,
    paths: PathsOption = 100,
    seed: int = 0,
    artificial_cost: float | None = None,
    spill_cost: float = 0,
    strategy: StrategySource | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
) -> Proposal:
    """Find one reservoir's water values by stochastic dynamic programming, simulate them, and follow them.

    Call it as ``cascade_sim.optimise(case, "sdp", **options)``, which also checks the schedule.

    Parameters
    ----------
    case : Case
        With one reservoir, one plant, and ``market.price`` or ``uncertainty.price``.
    repeat : bool, default False
        Let the horizon go round, so that its own start values its end.
    volumes : int, optional
        The even volumes in the grid, at least 21. By default 201 to 1,001, by the case's size.
    tolerance : float, default 10
        With `repeat`, the sum of the changes in the water values at which they have converged, in
        currency/Mm3, over all stages and nodes and 20 equal parts of the reservoir.
    iterations : int, default 100
        With `repeat`, the most backward passes.
    relaxed : bool, default False
        Solve each stage as a linear program in which a machine can be partly on, to compare.
    paths : int, "history" or mapping, default 100
        The paths to simulate: a number to sample, every whole year or scenario of the records, or stage
        means by name, path and stage, in currency/MWh, currency/MW/h or m3/s.
    seed : int, default 0
        Of the sampling.
    artificial_cost : float, optional
        The penalty for water that a limit needs and that is not there, in currency/Mm3. By default twice
        the most that a Mm3 could earn.
    spill_cost : float, default 0
        The penalty for spill, in currency/Mm3.
    strategy : Dataset, Plan or path, optional
        A strategy to simulate and follow, in place of computing one.
    checkpoint : path, optional
        A folder that keeps each finished step. The same call then goes on from there.
    workers : int, optional
        The number of threads, by default all cores. No number depends on it.

    Returns
    -------
    Proposal
        Its `objective` is the expected value from the initial state, in the currency, and its `gap` the
        share by which that moves on a grid half as fine. `strategy` has the future values and the water
        values, `history` their convergence, and `simulation` a member for each path. `schedule` follows
        the case's own prices and inflow, or else the most likely ones.

    Notes
    -----
    With v the volume, c the running machines and i the price and inflow node of stage t, the Bellman
    equation is ::

        V(t, i, c, v) = max { profit(t, i, c, v, u) + sum over j of P(j | i) V(t + 1, j, c', v') }

    The maximum over the stage's decisions u is itself a recursion over its periods, so V need not be
    concave. The water value is the slope of the sum by v'. What the recursion leaves out of the case is
    named in a warning.

    Examples
    --------
    The reservoir holds 240 MWh. They sell at 30 today, or tomorrow at either 10 or 70, so it pays to wait.

    >>> import cascade_sim as cs
    >>> unit = {"power_curve": {"flow": [0, 10], "power": [0, 10]}}
    >>> case = cs.Case(
    ...     time={"start": "2026-01-05 00:00", "duration": "2d", "period": "1d"},
    ...     watercourse={
    ...         "reservoirs": {"Upper": {"max_volume": 2}},
    ...         "plants": {"Plant": {"from": "Upper", "units": {"G1": unit}}},
    ...     },
    ...     initial={"volume": {"Upper": 0.864}},
    ...     uncertainty={"stage": "1d", "price": {"nodes": [[30], [10, 70]]}},
    ... )
    >>> plan = cs.optimise(case, "sdp", volumes=21, paths=10)
    >>> round(plan.objective)
    9600
    >>> water_value = plan.strategy.water_value.sel(stage=1, price_node=1).sel(volume=0.5, method="nearest")
    >>> round(water_value.item())  # For a Mm3, which is 40 for a MWh.
    11111
    """
    require_tractable(case, "take longer periods or a shorter horizon")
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

    # The model: Markov chains of prices and inflow, and what all stages share.
    uncertainty = UncertaintyModel(case, for_sddp=False)
    assert isinstance(uncertainty.inflow, MarkovChain)
    require_within_scope(uncertainty)
    options.require_fit_for(uncertainty)
    parameters = stage_parameters(uncertainty, options)
    blank = blank_strategy(uncertainty, "sdp", parameters, repeat, uncertainty.inflow)
    stored = None if strategy is None else open_matching_strategy(strategy, blank)
    if stored is not None:
        options.require_unset("volumes", "checkpoint")
        options.require_as_stored(stored, "repeat", "relaxed", *_STORED_PARAMETERS)
        uncertainty.notes += changed_case_warnings(stored, blank)
        repeat = bool(stored.attrs["repeat"])
        parameters = replace(parameters, **{name: stored.attrs[name] for name in _STORED_PARAMETERS})
    simulated_paths = options.paths_to_simulate(uncertainty, consecutive=repeat)

    with executor_for(workers) as executor:
        # The strategy phase: the future values, computed or else restored.
        if stored is None:
            discretisation = Discretisation(
                uncertainty, parameters, volumes or (COARSE_VOLUMES if relaxed else None)
            )
            dataset = _compute_strategy(case, blank, discretisation, parameters, options, executor)
            objective = dataset.attrs["objective"]
        else:
            discretisation = stored_discretisation(stored, uncertainty, parameters)
            dataset, objective = stored, _value_from_new_start(stored, discretisation, parameters)

        # The simulation phase.
        policy = Policy(discretisation, dataset)
        operation = policy.simulate(simulated_paths, repeat, executor)
    simulation = as_simulation(uncertainty, simulated_paths, operation)
    simulation.attrs |= {"consecutive": int(repeat), "follow": "power"}

    # The schedule: the policy's decisions along the case's path, or the MILP's in a stage where they fail.
    path = case_path(uncertainty)
    along = deterministic_case(uncertainty, path)
    schedule, schedule_warnings, _ = followed(
        along,
        uncertainty.stages.edges,
        Options(time_limit=_SECONDS_FOR_A_STAGE, least_overtime=OVERTIME_FOR_A_STAGE),
        lambda _, part: with_end_value(part, dataset),
        partial(policy.schedule, path),
    )

    return Proposal(
        schedule,
        objective=objective,
        gap=dataset.attrs.get("gap"),
        warnings=[
            *uncertainty.notes,
            *left_out_warnings(discretisation.period_data),
            *_convergence_warnings(dataset),
            *penalty_warnings(simulation),
            *schedule_warnings,
            *(averted_penalty_warnings(dataset) if repeat else unvalued_water_warnings(case)),
        ],
        history=dataset[["deviation", "seconds"]].reset_coords(drop=True),
        strategy=dataset,
        simulation=simulation,
        case=with_end_value(along, dataset) if repeat else along,
    )


def _compute_strategy(
    case: Case,
    blank: xr.Dataset,
    discretisation: Discretisation,
    parameters: StageParameters,
    options: SdpOptions,
    executor: Executor,
) -> xr.Dataset:
    costs = (parameters.artificial_cost, parameters.spill_cost)
    decisive = (options.repeat, len(discretisation.grid), options.relaxed, *costs)
    checkpoint = Checkpoint(options.checkpoint, case, "sdp", *decisive)
    solve_stage = _stage_solver(discretisation, parameters, options.relaxed)
    iteration = ValueIteration(discretisation, solve_stage, executor, checkpoint)
    iteration.run(options.repeat, options.tolerance, options.iterations)
    strategy = with_future_values(blank, iteration).assign_attrs(
        relaxed=int(options.relaxed), tolerance=options.tolerance, objective=iteration.objective
    )
    return strategy if options.relaxed else strategy.assign_attrs(gap=iteration.grid_error(parameters))


def _stage_solver(discretisation: Discretisation, parameters: StageParameters, relaxed: bool) -> SolveStage:
    discretisation.compile()
    return relaxed_solver(discretisation, parameters) if relaxed else exact_solver(discretisation)


def _value_from_new_start(
    strategy: xr.Dataset, discretisation: Discretisation, parameters: StageParameters
) -> float:
    """The case may start from another state than the one that the strategy was made for."""
    solve_stage = _stage_solver(discretisation, parameters, strategy.attrs["relaxed"])
    price_nodes = len(discretisation.price_chain.values[0])
    inflow_nodes = len(discretisation.inflow_chain.values[0])
    future_values = strategy["future_value"].values[0, :price_nodes, :inflow_nodes]
    first_values = np.array([solve_stage(0, node, future_values[node]) for node in range(price_nodes)])
    return initial_value(discretisation, first_values)


def _convergence_warnings(strategy: xr.Dataset) -> list[str]:
    deviation, tolerance = float(strategy["deviation"][-1]), strategy.attrs["tolerance"]
    if not strategy.attrs["repeat"] or deviation < tolerance:
        return []
    warning = f"the water values have not settled in {counted(strategy.sizes['iteration'], 'iteration')}"
    if deviation > 0:
        warning += f": they last moved by {deviation:,.0f} in all, and the tolerance is {tolerance:g}"
    return [f"{warning}. Allow more"]
