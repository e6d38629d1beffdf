"""What a reserve product asks of the machines that hold it. `check` and the formulation both read this."""

from typing import Literal, NamedTuple

import numpy as np

from cascade_sim.model.case import Case
from cascade_sim.model.machines import Machine, Pump
from cascade_sim.model.market import Reserve
from cascade_sim.model.past import may_spill
from cascade_sim.model.series import Floats, Timeline, product_means
from cascade_sim.model.time import Instants, Time
from cascade_sim.model.watercourse import Watercourse


class Backing(NamedTuple):
    """What a reserve draws on while it is called: the water in some reservoirs, or the room in them."""

    direction: str
    need: Literal["water", "room"]
    reservoirs: tuple[str, ...]


def holders_of(reserve: Reserve, watercourse: Watercourse) -> list[str]:
    """The machines that the market allows to hold a product."""
    return list(watercourse.machines if reserve.units is None else reserve.units)


def can_regulate(machine: Machine) -> bool:
    return not (isinstance(machine, Pump) and machine.fixed_speed)


def raises_power(watercourse: Watercourse, machine: str, direction: str) -> bool:
    """Whether a direction of reserve is more MW at the machine. Up is more output, or less pumping."""
    return (direction == "up") == (machine in watercourse.units)


def may_stand(reserve: Reserve, watercourse: Watercourse, machine: str) -> bool:
    """Whether a machine may hold a product's upward reserve while it stands still."""
    return not reserve.spinning and "up" in reserve.directions and machine in watercourse.units


def backings_of(case: Case, reserve: Reserve, machine: str) -> list[Backing]:
    """What must last for a product's endurance, if this machine holds it.

    More generation takes water from above. Less generation or more pumping needs room there, unless the
    reservoir may spill, and more pumping takes water from below.
    """
    if not (reserve.endurance and reserve.endurance.seconds):
        return []
    watercourse = case.watercourse
    plant = watercourse.plants[watercourse.plant_of[machine]]
    above, below = (_reservoirs_at(watercourse, node) for node in (plant.from_, plant.to))
    backings = [Backing("up", "water", above) if machine in plant.units else Backing("down", "water", below)]
    if not any(may_spill(case, name) for name in above):
        backings.append(Backing("down", "room", above))
    return [each for each in backings if each.reservoirs and each.direction in reserve.directions]


def _reservoirs_at(watercourse: Watercourse, node: str | None) -> tuple[str, ...]:
    """The reservoir that a node is, and those that tunnels join to it."""
    joined = watercourse.joined_to(node) if node else []
    return tuple(name for name in watercourse.reservoirs if name in joined)


def activated_share(reserve: Reserve, time: Time) -> Timeline:
    """The share of a product that is called, in the directions that it has. Upward is positive."""
    if reserve.activation is None:
        return Timeline(time.edges[:1], np.zeros(1))
    called = reserve.activation.timeline(time)
    least, most = -("down" in reserve.directions), "up" in reserve.directions
    return Timeline(called.instants, np.nan_to_num(called.values).clip(least, int(most)))


def activated_products(case: Case) -> list[str]:
    """The products that are called at some time."""
    products = case.market.reserves.items()
    return [name for name, reserve in products if reserve.activation is not None]


def activated_power(case: Case, edges: Instants, *factors: Timeline) -> dict[str, dict[str, Floats]]:
    """By product and machine, the mean MW that are called between each pair of edges, times any `factors`."""
    time, found = case.horizon, dict[str, dict[str, Floats]]()
    for product in activated_products(case):
        share = activated_share(case.market.reserves[product], time)
        found[product] = {
            name: product_means(edges, share, held.timeline(time), *factors)
            for name, held in case.schedule.reserve.get(product, {}).items()
        }
    return found
