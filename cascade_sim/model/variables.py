"""The variables of a result: one name, unit and description for each quantity."""

from typing import NamedTuple

RESULT_FORMAT = 1
STRATEGY_FORMAT = 2  # SDDP's cuts are one list. In format 1 they were a table, filled up with NaN.


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str


def _mean(of: str, units: str, long_name: str) -> Variable:
    return Variable(("time", of), units, long_name)


VARIABLES = {
    "volume": Variable(("instant", "reservoir"), "Mm3", "stored volume"),
    "level": Variable(("instant", "reservoir"), "m", "water level"),
    "inflow": _mean("reservoir", "m3/s", "local inflow"),
    "spill": _mean("reservoir", "m3/s", "flow over the spillway"),
    "shortfall": _mean("reservoir", "Mm3", "water that was asked for and not there"),
    "evaporation": _mean("reservoir", "m3/s", "evaporation"),
    "power": _mean("unit", "MW", "generated power"),
    "discharge": _mean("unit", "m3/s", "turbine discharge"),
    "net_head": _mean("unit", "m", "net head"),
    "efficiency": _mean("unit", "%", "efficiency of turbine and generator together"),
    "power_shortfall": _mean("unit", "MW", "scheduled power that no flow could give"),
    "pump_power": _mean("pump", "MW", "power drawn for pumping"),
    "pump_flow": _mean("pump", "m3/s", "pumped flow"),
    "gate_flow": _mean("gate", "m3/s", "flow through the gate"),
    "tunnel_flow": _mean("tunnel", "m3/s", "flow through the tunnel, from its first end"),
    "gate_opening": _mean("gate", "1", "share of the gate that is open"),
    "tunnel_opening": _mean("tunnel", "1", "share of the tunnel that is open"),
    "head": _mean("junction", "m", "pressure head above the sea"),
    "junction_shortfall": _mean("junction", "Mm3", "water that was asked for and did not come"),
    "river_flow": _mean("river", "m3/s", "flow at the top of the reach"),
    "creek_flow": _mean("creek_intake", "m3/s", "flow from the creek into the tunnel"),
    "creek_overflow": _mean("creek_intake", "m3/s", "flow past the intake"),
    "hold_level": _mean("outlet", "m", "level that a plant or gate is to hold"),
    "reserve": Variable(("time", "product", "machine"), "MW", "reserve held"),
    "trade": Variable(("time",), "MW", "power sold on top of the position; negative is bought"),
    "revenue": Variable(("time",), "currency", "sales less purchases of energy"),
    "in_transit": Variable(("destination",), "Mm3", "water still on its way at the end"),
    "arrival_flow": Variable(("after_end", "destination"), "m3/s", "arrival of the water still on its way"),
    "end_power": Variable(("machine",), "MW", "power at the end"),
    "end_since": Variable(("machine",), "s", "time at the end since the last start or stop"),
}
