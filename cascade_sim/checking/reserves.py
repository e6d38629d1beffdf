"""Reserves: each needs room on a machine, and must keep to the rules of its market.

    sum of the MW that a machine holds in a direction <= the distance to that end of its zone

The distance counts from the power that the machine would have if nothing were called. A unit that stands
still has room only for upward reserve that need not be spinning.
"""

from collections.abc import Collection, Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, episodes_of, figure
from cascade_sim.checking.quantities import interval_means, whole_interval_means
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.activation import power_called
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import without_activation
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.constraints import derated_power
from cascade_sim.model.market import Reserve
from cascade_sim.model.reserves import (
    activated_products,
    activated_share,
    can_regulate,
    holders_of,
    may_stand,
    raises_power,
)
from cascade_sim.model.series import Floats

# MW in each interval, by product and machine.
Sold = dict[str, dict[str, Floats]]
_NO_POWER = 1e-6  # MW


def sold_reserves(run: Run) -> Sold:
    """What the schedule gives to each machine to hold. A product that it gives to none is left out."""
    return {
        product: {name: np.nan_to_num(run.means(series)) for name, series in machines.items()}
        for product, machines in run.case.schedule.reserve.items()
        if machines
    }


def unassigned_obligations(run: Run, sold: Sold) -> dict[str, Floats]:
    """The MW of each obligation that the schedule gives to no machine, for which any room will do."""
    return {
        product: np.nan_to_num(run.strictest(reserve.obligation, 1))
        for product, reserve in run.case.market.reserves.items()
        if reserve.obligation is not None and product not in sold
    }


def reserve_findings(as_called: Run) -> Iterator[Finding]:
    run = without_activation(as_called)
    sold, products = sold_reserves(run), run.case.market.reserves
    obligations = unassigned_obligations(run, sold)
    for name in dict.fromkeys(machine for held in sold.values() for machine in held):
        for direction in ("up", "down"):
            lack = -np.minimum(
                *(_room_left(run, sold, name, direction, spinning) for spinning in (True, False))
            )
            yield from lacking(
                run, name, lack, "MW", f"of room for the {direction}ward reserve that it holds"
            )
    for name in run.case.limits.derating.keys() & run.watercourse.plants.keys() if sold else ():
        yield from _beyond_derated_plant(run, sold, name)
    for direction in ("up", "down"):
        pooled = {p: _total(run, held) for p, held in sold.items() if products[p].pooled}
        for product, mw in pooled.items():
            yield from _beyond_shared_room(run, sold, {product: mw}, direction)
        for sharing in (pooled, obligations):
            if sum(direction in products[product].directions for product in sharing) > 1:
                yield from _beyond_shared_room(run, sold, sharing, direction)
    for name, mw in power_called(run.case, run.edges).items():
        if any(products[product].pooled and name in held for product, held in sold.items()):
            # The room may be anywhere, but a call falls to the machine that the schedule names.
            yield from lacking(
                run, name, -mw - run.machine_power(name), "MW", "of the power that it is called to give up"
            )
    for product, held in sold.items():
        yield from _against_market_rules(run, product, held)
    for product, obliged in obligations.items():
        lack = obliged - _total_room(run, sold, products[product])
        yield from lacking(run, product, lack, "MW", "of its obligation")


def idle_activations(run: Run) -> Iterator[RunWarning]:
    """Warn of an activation that moves nothing."""
    for product in activated_products(run.case):
        reserve = run.case.market.reserves[product]
        assert reserve.activation is not None
        asked = abs(np.nan_to_num(run.means(reserve.activation)))
        held = _total(run, sold_reserves(run).get(product, {}))
        is_called = abs(activated_share(reserve, run.time).means(run.edges)) > 0
        if is_called.any() and not held[is_called].any():
            text = f"{product} is activated, but the schedule gives it to no machine then, so nothing moves"
            yield RunWarning(f"activation of {product}", text)
        if (asked[~is_called] > 0).any():
            other, sign = ("down", "negative") if reserve.direction == "up" else ("up", "positive")
            text = (
                f"{product} has no {other}ward reserve, so the {sign} values of its activation move nothing"
            )
            yield RunWarning(f"direction of {product}", text)


def uneven_blocks(run: Run) -> Iterator[RunWarning]:
    """These are warnings only: the market may have bought more for a part of a block."""
    time = run.time
    for product, held in sold_reserves(run).items():
        reserve, mw = run.case.market.reserves[product], _total(run, held)
        if reserve.block is None:
            continue
        blocks = blocks_of(reserve, time)[run.period_of_interval]
        least = np.full(blocks.max() + 1, np.inf)
        np.minimum.at(least, blocks, mw)
        obliged = 0 if reserve.obligation is None else run.strictest(reserve.obligation, 1)
        excess = mw - np.fmax(least[blocks], obliged)
        if len(uneven := np.flatnonzero(excess > TOLERANCES["MW"])):
            text = (
                f"{product} is sold in blocks of {reserve.block}, but up to "
                f"{figure(excess.max())} MW is held for only part of a block, first at "
                f"{time.local(int(run.edges[uneven[0]]))}. The value counts all of it as sold"
            )
            yield RunWarning(f"blocks of {product}", text, amount=float(excess.max()))


def _total(run: Run, held: dict[str, Floats]) -> Floats:
    return sum(held.values(), 0 * run.hours)


def lacking(run: Run, name: str, lack: Floats, unit: str, what: str) -> Iterator[Finding]:
    return episodes_of(run).of_worst(
        "reserve", name, lack, unit, lambda worst, _: f"{name} lacks up to {worst} {what} {{when}}"
    )


def _room_left(run: Run, sold: Sold, name: str, direction: str, spinning: bool) -> Floats:
    """The MW that a machine can move within its zone, less what it alone must hold.

    While it stands still, the room for `spinning` products is none, and that for the others is all its power.
    """
    watercourse, machine = run.watercourse, run.watercourse.machines[name]
    power = whole_interval_means(run, "power", name) if name in watercourse.units else run.machine_power(name)
    if machine.ramp_time.seconds:  # The room is around its setpoint, to which a ramp is only the way.
        setpoint = run.power_setpoint(name)
        power = np.where((setpoint > 0) & (power > 0), setpoint, power)
    stands, top = power <= _NO_POWER, derated_power(run.case, name, run.edges)
    is_rising, room = raises_power(watercourse, name, direction), np.zeros(len(power))
    for low, high, _ in machine.zones if can_regulate(machine) else ():
        is_within = ~stands & (power >= low - TOLERANCES["MW"]) & (power <= high + TOLERANCES["MW"])
        distance = np.minimum(high, top) - power if is_rising else power - low
        room = np.where(is_within, np.maximum(room, distance), room)
    if machine.ramp_time.seconds:  # One that is ramping down could start again.
        stands |= ~run.is_on(name)
    if not spinning and direction == "up" and name in watercourse.units:
        room = np.where(stands & ~run.is_out(name), np.minimum(machine.power_range[1], top), room)
    for product, held in sold.items():
        reserve = run.case.market.reserves[product]
        if name in held and direction in reserve.directions and not reserve.pooled:
            has_own_room = spinning and direction == "up" and may_stand(reserve, watercourse, name)
            room = room - held[name] * ~(stands & has_own_room)
    return room


def _beyond_derated_plant(run: Run, sold: Sold, name: str) -> Iterator[Finding]:
    """A plant's power and the upward reserve on its units must together fit under its derating."""
    units = run.watercourse.plants[name].units
    upward = (held for product, held in sold.items() if "up" in run.case.market.reserves[product].directions)
    needed = sum((held[unit] for held in upward for unit in units if unit in held), 0 * run.hours)
    room = (derated_power(run.case, name, run.edges) - interval_means(run, "power", name)).clip(0)
    return lacking(run, name, needed - room, "MW", "of room for the upward reserve that it holds")


def _beyond_shared_room(run: Run, sold: Sold, needs: dict[str, Floats], direction: str) -> Iterator[Finding]:
    """Products that are tied to no one machine must together fit in the room that the others leave."""
    products = run.case.market.reserves
    needs = {product: mw for product, mw in needs.items() if direction in products[product].directions}
    lacks = []
    for spinning in {products[product].spinning for product in needs}:
        sharing = {product: mw for product, mw in needs.items() if products[product].spinning or not spinning}
        holders = {name for product in sharing for name in holders_of(products[product], run.watercourse)}
        room = sum(_room_left(run, sold, name, direction, spinning).clip(0) for name in holders)
        lacks.append(_total(run, sharing) - room)
    if lacks:
        yield from lacking(run, " and ".join(needs), np.max(lacks, axis=0), "MW", f"of {direction}ward room")


def _against_market_rules(run: Run, product: str, held: dict[str, Floats]) -> Iterator[Finding]:
    reserve, episodes = run.case.market.reserves[product], episodes_of(run)
    for name, mw in held.items():
        if name not in holders_of(reserve, run.watercourse):
            yield from lacking(run, name, mw, "MW", f"of {product}, which it may not hold,")
        yield from episodes.of_worst(
            "reserve",
            name,
            mw - _greatest_share(run, reserve, name),
            "MW",
            lambda worst, _: f"{name} holds up to {worst} more than its share of {product} {{when}}",
        )
    if reserve.max_sale is not None:
        excess = _total(run, held) - run.strictest(reserve.max_sale, -1)
        yield from episodes.of_worst(
            "reserve",
            product,
            excess,
            "MW",
            lambda worst, _: f"up to {worst} too much {product} is sold {{when}}",
        )
    if reserve.obligation is not None:
        lack = run.strictest(reserve.obligation, 1) - _total(run, held)
        yield from lacking(run, product, lack, "MW", "of its obligation")


def _greatest_share(run: Run, reserve: Reserve, name: str) -> float:
    max_power = run.watercourse.machines[name].power_range[1]
    return np.inf if reserve.max_share is None else reserve.max_share * max_power


def rooms_for(run: Run, sold: Sold, reserve: Reserve, directions: Collection[str]) -> Floats:
    """The MW of a product that each of its holders has room for in all these directions, by interval."""
    rooms = [
        np.min([_room_left(run, sold, name, each, reserve.spinning) for each in directions], axis=0).clip(
            0, _greatest_share(run, reserve, name)
        )
        for name in holders_of(reserve, run.watercourse)
    ]
    return np.reshape(rooms, (len(rooms), len(run.hours)))


def _total_room(run: Run, sold: Sold, reserve: Reserve) -> Floats:
    if reserve.pooled:
        return np.min(
            [rooms_for(run, sold, reserve, [each]).sum(axis=0) for each in reserve.directions], axis=0
        )
    return rooms_for(run, sold, reserve, reserve.directions).sum(axis=0)
