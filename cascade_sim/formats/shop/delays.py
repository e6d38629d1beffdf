"""Travel times, and the water that is already on its way at the start."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder, Section
from cascade_sim.formats.shop.horizon import SECONDS_IN
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED
from cascade_sim.formats.shop.values import Steps, XYCurve
from cascade_sim.model.base import shown
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR, as_duration, spell_seconds
from cascade_sim.model.watercourse import LONGEST_DELAY

_GRID = 60  # Seconds between the points at which water in transit is worked out.
_PARTS_OF_A_SHARE = 20


def travel_of(case: CaseBuilder, item: ShopObject) -> dict[str, Any]:
    """Return the `delay` or the `spread` of an object's outflow, or nothing."""
    if item.kind == "river":
        shapes, seconds = item.curves("time_delay_curve"), (item.number("time_delay_const") or 0) * HOUR
        attribute = "time_delay_curve" if shapes else "time_delay_const"
    else:
        shapes, steps = item.curves("shape_discharge"), item.number("time_delay")
        attribute = "shape_discharge" if shapes else "time_delay"
        seconds = steps * _delay_unit(case, item) if steps else 0
    try:
        if not all(
            0 <= delay <= LONGEST_DELAY for delay in [seconds, *(x * HOUR for c in shapes for x in c.x)]
        ):
            raise ValueError(f"a delay lies from 0 to {LONGEST_DELAY // HOUR} hours")
        if shapes:
            return {"spread": _wave(item, shapes) if item.kind == "river" else _lags(item, shapes[0])}
    except ValueError as error:
        item.fault(str(error), attribute)
        return {}
    return {"delay": spell_seconds(round(seconds, 3))} if seconds else {}


def set_travel(part: Section, travel: dict[str, Any]) -> None:
    for key, value in travel.items():
        part.set(key, value, "time_delay_curve", "shape_discharge", "time_delay_const", "time_delay")


def _delay_unit(case: CaseBuilder, item: ShopObject) -> int:
    settings = case.model.settings
    given = settings.text("time_delay_unit") or "time_step"
    for name in ("hour", "minute"):
        if name.startswith(given.lower()):
            return SECONDS_IN[name]
    if "step" not in given.lower():
        settings.fault(f"expected HOUR, MINUTE or TIME_STEP, found {shown(given)}", "time_delay_unit")
    if case.horizon is None:
        item.note(ASSUMED, "with no time in SHOP's files, time_delay counts hours")
        return HOUR
    if len(case.horizon.periods) > 1:
        item.note(ASSUMED, "time_delay counts steps as long as the first")
    return case.horizon.periods[0]


def _wave(river: ShopObject, curves: list[XYCurve]) -> dict[str, Any]:
    curve = sorted(curves, key=lambda curve: curve.ref)[(len(curves) - 1) // 2]
    if len(curves) > 1:
        river.note(ASSUMED, "the middle time_delay_curve applies at every flow")
    if curve.y[-1] != 0:
        raise ValueError(f"the last share must be 0, to close the last interval, and is {curve.y[-1]:g}")
    return _spread([hours * HOUR for hours in curve.x], curve.y[:-1])


def _lags(item: ShopObject, curve: XYCurve) -> dict[str, Any]:
    """Each share arrives after its own delay: within one second, with nothing until the next."""
    item.note(ASSUMED, "each share of shape_discharge arrives after its own delay, in place of time_delay")
    delays = [hours * HOUR + second for hours in curve.x for second in (0, 1)]
    return _spread(delays, [part for share in curve.y for part in (share, 0)][:-1])


def _spread(seconds: list[float], shares: list[float]) -> dict[str, Any]:
    if min(shares, default=0) < 0 or sum(shares) <= 0:
        raise ValueError("the shares cannot be negative, and some must be above 0")
    if any(after <= before for before, after in pairwise(seconds)):
        raise ValueError("the delays must rise")
    return {
        "delay": [spell_seconds(round(delay, 3)) for delay in seconds],
        "share": [share / sum(shares) for share in shares],
    }


def add_water_in_transit(case: CaseBuilder) -> None:
    """Send what was released before the start down the rivers, and keep what has yet to arrive."""
    ways = {
        name: way for section in ("plants", "gates", "rivers") for name, way in case.parts(section).items()
    }
    pasts = {name: past for name, past in _past_flows(case).items() if name in ways}
    delayed = {name for name, way in ways.items() if "delay" in way or "spread" in way}
    if not pasts or not delayed:
        return
    rivers = case.parts("rivers")
    upstream = {name: [n for n, way in ways.items() if way.get("to") == name] for name in rivers}
    try:
        order = list(TopologicalSorter(dict.fromkeys(ways, ()) | upstream).static_order())
    except CycleError:
        return  # The model names the loop.
    reach = min(sum(_delays(ways[name])[0][-1] for name in delayed), LONGEST_DELAY)
    count = int(reach // _GRID) + 1
    grid = _GRID * np.arange(-count, count + 1.0)
    left: dict[str, Floats] = {}
    arriving: dict[str, Floats] = {}
    for name in order:
        sources = [left[source] for source in upstream.get(name, []) if source in left]
        sources += [_volume_until(pasts[name], grid)] if name in pasts else []
        if sources:
            # What enters after the start is the simulation's to carry.
            entered = np.interp(np.minimum(grid, 0), grid, np.sum(sources, axis=0))
            delays, shares = _delays(ways[name])
            left[name] = np.zeros(len(grid))
            for delay, share in zip(delays, shares, strict=True):
                left[name] += share * np.interp(grid - delay, grid, entered)
            if (target := ways[name].get("to")) is not None:
                arriving[target] = arriving.get(target, 0) + left[name]
    for target, volume in arriving.items():
        flows = Steps.of(np.arange(count) * _GRID, np.diff(volume[count:]).clip(0).round(6) / _GRID)
        if not flows.is_zero:
            until, flow = [*flows.changes.tolist(), count * _GRID], flows.values.tolist()
            last = len(flow) - (flow[-1] == 0)
            arrivals = {"until": until[:last], "flow": flow[:last]}
            case.put(("initial", "in_transit", target), arrivals, case.model.settings.origin)
    if empty := [name for name in ways if name in delayed and name not in left]:
        case.remarks.note(ASSUMED, "with no earlier flow given, nothing is on its way at the start", *empty)


def _past_flows(case: CaseBuilder) -> dict[str, XYCurve]:
    """Return flows that hold from each x, in seconds before the start, until the next."""
    pasts = {}
    for river in case.model.of("river"):
        if curve := river.curve("past_upstream_flow"):
            if curve.x[-1] > 0 or min(curve.y) < 0 or curve.x != sorted(set(curve.x)):
                river.fault("expected rising hours below 0, with flows of at least 0", "past_upstream_flow")
            else:
                pasts[case.names[river]] = XYCurve(0, [hours * HOUR for hours in curve.x], curve.y)
    if case.horizon is None:
        return pasts
    start = case.horizon.start
    gates = case.parts("gates")
    for item in [*case.model.of("plant"), *(g for g in case.model.of("gate") if case.names[g] in gates)]:
        for attribute in ("discharge", "discharge_schedule" if item.kind == "plant" else "schedule_m3s"):
            flow = item.plain_series(attribute).filled(0)
            if flow.since is not None and flow.since < start:
                stamps = np.r_[flow.since, flow.changes[flow.changes < start]]
                pasts[case.names[item]] = XYCurve(0, (stamps - start).tolist(), flow.at(stamps).tolist())
                break
    return pasts


def _volume_until(past: XYCurve, grid: Floats) -> Floats:
    marks = np.r_[np.maximum(past.x, grid[0]), 0]
    return np.interp(grid, marks, np.r_[0, np.cumsum(np.diff(marks) * past.y)])


def _delays(way: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return rising delays in seconds, and the share of the water that each has."""
    if "spread" not in way:
        return np.array([as_duration(way.get("delay", 0)).seconds]), np.ones(1)
    edges = np.array([as_duration(delay).seconds for delay in way["spread"]["delay"]])
    middles = (np.arange(_PARTS_OF_A_SHARE) + 0.5) / _PARTS_OF_A_SHARE
    delays = (edges[:-1, None] + np.diff(edges)[:, None] * middles).ravel()
    return np.r_[delays, edges[-1]], np.r_[np.repeat(way["spread"]["share"], len(middles)) / len(middles), 0]
