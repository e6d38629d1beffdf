"""What a plan is worth: sales less purchases and start costs, plus reserves sold and the water left."""

from cascade_sim.checking.reserves import sold_reserves
from cascade_sim.checking.water_values import terminal_value, water_is_priced
from cascade_sim.engine.run import Run


def plan_value(run: Run) -> float | None:
    market, watercourse = run.case.market, run.watercourse
    if market.price is None and not water_is_priced(run.case):
        return None
    value = 0.0 if market.price is None else run.revenue.sum()
    for name, machine in watercourse.machines.items():
        value -= machine.start_cost * run.starts(name).sum() + machine.stop_cost * run.stops(name).sum()
    for product, held in sold_reserves(run).items():
        if (price := market.reserves[product].price) is not None:
            value += (run.means(price) * sum(held.values())) @ run.hours

    end_volumes = {name: float(run.volume(name)[-1]) for name in watercourse.reservoirs}
    for node, arrived in run.in_transit_at_end().items():
        if (reservoir := watercourse.reservoir_reached(node)) is not None:
            end_volumes[reservoir] += arrived.total
    return float(value + terminal_value(run.case, end_volumes))
