"""SHOP's fees, and its costs on flows and on overflow. Here all water is priced per Mm3."""

from cascade_sim.formats.shop.builder import CaseBuilder
from cascade_sim.formats.shop.objects import BYPASS, SPILL, ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_VALUED
from cascade_sim.formats.shop.values import BLANK, Steps, summed
from cascade_sim.model.market import CostSteps

_MM3_PER_HOUR = 0.0036  # Of 1 m3/s.
# SHOP's defaults, per Mm3. A dump may state them although nobody chose them.
_DEFAULT_COSTS = {"overflow_cost": 50_000, "bypass_cost": 0.01, "gate_cost": 0}
_PER_HOUR = "a cost per m3/s is paid for each hour"


def add_costs(case: CaseBuilder) -> None:
    for plant in case.model.of("plant"):
        _add_plant_fees(case, plant)
    gates = case.parts("gates")
    for gate in case.model.of("gate"):
        if case.names[gate] in gates:
            _add_gate_cost(case, gate)
    priced_rivers = {case.names[river] for river in case.model.of("river") if _add_river_cost(case, river)}
    for reservoir in case.model.of("reservoir"):
        _add_overflow_cost(case, reservoir, priced_rivers)


def _chosen_cost(case: CaseBuilder, setting: str) -> float | None:
    """Return one of the global costs, if it is not SHOP's default."""
    cost = case.model.settings.number(setting)
    return None if cost == _DEFAULT_COSTS[setting] else cost


def _put_cost(case: CaseBuilder, key: str, item: ShopObject, cost: Steps, *attributes: str) -> None:
    if not cost.is_zero:
        case.put_series(("market", key, case.names[item]), cost.filled(0), item.at(*attributes))


def _add_plant_fees(case: CaseBuilder, plant: ShopObject) -> None:
    fees = ("production_fee", "feeding_fee")
    _put_cost(case, "production_cost", plant, summed(*map(plant.series, fees)), *fees)
    _put_cost(case, "flow_cost", plant, plant.series("discharge_fee"), "discharge_fee")


def _add_gate_cost(case: CaseBuilder, gate: ShopObject) -> None:
    general = _chosen_cost(case, "bypass_cost" if gate.inputs[0].role == BYPASS else "gate_cost")
    cost = summed(gate.series("discharge_fee"), Steps.constant(general or 0))
    _put_cost(case, "flow_cost", gate, cost, "discharge_fee")


def _add_river_cost(case: CaseBuilder, river: ShopObject) -> bool:
    """Add the cost of a river's flow, and tell whether it has one. The curve overrules the series."""
    hourly_cost = river.series("flow_cost")
    if river.curve("flow_cost_curve"):
        scale = river.at_start("cost_curve_scaling", NOT_VALUED)
        staircase = _staircase(river, "flow_cost_curve", 1 if scale is None else scale)
        case.put(("market", "flow_cost", case.names[river]), staircase, river.at("flow_cost_curve"))
        return staircase is not None
    river.skip("cost_curve_scaling")
    if hourly_cost.is_zero:
        return False
    case.remarks.note(ASSUMED, _PER_HOUR)
    per_mm3 = Steps(hourly_cost.changes, hourly_cost.values / _MM3_PER_HOUR)
    _put_cost(case, "flow_cost", river, per_mm3, "flow_cost", "flow_cost_const")
    return True


def _staircase(item: ShopObject, attribute: str, scale: float = 1) -> dict[str, list[float]] | None:
    """Turn a curve of m3/s against cost per m3/s and hour into steps per Mm3, if it is convex."""
    curve = item.curve(attribute)
    if curve is None:
        return None
    costs = [scale * cost / _MM3_PER_HOUR for cost in curve.y]
    if any(CostSteps.model_construct(flow=tuple(curve.x), cost=tuple(costs)).faults()):
        item.note(NOT_VALUED, f"a {attribute} whose flows do not rise from 0 or more, or whose costs fall")
        return None
    item.remarks.note(ASSUMED, _PER_HOUR)
    item.note(ASSUMED, f"each cost of a {attribute} is for the flow from its point up to the next")
    return {"flow": curve.x, "cost": costs}


def _add_overflow_cost(case: CaseBuilder, reservoir: ShopObject, priced_rivers: set[str]) -> None:
    """Spill is priced only where the model does so for this reservoir. Other spill stays a finding."""
    name = case.names[reservoir]
    gates = (link.target for link in reservoir.outputs if link.role == SPILL and link.target.kind == "gate")
    gate = next(gates, None)
    own_cost = reservoir.series("overflow_cost")
    cost: Steps | dict[str, list[float]] | None
    if gate and gate.curve("spill_cost_curve"):
        cost, origin = _staircase(gate, "spill_cost_curve"), gate.at("spill_cost_curve")
    elif not own_cost.is_blank:
        fee = gate.series("discharge_fee") if gate else BLANK
        cost, origin = (
            summed(_with_general_cost(case, reservoir, own_cost), fee),
            reservoir.at("overflow_cost"),
        )
    elif case.parts("reservoirs")[name].get("spillway", {}).get("to") in priced_rivers:
        cost, origin = Steps.constant(0), reservoir.origin  # The river's cost is the price of this spill.
    else:
        if _chosen_cost(case, "overflow_cost") is not None:
            reservoir.note(NOT_VALUED, "the global overflow_cost, so spill stays a finding")
        return
    if cost is None:
        return
    if _shares_its_name(case, name):
        reservoir.note(NOT_VALUED, "priced spill of a reservoir that has the name of a plant, gate or tunnel")
        return
    reservoir.note(ASSUMED, "spill that has a price is a cost, and no finding")
    if isinstance(cost, Steps):
        case.put_series(("market", "flow_cost", name), cost, origin)
    else:
        case.put(("market", "flow_cost", name), cost, origin)


def _with_general_cost(case: CaseBuilder, reservoir: ShopObject, own_cost: Steps) -> Steps:
    general = _chosen_cost(case, "overflow_cost")
    if general is None:
        general = _DEFAULT_COSTS["overflow_cost"]
    if own_cost.has_gaps:
        reservoir.note(ASSUMED, f"overflow costs the global {general:g} per Mm3 while its own cost is off")
    return own_cost.filled(general)


def _shares_its_name(case: CaseBuilder, reservoir: str) -> bool:
    """A cost under such a name would fall on the other object's flow."""
    machines = [case.names[machine] for machine in case.model.of("generator", "pump")]
    return reservoir in (*machines, *case.parts("plants"), *case.parts("gates"), *case.parts("tunnels"))
