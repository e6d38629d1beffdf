"""Limits that a reservoir is beyond before the plan begins, so that no plan can keep them."""

from cascade_sim.toolkit.formulation import Fault
from cascade_sim.toolkit.model import Case, Sense, Window, constraints_of, may_spill
from cascade_sim.toolkit.simulation import TOLERANCES, figure


def broken_at_start(case: Case) -> dict[Fault, str]:
    """Return each such fault, with a warning that says so."""
    found, time, reservoirs = {}, case.horizon, case.watercourse.reservoirs
    for constraint in constraints_of(case):
        name, unit = constraint.object, constraint.unit
        applies = constraint.is_on_state and constraint.window is Window.THROUGHOUT and not constraint.penalty
        if not applies or name not in reservoirs:
            continue
        start = case.start_volumes[name]
        if constraint.quantity == "level":
            start = float(reservoirs[name].level_at(start))
        bound = constraint.bound.timeline(time).at(time.edges[:1])[0]
        if (excess := constraint.sense * (start - bound)) > TOLERANCES[unit]:
            side = "above" if constraint.sense is Sense.UPPER else "below"
            found[constraint.kind, name] = (
                f"{name} starts {figure(excess)} {unit} {side} "
                f"its {constraint.key} of {bound:g} {unit}, so no plan keeps that limit "
                "before the end of the first period"
            )
    for name, reservoir in reservoirs.items():
        excess = case.start_volumes[name] - reservoir.spill_volume
        if excess > TOLERANCES["Mm3"] and not may_spill(case, name):
            found["spill", name] = (
                f"{name} starts {figure(excess)} Mm3 above its crest, so every plan begins with spill"
            )
    return found
