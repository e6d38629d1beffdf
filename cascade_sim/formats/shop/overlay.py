"""Writing a schedule as a SHOP overlay, which SHOP can read and so can we."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cascade_sim.errors import CaseWarning, InputError, Problem, listed, suggestion
from cascade_sim.formats.atomic import write_text
from cascade_sim.formats.shop.names import RELEASE, untagged
from cascade_sim.formats.shop.schedules import QUANTITIES
from cascade_sim.formats.shop.values import BLANK, Steps, combined, instant_of, stamp_of
from cascade_sim.model.case import Case
from cascade_sim.model.quantities import convert
from cascade_sim.model.series import Series, sampled
from cascade_sim.model.time import Instants, as_instants, comes_twice, in_zone
from cascade_sim.model.variables import VARIABLES
from cascade_sim.model.waterways import waterways_of

if TYPE_CHECKING:
    import xarray as xr

_DIMENSIONS = {
    **dict.fromkeys(QUANTITIES["generator"], "unit"),
    **dict.fromkeys(QUANTITIES["pump"], "pump"),
    "gate_flow": "gate",
}

Attributes = Iterator[tuple[str, str, str, Steps]]


def save_shop_overlay(case: Case, schedule: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    columns = _columns(case, schedule)
    start = _on_the_clock(case, np.array([case.horizon.first]))[0]
    model: dict[str, Any] = {}
    for kind, name, attribute, series in [*_machines(case, columns), *_gates(case, columns)]:
        later = series.changes[series.changes > start]
        stamps = np.r_[start, later]
        points = dict(zip(map(stamp_of, stamps), series.at(stamps).tolist(), strict=True))
        model.setdefault(kind, {}).setdefault(untagged(name, kind), {})[attribute] = points
    write_text(Path(path), _as_text(model))
    for message in _left_out(case, schedule):
        warnings.warn(message, CaseWarning, stacklevel=2)


def _left_out(case: Case, schedule: "xr.Dataset") -> Iterator[str]:
    if keys := [
        key for key in ("reserve", "hold_level") if key in schedule and schedule[key].fillna(0).any()
    ]:
        yield f"The SHOP overlay leaves out the schedule's {listed(keys)}"
    if "trade" in schedule:
        trades = bool(schedule["trade"].fillna(0).any())
    else:
        trades = _is_ever_nonzero(case, case.schedule.trade)
    if trades:
        yield (
            "The SHOP overlay leaves out the trade, for which SHOP has no input. "
            "Once it is made, add it to the market's load"
        )
    reserves = case.market.reserves
    if called := [product for product in reserves if _is_ever_nonzero(case, reserves[product].activation)]:
        yield (
            f"The SHOP overlay leaves out the activation of {listed(called)}, for which SHOP has no input. "
            "If the schedule is a simulated result, the power written includes what was called"
        )


def _is_ever_nonzero(case: Case, series: Series | None) -> bool:
    return series is not None and bool(np.nan_to_num(series.timeline(case.horizon).values).any())


def _columns(case: Case, schedule: "xr.Dataset") -> dict[str, dict[str, Steps]]:
    watercourse = case.watercourse
    known = {"unit": [*watercourse.units], "pump": [*watercourse.pumps], "gate": [*watercourse.gates]}
    given = {key: dimension for key, dimension in _DIMENSIONS.items() if key in schedule.data_vars}
    if not given:
        raise InputError(f"the schedule has none of {listed(_DIMENSIONS)}")
    problems = [
        Problem(f"expected the dimensions time and {dimension}", ("schedule", key))
        for key, dimension in given.items()
        if set(schedule[key].dims) != {"time", dimension}
    ]
    if problems or schedule["time"].dtype.kind != "M":
        raise InputError(problems or "the schedule's time must hold dates and times")
    edges = _edges(case, schedule)
    columns: dict[str, dict[str, Steps]] = {}
    for key, dimension in given.items():
        array = schedule[key].transpose(dimension, "time")
        unit = VARIABLES[key].units
        try:
            rows = convert(array.values, array.attrs.get("units") or unit, unit)
        except ValueError as error:
            problems.append(Problem(str(error), ("schedule", key)))
            continue
        for name, values in zip(map(str, array[dimension].values), rows, strict=True):
            if name not in known[dimension]:
                cause = f'there is no {dimension} "{name}".{suggestion(name, known[dimension])}'
                problems.append(Problem(cause, ("schedule", key)))
            padded = np.r_[np.nan, values, np.nan][: len(edges)]
            columns.setdefault(key, {})[name] = _clock_steps(case, edges, padded)
    if problems:
        raise InputError(problems)
    return columns


def _edges(case: Case, schedule: "xr.Dataset") -> Instants:
    """Return an instant before the schedule, its times, and its end if the case goes on beyond that.

    Outside its own times a schedule says nothing, while SHOP would stretch its first and last values.
    """
    time, starts = case.horizon, as_instants(schedule["time"].values)
    try:
        end = sampled(starts, np.zeros(len(starts))).end
    except ValueError as error:
        raise InputError(Problem(str(error), ("schedule",))) from None
    stated = [as_instants(schedule[name].values) for name in ("instant", "end") if name in schedule.coords]
    if later := [int(ends[ends > starts[-1]].min()) for ends in stated if (ends > starts[-1]).any()]:
        end = later[0]
    elif np.array_equal(starts, time.edges[:-1]):
        end = time.last
    edges = np.r_[starts[0] - 1, starts]
    return edges if end is None or end >= time.last else np.r_[edges, end]


def _clock_steps(case: Case, instants: Instants, values: Any) -> Steps:
    """SHOP's stamps have no zone, so they are written as the case's clock shows them."""
    steps = Steps.of(instants, np.asarray(values, float))
    time = case.horizon
    for change in steps.changes[steps.changes < time.last]:
        if comes_twice(in_zone(change, time.zone)):
            raise InputError(
                f"the schedule changes at {time.local(change)}, in an hour that comes twice in"
                f" {time.timezone}. SHOP's times have no zone, so they cannot tell the two apart; work in UTC"
            )
    return Steps(_on_the_clock(case, steps.changes), steps.values)


def _on_the_clock(case: Case, instants: Instants) -> Instants:
    return np.array([instant_of(in_zone(instant, case.horizon.zone)) for instant in instants], np.int64)


def _ordered(kind: str, name: str, attribute: str, series: Steps, flag: str = "") -> Attributes:
    """The flag goes with each series, since the base file may have switched it off."""
    yield kind, name, attribute, series.filled(0)
    yield kind, name, flag or f"{attribute}_flag", combined(np.isfinite, series)


def _machines(case: Case, columns: dict[str, dict[str, Steps]]) -> Attributes:
    for kind, quantities in QUANTITIES.items():
        (by_power, power_result), (by_flow, flow_result) = quantities.items()
        powers, flows = columns.get(by_power, {}), columns.get(by_flow, {})
        for name in {**powers, **flows}:
            power, flow = powers.get(name, BLANK), flows.get(name, BLANK)
            yield from _ordered(kind, name, f"{power_result}_schedule", power)
            # Two orders at once would conflict in SHOP, so a flow beside a power is written as a result.
            yield from _ordered(kind, name, f"{flow_result}_schedule", flow.unless(power))
            if not flow.where(combined(np.isfinite, power)).is_blank:
                yield kind, name, flow_result, flow
        for plant in dict.fromkeys(case.watercourse.plant_of[name] for name in {**powers, **flows}):
            # The machines' own schedules take the place of their plant's.
            for result in quantities.values():
                yield from _ordered("plant", plant, f"{result}_schedule", BLANK)


def _gates(case: Case, columns: dict[str, dict[str, Steps]]) -> Attributes:
    left_out = []
    for name, flow in columns.get("gate_flow", {}).items():
        river = case.watercourse.gates[name].to
        is_release = river in case.watercourse.rivers and untagged(name, RELEASE) == river != name
        if name in case.schedule.gate_opening or (is_release and _shares_its_river(case, name)):
            left_out.append(name)
        elif is_release and river:
            yield "river", river, "flow_schedule", combined(np.add, flow, _inflow(case, river))
        else:
            yield from _ordered("gate", name, "schedule_m3s", flow, "schedule_flag")
    if left_out:
        message = (
            f"The SHOP overlay leaves out the flow of {listed(left_out)}: in SHOP it follows the level,"
            " or is only a part of a river's flow"
        )
        warnings.warn(message, CaseWarning, stacklevel=4)


def _shares_its_river(case: Case, gate: str) -> bool:
    watercourse = case.watercourse
    targets = [arc.target for arc in waterways_of(watercourse) if arc.kind not in ("pumping", "creek")]
    return targets.count(watercourse.gates[gate].to) > 1


def _inflow(case: Case, river: str) -> Steps:
    if river not in case.inflow:
        return Steps.constant(0)
    timeline = case.inflow[river].timeline(case.horizon)
    return _clock_steps(case, timeline.instants, timeline.values)


def _as_text(model: dict[str, Any]) -> str:
    """Spell it as SHOP does: a stamp and a value on each line, and NaN where a series is off."""
    lines = ["model:"]
    for kind, objects in model.items():
        lines.append(f"  {kind}:")
        for name, attributes in objects.items():
            lines.append(f"    {json.dumps(name, ensure_ascii=False)}:")
            for attribute, points in attributes.items():
                lines.append(f"      {attribute}:")
                lines += [f"        {stamp}: {_spelt_number(value)}" for stamp, value in points.items()]
    return "\n".join(lines) + "\n"


def _spelt_number(value: float) -> str:
    return "NaN" if np.isnan(value) else np.format_float_positional(value, trim="-")
