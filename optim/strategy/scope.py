"""Naming what a strategy leaves out of a case.

Each method lists the keys that it honours. Any other key in use is named in a warning, so a key that is added
to the case format counts as left out until someone adds it to a list.
"""

from collections.abc import Collection, Iterable, Mapping

from cascade_sim.toolkit.model import (
    Case,
    Cuts,
    Feature,
    Gate,
    Initial,
    Machine,
    Market,
    Nozzles,
    Outflow,
    Part,
    Penstock,
    Plant,
    Pump,
    Reservoir,
    Schedule,
    Unit,
    Watercourse,
)
from cascade_sim.toolkit.support import listed

Keys = Mapping[type[Part], Collection[str]]

_HONOURED_BY_BOTH: Keys = {
    Case: (
        *("format", "name", "notes", "time", "watercourse", "initial", "inflow", "outages", "schedule"),
        *("limits", "market", "uncertainty"),
    ),
    Watercourse: ("reservoirs", "rivers", "plants", "gates"),
    Reservoir: ("max_volume", "level_curve", "area_curve", "spillway"),
    Outflow: ("to", "delay", "spread"),
    Gate: ("from", "max_flow"),
    Plant: (
        "from",
        "outlet_level",
        "main_loss_factor",
        "penstocks",
        "intake_loss",
        "tailrace_loss",
        "units",
        "pumps",
    ),
    Penstock: ("loss_factor",),
    Machine: ("penstock", "max_power", "power_curve"),
    Unit: ("turbine_efficiency", "nozzles", "generator_efficiency"),
    Nozzles: ("min_power", "max_power", "turbine_efficiency"),
    Pump: ("pump_efficiency", "fixed_speed", "motor_efficiency", "unit"),
    Initial: ("volume", "level", "flow", "power", "since"),
    # A strategy's own decisions take the place of these.
    Schedule: (
        *("power", "discharge", "pump_power", "pump_flow", "gate_flow", "hold_level", "reserve"),
        *("volume", "spill", "tunnel_flow"),
    ),
    Market: ("currency", "price", "water_value", "energy_value", "cuts", "reserves"),
    Cuts: ("constant", "slope"),
}


def honoured_keys(own: Keys) -> Keys:
    """Return the keys that both methods honour, together with one method's own."""
    return {
        part: (*_HONOURED_BY_BOTH.get(part, ()), *own.get(part, ())) for part in {**_HONOURED_BY_BOTH, **own}
    }


def in_words(feature: Feature) -> str:
    """Name a key in use, as in "the ramp_time of G1" or "limits.ramp_up"."""
    if not feature.owners:
        return feature.key if feature.part == "Case" else f"{feature.part.lower()}.{feature.key}"
    owner = feature.owners[-1]
    match feature.part, feature.key:
        case "Spillway", "level" | "flow":
            return f"the water that {owner} holds above its spillway's crest"
        case "Gate", "level_curves" | "difference_curves":
            return f"the level curves of {owner}"
        case "Plant", "bypass":
            return f"the head that {owner} loses to its bypass"
    return f"the {feature.key} of {owner}"


def left_out_warning(things: Iterable[str]) -> list[str]:
    """Return one warning that names them all, or none if there are none."""
    names = list(dict.fromkeys(things))
    if not names:
        return []
    return [f"the strategy leaves out {listed(names, len(names))}; the schedule keeps to all of the case"]
