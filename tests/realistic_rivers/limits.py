"""Limits that the known plan keeps, by margins from tight to loose: one function for each family.

They are fitted to the run by minute, so the plan holds at whatever resolution it is checked.
"""

import numpy as np

MARGINS = (0.02, 0.05, 0.15, 0.5)
# What a margin is at least, so that no limit lies within the simulator's own tolerance of the plan.
LEAST_MARGIN = {"level": 0.005, "volume": 0.0005, "flow": 0.05, "power": 0.05}
FLOW_VARIABLES = {
    "units": "discharge",
    "pumps": "pump_flow",
    "gates": "gate_flow",
    "rivers": "river_flow",
    "tunnels": "tunnel_flow",
    "reservoirs": "spill",
}


def _members(draft, name):
    """What a group or a plant is the sum of; nothing for any other object."""
    if name in draft.names("plants"):
        return list(draft.watercourse["plants"][name]["units"])
    return draft.limits["groups"].get(name, [])


def _course(draft, quantity, name):
    """Flow or power in each minute; level or volume at the edges of the minutes."""
    if members := _members(draft, name):
        return sum(_course(draft, quantity, member) for member in members)
    if quantity == "flow":
        section = next(section for section in FLOW_VARIABLES if name in draft.names(section))
        return draft.simulated(FLOW_VARIABLES[section], name)
    return draft.simulated(quantity, name)


def _before_start(draft, quantity, name):
    if members := _members(draft, name):
        return sum(_before_start(draft, quantity, member) for member in members)
    return 0.0 if name in draft.names("reservoirs") else draft.initial[quantity].get(name, np.nan)


def _chosen(draft, quantity):
    """The objects that get a limit of one key: often none. Each kind of object is as likely as another."""
    if not draft.chance(draft.share_of_limits):
        return []
    groups = list(draft.limits["groups"])
    if quantity == "flow":
        sections = ("plants", "plants", "units", "pumps", "gates", "rivers", "tunnels")
        kinds = [*map(draft.names, sections), groups]
    elif quantity == "power":
        kinds = [draft.names("plants"), draft.names("units"), [name for name in groups if name == "Company"]]
    else:
        kinds = [draft.names("reservoirs")] * 2
    return [draft.pick(names) for names in draft.some([names for names in kinds if names], 2)]


def _margin(draft, quantity, scale):
    return max(draft.pick(MARGINS) * scale, LEAST_MARGIN[quantity])


def _when(draft, on_edges):
    """The minutes in which a limit applies: all, or a part of the time."""
    if draft.chance(0.7):
        return np.full(draft.clock.minutes, True)
    return draft.clock.during(*draft.clock.stretch(draft.rng, (3, 14), on_edges))


def add_groups(draft):
    """All that passes one dam, as a licence would limit it, and the output of several plants."""
    if draft.chance(0.4):
        station = draft.pick(draft.stations)
        gates = draft.watercourse.get("gates", {})
        own_gates = [name for name, gate in gates.items() if gate["from"] == station.reservoir]
        draft.limits["groups"]["Dam"] = [station.plant, *own_gates, station.reservoir]
    if len(draft.stations) > 1 and draft.chance(0.35):
        draft.limits["groups"]["Company"] = draft.names("plants")[:3]


def _add_bound_on_state(draft, key, name, lows, highs):
    """The margin is a share of how far the plan moves the level or volume."""
    bound, quantity = key.split("_")
    when, margin = _when(draft, draft.chance(0.7)), _margin(draft, quantity, highs.max() - lows.min())
    limit = max(lows[when].min() - margin, 0) if bound == "min" else highs[when].max() + margin
    draft.limits[key][name] = np.where(when, limit, np.nan)


def add_reservoir_bounds(draft):
    for quantity in ("level", "volume"):
        for bound in ("min", "max"):
            for name in _chosen(draft, quantity):
                course = _course(draft, quantity, name)
                lows, highs = np.minimum(course[:-1], course[1:]), np.maximum(course[:-1], course[1:])
                _add_bound_on_state(draft, f"{bound}_{quantity}", name, lows, highs)


def add_junction_heads(draft):
    for name in draft.names("junctions"):
        head = draft.simulated("head", name)
        for key, share in (("min_level", 0.5), ("max_level", 0.2)):
            if draft.chance(share):
                _add_bound_on_state(draft, key, name, head, head)


def add_end_volumes(draft):
    for name in _chosen(draft, "volume"):
        volume = _course(draft, "volume", name)
        draft.limits["end_volume"][name] = max(volume[-1] - _margin(draft, "volume", np.ptp(volume)), 0)


def add_flow_and_power_bounds(draft):
    for quantity in ("flow", "power"):
        for name in _chosen(draft, quantity):
            when = _when(draft, draft.chance(0.7))
            most = max(_course(draft, quantity, name)[when].max(), 0)
            limit = most + _margin(draft, quantity, most)
            draft.limits[f"max_{quantity}"][name] = np.where(when, limit, np.nan)
        for name in _chosen(draft, quantity):
            _add_least(draft, quantity, name)


def _add_least(draft, quantity, name):
    """A least flow or power means something only while the plan keeps the object running."""
    course = _course(draft, quantity, name)
    for _ in range(20):
        when = _when(draft, draft.chance(0.7))
        least = course[when].min()
        if least > 0.2:
            limit = least - _margin(draft, quantity, least)
            draft.limits[f"min_{quantity}"][name] = np.where(when, limit, np.nan)
            return


def _by_period(draft, quantity, name):
    """The value before the start, and then that of each period: its mean, or its state at the end."""
    course = _course(draft, quantity, name)
    if quantity in ("level", "volume"):
        return course[draft.clock.edges]
    return np.r_[_before_start(draft, quantity, name), draft.clock.period_means(course)]


def _hourly_rises(draft, by_period):
    return np.nan_to_num(np.diff(by_period)) / (np.diff(draft.clock.edges) / 60)


def add_ramp_limits(draft):
    for quantity, prefix in (("flow", ""), ("power", "power_"), ("level", "level_"), ("volume", "volume_")):
        for direction, sign in (("up", 1), ("down", -1)):
            for name in _chosen(draft, quantity):
                when = _when(draft, on_edges=True)
                rates = sign * _hourly_rises(draft, _by_period(draft, quantity, name))
                steepest = max(rates[when[draft.clock.edges[:-1]]].max(), 0)
                limit = steepest + _margin(draft, quantity, steepest or abs(rates).max())
                draft.limits[f"{prefix}ramp_{direction}"][name] = np.where(when, limit, np.nan)


def add_ramp_rules(draft):
    """A licence's rule for all flows, or one rule for low flows and another for high."""
    for name in _chosen(draft, "flow"):
        flows = _by_period(draft, "flow", name)
        top = round(max(np.nanmax(flows), 1), 1)
        bands = draft.pick([[None], [[0, top / 2]], [[0, top / 2], [top / 2, 2 * top]]])
        draft.limits["ramp_rules"][name] = [_ramp_rule(draft, flows, band) for band in bands]


def _ramp_rule(draft, flows, band):
    rises = _hourly_rises(draft, flows.clip(*band) if band else flows)
    direction, minutes = draft.pick(["both", "both", "up", "down"]), draft.pick([15, 30, 60])
    steepest = max({"up": rises, "down": -rises, "both": abs(rises)}[direction].max(), 0)
    change = (steepest + _margin(draft, "flow", steepest)) * minutes / 60
    return {"change": change, "per": f"{minutes}min", "direction": direction, "between": band}
