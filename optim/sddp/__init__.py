"""A strategy for a whole cascade: SDDP for volumes and inflow, within a Markov chain of prices."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from cascade_sim.errors import counted, listed
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.planning.workers import executor_for
from cascade_sim.plugins import Proposal
from optim.advice import unbounded_power_warnings, unvalued_water_warnings
from optim.checkpoint import Checkpoint
from optim.milp.following import followed
from optim.milp.options import Options
from optim.sddp import storing
from optim.sddp.cuts import Cuts
from optim.sddp.options import SddpOptions
from optim.sddp.preliminary_runs import Fresh, prepared
from optim.sddp.simulation import operate
from optim.sddp.stopping import LEAST_WORTH, converge
from optim.sddp.training import Effort, Training
from optim.sddp.tree import Risk, Tree
from optim.strategy.dataset import SDDP_HISTORY, blank_strategy, changed_case_warnings, open_matching_strategy
from optim.strategy.end_value import averted_penalty_warnings, with_end_value
from optim.strategy.simulation import as_simulation, penalty_warnings
from optim.strategy.staging import MeanOperation, stage_parameters, staged
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import case_path, deterministic_case, sampled

_SECONDS_FOR_A_STAGE, _USUAL_PATHS, _TINY = 2, 50, 100
_RISK_SHARE = 0.1
_STORED = ("artificial_cost", "spill_cost", "transition_cuts")


def sddp(
    case: Case,
    *,
    gap: float | None = None,
    time_limit: Any = "30min",
    iterations: int = 1000,
    trajectories: int = 2,
    repeat: bool = False,
    transition_cuts: int = 0,
    risk_weight: float = 0,
    risk_share: float | None = None,
    paths: Any = 100,
    seed: int = 0,
    artificial_cost: float | None = None,
    spill_cost: float = 0,
    strategy: Any = None,
    checkpoint: Any = None,
    workers: Any = None,
) -> Proposal:
    """Find the strategy, simulate it, and follow it along the case's path.

    docs/sddp.md describes the options.
    """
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
    risk = Risk(risk_weight, _RISK_SHARE if risk_share is None else risk_share)
    uncertainty = UncertaintyModel(case, for_sddp=True)
    options.require_fit_for(uncertainty)
    tree, terms = (
        Tree(uncertainty),
        replace(stage_parameters(uncertainty, options), transition_cuts=transition_cuts),
    )
    simulated_paths = options.paths_to_simulate(uncertainty, False)
    blank = blank_strategy(uncertainty, "sddp", terms, repeat, tree.chain)
    if strategy is not None:
        strategy = open_matching_strategy(strategy, blank)
        options.require_unset("checkpoint", "gap")
        options.require_as_stored(strategy, "repeat", "risk_weight", "risk_share", *_STORED)
        terms = replace(terms, **{name: strategy.attrs[name] for name in _STORED})
        risk = Risk(strategy.attrs["risk_weight"], strategy.attrs["risk_share"])
    if gap is None:
        gap = 1e-6 if tree.solves <= _TINY else 2e-4 if tree.is_small else 5e-3
    # The matrices are small, and idle threads of their library would spin on the solvers' cores.
    with executor_for(workers) as executor, threadpool_limits(1, "blas"):

        def fresh(tree: Tree, expected: MeanOperation | None, end: Floats | None) -> Cuts:
            stages = staged(uncertainty, terms, expected, end is None)
            return Cuts(tree, stages, risk, executor, trajectories, end)

        if strategy is None:
            effort = Effort(gap, iterations, trajectories, deadline, seed)
            costs = [getattr(terms, name) for name in _STORED]
            kept = Checkpoint(
                checkpoint, case, "sddp", repeat, risk.weight, risk.share, seed, trajectories, costs
            )
            expected, end = prepared(uncertainty, terms, repeat, effort, kept, fresh)
            cuts = fresh(tree, expected, end)
            strategy = _trained(blank, uncertainty, terms, expected, Training(cuts, effort, kept, 0))
            is_as_made = True
        else:
            cuts = _restored(strategy, uncertainty, tree, fresh)
            uncertainty.notes += (changes := changed_case_warnings(strategy, blank))
            is_as_made = not changes and np.array_equal(
                cuts.staged.start, strategy["start_state"], equal_nan=True
            )
        simulation = as_simulation(
            uncertainty, simulated_paths, operate(cuts, uncertainty, terms, simulated_paths)[0]
        )
        path = case_path(uncertainty)
        left = operate(cuts, uncertainty, terms, path)[1][0]
    along, nodes = deterministic_case(uncertainty, path), path.price_node[0].tolist()
    schedule, impossible = followed(
        along,
        uncertainty.stages.edges,
        Options(time_limit=_SECONDS_FOR_A_STAGE, transition_cuts=int(terms.transition_cuts)),
        lambda stage, part: _leaning_to(
            with_end_value(part, strategy, nodes[stage]), left[stage], 1e-6 * terms.highest_water_value
        ),
    )
    notes = [
        *uncertainty.notes,
        *_left_out(case),
        *_unfinished(strategy),
        *penalty_warnings(simulation),
        *impossible,
    ]
    return Proposal(
        schedule,
        strategy.attrs["objective"] if is_as_made else cuts.bound,
        strategy.attrs.get("gap") if is_as_made else None,
        notes
        + unbounded_power_warnings(case)
        + (averted_penalty_warnings(strategy) if strategy.attrs["repeat"] else unvalued_water_warnings(case)),
        strategy[list(SDDP_HISTORY)],
        strategy,
        simulation,
        with_end_value(along, strategy, nodes[-1]) if strategy.attrs["repeat"] else along,
    )


def _trained(
    blank: xr.Dataset,
    uncertainty: UncertaintyModel,
    terms: StageParameters,
    expected: MeanOperation | None,
    training: Training,
) -> xr.Dataset:
    cuts, effort = training.cuts, training.effort
    estimate, limit = converge(training)
    usual = operate(
        cuts, uncertainty, terms, sampled(uncertainty, _USUAL_PATHS, np.random.default_rng([effort.seed, 3]))
    )[1].mean(axis=0)
    strategy = storing.with_cuts(blank, uncertainty, terms, cuts, usual, expected, training.history)
    size = max(abs(cuts.bound), LEAST_WORTH)
    strategy.attrs |= {
        "objective": cuts.bound,
        "wanted_gap": effort.gap,
        "stopped_by": limit,
        "greatest_gap": max(estimate.shortfall + estimate.margin - 1e-9, 0) / size,
        "transition_cuts": terms.transition_cuts,
        "risk_weight": cuts.risk.weight,
        "risk_share": cuts.risk.share,
        "cut_tolerance": cuts.tolerance,
    }
    if not cuts.risk.weight:  # With risk the bound is no mean, so no simulation estimates it.
        value = {"simulated_value": cuts.bound - estimate.shortfall, "simulated_margin": estimate.margin}
        strategy.attrs |= value | {"gap": strategy.attrs["greatest_gap"]}
    else:
        strategy["simulated"] = strategy["simulated"].where(False)
    return strategy


def _restored(strategy: xr.Dataset, uncertainty: UncertaintyModel, tree: Tree, fresh: Fresh) -> Cuts:
    """The case may start from another state than the strategy did, so its first stage is valued anew."""
    stored, expected = storing.stored_cuts(strategy, tree), storing.stored_expected(strategy, uncertainty)
    cuts = fresh(tree, expected, stored[-1] if strategy.attrs["repeat"] else None)
    storing.require_same_states(strategy, cuts)
    cuts.before[1:], cuts.tolerance = stored, strategy.attrs["cut_tolerance"]
    nodes, terms = np.indices(tree.stages[0].base.shape[:2]).reshape(2, -1)
    starts = np.tile(cuts.staged.start, (len(nodes), 1))
    cuts.add(0, nodes, cuts.solve(0, cuts.asked(0, nodes, terms, starts)).planes, starts[:1])
    return cuts


def _leaning_to(case: Case, volumes: Floats, weight: float) -> Case:
    """Among plans that the cuts value alike, take the one nearest to the volumes that they were tested at."""
    leanings = [
        {"constant": [-weight * volume, weight * volume], "slope": {name: [weight, -weight]}}
        for name, volume in zip(case.watercourse.reservoirs, volumes, strict=False)
    ]
    return case.updated({"market.cuts": [*case.market.cuts, *leanings]})


def _left_out(case: Case) -> list[str]:
    watercourse = case.watercourse
    machines = watercourse.machines.values()
    things = {
        "the costs of starts and stops": any(m.start_cost or m.stop_cost for m in machines),
        "least up and down times": any(m.min_up_time.seconds or m.min_down_time.seconds for m in machines),
        "ramp times": any(m.ramp_time.seconds for m in machines),
        "ramp rules between two flows": any(
            rule.between for rules in case.limits.ramp_rules.values() for rule in rules
        ),
        "the capacity of creek intakes": bool(watercourse.creek_intakes),
        "all but the mean of the losses in tunnels": bool(watercourse.tunnels),
        "all but the mean of the levels at gates": any(gate.curves for gate in watercourse.gates.values()),
    }
    names = [name for name, is_there in things.items() if is_there]
    return (
        [f"the strategy leaves out {listed(names)}; the schedule keeps to all of the case"] if names else []
    )


def _unfinished(strategy: xr.Dataset) -> list[str]:
    reached, wanted = strategy.attrs["greatest_gap"], strategy.attrs["wanted_gap"]
    if (limit := strategy.attrs["stopped_by"]) == "gap":
        return []
    cause = "its limit of memory" if limit == "memory" else f"its limit (the option {limit})"
    return [
        f"SDDP stopped at {cause} after {counted(strategy.sizes['iteration'], 'iteration')}, "
        f"with a gap of up to {100 * reached:.3g}% where {100 * wanted:.3g}% was wanted"
    ]
