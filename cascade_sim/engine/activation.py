"""Reserves that are called, as the orders that the machines then follow.

power = the power of the plan + activation x the reserve held      for a unit; a pump draws that much less
"""

import numpy as np

from cascade_sim.engine.production import ProductionFunction
from cascade_sim.engine.run import Run
from cascade_sim.model.case import Case
from cascade_sim.model.reserves import activated_power, activated_products, activated_share
from cascade_sim.model.schedule import GENERATING, PUMPING
from cascade_sim.model.schedule_table import ScheduleTable
from cascade_sim.model.series import Floats, Mask
from cascade_sim.model.time import Instants


def activation_changes(case: Case) -> Instants:
    """The instants within the horizon at which an activation changes."""
    time = case.horizon
    shares = (activated_share(case.market.reserves[product], time) for product in activated_products(case))
    changes = np.unique(np.concatenate([time.edges[:0], *(share.changes() for share in shares)]))
    return changes[(changes > time.first) & (changes < time.last)]


def changes_of_calls(case: Case) -> Instants:
    """Those, and the instants at which a machine's part of a product that is called changes."""
    time, products = case.horizon, activated_products(case)
    held = (
        series.timeline(time)
        for product in products
        for series in case.schedule.reserve.get(product, {}).values()
    )
    changes = np.concatenate([activation_changes(case), *(timeline.changes() for timeline in held)])
    return np.unique(changes.clip(time.first, time.last))


def power_called(case: Case, edges: Instants) -> dict[str, Floats]:
    """The mean MW by which activation raises each machine's own power between each pair of edges."""
    found: dict[str, Floats] = {}
    for machines in activated_power(case, edges).values():
        for name, mw in machines.items():
            found[name] = found.get(name, 0) + (mw if name in case.watercourse.units else -mw)
    return {name: mw for name, mw in found.items() if mw.any()}


def with_activation_ordered(plan: Run) -> Case:
    """Return the case with each activation written into its orders.

    `plan` is its run without them, cut wherever an order or a call changes. While a machine is called it
    goes by MW, and the others of its plant go on with their own shares.
    """
    case, edges = plan.case, plan.edges
    called, table = power_called(case, edges), ScheduleTable.of(case, edges, plan.follow).without_claims()

    def order(key: str, name: str, cells: Mask, values: Floats | float = np.nan) -> None:
        table.setpoints[key][name] = np.where(cells, values, table.setpoint(key, name))

    for plant_name, plant in case.watercourse.plants.items():
        for keys, machines in ((GENERATING, plant.units), (PUMPING, plant.pumps)):
            if called.keys().isdisjoint(machines):
                continue
            is_called = np.any([called[name] != 0 for name in machines if name in called], axis=0)
            plant_keys = (*keys, "hold_level") if keys == GENERATING else keys
            by_plant = np.any([~np.isnan(table.setpoint(key, plant_name)) for key in plant_keys], axis=0)
            for name in machines:
                change, own = called.get(name, np.zeros(table.intervals)), table.setpoint(keys[0], name)
                planned = _planned_power(plan, name)
                cells = (change != 0) | (is_called & by_plant)
                order(keys[0], name, cells, (np.where(np.isnan(own), planned, own) + change).clip(0))
                order(keys[1], name, cells)
            for key in plant_keys:
                order(key, plant_name, is_called)
    return table.applied_to(case)


def _planned_power(plan: Run, name: str) -> Floats:
    """The MW that a machine is on its way to, however it was told, and else those that it gave."""
    given, gave = plan.power_setpoint(name), plan.machine_power(name) * plan.is_on(name)
    if plan.watercourse.machines[name].ramp_time.seconds:
        flow = plan.dispatched(name) * (given == 0)
        aimed_at = ProductionFunction.in_run(plan, plan.watercourse.plant_of[name]).power_at(name, flow)
        gave = np.where(flow > 0, aimed_at, gave)
    return np.where(given > 0, given, gave)
