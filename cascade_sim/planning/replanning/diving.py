"""Solving the least-change program by diving from its relaxation, or else by branch and bound."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.formulation.commitment import LEAST_FLOW
from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.highs import Highs, checked, set_bounds, set_options
from cascade_sim.formulation.solver import (
    WarmStart,
    is_fractional,
    leave_out_of_gap,
    make_integer,
    run_solver,
    start_from,
)
from cascade_sim.model.market import POSITION
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.controls import Control
from cascade_sim.planning.replanning.dispatch import Dispatch
from cascade_sim.planning.replanning.model import LeastChangeModel

_MOST_DIVES = 20
_NEGLIGIBLE_COST = 20.0  # That of moving so many hours of 1 m3/s.
# Branch and bound is for a dive that leaves faults, or in a small program one that moves this much too much.
_POOR_RATIO, _FEW_INTEGERS = 1.5, 300
_BRANCHING = {"mip_rel_gap": 0.05, "mip_max_nodes": 200}
_LONGEST_BRANCHING = 20.0  # s
_NEIGHBOURS = 4  # Intervals on each side of a fraction, among which the first search stays.
_NEGLIGIBLE_FLOW = 0.01  # m3/s
_DEVEX = 1  # It needs no weights worked out for the starting basis, which would take longer than the solve.


def solve(model: LeastChangeModel, *, seconds_to_branch: float) -> Floats | None:
    """Return the variables' values, or None if the solver finds none."""
    program = model.program
    highs = program.relaxation()
    set_options(highs, simplex_dual_edge_weight_strategy=_DEVEX)
    checked(highs.setBasis(program.starting_basis()), "take the starting basis")
    artificial = np.concatenate([each.variables for each in program.last_resorts])
    for most in (0.0, np.inf):
        set_bounds(highs, artificial, np.zeros(len(artificial)), np.full(len(artificial), most))
        if (relaxed := _run(highs)) is not None:
            break
    else:
        return None

    model.unavoidable = model.faults.foreseen(relaxed)
    bound, least_faults = highs.getObjectiveValue(), model.faults.cost(relaxed)
    best, cost = None, np.inf
    for as_it_ran, onward in [(True, True)] * bool(model.scope.damping) + [(False, True), (False, False)]:
        start = _with_last_commitment(model, highs) if as_it_ran else relaxed
        values = None if start is None else _dive(model, highs, start, onward)
        if values is not None and highs.getObjectiveValue() < cost:
            best, cost = values, highs.getObjectiveValue()
        set_bounds(highs, program.integers, *program.bounds[:, program.integers])
        if cost - least_faults <= _POOR_RATIO * abs(bound - least_faults) + _NEGLIGIBLE_COST:
            return best
    unavoidable = model.unavoidable.keys()
    # Faults in conflict are settled by tolerating some, and are not worth a search.
    if seconds_to_branch <= 0 or len(unavoidable - model.scope.tolerated) > 1:
        return best

    def is_spoilt_by_rounding(values: Floats | None) -> bool:
        if values is None or model.faults.foreseen(values).keys() - unavoidable:
            return True
        if unavoidable == {("imbalance", POSITION)} and model.faults.cost(values) > 2 * least_faults:
            return True
        return any(dispatch.deviation.value(values).max() > _NEGLIGIBLE_FLOW for dispatch in model.dispatches)

    is_small = len(program.integers) <= _FEW_INTEGERS
    if is_small or is_spoilt_by_rounding(best):
        make_integer(highs, program.integers)
        leave_out_of_gap(highs, least_faults)
        set_options(highs, time_limit=min(seconds_to_branch, _LONGEST_BRANCHING))
        if not is_small:
            best = _branch(model, highs, best, _far_from_trouble(model, relaxed, best))
        if is_small or is_spoilt_by_rounding(best):
            best = _branch(model, highs, best, (program.integers[:0], relaxed[:0]))
    return best


def _with_last_commitment(model: LeastChangeModel, highs: Highs) -> Floats | None:
    """Solve with the same machines running as in the latest simulation."""
    variables = np.concatenate(
        [zone.variables for machine in model.machines.values() for zone in machine.zones]
    )
    ran = np.concatenate([control.present.zones.ravel() for control in model.controls.values()])
    values = (1.0 * ran).clip(*model.program.bounds[:, variables])
    set_bounds(highs, variables, values, values)
    return _run(highs)


def _run(highs: Highs) -> Floats | None:
    """The simplex method may stumble on a basis that it would not have chosen itself."""
    if (values := run_solver(highs)) is None and highs.modelStatusToString(
        highs.getModelStatus()
    ) != "Infeasible":
        checked(highs.clearSolver(), "start afresh")
        values = run_solver(highs)
    return values


def _dive(model: LeastChangeModel, highs: Highs, values: Floats, onward: bool) -> Floats | None:
    """Fix the integer variables that are fractional, solve again, and so on until none is."""
    is_integer = np.zeros(len(values), bool)
    is_integer[model.program.integers] = True
    for dive in range(_MOST_DIVES + 1):
        if not (is_open := is_integer & is_fractional(values)).any():
            return values
        fixed, rounded = [], []
        roundings = list(_roundings(model, values, onward))
        if dive == _MOST_DIVES or not any(is_open[variables].any() for variables, _ in roundings):
            roundings += _whole_steps(model, values, onward)
        for variables, wanted in roundings:
            # A machine's zones are settled together.
            settled = is_integer[variables] & (is_open[variables].any(axis=0) | (dive == _MOST_DIVES))
            fixed.append(variables[settled])
            rounded.append(wanted[settled] * 1.0)
        set_bounds(highs, np.concatenate(fixed), np.concatenate(rounded), np.concatenate(rounded))
        if (solved := _run(highs)) is None:
            return None
        values = solved
    return values


def _roundings(model: LeastChangeModel, values: Floats, onward: bool) -> Iterator[tuple[Indices, np.ndarray]]:
    """Yield every integer variable, in rows that belong together, with the value that suits the flows."""

    def numbers(*expressions: Expression) -> Indices:
        return np.array([each.variables for each in expressions])

    for name, machine in model.machines.items():
        flow = machine.flow_setpoint.value(values)
        yield numbers(*machine.zones), _zones_for(model.controls[name], flow, onward)
    for band in model.limits.bands.values():
        yield numbers(*band.is_above), band.values.value(values) > np.array(band.ends)[:, None]
    for dispatch in model.dispatches:
        yield numbers(*dispatch.is_in), _regimes_for(dispatch, dispatch.flow.value(values), onward)
    for held in model.held_levels:
        is_at_level = held.below_level.value(values) < 1e-5 if onward else held.was_at_level
        yield numbers(held.is_at_level), is_at_level[None]
    for overflow in model.overflows.values():
        yield numbers(overflow.is_full), overflow.below_crest.value(values)[None] < 1e-6


def _whole_steps(
    model: LeastChangeModel, values: Floats, onward: bool
) -> Iterator[tuple[Indices, np.ndarray]]:
    """The same for setpoints that are rounded. Each goes `onward` from the original, if it has the room."""
    step, units = model.problem.step, model.point.run.watercourse.units
    for name, (where, count) in model.steps.items():
        assert step is not None
        machine, counts = model.machines[name], count.value(values)
        power, rooms = machine.power_setpoint.value(values), []
        for end, direction in zip((0, -1), ("down", "up") if name in units else ("up", "down"), strict=True):
            ends = (
                zone.value(values) * curve.powers[:, end]
                for zone, curve in zip(machine.zones, machine.curves, strict=True)
            )
            spare = model.reserves.variables.spare_rooms.get((name, direction))
            rooms.append(
                np.minimum(abs(sum(ends) - power), np.inf if spare is None else spare.value(values))[where]
                / step
            )
        least, most = np.ceil(counts - rooms[0] - 1e-6), np.floor(counts + rooms[1] + 1e-6)
        goes_up = (power >= model.controls[name].planned.power)[where] == onward
        wanted = np.where(goes_up, np.ceil(counts - 1e-6), np.floor(counts + 1e-6))
        yield count.variables[None], np.minimum(np.maximum(wanted, least), most)[None]


def _zones_for(control: Control, flow: Floats, onward: bool) -> np.ndarray:
    ranges = np.array([np.zeros((len(flow), 2)), *(curve.flows for curve in control.curves)])
    chosen = _distances(flow, ranges[..., 0], ranges[..., 1], control.planned.flow, onward).argmin(axis=0)
    return np.arange(1, len(ranges))[:, None] == chosen  # The first range is standstill.


def _regimes_for(dispatch: Dispatch, flow: Floats, onward: bool) -> np.ndarray:
    """Of regimes that are about as near, the first wins, which is the latest simulation's."""
    least, most = dispatch.ranges
    chosen = _distances(flow, least, most, least[0], onward).round(3).argmin(axis=0)
    return np.arange(len(least))[:, None] == chosen


def _distances(flow: Floats, least: Floats, most: Floats, origin: Floats, onward: bool) -> Floats:
    """The m3/s from a flow to each range, by range and interval.

    A flow between two ranges goes `onward` in the way that it went from `origin`, or else back. The ranges
    on the other side count as far away.
    """
    distance = np.maximum(least - flow, flow - most).clip(0)
    goes_up = (flow >= origin - LEAST_FLOW) == onward
    is_wrong_side = (distance > LEAST_FLOW) & np.where(goes_up, most < flow, least > flow)
    return distance + 1e6 * is_wrong_side


def _far_from_trouble(model: LeastChangeModel, relaxed: Floats, dived: Floats | None) -> WarmStart:
    """The integer variables with no neighbour that is fractional or that the dive moved, and their values."""
    integers = model.program.integers
    is_open = is_fractional(relaxed[integers])
    if dived is not None:
        is_open |= abs(dived - relaxed)[integers] > 0.5
    fixed = integers[np.convolve(is_open, np.ones(2 * _NEIGHBOURS + 1), "same") == 0]
    return fixed, relaxed[fixed].round()


def _branch(model: LeastChangeModel, highs: Highs, best: Floats | None, fixed: WarmStart) -> Floats | None:
    """Search by branch and bound with some variables fixed."""
    program, (variables, values) = model.program, fixed
    set_bounds(highs, program.integers, *program.bounds[:, program.integers])
    set_bounds(highs, variables, values, values)
    set_options(highs, **_BRANCHING)
    if best is not None:
        start_from(highs, (np.arange(len(best)), best), program)
    found = run_solver(highs)
    return best if found is None else found
