"""What SDDP's stages honour of a case. All else is named in a warning."""

import numpy as np

from cascade_sim.toolkit.model import (
    Case,
    CreekIntake,
    Initial,
    Junction,
    Limits,
    Market,
    RampRule,
    Reserve,
    Schedule,
    Tunnel,
    Watercourse,
    constraints_of,
    unsupported_features,
)
from optim.strategy.scope import honoured_keys, in_words, left_out_warning

_HONOURED = honoured_keys(
    {
        Case: ("evaporation",),
        Watercourse: ("junctions", "tunnels", "creek_intakes"),
        Junction: (),
        Tunnel: ("from", "to"),
        CreekIntake: ("to",),
        Initial: ("in_transit", "earlier_periods"),
        Schedule: ("gate_opening", "tunnel_opening"),
        Limits: (
            *("groups", "min_level", "max_level", "min_volume", "max_volume", "end_volume"),
            *("min_flow", "max_flow", "min_power", "max_power", "ramp_up", "ramp_down", "ramp_rules"),
            *("level_ramp_up", "level_ramp_down", "volume_ramp_up", "volume_ramp_down"),
            *("power_ramp_up", "power_ramp_down", "level_ramp_rules", "derating", "penalty"),
        ),
        RampRule: ("change", "per", "direction"),
        Reserve: (
            *("direction", "price", "obligation", "max_sale", "max_share", "block", "pattern", "units"),
            *("pooled", "endurance", "block_start", "spinning"),
        ),
        Market: ("flow_cost", "production_cost"),
    }
)

# A large watercourse has many of these, so they are named by kind and not by object.
_OF_MACHINES: dict[str, tuple[str, ...]] = {
    "the costs of starts and stops": ("start_cost", "stop_cost"),
    "least up and down times": ("min_up_time", "min_down_time"),
    "ramp times": ("ramp_time",),
    "the machines' least power and forbidden zones": ("min_power", "forbidden_zones"),
}
_KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "Unit": _OF_MACHINES,
    "Pump": _OF_MACHINES,
    "RampRule": {"ramp rules between two flows": ("between",)},
    "LevelRampRule": {"ramp rules between two levels": ("between",)},
    "CreekIntake": {"the capacity of creek intakes": ("level", "loss_factor", "max_flow", "overflow")},
    "Tunnel": {"all but the mean of the losses in tunnels": ("loss_factor", "from_sill", "to_sill")},
    "Gate": {"all but the mean of the levels at gates": ("level_curves", "difference_curves")},
    "Spillway": {"the water held above the crests of spillways": ("level", "flow")},
}
_WORDS = {
    (part, key): words for part, kinds in _KINDS.items() for words, keys in kinds.items() for key in keys
}


def left_out_warnings(case: Case) -> list[str]:
    features = unsupported_features(case, _HONOURED)
    in_use = {(feature.part, feature.key) for feature in features}
    by_kind = [words for key, words in _WORDS.items() if key in in_use]
    others = [in_words(feature) for feature in features if (feature.part, feature.key) not in _WORDS]
    at_junctions = [
        f"the {constraint.key} of {constraint.object}"
        for constraint in constraints_of(case)
        if constraint.quantity == "level" and constraint.object in case.watercourse.junctions
    ]
    shortest_period = np.diff(case.horizon.edges).min()
    across_stages = [
        f"what the ramp rule of {constraint.object} asks across the ends of stages, beyond one period"
        for constraint in constraints_of(case)
        if constraint.licence and constraint.licence.per.seconds >= 2 * shortest_period
    ]
    return left_out_warning([*by_kind, *others, *at_junctions, *across_stages])
