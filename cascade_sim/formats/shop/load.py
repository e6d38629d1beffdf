"""SHOP's load as the position, with the prices at which a plan may differ from it.

In SHOP,   net output = load + sale - buy   and the load is valued at the sale price.
"""

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_CHECKED
from cascade_sim.formats.shop.schedules import rank_of_last_order
from cascade_sim.formats.shop.source import WHOLE_AREA
from cascade_sim.formats.shop.values import BLANK, Steps, combined, summed

_DEFAULT_LOAD_PENALTY = 5000  # Per MWh.


def add_load(case: CaseBuilder, markets: list[ShopObject]) -> None:
    """Take the energy markets, the main one first. With no load, all output is simply sold at the price."""
    loaded = [market for market in _with_load_in_force(markets) if not market.series("load").is_zero]
    load = summed(*(market.series("load") for market in loaded))
    if not case.within_horizon(load.filled(0)).any():
        return
    if len(loaded) > 1:
        case.remarks.note(ASSUMED, "the loads of several markets add up", *(market.name for market in loaded))
    if len({_area(item) for item in (*markets, *case.model.of("plant"))}) > 1:
        case.remarks.note(NOT_CHECKED, "the balance of each prod_area, since all plants serve one load")
    origin = loaded[0].at("load")
    buy_price, sale_price = _trade_price(markets, "buy", 1), _trade_price(markets, "sale", -1)
    # With no load and no market to sell to, the net output must be 0.
    case.put_series(("market", "position"), load.filled(Steps.constant(0).unless(sale_price)), origin)
    case.put_series(("market", "buy_price"), buy_price, origin)
    case.put_series(("market", "sale_price"), sale_price, origin)

    # SHOP trades a difference from the load where it can, and pays its penalty only where it cannot.
    penalty = case.model.settings.number("load_penalty_cost")
    if penalty is None:
        penalty = _DEFAULT_LOAD_PENALTY
    case.put_series(("market", "imbalance_price", "short"), buy_price.filled(penalty), origin)
    case.put_series(("market", "imbalance_price", "long"), sale_price.filled(-penalty), origin)
    if np.isnan(case.within_horizon(sale_price)).any():
        case.remarks.note(ASSUMED, "output above the load that cannot be sold costs the load penalty too")
    if not (_add_trade(case, markets) or (buy_price.is_blank and sale_price.is_blank)):
        case.remarks.note(ASSUMED, "a difference from the load is an imbalance unless the schedule trades it")


def _area(item: ShopObject) -> float:
    return item.at_start("prod_area", NOT_CHECKED) or 1


def _with_load_in_force(markets: list[ShopObject]) -> list[ShopObject]:
    """ASCII gives the load of a whole area, and YAML that of a market in it. The later file wins."""

    def is_replaced(market: ShopObject) -> bool:
        return any(
            other.rank("load") > market.rank("load")
            and other.has(WHOLE_AREA) != market.has(WHOLE_AREA)
            and _area(other) == _area(market)
            for other in markets
        )

    for market in markets:
        market.skip("load", WHOLE_AREA)
    return [market for market in markets if market.has("load") and not is_replaced(market)]


def _trade_price(markets: list[ShopObject], side: str, sign: int) -> Steps:
    """Return at each time the price of the first market that is open on that side, or else NaN."""
    price = BLANK
    for market in markets:
        delta = market.series(f"{side}_delta").filled(0)
        own = combined(lambda price, delta: price + sign * delta, market.series(f"{side}_price"), delta)
        price = price.filled(own.where(market.series(f"max_{side}").filled(np.inf)))
    return price


def _add_trade(case: CaseBuilder, markets: list[ShopObject]) -> bool:
    """Add what a dump says was sold and bought, unless a later file has changed the plan or the load."""
    last_change = max(rank_of_last_order(case), *(market.rank("load") for market in markets))
    traded = [market for market in markets if market.rank("sale", "buy") >= last_change]
    if not traded:
        return False
    sold, bought = (
        summed(*(combined(np.abs, market.plain_series(result)) for market in traded)).filled(0)
        for result in ("sale", "buy")  # A dump writes a sale as negative.
    )
    has_position = combined(np.isfinite, case.series_at("market", "position"))
    trade = combined(np.subtract, sold, bought).where(has_position).filled(0)
    if not trade.is_zero:
        case.put_series(("schedule", "trade"), trade, traded[0].at("sale", "buy"))
    return True
