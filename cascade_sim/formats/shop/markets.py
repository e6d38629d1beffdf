"""The price of energy, and reserves: their prices, the obligations, and what each machine is to hold."""

from collections import defaultdict

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.load import add_load
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_CHECKED, NOT_VALUED
from cascade_sim.formats.shop.schedules import planned
from cascade_sim.formats.shop.values import Steps, combined

RESERVES = tuple(f"{product}_{way}" for product in ("fcr_n", "fcr_d", "frr", "rr") for way in ("up", "down"))
_ENERGY = "energy"
_TERMS = ("sale_price", "buy_price", "max_sale", "max_buy")
# Models keep the two prices a hair apart only to stop SHOP from buying and selling at once.
_SAME_PRICE = 0.01


def add_markets(case: CaseBuilder) -> None:
    markets: dict[str, list[ShopObject]] = defaultdict(list)
    for market in case.model.of("market"):
        markets[(market.text("market_type") or _ENERGY).lower()].append(market)
    energy_markets = markets.pop(_ENERGY, [])
    main = _main(energy_markets)
    add_load(case, sorted(energy_markets, key=lambda market: market is not main))
    if main:
        _add_price(case, ("market", "price"), main)
        _note_terms(case, main)
    for product in RESERVES:
        _add_reserve(case, product, _main(markets.pop(product, [])))
    for market_type, others in markets.items():
        for market in others:
            market.note(NOT_VALUED, f"markets of type {market_type.upper()}")
            market.skip(*market.attributes)


def _main(markets: list[ShopObject]) -> ShopObject | None:
    """Return the priced market that takes the most, since a case has one price for each product."""
    priced = [market for market in markets if market.has("sale_price") or market.has("buy_price")]
    main = max(priced, key=lambda market: market.series("max_sale").filled(0).values.max(), default=None)
    for market in markets:
        market.skip(*_TERMS)
        if market in priced and main and market is not main:
            market.note(NOT_VALUED, f"other markets than {main.name}, whose price applies to all")
    return main


def _add_price(case: CaseBuilder, place: tuple[str, ...], market: ShopObject) -> None:
    price = market.series("sale_price").filled(market.series("buy_price"))
    if np.isnan(case.within_horizon(price)).any():
        market.note(NOT_VALUED, "a price that is NaN in some time steps")
    else:
        case.put_series(place, price, market.at("sale_price", "buy_price"))


def _note_terms(case: CaseBuilder, market: ShopObject) -> None:
    sale, purchase = market.series("sale_price"), market.series("buy_price")
    differs = combined(
        lambda sale, buy: abs(buy - sale) > _SAME_PRICE * np.maximum(abs(sale), 10), sale, purchase
    )
    position = case.series_at("market", "position")
    if case.model.of("pump") and not differs.unless(position).is_zero:
        market.note(ASSUMED, "pumping is paid at sale_price, not at buy_price")
    for attribute, kind, sign in (("max_sale", "generator", -1), ("max_buy", "pump", 1)):
        cap = combined(np.abs, market.series(attribute))
        # Beside a position a cap of 0 is kept, as a trade that has no price.
        cap = cap.where(cap).filled(cap.unless(position))
        load = combined(np.multiply, position.filled(0), Steps.constant(sign))
        if (combined(np.subtract, cap, load).values < _capacity(case, kind)).any():
            market.note(NOT_CHECKED, attribute)


def _capacity(case: CaseBuilder, *kinds: str) -> float:
    return sum(machine.number("p_max") or machine.number("p_nom") or 0 for machine in case.model.of(*kinds))


def _add_reserve(case: CaseBuilder, product: str, market: ShopObject | None) -> None:
    """Each group's obligation is a product of its own, since only the group's machines can meet it."""
    attribute, label = f"{product}_obligation", product.upper()
    groups = [group for group in case.model.of("reserve_group") if not group.series(attribute).is_zero]
    holders: dict[str, list[ShopObject]] = {}
    for group in groups:
        machines = group.children_of("generator", "pump")
        machines += [m for plant in group.children_of("plant") for m in plant.children if m not in machines]
        if not machines:
            group.note(NOT_CHECKED, "a reserve_group with no members")
            continue
        name = label if len(groups) == 1 else f"{label} ({group.name})"
        holders[name] = machines
        place = _add_product(case, name, product, group, market)
        case.put((*place, "units"), [case.names[machine] for machine in machines], group.origin)
        case.put_series((*place, "obligation"), group.series(attribute), group.at(attribute))
    spare = f"{label} (other)" if label in holders else label
    if market and not holders:
        _add_product(case, spare, product, market, market)
    for machine in case.model.of("generator", "pump"):
        if not (held := _held(machine, product)).is_zero:
            name = next((name for name, machines in holders.items() if machine in machines), spare)
            _add_product(case, name, product, machine, market)
            origin = machine.at(f"{product}_delivery", f"{product}_schedule")
            case.put_series(("schedule", "reserve", name, case.names[machine]), held, origin)
        may_hold = not held.is_zero or (market and not holders) or any(machine in m for m in holders.values())
        if product == "rr_down" and machine.kind == "pump" and may_hold:
            machine.note(ASSUMED, "a pump holds RR_DOWN only while it runs, though SHOP lets it stand still")


def _add_product(
    case: CaseBuilder, name: str, product: str, item: ShopObject, market: ShopObject | None
) -> tuple[str, ...]:
    place = ("market", "reserves", name)
    case.put((*place, "direction"), product.rpartition("_")[2], item.origin)
    if product == "rr_up":
        case.put((*place, "spinning"), False, item.origin)
    if market:
        _add_price(case, (*place, "price"), market)
        if (abs(market.series("max_sale").values) < _capacity(case, "generator", "pump")).any():
            market.note(NOT_CHECKED, "max_sale")
    return place


def _held(machine: ShopObject, product: str) -> Steps:
    order = f"{product}_schedule"
    return planned(machine, f"{product}_delivery", order).filled(machine.series(order))
