"""Water that spills or is not there, gates that cannot pass their flow, and levels that cannot be held."""

from collections.abc import Iterator

import numpy as np

from cascade_sim.checking.findings import TOLERANCES, Finding, episodes_of, figure
from cascade_sim.engine.run import Run
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.past import may_spill
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.watercourse import Gate


def water_findings(run: Run) -> Iterator[Finding]:
    for name, spilled in run.spilled.items():
        if spilled and not may_spill(run.case, name):
            yield from _spill(run, name)
    for name, is_junction, missing in run.shortfalls():
        yield from _shortfall(run, name, is_junction, missing)
    for name in run.watercourse.gates:
        yield from _beyond_capacity(run, name)
    for name in run.case.schedule.hold_level:
        yield from _above_held_level(run, name)


def _spill(run: Run, name: str) -> Iterator[Finding]:
    spilled = run.arc_flow("spill", name) * run.seconds / 1e6
    return episodes_of(run).of_total(
        "spill", name, spilled, "Mm3", lambda total: f"{name} spills {total} {{when}}"
    )


def _shortfall(run: Run, name: str, is_junction: bool, missing: Floats) -> Iterator[Finding]:
    trouble = "is not fed enough by its tunnels" if is_junction else "runs dry"
    return episodes_of(run).of_total(
        "shortfall",
        name,
        missing,
        "Mm3",
        lambda total: f"{name} {trouble} {{when}}: {total} of the water asked for is not there",
    )


def gate_capacity(run: Run, name: str) -> Floats:
    """The most m3/s that a gate can pass in each interval, at the highest level that it had there."""
    gate = run.watercourse.gates[name]
    if not gate.level_curves:
        return np.full(len(run.seconds), _most_flow(gate))
    level = run.watercourse.reservoirs[gate.from_].level_at(run.greatest_volume(gate.from_))
    # A gate that goes by its opening follows its curves of itself, so only max_flow can limit it.
    return gate.capacity(np.where(run.setting("gate_opening", name) > 0, np.inf, level))


@cached_by_identity
def _most_flow(gate: Gate) -> float:
    """The capacity of a gate with no level_curves, which is the same at any level."""
    return float(gate.capacity(np.array(np.nan)))


def _beyond_capacity(run: Run, name: str) -> Iterator[Finding]:
    gate = run.watercourse.gates[name]
    if gate.level_curves or (gate.max_flow is not None and (run.flow(name) > _most_flow(gate)).any()):
        capacity = gate_capacity(run, name)
        spelt = figure if gate.level_curves else "{:g}".format
        yield from episodes_of(run).of_worst(
            "max_flow",
            name,
            run.flow(name) - capacity,
            "m3/s",
            lambda worst, at: (
                f"{name} is up to {worst} above its capacity of {spelt(capacity[at])} m3/s {{when}}"
            ),
        )
    if name in run.case.outages:
        yield from episodes_of(run).of_worst(
            "max_flow",
            name,
            np.nan_to_num(run.setting("gate_flow", name)) * run.is_out(name),
            "m3/s",
            lambda worst, _: f"{name} is to pass up to {worst} while it is out, {{when}}",
        )


def held_reservoir(run: Run, outlet: str) -> str:
    """The reservoir whose level a plant or a gate holds."""
    return (run.watercourse.plants.get(outlet) or run.watercourse.gates[outlet]).from_


def is_drawing_down(run: Run, outlet: str) -> Mask:
    """Where a reservoir is on its way down to the level to hold, so that the outlet does all it can."""
    reservoir, held = held_reservoir(run, outlet), run.setting("hold_level", outlet)
    level, bottom = run.level(reservoir), run.watercourse.reservoirs[reservoir].level_at(0)
    is_falling = -np.diff(run.volume(reservoir)) * 1e6 / run.seconds > TOLERANCES["m3/s"]
    return (level[1:] > held) & is_falling & (held >= bottom)


def _above_held_level(run: Run, name: str) -> Iterator[Finding]:
    reservoir, held = held_reservoir(run, name), run.setting("hold_level", name)
    return episodes_of(run).of_worst(
        "hold_level",
        name,
        (run.level(reservoir)[1:] - held) * ~is_drawing_down(run, name),
        "m",
        lambda worst, at: (
            f"{name} cannot hold {reservoir} at {held[at]:g} m {{when}}: it is up to {worst} above"
        ),
    )
