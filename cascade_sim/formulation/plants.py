"""A plant: its machines, their net output, and the head they take from one another."""

from collections.abc import Callable

import numpy as np

from cascade_sim.engine.production import (
    SPECIFIC_WEIGHT,
    USUAL_EFFICIENCY,
    ProductionCurve,
    ProductionFunction,
)
from cascade_sim.formulation.commitment import (
    MachineVariables,
    add_committed_machine,
    add_convex_machine,
    add_pump_or_generate,
    piecewise_linear,
)
from cascade_sim.formulation.expression import constant, total
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.local_curves import curves_near
from cascade_sim.formulation.program import AT_LOWER, AT_UPPER, BASIC, LinearProgram
from cascade_sim.formulation.tunnels import loss_factor_to
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Watercourse

_MW_PER_LOSS = SPECIFIC_WEIGHT * USUAL_EFFICIENCY  # of 1 m3/s that loses 1 m
# For a machine and its curve, the powers by period at which the curve needs more breakpoints.
Breakpoints = Callable[[str, ProductionCurve], Floats]


def add_plant(
    program: LinearProgram,
    point: LinearisationPoint,
    name: str,
    is_integer: Mask | None,
    breakpoints: Breakpoints | None = None,
) -> dict[str, MachineVariables]:
    """Add a plant's machines, with their net output and the costs of their starts and stops.

    `is_integer` marks the periods in which on and off are true decisions. With None there is no on and off.
    """
    production = point.production(name)
    plant, machines = production.plant, dict[str, MachineVariables]()
    for machine_name, machine in plant.machines.items():
        if is_integer is None:
            hull = production.concave_hull(machine_name)
            hull = hull.with_breakpoints(breakpoints(machine_name, hull)) if breakpoints else hull
            own = add_convex_machine(program, point, machine_name, hull)
        else:
            is_local = point.is_commitment_fixed
            curves = (
                curves_near(point, production, machine_name) if is_local else production.curves(machine_name)
            )
            own = add_committed_machine(program, point, machine_name, curves, is_integer)
        program.net_output.append(own.power if machine_name in plant.units else -own.power)
        if own.starts is not None and own.stops is not None:
            program.earnings.append(-own.starts * machine.start_cost - own.stops * machine.stop_cost)
        machines[machine_name] = own
    if point.is_commitment_fixed:
        _add_marginal_losses(program, production, machines)
    else:
        _add_conduit_losses(program, point.run.watercourse, production, machines)
    add_pump_or_generate(program, name, plant, machines)
    return machines


def _add_marginal_losses(
    program: LinearProgram,
    production: ProductionFunction,
    machines: dict[str, MachineVariables],
) -> None:
    """Near the last plan, the others' power changes by   (their dpower / this dflow) x (flow - last flow)."""
    for position, (name, machine) in enumerate(production.plant.machines.items()):
        if len(machines) > 1 and not machine.power_curve:
            last_flow = production.flows[:, position]
            nearby = np.column_stack([0.95 * last_flow, 1.05 * last_flow + 1e-6])
            dothers_dflow = np.diff(production.powers(name, nearby)[1])[:, 0] / np.diff(nearby)[:, 0]
            program.net_output.append((machines[name].flow_setpoint - last_flow) * dothers_dflow)


def _add_conduit_losses(
    program: LinearProgram,
    watercourse: Watercourse,
    production: ProductionFunction,
    machines: dict[str, MachineVariables],
) -> None:
    """A conduit that units share costs   0.00981 x efficiency x loss_factor x (their total flow)^3   MW.

    Their curves have that loss as it was in the last plan, so it is first given back.
    """
    plant = production.plant
    last_flows = dict(zip(plant.machines, production.flows.T, strict=True))
    units = [name for name, unit in plant.units.items() if not unit.power_curve]
    in_tunnels = sum(loss_factor_to(watercourse, end) for end in (plant.from_, plant.to))
    if units and 0 < in_tunnels < np.inf and program.states is None:  # A stage keeps the mean heads.
        # The curves have the heads at the junctions, whatever the flow.
        last_flow = np.sum([last_flows[name] for name in units], axis=0)
        last_loss = in_tunnels * last_flow**2
        program.net_output += [machines[name].flow_setpoint * (last_loss * _MW_PER_LOSS) for name in units]
        _add_cubic_loss(program, production.name, [machines[name] for name in units], last_flow, in_tunnels)

    loss_factors: dict[tuple[str, ...], float] = {tuple(units): plant.main_loss_factor}
    for key, penstock in plant.penstocks.items():
        sharing = tuple(name for name in units if plant.penstock_of(plant.units[name]) == key)
        loss_factors[sharing] = loss_factors.get(sharing, 0) + penstock.loss_factor

    for sharing, loss_factor in loss_factors.items():
        if len(sharing) < 2 or loss_factor == 0:
            continue
        last_flow = np.sum([last_flows[name] for name in sharing], axis=0)
        for name in sharing:
            own = machines[name]
            others = (last_flow - last_flows[name])[:, None]
            for on, segments, curve in zip(own.zones, own.segments, own.curves, strict=True):
                in_the_curve = curve.flows * (others + curve.flows) ** 2
                program.net_output.append(
                    piecewise_linear(on, segments, curve.flows, in_the_curve) * (loss_factor * _MW_PER_LOSS)
                )
        _add_cubic_loss(
            program, production.name, [machines[name] for name in sharing], last_flow, loss_factor
        )


def _add_cubic_loss(
    program: LinearProgram, plant: str, units: list[MachineVariables], last_flow: Floats, loss_factor: float
) -> None:
    """The cube has two segments for each unit."""
    label, periods = ("conduit flow", plant), program.periods
    halves = [unit.curves[-1].flows[:, -1] / 2 for unit in units for _ in range(2)]
    flows = np.cumsum([np.zeros(periods), *halves], axis=0).T
    # The solver starts from the segment of the last flow.
    last = (flows[:, 1:-1] <= last_flow[:, None]).sum(axis=1)
    places = [np.select([k < last, k == last], [AT_UPPER, BASIC], AT_LOWER) for k in range(len(halves))]
    segments = [
        program.add_variables(label, 0, width, basis=place)
        for width, place in zip(np.diff(flows).T, places, strict=True)
    ]
    program.add_equalities(
        label, total((unit.flow_setpoint for unit in units), periods) - total(segments, periods)
    )
    cube = piecewise_linear(constant(np.zeros(periods)), segments, flows, flows**3)
    program.net_output.append(cube * (-loss_factor * _MW_PER_LOSS))
