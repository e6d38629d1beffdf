"""Constraints that keep an iteration near the last one, where its linearisation holds."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.toolkit.formulation import LEAST_FLOW, LinearisationPoint, WarmStart, head_changes, total
from cascade_sim.toolkit.model import Floats, Rank
from optim.milp.model import Model

_A_LITTLE_HEAD = 0.05  # m
# For each machine and zone, whether it is on in each period.
Commitment = dict[str, list[Floats]]


def _heads(point: LinearisationPoint) -> Iterator[tuple[str, float]]:
    """Each reservoir that sets a plant's head, with that head in m."""
    watercourse = point.run.watercourse
    for name, plant in watercourse.plants.items():
        if watercourse.has_head(name):
            production = point.production(name)
            is_drowned = plant.outlet_level is None or (production.down > plant.outlet_level).any()
            below = watercourse.joined_to(plant.to) if plant.to and is_drowned else []
            for node in (*watercourse.joined_to(plant.from_), *below):
                if node in watercourse.reservoirs:
                    yield node, float(production.gross_head.mean())


def relative_head_change(before: LinearisationPoint, after: LinearisationPoint) -> float:
    """The most that a level has moved between two points, as a share of the head that it sets."""
    changes = (abs(after.level(name) - before.level(name)).max() / head for name, head in _heads(after))
    return max(changes, default=0)


def limit_level_changes(model: Model, radius: float) -> None:
    """|level - last level| <= radius x head, or else at a price"""
    program, point = model.program, model.point
    for name, head in _heads(point):
        mm3, label = radius * head / np.maximum(point.dlevel_dvolume(name), 1e-9), ("trust region", name)
        if mm3.min() < point.run.watercourse.reservoirs[name].max_volume:
            above, below = program.add_variables(label), program.add_variables(label)
            program.add_constraints(
                label, model.water.volumes[name] - point.volume(name) - above + below, -mm3, mm3
            )
            program.penalties.append((above + below) * (model.highest_water_value / program.periods))


def tie_spill_to_level(model: Model) -> None:
    """Where a reservoir was full, its spill follows the spillway's tangent; elsewhere it may not grow.

    Otherwise spill would come early wherever that helps a reservoir below.
    """
    program, point = model.program, model.point
    for name in sorted(point.spilling):
        reservoir = point.run.watercourse.reservoirs[name]
        is_full = point.is_full(name)
        label = ("spillway", name)
        more_spill = model.water.spills[name] - point.run.arc_flow("spill", name)
        more_volume, dvolume_dspill = model.water.volumes[name] - point.volume(name), np.zeros(len(is_full))
        if reservoir.spillway.level:
            volumes = reservoir.volume_at(np.array(reservoir.spillway.level))
            slopes = np.diff(volumes) / np.maximum(np.diff(reservoir.spillway.flow), 1e-3)
            dvolume_dspill = slopes[np.searchsorted(volumes[1:-1], point.volume(name))]
        mismatch = more_spill * np.where(is_full, dvolume_dspill, point.mm3_per_flow) - more_volume * is_full
        above, below = program.add_variables(label), program.add_variables(label)
        program.add_equalities(label, mismatch - above + below)
        # A reservoir above its crest goes on spilling into the next period. Other spill may be left out.
        starts_above_crest = point.run.case.start_volumes[name] > reservoir.spill_volume
        must_spill = is_full | np.r_[starts_above_crest, is_full[:-1]]
        program.add_fault_penalty(Rank.WATER, (above + below * must_spill) * (3 * model.violation_price))


def fix_commitment(model: Model, commitment: Commitment, radius: float) -> None:
    """Keep the machines that are on, with   |flow - last flow| <= radius x the greatest flow."""
    for name, machine in model.machines.items():
        decided = model.is_integer & ~model.fixed.stays(name, model.point.run.edges)
        for zone, is_on in zip(machine.zones, commitment[name], strict=True):
            model.program.fix(zone[decided], is_on[decided].round())
        if len(machine.curves) == 1 and not (curve := machine.curves[0]).is_exact:
            least, most = curve.flows[:, 0], curve.flows[:, -1]
            is_on = commitment[name][0].round() * (most > LEAST_FLOW)
            last = model.point.planned_flows[name].clip(least * is_on, most * is_on)
            low, high = (last - radius * most)[decided], (last + radius * most)[decided]
            model.program.add_constraints(("trust region", name), machine.flow_setpoint[decided], low, high)


def let_ranges_follow_the_head(model: Model, commitment: Commitment) -> None:
    """The flow at each end of a zone moves by   dflow/dhead x the change in head,   or power would leave it.

    Power that is cut back to the zone draws other water than planned, so after drift it aims further in.
    """
    program, point = model.program, model.point
    price = model.highest_water_value * point.mm3_per_flow
    inset = np.minimum(point.back_off.margin("drift", "", 1e-4), 0.003)
    for plant_name, plant in point.run.watercourse.plants.items():
        if not (names := [name for name, machine in plant.machines.items() if not machine.power_curve]):
            continue
        production = point.production(plant_name)
        gross_change = total(head_changes(point, model.water, plant), program.periods)
        for name in names:
            machine, label = model.machines[name], ("range", name)
            in_zone = np.round(commitment[name])[..., None] * model.is_integer[:, None]
            ends, ends_higher_up = (
                (in_zone * [curve.flows[:, [0, -1]] for curve in curves]).sum(axis=0)
                for curves in (machine.curves, production.raised(_A_LITTLE_HEAD).curves(name))
            )
            dflow_dhead = (ends_higher_up - ends) / _A_LITTLE_HEAD
            # More flow through the other units loses head in the conduit that they share.
            others = (
                model.machines[n].flow_setpoint - point.planned_flows[n] for n in plant.units if n != name
            )
            dloss_dflow = 2 * plant.main_loss_factor * production.flows.sum(axis=1) * (name in plant.units)
            head_change = gross_change - total(others, program.periods) * dloss_dflow
            at = np.flatnonzero(ends[:, 1] > 1.01 * ends[:, 0])
            beyond = program.add_variables(label, count=len(at))
            program.penalties.append(beyond * price[at])
            for end, sign in ((0, -1), (1, 1)):
                bound = head_change * dflow_dhead[:, end] + ends[:, end] * (1 - sign * inset)
                program.add_constraints(label, ((machine.flow_setpoint - bound) * sign)[at] - beyond, high=0)


def as_warm_start(model: Model, commitment: Commitment | None) -> WarmStart | None:
    """`commitment` may be of fewer or more periods than the model has."""
    variables, values = [], []
    for name, machine in model.machines.items():
        for zone, is_on in zip(machine.zones, (commitment or {}).get(name, ()), strict=False):
            variables.append(zone.variables[: len(is_on)])
            values.append(np.round(is_on[: zone.size]))
    return (np.concatenate(variables), np.concatenate(values)) if variables else None
