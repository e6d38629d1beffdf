"""From the end of a search to a plan: its gap, its water values, and what it has to warn of."""

import numpy as np

from cascade_sim.toolkit.formulation import StoppingRule
from cascade_sim.toolkit.simulation import schedule_with_volumes, spelt_span
from cascade_sim.toolkit.support import listed
from optim.milp.broken_limits import broken_limits
from optim.milp.fixed import FixedPart
from optim.milp.planned import Planned
from optim.milp.search import Search
from optim.milp.water_values import water_values


def outcome_of(search: Search, rule: StoppingRule, kept: int, is_continued: bool) -> Planned:
    """Return the best plan's first `kept` periods."""
    best, model = search.best, search.best.model
    earnings, terminal_value = model.program.objective_parts(best.solution.values)
    of_water = water_values(model, best.solution, rule)
    warnings = [*model.fixed.broken_at_start.values(), *broken_limits(best, search.milp, rule, is_continued)]
    if search.surprises(best):
        warnings.append(_disagreement(search, rule))
    absolute_gap = _absolute_gap(search)
    return Planned(
        best.schedule_with_true_claims.until(model.point.run.edges[kept]),
        earnings=earnings[:kept].sum(),
        terminal_value=terminal_value,
        gap=absolute_gap / search.bounding.solution.scale,
        absolute_gap=absolute_gap,
        gap_scale=search.bounding.solution.scale,
        warnings=warnings,
        water_values=of_water[:kept],
        ran_out_of_time=search.milp.solution.ran_out_of_time,
        has_findings=bool(best.findings),
    )


def _absolute_gap(search: Search) -> float:
    """The MILP's own gap, and whatever the best plan has lost since in coming to agree with the simulator."""
    best, milp = search.best, search.bounding
    mended = milp.fault_cost if not best.foreseen else 0.0  # Their price was in the gap, and is no money.
    own_gap = max(milp.solution.absolute_gap - mended, 0.0)
    if (
        best.foreseen and own_gap > milp.solution.scale
    ):  # It is then the price on a fault that may be avoidable.
        return np.inf
    # The simulator's value leaves out transition costs, and says nothing of a part that is relaxed.
    reached = min(best.objective, best.value) if best.model.is_integer.all() else best.objective
    return own_gap + max(milp.objective - reached, 0.0)


def _disagreement(search: Search, rule: StoppingRule) -> str:
    horizon = search.best.run.time
    span = spelt_span(horizon, (horizon.first, horizon.last))
    faults = listed([f"{kind} at {name}" for kind, name in sorted(search.surprises(search.best))])
    if rule.is_late:
        return (
            f"time ran out before the MILP and the simulator agreed on the plan from {span}, so another "
            f"plan may avoid its {faults}. Try a longer time_limit"
        )
    return (
        f"the MILP and the simulator did not come to agree on the plan from {span}, so another plan may "
        f"avoid its {faults}. Try shorter periods, a shorter horizon, or a min_volume and max_volume "
        "that keep small lakes clear of empty and full"
    )


def without_a_plan(fixed: FixedPart, kept: int) -> Planned:
    horizon = fixed.case.horizon
    span = spelt_span(horizon, (horizon.first, int(horizon.edges[kept])))
    instead = "the running plan stays" if fixed.has_any else "every machine stands still"
    warning = f"time ran out before the MILP had any plan from {span}, so {instead}. Try a longer time_limit"
    schedule = schedule_with_volumes(fixed.first_run).until(horizon.edges[kept])
    return Planned(schedule, np.nan, np.nan, np.inf, np.inf, warnings=[warning], ran_out_of_time=True)
