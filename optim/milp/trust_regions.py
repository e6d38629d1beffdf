"""Constraints that keep an iteration near the last one, where its linearisation holds."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.toolkit.formulation import LinearisationPoint
from cascade_sim.toolkit.model import Rank
from optim.milp.commitments import Commitment
from optim.milp.model import Model

TRUST_REGION = "trust region"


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
        mm3, label = radius * head / np.maximum(point.dlevel_dvolume(name), 1e-9), (TRUST_REGION, name)
        if mm3.min() < point.run.watercourse.reservoirs[name].max_volume:
            above, below = program.add_variables(label), program.add_variables(label)
            program.add_constraints(
                label, model.water.volumes[name] - point.volume(name) - above + below, -mm3, mm3
            )
            model.trust_penalties.append((above + below) * (model.highest_water_value / program.periods))
            program.penalties.append(model.trust_penalties[-1])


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


def fix_commitment(model: Model, commitment: Commitment) -> None:
    """Keep the machines that are on, with   |flow - last flow| <= radius x the greatest flow.

    That is set as bounds on the curve's segments, which also keeps them nearly in order.
    """
    assert model.point.flow_radius is not None
    for name, machine in model.machines.items():
        decided = model.is_integer & model.is_decided(name)
        for zone, segments, curve, is_on in zip(
            machine.zones, machine.segments, machine.curves, commitment[name], strict=True
        ):
            model.program.fix(zone[decided], is_on[decided].round())
            if curve.is_exact:
                continue
            least, most = curve.flows[:, 0], curve.flows[:, -1]
            last = model.point.planned_flows[name].clip(least, most)
            runs = decided & (model.program.bounds[0, zone.variables] > 0.5)
            for segment, start in zip(segments, curve.flows.T, strict=False):
                low, high = (last + way * model.point.flow_radius * most - start for way in (-1, 1))
                model.program.narrow(segment.variables[runs], low[runs], high[runs])
