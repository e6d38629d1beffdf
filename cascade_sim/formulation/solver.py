"""Solving a programme, and knowing how near the best the answer is."""

import tempfile
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.formulation.program import Floats, Indices, LinearProgram

_STATUS = highspy.HighsModelStatus
_FEW_DECISIONS = 250
_INTEGER = np.uint8(highspy.HighsVarType.kInteger)


@dataclass(frozen=True)
class Solution:
    values: Floats
    gap: float


def usual_gap(decisions: int) -> float:
    """Small problems are solved outright."""
    return 1e-7 if decisions <= _FEW_DECISIONS else 1e-4 if decisions <= 600 else 1e-3


def solve(
    program: LinearProgram, gap: float | None, deadline: float, hint: tuple[Indices, Floats] | None = None
) -> Solution:
    """Make up water only where no plan can do without, or it would be made up to keep a limit."""
    for is_desperate in (False, True):
        highs = program.relaxation()
        if not is_desperate:
            columns = np.concatenate([each.columns for each in program.last_resorts]).astype(np.int32)
            highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), np.zeros(len(columns)))
        if solution := _solved(program, highs, gap, deadline, hint):
            return solution
    raise ArithmeticError(failure(highs))


def _solved(
    program: LinearProgram,
    highs: Any,
    gap: float | None,
    deadline: float,
    hint: tuple[Indices, Floats] | None,
) -> Solution | None:
    """Solve the relaxation, then what it left undecided, and then everything if that is not near enough.

    Only the last stage gives way to the deadline, so there is always a plan. `hint` is tried first.
    """
    low, high, is_whole = program.bounds
    whole = np.flatnonzero(is_whole * (low < high)).astype(np.int32)
    if program.squares and len(whole):
        raise InputError(
            "the quadratic transition cost needs a case with no on/off decisions; give a number of cuts"
        )
    relaxed = _run(highs)
    if relaxed is None:
        return None
    bound, gap = highs.getObjectiveValue(), usual_gap(len(whole)) if gap is None else gap
    undecided = abs(relaxed[whole] - relaxed[whole].round()) > 1e-6
    if not undecided.any():
        return Solution(relaxed, 0.0)

    # Penalties that no plan escapes must not count as worth, or they would hide the gap.
    costs, spent = program.linear_part(program.penalties)
    unavoidable = costs @ relaxed + spent
    highs.changeObjectiveOffset(highs.getObjectiveOffset()[1] - unavoidable)
    bound -= unavoidable
    highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), _INTEGER))
    if len(whole) <= _FEW_DECISIONS:  # Branching is then quicker than solving the programme over in parts.
        for search in (
            "heuristic_run_rins",
            "heuristic_run_rens",
            "heuristic_run_root_reduced_cost",
            "allow_restart",
        ):
            highs.setOptionValue(f"mip_{search}", False)
    # Holding the relaxed ones too lets presolve take away most of a rolling window.
    switches = np.concatenate([whole, *(each.columns for each in program.relaxed)]).astype(np.int32)
    undecided = abs(relaxed[switches] - relaxed[switches].round()) > 1e-6
    settled = switches[np.convolve(undecided, np.ones(5), "full")[2:-2] == 0]
    highs.changeColsBounds(len(settled), settled, relaxed[settled].round(), relaxed[settled].round())
    highs.setOptionValue("mip_rel_gap", gap / 4)
    highs.setOptionValue("mip_max_nodes", 30)
    best = _run(highs)
    cost = highs.getObjectiveValue() if best is not None else np.inf
    remaining = deadline - time.monotonic()
    if best is None or (cost - bound > gap * abs(cost) and remaining > 0):
        highs.changeColsBounds(len(settled), settled, low[settled], high[settled])
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
        if best is not None:
            highs.setOptionValue("time_limit", min(remaining, 1e9))
            highs.setSolution(len(whole), whole, best[whole].round())
        elif hint is not None:
            highs.setSolution(len(hint[0]), hint[0].astype(np.int32), hint[1])
        if (better := _run(highs)) is not None and highs.getObjectiveValue() <= cost:
            best, cost = better, highs.getObjectiveValue()
        bound = max(bound, highs.getInfo().mip_dual_bound)
    return None if best is None else Solution(best, max(cost - bound, 0) / max(abs(cost), 1e-9))


def _run(highs: Any) -> Floats | None:
    highs.run()
    ended_well = highs.getModelStatus() in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit)
    found = highs.getModelStatus() == _STATUS.kOptimal or highs.getInfo().primal_solution_status == 2
    return np.array(highs.getSolution().col_value) if ended_well and found else None


def failure(highs: Any) -> str:
    with tempfile.NamedTemporaryFile(prefix="cascade-sim-", suffix=".mps", delete=False) as file:
        highs.writeModel(file.name)
    status = highs.modelStatusToString(highs.getModelStatus())
    return (
        f"the solver ended with the status {status}. The likely "
        f"cause is figures of very different sizes in the case. The problem is saved as {file.name}"
    )
