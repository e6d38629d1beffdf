"""A case's limits in the one form that `check`, `replan` and the optimisers all read."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.limits import RULES, RampRule
from cascade_sim.model.rules import UNITS, Quantity, Sense, Window
from cascade_sim.model.series import Constant, Floats, Series
from cascade_sim.model.time import HOUR, Instants, Time


@dataclass(frozen=True, eq=False)
class Constraint:
    """One limit on one object. With x the quantity, b the bound and s the sense, it requires

        THROUGHOUT        s x[t] <= s b[t]
        AT_END            s x[T] <= s b
        BETWEEN_PERIODS   s (x[t] - x[t-1]) <= b[t] hours[t]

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
    constraints = [
        Constraint(key, key, name, *rule, bound if isinstance(bound, Series) else Constant(bound))
        for key, rule in RULES.items()
        for name, bound in getattr(case.limits, key).items()
    ]
    for name, licences in case.limits.ramp_rules.items():
        for licence in licences:
            rate = Constant(licence.change * HOUR / licence.per.seconds)
            for direction in ("up", "down") if licence.direction == "both" else (licence.direction,):
                kind = f"ramp_{direction}"
                constraints.append(Constraint("ramp_rules", kind, name, *RULES[kind], rate, licence))
    return constraints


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
    return series


def members_of(case: Case, name: str) -> tuple[str, ...]:
    """Return the objects whose flows a name in a limit stands for: those of a group, or else itself."""
    return case.limits.groups.get(name, (name,))


def units_of(case: Case, name: str) -> list[str]:
    """Return the units whose power a name in a limit stands for."""
    watercourse, units = case.watercourse, list[str]()
    for member in members_of(case, name):
        if member in watercourse.plants:
            units += watercourse.plants[member].units
        elif member in watercourse.units:
            units.append(member)
    return units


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
    """The units whose power some constraint is on."""
    on_power = (constraint for constraint in constraints_of(case) if constraint.quantity == "power")
    return {unit for constraint in on_power for unit in units_of(case, constraint.object)}
