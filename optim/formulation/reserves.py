"""Reserves: held on running machines, backed by room and by water, and sold by block."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.model.conditions import Reserve
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Time
from optim.formulation.limits import Limits
from optim.formulation.machines import Running
from optim.formulation.programme import Indices, Sum, known


@dataclass
class Reserves:
    """MW by product: on each machine, in all, and the most in all. `rooms` is by machine and direction."""

    held: dict[str, dict[str, Sum]] = field(default_factory=dict)
    totals: dict[str, Sum] = field(default_factory=dict)
    most: dict[str, Floats] = field(default_factory=dict)
    rooms: dict[tuple[str, str], Sum] = field(default_factory=dict)


def blocks_of(reserve: Reserve, time: Time) -> Indices:
    """Number the periods, so that those that sell the same amount have the same number."""
    periods = np.arange(len(time.edges) - 1)
    if reserve.block is None:
        return periods
    spans = np.searchsorted(time.divided((reserve.block,)), time.edges[:-1], side="right")
    labels = np.unique(reserve.pattern or [""], return_inverse=True)[1]
    within = labels[(periods - np.searchsorted(spans, spans)) % len(labels)]
    return np.unique(spans * len(labels) + within, return_inverse=True)[1]


def add_reserves(limits: Limits, machines: dict[str, Running], products: list[str]) -> Reserves:
    programme, outlook, trace = limits.programme, limits.outlook, limits.outlook.trace
    river, nothing, found = trace.river, known(0 * outlook.price), Reserves()
    water: dict[tuple[str, ...], Sum] = {}
    for product in products:
        reserve = trace.case.market.reserves[product]
        names = [
            n
            for n in (machines if reserve.units is None else reserve.units)
            if machines[n].curves[0].flows.shape[1] > 1
        ]
        cap = nothing.constant + np.inf
        if reserve.max_sale is not None:
            cap = np.nan_to_num(trace.strictest(reserve.max_sale, -1), nan=np.inf)
        total = found.totals[product] = programme.columns(0, cap)
        each = {name: np.minimum(cap, _most_on(limits, reserve, name, machines[name])) for name in names}
        found.most[product] = np.minimum(cap, sum(each.values(), nothing.constant))
        held: dict[str, Sum] = {}
        for direction in reserve.directions:
            if reserve.pooled or not held:
                held = {name: programme.columns(0, each[name]) for name in names}
                programme.keep(sum(held.values(), nothing) - total, 0, 0)
                for name in (name for name in names if machines[name].on.terms):
                    # Without this, a machine that is a little on could hold all, and the bound is loose.
                    programme.keep(held[name] - machines[name].on * each[name], high=0)
            found.held.setdefault(product, held)
            for name, mw in held.items():
                is_falling = (direction == "down") == (name in river.units)
                weight = (
                    _gamma(limits, name, each[name]) if is_falling and not machines[name].on.terms else 1.0
                )
                found.rooms[name, direction] = found.rooms.get((name, direction), nothing) + mw * weight
        if reserve.obligation is not None:
            limits.hold("obligation", product, "MW", total * -1, -trace.strictest(reserve.obligation, 1))
        for name, mw in found.held[product].items():
            if reserve.endurance is not None and reserve.direction != "down" and name in river.units:
                joined = river.joined_to(river.plants[river.plant_of[name]].from_)
                lakes = tuple(lake for lake in river.reservoirs if lake in joined)
                needed = mw * (_worst_rate(machines[name]) * reserve.endurance.seconds / 1e6)
                water[lakes] = water.get(lakes, nothing) + needed
    for (name, direction), needed in found.rooms.items():
        running, is_rising = machines[name], (direction == "up") == (name in river.units)
        room = (
            running.power_bound(-1) - running.setpoint
            if is_rising
            else running.setpoint - running.power_bound(0)
        )
        programme.keep(needed - room, high=0)
    for lakes, needed in water.items():
        needed *= 1 + outlook.margin(lakes[0], 0.01, "reserve")
        programme.keep(needed - sum((limits.water.volumes[lake] for lake in lakes), nothing), high=0)
        if programme.states is None:  # The simulator asks for it all through a period, and so at its start.
            programme.keep(needed - sum((limits.before("volume", lake) for lake in lakes), nothing), high=0)
    return found


def _most_on(limits: Limits, reserve: Reserve, name: str, running: Running) -> Floats:
    top = running.curves[-1].powers[:, -1] * ~limits.outlook.is_out(name)
    if reserve.max_share is None:
        return top
    return np.minimum(
        top, reserve.max_share * min(limits.outlook.trace.river.machines[name].power_range[1], top.max())
    )


def _gamma(limits: Limits, name: str, most: Floats) -> Floats:
    """With no on and off, a machine must reach its least output to hold its most: Helseth et al., (13)."""
    return np.maximum(limits.outlook.trace.river.machines[name].power_range[0] / most.clip(1e-3), 1)


def _worst_rate(running: Running) -> Floats:
    """The most m3/s that a MW takes."""
    return np.max(
        [(c.flows / np.maximum(c.powers, 1e-9) * (c.powers > 0)).max(axis=1) for c in running.curves], axis=0
    )


def sell_reserves(limits: Limits, reserves: Reserves) -> None:
    programme, trace = limits.programme, limits.outlook.trace
    for product, total in reserves.totals.items():
        reserve = trace.case.market.reserves[product]
        if reserve.price is not None:
            programme.earnings.append(total * (trace.means(reserve.price) * limits.outlook.hours))
        if reserve.block is not None:
            blocks = blocks_of(reserve, trace.time)
            programme.keep(total - programme.columns(count=blocks.max() + 1)[blocks], 0, 0)
