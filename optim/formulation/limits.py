"""A case's limits, each of which gives way at a price, so that a case with no plan can say what it lacks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cascade_sim.errors import listed
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.planning.checking.findings import TOLERANCES, figure, spelt_span
from cascade_sim.planning.checking.ramps import course_of, ramp_seconds
from optim.formulation.machines import Running
from optim.formulation.outlook import MM3_PER_HOUR, Outlook
from optim.formulation.programme import Programme, Sum, known
from optim.formulation.water import Water


@dataclass(frozen=True)
class Breach:
    kind: str
    name: str
    unit: str
    periods: np.ndarray
    excess: Sum


class Limits:
    """`dearest` is the most that a Mm3 could earn."""

    def __init__(
        self, programme: Programme, outlook: Outlook, water: Water, powers: dict[str, Sum], dearest: float
    ) -> None:
        self.programme, self.outlook, self.water, self.powers = programme, outlook, water, powers
        self.breaches: list[Breach] = []
        count, volume = programme.periods, outlook.hours * MM3_PER_HOUR
        self._price = 4 * dearest * (count + 10)
        for spill in water.spills.values():
            # Each period sooner costs more than timing could gain, so a lake spills only when full.
            programme.steering.append(spill * (dearest * (count + 10 - np.arange(count)) * volume))
        for name, conjured in water.conjured.items():
            programme.steering.append(conjured * (5 * self._price * volume))
            self.breaches.append(Breach("shortfall", name, "m3/s", np.arange(count), conjured))
        self._add_bounds()
        self._add_ramps()

    def hold(self, kind: str, name: str, unit: str, expression: Sum, most: Floats) -> None:
        """Keep an expression below a limit, wherever both are numbers."""
        at = np.flatnonzero(np.isfinite(most - expression.constant))
        excess = self.programme.columns(count=len(at))
        self.programme.keep(expression[at] - excess, high=most[at])
        scale = {"Mm3": 1.0, "m": 1.0}.get(unit) or self.outlook.hours[at] * MM3_PER_HOUR
        self.programme.steering.append(excess * (self._price * scale))
        self.breaches.append(Breach(kind, name, unit, at, excess))

    def quantity(self, quantity: str, name: str) -> Sum:
        trace, nothing = self.outlook.trace, known(0 * self.outlook.price)
        if quantity == "power":
            return sum((self.powers[unit] for unit in trace.units_of(name)), nothing)
        if quantity == "flow":
            return sum(
                (self.water.flows[member] for member in trace.case.limits.groups.get(name, [name])), nothing
            )
        if quantity == "volume":
            return self.water.volumes[name]
        level = trace.river.reservoirs[name].level_at(self.outlook.volume(name))
        return (self.water.volumes[name] - self.outlook.volume(name)) * self.outlook.metres_per_mm3(
            name
        ) + level

    def _add_bounds(self) -> None:
        outlook, trace, limits = self.outlook, self.outlook.trace, self.outlook.trace.case.limits
        nothing = np.full(self.programme.periods, np.nan)
        for side, sign in (("min", 1), ("max", -1)):
            for quantity, unit in (("flow", "m3/s"), ("power", "MW")):
                for name, series in getattr(limits, kind := f"{side}_{quantity}").items():
                    most = -sign * trace.strictest(series, sign) - outlook.margin(name, 0.01, kind)
                    self.hold(kind, name, unit, self.quantity(quantity, name) * -sign, most)
        for name, lake in trace.river.reservoirs.items():
            volume, least = self.water.volumes[name], min(1e-3, 1e-3 * lake.max_volume)
            for side, sign in (("min", 1), ("max", -1)):
                for quantity in ("volume", "level"):
                    if (series := getattr(limits, kind := f"{side}_{quantity}").get(name)) is not None:
                        bound = trace.strictest(series, sign)
                        most = -sign * (bound if quantity == "volume" else lake.volume_at(bound))
                        # A period's limit holds at its start too, which is the end of the one before.
                        most = np.fmin(most, np.r_[most[1:], np.nan]) - outlook.margin(name, least, kind)
                        self.hold(kind, name, "Mm3", volume * -sign, most)
            if name in limits.end_volume:
                at_end = -min(
                    limits.end_volume[name] + outlook.margin(name, least, "end_volume"),
                    max(lake.spill_volume, limits.end_volume[name]),
                )
                self.hold("end_volume", name, "Mm3", volume * -1, np.r_[nothing[1:], at_end])
            if margin := min(outlook.margin(name, least, "shortfall"), 0.3 * lake.max_volume):
                self.hold("", name, "Mm3", volume * -1, np.full(len(nothing), -margin))
            if (
                margin := min(outlook.margin(name, least, "spill"), 0.3 * lake.max_volume)
            ) and name not in outlook.spilling:
                self.hold("", name, "Mm3", volume, np.full(len(nothing), lake.spill_volume - margin))

    def change(self, quantity: str, name: str) -> Sum:
        """The change into each period: NaN for the first, if the time before is not known."""
        course = self.quantity(quantity, name)
        return course - course.before(course_of(self.outlook.trace, quantity, name)[0])

    def _add_ramps(self) -> None:
        outlook, trace, limits = self.outlook, self.outlook.trace, self.outlook.trace.case.limits
        lengths = ramp_seconds(trace.time) / HOUR
        for prefix, unit in (("", "m3/s"), ("power_", "MW"), ("volume_", "Mm3"), ("level_", "m")):
            for direction, sign in (("up", 1), ("down", -1)):
                for name, series in getattr(limits, kind := f"{prefix}ramp_{direction}").items():
                    most = (
                        trace.means(series) * lengths - outlook.margin(name, TOLERANCES[unit], kind)
                    ).clip(0)
                    self.hold(kind, name, unit, self.change(prefix[:-1] or "flow", name) * sign, most)
        for name, rules in limits.ramp_rules.items():
            for rule in rules:
                within = self._within_band(name, rule.between)
                for direction, sign in (("up", 1), ("down", -1)):
                    if rule.direction in (direction, "both"):
                        self.hold(
                            f"ramp_{direction}",
                            name,
                            "m3/s",
                            within * sign,
                            rule.change * lengths * HOUR / rule.per.seconds,
                        )

    def _within_band(self, name: str, band: tuple[float, float] | None) -> Sum:
        """The change in the part of a flow that lies within a band: a curve with two corners."""
        if band is None:
            return self.change("flow", name)
        programme, flow, (low, high) = self.programme, self.quantity("flow", name), band
        _, most, _ = programme.bounds
        top = np.minimum(
            sum(
                (weights.clip(0) * np.minimum(most[columns], 1e4) for weights, columns in flow.terms),
                flow.constant,
            ),
            1e4,
        )
        below, inside, above = (
            programme.columns(0, low),
            programme.columns(0, high - low),
            programme.columns(),
        )
        entered, left = programme.columns(0, 1, whole=True), programme.columns(0, 1, whole=True)
        programme.keep(below + inside + above - flow, 0, 0)
        for full, opened in (
            (below - entered * low, inside - entered * (high - low)),
            (inside - left * (high - low), above - left * (top - high).clip(0)),
        ):
            programme.keep(full, low=0)
            programme.keep(opened, high=0)
        return inside - inside.before(
            np.clip(course_of(self.outlook.trace, "flow", name)[0], low, high) - low
        )

    def explained(self, solution: Floats) -> Iterator[str]:
        """Say which limits no plan can keep: where, when and by how much."""
        trace, volumes = self.outlook.trace, self.water.volumes
        for breach in self.breaches:
            excess = breach.excess.value(solution)
            if not breach.kind or not (broken := excess > TOLERANCES[breach.unit]).any():
                continue
            first, last = breach.periods[broken][[0, -1]]
            amount = f"{figure(excess.max())} {breach.unit}"
            if breach.kind in ("min_flow", "shortfall"):
                amount = f"{figure(excess @ self.outlook.hours[breach.periods] * MM3_PER_HOUR)} Mm3"
            span = spelt_span(trace.time, (int(trace.edges[first]), int(trace.edges[last + 1])))
            limit = (
                f"{breach.name} from running dry"
                if breach.kind == "shortfall"
                else f"the {breach.kind} of {breach.name}"
            )
            empty = [name for name, volume in volumes.items() if volume.value(solution)[first:].min() < 1e-6]
            cause = (
                f", and {listed(empty)} runs empty"
                if empty and breach.kind in ("min_flow", "min_power")
                else ""
            )
            yield f"no plan keeps {limit}: from {span} the best misses by {amount}{cause}"


def add_reserves(limits: Limits, machines: dict[str, Running]) -> dict[str, dict[str, Sum]]:
    """Return the MW of each product on each machine, backed by room and by water."""
    programme, outlook, trace = limits.programme, limits.outlook, limits.outlook.trace
    river, products, nothing = trace.river, trace.case.market.reserves, known(0 * outlook.price)
    held: dict[str, dict[str, Sum]] = {}
    water: dict[tuple[str, ...], Sum] = {}
    for product, reserve in products.items():
        if reserve.price is None and reserve.obligation is None:
            continue
        names = [
            n
            for n in (machines if reserve.units is None else reserve.units)
            if machines[n].curves[0].flows.shape[1] > 1
        ]
        held[product] = {name: programme.columns() for name in names}
        most = (
            np.inf
            if reserve.max_sale is None
            else np.nan_to_num(trace.strictest(reserve.max_sale, -1), nan=np.inf)
        )
        total = programme.columns(0, most)
        for name, mw in held[product].items():
            # Without this, a machine that is a little on could hold the whole cap, and the bound is loose.
            capped = np.flatnonzero(np.isfinite(most + nothing.constant))
            programme.keep((mw - machines[name].on * np.minimum(most, 1e9))[capped], high=0)
        programme.keep(sum(held[product].values(), nothing) - total, 0, 0)
        if reserve.price is not None:
            programme.earnings.append(total * (trace.means(reserve.price) * outlook.hours))
        if reserve.obligation is not None:
            limits.hold("obligation", product, "MW", total * -1, -trace.strictest(reserve.obligation, 1))
        if reserve.block is not None:
            blocks = np.searchsorted(trace.time.divided((reserve.block,)), trace.edges[:-1], side="right")
            programme.keep((total - total.before(0))[np.diff(blocks, prepend=0) == 0], 0, 0)
        for name, mw in held[product].items():
            if reserve.endurance is not None and reserve.direction != "down" and name in river.units:
                joined = river.joined_to(river.plants[river.plant_of[name]].from_)
                rate = np.max(
                    [
                        (c.flows / np.maximum(c.powers, 1e-9) * (c.powers > 0)).max(axis=1)
                        for c in machines[name].curves
                    ],
                    axis=0,
                )
                lakes = tuple(lake for lake in river.reservoirs if lake in joined)
                water[lakes] = water.get(lakes, nothing) + mw * (rate * reserve.endurance.seconds / 1e6)
    for name, running in machines.items():
        for direction in ("up", "down"):
            own = [
                by_name[name]
                for p, by_name in held.items()
                if name in by_name and products[p].direction in (direction, "both")
            ]
            if own:
                rising = (direction == "up") == (name in river.units)
                room = (
                    running.power_bound(-1) - running.setpoint
                    if rising
                    else running.setpoint - running.power_bound(0)
                )
                programme.keep(sum(own, nothing) - room, high=0)
    for lakes, needed in water.items():
        stored = sum((limits.water.volumes[lake] for lake in lakes), nothing)
        for volume in (stored, stored.before(sum(trace.case.start_volumes[lake] for lake in lakes))):
            programme.keep(needed * (1 + outlook.margin(lakes[0], 0.01, "reserve")) - volume, high=0)
    return held
