"""Splitting a plant's schedule over its machines, for the least water or the most power.

Dynamic programming on a grid chooses which machines run; moving load between pairs of them, on the
plant's exact equations, then finds by how much.
"""

import math

from cascade_sim.engine.compiler import compiled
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

GRID = 60
WIDTH = GRID + 1
# Rows of the scratch array. Each machine's and each penstock's choices follow them.
_OPTION, _GROUP, _TOTAL, FIXED_ROWS = 0, WIDTH, 2 * WIDTH, 3
_PENALTY = 1e3


@compiled
def _set_range(machine: Record, tables: Tables, zone: Record, mode: int) -> None:
    """Express a zone in what is being split, at the machine's present head."""
    machine.hill, machine.low, machine.high = zone.hill, zone.low, zone.high
    if machine.kind == FIXED_SPEED:
        flow = flow_for(machine, tables, machine.head, 0.0)
        machine.low = machine.high = (
            power_at(machine, tables, machine.head, flow)[0] if mode == POWER else flow
        )
    elif mode != POWER:
        machine.low = flow_for(machine, tables, machine.head, zone.low)
        machine.high = min(flow_for(machine, tables, machine.head, zone.high), machine.usual_max_flow)


@compiled
def _price_options(
    machine: Record, plants: Plants, tables: Tables, mode: int, spacing: float, no_excess: bool
) -> None:
    """Write what each load on the grid costs this machine. Loads outside its zones carry a penalty."""
    scratch = plants.scratch
    for k in range(WIDTH):
        scratch[_OPTION + k] = math.inf if k else 0.0
    for z in range(machine.first_zone, machine.end_zone):
        _set_range(machine, tables, plants.zones[z], mode)
        for k in range(1, WIDTH):
            load = min(max(k * spacing, machine.low), machine.high)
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
            cost = (cost * k + abs(cost) * penalty) * spacing / load
            scratch[_OPTION + k] = min(scratch[_OPTION + k], cost)


@compiled
def _merge(scratch: Floats, into: int, option: int, choices: int) -> None:
    """Let one more option share each load. On a tie it takes the least, so the first machines run first."""
    for k in range(GRID, -1, -1):
        best, chosen = scratch[into + k], 0
        for j in range(1, k + 1):
            cost = scratch[into + k - j] + scratch[option + j]
            if cost < best and best - cost > 1e-9 * abs(cost):
                best, chosen = cost, j
        scratch[into + k], scratch[choices + k] = best, chosen


@compiled
def _commit(
    plant: Record,
    plants: Plants,
    tables: Tables,
    first: int,
    end: int,
    mode: int,
    target: float,
    no_excess: bool,
) -> None:
    machines, scratch, spacing = plants.machines, plants.scratch, target / GRID
    penstock_rows = FIXED_ROWS + end - first - plant.first_penstock
    for k in range(WIDTH):
        scratch[_TOTAL + k] = math.inf if k else 0.0
    for n in range(plant.first_penstock, plant.end_penstock):
        for k in range(WIDTH):
            scratch[_GROUP + k] = math.inf if k else 0.0
        loss_share = 0.0
        for i in range(first, end):
            machine = machines[i]
            if machine.penstock == n and machine.available:
                _price_options(machine, plants, tables, mode, spacing, no_excess)
                _merge(scratch, _GROUP, _OPTION, (FIXED_ROWS + i - first) * WIDTH)
                if machine.kind != POWER_CURVE:
                    loss_share = plants.penstocks[n].loss / max(machine.head, 1e-3)
        for k in range(1, WIDTH):
            cost = scratch[_GROUP + k]
            if cost < math.inf:
                flow = abs(cost) if mode == POWER else k * spacing
                scratch[_GROUP + k] += abs(cost) * min(loss_share * flow * flow, 1.0)
        _merge(scratch, _TOTAL, _GROUP, (penstock_rows + n) * WIDTH)

    left = GRID
    for n in range(plant.end_penstock - 1, plant.first_penstock - 1, -1):
        share = int(scratch[(penstock_rows + n) * WIDTH + left])
        left -= share
        for i in range(end - 1, first - 1, -1):
            machine = machines[i]
            if machine.penstock == n:
                taken = int(scratch[(FIXED_ROWS + i - first) * WIDTH + share]) if machine.available else 0
                share -= taken
                machine.target, machine.mode = taken * spacing, mode if taken else OFF


@compiled
def _fit(plants: Plants, tables: Tables, first: int, end: int, mode: int, target: float) -> float:
    """Bring the running machines into their zones with the same sum. Returns what is beyond them all."""
    machines, left = plants.machines, target
    for i in range(first, end):
        machine = machines[i]
        if machine.mode == OFF:
            continue
        nearest, chosen = math.inf, machine.first_zone
        for z in range(machine.first_zone, machine.end_zone):
            _set_range(machine, tables, plants.zones[z], mode)
            miss = max(machine.low - machine.target, machine.target - machine.high)
            if miss < nearest:
                nearest, chosen = miss, z
        _set_range(machine, tables, plants.zones[chosen], mode)
        machine.target = min(max(machine.target, machine.low), machine.high)
        left -= machine.target
    for i in range(first, end):
        machine = machines[i]
        if machine.mode != OFF:
            change = min(max(left, machine.low - machine.target), machine.high - machine.target)
            machine.target += change
            left -= change
    for i in range(first, end):
        machine = machines[i]
        if machine.mode != OFF:
            if left < 0:
                machine.target *= target / (target - left)
            if machine.has_nozzles:
                choose_nozzles(machine, plants.zones, tables)
    return max(left, 0.0)


@compiled
def _cost(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, first: int, end: int
) -> float:
    solve(plant, plants, tables, up, down)
    cost = 0.0
    for i in range(first, end):
        machine = plants.machines[i]
        if machine.mode == POWER:
            cost += machine.sign * machine.flow + _PENALTY * (machine.target - machine.power)
        elif machine.mode != OFF:
            cost += _PENALTY * distance_from_range(machine, plants.zones, machine.power)
            cost -= machine.sign * machine.power
    return cost


@compiled
def dispatch(
    plant: Record,
    plants: Plants,
    tables: Tables,
    up: float,
    down: float,
    pumps: bool,
    mode: int,
    target: float,
) -> float:
    """Set the mode and target of the plant's units, or of its pumps. Returns the part they cannot take."""
    machines = plants.machines
    first = int(plant.first_pump if pumps else plant.first_machine)
    end = int(plant.end_machine if pumps else plant.first_pump)
    for i in range(plant.first_machine, plant.end_machine):
        machines[i].flow = 0.0
    set_heads(plant, plants, tables, up, down)
    most = 0.0
    for i in range(first, end):
        machine = machines[i]
        machine.mode, machine.target = OFF, 0.0
        if machine.available:
            for z in range(machine.first_zone, machine.end_zone):
                _set_range(machine, tables, plants.zones[z], mode)
                machine.target = max(machine.target, machine.high)
            most += machine.target
    if target <= 0 or most <= 0:
        return target
    left = best = 0.0
    # If the machines chosen cannot take it all, choose again with none above its zone.
    for attempt in range(2):
        if target < most:
            _commit(plant, plants, tables, first, end, mode, target, attempt > 0)
        else:
            for i in range(first, end):
                machines[i].mode = mode if machines[i].target > 0 else OFF
        # A zone in m3/s moves with the head, which moves with the split.
        for _ in range(2 if mode == POWER else 6):
            left = _fit(plants, tables, first, end, mode, target)
            best = _cost(plant, plants, tables, up, down, first, end)
        if left <= 1e-9 * target or target >= most:
            break
    stride = min(target, most) / GRID * 2
    while stride > min(target, most) * 1e-4:
        improved = False
        for i in range(first, end):
            for j in range(first, end):
                giver, taker = machines[i], machines[j]
                if i == j or giver.mode == OFF or taker.mode == OFF:
                    continue
                moved = min(stride, giver.target - max(giver.low, 1e-6), taker.high - taker.target)
                if moved > 1e-9:
                    before = giver.target, taker.target
                    giver.target, taker.target = before[0] - moved, before[1] + moved
                    cost = _cost(plant, plants, tables, up, down, first, end)
                    if cost < best - 1e-9 * abs(best):
                        best, improved = cost, True
                    else:
                        giver.target, taker.target = before
        if not improved:
            stride /= 4
    return left
