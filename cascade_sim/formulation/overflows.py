"""Spill that has a price. A reservoir spills only while it is full, which is where z = 1:

    crest x z <= volume - k x spill <= crest,      0 <= spill <= most x z

The Mm3 that stand above the crest are k x spill, with k as the last run had it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cascade_sim.formulation.commitment import MachineVariables
from cascade_sim.formulation.expression import Expression
from cascade_sim.formulation.linearisation import LinearisationPoint
from cascade_sim.formulation.program import LinearProgram
from cascade_sim.formulation.water import WaterVariables
from cascade_sim.model.past import may_spill
from cascade_sim.model.series import Floats, Mask

_AT_CREST = 1e-6  # Mm3


@dataclass(frozen=True)
class Overflow:
    is_full: Expression
    below_crest: Expression  # Mm3


def add_overflows(
    program: LinearProgram,
    point: LinearisationPoint,
    water: WaterVariables,
    machines: Iterable[MachineVariables],
    is_integer: Mask,
) -> dict[str, Overflow]:
    run, overflows = point.run, {}
    if not (names := [name for name in run.watercourse.reservoirs if may_spill(run.case, name)]):
        return {}
    most = _more_than_any_spill(point, machines)
    for name in names:
        label, crest = ("overflow", name), run.watercourse.reservoirs[name].spill_volume
        spill = water.spills[name]
        if point.is_anchored or point.is_commitment_fixed:
            # A period may begin with spill and end below the crest.
            spill -= run.arc_flow("spill", name) * (point.volume(name) < crest - _AT_CREST)
        is_full = program.add_variables(label, 0, 1, integer=is_integer)
        stored = water.volumes[name] - spill * _surcharge_per_flow(point, name)
        program.add_constraints(label, stored, high=crest)
        program.add_constraints(label, stored - is_full * crest, low=0)
        program.add_constraints(label, spill - is_full * most, high=0)
        program.add_constraints(label, spill, low=0)
        overflows[name] = Overflow(is_full, -stored + crest)
    return overflows


def _surcharge_per_flow(point: LinearisationPoint, name: str) -> Floats:
    """The Mm3 above the crest at a period's end for each m3/s that it spills."""
    reservoir, spill = point.run.watercourse.reservoirs[name], point.run.arc_flow("spill", name)
    if not reservoir.spillway.level:
        return 0 * spill
    surcharges = reservoir.volume_at(np.array(reservoir.spillway.level)) - reservoir.spill_volume
    first = int(np.argmax(np.array(reservoir.spillway.flow) > 0))
    at_low_flow = surcharges[first] / max(reservoir.spillway.flow[first], 1e-3)
    surcharge = point.volume(name) - reservoir.spill_volume
    is_known = (surcharge > _AT_CREST) & (spill > 1e-3)
    return np.divide(surcharge, spill, np.full(len(spill), at_low_flow), where=is_known)


def _more_than_any_spill(point: LinearisationPoint, machines: Iterable[MachineVariables]) -> float:
    """Twice the m3/s of all inflow and machines, and of the gates and spillways as they ran."""
    run = point.run
    inflow = sum(run.means(series).max() for series in run.case.inflow.values())
    turbined = sum(machine.curves[-1].flows.max() for machine in machines)
    passed = sum(abs(run.flow(name)).max() for name in (*run.watercourse.gates, *run.watercourse.tunnels))
    spilled = sum(run.arc_flow("spill", name).max() for name in run.watercourse.reservoirs)
    return float(2 * (max(inflow, 0) + turbined + passed + spilled) + 10)
