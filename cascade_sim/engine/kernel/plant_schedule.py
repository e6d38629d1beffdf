"""When a whole plant is told what to do: by a schedule, or by a level to hold."""

import numpy as np

from cascade_sim.engine.compiler import compiled
from cascade_sim.engine.kernel.dispatch import dispatch
from cascade_sim.engine.kernel.machine import choose_nozzles
from cascade_sim.engine.kernel.plant import solve
from cascade_sim.engine.kernel.records import FLOW, OFF, POWER, Floats, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.setpoints import followed
from cascade_sim.engine.kernel.totals import carried, switch

_ALL_IT_CAN = 1e5  # m3/s


@compiled
def split_schedule(
    plant: Record,
    plants: Plants,
    network: Network,
    tables: Tables,
    settings: Floats,
    row: int,
    follow: int,
    step: float,
) -> None:
    """Share out the plant's own schedule, choose nozzles, and find the MW that each ramp leads to."""
    if not plant.needs_dispatch:
        return
    machines, arc = plants.machines, network.arcs[plant.arc]
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    for pumps in (False, True):
        power = settings[row, plant.pump_power_column if pumps else plant.power_column]
        mode, target = followed(
            power, settings[row, plant.pump_flow_column if pumps else plant.flow_column], follow
        )
        holding = plant.holding and not pumps
        if holding:
            mode, target = FLOW, _ALL_IT_CAN
        if mode == OFF:
            continue
        left = dispatch(plant, plants, tables, up, down, pumps, mode, target)
        first = int(plant.first_pump if pumps else plant.first_machine)
        end = int(plant.end_machine if pumps else plant.first_pump)
        blamed = first
        for i in range(end - 1, first - 1, -1):
            blamed = blamed if machines[i].available else i
            if holding:
                machines[i].part = machines[i].target / max(target - left, 1e-12)
                machines[i].mode, arc.capacity = OFF, (target - left) * step
        machines[blamed].unmet = left if mode == POWER else 0.0
    for _ in range(2):
        solve(plant, plants, tables, up, down)
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            machine.goal = machine.target if machine.mode == POWER else machine.power
            if machine.has_nozzles and machine.mode != OFF:
                choose_nozzles(machine, plants.zones, tables)


@compiled
def split_held_flow(
    plant: Record, plants: Plants, network: Network, tables: Tables, when: int, step: float
) -> None:
    """Share out what a plant released to hold its level, if that has changed by more than a trifle."""
    flow = carried(network.arcs[plant.arc], when) / step
    if not plant.holding or abs(flow - plant.split_flow) <= 0.01 * flow:
        return
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    # Plain constants would have Numba compile a second copy of the split, just for them.
    taken = flow - dispatch(plant, plants, tables, up, down, np.bool_(False), np.int64(FLOW), flow)  # type: ignore[arg-type]
    plant.split_flow = flow
    for i in range(plant.first_machine, plant.first_pump):
        machine = plants.machines[i]
        if taken > 0:
            machine.part = machine.target / taken if machine.mode != OFF else 0.0
        switch(machine, machine.part * flow > 0, when)
        machine.mode = OFF
