"""A strategy as the worth of the water that a shorter plan leaves."""

import json
from typing import Any

import numpy as np
import xarray as xr

from cascade_sim.errors import InputError, listed
from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.time import HOUR, MEAN_YEAR, as_instants
from optim.uncertainty.markov_chain import nearest_node

_MOSTLY_PENALTY = 0.5  # By default no water earns more than half of what artificial water costs.


def with_end_value(case: Case, strategy: xr.Dataset, price_node: int | None = None) -> Case:
    """Value the water as at the nearest end of a stage, by default in the nodes nearest to the case's."""
    reservoirs, own = np.atleast_1d(strategy["reservoir"].values).tolist(), case.watercourse.reservoirs
    if set(reservoirs) != set(own):
        raise InputError(f"the strategy is for {listed(reservoirs)}, and the case has {listed(own)}")
    for name, reservoir in json.loads(strategy.attrs["case"])["watercourse"]["reservoirs"].items():
        if not np.isclose(reservoir.get("max_volume", own[name].max_volume), own[name].max_volume, rtol=1e-3):
            raise InputError(
                f"the strategy is for {reservoir['max_volume']:g} Mm3 in {name}, and in the case it holds "
                f"{own[name].max_volume:g}"
            )
    position = _stage_at_end(case, strategy)
    stage = strategy.isel(stage=position)
    length = int(np.diff(as_instants(np.array([stage["stage_start"].values, stage["stage_end"].values])))[0])
    span = np.array([max(case.horizon.first, case.horizon.last - length), case.horizon.last])

    def recent(series: Series | None) -> float:
        return np.nan if series is None else series.timeline(case.horizon).means(span)[0]

    reserves = case.market.reserves
    inflow = [recent(case.inflow.get(name)) for name in stage["source"].values.tolist()]
    prices = [
        case.market.price,
        *(reserves[p].price if p in reserves else None for p in stage["product"].values.tolist()),
    ]
    if price_node is None:
        known = np.column_stack([stage["price"], stage["reserve_price"]])
        price_node = _node(known, stage["price_probability"].values, list(map(recent, prices)))
    node = stage.isel(
        price_node=price_node,
        inflow_node=_node(stage["node_inflow"].values, stage["inflow_probability"].values, inflow),
    )
    if strategy.attrs["method"] == "sdp":
        worth: dict[str, Any] = {"water_value": {reservoirs[0]: _table(case, reservoirs[0], node)}}
    elif np.isnan(node["cut_constant"]).all():  # The last stage of a horizon that does not repeat.
        market = json.loads(strategy.attrs["case"]).get("market", {})
        worth = {key: market[key] for key in ("water_value", "cuts") if key in market}
    else:
        worth = {"cuts": [_cuts(node, reservoirs, np.array(inflow))]}
    return case.replaced(market={"price": case.market.price, "reserves": reserves, **worth})


def is_at_its_end(case: Case, strategy: xr.Dataset) -> bool:
    """Whether the end value is that of the strategy's own case, which knows of no end volume."""
    return not strategy.attrs["repeat"] and _stage_at_end(case, strategy) == strategy.sizes["stage"] - 1


def averted_penalty_warnings(strategy: xr.Dataset) -> list[str]:
    """Warn where water near the bottom owes its value to the cost of artificial water."""
    if not float(strategy["water_value"].max()) > _MOSTLY_PENALTY * strategy.attrs["artificial_cost"]:
        return []
    return [
        "the worth of the water left is reckoned against an empty lake, so it includes the penalties for "
        "artificial water that it averts. Compare such values with one another; they are no income"
    ]


def _stage_at_end(case: Case, strategy: xr.Dataset) -> int:
    starts, ends = (as_instants(strategy[key].values) for key in ("stage_start", "stage_end"))
    time, span = case.horizon, int(ends[-1] - starts[0])
    distance = (ends - time.last).astype(float)
    if strategy.attrs["repeat"] and not starts[0] < time.last <= ends[-1]:
        years = round(span / MEAN_YEAR)
        cycle = years * MEAN_YEAR if abs(span / MEAN_YEAR - years) < 0.03 * years else span
        distance = (distance + cycle / 2) % cycle - cycle / 2
    elif not starts[0] < time.last <= ends[-1] + (ends[-1] - starts[-1]) / 2:
        raise InputError(
            f"the strategy runs from {time.local(starts[0])} to {time.local(ends[-1])}, so it has "
            f"no value for water left at {time.local(time.last)}"
        )
    return int(abs(distance).argmin())


def _node(values: Floats, probabilities: Floats, own: list[float]) -> int:
    exists = ~np.isnan(probabilities)
    return nearest_node(values[exists], probabilities[exists], np.array(own))


def _table(case: Case, reservoir: str, node: xr.Dataset) -> dict[str, Any]:
    """The future value's slopes. Volumes that the case cannot reach are taken in one piece."""
    volumes, worth = node["volume"].values, node["future_value"].values[0]
    first, last = np.searchsorted(volumes, case.start_volumes[reservoir] + _reach(case))
    kept = np.unique(np.r_[0, np.arange(first - 2, last + 2), len(volumes) - 1].clip(0, len(volumes) - 1))
    slopes = np.diff(worth[kept]) / np.diff(volumes[kept])
    return {"volume": volumes[kept], "value": np.r_[slopes, min(slopes[-1], 0)]}


def _reach(case: Case) -> Floats:
    """The most by which a lone lake's volume may fall and rise."""
    watercourse, time, limits = case.watercourse, case.horizon, case.limits
    fall = sum(unit.flow_range[1] for unit in watercourse.units.values())
    # A gate could empty the lake, but does so only for a limit.
    fall += sum(np.nanmax(least.timeline(time).values, initial=0) for least in limits.min_flow.values())
    fall += (
        np.inf if case.evaporation or (watercourse.gates and (limits.max_volume or limits.max_level)) else 0
    )
    inflows = [series.timeline(time).means(time.edges) for series in case.inflow.values()]
    fall -= sum(inflow.min(initial=0) for inflow in inflows)
    rise = sum(inflow.max(initial=0) for inflow in inflows)
    rise += sum(pump.flow_range[1] for pump in watercourse.pumps.values())
    return (time.last - time.first) / HOUR * MM3_PER_HOUR * np.array([-fall, rise])


def _cuts(node: xr.Dataset, reservoirs: list[str], inflow: Floats) -> dict[str, Any]:
    """The other states stand where they usually do, but for an inflow that the case gives."""
    exists, count = ~np.isnan(node["cut_constant"].values), len(reservoirs)
    slopes, state = node["cut_slope"].values[exists], node["usual_state"].values.copy()
    if "mixing" in node and not np.isnan(inflow).any():
        state[count : count + node.sizes["driver"]] = inflow.clip(0) @ np.linalg.pinv(node["mixing"].values)
    constants = node["cut_constant"].values[exists] + slopes[:, count:] @ state[count:]
    # The profit to come without any water is no part of what the water is worth.
    return {"constant": constants - constants.min(), "slope": dict(zip(reservoirs, slopes.T, strict=False))}
