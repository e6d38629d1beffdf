"""Tiny random cases, and their best value by trying every on/off pattern with a linear program for each.

The program is written from the manual, and shares no code with the optimiser. Periods are an hour long,
and water is counted in hours of 1 m3/s. All data are whole numbers.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from builders import HOUR, case_of, plant, tank
from scipy.optimize import linprog

SIZE = 60  # Of the reservoir.


@dataclass
class Machine:
    sign: int  # 1 for a unit, -1 for a pump.
    least: int  # MW
    most: int
    water: int  # m3/s for each MW.
    start_cost: int
    production_cost: int
    flow_cost: int
    running_plan: list[int]


@dataclass
class Tiny:
    periods: int
    machines: dict[str, Machine]
    start: int
    inflow: list[int]
    water_value: int
    price: list[int]
    position: list[int | None]
    buy_price: list[int | None]
    sale_price: list[int | None]
    spill_cost: int | None
    min_flow: tuple[int, int] | None  # Of the plant's first unit, and its penalty.
    end_volume: tuple[int, int] | None
    ramp_rule: tuple[int, int, int | None] | None  # Of the first unit: the change, the hours and the penalty.
    reserve: tuple[list[int], int, bool] | None  # Upward: the prices, the most sold, and whether it spins.
    frozen: int
    locked: list[str]


def drawn(seed):
    random = np.random.default_rng(seed)

    def whole(low, high, count=None):
        return random.integers(low, high + 1, count).tolist()

    def maybe(value, chance=0.5):
        return value if random.random() < chance else None

    names = [["G", "H"], ["G", "H"], ["G", "H", "M"], ["G", "H", "K"]][seed % 4]
    periods = 4 if seed % 4 == 0 else 3
    machines = {}
    for name in names:
        least = whole(2, 6)
        most = least + whole(2, 8)
        plan = [maybe(whole(least, most)) or 0 for _ in range(periods)]
        is_pump = name == "M"
        machines[name] = Machine(
            sign=-1 if is_pump else 1,
            least=least,
            most=most,
            water=1 if is_pump else whole(1, 2),
            start_cost=maybe(whole(10, 80)) or 0,
            production_cost=0 if is_pump else maybe(whole(1, 9)) or 0,
            flow_cost=maybe(whole(1, 5), 0.3) or 0,
            running_plan=[0] * periods if is_pump else plan,
        )
    has_position = random.random() < 0.75
    return Tiny(
        periods=periods,
        machines=machines,
        start=whole(25, SIZE),
        inflow=whole(0, 20, periods),
        water_value=whole(10, 40),
        price=whole(-10, 80, periods),
        position=[maybe(whole(-4, 18), 0.8) if has_position else None for _ in range(periods)],
        buy_price=[maybe(whole(20, 90), 0.8) for _ in range(periods)],
        sale_price=[maybe(whole(10, 70), 0.8) for _ in range(periods)],
        spill_cost=maybe(whole(0, 10), 0.6),
        min_flow=maybe((whole(2, 10), whole(1, 40)), 0.4),
        end_volume=maybe((whole(30, 55), whole(1, 40)), 0.3),
        ramp_rule=maybe((whole(3, 8), whole(1, 3), maybe(whole(1, 30)))),
        reserve=maybe((whole(0, 25, periods), whole(2, 12), random.random() < 0.5)),
        frozen=maybe(1, 0.25) or 0,
        locked=maybe(["H"], 0.25) or [],
    )


def as_case(tiny):
    def described(machine):
        curve = {"flow": [0, machine.most * machine.water], "power": [0, machine.most]}
        return {
            "min_power": machine.least,
            "max_power": machine.most,
            "power_curve": curve,
            "start_cost": machine.start_cost,
        }

    units = {name: each for name, each in tiny.machines.items() if each.sign > 0}
    pumps = {name: each for name, each in tiny.machines.items() if each.sign < 0}
    market = {
        "price": tiny.price,
        "water_value": {"A": tiny.water_value / HOUR},
        "flow_cost": {name: each.flow_cost / HOUR for name, each in tiny.machines.items() if each.flow_cost},
        "production_cost": {name: each.production_cost for name, each in units.items()},
    }
    if any(each is not None for each in tiny.position):
        market |= {"position": tiny.position, "buy_price": tiny.buy_price, "sale_price": tiny.sale_price}
    if tiny.spill_cost is not None:
        market["flow_cost"]["A"] = tiny.spill_cost / HOUR
    if tiny.reserve:
        price, most, spinning = tiny.reserve
        product = {"direction": "up", "price": price, "max_sale": most, "spinning": bool(spinning)}
        market["reserves"] = {"R": product}

    limits = {"penalty": {}}
    if tiny.min_flow:
        limits["min_flow"], limits["penalty"]["min_flow"] = ({"G": each} for each in tiny.min_flow)
    if tiny.end_volume:
        limits["end_volume"] = {"A": tiny.end_volume[0] * HOUR}
        limits["penalty"]["end_volume"] = {"A": tiny.end_volume[1] / HOUR}
    if tiny.ramp_rule:
        change, hours, penalty = tiny.ramp_rule
        limits["ramp_rules"] = {"G": [{"change": change, "per": f"{hours}h"}]}
        if penalty:
            limits["penalty"]["ramp_rules"] = {"G": penalty}

    station = plant(
        "A",
        "B",
        {name: described(each) for name, each in units.items()},
        pumps={name: described(each) for name, each in pumps.items()},
    )
    return case_of(
        {"A": tank(tiny.start * HOUR, size=SIZE * HOUR), "B": tank(5, size=10)},
        hours=tiny.periods,
        plants={"P": station},
        inflow={"A": tiny.inflow},
        schedule={"power": {name: each.running_plan for name, each in units.items()}},
        limits=limits,
        market=market,
    )


class Program:
    """Maximises. A sum is a mapping from the numbers of variables to their factors."""

    def __init__(self):
        self.gains, self.bounds, self.rows, self.constant = [], [], [], 0.0

    def variable(self, low=0, high=None, gain=0.0):
        self.gains.append(gain)
        self.bounds.append((low, high))
        return len(self.gains) - 1

    def at_most(self, terms, bound):
        self.rows.append((terms, bound))

    def equal(self, terms, value):
        self.at_most(terms, value)
        self.at_most({variable: -factor for variable, factor in terms.items()}, -value)

    def best(self):
        matrix = np.zeros((len(self.rows), len(self.gains)))
        for row, (terms, _) in zip(matrix, self.rows, strict=True):
            row[list(terms)] = list(terms.values())
        solved = linprog(-np.array(self.gains), matrix, [bound for _, bound in self.rows], bounds=self.bounds)
        return self.constant - solved.fun if solved.status == 0 else -np.inf


def is_kept(tiny, name, period):
    return period < tiny.frozen or name in tiny.locked


def states(tiny, period):
    """What a period may be: the machines that run, the way in which it trades, and whether it spills."""
    patterns = []
    for switches in itertools.product((False, True), repeat=len(tiny.machines)):
        on = dict(zip(tiny.machines, switches, strict=True))
        running = {name for name in on if on[name]}
        follows_the_plan = all(
            on[name] == (machine.running_plan[period] > 0)
            for name, machine in tiny.machines.items()
            if is_kept(tiny, name, period)
        )
        if follows_the_plan and ("M" not in running or running == {"M"}):
            patterns.append(running)
    buy, sale = tiny.buy_price[period], tiny.sale_price[period]
    # Where a sale earns more than a purchase costs, a linear program would do both at once.
    is_reversed = tiny.position[period] is not None and None not in (buy, sale) and sale > buy
    ways = [{"buy"}, {"sell"}] if is_reversed else [{"buy", "sell"}]
    return list(itertools.product(patterns, ways, [False] if tiny.spill_cost is None else [False, True]))


def value_of(tiny, chosen):
    """The best value with the first periods in these states. It is an upper bound if some are left open."""
    program, flows, volume = Program(), [], None
    for period in range(tiny.periods):
        running, ways, spills = chosen[period] if period < len(chosen) else (None, {"buy", "sell"}, None)
        is_sold = tiny.position[period] is not None
        output, released, held = {}, defaultdict(int), {}
        for name, machine in tiny.machines.items():
            is_on = running is None or name in running
            low, high = machine.least * (is_on and running is not None), machine.most * is_on
            if is_kept(tiny, name, period):
                low = high = machine.running_plan[period]
            gain = -machine.production_cost - machine.flow_cost * machine.water
            power = program.variable(low, high, gain + (0 if is_sold else machine.sign * tiny.price[period]))
            output[power], released[power] = machine.sign, machine.sign * machine.water
            if running and is_on and not (period and name in chosen[period - 1][0]):
                program.constant -= machine.start_cost
            if name == "G":
                flows.append(power)
            if tiny.reserve and not is_kept(tiny, name, period):
                reserve = program.variable(gain=tiny.reserve[0][period])
                held[reserve] = 1
                if machine.sign < 0:
                    program.at_most({reserve: 1, power: -1}, -low)
                else:
                    program.at_most({reserve: 1, power: 1}, machine.most * (is_on or not tiny.reserve[2]))
        if held:
            program.at_most(held, tiny.reserve[1])

        if is_sold:
            program.constant += tiny.position[period] * tiny.price[period]
            for way, sign, price in (("buy", -1, tiny.buy_price), ("sell", 1, tiny.sale_price)):
                if way in ways and price[period] is not None and period >= tiny.frozen:
                    output[program.variable(0, 50, sign * price[period])] = -sign
            program.equal(output, tiny.position[period])

        if tiny.spill_cost is not None and spills is not False:
            released[program.variable(gain=-tiny.spill_cost)] = 1
        before, volume = volume, program.variable(SIZE if spills else 0, SIZE)
        change = {volume: 1} | ({before: -1} if period else {})
        program.equal(released | change, tiny.inflow[period] + (0 if period else tiny.start))

    program.gains[volume] = tiny.water_value
    add_limits(program, tiny, flows, volume)
    return program.best()


def add_limits(program, tiny, powers, end_volume):
    water = tiny.machines["G"].water
    if tiny.end_volume:
        program.at_most({end_volume: -1, program.variable(gain=-tiny.end_volume[1]): -1}, -tiny.end_volume[0])
    for period, power in enumerate(powers):
        if tiny.min_flow:
            program.at_most({power: -water, program.variable(gain=-tiny.min_flow[1]): -1}, -tiny.min_flow[0])
        for way in (1, -1) if tiny.ramp_rule else ():
            change, hours, penalty = tiny.ramp_rule
            excess = program.variable(0, None if penalty else 0, -(penalty or 0))
            for earlier in powers[max(period - hours, 0) : period]:
                program.at_most({power: way * water, earlier: -way * water, excess: -1}, change)


def best_value(tiny, chosen=(), best=-np.inf):
    """Minus infinity if no plan keeps everything. A branch is left if its bound cannot beat the best."""
    branches = [(*chosen, state) for state in states(tiny, len(chosen))]
    bounds = [value_of(tiny, branch) for branch in branches]
    for place in np.argsort(bounds)[::-1]:
        if bounds[place] > best + 1e-9:
            is_complete = len(branches[place]) == tiny.periods
            best = bounds[place] if is_complete else best_value(tiny, branches[place], best)
    return best
