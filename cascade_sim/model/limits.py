"""The limits that a case sets on levels, volumes, flows and power."""

from collections.abc import Iterator
from typing import Annotated, Literal

from cascade_sim.errors import suggestion
from cascade_sim.model.base import NONE_NAMED, Named, Names, NonNegative, Number, Part
from cascade_sim.model.keys import (
    FLOWS,
    MACHINES,
    NOT_NEGATIVE,
    PRODUCERS,
    RESERVOIRS,
    Key,
    marker_of,
)
from cascade_sim.model.rules import Rule, Sense, Window
from cascade_sim.model.series_fields import AnySeries
from cascade_sim.model.time import Span


class RampRule(Part):
    """A licence rule: the flow changes by at most `change` in `per`, while it is `between` two flows."""

    change: Annotated[NonNegative, Key("The largest change of flow.", unit="m3/s")]
    per: Annotated[Span, Key("The time over which the change is counted, as in 15min.")]
    between: Annotated[
        tuple[NonNegative, NonNegative] | None,
        Key("The band of flow in which the rule holds: [lower, higher].", unit="m3/s"),
    ] = None
    direction: Annotated[Literal["up", "down", "both"], Key("Which changes the rule limits.")] = "both"

    def faults(self) -> Iterator[str]:
        if self.per.seconds <= 0 or self.change <= 0:
            yield '"change" and "per" must be above 0'
        if self.between and self.between[0] >= self.between[1]:
            yield '"between" is [lower, higher]'


class LevelRampRule(RampRule):
    """The same for a reservoir's level."""

    change: Annotated[NonNegative, Key("The largest change of level.", unit="m")]
    between: Annotated[
        tuple[Number, Number] | None,
        Key("The band of level in which the rule holds: [lower, higher].", unit="m"),
    ] = None


_PenaltyByObject = Annotated[
    Named[AnySeries],
    Key(
        "The cost of crossing the limit, per unit of excess and hour.",
        unit="currency",
        names=(*FLOWS, "reservoir", "junction"),
        bounds=NOT_NEGATIVE,
        gaps_allowed=False,
    ),
]


class Limits(Part):
    """Rules that `check` judges; the simulator does not enforce them. A group's members are summed."""

    groups: Annotated[
        Named[Names], Key("Named lists of objects, whose flows or powers are summed for a limit.")
    ] = NONE_NAMED
    min_level: Annotated[
        Named[AnySeries],
        Key("The least level.", unit="m", names=("reservoir", "junction")),
        Rule("level", Sense.LOWER),
    ] = NONE_NAMED
    max_level: Annotated[
        Named[AnySeries],
        Key("The highest level.", unit="m", names=("reservoir", "junction")),
        Rule("level", Sense.UPPER),
    ] = NONE_NAMED
    min_volume: Annotated[
        Named[AnySeries],
        Key("The least volume.", unit="Mm3", names=RESERVOIRS),
        Rule("volume", Sense.LOWER),
    ] = NONE_NAMED
    max_volume: Annotated[
        Named[AnySeries],
        Key("The highest volume.", unit="Mm3", names=RESERVOIRS),
        Rule("volume", Sense.UPPER),
    ] = NONE_NAMED
    end_volume: Annotated[
        Named[NonNegative],
        Key("The least volume at the end.", unit="Mm3", names=RESERVOIRS),
        Rule("volume", Sense.LOWER, Window.AT_END),
    ] = NONE_NAMED
    min_flow: Annotated[
        Named[AnySeries],
        Key("The least flow.", unit="m3/s", names=FLOWS),
        Rule("flow", Sense.LOWER),
    ] = NONE_NAMED
    max_flow: Annotated[
        Named[AnySeries],
        Key("The highest flow.", unit="m3/s", names=FLOWS),
        Rule("flow", Sense.UPPER),
    ] = NONE_NAMED
    min_power: Annotated[
        Named[AnySeries],
        Key("The least power.", unit="MW", names=PRODUCERS, bounds=NOT_NEGATIVE),
        Rule("power", Sense.LOWER),
    ] = NONE_NAMED
    max_power: Annotated[
        Named[AnySeries],
        Key("The highest power.", unit="MW", names=PRODUCERS, bounds=NOT_NEGATIVE),
        Rule("power", Sense.UPPER),
    ] = NONE_NAMED
    derating: Annotated[
        Named[AnySeries],
        Key(
            "The most power that a machine or a plant can give for a time, its reserves included.",
            unit="MW",
            names=(*MACHINES, "plant"),
            bounds=NOT_NEGATIVE,
        ),
        Rule("power", Sense.UPPER),
    ] = NONE_NAMED
    ramp_up: Annotated[
        Named[AnySeries],
        Key("The fastest rise in flow.", unit="m3/s/h", names=FLOWS, bounds=NOT_NEGATIVE),
        Rule("flow", Sense.UPPER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    ramp_down: Annotated[
        Named[AnySeries],
        Key("The fastest fall in flow.", unit="m3/s/h", names=FLOWS, bounds=NOT_NEGATIVE),
        Rule("flow", Sense.LOWER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    ramp_rules: Annotated[
        Named[tuple[RampRule, ...]], Key("Lists of licence rules on how fast a flow may change.", names=FLOWS)
    ] = NONE_NAMED
    level_ramp_up: Annotated[
        Named[AnySeries],
        Key("The fastest rise in level.", unit="m/h", names=RESERVOIRS, bounds=NOT_NEGATIVE),
        Rule("level", Sense.UPPER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    level_ramp_down: Annotated[
        Named[AnySeries],
        Key("The fastest fall in level.", unit="m/h", names=RESERVOIRS, bounds=NOT_NEGATIVE),
        Rule("level", Sense.LOWER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    level_ramp_rules: Annotated[
        Named[tuple[LevelRampRule, ...]],
        Key("Lists of licence rules on how fast a level may change.", names=RESERVOIRS),
    ] = NONE_NAMED
    volume_ramp_up: Annotated[
        Named[AnySeries],
        Key("The fastest rise in volume.", unit="Mm3/h", names=RESERVOIRS, bounds=NOT_NEGATIVE),
        Rule("volume", Sense.UPPER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    volume_ramp_down: Annotated[
        Named[AnySeries],
        Key("The fastest fall in volume.", unit="Mm3/h", names=RESERVOIRS, bounds=NOT_NEGATIVE),
        Rule("volume", Sense.LOWER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    power_ramp_up: Annotated[
        Named[AnySeries],
        Key("The fastest rise in power.", unit="MW/h", names=PRODUCERS, bounds=NOT_NEGATIVE),
        Rule("power", Sense.UPPER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    power_ramp_down: Annotated[
        Named[AnySeries],
        Key("The fastest fall in power.", unit="MW/h", names=PRODUCERS, bounds=NOT_NEGATIVE),
        Rule("power", Sense.LOWER, Window.BETWEEN_PERIODS),
    ] = NONE_NAMED
    penalty: Annotated[
        Named[_PenaltyByObject],
        Key("For a key of limits, the cost at which each of its limits may be crossed, per unit and hour."),
    ] = NONE_NAMED

    def faults(self) -> Iterator[str]:
        known = [key for key in (*RULES, *RAMP_RULES) if key != "derating"]
        for key, named in self.penalty.items():
            if key not in known:
                yield f'penalty: "{key}" is no limit that can have a penalty.{suggestion(key, known)}'
            else:
                unlimited = (name for name in named if name not in getattr(self, key))
                yield from (f"penalty: {name} has a penalty on its {key}, but no {key}" for name in unlimited)


# The keys that list ramp rules, each with the start of the keys whose findings its rules give.
RAMP_RULES = {"ramp_rules": "ramp", "level_ramp_rules": "level_ramp"}
RULES = {key: rule for key, field in Limits.model_fields.items() if (rule := marker_of(Rule, field.metadata))}
END_KEYS = [key for key, rule in RULES.items() if rule.window is Window.AT_END]
