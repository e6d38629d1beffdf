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
        draft.limits["ramp_rules"][name] = [_ramp_rule(draft, "flow", flows, band) for band in bands]


def add_level_ramp_rules(draft):
    for name in _chosen(draft, "level"):
        levels = _by_period(draft, "level", name)
        band = draft.pick([None, None, [round(levels.mean(), 2), round(levels.max() + 1, 2)]])
        draft.limits["level_ramp_rules"][name] = [_ramp_rule(draft, "level", levels, band)]


def _ramp_rule(draft, quantity, values, band):
    """The least change that the plan keeps, pair of periods by pair, and a margin."""
    values, edges = values.clip(*band) if band else values, draft.clock.edges
    direction, per = draft.pick(["both", "both", "up", "down"]), draft.pick([15, 30, 60, 180, 24 * 60])
    starts, needed = np.r_[-edges[1], edges[:-1]], 0
    for period, length in enumerate(np.diff(edges), start=1):
        in_window = (per > length) & (starts >= starts[period] - per) & (starts < starts[period])
        rises = np.nan_to_num(values[period] - np.r_[values[period - 1], values[in_window]])
        steepest = {"up": rises, "down": -rises, "both": abs(rises)}[direction].max()
        needed = max(needed, steepest * min(per / length, 1))
    change = needed + _margin(draft, quantity, needed)
    return {"change": change, "per": f"{per}min", "direction": direction, "between": band}


def add_deratings(draft):
    """A unit that holds no reserve has lost the top of its range for a while."""
    holders = {name for machines in draft.schedule["reserve"].values() for name in machines}
    is_obliged = any(
        "obligation" in each or each.get("pooled") for each in draft.fields["market"]["reserves"].values()
    )
    name = draft.pick(draft.names("units"))
    if draft.chance(0.25) and name not in holders and not is_obliged:
        when = _when(draft, draft.chance(0.7))
        most = _course(draft, "power", name)[when].max()
        draft.limits["derating"][name] = np.where(when, most + _margin(draft, "power", most), np.nan)


def add_penalties(draft):
    """Some limits may be crossed at a price. Half of those are then made so tight that the plan does."""
    if not draft.chance(0.35):
        return
    limited = [
        (key, name)
        for key, named in draft.limits.items()
        for name in named
        if key not in ("groups", "derating")
    ]
    for key, name in draft.some(limited, 3) if limited else ():
        draft.limits["penalty"][key][name] = draft.pick([5, 100, 2000])
        if draft.chance(0.5) and not key.endswith("rules"):
            is_least, limit = key.startswith(("min", "end")), draft.limits[key][name]
            step = 0.1 if key in ("min_level", "max_level") else 0.2 * limit
            draft.limits[key][name] = limit + (step if is_least else -step)
