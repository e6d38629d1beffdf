"""Following the cuts along paths, in full detail."""

import numpy as np

from cascade_sim.formulation.stage import Key, StageParameters
from cascade_sim.formulation.stage_solver import at
from cascade_sim.model.series import Floats
from cascade_sim.progress import progress
from optim.sddp.cuts import Cuts
from optim.sddp.subproblems import Questions
from optim.strategy.simulation import Operation
from optim.uncertainty.model import UncertaintyModel
from optim.uncertainty.paths import Paths


def _trim_to_sale(uncertainty: UncertaintyModel, courses: dict[Key, Floats], product: str) -> None:
    """A stage gives what each machine could hold, which may be more than was sold or owed."""
    held = {key: mw.clip(0) for key, mw in courses.items() if key[0] == f"reserve:{product}"}
    owed, room = (
        uncertainty.by_period(uncertainty.case.market.reserves[product].obligation),
        sum(held.values(), 1e-12),
    )
    needed = courses["sold", product] if owed is None else np.fmax(courses["sold", product], owed)
    courses |= {key: mw * np.minimum(needed / room, 1) for key, mw in held.items()}


def operate(
    cuts: Cuts, uncertainty: UncertaintyModel, parameters: StageParameters, paths: Paths
) -> tuple[Operation, Floats]:
    """Also return the states left, by path and stage."""
    staged, nodes = cuts.staged, cuts.tree.nodes_of(paths)
    drivers = paths.inflow @ np.linalg.pinv(parameters.mixing) if parameters.sources else paths.inflow
    states, left, courses, sums = np.tile(staged.start, (len(paths), 1)), [], [], []
    for t in progress(range(len(uncertainty.stages)), "Simulation", unit="stages"):
        states, _, _, details = cuts.solve(
            t, Questions(nodes[:, t], paths.price[:, t], drivers[:, t], states), True
        )
        by_period = len(staged.outputs) * np.diff(uncertainty.stages.first)[t]
        courses.append(details[:, :by_period].reshape(len(paths), len(staged.outputs), -1))
        sums.append(details[:, by_period:])
        left.append(states)
    costs, penalties, end_worth, energy, *reserves, transitions = np.transpose(sums, (2, 1, 0))
    money = {
        "energy_profit": energy,
        "reserve_profit": sum(reserves, 0 * energy),
        "costs": costs - transitions,
        "penalties": penalties,
    }
    beyond = [
        at(own, state).min() if len(own) else 0
        for own, state in zip(cuts.before[-1][nodes[:, -1]], states, strict=True)
    ]
    by_key = dict(zip(staged.outputs, np.concatenate(courses, axis=2).transpose(1, 0, 2), strict=True))
    for product in uncertainty.products:
        _trim_to_sale(uncertainty, by_key, product)
    volumes = np.tile(list(uncertainty.case.start_volumes.values()), (len(paths), 1))
    return Operation(by_key, money, volumes, end_worth[:, -1] + beyond), np.stack(left, axis=1)
