"""The difference between two plans, as a planner would say it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.checking.findings import figure, spelt_span
from cascade_sim.planning.checking.trace import Trace
from cascade_sim.planning.replanning.outcome import Change
from cascade_sim.planning.replanning.plan import Plan


def changes_between(old: Plan, new: Plan, before: Trace, after: Trace) -> list[Change]:
    changes = [change for name in old for change in _changes_of(name, old, new, before, after)]
    return sorted(changes, key=lambda change: change.start)


def _changes_of(name: str, old: Plan, new: Plan, before: Trace, after: Trace) -> Iterator[Change]:
    was, now, by_flow = np.nan_to_num(old[name].values), np.nan_to_num(new[name].values), old[name].by_flow
    river, time, hours = after.river, after.time, after.seconds / HOUR
    sign = -1 if name in river.pumps else 1
    water = sign * (after.flow(name) - before.flow(name)) * after.seconds / 1e6
    energy = (
        0 * hours
        if name in river.gates
        else sign * (after.machine_power(name) - before.machine_power(name)) * hours
    )
    directions = np.sign(now - was)
    for first, end in pairwise(
        np.flatnonzero(np.diff(directions + 10 * by_flow, prepend=5, append=5)).tolist()
    ):
        if not directions[first]:
            continue
        spell, unit = slice(first, end), "m3/s" if by_flow[first] else "MW"
        span = int(after.edges[first]), int(after.edges[end])
        revenue = float(energy[spell] @ after.setting("price", "")[spell])
        if not was[spell].any():
            verb, level = "open" if name in river.gates else "start", f"{_range(now[spell])} {unit}"
        elif not now[spell].any():
            verb, level = (
                "close" if name in river.gates else "stop",
                f"in place of {_range(was[spell])} {unit}",
            )
        else:
            verb = "raise" if directions[first] > 0 else "lower"
            level = f"{_range(now[spell])} {unit} in place of {_range(was[spell])}"
        effects = [f"{water[spell].sum():+z.3f} Mm3"]
        if name in river.machines:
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
            message=f"{name}: {verb} {spelt_span(time, span)}, {level} ({', '.join(effects)})",
        )


def _range(values: Floats) -> str:
    return "-".join(dict.fromkeys([figure(values.min()), figure(values.max())]))
