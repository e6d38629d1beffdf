"""Economic dispatch: for each mode and volume, the best way to share a flow among the running machines.

Pumps have negative flow and power in the plant's totals.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats, Watercourse, along_rows
from cascade_sim.toolkit.simulation import ProductionCurve, ProductionFunction, Run

Mode = tuple[int, ...]  # For each machine, its zone, or -1 if it is off.
_CURVE_TOLERANCE, _ROUNDING = 1e-4, 1e-8  # As shares of a curve's span.
_EVEN_TOTALS = 129  # The total flows that are tried between the breakpoints.
_LEAST_FLOW = 1e-3  # m3/s
_MOST_POWER, _LEAST_POWER = 1, -1
# The columns of a table of operating points.
_FLOW, _POWER, _FIRST_MACHINE = 0, 1, 2


@dataclass(frozen=True)
class Dispatch:
    """The first fields of `PlantTables`, with what each mode and each machine does there."""

    modes: list[Mode]
    first_breakpoint: Indices
    flow: Floats
    power: Floats
    reserve_room: Floats
    head_gain: Floats
    worst_rate: Floats
    machine_flows: Floats  # m3/s, by volume, breakpoint and machine


def modes_of(watercourse: Watercourse) -> list[Mode]:
    """A plant does not pump while it generates."""
    unit_count, modes = len(watercourse.units), []
    for mode in product(*(range(-1, len(machine.zones)) for machine in watercourse.machines.values())):
        generates = any(zone >= 0 for zone in mode[:unit_count])
        pumps = any(zone >= 0 for zone in mode[unit_count:])
        if not (generates and pumps):
            modes.append(mode)
    return modes


def machine_signs(watercourse: Watercourse) -> Floats:
    return np.array([1.0 if name in watercourse.units else -1.0 for name in watercourse.machines])


def production_at(run: Run, volumes: Floats) -> ProductionFunction:
    """Return the plant's production function at each volume, with the other machines at rest."""
    (plant,), (reservoir,) = run.watercourse.plants, run.watercourse.reservoirs.values()
    at_rest = np.zeros((len(volumes), len(run.watercourse.machines)))
    return ProductionFunction(run, plant, reservoir.level_at(volumes), volumes * np.nan, at_rest)


def dispatch(
    run: Run, volumes: Floats, directions: tuple[str, ...], sale_limits: Floats, has_negative_prices: bool
) -> Dispatch:
    """`directions` and `sale_limits`, in MW, are the reserve's.

    At a negative price the worst way to share a flow pays best, so that is then a mode too.
    """
    watercourse, production = run.watercourse, production_at(run, volumes)
    curves = _zone_curves(watercourse, production, holds_reserve=bool(directions))
    signs = machine_signs(watercourse)
    aims = [(mode, _MOST_POWER) for mode in modes_of(watercourse)]
    if has_negative_prices:
        aims += [(mode, _LEAST_POWER) for mode, _ in aims if sum(zone >= 0 for zone in mode) > 1]

    tables, rooms = [], []
    for mode, aim in aims:
        running = {k: curves[k][zone] for k, zone in enumerate(mode) if zone >= 0}
        flows, power = _share_flow(production, running, signs, aim)
        table = _sorted_by_flow(np.dstack([flows @ signs, power, flows]))
        room = 0 * table[..., _FLOW]
        if directions:
            table, room = _with_reserve_room(table, running, signs, directions, sale_limits)
        tables.append(table)
        rooms.append(room)
    table = np.concatenate(tables, axis=1)
    return Dispatch(
        modes=[mode for mode, _ in aims],
        first_breakpoint=np.cumsum([0, *(each.shape[1] for each in tables)]),
        flow=table[..., _FLOW].copy(),
        power=table[..., _POWER].copy(),
        reserve_room=np.concatenate(rooms, axis=1),
        head_gain=_head_gain(watercourse, production, curves, volumes),
        worst_rate=_worst_rate(curves[: len(watercourse.units)], len(volumes)),
        machine_flows=table[..., _FIRST_MACHINE:],
    )


def _zone_curves(
    watercourse: Watercourse, production: ProductionFunction, holds_reserve: bool
) -> list[list[ProductionCurve]]:
    """Return the curves by machine and zone."""
    curves = []
    for name, machine in watercourse.machines.items():
        zones = [_simplified(curve) for curve in production.curves(name, every_breakpoint=True)]
        if holds_reserve or machine.start_cost or machine.stop_cost:
            zones = [_with_least_flow(curve) for curve in zones]
        curves.append(zones)
    return curves


def _head_gain(
    watercourse: Watercourse,
    production: ProductionFunction,
    curves: list[list[ProductionCurve]],
    volumes: Floats,
) -> Floats:
    """Return (d head / d volume) / head, for the share of the plant's power that depends on the head."""
    sizes = np.array([zones[-1].powers.max() for zones in curves])
    depends_on_head = [not machine.power_curve for machine in watercourse.machines.values()]
    share = sizes @ depends_on_head / max(sizes.sum(), 1e-9)
    if not share:
        return 0 * volumes
    return np.gradient(production.gross_head, volumes) / production.gross_head * share


def _worst_rate(unit_curves: list[list[ProductionCurve]], volume_count: int) -> Floats:
    """Return by volume the most m3/s that any unit takes for a MW, with a margin on fitted curves."""
    rates = [np.zeros(volume_count)]
    for curve in (curve for zones in unit_curves for curve in zones):
        at_breakpoints = curve.flows / curve.powers.clip(1e-9) * (curve.powers > 0)
        rates.append(at_breakpoints.max(axis=1) * (1 if curve.is_exact else 1.01))
    return np.max(rates, axis=0)


def _needed_points(xs: Floats, ys: Floats, tolerance: float) -> list[int]:
    """Keep the points without which some column of `ys` would stray by more than this share of its span."""
    kept = sorted({0, len(xs) - 1})
    scaled = ys / np.ptp(ys, axis=0).clip(1e-9)
    while True:
        errors = np.max([abs(y - np.interp(xs, xs[kept], y[kept])) for y in scaled.T], axis=0)
        errors[kept] = 0
        if errors.max() <= tolerance:
            return kept
        kept = sorted([*kept, int(errors.argmax())])


def _simplified(curve: ProductionCurve) -> ProductionCurve:
    middle = len(curve.flows) // 2
    tolerance = _ROUNDING if curve.is_exact else _CURVE_TOLERANCE
    kept = _needed_points(curve.flows[middle], curve.powers[middle, :, None], tolerance)
    return ProductionCurve(curve.flows[:, kept], curve.powers[:, kept], curve.is_exact)


def _with_least_flow(curve: ProductionCurve) -> ProductionCurve:
    """A machine with no flow has stopped, so one that is to count as running takes a trickle."""
    if curve.flows.shape[1] < 2 or curve.flows[:, 0].min() >= _LEAST_FLOW:
        return curve
    flows, powers = curve.flows.copy(), curve.powers.copy()
    flows[:, 0] = np.minimum(flows[:, 0].clip(_LEAST_FLOW), flows[:, 1])
    powers[:, 0] = along_rows(curve.flows, curve.powers, flows[:, 0])
    return ProductionCurve(flows, powers, curve.is_exact)


def _share_flow(
    production: ProductionFunction, running: dict[int, ProductionCurve], signs: Floats, aim: int
) -> tuple[Floats, Floats]:
    """Return each machine's flow and the plant's power, by volume and breakpoint.

    The shares are found at the middle volume. At the others, each machine has the same place on its curve.
    """
    volume_count, machine_count = len(production.gross_head), len(signs)
    middle = volume_count // 2
    points = np.zeros((1, _FIRST_MACHINE + machine_count))
    for k, curve in running.items():
        points = _with_machine(points, curve.flows[middle], curve.powers[middle] * signs[k] * aim, k)

    flows, powers_alone = np.zeros((2, volume_count, len(points), machine_count))
    for k, curve in running.items():
        count = curve.flows.shape[1]
        position = np.interp(points[:, _FIRST_MACHINE + k], curve.flows[middle], np.arange(count))
        below = position.astype(int).clip(0, max(count - 2, 0))
        above = (below + 1).clip(None, count - 1)
        for table, values in ((flows, curve.flows), (powers_alone, curve.powers)):
            table[..., k] = values[:, below] + (values[:, above] - values[:, below]) * (position - below)

    levels = production.up.repeat(len(points))
    most_flows = [machine.flow_range[1] for machine in production.plant.machines.values()]

    def powers_at(flows: Floats) -> Floats:
        return production.plant_powers(levels, np.nan, flows.reshape(-1, machine_count)).reshape(flows.shape)

    # Machines that share a conduit need more water for the power that each would give alone.
    for _ in range(3 if len(running) > 1 else 0):
        powers = powers_at(flows)
        correction = np.divide(powers_alone, powers, np.ones_like(flows), where=powers > 0)
        flows = np.minimum(flows * correction.clip(0.9, 1.1), most_flows)
    return flows, powers_at(flows) @ signs


def _with_machine(points: Floats, flows: Floats, powers: Floats, machine: int) -> Floats:
    """Add a machine's curve p to the operating points P of some others, by dynamic programming:

        P'(total) = max over q of p(q) + P(total - q)

    At the best q, either the machine or the others are at a breakpoint.
    """
    others = points[:, _FLOW]
    totals = (others[:, None] + flows).ravel()
    totals = np.unique(np.r_[totals, np.linspace(totals.min(), totals.max(), _EVEN_TOTALS)].round(9))
    candidates = np.hstack([np.tile(flows, (len(totals), 1)), totals[:, None] - others])
    least = np.maximum(flows[0], totals - others[-1])
    most = np.minimum(flows[-1], totals - others[0])
    candidates = candidates.clip(least[:, None], most[:, None])
    power = np.interp(candidates, flows, powers) + np.interp(
        totals[:, None] - candidates, others, points[:, _POWER]
    )
    best = candidates[np.arange(len(totals)), (power - 1e-7 * candidates).argmax(axis=1)]

    joined = np.column_stack([np.interp(totals - best, others, column) for column in points.T])
    joined[:, _FLOW] = totals
    joined[:, _POWER] += np.interp(best, flows, powers)
    joined[:, _FIRST_MACHINE + machine] = best
    return joined[_needed_points(totals, joined[:, _POWER:], 100 * _ROUNDING)]


def _with_reserve_room(
    table: Floats,
    running: dict[int, ProductionCurve],
    signs: Floats,
    directions: tuple[str, ...],
    sale_limits: Floats,
) -> tuple[Floats, Floats]:
    """Return a mode's table with a breakpoint wherever the sale of reserve has a kink, and the room in MW."""
    power_range = np.zeros((len(table), 2))
    for k, curve in running.items():
        power_range += curve.powers[:, [0, -1]] * signs[k]
    low, high = np.hsplit(np.sort(power_range), 2)
    if table.shape[1] > 1:
        kinks = np.hstack([(low + high) / 2, low + sale_limits, high - sale_limits])
        rising_power = np.maximum.accumulate(table[..., _POWER], axis=1)
        columns = np.moveaxis(table, 2, 0)
        added = [[along_rows(rising_power, column, power) for column in columns] for power in kinks.T]
        table = _sorted_by_flow(np.concatenate([table, np.transpose(added, (2, 0, 1))], axis=1))
    room = {"up": high - table[..., _POWER], "down": table[..., _POWER] - low}
    return table, np.min([room[direction] for direction in directions], axis=0).clip(0)


def _sorted_by_flow(table: Floats) -> Floats:
    return np.take_along_axis(table, table[..., [_FLOW]].argsort(axis=1), axis=1)
