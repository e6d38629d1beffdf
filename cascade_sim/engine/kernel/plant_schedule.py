"""When a whole plant is told what to do: by a schedule, or by a level to hold."""

import numpy as np

from cascade_sim.engine.compiler import compiled, expanded
from cascade_sim.engine.kernel.dispatch import dispatch
from cascade_sim.engine.kernel.error_control import HELD_FLOW_BAND
from cascade_sim.engine.kernel.machine import choose_nozzles
from cascade_sim.engine.kernel.plant import solve
from cascade_sim.engine.kernel.records import FLOW, NO, OFF, POWER, Inputs, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.setpoints import mode_and_setpoint
from cascade_sim.engine.kernel.totals import carried, switch

_UNLIMITED_FLOW = 1e5  # m3/s
_ROUNDING_ERROR = 1e-4  # m3/s. A share that is no larger does not start a unit.


@compiled
def dispatch_schedule(
    plant: Record, plants: Plants, network: Network, tables: Tables, inputs: Inputs, row: int
) -> None:
    """Share out the plant's own schedule, choose nozzles, and find the MW that each ramp leads to."""
    if not plant.needs_dispatch:
        return
    machines, settings = plants.machines, inputs.settings
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    for pumps in (False, True):
        power = settings[row, plant.pump_power_column if pumps else plant.power_column]
        flow = settings[row, plant.pump_flow_column if pumps else plant.flow_column]
        mode, load = mode_and_setpoint(power, flow, inputs.follow)
        holds_level = plant.holds_level and not pumps
        if holds_level:  # Asking for more than it can take finds its capacity.
            mode, load = FLOW, _UNLIMITED_FLOW
        if mode == OFF:
            continue
        left_over = dispatch(plant, plants, tables, up, down, pumps, mode, load)
        first = int(plant.first_pump if pumps else plant.first_machine)
        end = int(plant.end_machine if pumps else plant.first_pump)
        reporting = first  # What is left over is reported at the first machine that is out, if any is.
        for i in range(end - 1, first - 1, -1):
            machine = machines[i]
            if not machine.available:
                reporting = i
            if holds_level:
                machine.flow_share = machine.setpoint / max(load - left_over, 1e-12)
                machine.mode = OFF
                network.arcs[plant.arc].capacity = (load - left_over) * inputs.step
        machines[reporting].unmet_power = left_over if mode == POWER else 0.0
    for _ in range(2):  # The choice of nozzles changes the flows and heads.
        solve(plant, plants, tables, up, down)
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            machine.ramp_target = machine.setpoint if machine.mode == POWER else machine.power
            if machine.has_nozzles and machine.mode != OFF:
                choose_nozzles(machine, plants.zones, tables)


@expanded
def dispatch_held_flow(
    plant: Record, plants: Plants, network: Network, tables: Tables, when: int, step: float
) -> None:
    """Share out what a plant released to hold its level, if that has changed by more than 1%."""
    flow = carried(network.arcs[plant.arc], when) / step
    if not plant.holds_level or abs(flow - plant.dispatched_flow) <= HELD_FLOW_BAND * flow:
        return
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    pumps, mode = NO, np.int64(FLOW)  # A plain constant would have the dispatch compiled once more.
    taken = flow - dispatch(plant, plants, tables, up, down, pumps, mode, flow)  # type: ignore[arg-type]
    plant.dispatched_flow = flow
    for i in range(plant.first_machine, plant.first_pump):
        machine = plants.machines[i]
        if taken > 0:
            machine.flow_share = machine.setpoint / taken if machine.mode != OFF else 0.0
        switch(machine, machine.flow_share * flow > _ROUNDING_ERROR, when)
        machine.mode = OFF
