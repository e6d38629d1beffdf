"""A plant's operating point: equations (4) to (10) of Skjelbred and Kong, solved to convergence.

    gross head = up - max(down, outlet level)
    net head = gross head - k_main Q |Q| - k_penstock Q_p |Q_p| - intake loss - tailrace loss

Heads are in m, the plant's flow Q and a penstock's Q_p in m3/s, and k in m per (m3/s)^2. Flows are signed,
positive downhill, so that the same losses lower a turbine's head and raise a pump's.
"""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.machine import distance_from_range, power_at, shaft_power, shaft_power_for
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
from cascade_sim.engine.kernel.tables import interpolate, interpolate_family

# The share of the head over which a linearisation is trusted. The error is its square.
RELATIVE_VALIDITY_RADIUS = 2e-4
_LEAST_WIDENING, _MOST_WIDENING = 1.2, 10.0  # Of that radius, in a stride.
_NEAR_PEAK = 1.3  # m of net head for each m of gross head, which is infinite at the peak of power.
_TANGENT_ERROR = 5e-5  # m3/s in a stride. That is at most 30 m3 a week.
_MIN_HEAD = 1e-3  # m
_MIN_PIVOT = 1e-4  # At 0 the power is at its peak, and the Jacobian is singular.
_NEAR_SETPOINT = 0.2  # The share within which the last solve gives a good first guess.
_GOLDEN = (math.sqrt(5) - 1) / 2


@compiled
def set_heads(plant: Record, plants: Plants, tables: Tables, up: float, down: float) -> None:
    """Give each machine the net head that follows from the levels and all the machines' flows."""
    machines, penstocks = plants.machines, plants.penstocks
    for n in range(plant.first_penstock, plant.end_penstock):
        penstocks[n].flow = 0.0
    flow = generating_flow = 0.0
    for i in range(plant.first_machine, plant.end_machine):
        signed_flow = machines[i].sign * machines[i].flow
        penstocks[machines[i].penstock].flow += signed_flow
        flow += signed_flow
        generating_flow += max(signed_flow, 0.0)

    gross_head = up - max(down, plant.outlet_level)
    main_loss = plant.main_loss_factor * flow * abs(flow)
    tunnel_loss = plant.impedance * (flow - plant.tunnel_flow)
    shared_head = gross_head - main_loss - tunnel_loss
    plant.dloss_dflow = 2 * plant.main_loss_factor * abs(flow) + plant.impedance
    plant.trial_dhead_dup = 1.0
    plant.trial_dhead_ddown = -1.0 if down > plant.outlet_level else 0.0

    table_loss = 0.0
    if generating_flow > 0:
        passing = generating_flow + plant.bypass_flow
        intake, dintake_dup, dintake_dflow = interpolate_family(tables, plant.intake_loss, up, passing)
        tail, dtail_ddown, dtail_dflow = interpolate_family(tables, plant.tailrace_loss, down, passing)
        table_loss = intake + tail
        plant.dloss_dflow += dintake_dflow + dtail_dflow
        plant.trial_dhead_dup -= dintake_dup
        plant.trial_dhead_ddown -= dtail_ddown

    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        penstock = penstocks[machine.penstock]
        machine.head = shared_head - penstock.loss_factor * penstock.flow * abs(penstock.flow)
        if machine.sign > 0:
            machine.head -= table_loss


@inlined
def _solves_for_flow(machine: Record) -> bool:
    return bool(machine.mode == POWER and machine.kind == HILL_CHART and not machine.limited)


@inlined
def _eliminate_jacobian(plant: Record, plants: Plants, tables: Tables) -> tuple[bool, float, float]:
    """Solve the plant's Newton system. Its Jacobian is a tree, so it is eliminated from the machines up.

    With s a `flow_step` in m3/s, g a `dflow_dnet_head`, and dH the change in the head that all share, in m:

        machine:   dq = s + g dh
        penstock:  dh = r (dH - 2 k |Q_p| s_p),  where r = 1 / (1 + 2 k |Q_p| g_p) is its `head_response`
        plant:     dH = (d(gross head) - L sum(r s_p)) / (1 + L sum(r g_p)),  where L is `dloss_dflow`

    Returns whether more flow still gives more power, dH at a fixed gross head, and dH / d(gross head).
    """
    machines, penstocks = plants.machines, plants.penstocks
    for n in range(plant.first_penstock, plant.end_penstock):
        penstocks[n].flow_step = penstocks[n].dflow_dnet_head = 0.0
    is_below_peak = True
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.flow_step = machine.dflow_dnet_head = 0.0
        if _solves_for_flow(machine):
            shaft, dshaft_dhead, dshaft_dflow = shaft_power(machine, tables, machine.head, machine.flow)
            if machine.head > _MIN_HEAD and dshaft_dflow > 0:
                machine.dflow_dshaft = 1 / dshaft_dflow
                machine.flow_step = (machine.shaft_setpoint - shaft) * machine.dflow_dshaft
                machine.dflow_dnet_head = -dshaft_dhead * machine.dflow_dshaft
            else:
                is_below_peak = False
        elif machine.kind == FIXED_SPEED and machine.mode != OFF:
            flow, machine.dflow_dnet_head = interpolate(tables, machine.curve, machine.head)
            machine.flow_step = flow - machine.flow
        penstock = penstocks[machine.penstock]
        penstock.flow_step += machine.sign * machine.flow_step
        penstock.dflow_dnet_head += machine.sign * machine.dflow_dnet_head

    flow_step = dflow_dshared_head = 0.0
    for n in range(plant.first_penstock, plant.end_penstock):
        penstock = penstocks[n]
        pivot = 1 + penstock.dflow_dnet_head * 2 * penstock.loss_factor * abs(penstock.flow)
        is_below_peak = is_below_peak and pivot > _MIN_PIVOT
        penstock.head_response = 1 / pivot
        flow_step += penstock.flow_step * penstock.head_response
        dflow_dshared_head += penstock.dflow_dnet_head * penstock.head_response
    pivot = 1 + plant.dloss_dflow * dflow_dshared_head
    response = 1 / pivot
    return is_below_peak and pivot > _MIN_PIVOT, -plant.dloss_dflow * flow_step * response, response


@inlined
def _newton(plant: Record, plants: Plants, tables: Tables, up: float, down: float, tolerance: float) -> bool:
    """Find the flows that give the setpoints, until no step is over `tolerance` times its flow.

    Returns whether it converged.
    """
    for _ in range(12):
        set_heads(plant, plants, tables, up, down)
        is_below_peak, shared_head_step, plant.head_response = _eliminate_jacobian(plant, plants, tables)
        if not is_below_peak:
            return False
        converged = True
        for i in range(plant.first_machine, plant.end_machine):
            machine = plants.machines[i]
            penstock = plants.penstocks[machine.penstock]
            loss_step = 2 * penstock.loss_factor * abs(penstock.flow) * penstock.flow_step
            head_step = (shared_head_step - loss_step) * penstock.head_response
            change = machine.flow_step + machine.dflow_dnet_head * head_step
            # The step that follows one this small would be its square.
            converged = converged and abs(change) <= tolerance * machine.flow
            machine.flow = max(machine.flow + change, 0.3 * machine.flow)
            machine.head += head_step
        if converged:
            return True
    return False


@compiled
def _power_with_capped_flow(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, cap: float
) -> float:
    """Let each unit seek its power with at most `cap` times its ideal flow. Returns their shaft MW."""
    machines = plants.machines
    for i in range(plant.first_machine, plant.end_machine):
        if _solves_for_flow(machines[i]):
            machines[i].flow = (cap if machines[i].sign > 0 else 1.0) * machines[i].ideal_flow
    total = 0.0
    for _ in range(80):
        set_heads(plant, plants, tables, up, down)
        total, converged = 0.0, True
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            flow = machine.flow
            if _solves_for_flow(machine):
                head = max(machine.head, _MIN_HEAD)
                shaft, _dshaft_dhead, dshaft_dflow = shaft_power(machine, tables, head, flow)
                # A pump's head rises with its flow, so a full step would overshoot.
                derivative = max(dshaft_dflow, shaft / flow) * (1.0 if machine.sign > 0 else 2.0)
                next_flow = flow + (machine.shaft_setpoint - shaft) / derivative
                machine.flow = min(next_flow, 2 * flow, 30 * machine.ideal_flow)
                if machine.sign > 0:
                    machine.flow = min(machine.flow, cap * machine.ideal_flow)
                    # A head below zero counts against the cap, so that the search turns back.
                    total += min(shaft, machine.shaft_setpoint) if machine.head > 0 else machine.head * flow
            elif machine.kind == FIXED_SPEED and machine.mode != OFF:
                machine.flow += 0.25 * (interpolate(tables, machine.curve, machine.head)[0] - flow)
            converged = converged and abs(machine.flow - flow) <= 1e-9 * flow
        if converged:
            break
    return total


@compiled
def _maximise_power(
    plant: Record, plants: Plants, tables: Tables, up: float, down: float, gross_head: float
) -> None:
    """Where the losses outgrow the flow, find the cap on the flows that comes nearest to the schedule."""
    machines = plants.machines
    for i in range(plant.first_machine, plant.end_machine):
        machines[i].ideal_flow = machines[i].shaft_setpoint / (G * gross_head)

    # Bracket the peak on a geometric grid.
    best_power, best_cap, cap = -math.inf, 1.0, 1e-4
    while cap < 30:
        power = _power_with_capped_flow(plant, plants, tables, up, down, cap)
        if power > best_power + 1e-10 * abs(power):
            best_power, best_cap = power, cap
        cap *= 1.25 if cap > 0.3 else 2.0
    low, high = best_cap / 2, best_cap * (1.25 if best_cap > 0.3 else 2.0)

    # Narrow it by a golden-section search, in which `low` and `high` may change places.
    best_cap = low + _GOLDEN * (high - low)
    best_power = _power_with_capped_flow(plant, plants, tables, up, down, best_cap)
    for _ in range(34):
        cap = high + _GOLDEN * (low - high)
        power = _power_with_capped_flow(plant, plants, tables, up, down, cap)
        if power > best_power:
            high, best_cap, best_power = best_cap, cap, power
        else:
            low, high = high, cap

    _power_with_capped_flow(plant, plants, tables, up, down, best_cap)
    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        is_at_cap = machine.sign > 0 and machine.flow >= best_cap * machine.ideal_flow * (1 - 1e-9)
        if _solves_for_flow(machine) and (is_at_cap or machine.head <= _MIN_HEAD):
            machine.limited = True


@compiled
def solve(plant: Record, plants: Plants, tables: Tables, up: float, down: float) -> None:
    """Find each machine's flow, head and power from its mode and setpoint, at these levels in m."""
    machines = plants.machines
    gross_head = up - max(down, plant.outlet_level) + plant.impedance * plant.tunnel_flow
    plant.has_jacobian = False
    for attempt in range(2):  # First from the last solve, and if that fails, from scratch.
        must_iterate = is_warm = False
        for i in range(plant.first_machine, plant.end_machine):
            machine = machines[i]
            change = abs(machine.setpoint - machine.solved_setpoint)
            is_near = attempt == 0 and change < _NEAR_SETPOINT * machine.setpoint
            must_iterate |= _guess_flow(plant, plants, machine, tables, gross_head, is_near)
            is_warm |= is_near
        if must_iterate:
            # Dispatch and the heads at junctions iterate on top of this solve, and need more digits.
            needs_digits = plant.needs_dispatch or plant.cluster or not is_warm
            plant.has_jacobian = _newton(plant, plants, tables, up, down, 1e-6 if needs_digits else 1e-4)
        if plant.has_jacobian or not (must_iterate and is_warm):
            break
    plant.is_iterated, plant.solved_head = must_iterate, gross_head
    if not plant.has_jacobian:
        if must_iterate:
            _maximise_power(plant, plants, tables, up, down, gross_head)
        set_heads(plant, plants, tables, up, down)

    for i in range(plant.first_machine, plant.end_machine):
        machine = machines[i]
        machine.solved_setpoint = 0.0
        if machine.mode == OFF:
            machine.power = 0.0
        elif _solves_for_flow(machine):
            machine.power = machine.setpoint
            machine.solved_flow = machine.flow
            machine.solved_setpoint = machine.setpoint if plant.has_jacobian else 0.0
        else:
            machine.power = power_at(machine, tables, machine.head, machine.flow)[0]


@expanded
def _guess_flow(
    plant: Record, plants: Plants, machine: Record, tables: Tables, gross_head: float, from_last_solve: bool
) -> bool:
    """Give a machine its flow, or a guess at it. Returns whether it is a guess."""
    machine.limited, is_guess = False, False
    if machine.mode == OFF:
        machine.flow = 0.0
    elif machine.kind == FIXED_SPEED:
        machine.flow, is_guess = interpolate(tables, machine.curve, gross_head)[0], True
    elif machine.mode == FLOW:
        machine.flow = machine.setpoint
    elif machine.kind == POWER_CURVE:
        machine.flow = interpolate(tables, machine.inverse_curve, machine.setpoint)[0]
    elif gross_head <= _MIN_HEAD:
        machine.flow, machine.limited = 0.0, True
    else:
        last_shaft = machine.shaft_setpoint
        machine.shaft_setpoint, is_guess = shaft_power_for(machine, tables, machine.setpoint), True
        if from_last_solve:  # Along its tangents, as if the plant's other machines changed alike.
            response = plant.head_response * plants.penstocks[machine.penstock].head_response
            flow_change = machine.dflow_dshaft * (machine.shaft_setpoint - last_shaft)
            flow_change += machine.dflow_dnet_head * (gross_head - plant.solved_head)
            machine.flow = max(machine.solved_flow + response * flow_change, 0.3 * machine.solved_flow)
        else:
            usual_losses = 1.12 if machine.sign > 0 else 0.86
            machine.flow = machine.shaft_setpoint / (G * gross_head) * usual_losses
    return is_guess


@inlined
def linearise(plant: Record, plants: Plants, tables: Tables, up: float, down: float, step: float) -> None:
    """Linearise at the solved point, for the steps to follow while the levels stay near.

    For each machine's flow, net head and power:  x = x_base + dx/dhead x (the plant's head change in m).
    """
    flows_follow_head = bool(plant.is_iterated)
    if plant.is_iterated and (plant.impedance != 0 or not plant.has_jacobian):
        plant.dloss_dflow -= plant.impedance  # From here on, the tunnel systems move the heads themselves.
        flows_follow_head, _step, plant.head_response = _eliminate_jacobian(plant, plants, tables)
    plant.turbined = plant.dturbined_dhead = plant.pumped = plant.dpumped_dhead = 0.0
    plant.running = False
    head_scale = math.inf  # m over which a flow or a power changes by its own size.
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        machine.base_flow, machine.base_power, machine.base_head = machine.flow, machine.power, machine.head
        machine.dnet_head_dhead, machine.dflow_dhead, machine.dpower_dhead = 1.0, 0.0, 0.0
        if flows_follow_head:
            machine.dnet_head_dhead = plant.head_response * plants.penstocks[machine.penstock].head_response
            machine.dflow_dhead = machine.dflow_dnet_head * machine.dnet_head_dhead
        if machine.mode == OFF:
            continue
        plant.running = True
        if not _solves_for_flow(machine):
            _power, dpower_dnet_head, dpower_dflow = power_at(machine, tables, machine.head, machine.flow)
            machine.dpower_dhead = (
                dpower_dnet_head * machine.dnet_head_dhead + dpower_dflow * machine.dflow_dhead
            )
        if machine.kind != POWER_CURVE:
            head_scale = min(head_scale, abs(machine.head))
            if machine.dflow_dhead != 0:
                head_scale = min(head_scale, 2 * abs(machine.flow / machine.dflow_dhead))
        if machine.sign > 0:
            plant.turbined += machine.flow * step
            plant.dturbined_dhead += machine.dflow_dhead * step
        else:
            plant.pumped += machine.flow * step
            plant.dpumped_dhead += machine.dflow_dhead * step
    radius = RELATIVE_VALIDITY_RADIUS * head_scale if plant.has_head else math.inf
    # The linearisation does not hold across the outlet level, where the tailwater starts to count.
    to_outlet_level = max(abs(down - plant.outlet_level), 0.05 * radius)
    plant.validity_radius = min(radius, to_outlet_level)
    plant.stride_radius = (
        radius * _widening_for_strides(plant, plants, radius, step) if plant.running else radius
    )
    plant.tailwater_radius = min(plant.stride_radius, _LEAST_WIDENING * to_outlet_level)
    plant.up_level, plant.down_level = up, down
    plant.dhead_dup, plant.dhead_ddown = plant.trial_dhead_dup, plant.trial_dhead_ddown
    plant.head_change = plant.accumulated_head_change = 0.0


@inlined
def _widening_for_strides(plant: Record, plants: Plants, radius: float, step: float) -> float:
    """How many validity radii a stride may span.

    Over a share d of the head, the tangent is off by q d^2 / 3 on average, with q the flow in m3/s.
    """
    flow = (plant.turbined + plant.pumped) / step
    widening = math.sqrt(3 * _TANGENT_ERROR / flow) / RELATIVE_VALIDITY_RADIUS if flow > 0 else math.inf
    widening = min(max(widening, _LEAST_WIDENING), _MOST_WIDENING)
    for i in range(plant.first_machine, plant.end_machine):
        machine = plants.machines[i]
        if machine.limited or machine.dnet_head_dhead > _NEAR_PEAK:  # The flow bends sharply there.
            return _LEAST_WIDENING
        if machine.dpower_dhead != 0:  # Its range is judged by its mean power from one solve to the next.
            change = 2 * machine.dpower_dhead * widening * radius
            below = distance_from_range(machine, plants.zones, machine.power - change)
            if below + distance_from_range(machine, plants.zones, machine.power + change) > 0:
                return _LEAST_WIDENING
    return widening
