"""Compact displays for notebooks. They hold no plots, so they cost no import of matplotlib."""

import math

from cascade_sim.errors import InputError, counted
from cascade_sim.model.case import Case
from cascade_sim.planning.optimising import Plan
from cascade_sim.planning.replanning.outcome import Replan
from cascade_sim.planning.report import Report
from cascade_sim.views.markup import outcome_values, rendered

MOST_ROWS = 10


def as_html(shown: object) -> str:
    if isinstance(shown, Case):
        return rendered("notebook_case.html", most=MOST_ROWS, **_case_values(shown))
    if isinstance(shown, Report | Replan | Plan):
        return rendered("notebook_outcome.html", most=MOST_ROWS, **outcome_values(shown))
    raise InputError(
        f"expected a case, or what check, replan or optimise returns, found {type(shown).__name__}"
    )


def _case_values(case: Case) -> dict[str, object]:
    watercourse = case.watercourse
    nouns = ("reservoir", "plant", "unit", "pump", "gate", "tunnel", "junction", "river", "creek_intake")
    counts = {noun.replace("_", " "): len(getattr(watercourse, f"{noun}s")) for noun in nouns}
    reservoirs = []
    for name, reservoir in watercourse.reservoirs.items():
        volume = _start_volume(case, name)
        level = case.initial.level.get(name, float(reservoir.level_at(volume)))
        filling = 100 * volume / reservoir.max_volume if reservoir.max_volume else math.nan
        reservoirs.append((name, reservoir.max_volume, *map(_if_finite, (volume, filling, level))))
    plants = [
        (name, plant, _if_finite(sum(unit.power_range[1] for unit in plant.units.values())))
        for name, plant in watercourse.plants.items()
    ]
    return {
        "case": case,
        "contents": ", ".join(counted(count, noun) for noun, count in counts.items() if count),
        "reservoirs": reservoirs,
        "plants": plants,
    }


def _start_volume(case: Case, name: str) -> float:
    """A watercourse on its own has no initial state, and then this is NaN."""
    if name in case.initial.level and name not in case.initial.volume:
        return max(float(case.watercourse.reservoirs[name].volume_at(case.initial.level[name])), 0)
    return case.initial.volume.get(name, math.nan)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
