"""Gates whose flow or capacity depends on the levels, as functions of the volumes.

A gate that goes by its opening follows the tangent to its curve:

    flow = last flow + dflow/dhead x the change in head

One that goes by flow is held below its widest curve, at the period's mean level. That curve need not be
concave, so the rows are those of a concave curve that lies under it and touches it at the last level.
"""

from typing import NamedTuple

import numpy as np

from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.formulation.water import WIDEST_GATE, goes_by_opening
from cascade_sim.model.constraints import volume_bound
from cascade_sim.model.rules import Sense
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Gate

_A_LITTLE_HEAD = 0.01  # m


class _Capacity(NamedTuple):
    """A gate's widest curve, against the mean Mm3 above it or the mean metres across it."""

    driver: Expression
    last: Floats  # The driver at the linearisation point.
    marks: Floats
    flows: Floats
    lowest: Floats  # The least that the driver may be.


def add_gates(program: LinearProgram, point: LinearisationPoint) -> dict[str, Expression]:
    """Add each gate's flow. `add_gate_laws` ties it to the levels, once there are volumes."""
    run, flows = point.run, {}
    for name, gate in run.watercourse.gates.items():
        most = np.minimum(gate.capacity(np.full(program.periods, np.inf)), WIDEST_GATE) * ~run.is_out(name)
        by_opening = goes_by_opening(run, name)
        low, high = np.where(by_opening, -np.inf, 0), np.where(by_opening, np.inf, most)
        flows[name] = program.add_variables(("gate flow", name), low, high, basis=BASIC * by_opening)
    return flows


def add_gate_laws(limits: Limits, flows: dict[str, Expression], is_integer: Mask) -> None:
    run = limits.point.run
    for name, gate in run.watercourse.gates.items():
        by_opening = goes_by_opening(run, name)
        if by_opening.any():
            law = flows[name] - _flow_at_opening(limits, name, gate)
            limits.program.add_equalities(("gate law", name), law[by_opening])
        if gate.curves and not by_opening.all():
            _add_capacity(limits, name, flows[name], ~by_opening, is_integer)


def _last_head(point: LinearisationPoint, gate: Gate) -> Floats:
    return point.run.mean_level(gate.from_) - (point.run.mean_level(gate.to) if gate.difference_curves else 0)


def _flow_at_opening(limits: Limits, name: str, gate: Gate) -> Expression:
    """As for tunnels, the change is that at the period's end, which is stable for any period."""
    run, changes = limits.point.run, limits.water.level_changes
    change, head = changes[gate.from_], _last_head(limits.point, gate)
    if gate.difference_curves and gate.to:
        change, head = change - changes[gate.to], abs(head)
    slopes = []
    for curve in gate.curves:
        heads, flows = curve.columns.values()
        lower, upper = (np.interp(head + step, heads, flows) for step in (-_A_LITTLE_HEAD, _A_LITTLE_HEAD))
        slopes.append((upper - lower) / (2 * _A_LITTLE_HEAD))
    opening = np.nan_to_num(run.means(run.case.schedule.gate_opening[name])) * ~run.is_out(name)
    marks = [0, *(curve.opening for curve in gate.curves)]
    weights = [np.interp(opening, marks, row) for row in np.eye(len(marks))[1:]]
    return change * np.sum(np.multiply(weights, slopes), axis=0) + run.flow(name)


def _add_capacity(limits: Limits, name: str, flow: Expression, where: Mask, is_integer: Mask) -> None:
    """flow <= each line of the concave curve, or else z = 0 and the gate is shut, as it is below its sill"""
    program, point, run = limits.program, limits.point, limits.point.run
    driver, last, marks, capacities, lowest = _capacity_curve(limits, run.watercourse.gates[name])
    intercepts, slopes = _concave_lines_under(marks, capacities, last)
    below_zero = (-(intercepts + slopes * lowest[:, None]).min(axis=1)).clip(0) * where
    may_be_dry = below_zero > 1e-9
    is_open = program.add_variables(("gate open", name), ~may_be_dry, 1, integer=is_integer)
    program.add_constraints(("gate open", name), (flow - is_open * capacities.max())[may_be_dry], high=0)
    is_new = np.diff(slopes, prepend=np.inf) < -1e-9
    for intercept, slope, counts in zip(intercepts.T, slopes.T, is_new.T, strict=True):
        if (counts := counts & where).any():
            beyond = flow - driver * slope + (is_open - 1) * below_zero
            margin = point.back_off.margin("max_flow", name, 0.01) * (intercept + slope * last > 1)
            limits.add_soft(
                "max_flow", name, "m3/s", beyond, np.where(counts, intercept, np.nan), margin=margin
            )


def _capacity_curve(limits: Limits, gate: Gate) -> _Capacity:
    point, run, water = limits.point, limits.point.run, limits.water
    above, periods = run.watercourse.reservoirs[gate.from_], limits.program.periods
    heads, flows = (np.array(column) for column in gate.curves[-1].columns.values())
    if gate.max_flow is not None and flows[0] < gate.max_flow < flows[-1]:
        marks = np.union1d(heads, np.interp(gate.max_flow, flows, heads))
        heads, flows = marks, np.interp(marks, heads, flows).clip(None, gate.max_flow)
    top = max(above.spill_volume, run.greatest_volume(gate.from_).max())
    if gate.difference_curves and gate.to:
        below = run.watercourse.reservoirs[gate.to]
        change = water.level_changes[gate.from_] - water.level_changes[gate.to]
        driver = (change + change.previous(0)) * 0.5 + _last_head(point, gate)
        least = above.level_at(0) - below.level_at(
            max(below.spill_volume, run.greatest_volume(gate.to).max())
        )
        marks = np.union1d(heads, [np.minimum(least, 0) - 1, heads[-1] + 1])
        last = point.level(gate.from_) - point.level(gate.to)
        return _Capacity(driver, last, marks, np.interp(marks, heads, flows, left=0), np.full(periods, least))

    assert above.level_curve is not None
    volume, start = water.volumes[gate.from_], run.case.start_volumes[gate.from_]
    marks = np.unique(np.r_[0, top, above.level_curve.volume, above.volume_at(heads)].clip(0, top).round(9))
    least = np.nan_to_num(volume_bound(run.case, gate.from_, Sense.LOWER, run.edges), neginf=0).clip(0, start)
    last = above.volume_at(point.level(gate.from_))
    driver = (volume + volume.previous(start)) * 0.5
    return _Capacity(driver, last, marks, np.interp(above.level_at(marks), heads, flows), least)


def _concave_lines_under(xs: Floats, ys: Floats, touching: Floats) -> tuple[Floats, Floats]:
    """Return intercepts and slopes, by period and piece. Below the sill, it touches at the sill."""
    widths = np.diff(xs)
    own = np.diff(ys) / widths
    pieces = np.arange(len(widths))
    at = (np.searchsorted(xs, touching) - 1).clip(int(np.argmax(ys[1:] > 0)), len(widths) - 1)[:, None]
    onward = np.minimum.accumulate(np.where(pieces >= at, own, np.inf), axis=1)
    backward = np.maximum.accumulate(np.where(pieces <= at, own, -np.inf)[:, ::-1], axis=1)[:, ::-1]
    slopes = np.where(pieces >= at, onward, backward)
    rises = np.cumsum(slopes * widths, axis=1) - slopes * widths  # to the start of each piece
    starts = rises - np.take_along_axis(rises, at, axis=1) + ys[at]
    return starts - slopes * xs[:-1], slopes


def add_gates_at_mean_levels(program: LinearProgram, point: LinearisationPoint) -> dict[str, Expression]:
    """For a stage, which may start from any volumes:   0 <= flow <= the capacity at the level to expect"""
    run, flows = point.run, {}
    for name, gate in run.watercourse.gates.items():
        capacity = np.minimum(gate.capacity(point.level(gate.from_)), WIDEST_GATE) * ~run.is_out(name)
        if gate.difference_curves:
            widest, difference = gate.difference_curves[-1], point.level(gate.from_) - point.level(gate.to)
            capacity = np.minimum(capacity, np.interp(difference, widest.difference, widest.flow, left=0))
        low, high = (
            np.where(goes_by_opening(run, name), run.flow(name), end) for end in (0, capacity.clip(0))
        )
        flows[name] = program.add_variables(("gate flow", name), low, high)
    return flows
