"""What a plan is worth: sales less purchases and start costs, plus the water left."""

from cascade_sim.checking.reserves import sold_reserves
from cascade_sim.checking.water_values import terminal_value, water_is_priced
from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.engine.run import Run
from cascade_sim.model.time import HOUR


def plan_value(run: Run) -> float | None:
    market, watercourse = run.case.market, run.watercourse
    if market.price is None and not water_is_priced(run.case):
        return None
    value = 0.0 if market.price is None else run.output.revenue.sum()
    for name, machine in watercourse.machines.items():
        value -= machine.start_cost * run.starts(name).sum()
        value -= machine.stop_cost * run.stops(name).sum()
    for (product, _), mw in sold_reserves(run).items():
        if (price := market.reserves[product].price) is not None:
            value += (run.means(price) * mw) @ run.seconds / HOUR

    left = dict(zip(watercourse.reservoirs, run.output.volume[-1].tolist(), strict=True))
    for node, arriving in water_in_transit(run.end.network, run.setup.inputs.end_step[-1]).items():
        if (reservoir := watercourse.reservoir_reached(run.end.layout.names[node])) is not None:
            left[reservoir] += arriving.sum() / 1e6
    return float(value + terminal_value(run.case, left))
