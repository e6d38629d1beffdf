"""Simulating a policy along given paths, in full detail."""

from typing import NamedTuple

import numpy as np

from cascade_sim.toolkit.formulation import Key, cut_values
from cascade_sim.toolkit.model import Floats
from cascade_sim.toolkit.support import progress
from optim.sddp.policy import Policy
from optim.sddp.subproblems import SubproblemInputs
from optim.strategy.simulation import Operation
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths


class PolicySimulation(NamedTuple):
    operation: Operation
    outgoing_states: Floats  # by path, stage and state


def simulate_policy(policy: Policy, uncertainty: UncertaintyModel, paths: Paths) -> PolicySimulation:
    """Solve the stages in turn along each path, each from the state that the one before left."""
    output_keys = policy.problem.output_keys
    nodes = policy.graph.nodes_of(paths)
    drivers = paths.inflow @ np.linalg.pinv(uncertainty.mixing) if uncertainty.sources else paths.inflow
    period_counts = np.diff(uncertainty.stages.first_period)

    states = policy.initial_states(len(paths))
    outgoing_states, by_period, stage_totals = [], [], []
    for t in progress(policy.stages, "Simulation", unit="stages"):
        inputs = SubproblemInputs(nodes[:, t], paths.price[:, t], drivers[:, t], states)
        solutions = policy.solve(t, inputs, with_outputs=True)
        series, totals = np.split(solutions.outputs, [len(output_keys) * period_counts[t]], axis=1)
        by_period.append(series.reshape(len(paths), len(output_keys), -1))
        stage_totals.append(totals)
        states = solutions.outgoing_states
        outgoing_states.append(states)

    outputs = dict(zip(output_keys, np.concatenate(by_period, axis=2).transpose(1, 0, 2), strict=True))
    for product in uncertainty.products:
        _scale_reserve_to_sale(uncertainty, outputs, product)
    costs, penalties, terminal_value, energy, *reserves, transitions = np.transpose(stage_totals, (2, 1, 0))
    value_by_terminal_cuts = [
        cut_values(cuts, state).min() if len(cuts) else 0
        for cuts, state in zip(policy.terminal_cuts[nodes[:, -1]], states, strict=True)
    ]
    operation = Operation(
        outputs,
        energy_profit=energy,
        reserve_profit=sum(reserves, 0 * energy),
        costs=costs - transitions,
        penalties=penalties,
        start_volumes=np.tile(list(uncertainty.case.start_volumes.values()), (len(paths), 1)),
        terminal_value=terminal_value[:, -1] + value_by_terminal_cuts,
    )
    return PolicySimulation(operation, np.stack(outgoing_states, axis=1))


def _scale_reserve_to_sale(uncertainty: UncertaintyModel, outputs: dict[Key, Floats], product: str) -> None:
    """A stage gives what each machine could hold, which may be more than the sale and the obligation need."""
    held = {key: mw.clip(0) for key, mw in outputs.items() if key[0] == f"reserve:{product}"}
    total_held = sum(held.values(), 1e-12)
    needed = outputs["sold", product]
    obligation = uncertainty.by_period(uncertainty.case.market.reserves[product].obligation)
    if obligation is not None:
        needed = np.fmax(needed, obligation)
    outputs |= {key: mw * np.minimum(needed / total_held, 1) for key, mw in held.items()}
