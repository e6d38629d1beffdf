"""A case's limits in the one form that `check`, `replan` and the optimisers all read."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.limits import RAMP_RULES, RULES, Limits, RampRule
from cascade_sim.model.rules import UNITS, Quantity, Rank, Sense, Window
from cascade_sim.model.series import Constant, Floats, Series
from cascade_sim.model.time import HOUR, Instants, Time

_RANKS_BY_KIND = {
    **dict.fromkeys(("unit_range", "power_shortfall", "pump_and_generate"), Rank.MACHINES),
    **dict.fromkeys(("min_up_time", "min_down_time"), Rank.MACHINES),
    **dict.fromkeys(("min_power", "max_power"), Rank.POWER),
    "reserve": Rank.RESERVES,
    "imbalance": Rank.POSITION,
}


@dataclass(frozen=True, eq=False)
class Constraint:
    """One limit on one object. With x the quantity, b the bound and s the sense, it requires

        THROUGHOUT        s x[t] <= s b[t]
        AT_END            s x[T] <= s b
        BETWEEN_PERIODS   s (x[t] - x[t-1]) <= b[t] hours[t],  or for a ramp rule as in `ramp_windows`

    A level or a volume is a state, which is limited at every instant. A flow or a power is a mean.
    """

    key: str  # Under `limits`.
    kind: str  # Of the finding that breaking it gives.
    object: str
    quantity: Quantity
    sense: Sense
    window: Window
    bound: Series
    licence: RampRule | None = None  # The ramp rule that it comes from, if any.
    penalty: Series | None = None  # The cost per unit of excess and hour, if it may be crossed.

    @property
    def unit(self) -> str:
        return UNITS[self.quantity]

    @property
    def is_on_state(self) -> bool:
        return self.quantity in ("level", "volume")

    @property
    def band(self) -> tuple[float, float] | None:
        """The range of the quantity within which its changes count."""
        return self.licence.between if self.licence else None

    def strictest_bound(self, time: Time, edges: Instants) -> Floats:
        """Return the tightest value of the bound between each pair of edges. NaN is no limit."""
        return self.bound.timeline(time).strictest(edges, -self.sense)

    def allowed_change(self, time: Time, seconds: Floats) -> Floats:
        """Return the most that the quantity may change into each period, if they last so many seconds."""
        return self.bound.timeline(time).means(time.edges) * seconds / HOUR


def constraints_of(case: Case) -> list[Constraint]:
    """Return a constraint for each entry of a case's `limits`, and for each direction of a ramp rule."""
    return list(_constraints_in(case.limits))


@cached_by_identity
def _constraints_in(limits: Limits) -> list[Constraint]:
    constraints = list[Constraint]()
    for key, rule in RULES.items():
        for name, bound in getattr(limits, key).items():
            series = bound if isinstance(bound, Series) else Constant(bound)
            penalty = limits.penalty.get(key, {}).get(name)
            kind = "max_power" if key == "derating" else key
            constraints.append(Constraint(key, kind, name, *rule, series, penalty=penalty))
    for key, stem in RAMP_RULES.items():
        for name, licences in getattr(limits, key).items():
            penalty = limits.penalty.get(key, {}).get(name)
            for licence in licences:
                rate = Constant(licence.change * HOUR / licence.per.seconds)
                for direction in ("up", "down") if licence.direction == "both" else (licence.direction,):
                    kind = f"{stem}_{direction}"
                    constraints.append(Constraint(key, kind, name, *RULES[kind], rate, licence, penalty))
    return constraints


def rank_of(case: Case, kind: str, name: str) -> Rank:
    """The rank of a kind of finding at an object."""
    if kind == "max_power" and name in case.limits.derating:
        return Rank.MACHINES
    return _RANKS_BY_KIND.get(kind, Rank.WATER)


def judged_series(case: Case) -> dict[str, Series]:
    """Return the series that steer nothing, but are judged from their own instants, by their place."""
    series = {
        f"limits.{constraint.key}.{constraint.object}": constraint.bound
        for constraint in constraints_of(case)
        if constraint.window is Window.THROUGHOUT
    }
    for product, reserve in case.market.reserves.items():
        given = {"obligation": reserve.obligation, "max_sale": reserve.max_sale}
        series |= {f"market.{product}.{key}": each for key, each in given.items() if each is not None}
        held = case.schedule.reserve.get(product, {})
        series |= {f"schedule.{product}.{machine}": each for machine, each in held.items()}
    sold = {"market.position": case.market.position, "schedule.trade": case.schedule.trade}
    return series | {place: each for place, each in sold.items() if isinstance(each, Series)}


def members_of(case: Case, name: str) -> tuple[str, ...]:
    """Return the objects whose flows a name in a limit stands for: those of a group, or else itself."""
    return case.limits.groups.get(name, (name,))


def units_of(case: Case, name: str) -> list[str]:
    """Return the machines whose power a name in a limit stands for. A pump counts only by its own name."""
    watercourse, units = case.watercourse, list[str]()
    for member in members_of(case, name):
        if member in watercourse.plants:
            units += watercourse.plants[member].units
        elif member in watercourse.units or (member == name and name in watercourse.pumps):
            units.append(member)
    return units


def derated_power(case: Case, name: str, edges: Instants) -> Floats:
    """The most MW that a derating leaves a machine or a plant between each pair of edges, or infinity."""
    if name not in case.limits.derating:
        return np.full(len(edges) - 1, np.inf)
    return np.nan_to_num(case.limits.derating[name].timeline(case.horizon).strictest(edges, -1), nan=np.inf)


def volume_bound(case: Case, reservoir: str, sense: Sense, edges: Instants) -> Floats:
    """Return the tightest limit on a reservoir's level or volume between each pair of edges, in Mm3."""
    tightest = np.full(len(edges) - 1, np.nan)
    for constraint in constraints_of(case):
        applies = constraint.is_on_state and constraint.window is Window.THROUGHOUT
        if applies and (constraint.object, constraint.sense) == (reservoir, sense):
            bound = constraint.strictest_bound(case.horizon, edges)
            if constraint.quantity == "level":
                bound = case.watercourse.reservoirs[reservoir].volume_at(bound)
            tightest = sense * np.fmin(sense * tightest, sense * bound)
    return tightest


def limited_in_power(case: Case) -> set[str]:
    """The machines whose power some constraint is on. A position is on them all."""
    if case.market.position is not None:
        return set(case.watercourse.machines)
    on_power = (constraint for constraint in constraints_of(case) if constraint.quantity == "power")
    return {unit for constraint in on_power for unit in units_of(case, constraint.object)}
