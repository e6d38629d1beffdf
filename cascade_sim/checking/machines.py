"""What the units and pumps cannot or may not do."""

from collections.abc import Iterable, Iterator

import numpy as np

from cascade_sim.checking.findings import Finding, episodes_of, figure, finding
from cascade_sim.checking.run_warnings import RunWarning
from cascade_sim.engine.run import Run
from cascade_sim.engine.running import step_by_step
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.machines import Machine
from cascade_sim.model.schedule import GENERATING, PUMPING
from cascade_sim.model.series import Floats
from cascade_sim.model.time import HOUR
from cascade_sim.model.watercourse import Plant, Watercourse

# A unit that follows m3/s gives a little more or less with the head, also at the ends of its range.
_RANGE_SLACK = 1e-3
_SWITCHING_SLACK = 0.01 * HOUR  # A unit that holds a level switches a step or so after its flow has changed.


def machine_findings(run: Run) -> Iterator[Finding]:
    at_switches = _cut_at_switches(run)
    for name, plant in run.watercourse.plants.items():
        yield from _plant_findings(run, name, plant)
        for machine_name, machine in plant.machines.items():
            if machine_name in run.machines_outside_range:
                yield from _outside_range(run, machine_name, machine)
            yield from _impossible_flow(run, machine_name, machine)
            if machine.min_up_time.seconds or machine.min_down_time.seconds:
                yield from _running_times(at_switches, machine_name, machine)


def _cut_at_switches(run: Run) -> Run:
    """The units of a plant that holds a level start and stop at any step, and not only between intervals."""
    if not run.case.schedule.hold_level:
        return run
    switches = [
        run.starts(name) + run.stops(name) > 0
        for name, unit in run.watercourse.units.items()
        if run.watercourse.plant_of[name] in run.case.schedule.hold_level
        and (unit.min_up_time.seconds or unit.min_down_time.seconds)
    ]
    return step_by_step(run, np.any(switches, axis=0)) if np.any(switches) else run


def beyond_tables(run: Run) -> list[RunWarning]:
    """Warn where an efficiency had to be taken from the end of its table."""
    machines, flows, names = list(run.watercourse.machines), run.machine_flows, []
    least, most = _flows_in_tables(run.watercourse)
    is_above, is_below = flows > most, (flows > 0) & (flows < least)
    is_outside = is_above | is_below
    for column in np.flatnonzero(is_outside.any(axis=0)) if is_outside.any() else ():
        whole = ~run.was_curtailed(run.watercourse.plant_of[machines[column]])
        if (is_above[:, column] | (is_below[:, column] & whole)).any():
            names.append(machines[column])
    ending = "outside the flows of the efficiency table at times; there the nearest efficiency is used"
    return [RunWarning("efficiency table", ending, tuple(names))] if names else []


@cached_by_identity
def _flows_in_tables(watercourse: Watercourse) -> tuple[Floats, Floats]:
    """Each machine's least and most m3/s, with 1% to spare. A ramp passes through all the lower flows."""
    machines = watercourse.machines.values()
    least = [0 if each.power_curve or each.ramp_time.seconds else each.flow_range[0] for each in machines]
    most = [np.inf if each.power_curve else each.flow_range[1] for each in machines]
    return np.array(least, float) * 0.99, np.array(most, float) * 1.01


def _plant_findings(run: Run, name: str, plant: Plant) -> Iterator[Finding]:
    for keys, machines in ((GENERATING, plant.units), (PUMPING, plant.pumps)):
        if not machines.keys().isdisjoint(run.machines_missing_power):
            yield from _missing_power(run, name, keys, machines)
        if run.has_setting(keys[1], name):
            yield from _beyond_its_machines(run, name, keys, machines)
    if plant.units and plant.pumps:
        generating, pumping = (sum(map(run.is_on, machines)) > 0 for machines in (plant.units, plant.pumps))
        drawn = sum(run.machine_power(pump) for pump in plant.pumps)
        yield from episodes_of(run).of_total(
            "pump_and_generate",
            name,
            drawn * generating * pumping * run.seconds / HOUR,
            "MWh",
            lambda total: f"{name} pumps with {total} while it generates, {{when}}",
        )


def _missing_power(run: Run, name: str, keys: tuple[str, str], machines: Iterable[str]) -> Iterator[Finding]:
    by_plant = ~np.isnan(run.setting(keys[0], name))
    missing = {machine: run.missing_power(machine) for machine in machines}
    why = f"with the {'units' if keys == GENERATING else 'pumps'} it has"
    yield from _power_shortfall(run, name, by_plant * sum(missing.values()), why)
    for machine, lacking in missing.items():
        if machine in run.machines_missing_power:
            out = run.is_out(machine)
            yield from _power_shortfall(run, machine, lacking * ~by_plant * out, "while it is out")
            yield from _power_shortfall(run, machine, lacking * ~by_plant * ~out, "with any flow")


def _beyond_its_machines(
    run: Run, name: str, keys: tuple[str, str], machines: Iterable[str]
) -> Iterator[Finding]:
    # Where water is lacking, that is the finding.
    asked = np.where(run.follows_flow(name, keys) & ~run.was_curtailed(name), run.setting(keys[1], name), 0)
    return episodes_of(run).of_worst(
        "unit_range",
        name,
        asked - sum(map(run.dispatched, machines)),
        "m3/s",
        lambda worst, _: f"{name} is to pass up to {worst} more than its machines can take {{when}}",
    )


def _power_shortfall(run: Run, name: str, missing: Floats, why: str) -> Iterator[Finding]:
    return episodes_of(run).of_total(
        "power_shortfall",
        name,
        missing * run.seconds / HOUR,
        "MWh",
        lambda total: f"{name} cannot reach its scheduled power {why} {{when}}: {total} is missing",
    )


def _outside_range(run: Run, name: str, machine: Machine) -> Iterator[Finding]:
    def say(worst: str, _: int) -> str:
        ranges = dict.fromkeys(
            f"{figure(low)} to {figure(high)} MW" if high < np.inf else f"{figure(low)} MW or more"
            for low, high, _ in machine.zones
        )
        return f"{name} is up to {worst} outside its range ({', '.join(ranges)}) {{when}}"

    slack = _RANGE_SLACK * run.machine_power(name)
    return episodes_of(run).of_worst("unit_range", name, run.power_outside_range(name), "MW", say, slack)


def _impossible_flow(run: Run, name: str, machine: Machine) -> Iterator[Finding]:
    if not machine.power_curve and name in run.machines_without_head:
        yield from _too_much(
            run, name, run.flow(name) * (run.net_head(name) <= 0), "with no head left after the losses"
        )
    if run.has_setting(key := run.keys_of(name)[1], name):
        asked, out = np.where(run.follows_flow(name), run.setting(key, name), 0), run.is_out(name)
        if curve := machine.power_curve:
            yield from _too_much(
                run, name, asked * ~out - curve.flow[-1], "more than the last point of its power curve"
            )
        yield from _too_much(run, name, asked * out, "while it is out")


def _too_much(run: Run, name: str, excess: Floats, why: str) -> Iterator[Finding]:
    return episodes_of(run).of_worst(
        "unit_range",
        name,
        excess,
        "m3/s",
        lambda worst, _: f"{name} is to pass up to {worst} {why}, {{when}}",
    )


def _running_times(run: Run, name: str, machine: Machine) -> Iterator[Finding]:
    least = {True: machine.min_up_time.seconds, False: machine.min_down_time.seconds}
    initial, on = run.case.initial, run.is_on(name)
    follows_the_water = run.watercourse.plant_of[name] in run.case.schedule.hold_level
    tolerance = _SWITCHING_SLACK if follows_the_water else 0
    began = run.edges[0] - initial.since[name].seconds if name in initial.since else -np.inf
    for interval in np.flatnonzero(np.diff(on, prepend=initial.is_running(name))):
        was_on, ended = not on[interval], run.edges[interval]
        tripped = was_on and run.is_out(name)[interval]
        if (short := least[was_on] - (ended - began)) > tolerance and not tripped:
            state, kind = ("runs", "min_up_time") if was_on else ("stands", "min_down_time")
            had, needs = figure((ended - began) / HOUR), figure(least[was_on] / HOUR)
            what = f"{name} {state} for {had} h {{when}}, and needs {needs} h"
            yield finding(run.time, kind, name, (int(began), int(ended)), short / HOUR, "h", what)
        began = ended
