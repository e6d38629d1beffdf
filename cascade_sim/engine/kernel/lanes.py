"""Many members of an ensemble side by side, so that each step is a few vector instructions for them all.

The steps are those of a single run. What differs is where the tangents touch: at fixed points, on a lattice
of levels, so that members near one another share a solve. A member that needs anything more than spill, such
as an empty lake, is marked and left to a single run.
"""

import math

from cascade_sim.engine.compiler import compiled, entry_point, inlined
from cascade_sim.engine.kernel.lane_records import (
    BEFORE,
    BY_DOWN,
    BY_UP,
    FLOW_SLOPE,
    GAIN,
    HIGH,
    INFLOW,
    INFLOW_SUM,
    LANES,
    LOW,
    OFFSET,
    PLANT_FLOW,
    PUMPED,
    PUMPED_SLOPE,
    SHIFT_SUM,
    SPILL_BASE,
    SPILL_KEPT,
    SPILL_SUM,
    SPILL_WEIGHT,
    STEADY_GAIN,
    LaneOutput,
    Lanes,
)
from cascade_sim.engine.kernel.lane_upkeep import book_lane, refresh_lane, write_lanes
from cascade_sim.engine.kernel.operation import bypass_flow
from cascade_sim.engine.kernel.records import OFF, STEADY, Floats, Inputs, Network, Plants, Record, Tables
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.setpoints import order_plant, order_waters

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
def _arrive(lake: Floats, rate: Floats, slot: Floats, keep: float) -> None:
    for lane in range(LANES):
        arriving = keep * rate[lane] + slot[lane]
        rate[lane], slot[lane] = arriving, 0.0
        lake[GAIN * LANES + lane] += arriving


@compiled
def _generate(plant: Floats, up: Floats, down: Floats, direct: float, volume: Floats) -> None:
    for lane in range(LANES):
        shift = plant[OFFSET * LANES + lane] + plant[BY_UP * LANES + lane] * up[BEFORE * LANES + lane]
        shift += plant[BY_DOWN * LANES + lane] * down[BEFORE * LANES + lane]
        plant[SHIFT_SUM * LANES + lane] += shift
        falling = volume[lane] = plant[PLANT_FLOW * LANES + lane] + plant[FLOW_SLOPE * LANES + lane] * shift
        up[GAIN * LANES + lane] -= falling
        down[GAIN * LANES + lane] += falling * direct


@compiled
def _pump(plant: Floats, up: Floats, down: Floats) -> None:
    for lane in range(LANES):
        shift = plant[OFFSET * LANES + lane] + plant[BY_UP * LANES + lane] * up[BEFORE * LANES + lane]
        shift += plant[BY_DOWN * LANES + lane] * down[BEFORE * LANES + lane]
        rising = plant[PUMPED * LANES + lane] + plant[PUMPED_SLOPE * LANES + lane] * shift
        up[GAIN * LANES + lane] += rising
        down[GAIN * LANES + lane] -= rising


@compiled
def _spill(lake: Floats, below: Floats, direct: float, volume: Floats) -> None:
    for lane in range(LANES):
        gain = lake[GAIN * LANES + lane] + lake[STEADY_GAIN * LANES + lane]
        over = lake[SPILL_BASE * LANES + lane] + lake[SPILL_WEIGHT * LANES + lane] * gain
        over += lake[SPILL_KEPT * LANES + lane] * lake[BEFORE * LANES + lane]
        over = volume[lane] = over if over > 0 else 0.0
        lake[GAIN * LANES + lane] -= over
        lake[SPILL_SUM * LANES + lane] += over
        below[GAIN * LANES + lane] += over * direct


@compiled
def _end_step(lake: Floats) -> int:
    outside = 0
    for lane in range(LANES):
        gain = lake[GAIN * LANES + lane] + lake[STEADY_GAIN * LANES + lane]
        lake[GAIN * LANES + lane] = lake[BEFORE * LANES + lane] = gain
        outside += (gain < lake[LOW * LANES + lane]) | (gain > lake[HIGH * LANES + lane])
    return outside


@inlined
def _post(network: Network, lanes: Lanes, arc: Record, now: int) -> None:
    for position in range(arc.first_tap, arc.end_tap):
        tap = network.taps[position]
        _add(lanes.ring[tap.start + ((now + tap.lag) & tap.mask)], lanes.volume, tap.weight)


@compiled
def _step(
    network: Network, plants: Plants, tables: Tables, lanes: Lanes, now: int, row: int, step: float
) -> None:
    lakes, arcs, volume = lanes.flat_lakes, network.arcs, lanes.volume
    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.running:
            arc, up, down = arcs[plant.arc], lakes[plant.up], lakes[plant.down]
            _generate(lanes.flat_plants[p], up, down, arc.direct, volume)
            _post(network, lanes, arc, now)
            if plant.first_pump < plant.end_machine:
                _pump(lanes.flat_plants[p], up, down)
    for position in range(network.planned_taps):
        tap = network.taps[position]
        if arcs[tap.arc].kind == STEADY and arcs[tap.arc].planned != 0:
            _add_to_all(
                lanes.ring[tap.start + ((now + tap.lag) & tap.mask)], arcs[tap.arc].planned * tap.weight
            )
    for position in range(len(network.inlets)):
        inlet = network.inlets[position]
        _arrive(
            lakes[inlet.node],
            lanes.rates[position],
            lanes.ring[inlet.start + (now & inlet.mask)],
            inlet.keep,
        )
    for position in range(len(network.order)):
        k = network.order[position]
        if lanes.may_spill[k]:
            arc = arcs[network.nodes[k].spillway]
            _spill(lakes[k], lakes[arc.target], arc.direct, volume)
            _post(network, lanes, arc, now)
        lanes.outside[k] = _end_step(lakes[k])
    for k in range(len(network.order)):
        for lane in range(LANES if lanes.outside[k] else 0):
            if (
                not lakes[k, LOW * LANES + lane]
                <= lakes[k, GAIN * LANES + lane]
                <= lakes[k, HIGH * LANES + lane]
            ):
                refresh_lane(network, plants, tables, lanes, lane, now + 1, row, step)


@entry_point
def run_lanes(
    network: Network, plants: Plants, tables: Tables, inputs: Inputs, lanes: Lanes, output: LaneOutput
) -> None:
    network, plants, tables = by_reference(network), by_reference(plants), by_reference(tables)
    inputs, lanes, output = by_reference(inputs), by_reference(lanes), by_reference(output)
    nodes, lakes, step, now = network.nodes, lanes.lakes, inputs.step, 0
    for segment in range(len(inputs.end_step)):
        row, began, end = inputs.setting_row[segment], now, inputs.end_step[segment]
        if segment == 0 or row != inputs.setting_row[segment - 1]:
            order_waters(network, tables, inputs.settings, row, step)
            for p in range(len(plants.records)):
                plant = plants.records[p]
                order_plant(plant, plants, network.arcs[plant.arc], inputs.settings, row, inputs.follow)
                plant.bypass, plant.running = bypass_flow(plant, plants, network, now - 1, step), False
                for i in range(plant.first_machine, plant.end_machine):
                    plant.running |= plants.machines[i].mode != OFF
            for k in range(len(nodes) - 1):
                lanes.may_spill[k] = False
                for lane in range(LANES):
                    lakes[k, INFLOW, lane] = lanes.inflow[row, k, lane] * step
                    lakes[k, STEADY_GAIN, lane] = nodes[k].steady + lakes[k, INFLOW, lane]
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
                book_lane(plants.records[p], p, plants, lanes, lane, now)
            output.revenue[lane, interval] += (
                0.0 if math.isnan(price) else lanes.energy[lane] * step / 3600 * price
            )
            lanes.energy[lane] = 0.0
        for k in range(len(nodes) - 1):
            _add(lakes[k, INFLOW_SUM], lakes[k, INFLOW], float(end - began))
        for w in range(len(network.arcs)):
            if network.arcs[w].kind == STEADY:
                network.arcs[w].total += network.arcs[w].planned * (end - began)
        if segment + 1 == len(inputs.end_step) or inputs.output_row[segment + 1] != interval:
            write_lanes(network, plants, lanes, output, interval, inputs.output_steps[interval], step)
