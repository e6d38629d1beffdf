"""From the linear programme's flows to ones that machines can run: off or in a zone, and for long enough."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import spells
from cascade_sim.engine.run import Run
from cascade_sim.model.series import Floats
from cascade_sim.planning.replanning.levers import SAME_FLOW, Lever
from cascade_sim.planning.replanning.water_model import OLD_FAULT, WaterModel

_MOST_ROUNDS = 30

Flows = dict[str, Floats]


@dataclass(frozen=True)
class _Range:
    low: Floats
    high: Floats

    def where(self, cells: np.ndarray, low: Floats | float, high: Floats | float) -> "_Range":
        return _Range(np.where(cells, low, self.low), np.where(cells, high, self.high))


def runnable_flows(model: WaterModel) -> Flows | None:
    """Solve, settle the machines that came out between off and on, and solve again until none does."""
    ranges = {name: _widest(lever) for name, lever in model.levers.items()}
    solved = _solve(model, ranges)
    for attempt in range(_MOST_ROUNDS + 1):
        if solved is None:
            return None
        cost, flows = solved
        last = attempt == _MOST_ROUNDS
        settled = _settled(model, ranges, flows, onward=True, everywhere=last)
        if not last and all(settled[name] is ranges[name] for name in ranges):
            break
        solved = _solve(model, settled)
        if solved is None or solved[0] > cost + 0.01 * OLD_FAULT:
            backward = _settled(model, ranges, flows, onward=False, everywhere=last)
            if (other := _solve(model, backward)) and (solved is None or other[0] < solved[0]):
                solved, settled = other, backward
        ranges = settled
    return solved and solved[1]


def _widest(lever: Lever) -> _Range:
    sound = np.where(lever.is_sound, lever.planned, np.nan)
    low = np.where(lever.must_run, np.fmin(lever.zones[0, 0], sound), 0)
    return _Range(low, np.fmax(lever.zones[:, 1].max(axis=0), sound)).where(
        ~lever.free, lever.planned, lever.planned
    )


def _solve(model: WaterModel, ranges: dict[str, _Range]) -> tuple[float, Flows] | None:
    for name, allowed in ranges.items():
        low, high = allowed.low - model.flows[name].constant, allowed.high - model.flows[name].constant
        model.programme.bound(model.more[name], low.clip(0), high.clip(0))
        model.programme.bound(model.less[name], (-high).clip(0), (-low).clip(0))
    if (solved := model.programme.solve()) is None:
        return None
    cost, values = solved
    changes = {
        name: values[model.more[name].matrix.col] - values[model.less[name].matrix.col] for name in ranges
    }
    return cost, {name: model.flows[name].constant + change for name, change in changes.items()}


def _settled(
    model: WaterModel, ranges: dict[str, _Range], flows: Flows, *, onward: bool, everywhere: bool
) -> dict[str, _Range]:
    """Narrow the ranges: `onward` rounds the way that the change was going, and otherwise back."""
    settled = dict(ranges)
    for name in model.run.watercourse.machines:
        lever, flow = model.levers[name], flows[name]
        zones = np.concatenate([np.zeros((1, 2, len(flow))), lever.zones])
        as_planned = lever.is_sound & (abs(flow - lever.planned) < SAME_FLOW)
        distance = np.maximum(zones[:, 0] - flow, flow - zones[:, 1])
        distance[0, lever.must_run] = np.inf
        between = lever.free & ~as_planned & (distance.min(axis=0) > SAME_FLOW)
        if between.any() or everywhere:
            rising = (flow >= lever.wanted) == onward
            wrong_side = between & np.where(rising, zones[:, 1] < flow, zones[:, 0] > flow)
            barred = between & (
                (zones[:, 1] < ranges[name].low - SAME_FLOW) | (zones[:, 0] > ranges[name].high + SAME_FLOW)
            )
            low, high = zones[
                (distance + 1e6 * wrong_side + 1e9 * barred).argmin(axis=0), :, np.arange(len(flow))
            ].T
            low, high = (
                np.where(as_planned, np.minimum(low, flow), low),
                np.where(as_planned, np.maximum(high, flow), high),
            )
            settled[name] = ranges[name].where(lever.free if everywhere else between, low, high)
        else:
            settled[name] = _long_enough(model.run, lever, ranges[name], flow > SAME_FLOW, onward)
    return settled


def _long_enough(run: Run, lever: Lever, allowed: _Range, on: np.ndarray, onward: bool) -> _Range:
    """Lengthen each run or rest that is too short, or else do away with it."""
    machine, initial, edges = run.watercourse.machines[lever.name], run.case.initial, run.edges
    least_flow = np.maximum(lever.zones[0, 0], np.minimum(lever.zones[0, 1], 10 * SAME_FLOW))
    may = {True: on | (lever.free & (allowed.high > 0)), False: ~on | (lever.free & (allowed.low == 0))}
    for state, least in ((True, machine.min_up_time.seconds), (False, machine.min_down_time.seconds)):
        found = spells(on == state) if least else []
        was = initial.is_running(lever.name) == state
        if least and was and on[0] != state:
            found.insert(0, slice(0, 0))
        for spell in found:
            began = float(edges[spell.start])
            if carried_on := spell.start == 0 and was:
                began -= initial.since[lever.name].seconds if lever.name in initial.since else np.inf
            tripped = state and spell.stop < len(on) and lever.zones[-1, 1, spell.stop] == 0
            if spell.stop == len(on) or edges[spell.stop] - began >= least or tripped:
                continue
            later = slice(spell.start, int(np.searchsorted(edges, began + least)))
            earlier = slice(
                max(int(np.searchsorted(edges, edges[spell.stop] - least, "right")) - 1, 0), spell.stop
            )
            options = [(later, state), *([] if carried_on else [(earlier, state), (spell, not state)])]
            for stretch, wanted in options if onward == state else options[::-1]:
                if may[wanted][stretch].all():
                    cells = np.zeros(len(on), bool)
                    cells[stretch] = lever.free[stretch]
                    low = np.minimum(np.maximum(allowed.low, least_flow), allowed.high)
                    allowed = (
                        allowed.where(cells, low, allowed.high) if wanted else allowed.where(cells, 0, 0)
                    )
                    may[not wanted] = may[not wanted] & ~cells
                    break
    return allowed
