"""Unit commitment and load dispatch within a plant, for the least water or the most power.

    a load in MW:    minimise sum(sign x q)  subject to  sum(p) = load
    a load in m3/s:  maximise sum(sign x p)  subject to  sum(q) = load

Each machine is off or within one of its zones. Dynamic programming on a grid of loads chooses which machines
run; moving load between pairs of them, on the plant's exact equations, then finds by how much.
"""

import math

from cascade_sim.engine.compiler import compiled, expanded
from cascade_sim.engine.kernel.machine import choose_nozzles, distance_from_range, flow_for, power_at
from cascade_sim.engine.kernel.plant import set_heads, solve
from cascade_sim.engine.kernel.records import (
    FIXED_SPEED,
    OFF,
    POWER,
    POWER_CURVE,
    Floats,
    Plants,
    Record,
    Tables,
)

GRID = 60  # The parts that the load is cut into.
WIDTH = GRID + 1
# Where the rows of the scratch array start: the cost of each load for one machine, for one penstock's
# machines and for the plant. A row of decisions for each machine and each penstock follows them.
_MACHINE_COST, _PENSTOCK_COST, _PLANT_COST = 0, WIDTH, 2 * WIDTH
FIXED_ROWS = 3
_PENALTY = 1e3


@compiled
def dispatch(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, pumps: bool, mode: int, load: float
) -> float:
    """Set the mode and setpoint of the plant's units, or of its pumps. Returns the load they cannot take."""
    machines = plants.machines
    first = int(plant.first_pump if pumps else plant.first_machine)
    end = int(plant.end_machine if pumps else plant.first_pump)
    for i in range(plant.first_machine, plant.end_machine):
        machines[i].flow = 0.0
    set_heads(plant, plants, tables, up, down)
    capacity = _set_to_capacity(plants, tables, first, end, mode)
    if load <= 0 or capacity <= 0:
        return load

    left_over = cost = 0.0
    # If the machines chosen cannot take it all, choose again with none above its zone.
    for attempt in range(2):
        if load < capacity:
            _commit(plant, plants, tables, first, end, mode, load, attempt > 0)
        else:
            for i in range(first, end):
                machines[i].mode = mode if machines[i].setpoint > 0 else OFF
        # A zone in m3/s moves with the head, which moves with the dispatch.
        for _ in range(2 if mode == POWER else 6):
            left_over = _fit_to_zones(plants, tables, first, end, mode, load)
            cost = _exact_cost(plant, plants, tables, up, down, first, end)
        if left_over <= 1e-9 * load or load >= capacity:
            break
    _exchange_load(plant, plants, tables, up, down, first, end, min(load, capacity), cost)
    return left_over


@expanded
def _set_to_capacity(plants: Plants, tables: Tables, first: int, end: int, mode: int) -> float:
    """Switch the machines off, each with the most that it could take as its setpoint. Returns their sum."""
    capacity = 0.0
    for i in range(first, end):
        machine = plants.machines[i]
        machine.mode, machine.setpoint = OFF, 0.0
        if machine.available:
            for z in range(machine.first_zone, machine.end_zone):
                _set_load_range(machine, tables, plants.zones[z], mode)
                machine.setpoint = max(machine.setpoint, machine.max_load)
            capacity += machine.setpoint
    return capacity


@compiled
def _set_load_range(machine: Record, tables: Tables, zone: Record, mode: int) -> None:
    """Express a zone in MW or m3/s, as the load is, at the machine's present head."""
    machine.hill_chart = zone.hill_chart
    machine.min_load, machine.max_load = zone.min_power, zone.max_power
    if machine.kind == FIXED_SPEED:
        flow = flow_for(machine, tables, machine.head, 0.0)
        load = power_at(machine, tables, machine.head, flow)[0] if mode == POWER else flow
        machine.min_load = machine.max_load = load
    elif mode != POWER:
        machine.min_load = flow_for(machine, tables, machine.head, zone.min_power)
        machine.max_load = min(
            flow_for(machine, tables, machine.head, zone.max_power), machine.table_max_flow
        )


@compiled
def _tabulate_cost(
    machine: Record, plants: Plants, tables: Tables, mode: int, spacing: float, no_excess: bool
) -> None:
    """Write what each load on the grid costs this machine. Loads outside its zones carry a penalty."""
    scratch = plants.scratch
    for k in range(WIDTH):
        scratch[_MACHINE_COST + k] = math.inf if k else 0.0
    for z in range(machine.first_zone, machine.end_zone):
        _set_load_range(machine, tables, plants.zones[z], mode)
        for k in range(1, WIDTH):
            load = min(max(k * spacing, machine.min_load), machine.max_load)
            if load <= 0:
                continue
            if mode == POWER:
                cost = machine.sign * flow_for(machine, tables, machine.head, load)
            else:
                cost = -machine.sign * power_at(machine, tables, machine.head, load)[0]
            # Within one spacing of a zone, the other machines can usually take up the difference.
            miss = abs(k * spacing - load) / spacing
            is_near = miss < 1 and not (no_excess and k * spacing > load)
            penalty = 0.002 * miss if is_near else _PENALTY * miss
            cost_on_grid = (cost * k + abs(cost) * penalty) * spacing / load
            scratch[_MACHINE_COST + k] = min(scratch[_MACHINE_COST + k], cost_on_grid)


@compiled
def _add_stage(scratch: Floats, total: int, added: int, decisions: int) -> None:
    """One stage of the recursion:  total(k) = min over j of total(k - j) + added(j).

    On a tie it takes the least j, so that the first machines run first.
    """
    for k in range(GRID, -1, -1):
        best, chosen = scratch[total + k], 0
        for j in range(1, k + 1):
            cost = scratch[total + k - j] + scratch[added + j]
            if cost < best and best - cost > 1e-9 * abs(cost):
                best, chosen = cost, j
        scratch[total + k], scratch[decisions + k] = best, chosen


@compiled
def _commit(
    plant: Record,
    plants: Plants,
    tables: Tables,
    first: int,
    end: int,
    mode: int,
    load: float,
    no_excess: bool,
) -> None:
    """Choose the machines that run: first within each penstock, and then between the penstocks."""
    machines, scratch, spacing = plants.machines, plants.scratch, load / GRID
    penstock_rows = FIXED_ROWS + end - first - plant.first_penstock
    for k in range(WIDTH):
        scratch[_PLANT_COST + k] = math.inf if k else 0.0
    for n in range(plant.first_penstock, plant.end_penstock):
        for k in range(WIDTH):
            scratch[_PENSTOCK_COST + k] = math.inf if k else 0.0
        relative_loss_factor = 0.0
        for i in range(first, end):
            machine = machines[i]
            if machine.penstock == n and machine.available:
                _tabulate_cost(machine, plants, tables, mode, spacing, no_excess)
                _add_stage(scratch, _PENSTOCK_COST, _MACHINE_COST, (FIXED_ROWS + i - first) * WIDTH)
                if machine.kind != POWER_CURVE:
                    relative_loss_factor = plants.penstocks[n].loss_factor / max(machine.head, 1e-3)
        for k in range(1, WIDTH):  # The penstock takes the share k q^2 / h of the head.
            cost = scratch[_PENSTOCK_COST + k]
            if cost < math.inf:
                flow = abs(cost) if mode == POWER else k * spacing
                scratch[_PENSTOCK_COST + k] += abs(cost) * min(relative_loss_factor * flow * flow, 1.0)
        _add_stage(scratch, _PLANT_COST, _PENSTOCK_COST, (penstock_rows + n) * WIDTH)

    # Trace the decisions back, in parts of the grid.
    left_in_plant = GRID
    for n in range(plant.end_penstock - 1, plant.first_penstock - 1, -1):
        left_in_penstock = int(scratch[(penstock_rows + n) * WIDTH + left_in_plant])
        left_in_plant -= left_in_penstock
        for i in range(end - 1, first - 1, -1):
            machine = machines[i]
            if machine.penstock == n:
                decisions = (FIXED_ROWS + i - first) * WIDTH
                taken = int(scratch[decisions + left_in_penstock]) if machine.available else 0
                left_in_penstock -= taken
                machine.setpoint = taken * spacing
                machine.mode = mode if taken else OFF


@compiled
def _fit_to_zones(plants: Plants, tables: Tables, first: int, end: int, mode: int, load: float) -> float:
    """Bring the running machines into their zones with the same sum. Returns what is beyond them all."""
    machines, left_over = plants.machines, load
    for i in range(first, end):  # Each goes to its nearest zone.
        machine = machines[i]
        if machine.mode == OFF:
            continue
        nearest, chosen = math.inf, machine.first_zone
        for z in range(machine.first_zone, machine.end_zone):
            _set_load_range(machine, tables, plants.zones[z], mode)
            miss = max(machine.min_load - machine.setpoint, machine.setpoint - machine.max_load)
            if miss < nearest:
                nearest, chosen = miss, z
        _set_load_range(machine, tables, plants.zones[chosen], mode)
        machine.setpoint = min(max(machine.setpoint, machine.min_load), machine.max_load)
        left_over -= machine.setpoint
    for i in range(first, end):  # Those with room take up the difference.
        machine = machines[i]
        if machine.mode != OFF:
            change = min(
                max(left_over, machine.min_load - machine.setpoint), machine.max_load - machine.setpoint
            )
            machine.setpoint += change
            left_over -= change
    for i in range(first, end):  # A load below their minima is run as given.
        machine = machines[i]
        if machine.mode != OFF:
            if left_over < 0:
                machine.setpoint *= load / (load - left_over)
            if machine.has_nozzles:
                choose_nozzles(machine, plants.zones, tables)
    return max(left_over, 0.0)


@compiled
def _exact_cost(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, first: int, end: int
) -> float:
    """The objective at the present setpoints, with a penalty on each MW missing or outside a zone."""
    solve(plant, plants, tables, up, down)
    cost = 0.0
    for i in range(first, end):
        machine = plants.machines[i]
        if machine.mode == POWER:
            cost += machine.sign * machine.flow + _PENALTY * (machine.setpoint - machine.power)
        elif machine.mode != OFF:
            cost += _PENALTY * distance_from_range(machine, plants.zones, machine.power)
            cost -= machine.sign * machine.power
    return cost


@expanded
def _exchange_load(
    plant: Record,
    plants: Plants,
    tables: Tables,
    up: float,
    down: float,
    first: int,
    end: int,
    load: float,
    start_cost: float,
) -> None:
    """A pattern search: move load between pairs of running machines while that pays, in shrinking steps."""
    best, step_size = start_cost, load / GRID * 2
    while step_size > load * 1e-4:
        improved = False
        for i in range(first, end):
            for j in range(first, end):
                giver, taker = plants.machines[i], plants.machines[j]
                if i == j or giver.mode == OFF or taker.mode == OFF:
                    continue
                giver_had, taker_had = giver.setpoint, taker.setpoint
                moved = min(step_size, giver_had - max(giver.min_load, 1e-6), taker.max_load - taker_had)
                if moved > 1e-9:
                    giver.setpoint, taker.setpoint = giver_had - moved, taker_had + moved
                    cost = _exact_cost(plant, plants, tables, up, down, first, end)
                    if cost < best - 1e-9 * abs(best):
                        best, improved = cost, True
                    else:
                        giver.setpoint, taker.setpoint = giver_had, taker_had
        if not improved:
            step_size /= 4
