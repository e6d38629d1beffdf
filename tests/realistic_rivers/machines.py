"""Plants, units and pumps, with their orders: one function for each feature."""

import numpy as np

from realistic_rivers.clock import spells

G = 9.81e-3  # MW for each m of head and m3/s
OVERALL_EFFICIENCY = 0.86  # at full load, with the losses of head
FORBIDDEN_LOADS = (0.4, 0.5)  # as shares of max_power, like all loads here


def add_plant(draft, station):
    outlet_level = station.level - station.head + draft.pick([-2.0, 0.0, 0.0, 0.5])
    plant = {"from": station.reservoir, **station.way_down, "outlet_level": outlet_level, "units": {}}
    draft.watercourse["plants"][station.plant] = plant


def _hill_chart(station, best, peak_load=0.75):
    flows = [station.rated_flow * load for load in (0.05, 0.6 * peak_load, peak_load, 1.3)]
    return [
        {"head": station.head * share, "flow": flows, "efficiency": [best - off - x for x in (20, 5, 0, 4)]}
        for share, off in ((0.85, 1.0), (1.0, 0.0), (1.1, 0.5))
    ]


def _turbine(draft, station, most):
    """One of the four ways to say how much power a flow gives."""
    best = round(draft.rng.uniform(91, 94), 1)
    kind = draft.pick(["constant", "hill chart", "hill chart", "power curve", "nozzles"])
    if kind == "power curve":
        flows = [station.rated_flow * load for load in (0, 0.3, 0.75, 1.05)]
        return {"power_curve": {"flow": flows, "power": [most * load for load in (0, 0.27, 0.77, 1.04)]}}
    generator = draft.pick([98.5, {"power": [0.2 * most, most], "efficiency": [96, 98.5]}])
    if kind == "nozzles":
        few = {
            "min_power": 0,
            "max_power": 0.6 * most,
            "turbine_efficiency": _hill_chart(station, best, 0.45),
        }
        many = {"min_power": 0.45 * most, "max_power": most, "turbine_efficiency": _hill_chart(station, best)}
        return {"nozzles": [few, many], "generator_efficiency": generator}
    efficiency = best - 1 if kind == "constant" else _hill_chart(station, best)
    return {"turbine_efficiency": efficiency, "generator_efficiency": generator}


def _commitment(draft, station, count):
    """When each unit runs. The plant runs in at least two stretches out of three, and idles to pump."""
    running = np.zeros((count, draft.clock.minutes), bool)
    may_idle = station.will_pump or draft.chance(0.6)
    turn = draft.rng.integers(3)
    for number, (start, end) in enumerate(draft.stretches((3, 8), draft.orders_on_edges)):
        if may_idle and number % 3 == turn:
            continue
        chosen = draft.rng.random(count) < 0.7
        chosen[draft.rng.integers(count)] = True
        running[chosen, start:end] = True
    return running


def add_units(draft, station):
    """One to three units, sized so that the plan passes about the water that comes."""
    names = [f"{station.plant}-G{number + 1}" for number in range(draft.pick([1, 2, 2, 3]))]
    available = (station.supply - station.release).clip(0)
    has_forbidden_zone = station.held_by != "plant" and draft.chance(0.25)
    if station.held_by == "plant":
        station.rated_flow = draft.rng.uniform(1.25, 1.8) * station.supply.max() / len(names)
        loads = np.tile(available / len(names) / station.rated_flow, (len(names), 1))
    else:
        lowest = 0.6 if has_forbidden_zone else 0.45
        loads = _commitment(draft, station, len(names)).astype(float)
        for load in loads:
            load *= draft.steps(lowest, 0.88, (2, 10), draft.orders_on_edges)
        used = 0.8 if station.held_by else draft.rng.uniform(*(0.95, 1.05) if station.is_pond else (0.7, 1.3))
        station.rated_flow = used * max(available.mean(), 4) / loads.sum(axis=0).mean()

    most = round(G * OVERALL_EFFICIENCY * station.head * station.rated_flow, 2)
    shared_turbine = _turbine(draft, station, most) if draft.chance(0.4) else None
    for name, load in zip(names, loads, strict=True):
        unit = {"max_power": most} | (shared_turbine or _turbine(draft, station, most))
        if station.held_by != "plant":  # A plant that holds a level must take any flow that comes.
            unit["min_power"] = round(0.3 * most, 2)
        if has_forbidden_zone:
            unit["forbidden_zones"] = [[round(share * most, 2) for share in FORBIDDEN_LOADS]]
        draft.plant_of(station)["units"][name] = unit
        draft.initial["power"][name] = round(load[0] * most, 2)
        draft.initial["flow"][name] = round(load[0] * station.rated_flow, 2)
        station.needed[name] = load > 0
    station.needed[station.plant] = loads.any(axis=0)
    station.release += loads.sum(axis=0) * station.rated_flow
    _order_generation(draft, station, dict(zip(names, loads, strict=True)), most)


def _order_generation(draft, station, loads, max_power):
    """A held level, or orders in MW or m3/s for the whole plant or for each unit."""
    if station.held_by == "plant":
        draft.schedule["hold_level"][station.plant] = station.level
        return
    if draft.chance(0.3):
        loads = {station.plant: sum(loads.values())}
    for name, load in loads.items():
        key, full_load = ("power", max_power) if draft.chance(0.65) else ("discharge", station.rated_flow)
        draft.schedule[key][name] = (load * full_load).round(2)


def add_head_losses(draft, station):
    plant = draft.plant_of(station)
    full_flow = station.rated_flow * len(plant["units"])
    plant["main_loss_factor"] = draft.rng.uniform(0.005, 0.02) * station.head / full_flow**2
    if draft.chance(0.3):
        plant["penstocks"] = {"A": {"loss_factor": 0.01 * station.head / full_flow**2}}
        for unit in list(plant["units"].values())[:2]:
            unit["penstock"] = "A"
    if draft.chance(0.3):
        plant["tailrace_loss"] = [{"level": plant["outlet_level"], "flow": [0, full_flow], "loss": [0, 0.4]}]


def add_ramp_times(draft, station):
    if station.held_by != "plant" and draft.chance(0.22):
        ramp_time = draft.pick(["2min", "5min", "10min", "15min"])
        for unit in draft.plant_of(station)["units"].values():
            unit["ramp_time"] = ramp_time


def add_pump(draft, station):
    """A pump of fixed or variable speed, which runs while the units stand still."""
    if not station.will_pump:
        return
    name, plant = f"{station.plant}-Pump", draft.plant_of(station)
    pumping = ~station.needed[station.plant]
    if any("ramp_time" in unit for unit in plant["units"].values()):
        for start, _ in spells(pumping):  # The units need time to come to rest.
            pumping[start : draft.clock.next_edge(start + 20)] = False
    rated_flow = round(0.7 * station.rated_flow, 2)
    most = round(G * station.head * rated_flow / OVERALL_EFFICIENCY, 2)
    if draft.chance(0.45):
        heads, flows = [0.7 * station.head, 1.3 * station.head], [1.06 * rated_flow, 0.94 * rated_flow]
        pump, load = {"fixed_speed": {"head": heads, "flow": flows, "efficiency": [88, 89]}}, 1.0 * pumping
        key, full_load = "pump_flow", rated_flow
    else:
        pump = {"min_power": round(0.4 * most, 2), "max_power": most, "pump_efficiency": 89}
        load = pumping * draft.steps(0.55, 0.9, (2, 10), draft.orders_on_edges)
        key, full_load = draft.pick([("pump_power", most), ("pump_flow", rated_flow)])
    if draft.chance(0.3):
        pump["unit"] = next(iter(plant["units"]))
    plant["pumps"] = {name: pump | {"motor_efficiency": 98}}
    draft.schedule[key][name] = (load * full_load).round(2)
    draft.initial["power"][name] = round(load[0] * most, 2)
    draft.initial["flow"][name] = round(load[0] * rated_flow, 2)
    station.needed[name] = pumping
    station.needed[station.plant] = station.needed[station.plant] | pumping
    station.release -= load * rated_flow


def add_start_costs(draft, station):
    plant = draft.plant_of(station)
    for machine in (plant["units"] | plant.get("pumps", {})).values():
        if draft.chance(0.5):
            machine["start_cost"] = draft.pick([50, 100, 400])
        if draft.chance(0.15):
            machine["stop_cost"] = 30


def add_outage(draft, station):
    """A machine, gate or whole plant is out at a time when the plan does not need it."""
    idle = [
        (name, start, end)
        for name, needed in station.needed.items()
        for start, end in spells(~needed)
        if end - start >= 120
    ]
    if not idle or not draft.chance(0.45):
        return
    name, start, end = draft.pick(idle)
    if draft.chance(0.5):  # It begins within a period.
        start += int(draft.rng.integers(1, 60))
    end = min(end, draft.clock.next_edge(start + 600))
    draft.fields["outages"][name] = {"from": draft.clock.stamp(start), "to": draft.clock.stamp(end)}


def fit_fixed_speed_orders(draft):
    """The head sets such a pump's flow, and its order is only a claim. Make the claim true."""
    for name, pump in draft.machines("pumps").items():
        if "fixed_speed" in pump:
            order, flow = draft.schedule["pump_flow"][name], draft.simulated("pump_flow", name)
            for start, end in spells(order > 0):
                order[start:end] = round(flow[start:end].mean(), 2)


def fit_running_times(draft):
    """Least up and down times of up to four hours, which the plan's shortest run and rest just keep."""
    for name, machine in draft.machines("units", "pumps").items():
        if not draft.chance(0.25):
            continue
        is_on = draft.simulated("power" if name in draft.names("units") else "pump_power", name) > 0
        was_on, since = draft.initial["power"][name] > 0, draft.pick([30, 120, 600])
        draft.initial["since"][name] = f"{since}min"
        is_on = np.r_[np.full(since, was_on), is_on]
        for key, state in (("min_up_time", is_on), ("min_down_time", ~is_on)):
            lengths = [end - start for start, end in spells(state) if end < len(state)]
            # A minute in which it stops counts as on, so allow for that.
            slack = 1 if "ramp_time" in machine else 0
            if half_hours := min([240, *(length - slack for length in lengths)]) // 30:
                machine[key] = f"{30 * half_hours}min"
