"""Ways to break a plan that holds. The plan as it was is then a known cure."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

import cascade_sim as cs
from realistic_rivers.clock import Clock
from realistic_rivers.sales import delivered

ORDER_KEYS = ("power", "discharge", "pump_power", "pump_flow", "gate_flow")
WAYS = ("stopped", "started", "raised", "lowered", "put outside its range")
TRIES_OF_EACH_WAY = 12


@dataclass(frozen=True)
class Slip:
    """One order changed over one stretch of time. `start` and `end` are minutes from the case's start."""

    key: str
    object: str
    way: str
    start: int
    end: int
    setpoints: np.ndarray  # the whole of the new order, by minute

    def made_in(self, case):
        clock = Clock(case.horizon.edges)
        when = f"from {clock.stamp(self.start)} to {clock.stamp(self.end)}"
        order = {self.key: {self.object: clock.as_series(self.setpoints)}}
        return case.updated({"name": f"{case.name}; {self.object} {self.way} {when}", "schedule": order})


@dataclass(frozen=True)
class PartlyCurable:
    """`case` is spoilt and has an incurable finding. `known_best` has that one only."""

    case: cs.Case
    known_best: cs.Case
    options: dict = field(default_factory=dict)  # for `cs.replan`


def totals(report):
    """The sum of the findings' amounts, for each kind and object."""
    sums = Counter()
    for finding in report.findings:
        sums[finding.kind, finding.object] += finding.amount
    return sums


def _breaks(report):
    """Drift is a finding too, but there is nothing in it to cure."""
    return {(kind, name) for kind, name in totals(report) if kind != "drift"}


def orders_in(case):
    return [(key, name) for key in ORDER_KEYS for name in getattr(case.schedule, key)]


def _full_load(case, key, name, order):
    """About the highest setpoint that an object can follow, in the unit of its order."""
    watercourse = case.watercourse
    if key == "gate_flow":
        gate = watercourse.gates[name]
        return gate.max_flow or gate.level_curves[-1].flow[-2]
    if key == "power":
        units = watercourse.plants[name].units if name in watercourse.plants else [name]
        return sum(watercourse.units[unit].max_power for unit in units)
    return order.max() / 0.85


def _random_slip(case, rng, way, start, end):
    """Change a random order in one way. Return None if that way makes no sense for it there."""
    clock, orders = Clock(case.horizon.edges), orders_in(case)
    if not orders:
        return None
    key, name = orders[rng.integers(len(orders))]
    order = clock.by_minute(getattr(case.schedule, key)[name], case.horizon)
    full_load = _full_load(case, key, name, order)
    is_on_or_off = name in case.watercourse.pumps and case.watercourse.pumps[name].fixed_speed is not None
    if is_on_or_off and way not in ("stopped", "started"):
        return None
    changed = {
        "stopped": 0 * order,
        "started": np.where(order > 0, order, order.max() if is_on_or_off else 0.7 * full_load),
        "raised": np.minimum(order * rng.uniform(1.1, 1.6), np.maximum(0.97 * full_load, order)),
        "lowered": order * rng.uniform(0.55, 0.9),
        "put outside its range": 0 * order + full_load * rng.choice([0.15, 1.25]),
    }[way]
    setpoints = np.where(clock.during(start, end), changed.round(2), order)
    return None if np.allclose(setpoints, order) else Slip(key, name, way, start, end, setpoints)


def _slips_that_break(case, rng, earliest=0):
    """Keep to one way for a while, or the way that always breaks a plan would crowd out the others."""
    clock = Clock(case.horizon.edges)
    for way in rng.permutation(WAYS).tolist():
        for _ in range(TRIES_OF_EACH_WAY):
            start, end = clock.stretch(rng, (1, 10), on_edges=rng.random() < 0.8, earliest=earliest)
            slip = _random_slip(case, rng, way, start, end)
            if slip and _breaks(cs.check(slip.made_in(case))):
                yield slip


def slip_in(case, seed):
    """A change of one order after which `cs.check` has findings."""
    slip = next(_slips_that_break(case, np.random.default_rng([seed, 1])), None)
    assert slip, f"no change of one order breaks {case.name}"
    return slip


def spoilt(case, seed):
    """The same case with one order changed over one stretch of time. Its `name` says which, and how."""
    return slip_in(case, seed).made_in(case)


def sold_and_upset(case, seed):
    """Sell all that a plan delivers, with no way to trade. Then make up to three slips in it.

    A unit that a slip has started, where the plan had it standing, may also trip. So the plan as it was
    keeps the position still, and is a known cure.
    """
    rng, clock = np.random.default_rng([seed, 6]), Clock(case.horizon.edges)
    result = cs.simulate(case, resolution="1min")
    position = clock.period_means(delivered(case, result, clock)).round(1)
    no_trade = dict.fromkeys(("market.buy_price", "market.sale_price", "schedule.trade"))
    upset = known_cure = case.updated({"market.position": position.tolist()}).updated(no_trade)
    for _ in range(rng.integers(1, 4)):
        slip = next(_slips_that_break(upset, rng))
        upset = slip.made_in(upset)
        if (
            slip.way == "started"
            and slip.object in case.watercourse.units
            and slip.object not in case.outages
        ):
            trip = {"outages": {slip.object: {"from": clock.stamp(slip.start), "to": clock.stamp(slip.end)}}}
            if cs.check(known_cure.updated(trip)).ok:
                upset, known_cure = upset.updated(trip), known_cure.updated(trip)
    assert cs.check(known_cure).ok
    return upset


def _slip_in_frozen_periods(case, rng, slip):
    """An earlier slip, which nobody may put right any more."""
    clock = Clock(case.horizon.edges)
    frozen_until = int(clock.edges[clock.edges <= slip.start][-1])
    if frozen_until < 60:
        return None
    start = int(rng.integers(frozen_until - 45))
    early = _random_slip(case, rng, "put outside its range", start, start + 30)
    if early is None or early.object == slip.object:
        return None
    troubled = early.made_in(case)
    if any(finding.end > clock.moment(frozen_until) for finding in cs.check(troubled).findings):
        return None
    return troubled, {"frozen_until": clock.stamp(frozen_until)}


def _trip_of_a_locked_unit(case, rng, slip):
    """A unit trips, and its order may not be changed. Its whole plant is locked, unless the slip is there."""
    clock, plants = Clock(case.horizon.edges), case.watercourse.plants
    plant = str(rng.choice(list(plants)))
    unit = str(rng.choice(list(plants[plant].units)))
    if slip.object in (plant, unit) or unit in case.outages:
        return None
    start, end = clock.stretch(rng, (0.25, 1), on_edges=False)
    outage = {"from": clock.stamp(start), "to": clock.stamp(end)}
    troubled = case.updated({"name": f"{case.name}; {unit} trips", "outages": {unit: outage}})
    if any(finding.object not in (plant, unit) for finding in cs.check(troubled).findings):
        return None
    slip_is_there = slip.object in plants[plant].units or slip.object in plants[plant].pumps
    return troubled, {"locked": [unit if slip_is_there else plant]}


def _impossible_limit(case, rng, slip):
    """For a while, a plant is to give more than its units can, or a reservoir to hold more than it can."""
    clock, watercourse = Clock(case.horizon.edges), case.watercourse
    if rng.random() < 0.5:
        key, name = "min_power", str(rng.choice(list(watercourse.plants)))
        limit = 1.5 * sum(unit.max_power for unit in watercourse.plants[name].units.values())
    else:
        key, name = "min_volume", str(rng.choice(list(watercourse.reservoirs)))
        limit = 1.5 * watercourse.reservoirs[name].max_volume
    groups = {}
    if name in getattr(case.limits, key):
        if key == "min_volume":
            return None
        name, groups = "Contract", {"Contract": [name]}  # So that the plant keeps the limit that it has.
    series = clock.as_series(np.where(clock.during(*clock.stretch(rng, (1, 3))), limit, np.nan))
    title = f"{case.name}; {name} has an impossible {key}"
    return case.updated({"name": title, "limits": {key: {name: series}, "groups": groups}}), {}


INCURABLE_TROUBLES = (_slip_in_frozen_periods, _trip_of_a_locked_unit, _impossible_limit)


def _are_independent(known_best, both):
    """Whether undoing the slip cures something, and leaves the incurable findings as they are."""
    left, before = cs.check(known_best), cs.check(both)
    sizes_before = totals(before)
    is_untouched = all(np.isclose(sizes_before[key], size, rtol=0.005) for key, size in totals(left).items())
    return bool(_breaks(left)) and _breaks(left) < _breaks(before) and is_untouched


def with_incurable(case, seed):
    """Spoil a plan that holds, and add a finding that nothing can cure and that does not hinder the cure."""
    rng = np.random.default_rng([seed, 2])
    for slip in _slips_that_break(case, rng, earliest=120):
        for position in np.repeat(rng.permutation(len(INCURABLE_TROUBLES)), 8):
            if trouble := INCURABLE_TROUBLES[position](case, rng, slip):
                known_best, options = trouble
                both = slip.made_in(known_best)
                if _are_independent(known_best, both):
                    return PartlyCurable(both, known_best, options)
    raise AssertionError(f"no incurable finding goes with a curable one in {case.name}")


def flooded(case, seed):
    """A flood into one reservoir, which the plan passes to the sea through a gate that its level limits."""
    rng, clock = np.random.default_rng([seed, 7]), Clock(case.horizon.edges)
    name = str(rng.choice([name for name in case.inflow if name in case.watercourse.reservoirs]))
    inflow = clock.by_minute(case.inflow[name], case.horizon)
    wave = clock.during(*clock.stretch(rng, (4, 16))) * round(rng.uniform(3, 10) * inflow.mean(), 1)
    lowest = float(cs.simulate(case, resolution="1min").level.sel(reservoir=name).min())
    curve = {"level": lowest + np.array([-0.6, -0.3, 0, 3]), "flow": wave.max() * np.array([0, 0.4, 1.1, 2])}
    return case.updated(
        {
            "watercourse": {"gates": {"FloodGate": {"from": name, "level_curves": [curve]}}},
            "inflow": {name: clock.as_series(inflow + wave)},
            "schedule": {"gate_flow": {"FloodGate": clock.as_series(wave)}},
        }
    )
