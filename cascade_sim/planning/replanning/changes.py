"""The difference between two plans, as a planner would say it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cascade_sim.checking.findings import figure, spelt_span
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.replanning.orders import Order
from cascade_sim.planning.replanning.outcome import Change


def changes_between(old: dict[str, Order], new: dict[str, Order], before: Run, after: Run) -> list[Change]:
    changes = [change for name in old for change in _changes_of(name, old[name], new[name], before, after)]
    return sorted(changes, key=lambda change: change.start)


def _changes_of(name: str, old: Order, new: Order, before: Run, after: Run) -> Iterator[Change]:
    was, now, by_flow = np.nan_to_num(old.values), np.nan_to_num(new.values), old.by_flow
    watercourse, time, hours = after.watercourse, after.time, after.seconds / HOUR
    sign = -1 if name in watercourse.pumps else 1
    water = sign * (after.flow(name) - before.flow(name)) * after.seconds / 1e6
    energy = (
        0 * hours
        if name in watercourse.gates
        else sign * (after.machine_power(name) - before.machine_power(name)) * hours
    )
    directions = np.sign(now - was)
    # A stop is a change of its own, so that no mean hides it.
    kinds = directions * (1 + (now == 0) + 2 * by_flow)
    for first, end in pairwise(np.flatnonzero(np.diff(kinds, prepend=np.inf, append=np.inf)).tolist()):
        if not directions[first]:
            continue
        spell, unit = slice(first, end), "m3/s" if by_flow[first] else "MW"
        span = int(after.edges[first]), int(after.edges[end])
        revenue = float(energy[spell] @ after.setting("price", "")[spell])
        wording = _wording(was[spell], now[spell], hours[spell], unit, name in watercourse.gates)
        effects = [f"{water[spell].sum():+z.3f} Mm3"]
        if name in watercourse.machines:
            effects += [
                f"{energy[spell].sum():+z,.0f} MWh",
                *([] if np.isnan(revenue) else [f"revenue {revenue:+z,.0f}"]),
            ]
        yield Change(
            object=name,
            start=fixed_stamp(time, span[0]),
            end=fixed_stamp(time, span[1]),
            before=float(np.average(was[spell], weights=hours[spell])),
            after=float(np.average(now[spell], weights=hours[spell])),
            unit=unit,
            water=float(water[spell].sum()),
            energy=float(energy[spell].sum()),
            revenue=None if np.isnan(revenue) else revenue,
            message=f"{name}, {spelt_span(time, span)}: {wording} ({', '.join(effects)})",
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
