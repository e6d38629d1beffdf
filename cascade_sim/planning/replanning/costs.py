"""The least-change objective. Moving 1 m3/s for an hour costs about 1, and a fault far more.

For equal water: generate more when it pays best, else hold back when it pays least, else bypass, and start a
pump last. A unit that stands in for another in its plant costs less than holding the plant back.

With a position: move load between machines, else trade, else bypass, and leave imbalance last.
"""

from dataclasses import dataclass

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import HOUR

# Per Mm3, or what amounts to that. A fault that the original plan lacks is worse than one that it has.
NEW_FAULT = 4e5 / MM3_PER_HOUR
OLD_FAULT = 2e4 / MM3_PER_HOUR
MARGIN = 500 / MM3_PER_HOUR
LEAVING_A_HELD_LEVEL = 20 / MM3_PER_HOUR
TOLERATED_FAULT = 1e-3 / MM3_PER_HOUR

# Per hour of 1 m3/s.
FOLLOWING_A_LEVEL = SPILLING = 0.01
STOPPING = 0.25  # On the least flow of a machine whose starts cost money. It outweighs the energy price.
OFF_DISPATCH = 1000.0
SWITCHING_AGAIN = TABU = 10.0
OTHER_ZONE = 0.01  # For a whole machine. It breaks ties, over which the simplex method would take many steps.
_PRICE_WEIGHT, _HOLDING_BACK, _STARTING, _STARTING_A_PUMP = 0.2, 0.3, 0.03, 2.0
BYPASSING = 2.0
RAMPING = 1.0  # On a machine's greatest flow, for as long as it takes to ramp.
_ELSEWHEN = 10.0  # The factor on a change outside the times at fault, in a search that stays within them.
_DECREASING = 0.05
_SMOOTHING = 1.5 * HOUR

# Per MWh, in the hours of 1 m3/s that a MWh takes in the machine that needs most.
_TRADING, _LEAST_FOR_IMBALANCE = 6.0, 500.0
# The same in the machine that needs least.
_MOVING_RESERVE = 0.25
# Each rank's price, as a multiple of that of imbalance.
_RESERVES, _POWER, _WATER = 4.0, 16.0, 64.0
_USUAL_PRICE = 50.0  # per MWh, where the case has none


@dataclass(frozen=True)
class MarketCosts:
    """The costs that weigh MW against m3/s, which depends on the heads of the watercourse."""

    least_flow: float  # The m3/s that a MW takes, in the machine that needs least.
    most_flow: float
    has_position: bool
    price: float  # The usual price of energy.
    damping: float

    @classmethod
    def of(cls, run: Run, flows_per_power: list[float], damping: float) -> "MarketCosts":
        market = run.case.market
        price = 0.0 if market.price is None else float(abs(run.means(market.price)).mean())
        flows = flows_per_power or [1.0]
        return cls(min(flows), max(flows), market.position is not None, price or _USUAL_PRICE, damping)

    @property
    def trading(self) -> float:
        """Per MWh. It is more than moving the load between any two machines costs."""
        return _TRADING * self.most_flow

    @property
    def bypassing(self) -> float:
        """Per hour of 1 m3/s. With a position, it costs more than to sell what that water would give."""
        return BYPASSING + self.has_position * 1.5 * self.trading / self.least_flow

    @property
    def imbalance(self) -> float:
        """Per MWh."""
        return max(2 * self.bypassing, _LEAST_FOR_IMBALANCE) * self.most_flow

    @property
    def moving_reserve(self) -> float:
        """Per MW and hour."""
        return _MOVING_RESERVE * self.least_flow

    @property
    def money(self) -> float:
        """Per unit of the currency: what a MWh earns weighs about as much as its water."""
        return self.least_flow / self.price

    def of_rank(self, rank: Rank) -> float:
        """Per MWh of a reserve, or of a limit on power, that gives way to an earlier rank."""
        return self.imbalance * (_RESERVES if rank is Rank.RESERVES else _POWER)

    @property
    def fault_scale(self) -> float:
        """The factor on the prices of faults that keeps them above all of these."""
        return max(_WATER * self.imbalance / min(self.least_flow, 1) / (OLD_FAULT * MM3_PER_HOUR), 1)


@dataclass(frozen=True)
class ChangeCosts:
    """Each is for 1 m3/s through a whole interval."""

    hours: Floats  # Or the weight that stands in for them.
    lateness: Floats  # From 0 to 1.
    pay: Floats  # The price, from -0.5 to 0.5.

    @classmethod
    def of(cls, run: Run, at_fault: Mask | None) -> "ChangeCosts":
        """The price is smoothed, so that changes come in stretches."""
        edges, lateness, series = run.edges, np.linspace(0, 1, len(run.hours)), run.case.market.price
        price = 0 * run.hours if series is None else run.means(series)
        middles, summed = (edges[1:] + edges[:-1]) / 2, np.r_[0, (price * run.hours).cumsum()]
        early, late = ((middles + shift).clip(edges[0], edges[-1]) for shift in (-_SMOOTHING, _SMOOTHING))
        smooth = (np.interp(late, edges, summed) - np.interp(early, edges, summed)) / (late - early) * HOUR
        smooth = 0.85 * smooth + 0.15 * price
        pay = (smooth - smooth.min()) / max(np.ptp(smooth), 1e-6) - 0.5 + 1e-3 * lateness
        hours = run.hours if at_fault is None else run.hours * np.where(at_fault, 1, _ELSEWHEN)
        if run.case.market.position is not None:
            # A period's mean is not to be made up in a short part of it.
            periods = np.diff(run.time.edges)[run.period_of_interval]
            hours = hours * np.sqrt(periods / run.seconds)
        return cls(hours, lateness, pay)

    def of_gate(self, bypassing: float, tie: float) -> tuple[Floats, Floats]:
        """Return the costs of more and of less. `tie`, from 0 to 1, decides between equal objects."""
        more, less = bypassing + 0.01 * (1 - self.lateness), 1 + 0.01 * self.lateness
        return (more + 1e-3 * tie) * self.hours, (less - 1e-3 * tie) * self.hours

    def of_machine(self, is_unit: bool, is_starting: Mask, tie: float) -> tuple[Floats, Floats]:
        """The same for a machine. Most of the cost of less is its plant's: see `of_holding_back`."""
        pay = self.pay if is_unit else -self.pay
        more = 1 + _PRICE_WEIGHT * (0.5 - pay) + is_starting * (_STARTING if is_unit else _STARTING_A_PUMP)
        return (more + 1e-3 * tie) * self.hours, (_DECREASING - 1e-3 * tie) * self.hours

    def of_holding_back(self, is_unit: bool) -> Floats:
        """The cost of less through all of a plant's units, or all of its pumps."""
        pay = self.pay if is_unit else -self.pay
        return (1 + _HOLDING_BACK - _DECREASING + _PRICE_WEIGHT * (0.5 + pay)) * self.hours
