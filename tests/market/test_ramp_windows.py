"""Ramp rules over true windows against a plain double loop, and runs that are cut and resumed."""

import numpy as np
import pandas as pd
import pytest
from builders import HOUR, lake, simple_unit
from market.stations import from_times, station

import cascade_sim as cs

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

START = pd.Timestamp("2026-01-05", tz="UTC")
PERIODS = [[1.0], [0.5], [1.0, 2.0, 0.5, 0.5], [3.0, 1.0]]
HOURS, INFLOW = 12, 30


def drawn(seed, key):
    """A case with one random rule, and its periods' edges in hours, its flows and that rule in hours."""
    random = np.random.default_rng(seed)
    pattern = PERIODS[seed % len(PERIODS)]
    edges = np.cumsum([0, *np.tile(pattern, int(HOURS / sum(pattern)))])
    flows = random.integers(0, 7, len(edges) - 1) * 10.0
    rule = {
        "change": float(random.integers(1, 4) * 10 + 5) * (1 if key == "ramp_rules" else HOUR),
        "per": float(random.choice([0.25, 1, 1.5, 2, 3, 5])),
        "direction": str(random.choice(["up", "down", "both"])),
    }
    if key == "ramp_rules" and seed % 3 == 0:
        rule |= {"between": [10, 45], "change": 15.0}
    case = station(
        upper=lake(5),
        hours=HOURS,
        period=[f"{hours}h" for hours in pattern],
        inflow={"A": INFLOW},
        schedule={"power": {"G": flows.tolist()}},
        limits={key: {"P" if key == "ramp_rules" else "A": [rule | {"per": f"{rule['per']}h"}]}},
    )
    return case, edges, flows, rule


def excesses(edges, values, rule, before=None):
    """By direction, how far each period's value is beyond the rule.

    `before` is the value of the period before the start, which counts as being as long as the first.
    """
    if "between" in rule:
        values = np.clip(values, *rule["between"])
    worst = {way: np.zeros(len(values)) for way in ("up", "down") if rule["direction"] in (way, "both")}
    for later, value in enumerate(values):
        length = edges[later + 1] - edges[later]
        allowed = rule["change"] * max(1, length / rule["per"])
        compared = [
            values[earlier]
            for earlier in range(later)
            if earlier == later - 1 or (rule["per"] > length and edges[later] - edges[earlier] <= rule["per"])
        ]
        if before is not None and (
            later == 0 or (rule["per"] > length and edges[later] + edges[1] <= rule["per"])
        ):
            compared.append(before)
        for other in compared:
            for way, excess in worst.items():
                change = value - other if way == "up" else other - value
                excess[later] = max(excess[later], change - allowed)
    return worst


def as_episodes(kind, edges, worst, tolerance):
    found = []
    for way, excess in worst.items():
        at_fault = np.diff([0, *(excess > tolerance).astype(int), 0])
        for first, end in zip(np.flatnonzero(at_fault > 0), np.flatnonzero(at_fault < 0), strict=True):
            found.append((f"{kind}_{way}", edges[first], edges[end], round(excess[first:end].max(), 6)))
    return sorted(found)


def in_hours(report):
    hour = pd.Timedelta("1h")
    return sorted(
        (each.kind, (each.start - START) / hour, (each.end - START) / hour, round(each.amount, 6))
        for each in report.findings
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_rule_on_a_flow_equals_a_double_loop(seed):
    case, edges, flows, rule = drawn(seed, "ramp_rules")
    assert in_hours(cs.check(case)) == as_episodes("ramp", edges, excesses(edges, flows, rule), 0.01)


@pytest.mark.parametrize("seed", range(24))
def test_a_rule_on_a_level_equals_a_double_loop(seed):
    case, edges, flows, rule = drawn(seed, "level_ramp_rules")
    levels = 105 + np.cumsum((INFLOW - flows) * np.diff(edges) * HOUR)
    worst = excesses(edges, levels, rule, before=105)
    assert in_hours(cs.check(case)) == as_episodes("level_ramp", edges, worst, 0.001)


def resumed(case, cuts, folder):
    """The case from the last cut on, by way of a state file at each cut."""
    rest = case
    for hours in cuts:
        cs.save_state(cs.simulate(rest, until=START + pd.Timedelta(hours=hours)), folder / "state.yaml")
        rest = cs.resume(case, folder / "state.yaml")
    return rest


def faulty_quarters(report, since):
    return {
        (kind, quarter)
        for kind, start, end, _ in in_hours(report)
        for quarter in np.arange(max(start, since), end, 0.25)
    }


@pytest.mark.parametrize("key", ["ramp_rules", "level_ramp_rules"])
@pytest.mark.parametrize("cuts", [[4], [4.25], [0.25], [3.25, 4.25, 4.75]], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_resumed_run_has_the_findings_of_the_whole(key, cuts, seed, tmp_path):
    case, *_ = drawn(seed, key)
    whole, rest = cs.check(case), cs.check(resumed(case, cuts, tmp_path))
    assert faulty_quarters(rest, cuts[-1]) == faulty_quarters(whole, cuts[-1])
    later = [each for each in in_hours(whole) if each[1] >= cuts[-1]]
    assert set(later) <= set(in_hours(rest))


@pytest.mark.parametrize("cut", ["01:00", "01:20", "01:40", "02:10:20"])
def test_two_chained_runs_have_the_sums_of_one(cut, tmp_path):
    case = station(
        {"G": simple_unit(max_power=100, start_cost=300)},
        upper=lake(5),
        schedule={
            "power": {"G": from_times(t0000=10, t0100=30, t0130=60, t0200=20, t0300=0)},
            "trade": [0, 3, -4, 0],
            "reserve": {"R": {"G": [5, 5, 5, 0]}},
        },
        limits={
            "min_level": {"A": 104.85},
            "ramp_rules": {"P": [{"change": 20, "per": "2h"}]},
            "penalty": {"min_level": {"A": 500}, "ramp_rules": {"P": 7}},
        },
        market={
            "price": [40, 50, 60, 70],
            "position": [10, 40, 30, None],
            "buy_price": 70,
            "sale_price": 35,
            "imbalance_price": {"short": 150, "long": 10},
            "flow_cost": {"P": {"flow": [0, 40], "cost": [100, 9000]}},
            "reserves": {"R": {"price": 12, "activation": from_times(t0000=0, t0110=1, t0215=0)}},
        },
    )
    first = cs.check(case, until=f"2026-01-05 {cut}")
    cs.save_state(first.result, tmp_path / "state.yaml")
    rest = cs.check(cs.resume(case, tmp_path / "state.yaml"))
    together = {key: first.breakdown[key] + rest.breakdown[key] for key in rest.breakdown}
    assert together == pytest.approx(cs.check(case).breakdown, abs=0.01)


RAMPS = {
    "ramp_up": ("P", 12),
    "power_ramp_down": ("G", 12),
    "ramp_rules": ("P", [{"change": 8, "per": "2h", "between": [15, 50]}]),
    "volume_ramp_down": ("A", 25 * HOUR),
    "level_ramp_down": ("A", 25 * HOUR),
    "level_ramp_rules": ("A", [{"change": 40 * HOUR, "per": "2h"}]),
    "end_volume": ("A", 5),
}


@pytest.mark.parametrize("key", RAMPS)
def test_a_chain_of_runs_pays_each_penalty_once(key):
    name, limit = RAMPS[key]
    case = station(
        upper=lake(5),
        schedule={"power": {"G": from_times(t0000=10, t0100=60, t0130=20, t0200=5, t0230=35)}},
        limits={key: {name: limit}, "penalty": {key: {name: 1000}}},
    )
    rest, paid = case, 0
    for cut in ("01:20", "01:45", "02:15"):
        part = cs.check(rest, until=cut)
        rest, paid = cs.resume(case, part.result), paid + (part.value or 0)
    assert paid + cs.check(rest).value == pytest.approx(cs.check(case).value)
    assert cs.check(case).value < 0
