"""The sections of a case file."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cascade_sim.model.base import NONE_NAMED, Named, Part
from cascade_sim.model.initial import Initial
from cascade_sim.model.keys import MACHINES, RESERVOIRS, SHARE, TAKE_INFLOW, Key
from cascade_sim.model.limits import Limits
from cascade_sim.model.market import Market
from cascade_sim.model.schedule import Schedule
from cascade_sim.model.series_fields import AnySeries, Outage
from cascade_sim.model.time import Time
from cascade_sim.model.uncertainty import Uncertainty
from cascade_sim.model.versions import format_fault
from cascade_sim.model.watercourse import Watercourse

CASE_FORMAT = 1


def _known_format(value: object) -> int:
    if fault := format_fault("case", CASE_FORMAT, value):
        raise ValueError(fault)
    return CASE_FORMAT


def _blank(section: type[Part]) -> Any:
    """The default of a section. It has nothing to validate, which would build its schema a second time."""
    blank = section.model_construct()  # One for all cases, so that they share what is derived from it.
    return Field(default_factory=lambda: blank)


class Sections(Part):
    """The keys of a case. They stand apart from `Case` because its checks are derived from them."""

    format: Annotated[int, BeforeValidator(_known_format), Key("The version of the case format.")] = (
        CASE_FORMAT
    )
    name: Annotated[str, Key("A title for reports.")] = ""
    notes: Annotated[tuple[str, ...], Key("Warnings about the case's origin, repeated by every run.")] = ()
    time: Annotated[Time | None, Key("The horizon and its periods.")] = None
    watercourse: Annotated[
        Watercourse, Key("The reservoirs and all that joins them, or the path of a file that holds them.")
    ]
    initial: Annotated[Initial, Key("The state at the start.")] = _blank(Initial)
    inflow: Annotated[
        Named[AnySeries],
        Key("Local inflow, which may be negative.", unit="m3/s", names=TAKE_INFLOW, gaps_allowed=False),
    ] = NONE_NAMED
    evaporation: Annotated[
        Named[AnySeries], Key("Loss from the surface.", unit="mm/d", names=RESERVOIRS, gaps_allowed=False)
    ] = NONE_NAMED
    outages: Annotated[
        Named[Outage],
        Key(
            "When out of service: {from, to}, a list of those, or a series that is 1 while out.",
            unit="1",
            names=(*MACHINES, "plant", "gate"),
            bounds=SHARE,
        ),
    ] = NONE_NAMED
    schedule: Annotated[
        Schedule, Key("What is to run. Whatever has no schedule stands still, but tunnels are open.")
    ] = _blank(Schedule)
    limits: Annotated[Limits, Key("Rules that are checked. The simulator does not enforce them.")] = _blank(
        Limits
    )
    market: Annotated[Market, Key("Prices, reserves and the value of the water left.")] = _blank(Market)
    uncertainty: Annotated[Uncertainty | None, Key("Uncertain prices and inflow, for SDP and SDDP.")] = None
