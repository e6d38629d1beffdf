"""A fix in words that can be read over the phone: setpoints and their times, plant by plant."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

import numpy as np

from cascade_sim.checking.findings import figure, money, setting, spells, spelt_span
from cascade_sim.checking.position import IMBALANCE_TOLERANCE
from cascade_sim.model.case import Case
from cascade_sim.model.time import HOUR, Time
from cascade_sim.planning.replanning.instructions import Change, Trade
from cascade_sim.planning.report import Report

FEW = 8  # More changes than this are grouped, and more stretches of net output are summed.
_WIDTH = 100

Step = tuple[str, str]  # A local time and the setpoint from then on, as in ("10:45", "44.1 MW").


@dataclass(frozen=True)
class Timetable:
    """One machine's or gate's new setpoints, or those of one of its reserves."""

    label: str
    stretches: list[list[Step]]  # One for each unbroken run of changes.


@dataclass(frozen=True)
class PlantChanges:
    """The changes at one plant, or at one gate."""

    name: str
    effect: str  # The water and the energy that they add up to. Reserves have none.
    timetables: list[Timetable]


def change_lines(case: Case, changes: list[Change]) -> list[str]:
    if len(changes) <= FEW:
        return [change.message for change in changes]
    lines = []
    for plant in by_plant(case, changes):
        lines.append(f"{plant.name} ({plant.effect})" if plant.effect else plant.name)
        for timetable in plant.timetables:
            lines.append(f"  {timetable.label}")
            lines += (f"    {line}" for steps in timetable.stretches for line in _folded(steps))
    return lines


def _folded(steps: list[Step]) -> list[str]:
    # No-break spaces keep each time with its setpoint when the line is folded.
    text = ", ".join(" ".join(step).replace(" ", "\xa0") for step in steps)
    lines = textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return [line.replace("\xa0", " ") for line in lines]


def by_plant(case: Case, changes: list[Change]) -> list[PlantChanges]:
    """Group changes that are in the order of time. The plant that must act first comes first."""
    watercourse = case.watercourse
    plants: dict[str, dict[tuple[str, str | None], list[Change]]] = {}
    for change in changes:
        plant = watercourse.plant_of.get(change.object, change.object)
        plants.setdefault(plant, {}).setdefault((change.object, change.product), []).append(change)
    groups = []
    for plant, objects in plants.items():
        own = [change for each in objects.values() for change in each]
        totals = [f"{sum(change.water for change in own):+z.3f} Mm3"]
        totals += [f"{sum(change.energy for change in own):+z,.0f} MWh"] * (plant in watercourse.plants)
        timetables = [
            Timetable(
                f"{name}, {product}" if product else name,
                list(_stretches(case.horizon, each, name in watercourse.gates)),
            )
            for (name, product), each in sorted(objects.items())
        ]
        groups.append(PlantChanges(plant, "" if own[0].product else ", ".join(totals), timetables))
    return groups


def _stretches(time: Time, changes: list[Change], is_gate: bool) -> Iterator[list[Step]]:
    """The steps of each unbroken run of one object's changes. A setpoint that stays is said once."""
    runs = [[changes[0]]]
    for change in changes[1:]:
        if change.start == runs[-1][-1].end:
            runs[-1].append(change)
        else:
            runs.append([change])
    off = "none" if changes[0].product else "closed" if is_gate else "stop"

    def setpoint(change: Change) -> str:
        return f"{setting(change.after)} {change.unit}" if round(change.after, 3) else off

    for run in runs:
        steps = [(next(same).start, what) for what, same in groupby(run, setpoint)]
        steps += [(run[-1].end, "as planned")] * (time.instant(run[-1].end) < time.last)
        clocks = _clocks(time, [at for at, _ in steps])
        yield [(clock, what) for clock, (_, what) in zip(clocks, steps, strict=True)]


def _clocks(time: Time, stamps: list[datetime]) -> Iterator[str]:
    """Local times, with the date only where it changes."""
    day = None
    for stamp in stamps:
        local = time.local(time.instant(stamp))
        yield local[11:] if local[:10] == day else local
        day = local[:10]


def trade_lines(case: Case, trades: list[Trade]) -> list[str]:
    lines = [trade.message for trade in trades]
    for verb, sign in (("buy", -1), ("sell", 1)) if len(trades) > 1 else ():
        if own := [trade for trade in trades if sign * trade.power > 0]:
            energy, revenue = abs(sum(each.energy for each in own)), sign * sum(each.revenue for each in own)
            lines.append(f"In all, {verb} {figure(energy)} MWh for {money(revenue, case.market.currency)}.")
    return lines


def output_lines(old: Report, new: Report) -> list[str]:
    """Say how net output changes where nothing is sold, since no trade or imbalance shows that."""
    assert old.balance is not None and new.balance is not None
    time, change = new.case.horizon, (new.balance.net_output - old.balance.net_output) * ~new.balance.is_sold
    hours = np.diff(time.edges) / HOUR
    stretches = sorted(
        (spell for sign in (1, -1) for spell in spells(sign * change > IMBALANCE_TOLERANCE)),
        key=lambda each: each.start,
    )
    if not stretches:
        return []
    lines = [
        f"{spelt_span(time, (int(time.edges[spell.start]), int(time.edges[spell.stop])))}: "
        f"{change[spell] @ hours[spell]:+,.1f} MWh, up to {figure(abs(change[spell]).max())} MW "
        f"{'more' if change[spell.start] > 0 else 'less'}"
        for spell in stretches[:FEW]
    ]
    lines += [f"and in {len(stretches) - FEW} more stretches"] * (len(stretches) > FEW)
    more, less = (float((sign * change).clip(0) @ hours) for sign in (1, -1))
    sums = [f"{amount:,.1f} MWh {way}" for amount, way in ((more, "more"), (less, "less")) if amount >= 0.05]
    return [*lines, f"In all {' and '.join(sums)} than was planned. The case has no position for this."]
