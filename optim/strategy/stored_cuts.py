"""SDDP's cuts in a strategy's Dataset: one list, of which each node has a stretch.

A node's cuts are `cut_count` entries of `cut_constant` and `cut_slope`, from `first_cut` on.
"""

import numpy as np
import xarray as xr

from cascade_sim.toolkit.model import STRATEGY_FORMAT, Floats

NODES = ("stage", "price_node", "inflow_node")


def cut_variables(counts: np.ndarray, cuts: Floats) -> dict[str, xr.Variable]:
    """`counts` are along `NODES`. `cuts` are in that order, each a constant and then its slopes."""
    first = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
    if not len(cuts):  # In netCDF a dimension of no length is an unlimited one.
        cuts = np.full((1, cuts.shape[1]), np.nan)
    described = {
        "first_cut": (NODES, first.astype(np.int32), "1", "place of the node's first cut, from 0"),
        "cut_count": (NODES, counts.astype(np.int32), "1", "number of the node's cuts"),
        "cut_constant": (
            ("cut",),
            cuts[:, 0],
            "currency",
            "worth of all after the stage, with every state 0",
        ),
        "cut_slope": (("cut", "state"), cuts[:, 1:], "currency", "worth of one more unit of the state"),
    }
    return {
        name: xr.Variable(dims, values, {"units": units, "long_name": long_name})
        for name, (dims, values, units, long_name) in described.items()
    }


def cuts_at(node: xr.Dataset) -> Floats:
    """Return the cuts of a strategy of which one stage and node is selected."""
    first = int(node["first_cut"])
    own = slice(first, first + int(node["cut_count"]))
    return np.column_stack([node["cut_constant"].values[own], node["cut_slope"].values[own]])


def missing_cuts(strategy: xr.Dataset) -> str | None:
    """Say how a selection has lost cuts, which would make nodes read those of others."""
    if _is_padded(strategy):
        return None
    if not {"first_cut", "cut_count"} <= strategy.variables.keys():
        return "it lacks first_cut and cut_count"
    if strategy["cut_slope"].dims != ("cut", "state"):
        return "its cuts are not along cut and state"
    if int((strategy["first_cut"] + strategy["cut_count"]).max()) > strategy.sizes["cut"]:
        return "it lacks some cuts"
    return None


def _is_padded(strategy: xr.Dataset) -> bool:
    return "stage" in strategy["cut_constant"].dims


def in_present_format(strategy: xr.Dataset) -> xr.Dataset:
    """Format 1 has a table of cuts by stage and node, as long as the longest and filled up with NaN."""
    if "cut_constant" not in strategy or not _is_padded(strategy):
        return strategy
    constants = strategy["cut_constant"].transpose(*NODES, "cut").values
    slopes, exists = strategy["cut_slope"].transpose(*NODES, "cut", "state").values, ~np.isnan(constants)
    variables = cut_variables(exists.sum(axis=-1), np.column_stack([constants[exists], slopes[exists]]))
    return strategy.drop_dims("cut").assign(variables).assign_attrs(strategy_format=STRATEGY_FORMAT)
