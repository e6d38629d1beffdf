"""What has been sold beside what a run delivers. In each period, as means:

imbalance = net output - position - trade - activated reserve
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cascade_sim.checking.findings import Finding, figure, finding, spells
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.errors import InputError
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.market import POSITION, ImbalancePrices
from cascade_sim.model.reserves import activated_power
from cascade_sim.model.series import Floats, Mask, Series, Timeline, product_means
from cascade_sim.model.time import HOUR, Instants

IMBALANCE_TOLERANCE = 0.1  # MW
_ROUNDING = 1e-5  # MW


@dataclass(frozen=True)
class PowerBalance:
    """Mean MW in each period, and the hours of it for which there is a position."""

    net_output: Floats
    position: Floats  # NaN where nothing is sold.
    trade: Floats
    activated: Floats
    imbalance: Floats  # 0 where nothing is sold. It takes in the part of the first period that has passed.
    sold_hours: Floats

    @property
    def is_sold(self) -> Mask:
        return self.sold_hours > 0


def net_output(run: Run) -> Floats:
    """All generation less all pumping in each interval, in MW."""
    generated = np.einsum("iu->i", run.unit_powers)
    return generated - sum(map(run.machine_power, run.watercourse.pumps))


def timeline_of(case: Case, series: Series | None) -> Timeline:
    """A series in time, or no value at any time."""
    if series is None:
        return Timeline(case.horizon.edges[:1], np.array([np.nan]))
    return series.timeline(case.horizon)


def position_of(case: Case) -> Timeline:
    if isinstance(position := case.market.position, str):
        raise InputError(f'market.position is "{position}", but there is no schedule to take it from')
    return timeline_of(case, position)


def when_sold(case: Case) -> Timeline:
    """1 while there is a position, and else 0."""
    position, start = position_of(case), case.horizon.edges[:1]
    instants = position.instants if start[0] in position.instants else np.union1d(start, position.instants)
    return Timeline(instants, 1.0 - np.isnan(position.at(instants)))


def total_activated(case: Case, edges: Instants, *factors: Timeline) -> Floats:
    """The mean MW of all reserves that are called between each pair of edges, times any `factors`."""
    products = activated_power(case, edges, *factors).values()
    return sum((mw for machines in products for mw in machines.values()), np.zeros(len(edges) - 1))


class _Sales(NamedTuple):
    """The side of the balance that no run changes, as means in each period."""

    when_sold: Timeline
    share: Floats  # Of the period, for which there is a position.
    position: Floats  # MW
    on_top: Floats  # MW traded and activated while there is a position.
    trade: Floats  # MW
    activated: Floats  # MW


@cached_by_identity
def _sales_of(case: Case) -> _Sales:
    periods, sold, trade = case.horizon.edges, when_sold(case), timeline_of(case, case.schedule.trade)
    return _Sales(
        when_sold=sold,
        share=sold.means(periods),
        position=product_means(periods, position_of(case)),
        on_top=product_means(periods, trade, sold) + total_activated(case, periods, sold),
        trade=product_means(periods, trade),
        activated=total_activated(case, periods),
    )


def power_balance(run: Run) -> PowerBalance:
    case, periods, sales = run.case, run.time.edges, _sales_of(run.case)
    output = Timeline(run.edges[:-1], net_output(run))
    surplus = product_means(periods, output, sales.when_sold) - sales.position - sales.on_top

    hours, share = np.diff(periods) / HOUR, sales.share
    energy, sold_hours = surplus * hours, share * hours
    if (passed := case.initial.period_so_far) and share[0]:
        energy[0] += passed.imbalance * passed.duration.seconds / HOUR
        sold_hours[0] += passed.duration.seconds / HOUR
    return PowerBalance(
        net_output=output.means(periods),
        position=np.divide(sales.position, share, np.full(len(hours), np.nan), where=share > 0),
        trade=sales.trade.copy(),
        activated=sales.activated.copy(),
        imbalance=np.divide(energy, sold_hours, np.zeros(len(hours)), where=share > 0),
        sold_hours=sold_hours,
    )


def imbalance_findings(run: Run) -> Iterator[Finding]:
    if run.case.market.position is None:
        return
    balance, edges = power_balance(run), run.time.edges
    for sign, side, relation in ((-1, "short", "below"), (1, "long", "above")):
        mw = sign * balance.imbalance
        for spell in spells(mw > IMBALANCE_TOLERANCE + _ROUNDING):
            energy = float(mw[spell] @ balance.sold_hours[spell])
            span = int(edges[spell.start]), int(edges[spell.stop])
            what = (
                f"the plan is {figure(energy)} MWh {side} {{when}}: net output is up to "
                f"{figure(mw[spell].max())} MW {relation} what is sold"
            )
            yield finding(run.time, "imbalance", POSITION, span, energy, "MWh", what)


def imbalance_prices(case: Case) -> tuple[Floats, Floats]:
    """What a MWh short costs and a MWh long earns, in each period."""
    market, periods = case.market, case.horizon.edges
    given = market.imbalance_price
    short, long = (given.short, given.long) if isinstance(given, ImbalancePrices) else (given, given)
    prices = [product_means(periods, timeline_of(case, each or market.price)) for each in (short, long)]
    return prices[0], prices[1]


def trade_prices(case: Case) -> tuple[Floats, Floats]:
    """The prices of buying and of selling in each period. NaN where that cannot be done."""
    market, periods = case.market, case.horizon.edges
    return timeline_of(case, market.buy_price).means(periods), timeline_of(case, market.sale_price).means(
        periods
    )


def trade_income(case: Case) -> float:
    """What the trades earn, each at its own price. One that has none counts at the price of energy."""
    trade, periods, market = timeline_of(case, case.schedule.trade), case.horizon.edges, case.market
    income = 0.0
    for own_price, mw in (
        (market.buy_price, trade.values.clip(None, 0)),
        (market.sale_price, trade.values.clip(0)),
    ):
        price = _with_fallback(timeline_of(case, own_price), timeline_of(case, market.price))
        income += float(product_means(periods, Timeline(trade.instants, mw), price) @ np.diff(periods)) / HOUR
    return income


def _with_fallback(first: Timeline, fallback: Timeline) -> Timeline:
    instants = np.union1d(first.instants, fallback.instants)
    return Timeline(
        instants, np.where(np.isnan(first.at(instants)), fallback.at(instants), first.at(instants))
    )


def settlement(run: Run) -> float:
    """What imbalance earns. The part of the first period that has passed was counted by the run before."""
    balance, (short, long) = power_balance(run), imbalance_prices(run.case)
    energy = balance.imbalance * balance.sold_hours
    return float(energy @ np.where(energy < 0, short, long)) - settled_before(run.case) * balance.is_sold[0]


def settled_before(case: Case) -> float:
    """What the imbalance in the part of the first period that has passed has earned."""
    passed, (short, long) = case.initial.period_so_far, imbalance_prices(case)
    energy = passed.imbalance * passed.duration.seconds / HOUR if passed else 0.0
    return float(energy * (short if energy < 0 else long)[0])


def unpriced_trades(run: Run) -> Iterator[RunWarning]:
    case, periods = run.case, run.time.edges
    if case.schedule.trade is None:
        return
    trade = product_means(periods, timeline_of(case, case.schedule.trade))
    counted_as = "It counts as done" + (", at the price of energy" if case.market.price else "")
    doubts = [
        (
            (trade != 0) & (when_sold(case).means(periods) == 0),
            "has a trade",
            "no position",
            "Nothing is compared with it",
        )
    ]
    for sign, verb, key, price in zip(
        (-1, 1), ("buys", "sells"), ("buy_price", "sale_price"), trade_prices(case), strict=True
    ):
        doubts.append(((sign * trade > 0) & np.isnan(price), verb, f"no {key}", counted_as))
    for where, does, lacking, outcome in doubts:
        if where.any():
            when = run.time.local(int(periods[where.argmax()]))
            yield RunWarning(
                lacking, f"the schedule {does} where there is {lacking}, first at {when}. {outcome}"
            )
