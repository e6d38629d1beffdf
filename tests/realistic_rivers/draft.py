"""A case in the making, and the random draws that its features share."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from itertools import cycle, pairwise
from zlib import crc32
from zoneinfo import ZoneInfo

import numpy as np

import cascade_sim as cs
from realistic_rivers.clock import Clock

ZONE = "Europe/Oslo"
# The clocks change in the nights after the last two.
FIRST_DAYS = ("2026-01-05", "2026-06-15", "2026-09-07", "2026-03-28", "2026-10-24")
# In minutes. A list repeats.
PERIODS = ([15], [30], [60], [60], [60], [120], [60, 60, 120], [15, 15, 30, 60, 120], [30] * 8 + [120] * 4)


@dataclass
class Station:
    """A reservoir with the plant and gates that draw on it. Its flows are estimates, by minute, in m3/s."""

    number: int
    below: "Station | None"
    level: float  # m, at the start
    head: float  # m, gross
    supply: np.ndarray  # all that flows in
    release: np.ndarray  # all that it sends down, less what it pumps up
    is_pond: bool = False
    held_by: str | None = None  # "plant" or "gate", if one of them holds the level
    will_pump: bool = False
    way_down: dict = field(default_factory=dict)  # `to`, `delay` and `spread` of all that leaves it
    rated_flow: float = 0.0  # of each unit
    needed: dict = field(default_factory=dict)  # for each machine and gate, when the plan uses it

    @property
    def reservoir(self):
        return f"R{self.number}"

    @property
    def plant(self):
        return f"P{self.number}"

    @property
    def mean_supply(self):
        return max(float(self.supply.mean()), 5.0)


def tree():
    """A mapping that makes its branches as they are asked for."""
    return defaultdict(tree)


class Draft:
    """`fields` has the keys of a case file. An array in it is a series with a value for each minute."""

    def __init__(self, seed, attempt):
        self.seed = [seed, attempt]
        self.rng = np.random.default_rng(self.seed)
        self.fields = tree()
        self.fields["name"] = f"Made-up river {seed}"
        self.watercourse, self.schedule = self.fields["watercourse"], self.fields["schedule"]
        self.initial, self.limits = self.fields["initial"], self.fields["limits"]
        self.stations = []
        self.ponds = set()
        self.run = None  # the latest simulation, by minute
        self.clock = self._choose_horizon()
        self.orders_on_edges = self.chance(0.65)
        self.inflows_on_edges = self.chance(0.5)
        self.share_of_limits = self.rng.uniform(0.15, 0.55)

    def _choose_horizon(self):
        start = f"{self.pick(FIRST_DAYS)} {self.pick(['06', '12', '18'])}:00"
        hours, periods = self.pick([24, 30, 36, 48]), self.pick(PERIODS)
        self.fields["time"] = {
            "start": start,
            "timezone": ZONE,
            "duration": f"{hours}h",
            "period": [f"{length}min" for length in periods],
        }
        edges, lengths = [0], cycle(periods)
        while edges[-1] < 60 * hours:
            edges.append(min(edges[-1] + next(lengths), 60 * hours))
        first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        return Clock(int(first) + 60 * np.array(edges))

    def apply(self, step, *station):
        """Run one feature's function on a random stream of its own."""
        stream = [*self.seed, crc32(step.__name__.encode()), *(each.number for each in station)]
        self.rng = np.random.default_rng(stream)
        step(self, *station)

    def case(self):
        return cs.Case(**self._written(self.fields))

    def _written(self, value):
        if isinstance(value, dict):
            return {key: self._written(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._written(item) for item in value]
        if isinstance(value, np.ndarray):
            return self.clock.as_series(value)
        return float(f"{value:.7g}") if isinstance(value, float) else value

    def simulate(self):
        self.run = cs.simulate(self.case(), resolution="1min")

    def simulated(self, variable, name):
        array = self.run[variable]
        return array.values[:, array[array.dims[1]].values.tolist().index(name)]

    def names(self, section):
        """The names in a section of the watercourse, or of all "units" or "pumps"."""
        return list(
            self.machines(section) if section in ("units", "pumps") else self.watercourse.get(section, {})
        )

    def machines(self, *kinds):
        plants = self.watercourse["plants"].values()
        return {
            name: each for plant in plants for kind in kinds for name, each in plant.get(kind, {}).items()
        }

    def plant_of(self, station):
        return self.watercourse["plants"][station.plant]

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, choices, most):
        """At least one of the choices, if there are any."""
        return [choices[k] for k in self.rng.permutation(len(choices))[: self.rng.integers(1, most + 1)]]

    def stretches(self, hours, on_edges):
        """Divide the horizon into stretches that last between two numbers of hours, but for the last."""
        marks = [0]
        while marks[-1] < self.clock.minutes:
            mark = min(marks[-1] + round(60 * self.rng.uniform(*hours)), self.clock.minutes)
            marks.append(self.clock.next_edge(mark) if on_edges else mark)
        return list(pairwise(marks))

    def steps(self, low, high, hours, on_edges):
        """A series that takes a new random value in each stretch."""
        lengths = [end - start for start, end in self.stretches(hours, on_edges)]
        return np.repeat(self.rng.uniform(low, high, len(lengths)), lengths)

    def inflow_around(self, mean):
        return (mean * self.steps(0.8, 1.2, (3, 12), self.inflows_on_edges)).round(2)
