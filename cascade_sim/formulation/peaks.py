"""Limits on flow and power while a reserve is called for only a part of an interval.

The program has a machine's mean, and the limit holds at the peak of the call too:

    mean + sum of (the peak share - the mean share) x the reserve held <= the limit
"""

from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.expression import total
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.reserves import ReserveVariables, planned_flow_per_power
from cascade_sim.model.constraints import constraints_of, members_of, units_of
from cascade_sim.model.reserves import activated_products, activated_share
from cascade_sim.model.rules import Window


def add_limits_at_peaks(
    limits: Limits, reserves: ReserveVariables, machines: dict[str, MachineVariables]
) -> None:
    point, run, case = limits.point, limits.point.run, limits.point.run.case
    products = [product for product in activated_products(case) if product in reserves.held]
    for constraint in constraints_of(case) if products else ():
        if constraint.is_on_state or constraint.window is not Window.THROUGHOUT or constraint.penalty:
            continue
        name, sense, swings = constraint.object, constraint.sense, []
        for product in products:
            reserve = case.market.reserves[product]
            share = activated_share(reserve, run.time)
            for machine in sorted(
                reserves.held[product].keys() & {*units_of(case, name), *members_of(case, name)}
            ):
                sign = sense * (1 if machine in case.watercourse.units else -1)
                beyond_mean = sign * (share.strictest(run.edges, sign) - share.means(run.edges))
                per_mw = (
                    1
                    if constraint.quantity == "power"
                    else planned_flow_per_power(point, reserve, machine, machines[machine])
                )
                if (beyond_mean > 1e-9).any():
                    swings.append(reserves.held[product][machine] * (beyond_mean * per_mw))
        if swings:
            peak = limits.quantity(constraint.quantity, name) * sense + total(swings, limits.program.periods)
            limits.add_soft(
                constraint.kind,
                name,
                constraint.unit,
                peak,
                sense * constraint.strictest_bound(run.time, run.edges),
            )
