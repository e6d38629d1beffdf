"""Reserves: held on machines, backed by room and by water, and sold by block.

With r[p,m] the MW of product p on machine m, and its planned power that of its setpoint less what is called:

    sum over p that raise its power of r[p,m] <= the most MW of its zone - its planned power
    sum over p that lower its power of r[p,m] <= its planned power - the least MW of its zone
    what it holds standing still <= its most MW x (1 - on)
    sum of r[p,m] x (flow / power) x endurance[p] <= the water in the reservoirs, or the room in them
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cascade_sim.checking.endurance import flow_per_power
from cascade_sim.checking.position import timeline_of
from cascade_sim.checking.reserves import Sold
from cascade_sim.engine.production import ProductionCurve
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import BASIC, LinearProgram
from cascade_sim.model.blocks import blocks_of
from cascade_sim.model.constraints import derated_power, units_of
from cascade_sim.model.market import Reserve
from cascade_sim.model.reserves import (
    Backing,
    activated_share,
    backings_of,
    can_regulate,
    holders_of,
    may_stand,
    raises_power,
)
from cascade_sim.model.series import Floats, Mask, Timeline, product_means


@dataclass
class ReserveVariables:
    """All in MW."""

    held: dict[str, dict[str, Expression]] = field(default_factory=dict)  # By product and machine.
    totals: dict[str, Expression] = field(default_factory=dict)
    greatest_totals: dict[str, Floats] = field(default_factory=dict)
    rooms: dict[tuple[str, str], Expression] = field(default_factory=dict)  # By machine and direction.
    spare_rooms: dict[tuple[str, str], Expression] = field(default_factory=dict)  # What is left beyond those.
    standing: dict[str, Expression] = field(default_factory=dict)  # By unit, what it holds while it is off.
    activated: dict[str, Expression] = field(default_factory=dict)  # By machine. Upward is positive.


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
            _share_out(limits, found, product, reserve, capabilities, machines)
    _add_activation(limits, found, machines)
    _add_rooms(limits, found, machines)
    _add_deratings(limits, found, machines)
    _add_endurance(limits, found, machines)
    return found


def _called(limits: Limits, reserve: Reserve) -> Timeline:
    """The share of a product that is activated. A stage leaves that out."""
    time = limits.point.run.time
    return activated_share(reserve if limits.program.states is None else Reserve(), time)


def _add_activation(limits: Limits, found: ReserveVariables, machines: dict[str, MachineVariables]) -> None:
    """A machine's variables are its mean over an interval, what is called included."""
    run = limits.point.run
    for product, held in found.held.items():
        reserve = run.case.market.reserves[product]
        if (share := _called(limits, reserve).means(run.edges)).any():
            for name, mw in held.items():
                found.activated[name] = mw * share + found.activated.get(name, 0)
                # Its plan must lie within its zone too, unless a call is all that a standing unit runs for.
                if reserve.spinning or not limits.point.is_anchored:
                    for direction in ("up", "down"):
                        found.rooms.setdefault((name, direction), mw * 0)


def _planned_power(
    limits: Limits, found: ReserveVariables, name: str, machine: MachineVariables
) -> Expression:
    sign = 1 if name in limits.point.run.watercourse.units else -1
    return (
        machine.power_setpoint - found.activated[name] * sign
        if name in found.activated
        else machine.power_setpoint
    )


def _add_rooms(limits: Limits, found: ReserveVariables, machines: dict[str, MachineVariables]) -> None:
    program, watercourse = limits.program, limits.point.run.watercourse
    for (name, direction), needed in found.rooms.items():
        machine, planned = machines[name], _planned_power(limits, found, name, machines[name])
        is_rising = raises_power(watercourse, name, direction)
        room = machine.power_bound(-1) - planned if is_rising else planned - machine.power_bound(0)
        found.spare_rooms[name, direction] = room - needed
        program.add_constraints((f"{direction}ward room", name), needed - room, high=0)
    for name, needed in found.standing.items():
        top = machines[name].curves[-1].power_range[:, -1]
        program.add_constraints(("standing room", name), needed + machines[name].on * top, high=top)


def _add_deratings(limits: Limits, found: ReserveVariables, machines: dict[str, MachineVariables]) -> None:
    """planned power + the reserve that would raise it <= the derating"""
    run, periods = limits.point.run, limits.program.periods
    for owner in run.case.limits.derating:
        names = [name for name in units_of(run.case, owner) if name in machines]
        rising = [(name, "up" if name in run.watercourse.units else "down") for name in names]
        held = [found.rooms[key] for key in rising if key in found.rooms]
        if held := held + [found.standing[name] for name in names if name in found.standing]:
            planned = (_planned_power(limits, found, name, machines[name]) for name in names)
            limits.add_soft(
                "max_power",
                owner,
                "MW",
                total([*planned, *held], periods),
                derated_power(run.case, owner, run.edges),
            )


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
    limits: Limits,
    found: ReserveVariables,
    product: str,
    reserve: Reserve,
    capabilities: dict[str, Capability],
    machines: dict[str, MachineVariables],
) -> None:
    """sum over m of r[p,m] = the product's total. A pooled one is shared out anew for each direction."""
    program, run = limits.program, limits.point.run
    is_called = _called(limits, reserve).strictest(run.edges, 1) > 0
    spinning: dict[str, Expression] = {}
    for direction in reserve.directions:
        if reserve.pooled or not spinning:
            spinning = {
                name: program.add_variables((product, name), 0, c.most) for name, c in capabilities.items()
            }
            held = dict(spinning)
            for name, capability in capabilities.items():
                machine, is_only_up = (
                    machines[name],
                    direction == "up" and (reserve.pooled or reserve.direction == "up"),
                )
                if machine.has_commitment:
                    # Without this, a machine that is a little on could hold all, and the bound is loose.
                    program.add_constraints(
                        (product, name), spinning[name] - machine.on * capability.most, high=0
                    )
                if machine.has_commitment and is_only_up and may_stand(reserve, run.watercourse, name):
                    standing = program.add_variables(
                        (f"{product} standing", name), 0, capability.most * ~is_called
                    )
                    found.standing[name] = standing + found.standing.get(name, 0)
                    held[name] += standing
            program.add_equalities(
                ("reserve", product), total(held.values(), program.periods) - found.totals[product]
            )
            found.held.setdefault(product, held)
        for name, capability in capabilities.items():
            needs_gamma = direction == capability.falling and not machines[name].has_commitment
            room = spinning[name] * (capability.gamma if needs_gamma else 1.0)
            found.rooms[name, direction] = room + found.rooms.get((name, direction), 0)


def _add_endurance(limits: Limits, found: ReserveVariables, machines: dict[str, MachineVariables]) -> None:
    program, point, run = limits.program, limits.point, limits.point.run
    needs: dict[Backing, Expression] = {}
    for product, held in found.held.items():
        reserve = run.case.market.reserves[product]
        for name in held:
            for backing in backings_of(run.case, reserve, name):
                assert reserve.endurance is not None
                mm3_per_mw = (
                    planned_flow_per_power(point, reserve, name, machines[name])
                    * reserve.endurance.seconds
                    / 1e6
                )
                needs[backing] = held[name] * mm3_per_mw + needs.get(backing, 0)
    for backing, needed in needs.items():
        label = "endurance", backing.reservoirs[0]
        needed *= 1 + point.back_off.margin("reserve", backing.reservoirs[0], 0.01, per_unit=0)
        at_end, at_start = _available(limits, backing)
        program.add_constraints(label, needed - at_end, high=0)
        if program.states is None:  # The simulator asks for it all through a period, and so at its start.
            program.add_constraints(label, needed - at_end.previous(at_start), high=0)


def _available(limits: Limits, backing: Backing) -> tuple[Expression, float]:
    """The Mm3 of water or of room at the end of each period, and at the start."""
    case, volumes, periods = limits.point.run.case, limits.water.volumes, limits.program.periods
    if backing.need == "water":
        stored = total((volumes[name] for name in backing.reservoirs), periods)
        return stored, sum(case.start_volumes[name] for name in backing.reservoirs)
    crests = {name: case.watercourse.reservoirs[name].spill_volume for name in backing.reservoirs}
    room = total(
        ((-volumes[name] + crest) * ~limits.point.is_full(name) for name, crest in crests.items()), periods
    )
    return room, sum(max(crest - case.start_volumes[name], 0) for name, crest in crests.items())


def planned_flow_per_power(
    point: LinearisationPoint, reserve: Reserve, name: str, machine: MachineVariables
) -> Floats:
    """The m3/s that a MW takes: as in a run that the plan stays near, or else the most on the curves."""
    rates = [(c.flows / np.maximum(c.powers, 1e-9) * (c.powers > 0)).max(axis=1) for c in machine.curves]
    in_the_run = (
        flow_per_power(point.run, reserve, name)
        if point.is_anchored or point.is_commitment_fixed
        else 0 * point.hours
    )
    return np.where(in_the_run > 0, in_the_run, np.max(rates, axis=0))


def keep_reserves(
    limits: Limits, reserves: ReserveVariables, planned: Sold, is_fixed: Mapping[str, Mask]
) -> None:
    """Where a machine is frozen or locked, it holds what the plan gave it: no more, and if it can no less."""
    program, run = limits.program, limits.point.run
    for product, machines in reserves.held.items():
        reserve = run.case.market.reserves[product]
        if reserve.obligation is not None and product not in planned:
            continue  # Any room will do for it.
        if reserve.pooled:  # Only its total counts, which can change as long as any machine can.
            in_all = sum(planned.get(product, {}).values(), 0 * run.hours)
            stays = np.all([is_fixed[name] for name in run.watercourse.machines], axis=0)
            program.add_constraints(("reserve", product), (reserves.totals[product] - in_all)[stays], high=0)
            continue
        for name, held in machines.items():
            mw, stays = planned.get(product, {}).get(name, 0 * run.hours), is_fixed[name]
            if stays.any():
                program.add_constraints((product, name), (held - mw)[stays], high=0)
                limits.add_soft(
                    "reserve", name, "MW", -held, np.where(stays & (mw > 0), -mw, np.nan), margin=0 * mw
                )


def add_obligations(limits: Limits, reserves: ReserveVariables, products: Iterable[str]) -> None:
    """a product's total >= its obligation"""
    run = limits.point.run
    for product in products:
        if (obligation := run.case.market.reserves[product].obligation) is not None:
            limits.add_soft(
                "reserve", product, "MW", -reserves.totals[product], -run.strictest(obligation, 1)
            )


def add_reserve_sales(limits: Limits, reserves: ReserveVariables) -> None:
    """Each product earns   (price + activation x its price) x hours x its total,   by block."""
    program, run = limits.program, limits.point.run
    for product, sold in reserves.totals.items():
        reserve = run.case.market.reserves[product]
        if reserve.price is not None:
            program.earnings.append(sold * (run.means(reserve.price) * run.hours))
        elif reserve.obligation is not None:  # Nobody pays for more.
            most = np.zeros(program.periods)
            np.fmax.at(most, blocks_of(reserve, run.time), run.strictest(reserve.obligation, 1))
            most = most[blocks_of(reserve, run.time)] + limits.point.back_off.margin("reserve", product, 0.01)
            program.add_constraints(("reserve", product), sold, high=most)
        if reserve.activation is not None:
            price = timeline_of(run.case, reserve.activation_price or run.case.market.price)
            program.earnings.append(
                sold * (product_means(run.edges, _called(limits, reserve), price) * run.hours)
            )
        if reserve.block is not None:
            blocks = blocks_of(reserve, run.time)
            by_block = program.add_variables(("block", product), count=blocks.max() + 1)
            program.add_equalities(("block", product), sold - by_block[blocks])
