"""A strategy as the terminal value of the water that a shorter plan leaves."""

import json

import numpy as np
import xarray as xr

from cascade_sim.toolkit.formulation import MM3_PER_HOUR
from cascade_sim.toolkit.model import (
    END_VALUE_KEYS,
    HOUR,
    MEAN_YEAR,
    Case,
    Floats,
    Sense,
    Series,
    Window,
    as_instants,
    as_mapping,
    constraints_of,
)
from cascade_sim.toolkit.support import InputError, listed
from optim.strategy.stored_cuts import cuts_at
from optim.uncertainty.markov_chain import nearest_node

_MOSTLY_PENALTY = 0.5  # By default no water earns more than half of what artificial water costs.


def with_end_value(case: Case, strategy: xr.Dataset, price_node: int | None = None) -> Case:
    """Value the water as at the nearest end of a stage, by default in the nodes nearest to the case's."""
    reservoirs = np.atleast_1d(strategy["reservoir"].values).tolist()
    _require_same_reservoirs(case, strategy, reservoirs)
    stage = strategy.isel(stage=_stage_at_end(case, strategy))
    prices, inflow = _recent_means(case, stage)
    if price_node is None:
        node_prices = np.column_stack([stage["price"], stage["reserve_price"]])
        price_node = _nearest_node(node_prices, stage["price_probability"].values, prices)
    inflow_node = _nearest_node(stage["node_inflow"].values, stage["inflow_probability"].values, inflow)
    node = stage.isel(price_node=price_node, inflow_node=inflow_node)

    terminal_value: dict[str, object]
    if strategy.attrs["method"] == "sdp":
        terminal_value = {"water_value": {reservoirs[0]: _water_value_table(case, reservoirs[0], node)}}
    elif not node["cut_count"]:  # The last stage of a horizon that does not repeat.
        market = json.loads(strategy.attrs["case"]).get("market", {})
        terminal_value = {key: market[key] for key in ("water_value", "cuts") if key in market}
    else:
        terminal_value = {"cuts": [_cuts_in_volumes(case, node, reservoirs, inflow)]}
    market = {key: value for key, value in as_mapping(case.market).items() if key not in END_VALUE_KEYS}
    return case.replaced(market=market | terminal_value)


def _require_same_reservoirs(case: Case, strategy: xr.Dataset, names: list[str]) -> None:
    reservoirs = case.watercourse.reservoirs
    if set(names) != set(reservoirs):
        raise InputError(f"the strategy is for {listed(names)}, and the case has {listed(reservoirs)}")
    for name, stored in json.loads(strategy.attrs["case"])["watercourse"]["reservoirs"].items():
        size = reservoirs[name].max_volume
        if not np.isclose(stored.get("max_volume", size), size, rtol=1e-3):
            raise InputError(
                f"the strategy is for {stored['max_volume']:g} Mm3 in {name}, "
                f"and in the case it holds {size:g}"
            )


def _recent_means(case: Case, stage: xr.Dataset) -> tuple[Floats, Floats]:
    """Return the case's prices and inflow over the length of this stage before its end. NaN is not given."""
    time, reserves = case.horizon, case.market.reserves
    start, end = as_instants(np.array([stage["stage_start"].values, stage["stage_end"].values]))
    span = np.array([max(time.first, time.last - int(end - start)), time.last])

    def means(all_series: list[Series | None]) -> Floats:
        return np.array(
            [np.nan if each is None else each.timeline(time).means(span)[0] for each in all_series]
        )

    products, sources = stage["product"].values.tolist(), stage["source"].values.tolist()
    reserve_prices = [reserves[name].price if name in reserves else None for name in products]
    return means([case.market.price, *reserve_prices]), means([case.inflow.get(name) for name in sources])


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
    """Return the stage whose end is nearest to the case's. A repeating strategy serves in any year."""
    starts, ends = as_instants(strategy["stage_start"].values), as_instants(strategy["stage_end"].values)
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


def _nearest_node(values: Floats, probabilities: Floats, wanted: Floats) -> int:
    exists = ~np.isnan(probabilities)
    return nearest_node(values[exists], probabilities[exists], wanted)


def _water_value_table(case: Case, reservoir: str, node: xr.Dataset) -> dict[str, object]:
    """Return the future value's slopes. Volumes that the case cannot reach are taken in one piece."""
    volumes, values = node["volume"].values, node["future_value"].values[0]
    first, last = np.searchsorted(volumes, case.start_volumes[reservoir] + _greatest_changes(case))
    top = len(volumes) - 1
    kept = np.unique(np.r_[0, np.arange(first - 2, last + 2), top].clip(0, top))
    slopes = np.diff(values[kept]) / np.diff(volumes[kept])
    return {"volume": volumes[kept], "value": np.r_[slopes, min(slopes[-1], 0)]}


def _greatest_changes(case: Case) -> Floats:
    """Return the most Mm3 by which a lone reservoir may fall, as a negative number, and rise."""
    watercourse, time = case.watercourse, case.horizon
    bounds = [each for each in constraints_of(case) if each.window is Window.THROUGHOUT]
    least_flows = [each.bound for each in bounds if (each.quantity, each.sense) == ("flow", Sense.LOWER)]
    has_ceiling = any(each.is_on_state and each.sense is Sense.UPPER for each in bounds)
    inflows = [series.timeline(time).means(time.edges) for series in case.inflow.values()]

    fall = sum(unit.flow_range[1] for unit in watercourse.units.values())
    # A gate could empty the reservoir, but does so only for a limit.
    fall += sum(np.nanmax(least.timeline(time).values, initial=0) for least in least_flows)
    if case.evaporation or (watercourse.gates and has_ceiling):
        fall = np.inf
    fall -= sum(inflow.min(initial=0) for inflow in inflows)
    rise = sum(inflow.max(initial=0) for inflow in inflows)
    rise += sum(pump.flow_range[1] for pump in watercourse.pumps.values())
    return (time.last - time.first) / HOUR * MM3_PER_HOUR * np.array([-fall, rise])


def _cuts_in_volumes(
    case: Case, node: xr.Dataset, reservoirs: list[str], inflow: Floats
) -> dict[str, object]:
    """Fix the other states of a node's cuts at their means, but for an inflow that the case gives."""
    cuts, count = cuts_at(node), len(reservoirs)
    slopes = cuts[:, 1:]
    state = node["usual_state"].values.copy()
    if "mixing" in node and not np.isnan(inflow).any():
        state[count : count + node.sizes["driver"]] = inflow.clip(0) @ np.linalg.pinv(node["mixing"].values)
    constants = cuts[:, 0] + slopes[:, count:] @ state[count:]
    labels = node["state"].values.tolist()
    for position, name in enumerate(reservoirs):
        if (
            label := f"level:{name}"
        ) in labels:  # A limit on its ramp has made the level a state beside the volume.
            around = state[position] + np.array([0, 1e-6])
            rise = np.diff(case.watercourse.reservoirs[name].level_at(around))[0] / 1e-6
            per_mm3 = slopes[:, labels.index(label)] * rise
            slopes[:, position] += per_mm3
            constants -= per_mm3 * state[position]
    # The profit to come without any water is no part of the water's value.
    return {"constant": constants - constants.min(), "slope": dict(zip(reservoirs, slopes.T, strict=False))}
