"""The worth of the water left at the end, in each of the ways that a market may state it."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.case import Case
from cascade_sim.model.curves import WaterValueTable
from cascade_sim.model.initial import Initial
from cascade_sim.model.market import Cuts, Market
from cascade_sim.model.series import Floats
from cascade_sim.model.time import Time
from cascade_sim.model.watercourse import Watercourse

_MM3_PER_FLOW_HOUR = 0.0036


def water_is_priced(case: Case) -> bool:
    return bool(case.market.water_value or case.market.energy_value or case.market.cuts)


def terminal_value(case: Case, volumes: Mapping[str, float]) -> float:
    worth = sum(_cut_values(cuts, volumes).min() for cuts in case.market.cuts)
    for name, value in water_values(case).items():
        if isinstance(value, WaterValueTable):
            marks = np.r_[0, value.volume[1:], np.inf].clip(None, volumes[name])
            worth += np.diff(marks) @ value.value
        else:
            worth += value * volumes[name]
    return float(worth)


def water_values(case: Case) -> dict[str, float | WaterValueTable]:
    """Return each reservoir's value per Mm3. An energy value gives one where no water value or cut does."""
    market = case.market
    derived = (
        _derived_values(case.watercourse, case.time, case.initial, market) if market.energy_value else {}
    )
    return derived | {**market.water_value}


@cached_by_identity
def _derived_values(
    watercourse: Watercourse, time: Time | None, initial: Initial, market: Market
) -> dict[str, float]:
    """They go by the levels at the start, and so are the same for any schedule and inflow."""
    case = Case.model_construct(watercourse=watercourse, time=time, initial=initial, market=market)
    in_cuts = {name for cuts in market.cuts for name in cuts.slope}
    best_yield = cache(partial(_best_yield, case))
    return {
        name: _marginal_value(case, name, (), best_yield)
        for name in market.energy_value
        if name not in in_cuts
    }


def with_values_settled(case: Case) -> Case:
    """Turn energy values into water values, or each later start would work out others from its own levels."""
    if not case.market.energy_value:
        return case
    return case.updated({"market": {"energy_value": None, "water_value": water_values(case)}})


def _cut_values(cuts: Cuts, volumes: Mapping[str, float]) -> Floats:
    return np.array(cuts.constant) + sum(
        np.multiply(slope, volumes[name]) for name, slope in cuts.slope.items()
    )


def _marginal_value(
    case: Case, reservoir: str | None, above: tuple[str, ...], best_yield: Callable[[str, str], float]
) -> float:
    """The worth of one more Mm3 in a lake as it stands at the start."""
    if reservoir is None or reservoir in above:
        return 0.0
    market, volumes = case.market, case.start_volumes
    if isinstance(value := market.water_value.get(reservoir), WaterValueTable):
        return value.value[max(int(np.searchsorted(value.volume, volumes[reservoir], side="right")) - 1, 0)]
    if value is not None:
        return value
    for cuts in market.cuts:
        if reservoir in cuts.slope:
            return cuts.slope[reservoir][int(_cut_values(cuts, volumes).argmin())]
    if reservoir not in market.energy_value or (found := _plant_below(case.watercourse, reservoir)) is None:
        return 0.0
    plant, intake = found
    below = case.watercourse.reservoir_reached(case.watercourse.plants[plant].to)
    return market.energy_value[reservoir] * best_yield(plant, intake) + _marginal_value(
        case, below, (*above, reservoir), best_yield
    )


def _plant_below(watercourse: Watercourse, reservoir: str) -> tuple[str, str] | None:
    """Return the first plant that a lake's water comes to, and the lake that it draws from."""
    reached = [reservoir]
    for name in reached:
        for node in watercourse.joined_to(name):
            for plant_name, plant in watercourse.plants.items():
                if plant.from_ == node and plant.units:
                    return plant_name, node if node in watercourse.reservoirs else name
        outlets = [
            *(gate.to for gate in watercourse.gates.values() if gate.from_ == name),
            watercourse.reservoirs[name].spillway.to,
        ]
        reached += [
            other for other in map(watercourse.reservoir_reached, outlets) if other and other not in reached
        ]
    return None


def _best_yield(case: Case, name: str, intake: str) -> float:
    """The MWh per Mm3 of the plant's best unit, alone at its best flow, at the levels of the start."""
    watercourse, volumes = case.watercourse, case.start_volumes
    plant, below = watercourse.plants[name], watercourse.reservoir_reached(watercourse.plants[name].to)
    up = float(watercourse.reservoirs[intake].level_at(volumes[intake]))
    down = (
        float(watercourse.reservoirs[below].level_at(volumes[below]))
        if below and plant.to not in watercourse.rivers
        else np.nan
    )
    count, best = 4000, 0.0
    production = ProductionFunction(
        case, name, np.full(count, up), np.full(count, down), np.zeros((count, len(plant.machines)))
    )
    for unit_name, unit in plant.units.items():
        (least, most), (low, high) = unit.power_range, unit.flow_range
        flows = np.geomspace(max(low, 1e-3), min(high, 1e4), count)
        powers = production.power_at(unit_name, flows)
        is_allowed = (powers >= least) & (powers <= most)
        best = max(best, (powers / flows)[is_allowed if is_allowed.any() else slice(None)].max())
    return best / _MM3_PER_FLOW_HOUR
