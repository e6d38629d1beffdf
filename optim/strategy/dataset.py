"""A strategy as a Dataset: what all have in common, and opening one that was saved."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cascade_sim.toolkit.formulation import StageParameters
from cascade_sim.toolkit.model import STRATEGY_FORMAT, Floats, as_datetimes, as_instants, format_fault
from cascade_sim.toolkit.support import InputError, PathLike, Problem, __version__, listed, open_netcdf
from optim.strategy.stored_cuts import NODES, in_present_format, missing_cuts
from optim.uncertainty.markov_chain import MarkovChain
from optim.uncertainty.model import UncertaintyModel

SDDP_HISTORY = ("bound", "simulated", "solves", "seconds")
_IN_ALL = (
    *("price", "reserve_price", "price_probability", "node_inflow", "inflow_probability", "water_value"),
    *("stage_start", "stage_end", "reservoir", "product", "source"),
)
_NEEDED = {
    "sdp": (*_IN_ALL, "future_value", "volume", "segment", "running", "deviation", "seconds"),
    "sddp": (*_IN_ALL, "cut_constant", "cut_slope", "usual_state", "start_state", "state", *SDDP_HISTORY),
}
_IN_ALL_ATTRIBUTES = ("case", "repeat", "artificial_cost", "spill_cost")
_NEEDED_ATTRIBUTES = {
    "sdp": (*_IN_ALL_ATTRIBUTES, "relaxed", "tolerance"),
    "sddp": (
        *_IN_ALL_ATTRIBUTES,
        *("objective", "wanted_gap", "greatest_gap", "stopped_by"),
        *("transition_cuts", "risk_weight", "risk_share", "cut_tolerance"),
    ),
}


class _HoldsStrategy(Protocol):
    @property
    def strategy(self) -> xr.Dataset | None: ...


# A strategy, the plan that holds one, or its file.
StrategySource: TypeAlias = xr.Dataset | _HoldsStrategy | PathLike


def stack_padded(arrays: Sequence[Floats]) -> Floats:
    """Stack arrays of different sizes, filling up with NaN."""
    whole = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), np.nan)
    for room, array in zip(whole, arrays, strict=True):
        room[tuple(map(slice, array.shape))] = array
    return whole


def labelled(dims: Sequence[str], values: ArrayLike, units: str, long_name: str) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": long_name})


def stage_coordinates(uncertainty: UncertaintyModel) -> dict[str, object]:
    edges = as_datetimes(uncertainty.stages.edges)
    return {
        "stage": np.arange(1, len(edges)),
        "stage_start": ("stage", edges[:-1]),
        "stage_end": ("stage", edges[1:]),
    }


def case_attributes(uncertainty: UncertaintyModel) -> dict[str, object]:
    return {
        "Conventions": "CF-1.11",
        "title": uncertainty.case.name,
        "source": f"cascade-sim {__version__}",
        "timezone": uncertainty.case.horizon.timezone,
        "case": uncertainty.case.replaced(uncertainty=None).as_text(),
    }


def blank_strategy(
    uncertainty: UncertaintyModel,
    method: str,
    parameters: StageParameters,
    repeat: bool,
    inflow: MarkovChain | None,
) -> xr.Dataset:
    """The stages and nodes. `inflow` is the chain whose nodes the strategy tells apart, if any."""
    stages = uncertainty.stages
    mean_profiles = np.column_stack([stages.means(profile) for profile in uncertainty.profiles.T])
    if inflow is None:
        inflow = MarkovChain.stated([np.full((1, len(uncertainty.sources)), np.nan)] * len(stages))
    prices = stack_padded(uncertainty.price.values) * mean_profiles[:, None]
    inflows = stack_padded(inflow.values)
    variables = {
        "price": labelled(NODES[:2], prices[..., 0], "currency/MWh", "mean energy price at the node"),
        "reserve_price": labelled(
            (*NODES[:2], "product"), prices[..., 1:], "currency/MW/h", "mean reserve price at the node"
        ),
        "price_probability": labelled(
            NODES[:2], stack_padded(uncertainty.price.probabilities), "1", "probability of the node"
        ),
        "node_inflow": labelled((*NODES[::2], "source"), inflows, "m3/s", "inflow at the node"),
        "inflow_probability": labelled(
            NODES[::2], stack_padded(inflow.probabilities), "1", "probability of the node"
        ),
    }
    coords = stage_coordinates(uncertainty) | {
        "price_node": np.arange(1, prices.shape[1] + 1),
        "inflow_node": np.arange(1, inflows.shape[1] + 1),
        "product": np.array(uncertainty.products, str),
        "source": np.array(uncertainty.sources, str),
    }
    # SDP's strategy is as it was in format 1, so earlier releases can still open it.
    attrs = {
        "strategy_format": STRATEGY_FORMAT if method == "sddp" else 1,
        "method": method,
        "repeat": int(repeat),
    }
    attrs |= _digests(uncertainty)
    costs = {"artificial_cost": parameters.artificial_cost, "spill_cost": parameters.spill_cost}
    return xr.Dataset(variables, coords, case_attributes(uncertainty) | attrs | costs)


def _digest(*arrays: Floats) -> str:
    return hashlib.sha256(b"".join((array.round(6) + 0.0).tobytes() for array in arrays)).hexdigest()[:16]


def _digests(uncertainty: UncertaintyModel) -> dict[str, str]:
    """Hashes of what a strategy rests on and does not store, by which a change can be told."""
    inflow = uncertainty.inflow
    if isinstance(inflow, MarkovChain):
        inflow_arrays = [*inflow.values, *inflow.transitions]
    else:
        inflow_arrays = [inflow.mixing, inflow.base, inflow.carry, inflow.noise]
    return {
        "shapes": _digest(uncertainty.profiles),
        "price_model": _digest(*uncertainty.price.transitions),
        "inflow_model": _digest(*inflow_arrays),
    }


def open_strategy(source: StrategySource) -> xr.Dataset:
    """Take a strategy, the plan that holds one, or its file."""
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    strategy = open_netcdf(Path(file)) if file else getattr(source, "strategy", source)
    if not isinstance(strategy, xr.Dataset) or strategy.attrs.get("method") not in _NEEDED:
        cause = (
            "this is not a strategy; sdp and sddp give one as plan.strategy, or save it with --save-strategy"
        )
    elif fault := format_fault("strategy", STRATEGY_FORMAT, strategy.attrs.get("strategy_format"), oldest=1):
        cause = fault
    elif lacking := [name for name in _NEEDED[strategy.attrs["method"]] if name not in strategy.variables]:
        cause = f"this is only a part of a strategy: it lacks {listed(lacking)}"
    elif lacking := [
        key for key in _NEEDED_ATTRIBUTES[strategy.attrs["method"]] if key not in strategy.attrs
    ]:
        cause = f"this is only a part of a strategy: it lacks the attribute {listed(lacking)}"
    elif (part := _missing_part(strategy)) or (
        strategy.attrs["method"] == "sddp" and (part := missing_cuts(strategy))
    ):
        cause = f"this is only a part of a strategy: {part}"
    else:
        return in_present_format(strategy)
    raise InputError(Problem(cause, file=file))


def _missing_part(strategy: xr.Dataset) -> str | None:
    """Say how a selection from a strategy, which would be read wrongly, differs from a whole one."""
    is_sdp = strategy.attrs["method"] == "sdp"
    dims = (*NODES, "running", "volume") if is_sdp else NODES
    if lacking := [dim for dim in dims if dim not in strategy.dims]:
        return f"it has just one {listed(lacking)}"
    if is_sdp and strategy["future_value"].dims != dims:
        return "its dimensions are in another order"
    for dim in ("price", "inflow"):
        if not np.allclose(strategy[f"{dim}_probability"].sum(f"{dim}_node"), 1):
            return f"it lacks some {dim} nodes"
    stages = strategy["stage"].values
    if not len(stages) or (np.diff(stages) != 1).any():
        return "it lacks some stages"
    if is_sdp:
        volumes, middles = strategy["volume"].values, strategy["segment"].values
        if len(volumes) < 2 or not np.allclose(volumes[[0, -1]], [0, middles[0] + middles[-1]]):
            return "it lacks some volumes"
        if strategy["running"].values[:1].tolist() != ["none"]:
            return "it lacks some sets of running machines"
    return None


def open_matching_strategy(source: StrategySource, like: xr.Dataset) -> xr.Dataset:
    """Open a strategy to simulate, which must have the method, stages and nodes of a `blank_strategy`."""
    strategy = open_strategy(source)
    anew = "; leave out the option strategy to compute a new one"
    if strategy.attrs["method"] != like.attrs["method"]:
        raise InputError(f"this strategy is from {strategy.attrs['method']}{anew}")
    if not np.array_equal(as_instants(strategy["stage_end"].values), as_instants(like["stage_end"].values)):
        raise InputError(f"this strategy has other stages than the case{anew}")
    for name in ("price", "reserve_price", "node_inflow"):
        stored, current = strategy[name].values, like[name].values
        if stored.shape != current.shape or not np.allclose(stored, current, equal_nan=True):
            raise InputError(f"this strategy is for other prices or inflow than the case has{anew}")
    return strategy


def changed_case_warnings(strategy: xr.Dataset, like: xr.Dataset) -> list[str]:
    """Warn of what, but for its start, has changed in a case since its strategy was made."""
    then, now = _decisive_parts(strategy), _decisive_parts(like)
    changed = [key for key in dict.fromkeys([*then, *now]) if then.get(key) != now.get(key)]
    changed += [
        f"{dim} probabilities"
        for dim in ("price", "inflow")
        if not np.allclose(strategy[f"{dim}_probability"], like[f"{dim}_probability"], equal_nan=True)
    ]
    changed += [
        f"the {dim} model"
        for dim in ("price", "inflow")
        if strategy.attrs.get(f"{dim}_model") not in (None, like.attrs[f"{dim}_model"])
    ]
    if not changed:
        return []
    return [
        f"the case has changed since the strategy was made, in {listed(changed, 12)}. The simulation holds "
        "for the case as it is, but the water values and the optimiser's own value rest on the old one"
    ]


def _decisive_parts(strategy: xr.Dataset) -> dict[str, object]:
    """The parts of the case that a strategy rests on. A series beside an uncertain one is only followed."""
    case = json.loads(strategy.attrs["case"])
    parts = {key: case.get(key) for key in ("watercourse", "evaporation", "outages")}
    for key in ("limits", "market", "inflow"):
        parts |= {f"{key}.{name}": value for name, value in case.get(key, {}).items()}
    for key in ("gate_opening", "tunnel_opening"):
        parts[f"schedule.{key}"] = case.get("schedule", {}).get(key)
    sources = parts["the places of uncertain inflow"] = strategy["source"].values.tolist()
    for name in sources:
        parts.pop(f"inflow.{name}", None)
    for name, reserve in parts.pop("market.reserves", {}).items():
        parts[f"market.reserves.{name}"] = reserve | {"price": None}
    return parts | {"market.price": None, "prices within the stages": strategy.attrs.get("shapes")}
