"""What a reserve product asks of the machines that hold it. `check` and the formulation both read this."""

from cascade_sim.model.machines import Machine, Pump
from cascade_sim.model.market import Reserve
from cascade_sim.model.watercourse import Watercourse


def holders_of(reserve: Reserve, watercourse: Watercourse) -> list[str]:
    """The machines that the market allows to hold a product."""
    return list(watercourse.machines if reserve.units is None else reserve.units)


def can_regulate(machine: Machine) -> bool:
    return not (isinstance(machine, Pump) and machine.fixed_speed)


def raises_power(watercourse: Watercourse, machine: str, direction: str) -> bool:
    """Whether a direction of reserve is more MW at the machine. Up is more output, or less pumping."""
    return (direction == "up") == (machine in watercourse.units)


def endurance_seconds(reserve: Reserve) -> float:
    """For how long the stored water must be able to give a product's upward reserve."""
    return reserve.endurance.seconds if reserve.endurance and "up" in reserve.directions else 0.0


def reservoirs_behind(watercourse: Watercourse, unit: str) -> tuple[str, ...]:
    """The reservoirs that a unit draws on, directly or through tunnels."""
    joined = watercourse.joined_to(watercourse.plants[watercourse.plant_of[unit]].from_)
    return tuple(name for name in watercourse.reservoirs if name in joined)
