"""The least and most that a pond holds within a period, where delayed water arrives part-way through it."""

import numpy as np

from cascade_sim.engine.packing.transit import water_in_transit
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import Expression, LinearProgram
from cascade_sim.formulation.water import Water
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR, Instants
from cascade_sim.model.travel import arrivals
from cascade_sim.model.watercourse import Outflow

# For each pond, its least (1) and its most (-1) volume in each period.
Extremes = dict[str, dict[int, Expression]]

# Of a lake's capacity. A margin covers a smaller swing, for less work.
_TELLING_SWING = 0.01


def add_extremes(program: LinearProgram, point: LinearisationPoint, water: Water) -> Extremes:
    run, extremes = point.run, Extremes()
    for name, reservoir in run.watercourse.reservoirs.items():
        delayed = [(flow, way) for flow, target, way in water.balances.travelling if target == name]
        # Spill is known only as a period's mean, so its timing within one would be a guess.
        delayed = [pair for pair in delayed if not any(pair[0] is spill for spill in water.spills.values())]
        instants = _turning_points(run.edges, [way for _, way in delayed])
        if len(instants) == len(run.edges):
            continue
        swing = sum(program.most(flow) for flow, _ in delayed) * point.hours * MM3_PER_HOUR / 4
        if swing.max() < _TELLING_SWING * reservoir.max_volume:
            continue
        period = np.searchsorted(run.edges, instants[:-1], side="right") - 1
        course = _course(program, point, water, name, instants, period, delayed)
        spilt = (run.arc_flow("spill", name) > 0) & (
            name in point.spilling and bool(reservoir.spillway.level)
        )
        top = np.where(spilt, np.inf, reservoir.spill_volume)
        least, most = program.add_variables(), program.add_variables(0, top)
        # Spill comes when the pond is at its fullest, and not evenly as the balance has it.
        spill = water.spills[name][period] * (MM3_PER_HOUR / HOUR)
        program.add_constraints(course + spill * (instants[1:] - run.edges[period]) - least[period], low=0)
        program.add_constraints(
            course - spill * (run.edges[period + 1] - instants[1:]) - most[period], high=0
        )
        program.add_constraints(water.volumes[name][:-1] - least[1:], low=0)
        program.add_constraints(water.volumes[name][:-1] - most[1:], high=0)
        extremes[name] = {1: least, -1: most}
    return extremes


def _turning_points(edges: Instants, ways: list[Outflow]) -> Instants:
    """The edges, and the instants at which a change made at one of them arrives."""
    lags = {0} | {
        round(way.delay.seconds + mark)
        for way in ways
        for mark in ([each.seconds for each in way.spread.delay] if way.spread else [0])
    }
    instants = np.unique(np.add.outer(edges, list(lags)))
    return instants[instants <= edges[-1]]


def _course(
    program: LinearProgram,
    point: LinearisationPoint,
    water: Water,
    name: str,
    instants: Instants,
    period: np.ndarray,
    delayed: list[tuple[Expression, Outflow]],
) -> Expression:
    """The volume at each instant but the first. All that is not delayed flows evenly through a period."""
    course, even = program.add_variables(-np.inf, count=len(period)), program.add_variables(-np.inf)
    program.add_constraints(course[np.isin(instants[1:], point.run.edges)] - water.volumes[name], 0, 0)
    gained = course - course.before(point.run.case.start_volumes[name])
    arrived = np.diff(_from_before_the_start(point, name, instants))
    rows = program.add_constraints(
        (gained - arrived) * (1 / MM3_PER_HOUR) - even[period] * (np.diff(instants) / HOUR), 0, 0
    )
    for flow, way in delayed:
        arriving, released, hours = arrivals(instants, way)
        program.add_terms(rows[arriving], flow[period[released]] * -hours)
    return course


def _from_before_the_start(point: LinearisationPoint, name: str, instants: Instants) -> Floats:
    """The Mm3 in transit at the start that have arrived by each instant."""
    run, setup = point.run, point.run.setup
    volumes = water_in_transit(setup.start.network, 0).get(run.end.layout.node[name], np.zeros(0))
    steps = np.interp(instants, run.edges, setup.grid.steps_at(run.edges))
    return np.interp(steps, np.arange(len(volumes) + 1), np.r_[0, volumes.cumsum()] / 1e6)
