"""What the machines are to do: SHOP's results if a dump has them, or else the schedules it was given."""

from typing import NamedTuple

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import ShopObject
from cascade_sim.formats.shop.plants import is_fixed_speed
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_CHECKED
from cascade_sim.formats.shop.reservoirs import level_curve
from cascade_sim.formats.shop.values import BLANK, Steps, combined, spelt
from cascade_sim.model.references import BOUND_TOLERANCE

# Our schedule's keys, each with SHOP's result. The input that prescribes it ends in "_schedule".
QUANTITIES = {
    "generator": {"power": "production", "discharge": "discharge"},
    "pump": {"pump_power": "consumption", "pump_flow": "upflow"},
}
ORDERS = (
    *(f"{result}_schedule" for results in QUANTITIES.values() for result in results.values()),
    *("schedule_m3s", "schedule_percent", "setting", "flow_schedule", "gate_opening_schedule"),
    "committed_in",
)
_VOLUME_SCHEDULE_APPLIES = 2


class _Plan(NamedTuple):
    """One object's power and flow, and the rank of the file that they come from."""

    series: dict[str, Steps]
    rank: int
    is_result: bool

    @property
    def on(self) -> Steps:
        """Any value where something is scheduled, and NaN elsewhere."""
        power, flow = self.series.values()
        return power.filled(flow)

    def unless(self, other: Steps) -> "_Plan":
        return self._replace(series={key: series.unless(other) for key, series in self.series.items()})


def planned(item: ShopObject, result: str, *orders: str) -> Steps:
    """Return one of SHOP's results, unless a later file has given new orders."""
    series = combined(
        lambda value: np.where(abs(value) < BOUND_TOLERANCE, 0, value), item.plain_series(result)
    )
    return series if item.rank(result) >= item.rank(*orders) else BLANK


def rank_of_last_order(case: CaseBuilder) -> int:
    """Return the rank of the last file that schedules anything. Results in earlier files are outdated."""
    return max(item.rank(*ORDERS) for objects in case.model.objects.values() for item in objects.values())


def add_schedules(case: CaseBuilder) -> None:
    for plant in case.model.of("plant"):
        for kind, quantities in QUANTITIES.items():
            if machines := plant.children_of(kind):
                _add_plant_schedule(case, plant, machines, quantities)
    for reservoir in case.model.of("reservoir"):
        _add_held_level(case, reservoir)
    _add_volume_claims(case)


def _plan(item: ShopObject, quantities: dict[str, str]) -> _Plan:
    orders = {key: f"{result}_schedule" for key, result in quantities.items()}
    given = {key: item.series(order) for key, order in orders.items()}
    older, newer = sorted(orders, key=lambda key: item.rank(orders[key]))
    if item.rank(orders[older]) < item.rank(orders[newer]):
        given[older] = given[older].unless(given[newer])
    # A pump that is on or off needs no other schedule than its commitment.
    goes_by_commitment = item.kind == "pump" and is_fixed_speed(item)
    inputs = [*orders.values()]
    if goes_by_commitment and (item.series("committed_in", "committed_flag").values > 0).any():
        inputs.append("committed_in")
    results = {key: planned(item, result, *inputs) for key, result in quantities.items()}
    series = {key: results[key].filled(given[key]) for key in quantities}
    if goes_by_commitment and (power := item.number("p_nom") or item.number("p_max")):
        committed = item.series("committed_in", "committed_flag").unless(*series.values())
        series["pump_power"] = series["pump_power"].filled(
            combined(lambda on: on.clip(0, 1) * power, committed)
        )
    rank = item.rank(*quantities.values(), *inputs)
    return _Plan(series, rank, not all(result.is_blank for result in results.values()))


def _add_plant_schedule(
    case: CaseBuilder, plant: ShopObject, machines: list[ShopObject], quantities: dict[str, str]
) -> None:
    """A plant and its machines cannot both be scheduled at once, as they can in SHOP."""
    whole, plans = _plan(plant, quantities), {machine: _plan(machine, quantities) for machine in machines}
    latest = max(plan.rank for plan in plans.values())
    if whole.is_result and whole.rank <= latest and any(not plan.on.is_blank for plan in plans.values()):
        whole = whole.unless(whole.on)  # It is only the sum of theirs.
    elif whole.rank <= latest:
        whole = whole.unless(combined(lambda *each: np.sum(each, axis=0), *(p.on for p in plans.values())))
    for machine, plan in plans.items():
        if not plan.is_result and not plan.on.where(combined(np.isfinite, whole.on)).is_blank:
            machine.note(NOT_CHECKED, "a machine's own schedule while its plant's is followed")
        plans[machine] = plan.unless(whole.on)
    for item, plan in {plant: whole, **plans}.items():
        for key, result in quantities.items():
            origin = (
                item.at(result, f"{result}_schedule") if plan.is_result else item.at(f"{result}_schedule")
            )
            case.put_series(("schedule", key, case.names[item]), plan.series[key], origin)
    for machine, plan in plans.items():
        _add_initial_state(case, machine, next(iter(plan.series.values())))


def _add_initial_state(case: CaseBuilder, machine: ShopObject, power: Steps) -> None:
    """SHOP says only that a machine is on. It is taken to run as in the first step, or else at its least."""
    if (machine.number("initial_state") or 0) > 0:
        first = power.at_instant(case.horizon.start) if case.horizon else np.nan
        ratings = [
            part.number(key) for key in ("p_min", "p_nom", "p_max") for part in (machine, *machine.children)
        ]
        running = first if first > 0 else next(filter(None, ratings), None)
        case.put(("initial", "power", case.names[machine]), running, machine.at("initial_state"))


def _add_held_level(case: CaseBuilder, reservoir: ShopObject) -> None:
    """SHOP's optimiser finds a way to keep a level. Here the plant below does it, or else the only gate."""
    applies = combined(lambda flag: flag == _VOLUME_SCHEDULE_APPLIES, reservoir.plain_series("schedule_flag"))
    volume = reservoir.series("volume_schedule").filled(reservoir.plain_series("schedule").where(applies))
    level = reservoir.series("level_schedule")
    if not volume.is_blank and (curve := level_curve(reservoir)):
        level = level.filled(combined(lambda mm3: np.interp(mm3, curve.x, curve.y), volume))
    if level.is_blank and volume.is_blank:
        return
    name, junctions = case.names[reservoir], case.parts("junctions")
    outlets = {
        outlet: [outlet, *way["units"]]
        for outlet, way in case.parts("plants").items()
        if way["from"] == name and way.get("to") not in junctions and "units" in way
    } or {outlet: [outlet] for outlet, way in case.parts("gates").items() if way["from"] == name}
    held = BLANK
    if len(outlets) == 1:
        ((outlet, users),) = outlets.items()
        keys = ("power", "discharge", "gate_flow", "gate_opening")
        held = level.unless(*(case.series_at("schedule", key, user) for key in keys for user in users))
        origin = reservoir.at("level_schedule", "volume_schedule", "schedule")
        case.put_series(("schedule", "hold_level", outlet), held, origin)
    if not held.is_blank:
        reservoir.note(
            ASSUMED, "a reservoir's schedule is held by the plant below it, or else by its only gate"
        )
    if not level.filled(volume).unless(held).is_blank:
        reservoir.note(NOT_CHECKED, "a reservoir's schedule where no single free outlet can hold it")


def _add_volume_claims(case: CaseBuilder) -> None:
    """A dump writes only changes, but it claims a volume at every edge. New orders make its claims void."""
    last_order = rank_of_last_order(case)
    for reservoir in case.model.of("reservoir"):
        storage = reservoir.plain_series("storage")
        if case.horizon and not storage.is_blank and reservoir.rank("storage") >= last_order:
            volumes = [
                None if np.isnan(volume) else volume for volume in storage.at(case.horizon.edges).tolist()
            ]
            claims = dict(zip(map(spelt, case.horizon.edges), volumes, strict=True))
            case.put(("schedule", "volume", case.names[reservoir]), claims, reservoir.at("storage"))
