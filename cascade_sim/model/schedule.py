"""What is to run, and when."""

from typing import Annotated, Literal

from cascade_sim.model.base import NONE_NAMED, Named, Part
from cascade_sim.model.keys import MACHINES, NOT_NEGATIVE, RESERVOIRS, SHARE, Key
from cascade_sim.model.series_fields import AnySeries, States

# Which counts where a machine has both a power and a flow.
Follow = Literal["power", "discharge"]

# The two keys by which each kind of machine is told what to do: by MW, or by m3/s.
GENERATING, PUMPING = ("power", "discharge"), ("pump_power", "pump_flow")
OPENINGS = ("gate_opening", "tunnel_opening")
# Every key that can steer the water.
SETPOINTS = (*GENERATING, *PUMPING, "gate_flow", *OPENINGS, "hold_level")

_ReserveByMachine = Annotated[
    Named[AnySeries],
    Key("The reserve that each machine holds.", unit="MW", names=MACHINES, bounds=NOT_NEGATIVE),
]


class Schedule(Part):
    """What is to run. The last three, and whichever of power and flow is not followed, are its claims."""

    power: Annotated[
        Named[AnySeries], Key("Generation.", unit="MW", names=("unit", "plant"), bounds=NOT_NEGATIVE)
    ] = NONE_NAMED
    discharge: Annotated[
        Named[AnySeries],
        Key("Flow through the turbines.", unit="m3/s", names=("unit", "plant"), bounds=NOT_NEGATIVE),
    ] = NONE_NAMED
    pump_power: Annotated[
        Named[AnySeries],
        Key("Power drawn for pumping.", unit="MW", names=("pump", "plant"), bounds=NOT_NEGATIVE),
    ] = NONE_NAMED
    pump_flow: Annotated[
        Named[AnySeries], Key("Pumped flow.", unit="m3/s", names=("pump", "plant"), bounds=NOT_NEGATIVE)
    ] = NONE_NAMED
    gate_flow: Annotated[Named[AnySeries], Key("Flow to release.", unit="m3/s", names=("gate",))] = NONE_NAMED
    gate_opening: Annotated[
        Named[AnySeries], Key("Opening, from 0 to 1.", unit="1", names=("gate",), bounds=SHARE)
    ] = NONE_NAMED
    tunnel_opening: Annotated[
        Named[AnySeries],
        Key("Opening, from 0 to 1. Left out: open.", unit="1", names=("tunnel",), bounds=SHARE),
    ] = NONE_NAMED
    hold_level: Annotated[
        Named[AnySeries],
        Key(
            "The upstream level to hold, by releasing whatever is above it.",
            unit="m",
            names=("plant", "gate"),
        ),
    ] = NONE_NAMED
    reserve: Annotated[Named[_ReserveByMachine], Key("Reserve held.", names=("reserve product",))] = (
        NONE_NAMED
    )
    trade: Annotated[
        AnySeries | None,
        Key(
            "What is sold (+) or bought (-) on top of the position.",
            unit="MW",
            blank_means="nothing is traded",
        ),
    ] = None
    volume: Annotated[
        Named[States],
        Key("The volume that the plan claims, to compare with the simulation.", unit="Mm3", names=RESERVOIRS),
    ] = NONE_NAMED
    spill: Annotated[
        Named[AnySeries],
        Key("The spill that the plan claims, to compare with the simulation.", unit="m3/s", names=RESERVOIRS),
    ] = NONE_NAMED
    tunnel_flow: Annotated[
        Named[AnySeries],
        Key("The flow that the plan claims, to compare with the simulation.", unit="m3/s", names=("tunnel",)),
    ] = NONE_NAMED

    @property
    def has_orders(self) -> bool:
        """Whether it tells anything but a tunnel what to do."""
        return any(getattr(self, key) for key in SETPOINTS if key != "tunnel_opening")
