"""Judging a case's constraints. `Constraint` gives their equations."""

from collections.abc import Callable, Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Episodes, Finding, episodes_of, figure, finding
from cascade_sim.checking.quantities import nearest_to_limit, period_values
from cascade_sim.engine.run import Run
from cascade_sim.model.constraints import Constraint, constraints_of
from cascade_sim.model.past import ramp_seconds
from cascade_sim.model.rules import Sense, Window
from cascade_sim.model.time import spell_seconds


def limit_findings(run: Run) -> Iterator[Finding]:
    for constraint in constraints_of(run.case):
        yield from _JUDGES[constraint.window](run, constraint)


def _throughout(run: Run, constraint: Constraint) -> Iterator[Finding]:
    name, quantity, sense, unit = constraint.object, constraint.quantity, constraint.sense, constraint.unit
    bound = constraint.strictest_bound(run.time, run.edges)
    excess = sense * (nearest_to_limit(run, quantity, name, sense) - bound)
    beyond = "below its least" if sense is Sense.LOWER else "above its highest"
    return episodes_of(run).of_worst(
        constraint.kind,
        name,
        excess,
        unit,
        lambda worst, at: f"{name} is up to {worst} {beyond} {quantity} of {bound[at]:g} {unit} {{when}}",
    )


def _at_end(run: Run, constraint: Constraint) -> Iterator[Finding]:
    name, unit = constraint.object, constraint.unit
    bound = constraint.strictest_bound(run.time, run.edges)[-1]
    excess = constraint.sense * (period_values(run, constraint)[-1] - bound)
    if excess > TOLERANCES[unit]:
        side = "below" if constraint.sense is Sense.LOWER else "above"
        what = f"{name} ends {figure(excess)} {unit} {side} its end {constraint.quantity} of {bound:g} {unit}"
        yield finding(run.time, constraint.kind, name, (run.time.last,) * 2, excess, unit, what + ", {when}")


def _between_periods(run: Run, constraint: Constraint) -> Iterator[Finding]:
    """Only the part of a change that lies within a licence's band counts against it."""
    seconds = ramp_seconds(run.case, constraint.quantity)
    allowed = constraint.allowed_change(run.time, seconds)
    values = period_values(run, constraint).clip(*(constraint.band or (-np.inf, np.inf)))
    change = constraint.sense * np.diff(values)

    def say(worst: str, at: int) -> str:
        verb, unit = "rises" if constraint.sense is Sense.UPPER else "falls", constraint.unit
        if rule := constraint.licence:
            band = " between {:g} and {:g} m3/s".format(*rule.between) if rule.between else ""
            how = f"up to {worst} more than the rule of {rule.change:g} {unit} per {rule.per}{band}"
        else:
            how = f"{figure(change[at])} {unit} in {spell_seconds(seconds[at])}"
            how += f", where {figure(allowed[at])} is allowed"
        return f"the {constraint.quantity} of {constraint.object} {verb} too fast {{when}}: {how}"

    by_period = Episodes(run.time, run.time.edges)
    return by_period.of_worst(constraint.kind, constraint.object, change - allowed, constraint.unit, say)


_JUDGES: dict[Window, Callable[[Run, Constraint], Iterator[Finding]]] = {
    Window.THROUGHOUT: _throughout,
    Window.AT_END: _at_end,
    Window.BETWEEN_PERIODS: _between_periods,
}
