"""A fix in words that can be read over the phone: setpoints and their times, plant by plant."""

import textwrap
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from cascade_sim.checking.findings import figure, money, setting, spells, spelt_span
from cascade_sim.checking.position import IMBALANCE_TOLERANCE
from cascade_sim.model.case import Case
from cascade_sim.model.time import HOUR, Time
from cascade_sim.planning.replanning.instructions import Change, Trade
from cascade_sim.planning.report import Report

_FEW = 8  # More changes than this are grouped, and more stretches of net output are summed.
_WIDTH = 100


def change_lines(case: Case, changes: list[Change]) -> list[str]:
    if len(changes) <= _FEW:
        return [change.message for change in changes]
    plants: dict[str, dict[tuple[str, str | None], list[Change]]] = {}
    for change in changes:
        plant = case.watercourse.plant_of.get(change.object, change.object)
        plants.setdefault(plant, {}).setdefault((change.object, change.product), []).append(change)
    lines = []
    for plant, objects in plants.items():
        own = [change for each in objects.values() for change in each]
        totals = [f"{sum(change.water for change in own):+z.3f} Mm3"]
        totals += [f"{sum(change.energy for change in own):+z,.0f} MWh"] * (plant in case.watercourse.plants)
        lines.append(plant if own[0].product else f"{plant} ({', '.join(totals)})")
        for (name, product), each in sorted(objects.items()):
            lines.append(f"  {name}, {product}" if product else f"  {name}")
            lines += (
                f"    {line}" for line in _timetable(case.horizon, each, name in case.watercourse.gates)
            )
    return lines


def _timetable(time: Time, changes: list[Change], is_gate: bool) -> Iterator[str]:
    """A line for each unbroken run of one object's changes."""
    runs = [[changes[0]]]
    for change in changes[1:]:
        if change.start == runs[-1][-1].end:
            runs[-1].append(change)
        else:
            runs.append([change])
    for run in runs:
        off = "none" if run[0].product else "closed" if is_gate else "stop"
        steps = [(each.start, f"{setting(each.after)} {each.unit}" if each.after else off) for each in run]
        steps += [(run[-1].end, "as planned")] * (time.instant(run[-1].end) < time.last)
        # No-break spaces keep each time with its setpoint when the line is folded.
        said = (
            f"{clock} {what}".replace(" ", "\xa0")
            for clock, (_, what) in zip(_clocks(time, [at for at, _ in steps]), steps, strict=True)
        )
        yield from (
            line.replace("\xa0", " ")
            for line in textwrap.wrap(", ".join(said), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        )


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
        for spell in stretches[:_FEW]
    ]
    lines += [f"and in {len(stretches) - _FEW} more stretches"] * (len(stretches) > _FEW)
    more, less = (float((sign * change).clip(0) @ hours) for sign in (1, -1))
    sums = [f"{amount:,.1f} MWh {way}" for amount, way in ((more, "more"), (less, "less")) if amount >= 0.05]
    return [*lines, f"In all {' and '.join(sums)} than was planned. The case has no position for this."]
