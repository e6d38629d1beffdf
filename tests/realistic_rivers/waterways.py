"""Reservoirs, rivers, tunnels and gates: one function for each feature."""

import numpy as np

from realistic_rivers.draft import Station

MM3_PER_FLOW_MINUTE = 60e-6
VAST = 10_000.0  # Mm3: a reservoir whose level hardly moves
# A valley widens upwards. Both are shares of the regulated range, and the last point is above the crest.
VOLUME_SHARES = np.array([0, 0.175, 0.4, 0.675, 1, 1.3])
DEPTH_SHARES = np.array([0, 0.25, 0.5, 0.75, 1, 1.2])


def lay_out_stations(draft):
    """One to four stations, from the sea upwards: on the main stem, a side branch or a second river."""
    for number in range(draft.pick([1, 2, 2, 3, 3, 3, 4, 4]), 0, -1):
        below = draft.stations[0] if draft.stations else None
        if len(draft.stations) > 1 and draft.chance(0.35):
            below = draft.pick(draft.stations[1:])
        elif draft.chance(0.1):
            below = None
        head = float(draft.pick([25, 45, 80, 150, 300, 450]))
        level = head + (below.level if below else 3.0)
        no_flow = np.zeros(draft.clock.minutes)
        draft.stations.insert(0, Station(number, below, level, head, no_flow.copy(), no_flow.copy()))


def _add_vast_reservoir(draft, name, level, spillway):
    """It gets its real size once a first run has shown how much it has to hold."""
    curve = {"volume": [0, VAST], "level": [level - 5, level + 5]}
    draft.watercourse["reservoirs"][name] = {"max_volume": VAST, "level_curve": curve, "spillway": spillway}
    draft.initial["level"][name] = level


def add_reservoir(draft, station):
    """A large reservoir or a pond. This also settles how the station is run, which later features ask."""
    has_station_above = any(other.below is station for other in draft.stations)
    station.is_pond = draft.chance(0.7 if has_station_above else 0.3)
    if station.is_pond:
        draft.ponds.add(station.reservoir)
        station.held_by = draft.pick([None, None, None, None, "plant", "gate"])
    station.will_pump = bool(station.below) and station.held_by is None and draft.chance(0.35)
    station.way_down = {"to": station.below.reservoir} if station.below else {}
    _add_vast_reservoir(draft, station.reservoir, station.level, spillway=station.way_down)


def _travel_time(draft):
    if draft.chance(0.35):
        marks = np.cumsum(draft.rng.integers(10, 70, 3))
        return {"spread": {"delay": [f"{mark}min" for mark in marks], "share": [0.7, 0.3]}}
    return {"delay": draft.pick(["10min", "25min", "1h", "95min", "2h", "3h", "1234s"])}


def add_travel_time(draft, station):
    if station.below and not station.will_pump and draft.chance(0.6):
        station.way_down |= _travel_time(draft)


def add_river_reach(draft, station):
    if station.will_pump or not draft.chance(0.25):
        return
    name, inflow = f"Reach{station.number}", draft.inflow_around(draft.rng.uniform(0.5, 3))
    draft.watercourse["rivers"][name] = {"to": station.way_down.get("to")} | _travel_time(draft)
    draft.fields["inflow"][name] = inflow
    station.way_down["to"] = name
    if station.below:
        station.below.supply += inflow


def add_local_inflow(draft, station):
    from_above = station.supply.mean()
    mean = from_above * draft.rng.uniform(0.05, 0.3) if from_above > 5 else draft.rng.uniform(8, 45)
    draft.fields["inflow"][station.reservoir] = inflow = draft.inflow_around(mean)
    station.supply += inflow


def add_evaporation(draft):
    for name in draft.names("reservoirs"):
        if draft.chance(0.12):
            draft.fields["evaporation"][name] = round(draft.rng.uniform(1, 6), 1)


def _openings(draft):
    return draft.steps(-0.2, 1, (4, 14), draft.orders_on_edges).clip(0).round(1)


def add_side_reservoir(draft, station):
    """A reservoir with no plant, which feeds the station through a transfer tunnel or a submerged gate."""
    if not draft.chance(0.15):
        return
    name, drop, most = f"Side{station.number}", 15.0, round(0.25 * station.mean_supply, 1)
    ends, opening = {"from": name, "to": station.reservoir}, _openings(draft)
    _add_vast_reservoir(draft, name, station.level + drop, spillway={"to": station.reservoir})
    if draft.chance(0.6):
        tunnel = ends | {"loss_factor": (drop - 5) / most**2, "to_sill": station.level + 5}
        draft.watercourse["tunnels"][f"Transfer{station.number}"] = tunnel
        draft.schedule["tunnel_opening"][f"Transfer{station.number}"] = opening
        flow = most * np.sqrt(opening)
    else:
        curve = {"difference": [0, drop / 4, drop, 2 * drop], "flow": [0, most / 2, most, 1.4 * most]}
        draft.watercourse["gates"][f"Link{station.number}"] = ends | {"difference_curves": [curve]}
        draft.schedule["gate_opening"][f"Link{station.number}"] = opening
        flow = most * opening
    draft.fields["inflow"][name] = draft.inflow_around(flow.mean())
    station.supply += flow


def _add_tunnel(draft, station, name, source, to):
    """It takes about 1% of the head when the plant runs at full load."""
    loss_factor = draft.rng.uniform(0.005, 0.015) * station.head / (2.2 * station.mean_supply) ** 2
    draft.watercourse["tunnels"][name] = {"from": source, "to": to, "loss_factor": loss_factor}


def add_headrace_tunnel(draft, station):
    if station.held_by == "plant" or not draft.chance(0.25):
        return
    junction = f"Shaft{station.number}"
    draft.watercourse["junctions"][junction] = {}
    _add_tunnel(draft, station, f"Headrace{station.number}", station.reservoir, junction)
    draft.plant_of(station)["from"] = junction


def add_creek_intake(draft, station):
    junction = draft.plant_of(station)["from"]
    if junction == station.reservoir or not draft.chance(0.55):
        return
    name, mean = f"Creek{station.number}", 0.1 * station.mean_supply
    capacity = round(mean * draft.rng.uniform(1, 2), 1)  # Some overflow at times.
    intake = {"to": junction, "level": station.level + 20, "max_flow": capacity}
    draft.watercourse["creek_intakes"][name] = intake | {"overflow": station.way_down}
    draft.fields["inflow"][name] = inflow = draft.inflow_around(mean)
    station.supply += inflow.clip(max=capacity)


def add_twin_reservoir(draft, station):
    """A second reservoir on the same headrace, so that water runs either way between the two."""
    junction = draft.plant_of(station)["from"]
    if junction == station.reservoir or station.is_pond or not draft.chance(0.5):
        return
    name = f"Twin{station.number}"
    _add_vast_reservoir(draft, name, station.level, spillway=station.way_down)
    _add_tunnel(draft, station, f"Branch{station.number}", name, junction)
    draft.fields["inflow"][name] = inflow = draft.inflow_around(0.4 * station.mean_supply)
    station.supply += inflow


def add_tailrace_tunnel(draft, station):
    goes_straight_down = station.below and station.way_down == {"to": station.below.reservoir}
    if not goes_straight_down or station.held_by == "plant" or not draft.chance(0.15):
        return
    junction = f"Draft{station.number}"
    draft.watercourse["junctions"][junction] = {}
    _add_tunnel(draft, station, f"Tailrace{station.number}", junction, station.below.reservoir)
    draft.plant_of(station)["to"] = junction


def _add_gate(draft, station, name, flow, **fields):
    draft.watercourse["gates"][name] = {"from": station.reservoir, **station.way_down, **fields}
    draft.initial["flow"][name] = round(flow[0], 2)
    station.release += flow


def _level_curves(station, flow):
    """A bottom outlet that passes `flow` when fully open at the starting level."""
    levels = [station.level - 12, station.level - 6, station.level, station.level + 12]
    return [
        {"opening": opening, "level": levels, "flow": [opening * flow * share for share in (0, 0.7, 1, 1.4)]}
        for opening in (0.0, 1.0)
    ]


def add_bypass_gate(draft, station):
    """A gate that goes by flow: shut, passing a steady environmental flow, or changing through the day."""
    # A plant that holds a level takes no orders, and every station is to have one that can be spoilt.
    if station.held_by != "plant" and not draft.chance(0.7):
        return
    name, capacity = f"Bypass{station.number}", round(station.mean_supply * draft.rng.uniform(0.5, 1.5))
    changing = draft.steps(-0.05, 0.2, (3, 10), draft.orders_on_edges).clip(0)
    share = draft.pick([0 * changing, 0 * changing + 0.05, 0 * changing + 0.05, changing])
    flow = (share * station.mean_supply).round(2)
    size = (
        {"level_curves": _level_curves(station, capacity)} if draft.chance(0.25) else {"max_flow": capacity}
    )
    _add_gate(draft, station, name, flow, **size)
    draft.schedule["gate_flow"][name] = flow
    station.needed[name] = flow > 0


def add_gate_by_opening(draft, station):
    if not draft.chance(0.2):
        return
    name, opening, most = f"Sluice{station.number}", _openings(draft), round(0.2 * station.mean_supply, 1)
    _add_gate(draft, station, name, most * opening, level_curves=_level_curves(station, most))
    draft.schedule["gate_opening"][name] = opening
    station.needed[name] = opening > 0


def add_level_holding_gate(draft, station):
    """It passes whatever the plant leaves, once the pond is back at its level."""
    if station.held_by != "gate":
        return
    surplus = np.cumsum(station.supply - station.release)
    flow = np.diff(np.maximum.accumulate(surplus.clip(0)), prepend=0)
    name = f"Weir{station.number}"
    _add_gate(draft, station, name, flow, max_flow=round(draft.rng.uniform(1.2, 2) * station.supply.max()))
    draft.schedule["hold_level"][name] = station.level


def pass_water_on(draft, station):
    """The station below is built for this water. Travel times are left to the simulator."""
    if (reach := station.way_down.get("to")) in draft.names("rivers"):
        draft.initial["flow"][reach] = round(station.release[0] + draft.fields["inflow"][reach][0], 2)
    if station.below:
        station.below.supply += station.release


def size_reservoirs(draft):
    """Give each reservoir room for the swing of the first run: a pond with little to spare."""
    for name, reservoir in draft.watercourse["reservoirs"].items():
        station = next(each for each in draft.stations if name.endswith(str(each.number)))
        swing = draft.simulated("volume", name) - VAST / 2
        throughput = station.mean_supply * draft.clock.minutes * MM3_PER_FLOW_MINUTE
        if name in draft.ponds:
            # Flows will differ by a few percent once the levels move.
            spare_below, spare_above = 0.03 * throughput + np.ptp(swing) * draft.rng.uniform(0.05, 0.8, 2)
            depth = min(draft.rng.uniform(2, 6), 0.06 * station.head)
        else:
            spare_below, spare_above = throughput * draft.rng.uniform(3, 25, 2)
            if name == station.reservoir and f"Twin{station.number}" not in draft.initial["level"]:
                spare_above = draft.pick([spare_above, spare_above, 0.06 * throughput])  # Nearly full.
            depth = draft.rng.uniform(6, 20)
        start_volume = spare_below - swing.min()
        size = round(start_volume + swing.max() + spare_above, 3)
        start_depth = depth * np.interp(start_volume / size, VOLUME_SHARES, DEPTH_SHARES)
        levels = (draft.initial["level"][name] - start_depth + depth * DEPTH_SHARES).round(3).tolist()
        reservoir["max_volume"] = size
        reservoir["level_curve"] = {"volume": (size * VOLUME_SHARES).tolist(), "level": levels}
        if draft.chance(0.7):
            crest, flood = levels[-2], 10 * station.mean_supply
            curve = {"level": [crest, crest + 0.5, crest + 2], "flow": [0, round(flood / 8), round(flood)]}
            reservoir["spillway"] = reservoir["spillway"] | curve
