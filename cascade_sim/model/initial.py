"""The state of a watercourse at the start of a case."""

from collections.abc import Iterator
from typing import Annotated

from cascade_sim.model.base import NONE_NAMED, Named, Names, NonNegative, Number, Numbers, Part
from cascade_sim.model.keys import (
    FLOWS,
    MACHINES,
    RESERVOIRS,
    Key,
)
from cascade_sim.model.time import Span


class Arrivals(Part):
    """Water on its way: each flow arrives from the mark before until its own, in seconds from the start."""

    until: Annotated[Numbers, Key("When each flow ends, counted from the start.", unit="s")]
    flow: Annotated[
        tuple[NonNegative, ...], Key("The flow that arrives until each of those times.", unit="m3/s")
    ]

    def faults(self) -> Iterator[str]:
        if len(self.until) != len(self.flow):
            yield '"until" and "flow" must be equally long'
        elif any(after <= before for before, after in zip((0, *self.until), self.until, strict=False)):
            yield '"until" must rise from above 0'


class Stretch(Part):
    """What happened in a stretch of time that ends at the start of the case."""

    duration: Annotated[Span, Key("Its length, as in 40min.")]
    flow: Annotated[
        Named[Number], Key("Mean flow.", unit="m3/s", names=(*FLOWS, "reservoir", "creek intake"))
    ] = NONE_NAMED
    power: Annotated[Named[NonNegative], Key("Mean power.", unit="MW", names=MACHINES)] = NONE_NAMED
    head: Annotated[Named[Number], Key("Mean head.", unit="m", names=("junction",))] = NONE_NAMED
    volume_change: Annotated[Named[Number], Key("The rise in volume.", unit="Mm3", names=RESERVOIRS)] = (
        NONE_NAMED
    )
    imbalance: Annotated[Number, Key("Mean imbalance. Negative is short.", unit="MW")] = 0.0
    settings: Annotated[str, Key("A mark of the setpoints and limits that were in force.")] = ""


class EarlierPeriods(Part):
    """The periods before the first, the earliest first, as far back as a ramp rule looks."""

    before: Annotated[Numbers, Key("How long before the first period each one started.", unit="s")]
    flow: Annotated[Named[Numbers], Key("The mean flow in each.", unit="m3/s", names=FLOWS)] = NONE_NAMED
    level: Annotated[Named[Numbers], Key("The level at the end of each.", unit="m", names=RESERVOIRS)] = (
        NONE_NAMED
    )

    def faults(self) -> Iterator[str]:
        if any(later >= earlier for earlier, later in zip(self.before, (*self.before[1:], 0), strict=False)):
            yield '"before" must fall, and stay above 0'
        for name, values in (*self.flow.items(), *self.level.items()):
            if not 0 < len(values) <= len(self.before):
                yield f"{name} has {len(values)} values for {len(self.before)} periods"


class Initial(Part):
    """The state at the start. `in_transit`, even if empty, replaces the water that `flow` would imply."""

    volume: Annotated[
        Named[NonNegative], Key("Volume. Give this or level.", unit="Mm3", names=RESERVOIRS)
    ] = NONE_NAMED
    level: Annotated[Named[Number], Key("Level. Give this or volume.", unit="m", names=RESERVOIRS)] = (
        NONE_NAMED
    )
    flow: Annotated[
        Named[Number],
        Key(
            "The steady flow before the start: it sets the water in transit and the first ramp.",
            unit="m3/s",
            names=(*FLOWS, "reservoir", "creek intake"),
        ),
    ] = NONE_NAMED
    power: Annotated[Named[NonNegative], Key("Power before the start.", unit="MW", names=MACHINES)] = (
        NONE_NAMED
    )
    since: Annotated[Named[Span], Key("The time since the last start or stop, as in 3h.", names=MACHINES)] = (
        NONE_NAMED
    )
    in_transit: Annotated[
        Named[Arrivals] | None,
        Key(
            "Water on its way, as a saved state gives it. It replaces what flow would imply.",
            names=("reservoir", "river"),
        ),
    ] = None

    stopping: Annotated[Names, Key("The machines that were told to stop, and are still ramping down.")] = ()
    mean_power: Annotated[
        Named[NonNegative] | None,
        Key(
            "Mean power in the period before, for the first ramp. Left out: power.", unit="MW", names=MACHINES
        ),
    ] = None
    period_so_far: Annotated[
        Stretch | None, Key("The part of the first period that has passed, as a saved state gives it.")
    ] = None
    interval_so_far: Annotated[
        Stretch | None,
        Key("The part of it since a setpoint or a limit last changed, as a saved state gives it."),
    ] = None
    earlier_periods: Annotated[
        EarlierPeriods | None,
        Key("The flows and levels that ramp rules look back on, as a state gives them."),
    ] = None

    def is_running(self, machine: str) -> bool:
        return machine not in self.stopping and self.power.get(machine, self.flow.get(machine, 0)) > 0
