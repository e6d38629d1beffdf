"""Prices, water values and reserves: one function for each feature."""

from itertools import pairwise

import numpy as np

from realistic_rivers.machines import OVERALL_EFFICIENCY, G

MEAN_PRICE = 45.0
MM3_PER_FLOW_HOUR = 0.0036
PRODUCTS = {"FCR-N": "both", "FCR-D": "up", "aFRR-down": "down", "mFRR": "up"}


def add_prices(draft):
    """Hourly prices, high by day and low by night. With longer periods they change within the period."""
    hours = np.arange(draft.clock.minutes // 60)
    daily = np.sin(2 * np.pi * (hours + draft.clock.moment(0).hour - 7) / 24)
    prices = MEAN_PRICE + 18 * daily + draft.rng.normal(0, 4, len(hours))
    draft.fields["market"]["price"] = np.repeat(prices.round(2), 60)


def add_water_values(draft):
    """Each is a constant, near what a Mm3 earns on its way to the sea."""
    for name in draft.names("reservoirs"):
        station = next(each for each in draft.stations if name.endswith(str(each.number)))
        energy = G * OVERALL_EFFICIENCY * station.level / MM3_PER_FLOW_HOUR
        draft.fields["market"]["water_value"][name] = round(
            energy * MEAN_PRICE * draft.rng.uniform(0.85, 1.1)
        )


def add_reserves(draft):
    """One to three products, which share the room that the plan leaves on its machines."""
    if not draft.chance(0.5):
        return
    room = _room_on_machines(draft)
    for number, name in enumerate(draft.some(list(PRODUCTS), 3)):
        product = {"direction": PRODUCTS[name], "price": round(draft.rng.uniform(3, 15), 1)}
        held = _take_room(draft, product, room)
        if not held:
            continue
        draft.fields["market"]["reserves"][name] = product
        if draft.chance(0.35):
            _leave_unassigned(product, held)
        else:
            _assign(draft, name, product, held)
        if number == 0 and draft.chance(0.7):
            _add_endurance(draft, product, held)
    _add_standing_reserve(draft)


def _add_standing_reserve(draft):
    """A unit holds it through the periods in which it stands still."""
    if not draft.chance(0.3):
        return
    name, edges = draft.pick(draft.names("units")), draft.clock.edges
    is_busy = draft.simulated("power", name) > 0
    plant = next(plant for plant, each in draft.watercourse["plants"].items() if name in each["units"])
    if name in draft.fields["outages"] or plant in draft.fields["outages"]:
        return
    stands = np.repeat(np.add.reduceat(is_busy, edges[:-1]) == 0, np.diff(edges))
    if stands.any():
        draft.fields["market"]["reserves"]["RR"] = {"direction": "up", "spinning": False, "price": 2}
        draft.schedule["reserve"]["RR"] = {
            name: stands * round(0.8 * draft.machines("units")[name]["max_power"], 1)
        }


def _room_on_machines(draft):
    """The MW that each machine can move up and down in each minute, within the zone in which it runs."""
    room = {}
    for name, machine in draft.machines("units", "pumps").items():
        if "fixed_speed" in machine:
            continue
        is_unit = name in draft.names("units")
        power = draft.simulated("power" if is_unit else "pump_power", name)
        # Each limit, end of a forbidden zone and change of nozzles is a wall that a reserve may not cross.
        walls = [machine.get("min_power", 0), machine["max_power"]]
        walls += [end for zone in machine.get("forbidden_zones", []) for end in zone]
        walls += [
            nozzles[key] for nozzles in machine.get("nozzles", []) for key in ("min_power", "max_power")
        ]
        more, less = np.zeros((2, len(power)))
        for low, high in pairwise(sorted(walls)):
            is_allowed = low >= walls[0] and [low, high] not in machine.get("forbidden_zones", [])
            within = is_allowed & (power > low + 0.02) & (power < high - 0.02)
            more, less = np.where(within, high - power, more), np.where(within, power - low, less)
        room[name] = {"up": more, "down": less} if is_unit else {"up": less, "down": more}
    return room


def _take_room(draft, product, room):
    """Return the MW that some machines hold of a product, the same through each period or block."""
    edges = draft.clock.edges
    if draft.chance(0.35):
        product["block"] = "4h"
        edges = np.unique([draft.clock.next_edge(mark) for mark in range(0, draft.clock.minutes + 240, 240)])
    directions = ("up", "down") if product["direction"] == "both" else (product["direction"],)
    held = {}
    for machine in draft.some(list(room), 3):
        free = np.min([room[machine][direction] for direction in directions], axis=0)
        share = draft.pick([0.3, 0.6, 0.9])
        by_block = np.floor(10 * share * np.minimum.reduceat(free, edges[:-1])) / 10
        if by_block.any():
            held[machine] = np.repeat(by_block, np.diff(edges))
            for direction in directions:
                room[machine][direction] = room[machine][direction] - held[machine]
    if draft.chance(0.3):
        product["pooled"] = True
    if draft.chance(0.3):
        product["units"] = list(held)
    return held


def _leave_unassigned(product, held):
    """An obligation that the schedule gives to no machine, so that any room will do."""
    product["obligation"] = sum(held.values())


def _assign(draft, name, product, held):
    draft.schedule["reserve"][name] = held
    total, machines = sum(held.values()), draft.machines("units", "pumps")
    if draft.chance(0.4):
        product["obligation"] = total * draft.pick([0.5, 1])
    if draft.chance(0.4):
        product["max_sale"] = float(np.ceil(total.max()))
    if draft.chance(0.3):
        largest = max(mw.max() / machines[machine]["max_power"] for machine, mw in held.items())
        product["max_share"] = min(round(largest + 0.02, 2), 1.0)


def _add_endurance(draft, product, held):
    """As long as the water and the room last, up to six hours, even if one station must deliver it all."""
    total, hours = sum(held.values()), 6.0
    for station in draft.stations:
        if not station.needed.keys() & set(product.get("units", station.needed)):
            continue
        flow = 1.15 * total / (G * OVERALL_EFFICIENCY * station.head)  # Part load takes more water.
        stored, size = (
            draft.simulated("volume", station.reservoir)[1:],
            draft.watercourse["reservoirs"][station.reservoir]["max_volume"],
        )
        available = [stored] if product["direction"] != "down" else []
        if product["direction"] != "up":
            available += [size - stored]
            available += [draft.simulated("volume", station.below.reservoir)[1:]] if station.below else []
        hours = min(
            hours, (np.min(available, axis=0)[total > 0] / (flow[total > 0] * MM3_PER_FLOW_HOUR)).min()
        )
    if quarters := max(int(4 * hours), 0):
        product["endurance"] = f"{15 * quarters}min"
