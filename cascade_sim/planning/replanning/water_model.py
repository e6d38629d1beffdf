"""The watercourse as a linear programme in the changes to a schedule, true where the last simulation ran.

Volumes are in hours of 1 m3/s. Moving one such costs about 1, and breaking a limit far more.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cascade_sim.checking.ramps import course_of, ramp_seconds
from cascade_sim.checking.reserves import water_needed
from cascade_sim.engine.flows import means_spill
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.time import HOUR
from cascade_sim.model.travel import Shares, arrivals, overlaps
from cascade_sim.model.watercourse import Outflow
from cascade_sim.planning.replanning.levers import Lever
from cascade_sim.planning.replanning.programme import Linear, Programme, constant

MM3 = 1e6 / HOUR
# For equal water: generate more when it pays best, else hold back when it pays least, else bypass.
_PRICE_WEIGHT, _HOLDING_BACK, _STARTING, _BYPASSING = 0.2, 0.3, 0.03, 2.0
OLD_FAULT = 1e3
_NEW_FAULT = 2e4
_SMOOTHING = 1.5 * HOUR


@dataclass(frozen=True)
class Caution:
    """Faults are (kind, object). `known` are the original plan's; `strikes` counts each one's returns."""

    known: frozenset[tuple[str, str]]
    strikes: dict[tuple[str, str], int]

    def penalty(self, name: str, *kinds: str) -> float:
        return OLD_FAULT if any((kind, name) in self.known for kind in kinds) else _NEW_FAULT

    def margin(self, name: str, least: float, *kinds: str) -> float:
        """How far inside a limit to aim, since the simulator will not quite agree with a straight line."""
        strikes = sum(self.strikes.get((kind, name), 0) for kind in kinds)
        return least * 2.5 ** (strikes - 1) if strikes else 0.0


def _as_matrix(shares: Shares, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((shares[2], shares[:2]), (height, width))


class WaterModel:
    def __init__(self, run: Run, levers: dict[str, Lever], caution: Caution) -> None:
        self.run, self.levers, self.caution, self.programme = run, levers, caution, Programme()
        self.hours = run.seconds / HOUR
        self.more, self.less, self.flows = dict[str, Linear](), dict[str, Linear](), dict[str, Linear]()
        self._gains: dict[str, Linear] = defaultdict(lambda: constant(0 * self.hours))
        self._volumes: dict[str, Linear] = {}
        self._add_levers()
        self._add_lakes()
        self._add_limits()
        self.programme.start()

    def _add_levers(self) -> None:
        watercourse, pay = self.run.watercourse, self._pay()
        for position, (name, lever) in enumerate(self.levers.items()):
            if name in watercourse.gates:
                more, less = _BYPASSING + 0.01 * self._lateness[::-1], 1 + 0.01 * self._lateness
            else:
                sign = 1 if name in watercourse.units else -1
                more = 1 + _PRICE_WEIGHT * (0.5 - sign * pay) + _STARTING * (lever.wanted == 0)
                less = 1 + _HOLDING_BACK + _PRICE_WEIGHT * (0.5 + sign * pay)
            tie = 1e-3 * position / len(self.levers)
            self.more[name] = self.programme.columns((more + tie) * self.hours, 0, 0)
            self.less[name] = self.programme.columns((less - tie) * self.hours, 0, 0)
            self.flows[name] = (
                self.more[name] - self.less[name] + np.where(lever.free, lever.wanted, lever.planned)
            )
        for name, plant in watercourse.plants.items():
            self.flows[name] = self._sum([self.flows[unit] for unit in plant.units])
            self._carry(self.flows[name] - self.run.arc_flow("plant", name), plant.from_, plant.to, plant)
            for pump in plant.pumps:
                self._carry(self.flows[pump] - self.levers[pump].actual, plant.to, plant.from_, None)
        for name, gate in watercourse.gates.items():
            self._carry(self.flows[name] - self.levers[name].actual, gate.from_, gate.to, gate)

    @property
    def _lateness(self) -> Floats:
        return np.linspace(0, 1, len(self.hours))

    def _pay(self) -> Floats:
        """The price from -0.5 to 0.5, smoothed so that changes come in stretches."""
        edges, price = self.run.edges, np.nan_to_num(self.run.setting("price", ""))
        middles, summed = (edges[1:] + edges[:-1]) / 2, np.r_[0, (price * self.hours).cumsum()]
        early, late = ((middles + shift).clip(edges[0], edges[-1]) for shift in (-_SMOOTHING, _SMOOTHING))
        smooth = (np.interp(late, edges, summed) - np.interp(early, edges, summed)) / (late - early) * HOUR
        smooth = 0.85 * smooth + 0.15 * price
        return (smooth - smooth.min()) / max(np.ptp(smooth), 1e-6) - 0.5 + 1e-3 * self._lateness

    def _sum(self, parts: list[Linear]) -> Linear:
        return sum(parts, constant(0 * self.hours))

    def _carry(self, change: Linear, source: str | None, target: str | None, way: Outflow | None) -> None:
        for reservoir, share in self._lakes_at(source):
            self._gains[reservoir] -= change * (self.hours * share)
        if target is None:
            return
        arriving = change.mapped(_as_matrix(arrivals(self.run.edges, way), len(self.hours), len(self.hours)))
        for reservoir, share in self._lakes_at(target):
            self._gains[reservoir] += arriving * share

    def _lakes_at(self, node: str | None) -> Iterator[tuple[str, float]]:
        """The lakes on a junction's tunnels fall together, so each gives by its area."""
        watercourse = self.run.watercourse
        if node not in watercourse.junctions:
            yield from [(node, 1.0)] if node else []
            return
        joined = watercourse.joined_to(node or "")
        ends = [{tunnel.from_, tunnel.to} for tunnel in watercourse.tunnels.values()]
        areas = {
            name: reservoir.max_volume
            / max(float(reservoir.level_at(reservoir.max_volume) - reservoir.level_at(0)), 1e-3)
            + 1e-9
            for name, reservoir in watercourse.reservoirs.items()
            if name in joined and any(name in pair and pair & watercourse.junctions.keys() for pair in ends)
        }
        yield from ((name, area / sum(areas.values())) for name, area in areas.items())

    def _add_lakes(self) -> None:
        run, count = self.run, len(self.hours)
        outflows = {name: reservoir.spillway for name, reservoir in run.watercourse.reservoirs.items()} | {
            **run.watercourse.rivers
        }
        for name, outflow in outflows.items():
            is_reach = name in run.watercourse.rivers
            # A lake spills only when full, which a price that falls with time comes near to.
            cost = 0 if is_reach else self.caution.penalty(name, "spill") * (1.1 - 0.1 * self._lateness)
            flow = self.programme.columns(
                cost * self.hours, -np.inf if is_reach else 0, np.inf, basic=is_reach
            )
            self._carry(flow - run.arc_flow("spill", name), name, outflow.to, outflow)
            if is_reach or means_spill(run.watercourse, name):
                self.flows[name] = flow
        for name in run.watercourse.rivers:
            self.programme.balance(self._gains[name])
        rise = sparse.eye_array(count, format="csr") - sparse.eye_array(count, k=-1, format="csr")
        for k, name in enumerate(run.watercourse.reservoirs):
            self._volumes[name] = self._volume(name)
            self.programme.balance(
                (self._volumes[name] - run.output.volume[1:, k] * MM3).mapped(rise) - self._gains[name]
            )

    def _volume(self, name: str) -> Linear:
        """A lake's volume at each interval's end: within its limits, or beyond them at a price."""
        run, limits, caution = self.run, self.run.case.limits, self.caution
        reservoir, nothing = run.watercourse.reservoirs[name], np.full(len(self.hours), np.nan)

        def bound(side: str, sign: int) -> Floats:
            by_volume, by_level = (
                getattr(limits, f"{side}_{quantity}").get(name) for quantity in ("volume", "level")
            )
            volumes = nothing if by_volume is None else run.strictest(by_volume, sign)
            levels = nothing if by_level is None else reservoir.volume_at(run.strictest(by_level, sign))
            within = np.fmax(sign * volumes, sign * levels)
            return sign * np.fmax(within, np.r_[within[1:], np.nan])

        low, high = np.fmax(bound("min", 1), 0), np.fmin(bound("max", -1), reservoir.spill_volume)
        low[-1] = max(low[-1], limits.end_volume.get(name, 0))
        low = np.maximum(low, sum(v for reservoirs, v in water_needed(run).items() if reservoirs == (name,)))
        low_kinds = ("shortfall", "min_volume", "min_level", "end_volume", "reserve")
        high_kinds = ("spill", "max_volume", "max_level")
        moved = sum(abs(lever.actual - lever.planned) @ self.hours for lever in self.levers.values()) / MM3
        least = min(1e-3 + 2e-4 * float(moved), 2e-3 * reservoir.max_volume)
        high = high - min(caution.margin(name, least, *high_kinds), 0.2 * reservoir.max_volume)
        low = np.minimum(low + min(caution.margin(name, least, *low_kinds), 0.2 * reservoir.max_volume), high)
        programme, ones = self.programme, np.ones(len(low))
        over = programme.columns(
            ones * caution.penalty(name, *high_kinds), 0, (reservoir.spill_volume - high) * MM3
        )
        under = programme.columns(ones * caution.penalty(name, *low_kinds[1:]), 0, np.inf)
        return programme.columns(0 * ones, low * MM3, high * MM3, basic=True) + over - under

    def _quantity(self, quantity: str, name: str) -> Linear:
        run = self.run
        if quantity == "power":
            return self._sum([self._power(unit) for unit in run.units_of(name)])
        if quantity == "flow":
            members = run.case.limits.groups.get(name, [name])
            return self._sum([self.flows.get(member) or constant(run.flow(member)) for member in members])
        volume = self._volumes[name] * (1 / MM3)
        if quantity == "volume":
            return volume
        reservoir, at = run.watercourse.reservoirs[name], run.volume(name)[1:]
        return (volume - at) * (
            (reservoir.level_at(at + 1e-6) - reservoir.level_at(at)) / 1e-6
        ) + reservoir.level_at(at)

    def _power(self, unit: str) -> Linear:
        lever, ran = self.levers[unit], self.run.machine_power(unit)
        usual = np.where(lever.actual > 0, lever.actual, lever.zones[-1, 1])
        return (self.flows[unit] - lever.actual) * (lever.power_at(usual) / np.maximum(usual, 1e-9)) + ran

    def _limit(self, kind: str, name: str, expression: Linear, most: Floats, scale: float) -> None:
        """`scale` is about the m3/s that one of the quantity's own units stands for."""
        margin = self.caution.margin(name, 0.01 / scale, kind)
        self.programme.limit(
            expression, most - margin, np.full(len(most), self.caution.penalty(name, kind) * scale)
        )

    def _add_limits(self) -> None:
        run, limits, periods = self.run, self.run.case.limits, self.run.time.edges
        series: Series
        for quantity in ("flow", "power"):
            for side, sign in (("min", 1), ("max", -1)):
                for name, series in getattr(limits, f"{side}_{quantity}").items():
                    most = -sign * run.strictest(series, sign)
                    self._limit(f"{side}_{quantity}", name, self._quantity(quantity, name) * -sign, most, 1)
        lengths = ramp_seconds(run.time) / HOUR
        for prefix, scale in (("", 1.0), ("power_", 1.0), ("volume_", MM3), ("level_", 100.0)):
            for direction, sign in (("up", 1), ("down", -1)):
                for name, series in getattr(limits, kind := f"{prefix}ramp_{direction}").items():
                    most = series.timeline(run.time).means(periods) * ramp_seconds(run.time, prefix) / HOUR
                    self._limit(kind, name, self._change(prefix[:-1] or "flow", name) * sign, most, scale)
        for name, rules in limits.ramp_rules.items():
            course = course_of(run, "flow", name)
            for rule in rules:
                allowed = rule.change * lengths * HOUR / rule.per.seconds
                # What the last run did outside the rule's band stays allowed; all else counts against it.
                outside = abs(np.diff(course)) - abs(
                    np.diff(course.clip(*(rule.between or (-np.inf, np.inf))))
                )
                for direction, sign in (("up", 1), ("down", -1)):
                    if rule.direction in (direction, "both"):
                        most = allowed + outside * (sign * np.diff(course) > 0)
                        self._limit(f"ramp_{direction}", name, self._change("flow", name) * sign, most, 1)

    def _change(self, quantity: str, name: str) -> Linear:
        """The change into each period. It is NaN for the first if nothing is known of the time before."""
        edges, periods = self.run.edges, self.run.time.edges
        count = len(periods) - 1
        if quantity in ("flow", "power"):
            weights = sparse.diags_array(HOUR / np.diff(periods)) @ _as_matrix(
                overlaps(periods, edges), count, len(edges) - 1
            )
        else:
            ends = np.searchsorted(edges, periods[1:]) - 1
            weights = sparse.csr_array((np.ones(count), (np.arange(count), ends)), (count, len(edges) - 1))
        rise = sparse.eye_array(count, format="csr") - sparse.eye_array(count, k=-1, format="csr")
        before = np.r_[course_of(self.run, quantity, name)[0], np.zeros(count - 1)]
        return self._quantity(quantity, name).mapped(rise @ weights) - before
