"""Sold reserves: each needs room on a running machine, and water behind it."""

from collections.abc import Collection, Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, episodes_of, figure
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.market import Reserve
from cascade_sim.model.series import Floats

Sold = dict[tuple[str, str], Floats]


def sold_reserves(run: Run) -> Sold:
    """The MW of each product on each machine."""
    return {
        (product, name): np.nan_to_num(run.means(series))
        for product, machines in run.case.schedule.reserve.items()
        for name, series in machines.items()
    }


def room_needed(run: Run, sold: Sold, name: str, direction: str, *, with_pooled: bool = False) -> Floats:
    """The MW that a machine's reserves take. `with_pooled` adds the pooled ones, in their first direction."""
    needed = np.zeros(len(run.seconds))
    for (product, machine), mw in sold.items():
        reserve = run.case.market.reserves[product]
        counts = with_pooled and direction == reserve.directions[0] if reserve.pooled else True
        if machine == name and direction in reserve.directions and counts:
            needed += mw
    return needed


def reserve_findings(run: Run) -> Iterator[Finding]:
    sold = sold_reserves(run)
    for name in dict.fromkeys(machine for _, machine in sold):
        for direction in ("up", "down"):
            lack = -_room_left(run, sold, name, direction)
            yield from _lacking(
                run, name, lack, "MW", f"of room for the {direction}ward reserve that it holds"
            )
    yield from _beyond_the_pool(run, sold)
    for product, reserve in run.case.market.reserves.items():
        yield from _against_obligation(run, sold, product, reserve)
    yield from _unassigned_together(run, sold)
    yield from _without_water(run)


def uneven_blocks(run: Run) -> Iterator[RunWarning]:
    """These are warnings only: a case that goes on from another may start within the market's block."""
    sold, time = sold_reserves(run), run.time
    periods = np.searchsorted(time.edges, run.edges[:-1], side="right") - 1
    for product, reserve in run.case.market.reserves.items():
        if reserve.block is None:
            continue
        held = sum((mw for (p, _), mw in sold.items() if p == product), 0 * run.hours)
        blocks = blocks_of(reserve, time)[periods]
        least = np.full(blocks.max() + 1, np.inf)
        np.minimum.at(least, blocks, held)
        owed = 0 if reserve.obligation is None else run.strictest(reserve.obligation, 1)
        excess = held - np.fmax(least[blocks], owed)
        if len(uneven := np.flatnonzero(excess > TOLERANCES["MW"])):
            text = (
                f"{product} is sold in blocks of {reserve.block} from the start, but up to "
                f"{figure(excess.max())} MW is held for only part of a block, first at "
                f"{time.local(int(run.edges[uneven[0]]))}. The value counts all of it as sold"
            )
            yield RunWarning(f"blocks of {product}", text, amount=float(excess.max()))


def _lacking(run: Run, name: str, lack: Floats, unit: str, what: str) -> Iterator[Finding]:
    return episodes_of(run).of_worst(
        "reserve", name, lack, unit, lambda worst, _: f"{name} lacks up to {worst} {what} {{when}}"
    )


def _room_left(run: Run, sold: Sold, name: str, direction: str) -> Floats:
    """The MW that a machine can move within its zone, less what it alone must hold. Up is less pumping."""
    power, machine = run.machine_power(name), run.watercourse.machines[name]
    if machine.ramp_time.seconds:  # The room is around its order, to which a ramp is only the way.
        order = run.setting(run.keys_of(name)[0], name)
        power = np.where(np.isnan(order) | run.follows_flow(name) | (power == 0), power, order)
    rising = (direction == "up") == (name in run.watercourse.units)
    room = np.zeros(len(power))
    for low, high, _ in () if getattr(machine, "fixed_speed", None) else machine.zones:
        within = (power > 0) & (power >= low - 0.01) & (power <= high + 0.01)
        room = np.where(within, np.maximum(room, high - power if rising else power - low), room)
    return room - room_needed(run, sold, name, direction)


def _beyond_the_pool(run: Run, sold: Sold) -> Iterator[Finding]:
    """Each pooled product, and all of them together, must fit in the room that the others leave."""
    products = run.case.market.reserves
    for direction in ("up", "down"):
        pooled = tuple(
            dict.fromkeys(p for p, _ in sold if products[p].pooled and direction in products[p].directions)
        )
        for pool in dict.fromkeys([*zip(pooled), pooled]) if pooled else ():
            held = sum((mw for (p, _), mw in sold.items() if p in pool), 0 * run.hours)
            yield from _beyond_shared_room(run, sold, pool, direction, held)


def _beyond_shared_room(
    run: Run, sold: Sold, products: Collection[str], direction: str, needed: Floats
) -> Iterator[Finding]:
    reserves = run.case.market.reserves
    names = {name for product in products for name in reserves[product].units or run.watercourse.machines}
    room = sum(_room_left(run, sold, name, direction).clip(0) for name in names)
    return _lacking(run, " and ".join(products), needed - room, "MW", f"of {direction}ward room")


def _against_obligation(run: Run, sold: Sold, product: str, reserve: Reserve) -> Iterator[Finding]:
    allowed = list(run.watercourse.machines) if reserve.units is None else reserve.units
    held = {name: mw for (p, name), mw in sold.items() if p == product}
    for name, mw in held.items():
        if name not in allowed:
            yield from _lacking(run, name, mw, "MW", f"of {product}, which it may not hold,")
    for name, mw in held.items() if reserve.max_share is not None else ():
        yield from episodes_of(run).of_worst(
            "reserve",
            name,
            mw - (reserve.max_share or 0) * run.watercourse.machines[name].power_range[1],
            "MW",
            lambda worst, _: f"{name} holds up to {worst} more than its share of {product} {{when}}",
        )
    if reserve.max_sale is not None and held:
        excess = sum(held.values()) - run.strictest(reserve.max_sale, -1)
        yield from episodes_of(run).of_worst(
            "reserve",
            product,
            excess,
            "MW",
            lambda worst, _: f"up to {worst} too much {product} is sold {{when}}",
        )
    if reserve.obligation is None:
        return
    if not held:  # The plan does not say who holds it, so any room will do.
        rooms = np.array(
            [[_room_for(run, sold, name, d, reserve) for name in allowed] for d in reserve.directions]
        )
        held = {"": rooms.sum(axis=1).min(axis=0) if reserve.pooled else rooms.min(axis=0).sum(axis=0)}
    yield from _lacking(
        run, product, run.strictest(reserve.obligation, 1) - sum(held.values()), "MW", "of its obligation"
    )


def _room_for(run: Run, sold: Sold, name: str, direction: str, reserve: Reserve) -> Floats:
    most = (
        np.inf
        if reserve.max_share is None
        else reserve.max_share * run.watercourse.machines[name].power_range[1]
    )
    return _room_left(run, sold, name, direction).clip(0, most)


def _unassigned_together(run: Run, sold: Sold) -> Iterator[Finding]:
    """Obligations that the plan gives to no machine cannot all have the same room."""
    products, assigned = run.case.market.reserves, {product for product, _ in sold}
    for direction in ("up", "down"):
        owed = {
            product: np.nan_to_num(run.strictest(reserve.obligation, 1))
            for product, reserve in products.items()
            if reserve.obligation is not None and product not in assigned and direction in reserve.directions
        }
        if len(owed) > 1:
            needed = sum(owed.values(), 0 * run.hours)
            yield from _beyond_shared_room(run, sold, owed, direction, needed)


def _without_water(run: Run) -> Iterator[Finding]:
    for reservoirs, volume in water_needed(run).items():
        stored = sum(run.least_volume(reservoir) for reservoir in reservoirs)
        yield from _lacking(
            run, reservoirs[0], volume - stored, "Mm3", "of the water behind the sold reserves"
        )


def water_needed(run: Run) -> dict[tuple[str, ...], Floats]:
    """An upward reserve with an `endurance` needs the water to run that long, at the unit's present rate."""
    sold = sold_reserves(run)
    watercourse, needed = run.watercourse, dict[tuple[str, ...], Floats]()
    for (product, name), mw in sold.items():
        reserve = run.case.market.reserves[product]
        if reserve.endurance is None or reserve.direction == "down" or name not in watercourse.units:
            continue
        source = watercourse.plants[watercourse.plant_of[name]].from_
        reservoirs = tuple(
            reservoir for reservoir in watercourse.reservoirs if reservoir in watercourse.joined_to(source)
        )
        power, flow = run.machine_power(name), run.flow(name)
        rate = np.divide(flow, power, np.zeros(len(mw)), where=power > 0)
        needed[reservoirs or (source,)] = (
            needed.get(reservoirs or (source,), 0) + mw * rate * reserve.endurance.seconds / 1e6
        )
    return needed
