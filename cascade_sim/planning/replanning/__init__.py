"""The least change to a schedule that clears its findings.

A linear programme proposes a change, the simulator runs it, and the programme is made anew around that run.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding
from cascade_sim.checking.rules import findings_in
from cascade_sim.engine.grid import as_step
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import run_prepared
from cascade_sim.engine.settings import Settings
from cascade_sim.engine.setup import prepare, set_up
from cascade_sim.errors import InputError, suggestion
from cascade_sim.model.case import Case
from cascade_sim.model.schedule import Follow
from cascade_sim.model.window import instant_in
from cascade_sim.planning.checking import check
from cascade_sim.planning.replanning.changes import changes_between
from cascade_sim.planning.replanning.levers import levers_in
from cascade_sim.planning.replanning.orders import Order, as_dataset, case_under, orders_in
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.replanning.rounding import runnable_flows
from cascade_sim.planning.replanning.water_model import Caution, WaterModel
from cascade_sim.planning.simulation import case_to_run

_MOST_ROUNDS, _PATIENCE = 16, 7

Faults = dict[tuple[str, str], float]


def replan(
    case: Case,
    schedule: Any = None,
    step: Any = "10s",
    *,
    follow: Follow = "power",
    frozen_until: Any = None,
    locked: str | Iterable[str] = (),
) -> Replan:
    """Find the least change to a plan that clears its findings, or else the best that causes no new ones.

    Periods that start before `frozen_until` stay as they are, and so do the `locked` units, pumps, plants and
    gates. The other arguments are those of `simulate`.
    """
    case = case_to_run(case, schedule)
    original = run_prepared(case, prepare(case, step, at_changes=True), follow)
    orders = orders_in(original)
    open_to_change = _open_to_change(original, orders, frozen_until, locked)
    best, run = _search(original, orders, open_to_change, as_step(step))
    fixed, changes = as_dataset(best, run), changes_between(orders, best, original, run)
    return Replan(
        schedule=fixed,
        report=check(case_under(case, {}, original.edges), fixed, step),
        before=check(case, None, step, follow=follow),
        changes=changes,
        moved=float(sum(abs(change.water) for change in changes)),
    )


def _open_to_change(
    run: Run, orders: dict[str, Order], frozen_until: Any, locked: str | Iterable[str]
) -> dict[str, np.ndarray]:
    watercourse, periods = run.watercourse, run.time.edges
    names = [locked] if isinstance(locked, str) else list(locked)
    for name in names:
        if name not in orders and name not in watercourse.plants:
            hint = suggestion(name, [*orders, *watercourse.plants])
            raise InputError(f'there is no unit, pump, plant or gate "{name}" to lock.{hint}')
    first = periods[0] if frozen_until is None else instant_in(run.time, frozen_until, "frozen until")
    later = run.edges[:-1] >= periods[min(np.searchsorted(periods, first), len(periods) - 1)]
    return {
        name: later & (name not in names and watercourse.plant_of.get(name) not in names) for name in orders
    }


def _faults(findings: list[Finding]) -> Faults:
    """Each fault's size, in multiples of what is too small to report."""
    sizes: Faults = {}
    for finding in findings:
        size = finding.amount / (0.01 if finding.unit == "h" else TOLERANCES[finding.unit])
        sizes[finding.kind, finding.object] = sizes.get((finding.kind, finding.object), 0) + size
    return sizes


def _moved(run: Run, original: Run, orders: dict[str, Order]) -> float:
    return float(sum(abs(run.flow(name) - original.flow(name)) @ original.seconds for name in orders) / 1e6)


def _search(
    original: Run, orders: dict[str, Order], open_to_change: dict[str, np.ndarray], step: float
) -> tuple[dict[str, Order], Run]:
    known = _faults(findings_in(original, []))
    run, strikes = original, Counter(known.keys())
    best, least_left, stale = (orders, original), float(len(known)), 0
    for _ in range(_MOST_ROUNDS if known else 0):
        levers = levers_in(run, orders, open_to_change)
        flows = runnable_flows(WaterModel(run, levers, Caution(frozenset(known), strikes)))
        if flows is None:
            break
        tried = {name: lever.order_for(flows[name]) for name, lever in levers.items()}
        case = case_under(original.case, tried, original.edges)
        run = run_prepared(case, set_up(case, Settings(case, original.edges), original.edges, step))
        faults = _faults(findings_in(run, []))
        if least_left == 0:  # A round or two after a cure, from nearer by, often find a smaller one.
            if not faults and _moved(run, original, orders) < _moved(best[1], original, orders):
                return tried, run
            if not faults or stale:
                break
        strikes.update(faults.keys())
        no_worse = all(size <= 1.01 * known.get(key, 0) for key, size in faults.items())
        stale += 1
        if no_worse and (left := sum(size / known[key] for key, size in faults.items())) < 0.995 * least_left:
            best, least_left, stale = (tried, run), left, 0
        if stale == _PATIENCE:
            break
    return best
