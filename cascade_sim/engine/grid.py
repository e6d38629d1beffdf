"""How a horizon is cut into steps, settings and output intervals."""

import math
from dataclasses import dataclass

import numpy as np

from cascade_sim.errors import InputError
from cascade_sim.model.time import Duration, Instants, Time, as_duration, spell_seconds, with_instants

MOST_STEPS = 500_000_000


@dataclass(frozen=True)
class Grid:
    """The step is the longest that falls on every edge and is within the one asked for."""

    settings: Instants
    output: Instants
    segments: Instants
    step: float

    @classmethod
    def through(cls, settings: Instants, output: Instants, longest_step: float) -> "Grid":
        segments = with_instants(settings, output)
        common = int(np.gcd.reduce(np.diff(segments)))
        step = common / math.ceil(common / longest_step - 1e-9)
        if (steps := (segments[-1] - segments[0]) / step) > MOST_STEPS:
            raise InputError(
                f"at {spell_seconds(step)} this run has {steps:,.0f} steps, and the limit is {MOST_STEPS:,}; "
                "take a longer step or a shorter horizon"
            )
        return cls(settings, output, segments, step)

    def steps_at(self, instants: Instants) -> Instants:
        return np.rint((instants - self.segments[0]) / self.step).astype(np.int64)


def as_step(step: object) -> float:
    seconds = _option("step", step).seconds
    if seconds < 1:
        raise InputError(f"the step must be at least 1s, found {spell_seconds(seconds)}")
    return seconds


def as_resolution(resolution: object) -> Duration | None:
    if resolution is None:
        return None
    length = _option("resolution", resolution)
    if length.seconds < 1 or length.extra % 1:
        raise InputError(f"the resolution must be a whole number of seconds, found {length}")
    return length


def edges_asked(time: Time, resolution: Duration | None) -> Instants:
    """The edges of a result's intervals."""
    return time.edges if resolution is None else time.divided((resolution,))


def interval_count(time: Time, resolution: Duration | None) -> int:
    """Count the output intervals, near enough, without making them."""
    return (
        len(time.edges) - 1
        if resolution is None
        else math.ceil((time.last - time.first) / resolution.seconds)
    )


def _option(name: str, value: object) -> Duration:
    try:
        return as_duration(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
