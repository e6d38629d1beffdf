"""The base of every optimiser's options, and the kinds of option that several of them share."""

import os
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    InstanceOf,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from cascade_sim.toolkit.model import LARGEST_NUMBER, Duration, Part, as_duration, shown


class OptionSet(Part):
    """Options, each declared with its type and range. Its `description` says in words what is allowed.

    The defaults that users see are in the signature of each method.
    """

    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, fields: object) -> object:
        """Unlike a blank in a case file, None is a value that an option either takes or refuses."""
        return fields

    @field_validator("*", mode="wrap")
    @classmethod
    def _say_what_is_allowed(
        cls, value: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        allowed = cls.model_fields[str(info.field_name)].description
        if allowed is None:
            return validate(value)
        try:
            validate(value.item() if isinstance(value, np.generic) else value)
        except ValidationError:
            raise ValueError(f"expected {allowed}, found {shown(value)}") from None
        # It stays as it was given, since a checkpoint's fingerprint tells 0 from 0.0.
        return value


def whole_number(least: int, most: int) -> object:
    return Field(ge=least, le=most, description=f"a whole number from {least:,} to {most:,}")


def positive(what: str) -> object:
    return Field(gt=0, lt=LARGEST_NUMBER, description=f"{what} above 0")


def _as_length(value: object) -> Duration:
    length = as_duration(value)
    if length.seconds <= 0:
        raise ValueError("must be longer than nothing")
    return length


def _as_seconds(value: object) -> float:
    return _as_length(f"{value}s" if isinstance(value, int | float) else value).seconds


Flag = Annotated[bool, Field(description="true or false")]
Seed = Annotated[int, whole_number(0, 2**31 - 1)]
Gap = Annotated[float | None, Field(ge=0, lt=1, description="a share from 0 to 1, as in 0.001")]
Length = Annotated[Duration, PlainValidator(_as_length)]
Seconds = Annotated[float, PlainValidator(_as_seconds)]  # Given as a duration, or as a number of seconds.
Folder = Annotated[
    str | InstanceOf[os.PathLike[str]] | None,
    Field(description="the name of a folder"),
]

TransitionCutCount: TypeAlias = Literal[0] | Annotated[int, Field(ge=2, le=10_000)]
TRANSITION_CUT_COUNTS = "0 or a whole number from 2 to 10,000"
