"""Solving a mixed-integer program, and knowing how near the best the answer is."""

import tempfile
import time
from dataclasses import dataclass

import highspy
import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.formulation.expression import Indices
from cascade_sim.formulation.highs import Highs, checked, set_bounds, set_options
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.model.case import Case
from cascade_sim.model.series import Floats

MOST_PERIODS, MOST_OBJECT_PERIODS = 200_000, 2_000_000
INTEGER_TOLERANCE = 1e-6

_STATUS = highspy.HighsModelStatus
_FEASIBLE = 2  # As HiGHS gives a solution's status.
_FEW_INTEGERS = 250
# With few integers, branching is quicker than these. Older versions of HiGHS cannot switch them all off.
_SUB_MIP_SEARCHES = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
)

# Some variables, and values for them to try first.
WarmStart = tuple[Indices, Floats]


@dataclass(frozen=True)
class Solution:
    values: Floats
    gap: float


def require_tractable(case: Case, advice: str) -> None:
    """Refuse a case whose program would not fit in the memory of an ordinary machine."""
    watercourse, periods = case.watercourse, len(case.horizon.edges) - 1
    objects = len(watercourse.reservoirs) + len(watercourse.machines) + len(watercourse.gates)
    if periods > (most := min(MOST_PERIODS, MOST_OBJECT_PERIODS // objects)):
        raise InputError(
            f"the case has {periods:,} periods, and the limit for planning a watercourse of this size is "
            f"{most:,}; {advice}"
        )


def usual_gap(integers: int) -> float:
    """Small problems are solved outright."""
    return 1e-7 if integers <= _FEW_INTEGERS else 1e-4 if integers <= 600 else 1e-3


def solve(
    program: LinearProgram, gap: float | None, deadline: float, warm_start: WarmStart | None = None
) -> Solution:
    solution, highs = _solved(program, gap, deadline, warm_start)
    if solution is None:
        raise ArithmeticError(failure(highs, program))
    return solution


def try_to_solve(
    program: LinearProgram, gap: float | None, deadline: float, warm_start: WarmStart
) -> Solution | None:
    return _solved(program, gap, deadline, warm_start)[0]


def _solved(
    program: LinearProgram, gap: float | None, deadline: float, warm_start: WarmStart | None
) -> tuple[Solution | None, Highs]:
    """Make up water only where no plan can do without, or it would be made up to keep a limit."""
    for allows_last_resorts in (False, True):
        highs = program.relaxation()
        if not allows_last_resorts:
            barred = np.concatenate([each.variables for each in program.last_resorts])
            set_bounds(highs, barred, np.zeros(len(barred)), np.zeros(len(barred)))
        if solution := _branch_and_bound(program, highs, gap, deadline, warm_start):
            break
    return solution, highs


def _branch_and_bound(
    program: LinearProgram, highs: Highs, gap: float | None, deadline: float, warm_start: WarmStart | None
) -> Solution | None:
    """Solve the relaxation, then search near it, and then everywhere if that is not near enough to the bound.

    Only the last step gives way to the deadline, so there is always a plan.
    """
    integers = program.integers
    if program.quadratic_costs and len(integers):
        raise InputError(
            "the quadratic transition cost needs a case with no on/off decisions; give a number of cuts"
        )
    if (relaxed := run_solver(highs)) is None:
        return None
    if not is_fractional(relaxed[integers]).any():
        return Solution(relaxed, 0.0)

    coefficients, constant = program.coefficients(program.penalties)
    unavoidable = float(coefficients @ relaxed + constant)
    bound, gap = highs.getObjectiveValue() - unavoidable, usual_gap(len(integers)) if gap is None else gap
    leave_out_of_gap(highs, unavoidable)
    make_integer(highs, integers)

    fixed = _far_from_fractions(program, relaxed)
    set_bounds(highs, fixed, relaxed[fixed].round(), relaxed[fixed].round())
    set_options(highs, mip_rel_gap=gap / 4, mip_max_nodes=30)
    best = run_solver(highs)
    cost = highs.getObjectiveValue() if best is not None else np.inf

    seconds_left = deadline - time.monotonic()
    if best is None or (cost - bound > gap * abs(cost) and seconds_left > 0):
        set_bounds(highs, fixed, *program.bounds[:, fixed])
        set_options(highs, mip_rel_gap=gap, mip_max_nodes=highspy.kHighsIInf)
        if best is not None:
            set_options(highs, time_limit=min(seconds_left, 1e9))
            warm_start = integers, best[integers].round()
        if warm_start is not None:
            start_from(highs, warm_start, program)
        if (better := run_solver(highs)) is not None and highs.getObjectiveValue() <= cost:
            best, cost = better, highs.getObjectiveValue()
        bound = max(bound, highs.getInfo().mip_dual_bound)
    return None if best is None else Solution(best, max(cost - bound, 0) / max(abs(cost), 1e-9))


def leave_out_of_gap(highs: Highs, penalties: float) -> None:
    """Take the penalties that no plan escapes off the objective, or they would hide the gap."""
    checked(highs.changeObjectiveOffset(highs.getObjectiveOffset()[1] - penalties), "shift the objective")


def is_fractional(values: Floats) -> np.ndarray:
    return abs(values - values.round()) > INTEGER_TOLERANCE


def _far_from_fractions(program: LinearProgram, relaxed: Floats) -> Indices:
    """The on/off variables with no fraction within two periods.

    Those that need not be integer count too: fixing them lets presolve take away most of a rolling window.
    """
    switches = np.concatenate([program.integers, *(each.variables for each in program.relaxed)])
    fractions_nearby = np.convolve(is_fractional(relaxed[switches]), np.ones(5), "full")[2:-2]
    return switches[fractions_nearby == 0]


def make_integer(highs: Highs, variables: Indices) -> None:
    kinds = np.full(len(variables), np.uint8(highspy.HighsVarType.kInteger))
    checked(
        highs.changeColsIntegrality(len(variables), variables.astype(np.int32), kinds), "add the integers"
    )
    for option in _SUB_MIP_SEARCHES if len(variables) <= _FEW_INTEGERS else ():
        if highs.getOptionType(option)[0] == highspy.HighsStatus.kOk:
            set_options(highs, **{option: False})


def start_from(highs: Highs, warm_start: WarmStart, program: LinearProgram) -> None:
    variables, values = warm_start
    values = values.clip(*program.bounds[:, variables])
    checked(highs.setSolution(len(variables), variables.astype(np.int32), values), "take a starting solution")


def run_solver(highs: Highs) -> Floats | None:
    """Return the variables' values, or None if the solver failed or found no solution."""
    if highs.run() == highspy.HighsStatus.kError:
        return None
    status = highs.getModelStatus()
    was_stopped = status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit)
    if status == _STATUS.kOptimal or (was_stopped and highs.getInfo().primal_solution_status == _FEASIBLE):
        return np.array(highs.getSolution().col_value)
    return None


def failure(highs: Highs, program: LinearProgram | None = None) -> str:
    """Save the problem, with the `program`'s names, and say how the solver ended."""
    status = highs.modelStatusToString(highs.getModelStatus())
    if program is not None:
        for blocks, give_name in (
            (program.variable_blocks, highs.passColName),
            (program.constraint_blocks, highs.passRowName),
        ):
            for name, numbers in blocks:
                stem = "_".join(" ".join(name).split())
                for number in numbers.tolist():
                    checked(give_name(number, f"{stem}_{number}"), "name the problem's parts")
    with tempfile.NamedTemporaryFile(prefix="cascade-sim-", suffix=".mps", delete=False) as file:
        is_saved = highs.writeModel(file.name) != highspy.HighsStatus.kError
    return (
        f"the solver ended with the status {status}. The likely cause is figures of very different sizes "
        f"in the case{f'. The problem is saved as {file.name}' if is_saved else ''}"
    )
