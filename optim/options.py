"""Checks of the options that users give to an optimiser."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from cascade_sim.errors import InputError
from cascade_sim.model.time import Duration, as_duration


def length_of(name: str, value: Any) -> Duration:
    try:
        length = as_duration(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if length.seconds <= 0:
        raise InputError(f"{name} must be longer than nothing")
    return length


def seconds_of(name: str, value: Any) -> float:
    return length_of(name, f"{value}s" if isinstance(value, int | float) else value).seconds


def require_flags(**flags: Any) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool):
            raise InputError(f"{name} is true or false, found {value}")


def require_count(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is a whole number from {least:,} to {most:,}, found {value}")


def require_number(name: str, value: Any, is_allowed: Callable[[float], bool], allowed: str) -> None:
    if isinstance(value, bool) or not (
        isinstance(value, Real) and abs(float(value)) < 1e15 and is_allowed(float(value))
    ):
        raise InputError(f"{name} is {allowed}, found {value}")


def require_gap(gap: Any) -> None:
    if gap is not None:
        require_number("gap", gap, lambda value: 0 <= value < 1, "a share from 0 to 1, as in 0.001")


def require_transition_cuts(cuts: Any, *words: str) -> None:
    if cuts not in words and not (isinstance(cuts, Integral) and (cuts == 0 or 2 <= int(cuts) <= 10_000)):
        also = "".join(f', or "{word}"' for word in words)
        raise InputError(f"transition_cuts is 0, a number from 2 to 10,000{also}, found {cuts}")
