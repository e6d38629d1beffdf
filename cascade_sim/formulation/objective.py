"""What a plan is worth beyond its sales: the water left, the head it keeps, and the cost of its ramps."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from cascade_sim.checking.ramps import ramp_seconds
from cascade_sim.checking.water_values import water_values
from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint
from cascade_sim.formulation.program import Expression, LinearProgram, known
from cascade_sim.formulation.water import Water
from cascade_sim.model.case import Case
from cascade_sim.model.curves import WaterValueTable
from cascade_sim.model.time import HOUR
from cascade_sim.model.watercourse import Plant


def best_rate(curves: list[ProductionCurve]) -> np.ndarray:
    """The most MW that 1 m3/s gives, in each period."""
    return np.max(
        [np.divide(c.powers, c.flows, np.zeros_like(c.flows), where=c.flows > 0).max(axis=1) for c in curves],
        axis=0,
    )


def highest_water_value_of(case: Case, plants: list[list[ProductionCurve]], price: float) -> float:
    """No Mm3 can earn more: through every plant at the best price, and then at the best water value."""
    rate = sum(best_rate(curves).max() for curves in plants)
    values = [
        np.max(np.abs(value.value if isinstance(value, WaterValueTable) else value))
        for value in water_values(case).values()
    ]
    values += [np.abs(slopes).max() for cuts in case.market.cuts for slopes in cuts.slope.values()]
    return float(rate * price / MM3_PER_HOUR + max(values, default=0) + 1000)


def add_water_left(program: LinearProgram, point: LinearisationPoint, water: Water) -> None:
    case = point.run.case
    for name, value in water_values(case).items():
        if not isinstance(value, WaterValueTable):
            program.earnings.append(water.left[name][0] * value)
            continue
        widths = np.diff(
            [
                0,
                *value.volume[1:],
                2 * max(value.volume[-1], case.watercourse.reservoirs[name].max_volume) + 1e3,
            ]
        )
        parts = program.add_variables(0, widths, count=len(widths))
        program.add_terms(program.add_constraints(water.left[name] * -1, 0, 0).repeat(len(widths)), parts)
        program.earnings += [parts[k] * worth for k, worth in enumerate(value.value)]
        if (
            np.diff(value.value) > 0
        ).any():  # Dearer water lies on top of cheaper, so the order must be held.
            filled = program.add_variables(0, 1, whole=True, count=len(widths) - 1)
            program.add_constraints(parts[:-1] - filled * widths[:-1], low=0)
            program.add_constraints(parts[1:] - filled * widths[1:], high=0)
    for cuts in case.market.cuts:
        # Measured from the first cut at the start, the figures stay small enough to solve with.
        start = min(cuts.constant[0], 1e15) + sum(
            slopes[0] * case.start_volumes[name] for name, slopes in cuts.slope.items()
        )
        worth, each = program.add_variables(-np.inf, count=1), np.zeros(len(cuts.constant), int)
        below: Expression = sum(
            (water.left[name][each] * slopes for name, slopes in cuts.slope.items()), known(cuts.constant)
        )
        program.add_constraints((worth[each] * 1e4 + start - below) * 1e-4, high=0)
        program.earnings.append(worth[0] * 1e4 + start)


def add_head_effects(program: LinearProgram, point: LinearisationPoint, water: Water) -> None:
    """A fuller lake gives the last plan's flows more power above it, and less below."""
    run, watercourse = point.run, point.run.watercourse
    for name, machine in watercourse.machines.items() if point.orders else ():
        if machine.power_curve:
            continue
        plant = watercourse.plants[watercourse.plant_of[name]]
        per_metre = run.machine_power(name) / np.maximum(run.net_head(name), 1)
        per_metre = per_metre * point.price * point.hours * (1 if name in watercourse.units else -1)
        for rise, weight in head_rises(point, water, plant):
            program.trades.append(rise * (per_metre * weight))


def head_rises(
    point: LinearisationPoint, water: Water, plant: Plant
) -> Iterator[tuple[Expression, np.ndarray | float]]:
    """The metres by which each lake at a plant stands higher than expected, and their weight in its head."""
    watercourse = point.run.watercourse
    drowned = point.level(plant.to) > (-np.inf if plant.outlet_level is None else plant.outlet_level)
    for reservoir, weight in (
        (watercourse.reservoir_reached(plant.from_), 1.0),
        (watercourse.reservoir_reached(plant.to), -1.0 * drowned),
    ):
        if reservoir is not None:
            rise = (water.volumes[reservoir] - point.volume(reservoir)) * point.metres_per_mm3(reservoir)
            yield (rise + rise.before(0)) * 0.5, weight


def add_transition_costs(
    limits: Limits,
    machines: dict[str, MachineVariables],
    cuts: int | Literal["quadratic"],
    price_before: float | None = None,
) -> list[Expression]:
    """A ramp moves water from the dearer period to the cheaper: Helseth and Rex, equations (8) to (10).

    Returns the costs by tangents. With no `price_before`, the first period's ramp is free.
    """
    costs = []
    program, point, run = limits.program, limits.point, limits.point.run
    rates = run.case.limits.ramp_up, run.case.limits.ramp_down
    for name, plant in run.watercourse.plants.items():
        if not plant.units or not any(name in rate for rate in rates):
            continue
        up, down = (
            np.nan_to_num(run.means(r[name]), nan=np.inf) if name in r else np.full(program.periods, np.inf)
            for r in rates
        )
        units = [machines[unit] for unit in plant.units]
        step = np.diff(point.price, prepend=point.price[0] if price_before is None else price_before)
        weight = (
            best_rate([curve for unit in units for curve in unit.curves])
            * abs(step)
            / (8 * np.maximum(np.where(step > 0, up, down), 1e-9))
        )
        change, hours = limits.change("flow", name), ramp_seconds(run.time) / HOUR
        at = np.flatnonzero((weight > 0) & np.isfinite(change.constant))
        if cuts == "quadratic":
            program.squares.append((squared := program.add_variables(-np.inf), weight))
            program.add_constraints((squared - change)[at], 0, 0)
            continue
        most = sum(unit.curves[-1].flows[:, -1] for unit in units)
        points = np.linspace(-np.minimum(down * hours, most), np.minimum(up * hours, most), cuts)
        # Each tangent counts until halfway to the next, outwards from no change. Columns solve faster than
        # rows.
        for sign in (1, -1):
            touching = np.unique(np.r_[[0 * weight], (sign * points).clip(0)], axis=0)
            reaches = np.r_[[0 * weight], (touching[1:] + touching[:-1]) / 2, [weight + np.inf]]
            for tangent_point, width in zip(touching, np.diff(reaches, axis=0), strict=True):
                change -= (part := program.add_variables(0, width)) * sign
                costs.append(part * (2 * weight * tangent_point))
        program.add_constraints(change[at], 0, 0)
    return costs
