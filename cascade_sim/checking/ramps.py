"""Limits on how fast flows, power, levels and volumes change. Each is judged period by period."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.checking.findings import Episodes, Finding, figure
from cascade_sim.engine.flows import flow_before
from cascade_sim.engine.run import Run
from cascade_sim.model.limits import RampRule
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR, Time, spell_seconds

_QUANTITIES = {
    "": ("flow", "m3/s"),
    "power_": ("power", "MW"),
    "level_": ("level", "m"),
    "volume_": ("volume", "Mm3"),
}


def ramp_findings(run: Run) -> Iterator[Finding]:
    for prefix in _QUANTITIES:
        for direction in ("up", "down"):
            for name in getattr(run.case.limits, f"{prefix}ramp_{direction}"):
                yield from _too_steep(run, prefix, direction, name)
    for name, rules in run.case.limits.ramp_rules.items():
        for rule in rules:
            yield from _against_rule(run, name, rule)


def ramp_seconds(time: Time, prefix: str = "") -> Floats:
    """Each period's length, for the limits with this prefix.

    Flow and power change by steps, so for them one that is cut short by the start or the end counts as whole.
    """
    seconds, lengths = np.diff(time.edges).astype(float), time.period
    if prefix in ("level_", "volume_"):
        return seconds
    # A case that starts within a period has a length for each of its periods.
    if (
        len(lengths) >= len(seconds)
        and len(lengths) > 3
        and len({each.seconds for each in lengths[1:-1]}) == 1
    ):
        seconds[[0, -1]] = np.maximum(seconds[[0, -1]], lengths[1].seconds)
    seconds[-1] = max(seconds[-1], time.whole_edges[-1] - time.edges[-2])
    return seconds


def course_of(run: Run, quantity: str, name: str) -> Floats:
    """The value before the start, and then that of each period."""
    if quantity == "flow":
        return np.r_[flow_before(run.case, name), run.by_period(run.flow(name))]
    if quantity == "power":
        known = [run.case.initial.power[u] for u in run.units_of(name) if u in run.case.initial.power]
        return np.r_[sum(known) if known else np.nan, run.by_period(run.power(name))]
    states = run.output.level if quantity == "level" else run.output.volume
    return states[np.searchsorted(run.edges, run.time.edges), run.end.layout.node[name]]


def _too_steep(run: Run, prefix: str, direction: str, name: str) -> Iterator[Finding]:
    (quantity, unit), kind, time = _QUANTITIES[prefix], f"{prefix}ramp_{direction}", run.time
    seconds = ramp_seconds(time, prefix)
    allowed = getattr(run.case.limits, kind)[name].timeline(time).means(time.edges) * seconds / HOUR
    change = np.diff(course_of(run, quantity, name)) * (1 if direction == "up" else -1)
    verb = "rises" if direction == "up" else "falls"
    return Episodes(time, time.edges).of_worst(
        kind,
        name,
        change - allowed,
        unit,
        lambda _, at: (
            f"the {quantity} of {name} {verb} too fast {{when}}: {figure(change[at])} {unit} in "
            f"{spell_seconds(seconds[at])}, where {figure(allowed[at])} is allowed"
        ),
    )


def _against_rule(run: Run, name: str, rule: RampRule) -> Iterator[Finding]:
    """Only the part of a change that lies within the rule's band counts against it."""
    time, (low, high) = run.time, rule.between or (-np.inf, np.inf)
    change = np.diff(course_of(run, "flow", name).clip(low, high))
    allowed = rule.change * ramp_seconds(time) / rule.per.seconds
    band = f" between {low:g} and {high:g} m3/s" if rule.between else ""
    for direction, verb, sign in (("up", "rises", 1), ("down", "falls", -1)):
        if rule.direction in (direction, "both"):
            yield from Episodes(time, time.edges).of_worst(
                f"ramp_{direction}",
                name,
                sign * change - allowed,
                "m3/s",
                lambda worst, _: (
                    f"the flow of {name} {verb} too fast {{when}}: up to {worst} more than the rule of "
                    f"{rule.change:g} m3/s per {rule.per}{band}"
                ),
            )
