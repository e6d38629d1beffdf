"""Seeded plans that are broken by a flood, a drought or an outage, and that another plan is known to cure."""

import numpy as np
from builders import HOUR, G

import cascade_sim as cs

PERIODS = 48


def stretches(rng, values):
    return np.resize(np.repeat(values, rng.integers(4, 10, len(values))), PERIODS)


def window(rng):
    first = rng.integers(2, PERIODS - 16)
    return (np.arange(PERIODS) >= first) & (np.arange(PERIODS) < first + rng.integers(5, 15))


def cascade(rng):
    """Lakes in a row with a plant and a gate each, and a plan that keeps each lake about where it starts."""
    names = [f"R{k}" for k in range(rng.integers(2, 5))]
    river = {"reservoirs": {}, "plants": {}, "gates": {}}
    power, gates, inflow, flow_above = {}, {}, {}, 0
    for k, name in enumerate(names):
        below = {"to": names[k + 1], "delay": f"{rng.choice([0, 20, 95])}min"} if name != names[-1] else {}
        bottom, size, most = (
            100 * (len(names) - k),
            rng.uniform(2, 5) * (k + 1),
            rng.uniform(15, 25) * (k + 1),
        )
        spillway = below | (
            {"level": [bottom + 8, bottom + 9], "flow": [0, 200]} if rng.random() < 0.6 else {}
        )
        curve = {"volume": [0, 0.4 * size, size], "level": [bottom, bottom + 4, bottom + 8]}
        river["reservoirs"][name] = {"max_volume": size, "level_curve": curve, "spillway": spillway}
        hill = [{"head": 100, "flow": most * np.array([0.25, 0.7, 1.2]), "efficiency": [82, 93, 88]}]
        unit = {"min_power": 0.35 * most, "max_power": 0.9 * most, "turbine_efficiency": hill}
        unit |= {"min_up_time": "3h", "min_down_time": "2h"} if rng.random() < 0.3 else {}
        units = {f"{name}-G{number}": unit for number in range(rng.integers(2, 4))}
        plant = {"from": name, "outlet_level": bottom - 95, "main_loss_factor": 0.5 / most**2, "units": units}
        river["plants"][f"P{k}"], river["gates"][f"B{k}"] = (
            plant | below,
            {"from": name, "max_flow": 40} | below,
        )
        for unit_name in units:
            power[unit_name] = stretches(rng, rng.uniform(0.4, 0.85, 12) * most * (rng.random(12) < 0.65))
        gates[f"B{k}"] = np.full(PERIODS, 2.0)
        flow = sum(power[unit_name] for unit_name in units).mean() / (G * 90) + 2
        inflow[name], flow_above = np.full(PERIODS, flow - flow_above), flow
    return {
        "time": {"start": "2026-01-05 00:00", "duration": f"{PERIODS}h"},
        "watercourse": river,
        "initial": {
            "volume": {
                name: lake["max_volume"] * rng.uniform(0.3, 0.8) for name, lake in river["reservoirs"].items()
            },
            "flow": dict.fromkeys(river["gates"], 2) | dict.fromkeys(river["plants"], 15),
        },
        "inflow": inflow,
        "schedule": {"power": power, "gate_flow": gates},
        "market": {"price": 40 + 15 * np.sin(np.arange(PERIODS) / 3.8) + rng.normal(0, 3, PERIODS)},
    }


def fitted_limits(rng, case, result):
    """Limits that the cure keeps, with little to spare."""
    limits = {key: {} for key in ("min_level", "max_level", "end_volume", "min_flow", "ramp_up", "ramp_down")}
    for k, name in enumerate(case.watercourse.reservoirs):
        level = result.level.sel(reservoir=name).values
        if rng.random() < 0.4:
            limits["min_level"][name] = level.min() - 0.3
        if rng.random() < 0.2:
            limits["max_level"][name] = level.max() + 0.3
        if rng.random() < 0.3:
            limits["end_volume"][name] = 0.9 * result.volume[-1, k].item()
        limits["min_flow"][f"B{k}"] = 2
        if rng.random() < 0.4:
            flow = np.r_[15, result.discharge.where(result.plant == f"P{k}").sum("unit")]
            limits["ramp_up"][f"P{k}"] = limits["ramp_down"][f"P{k}"] = 1.05 * abs(np.diff(flow)).max()
    return limits


def broken_plan(seed):
    """The cure comes first: it is a plan with no findings. The trouble is then fitted to it."""
    rng = np.random.default_rng(seed)
    while True:
        fields = cascade(rng)
        cure, names = fields["schedule"], list(fields["inflow"])
        plan = {key: {name: values.copy() for name, values in named.items()} for key, named in cure.items()}
        k, when = rng.integers(len(names)), window(rng)
        units = fields["watercourse"]["plants"][f"P{k}"]["units"]
        if seed % 3 == 0:  # A flood, which the cure passes through the units and the gate.
            extra = rng.uniform(0, 30) * when
            cure["gate_flow"][f"B{k}"] = plan["gate_flow"][f"B{k}"] + extra
            for name, unit in units.items():
                cure["power"][name] = np.where(when, 0.95 * unit["max_power"], plan["power"][name])
                extra = extra + (cure["power"][name] - plan["power"][name]) / (G * 90)
            fields["inflow"][names[k]] += extra + rng.uniform(0, 0.2) / HOUR * when / when.sum()
        else:  # An outage, or a drought: the cure leaves a unit still, where the plan runs it.
            name, unit = next(iter(units.items()))
            plan["power"][name] = np.where(when, 0.9 * unit["max_power"], plan["power"][name])
            cure["power"][name] = np.where(when, 0, plan["power"][name])
            flow = when * unit["max_power"] / (G * 100)
            if seed % 3 == 1:
                fields["outages"] = {name: when * 1.0}
                cure["gate_flow"][f"B{k}"] = plan["gate_flow"][f"B{k}"] + flow.clip(0, 38)
            else:
                fields["initial"]["volume"][names[k]] *= 0.4
        case = cs.Case(**fields)
        if (report := cs.check(case)).ok:
            case = case.replaced(limits=fitted_limits(rng, case, report.result))
            if cs.check(case).ok and not cs.check(case, plan).ok:
                return case.replaced(schedule=plan)
