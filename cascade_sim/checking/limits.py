"""Judging a case's constraints. `Constraint` gives their equations."""

from collections.abc import Callable, Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Episodes, Finding, episodes_of, figure, finding, money
from cascade_sim.checking.quantities import interval_means, nearest_to_limit, period_values
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.errors import counted
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import Constraint, constraints_of
from cascade_sim.model.past import part_passed, ramp_seconds
from cascade_sim.model.ramp_windows import RampWindows, ramp_windows
from cascade_sim.model.rules import Sense, Window
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR, spell_seconds


def limit_findings(run: Run) -> Iterator[Finding]:
    for constraint in constraints_of(run.case):
        if constraint.penalty is None:
            yield from _JUDGES[constraint.window](run, constraint)


def crossed_limits(run: Run) -> Iterator[RunWarning]:
    """To cross a limit that has a penalty is a cost, and no finding."""
    for constraint in constraints_of(run.case):
        if constraint.penalty and (episodes := list(_JUDGES[constraint.window](run, constraint))):
            cost, worst = penalties_of(run, constraint).sum(), max(episodes, key=lambda each: each.amount)
            others = f", and crosses that limit at {counted(len(episodes) - 1, 'other time')}" * (
                len(episodes) > 1
            )
            text = f"{worst.message}{others}. Its penalty comes to {money(cost, run.case.market.currency)}"
            yield RunWarning(f"{constraint.kind} of {constraint.object}", text, amount=float(cost))


def penalties_of(run: Run, constraint: Constraint) -> Floats:
    """penalty x excess x hours in each interval, or for a ramp in each period. The end has no hours."""
    assert constraint.penalty is not None
    name, penalty, sense = constraint.object, constraint.penalty, constraint.sense
    if constraint.window is Window.BETWEEN_PERIODS:
        return _ramp_penalties(run, constraint)
    bound = run.strictest(constraint.bound, -constraint.sense)
    if constraint.window is Window.AT_END:
        excess = sense * (period_values(run, constraint)[-1:] - bound[-1])
        return np.fmax(excess, 0) * run.means(penalty)[-1]
    if constraint.is_on_state and name in run.watercourse.reservoirs:
        states = run.level(name) if constraint.quantity == "level" else run.volume(name)
        extremes = nearest_to_limit(run, constraint.quantity, name, sense)
        excess = _mean_excess(*(sense * (each - bound) for each in (states[:-1], extremes, states[1:])))
    else:
        excess = sense * (interval_means(run, constraint.quantity, name) - bound)
    return np.fmax(excess, 0) * run.means(penalty) * run.hours


def _ramp_penalties(run: Run, constraint: Constraint) -> Floats:
    """A period that the start cuts is paid for as a whole, less what the run before has paid for it."""
    assert constraint.penalty is not None
    periods, (change, allowed) = run.time.edges, _changes(run, constraint)
    hours = np.diff(periods) / HOUR
    if passed := run.case.initial.period_so_far:
        hours[0] += passed.duration.seconds / HOUR
    costs = np.fmax(change - allowed, 0) * hours * constraint.penalty.timeline(run.time).means(periods)
    costs[0] -= paid_before(run.case, constraint)
    return costs


def paid_before(case: Case, constraint: Constraint) -> float:
    """A ramp's penalty for the part of the first period that has passed, as if the period ended there."""
    passed, name, quantity = case.initial.period_so_far, constraint.object, constraint.quantity
    if not passed or not passed.duration.seconds or constraint.penalty is None:
        return 0.0
    windows = ramp_windows(case, constraint)
    allowed = windows.allowed[0]
    if constraint.is_on_state:
        volume = case.start_volumes[name]
        so_far = volume if quantity == "volume" else float(case.watercourse.reservoirs[name].level_at(volume))
        if not windows.is_window[0]:
            allowed *= passed.duration.seconds / ramp_seconds(case, quantity)[0]
    else:
        is_known, so_far = part_passed(case, passed, quantity, name, seconds_left=0)
        if not is_known:
            return 0.0
    values = np.r_[windows.earlier, np.full(len(windows.allowed), so_far)]
    change = windows.greatest_rises(constraint.sense * _within_band(values, constraint))[0]
    penalty = constraint.penalty.timeline(case.horizon).means(case.horizon.edges[:2])[0]
    return float(np.fmax(change - allowed, 0) * passed.duration.seconds / HOUR * penalty)


def _mean_excess(first: Floats, worst: Floats, last: Floats) -> Floats:
    """The mean of max(x, 0), where x goes from `first` to `worst` and on to `last`, both at the same pace."""
    worst = np.maximum.reduce([first, worst, last])
    out, back = worst - first, worst - last
    share_out = np.divide(out, out + back, np.ones(len(out)), where=out + back > 0)
    return share_out * _mean_above_zero(first, worst) + (1 - share_out) * _mean_above_zero(worst, last)


def _mean_above_zero(first: Floats, last: Floats) -> Floats:
    """The mean of max(x, 0), where x goes evenly from `first` to `last`."""
    low, high = np.minimum(first, last), np.maximum(first, last)
    return np.where(low >= 0, (low + high) / 2, high.clip(0) ** 2 / (2 * np.maximum(high - low, 1e-300)))


def _throughout(run: Run, constraint: Constraint) -> Iterator[Finding]:
    name, quantity, sense, unit = constraint.object, constraint.quantity, constraint.sense, constraint.unit
    bound = run.strictest(constraint.bound, -constraint.sense)
    excess = sense * (nearest_to_limit(run, quantity, name, sense) - bound)
    beyond = "below its least" if sense is Sense.LOWER else "above its highest"
    return episodes_of(run).of_worst(
        constraint.kind,
        name,
        excess,
        unit,
        lambda worst, at: f"{name} is up to {worst} {beyond} {quantity} of {bound[at]:g} {unit} {{when}}",
    )


def _at_end(run: Run, constraint: Constraint) -> Iterator[Finding]:
    name, unit = constraint.object, constraint.unit
    bound = run.strictest(constraint.bound, -constraint.sense)[-1]
    excess = constraint.sense * (period_values(run, constraint)[-1] - bound)
    if excess > TOLERANCES[unit]:
        side = "below" if constraint.sense is Sense.LOWER else "above"
        what = f"{name} ends {figure(excess)} {unit} {side} its end {constraint.quantity} of {bound:g} {unit}"
        yield finding(run.time, constraint.kind, name, (run.time.last,) * 2, excess, unit, what + ", {when}")


@cached_by_identity
def _windows(case: Case, constraint: Constraint) -> RampWindows:
    return ramp_windows(case, constraint)


def _changes(run: Run, constraint: Constraint) -> tuple[Floats, Floats]:
    """Return the change into each period, and what is allowed. Only the part within a rule's band counts."""
    windows = _windows(run.case, constraint)
    values = _within_band(np.concatenate([windows.earlier, period_values(run, constraint)]), constraint)
    return windows.greatest_rises(constraint.sense * values), windows.allowed


def _within_band(values: Floats, constraint: Constraint) -> Floats:
    return values.clip(*constraint.band) if constraint.band else values


def _between_periods(run: Run, constraint: Constraint) -> Iterator[Finding]:
    change, allowed = _changes(run, constraint)

    def say(worst: str, at: int) -> str:
        verb, unit = "rises" if constraint.sense is Sense.UPPER else "falls", constraint.unit
        if rule := constraint.licence:
            band = f" between {rule.between[0]:g} and {rule.between[1]:g} {unit}" if rule.between else ""
            how = f"up to {worst} more than the rule of {rule.change:g} {unit} per {rule.per}{band}"
        else:
            seconds = ramp_seconds(run.case, constraint.quantity)[at]
            how = f"{figure(change[at])} {unit} in {spell_seconds(seconds)}"
            how += f", where {figure(allowed[at])} is allowed"
        return f"the {constraint.quantity} of {constraint.object} {verb} too fast {{when}}: {how}"

    by_period = Episodes(run.time, run.time.edges)
    return by_period.of_worst(constraint.kind, constraint.object, change - allowed, constraint.unit, say)


_JUDGES: dict[Window, Callable[[Run, Constraint], Iterator[Finding]]] = {
    Window.THROUGHOUT: _throughout,
    Window.AT_END: _at_end,
    Window.BETWEEN_PERIODS: _between_periods,
}
