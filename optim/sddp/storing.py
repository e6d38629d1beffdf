"""Cuts to and from a strategy's Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from cascade_sim.checking.water_values import terminal_value
from cascade_sim.errors import InputError
from cascade_sim.formulation.stage import StageParameters
from cascade_sim.model.series import Floats
from optim.sddp.cuts import Cuts
from optim.sddp.tree import Tree
from optim.strategy.dataset import NODES, labelled, stack_padded
from optim.strategy.staging import MeanOperation
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

_FILLINGS = np.linspace(0, 1, 21)
_HISTORY = {
    "bound": ("currency", "upper bound on the expected value"),
    "simulated": ("currency", "the strategy's expected value, as the iteration's few paths give it"),
    "solves": ("1", "linear programmes solved"),
    "seconds": ("s", "time taken"),
}


def _names(keys: list[tuple[str, str]]) -> list[str]:
    return [f"{kind}:{name}" for kind, name in keys]


def with_cuts(
    strategy: xr.Dataset,
    uncertainty: UncertaintyModel,
    parameters: StageParameters,
    cuts: Cuts,
    usual: Floats,
    expected: MeanOperation | None,
    history: list[dict[str, float]],
) -> xr.Dataset:
    """`usual` is the mean state at each stage's end."""
    by_node = [
        each.reshape(len(each) // count, count, *each.shape[1:])
        for each, count in zip(cuts.before[1:], cuts.tree.inflow_nodes, strict=True)
    ]
    table = stack_padded([*by_node, np.zeros((1, 1, 1, 1))])[:-1]
    rows, reservoirs = pd.DataFrame(history), uncertainty.case.watercourse.reservoirs
    volumes = np.outer([reservoir.spill_volume for reservoir in reservoirs.values()], _FILLINGS)
    values = stack_padded(
        [_water_values(uncertainty, each, state, volumes) for each, state in zip(by_node, usual, strict=True)]
    )
    strategy = (
        strategy.assign(
            cut_constant=labelled(
                (*NODES, "cut"), table[..., 0], "currency", "worth of all after the stage, with every state 0"
            ),
            cut_slope=labelled(
                (*NODES, "cut", "state"), table[..., 1:], "currency", "worth of one more unit of the state"
            ),
            start_state=labelled(["state"], cuts.staged.start, "1", "state at the start"),
            usual_state=labelled(("stage", "state"), usual, "1", "mean state at the stage's end"),
            water_value=labelled(
                (*NODES, "reservoir", "filling"),
                values,
                "currency/Mm3",
                "water value, with the other states as usual",
            ),
        )
        .assign({name: labelled(["iteration"], rows[name], *texts) for name, texts in _HISTORY.items()})
        .assign_coords(
            state=_names(cuts.staged.keys),
            reservoir=list(reservoirs),
            filling=labelled(["filling"], 100 * _FILLINGS, "%", "share of the reservoir that is full"),
            volume=labelled(("reservoir", "filling"), volumes, "Mm3", "volume at the stage's end"),
            iteration=np.arange(1, len(rows) + 1),
        )
    )
    if not isinstance(uncertainty.inflow, MarkovChain):
        strategy["mixing"] = labelled(
            ("driver", "source"), parameters.mixing, "m3/s", "inflow for each unit of an inflow state"
        )
    if expected:
        strategy["expected"] = labelled(
            ("output", "period"), list(expected.values()), "1", "mean course that set the heads"
        )
        strategy.coords["output"] = _names(list(expected))
    return strategy


def _water_values(uncertainty: UncertaintyModel, cuts: Floats, usual: Floats, volumes: Floats) -> Floats:
    """The slope of the lowest cut, as each lake in turn is filled.

    With no cuts, that of the case's end value.
    """
    reservoirs, own = list(uncertainty.case.watercourse.reservoirs), np.arange(len(volumes))
    states = np.tile(usual, (*volumes.shape, 1))
    states[own, :, own] = volumes
    if not cuts.shape[2]:

        def slope(state: Floats, reservoir: int) -> float:
            low, high = (
                terminal_value(
                    uncertainty.case,
                    dict(zip(reservoirs, state + step * (np.arange(len(state)) == reservoir), strict=False)),
                )
                for step in (0, 1e-3)
            )
            return (high - low) / 1e-3

        slopes = [
            [slope(state, reservoir) for state in states[reservoir]] for reservoir in range(len(reservoirs))
        ]
        return np.tile(slopes, (*cuts.shape[:2], 1, 1))
    lowest = (np.einsum("abcs,rfs->abrfc", cuts[..., 1:], states) + cuts[:, :, None, None, :, 0]).argmin(
        axis=-1
    )
    return np.take_along_axis(cuts[..., 1 + own].transpose(0, 1, 3, 2), lowest, axis=-1)


def stored_expected(strategy: xr.Dataset, uncertainty: UncertaintyModel) -> MeanOperation | None:
    if "expected" not in strategy:
        return None
    watercourse = uncertainty.case.watercourse
    keys = [name.partition(":")[::2] for name in strategy["output"].values.tolist()]
    wanted = {
        *(("volume", name) for name in watercourse.reservoirs),
        *(("flow", name) for name in (*watercourse.machines, *watercourse.gates)),
    }
    if {key for key in keys if key[0] in ("volume", "flow")} != wanted or strategy.sizes["period"] != len(
        uncertainty.stages.hours
    ):
        raise InputError("this strategy is for another watercourse or other periods than the case has")
    return dict(zip(keys, strategy["expected"].values, strict=True))


def stored_cuts(strategy: xr.Dataset, tree: Tree) -> list[Floats]:
    """The cuts at each stage's end."""
    table = np.concatenate(
        [strategy["cut_constant"].values[..., None], strategy["cut_slope"].values], axis=-1
    )
    found = []
    for cuts, stage, count in zip(table, tree.stages, tree.inflow_nodes, strict=True):
        cuts = cuts[: len(stage.prices) // count, :count, ~np.isnan(cuts[0, 0, :, 0])]
        found.append(cuts.reshape(len(stage.prices), *cuts.shape[2:]))
    return found


def require_same_states(strategy: xr.Dataset, cuts: Cuts) -> None:
    if strategy["state"].values.tolist() != _names(cuts.staged.keys):
        raise InputError(
            "this strategy is for other reservoirs, reserve blocks, delays or ramp limits than the case has"
        )
