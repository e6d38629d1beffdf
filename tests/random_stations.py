"""One reservoir with its plant: seeded weeks with a trait that may trip an optimiser, and uncertain days."""

import numpy as np
from builders import case_of, lake, plant, tank

WEEK = {"start": "2026-01-05 00:00", "duration": "7d", "period": ["8h", "12h", "4h"]}
STICKY = [[0.8, 0.2], [0.3, 0.7]]
TRAITS = (
    *("plain", "crooked", "forbidden zone", "head", "negative prices", "pump", "outages", "reserve"),
    *("reserve on little water", "river", "bypass", "volume limits", "end volume", "full", "empty"),
    *("no least output", "plant limits", "pump with head", "large lake"),
)


def uncertain_days(start_cost=0, days=4, first_odds=(0.5, 0.5)):
    """Each day is cheap or dear, and dry or wet, and is likely to be as the day before."""
    transitions = [[list(first_odds)], *[STICKY] * (days - 1)]
    unit = {"power_curve": {"flow": [10, 30, 40], "power": [8, 29, 37]}, "start_cost": start_cost}
    return case_of(
        {"A": tank(2.5, 5)},
        time=WEEK | {"duration": f"{days}d"},
        plants={"P": plant(units={"G": unit})},
        market={"water_value": {"A": 9000}},
        uncertainty={
            "stage": "1d",
            "price": {"nodes": [[30, 60]] * days, "transitions": transitions, "profile": [0.7, 1.2, 1]},
            "inflow": {"nodes": [[{"A": 5}, {"A": 25}]] * days, "transitions": transitions},
        },
    )


def random_week(trait, seed):
    rng = np.random.default_rng([seed, TRAITS.index(trait)])

    def unit(size, rates=(1.1, 0.9)):
        flows = size * np.array([rng.uniform(0.25, 0.4), rng.uniform(0.6, 0.8), 1])
        powers = np.cumsum(np.diff(flows, prepend=0) * np.r_[0.8, rates] * rng.uniform(0.95, 1.05, 3))
        costs = {"start_cost": rng.uniform(50, 500), "stop_cost": rng.uniform(0, 100)}
        return {"power_curve": {"flow": flows, "power": powers}, **costs}

    def hill(size):
        flows = size * np.array([0.25, 0.5, 0.75, 1.1])
        chart = [
            {"head": head, "flow": flows, "efficiency": np.array([78, 89, 92, 88]) + more}
            for head, more in ((95, 0), (115, 1))
        ]
        return {
            "min_power": 0.3 * size,
            "max_power": 0.9 * size,
            "turbine_efficiency": chart,
            "start_cost": 200,
        }

    units, station = {"G": unit(20), "H": unit(8)}, {}
    start, inflow, price = rng.uniform(4, 6), rng.uniform(4, 10), rng.uniform(15, 75, 21)
    market, sections = {"water_value": {"A": rng.uniform(9000, 13000)}}, {}
    reserve = {"price": rng.uniform(-5, 30, 21), "pooled": True, "max_sale": 5, "endurance": "12h"}
    size, flowing = 10, {}
    match trait:
        case "crooked":
            units = {"G": unit(20, (0.6, 1.5)), "H": unit(8, (0.7, 1.3)), "I": unit(5)}
        case "forbidden zone":
            units["G"]["forbidden_zones"] = [[9, 16]]
        case "head":
            units, station = {"G": hill(20), "H": hill(8)}, {"outlet_level": 0, "main_loss_factor": 0.004}
        case "negative prices":
            price, sections = price - 40, {"limits": {"min_flow": {"P": 22}}}
            inflow += 14
        case "pump":
            pump = {"power_curve": {"flow": [6, 12], "power": [8, 14]}, "start_cost": 100}
            station, price = {"pumps": {"Pump": pump}}, 1.5 * price - 35
        case "pump with head":
            pump = {"pump_efficiency": 88, "min_power": 5, "max_power": 15}
            units, station = {"G": hill(20)}, {"outlet_level": 0, "pumps": {"Pump": pump}}
            size, price = 60, 1.5 * price - 35
        case "large lake":
            size, start = 3000, 1000
            sections = {"limits": {"end_volume": {"A": start}}}
        case "outages":
            spells = {"G": ("06 08:00", "08 20:00"), "P": ("10 00:00", "10 20:00")}
            outages = {
                name: {"from": f"2026-01-{a}", "to": f"2026-01-{b}"} for name, (a, b) in spells.items()
            }
            sections = {"outages": outages, "initial": {"power": {"G": 10}}}
        case "reserve":
            market["reserves"] = {"R": reserve}
        case "reserve on little water":
            start, market["reserves"] = 0.3, {"R": reserve | {"endurance": "48h"}}
            market["water_value"] = {"A": 5000}
        case "river":
            station, flowing = {"to": "River"}, {"River": rng.uniform(0, 5, 21)}
            sections = {
                "rivers": {"River": {}},
                "gates": {"Gate": {"from": "A", "to": "River", "max_flow": 3}},
                "limits": {"min_flow": {"River": 4.5}},
            }
        case "bypass":
            start, inflow, price = 9.5, inflow + 16, price - 35
            sections = {"gates": {"Gate": {"from": "A", "max_flow": 8}}}
        case "volume limits":
            low, high = np.repeat([3.5, 2, 3], 7), np.repeat([6.5, 7, 5], 7)
            sections = {"limits": {"min_volume": {"A": low}, "max_volume": {"A": high}}}
        case "end volume":
            sections = {"limits": {"end_volume": {"A": start + 1}}}
        case "full":
            start, inflow = 10, inflow + 12
        case "empty":
            start = 0
        case "no least output":
            units["H"] = {"power_curve": {"flow": [0, 8], "power": [0, 7]}, "start_cost": 300}
            market["reserves"] = {"R": reserve | {"direction": "up"}}
        case "plant limits":
            sections = {"limits": {"min_flow": {"P": rng.uniform(0, 6, 21)}, "max_flow": {"P": 22}}}
    return case_of(
        {"A": lake(start, size)},
        time=WEEK,
        plants={"P": plant(units=units, **station)},
        inflow={"A": inflow, **flowing},
        market={"price": price, **market},
        **sections,
    )
