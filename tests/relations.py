"""Relations that must hold on every realistic river, whatever its features. Each takes a seed and asserts.

None needs a known answer: each compares two ways to the same thing, or a fix with what `cs.check` says of it.
`benchmarks/relations.py` runs them over hundreds of seeds.
"""

import tempfile
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from realistic_rivers import realistic_case, slip_in, sold_and_upset, with_incurable
from realistic_rivers.clock import Clock
from realistic_rivers.spoiling import totals

import cascade_sim as cs

# Two runs are the same if they differ by less than `check` would report, by the table in docs/checking.md.
TOLERANCES = {"Mm3": 1e-4, "m": 1e-3, "m3/s": 0.01, "MW": 0.01, "MWh": 0.01, "h": 1e-6}
RESULT_VARIABLES = {
    "Mm3": ("volume",),
    "m": ("level",),
    "MW": ("power", "pump_power"),
    "m3/s": ("discharge", "pump_flow", "gate_flow", "tunnel_flow", "river_flow", "spill", "inflow"),
}
SUMMED_KINDS = ("spill", "shortfall", "power_shortfall", "pump_and_generate", "imbalance")
RUNNING_TIME_KINDS = ("min_up_time", "min_down_time")
LEAST_REAL_CHANGE = 0.001
# The list in docs/market.md. Every other kind has the rank 2.
RANKS = dict.fromkeys(("unit_range", "power_shortfall", "pump_and_generate", *RUNNING_TIME_KINDS), 1)
RANKS |= {"min_power": 3, "max_power": 3, "reserve": 4, "imbalance": 5}


# The cases of a seed, which the relations share.


@lru_cache(maxsize=64)
def slip_of(seed):
    return slip_in(realistic_case(seed), seed)


def spoilt_case(seed):
    return slip_of(seed).made_in(realistic_case(seed))


@lru_cache(maxsize=64)
def partly_curable(seed):
    return with_incurable(realistic_case(seed), seed)


def sound_and_spoilt(seed):
    return {"sound": realistic_case(seed), "spoilt": spoilt_case(seed)}


@dataclass(frozen=True)
class Attempt:
    """One call of `replan`, with checks of the old and new plans that owe nothing to it."""

    label: str
    case: cs.Case
    options: dict
    fix: cs.Replan
    seconds: float
    before: cs.Report
    after: cs.Report


def _attempt(label, case, **options):
    began = time.process_time()
    fix = cs.replan(case, **options)
    seconds = time.process_time() - began
    label = f"{label} {options}" if options else label
    return Attempt(label, case, options, fix, seconds, cs.check(case), cs.check(case, fix.schedule))


@lru_cache(maxsize=64)
def free_attempt(seed):
    return _attempt("spoilt", spoilt_case(seed))


@lru_cache(maxsize=64)
def restricted_attempt(seed):
    """The spoilt plan again, with periods frozen and objects locked at random. There may be no cure."""
    case, rng = spoilt_case(seed), np.random.default_rng([seed, 3])
    clock, watercourse = Clock(case.horizon.edges), case.watercourse
    lockable = [*watercourse.plants, *watercourse.units, *watercourse.pumps, *watercourse.gates]
    locked = rng.choice(lockable, rng.integers(1, 3), replace=False).tolist()
    frozen_until = clock.stamp(rng.integers(1, slip_of(seed).end))
    return _attempt("spoilt", case, frozen_until=frozen_until, locked=locked)


@lru_cache(maxsize=64)
def partly_curable_attempt(seed):
    trouble = partly_curable(seed)
    return _attempt("partly curable", trouble.case, **trouble.options)


def all_attempts(seed):
    for attempt_for in (free_attempt, restricted_attempt, partly_curable_attempt):
        yield attempt_for(seed)


# Comparisons.


def _described(finding):
    return f"{finding.kind} of {finding.object} ({finding.message})"


def _same_amount(one, other):
    return (
        one.unit == other.unit and abs(one.amount - other.amount) <= TOLERANCES[one.unit] + 1e-3 * one.amount
    )


def _same_end(one, other):
    return (one.kind, one.object, one.unit, one.end) == (other.kind, other.object, other.unit, other.end)


def _same_finding(one, other):
    return _same_end(one, other) and one.start == other.start and _same_amount(one, other)


def _unmatched(expected, found, matches):
    """Pair findings one to one. Return those that are missing, and those that are left over."""
    missing, left_over = [], list(found)
    for finding in expected:
        if partner := next((other for other in left_over if matches(finding, other)), None):
            left_over.remove(partner)
        else:
            missing.append(finding)
    return missing, left_over


def _assert_none_unmatched(label, missing, left_over):
    differences = [f"lost {_described(finding)}" for finding in missing[:1]]
    differences += [f"gained {_described(finding)}" for finding in left_over[:1]]
    assert not differences, f"{label}: {'; '.join(differences)}"


def assert_same_findings(label, expected, found):
    _assert_none_unmatched(label, *_unmatched(expected.findings, found.findings, _same_finding))


def value_tolerance(case):
    """The worth of the least volume that `check` would report, 100 m3, at the highest water value.

    A cut or an added change makes the simulator solve its operating points anew, where it would have followed
    their tangents, and the flows move by a few millionths. In a tunnel network each flow is only within
    0.002 m3/s of its law, so there we allow that much over the whole horizon as well. Cuts fall on whole
    minutes, which leaves the time step at 10 s, so nothing is allowed for a change of step.
    """
    volume = TOLERANCES["Mm3"]
    if case.watercourse.tunnels:
        volume += 0.002 * 60 * Clock(case.horizon.edges).minutes / 1e6
    return volume * max(case.market.water_value.values())


def assert_same_value(label, case, expected, found):
    assert abs(found - expected) <= value_tolerance(case), f"{label}: value differs by {found - expected:.2f}"


def assert_same_result(label, expected, found):
    for unit, variables in RESULT_VARIABLES.items():
        for variable in (name for name in variables if name in expected):
            assert found[variable].shape == expected[variable].shape, f"{label}: {variable} has another shape"
            difference = abs(found[variable].values - expected[variable].values).max(initial=0)
            assert difference <= TOLERANCES[unit], f"{label}: {variable} differs by {difference:.3g} {unit}"


def assert_same_run(label, case, expected, found):
    assert_same_findings(label, expected, found)
    assert_same_result(label, expected.result, found.result)
    assert_same_value(label, case, expected.value, found.value)


# a. What-ifs.


def _zero_what_ifs(case, rng, slip):
    """One for each kind of object, and one that covers the spoilt order."""
    clock, watercourse = Clock(case.horizon.edges), case.watercourse
    kinds = (watercourse.units, watercourse.pumps, watercourse.plants, watercourse.gates, case.inflow)
    stretches = [
        (str(rng.choice(list(names))), *clock.stretch(rng, (0.5, 20), on_edges=rng.random() < 0.5))
        for names in kinds
        if names
    ]
    for name, start, end in [*stretches, (slip.object, 0, clock.minutes)]:
        has_power = name not in watercourse.gates and name not in case.inflow
        unit = "MW" if has_power and rng.random() < 0.5 else "m3/s"
        yield f"{name} +0 {unit} from {clock.stamp(start)} to {clock.stamp(end)}"


def a_what_if_of_zero_changes_nothing(seed):
    rng = np.random.default_rng([seed, 4])
    for label, case in sound_and_spoilt(seed).items():
        planned = cs.check(case)
        for change in _zero_what_ifs(case, rng, slip_of(seed)):
            assert_same_run(f'{label}, "{change}"', case, planned, cs.check(cs.what_if(case, change)))


# b. Cut and resumed runs.


def _worth_of_water_left(case, result):
    """Water values are constants here. Water in transit counts at the reservoir that it is going to."""
    values, rivers = case.market.water_value, case.watercourse.rivers
    worth = sum(value * result.volume.sel(reservoir=name).values[-1] for name, value in values.items())
    for name in result.destination.values.tolist() if "in_transit" in result else ():
        reservoir = name
        while reservoir in rivers:
            reservoir = rivers[reservoir].to
        worth += values.get(reservoir, 0) * result.in_transit.sel(destination=name).item()
    return worth


def _lasts_beyond(finding, cut):
    # A run or rest is too short only once it ends, so one that ends at the cut belongs to what follows.
    return finding.end > cut or (finding.end == cut and finding.kind in RUNNING_TIME_KINDS)


def _is_really_over(case, finding, cut, first_part):
    """An episode ends at the edge of a period, so it may be listed beyond a cut that it does not reach."""
    if finding.start >= cut:
        return False

    def same_fault(report):
        return [
            each for each in report.findings if (each.kind, each.object) == (finding.kind, finding.object)
        ]

    if finding.kind in SUMMED_KINDS:
        so_far = sum(each.amount for each in same_fault(first_part) if each.end > finding.start)
        return finding.amount - so_far <= TOLERANCES[finding.unit]
    by_minute = same_fault(cs.check(case, resolution="1min"))
    return not any(each.start < finding.end and _lasts_beyond(each, cut) for each in by_minute)


def _assert_rest_of_the_whole(label, case, cut, whole, first_part, rest):
    def goes_on(finding, resumed):
        return _same_end(finding, resumed) and (finding.start < cut or _same_amount(finding, resumed))

    expected = [finding for finding in whole.findings if _lasts_beyond(finding, cut)]
    missing, left_over = _unmatched(expected, rest.findings, goes_on)
    missing = [finding for finding in missing if not _is_really_over(case, finding, cut, first_part)]
    _assert_none_unmatched(label, missing, left_over)
    earned_so_far = first_part.value - _worth_of_water_left(case, first_part.result)
    assert_same_value(label, case, whole.value, earned_so_far + rest.value)


def _cuts(case, rng, slip):
    """The edge of a period, any minute, one within the spoilt stretch, and one near a start or stop."""
    clock = Clock(case.horizon.edges)
    minutes = [rng.choice(clock.edges[1:-1]), rng.integers(1, clock.minutes)]
    minutes.append(rng.integers(max(slip.start, 1), slip.end))
    is_running = cs.simulate(case, resolution="1min").power.values > 0
    switches = np.flatnonzero(np.diff(is_running, axis=0).any(axis=1)) + 1
    if len(switches):
        minutes.append(np.clip(rng.choice(switches) + rng.integers(-3, 4), 1, clock.minutes - 1))
    return [(clock.moment(minute), clock.stamp(minute)) for minute in minutes]


def _resumed_from_a_file(case, result):
    with tempfile.TemporaryDirectory() as folder:
        cs.save_state(result, Path(folder) / "state.yaml")
        return cs.resume(case, Path(folder) / "state.yaml")


def a_resumed_run_equals_the_whole(seed):
    rng = np.random.default_rng([seed, 5])
    for label, case in sound_and_spoilt(seed).items():
        whole = cs.check(case)
        for cut, stamp in _cuts(case, rng, slip_of(seed)):
            resolution = (None, "5min", "15min", "1h", "2h", "6h")[rng.integers(6)]
            first_part = cs.check(case, until=stamp, resolution=resolution)
            if rng.random() < 0.6:
                how = f"{label}, saved at {stamp} with resolution {resolution}"
                rest = _resumed_from_a_file(case, first_part.result)
            else:
                how, rest = f"{label}, now={stamp}", cs.what_if(case, now=stamp)
            _assert_rest_of_the_whole(how, case, cut, whole, first_part, cs.check(rest))


# c to g. Re-planning.


def a_spoilt_plan_is_cured(seed):
    attempt = free_attempt(seed)
    assert attempt.after.ok, f"not cured: {_described(attempt.after.findings[0])}"
    assert_same_run("the fix's own report", attempt.case, attempt.after, attempt.fix.report)


def _setpoints(case, name):
    """An object's own orders by minute, under each key that is followed. NaN is no order."""
    clock = Clock(case.horizon.edges)

    def under(key):
        series = getattr(case.schedule, key).get(name)
        return np.full(clock.minutes, np.nan) if series is None else clock.by_minute(series, case.horizon)

    orders = {key: under(key) for key in ("power", "pump_power", "gate_opening", "hold_level")}
    # Beside a power or an opening, a flow is only a claim.
    for flow, followed in (
        ("discharge", "power"),
        ("pump_flow", "pump_power"),
        ("gate_flow", "gate_opening"),
    ):
        orders[flow] = np.where(np.isnan(orders[followed]), under(flow), np.nan)
    return orders


def _assert_orders_kept(label, case, fixed, name, minutes):
    """A whole plant's order may come back unit by unit, if the units' orders add up to it."""
    plants, old, new = case.watercourse.plants, _setpoints(case, name), _setpoints(fixed, name)
    for key in old:
        for unit in plants[name].units if name in plants and key in ("power", "discharge") else ():
            new[key] = np.nan_to_num(new[key]) + np.nan_to_num(_setpoints(fixed, unit)[key])
        ordered = minutes & ~np.isnan(old[key])
        difference = abs(np.nan_to_num(new[key]) - old[key])[ordered].max(initial=0)
        assert difference < 1e-6, f"{label}: the {key} of {name} moved by {difference:.3g} where it is fixed"


def _assert_frozen_and_locked_kept(attempt):
    case, label, watercourse = attempt.case, attempt.label, attempt.case.watercourse
    clock, fixed = Clock(case.horizon.edges), cs.what_if(case, schedule=attempt.fix.schedule)
    locked = set(attempt.options.get("locked", ()))
    for name in locked & set(watercourse.plants):
        locked |= {*watercourse.plants[name].units, *watercourse.plants[name].pumps}
    first_free = 0
    if frozen_until := attempt.options.get("frozen_until"):
        first_free = clock.next_edge(clock.minute_of(frozen_until))
    for change in attempt.fix.changes:
        is_free = change.object not in locked and change.start >= clock.moment(first_free)
        assert is_free, f"{label}: changed what is fixed ({change.message})"
    for name in (*watercourse.plants, *watercourse.units, *watercourse.pumps, *watercourse.gates):
        minutes = clock.during(0, clock.minutes if name in locked else first_free)
        _assert_orders_kept(label, case, fixed, name, minutes)


def _rank(case, kind, name):
    return 1 if kind == "max_power" and name in case.limits.derating else RANKS.get(kind, 2)


def _is_given_up_for_an_earlier_rank(attempt, kind, name):
    """Then the conflict must be named, unless it is only the position."""
    before, after = totals(attempt.before), totals(attempt.after)
    lessened = [_rank(attempt.case, *fault) for fault, size in before.items() if after[fault] < size]
    is_named = kind == "imbalance" or any("in conflict" in text for text in attempt.fix.report.warnings)
    return min(lessened, default=5) < _rank(attempt.case, kind, name) and is_named


def _assert_no_finding_added(attempt):
    before = totals(attempt.before)
    for (kind, name), size in totals(attempt.after).items():
        if _is_given_up_for_an_earlier_rank(attempt, kind, name):
            continue
        assert (kind, name) in before, f"{attempt.label}: added {kind} of {name}, by {size:.3g}"
        grew = f"{attempt.label}: {kind} of {name} grew from {before[kind, name]:.4g} to {size:.4g}"
        assert size <= 1.01 * before[kind, name], grew


def replan_adds_a_finding_only_by_rank(seed):
    for attempt in all_attempts(seed):
        _assert_no_finding_added(attempt)
        _assert_frozen_and_locked_kept(attempt)


def replan_cures_what_it_can(seed):
    attempt, incurable = partly_curable_attempt(seed), totals(cs.check(partly_curable(seed).known_best))
    curable = [each for each in attempt.after.findings if (each.kind, each.object) not in incurable]
    if any(totals(attempt.after)[fault] * 1.01 < size for fault, size in incurable.items()):
        # What cannot be cured may still be lessened, and that comes before the later ranks.
        curable = [
            each for each in curable if not _is_given_up_for_an_earlier_rank(attempt, each.kind, each.object)
        ]
    assert not curable, f"{attempt.label}: beside {list(incurable)}, not cured: {_described(curable[0])}"


def replan_leaves_a_sound_plan_alone(seed):
    attempt = _attempt("sound", realistic_case(seed))
    assert not attempt.fix.changes, f"sound: changed ({attempt.fix.changes[0].message})"
    assert attempt.fix.moved == 0, f"sound: moved {attempt.fix.moved} Mm3"
    assert_same_run("sound, as returned", attempt.case, attempt.before, attempt.after)


def every_listed_change_is_real(seed):
    for attempt in all_attempts(seed):
        for change in attempt.fix.changes:
            is_real = abs(change.after - change.before) >= LEAST_REAL_CHANGE - 1e-9
            assert is_real, f"{attempt.label}: too small a change ({change.message})"


@lru_cache(maxsize=64)
def sold_attempt(seed):
    return _attempt("sold", sold_and_upset(realistic_case(seed), seed))


def replan_keeps_a_position_that_can_be_kept(seed):
    attempt = sold_attempt(seed)
    assert attempt.after.ok, f"not cured: {_described(attempt.after.findings[0])}"
    assert not attempt.fix.trades


def a_rounded_plan_holds_as_rounded(seed):
    attempt = _attempt("sound", realistic_case(seed), round_to=0.1)
    for key in ("power", "pump_power"):
        tenths = np.nan_to_num(attempt.fix.schedule[key].values) * 10
        assert abs(tenths - tenths.round()).max(initial=0) < 1e-6, f"its {key} is not rounded"
    assert attempt.after.ok, f"not cured: {_described(attempt.after.findings[0])}"


RELATIONS = {
    "a": a_what_if_of_zero_changes_nothing,
    "b": a_resumed_run_equals_the_whole,
    "c": a_spoilt_plan_is_cured,
    "d": replan_adds_a_finding_only_by_rank,
    "e": replan_cures_what_it_can,
    "f": replan_leaves_a_sound_plan_alone,
    "g": every_listed_change_is_real,
    "h": replan_keeps_a_position_that_can_be_kept,
    "i": a_rounded_plan_holds_as_rounded,
}
