"""When not everything can be kept: giving up the later rank before the earlier, and naming the conflict."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cascade_sim.errors import listed
from cascade_sim.formulation.back_off import Fault
from cascade_sim.formulation.expression import Expression, constant
from cascade_sim.formulation.failures import failure
from cascade_sim.formulation.highs import DEVEX, run_solver, set_bounds, set_options
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.relaxation import OutOfTimeError
from cascade_sim.formulation.solver import Assignment, Solution, StoppingRule, solve
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import rank_of
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats

_NEGLIGIBLE = 1e-6  # of one unit of a rank's most heavily weighted slack
_GAP_OF_A_RANK = 1e-3
_LEAST_MM3 = 1e-6
_PREFERENCE = 1e4
_THOUSAND = 1e3


def solve_by_rank(program: LinearProgram, rule: StoppingRule, guess: Assignment | None = None) -> Solution:
    """Solve lexicographically: the least of each rank's faults in turn, and then the best value.

    Most plans have no faults, and need the first solve only.
    """
    if (solution := solve(program, rule, guess)) is None:
        run_solver(highs := program.relaxation())
        raise ArithmeticError(failure(highs, program))
    if len(program.ranked) == 1:
        return solution
    bounded, values = program.copy(), solution.values
    with suppress(OutOfTimeError):
        for rank in sorted(program.ranked):
            weights, _ = program.coefficients(program.ranked[rank])
            variables = np.flatnonzero(weights)
            amounts = Expression(
                ((weights[variables] / weights.max(initial=1e-9), variables),), np.zeros(len(variables))
            )
            if (least := amounts.value(values).sum()) > _NEGLIGIBLE:
                found = _least(bounded, amounts, rule.with_share_of_the_time(0.5), values, _GAP_OF_A_RANK)
                if found and amounts.value(found.values).sum() < (1 - _GAP_OF_A_RANK) * least:
                    values = found.values
            _keep_within(bounded, amounts, values)
        # The bounds leave little room, so the solver may fail to find even the plan that they came from.
        if values is not solution.values and (best := solve(bounded, rule, _integers_of(program, values))):
            return replace(best, duals=None)
    return (
        solution
        if values is solution.values
        else replace(solution, values=values, absolute_gap=np.inf, ran_out_of_time=rule.is_late, duals=None)
    )


def _integers_of(program: LinearProgram, values: Floats) -> Assignment:
    return program.integers, values[program.integers]


def _least(
    program: LinearProgram, amounts: Expression, rule: StoppingRule, values: Floats, gap: float
) -> Solution | None:
    """Minimise the sum of these amounts, in thousandths of what it is with `values`."""
    own_rule = replace(rule, gap=gap, value_at_rest=_THOUSAND)
    in_thousandths = amounts * (_THOUSAND / amounts.value(values).sum())
    return solve(program.minimising([in_thousandths]), own_rule, _integers_of(program, values))


def _keep_within(program: LinearProgram, amounts: Expression, values: Floats) -> None:
    most = amounts.value(values).sum() * (1 + 1e-6) + _NEGLIGIBLE
    row = program.add_constraints(("rank", ""), constant([0.0]), high=most)
    program.add_terms(row.repeat(amounts.size), amounts)


def is_unavoidable(
    fault: Fault,
    program: LinearProgram,
    case: Case,
    faults: list[tuple[Fault, Expression]],
    values: Floats,
    rule: StoppingRule,
) -> bool:
    """Whether it is proven that every plan has this fault, or else more of another that ranks as high."""
    bounded, own, rank = program.copy(), [], rank_of(case, *fault)
    for other, amount in faults:
        if other == fault:
            own.append(amount)
        elif rank_of(case, *other) <= rank:
            _keep_within(bounded, amount, values)
    coefficients, _ = program.coefficients(own)
    variables = np.flatnonzero(coefficients)
    amounts = Expression(((coefficients[variables], variables),), np.zeros(len(variables)))
    with suppress(OutOfTimeError):
        if amounts.value(values).sum() > 0 and (found := _least(bounded, amounts, rule, values, 0.9)):
            least = _THOUSAND * amounts.value(found.values).sum() / amounts.value(values).sum()
            return least - found.absolute_gap > 1e-3
    return False


def in_conflict_with(
    given_up: Fault,
    program: LinearProgram,
    case: Case,
    faults: list[tuple[Fault, Expression]],
    values: Floats,
    seconds: float = np.inf,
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
        return float(rank_of(case, *fault) < rank or rank_of(case, *fault) is rank is Rank.WATER)

    highs = program.minimising([amount * price(fault) for fault, amount in faults]).relaxation()
    artificial = np.concatenate([each.variables for each in program.last_resorts])
    set_bounds(highs, artificial, np.zeros(len(artificial)), values[artificial].clip(0))
    set_options(highs, simplex_dual_edge_weight_strategy=DEVEX, time_limit=max(seconds, 0.0))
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
