"""A policy to and from a strategy's Dataset."""

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import Key, StageParameters
from cascade_sim.toolkit.model import Case, Floats
from cascade_sim.toolkit.simulation import terminal_value
from cascade_sim.toolkit.support import InputError
from optim.sddp.algorithm import TrainingResult
from optim.sddp.policy import Policy
from optim.sddp.policy_graph import PolicyGraph
from optim.sddp.preliminary_runs import Approximations, PolicyFactory
from optim.sddp.training import Training
from optim.strategy.dataset import labelled, stack_padded
from optim.strategy.staging import MeanOperation
from optim.strategy.stored_cuts import NODES, cut_variables
from optim.uncertainty.autoregression import Autoregression
from optim.uncertainty.model import UncertaintyModel

_FILLINGS = np.linspace(0, 1, 21)
_VOLUME_STEP = 1e-3  # Mm3, for a difference quotient.
_LOG_VARIABLES = {
    "bound": ("currency", "upper bound on the expected value"),
    "simulated": ("currency", "the strategy's expected value, as the iteration's few paths give it"),
    "solves": ("1", "linear programs solved"),
    "seconds": ("s", "time taken"),
}


def with_policy(
    strategy: xr.Dataset,
    uncertainty: UncertaintyModel,
    policy: Policy,
    mean_states: Floats,
    mean_operation: MeanOperation | None,
) -> xr.Dataset:
    """Add the cuts, and the water values that they give. `mean_states` are at each stage's end."""
    case, reservoirs = uncertainty.case, uncertainty.case.watercourse.reservoirs
    cuts_by_stage = [policy.cuts_after(t) for t in policy.stages]
    volumes = np.outer([reservoir.spill_volume for reservoir in reservoirs.values()], _FILLINGS)
    counts, water_values = [], []
    for by_node, state, inflow_nodes in zip(
        cuts_by_stage, mean_states, policy.graph.inflow_node_counts, strict=True
    ):
        counts.append(np.reshape([len(cuts) for cuts in by_node], (-1, inflow_nodes)))
        values = [_water_values(case, cuts, state, volumes) for cuts in by_node]
        water_values.append(np.reshape(values, (-1, inflow_nodes, *volumes.shape)))
    all_cuts = np.concatenate([cuts for by_node in cuts_by_stage for cuts in by_node])
    strategy = (
        strategy.assign(cut_variables(np.nan_to_num(stack_padded(counts)), all_cuts))
        .assign(
            start_state=labelled(["state"], policy.problem.initial_state, "1", "state at the start"),
            usual_state=labelled(("stage", "state"), mean_states, "1", "mean state at the stage's end"),
            water_value=labelled(
                (*NODES, "reservoir", "filling"),
                stack_padded(water_values),
                "currency/Mm3",
                "water value, with the other states as usual",
            ),
        )
        .assign_coords(
            state=_labels(policy.problem.state_keys),
            reservoir=list(reservoirs),
            filling=labelled(["filling"], 100 * _FILLINGS, "%", "share of the reservoir that is full"),
            volume=labelled(("reservoir", "filling"), volumes, "Mm3", "volume at the stage's end"),
        )
    )
    if isinstance(uncertainty.inflow, Autoregression):
        strategy["mixing"] = labelled(
            ("driver", "source"), uncertainty.mixing, "m3/s", "inflow for each unit of an inflow state"
        )
    if mean_operation:
        strategy["expected"] = labelled(
            ("output", "period"), list(mean_operation.values()), "1", "mean course that set the heads"
        )
        strategy.coords["output"] = _labels(list(mean_operation))
    return strategy


def with_training(
    strategy: xr.Dataset, training: Training, result: TrainingResult, parameters: StageParameters
) -> xr.Dataset:
    """Add the log of the iterations, the bound and the gap."""
    policy, bound = training.policy, training.policy.upper_bound
    log = {
        name: labelled(["iteration"], [getattr(iteration, name) for iteration in training.log], *texts)
        for name, texts in _LOG_VARIABLES.items()
    }
    strategy = strategy.assign(log).assign_coords(iteration=np.arange(1, len(training.log) + 1))
    strategy = strategy.assign_attrs(
        objective=bound,
        wanted_gap=training.settings.gap,
        stopped_by=result.stopped_by,
        greatest_gap=result.gap.greatest_share_of(bound),
        transition_cuts=parameters.transition_cuts,
        risk_weight=policy.risk.weight,
        risk_share=policy.risk.share,
        cut_tolerance=policy.cut_tolerance,
    )
    if policy.risk.weight:  # The bound is then no mean, so no simulation estimates it.
        return strategy.assign(simulated=strategy["simulated"].where(False))
    return strategy.assign_attrs(
        simulated_value=bound - result.gap.mean,
        simulated_margin=result.gap.margin,
        gap=strategy.attrs["greatest_gap"],
    )


def _labels(keys: list[Key]) -> list[str]:
    return [f"{kind}:{name}" for kind, name in keys]


def _water_values(case: Case, cuts: Floats, mean_state: Floats, volumes: Floats) -> Floats:
    """Return the slope of the lowest cut by reservoir and filling.

    Each reservoir in turn takes its row of `volumes`, while the other states stay at their means.
    """
    reservoirs = np.arange(len(volumes))
    states = np.tile(mean_state, (*volumes.shape, 1))
    states[reservoirs, :, reservoirs] = volumes
    if not len(cuts):
        return np.array(
            [[_terminal_water_value(case, state, k) for state in states[k]] for k in reservoirs.tolist()]
        )
    lowest = (states @ cuts[:, 1:].T + cuts[:, 0]).argmin(axis=-1)
    return cuts[lowest, 1 + reservoirs[:, None]]


def _terminal_water_value(case: Case, state: Floats, reservoir: int) -> float:
    """Return the slope of the case's own terminal value by one reservoir's volume."""
    names = list(case.watercourse.reservoirs)
    volumes = dict(zip(names, state, strict=False))
    fuller = volumes | {names[reservoir]: state[reservoir] + _VOLUME_STEP}
    return (terminal_value(case, fuller) - terminal_value(case, volumes)) / _VOLUME_STEP


def restore_policy(
    strategy: xr.Dataset, uncertainty: UncertaintyModel, graph: PolicyGraph, new_policy: PolicyFactory
) -> Policy:
    """The case may start from another state than the strategy did, so its first stage is valued anew."""
    *inner_cuts, last_cuts = _stored_cuts(strategy, graph)
    terminal_cuts = np.array(last_cuts) if strategy.attrs["repeat"] else None
    policy = new_policy(graph, Approximations(_stored_mean_operation(strategy, uncertainty), terminal_cuts))
    if strategy["state"].values.tolist() != _labels(policy.problem.state_keys):
        raise InputError(
            "this strategy is for other reservoirs, reserve blocks, delays or ramp limits than the case has"
        )
    policy.cut_tolerance = strategy.attrs["cut_tolerance"]
    for value_function, cuts in zip(policy.value_functions[1:], inner_cuts, strict=True):
        value_function.restore(cuts)

    first = graph.stages[0]
    nodes, realisations = np.indices((first.node_count, first.realisation_count)).reshape(2, -1)
    states = policy.initial_states(len(nodes))
    solutions = policy.solve(0, policy.inputs(0, nodes, realisations, states))
    policy.add_cuts(0, nodes, solutions.node_cuts, states[:1])
    return policy


def _stored_mean_operation(strategy: xr.Dataset, uncertainty: UncertaintyModel) -> MeanOperation | None:
    if "expected" not in strategy:
        return None
    watercourse = uncertainty.case.watercourse
    keys = [label.partition(":")[::2] for label in strategy["output"].values.tolist()]
    stored = {key for key in keys if key[0] in ("volume", "flow")}
    needed = {("volume", name) for name in watercourse.reservoirs}
    needed |= {("flow", name) for name in (*watercourse.machines, *watercourse.gates)}
    if stored != needed or strategy.sizes["period"] != len(uncertainty.stages.hours):
        raise InputError("this strategy is for another watercourse or other periods than the case has")
    return dict(zip(keys, strategy["expected"].values, strict=True))


def _stored_cuts(strategy: xr.Dataset, graph: PolicyGraph) -> list[list[Floats]]:
    """Return the cuts at each stage's end, by node."""
    cuts = np.column_stack([strategy["cut_constant"].values, strategy["cut_slope"].values])
    firsts, counts = (
        strategy[name].transpose(*NODES).values.astype(int) for name in ("first_cut", "cut_count")
    )
    by_stage = []
    for t, (stage, inflow_nodes) in enumerate(zip(graph.stages, graph.inflow_node_counts, strict=True)):
        nodes = np.ndindex(stage.node_count // inflow_nodes, inflow_nodes)
        by_stage.append([cuts[firsts[t][node] :][: counts[t][node]] for node in nodes])
    return by_stage
