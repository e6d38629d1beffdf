"""Finding the plants' operating points anew."""

import math

from cascade_sim.engine.compiler import compiled
from cascade_sim.engine.kernel.plant import linearise, solve
from cascade_sim.engine.kernel.records import EDGE, Network, Plants, Record, Tables, Tunnels
from cascade_sim.engine.kernel.setpoints import follow_ramps
from cascade_sim.engine.kernel.totals import book, carried
from cascade_sim.engine.kernel.tunnel_solver import set_impedances, solve_network

_BOLD_ROUNDS, _MOST_ROUNDS = 6, 24


@compiled
def bypass_flow(plant: Record, plants: Plants, network: Network, when: int, step: float) -> float:
    flow = 0.0
    for position in range(plant.first_bypass, plant.end_bypass):
        arc = network.arcs[plants.bypasses[position]]
        flow += carried(arc, when) if arc.kind == EDGE or arc.hold_volume < math.inf else arc.planned
    return flow / step


@compiled
def _operate(plant: Record, plants: Plants, network: Network, tables: Tables, now: int, step: float) -> None:
    up, down = network.nodes[plant.up].level, network.nodes[plant.down].level
    plant.bypass = bypass_flow(plant, plants, network, now - 1, step)
    solve(plant, plants, tables, up, down)
    linearise(plant, plants, tables, up, down, step)
    network.arcs[plant.arc].planned, network.arcs[plant.pump_arc].planned = plant.flow, plant.pumped
    plant.stale, plant.impedance = False, 0.0
    if plant.ramping:
        plant.reach = -1.0


@compiled
def _solve_cluster_networks(
    cluster: int, network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Try the coming step on the systems of a cluster, to find the heads that the plants' flows leave."""
    nodes = network.nodes
    for k in range(len(nodes)):
        node = nodes[k]
        node.earlier, node.gain, node.floor = node.gain, node.gain + node.steady, -math.inf
    for position in range(len(network.inlets)):
        inlet = network.inlets[position]
        nodes[inlet.node].gain += inlet.keep * inlet.rate + network.ring[inlet.start + (now & inlet.mask)]
    for p in range(len(plants.records)):
        plant = plants.records[p]
        up, down, arc = nodes[plant.up], nodes[plant.down], network.arcs[plant.arc]
        pumped = network.arcs[plant.pump_arc].planned
        up.gain += pumped - arc.planned
        down.gain += arc.planned * arc.direct - pumped
        if plant.has_head and arc.planned > 0:
            up.floor = max(up.floor, down.level, plant.outlet)
    for n in range(len(tunnels.systems)):
        if tunnels.systems[n].cluster == cluster:
            solve_network(tunnels.systems[n], tunnels, network, tables, now, step)
            set_impedances(tunnels.systems[n], tunnels, nodes, step)
    for k in range(len(nodes)):
        nodes[k].gain = nodes[k].earlier


@compiled
def operate_stale(network: Network, plants: Plants, tables: Tables, now: int, step: float) -> None:
    """Solve the plants that need it, but for those at junctions."""
    plant_records, nodes = plants.records, network.nodes
    for p in range(len(plant_records)):
        plant = plant_records[p]
        if plant.stale:
            book(plant, plants, nodes, now)
            if plant.ramping:
                follow_ramps(plant, plants, tables)
            if not plant.cluster:
                _operate(plant, plants, network, tables, now, step)


@compiled
def operate_clusters(
    network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, now: int, step: float
) -> None:
    """Solve the rest. A cluster, the plants that share junctions, is solved together with its systems."""
    plant_records, nodes = plants.records, network.nodes
    for p in range(len(plant_records)):
        if not plant_records[p].stale:
            continue
        cluster = plant_records[p].cluster
        for attempt in range(_MOST_ROUNDS):
            _solve_cluster_networks(cluster, network, plants, tunnels, tables, now, step)
            settled = True
            for other in range(len(plant_records)):
                plant = plant_records[other]
                if plant.cluster != cluster:
                    continue
                book(plant, plants, nodes, now)
                up, down = nodes[plant.up], nodes[plant.down]
                flow, pumped = network.arcs[plant.arc].planned, network.arcs[plant.pump_arc].planned
                plant.impedance = up.impedance + down.impedance
                plant.network_flow = (flow * up.fed_share - pumped * down.fed_share) / step
                _operate(plant, plants, network, tables, now, step)
                change = abs(plant.flow - flow) + abs(plant.pumped - pumped)
                settled = settled and change <= 1e-6 * (plant.flow + plant.pumped)
                if attempt >= _BOLD_ROUNDS:  # Plants that ask too much of one tunnel overshoot in turns.
                    network.arcs[plant.arc].planned = (plant.flow + flow) / 2
                    network.arcs[plant.pump_arc].planned = (plant.pumped + pumped) / 2
            if settled:
                break
        for other in range(len(plant_records)):
            if plant_records[other].cluster == cluster:
                network.arcs[plant_records[other].arc].planned = plant_records[other].flow
                network.arcs[plant_records[other].pump_arc].planned = plant_records[other].pumped
