"""What a case says of the time before its start, in the terms of its limits.

A case that goes on from a saved state may start within a period. That period is then judged as a whole,
with the part of it that has passed, so that cutting a run in two changes no finding.
"""

import hashlib
import math
from collections.abc import Mapping

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.constraints import judged_series, units_of
from cascade_sim.model.initial import Stretch
from cascade_sim.model.rules import Quantity
from cascade_sim.model.schedule import Follow
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats
from cascade_sim.model.watercourse import Watercourse


def means_spill(watercourse: Watercourse, name: str) -> bool:
    """A reservoir's name stands for its spill, unless a plant, machine, gate or tunnel shares that name."""
    outlets = (watercourse.plants, watercourse.machines, watercourse.gates, watercourse.tunnels)
    return name in watercourse.reservoirs and not any(name in named for named in outlets)


def may_spill(case: Case, reservoir: str) -> bool:
    """Whether a reservoir's spill has a price, and so is no fault."""
    return reservoir in case.market.flow_cost and means_spill(case.watercourse, reservoir)


def flow_before(case: Case, name: str) -> float:
    """The steady flow before the start, or NaN if the case does not give it."""
    return _flow_among(case, case.initial.flow, name)


def spill_before(case: Case, reservoir: str) -> float:
    return _spill_among(case, case.initial.flow, reservoir)


def _flow_among(case: Case, flows: Mapping[str, float], name: str) -> float:
    watercourse = case.watercourse
    if name in flows:
        return flows[name]
    if name in case.limits.groups:
        return sum(
            (_spill_among if means_spill(watercourse, member) else _flow_among)(case, flows, member)
            for member in case.limits.groups[name]
        )
    return _sum_among(flows, list(watercourse.plants[name].units) if name in watercourse.plants else [])


def _spill_among(case: Case, flows: Mapping[str, float], reservoir: str) -> float:
    """A spillway is rarely running, so this is 0 unless it is given."""
    is_own = means_spill(case.watercourse, reservoir) and reservoir not in case.limits.groups
    return flows.get(reservoir, 0.0) if is_own else 0.0


def _sum_among(values: Mapping[str, float], names: list[str]) -> float:
    known = [values[name] for name in names if name in values]
    return sum(known) if known else math.nan


def value_before(case: Case, quantity: Quantity, name: str) -> float:
    """What the change into the first period is counted from, or NaN if the case does not say.

    That is the mean of the period before for a flow or a power, and else the state as the first period began.
    """
    initial = case.initial
    if quantity == "flow":
        return flow_before(case, name)
    if quantity == "power":
        return _sum_among(
            initial.power if initial.mean_power is None else initial.mean_power, units_of(case, name)
        )
    gained = initial.period_so_far.volume_change.get(name, 0.0) if initial.period_so_far else 0.0
    volume = case.start_volumes[name] - gained
    return volume if quantity == "volume" else float(case.watercourse.reservoirs[name].level_at(volume))


def part_passed(
    case: Case, stretch: Stretch | None, quantity: Quantity, name: str, seconds_left: float
) -> tuple[float, float]:
    """Return the weight of the time already passed in a mean, and the quantity's mean over that time."""
    if stretch is None:
        return 0.0, 0.0
    if quantity == "flow":
        mean = _flow_among(case, stretch.flow, name) if stretch.flow else math.nan
    elif quantity == "power":
        mean = _sum_among(stretch.power, units_of(case, name))
    else:
        mean = stretch.head.get(name, math.nan)
    if math.isnan(mean):
        return 0.0, 0.0
    return stretch.duration.seconds / (stretch.duration.seconds + seconds_left), mean


def interval_so_far(case: Case, follow: Follow) -> Stretch | None:
    """The part of the first interval that has passed, unless a setpoint or a limit changes at the start."""
    stretch = case.initial.interval_so_far
    if stretch is None or stretch.settings != settings_digest(case, case.horizon.first, follow):
        return None
    return stretch


def settings_digest(case: Case, instant: int, follow: Follow) -> str:
    """A mark of the setpoints, outages and limits in force at an instant, by which a change can be told."""
    second = np.array([instant, instant + 1])
    setpoints = ScheduleTable.of(case, second, follow).setpoints
    values = {f"{key}.{name}": each[0] for key, named in setpoints.items() for name, each in named.items()}
    others = judged_series(case) | {f"outages.{name}": series for name, series in case.outages.items()}
    others |= {p: each.activation for p, each in case.market.reserves.items() if each.activation is not None}
    values |= {place: series.timeline(case.horizon).at(second)[0] for place, series in others.items()}
    in_force = sorted(f"{place} {value:.6f}" for place, value in values.items() if abs(value) > 1e-6)
    return "x" + hashlib.sha256("\n".join(in_force).encode()).hexdigest()[:12]


def ramp_seconds(case: Case, quantity: Quantity = "flow") -> Floats:
    """Each period's length, as a limit on the change of this quantity counts it.

    Flow and power change by steps, so for them a period that the start or the end cuts short counts as whole.
    """
    time, so_far = case.horizon, case.initial.period_so_far
    is_state = quantity in ("level", "volume")
    seconds = np.diff(time.edges if is_state else time.whole_edges).astype(float)
    if so_far is not None:
        seconds[0] += so_far.duration.seconds * (bool(so_far.volume_change) or not is_state)
    elif not is_state and _lists_cut_periods(case):
        seconds[[0, -1]] = np.maximum(seconds[[0, -1]], time.period[1].seconds)
    return seconds


def _lists_cut_periods(case: Case) -> bool:
    """With no `period_so_far`, a start within a period shows only as lengths alike but for the ends."""
    lengths = case.horizon.period
    is_complete = len(lengths) >= len(case.horizon.edges) - 1 and len(lengths) > 3
    return is_complete and len({length.seconds for length in lengths[1:-1]}) == 1
