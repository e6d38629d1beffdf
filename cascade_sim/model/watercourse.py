"""The reservoirs, and everything that carries water between them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from cascade_sim.model.base import NONE_NAMED, Name, Named, Names, NonNegative, Number, Numbers, Part
from cascade_sim.model.curves import (
    AreaCurve,
    GateDifferenceCurve,
    GateDifferenceCurves,
    GateLevelCurve,
    GateLevelCurves,
    LevelCurve,
    LossCurves,
    Spread,
    column_faults,
)
from cascade_sim.model.keys import (
    Key,
)
from cascade_sim.model.machines import Machine, Pump, Unit
from cascade_sim.model.series import Floats
from cascade_sim.model.time import DAY, Duration, Span
from cascade_sim.model.topology import connected

LONGEST_DELAY = 60 * DAY
FLOOD_HEIGHT = 5.0  # Metres above a reservoir's tables beyond which a level is not believed.


class Outflow(Part):
    """Where water goes and how long it takes. With no `to` it leaves the system."""

    to: Annotated[Name | None, Key("Where the water goes. Left out: it leaves the system.")] = None
    delay: Annotated[Span, Key("The water's travel time, as in 30min.")] = Duration()
    spread: Annotated[Spread | None, Key("Spreads the arrival over time, after the delay.")] = None

    @property
    def travel_time(self) -> float:
        """The seconds until the last of the water has arrived."""
        return self.delay.seconds + (self.spread.delay[-1].seconds if self.spread else 0)

    def faults(self) -> Iterator[str]:
        if self.travel_time > LONGEST_DELAY:
            yield f"the water may travel for at most {LONGEST_DELAY // DAY} days"


class Spillway(Outflow):
    """An uncontrolled overflow. With no curve, all above `max_volume` leaves at once."""

    level: Annotated[Numbers, Key("Rising levels, from the crest.", unit="m")] = ()
    flow: Annotated[Numbers, Key("The spill at each level.", unit="m3/s")] = ()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.level or self.flow:
            yield from column_faults({"level": self.level, "flow": self.flow}, never_falling=["flow"])

    def flow_at(self, level: Floats) -> Floats:
        return np.where(level >= self.level[0], _along(self.level, self.flow, level), 0)


class Reservoir(Part):
    max_volume: Annotated[NonNegative, Key("The volume when full.", unit="Mm3")]
    level_curve: Annotated[LevelCurve | None, Key("Level (m) against volume (Mm3).")] = None
    area_curve: Annotated[AreaCurve | None, Key("Surface (km2) against level (m), for evaporation.")] = None
    spillway: Annotated[
        Spillway, Key("The uncontrolled overflow. With no curve, all above max_volume leaves at once.")
    ] = Field(default_factory=lambda: Spillway())

    def faults(self) -> Iterator[str]:
        if self.level_curve is None and (self.spillway.level or self.area_curve):
            yield "a spillway curve or an area curve is read by level, so a level_curve is needed"
        elif self.spillway.level and self.spillway.level[0] < self.level_at(0) - 1e-6:
            crest, bottom = self.spillway.level[0], self.level_at(0)
            yield f"the spillway starts at {crest:g} m, below the bottom at {bottom:g} m"

    def level_at(self, volume: float | Floats) -> Floats:
        if self.level_curve is None:
            return np.full(np.shape(volume), np.nan)
        return _along(self.level_curve.volume, self.level_curve.level, volume)

    def volume_at(self, level: float | Floats) -> Floats:
        if self.level_curve is None:
            return np.full(np.shape(level), np.nan)
        return _along(self.level_curve.level, self.level_curve.volume, level)

    @cached_property
    def spill_volume(self) -> float:
        """The volume above which it spills."""
        return (
            max(float(self.volume_at(self.spillway.level[0])), 0) if self.spillway.level else self.max_volume
        )


def _along(xs: tuple[float, ...], ys: tuple[float, ...], x: float | Floats) -> Floats:
    """Interpolate, continuing along the end segments."""
    below = (ys[1] - ys[0]) / (xs[1] - xs[0]) * np.minimum(np.subtract(x, xs[0]), 0)
    above = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2]) * np.maximum(np.subtract(x, xs[-1]), 0)
    return np.asarray(np.interp(x, xs, ys) + below + above)


class Junction(Part):
    """A point under pressure, with no storage."""


class Tunnel(Part):
    """Flow runs either way. Water enters a mouth only from above its sill."""

    from_: Annotated[Name, Key("The reservoir or junction that positive flow leaves.")] = Field(alias="from")
    to: Annotated[Name | None, Key("The other end. One that ends in the open needs to_sill.")] = None
    loss_factor: Annotated[NonNegative, Key("Head loss over flow squared.", unit="s2/m5")]
    from_sill: Annotated[
        Number | None, Key("The level of the mouth at from. Left out: the reservoir's bottom.", unit="m")
    ] = None
    to_sill: Annotated[
        Number | None, Key("The level of the mouth at to. Left out: the reservoir's bottom.", unit="m")
    ] = None


class CreekIntake(Part):
    """A shaft that takes a creek into a tunnel, up to `max_flow` and while the pressure is below `level`."""

    to: Annotated[Name, Key("The junction or reservoir that it feeds.")]
    level: Annotated[
        Number, Key("The intake's level. The creek enters while the head below is under it.", unit="m")
    ]
    loss_factor: Annotated[NonNegative, Key("Head loss over flow squared.", unit="s2/m5")] = 0.0
    max_flow: Annotated[NonNegative | None, Key("The most that it takes in.", unit="m3/s")] = None
    overflow: Annotated[Outflow, Key("Where the rest goes.")] = Field(default_factory=lambda: Outflow())


class River(Outflow):
    """A reach: a point where flows meet, with its own inflow and limits, and the way on from there."""


class Gate(Outflow):
    """Scheduled by flow, or by opening if it has curves of the level or of the level difference."""

    from_: Annotated[Name, Key("The reservoir that it draws from.")] = Field(alias="from")
    max_flow: Annotated[NonNegative | None, Key("Its capacity.", unit="m3/s")] = None
    level_curves: Annotated[
        GateLevelCurves | None, Key("Flow (m3/s) against upstream level (m): a curve for each opening.")
    ] = None
    difference_curves: Annotated[
        GateDifferenceCurves | None,
        Key("Flow (m3/s) against the difference in level (m): a curve for each opening."),
    ] = None

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.level_curves and self.difference_curves:
            yield "give level_curves or difference_curves, not both"
        if self.difference_curves and self.travel_time:
            yield "a gate with difference_curves joins two reservoirs directly, so it has no delay"

    @property
    def curves(self) -> tuple[GateLevelCurve | GateDifferenceCurve, ...]:
        return self.level_curves or self.difference_curves or ()

    def capacity(self, level: Floats) -> Floats:
        """The most that it passes from a reservoir at these levels."""
        most = np.full(np.shape(level), np.inf if self.max_flow is None else self.max_flow)
        if self.level_curves:
            return np.minimum(most, np.interp(level, self.level_curves[-1].level, self.level_curves[-1].flow))
        return np.minimum(most, self.curves[-1].flow[-1]) if self.curves else most


class Penstock(Part):
    loss_factor: Annotated[NonNegative, Key("Head loss over this penstock's flow squared.", unit="s2/m5")] = (
        0.0
    )


class Plant(Outflow):
    from_: Annotated[Name, Key("The reservoir or junction that it draws from.")] = Field(alias="from")
    outlet_level: Annotated[
        Number | None, Key("The level below which the tailwater adds no head.", unit="m")
    ] = None
    main_loss_factor: Annotated[
        NonNegative, Key("Head loss over the whole plant's flow squared.", unit="s2/m5")
    ] = 0.0
    penstocks: Annotated[Named[Penstock], Key("Penstocks, by name.")] = NONE_NAMED
    intake_loss: Annotated[
        LossCurves | None, Key("Head loss (m) against flow (m3/s): a curve for each upstream level.")
    ] = None
    tailrace_loss: Annotated[
        LossCurves | None, Key("Head loss (m) against flow (m3/s): a curve for each downstream level.")
    ] = None
    bypass: Annotated[
        Names, Key("Gates whose flow adds to the plant's in intake_loss and tailrace_loss.")
    ] = ()
    units: Annotated[Named[Unit], Key("Turbines with their generators, by name.")] = NONE_NAMED
    pumps: Annotated[Named[Pump], Key("Pumps with their motors, by name.")] = NONE_NAMED

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if not self.units and not self.pumps:
            yield "a plant needs at least one unit or pump"

    @property
    def machines(self) -> dict[str, Machine]:
        return {**self.units, **self.pumps}

    def penstock_of(self, machine: Machine) -> str | None:
        """A plant's only penstock need not be named by its machines."""
        if machine.penstock is None and len(self.penstocks) == 1:
            return next(iter(self.penstocks))
        return machine.penstock


class Watercourse(Part):
    reservoirs: Annotated[Named[Reservoir], Key("Reservoirs, by name.")]
    junctions: Annotated[
        Named[Junction], Key("Points under pressure with no storage, by name, as in {Join: {}}.")
    ] = NONE_NAMED
    tunnels: Annotated[
        Named[Tunnel], Key("Waterways under pressure, in which flow runs either way, by name.")
    ] = NONE_NAMED
    creek_intakes: Annotated[Named[CreekIntake], Key("Shafts that take a creek into a tunnel, by name.")] = (
        NONE_NAMED
    )
    rivers: Annotated[
        Named[River], Key("Reaches where flows meet, with their own inflow and limits, by name.")
    ] = NONE_NAMED
    plants: Annotated[Named[Plant], Key("Power and pumping stations, by name.")] = NONE_NAMED
    gates: Annotated[Named[Gate], Key("Controlled outlets, by name.")] = NONE_NAMED

    def faults(self) -> Iterator[str]:
        if not self.reservoirs:
            yield "a watercourse needs at least one reservoir"

    def has_level(self, name: str | None) -> bool:
        reservoir = self.reservoirs.get(name or "")
        return name in self.junctions or bool(reservoir and reservoir.level_curve)

    def has_head(self, name: str) -> bool:
        plant = self.plants[name]
        return self.has_level(plant.from_) and (plant.outlet_level is not None or self.has_level(plant.to))

    def joined_to(self, name: str) -> list[str]:
        """Return a node and the junctions and reservoirs that tunnels join it to, the nearest first."""
        links = [(tunnel.from_, tunnel.to) for tunnel in self.tunnels.values() if tunnel.to]
        return connected([(name, name), *links])[0]

    def reservoir_reached(self, name: str | None) -> str | None:
        """Return the first reservoir that water at a node comes to, or None if it leaves the system."""
        if name is None:
            return None
        if name in self.rivers:
            return self.reservoir_reached(self.rivers[name].to)
        if name in self.junctions:
            return next((other for other in self.joined_to(name) if other in self.reservoirs), None)
        return name

    @cached_property
    def units(self) -> dict[str, Unit]:
        return {name: unit for plant in self.plants.values() for name, unit in plant.units.items()}

    @cached_property
    def pumps(self) -> dict[str, Pump]:
        return {name: pump for plant in self.plants.values() for name, pump in plant.pumps.items()}

    @cached_property
    def machines(self) -> dict[str, Machine]:
        """The units, and then the pumps."""
        return {**self.units, **self.pumps}

    @cached_property
    def plant_of(self) -> dict[str, str]:
        return {machine: name for name, plant in self.plants.items() for machine in plant.machines}

    @cached_property
    def outflows(self) -> list[tuple[str, str, Outflow]]:
        """Everything that sends water down an open river, as (kind, name, outflow)."""
        return [
            *(("plant", name, plant) for name, plant in self.plants.items()),
            *(("gate", name, gate) for name, gate in self.gates.items()),
            *(("reservoir", name, reservoir.spillway) for name, reservoir in self.reservoirs.items()),
            *(("river", name, river) for name, river in self.rivers.items()),
            *(("creek intake", name, creek.overflow) for name, creek in self.creek_intakes.items()),
        ]
