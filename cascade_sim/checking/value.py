"""What a plan is worth, and the sums that this is made of."""

from collections.abc import Mapping

import numpy as np

from cascade_sim.checking.costs import running_costs
from cascade_sim.checking.limits import penalties_of
from cascade_sim.checking.position import (
    position_of,
    settlement,
    timeline_of,
    total_activated,
    trade_income,
    when_sold,
)
from cascade_sim.checking.reserves import sold_reserves
from cascade_sim.checking.water_values import terminal_value, water_is_priced
from cascade_sim.engine.run import Arrived, Run
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.reserves import activated_power, activated_products
from cascade_sim.model.series import Floats, Timeline, product_means
from cascade_sim.model.watercourse import Watercourse

# Each sum of the breakdown, with its label. Costs are negative.
SUMS = {
    "energy": "Energy",
    "trades": "Trades",
    "imbalance": "Imbalance",
    "reserves": "Reserves",
    "starts": "Starts and stops",
    "costs": "Flow and production costs",
    "penalties": "Penalties",
    "water": "Water left",
}


def has_value(case: Case) -> bool:
    """Whether anything in the case has a price on it, other than starts and reserve capacity."""
    market = case.market
    prices = (market.price, market.buy_price, market.sale_price, market.imbalance_price)
    costs = (market.flow_cost, market.production_cost, case.limits.penalty)
    return any(prices) or any(costs) or water_is_priced(case)


def plan_value(run: Run) -> float | None:
    return None if (sums := breakdown_of(run)) is None else sum(sums.values())


def breakdown_of(run: Run) -> dict[str, float] | None:
    case = run.case
    if not has_value(case):
        return None
    sums = {
        "energy": _energy_income(run),
        "trades": 0 if case.schedule.trade is None else trade_income(case),
        "imbalance": 0 if case.market.position is None else settlement(run),
        "reserves": _reserve_income(run),
        "starts": -(_switching_costs(case.watercourse) * run.switch_counts).sum(),
        "costs": -sum(cost.sum() for cost in running_costs(run).values()),
        "penalties": -sum(penalties_of(run, each).sum() for each in constraints_of(case) if each.penalty),
        "water": _worth_of_water(run, -1, run.in_transit_at_end()) if water_is_priced(case) else 0,
    }
    return {name: float(amount) + 0.0 for name, amount in sums.items()}  # Adding 0.0 takes the sign off -0.0.


def water_at_start(run: Run) -> float:
    """What the water that the run began with is worth, at the values for its end."""
    return _worth_of_water(run, 0, run.in_transit_at_start()) if water_is_priced(run.case) else 0.0


@cached_by_identity
def _switching_costs(watercourse: Watercourse) -> Floats:
    """What a start of each machine costs, and in a second row a stop."""
    machines = watercourse.machines.values()
    return np.array([[each.start_cost for each in machines], [each.stop_cost for each in machines]], float)


def _energy_income(run: Run) -> float:
    """The position earns the price. So does the output where there is none, less what is sold otherwise."""
    case, edges = run.case, run.edges
    if case.market.price is None:
        return 0.0
    if case.market.position is None and case.schedule.trade is None and not activated_products(case):
        return float(run.revenue.sum())
    price, sold = timeline_of(case, case.market.price), when_sold(case)
    unsold = Timeline(sold.instants, 1 - sold.values)
    per_hour = product_means(edges, position_of(case), price)
    per_hour -= product_means(edges, timeline_of(case, case.schedule.trade), price, unsold)
    per_hour -= total_activated(case, edges, price, unsold)
    return float(per_hour @ run.hours + run.revenue @ unsold.means(edges))


def _reserve_income(run: Run) -> float:
    """Capacity earns its price, and activated energy its own."""
    case, income = run.case, 0.0
    for product, held in sold_reserves(run).items():
        reserve = case.market.reserves[product]
        if reserve.price is not None:
            income += float((run.means(reserve.price) * sum(held.values())) @ run.hours)
        if reserve.activation is not None:
            price = timeline_of(case, reserve.activation_price or case.market.price)
            income += sum(
                float(mw @ run.hours) for mw in activated_power(case, run.edges, price)[product].values()
            )
    return income


def _worth_of_water(run: Run, edge: int, in_transit: Mapping[str, Arrived]) -> float:
    volumes = {name: float(run.volume(name)[edge]) for name in run.watercourse.reservoirs}
    for node, arrived in in_transit.items():
        if (reservoir := run.watercourse.reservoir_reached(node)) is not None:
            volumes[reservoir] += arrived.total
    return terminal_value(run.case, volumes)
