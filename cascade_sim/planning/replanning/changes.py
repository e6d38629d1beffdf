"""The difference between two plans, as a planner would say it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cascade_sim.checking.findings import figure, money, setting, spelt_span
from cascade_sim.checking.position import power_balance, trade_prices, when_sold
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import HOUR
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.replanning.instructions import Change, Trade
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.setpoints import Setpoint, as_flow, as_power, sides_of

_SAME = 9e-4  # MW or m3/s. The split of a plant's schedule is not finer than this.


def changes_between(problem: Problem, trial: Trial, rounding_step: float | None = None) -> list[Change]:
    """What only rounding has moved is no change."""
    before, after, changes = problem.run, trial.run, list[Change]()
    ordered = problem.as_ordered
    nothing = 0 * before.hours
    for side in sides_of(before.watercourse):
        whole, sign = side.setpoint(ordered, side.plant), 1 if side.is_generating else -1
        is_changed = np.any(
            [trial.setpoints[n].differs_from(problem.setpoints[n]) for n in side.machines], axis=0
        )
        was_by_plant = is_changed & ~np.isnan(whole.values)
        # A plant that was told more than its machines could take has a change of its own.
        in_all = sum(trial.setpoints[name].values for name in side.machines)
        is_cut = was_by_plant & (side.beyond_its_machines(ordered) > 0) & (abs(in_all - whole.values) > 1e-3)
        new_whole = whole.with_values(whole.values - side.beyond_its_machines(ordered) * is_cut)
        why = f", since its {'units cannot give' if side.is_generating else 'pumps cannot take'} more"
        changes += _changes_of(after, side.plant, whole, new_whole, nothing, nothing, why)
        for name in side.machines:
            old, new = problem.setpoints[name], trial.setpoints[name]
            is_own_change = new.differs_from(old)
            old = old.with_values(
                np.where(was_by_plant & is_own_change, ordered.dispatched(name), old.values)
            )
            if rounding_step:
                is_rounded = (
                    (abs(new.values - old.values) < 0.999 * rounding_step)
                    & ~new.by_flow
                    & (new.values * old.values > 0)
                )
                old = old.with_values(np.where(is_rounded, new.values, old.values))
            for by_flow in (True, False):  # A machine that is called goes by MW, whatever it went by before.
                differs = (old.by_flow != new.by_flow) & (new.by_flow == by_flow)
                if differs.any():
                    converted = (as_flow if by_flow else as_power)(ordered, name, old)
                    old = Setpoint(
                        np.where(differs, converted, old.values), np.where(differs, by_flow, old.by_flow)
                    )
            flow = after.flow(name) - before.flow(name)
            power = after.machine_power(name) - before.machine_power(name)
            changes += _changes_of(after, name, old, new, sign * flow, sign * power)
    for name in before.watercourse.gates:
        more_flow = after.flow(name) - before.flow(name)
        changes += _changes_of(
            after, name, problem.setpoints[name], trial.setpoints[name], more_flow, nothing
        )
    return sorted(changes, key=lambda change: change.start)


def _changes_of(
    run: Run, name: str, old: Setpoint, new: Setpoint, more_flow: Floats, more_power: Floats, why: str = ""
) -> Iterator[Change]:
    """`more_flow` is in m3/s released, and `more_power` in MW sold."""
    was = np.nan_to_num(old.values)
    now = np.nan_to_num(new.values)
    hours = run.hours
    is_gate = name in run.watercourse.gates
    water, energy = more_flow * run.seconds / 1e6, more_power * hours
    price = np.nan * hours if run.case.market.price is None else run.means(run.case.market.price)
    is_out = run.is_out(name) & (now == 0)
    directions = np.sign(now - was) * (abs(now - was) > _SAME)
    for spell in _stretches(directions != 0, directions, now, old.by_flow, is_out):
        first, end = spell.start, spell.stop
        unit = "m3/s" if old.by_flow[first] else "MW"
        span, revenue = (int(run.edges[first]), int(run.edges[end])), float(energy[spell] @ price[spell])
        effects = [f"{water[spell].sum():+z.3f} Mm3"]
        if not is_gate:
            effects.append(f"{energy[spell].sum():+z,.0f} MWh")
            # With a position, the output is sold already.
            effects += (
                []
                if np.isnan(revenue) or run.case.market.position is not None
                else [f"revenue {revenue:+z,.0f}"]
            )
        wording = _wording(was[spell], now[first], unit, is_gate)
        yield Change(
            object=name,
            start=fixed_stamp(run.time, span[0]),
            end=fixed_stamp(run.time, span[1]),
            before=float(np.average(was[spell], weights=hours[spell])),
            after=float(now[first]),
            unit=unit,
            water=float(water[spell].sum()),
            energy=float(energy[spell].sum()),
            revenue=None if np.isnan(revenue) else revenue,
            message=f"{name}, {spelt_span(run.time, span)}: {wording}"
            + (why or ", since it is out" * bool(is_out[first]) or f" ({', '.join(effects)})"),
        )


def _stretches(where: Mask, *values: np.ndarray) -> Iterator[slice]:
    """The unbroken runs of intervals, among those marked, in which all these values stay the same."""
    turns = np.any(
        [np.diff(each * 1.0, prepend=np.inf, append=np.inf) != 0 for each in (where, *values)], axis=0
    )
    return (slice(first, end) for first, end in pairwise(np.flatnonzero(turns).tolist()) if where[first])


def _wording(was: Floats, now: float, unit: str, is_gate: bool) -> str:
    spell = figure if all(figure(value) != figure(now) for value in was) else setting
    least, most, new = spell(was.min()), spell(was.max()), f"{setting(now)} {unit}"
    old = f"{most} {unit}" if least == most else f"between {least} and {most} {unit}"
    if not was.any():
        return f"open to {new}" if is_gate else f"run at {new} instead of standing still"
    if not now:
        return f"close instead of passing {old}" if is_gate else f"stop instead of running at {old}"
    verb = "raise" if now > was[0] else "lower"
    return f"{verb} from {old} to {new}" if least == most else f"{verb} to {new}, from {old}"


def reserve_changes(problem: Problem, trial: Trial) -> list[Change]:
    run, planned, changes = problem.run, problem.unchanged.plan.reserves, []
    for product, held in trial.plan.reserves.items():
        for name, new in held.items():
            old = planned[product].get(name, 0 * new)
            for spell in _stretches(abs(new - old) > _SAME, new, old):
                span, was, now = (
                    (int(run.edges[spell.start]), int(run.edges[spell.stop])),
                    old[spell.start],
                    new[spell.start],
                )
                holds = f"hold {setting(now)} MW of {product}" if now else f"hold no {product}"
                instead = f"{setting(was)} MW" if was else "none"
                message = f"{name}, {spelt_span(run.time, span)}: {holds} instead of {instead}"
                start, end = (fixed_stamp(run.time, instant) for instant in span)
                changes.append(
                    Change(name, start, end, float(was), float(now), "MW", 0.0, 0.0, None, message, product)
                )
    return sorted(changes, key=lambda change: change.start)


def trades_of(problem: Problem, trial: Trial) -> list[Trade]:
    """One for each stretch of periods with the same MW and price."""
    case, time, edges, trades = problem.run.case, problem.run.time, problem.run.edges, []
    periods = problem.run.period_of_interval
    prices = np.nan_to_num(np.where(trial.plan.traded < 0, *trade_prices(case)))[periods]
    traded = trial.plan.traded[periods] * (when_sold(case).means(edges) > 0)
    for spell in _stretches(traded != 0, traded, prices):
        span = int(edges[spell.start]), int(edges[spell.stop])
        mw, price = float(traded[spell.start]), float(prices[spell.start])
        energy = mw * (span[1] - span[0]) / HOUR
        order = f"{'sell' if mw > 0 else 'buy'} {setting(abs(mw))} MW at {price:,.2f}"
        in_all = f"{figure(abs(energy))} MWh, {money(abs(energy * price), case.market.currency)}"
        message = f"{spelt_span(time, span)}: {order} ({in_all})"
        start, end = (fixed_stamp(time, instant) for instant in span)
        trades.append(Trade(start, end, mw, energy, price, energy * price, message))
    return trades


def reversal_warnings(problem: Problem, trial: Trial) -> list[str]:
    """A schedule has one net trade for each time, so its value cannot show a purchase and a sale together."""
    case, traded = problem.run.case, trial.plan.traded
    if not traded.any():
        return []
    done, (buying, selling) = power_balance(problem.run), trade_prices(case)
    undone = np.minimum(abs(done.trade), abs(traded)) * (done.trade * traded < 0) * done.sold_hours
    if not undone.any():
        return []
    loss = money(float(undone @ np.nan_to_num(buying - selling)), case.market.currency)
    return [
        f"the new trades reverse {figure(undone.sum())} MWh of earlier ones, and the value counts only what "
        f"is left of both. If the earlier ones have been made, the true value is {loss} lower"
    ]
