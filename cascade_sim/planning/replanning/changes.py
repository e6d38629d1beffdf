"""The difference between two plans, as a planner would say it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cascade_sim.checking.findings import figure, spelt_span
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.replanning.outcome import Change
from cascade_sim.planning.replanning.problem import Problem, Trial
from cascade_sim.planning.setpoints import Setpoint, sides_of

_SAME = 9e-4  # MW or m3/s. The split of a plant's schedule is not finer than this.


def changes_between(problem: Problem, trial: Trial) -> list[Change]:
    before, after, changes = problem.run, trial.run, list[Change]()
    nothing = 0 * before.hours
    for side in sides_of(before.watercourse):
        whole, sign = side.setpoint(before, side.plant), 1 if side.is_generating else -1
        is_changed = np.any(
            [trial.setpoints[n].differs_from(problem.setpoints[n]) for n in side.machines], axis=0
        )
        was_by_plant = is_changed & ~np.isnan(whole.values)
        # A plant that was told more than its machines could take has a change of its own.
        in_all = sum(trial.setpoints[name].values for name in side.machines)
        is_cut = was_by_plant & (side.beyond_its_machines(before) > 0) & (abs(in_all - whole.values) > 1e-3)
        new_whole = whole.with_values(whole.values - side.beyond_its_machines(before) * is_cut)
        why = f", since its {'units cannot give' if side.is_generating else 'pumps cannot take'} more"
        changes += _changes_of(after, side.plant, whole, new_whole, nothing, nothing, why)
        for name in side.machines:
            old, new = problem.setpoints[name], trial.setpoints[name]
            is_own_change = new.differs_from(old)
            old = old.with_values(np.where(was_by_plant & is_own_change, before.dispatched(name), old.values))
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
    directions = np.sign(now - was) * (abs(now - was) > _SAME)
    # A stop is a change of its own, so that no mean hides it.
    kinds = directions * (1 + (now == 0) + 2 * old.by_flow)
    for first, end in pairwise(np.flatnonzero(np.diff(kinds, prepend=np.inf, append=np.inf)).tolist()):
        if not directions[first]:
            continue
        spell, unit = slice(first, end), "m3/s" if old.by_flow[first] else "MW"
        span, revenue = (int(run.edges[first]), int(run.edges[end])), float(energy[spell] @ price[spell])
        effects = [f"{water[spell].sum():+z.3f} Mm3"]
        if not is_gate:
            effects.append(f"{energy[spell].sum():+z,.0f} MWh")
            effects += [] if np.isnan(revenue) else [f"revenue {revenue:+z,.0f}"]
        wording = _wording(was[spell], now[spell], hours[spell], unit, is_gate)
        yield Change(
            object=name,
            start=fixed_stamp(run.time, span[0]),
            end=fixed_stamp(run.time, span[1]),
            before=float(np.average(was[spell], weights=hours[spell])),
            after=float(np.average(now[spell], weights=hours[spell])),
            unit=unit,
            water=float(water[spell].sum()),
            energy=float(energy[spell].sum()),
            revenue=None if np.isnan(revenue) else revenue,
            message=f"{name}, {spelt_span(run.time, span)}: {wording}" + (why or f" ({', '.join(effects)})"),
        )


def _wording(was: Floats, now: Floats, hours: Floats, unit: str, is_gate: bool) -> str:
    means = [float(np.average(values, weights=hours)) for values in (was, now)]
    spell = figure if figure(means[0]) != figure(means[1]) else "{:,.3f}".format
    old, new = (
        f"{'' if figure(values.min()) == figure(values.max()) else 'an average of '}{spell(mean)} {unit}"
        for values, mean in zip((was, now), means, strict=True)
    )
    if not was.any():
        return f"open to {new}" if is_gate else f"run at {new} instead of standing still"
    if not now.any():
        return f"close instead of passing {old}" if is_gate else f"stop instead of running at {old}"
    if not was.all():
        most = f"up to {figure(was.max())} {unit}"
        if is_gate:
            return f"open to {new} instead of being closed or passing {most}"
        return f"run at {new} instead of standing still or running at {most}"
    return f"{'raise' if means[1] > means[0] else 'lower'} from {old} to {new}"
