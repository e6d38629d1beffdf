"""The quantities that limits are on, as a run gives them."""

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.model.constraints import Constraint, members_of, units_of
from cascade_sim.model.initial import Stretch
from cascade_sim.model.past import interval_so_far, part_passed
from cascade_sim.model.rules import Quantity, Sense
from cascade_sim.model.series import Floats, Timeline


def interval_means(run: Run, quantity: Quantity, name: str) -> Floats:
    """A flow, a power or a junction's head in each of a run's intervals."""
    if quantity == "flow":
        return sum(map(run.flow, members_of(run.case, name)), 0 * run.hours)
    if quantity == "power":
        return sum(map(run.machine_power, units_of(run.case, name)), 0 * run.hours)
    return run.mean_level(name)


def period_means(run: Run, means: Floats) -> Floats:
    return Timeline(run.edges[:-1], means).means(run.time.edges)


def nearest_to_limit(run: Run, quantity: Quantity, name: str, sense: Sense) -> Floats:
    """What a limit is judged by in each interval: a reservoir's extreme at any step, and else the mean."""
    reservoirs = run.watercourse.reservoirs
    if quantity in ("level", "volume") and name in reservoirs:
        volume = run.least_volume(name) if sense is Sense.LOWER else run.greatest_volume(name)
        return volume if quantity == "volume" else reservoirs[name].level_at(volume)
    return whole_interval_means(run, quantity, name)


def whole_interval_means(run: Run, quantity: Quantity, name: str) -> Floats:
    """The means, of which the first takes in the part of its interval that passed before the start."""
    passed = interval_so_far(run.case, run.follow)
    return _with_part_passed(run, interval_means(run, quantity, name), passed, quantity, name, run.seconds[0])


def period_values(run: Run, constraint: Constraint) -> Floats:
    """What a ramp limit is judged by: each period's mean flow or power, or the state at its end."""
    quantity, name, periods = constraint.quantity, constraint.object, run.time.edges
    if constraint.is_on_state:
        states = run.level(name) if quantity == "level" else run.volume(name)
        return states[np.searchsorted(run.edges, periods[1:])]
    means, passed = period_means(run, interval_means(run, quantity, name)), run.case.initial.period_so_far
    return _with_part_passed(run, means, passed, quantity, name, periods[1] - periods[0])


def _with_part_passed(
    run: Run, means: Floats, passed: Stretch | None, quantity: Quantity, name: str, first_seconds: float
) -> Floats:
    weight, mean_so_far = part_passed(run.case, passed, quantity, name, first_seconds)
    return np.r_[weight * mean_so_far + (1 - weight) * means[0], means[1:]] if weight else means
