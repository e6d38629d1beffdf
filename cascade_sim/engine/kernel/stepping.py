"""The run through time: equations (1) to (3) of Skjelbred and Kong.

    dV/dt = inflow + arrivals - turbined + pumped - gates - spill - evaporation

with the volume V in m3 and flows in m3/s.

Plants are solved at each change of settings, and then linearised. Time then moves on by strides of many
steps, and by single steps across the events between them. On request it moves by single steps alone.

A plain cascade, with no tunnel system and no plant to dispatch, is given None for `tunnels`. Numba then
leaves out what only the others need, which halves the time to compile.
"""

from cascade_sim.engine.compiler import entry_point, expanded
from cascade_sim.engine.kernel.history import fill_ring, record_step, start_histories
from cascade_sim.engine.kernel.operation import bypass_flow, move_ramps_on, solve_clusters, solve_stale_plants
from cascade_sim.engine.kernel.plant_schedule import dispatch_schedule
from cascade_sim.engine.kernel.records import (
    NO,
    OFF,
    SINGLE_STEPS,
    SOLVED,
    Inputs,
    Network,
    Output,
    Plants,
    Record,
    Tables,
    Tunnels,
)
from cascade_sim.engine.kernel.reference import by_reference
from cascade_sim.engine.kernel.setpoints import set_edges, set_machines, set_nodes, start_machines
from cascade_sim.engine.kernel.steps import correct_plants, take_steps
from cascade_sim.engine.kernel.strides import take_stride
from cascade_sim.engine.kernel.totals import accumulate_segment, write_means, write_states

_MOST_GROWTH, _SHORT_STRIDE = 8, 16  # A stride is tried at up to so many times the last, or a short one.
_MOST_STEPS_BETWEEN_TRIALS = 64


@entry_point
def run(
    network: Network,
    plants: Plants,
    tunnels_or_none: Tunnels | None,
    tables: Tables,
    inputs: Inputs,
    output: Output,
    first_segment: int,
    end_segment: int,
) -> int:
    """Run some segments, going on from where the records were left. Returns the next step."""
    is_plain = tunnels_or_none is None
    network, plants, tunnels = by_reference(network), by_reference(plants), by_reference(tunnels_or_none)
    tables, inputs, output = by_reference(tables), by_reference(inputs), by_reference(output)
    step = inputs.step
    now = inputs.end_step[first_segment - 1] if first_segment else 0
    if network.keeps_histories and first_segment == 0:
        start_histories(network)

    for segment in range(first_segment, end_segment):
        start, end = now, inputs.end_step[segment]
        row, interval = inputs.setting_row[segment], inputs.output_row[segment]
        has_new_settings = segment == 0 or row != inputs.setting_row[segment - 1]
        ends_interval = segment + 1 == len(inputs.end_step) or inputs.output_row[segment + 1] != interval

        if has_new_settings:
            _show_arrivals_to_systems(network, now)
            _apply_settings(network, plants, tunnels, tables, inputs, row, now, is_plain)
        if segment == 0:
            write_states(network.nodes, output, now)

        now = _cross_segment(network, plants, tunnels, tables, now, end, step, has_new_settings, is_plain)
        if not is_plain and _has_failed(tunnels):
            return now

        accumulate_segment(network, plants, inputs, output, segment, start, now)
        if ends_interval:
            write_means(network, plants.machines, output, interval, inputs.output_steps[interval], step)
            write_states(network.nodes, output, interval + 1)

    if network.keeps_histories:
        fill_ring(network, now, end_segment == len(inputs.end_step))
    return now


@expanded
def _cross_segment(
    network: Network,
    plants: Plants,
    tunnels: Tunnels,
    tables: Tables,
    now: int,
    end: int,
    step: float,
    has_new_settings: bool,
    is_plain: bool,
) -> int:
    """Go to `end` by strides, and by single steps where none is accepted. Returns the next step."""
    takes_strides, seconds = network.keeps_histories, (end - now) * step
    # The flows in tunnels jump with the settings, and a stride must know where they start from.
    next_trial = now + (has_new_settings and network.has_systems) if takes_strides else end
    length, steps_between_trials = end - now, 1
    while now < end:
        until = end if is_plain else move_ramps_on(network, plants, tables, now, end, step, seconds)
        solve_stale_plants(network, plants, tables, now, step)
        if not is_plain:
            _show_arrivals_to_systems(network, now)
            solve_clusters(network, plants, tunnels, tables, now, step)

        if now >= next_trial:
            taken, allowed = take_stride(
                network, plants, tunnels, tables, now, min(length, until - now), step
            )
            length = int(min(allowed, _MOST_GROWTH * max(taken, _SHORT_STRIDE)))
            if taken:
                now, steps_between_trials = now + taken, 1
                continue
            next_trial = now + steps_between_trials
            steps_between_trials = min(2 * steps_between_trials, _MOST_STEPS_BETWEEN_TRIALS)

        if takes_strides and len(network.histories):  # Each step's arrivals and releases go through them.
            fill_ring(network, now, NO)
            until = now + 1
        first, now = now, take_steps(network, plants, tunnels, tables, now, min(until, next_trial), step)
        network.tally[SINGLE_STEPS] += now - first
        if not is_plain and _has_failed(tunnels):
            break
        if takes_strides:
            record_step(network, now - 1)
        correct_plants(network, plants, tables, now - 1, step, is_plain)
    return now


@expanded
def _show_arrivals_to_systems(network: Network, now: int) -> None:
    """Plants at junctions are solved on a trial of the coming step, which reads the ring buffer."""
    if network.keeps_histories and network.has_systems:
        fill_ring(network, now, NO)


@expanded
def _apply_settings(
    network: Network,
    plants: Plants,
    tunnels: Tunnels,
    tables: Tables,
    inputs: Inputs,
    row: int,
    now: int,
    is_plain: bool,
) -> None:
    set_nodes(network, tables, inputs.settings[row], inputs.step)
    if not is_plain:
        set_edges(tunnels, network.arcs, inputs.settings[row])
        if inputs.dispatch_needs_heads:
            _estimate_tunnel_heads(network, plants, tunnels, tables, inputs, row, now)
    for p in range(len(plants.records)):
        plant = plants.records[p]
        _set_own_schedules(plant, network, plants, inputs, row, now)
        if not is_plain:
            dispatch_schedule(plant, plants, network, tables, inputs, row)
        is_any_on = start_machines(plant, plants.machines, now)
        stays_idle = not (now == 0 or plant.running or is_any_on or plant.needs_dispatch or plant.cluster)
        plant.stale = not stays_idle


@expanded
def _set_own_schedules(
    plant: Record, network: Network, plants: Plants, inputs: Inputs, row: int, now: int
) -> None:
    plant.bypass_flow = bypass_flow(plant, plants, network, now - 1, inputs.step)
    set_machines(plant, plants, network.arcs[plant.arc], inputs.settings[row], inputs.follow)


@expanded
def _estimate_tunnel_heads(
    network: Network, plants: Plants, tunnels: Tunnels, tables: Tables, inputs: Inputs, row: int, now: int
) -> None:
    """Find the heads that dispatch needs. Starting from rest makes them the same however the run got here."""
    for p in range(len(plants.records)):
        plant = plants.records[p]
        plant.stale, plant.ramping = plant.cluster > 0, False
    for i in range(len(plants.machines)):
        plants.machines[i].mode = OFF
    solve_clusters(network, plants, tunnels, tables, now, inputs.step)

    for p in range(len(plants.records)):
        plant = plants.records[p]
        if plant.cluster:
            plant.stale = True
            _set_own_schedules(plant, network, plants, inputs, row, now)
            dispatch_schedule(plant, plants, network, tables, inputs, row)
    solve_clusters(network, plants, tunnels, tables, now, inputs.step)


@expanded
def _has_failed(tunnels: Tunnels) -> bool:
    failed = False
    for s in range(len(tunnels.systems)):
        failed |= tunnels.systems[s].failure != SOLVED
    return failed
