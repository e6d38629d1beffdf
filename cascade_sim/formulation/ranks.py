"""When not everything can be kept: giving up the later rank before the earlier, and naming the conflict."""

import time

import numpy as np

from cascade_sim.errors import listed
from cascade_sim.formulation.back_off import Fault
from cascade_sim.formulation.expression import Expression, constant
from cascade_sim.formulation.highs import set_bounds
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.solver import Solution, WarmStart, run_solver, solve, try_to_solve
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import rank_of
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats

_NEGLIGIBLE = 1e-6  # of one unit of a rank's most heavily weighted slack
_GAP_OF_A_RANK = 1e-3
_LEAST_MM3 = 1e-6
_PREFERENCE = 1e4


def solve_by_rank(
    program: LinearProgram, gap: float | None, deadline: float, warm_start: WarmStart | None = None
) -> Solution:
    """Solve lexicographically: the least of each rank's faults in turn, and then the best value.

    Most plans have no faults, and need the first solve only.
    """
    solution = solve(program, gap, _part_of_the_time(deadline, len(program.ranked) > 1), warm_start)
    if len(program.ranked) == 1:
        return solution
    bounded, values = program.copy(), solution.values
    for rank in sorted(program.ranked):
        weights, _ = program.coefficients(program.ranked[rank])
        variables = np.flatnonzero(weights)
        weights = weights[variables] / weights.max(initial=1e-9)
        amounts = Expression(((weights, variables),), np.zeros(len(variables)))
        if (least := amounts.value(values).sum()) > _NEGLIGIBLE:
            start = program.integers, values[program.integers].round()
            found = try_to_solve(
                bounded.minimising([amounts]), _GAP_OF_A_RANK, _part_of_the_time(deadline, True), start
            )
            if found and amounts.value(found.values).sum() < (1 - _GAP_OF_A_RANK) * least:
                values, least = found.values, amounts.value(found.values).sum()
        row = bounded.add_constraints(
            ("rank", rank.name), constant([0.0]), high=least * (1 + 1e-6) + _NEGLIGIBLE
        )
        bounded.add_terms(row.repeat(amounts.size), amounts)
    if values is solution.values:
        return solution
    # The bounds leave little room, so the solver may fail to find even the plan that they came from.
    start = program.integers, values[program.integers].round()
    return try_to_solve(bounded, gap, deadline, start) or Solution(values, 1.0)


def _part_of_the_time(deadline: float, has_more_to_do: bool) -> float:
    return (time.monotonic() + deadline) / 2 if has_more_to_do else deadline


def in_conflict_with(
    given_up: Fault,
    program: LinearProgram,
    case: Case,
    faults: list[tuple[Fault, Expression]],
    values: Floats,
) -> list[Fault] | None:
    """Return the faults of earlier ranks that a plan would need, to have less of the one that was given up.

    `faults` are in Mm3, or what amounts to that. None means that not even those would help. On and off are
    relaxed, so an empty list means that only the machines' ranges and running times are in the way.
    """
    rank = rank_of(case, *given_up)

    def price(fault: Fault) -> float:
        if fault == given_up:
            return _PREFERENCE
        if rank_of(case, *fault) is Rank.MACHINES or fault[0] == "shortfall":
            return 1e3 * _PREFERENCE
        return float(rank_of(case, *fault) < rank)

    highs = program.minimising([amount * price(fault) for fault, amount in faults]).relaxation()
    artificial = np.concatenate([each.variables for each in program.last_resorts])
    set_bounds(highs, artificial, np.zeros(len(artificial)), values[artificial].clip(0))
    if (other := run_solver(highs)) is None:
        return None

    def size(fault: Fault, solution: Floats) -> float:
        return float(sum(amount.value(solution).sum() for each, amount in faults if each == fault))

    if size(given_up, other) > 0.99 * size(given_up, values):
        return None
    breakable = dict.fromkeys(fault for fault, _ in faults if price(fault) == 1)
    return [fault for fault in breakable if size(fault, other) > size(fault, values) + _LEAST_MM3]


def what_is_kept(case: Case, fault: Fault) -> str:
    """Name what a fault breaks, to follow the word "keep"."""
    kind, name = fault
    if kind == "reserve":
        product = case.market.reserves.get(name)
        if product is None:
            return f"the reserve of {name}"
        return f"the {'sale' if product.obligation is None else 'obligation'} of {name}"
    names = {
        "shortfall": f"{name} from running dry",
        "spill": f"{name} from spilling",
        "imbalance": "the position",
    }
    return names.get(kind, f"the {kind} of {name}")


def conflict_in_words(case: Case, given_up: Fault, kept: list[Fault]) -> str:
    if not kept:
        return f"{what_is_kept(case, given_up)} is in conflict with what the machines can do, and gives way"
    instead = listed(what_is_kept(case, each) for each in kept)
    return f"{what_is_kept(case, given_up)} is in conflict with keeping {instead}, and gives way"
