"""The least and most that a pond holds within a period, where delayed water arrives part-way through it."""

import numpy as np

from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.water import WaterVariables
from cascade_sim.model.past import may_spill
from cascade_sim.model.rules import Sense
from cascade_sim.model.time import HOUR, Instants
from cascade_sim.model.travel import arrivals
from cascade_sim.model.watercourse import Outflow

# For each pond, its least and its greatest volume in each period.
Extremes = dict[str, dict[Sense, Expression]]
Delayed = list[tuple[Expression, Outflow]]

# Of a reservoir's capacity. A margin covers a smaller swing, for less work.
_LEAST_SWING = 0.01


def add_extremes(program: LinearProgram, point: LinearisationPoint, water: WaterVariables) -> Extremes:
    """least[t] <= the volume at each instant of t at which a flow may change <= greatest[t]"""
    run, extremes = point.run, Extremes()
    for name, reservoir in run.watercourse.reservoirs.items():
        # Spill is known only as a period's mean, so its timing within one would be a guess.
        delayed = [
            (flow, outflow)
            for flow, target, outflow in water.balances.delayed
            if target == name and not any(flow is spill for spill in water.spills.values())
        ]
        instants = _turning_points(run.edges, [outflow for _, outflow in delayed])
        if len(instants) == len(run.edges):
            continue
        swing = sum(program.upper_bound(flow) for flow, _ in delayed) * point.mm3_per_flow / 4
        if swing.max() < _LEAST_SWING * reservoir.max_volume:
            continue
        period = np.searchsorted(run.edges, instants[:-1], side="right") - 1
        volume = _add_volumes_within(program, point, water, name, instants, delayed)
        may_pass_crest = name in point.spilling and bool(reservoir.spillway.level)
        top = np.where((run.arc_flow("spill", name) > 0) & may_pass_crest, np.inf, reservoir.spill_volume)
        if may_spill(run.case, name) and reservoir.spillway.level:
            top[:] = np.inf
        least = program.add_variables(("least volume", name))
        greatest = program.add_variables(("greatest volume", name), 0, top)
        # Spill comes when the pond is at its fullest, and not evenly as the balance has it.
        spill_per_second = water.spills[name][period] * (MM3_PER_HOUR / HOUR)
        spilled = spill_per_second * (instants[1:] - run.edges[period])
        yet_to_spill = spill_per_second * (run.edges[period + 1] - instants[1:])
        program.add_constraints(("least volume", name), volume + spilled - least[period], low=0)
        program.add_constraints(("greatest volume", name), volume - yet_to_spill - greatest[period], high=0)
        program.add_constraints(("least volume", name), water.volumes[name][:-1] - least[1:], low=0)
        program.add_constraints(("greatest volume", name), water.volumes[name][:-1] - greatest[1:], high=0)
        extremes[name] = {Sense.LOWER: least, Sense.UPPER: greatest}
    return extremes


def _turning_points(edges: Instants, outflows: list[Outflow]) -> Instants:
    """The edges, and the instants at which a change made at one of them arrives."""
    lags = {0} | {
        round(outflow.delay.seconds + mark)
        for outflow in outflows
        for mark in ([each.seconds for each in outflow.spread.delay] if outflow.spread else [0])
    }
    instants = np.unique(np.add.outer(edges, list(lags)))
    return instants[instants <= edges[-1]]


def _add_volumes_within(
    program: LinearProgram,
    point: LinearisationPoint,
    water: WaterVariables,
    name: str,
    instants: Instants,
    delayed: Delayed,
) -> Expression:
    """The volume at each instant but the first. All that is not delayed flows evenly through a period."""
    run, label = point.run, ("volume within the period", name)
    period = np.searchsorted(run.edges, instants[:-1], side="right") - 1
    volume = program.add_variables(label, -np.inf, count=len(period))
    even_flow = program.add_variables(("even net inflow", name), -np.inf)
    program.add_equalities(label, volume[np.isin(instants[1:], run.edges)] - water.volumes[name])
    gained = volume - volume.previous(run.case.start_volumes[name])
    if arrived := run.in_transit_at_start().get(name):
        gained -= np.diff(arrived.after(instants - instants[0]))
    rows = program.add_equalities(
        label, gained * (1 / MM3_PER_HOUR) - even_flow[period] * (np.diff(instants) / HOUR)
    )
    for flow, outflow in delayed:
        arriving, released, hours = arrivals(instants, outflow)
        program.add_terms(rows[arriving], flow[period[released]] * -hours)
    return volume
