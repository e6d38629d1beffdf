"""A case's constraints as rows. Each gives way at a price, so that a case with no plan can say what it lacks.

    expression - margin used - slack <= bound - margin,      0 <= margin used <= margin,      slack >= 0

The margin is the back-off. Using it breaks no limit, so the margins of two limits may cross.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.checking.water import held_reservoir
from cascade_sim.formulation.expression import Expression, Indices, total
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.ponds import Extremes
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.ramps import Band, add_band, add_rise_in_window
from cascade_sim.formulation.water import WaterVariables
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import Constraint, constraints_of, members_of, rank_of, units_of
from cascade_sim.model.initial import Stretch
from cascade_sim.model.past import interval_so_far, may_spill, part_passed, value_before
from cascade_sim.model.ramp_windows import ramp_windows
from cascade_sim.model.rules import Quantity, Sense, Window
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Instants

_LARGEST_AREA = 1e4  # km2, or Mm3 in a metre
_FLOW_PER_METRE = 100.0  # About the most m3/s that it takes to move a junction's head by a metre.
_FIRST_HEAD_MARGIN = 0.01  # m
# Rows of the unit commitment that a frozen or locked part of a plan may break.
RULES_OF_MACHINES = ("min_up_time", "min_down_time", "pump_and_generate")
_USUAL_FLOW = 10.0  # About the m3/s that it takes to mend one of those rows.
_SHARE_OF_TOLERANCE = 0.6  # What an anchored program may use of that which `check` does not report.
# Stored strategies list their states in the order in which the ramps make them.
_ORDER_OF_RAMPS = ("flow", "power", "volume", "level")


@dataclass(frozen=True)
class Slack:
    """By how much rows are broken, in `unit`. Each row is judged from its start to its end."""

    kind: str
    name: str
    unit: str
    rows: Indices
    starts: Instants
    ends: Instants
    amount: Expression
    mm3_per_unit: Floats  # About the water that it takes to mend one unit.


def bounds_after(case: Case, instant: int) -> dict[tuple[str, str], float]:
    """The limits on levels and volumes in the period that starts then."""
    time = case.horizon
    period = time.edges[time.edges >= instant][:2]
    return {
        (constraint.kind, constraint.object): float(constraint.strictest_bound(time, period)[0])
        for constraint in constraints_of(case)
        if constraint.is_on_state
        and constraint.window is Window.THROUGHOUT
        and not constraint.penalty
        and len(period) == 2
    }


class Limits:
    """Adds every constraint that has no penalty. To break one by what amounts to a Mm3 costs `price`.

    `margins_used` are left for the objective to price.
    """

    def __init__(
        self,
        program: LinearProgram,
        point: LinearisationPoint,
        water: WaterVariables,
        powers: dict[str, Expression],
        price: float,
        extremes: Extremes | None = None,
    ) -> None:
        self.program, self.point, self.water, self.powers = program, point, water, powers
        self._run, self._price, self._extremes = point.run, price, extremes or {}
        self._first_of_period = np.searchsorted(point.run.edges, point.run.time.edges[:-1])
        self.slacks: list[Slack] = []
        self.margins_used: list[Slack] = []
        self.bands: dict[tuple[Quantity, str, tuple[float, float]], Band] = {}

        builders: dict[Window, Callable[[Constraint], None]] = {
            Window.THROUGHOUT: self._add_bound,
            Window.AT_END: self._add_end_bound,
            Window.BETWEEN_PERIODS: self._add_ramp,
        }
        for constraint in sorted(constraints_of(point.run.case), key=_place_in_order):
            if constraint.penalty is None:
                builders[constraint.window](constraint)
        for name in point.run.watercourse.reservoirs:
            self._add_clearances(name)
        for name in point.run.watercourse.junctions if point.is_anchored else ():
            self._add_least_head(name)

    # The quantities

    def quantity(self, quantity: Quantity, name: str) -> Expression:
        """By interval: a mean flow, power or junction's head, or a reservoir's state at the end."""
        case, intervals = self._run.case, self.program.periods
        if quantity == "flow":
            return total((self.water.flows[member] for member in members_of(case, name)), intervals)
        if quantity == "power":
            return total((self.powers[unit] for unit in units_of(case, name)), intervals)
        if quantity == "volume":
            return self.water.volumes[name]
        if name in case.watercourse.junctions:
            return self.water.level_changes[name] + self._run.mean_level(name)
        return self.water.level_changes[name] + case.watercourse.reservoirs[name].level_at(
            self.point.volume(name)
        )

    def by_period(self, quantity: Quantity, name: str) -> Expression:
        """The same by period, as ramp limits judge it."""
        run, values, seconds = self._run, self.quantity(quantity, name), np.diff(self._run.time.edges)
        if quantity in ("level", "volume"):
            return values[np.searchsorted(run.edges, run.time.edges[1:]) - 1]
        if len(seconds) < values.size:
            values = (values * run.seconds).summed_from(self._first_of_period) * (1 / seconds)
        return self._with_part_passed(values, run.case.initial.period_so_far, quantity, name, seconds[0])

    def change(self, quantity: Quantity, name: str) -> Expression:
        """The change into each period: NaN for the first, if nothing is known of the time before."""
        case, values = self._run.case, self.by_period(quantity, name)
        before = value_before(case, quantity, name)
        if quantity != "volume":
            return values - self.program.previous((quantity, name), values, before)
        at_start = case.start_volumes[name]  # In a stage, this state is that of the water balance.
        gained_so_far = (at_start - before) * (np.arange(values.size) == 0)
        return values - self.program.previous((quantity, name), values, at_start) + gained_so_far

    def _with_part_passed(
        self, means: Expression, passed: Stretch | None, quantity: Quantity, name: str, first_seconds: float
    ) -> Expression:
        weight, mean_so_far = part_passed(self._run.case, passed, quantity, name, first_seconds)
        weights = weight * (np.arange(means.size) == 0)
        return means * (1 - weights) + mean_so_far * weights if weight else means

    # The rows

    def add_soft(
        self,
        kind: str,
        name: str,
        unit: str,
        expression: Expression,
        bound: Floats,
        *,
        margin: Floats | None = None,
        tolerance: Floats | None = None,
        mm3_per_unit: Floats | None = None,
    ) -> Indices:
        """Require expression <= bound wherever both are numbers, and return the rows.

        The expression has a value for each interval, or else for each period.
        """
        run, program = self._run, self.program
        edges = run.edges if expression.size == len(run.hours) else run.time.edges
        if margin is None:
            margin = self.point.back_off.margin(kind, name, TOLERANCES[unit])
            margin = np.maximum.reduceat(margin, np.searchsorted(run.edges, edges[:-1]))
        if self.point.is_anchored:
            unreported = _SHARE_OF_TOLERANCE * (TOLERANCES[unit] if tolerance is None else tolerance)
            bound = bound + unreported * (margin == 0)
        if mm3_per_unit is None:
            mm3_per_unit = np.ones(len(bound)) if unit == "Mm3" else np.diff(edges) / 1e6

        at = np.flatnonzero(np.isfinite(bound - expression.constant))
        amount = program.add_variables((f"{kind} slack", name), periods=at)
        rows = program.add_constraints((kind, name), expression[at] - amount, high=(bound - margin)[at])
        self._add_slack(Slack(kind, name, unit, rows, edges[at], edges[at + 1], amount, mm3_per_unit[at]))
        if (has_margin := margin[at] > 0).any():
            at, margin_rows = at[has_margin], rows[has_margin]
            used = program.add_variables((f"{kind} margin used", name), 0, margin[at], periods=at)
            program.add_terms(margin_rows, -used)
            self.margins_used.append(
                Slack(kind, name, unit, margin_rows, edges[at], edges[at + 1], used, mm3_per_unit[at])
            )
        return rows

    def _add_slack(self, slack: Slack) -> None:
        rank = rank_of(self._run.case, slack.kind, slack.name)
        self.program.add_fault_penalty(rank, slack.amount * (self._price * slack.mm3_per_unit))
        self.slacks.append(slack)

    def soften_rules_of_machines(self) -> None:
        edges, mm3 = self._run.edges, _USUAL_FLOW * self.point.mm3_per_flow
        for (kind, name), rows in list(self.program.constraint_blocks):
            if kind in RULES_OF_MACHINES:
                amount = self.program.add_variables((f"{kind} slack", name))
                self.program.add_terms(rows, -amount)
                self._add_slack(Slack(kind, name, "", rows, edges[:-1], edges[1:], amount, mm3))

    def _add_bound(self, constraint: Constraint) -> None:
        """sense x quantity[t] <= sense x bound[t]"""
        run, kind, name, sense = self._run, constraint.kind, constraint.object, constraint.sense
        bound = constraint.strictest_bound(run.time, run.edges)
        if constraint.is_on_state and name in run.watercourse.reservoirs:
            bound, tolerance = np.r_[bound, self.point.next_bounds.get((kind, name), np.nan)], None
            if constraint.quantity == "level":
                bound = run.watercourse.reservoirs[name].volume_at(bound)
                tolerance = TOLERANCES["m"] * self._areas(name)
            self._add_volume_bound(kind, name, sense, bound, tolerance)
            return
        passed = interval_so_far(run.case, run.follow)
        means = self.quantity(constraint.quantity, name)
        means = self._with_part_passed(means, passed, constraint.quantity, name, run.seconds[0])
        mm3_per_unit = self.point.mm3_per_flow * (_FLOW_PER_METRE if constraint.is_on_state else 1)
        self.add_soft(kind, name, constraint.unit, means * sense, sense * bound, mm3_per_unit=mm3_per_unit)

    def _add_volume_bound(
        self, kind: str, name: str, sense: Sense, bound: Floats, tolerance: Floats | None = None
    ) -> None:
        """Limit a reservoir all through each interval. `bound` has one more value, for the time after."""
        bound = sense * bound - np.r_[self._overshoot(name, sense), 0]
        margin = self._volume_margin(kind, name)
        if name in self._extremes:
            volume, bound = self._extremes[name][sense], bound[:-1]
        else:  # An interval's limit holds at its start too, which is the end of the one before.
            volume, bound = self.water.volumes[name], np.fmin(bound[:-1], bound[1:])
            margin = np.maximum(margin, np.r_[margin[1:], 0])
        self.add_soft(kind, name, "Mm3", volume * sense, bound, margin=margin, tolerance=tolerance)

    def _overshoot(self, name: str, sense: Sense) -> Floats:
        """The Mm3 by which a reservoir went beyond both its ends within each interval of an anchored run."""
        # A reservoir that is held at a level dips only while its outlet has no flow to give up.
        is_held = any(
            held_reservoir(self._run, outlet) == name for outlet in self._run.case.schedule.hold_level
        )
        if not self.point.is_anchored or (is_held and sense is Sense.LOWER):
            return np.zeros(self.program.periods)
        at_edges = sense * self._run.volume(name)
        extreme = self._run.least_volume(name) if sense is Sense.LOWER else self._run.greatest_volume(name)
        return (sense * extreme - np.maximum(at_edges[:-1], at_edges[1:])).clip(0)

    def _volume_margin(self, kind: str, name: str) -> Floats:
        size = self._run.watercourse.reservoirs[name].max_volume
        per_unit = self._areas(name) if kind.endswith("level") else 1.0
        return np.minimum(self.point.back_off.margin(kind, name, 1e-3 * min(size, 1), per_unit), 0.3 * size)

    def _areas(self, name: str) -> Floats:
        return 1 / self.point.dlevel_dvolume(name).clip(1 / _LARGEST_AREA)

    def _add_clearances(self, name: str) -> None:
        """A volume's own bounds keep it from empty and from the crest, but only at the intervals' ends."""
        crest, count = self._run.watercourse.reservoirs[name].spill_volume, self.program.periods + 1
        for kind, sense, volume in (("shortfall", Sense.LOWER, 0.0), ("spill", Sense.UPPER, crest)):
            matters = (self._volume_margin(kind, name) > 0) | (self._overshoot(name, sense) > 1e-9)
            will_spill = name in self.point.spilling or may_spill(self._run.case, name)
            if matters.any() and not (kind == "spill" and will_spill):
                bound = np.where(np.r_[matters, False], volume, np.full(count, np.nan))
                self._add_volume_bound(kind, name, sense, bound, np.zeros(count - 1))

    def _add_least_head(self, junction: str) -> None:
        """Where a junction has not been fed enough, its head must rise; or stay, once it has risen enough."""
        margin = self.point.back_off.margin("shortfall", junction, _FIRST_HEAD_MARGIN)
        rise = np.minimum(margin, 1.0) * (self._run.shortfall(junction) > 0)
        change = self.water.level_changes[junction]
        self.program.add_constraints(("least head", junction), (change - rise)[margin > 0], low=0)

    def _add_end_bound(self, constraint: Constraint) -> None:
        """sense x quantity[T] <= sense x bound"""
        run, name, sense = self._run, constraint.object, constraint.sense
        is_last = np.arange(self.program.periods) == self.program.periods - 1
        bound = np.where(is_last, sense * constraint.strictest_bound(run.time, run.edges), np.nan)
        margin = self._volume_margin(constraint.kind, name) if constraint.quantity == "volume" else None
        values = self.quantity(constraint.quantity, name) * sense
        mm3_per_unit = self._areas(name) if constraint.quantity == "level" else None
        self.add_soft(
            constraint.kind, name, constraint.unit, values, bound, margin=margin, mm3_per_unit=mm3_per_unit
        )

    def _add_ramp(self, constraint: Constraint) -> None:
        name, (change, allowed) = constraint.object, self.ramp(constraint)
        mm3_per_unit = (
            self._areas(name)[self._first_of_period].clip(1) if constraint.quantity == "level" else None
        )
        self.add_soft(constraint.kind, name, constraint.unit, change, allowed, mm3_per_unit=mm3_per_unit)

    def ramp(self, constraint: Constraint) -> tuple[Expression, Floats]:
        """Return the greatest   sense x (quantity[t] - quantity[s])   in the window, and what is allowed."""
        name, quantity, sense, band = (
            constraint.object,
            constraint.quantity,
            constraint.sense,
            constraint.band,
        )
        windows = ramp_windows(self._run.case, constraint, knows_the_past=self.program.states is None)
        values, earlier = self.by_period(quantity, name), windows.earlier
        if band is None:
            change = self.change(quantity, name)
        else:
            if (quantity, name, band) not in self.bands:
                self.bands[quantity, name, band] = add_band(self.program, self._run.case, constraint, values)
            values, earlier = self.bands[quantity, name, band].within, earlier.clip(*band) - band[0]
            change = values - values.previous(earlier[-1])
        if not windows.is_window.any():
            return change * sense, windows.allowed
        label = constraint.kind, name
        rise = add_rise_in_window(
            self.program, label, windows, sense * earlier, values * sense, change * sense
        )
        return rise, windows.allowed


def _place_in_order(constraint: Constraint) -> tuple[bool, bool, int]:
    is_ramp = constraint.window is Window.BETWEEN_PERIODS
    places = (*_ORDER_OF_RAMPS, constraint.quantity)
    return is_ramp, constraint.licence is not None, places.index(constraint.quantity)
