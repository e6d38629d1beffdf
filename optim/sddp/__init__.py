"""A strategy for a whole cascade: SDDP for volumes and inflow, within a Markov chain of prices."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from cascade_sim.toolkit.formulation import StageParameters, require_tractable
from cascade_sim.toolkit.model import Case, Floats
from cascade_sim.toolkit.simulation import case_to_run, plan_value, run_case
from cascade_sim.toolkit.support import DurationLike, PathLike, Proposal, Workers, counted, executor_for
from optim.advice import unbounded_power_warnings, unvalued_water_warnings
from optim.checkpoint import Checkpoint
from optim.milp.following import OVERTIME_FOR_A_STAGE, followed
from optim.milp.options import Options
from optim.sddp.algorithm import train
from optim.sddp.options import SddpOptions
from optim.sddp.policy import Policy
from optim.sddp.policy_graph import PolicyGraph
from optim.sddp.preliminary_runs import Approximations, find_approximations
from optim.sddp.risk import MeanCVaR
from optim.sddp.scope import left_out_warnings
from optim.sddp.shortcuts import shortcut_warnings
from optim.sddp.simulation import simulate_policy
from optim.sddp.storing import restore_policy, with_policy, with_training
from optim.sddp.training import Training, TrainingSettings
from optim.strategy.dataset import (
    SDDP_HISTORY,
    StrategySource,
    blank_strategy,
    changed_case_warnings,
    open_matching_strategy,
)
from optim.strategy.end_value import averted_penalty_warnings, with_end_value
from optim.strategy.options import PathsOption
from optim.strategy.simulation import as_simulation, penalty_warnings
from optim.strategy.staging import build_stages, stage_parameters
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import case_path, deterministic_case, sample_paths

_SECONDS_FOR_A_STAGE = 2  # Of the schedule.
_PATHS_FOR_MEAN_STATES = 50
_SUBPROBLEMS_IN_A_TINY_GRAPH = 100
_RISK_SHARE = 0.1
_STORED_PARAMETERS = ("artificial_cost", "spill_cost", "transition_cuts")


def sddp(
    case: Case,
    *,
    gap: float | None = None,
    time_limit: DurationLike | float = "30min",
    iterations: int = 1000,
    trajectories: int = 2,
    repeat: bool = False,
    transition_cuts: int = 0,
    risk_weight: float = 0,
    risk_share: float | None = None,
    paths: PathsOption = 100,
    seed: int = 0,
    artificial_cost: float | None = None,
    spill_cost: float = 0,
    strategy: StrategySource | None = None,
    checkpoint: PathLike | None = None,
    workers: Workers | None = None,
) -> Proposal:
    """Find a strategy for a cascade by stochastic dual dynamic programming, simulate it, and follow it.

    Call it as ``cascade_sim.optimise(case, "sddp", **options)``, which also checks the schedule.

    Parameters
    ----------
    case : Case
        With ``market.price`` or ``uncertainty.price``.
    gap : float, optional
        How near the best the strategy must be shown to be, as a share of the objective. By default 0.005,
        or 2e-4 or 1e-6 with up to 300 or 100 nodes x noise realisations in all.
    time_limit : str, float or timedelta, default "30min"
        When to stop training all the same, with a warning. A number is in seconds.
    iterations : int, default 1000
        The most iterations.
    trajectories : int, default 2
        The trial states in each stage and iteration, and so the most workers that are kept busy.
    repeat : bool, default False
        Let the horizon go round, so that its own start values its end.
    transition_cuts : int, default 0
        The tangents to the quadratic cost of changing a discharge between periods. With 0 it has no cost.
    risk_weight : float, default 0
        The weight on the worst outcomes in each stage, from 0 to 1.
    risk_share : float, optional
        The share of the outcomes that count as the worst. By default 0.1.
    paths : int, "history" or mapping, default 100
        The paths to simulate: a number to sample, every whole year or scenario of the records, or stage
        means by name, path and stage, in currency/MWh, currency/MW/h or m3/s.
    seed : int, default 0
        Of all sampling.
    artificial_cost : float, optional
        The penalty for water that a limit needs and that is not there, in currency/Mm3. By default twice
        the most that a Mm3 could earn.
    spill_cost : float, default 0
        The penalty for spill, in currency/Mm3.
    strategy : Dataset, Plan or path, optional
        A strategy to simulate and follow, in place of training one.
    checkpoint : path, optional
        A folder that keeps each finished step. The same call then goes on from there.
    workers : int, str, Executor or dask Client, optional
        A number of threads, by default all cores, or a cluster or its address. No number depends on it.

    Returns
    -------
    Proposal
        Its `objective` is an upper bound on the expected value, in the currency, and its `gap` the share by
        which the strategy may fall short of that, with 95% confidence. `strategy` has the cuts and water
        values, `history` the bound by iteration, and `simulation` a member for each path. `schedule`
        follows the case's own prices and inflow, or else the most likely ones.

    Notes
    -----
    With x the state that node i of stage t - 1 leaves, j the next node and w its inflow, the value is ::

        V(t, i, x) = rho over (j, w) of max { profit(t, j, x, w, u) + V(t + 1, j, x') }
        rho = (1 - risk_weight) E + risk_weight CVaR(risk_share)

    The maximum is a linear program in the decisions u and the outgoing state x', so V is concave. Forward
    passes find trial states, and backward passes bound V from above by a cut at each::

        V(t, i, x) <= constant + slopes @ x

    What the linear program leaves out of the case is named in a warning.

    References
    ----------
    Arild Helseth, Marte Fodstad and Birger Mo (2016), *Optimal Medium-Term Hydropower Scheduling
    Considering Energy and Reserve Capacity Markets*, IEEE Transactions on Sustainable Energy 7(3).

    Arild Helseth and Stefan Rex (2023), *Ramping Constraints in Hydropower Scheduling: With application in
    the SDDP-based ProdRisk model*, HydroCen report 39.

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
    >>> plan = cs.optimise(case, "sddp", paths=10)
    >>> round(plan.objective)
    9600
    """
    require_tractable(case, "take longer periods or a shorter horizon")
    options = SddpOptions(
        gap=gap,
        time_limit=time_limit,
        iterations=iterations,
        trajectories=trajectories,
        repeat=repeat,
        transition_cuts=transition_cuts,
        risk_weight=risk_weight,
        risk_share=risk_share,
        paths=paths,
        seed=seed,
        artificial_cost=artificial_cost,
        spill_cost=spill_cost,
        checkpoint=checkpoint,
    )
    deadline = time.monotonic() + options.time_limit

    # The model: the uncertainty, its policy graph, and what all stages share.
    uncertainty = UncertaintyModel(case, for_sddp=True)
    options.require_fit_for(uncertainty)
    graph = PolicyGraph(uncertainty)
    parameters = replace(stage_parameters(uncertainty, options), transition_cuts=transition_cuts)
    risk = MeanCVaR(risk_weight, _RISK_SHARE if risk_share is None else risk_share)
    simulated_paths = options.paths_to_simulate(uncertainty, consecutive=False)
    path = case_path(uncertainty)
    blank = blank_strategy(uncertainty, "sddp", parameters, repeat, graph.inflow_chain)
    stored = None if strategy is None else open_matching_strategy(strategy, blank)
    if stored is not None:
        options.require_unset("checkpoint", "gap")
        options.require_as_stored(stored, "repeat", "risk_weight", "risk_share", *_STORED_PARAMETERS)
        parameters = replace(parameters, **{name: stored.attrs[name] for name in _STORED_PARAMETERS})
        risk = MeanCVaR(stored.attrs["risk_weight"], stored.attrs["risk_share"])

    # The matrices are small, and idle threads of their library would spin on the solvers' cores.
    with executor_for(workers) as executor, threadpool_limits(1, "blas"):

        def new_policy(graph: PolicyGraph, given: Approximations) -> Policy:
            values_water = given.terminal_cuts is None
            problem = build_stages(uncertainty, parameters, given.mean_operation, values_water)
            return Policy(graph, problem, risk, given.terminal_cuts, executor, most_tasks=trajectories)

        # The policy: trained, or else restored.
        if stored is None:
            wanted_gap = _default_gap(graph) if gap is None else gap
            settings = TrainingSettings(wanted_gap, iterations, deadline, trajectories, seed)
            steps = _open_checkpoint(case, options, parameters, risk)
            approximations = find_approximations(uncertainty, repeat, settings, steps, new_policy)
            policy = new_policy(graph, approximations)
            training = Training(policy, settings, steps)
            result = train(training)
            mean_states = _mean_states(policy, uncertainty, seed)
            dataset = with_policy(blank, uncertainty, policy, mean_states, approximations.mean_operation)
            dataset = with_training(dataset, training, result, parameters)
            changes = []
        else:
            policy = restore_policy(stored, uncertainty, graph, new_policy)
            dataset, changes = stored, changed_case_warnings(stored, blank)

        # Its simulation, along many paths and along the case's own.
        operation = simulate_policy(policy, uncertainty, simulated_paths).operation
        simulation = as_simulation(uncertainty, simulated_paths, operation)
        operation_on_path, (states_on_path,) = simulate_policy(policy, uncertainty, path)

    # The schedule: the MILP plans each stage of that path, with the cuts as its terminal value.
    along, nodes = deterministic_case(uncertainty, path), path.price_node[0].tolist()
    tie_weight = 1e-6 * parameters.highest_water_value
    schedule, schedule_warnings, water_value = followed(
        along,
        uncertainty.stages.edges,
        Options(
            time_limit=_SECONDS_FOR_A_STAGE,
            least_overtime=OVERTIME_FOR_A_STAGE,
            transition_cuts=int(parameters.transition_cuts),
        ),
        lambda stage, part: _with_tie_break(
            with_end_value(part, dataset, nodes[stage]), states_on_path[stage], tie_weight
        ),
    )

    is_cyclic = dataset.attrs["repeat"]
    # A repeating year's end value has no zero that the two share.
    schedule_value = None if is_cyclic else plan_value(run_case(case_to_run(along, schedule)))
    on_path = as_simulation(uncertainty, path, operation_on_path)
    has_same_start = np.array_equal(policy.problem.initial_state, dataset["start_state"], equal_nan=True)
    is_as_trained = has_same_start and not changes
    return Proposal(
        schedule,
        objective=dataset.attrs["objective"] if is_as_trained else policy.upper_bound,
        gap=dataset.attrs.get("gap") if is_as_trained else None,
        warnings=[
            *uncertainty.notes,
            *changes,
            *left_out_warnings(case),
            *_early_stop_warnings(dataset),
            *penalty_warnings(simulation),
            *shortcut_warnings(case, on_path, simulation, schedule_value),
            *schedule_warnings,
            *unbounded_power_warnings(case),
            *(averted_penalty_warnings(dataset) if is_cyclic else unvalued_water_warnings(case)),
        ],
        history=dataset[list(SDDP_HISTORY)],
        strategy=dataset,
        simulation=simulation,
        case=with_end_value(along, dataset, nodes[-1]) if is_cyclic else along,
        water_value=water_value,
    )


def _default_gap(graph: PolicyGraph) -> float:
    if graph.subproblem_count <= _SUBPROBLEMS_IN_A_TINY_GRAPH:
        return 1e-6
    return 2e-4 if graph.is_small else 5e-3


def _open_checkpoint(
    case: Case, options: SddpOptions, parameters: StageParameters, risk: MeanCVaR
) -> Checkpoint:
    """Its steps hold for any gap and limits, so those are no part of its fingerprint."""
    costs = [getattr(parameters, name) for name in _STORED_PARAMETERS]
    decisive = (options.repeat, risk.weight, risk.share, options.seed, options.trajectories, costs)
    return Checkpoint(options.checkpoint, case, "sddp", *decisive)


def _mean_states(policy: Policy, uncertainty: UncertaintyModel, seed: int) -> Floats:
    """Return the mean state at each stage's end."""
    paths = sample_paths(uncertainty, _PATHS_FOR_MEAN_STATES, np.random.default_rng([seed, 3]))
    return simulate_policy(policy, uncertainty, paths).outgoing_states.mean(axis=0)


def _with_tie_break(case: Case, state: Floats, weight: float) -> Case:
    """Among plans that the cuts value alike, prefer the one nearest to the volumes of the simulated state.

    It adds -weight x |volume - that volume| to the terminal value, as two cuts for each reservoir.
    """
    distances = [
        {"constant": [-weight * volume, weight * volume], "slope": {name: [weight, -weight]}}
        for name, volume in zip(case.watercourse.reservoirs, state, strict=False)
    ]
    return case.updated({"market.cuts": [*case.market.cuts, *distances]})


def _early_stop_warnings(strategy: xr.Dataset) -> list[str]:
    reached, wanted = strategy.attrs["greatest_gap"], strategy.attrs["wanted_gap"]
    if (limit := strategy.attrs["stopped_by"]) == "gap":
        return []
    cause = "its limit of memory" if limit == "memory" else f"its limit (the option {limit})"
    return [
        f"SDDP stopped at {cause} after {counted(strategy.sizes['iteration'], 'iteration')}, "
        f"with a gap of up to {100 * reached:.3g}% where {100 * wanted:.3g}% was wanted"
    ]
