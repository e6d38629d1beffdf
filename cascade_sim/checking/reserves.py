"""Reserves: each needs room on a running machine, and water behind it.

room      sum of the MW that a machine holds in a direction <= the distance to that end of its zone
water     sum of MW x (flow / power) x endurance <= the least volume behind the units
"""

from collections.abc import Collection, Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, episodes_of, figure
from cascade_sim.checking.quantities import whole_interval_means
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.market import Reserve
from cascade_sim.model.reserves import (
    can_regulate,
    endurance_seconds,
    holders_of,
    raises_power,
    reservoirs_behind,
)
from cascade_sim.model.series import Floats

# MW in each interval, by product and machine.
Sold = dict[str, dict[str, Floats]]
# Mm3 in each interval, by the reservoirs that units draw on together.
WaterNeeded = dict[tuple[str, ...], Floats]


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


def reserve_findings(run: Run) -> Iterator[Finding]:
    sold, products = sold_reserves(run), run.case.market.reserves
    obligations = unassigned_obligations(run, sold)
    for name in dict.fromkeys(machine for held in sold.values() for machine in held):
        for direction in ("up", "down"):
            lack = -_room_left(run, sold, name, direction)
            yield from _lacking(
                run, name, lack, "MW", f"of room for the {direction}ward reserve that it holds"
            )
    for direction in ("up", "down"):
        pooled = {p: _total(run, held) for p, held in sold.items() if products[p].pooled}
        for product, mw in pooled.items():
            yield from _beyond_shared_room(run, sold, {product: mw}, direction)
        for sharing in (pooled, obligations):
            if sum(direction in products[product].directions for product in sharing) > 1:
                yield from _beyond_shared_room(run, sold, sharing, direction)
    for product, held in sold.items():
        yield from _against_market_rules(run, product, held)
    for product, obliged in obligations.items():
        lack = obliged - _total_room(run, sold, products[product])
        yield from _lacking(run, product, lack, "MW", "of its obligation")
    for reservoirs, volume in _water_needed(run, sold, obligations).items():
        lack = volume - _stored(run, reservoirs)
        yield from _lacking(run, reservoirs[0], lack, "Mm3", "of the water behind the sold reserves")


def uneven_blocks(run: Run) -> Iterator[RunWarning]:
    """These are warnings only: a case that goes on from another may start within the market's block."""
    time = run.time
    for product, held in sold_reserves(run).items():
        reserve, mw = run.case.market.reserves[product], _total(run, held)
        if reserve.block is None:
            continue
        blocks = blocks_of(reserve, time)[np.searchsorted(time.edges, run.edges[:-1], side="right") - 1]
        least = np.full(blocks.max() + 1, np.inf)
        np.minimum.at(least, blocks, mw)
        obliged = 0 if reserve.obligation is None else run.strictest(reserve.obligation, 1)
        excess = mw - np.fmax(least[blocks], obliged)
        if len(uneven := np.flatnonzero(excess > TOLERANCES["MW"])):
            text = (
                f"{product} is sold in blocks of {reserve.block} from the start, but up to "
                f"{figure(excess.max())} MW is held for only part of a block, first at "
                f"{time.local(int(run.edges[uneven[0]]))}. The value counts all of it as sold"
            )
            yield RunWarning(f"blocks of {product}", text, amount=float(excess.max()))


def _total(run: Run, held: dict[str, Floats]) -> Floats:
    return sum(held.values(), 0 * run.hours)


def _lacking(run: Run, name: str, lack: Floats, unit: str, what: str) -> Iterator[Finding]:
    return episodes_of(run).of_worst(
        "reserve", name, lack, unit, lambda worst, _: f"{name} lacks up to {worst} {what} {{when}}"
    )


def _room_left(run: Run, sold: Sold, name: str, direction: str) -> Floats:
    """The MW that a machine can move within its zone, less what it alone must hold."""
    machine = run.watercourse.machines[name]
    power = (
        whole_interval_means(run, "power", name) if name in run.watercourse.units else run.machine_power(name)
    )
    if machine.ramp_time.seconds:  # The room is around its setpoint, to which a ramp is only the way.
        setpoint = run.power_setpoint(name)
        power = np.where((setpoint > 0) & (power > 0), setpoint, power)
    is_rising, room = raises_power(run.watercourse, name, direction), np.zeros(len(power))
    for low, high, _ in machine.zones if can_regulate(machine) else ():
        is_within = (power > 0) & (power >= low - TOLERANCES["MW"]) & (power <= high + TOLERANCES["MW"])
        room = np.where(is_within, np.maximum(room, high - power if is_rising else power - low), room)
    for product, held in sold.items():
        reserve = run.case.market.reserves[product]
        if name in held and direction in reserve.directions and not reserve.pooled:
            room = room - held[name]
    return room


def _beyond_shared_room(run: Run, sold: Sold, needs: dict[str, Floats], direction: str) -> Iterator[Finding]:
    """Products that are tied to no one machine must together fit in the room that the others leave."""
    products = run.case.market.reserves
    needs = {product: mw for product, mw in needs.items() if direction in products[product].directions}
    if needs:
        holders = {name for product in needs for name in holders_of(products[product], run.watercourse)}
        room = sum(_room_left(run, sold, name, direction).clip(0) for name in holders)
        yield from _lacking(
            run, " and ".join(needs), _total(run, needs) - room, "MW", f"of {direction}ward room"
        )


def _against_market_rules(run: Run, product: str, held: dict[str, Floats]) -> Iterator[Finding]:
    reserve, episodes = run.case.market.reserves[product], episodes_of(run)
    for name, mw in held.items():
        if name not in holders_of(reserve, run.watercourse):
            yield from _lacking(run, name, mw, "MW", f"of {product}, which it may not hold,")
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
        yield from _lacking(run, product, lack, "MW", "of its obligation")


def _greatest_share(run: Run, reserve: Reserve, name: str) -> float:
    max_power = run.watercourse.machines[name].power_range[1]
    return np.inf if reserve.max_share is None else reserve.max_share * max_power


def _rooms_for(run: Run, sold: Sold, reserve: Reserve, directions: Collection[str]) -> Floats:
    """The MW of a product that each of its holders has room for in all these directions, by interval."""
    rooms = [
        np.min([_room_left(run, sold, name, each) for each in directions], axis=0).clip(
            0, _greatest_share(run, reserve, name)
        )
        for name in holders_of(reserve, run.watercourse)
    ]
    return np.reshape(rooms, (len(rooms), len(run.hours)))


def _total_room(run: Run, sold: Sold, reserve: Reserve) -> Floats:
    if reserve.pooled:
        return np.min(
            [_rooms_for(run, sold, reserve, [each]).sum(axis=0) for each in reserve.directions], axis=0
        )
    return _rooms_for(run, sold, reserve, reserve.directions).sum(axis=0)


def flow_per_power(run: Run, name: str) -> Floats:
    """The m3/s that each of a unit's MW takes, or 0 where it stands. A pump's upward reserve takes none."""
    power = run.machine_power(name) * (name in run.watercourse.units)
    return np.divide(run.flow(name), power, np.zeros(len(power)), where=power > 0)


def _stored(run: Run, reservoirs: tuple[str, ...]) -> Floats:
    return sum(map(run.least_volume, reservoirs), 0 * run.hours)


def _water_needed(run: Run, sold: Sold, obligations: dict[str, Floats]) -> WaterNeeded:
    needed: WaterNeeded = {}
    for product in (*sold, *obligations):
        reserve = run.case.market.reserves[product]
        if not (seconds := endurance_seconds(reserve)):
            continue
        held = sold.get(product) or _assigned(run, sold, reserve, obligations[product], needed)
        for name, mw in held.items():
            if name in run.watercourse.units and (behind := reservoirs_behind(run.watercourse, name)):
                needed[behind] = needed.get(behind, 0) + mw * flow_per_power(run, name) * seconds / 1e6
    return needed


def _assigned(
    run: Run, sold: Sold, reserve: Reserve, obliged: Floats, needed: WaterNeeded
) -> dict[str, Floats]:
    """Share out an obligation: first where there is water for it, to the machines that need least."""
    names, intervals = holders_of(reserve, run.watercourse), np.arange(len(obliged))
    if not names:
        return {}
    rooms = _rooms_for(run, sold, reserve, ["up"] if reserve.pooled else reserve.directions)
    mm3_per_mw = np.array([flow_per_power(run, name) for name in names]) * endurance_seconds(reserve) / 1e6
    behind = [reservoirs_behind(run.watercourse, name) for name in names]
    store_of = np.array([behind.index(reservoirs) for reservoirs in behind])
    spare = np.array([_stored(run, reservoirs) - needed.get(reservoirs, 0) for reservoirs in behind])
    held = np.zeros_like(rooms)
    for needs_water in (True, False):
        for machine in mm3_per_mw.argsort(
            axis=0
        ):  # The best in each interval, then the next best, and so on.
            here, store = (machine, intervals), (store_of[machine], intervals)
            taken = np.minimum(rooms[here] - held[here], obliged - held.sum(axis=0))
            if needs_water:
                backed = spare[store].clip(0) / np.maximum(mm3_per_mw[here], 1e-300)
                taken = np.where(mm3_per_mw[here] > 0, np.minimum(taken, backed), taken)
            held[here] += taken
            spare[store] -= taken * mm3_per_mw[here]
    return dict(zip(names, held, strict=True))
