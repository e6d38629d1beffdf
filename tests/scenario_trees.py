"""Small made-up cascades under uncertainty, and their whole scenario tree as one linear program.

The program follows Helseth, Fodstad and Mo, (2) to (13), and Helseth and Rex, (3) and (10). It shares no
code with the optimisers.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from builders import HOUR, case_of, tank
from scipy import sparse
from scipy.optimize import linprog

from optim.uncertainty.model import UncertaintyModel

HOURS, STAGES, BLOCKS = np.array([8.0, 12.0, 4.0]), 3, [0, 1, 0]
PROFILE, RESERVE_PROFILE = np.array([0.7, 1.25, 1.05]), np.array([1.3, 0.8, 1.0])
FLOWS, SHARE, LEAST, DELAY, ENDURANCE, PENALTY = [0, 30, 45, 55], 0.2, 0.3, 3, 10, 4e5


def random_cascade(
    seed, reserves=False, endurance=False, ramp=False, regressed=False, delay=False, least_flow=False
):
    rng = np.random.default_rng(seed)
    reservoirs, plants = {}, {}
    for name, to in (("A", "B"), ("B", "River")):
        size, power = rng.uniform(2, 6), rng.uniform(0.7, 1.4) * np.array([0, 30, 43.5, 51])
        reservoirs[name] = tank(size * rng.uniform(0.1, 0.6), size)
        # The curve is straight from standstill to above the least output, which only gamma then feels.
        unit = {"power_curve": {"flow": FLOWS, "power": power}, "min_power": LEAST * power[-1] * reserves}
        plants[f"P{name}"] = {
            "from": name,
            "to": to,
            "delay": f"{DELAY * delay}h",
            "units": {f"G{name}": unit},
        }
    counts = [1, 2, 2]
    price = {
        "nodes": [rng.uniform(15, 70, count).tolist() for count in counts],
        "transitions": [
            rng.dirichlet([3] * b, a).tolist() for a, b in zip([1, *counts], counts, strict=False)
        ],
        "profile": PROFILE,
    }
    market = {"water_value": {"A": 18000, "B": 8000}}
    if reserves:
        nodes = [rng.uniform(5, 40, count).tolist() for count in counts]
        price["reserves"] = {"FCR": {"nodes": nodes, "profile": RESERVE_PROFILE}}
        fcr = {
            "max_share": SHARE,
            "block": "1d",
            "pattern": BLOCKS,
            "endurance": f"{ENDURANCE}h" if endurance else None,
        }
        market["reserves"] = {"FCR": fcr}
    inflow = {
        "nodes": [[dict(zip("AB", rng.uniform(0, [45, 15]), strict=True)) for _ in "ab"] for _ in counts]
    }
    if regressed:
        wetness = np.convolve(rng.standard_normal((366 * 14,)), np.ones(4) / 4, "same")
        history = {
            name: {
                "start": "2000-01-01",
                "step": "1d",
                "values": size * np.exp(wetness + rng.normal(0, 0.2, len(wetness))),
            }
            for name, size in (("A", 18), ("B", 6))
        }
        inflow = {"history": history, "noise": 3}
    limits = {"ramp_up": {"PB": 1.5}, "ramp_down": {"PB": 2}} if ramp else {}
    return case_of(
        reservoirs,
        hours=24 * STAGES,
        period=["8h", "12h", "4h"],
        plants=plants,
        rivers={"River": {}},
        gates={"GateA": {"from": "A", "to": "B"}, "GateB": {"from": "B", "to": "River"}},
        initial={"flow": {"PA": 20, "PB": 25}},
        limits=limits | ({"min_flow": {"River": 38}} if least_flow else {}),
        market=market,
        uncertainty={"stage": "1d", "price": price, "inflow": inflow},
    )


class Linear:
    """Terms are {column: weight}, and the column None is the constant 1."""

    def __init__(self):
        self.bounds, self.gains, self.rows = [], [], []

    def column(self, high=None, gain=0.0):
        self.bounds.append((0, high))
        self.gains.append(gain)
        return len(self.gains) - 1

    def at_most_zero(self, *terms):
        row = defaultdict(float)
        for factor, term in terms:
            for column, weight in term.items():
                row[column] += factor * weight
        self.rows.append(row)

    def zero(self, *terms):
        self.at_most_zero(*terms)
        self.at_most_zero(*((-factor, term) for factor, term in terms))

    def best(self):
        matrix = sparse.dok_array((len(self.rows), len(self.gains)))
        for k, row in enumerate(self.rows):
            for column in row.keys() - {None}:
                matrix[k, column] = row[column]
        return -linprog(
            -np.array(self.gains), matrix, [-row[None] for row in self.rows], bounds=self.bounds
        ).fun


def inflows(case, stage, before):
    """The equally likely inflows of a stage, by lake."""
    if case.uncertainty.inflow.nodes:
        return [np.array([node["A"], node["B"]]) for node in case.uncertainty.inflow.nodes[stage]]
    model = UncertaintyModel(case, for_sddp=True).inflow
    drivers = model.start if before is None else before @ np.linalg.inv(model.mixing)
    return list((model.base[stage] + model.carry[stage] * drivers) * model.noise[stage] @ model.mixing)


def whole_tree(case, transition_cuts=0):
    lp, river, price, one = Linear(), case.watercourse, case.uncertainty.price, {None: 1.0}
    reserve, delay = case.market.reserves.get("FCR"), river.plants["PA"].delay.seconds / 3600

    def sold(probability, stage, node):
        earning = np.bincount(BLOCKS, HOURS * RESERVE_PROFILE) * price.reserves["FCR"].nodes[stage][node]
        return [lp.column(gain=probability * each) for each in earning]

    def grow(stage, probability, node_before, inflow_before, state):
        outcomes = inflows(case, stage, inflow_before)
        for (node, chance), inflow in product(enumerate(price.transitions[stage][node_before]), outcomes):
            here, now = probability * chance / len(outcomes), dict(state)
            commitment = reserve and (state["sold"] or sold(here, 0, node))
            for k, hours in enumerate(HOURS):
                level, arriving, held = price.nodes[stage][node], [], {}
                for name, own in zip("AB", inflow, strict=True):
                    curve = river.units[f"G{name}"].power_curve
                    rates, top = np.diff(curve.power) / np.diff(FLOWS), curve.power[-1]
                    parts = [
                        lp.column(w, here * level * PROFILE[k] * hours * r)
                        for w, r in zip(np.diff(FLOWS), rates, strict=True)
                    ]
                    flow, power, gate = (
                        dict.fromkeys(parts, 1.0),
                        dict(zip(parts, rates, strict=True)),
                        {lp.column(): 1},
                    )
                    is_end = (stage, k) == (STAGES - 1, 2)
                    volume = {
                        lp.column(
                            river.reservoirs[name].max_volume, here * is_end * case.market.water_value[name]
                        ): 1
                    }
                    made_up, per_flow = {lp.column(gain=-here * PENALTY): 1}, hours * HOUR
                    gained = [
                        (1, volume),
                        (-1, now[name]),
                        (-1, made_up),
                        (per_flow, flow),
                        (per_flow, gate),
                        (-per_flow * own, one),
                    ]
                    lp.zero(*gained, *((-per_flow * share, term) for share, term in arriving))
                    arriving = [(1, gate), (1 - delay / hours, flow), (delay / hours, now[f"P{name}"])]
                    for part in parts if is_end and name == "A" else ():
                        lp.gains[part] += here * delay * HOUR * case.market.water_value["B"]
                    if reserve:
                        mw = lp.column(SHARE * top)
                        held[mw] = 1
                        lp.at_most_zero((max(LEAST / SHARE, 1), {mw: 1}), (-1, power))
                        lp.at_most_zero((1, {mw: 1}), (1, power), (-top, one))
                        lp.at_most_zero(
                            (bool(reserve.endurance) * ENDURANCE * HOUR * FLOWS[-1] / top, {mw: 1}),
                            (-1, volume),
                        )
                    if name == "B" and case.limits.ramp_up:
                        change = {**flow, **{column: -weight for column, weight in now["PB"].items()}}
                        lp.at_most_zero((1, change), (-1.5 * hours, one))
                        lp.at_most_zero((-1, change), (-2 * hours, one))
                        step = (PROFILE[k] - PROFILE[k - 1]) * level * bool(stage or k)
                        weight, cost = (
                            rates[0] * abs(step) / (8 * (1.5 if step > 0 else 2)),
                            {lp.column(gain=-here): 1},
                        )
                        for point in np.linspace(-2 * hours, 1.5 * hours, transition_cuts):
                            lp.at_most_zero(
                                (2 * weight * point, change), (-weight * point**2, one), (-1, cost)
                            )
                    now[name], now[f"P{name}"] = volume, flow
                if case.limits.min_flow:
                    lp.at_most_zero((38, one), *((-share, term) for share, term in arriving))
                if reserve:
                    lp.zero((1, held), (-1, {commitment[BLOCKS[k]]: 1}))
            if stage < STAGES - 1:
                grow(stage + 1, here, node, inflow, now | {"sold": reserve and sold(here, stage, node)})

    start = {name: {None: value} for name, value in (case.start_volumes | dict(case.initial.flow)).items()}
    grow(0, 1.0, 0, None, start | {"sold": None})
    return lp.best()
