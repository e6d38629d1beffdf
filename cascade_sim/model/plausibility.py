"""Figures that are possible, but more likely a slip, such as the wrong unit."""

from collections.abc import Iterator, Mapping

import numpy as np

from cascade_sim.model.caching import cached_by_identity
from cascade_sim.model.curves import WaterValueTable
from cascade_sim.model.market import Market
from cascade_sim.model.sections import Sections
from cascade_sim.model.series import Floats, Series
from cascade_sim.model.time import Time
from cascade_sim.model.watercourse import FLOOD_HEIGHT, Plant, Reservoir, Watercourse

# Each lies beyond the largest reservoirs and machines that have been built.
_LARGEST_VOLUME = 250_000  # Mm3
_LARGEST_AREA = 10_000  # km2
_LARGEST_POWER = 1_500  # MW

_MWH_PER_MM3_AND_M = 2.45  # at an efficiency of 90 %
_IN_M3 = "Volumes are in Mm3 (million m3): is it in m3?"


def plausibility_warnings(case: Sections) -> Iterator[str]:
    """Yield a warning for each, with its place in the case."""
    for name, reservoir in case.watercourse.reservoirs.items():
        yield from _size(reservoir, name=name)
        yield from _volumes(case, name, reservoir)
        yield from _levels(case, name, reservoir)
        yield from _inflow(case, name)
    for name, machine in case.watercourse.machines.items():
        if _LARGEST_POWER < (most := machine.power_range[1]) < np.inf:
            yield f"{name} runs at up to {_spelt(most)} MW, more than any machine built: is it in kW?"
    yield from _water_values(case.market, case.watercourse, case.time)
    for name in case.market.water_value:
        if any(name in cuts.slope for cuts in case.market.cuts):
            yield f"the water in {name} has both a water_value and cuts, and the two add up"


@cached_by_identity
def _size(reservoir: Reservoir, *, name: str) -> tuple[str, ...]:
    return tuple(_size_warnings(name, reservoir))


def _size_warnings(name: str, reservoir: Reservoir) -> Iterator[str]:
    curve = reservoir.level_curve
    said = f"reservoirs.{name}.max_volume is {_spelt(reservoir.max_volume)} Mm3"
    if curve is None:
        if reservoir.max_volume > _LARGEST_VOLUME:
            yield f"{said}, more than any reservoir holds. {_IN_M3}"
        return
    end = curve.volume[-1]
    depth = curve.level[-1] - curve.level[0]
    area = (end - curve.volume[0]) / depth
    if depth < 0.1:  # So flat a curve stands for the sea, or another fixed level.
        return
    if reservoir.max_volume > 10 * end and reservoir.level_at(reservoir.max_volume) > curve.level[-1] + 100:
        yield f"{said}, but its level_curve ends at {_spelt(end)} Mm3. {_IN_M3}"
    elif reservoir.max_volume > _LARGEST_VOLUME:
        yield f"{said}, more than any reservoir holds. {_IN_M3}"
    elif area > _LARGEST_AREA:
        yield f"reservoirs.{name}.level_curve gives the reservoir a surface of {area:,.0f} km2. {_IN_M3}"


def _volumes(case: Sections, name: str, reservoir: Reservoir) -> Iterator[str]:
    room = max(
        reservoir.max_volume,
        reservoir.spill_volume,
        reservoir.level_curve.volume[-1] if reservoir.level_curve else 0,
    )
    given: dict[str, tuple[Mapping[str, Series | float], int]] = {
        "initial.volume": (case.initial.volume, 2),
        "limits.min_volume": (case.limits.min_volume, 2),
        "limits.end_volume": (case.limits.end_volume, 2),
        "limits.max_volume": (case.limits.max_volume, 1000),  # A generous one may mean "no limit".
    }
    for place, (named, factor) in given.items():
        if name in named and (most := _highest(case, named[name])) > factor * room > 0:
            holds = f"{name} holds {_spelt(reservoir.max_volume)} Mm3"
            yield f"{place}.{name} is {_spelt(most)} Mm3, but {holds}. {_IN_M3}"


def _levels(case: Sections, name: str, reservoir: Reservoir) -> Iterator[str]:
    if reservoir.level_curve is None:
        return
    bottom, full = _empty_and_full(reservoir)
    top = max(reservoir.level_curve.level[-1], full)
    given: dict[str, Series | float | None] = {}
    if reservoir.spillway.level and reservoir.spillway.level[0] > 2 * top - bottom:
        given[f"reservoirs.{name}.spillway.level"] = reservoir.spillway.level[0]
    else:
        top = max((top, *reservoir.spillway.level))
    given[f"initial.level.{name}"] = case.initial.level.get(name)
    given[f"limits.min_level.{name}"] = case.limits.min_level.get(name)
    given[f"limits.max_level.{name}"] = case.limits.max_level.get(name)
    for outlet, level in case.schedule.hold_level.items():
        if (case.watercourse.plants.get(outlet) or case.watercourse.gates[outlet]).from_ == name:
            given[f"schedule.hold_level.{outlet}"] = level
    for place, value in given.items():
        if value is None:
            continue
        levels = _values(case, value)
        # A least level of 0 is a common way to say "no limit".
        if len(low := levels[(levels < bottom - 1) & (levels != 0)]):
            yield (
                f"{place} is {_spelt(low[0])} m, but the bottom of {name} is at {bottom:g} m. "
                "Levels are heights as in the level_curve: is it a depth, or a volume?"
            )
        elif len(high := levels[levels > top + FLOOD_HEIGHT]):
            yield (
                f"{place} is {_spelt(high[0])} m, but the top of {name} is at {top:g} m. "
                "Is the decimal point missing, or is it in cm or feet?"
            )


@cached_by_identity
def _empty_and_full(reservoir: Reservoir) -> tuple[float, float]:
    return float(reservoir.level_at(0)), float(reservoir.level_at(reservoir.max_volume))


@cached_by_identity
def _outlet_capacities(watercourse: Watercourse) -> dict[str, float]:
    """The m3/s at which the tables of all its outlets end, for each reservoir of which that can be said."""
    capacities = {}
    for name, reservoir in watercourse.reservoirs.items():
        if reservoir.spillway.flow and len(watercourse.joined_to(name)) == 1:
            plants = [plant for plant in watercourse.plants.values() if plant.from_ == name]
            units = [unit.flow_range[1] for plant in plants for unit in plant.units.values()]
            gates = [gate.max_flow or np.inf for gate in watercourse.gates.values() if gate.from_ == name]
            capacities[name] = reservoir.spillway.flow[-1] + sum(units) + sum(gates)
    return capacities


def _inflow(case: Sections, name: str) -> Iterator[str]:
    outlets = _outlet_capacities(case.watercourse).get(name)
    if (
        name in case.inflow
        and outlets is not None
        and (most := _highest(case, case.inflow[name])) > 20 * outlets
    ):
        yield (
            f"inflow.{name} reaches {_spelt(most)} m3/s, but the tables of its outlets end at "
            f"{outlets:,.0f} m3/s in all: is it in l/s?"
        )


@cached_by_identity
def _water_values(market: Market, watercourse: Watercourse, time: Time | None) -> tuple[str, ...]:
    return tuple(_water_value_warnings(market, watercourse, time))


def _water_value_warnings(market: Market, watercourse: Watercourse, time: Time | None) -> Iterator[str]:
    if time is None or market.price is None or not (market.water_value or market.energy_value):
        return
    prices, seconds = market.price.timeline(time).means(time.edges), np.diff(time.edges)
    # A value is compared with the size of the prices, since their mean may be negative, or 0 by chance.
    price = float(np.average(abs(prices), weights=seconds))
    beside = f"beside a mean price of {np.average(prices, weights=seconds):z,.1f}"
    if prices.min() < 0 < prices.max():
        beside += f", or {price:,.1f} without the signs"
    for name, given in market.water_value.items():
        value = max(given.value) if isinstance(given, WaterValueTable) else given
        nodes = watercourse.joined_to(name)
        plants = [plant for plant in watercourse.plants.values() if plant.from_ in nodes and plant.units]
        energy = max((_energy_equivalent(watercourse, name, plant) for plant in plants), default=0)
        # It looks like a price, and is next to nothing for the energy in the water.
        if price / 10 < value < min(20 * price, price * energy / 10):
            yield (
                f"market.water_value.{name} is {_spelt(value)} per Mm3, or about {value / energy:.2g} per "
                f"MWh, {beside}. If it is per MWh, give it as market.energy_value"
            )
    for name, value in market.energy_value.items():
        if value > 50 * price > 0:
            yield (
                f"market.energy_value.{name} is {_spelt(value)} per MWh, {beside}. "
                "If it is per Mm3, give it as market.water_value"
            )


def _energy_equivalent(watercourse: Watercourse, reservoir: str, plant: Plant) -> float:
    """Roughly the MWh that a plant makes of one Mm3, or 0 if that is not known."""
    if curve := next((unit.power_curve for unit in plant.units.values() if unit.power_curve), None):
        return curve.power[-1] / curve.flow[-1] / 0.0036
    upper = watercourse.reservoirs[reservoir]
    lower = watercourse.reservoirs.get(watercourse.reservoir_reached(plant.to) or "")
    below = np.fmax(
        np.nan if plant.outlet_level is None else plant.outlet_level, lower.level_at(0) if lower else np.nan
    )
    return float(np.nan_to_num(upper.level_at(upper.max_volume) - below)) * _MWH_PER_MM3_AND_M


def _highest(case: Sections, given: Series | float) -> float:
    return _values(case, given).max(initial=0) if isinstance(given, Series) else given


def _values(case: Sections, given: Series | float) -> Floats:
    """The values that apply within the horizon."""
    if not isinstance(given, Series):
        return np.array([given])
    if (time := case.time) is None:
        return np.empty(0)
    return _values_within(given, time)


@cached_by_identity
def _values_within(given: Series, time: Time) -> Floats:
    timeline = given.timeline(time)
    instants = timeline.instants[timeline.instants < time.last].clip(time.first)
    values = timeline.at(np.concatenate([time.edges[:1], instants]))
    return values[~np.isnan(values)]


def _spelt(number: float) -> str:
    return f"{number:.12g}" if number == round(number) else f"{number:g}"
