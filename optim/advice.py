"""Warnings about a case that an optimiser takes, but would plan badly."""

import math
from dataclasses import replace

import numpy as np

from cascade_sim.toolkit.model import HOUR, Case, ScheduleTable
from cascade_sim.toolkit.simulation import (
    figure,
    findings_in,
    money,
    plan_value,
    run_case,
    water_is_priced,
    when_sold,
)
from cascade_sim.toolkit.support import listed

_MOST_SHOWN = 20


def unvalued_water_warnings(case: Case) -> list[str]:
    follows_a_load = case.market.sale_price is None and when_sold(case).means(case.horizon.edges).all()
    if water_is_priced(case) or case.limits.end_volume or follows_a_load:
        return []
    return [
        "the water left at the end has no worth, so the plan empties the lakes: "
        "give market.water_value or limits.end_volume"
    ]


def unbounded_power_warnings(case: Case) -> list[str]:
    machines = case.watercourse.machines.items()
    names = [
        name for name, machine in machines if machine.power_range[1] == machine.flow_range[1] == math.inf
    ]
    if not names:
        return []
    return [
        f"nothing limits the power of {listed(names)}, so the curves are coarse "
        "and the plan may fall short: give max_power"
    ]


def undone_trade_warnings(case: Case, schedule: ScheduleTable) -> list[str]:
    if case.schedule.trade is None:
        return []
    old = np.nan_to_num(case.schedule.trade.timeline(case.horizon).means(schedule.edges))
    new = 0 * old if schedule.trade is None else schedule.trade
    undone = (abs(old) - (np.sign(old) * new).clip(0)).clip(0)
    if undone.max() < 0.1:
        return []
    energy = figure(float(undone @ np.diff(schedule.edges)) / HOUR)
    return [
        f"the plan leaves out {energy} MWh of the schedule's trades, as if they had not been made. "
        "If they have, add them to market.position"
    ]


def negative_price_warnings(case: Case, schedule: ScheduleTable) -> list[str]:
    """Say what it costs to keep from spilling, where the plan pays to generate for that."""
    if case.market.price is None:
        return []
    is_paying = case.market.price.timeline(case.horizon).means(schedule.edges) < 0
    is_paying &= when_sold(case).means(schedule.edges) == 0
    powers = schedule.setpoints.get("power", {})
    if not any((power[is_paying] > 0).any() for power in powers.values()):
        return []
    stopped = replace(
        schedule.without_claims(),
        setpoints=schedule.setpoints
        | {"power": {name: power * ~is_paying for name, power in powers.items()}},
    )
    planned, still = (run_case(each.applied_to(case)) for each in (schedule, stopped))
    gain = (plan_value(still) or 0) - (plan_value(planned) or 0)
    spilling = dict.fromkeys(each.object for each in findings_in(still, []) if each.kind == "spill")
    if gain < 1 or not spilling:
        return []
    generated = np.nansum(list(powers.values()), axis=0) * is_paying
    energy = figure(float(generated @ np.diff(schedule.edges)) / HOUR)
    return [
        f"the plan sells {energy} MWh at negative prices, since it avoids spill at any cost. Standing still "
        f"then, and letting {listed(spilling)} spill, is worth {money(gain, case.market.currency)} more. "
        "To allow that, give the spill a price under market.flow_cost, which may be 0"
    ]


def at_most_some(warnings: list[str]) -> list[str]:
    """Each window or stage of a long run may have its own."""
    more = len(warnings) - _MOST_SHOWN
    if more <= 0:
        return list(warnings)
    return [*warnings[:_MOST_SHOWN], f"later parts of the plan have {more:,} more such warnings"]
