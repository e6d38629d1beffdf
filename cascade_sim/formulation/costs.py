"""The costs of flows and of generation, and the penalties of limits that may be crossed."""

import numpy as np

from cascade_sim.checking.limits import paid_before
from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import Constraint, constraints_of
from cascade_sim.model.market import CostSteps
from cascade_sim.model.rules import Window
from cascade_sim.model.series import Series
from cascade_sim.model.time import HOUR

_SAMPLES = 4  # The instants within an interval at which a reservoir's excess is counted.


def add_running_costs(limits: Limits) -> dict[tuple[str, str], Expression]:
    """Return the money that each cost comes to in each interval, by key and object."""
    run, costs = limits.point.run, {}
    for name, cost in run.case.market.flow_cost.items():
        # A gate that runs backwards goes by its opening, so its direction is known.
        flow = limits.water.flows[name] * np.where(run.flow(name) < 0, -1, 1)
        rate = _add_steps(limits, name, flow, cost) if isinstance(cost, CostSteps) else flow * run.means(cost)
        costs["flow_cost", name] = rate * limits.point.mm3_per_flow
    for name, series in run.case.market.production_cost.items():
        costs["production_cost", name] = limits.quantity("power", name) * (run.means(series) * run.hours)
    return costs


def _add_steps(limits: Limits, name: str, flow: Expression, steps: CostSteps) -> Expression:
    """cost = sum over k of (cost[k] - cost[k-1]) x max(flow - flow[k], 0)"""
    parts = (
        (flow if mark == 0 else _add_excess(limits, ("flow cost", name), flow - mark)) * rise
        for mark, rise in zip(steps.flow, np.diff(steps.cost, prepend=0), strict=True)
    )
    return total(parts, flow.size)


def _add_excess(limits: Limits, label: tuple[str, str], expression: Expression) -> Expression:
    """max(expression, 0) wherever it is a number, for an objective that keeps it low"""
    is_limited = np.isfinite(expression.constant)
    excess = limits.program.add_variables(label, count=int(is_limited.sum()))
    limits.program.add_constraints(label, expression[is_limited] - excess, high=0)
    return excess.spread_over(is_limited)


def add_penalties(limits: Limits) -> list[tuple[Constraint, Expression]]:
    """Return each limit that has a penalty, with   penalty x excess x hours   by interval or by period."""
    run, found = limits.point.run, []
    for constraint in constraints_of(run.case):
        if constraint.penalty is not None:
            edges = run.time.edges if constraint.window is Window.BETWEEN_PERIODS else run.edges
            hours = np.ones(len(edges) - 1) if constraint.window is Window.AT_END else np.diff(edges) / HOUR
            paid = np.zeros(len(hours))
            if constraint.window is Window.BETWEEN_PERIODS and (passed := run.case.initial.period_so_far):
                hours[0] += passed.duration.seconds / HOUR
                paid[0] = paid_before(run.case, constraint)
            label, samples = (f"{constraint.kind} excess", constraint.object), _beyond(limits, constraint)
            excess = total((_add_excess(limits, label, each) for each in samples), len(edges) - 1)
            price = constraint.penalty.timeline(run.time).means(edges) * hours / len(samples)
            found.append((constraint, excess * price - paid))
    return found


def _beyond(limits: Limits, constraint: Constraint) -> list[Expression]:
    """How far the quantity is beyond its limit in each interval: its mean, or a state at some instants."""
    run, name, sense = limits.point.run, constraint.object, constraint.sense
    if constraint.window is Window.BETWEEN_PERIODS:
        change, allowed = limits.ramp(constraint)
        return [change - allowed]
    bound = constraint.strictest_bound(run.time, run.edges)
    if constraint.window is Window.AT_END:
        bound[:-1] = np.nan
    if constraint.window is Window.AT_END or not (constraint.is_on_state and name in limits.water.volumes):
        return [(limits.quantity(constraint.quantity, name) - bound) * sense]

    at_end, per_mm3 = limits.water.volumes[name], np.ones(len(bound))
    at_start = limits.program.previous(("volume", name), at_end, run.case.start_volumes[name])
    if constraint.quantity == "level":
        # The chord from the limit to where the reservoir last was, or else to just beyond the limit.
        reservoir = run.watercourse.reservoirs[name]
        metres = sense * np.fmax(sense * (run.mean_level(name) - bound), 0.01)
        per_mm3 = np.nan_to_num(metres / (reservoir.volume_at(bound + metres) - reservoir.volume_at(bound)))
        bound = reservoir.volume_at(bound)
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return [(at_start * (1 - share) + at_end * share - bound) * (sense * per_mm3) for share in shares]


def add_all_costs(limits: Limits) -> None:
    """Take both kinds off the earnings of a program whose intervals are the case's periods."""
    costs = [*add_running_costs(limits).values(), *(cost for _, cost in add_penalties(limits))]
    limits.program.earnings += [-cost for cost in costs]


def highest_cost_of(case: Case, power_per_flow: float) -> float:
    """About the most that a Mm3 can save in costs and penalties within one period."""
    time, market = case.horizon, case.market

    def highest(series: Series) -> float:
        return float(abs(series.timeline(time).means(time.edges)).max())

    costs = [
        max(map(abs, c.cost)) if isinstance(c, CostSteps) else highest(c) for c in market.flow_cost.values()
    ]
    costs += [highest(series) * power_per_flow / MM3_PER_HOUR for series in market.production_cost.values()]
    for constraint in constraints_of(case):
        if constraint.penalty is not None:
            costs.append(
                highest(constraint.penalty) * _excess_hours_per_mm3(case, constraint, power_per_flow)
            )
    return sum(costs)


def _excess_hours_per_mm3(case: Case, constraint: Constraint, power_per_flow: float) -> float:
    reservoir = case.watercourse.reservoirs.get(constraint.object)
    if not constraint.is_on_state or reservoir is None:
        return (power_per_flow if constraint.quantity == "power" else 1) / MM3_PER_HOUR
    hours = float(np.diff(case.horizon.edges).max()) / HOUR
    if constraint.quantity == "volume":
        return hours
    return (
        hours * float(np.ptp(reservoir.level_at(np.array([0, reservoir.max_volume])))) / reservoir.max_volume
    )
