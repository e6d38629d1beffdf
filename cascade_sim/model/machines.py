"""Generating units and pumps."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, NamedTuple

from cascade_sim.model.base import Name, NonNegative, Part
from cascade_sim.model.curves import ElectricalEfficiency, FixedSpeedCurve, HillChart, HillCurve, PowerCurve
from cascade_sim.model.keys import (
    Key,
)
from cascade_sim.model.time import Duration, Span


class Zone(NamedTuple):
    """A range of power in which a machine may run, with the efficiency that applies there."""

    min_power: float
    max_power: float
    efficiency: float | tuple[HillCurve, ...] | None


class Machine(Part):
    """What units and pumps share. `ramp_time` is the time from standstill to `max_power`."""

    penstock: Annotated[Name | None, Key("Its penstock. A plant's only one need not be named.")] = None
    min_power: Annotated[NonNegative, Key("The least power when running.", unit="MW")] = 0.0
    max_power: Annotated[NonNegative | None, Key("The most power.", unit="MW")] = None
    power_curve: Annotated[
        PowerCurve | None, Key("Power (MW) against flow (m3/s) at any head, with every loss included.")
    ] = None
    forbidden_zones: Annotated[
        tuple[tuple[NonNegative, NonNegative], ...],
        Key("Ranges of power to stay out of, as in [[20, 24]].", unit="MW"),
    ] = ()
    start_cost: Annotated[NonNegative, Key("The cost of a start.", unit="currency")] = 0.0
    stop_cost: Annotated[NonNegative, Key("The cost of a stop.", unit="currency")] = 0.0
    ramp_time: Annotated[Span, Key("The time from standstill to max_power, as in 5min.")] = Duration()
    min_up_time: Annotated[Span, Key("The shortest run, as in 2h.")] = Duration()
    min_down_time: Annotated[Span, Key("The shortest standstill, as in 2h.")] = Duration()

    @property
    def zones(self) -> list[Zone]:
        low, high = self.min_power, math.inf if self.max_power is None else self.max_power
        if self.power_curve:
            low, high = max(low, self.power_curve.power[0]), min(high, self.power_curve.power[-1])
        zones = [Zone(max(low, zone[0]), min(high, zone[1]), zone[2]) for zone in self._modes()]
        for start, end in self.forbidden_zones:
            below = [zone._replace(max_power=min(zone.max_power, start)) for zone in zones]
            above = [zone._replace(min_power=max(zone.min_power, end)) for zone in zones]
            zones = [zone for zone in below + above if zone.min_power <= zone.max_power]
        return sorted(
            (z for z in zones if z.min_power <= z.max_power and z.max_power > 0), key=lambda z: z[:2]
        )

    @cached_property
    def power_range(self) -> tuple[float, float]:
        return self.zones[0].min_power, max(zone.max_power for zone in self.zones)

    @cached_property
    def flow_range(self) -> tuple[float, float]:
        """The flows that its tables cover."""
        charts = [zone.efficiency for zone in self.zones if isinstance(zone.efficiency, tuple)]
        curves = [self.power_curve] if self.power_curve else [curve for chart in charts for curve in chart]
        flows = [flow for curve in curves for flow in curve.flow]
        return (min(flows), max(flows)) if flows else (0.0, math.inf)

    def _modes(self) -> list[Zone]:
        raise NotImplementedError

    def _shared_faults(self, descriptions: tuple[str, ...], electrical: str) -> Iterator[str]:
        given = [key for key in descriptions if getattr(self, key)]
        if len(given) != 1:
            yield f"give exactly one of {', '.join(descriptions)}"
        elif self.power_curve and getattr(self, electrical) != 100:
            yield f"a power_curve already includes every loss, so {electrical} would have no effect"
        elif self.max_power is not None and self.min_power > self.max_power:
            yield f"min_power ({self.min_power:g}) is above max_power ({self.max_power:g})"
        elif any(start >= end for start, end in self.forbidden_zones):
            yield "a forbidden zone is [from MW, to MW], with the lower first"
        elif not self.zones:
            yield "its limits leave no power at which it may run"
        elif self.ramp_time.seconds and self.power_range[1] == math.inf:
            yield "ramp_time is the time to reach max_power, which is missing"


class Nozzles(Part):
    """One combination of a Pelton turbine's nozzles."""

    min_power: Annotated[NonNegative, Key("The least power with these nozzles.", unit="MW")]
    max_power: Annotated[NonNegative, Key("The most power with these nozzles.", unit="MW")]
    turbine_efficiency: Annotated[
        HillChart, Key("A number, or a curve against flow for each net head.", unit="%")
    ]

    def faults(self) -> Iterator[str]:
        if self.min_power > self.max_power:
            yield f"min_power ({self.min_power:g}) is above max_power ({self.max_power:g})"


class Unit(Machine):
    """A turbine with its generator."""

    turbine_efficiency: Annotated[
        HillChart | None, Key("A number, or a curve against flow for each net head.", unit="%")
    ] = None
    nozzles: Annotated[
        tuple[Nozzles, ...],
        Key("A Pelton turbine's combinations of nozzles, in place of turbine_efficiency."),
    ] = ()
    generator_efficiency: Annotated[
        ElectricalEfficiency, Key("A number, or a curve against power.", unit="%")
    ] = 100.0

    def faults(self) -> Iterator[str]:
        yield from self._shared_faults(
            ("turbine_efficiency", "nozzles", "power_curve"), "generator_efficiency"
        )

    def _modes(self) -> list[Zone]:
        combinations = [Zone(n.min_power, n.max_power, n.turbine_efficiency) for n in self.nozzles]
        return combinations or [Zone(0, math.inf, self.turbine_efficiency)]


class Pump(Machine):
    """A pump with its motor. `unit` names the unit that is this same machine run the other way."""

    pump_efficiency: Annotated[
        HillChart | None, Key("A number, or a curve against flow for each head.", unit="%")
    ] = None
    fixed_speed: Annotated[
        FixedSpeedCurve | None,
        Key("Flow (m3/s) and efficiency (%) against head (m), for a pump that is on or off."),
    ] = None
    motor_efficiency: Annotated[
        ElectricalEfficiency, Key("A number, or a curve against power.", unit="%")
    ] = 100.0
    unit: Annotated[Name | None, Key("The unit that is this same machine run the other way.")] = None

    def faults(self) -> Iterator[str]:
        yield from self._shared_faults(("pump_efficiency", "fixed_speed", "power_curve"), "motor_efficiency")
        if self.fixed_speed and self.ramp_time.seconds:
            yield "a fixed-speed pump is on or off, so it has no ramp_time"

    def _modes(self) -> list[Zone]:
        return [Zone(0, math.inf, self.pump_efficiency)]
