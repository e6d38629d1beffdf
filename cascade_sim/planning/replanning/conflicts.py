"""Naming what stood in the way of each thing that a fix gives up."""

import numpy as np

from cascade_sim.checking.position import IMBALANCE_TOLERANCE, power_balance, trade_prices
from cascade_sim.errors import listed
from cascade_sim.formulation.ranks import conflict_in_words, in_conflict_with
from cascade_sim.model.rules import Rank
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.faults import span_of
from cascade_sim.planning.replanning.model import LeastChangeModel
from cascade_sim.planning.replanning.problem import Problem, Trial

Solved = tuple[LeastChangeModel, Floats]


def conflicts_in(problem: Problem, best: Trial, solved: Solved | None) -> list[str]:
    """Explain the findings that are left after the frozen periods, where the program foresaw them."""
    left = [each for each in best.faults.findings if span_of(each)[1] > problem.fixed.until]
    if solved is None or not left:
        return []
    (model, values), case = solved, problem.run.case
    added = {(each.kind, each.object) for each in best.faults.added_to(problem.faults)}
    kinds_left, texts = {each.kind for each in left}, []
    for fault in model.faults.foreseen(values):
        is_given_up = fault in added or best.faults.rank(fault) > Rank.WATER
        if fault[0] in kinds_left and is_given_up:
            kept = in_conflict_with(fault, model.program, case, model.faults.in_mm3, values) or []
            text = conflict_in_words(case, fault, kept)
            text += ". Some of them are locked" * bool(problem.fixed.locked and not kept)
            texts.append(text + (_why_no_trade(problem, best) if fault[0] == "imbalance" else ""))
    return texts


def _why_no_trade(problem: Problem, best: Trial) -> str:
    imbalance = power_balance(best.run).imbalance * ~problem.fixed.is_frozen(best.run.time.edges)
    ways = zip(("buy_price", "sale_price"), (-1, 1), trade_prices(problem.run.case), strict=True)
    lacking = [
        key for key, sign, price in ways if np.isnan(price[sign * imbalance > IMBALANCE_TOLERANCE]).any()
    ]
    return f". The difference cannot be traded, as there is no {listed(lacking)} then" if lacking else ""
