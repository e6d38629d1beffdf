"""Outlets that hold a level in the least-change program. Their flow follows from what the others do."""

from dataclasses import dataclass

import numpy as np

from cascade_sim.checking.findings import TOLERANCES
from cascade_sim.checking.water import held_reservoir, is_drawing_down
from cascade_sim.engine.run import Run
from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.limits import Limits
from cascade_sim.formulation.program import AT_LOWER, AT_UPPER
from cascade_sim.model.series import Floats, Mask
from cascade_sim.planning.replanning import costs

_OF_DIPS = ("min_level", "min_volume", "shortfall")
_FIRST_CUSHION = 0.03  # of the outlet's capacity


@dataclass(frozen=True)
class HeldLevel:
    is_at_level: Expression
    was_at_level: Mask
    below_level: Expression  # Mm3


def holds_level(run: Run, outlet: str, is_frozen: Mask) -> Mask:
    """Where an outlet's flow follows from the level that it holds, once it has come down to it."""
    if outlet not in run.case.schedule.hold_level:
        return np.zeros(len(is_frozen), bool)
    return ~np.isnan(run.setting("hold_level", outlet)) & ~is_drawing_down(run, outlet) & ~is_frozen


def add_held_level(
    limits: Limits, outlet: str, holds: Mask, capacity: Floats, lateness: Floats, may_leave: bool
) -> HeldLevel:
    """The outlet passes water only while the reservoir is at its level, which is where z = 1.

        z x held volume <= volume <= held volume,      flow <= z x capacity

    Unless the level `may_leave`, z is as it was in the latest simulation.
    """
    program, point, run, label = limits.program, limits.point, limits.point.run, ("held level", outlet)
    name = held_reservoir(run, outlet)
    held = np.nan_to_num(run.watercourse.reservoirs[name].volume_at(run.setting("hold_level", outlet))).clip(
        0
    )
    volume, flow = limits.water.volumes[name], limits.water.flows[outlet]
    was_at_level = holds & (point.volume(name) > held - 1e-6)
    low, high = (0, holds) if may_leave else (was_at_level, was_at_level)
    basis = np.where(was_at_level, AT_UPPER, AT_LOWER)
    is_at_level = program.add_variables(label, low, high, integer=True, basis=basis)

    # In the interval in which the level is left, the flow up to then stays.
    beyond_last = flow - run.flow(outlet) * ~was_at_level - TOLERANCES["m3/s"] / 10
    program.add_constraints(
        label, (beyond_last - is_at_level * (capacity + run.flow(outlet) + 1))[holds], high=0
    )
    program.add_constraints(label, (volume - is_at_level * (held - 1e-6))[holds], low=0)
    zeros = np.zeros(program.periods)
    limits.add_soft(
        "hold_level", outlet, "Mm3", volume, np.where(holds, held, np.nan), margin=zeros, tolerance=zeros
    )

    # In the interval in which the level is reached, the outlet must then take all that was filling the lake.
    has_overflowed = was_at_level & (point.back_off.counts("hold_level", outlet) > 0)
    rise = volume - volume.previous(run.case.start_volumes[name])
    excess = rise + (flow - capacity) * point.mm3_per_flow + (is_at_level - 1) * held
    limits.add_soft("hold_level", outlet, "Mm3", excess, np.where(has_overflowed, 0, np.nan), margin=zeros)

    # Where the reservoir keeps dipping below a limit, the outlet needs some flow that it can give up.
    dips = np.max([point.back_off.counts(kind, name) for kind in _OF_DIPS], axis=0)
    if (has_dipped := holds & (dips > 1)).any():
        cushion = capacity * np.minimum(_FIRST_CUSHION * 2.0 ** (dips - 2), 0.5)
        lacking = program.add_variables(label, count=int(has_dipped.sum()))
        program.add_constraints(label, (flow - cushion)[has_dipped] + lacking, low=0)
        program.penalties.append(lacking * (costs.MARGIN * point.mm3_per_flow[has_dipped]))

    if may_leave:
        drawn_down = program.add_variables(label)
        program.add_constraints(label, (drawn_down + volume - held)[was_at_level], low=0)
        released_early = flow * (point.mm3_per_flow * (holds & ~was_at_level) * (2 - lateness))
        program.penalties.append((drawn_down + released_early) * costs.LEAVING_A_HELD_LEVEL)
    return HeldLevel(is_at_level, was_at_level, -volume + held)
