"""A plant's operating point: equations (4) to (10) of Skjelbred and Kong, solved to convergence.

Flows are signed, positive downhill, so that the same losses lower a turbine's head and raise a pump's.
"""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.machine import power_at, shaft_for, shaft_power
from cascade_sim.engine.kernel.records import (
    FIXED_SPEED,
    FLOW,
    HILL_CHART,
    OFF,
    POWER,
    POWER_CURVE,
    G,
    Plants,
    Record,
    Tables,
)
from cascade_sim.engine.kernel.tables import across, along

# The share of the head over which an operating point is carried along its tangent. The error is its square.
LINEAR_REACH = 2e-4
_LEAST_HEAD = 1e-3
_LEAST_DAMPING = 1e-4  # At 0 the power is at its peak, and the flow has no slope to follow.
_GOLDEN = (math.sqrt(5) - 1) / 2


@compiled
def set_heads(plant: Record, plants: Plants, tables: Tables, up: float, down: float) -> None:
    """Give each machine the net head that follows from the levels and all the machines' flows."""
    machines, penstocks = plants.machines, plants.penstocks
    for n in range(plant.first_penstock, plant.end_penstock):
        penstocks[n].flow = 0.0
    flow = generating = 0.0
    for i in range(plant.first_machine, plant.end_machine):
        signed = machines[i].sign * machines[i].flow
        penstocks[machines[i].penstock].flow += signed
        flow += signed
        generating += max(signed, 0.0)
    common = up - max(down, plant.outlet) - plant.main_loss * flow * abs(flow)
    common -= plant.impedance * (flow - plant.network_flow)
    plant.stiffness = 2 * plant.main_loss * abs(flow) + plant.impedance
    plant.up_slope, plant.down_slope = 1.0, -1.0 if down > plant.outlet else 0.0
    table_loss = 0.0
    if generating > 0:
        intake, by_up, intake_slope = across(tables, plant.intake_loss, up, generating + plant.bypass)
        tailrace, by_down, tail_slope = across(tables, plant.tailrace_loss, down, generating + plant.bypass)
        table_loss = intake + tailrace
        plant.stiffness += intake_slope + tail_slope
        plant.up_slope -= by_up
        plant.down_slope -= by_down
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        penstock = penstocks[machine.penstock]
        machine.head = common - penstock.loss * penstock.flow * abs(penstock.flow)
        if machine.sign > 0:
            machine.head -= table_loss


@inlined
def _seeks_flow(machine: Record) -> bool:
    return bool(machine.mode == POWER and machine.kind == HILL_CHART and not machine.limited)


@compiled
def _tangents(plant: Record, plants: Plants, tables: Tables) -> tuple[bool, float, float]:
    """Linearise each machine and eliminate them, penstock by penstock.

    Returns whether more flow still gives more power, the change in the head that all share under Newton's
    step, and that head's change per metre of gross head.
    """
    machines, penstocks = plants.machines, plants.penstocks
    for n in range(plant.first_penstock, plant.end_penstock):
        penstocks[n].push = penstocks[n].give = 0.0
    rising = True
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.push = machine.give = 0.0
        if _seeks_flow(machine):
            shaft, by_head, by_flow = shaft_power(machine, tables, machine.head, machine.flow)
            if machine.head > _LEAST_HEAD and by_flow > 0:
                machine.push, machine.give = (machine.shaft - shaft) / by_flow, -by_head / by_flow
            else:
                rising = False
        elif machine.kind == FIXED_SPEED and machine.mode != OFF:
            flow, machine.give = along(tables, machine.curve, machine.head)
            machine.push = flow - machine.flow
        penstocks[machine.penstock].push += machine.sign * machine.push
        penstocks[machine.penstock].give += machine.sign * machine.give
    push = give = 0.0
    for n in range(plant.first_penstock, plant.end_penstock):
        penstock = penstocks[n]
        damping = 1 + penstock.give * 2 * penstock.loss * abs(penstock.flow)
        rising = rising and damping > _LEAST_DAMPING
        penstock.gain = 1 / damping
        push += penstock.push * penstock.gain
        give += penstock.give * penstock.gain
    damping = 1 + plant.stiffness * give
    return rising and damping > _LEAST_DAMPING, -plant.stiffness * push / damping, 1 / damping


@compiled
def _newton(plant: Record, plants: Plants, tables: Tables, up: float, down: float) -> bool:
    machines = plants.machines
    for _ in range(12):
        set_heads(plant, plants, tables, up, down)
        rising, common, _gain = _tangents(plant, plants, tables)
        if not rising:
            return False
        settled = True
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            penstock = plants.penstocks[machine.penstock]
            own_loss = 2 * penstock.loss * abs(penstock.flow) * penstock.push
            change = machine.push + machine.give * (common - own_loss) * penstock.gain
            # The step that follows one this small would be its square.
            settled = settled and abs(change) <= 1e-6 * machine.flow
            machine.flow = max(machine.flow + change, 0.3 * machine.flow)
        if settled:
            return True
    return False


@compiled
def _power_within(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, share: float
) -> float:
    """Let each unit seek its power with at most `share` of its cap. Returns the MW on their shafts."""
    machines = plants.machines
    for i in range(plant.first_machine, plant.end_machine):
        if _seeks_flow(machines[i]):
            machines[i].flow = (share if machines[i].sign > 0 else 1.0) * machines[i].cap
    total = 0.0
    for _ in range(80):
        set_heads(plant, plants, tables, up, down)
        total, settled = 0.0, True
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            flow = machine.flow
            if _seeks_flow(machine):
                shaft, _by_head, by_flow = shaft_power(machine, tables, max(machine.head, _LEAST_HEAD), flow)
                # A pump's head rises with its flow, so a full step would overshoot.
                steepness = max(by_flow, shaft / flow) * (1.0 if machine.sign > 0 else 2.0)
                machine.flow = min(flow + (machine.shaft - shaft) / steepness, 2 * flow, 30 * machine.cap)
                if machine.sign > 0:
                    machine.flow = min(machine.flow, share * machine.cap)
                    total += min(shaft, machine.shaft) if machine.head > 0 else machine.head * flow
            elif machine.kind == FIXED_SPEED and machine.mode != OFF:
                machine.flow += 0.25 * (along(tables, machine.curve, machine.head)[0] - flow)
            settled = settled and abs(machine.flow - flow) <= 1e-9 * flow
        if settled:
            break
    return total


@compiled
def _most_power(plant: Record, plants: Plants, tables: Tables, up: float, down: float, gross: float) -> None:
    """Where the losses outgrow the flow, find the flows that come nearest to the schedule."""
    machines = plants.machines
    for i in range(plant.first_machine, plant.end_machine):
        machines[i].cap = machines[i].shaft / (G * gross)
    best, share, trial = -math.inf, 1.0, 1e-4
    while trial < 30:
        power = _power_within(plant, plants, tables, up, down, trial)
        if power > best + 1e-10 * abs(power):
            best, share = power, trial
        trial *= 1.25 if trial > 0.3 else 2.0
    low, high = share / 2, share * (1.25 if share > 0.3 else 2.0)
    trial = low + _GOLDEN * (high - low)
    best = _power_within(plant, plants, tables, up, down, trial)
    for _ in range(34):  # A golden-section search, in which `low` and `high` may change places.
        other = high + _GOLDEN * (low - high)
        power = _power_within(plant, plants, tables, up, down, other)
        if power > best:
            high, trial, best = trial, other, power
        else:
            low, high = high, other
    _power_within(plant, plants, tables, up, down, trial)
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        at_cap = machine.sign > 0 and machine.flow >= trial * machine.cap * (1 - 1e-9)
        if _seeks_flow(machine) and (at_cap or machine.head <= _LEAST_HEAD):
            machine.limited = True


@compiled
def solve(plant: Record, plants: Plants, tables: Tables, up: float, down: float) -> None:
    """Find each machine's flow, head and power from its mode and target."""
    machines = plants.machines
    gross = up - max(down, plant.outlet) + plant.impedance * plant.network_flow
    unknown = False
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.limited = False
        if machine.mode == OFF:
            machine.flow = 0.0
        elif machine.kind == FIXED_SPEED:
            machine.flow, unknown = along(tables, machine.curve, gross)[0], True
        elif machine.mode == FLOW:
            machine.flow = machine.target
        elif machine.kind == POWER_CURVE:
            machine.flow = along(tables, machine.inverse, machine.target)[0]
        elif gross <= _LEAST_HEAD:
            machine.flow, machine.limited = 0.0, True
        else:
            machine.shaft, unknown = shaft_for(machine, tables, machine.target), True
            machine.flow = machine.shaft / (G * gross) * (1.12 if machine.sign > 0 else 0.86)
    if unknown and not _newton(plant, plants, tables, up, down):
        _most_power(plant, plants, tables, up, down, gross)
    set_heads(plant, plants, tables, up, down)
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        if machine.mode == OFF:
            machine.power = 0.0
        elif _seeks_flow(machine):
            machine.power = machine.target
        else:
            machine.power = power_at(machine, tables, machine.head, machine.flow)[0]


@compiled
def linearise(plant: Record, plants: Plants, tables: Tables, up: float, down: float, step: float) -> None:
    """Lay a tangent through the solved point, for the steps to follow while the levels stay near."""
    machines = plants.machines
    plant.stiffness -= plant.impedance
    rising, _common, gain = _tangents(plant, plants, tables)
    plant.flow = plant.flow_slope = plant.pumped = plant.pumped_slope = 0.0
    plant.running, least_head = False, math.inf
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.line_flow, machine.line_power, machine.line_head = machine.flow, machine.power, machine.head
        machine.head_slope = gain * plants.penstocks[machine.penstock].gain if rising else 1.0
        machine.flow_slope = machine.give * machine.head_slope if rising else 0.0
        machine.power_slope = 0.0
        if machine.mode == OFF:
            continue
        plant.running = True
        if not _seeks_flow(machine):
            _power, by_head, by_flow = power_at(machine, tables, machine.head, machine.flow)
            machine.power_slope = by_head * machine.head_slope + by_flow * machine.flow_slope
        if machine.kind != POWER_CURVE:
            least_head = min(least_head, abs(machine.head))
            if machine.flow_slope != 0:
                least_head = min(least_head, 2 * abs(machine.flow / machine.flow_slope))
        if machine.sign > 0:
            plant.flow += machine.flow * step
            plant.flow_slope += machine.flow_slope * step
        else:
            plant.pumped += machine.flow * step
            plant.pumped_slope += machine.flow_slope * step
    reach = LINEAR_REACH * least_head if plant.has_head else math.inf
    # The tangent does not hold across the outlet level, where the tailwater starts to count.
    plant.reach = min(reach, max(abs(down - plant.outlet), 0.05 * reach))
    plant.up_at, plant.down_at, plant.shift, plant.shift_booked = up, down, 0.0, 0.0
    plant.by_up, plant.by_down = plant.up_slope, plant.down_slope
