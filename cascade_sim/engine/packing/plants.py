"""Plants and their machines, as records."""

import math

import numpy as np

from cascade_sim.engine.kernel import dispatch
from cascade_sim.engine.kernel.records import (
    FIXED_SPEED,
    LINEAR_FLOW,
    MACHINE,
    MACHINES,
    NO_LEVEL,
    PENSTOCK,
    PLANT,
    POWER_CURVE,
    ZONE,
    Plants,
)
from cascade_sim.engine.packing.layout import Layout
from cascade_sim.engine.packing.tables import Fields, TableBuilder, records
from cascade_sim.engine.settings import Settings
from cascade_sim.model.case import Case
from cascade_sim.model.curves import HillCurve, LossCurve
from cascade_sim.model.machines import Machine, Pump, Unit


def pack_plants(case: Case, layout: Layout, settings: Settings, tables: TableBuilder, step: float) -> Plants:
    plants: list[Fields] = []
    machines: list[Fields] = []
    penstocks: list[Fields] = []
    zones: list[Fields] = []
    bypasses: list[int] = []
    columns = {name: position for position, name in enumerate(case.watercourse.machines)}
    for p, (name, plant) in enumerate(case.watercourse.plants.items()):
        first = {
            "first_machine": len(machines),
            "first_penstock": len(penstocks),
            "first_bypass": len(bypasses),
        }
        used = dict.fromkeys(plant.penstock_of(machine) for machine in plant.machines.values())
        penstock_number = {key: len(penstocks) + position for position, key in enumerate(used)}
        penstocks += [
            {"loss_factor": 0.0 if key is None else plant.penstocks[key].loss_factor} for key in used
        ]
        for machine_name, machine in plant.machines.items():
            machines.append(
                _machine(machine, tables, zones, step)
                | _machine_in_case(case, settings, machine_name, machine)
                | {"penstock": penstock_number[plant.penstock_of(machine)], "column": columns[machine_name]}
            )
        bypasses += [
            a for a, arc in enumerate(layout.arcs) if arc.flow == "gate" and arc.name in plant.bypass
        ]
        scheduled = {
            "power_column": settings.column("power", name),
            "flow_column": settings.column("discharge", name),
            "pump_power_column": settings.column("pump_power", name),
            "pump_flow_column": settings.column("pump_flow", name),
        }
        own = machines[first["first_machine"] :]
        plants.append(
            first
            | scheduled
            | {
                "first_pump": first["first_machine"] + len(plant.units),
                "end_machine": len(machines),
                "end_penstock": len(penstocks),
                "end_bypass": len(bypasses),
                "up": layout.node[plant.from_],
                "down": layout.node[plant.to],
                "arc": layout.arc_number["plant", name, MACHINES],
                "pump_arc": layout.arc_number["pumping", name, MACHINES],
                "outlet_level": NO_LEVEL if plant.outlet_level is None else plant.outlet_level,
                "main_loss_factor": plant.main_loss_factor,
                "intake_loss": _losses(plant.intake_loss, tables),
                "tailrace_loss": _losses(plant.tailrace_loss, tables),
                "has_head": case.watercourse.has_head(name),
                "cluster": layout.cluster_of_plant[p],
                "outage_column": settings.column("outage", name),
                "needs_dispatch": any(scheduled.values())
                or name in case.schedule.hold_level
                or any(machine["has_nozzles"] or machine["ramp_per_step"] for machine in own),
            }
        )
    most_machines = max((len(plant.machines) for plant in case.watercourse.plants.values()), default=0)
    return Plants(
        records(PLANT, plants),
        records(MACHINE, machines),
        records(PENSTOCK, penstocks),
        records(ZONE, zones),
        np.array(bypasses, np.uint32),
        np.zeros(2 * len(plants), LINEAR_FLOW),
        np.zeros((dispatch.FIXED_ROWS + 2 * most_machines) * dispatch.WIDTH),
    )


def _machine_in_case(case: Case, settings: Settings, name: str, machine: Machine) -> Fields:
    power, flow = ("pump_power", "pump_flow") if isinstance(machine, Pump) else ("power", "discharge")
    on = case.initial.is_running(name)
    return {
        "power_column": settings.column(power, name),
        "flow_column": settings.column(flow, name),
        "outage_column": settings.column("outage", name),
        "on": on,
        "output": case.initial.power.get(name, math.nan if on else 0.0),
        "switched_at": -1,
    }


def _machine(machine: Machine, tables: TableBuilder, zones: list[Fields], step: float) -> Fields:
    assert isinstance(machine, Unit | Pump)
    electrical = machine.generator_efficiency if isinstance(machine, Unit) else machine.motor_efficiency
    ramp_time, most_power = machine.ramp_time.seconds, machine.power_range[1]
    fields: Fields = {
        "sign": 1.0 if isinstance(machine, Unit) else -1.0,
        "electrical_curve": tables.constant(electrical / 100)
        if isinstance(electrical, float)
        else tables.curve(electrical.power, [percent / 100 for percent in electrical.efficiency]),
        "ramp_per_step": most_power * step / ramp_time if ramp_time else 0.0,
        "has_nozzles": isinstance(machine, Unit) and len(machine.nozzles) > 1,
        "table_max_flow": machine.flow_range[1] if most_power == math.inf else math.inf,
        "first_zone": len(zones),
    }
    if curve := machine.power_curve:
        # Starved of water, a machine falls below its first point, and its power with it.
        flows, powers = (0.0, *curve.flow), (0.0, *curve.power)
        fields |= {
            "kind": POWER_CURVE,
            "curve": tables.curve(flows, powers),
            "inverse_curve": tables.curve(powers, flows),
        }
    fixed_speed_chart = 0
    if isinstance(machine, Pump) and (fixed := machine.fixed_speed):
        fields |= {"kind": FIXED_SPEED, "curve": tables.curve(fixed.head, fixed.flow)}
        fixed_speed_chart = tables.family(
            fixed.head, [tables.constant(percent / 100) for percent in fixed.efficiency]
        )
    for zone in machine.zones:
        hill_chart = fixed_speed_chart if zone.efficiency is None else _hill_chart(zone.efficiency, tables)
        zones.append({"min_power": zone.min_power, "max_power": zone.max_power, "hill_chart": hill_chart})
    return fields | {"end_zone": len(zones)}


def _hill_chart(chart: float | tuple[HillCurve, ...], tables: TableBuilder) -> int:
    if isinstance(chart, float):
        return tables.family([0.0], [tables.constant(chart / 100)])
    assert isinstance(chart, tuple)
    curves = [tables.curve(curve.flow, [percent / 100 for percent in curve.efficiency]) for curve in chart]
    return tables.family([curve.head for curve in chart], curves)


def _losses(curves: tuple[LossCurve, ...] | None, tables: TableBuilder) -> int:
    if not curves:
        return 0
    return tables.family([curve.level for curve in curves], [tables.curve(c.flow, c.loss) for c in curves])
