"""The market in the least-change program: the position, the reserves sold, and the costs that may grow."""

import numpy as np

from cascade_sim.checking.costs import running_costs
from cascade_sim.checking.limits import penalties_of
from cascade_sim.checking.position import IMBALANCE_TOLERANCE, power_balance, timeline_of, when_sold
from cascade_sim.checking.reserves import Sold, sold_reserves, unassigned_obligations
from cascade_sim.engine.run import Run
from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.costs import add_penalties, add_running_costs, highest_cost_of
from cascade_sim.formulation.expression import Expression, total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.linearisation import MM3_PER_HOUR
from cascade_sim.formulation.peaks import add_limits_at_peaks
from cascade_sim.formulation.position import PositionVariables, add_power_balance
from cascade_sim.formulation.reserves import add_obligations, add_reserves, keep_reserves
from cascade_sim.model.market import POSITION
from cascade_sim.model.rules import Window
from cascade_sim.model.series import Floats, Mask, product_means
from cascade_sim.model.time import HOUR
from cascade_sim.planning.replanning import costs
from cascade_sim.planning.replanning.costs import MarketCosts
from cascade_sim.planning.replanning.problem import Problem

_LEAST_MOVE = 0.008  # MW. `check` lets a machine lack a little more.
_DECIMALS = 4
_LEAST_FLOW = 0.01  # m3/s


class SoldReserves:
    """Each product's total stays as it was sold, and moves between machines only where it must.

    An obligation that the schedule gives to no machine may be held anywhere.
    """

    def __init__(
        self, problem: Problem, limits: Limits, machines: dict[str, MachineVariables], prices: MarketCosts
    ) -> None:
        self._problem, self._limits, self._prices = problem, limits, prices
        run = problem.run
        self._planned = sold_reserves(run)
        obligations = unassigned_obligations(run, self._planned)
        self.variables = add_reserves(limits, machines, [*self._planned, *obligations])
        add_obligations(limits, self.variables, obligations)
        self._stays = {name: self._must_stay(name) for name in run.watercourse.machines}
        keep_reserves(limits, self.variables, self._planned, self._stays)
        for product in self._planned:
            self._keep_total(product)
        self._add_back_off(machines)
        add_limits_at_peaks(limits, self.variables, machines)

    def _must_stay(self, name: str) -> Mask:
        """A unit that holds a level has no setpoint to leave room with, so it takes on nothing."""
        problem, run = self._problem, self._problem.run
        is_at_fault = problem.faults.intervals_with([name], run.edges)
        return problem.fixed.stays(name, run.edges) | (~problem.is_free[name] & ~is_at_fault)

    def _needed(self, product: str) -> Floats:
        """The MW that the machines which may change must hold between them."""
        run, planned = self._problem.run, self._planned[product]
        reserve, in_all = run.case.market.reserves[product], sum(planned.values(), 0 * run.hours)
        if reserve.pooled:
            return in_all
        obliged = (
            in_all if reserve.obligation is None else np.fmax(in_all, run.strictest(reserve.obligation, 1))
        )
        return (
            obliged - sum(mw * self._stays[name] for name, mw in planned.items())
        ) * ~self._problem.is_frozen

    def _keep_total(self, product: str) -> None:
        program, run, needed = self._limits.program, self._problem.run, self._needed(product)
        held, price = self.variables.held[product], self._prices.moving_reserve * run.hours
        if run.case.market.reserves[product].pooled:
            in_all = self.variables.totals[product]
            self._limits.add_soft("reserve", product, "MW", -in_all, np.where(needed > 0, -needed, np.nan))
            program.penalties.append(in_all * price)
            return
        in_all = total((mw * ~self._stays[name] for name, mw in held.items()), program.periods)
        zeros = 0 * needed
        self._limits.add_soft(
            "reserve",
            product,
            "MW",
            -in_all,
            np.where(needed > 0, -needed, np.nan),
            margin=zeros,
            tolerance=zeros,
        )
        program.add_constraints(("reserve", product), in_all, high=needed)
        for position, (name, mw) in enumerate(held.items()):
            # Taking more costs, so that a reserve stays where it is, or else goes to the first that has room.
            taken = program.add_variables((f"{product} taken on", name))
            program.add_constraints(
                (f"{product} taken on", name), mw - taken, high=self._planned[product].get(name, 0)
            )
            program.penalties.append(taken * (price * (1 + 0.01 * position)))

    def _add_back_off(self, machines: dict[str, MachineVariables]) -> None:
        """spare room >= margin x on,   where the simulator found too little"""
        program, point = self._limits.program, self._limits.point
        for (name, _), spare in self.variables.spare_rooms.items():
            margin = point.back_off.margin("reserve", name, 0.01)
            lacking = program.add_variables(("reserve margin used", name), count=int((margin > 0).sum()))
            program.add_constraints(
                ("reserve margin", name), (spare - machines[name].on * margin)[margin > 0] + lacking, low=0
            )
            program.penalties.append(lacking * (costs.MARGIN * point.mm3_per_flow[margin > 0]))

    def assigned(self, values: Floats) -> Sold:
        """What each machine holds in a solution. What none has room for stays where it was, as a finding."""
        return {product: self._assigned(product, values) for product in self._planned}

    def _assigned(self, product: str, values: Floats) -> dict[str, Floats]:
        run, old = self._problem.run, self._planned[product]
        nothing, solved = 0 * run.hours, self.variables.held[product]
        names = list(old | solved)
        before = np.array([old.get(name, nothing) for name in names])
        after = np.array(
            [solved[name].value(values).clip(0) if name in solved else nothing for name in names]
        )
        stays = np.array([self._stays[name] for name in names])
        if run.case.market.reserves[product].pooled:  # Only its total counts, unless a holder is out.
            stays = stays | ~((before > 0) & [run.is_out(name) for name in names]).any(axis=0)
        given_up, taken_on = (((after - before) * sign * ~stays).clip(0) for sign in (-1, 1))
        given_up[given_up < _LEAST_MOVE] = 0
        lacking = (
            0
            if run.case.market.reserves[product].pooled
            else self._needed(product) - (before * ~stays).sum(axis=0)
        )
        taken_on = _at_most(taken_on, given_up.sum(axis=0) + np.clip(lacking, 0, None))
        # The others are relieved first, so that the lack shows where the plan had it.
        is_at_fault = np.array([self._problem.faults.intervals_with([name], run.edges) for name in names])
        relieved = _at_most(given_up * ~is_at_fault, taken_on.sum(axis=0))
        relieved += _at_most(given_up * is_at_fault, taken_on.sum(axis=0) - relieved.sum(axis=0))
        change = taken_on - relieved
        held = np.where(change == 0, before, (before + change).round(_DECIMALS))
        return {name: mw for name, mw in zip(names, held, strict=True) if name in old or mw.any()}


def _at_most(parts: Floats, most: Floats) -> Floats:
    """Scale down the parts in each interval whose sum is more than that."""
    return parts * np.minimum(most / np.maximum(parts.sum(axis=0), 1e-12), 1)


def _net_output(problem: Problem, limits: Limits) -> Expression:
    """A plant that holds a level shares out its flow as the simulator does, so only that flow counts."""
    run, powers, periods = limits.point.run, limits.powers, limits.program.periods
    parts = [-powers[name] for name in run.watercourse.pumps]
    for name, plant in run.watercourse.plants.items():
        power = total((powers[unit] for unit in plant.units), periods)
        if name in run.case.schedule.hold_level:
            is_held, flow = np.isnan(problem.setpoints[next(iter(plant.units))].values), run.flow(name)
            ran = sum(map(run.machine_power, plant.units), 0 * flow)
            is_known = is_held & (flow > _LEAST_FLOW)
            per_flow = np.divide(ran, flow, 0 * flow, where=is_known)
            power = power * ~is_known + limits.water.flows[name] * per_flow
        parts.append(power)
    return total(parts, periods)


def _trade_while_sold(run: Run) -> Floats:
    """The mean trade over the part of each period for which there is a position."""
    sold, periods = when_sold(run.case), run.time.edges
    return product_means(periods, timeline_of(run.case, run.case.schedule.trade), sold) / sold.means(
        periods
    ).clip(1e-9)


def add_position(
    problem: Problem, limits: Limits, reserves: SoldReserves, prices: MarketCosts
) -> PositionVariables | None:
    """Keep the position, or trade. An imbalance that is too small to report may stay."""
    run, program = problem.run, limits.program
    if run.case.market.position is None:
        return None
    delivered = _net_output(problem, limits) - total(reserves.variables.activated.values(), program.periods)
    planned, is_frozen = power_balance(run), problem.fixed.is_frozen(run.time.edges)
    small = planned.imbalance * (abs(planned.imbalance) <= IMBALANCE_TOLERANCE)
    rounding = 0.0 if problem.step is None else max(0.85 * IMBALANCE_TOLERANCE, 0.501 * problem.step)
    allowed = (
        np.where(is_frozen, -np.inf, np.minimum(small, -rounding)),
        np.where(is_frozen, np.inf, np.maximum(small, rounding)),
    )
    position = add_power_balance(limits, delivered, _trade_while_sold(run), ~is_frozen, allowed)
    hours = np.diff(run.time.edges) / HOUR
    if prices.damping:  # Or a small correction would be traded, to spare the machines their damping.
        step, last = (
            program.add_variables(("step", POSITION), count=len(hours)),
            _trade_while_sold(limits.point.run),
        )
        for sign in (1, -1):
            program.add_constraints(("step", POSITION), (position.trade - last) * sign - step, high=0)
        program.penalties.append(step * (2 * prices.damping * prices.most_flow * hours))
    program.penalties.append((position.bought + position.sold) * (prices.trading * hours))
    return position


def add_growth_of_costs(problem: Problem, limits: Limits, prices: MarketCosts) -> None:
    """Weigh the costs and penalties that a change adds. Those that the plan has are no reason for one."""
    run, program = problem.run, limits.program
    planned = running_costs(run)
    pairs = [(cost, planned[key]) for key, cost in add_running_costs(limits).items()]
    for constraint, cost in add_penalties(limits):
        old = penalties_of(run, constraint)
        pairs.append((cost[-1:] if constraint.window is Window.AT_END else cost, old))
    if not pairs:
        return
    # However large, money ranks after the position, and after every limit.
    highest_cost = highest_cost_of(run.case, 1 / prices.least_flow) * MM3_PER_HOUR * prices.most_flow
    weight = min(prices.money, prices.imbalance / max(2 * highest_cost, 1e-9))
    for cost, old in pairs:
        growth = program.add_variables(("growth of a cost", ""), count=cost.size)
        program.add_constraints(("growth of a cost", ""), cost * weight - growth, high=old * weight)
        program.penalties.append(growth)
