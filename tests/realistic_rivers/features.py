"""Which features a case has, read from the case itself and not from what the generator meant to do."""

from zoneinfo import ZoneInfo

import numpy as np

from realistic_rivers.clock import Clock
from realistic_rivers.spoiling import orders_in

SERIES_LIMITS = [
    *(f"{bound}_{quantity}" for bound in ("min", "max") for quantity in ("level", "volume", "flow", "power")),
    *(f"{prefix}ramp_{way}" for prefix in ("", "power_", "level_", "volume_") for way in ("up", "down")),
]
LIMIT_KEYS = [*SERIES_LIMITS, "end_volume", "ramp_rules", "level_ramp_rules", "derating", "penalty", "groups"]


def features_of(case):
    """Map the name of every feature to whether the case has it."""
    families = (_layout, _waterways, _machines, _orders, _timing, _limits, _market)
    return {name: bool(present) for family in families for name, present in family(case).items()}


def _reservoir_at(watercourse, name):
    """The reservoir that water sent to a place comes to, or None for the sea."""
    if name in watercourse.rivers:
        return _reservoir_at(watercourse, watercourse.rivers[name].to)
    if name in watercourse.junctions:
        return next(tunnel.to for tunnel in watercourse.tunnels.values() if tunnel.from_ == name)
    return name


def _layout(case):
    watercourse = case.watercourse
    outfalls = [_reservoir_at(watercourse, plant.to) for plant in watercourse.plants.values()]
    inland = [name for name in outfalls if name]
    sizes = [reservoir.max_volume for reservoir in watercourse.reservoirs.values()]
    return {f"{count} plants": len(outfalls) == count for count in (1, 2, 3, 4)} | {
        "side branch": len(set(inland)) < len(inland),
        "second river": outfalls.count(None) > 1,
        "reservoir over 50 Mm3": max(sizes) > 50,
        "pond under 2 Mm3": min(sizes) < 2,
    }


def _waterways(case):
    watercourse = case.watercourse
    ways = [*watercourse.plants.values(), *watercourse.gates.values(), *watercourse.rivers.values()]
    spillways = [reservoir.spillway for reservoir in watercourse.reservoirs.values()]
    tunnel_ends = [tunnel.to for tunnel in watercourse.tunnels.values()]
    return {
        "spillway curve": any(spillway.level for spillway in spillways),
        "spillway with no curve": not all(spillway.level for spillway in spillways),
        "delay": any(way.delay.seconds for way in ways),
        "spread": any(way.spread for way in ways),
        "river reach": watercourse.rivers,
        "gate with level curves": any(gate.level_curves for gate in watercourse.gates.values()),
        "gate with difference curves": any(gate.difference_curves for gate in watercourse.gates.values()),
        "headrace tunnel": any(plant.from_ in watercourse.junctions for plant in watercourse.plants.values()),
        "tailrace tunnel": any(plant.to in watercourse.junctions for plant in watercourse.plants.values()),
        "two reservoirs on a headrace": any(tunnel_ends.count(name) > 1 for name in watercourse.junctions),
        "creek intake": watercourse.creek_intakes,
        "evaporation": case.evaporation,
    }


def _machines(case):
    units, pumps = case.watercourse.units.values(), case.watercourse.pumps.values()
    keys = ("power_curve", "nozzles", "forbidden_zones", "start_cost", "stop_cost", "penstock")
    times = ("ramp_time", "min_up_time", "min_down_time")
    return {
        **{key: any(getattr(unit, key) for unit in units) for key in keys},
        **{key: any(getattr(unit, key).seconds for unit in units) for key in times},
        "hill chart": any(isinstance(unit.turbine_efficiency, tuple) for unit in units),
        "fixed-speed pump": any(pump.fixed_speed for pump in pumps),
        "variable-speed pump": any(not pump.fixed_speed for pump in pumps),
    }


def _orders(case):
    schedule, watercourse = case.schedule, case.watercourse
    keys = ("pump_power", "pump_flow", "gate_flow", "gate_opening", "tunnel_opening")
    return {
        **{key: getattr(schedule, key) for key in keys},
        **{
            f"{key} of {kind}": set(getattr(schedule, key)) & set(getattr(watercourse, kind))
            for key in ("power", "discharge")
            for kind in ("units", "plants")
        },
        "plant holds a level": set(schedule.hold_level) & set(watercourse.plants),
        "gate holds a level": set(schedule.hold_level) & set(watercourse.gates),
        **{
            f"outage of {kind}": set(case.outages) & set(getattr(watercourse, kind))
            for kind in ("units", "pumps", "plants", "gates")
        },
    }


def _timing(case):
    clock = Clock(case.horizon.edges)
    offsets = {
        clock.moment(edge).astimezone(ZoneInfo(case.time.timezone)).utcoffset() for edge in clock.edges
    }
    lengths = set(np.diff(clock.edges)[:-1].tolist())

    def changes_within_a_period(series):
        values = np.nan_to_num(clock.by_minute(series, case.horizon))
        return not np.isin(np.flatnonzero(np.diff(values)) + 1, clock.edges).all()

    orders = [getattr(case.schedule, key)[name] for key, name in orders_in(case)]
    return {
        "clock change": len(offsets) > 1,
        "uneven periods": len(lengths) > 1,
        "periods of 15 min": lengths == {15},
        "periods of 2 h": lengths == {120},
        "order changes within a period": any(map(changes_within_a_period, orders)),
        "inflow changes within a period": any(map(changes_within_a_period, case.inflow.values())),
        "outage starts within a period": any(map(changes_within_a_period, case.outages.values())),
    }


def _limits(case):
    limits, clock = case.limits, Clock(case.horizon.edges)
    limited = {name for key in (*SERIES_LIMITS, "ramp_rules") for name in getattr(limits, key)}
    all_series = [series for key in SERIES_LIMITS for series in getattr(limits, key).values()]
    rules = [rule for each in limits.ramp_rules.values() for rule in each]
    kinds = ("plants", "units", "pumps", "gates", "rivers", "tunnels", "junctions")
    return {
        **{f"limits.{key}": getattr(limits, key) for key in LIMIT_KEYS},
        **{f"limit on {kind}": limited & set(getattr(case.watercourse, kind)) for kind in kinds},
        "limit on groups": limited & set(limits.groups),
        "ramp rule with a band": any(rule.between for rule in rules),
        "ramp rule over a day": any(rule.per.seconds > 20 * 3600 for rule in rules),
        "ramp rule with no band": any(not rule.between for rule in rules),
        "limit for part of the time": any(
            np.isnan(clock.by_minute(series, case.horizon)).any() for series in all_series
        ),
    }


def _market(case):
    products = case.market.reserves
    keys = (
        "pooled",
        "endurance",
        "block",
        "max_sale",
        "max_share",
        "units",
        "activation",
        "activation_price",
    )
    sales = ("position", "buy_price", "sale_price", "imbalance_price", "flow_cost", "production_cost")
    return {
        "price": case.market.price is not None,
        "water values": case.market.water_value,
        **{key: getattr(case.market, key) for key in sales},
        "trade": case.schedule.trade,
        "priced spill": case.market.flow_cost.keys() & case.watercourse.reservoirs.keys(),
        "standing reserve": any(not each.spinning for each in products.values()),
        "assigned reserve": case.schedule.reserve,
        "unassigned obligation": set(products) - set(case.schedule.reserve),
        **{f"reserve with {key}": any(getattr(each, key) for each in products.values()) for key in keys},
    }
