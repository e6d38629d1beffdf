"""The energy market: sales at the price, and where there is a position, the balance of power.

    net output - activated reserve = position + trade + long - short

Long and short are slacks of the last rank, so they are never chosen for gain.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.position import (
    imbalance_prices,
    position_of,
    power_balance,
    settled_before,
    timeline_of,
    trade_prices,
    when_sold,
)
from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.market import POSITION
from cascade_sim.model.series import Floats, Mask, product_means
from cascade_sim.model.time import HOUR


@dataclass(frozen=True)
class PositionVariables:
    """MW in each period."""

    done: Floats  # The trades that stay as they are.
    bought: Expression
    sold: Expression
    imbalance: Expression
    short: Expression
    long: Expression

    @property
    def trade(self) -> Expression:
        return self.sold - self.bought + self.done


def add_energy_sales(
    program: LinearProgram, point: LinearisationPoint, activated: Expression | None = None
) -> None:
    """price x hours x (net output - activated reserve),  wherever nothing is sold yet"""
    per_mw = point.price * point.hours * (1 - point.sold_share)
    program.energy_sales += [part * per_mw for part in program.net_output]
    if activated is not None:
        program.energy_sales.append(activated * -per_mw)


def add_power_balance(
    limits: Limits,
    delivered: Expression,
    done: Floats,
    is_open: Mask,
    allowed: tuple[Floats, Floats] | None = None,
) -> PositionVariables:
    """`delivered` is net output less activated reserve, by interval. All the rest is by period.

    Trades are made where a period `is_open`. The imbalance may lie between the two `allowed` for nothing.
    """
    program, run = limits.program, limits.point.run
    case, periods = run.case, run.time.edges
    sold, count = when_sold(case), len(periods) - 1
    share, seconds = sold.means(periods), np.diff(periods)
    bought, more_sold = (
        program.add_variables(
            (way, POSITION), 0, np.where(is_open & (share > 0) & ~np.isnan(price), np.inf, 0), count=count
        )
        for way, price in zip(("bought", "sold"), trade_prices(case), strict=True)
    )
    energy = (delivered * (sold.means(run.edges) * run.seconds)).summed_from(
        np.searchsorted(run.edges, periods[:-1])
    )
    energy -= (more_sold - bought + done) * (share * seconds) + product_means(
        periods, position_of(case)
    ) * seconds
    sold_seconds, is_first = share * seconds, np.arange(count) == 0
    if passed := case.initial.period_so_far:
        energy += is_first * passed.imbalance * passed.duration.seconds
        sold_seconds = sold_seconds + is_first * passed.duration.seconds
    imbalance = energy * (1 / sold_seconds.clip(1) * (share > 0))

    slacks, (least, most) = [], allowed or (np.zeros(count), np.zeros(count))
    for sign, bound in ((-1, least), (1, most)):
        bound = np.where(share > 0, sign * bound, np.nan)
        limits.add_soft(
            "imbalance", POSITION, "MW", imbalance * sign, bound, margin=0 * share, tolerance=0 * share
        )
        slacks.append(limits.slacks[-1].amount.spread_over(np.isfinite(bound)))
    return PositionVariables(done, bought, more_sold, imbalance, *slacks)


def add_position_earnings(limits: Limits, position: PositionVariables, most_traded: float) -> None:
    """The position earns the price, a trade its own, and imbalance the imbalance price."""
    program, point, case = limits.program, limits.point, limits.point.run.case
    periods, hours = point.run.time.edges, np.diff(point.run.time.edges) / HOUR
    (buying, selling), (short, long) = trade_prices(case), imbalance_prices(case)
    price_of_done = np.where(position.done < 0, buying, selling)
    per_hour = product_means(periods, position_of(case), timeline_of(case, case.market.price))
    per_hour += position.done * np.where(np.isnan(price_of_done), point.price, price_of_done)
    trading = position.sold * np.nan_to_num(selling) - position.bought * np.nan_to_num(buying)
    trading -= position.trade * (
        point.price * (1 - point.sold_share)
    )  # Where nothing is sold, that is forgone.
    settled = (position.long * long - position.short * short) * power_balance(point.run).sold_hours
    program.earnings.append(
        (trading + per_hour) * hours + settled - settled_before(case) * (periods[:-1] == periods[0])
    )

    # Where selling pays more than buying costs, a plan must still do only one of them.
    label, inverted = ("buy or sell", POSITION), selling > buying
    sells = program.add_variables(label, 0, 1, integer=True, periods=np.flatnonzero(inverted))
    program.add_constraints(label, position.sold[inverted] - sells * most_traded, high=0)
    program.add_constraints(label, position.bought[inverted] + sells * most_traded, high=most_traded)
