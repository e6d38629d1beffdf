"""What-ifs on prices, the position and the activation of reserves."""

import numpy as np

from cascade_sim.checking.position import position_of
from cascade_sim.errors import InputError, listed
from cascade_sim.model.case import Case
from cascade_sim.model.market import ImbalancePrices
from cascade_sim.model.series import Constant, Series
from cascade_sim.planning.what_if.parsing import Amount, Statement
from cascade_sim.planning.what_if.spans import Span, applied
from cascade_sim.planning.what_if.subjects import PRICES
from cascade_sim.planning.what_if.watercourse import Changes

_CURRENCY_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD"}


def price_changes(case: Case, name: str, amount: Amount, span: Span) -> Changes:
    _require_own_currency(case, amount)
    old, keys = _prices_of(case), PRICES[name]
    if amount.is_relative or amount.is_in("%"):
        keys = tuple(key for key in keys if not np.isnan(span.values_of(old[key])).all())
        if not keys:
            raise InputError(f'the case has no {name} then to count from; say "{name} at" and the price')
    new = {key: span.changed(old[key], lambda prices: applied(amount, prices)) for key in keys}

    is_for_a_part = (span.first, span.last) != (span.time.first, span.time.last)
    if is_for_a_part and any(old[key] is None for key in new.keys() & {"price", "short", "long"}):
        raise InputError(f"the case has no {name} for the rest of its time; give one for all of it first")
    changes: Changes = {
        ("market", key): series for key, series in new.items() if key not in ("short", "long")
    }
    if sides := {key: new[key] for key in ("short", "long") if key in new}:
        changes["market", "imbalance_price"] = _own_imbalance_prices(case) | sides
    return changes


def price_doubts(case: Case, name: str, span: Span) -> list[str]:
    """What a planner might take a change of price to do, and it does not. The case is the changed one."""
    market, doubts = case.market, []
    if PRICES[name] == ("price",):
        own_prices = {
            "buy price": market.buy_price,
            "sale price": market.sale_price,
            "imbalance price": market.imbalance_price,
            "activation price": any(reserve.activation_price for reserve in market.reserves.values()),
        }
        if unmoved := [label for label, price in own_prices.items() if price]:
            hint = '; "intraday price" moves those of trades' if market.buy_price or market.sale_price else ""
            doubts.append(f"this does not move the case's own {listed(unmoved)}{hint}")
        if isinstance(market.position, Series) and np.nan_to_num(span.values_of(market.position)).any():
            doubts.append("the position is valued at the new price, though it is already sold")
        if case.uncertainty and case.uncertainty.price:
            doubts.append("this does not move the uncertain prices, which sdp and sddp plan on")
    elif {"buy_price", "sale_price"} & set(PRICES[name]):
        if np.nan_to_num(span.values_of(case.schedule.trade)).any():
            doubts.append("the schedule's trades are valued at the new price, though they may have been made")
        edges, (buy, sale) = span.sampled(market.buy_price, market.sale_price)
        if (crossed := span.covers(edges) & (sale > buy)).any():
            when = span.time.local(int(edges[crossed.argmax()]))
            doubts.append(f"the sale price is now above the buy price, first at {when}")
    return doubts


def _own_imbalance_prices(case: Case) -> dict[str, Series]:
    given = case.market.imbalance_price
    short, long = (given.short, given.long) if isinstance(given, ImbalancePrices) else (given, given)
    return {key: series for key, series in (("short", short), ("long", long)) if series}


def _prices_of(case: Case) -> dict[str, Series | None]:
    """An imbalance price that is left out is the price of energy."""
    market = case.market
    prices = dict.fromkeys(("price", "short", "long"), market.price) | _own_imbalance_prices(case)
    return prices | {"buy_price": market.buy_price, "sale_price": market.sale_price}


def _require_own_currency(case: Case, amount: Amount) -> None:
    own, said = case.market.currency, amount.currency
    if own and said and len({_CURRENCY_SIGNS.get(each, each.upper()) for each in (own, said)}) > 1:
        raise InputError(f"the case's prices are in {own}, and nothing is converted from {said}")


def position_changes(case: Case, amount: Amount, span: Span) -> Changes:
    position_of(case)  # It refuses a position that is "planned", with no schedule to take it from.
    position = case.market.position
    assert not isinstance(position, str)
    edges, (sold,) = span.sampled(position)
    if amount.is_relative and (unsold := span.covers(edges) & np.isnan(sold)).any():
        first = int(edges[unsold.argmax()])
        or_earlier = ", or end the change by then" if first > span.first else ""
        raise InputError(
            f"nothing is sold at {span.time.local(first)} to count from; say the whole position, "
            f'as in "position at 300 MW"{or_earlier}'
        )
    return {("market", "position"): span.changed(position, lambda mw: applied(amount, mw))}


def activation_changes(case: Case, said: Statement, span: Span) -> Changes:
    """Within the span, this takes the place of any activation that the product had."""
    reserve, share = case.market.reserves[said.name], _share_called(said)
    by_sign = None
    if said.amount and said.amount.has_sign and share:
        by_sign = "up" if said.amount.number > 0 else "down"
    if by_sign and said.direction and by_sign != said.direction:
        raise InputError(f"its sign means {by_sign}, but it says {said.direction}; leave out the sign")
    direction = said.direction or by_sign or reserve.directions[0]
    if direction not in reserve.directions:
        raise InputError(
            f"{said.name} is held only {reserve.direction}wards, and cannot be called {direction}"
        )
    called = share if direction == "up" else -share
    activation = span.changed(reserve.activation or Constant(0.0), lambda _: called)
    return {("market", "reserves", said.name, "activation"): activation}


def _share_called(said: Statement) -> float:
    """From 0 to 1. With no amount, all of it is called."""
    if said.amount is None:
        return 1.0
    share = abs(said.amount.number) / (100 if said.amount.is_in("%") else 1)
    if share > 1 or said.amount.is_in("MW"):
        raise InputError(
            f'an activation is a share of what is held, up to 1 or 100%, as in "{said.name} activated 50%"'
        )
    return share
