"""A case's limits, each of which gives way at a price, so that a case with no plan can say what it lacks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, figure, spelt_span
from cascade_sim.checking.ramps import course_of, ramp_seconds
from cascade_sim.errors import listed
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.ponds import Extremes
from cascade_sim.formulation.program import Expression, Indices, LinearProgram, known
from cascade_sim.formulation.water import Water
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR

_LARGEST_AREA = 1e4  # km2, or Mm3 in a metre


@dataclass(frozen=True)
class Slack:
    kind: str
    name: str
    unit: str
    periods: np.ndarray
    excess: Expression


def bounds_after(case: Case, instant: int) -> dict[tuple[str, str], float]:
    """The limits on levels and volumes in the period that starts then."""
    time = case.horizon
    period = time.edges[time.edges >= instant][:2]
    return {
        (kind, name): float(series.timeline(time).strictest(period, sign)[0])
        for kind, sign in (("min_volume", 1), ("min_level", 1), ("max_volume", -1), ("max_level", -1))
        for name, series in getattr(case.limits, kind).items()
        if len(period) == 2
    }


class Limits:
    """`price` is what it costs to break one by a Mm3, or by what amounts to that.

    `intrusions` are the Mm3 by which lakes enter their margins, which is no breach.
    """

    def __init__(
        self,
        program: LinearProgram,
        point: LinearisationPoint,
        water: Water,
        powers: dict[str, Expression],
        price: float,
        extremes: Extremes | None = None,
    ) -> None:
        self.program, self.point, self.water, self.powers = program, point, water, powers
        self._price, periods = price, np.arange(program.periods)
        self.slacks = [
            Slack("shortfall", name, "m3/s", periods, flow) for name, flow in water.artificial.items()
        ]
        self._extremes, self.intrusions = extremes or {}, list[tuple[str, Expression]]()
        self._add_bounds()
        self._add_ramps()

    def hold(self, kind: str, name: str, unit: str, expression: Expression, most: Floats) -> Indices:
        """Keep an expression below a limit, wherever both are numbers, and return the rows."""
        at = np.flatnonzero(np.isfinite(most - expression.constant))
        excess = self.program.add_variables(count=len(at))
        rows = self.program.add_constraints(expression[at] - excess, high=most[at])
        scale = 1.0 if unit == "Mm3" else self.point.hours[at] * MM3_PER_HOUR
        if unit == "m":
            scale = 1 / self.point.metres_per_mm3(name)[at].clip(1 / _LARGEST_AREA, 1)
        self.program.penalties.append(excess * (self._price * scale))
        self.slacks.append(Slack(kind, name, unit, at, excess))
        return rows

    def quantity(self, quantity: str, name: str) -> Expression:
        run, nothing = self.point.run, known(0 * self.point.price)
        if quantity == "power":
            return sum((self.powers[unit] for unit in run.units_of(name)), nothing)
        if quantity == "flow":
            return sum(
                (self.water.flows[member] for member in run.case.limits.groups.get(name, [name])), nothing
            )
        if quantity == "volume":
            return self.water.volumes[name]
        level = run.watercourse.reservoirs[name].level_at(self.point.volume(name))
        return (self.water.volumes[name] - self.point.volume(name)) * self.point.metres_per_mm3(name) + level

    def _add_bounds(self) -> None:
        point, run, limits = self.point, self.point.run, self.point.run.case.limits
        nothing = np.full(self.program.periods, np.nan)
        for side, sign in (("min", 1), ("max", -1)):
            for quantity, unit in (("flow", "m3/s"), ("power", "MW")):
                for name, series in getattr(limits, kind := f"{side}_{quantity}").items():
                    most = -sign * run.strictest(series, sign) - point.margin(name, 0.01, kind)
                    self.hold(kind, name, unit, self.quantity(quantity, name) * -sign, most)
        for name, reservoir in run.watercourse.reservoirs.items():
            volume, least = self.water.volumes[name], min(1e-3, 1e-3 * reservoir.max_volume)
            extremes = self._extremes.get(name, {1: volume, -1: volume})
            for side, sign in (("min", 1), ("max", -1)):
                for quantity in ("volume", "level"):
                    if (series := getattr(limits, kind := f"{side}_{quantity}").get(name)) is not None:
                        bound = np.r_[
                            run.strictest(series, sign), point.next_bounds.get((kind, name), np.nan)
                        ]
                        most = -sign * (bound if quantity == "volume" else reservoir.volume_at(bound))
                        # A period's limit holds at its start too, which is the end of the one before.
                        most = most[:-1] if name in self._extremes else np.fmin(most[:-1], most[1:])
                        self.hold(kind, name, "Mm3", extremes[sign] * -sign, most)
                        self._keep_clear(kind, name, extremes[sign] * -sign - most, least)
            if name in limits.end_volume:
                at_end = -min(
                    limits.end_volume[name] + point.margin(name, least, "end_volume"),
                    max(reservoir.spill_volume, limits.end_volume[name]),
                )
                self.hold("end_volume", name, "Mm3", volume * -1, np.r_[nothing[1:], at_end])
            self._keep_clear("shortfall", name, extremes[1] * -1, least)
            if name not in point.spilling:
                self._keep_clear("spill", name, extremes[-1] - reservoir.spill_volume, least)

    def _keep_clear(self, kind: str, name: str, beyond: Expression, least: float) -> None:
        """Aim inside a bound on a lake that the simulator has found broken. `beyond` is the Mm3 past it."""
        size = self.point.run.watercourse.reservoirs[name].max_volume
        if margin := min(self.point.margin(name, least, kind), 0.3 * size):
            beyond = beyond[np.isfinite(beyond.constant)]
            intrusion = self.program.add_variables(count=len(beyond.constant))
            self.intrusions.append((name, intrusion))
            self.program.add_constraints(beyond - intrusion, high=-margin)

    def before(self, quantity: str, name: str) -> Expression:
        """The quantity in the period before: NaN for the first, if that is not known."""
        first = course_of(self.point.run, quantity, name)[0]
        return self.program.before((quantity, name), self.quantity(quantity, name), first)

    def change(self, quantity: str, name: str) -> Expression:
        return self.quantity(quantity, name) - self.before(quantity, name)

    def _add_ramps(self) -> None:
        point, run, limits = self.point, self.point.run, self.point.run.case.limits
        lengths = ramp_seconds(run.time) / HOUR
        for prefix, unit in (("", "m3/s"), ("power_", "MW"), ("volume_", "Mm3"), ("level_", "m")):
            for direction, sign in (("up", 1), ("down", -1)):
                for name, series in getattr(limits, kind := f"{prefix}ramp_{direction}").items():
                    most = run.means(series) * ramp_seconds(run.time, prefix) / HOUR
                    most = (most - point.margin(name, TOLERANCES[unit], kind)).clip(0)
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

    def _within_band(self, name: str, band: tuple[float, float] | None) -> Expression:
        """The change in the part of a flow that lies within a band: a curve with two corners."""
        if band is None:
            return self.change("flow", name)
        program, flow, (low, high) = self.program, self.quantity("flow", name), band
        top = np.minimum(program.most(flow), 1e4)
        below, inside, above = (
            program.add_variables(0, low),
            program.add_variables(0, high - low),
            program.add_variables(),
        )
        entered, left = program.add_variables(0, 1, whole=True), program.add_variables(0, 1, whole=True)
        program.add_constraints(below + inside + above - flow, 0, 0)
        for full, opened in (
            (below - entered * low, inside - entered * (high - low)),
            (inside - left * (high - low), above - left * (top - high).clip(0)),
        ):
            program.add_constraints(full, low=0)
            program.add_constraints(opened, high=0)
        return inside - inside.before(np.clip(course_of(self.point.run, "flow", name)[0], low, high) - low)

    def explained(self, solution: Floats) -> Iterator[str]:
        """Say which limits no plan can keep: where, when and by how much."""
        run, volumes = self.point.run, self.water.volumes
        for breach in self.slacks:
            excess = breach.excess.value(solution)
            if not (broken := excess > TOLERANCES[breach.unit]).any():
                continue
            first, last = breach.periods[broken][[0, -1]]
            amount = f"{figure(excess.max())} {breach.unit}"
            if breach.kind in ("min_flow", "shortfall"):
                amount = f"{figure(excess @ self.point.hours[breach.periods] * MM3_PER_HOUR)} Mm3"
            span = spelt_span(run.time, (int(run.edges[first]), int(run.edges[last + 1])))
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
