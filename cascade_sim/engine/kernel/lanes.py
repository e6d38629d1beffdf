"""Many members of an ensemble side by side, so that each step is a few vector instructions for them all.

The steps are those of a single run. What differs is where the tangents touch: at fixed points, on a lattice
of levels, so that members near one another share a solve. A member that needs anything more than spill, such
as an empty reservoir, is marked and left to a single run.
"""

import math

from cascade_sim.engine.compiler import compiled, entry_point, inlined
from cascade_sim.engine.kernel.lane_records import (
    DHEAD_DDOWN,
    DHEAD_DUP,
    DPUMPED_DHEAD,
    DTURBINED_DHEAD,
    HEAD_CHANGE_SUM,
    HIGH,
    INFLOW,
    INFLOW_SUM,
    LANES,
    LOW,
    OFFSET,
    PUMPED,
    SPILL_BASE,
    SPILL_KEPT,
    SPILL_SUM,
    SPILL_WEIGHT,
    START_CHANGE,
    STEADY_CHANGE,
    TURBINED,
    VOLUME_CHANGE,
    LaneOutput,
    Lanes,
)
from cascade_sim.engine.kernel.lane_upkeep import accumulate_lane, refresh_lane, write_lanes
from cascade_sim.engine.kernel.operation import bypass_flow
from cascade_sim.engine.kernel.records import OFF, STEADY, Floats, Inputs, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.setpoints import set_machines, set_nodes

# These loops take flat rows of a fixed length, and no references, which lets them be vectorised.


@compiled
def _add(target: Floats, source: Floats, weight: float) -> None:
    for lane in range(LANES):
        target[lane] += weight * source[lane]


@compiled
def _add_to_all(target: Floats, volume: float) -> None:
    for lane in range(LANES):
        target[lane] += volume


@compiled
def _arrive(reservoir: Floats, rate: Floats, slot: Floats, carry_over: float) -> None:
    for lane in range(LANES):
        arriving = carry_over * rate[lane] + slot[lane]
        rate[lane], slot[lane] = arriving, 0.0
        reservoir[VOLUME_CHANGE * LANES + lane] += arriving


@compiled
def _generate(plant: Floats, up: Floats, down: Floats, direct: float, volume: Floats) -> None:
    for lane in range(LANES):
        head_change = (
            plant[OFFSET * LANES + lane] + plant[DHEAD_DUP * LANES + lane] * up[START_CHANGE * LANES + lane]
        )
        head_change += plant[DHEAD_DDOWN * LANES + lane] * down[START_CHANGE * LANES + lane]
        plant[HEAD_CHANGE_SUM * LANES + lane] += head_change
        falling = volume[lane] = (
            plant[TURBINED * LANES + lane] + plant[DTURBINED_DHEAD * LANES + lane] * head_change
        )
        up[VOLUME_CHANGE * LANES + lane] -= falling
        down[VOLUME_CHANGE * LANES + lane] += falling * direct


@compiled
def _pump(plant: Floats, up: Floats, down: Floats) -> None:
    for lane in range(LANES):
        head_change = (
            plant[OFFSET * LANES + lane] + plant[DHEAD_DUP * LANES + lane] * up[START_CHANGE * LANES + lane]
        )
        head_change += plant[DHEAD_DDOWN * LANES + lane] * down[START_CHANGE * LANES + lane]
        rising = plant[PUMPED * LANES + lane] + plant[DPUMPED_DHEAD * LANES + lane] * head_change
        up[VOLUME_CHANGE * LANES + lane] += rising
        down[VOLUME_CHANGE * LANES + lane] -= rising


@compiled
def _spill(reservoir: Floats, below: Floats, direct: float, volume: Floats) -> None:
    for lane in range(LANES):
        change = reservoir[VOLUME_CHANGE * LANES + lane] + reservoir[STEADY_CHANGE * LANES + lane]
        over = reservoir[SPILL_BASE * LANES + lane] + reservoir[SPILL_WEIGHT * LANES + lane] * change
        over += reservoir[SPILL_KEPT * LANES + lane] * reservoir[START_CHANGE * LANES + lane]
        over = volume[lane] = over if over > 0 else 0.0
        reservoir[VOLUME_CHANGE * LANES + lane] -= over
        reservoir[SPILL_SUM * LANES + lane] += over
        below[VOLUME_CHANGE * LANES + lane] += over * direct


@compiled
def _end_step(reservoir: Floats) -> int:
    outside = 0
    for lane in range(LANES):
        change = reservoir[VOLUME_CHANGE * LANES + lane] + reservoir[STEADY_CHANGE * LANES + lane]
        reservoir[VOLUME_CHANGE * LANES + lane] = reservoir[START_CHANGE * LANES + lane] = change
        outside += (change < reservoir[LOW * LANES + lane]) | (change > reservoir[HIGH * LANES + lane])
    return outside


@inlined
def _post(network: Network, lanes: Lanes, arc: Record, now: int) -> None:
    for position in range(arc.first_lag, arc.end_lag):
        lag = network.lags[position]
        _add(lanes.ring[lag.start + ((now + lag.steps) & lag.mask)], lanes.volume, lag.weight)


@compiled
def _step(
    network: Network, plants: Plants, tables: Tables, lanes: Lanes, now: int, row: int, step: float
) -> None:
    reservoirs, arcs, volume = lanes.flat_reservoirs, network.arcs, lanes.volume
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:
            arc, up, down = arcs[plant.arc], reservoirs[plant.up], reservoirs[plant.down]
            _generate(lanes.flat_plants[p], up, down, arc.direct_share, volume)
            _post(network, lanes, arc, now)
            if plant.first_pump < plant.end_machine:
                _pump(lanes.flat_plants[p], up, down)
    for position in range(network.planned_lag_count):
        lag = network.lags[position]
        if arcs[lag.arc].kind == STEADY and arcs[lag.arc].planned != 0:
            _add_to_all(
                lanes.ring[lag.start + ((now + lag.steps) & lag.mask)], arcs[lag.arc].planned * lag.weight
            )
    for position in range(len(network.delay_lines)):
        line = network.delay_lines[position]
        _arrive(
            reservoirs[line.node],
            lanes.rates[position],
            lanes.ring[line.start + (now & line.mask)],
            line.carry_over,
        )
    for position in range(len(network.order)):
        k = network.order[position]
        if lanes.may_spill[k]:
            arc = arcs[network.nodes[k].spillway]
            _spill(reservoirs[k], reservoirs[arc.target], arc.direct_share, volume)
            _post(network, lanes, arc, now)
        lanes.outside[k] = _end_step(reservoirs[k])
    for k in range(len(network.order)):
        for lane in range(LANES if lanes.outside[k] else 0):
            if (
                not reservoirs[k, LOW * LANES + lane]
                <= reservoirs[k, VOLUME_CHANGE * LANES + lane]
                <= reservoirs[k, HIGH * LANES + lane]
            ):
                refresh_lane(network, plants, tables, lanes, lane, now + 1, row, step)


@entry_point
def run_lanes(
    network: Network, plants: Plants, tables: Tables, inputs: Inputs, lanes: Lanes, output: LaneOutput
) -> None:
    network, plants, tables = by_reference(network), by_reference(plants), by_reference(tables)
    inputs, lanes, output = by_reference(inputs), by_reference(lanes), by_reference(output)
    nodes, reservoirs, step, now = network.nodes, lanes.reservoirs, inputs.step, 0
    for segment in range(len(inputs.end_step)):
        row, began, end = inputs.setting_row[segment], now, inputs.end_step[segment]
        if segment == 0 or row != inputs.setting_row[segment - 1]:
            set_nodes(network, tables, inputs.settings, row, step)
            for p in range(len(plants.records)):
                plant = plants.records[p]
                set_machines(plant, plants, network.arcs[plant.arc], inputs.settings, row, inputs.follow)
                plant.bypass_flow, plant.running = bypass_flow(plant, plants, network, now - 1, step), False
                for i in range(plant.first_machine, plant.end_machine):
                    plant.running |= plants.machines[i].mode != OFF
            for k in range(len(nodes) - 1):
                lanes.may_spill[k] = False
                for lane in range(LANES):
                    reservoirs[k, INFLOW, lane] = lanes.inflow[row, k, lane] * step
                    reservoirs[k, STEADY_CHANGE, lane] = nodes[k].steady_change + reservoirs[k, INFLOW, lane]
            lanes.filled[0] = 0
            for lane in range(LANES):
                refresh_lane(network, plants, tables, lanes, lane, now, row, step)
        if segment == 0:
            write_lanes(network, plants, lanes, output, now - 1, now + 1, step)
        while now < end:
            _step(network, plants, tables, lanes, now, row, step)
            now += 1

        interval, price = inputs.output_row[segment], inputs.settings[row, inputs.price_column]
        for lane in range(LANES):
            for p in range(len(plants.records)):
                accumulate_lane(plants.records[p], p, plants, lanes, lane, now)
            output.revenue[lane, interval] += (
                0.0 if math.isnan(price) else lanes.energy[lane] * step / 3600 * price
            )
            lanes.energy[lane] = 0.0
        for k in range(len(nodes) - 1):
            _add(reservoirs[k, INFLOW_SUM], reservoirs[k, INFLOW], float(end - began))
        for w in range(len(network.arcs)):
            if network.arcs[w].kind == STEADY:
                network.arcs[w].total += network.arcs[w].planned * (end - began)
        if segment + 1 == len(inputs.end_step) or inputs.output_row[segment + 1] != interval:
            write_lanes(network, plants, lanes, output, interval, inputs.output_steps[interval], step)
