"""What a plan is worth beyond its sales: the water left, the head kept, and the cost of its ramps."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from cascade_sim.checking.water_values import water_values
from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.costs import highest_cost_of
from cascade_sim.formulation.expression import Expression, constant
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.water import WaterVariables
from cascade_sim.model.case import Case
from cascade_sim.model.constraints import constraints_of
from cascade_sim.model.curves import WaterValueTable
from cascade_sim.model.market import Cuts
from cascade_sim.model.past import ramp_seconds
from cascade_sim.model.rules import Sense, Window
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.watercourse import Plant

_CUT_SCALE = 1e4  # The variable under a set of cuts counts in this many of the currency.


def best_power_per_flow(curves: list[ProductionCurve]) -> Floats:
    """The most MW that 1 m3/s gives, in each period."""
    ratios = [np.divide(c.powers, c.flows, np.zeros_like(c.flows), where=c.flows > 0) for c in curves]
    return np.max([ratio.max(axis=1) for ratio in ratios], axis=0)


def highest_water_value_of(case: Case, plants: list[list[ProductionCurve]], price: float) -> float:
    """No Mm3 can earn more: the best price in every plant, the best water value, and every cost saved."""
    power_per_flow = sum(best_power_per_flow(curves).max() for curves in plants)
    values = [
        np.max(np.abs(value.value if isinstance(value, WaterValueTable) else value))
        for value in water_values(case).values()
    ]
    values += [np.abs(slopes).max() for cuts in case.market.cuts for slopes in cuts.slope.values()]
    worth = power_per_flow * price / MM3_PER_HOUR + max(values, default=0)
    return float(worth + highest_cost_of(case, power_per_flow) + 1000)


def add_terminal_value(program: LinearProgram, point: LinearisationPoint, water: WaterVariables) -> None:
    """Add the worth of the water left, in each of the ways that the market states it."""
    case = point.run.case
    for name, value in water_values(case).items():
        if isinstance(value, WaterValueTable):
            _add_value_table(program, case, name, value, water.end_volumes[name])
        else:
            program.earnings.append(water.end_volumes[name][0] * value)
    for cuts in case.market.cuts:
        _add_cuts(program, case, cuts, water)


def _add_value_table(
    program: LinearProgram, case: Case, name: str, table: WaterValueTable, end_volume: Expression
) -> None:
    """end volume = sum of layer[k],   0 <= layer[k] <= width[k],   worth = sum of value[k] x layer[k]"""
    label = ("water value", name)
    top = 2 * max(table.volume[-1], case.watercourse.reservoirs[name].max_volume) + 1e3
    widths = np.diff([0, *table.volume[1:], top])
    layers = program.add_variables(label, 0, widths, count=len(widths))
    program.add_terms(program.add_equalities(label, -end_volume).repeat(len(widths)), layers)
    program.earnings += [layers[k] * value for k, value in enumerate(table.value)]
    if (np.diff(table.value) > 0).any():  # Dearer water lies on top of cheaper, so the order must be held.
        is_filled = program.add_variables(label, 0, 1, integer=True, count=len(widths) - 1)
        program.add_constraints(label, layers[:-1] - is_filled * widths[:-1], low=0)
        program.add_constraints(label, layers[1:] - is_filled * widths[1:], high=0)


def _add_cuts(program: LinearProgram, case: Case, cuts: Cuts, water: WaterVariables) -> None:
    """worth <= constant[c] + sum of slope[c,r] x end volume[r],   for each cut c"""
    # Measured from the first cut at the start, the figures stay small enough to solve with.
    at_start = cuts.constant[0] + sum(
        slopes[0] * case.start_volumes[name] for name, slopes in cuts.slope.items()
    )
    worth = program.add_variables(("terminal value", ""), -np.inf, count=1) * _CUT_SCALE + at_start
    for_each_cut = np.zeros(len(cuts.constant), int)
    terms = (water.end_volumes[name][for_each_cut] * slopes for name, slopes in cuts.slope.items())
    planes = sum(terms, constant(cuts.constant))
    program.add_constraints(("cut", ""), (worth[for_each_cut] - planes) * (1 / _CUT_SCALE), high=0)
    program.earnings.append(worth[0])


def add_head_effects(program: LinearProgram, point: LinearisationPoint, water: WaterVariables) -> None:
    """At the last plan's flows, power changes by   power / net head x the change in gross head."""
    run, watercourse = point.run, point.run.watercourse
    for name, machine in watercourse.machines.items() if point.planned_flows else ():
        if machine.power_curve:
            continue
        dpower_dhead = run.machine_power(name) / np.maximum(run.net_head(name), 1)
        per_metre = dpower_dhead * (1 if name in watercourse.units else -1)
        for change in head_changes(point, water, watercourse.plants[watercourse.plant_of[name]]):
            program.net_output.append(change * per_metre)


def head_changes(point: LinearisationPoint, water: WaterVariables, plant: Plant) -> Iterator[Expression]:
    """The metres that the water above a plant, and that below it, add to its mean head in each period.

    A junction's head is on a tangent, which serves only near the last plan. Further from it, `add_plant`
    charges the losses in the tunnels.
    """
    watercourse = point.run.watercourse
    is_drowned = point.level(plant.to) > (-np.inf if plant.outlet_level is None else plant.outlet_level)
    for node, weight in ((plant.from_, 1.0), (plant.to, -1.0 * is_drowned)):
        if (
            (point.is_anchored or point.is_commitment_fixed)
            and node is not None
            and node in watercourse.junctions
        ):
            yield water.level_changes[node] * weight
        elif (reservoir := watercourse.reservoir_reached(node)) is not None:
            at_end = water.level_changes[reservoir]
            yield (at_end + at_end.previous(0)) * (0.5 * weight)


def add_transition_costs(
    limits: Limits,
    machines: dict[str, MachineVariables],
    cuts: int | Literal["quadratic"],
    price_before: float | None = None,
) -> list[Expression]:
    """A ramp moves water from the dearer period to the cheaper: Helseth and Rex, equations (8) to (10).

        cost = (MW per m3/s) x |step in price| x (change in flow)^2 / (8 x ramp rate)

    Returns the costs by tangents. With no `price_before`, the first period's ramp is free.
    """
    program, point, run = limits.program, limits.point, limits.point.run
    rates = {
        (constraint.object, constraint.sense): np.nan_to_num(run.means(constraint.bound), nan=np.inf)
        for constraint in constraints_of(run.case)
        if (constraint.quantity, constraint.window) == ("flow", Window.BETWEEN_PERIODS)
        and not constraint.licence
    }
    price_step = np.diff(point.price, prepend=point.price[0] if price_before is None else price_before)
    costs, hours = [], ramp_seconds(run.case) / HOUR
    for name, plant in run.watercourse.plants.items():
        if not plant.units or not any((name, sense) in rates for sense in Sense):
            continue
        down, up = (rates.get((name, sense), np.full(program.periods, np.inf)) for sense in Sense)
        units = [machines[unit] for unit in plant.units]
        power_per_flow = best_power_per_flow([curve for unit in units for curve in unit.curves])
        weight = power_per_flow * abs(price_step) / (8 * np.maximum(np.where(price_step > 0, up, down), 1e-9))
        label, change = ("transition", name), limits.change("flow", name)
        has_cost = (weight > 0) & np.isfinite(change.constant)
        if cuts == "quadratic":
            parts = program.add_variables(label, -np.inf)
            program.quadratic_costs.append((parts, weight))
        else:
            most = sum(unit.curves[-1].flows[:, -1] for unit in units)
            tangent_points = np.linspace(-np.minimum(down * hours, most), np.minimum(up * hours, most), cuts)
            parts, own_costs = _add_tangents(program, name, tangent_points, weight)
            costs += own_costs
        program.add_equalities(label, (change - parts)[has_cost])
    return costs


def _add_tangents(
    program: LinearProgram, name: str, tangent_points: Floats, weight: Floats
) -> tuple[Expression, list[Expression]]:
    """Return a change in parts, and their costs along the tangents to weight x change^2.

    Each tangent counts until halfway to the next, outwards from no change. Variables solve faster than rows.
    """
    change, costs, zero = constant(0 * weight), [], [0 * weight]
    for sign in (1, -1):
        touching = np.unique(np.r_[zero, (sign * tangent_points).clip(0)], axis=0)
        ends = np.r_[zero, (touching[1:] + touching[:-1]) / 2, [weight + np.inf]]
        for tangent_point, width in zip(touching, np.diff(ends, axis=0), strict=True):
            part = program.add_variables(("transition", name), 0, width)
            change += part * sign
            costs.append(part * (2 * weight * tangent_point))
    return change, costs
