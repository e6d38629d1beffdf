"""One run of the kernel on a case."""

import itertools

import numpy as np

from cascade_sim.engine.activation import changes_of_calls, with_activation_ordered
from cascade_sim.engine.compiler import announcing_compilation
from cascade_sim.engine.kernel import stepping
from cascade_sim.engine.kernel.records import MEAN_LEVEL, NO_OUTLET, SETPOINT, Inputs, Output
from cascade_sim.engine.packing import Packed
from cascade_sim.engine.run import Run
from cascade_sim.engine.settings import settings_of
from cascade_sim.engine.setup import Setup, prepare, set_up
from cascade_sim.errors import InputError, listed
from cascade_sim.model.case import Case
from cascade_sim.model.reserves import activated_products
from cascade_sim.model.schedule import Follow
from cascade_sim.model.series import Mask
from cascade_sim.model.time import Instants

# Python notices Ctrl-C only between calls of the kernel.
_STEPS_PER_CALL = 100_000


def run_case(
    case: Case,
    step: object = "10s",
    follow: Follow = "power",
    *,
    resolution: object = None,
    at_changes: bool = False,
    every_step: bool = False,
) -> Run:
    """Run a case by its periods. With `at_changes`, each change of schedule or limit ends an interval too.

    With `every_step`, the kernel takes every time step in place of strides.
    """
    setup = prepare(as_ordered(case, follow, every_step), step, resolution, at_changes=at_changes)
    return run_prepared(case, setup, follow, every_step)


def run_on(case: Case, edges: Instants, step: float, follow: Follow = "power") -> Run:
    """Run a case with these as its intervals' edges."""
    ordered = as_ordered(case, follow)
    return run_prepared(case, set_up(ordered, settings_of(ordered), edges, step), follow)


def as_ordered(case: Case, follow: Follow, every_step: bool = False) -> Case:
    """The case as the kernel is to see it, with the reserves that are called written into its orders."""
    if not any(case.schedule.reserve.get(product) for product in activated_products(case)):
        return case
    setup = prepare(case)
    if (key := f"activated, following {follow}, every step: {every_step}") not in setup.kept:
        edges = np.union1d(setup.settings.order_edges, changes_of_calls(case))
        plan = run_prepared(case, set_up(case, setup.settings, edges, setup.grid.step), follow, every_step)
        setup.kept[key] = with_activation_ordered(plan)
    ordered: Case = setup.kept[key]
    return ordered


def without_activation(run: Run) -> Run:
    """The run of the same plan, had no reserve been called. Its orders are those of the schedule."""
    case = run.case
    if as_ordered(case, run.follow, run.every_step) is case:
        return run
    return run_prepared(
        case, set_up(case, settings_of(case), run.edges, run.step), run.follow, run.every_step
    )


def step_by_step(run: Run, intervals: Mask) -> Run:
    """Make the same run again, with these of its intervals cut into single steps."""
    seconds = next(round(count * run.step) for count in itertools.count(1) if _is_whole(count * run.step))
    starts, ends = run.edges[:-1][intervals], run.edges[1:][intervals]
    edges = np.unique(np.concatenate([run.edges, *map(np.arange, starts, ends, itertools.repeat(seconds))]))
    return run_prepared(
        run.case, set_up(run.case, run.setup.settings, edges, run.step), run.follow, run.every_step
    )


def _is_whole(seconds: float) -> bool:
    return abs(seconds - round(seconds)) < 1e-9


def run_prepared(
    case: Case, setup: Setup, follow: Follow = "power", every_step: bool = False, output: Output | None = None
) -> Run:
    """An `output` that is given is written over."""
    inputs = setup.following(follow, every_step)
    packed, output = setup.start.copy(), output or blank_output(case, setup)
    advance(case, setup, packed, inputs, output, 0, len(inputs.end_step))
    return Run(
        case, setup, follow, every_step, packed, output, setup.balance.residual(packed, output, inputs)
    )


def blank_output(case: Case, setup: Setup) -> Output:
    intervals, reservoirs, start = len(setup.grid.output) - 1, len(case.watercourse.reservoirs), setup.start
    return Output(
        np.empty((SETPOINT + 1, intervals, len(start.plants.machines))),
        np.empty((intervals, len(start.layout.column))),
        np.empty((MEAN_LEVEL + 1, intervals, start.layout.sea)),
        np.empty((intervals + 1, reservoirs)),
        np.empty((intervals + 1, reservoirs)),
        np.empty(intervals),
    )


def advance(
    case: Case, setup: Setup, packed: Packed, inputs: Inputs, output: Output, first: int, end: int
) -> None:
    """Take `packed`, which stands at the start of segment `first`, to the start of segment `end`."""
    tunnels = None if packed.is_plain else packed.tunnels
    network = packed.network._replace(keeps_histories=not inputs.every_step)
    arrays = network, packed.plants, tunnels, packed.tables, inputs, output
    now = inputs.end_step[first - 1] if first else 0
    with announcing_compilation():
        while first < end:
            pause = int(inputs.end_step.searchsorted(now + _STEPS_PER_CALL, side="right"))
            pause = min(max(pause, first + 1), end)
            now, first = stepping.run(*arrays, first, pause), pause
            if len(packed.tunnels.systems) and packed.tunnels.systems["failure"].any():
                raise InputError(_network_failure(case, setup, packed, now))


def _network_failure(case: Case, setup: Setup, packed: Packed, now: int) -> str:
    failures, watercourse = packed.tunnels.systems["failure"], case.watercourse
    names = [packed.layout.names[k] for k in packed.layout.systems[failures.argmax()]]
    junctions = [name for name in names if name in watercourse.junctions]
    when = case.horizon.local(case.horizon.first + round((now - 1) * setup.grid.step))
    tunnels = [name for name, tunnel in watercourse.tunnels.items() if {tunnel.from_, tunnel.to} & {*names}]
    if failures.max() == NO_OUTLET:
        plants = [
            name
            for name, plant in watercourse.plants.items()
            if (plant.units and plant.to in junctions) or (plant.pumps and plant.from_ in junctions)
        ]
        return (
            f"from {when} the network at {listed(junctions or names)} has no solution: the water from "
            f"{listed(plants) or 'above'} has no way out; open one of {listed(tunnels)}, or stop the plant"
        )
    return (
        f"from {when} no heads were found that balance the network of {listed(names)}; "
        f"look at the loss factors and sills of {listed(tunnels) or 'its gates'}"
    )
