"""For each set of running machines, the best way to share a flow among them, at each volume.

Pumps have negative flow and power.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cascade_sim.engine.production import ProductionCurve, ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.formulation.program import Indices
from cascade_sim.model.series import Floats, along_rows

Mode = tuple[int, ...]  # For each machine, its zone, or -1 if it is off.
_WORTH_A_KNOT, _ROUNDING = 1e-4, 1e-8  # of a curve's span
_EVEN_TOTALS = 129
_LEAST_FLOW = 1e-3


@dataclass(frozen=True)
class Dispatch:
    """By volume and knot, mode after mode: the plant's flow, power and room, and each machine's flow."""

    modes: list[Mode]
    first_knot: Indices
    flow: Floats
    power: Floats
    room: Floats
    machine_flows: Floats
    gain_per_mm3: Floats  # The share by which the power rises with the volume.
    worst_rate: Floats  # m3/s per MW


def modes_of(run: Run) -> list[Mode]:
    machines, units = run.watercourse.machines.values(), len(run.watercourse.units)
    every = product(*(range(-1, len(machine.zones)) for machine in machines))
    return [mode for mode in every if max(mode[:units], default=-1) < 0 or max(mode[units:], default=-1) < 0]


def dispatch(
    run: Run, volumes: Floats, directions: tuple[str, ...], caps: Floats, may_waste: bool
) -> Dispatch:
    """`directions` and `caps` are the reserve's. Each cap puts a bend in what a flow earns.

    At a negative price the worst way to share a flow pays best, so with `may_waste` that is a mode too.
    """
    watercourse = run.watercourse
    (name,), (reservoir,) = watercourse.plants, watercourse.reservoirs.values()
    physics = ProductionFunction(
        run,
        name,
        reservoir.level_at(volumes),
        volumes * np.nan,
        np.zeros((len(volumes), len(watercourse.machines))),
    )
    curves = [
        list(map(_thinned, physics.curves(machine, every_breakpoint=True)))
        for machine in watercourse.machines
    ]
    for k, machine in enumerate(watercourse.machines.values()):
        if directions or machine.start_cost or machine.stop_cost:
            curves[k] = list(map(_turning, curves[k]))
    signs = np.array([1.0 if machine in watercourse.units else -1.0 for machine in watercourse.machines])
    ways = [(mode, 1) for mode in modes_of(run)]
    ways += [(mode, -1) for mode, _ in ways if may_waste and sum(zone >= 0 for zone in mode) > 1]
    tables, rooms = [], []
    for mode, aim in ways:
        running = {k: curves[k][zone] for k, zone in enumerate(mode) if zone >= 0}
        flows, power = _shared(physics, running, signs, aim)
        ends = np.sort(
            sum(
                (curve.powers[:, [0, -1]] * signs[k] for k, curve in running.items()),
                np.zeros((len(volumes), 2)),
            )
        )
        low, high = ends[:, :1], ends[:, 1:]
        marks = np.hstack([(low + high) / 2, low + caps, high - caps]) if directions else ends[:, :0]
        table = _with_knots(np.dstack([flows @ signs, power, flows]), marks)
        room = {"up": high - table[..., 1], "down": table[..., 1] - low}
        rooms.append(
            np.min([room[each] for each in directions], axis=0).clip(0) if directions else 0 * table[..., 0]
        )
        tables.append(table)
    table = np.concatenate(tables, axis=1)
    flow, power = table[..., 0].copy(), table[..., 1].copy()
    sizes = np.array([zones[-1].powers.max() for zones in curves])
    by_head = (
        sizes
        @ [not machine.power_curve for machine in watercourse.machines.values()]
        / max(sizes.sum(), 1e-9)
    )
    rates = [
        (c.flows / c.powers.clip(1e-9) * (c.powers > 0)).max(axis=1) * (1 if c.is_exact else 1.01)
        for zones in curves[: len(watercourse.units)]
        for c in zones
    ]
    return Dispatch(
        [mode for mode, _ in ways],
        np.cumsum([0, *(each.shape[1] for each in tables)]),
        flow,
        power,
        np.concatenate(rooms, axis=1),
        table[..., 2:],
        np.gradient(physics.gross_head, volumes) / physics.gross_head * by_head if by_head else 0 * volumes,
        np.max([0 * volumes, *rates], axis=0),
    )


def _bends(xs: Floats, ys: Floats, tolerance: float) -> list[int]:
    """Keep the points without which some column of `ys` would stray by more than this share of its span."""
    kept, spans = sorted({0, len(xs) - 1}), np.ptp(ys, axis=0).clip(1e-9)
    while True:
        off = np.max([abs(y - np.interp(xs, xs[kept], y[kept])) for y in (ys / spans).T], axis=0)
        off[kept] = 0
        if off.max() <= tolerance:
            return kept
        kept = sorted([*kept, int(off.argmax())])


def _thinned(curve: ProductionCurve) -> ProductionCurve:
    middle = len(curve.flows) // 2
    kept = _bends(
        curve.flows[middle], curve.powers[middle, :, None], _ROUNDING if curve.is_exact else _WORTH_A_KNOT
    )
    return ProductionCurve(curve.flows[:, kept], curve.powers[:, kept], curve.is_exact)


def _turning(curve: ProductionCurve) -> ProductionCurve:
    """A machine with no flow has stopped, so one that is to count as running takes a trickle."""
    if curve.flows.shape[1] < 2 or curve.flows[:, 0].min() >= _LEAST_FLOW:
        return curve
    flows, powers = curve.flows.copy(), curve.powers.copy()
    flows[:, 0] = np.minimum(flows[:, 0].clip(_LEAST_FLOW), flows[:, 1])
    powers[:, 0] = along_rows(curve.flows, curve.powers, flows[:, 0])
    return ProductionCurve(flows, powers, curve.is_exact)


def _shared(
    physics: ProductionFunction, running: dict[int, ProductionCurve], signs: Floats, aim: int
) -> tuple[Floats, Floats]:
    """Return each machine's flow and their power: the most (`aim` 1) or least (-1) at the middle volume."""
    rows, middle = len(physics.gross_head), len(physics.gross_head) // 2
    path = np.zeros((1, 2 + len(signs)))
    for k, curve in running.items():
        path = _joined(path, curve.flows[middle], curve.powers[middle] * signs[k] * aim, k)
    flows, wanted = np.zeros((2, rows, len(path), len(signs)))
    for k, curve in running.items():
        place = np.interp(path[:, 2 + k], curve.flows[middle], np.arange(curve.flows.shape[1]))
        below = place.astype(int).clip(0, max(curve.flows.shape[1] - 2, 0))
        above = (below + 1).clip(None, curve.flows.shape[1] - 1)
        for table, values in ((flows, curve.flows), (wanted, curve.powers)):
            table[..., k] = values[:, below] + (values[:, above] - values[:, below]) * (place - below)
    most, up = (
        [machine.flow_range[1] for machine in physics.plant.machines.values()],
        physics.up.repeat(len(path)),
    )
    # Machines that share a conduit need more water for the power that each would give alone.
    for remaining in range(3 if len(running) > 1 else 0, -1, -1):
        powers = physics.plant_powers(up, np.nan, flows.reshape(-1, len(signs))).reshape(flows.shape)
        if remaining:
            flows = np.minimum(
                flows * np.divide(wanted, powers, np.ones_like(flows), where=powers > 0).clip(0.9, 1.1), most
            )
    return flows, powers @ signs


def _joined(path: Floats, flows: Floats, powers: Floats, machine: int) -> Floats:
    """Add a machine to a path of (flow, power, each machine's flow). At best, one of the two is at a knot."""
    totals = (path[:, :1] + flows).ravel()
    totals = np.unique(np.r_[totals, np.linspace(totals.min(), totals.max(), _EVEN_TOTALS)].round(9))
    own = np.hstack([np.tile(flows, (len(totals), 1)), totals[:, None] - path[:, 0]])
    own = own.clip(
        np.maximum(flows[0], totals - path[-1, 0])[:, None],
        np.minimum(flows[-1], totals - path[0, 0])[:, None],
    )
    power = np.interp(own, flows, powers) + np.interp(totals[:, None] - own, path[:, 0], path[:, 1])
    best = own[np.arange(len(totals)), (power - 1e-7 * own).argmax(axis=1)]
    joined = np.column_stack([np.interp(totals - best, path[:, 0], column) for column in path.T])
    joined[:, 0], joined[:, 2 + machine] = totals, best
    joined[:, 1] += np.interp(best, flows, powers)
    return joined[_bends(totals, joined[:, 1:], 100 * _ROUNDING)]


def _with_knots(table: Floats, powers: Floats) -> Floats:
    """Put each row's knots in order of flow, with one more where it has each of these powers."""
    table = np.take_along_axis(table, table[..., :1].argsort(axis=1), axis=1)
    if table.shape[1] < 2 or not powers.shape[1]:
        return table
    rising = np.maximum.accumulate(table[..., 1], axis=1)
    more = [[along_rows(rising, table[..., k], power) for k in range(table.shape[2])] for power in powers.T]
    table = np.concatenate([table, np.transpose(more, (2, 0, 1))], axis=1)
    return np.take_along_axis(table, table[..., :1].argsort(axis=1), axis=1)
