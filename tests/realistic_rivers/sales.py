"""What has been sold, what is called of it, and what running costs: one function for each feature."""

import numpy as np

from realistic_rivers.market import MEAN_PRICE

SIGNS = {"up": [1], "down": [-1], "both": [1, -1]}


def add_activations(draft):
    """One call of up to an hour, or a signal that changes every few minutes for some hours."""
    for name, product in draft.fields["market"]["reserves"].items():
        if (
            name not in draft.schedule["reserve"]
            or product.get("pooled")
            or not product.get("spinning", True)
        ):
            continue
        if not draft.chance(0.6):
            continue
        signs, minutes = SIGNS[product["direction"]], draft.clock.minutes
        if draft.chance(0.6):
            when = draft.clock.during(*draft.clock.stretch(draft.rng, (0.2, 1), draft.chance(0.5)))
            product["activation"] = when * draft.pick(signs) * draft.pick([0.5, 1])
        else:
            shares = draft.rng.uniform(0, 0.8, minutes).round(2) * draft.rng.choice(signs, minutes)
            when = draft.clock.during(*draft.clock.stretch(draft.rng, (1, 4), on_edges=False))
            product["activation"] = when * np.repeat(shares, 3)[:minutes]
        if draft.chance(0.5):
            product["activation_price"] = 80


def add_costs(draft):
    market = draft.fields["market"]
    if not draft.chance(0.4):
        return
    outlets = [
        draft.names(section) for section in ("gates", "rivers", "plants", "units", "pumps", "reservoirs")
    ]
    for names in draft.some([names for names in outlets if names], 3):
        steps = {"flow": [0, round(draft.rng.uniform(2, 30))], "cost": [100, 3000]}
        market["flow_cost"][draft.pick(names)] = draft.pick(
            [0, 500, steps, draft.steps(0, 2000, (3, 12), True)]
        )
    if draft.chance(0.6):
        market["production_cost"][draft.pick(draft.names(draft.pick(["plants", "units"])))] = 3


def delivered(case, run, clock):
    """Net output less what is called of the reserves, in each minute of a result."""
    output = run.power.values.sum(axis=1) - run.pump_power.values.sum(axis=1)
    for product, machines in case.schedule.reserve.items():
        if (activation := case.market.reserves[product].activation) is not None:
            held = sum(clock.by_minute(series, case.horizon) for series in machines.values())
            output -= clock.by_minute(activation, case.horizon) * held
    return output


def add_position(draft):
    """What the plan delivers in each period, in lots of 0.1 MW. The last hours may not be sold yet."""
    if not draft.chance(0.4):
        return
    market, clock, lengths = draft.fields["market"], draft.clock, np.diff(draft.clock.edges)
    position = np.repeat(clock.period_means(delivered(draft.case(), draft.run, clock)).round(1), lengths)
    if draft.chance(0.6):
        is_open = clock.during(clock.next_edge(draft.pick([0, 120])), clock.minutes)
        market["buy_price"] = np.where(is_open, MEAN_PRICE + 25, np.nan)
        market["sale_price"] = MEAN_PRICE - 15 if draft.chance(0.7) else None
        if draft.chance(0.5):
            draft.schedule["trade"] = -5.0 * (clock.during(*clock.stretch(draft.rng, (1, 3))) & is_open)
            position = position - draft.schedule["trade"]
    if draft.chance(0.3):
        position[clock.next_edge(clock.minutes - 60 * draft.pick([3, 12])) :] = np.nan
    market["position"], market["currency"] = position, "EUR"
    market["imbalance_price"] = draft.pick([None, 60, {"short": 150, "long": 10}])
