"""Moving water between nodes, and what a lake does when it is empty, held at a level, or full."""

import math

from cascade_sim.engine.compiler import compiled, inlined
from cascade_sim.engine.kernel.records import (
    AFTER_NETWORK,
    AFTER_TARGET,
    EVAPORATION,
    JUNCTION,
    MACHINES,
    Network,
    Record,
    Tables,
)
from cascade_sim.engine.kernel.tables import along, cell_at

DUST = 1e-9  # m3
NETWORK_DUST = 1e-5  # m3: what is left open by the last digit of a head.
_NOTICEABLE_HEAD = 1e-4


@inlined
def _send(network: Network, arc: Record, volume: float, now: int) -> None:
    network.nodes[arc.source].gain -= volume
    network.nodes[arc.target].gain += volume * arc.direct
    arc.total += volume
    for position in range(arc.first_tap, arc.end_tap):
        tap = network.taps[position]
        network.ring[tap.start + ((now + tap.lag) & tap.mask)] += volume * tap.weight


@inlined
def adjust(network: Network, arc: Record, extra: float, now: int) -> bool:
    """Make a way carry `extra` beyond its plan in this step. Says if that upsets a node already settled."""
    change = extra - arc.extra if arc.settled_at == now else extra
    arc.extra, arc.settled_at = extra, now
    _send(network, arc, change, now)
    if arc.lateness == AFTER_NETWORK:
        target = network.nodes[arc.target]
        felt = change < 0 or target.kind == JUNCTION or change * target.slope > _NOTICEABLE_HEAD
        return bool(felt and abs(change) > NETWORK_DUST)
    return bool(arc.lateness == AFTER_TARGET and abs(change) > DUST)


@compiled
def _after_spilling(tables: Tables, curve: int, volume: float, inflow: float, seconds: float) -> float:
    """Follow the volume above the crest exactly, cell by cell, so that no pond is too small for the step."""
    cell = cell_at(tables, curve, volume)
    direction = 1 if inflow > cell.intercept + cell.slope * volume else -1
    position = int(tables.cursor[curve])
    while True:
        cell = tables.cells[position]
        net = inflow - cell.intercept - cell.slope * volume
        if net * direction <= 0 or seconds <= 0:
            return volume
        end = volume + net * (-math.expm1(-cell.slope * seconds) / cell.slope if cell.slope > 0 else seconds)
        if not (end > cell.high if direction > 0 else end < cell.low):
            return float(end)
        edge = cell.high if direction > 0 else cell.low
        plain_seconds = (edge - volume) / net
        if cell.slope > 0:
            seconds += math.log1p(-min(cell.slope * plain_seconds, 1.0)) / cell.slope
        else:
            seconds -= plain_seconds
        volume, position = edge, position + direction


@compiled
def settle(network: Network, tables: Tables, node: Record, now: int, step: float, give_up: bool) -> bool:
    """Cut a node's outflows to the water it has, then let it hold its level and spill.

    It may be called again within a step, and then starts afresh. Says if that upsets a node already settled.
    """
    arcs = network.arcs
    again = node.settled_at == now
    end = node.gain + (node.released if again else 0.0)
    planned = cut = 0.0
    if end < node.empty - DUST or node.shut_at == now:
        for w in range(node.first_arc, node.end_arc):
            planned += max(arcs[w].planned, 0.0)
        if give_up and node.kind != JUNCTION:
            # Empty lakes that feed one another in a circle can take without end to agree.
            node.shut_at = now
        if planned > 0:
            cut = 1.0 if node.shut_at == now else min((node.empty - end) / planned, 1.0)
    volume, upset = end + cut * planned, False
    node.lacking = 0.0
    if cut > 0 or again or node.restless:
        for w in range(node.first_arc, node.end_arc):
            arc = arcs[w]
            if arc.kind > MACHINES:
                continue
            extra = -cut * max(arc.planned, 0.0)
            if arc.kind != EVAPORATION:
                node.lacking -= extra
            if arc.hold_volume < math.inf:
                extra = min(max(volume - (arc.hold_volume - node.stored), 0.0), arc.capacity)
                if arc.open_curve:
                    drive = node.level - (network.nodes[arc.target].level if arc.by_difference else 0.0)
                    is_uphill = arc.by_difference and drive <= 0
                    extra = 0.0 if is_uphill else min(extra, along(tables, arc.open_curve, drive)[0] * step)
                volume -= extra
            if extra != 0 or arc.settled_at == now:
                upset |= adjust(network, arc, extra, now)

    spill = 0.0
    if node.spill_curve and max(volume, node.earlier) > node.crest:
        inflow = (volume - node.earlier) / step
        above = _after_spilling(tables, node.spill_curve, node.earlier - node.crest, inflow, step)
        spill = max(min(volume - node.crest - above, volume - node.empty), 0.0)
    elif volume > node.crest + DUST:
        spill = volume - node.crest
    if spill > 0 or (again and node.kind != JUNCTION):
        upset |= adjust(network, arcs[node.spillway], spill, now)
    node.released, node.settled_at = end - volume + spill, now
    return upset


@compiled
def locate(node: Record, tables: Tables) -> None:
    """Find a lake's cell on its level curve, and the range of gain in which nothing else need be done."""
    cell = cell_at(tables, node.level_curve, node.stored + max(node.gain, node.empty))
    node.intercept, node.slope = cell.intercept + cell.slope * node.stored, cell.slope
    node.low = min(max(cell.low - node.stored, node.empty - DUST), node.gain)
    node.high = min(cell.high - node.stored, node.crest + DUST)
    if node.restless or node.gain > node.crest + DUST:
        node.high = -math.inf
