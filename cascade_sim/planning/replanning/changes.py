"""The difference between two plans, as a planner would say it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cascade_sim.engine.kernel.records import MEAN_POWER
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.window import fixed_stamp
from cascade_sim.planning.checking.findings import figure, spelt_span
from cascade_sim.planning.checking.trace import Trace
from cascade_sim.planning.replanning.outcome import Change
from cascade_sim.planning.replanning.plan import Plan

_VERBS = ("", "start", "stop", "raise", "lower")
_GATE_VERBS = ("", "open", "close", "raise", "lower")


def changes_between(old: Plan, new: Plan, before: Trace, after: Trace) -> list[Change]:
    changes = [change for name in old for change in _changes_of(name, old, new, before, after)]
    return sorted(changes, key=lambda change: change.start)


def _changes_of(name: str, old: Plan, new: Plan, before: Trace, after: Trace) -> Iterator[Change]:
    was, now, by_flow = np.nan_to_num(old[name].values), np.nan_to_num(new[name].values), old[name].by_flow
    verbs = np.select([was == now, was == 0, now == 0, now > was], [0, 1, 2, 3], 4)
    turns = np.flatnonzero(np.diff(verbs + 10 * by_flow, prepend=-1, append=-1)).tolist()
    river, time, hours = after.river, after.time, after.seconds / HOUR
    water = (after.flow(name) - before.flow(name)) * after.seconds / 1e6 * (-1 if name in river.pumps else 1)
    energy = 0 * hours
    if name in river.machines:
        energy = (after.machine(MEAN_POWER, name) - before.machine(MEAN_POWER, name)) * hours
        energy *= -1 if name in river.pumps else 1
    for first, end in pairwise(turns):
        if not verbs[first]:
            continue
        spell, unit = slice(first, end), "m3/s" if by_flow[first] else "MW"
        span = int(after.edges[first]), int(after.edges[end])
        revenue = float(energy[spell] @ after.setting("price", "")[spell])
        verb = (_GATE_VERBS if name in river.gates else _VERBS)[verbs[first]]
        level = f"{_range(now[spell])} {unit}"
        if verbs[first] > 1:
            level = (
                f"was {_range(was[spell])} {unit}"
                if verbs[first] == 2
                else f"{level}, was {_range(was[spell])}"
            )
        effects = [f"{water[spell].sum():+.3f} Mm3"]
        if name in river.machines:
            effects += [
                f"{energy[spell].sum():+,.0f} MWh",
                *([] if np.isnan(revenue) else [f"revenue {revenue:+,.0f}"]),
            ]
        yield Change(
            name,
            fixed_stamp(time, span[0]),
            fixed_stamp(time, span[1]),
            float(np.average(was[spell], weights=hours[spell])),
            float(np.average(now[spell], weights=hours[spell])),
            unit,
            float(water[spell].sum()),
            float(energy[spell].sum()),
            None if np.isnan(revenue) else revenue,
            f"{name}: {verb} {spelt_span(time, span)}, {level} ({', '.join(effects)})",
        )


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys([figure(values.min()), figure(values.max())]))
