"""Solving and linearising the plants whose linearisation no longer holds."""

import math

from cascade_sim.engine.compiler import compiled, expanded, inlined
from cascade_sim.engine.kernel.plant import linearise, solve
from cascade_sim.engine.kernel.records import EDGE, Network, Plants, Record, Tables, Tunnels
from cascade_sim.engine.kernel.setpoints import follow_ramps, steps_on_one_setpoint
from cascade_sim.engine.kernel.totals import accumulate_plant, carried
from cascade_sim.engine.kernel.tunnel_solver import set_impedances, solve_system

_UNDAMPED_ITERATIONS, _MAX_ITERATIONS = 6, 24


@inlined
def bypass_flow(plant: Record, plants: Plants, network: Network, when: int, step: float) -> float:
    """The m3/s through a plant's bypass gates: as scheduled, or as in step `when` if they go by a level."""
    if plant.first_bypass == plant.end_bypass:
        return 0.0
    volume = 0.0
    for position in range(plant.first_bypass, plant.end_bypass):
        arc = network.arcs[plants.bypasses[position]]
        goes_by_level = arc.kind == EDGE or arc.hold_volume < math.inf
        volume += carried(arc, when) if goes_by_level else arc.planned
    return volume / step


@compiled
def _solve_and_linearise(
    plant: Record, plants: Plants, network: Network, tables: Tables, now: int, step: float
) -> None:
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    plant.bypass_flow = bypass_flow(plant, plants, network, now - 1, step)
    solve(plant, plants, tables, up, down)
    linearise(plant, plants, tables, up, down, step)
    arc, pump_arc = network.arcs[plant.arc], network.arcs[plant.pump_arc]
    arc.planned, pump_arc.planned = plant.turbined, plant.pumped
    arc.planned_rise = pump_arc.planned_rise = 0.0
    plant.stale, plant.impedance = False, 0.0


@expanded
def move_ramps_on(
    network: Network, plants: Plants, tables: Tables, now: int, end: int, step: float, segment_seconds: float
) -> int:
    """Give the ramps that are due their next setpoints. Returns when the next is due, or `end`."""
    next_due = end
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.ramping and now >= plant.ramp_due_at:
            accumulate_plant(plant, plants, network.nodes, now)
            steps = 1
            if network.keeps_histories:
                steps = min(steps_on_one_setpoint(plant, plants, step, segment_seconds), end - now)
            follow_ramps(plant, plants, tables, steps)
            plant.stale, plant.ramp_due_at = True, now + steps
        if plant.ramping:
            next_due = min(next_due, plant.ramp_due_at)
    return next_due


@expanded
def solve_stale_plants(network: Network, plants: Plants, tables: Tables, now: int, step: float) -> None:
    """Solve the plants that need it, but for those at junctions."""
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.stale:
            if plant.accumulated_at < now:
                accumulate_plant(plant, plants, network.nodes, now)
            if not plant.cluster:
                _solve_and_linearise(plant, plants, network, tables, now, step)


@expanded
def _solve_cluster_heads(
    cluster: int, network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Try the coming step on a cluster's tunnel systems, to find the heads that the plants' flows leave."""
    nodes = network.nodes
    for k in range(len(nodes)):
        node = nodes[k]
        node.previous_change = node.volume_change
        node.volume_change += node.steady_change
        node.min_head = -math.inf
    for position in range(len(network.delay_lines)):
        line = network.delay_lines[position]
        arriving = line.carry_over * line.arriving + network.ring[line.start + (now & line.mask)]
        nodes[line.node].volume_change += arriving
    for p in range(len(plants.records)):
        plant = plants.records[p]
        up, down, arc = nodes[plant.up], nodes[plant.down], network.arcs[plant.arc]
        pumped = network.arcs[plant.pump_arc].planned
        up.volume_change += pumped - arc.planned
        down.volume_change += arc.planned * arc.direct_share - pumped
        if plant.has_head and arc.planned > 0:
            up.min_head = max(up.min_head, down.level, plant.outlet_level)
    for s in range(len(tunnels.systems)):
        system = tunnels.systems[s]
        if system.cluster == cluster:
            solve_system(system, tunnels, network, tables, now, step)
            set_impedances(system, tunnels, nodes, step)
    for k in range(len(nodes)):  # It was only a trial.
        nodes[k].volume_change = nodes[k].previous_change


@compiled
def solve_clusters(
    network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Solve the plants at junctions, in turns with their tunnel systems, until the flows stay."""
    records = plants.records
    for stale in range(len(records)):
        if not records[stale].stale:
            continue
        cluster = records[stale].cluster
        for iteration in range(_MAX_ITERATIONS):
            _solve_cluster_heads(cluster, network, plants, tunnels, tables, now, step)
            converged, is_damped = True, iteration >= _UNDAMPED_ITERATIONS
            for p in range(len(records)):
                if records[p].cluster == cluster:
                    converged &= _solve_at_junctions(
                        records[p], plants, network, tables, now, step, is_damped
                    )
            if converged:
                break
        for p in range(len(records)):
            plant = records[p]
            if plant.cluster == cluster:
                network.arcs[plant.arc].planned = plant.turbined
                network.arcs[plant.pump_arc].planned = plant.pumped


@expanded
def _solve_at_junctions(
    plant: Record, plants: Plants, network: Network, tables: Tables, now: int, step: float, is_damped: bool
) -> bool:
    """Solve a plant with its tunnels as a linear loss. Returns whether its flows have stayed.

    head = head found - impedance x (q - q at which it was found)    m, m3/s
    """
    accumulate_plant(plant, plants, network.nodes, now)
    up, down = network.nodes[plant.up], network.nodes[plant.down]
    arc, pump_arc = network.arcs[plant.arc], network.arcs[plant.pump_arc]
    turbined, pumped = arc.planned, pump_arc.planned
    plant.impedance = up.impedance + down.impedance
    plant.tunnel_flow = (turbined * up.supplied_share - pumped * down.supplied_share) / step
    _solve_and_linearise(plant, plants, network, tables, now, step)
    if is_damped:  # Plants that ask too much of one tunnel overshoot in turns.
        arc.planned = (plant.turbined + turbined) / 2
        pump_arc.planned = (plant.pumped + pumped) / 2
    change = abs(plant.turbined - turbined) + abs(plant.pumped - pumped)
    return change <= 1e-6 * (plant.turbined + plant.pumped)
