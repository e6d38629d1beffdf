"""A plant's power at given flows, outside any run."""

from cascade_sim.engine.compiler import entry_point
from cascade_sim.engine.kernel.machine import choose_nozzles, power_at
from cascade_sim.engine.kernel.plant import set_heads
from cascade_sim.engine.kernel.records import FLOW, Floats, Plants, Tables


@entry_point
def powers_at(
    plants: Plants, tables: Tables, number: int, levels: Floats, flows: Floats, powers: Floats
) -> None:
    """For each row of the two levels and of the machines' flows, write the machines' MW."""
    plant = plants.records[number]
    for row in range(len(flows)):
        for j in range(flows.shape[1]):
            machine = plants.machines[plant.first_machine + j]
            machine.mode, machine.flow, machine.setpoint = FLOW, flows[row, j], flows[row, j]
        set_heads(plant, plants, tables, levels[row, 0], levels[row, 1])
        for j in range(flows.shape[1]):
            machine = plants.machines[plant.first_machine + j]
            machine.hill_chart = plants.zones[machine.first_zone].hill_chart
            if machine.has_nozzles and machine.flow > 0:
                choose_nozzles(machine, plants.zones, tables)
            powers[row, j] = power_at(machine, tables, machine.head, machine.flow)[0]
