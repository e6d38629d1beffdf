"""From the flows that solve the least-change program to setpoints in the plan's own units."""

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.formulation.commitment import LEAST_FLOW
from cascade_sim.model.machines import Machine
from cascade_sim.model.reserves import can_regulate
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning.calls import without_calls
from cascade_sim.planning.replanning.controls import Control
from cascade_sim.planning.replanning.model import LeastChangeModel
from cascade_sim.planning.replanning.problem import Revision
from cascade_sim.planning.replanning.steps import in_whole_steps
from cascade_sim.planning.setpoints import Setpoints

_NEARLY_FULL = 0.99
_DECIMALS = 3
_LEAST_TRADE = 0.01  # MW


def revision_for(model: LeastChangeModel, values: Floats, pinned: dict[str, Mask]) -> Revision:
    """The plan that a solution stands for."""
    problem, reserves = model.problem, model.reserves.assigned(values)
    powers = {name: machine.power_setpoint.value(values) for name, machine in model.machines.items()}
    setpoints = without_calls(problem, _setpoints_for(model, values), powers, reserves)
    for name in model.machines if problem.step else ():
        new = setpoints[name]
        is_changed = new.differs_from(problem.setpoints[name])
        setpoints[name] = new.with_values(np.where(is_changed, in_whole_steps(new, problem.step), new.values))
    traded = problem.unchanged.plan.traded
    if model.position is not None:
        traded = (model.position.sold - model.position.bought).value(values)
    return Revision(setpoints, pinned, reserves, traded * (abs(traded) > _LEAST_TRADE))


def _setpoints_for(model: LeastChangeModel, values: Floats) -> Setpoints:
    """The setpoints that give a solution's flows. Where those are as planned, so are the setpoints."""
    problem, run = model.problem, model.point.run
    setpoints = dict(model.original)
    for name, flow in model.gate_flows.items():
        original, flows = setpoints[name], flow.value(values)
        is_changed = problem.is_free[name] & (abs(flows - original.values) > LEAST_FLOW)
        setpoints[name] = original.with_values(
            np.where(is_changed, flows.clip(0).round(_DECIMALS), original.values)
        )

    for plant_name, production in model.productions.items():
        flows = np.column_stack(
            [model.machines[name].flow_setpoint.value(values) for name in production.plant.machines]
        )
        solved = ProductionFunction(run, plant_name, production.up, production.down, flows)
        for name, flow in zip(production.plant.machines, flows.T, strict=True):
            control, machine = model.controls[name], model.machines[name]
            if not (is_changed := control.is_free & (abs(flow - control.planned.flow) > LEAST_FLOW)).any():
                continue
            # The program's own power keeps the limits on power, and the true curve's keeps its flows.
            power = (
                machine.power_setpoint.value(values)
                if control.is_power_limited
                else solved.power_at(name, flow)
            )
            if can_regulate(run.watercourse.machines[name]):
                if not control.is_power_limited:
                    power = _at_full_power(run.watercourse.machines[name], control, flow, power)
                power = power.clip(
                    machine.power_bound(0).value(values), machine.power_bound(-1).value(values)
                )
            new = np.where(control.original.by_flow, flow, power).round(_DECIMALS).clip(10.0**-_DECIMALS)
            new = np.where(flow > LEAST_FLOW, new, 0.0)
            setpoints[name] = control.original.with_values(np.where(is_changed, new, control.original.values))
    return setpoints


def _at_full_power(machine: Machine, control: Control, flow: Floats, power: Floats) -> Floats:
    """A machine at the top of its flows is told its greatest power, if that is what set the top."""
    greatest = machine.power_range[1]
    is_at_top = (flow > control.curves[-1].flows[:, -1] - LEAST_FLOW) & (power > _NEARLY_FULL * greatest)
    return np.where(is_at_top & (flow < machine.flow_range[1] * _NEARLY_FULL), greatest, power)
