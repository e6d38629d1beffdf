"""Reserves: held on running machines, backed by room and by water, and sold by block."""

from dataclasses import dataclass, field

import numpy as np

from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import Expression, LinearProgram, known
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.market import Reserve
from cascade_sim.model.series import Floats


@dataclass
class Reserves:
    """MW by product: on each machine, in all, and the most in all. `rooms` is by machine and direction."""

    held: dict[str, dict[str, Expression]] = field(default_factory=dict)
    totals: dict[str, Expression] = field(default_factory=dict)
    most: dict[str, Floats] = field(default_factory=dict)
    rooms: dict[tuple[str, str], Expression] = field(default_factory=dict)


class Holding:
    """How much of a product a machine can hold, by period: at `most`, and no more than its room.

    With no on and off, it must reach its least output to hold its most: `gamma` in Helseth et al., (13).
    """

    def __init__(
        self, point: LinearisationPoint, reserve: Reserve, name: str, curve: ProductionCurve
    ) -> None:
        watercourse, self.top = point.run.watercourse, curve.powers[:, -1]
        least, greatest = watercourse.machines[name].power_range
        self.most = np.minimum(self.top * ~point.is_out(name), _cap(point, reserve))
        if reserve.max_share is not None:
            self.most = np.minimum(
                self.most, reserve.max_share * (greatest if greatest < np.inf else self.top)
            )
        self.gamma = np.maximum(least / self.most.clip(1e-3), 1)
        self.rising, self.falling = ("up", "down") if name in watercourse.units else ("down", "up")
        self.directions = reserve.directions

    @property
    def bends(self) -> Floats:
        """The powers at which `at` bends."""
        peak = self.top * self.gamma / (1 + self.gamma)
        ends = {self.falling: self.gamma * self.most, self.rising: self.top - self.most}
        if len(self.directions) == 2:
            return np.column_stack(
                [np.minimum(ends[self.falling], peak), np.maximum(ends[self.rising], peak)]
            )
        return ends[self.directions[0]][:, None]

    def at(self, powers: Floats) -> Floats:
        rooms = {self.falling: powers / self.gamma[:, None], self.rising: self.top[:, None] - powers}
        return np.minimum(np.min([rooms[each] for each in self.directions], axis=0), self.most[:, None])


def goes_along_curves(reserves: list[Reserve]) -> bool:
    """With no on and off, one product's room is concave in the power, and so needs no rows of its own."""
    return len(reserves) == 1 and not (reserves[0].pooled and reserves[0].direction == "both")


def _cap(point: LinearisationPoint, reserve: Reserve) -> Floats:
    if reserve.max_sale is None:
        return np.full(len(point.price), np.inf)
    return np.nan_to_num(point.run.strictest(reserve.max_sale, -1), nan=np.inf)


def add_reserves(limits: Limits, machines: dict[str, MachineVariables], products: list[str]) -> Reserves:
    program, point, run = limits.program, limits.point, limits.point.run
    reserves = {name: run.case.market.reserves[name] for name in products}
    nothing, found = known(0 * point.price), Reserves()
    is_along_curves = not any(m.on.terms for m in machines.values()) and goes_along_curves(
        list(reserves.values())
    )
    for product, reserve in reserves.items():
        holdings = {
            name: Holding(point, reserve, name, machines[name].curves[-1])
            for name in (machines if reserve.units is None else reserve.units)
            if machines[name].curves[0].flows.shape[1] > 1
            and not getattr(run.watercourse.machines[name], "fixed_speed", None)
        }
        cap = _cap(point, reserve)
        found.most[product] = np.minimum(
            cap, sum((each.most for each in holdings.values()), nothing.constant)
        )
        if is_along_curves:
            held = {
                name: machines[name].along(each.at(machines[name].curves[0].powers))
                for name, each in holdings.items()
            }
            for name, room in (
                held.items() if reserve.endurance else ()
            ):  # It may lack the water for all its room.
                held[name] = room - program.add_variables(0, holdings[name].most)
            found.held[product], found.totals[product] = held, sum(held.values(), nothing)
        else:
            found.totals[product] = program.add_variables(0, cap)
            _share_out(program, found, product, reserve, holdings, machines)
        if reserve.obligation is not None:
            limits.hold(
                "obligation",
                product,
                "MW",
                found.totals[product] * -1,
                -run.strictest(reserve.obligation, 1),
            )
    for (name, direction), needed in found.rooms.items():
        running, is_rising = machines[name], (direction == "up") == (name in run.watercourse.units)
        room = (
            running.power_bound(-1) - running.setpoint
            if is_rising
            else running.setpoint - running.power_bound(0)
        )
        program.add_constraints(needed - room, high=0)
    _keep_water(limits, found, machines)
    return found


def _share_out(
    program: LinearProgram,
    found: Reserves,
    product: str,
    reserve: Reserve,
    holdings: dict[str, Holding],
    machines: dict[str, MachineVariables],
) -> None:
    """A pooled product is shared among the machines anew for each direction."""
    nothing, held = known(np.zeros(program.periods)), dict[str, Expression]()
    for direction in reserve.directions:
        if reserve.pooled or not held:
            held = {name: program.add_variables(0, each.most) for name, each in holdings.items()}
            program.add_constraints(sum(held.values(), nothing) - found.totals[product], 0, 0)
            for name, each in holdings.items():
                if machines[name].on.terms:
                    # Without this, a machine that is a little on could hold all, and the bound is loose.
                    program.add_constraints(held[name] - machines[name].on * each.most, high=0)
        found.held.setdefault(product, held)
        for name, each in holdings.items():
            weight = each.gamma if direction == each.falling and not machines[name].on.terms else 1.0
            found.rooms[name, direction] = found.rooms.get((name, direction), nothing) + held[name] * weight


def _keep_water(limits: Limits, found: Reserves, machines: dict[str, MachineVariables]) -> None:
    program, run, nothing = limits.program, limits.point.run, known(0 * limits.point.price)
    watercourse, water = run.watercourse, dict[tuple[str, ...], Expression]()
    for product, held in found.held.items():
        reserve = run.case.market.reserves[product]
        for name, mw in held.items():
            if reserve.endurance is not None and reserve.direction != "down" and name in watercourse.units:
                joined = watercourse.joined_to(watercourse.plants[watercourse.plant_of[name]].from_)
                reservoirs = tuple(reservoir for reservoir in watercourse.reservoirs if reservoir in joined)
                water[reservoirs] = water.get(reservoirs, nothing) + mw * (
                    _worst_rate(machines[name]) * reserve.endurance.seconds / 1e6
                )
    for reservoirs, needed in water.items():
        needed *= 1 + limits.point.margin(reservoirs[0], 0.01, "reserve")
        program.add_constraints(
            needed - sum((limits.water.volumes[reservoir] for reservoir in reservoirs), nothing), high=0
        )
        if program.states is None:  # The simulator asks for it all through a period, and so at its start.
            program.add_constraints(
                needed - sum((limits.before("volume", reservoir) for reservoir in reservoirs), nothing),
                high=0,
            )


def _worst_rate(running: MachineVariables) -> Floats:
    """The most m3/s that a MW takes."""
    return np.max(
        [(c.flows / np.maximum(c.powers, 1e-9) * (c.powers > 0)).max(axis=1) for c in running.curves], axis=0
    )


def sell_reserves(limits: Limits, reserves: Reserves) -> None:
    program, run = limits.program, limits.point.run
    for product, total in reserves.totals.items():
        reserve = run.case.market.reserves[product]
        if reserve.price is not None:
            program.earnings.append(total * (run.means(reserve.price) * limits.point.hours))
        if reserve.block is not None:
            blocks = blocks_of(reserve, run.time)
            program.add_constraints(total - program.add_variables(count=blocks.max() + 1)[blocks], 0, 0)
