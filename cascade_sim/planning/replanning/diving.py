"""Solving the least-change program by diving from its relaxation, or else by branch and bound."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.formulation.commitment import LEAST_FLOW
from cascade_sim.formulation.expression import Expression, Indices
from cascade_sim.formulation.highs import (
    DEVEX,
    Highs,
    checked,
    is_fractional,
    make_integer,
    run_solver,
    set_bounds,
    set_options,
)
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.solver import Assignment
from cascade_sim.model.market import POSITION
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.backtracking import commit_one_by_one
from cascade_sim.planning.replanning.controls import Control
from cascade_sim.planning.replanning.dispatch import Dispatch
from cascade_sim.planning.replanning.model import LeastChangeModel

_MOST_DIVES = 20
_NEGLIGIBLE_COST = 20.0  # That of moving so many hours of 1 m3/s.
# Branch and bound is for a dive that leaves faults, or in a small program one that moves this much too much.
_POOR_RATIO, _FEW_INTEGERS = 1.5, 300
_BRANCHING = {"mip_rel_gap": 0.05, "mip_max_nodes": 200}
_LONGEST_DIVING, _LONGEST_BRANCHING = 10.0, 10.0  # s
_NEIGHBOURS = 4  # Intervals on each side of a fraction, among which the first search stays.
_REACHES = (1, 6)  # With a position, the same for the searches around the faults that a dive has left.
_NEGLIGIBLE_FLOW = 0.01  # m3/s


class _Best:
    """The cheapest solution of the dives so far."""

    def __init__(self, model: LeastChangeModel, highs: Highs) -> None:
        self.values: Floats | None = None
        self.cost, self._model, self._highs = np.inf, model, highs

    def dive_from(self, start: Floats | None, onward: bool) -> None:
        """Dive, and then free the integer variables again."""
        model, highs = self._model, self._highs
        values = None if start is None else _dive(model, highs, start, onward)
        if values is not None and highs.getObjectiveValue() < self.cost:
            self.values, self.cost = values, highs.getObjectiveValue()
        set_bounds(highs, model.program.integers, *model.program.bounds[:, model.program.integers])


def solve(model: LeastChangeModel, *, may_search: bool, seconds_to_branch: float) -> Floats | None:
    """Return the variables' values, or None if none are found. Unless it `may_search`, it only dives."""
    program = model.program
    highs = program.relaxation()
    if (relaxed := _relaxed(program, highs)) is None:
        return None
    model.unavoidable = model.faults.foreseen(relaxed)
    bound, least_faults, best = highs.getObjectiveValue(), model.faults.cost(relaxed), _Best(model, highs)
    if model.position is not None:  # Its costs span so many orders of size that a solve may stall.
        set_options(highs, time_limit=_LONGEST_DIVING + 20 * highs.getRunTime())
    for (variables, ran), onward in _ways_to_dive(model):
        set_bounds(highs, variables, ran, ran)
        best.dive_from(_run(highs) if len(variables) else relaxed, onward)
        if best.cost - least_faults <= _POOR_RATIO * abs(bound - least_faults) + _NEGLIGIBLE_COST:
            return best.values
    # Faults in conflict are settled by tolerating some, and are not worth a search.
    if not may_search or len(model.unavoidable.keys() - model.scope.tolerated) > 1:
        return best.values

    is_small = len(program.integers) <= _FEW_INTEGERS
    for where in (_away_from_faults(model), np.zeros(program.periods, bool)) if model.position else ():
        if not is_small and _has_more_faults(model, best.values, least_faults):
            variables, ran = _as_it_ran(model, where)
            set_bounds(highs, variables, ran, ran)
            best.dive_from(commit_one_by_one(model, highs, _run), onward=True)
    if seconds_to_branch <= 0 or not (is_small or _is_spoilt(model, best.values, least_faults)):
        return best.values
    make_integer(highs, program.integers)
    _leave_out_of_gap(highs, least_faults)
    set_options(highs, time_limit=min(seconds_to_branch, _LONGEST_BRANCHING), **_BRANCHING)
    return _branched(model, highs, relaxed, best.values, least_faults)


def _relaxed(program: LinearProgram, highs: Highs) -> Floats | None:
    """Solve the relaxation from the original plan, with no artificial water if that can be done."""
    set_options(highs, simplex_dual_edge_weight_strategy=DEVEX)
    checked(highs.setBasis(program.starting_basis()), "take the starting basis")
    artificial = np.concatenate([each.variables for each in program.last_resorts])
    for most in (0.0, np.inf):
        set_bounds(highs, artificial, np.zeros(len(artificial)), np.full(len(artificial), most))
        if (relaxed := _run(highs)) is not None:
            break
    return relaxed


def _has_more_faults(model: LeastChangeModel, values: Floats | None, least_faults: float) -> bool:
    """Whether rounding has brought faults that the relaxation lacks, or far more imbalance."""
    if values is None or model.faults.foreseen(values).keys() - model.unavoidable.keys():
        return True
    return (
        model.unavoidable.keys() == {("imbalance", POSITION)} and model.faults.cost(values) > 2 * least_faults
    )


def _is_spoilt(model: LeastChangeModel, values: Floats | None, least_faults: float) -> bool:
    if values is None or _has_more_faults(model, values, least_faults):
        return True
    return any(dispatch.deviation.value(values).max() > _NEGLIGIBLE_FLOW for dispatch in model.dispatches)


def _branched(
    model: LeastChangeModel, highs: Highs, relaxed: Floats, best: Floats | None, least_faults: float
) -> Floats | None:
    """Branch and bound over ever more of the variables, until a solution is sound."""
    nothing_fixed = model.program.integers[:0], relaxed[:0]
    if len(model.program.integers) <= _FEW_INTEGERS:
        return _branch(model, highs, best, nothing_fixed)
    for reach in _REACHES if model.position else ():
        if best is not None:
            best = _branch(model, highs, best, _far_from_faults_left(model, best, reach))
            if not _has_more_faults(model, best, least_faults):
                return best
    best = _branch(model, highs, best, _far_from_trouble(model, relaxed, best))
    return _branch(model, highs, best, nothing_fixed) if _is_spoilt(model, best, least_faults) else best


def _ways_to_dive(model: LeastChangeModel) -> Iterator[tuple[Assignment, bool]]:
    """Yield the variables to fix first, and whether to round onward.

    With a position, a fraction in one machine takes others in all periods. So the dive first leaves the
    machines on and off as they last ran: everywhere once it is damped, and then away from the faults.
    """
    if model.scope.damping:
        yield _as_it_ran(model, np.ones(model.program.periods, bool)), True
    places = [_away_from_faults(model)] if model.position is not None else []
    for where in (*places, np.zeros(model.program.periods, bool)):
        yield from ((_as_it_ran(model, where), onward) for onward in (True, False))


def _away_from_faults(model: LeastChangeModel) -> Mask:
    is_at_fault = model.problem.faults.at_fault(model.point.run.edges)
    return np.convolve(is_at_fault, np.ones(3), "full")[1:-1] == 0


def _as_it_ran(model: LeastChangeModel, where: Mask) -> Assignment:
    """The machines' zones in some intervals, with their values in the latest simulation."""
    program, variables, ran = model.program, [np.zeros(0, int)], [np.zeros(0)]
    for name, machine in model.machines.items():
        variables += [zone.variables[where] for zone in machine.zones]
        ran += list(model.controls[name].present.zones[:, where])
    numbers = np.concatenate(variables)
    return numbers, np.concatenate(ran).clip(*program.bounds[:, numbers])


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


def _far_from_trouble(model: LeastChangeModel, relaxed: Floats, dived: Floats | None) -> Assignment:
    """The integer variables with no neighbour that is fractional or that the dive moved, and their values."""
    integers = model.program.integers
    is_open = is_fractional(relaxed[integers])
    if dived is not None:
        is_open |= abs(dived - relaxed)[integers] > 0.5
    fixed = integers[np.convolve(is_open, np.ones(2 * _NEIGHBOURS + 1), "same") == 0]
    return fixed, relaxed[fixed].round()


def _far_from_faults_left(model: LeastChangeModel, values: Floats, reach: int) -> Assignment:
    """The machines' zones more than `reach` intervals from any fault of a solution, and their values."""
    is_at_fault = np.any(list(model.faults.foreseen(values).values()), axis=0) * np.ones(
        model.program.periods
    )
    is_far = np.convolve(is_at_fault, np.ones(2 * reach + 1), "full")[reach:-reach] == 0
    fixed = _as_it_ran(model, is_far)[0]
    return fixed, values[fixed].round()


def _branch(model: LeastChangeModel, highs: Highs, best: Floats | None, fixed: Assignment) -> Floats | None:
    """Search by branch and bound with some variables fixed."""
    program, (variables, values) = model.program, fixed
    set_bounds(highs, program.integers, *program.bounds[:, program.integers])
    set_bounds(highs, variables, values, values)
    if best is not None:
        _start_from(highs, (np.arange(len(best)), best), program)
    found = run_solver(highs)
    return best if found is None else found


def _leave_out_of_gap(highs: Highs, penalties: float) -> None:
    """Take the penalties that no plan escapes off the objective, or they would hide the gap."""
    checked(highs.changeObjectiveOffset(highs.getObjectiveOffset()[1] - penalties), "shift the objective")


def _start_from(highs: Highs, warm_start: Assignment, program: LinearProgram) -> None:
    variables, values = warm_start
    values = values.clip(*program.bounds[:, variables])
    checked(highs.setSolution(len(variables), variables.astype(np.int32), values), "take a starting solution")
