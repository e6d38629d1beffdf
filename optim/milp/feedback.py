"""What one round's solution and simulation tell the next."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.engine.run import Run
from cascade_sim.formulation.linearisation import MM3_PER_HOUR, LinearisationPoint, was_curtailed
from cascade_sim.formulation.objective import head_rises
from cascade_sim.formulation.program import known
from cascade_sim.formulation.water import Carried, given_water
from cascade_sim.model.series import Floats, along_rows
from cascade_sim.model.time import HOUR
from cascade_sim.model.travel import arrivals
from optim.milp.model import Model

_A_LITTLE_HEAD = 0.05  # m
States = dict[str, list[Floats]]  # For each machine and zone, whether it is on in each period.


def _spilling(model: Model, values: Floats) -> frozenset[str]:
    return frozenset(name for name, spill in model.water.spills.items() if spill.value(values).max() > 1e-4)


def next_outlook(
    model: Model,
    values: Floats,
    run: Run,
    violation_counts: dict[tuple[str, str], int],
    astray: dict[str, np.ndarray],
) -> LinearisationPoint:
    old = model.point
    orders = {name: running.order.value(values) for name, running in model.machines.items()}
    orders |= {name: model.water.flows[name].value(values) for name in run.watercourse.gates}
    in_order = {
        name: old.in_order.get(name, False) | astray.get(name, False) for name in old.in_order | astray
    }
    return LinearisationPoint(run, old.price, orders, violation_counts, _spilling(model, values), in_order)  # type: ignore[arg-type]


def foreseen(model: Model, values: Floats) -> set[tuple[str, str]]:
    """The findings that the solution itself expects."""
    broken = [b for b in model.limits.slacks if b.excess.value(values).max(initial=0) > 1e-4]
    kinds = {("reserve" if breach.kind == "obligation" else breach.kind, breach.name) for breach in broken}
    return kinds | {("spill", name) for name in _spilling(model, values)}


def _heads(point: LinearisationPoint) -> Iterator[tuple[str, float]]:
    """Each lake that sets a head, with that head."""
    watercourse = point.run.watercourse
    for name, plant in watercourse.plants.items():
        if watercourse.has_head(name):
            physics = point.production(name)
            drowned = plant.outlet_level is None or (physics.down > plant.outlet_level).any()
            ends = [
                *watercourse.joined_to(plant.from_),
                *(watercourse.joined_to(plant.to) if plant.to and drowned else ()),
            ]
            yield from (
                (end, float(physics.gross_head.mean())) for end in ends if end in watercourse.reservoirs
            )


def head_change(before: LinearisationPoint, after: LinearisationPoint) -> float:
    return max(
        (
            abs(after.level(reservoir) - before.level(reservoir)).max() / head
            for reservoir, head in _heads(after)
        ),
        default=0,
    )


def hold_levels(model: Model, reach: float) -> None:
    """Let a level move by `reach` of its plant's head, beyond which the curves would be others."""
    program, point = model.program, model.point
    for reservoir, head in _heads(point):
        radius = reach * head / np.maximum(point.metres_per_mm3(reservoir), 1e-9)
        if radius.min() < point.run.watercourse.reservoirs[reservoir].max_volume:
            above, below = program.add_variables(), program.add_variables()
            program.add_constraints(
                model.water.volumes[reservoir] - point.volume(reservoir) - above + below, -radius, radius
            )
            program.penalties.append((above + below) * (model.highest_water_value / program.periods))


def hold_spill(model: Model) -> None:
    """Tie spill to the level as it last ran, or it would come early wherever that helps a lake below."""
    program, point = model.program, model.point
    for name in sorted(point.spilling):
        reservoir, full = point.run.watercourse.reservoirs[name], point.is_full(name)
        more = model.water.spills[name] - point.run.arc_flow("spill", name)
        rise, mm3_per_flow = model.water.volumes[name] - point.volume(name), np.zeros(len(full))
        if reservoir.spillway.level:
            volumes = reservoir.volume_at(np.array(reservoir.spillway.level))
            slopes = np.diff(volumes) / np.maximum(np.diff(reservoir.spillway.flow), 1e-3)
            mm3_per_flow = slopes[np.searchsorted(volumes[1:-1], point.volume(name))]
        off = more * np.where(full, mm3_per_flow, point.hours * MM3_PER_HOUR) - rise * full
        above, below = program.add_variables(), program.add_variables()
        program.add_constraints(off - above + below, 0, 0)
        # A lake that is above its crest goes on spilling into the next period. Other spill may be left out.
        bound = full | np.r_[point.run.case.start_volumes[name] > reservoir.spill_volume, full[:-1]]
        program.penalties.append((above + below * bound) * (3 * model.breaking))


def hold_machines(model: Model, states: States, whole: np.ndarray, trust: float) -> None:
    """Keep the machines that are on, and let each flow move by `trust` of its greatest."""
    for name, running in model.machines.items():
        for zone, state in zip(running.zones, states[name], strict=True):
            model.program.fix(zone[whole], state[whole].round())
        if len(running.curves) == 1 and not (curve := running.curves[0]).is_exact:
            on, most = states[name][0].round() * (curve.flows[:, -1] > 1e-4), curve.flows[:, -1]
            was = model.point.orders[name].clip(curve.flows[:, 0] * on, most * on)
            model.program.add_constraints(
                running.order[whole], (was - trust * most)[whole], (was + trust * most)[whole]
            )


def hold_ranges(model: Model, states: States, whole: np.ndarray) -> None:
    """Let the flows at the ends of a zone move with the head, or the power would leave the zone.

    Power that is cut back to the zone draws other water than planned, so after drift it aims further in.
    """
    program, point = model.program, model.point
    price = model.highest_water_value * point.hours * MM3_PER_HOUR
    inside = min(point.margin("", 1e-4, "drift"), 0.003)
    for plant_name, plant in point.run.watercourse.plants.items():
        if not (names := [name for name, machine in plant.machines.items() if not machine.power_curve]):
            continue
        physics, nothing = point.production(plant_name), known(0 * price)
        rise = sum((each * weight for each, weight in head_rises(point, model.water, plant)), nothing)
        for name in names:
            running, on = model.machines[name], np.round(states[name])[..., None] * whole[:, None]
            ends, higher = (
                (on * [curve.flows[:, [0, -1]] for curve in curves]).sum(axis=0)
                for curves in (running.curves, physics.raised(_A_LITTLE_HEAD).curves(name))
            )
            # More flow through the other units loses head in the conduit that they share.
            others = [model.machines[n].order - point.orders[n] for n in plant.units if n != name]
            losing = 2 * plant.main_loss_factor * physics.flows.sum(axis=1) * (name in plant.units)
            head = rise - sum(others, nothing) * losing
            at = np.flatnonzero(ends[:, 1] > 1.01 * ends[:, 0])
            program.penalties.append((beyond := program.add_variables(count=len(at))) * price[at])
            for end, sign in ((0, -1), (1, 1)):
                bound = head * ((higher - ends)[:, end] / _A_LITTLE_HEAD) + ends[:, end] * (1 - sign * inside)
                program.add_constraints(((running.order - bound) * sign)[at] - beyond, high=0)


def as_hint(model: Model, states: States | None) -> tuple[np.ndarray, Floats] | None:
    pairs = [
        (zone.columns[: len(state)], np.round(state[: len(zone.columns)]))
        for name, running in model.machines.items()
        for zone, state in zip(running.zones, (states or {}).get(name, ()), strict=False)
    ]
    return (np.concatenate([p[0] for p in pairs]), np.concatenate([p[1] for p in pairs])) if pairs else None


def out_of_order(model: Model, values: Floats, whole: np.ndarray) -> dict[str, np.ndarray]:
    """Find where a machine's power has left its curve, as it may to get round a limit on power."""
    found = {}
    matters = whole & ((model.point.price != 0) | bool(model.reserves.held))
    for name, running in model.machines.items():
        flow, power = running.order.value(values), running.setpoint.value(values)
        astray = np.zeros(len(whole), bool)
        for zone, curve in zip(running.zones, running.curves, strict=True):
            if curve.flows.shape[1] > 2:
                off = abs(along_rows(curve.flows, curve.powers, flow) - power) / np.maximum(
                    curve.powers[:, -1], 1e-9
                )
                astray |= (off > (1e-5 if curve.is_exact else 5e-3)) & matters & (zone.value(values) > 0.5)
        if astray.any():
            found[name] = astray
    return found


def early(model: Model, run: Run) -> dict[str, Floats]:
    """The m3/s that lakes gained because delayed flows were not steady within their periods."""
    watercourse, hours = run.watercourse, run.seconds / HOUR
    gains = {
        name: np.diff(run.volume(name)) / MM3_PER_HOUR
        for _, name, _ in model.water.balances.travelling
        if name in watercourse.reservoirs
    }
    carried: list[Carried] = [
        *given_water(run),
        *(
            (run.flow(n), plant.from_, plant.to, plant)
            for plant in watercourse.plants.values()
            for n in plant.units
        ),
        *(
            (run.flow(n), plant.to, plant.from_, None)
            for plant in watercourse.plants.values()
            for n in plant.pumps
        ),
        *((run.arc_flow("gate", n), gate.from_, gate.to, gate) for n, gate in watercourse.gates.items()),
        *(
            (run.arc_flow("tunnel", n), tunnel.from_, tunnel.to, None)
            for n, tunnel in watercourse.tunnels.items()
        ),
        *(
            (run.arc_flow("spill", n), n, reservoir.spillway.to, reservoir.spillway)
            for n, reservoir in watercourse.reservoirs.items()
        ),
        *((run.flow(n), n, reach.to, reach) for n, reach in watercourse.rivers.items()),
    ]
    for flow, source, target, way in carried:
        if source in gains:
            gains[source] += flow * hours
        if target in gains:
            arriving, released, shares = arrivals(run.edges, way)
            gains[target] -= np.bincount(arriving, flow[released] * shares, len(hours))
    return {name: gain / hours for name, gain in gains.items()}


def surplus(model: Model, values: Floats, after: LinearisationPoint) -> dict[str, tuple[Floats, Floats]]:
    """The m3/s and MW that ramps added to each machine beyond what the formulation says."""
    found, run = {}, after.run
    for name, running in model.machines.items():
        if (machine := run.watercourse.machines[name]).ramp_time.seconds:
            on, counts = running.on.value(values).round() > 0, ~was_curtailed(run, name)
            if machine.power_curve:  # Its starts and stops are known as they are.
                counts &= on & np.r_[run.case.initial.is_running(name), on[:-1]]
            flow, power = running.flow.value(values), running.power.value(values)
            found[name] = (run.flow(name) - flow) * counts, (run.machine_power(name) - power) * counts
    return found
