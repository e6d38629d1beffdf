"""A machine's range of flow as a function of its head, since its range is given in MW."""

import numpy as np

from cascade_sim.toolkit.formulation import LEAST_FLOW, Expression, head_changes, total
from cascade_sim.toolkit.model import Floats
from optim.milp.model import Model

_A_LITTLE_HEAD = 0.05  # m
_NEAR = 0.05  # of the greatest flow
_WIDEST_MOVE = 0.1  # of the greatest flow: what a row gives way by, once the machine has left its zone.
_FIRST_INSET, _WIDEST_INSET = 1e-4, 0.003


def let_ranges_follow_the_head(model: Model) -> None:
    """The flow at each end of a zone moves by   dflow/dhead x the change in head,   or power would leave it.

    An end has rows where the last flow was near it. Power
    that is cut back to the zone draws other water than planned, so after drift it aims further in.
    """
    program, point = model.program, model.point
    nearness = _NEAR + (point.flow_radius or 0.0)
    price = model.highest_water_value * point.mm3_per_flow
    inset = np.minimum(point.back_off.margin("drift", "", _FIRST_INSET), _WIDEST_INSET)
    for plant_name, plant in point.run.watercourse.plants.items():
        production = point.production(plant_name)
        higher_up = production.raised(_A_LITTLE_HEAD)
        for name in (name for name, own in plant.machines.items() if not own.power_curve):
            machine, last = model.machines[name], point.planned_flows[name]
            head_change = _net_head_change(model, plant_name, name, production.flows.sum(axis=1))
            for number, zone in enumerate(plant.machines[name].zones):
                on, ends = machine.zones[number], machine.curves[number].flows[:, [0, -1]]
                has_range = (ends[:, 1] > 1.01 * ends[:, 0]) & (last > LEAST_FLOW) & model.is_decided(name)
                dflow_dhead = (higher_up.flow_range(name, zone) - ends) / _A_LITTLE_HEAD
                for end, sign in ((0, -1), (1, 1)):
                    is_near = abs(last - ends[:, end]) <= nearness * ends[:, 1]
                    at = np.flatnonzero(
                        has_range & is_near & ((abs(dflow_dhead[:, end]) > 1e-6) | (inset > 0))
                    )
                    bound = head_change * dflow_dhead[:, end] + on * (ends[:, end] * (1 - sign * inset))
                    excess = (machine.flow_in(number) - bound) * sign + (on - 1) * (_WIDEST_MOVE * ends[:, 1])
                    beyond = program.add_variables(("range", f"{name} by head"), periods=at)
                    program.add_constraints(("range", f"{name} by head"), excess[at] - beyond, high=0)
                    program.penalties.append(beyond * price[at])


def _net_head_change(model: Model, plant_name: str, name: str, last_flow: Floats) -> Expression:
    """More flow through the other units loses head in the conduit that they share."""
    point, periods = model.point, model.program.periods
    plant = point.run.watercourse.plants[plant_name]
    gross_change = total(head_changes(point, model.water, plant), periods)
    if name not in plant.units or not point.is_commitment_fixed:
        return gross_change
    others = (model.machines[n].flow_setpoint - point.planned_flows[n] for n in plant.units if n != name)
    return gross_change - total(others, periods) * (2 * plant.main_loss_factor * last_flow)
