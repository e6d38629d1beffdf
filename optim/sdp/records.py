"""What the compiled recursion reads and writes."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cascade_sim.toolkit.formulation import Indices
from cascade_sim.toolkit.model import Floats


class Period(NamedTuple):
    """The fields of one period's record."""

    hours: float
    mm3_per_flow: float  # Mm3 that 1 m3/s brings in the period.
    inflow: float  # m3/s
    price: float  # currency/MWh
    reserve_price: float  # currency/MW/h
    max_sale: float  # MW of reserve
    endurance: float  # Mm3 that must be stored for each m3/s that the reserve would draw.
    flow_needed: float  # m3/s that the river below the plant lacks, with the gates at their least.
    gate_relief: float  # m3/s that the gates can add to that river.
    spill_relieves: float  # 1 if the spill reaches that river too, and else 0.
    min_bypass: float  # m3/s through all gates
    max_bypass: float  # m3/s
    min_discharge: float  # m3/s through the plant
    max_discharge: float  # m3/s
    min_volume: float  # Mm3 at the period's end
    max_volume: float  # Mm3
    safe_volume: float  # Mm3. From below it at the period's end, a later min_volume is out of reach.
    spill_volume: float  # Mm3
    artificial_cost: float  # currency/Mm3
    spill_cost: float  # currency/Mm3


PERIOD = np.dtype([(name, "f8") for name in Period._fields])
Periods: TypeAlias = NDArray[np.void]

DECISION = np.dtype(
    [
        ("mode", "i8"),
        ("position", "f8"),  # Among the breakpoints of the tables: a whole number, and a share of the next.
        ("head_volume", "f8"),  # Mm3 at whose head the tables were read.
        ("bypass", "f8"),  # m3/s through all gates
        ("spill", "f8"),  # m3/s
        ("artificial_water", "f8"),  # Mm3
        ("volume", "f8"),  # Mm3 at the period's end
        ("sale", "f8"),  # MW of reserve
        ("switching_cost", "f8"),  # currency, for starts and stops
        ("penalty", "f8"),  # currency
    ]
)
Decisions: TypeAlias = NDArray[np.void]


class PlantTables(NamedTuple):
    """The plant's production function at each volume of the grid. A pump has negative flow and power.

    A *mode* gives each machine's zone, or that it is off. A *commitment* is the set of running machines among
    those whose starts or stops cost something, and is the recursion's second state.
    """

    flow: Floats  # m3/s, by volume and breakpoint, mode after mode
    power: Floats  # MW, likewise
    reserve_room: Floats  # MW, likewise
    head_gain: Floats  # By volume: the share by which the power rises for each Mm3.
    worst_rate: Floats  # By volume: the most m3/s that a MW takes.
    first_breakpoint: Indices  # By mode, and then the number of breakpoints.
    commitment: Indices  # By mode.
    switching_cost: Floats  # currency, by commitment before and after
