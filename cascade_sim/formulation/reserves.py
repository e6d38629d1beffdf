"""Reserves: held on running machines, backed by room and by water, and sold by block.

With r[p,m] the MW of product p on machine m:

    sum over p that raise its power of r[p,m] <= the most MW of its zone - its setpoint
    sum over p that lower its power of r[p,m] <= its setpoint - the least MW of its zone
    sum of r[p,m] x (flow / power) x endurance[p] <= the volume behind the units
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cascade_sim.checking.reserves import flow_per_power
from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.market import Reserve
from cascade_sim.model.reserves import (
    can_regulate,
    endurance_seconds,
    holders_of,
    raises_power,
    reservoirs_behind,
)
from cascade_sim.model.series import Floats


@dataclass
class ReserveVariables:
    """All in MW."""

    held: dict[str, dict[str, Expression]] = field(default_factory=dict)  # By product and machine.
    totals: dict[str, Expression] = field(default_factory=dict)
    greatest_totals: dict[str, Floats] = field(default_factory=dict)
    rooms: dict[tuple[str, str], Expression] = field(default_factory=dict)  # By machine and direction.


class Capability:
    """How much of a product a machine can hold, by period: at `most`, and no more than its room.

    With no on and off, it must reach its least output to hold its most: `gamma` in Helseth et al., (13).
    """

    def __init__(
        self, point: LinearisationPoint, reserve: Reserve, name: str, curve: ProductionCurve
    ) -> None:
        watercourse, self.top = point.run.watercourse, curve.power_range[:, -1]
        least, greatest = watercourse.machines[name].power_range
        self.most = np.minimum(self.top * ~point.run.is_out(name), _max_sale(point, reserve))
        if reserve.max_share is not None:
            self.most = np.minimum(
                self.most, reserve.max_share * (greatest if greatest < np.inf else self.top)
            )
        self.gamma = np.maximum(least / self.most.clip(1e-3), 1)
        self.rising, self.falling = ("up", "down") if name in watercourse.units else ("down", "up")
        self.directions = reserve.directions

    @property
    def breakpoints(self) -> Floats:
        """The powers at which `at` changes its slope."""
        peak = self.top * self.gamma / (1 + self.gamma)
        ends = {self.falling: self.gamma * self.most, self.rising: self.top - self.most}
        if len(self.directions) == 2:
            return np.column_stack(
                [np.minimum(ends[self.falling], peak), np.maximum(ends[self.rising], peak)]
            )
        return ends[self.directions[0]][:, None]

    def at(self, powers: Floats) -> Floats:
        """min(power / gamma, top - power, most), of which the first two count in their own direction."""
        rooms = {self.falling: powers / self.gamma[:, None], self.rising: self.top[:, None] - powers}
        return np.minimum(np.min([rooms[each] for each in self.directions], axis=0), self.most[:, None])


def is_function_of_power(reserves: list[Reserve]) -> bool:
    """With no on and off, one product's room is concave in the power, and so needs no rows of its own."""
    return len(reserves) == 1 and not (reserves[0].pooled and reserves[0].direction == "both")


def _max_sale(point: LinearisationPoint, reserve: Reserve) -> Floats:
    if reserve.max_sale is None:
        return np.full(len(point.hours), np.inf)
    return np.nan_to_num(point.run.strictest(reserve.max_sale, -1), nan=np.inf)


def add_reserves(
    limits: Limits, machines: dict[str, MachineVariables], products: Iterable[str]
) -> ReserveVariables:
    """Add what these machines can hold of each product. What must be held, or is sold, comes on top."""
    program, point, watercourse = limits.program, limits.point, limits.point.run.watercourse
    reserves, found = {name: point.run.case.market.reserves[name] for name in products}, ReserveVariables()
    has_commitment = any(machine.has_commitment for machine in machines.values())
    for product, reserve in reserves.items():
        capabilities = {
            name: Capability(point, reserve, name, machines[name].curves[-1])
            for name in holders_of(reserve, watercourse)
            if name in machines and machines[name].segments[0] and can_regulate(watercourse.machines[name])
        }
        max_sale = _max_sale(point, reserve)
        most = sum((each.most for each in capabilities.values()), 0 * point.hours)
        found.greatest_totals[product] = np.minimum(max_sale, most)
        if not has_commitment and is_function_of_power(list(reserves.values())):
            _hold_along_curves(program, found, product, reserve, capabilities, machines)
        else:
            found.totals[product] = program.add_variables(("reserve", product), 0, max_sale, basis=BASIC)
            _share_out(program, found, product, reserve, capabilities, machines)
    for (name, direction), needed in found.rooms.items():
        machine = machines[name]
        if raises_power(watercourse, name, direction):
            room = machine.power_bound(-1) - machine.power_setpoint
        else:
            room = machine.power_setpoint - machine.power_bound(0)
        program.add_constraints((f"{direction}ward room", name), needed - room, high=0)
    _add_endurance(limits, found, machines)
    return found


def _hold_along_curves(
    program: LinearProgram,
    found: ReserveVariables,
    product: str,
    reserve: Reserve,
    capabilities: dict[str, Capability],
    machines: dict[str, MachineVariables],
) -> None:
    held = found.held[product] = {}
    for name, capability in capabilities.items():
        held[name] = machines[name].along(capability.at(machines[name].curves[0].powers))
        if reserve.endurance:  # It may lack the water for all its room.
            held[name] -= program.add_variables((f"{product} not held", name), 0, capability.most)
    found.totals[product] = total(held.values(), program.periods)


def _share_out(
    program: LinearProgram,
    found: ReserveVariables,
    product: str,
    reserve: Reserve,
    capabilities: dict[str, Capability],
    machines: dict[str, MachineVariables],
) -> None:
    """sum over m of r[p,m] = the product's total. A pooled one is shared out anew for each direction."""
    held: dict[str, Expression] = {}
    for direction in reserve.directions:
        if reserve.pooled or not held:
            held = {
                name: program.add_variables((product, name), 0, c.most) for name, c in capabilities.items()
            }
            program.add_equalities(
                ("reserve", product), total(held.values(), program.periods) - found.totals[product]
            )
            for name, capability in capabilities.items():
                if machines[name].has_commitment:
                    # Without this, a machine that is a little on could hold all, and the bound is loose.
                    program.add_constraints(
                        (product, name), held[name] - machines[name].on * capability.most, high=0
                    )
        found.held.setdefault(product, held)
        for name, capability in capabilities.items():
            needs_gamma = direction == capability.falling and not machines[name].has_commitment
            room = held[name] * (capability.gamma if needs_gamma else 1.0)
            found.rooms[name, direction] = room + found.rooms.get((name, direction), 0)


def _add_endurance(limits: Limits, found: ReserveVariables, machines: dict[str, MachineVariables]) -> None:
    program, point, run = limits.program, limits.point, limits.point.run
    needs: dict[tuple[str, ...], Expression] = {}
    for product, held in found.held.items():
        seconds = endurance_seconds(run.case.market.reserves[product])
        for name in held if seconds else ():
            if name in run.watercourse.units and (behind := reservoirs_behind(run.watercourse, name)):
                mm3_per_mw = _flow_per_power(point, name, machines[name]) * seconds / 1e6
                needs[behind] = held[name] * mm3_per_mw + needs.get(behind, 0)
    for reservoirs, needed in needs.items():
        label = "endurance", reservoirs[0]
        needed *= 1 + point.back_off.margin("reserve", reservoirs[0], 0.01)
        stored = total((limits.water.volumes[name] for name in reservoirs), program.periods)
        program.add_constraints(label, needed - stored, high=0)
        if program.states is None:  # The simulator asks for it all through a period, and so at its start.
            at_start = sum(run.case.start_volumes[name] for name in reservoirs)
            program.add_constraints(label, needed - stored.previous(at_start), high=0)


def _flow_per_power(point: LinearisationPoint, name: str, machine: MachineVariables) -> Floats:
    """The m3/s that a MW takes: as in an anchored run, and else the most anywhere on the curves."""
    rates = [(c.flows / np.maximum(c.powers, 1e-9) * (c.powers > 0)).max(axis=1) for c in machine.curves]
    in_the_run = flow_per_power(point.run, name) * point.is_anchored
    return np.where(in_the_run > 0, in_the_run, np.max(rates, axis=0))


def add_obligations(limits: Limits, reserves: ReserveVariables, products: Iterable[str]) -> None:
    """a product's total >= its obligation"""
    run = limits.point.run
    for product in products:
        if (obligation := run.case.market.reserves[product].obligation) is not None:
            limits.add_soft(
                "reserve", product, "MW", -reserves.totals[product], -run.strictest(obligation, 1)
            )


def add_reserve_sales(limits: Limits, reserves: ReserveVariables) -> None:
    """Each product earns   price x hours x its total,   which is the same all through a block."""
    program, run = limits.program, limits.point.run
    for product, sold in reserves.totals.items():
        reserve = run.case.market.reserves[product]
        if reserve.price is not None:
            program.earnings.append(sold * (run.means(reserve.price) * run.hours))
        if reserve.block is not None:
            blocks = blocks_of(reserve, run.time)
            by_block = program.add_variables(("block", product), count=blocks.max() + 1)
            program.add_equalities(("block", product), sold - by_block[blocks])
