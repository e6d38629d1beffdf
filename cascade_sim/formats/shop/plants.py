"""Plants, with their generators and pumps."""

from typing import Any

import numpy as np

from cascade_sim.formats.shop.builder import CaseBuilder, Section
from cascade_sim.formats.shop.limits import add_limits
from cascade_sim.formats.shop.objects import BYPASS, ShopObject
from cascade_sim.formats.shop.remarks import ASSUMED, NOT_CHECKED, NOT_SIMULATED, NOT_VALUED
from cascade_sim.formats.shop.source import OWNER_KINDS
from cascade_sim.formats.shop.values import XYCurve, combined

_PLANT_LIMITS = {
    "min_power": "min_p_constr",
    "max_power": "max_p_constr",
    "min_flow": "min_q_constr",
    "max_flow": "max_q_constr",
    "ramp_up": "discharge_ramping_up",
    "ramp_down": "discharge_ramping_down",
    "power_ramp_up": "power_ramping_up",
    "power_ramp_down": "power_ramping_down",
}
_LOSS_TABLES = ("intake_loss", "tailrace_loss")


def add_plants(case: CaseBuilder) -> None:
    """Add the plants, whose ends the tunnel network has already set."""
    for kind, parent_kind in OWNER_KINDS.items():
        for machine in case.model.of(kind):
            parents = [parent.name for parent in machine.parents if parent.kind == parent_kind]
            if len(parents) != 1:
                found = " and ".join(parents) or "none"
                cause = f"it must be connected to one {parent_kind}, and is connected to {found}"
                machine.fault(f"{cause}.{case.model.misspelling(machine)}".rstrip("."))
    for plant in case.model.of("plant"):
        part = case.part("plants", case.names[plant], plant)
        _add_outlet(case, part, plant)
        _add_losses(case, part, plant)
        add_limits(case, plant, _PLANT_LIMITS)
        _add_outage(case, plant)
        for kind, section, count in (("generator", "units", "num_gen"), ("pump", "pumps", "num_pump")):
            machines = plant.children_of(kind)
            if (plant.number(count) or 0) > len(machines):
                plant.note(NOT_SIMULATED, f"{kind}s that the plant counts but no file describes")
            for machine in machines:
                _add_machine(case, part.child(section, case.names[machine], item=machine), part)


def is_fixed_speed(pump: ShopObject) -> bool:
    curves = pump.curves("turb_eff_curves")
    return pump.kind == "pump" and bool(curves) and all(len(curve.x) == 1 for curve in curves)


def _add_outlet(case: CaseBuilder, part: Section, plant: ShopObject) -> None:
    level, tide = plant.number("outlet_line"), plant.at_start("tides", NOT_SIMULATED)
    below = part.fields.get("to", "")
    reservoir_below = case.parts("reservoirs").get(below, {})
    has_level_below = below in case.parts("junctions") or "level_curve" in reservoir_below
    if level is None and not has_level_below:
        plant.note(ASSUMED, "with no outlet_line the outlet is at 0 m")
        level = 0
    if tide:
        plant.note(ASSUMED, "tides raise the outlet_line")
        level = (level or 0) + tide
    part.set("outlet_level", level, "outlet_line")


def _add_losses(case: CaseBuilder, part: Section, plant: ShopObject) -> None:
    main = plant.numbers("main_loss")
    if np.count_nonzero(main) > 1:
        plant.note(ASSUMED, "all segments of main_loss carry the plant's whole flow")
    part.set("main_loss_factor", sum(main), "main_loss")
    factors = enumerate(plant.numbers("penstock_loss"), start=1)
    part.set("penstocks", {str(number): {"loss_factor": loss} for number, loss in factors}, "penstock_loss")

    with_bypass = set()
    for table in _LOSS_TABLES:
        curves = [*map(_widened, plant.curves(table))]
        part.set_curves(table, [{"level": c.ref, "flow": c.x, "loss": c.y} for c in curves], table)
        if len(curves) > 1:
            side = "upstream" if table == "intake_loss" else "downstream"
            plant.note(ASSUMED, f"the ref of {table} is the {side} level")
        counted = plant.at_start(f"{table}_from_bypass_flag", NOT_SIMULATED)
        if counted is None and table == "tailrace_loss":
            counted = case.model.settings.number("bypass_loss")
        with_bypass |= {bool(counted)} if curves else set()
    if True in with_bypass:
        part.set("bypass", _bypasses(case, plant))
        if False in with_bypass:
            plant.note(ASSUMED, "the bypass counts in both intake_loss and tailrace_loss, not in one")


def _bypasses(case: CaseBuilder, plant: ShopObject) -> list[str]:
    """Return the bypass gates of the nearest reservoirs upstream."""
    reached, gates = [plant], []
    for item in reached:
        if item.kind == "reservoir":
            gates += [link.target for link in item.outputs if link.role == BYPASS]
        else:
            sources = [link.source for link in item.inputs if link.source.kind not in ("plant", "gate")]
            reached += [source for source in sources if source not in reached]
    names = [case.names[gate] for gate in gates if gate.kind == "gate"]
    if not names:
        plant.note(NOT_SIMULATED, "the bypass's share in the losses of a plant with no bypass gate")
    return names


def _add_outage(case: CaseBuilder, item: ShopObject) -> None:
    """A machine that is committed to stand still is as unavailable as one under maintenance."""
    maintenance = item.plain_series("maintenance_flag").filled(0)
    committed = item.series("committed_in", "committed_flag")
    out = combined(lambda works, state: (works != 0) | (state == 0), maintenance, committed)
    if not out.is_zero:
        case.put_series(("outages", case.names[item]), out, item.at("maintenance_flag", "committed_in"))
    if (committed.values > 0).any() and not is_fixed_speed(item):
        item.note(NOT_CHECKED, "committed_in where it says that a machine must run")


def _add_machine(case: CaseBuilder, part: Section, plant: Section) -> None:
    machine, penstocks = part.item, plant.fields["penstocks"]
    number = machine.number("penstock")
    if number is not None and penstocks:
        if f"{number:g}" not in penstocks:
            cause = f"{plant.item.name} has penstocks 1 to {len(penstocks)} in penstock_loss, not {number:g}"
            machine.fault(cause, "penstock")
        part.set("penstock", f"{number:g}", "penstock")
    start_cost, stop_cost = (machine.at_start(cost, NOT_VALUED) for cost in ("startcost", "stopcost"))
    if stop_cost is None and case.model.settings.number("stop_cost_from_start_cost"):
        stop_cost = start_cost
    part.set("start_cost", start_cost, "startcost", "startcost_const")
    part.set("stop_cost", stop_cost, "stopcost", "stopcost_const")
    if curve := machine.curve("gen_eff_curve"):
        efficiency = {"power": curve.x, "efficiency": curve.y} if len(curve.x) > 1 else curve.y[0]
        key = "motor_efficiency" if machine.kind == "pump" else "generator_efficiency"
        part.set(key, efficiency, "gen_eff_curve")
    _add_outage(case, machine)
    if machine.kind == "pump":
        _add_pump(case, part, plant.item)
    else:
        _add_generator(case, part)


def _add_generator(case: CaseBuilder, part: Section) -> None:
    generator = part.item
    if needles := generator.children_of("needle_combination"):
        part.set("nozzles", [_nozzles(needle) for needle in needles])
        for position, needle in enumerate(needles):
            case.origins[(*part.place, "nozzles", position)] = needle.origin
        generator.skip("turb_eff_curves")
    else:
        generator.require("turb_eff_curves")
        part.set_curves("turbine_efficiency", _hill_chart(generator), "turb_eff_curves")
    _add_range(part)
    add_limits(case, generator, {"max_power": "max_p_constr", "max_flow": "max_q_constr"})
    # A generator's lower limits hold only while it runs, which makes them its range and not a duty.
    least = generator.series("min_p_constr")
    if least.fixed is not None:
        part.set("min_power", max(least.fixed, part.fields.get("min_power", 0)), "min_p_constr")
    elif not least.is_zero:
        generator.note(NOT_CHECKED, "a generator's min_p_constr that changes over time")


def _add_range(part: Section) -> None:
    part.set("min_power", part.item.number("p_min"), "p_min")
    part.set("max_power", _most_power(part.item), "p_max", "p_nom")


def _most_power(machine: ShopObject) -> float | None:
    most, nominal = machine.number("p_max"), machine.number("p_nom")
    return most or (None if machine.children else nominal) or None


def _nozzles(needle: ShopObject) -> dict[str, Any]:
    needle.require("turb_eff_curves")
    return {
        "min_power": needle.number("p_min") or 0,
        "max_power": _most_power(needle),
        "turbine_efficiency": _hill_chart(needle),
    }


def _add_pump(case: CaseBuilder, part: Section, plant: ShopObject) -> None:
    pump = part.item
    pump.require("turb_eff_curves")
    if is_fixed_speed(pump):
        points = sorted((curve.ref, curve.x[0], curve.y[0]) for curve in pump.curves("turb_eff_curves"))
        if len(points) == 1:
            points.append((points[0][0] + 1, *points[0][1:]))
        columns = zip(("head", "flow", "efficiency"), map(list, zip(*points, strict=True)), strict=True)
        part.set("fixed_speed", dict(columns), "turb_eff_curves")
        # The head fixes its power too, so p_min and p_max are only nominal.
        pump.skip("p_min", "p_max", "p_nom")
    else:
        part.set_curves("pump_efficiency", _hill_chart(pump), "turb_eff_curves")
        _add_range(part)
    for group in pump.parents:
        twins = group.children_of("generator")
        if group.kind == "commit_group" and len(group.children) == 2 and twins and twins[0] in plant.children:
            part.set("unit", case.names[twins[0]])
            group.skip(group.kind)


def _hill_chart(machine: ShopObject) -> list[dict[str, Any]]:
    curves = map(_widened, machine.curves("turb_eff_curves"))
    return [{"head": curve.ref, "flow": curve.x, "efficiency": curve.y} for curve in curves]


def _widened(curve: XYCurve) -> XYCurve:
    """A curve is flat beyond its ends, so a single point may as well be two."""
    return curve if len(curve.x) > 1 else XYCurve(curve.ref, [curve.x[0], curve.x[0] + 1], curve.y * 2)
