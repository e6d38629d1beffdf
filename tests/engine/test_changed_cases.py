"""A changed case shares work with the case that it came from. It must act as one built from nothing does."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
from random_rivers import random_case
from realistic_rivers import realistic_case

import cascade_sim as cs
from cascade_sim.engine import start
from cascade_sim.model.base import as_mapping
from cascade_sim.model.overlay import nested, overlaid
from cascade_sim.model.schedule import SETPOINTS
from cascade_sim.model.series import Sampled
from cascade_sim.model.series_fields import Spelling

pytestmark = pytest.mark.filterwarnings("ignore::cascade_sim.CaseWarning")

RIVERS = [("random", seed) for seed in range(8)] + [("realistic", seed) for seed in range(8)]


def river(kind, seed):
    return random_case(seed, networks=seed % 2) if kind == "random" else realistic_case(seed)


def from_nothing(case, changes=None):
    """No part, series or array of it is one that anything has been derived from."""
    fields = pickle.loads(pickle.dumps(as_mapping(case)))
    for key, value in (changes or {}).items():
        fields = overlaid(fields, nested(key, value, fields))
    return cs.Case(**fields)


def outcome(make, **options):
    try:
        report = cs.check(case := make(), **options)
    except cs.InputError as error:
        return str(error), None
    return (case, report.as_json()), report.result


def assert_same(one, other):
    assert one[0] == other[0]
    assert one[1] is other[1] is None or one[1].identical(other[1])


def changes_to(case):
    """Sound changes and faulty ones, to each section."""
    watercourse, time, periods = case.watercourse, case.horizon, len(case.horizon.edges) - 1
    reservoir, machine = next(iter(watercourse.reservoirs)), next(iter(watercourse.machines), "none")
    plant, odd_time = next(iter(watercourse.plants), "none"), time.local(time.first + 420)
    key, name = next(((k, n) for k in SETPOINTS for n in getattr(case.schedule, k)), ("power", machine))
    size = watercourse.reservoirs[reservoir].max_volume
    return [
        {"schedule": {key: {name: 0.5}}},
        {"schedule": {key: {name: None}}},
        {"schedule": {key: {name: [0.25] * (periods + 1)}}},
        {"schedule": {key: {name: -1}}, "inflow": {"Nowhere": 1}},
        {"schedule": {"power": {plant: 5}}},
        {"schedule": {"hold_level": {plant: 100}}},
        {"schedule": None},
        {"inflow": {reservoir: np.linspace(0, 50, periods)}},
        {"inflow": {reservoir: {time.local(time.first): 1e6, odd_time: 2}}},
        {"inflow": {reservoir: [None] * periods}},
        {"outages": {machine: {"from": odd_time}}},
        {"outages": {machine: 0.5}},
        {"evaporation": {reservoir: 5}},
        {"initial": {"volume": {reservoir: size / 3}}},
        {"initial": {"level": {reservoir: -1e4}}},
        {"initial": {"flow": {plant: 7}}},
        {"limits": {"min_volume": {reservoir: 0.9 * size}}},
        {"limits": {"groups": {plant: [machine]}}},
        {"market": {"price": 12, "water_value": {reservoir: 30}}},
        {"market": {"reserves": {"Late": {"obligation": 1, "endurance": "1h"}}}},
        {"time": {"period": "7min"}},
        {"time": {"start": time.local(time.first + 3600)}},
        {"watercourse": {"reservoirs": {reservoir: {"max_volume": 1.1 * size}}}},
        {"watercourse": {"plants": {plant: {"to": "Nowhere"}}}},
        {"watercourse": {"plants": {plant: None}}},
        {"name": 'Å "new" name', "notes": ["a note"]},
    ]


@pytest.mark.parametrize(("kind", "seed"), RIVERS)
def test_errors_warnings_and_results_are_those_of_a_case_built_from_nothing(kind, seed):
    case = river(kind, seed)
    before = outcome(lambda: case)
    for changes in changes_to(case):
        assert_same(outcome(lambda: case.updated(changes)), outcome(lambda: from_nothing(case, changes)))
    for options in ({"step": "7s"}, {"resolution": "2h"}, {"follow": "discharge"}):
        assert_same(outcome(lambda: case, **options), outcome(lambda: from_nothing(case), **options))
    assert_same(outcome(lambda: case), before)


@pytest.mark.parametrize(("kind", "seed"), RIVERS)
def test_so_are_those_of_one_what_if_after_another(kind, seed):
    case = river(kind, seed)
    reservoir, unit = next(iter(case.watercourse.reservoirs)), next(iter(case.watercourse.units), "none")
    plant = case.watercourse.plant_of.get(unit)
    for words in (
        f"{plant} +2 MW for 2h",
        f"{plant} +3 MW for 2h",
        f"{reservoir} +5 m3/s for 50min",
        f"{unit} out for 1h",
        f"{unit} -10%",
    ):
        changed = outcome(lambda: cs.what_if(case, words))
        assert_same(changed, outcome(lambda: from_nothing(cs.what_if(from_nothing(case), words))))
        case = case if changed[1] is None else changed[0][0]


@pytest.mark.parametrize(("kind", "seed"), RIVERS)
def test_the_text_in_a_result_is_what_pydantic_writes(kind, seed):
    case = river(kind, seed).updated({"name": 'Å "new" name', "notes": ["a note"]})
    reservoir = next(iter(case.watercourse.reservoirs))
    case = case.updated(
        {"schedule": {"volume": {reservoir: cs.simulate(case).volume.sel(reservoir=reservoir)}}}
    )
    whole = case.model_dump_json(exclude_defaults=True, context=Spelling(case.horizon.edges, as_lists=True))
    assert case.as_text() == '{"format":1,' + whole[1:]


def test_other_values_in_a_series_need_no_new_watercourse_and_no_packing(monkeypatch):
    case = cs.example("flood").updated({"outages.P4-G1": 0})
    cs.check(case)
    monkeypatch.setattr(start, "pack", pack := Mock(wraps=start.pack))
    for changed in (
        case.updated({"schedule.power.P4-G1": 100}),
        case.replaced(inflow=dict.fromkeys(case.inflow, 3)),
        cs.what_if(case, "P4-G1 out from 14:00", "R6 +10%"),
    ):
        assert changed.watercourse is case.watercourse
        assert cs.check(changed).spill != cs.check(case).spill
    assert not pack.called


def test_a_section_that_was_never_validated_is_not_taken_on_trust():
    case = cs.example("two-plants")
    faulty = case.initial.model_copy(update={"volume": {**case.initial.volume, "Reservoir1": -1}})
    with pytest.raises(cs.InputError, match="must be at least 0"):
        case.replaced(initial=faulty)
    with pytest.raises(cs.InputError, match='unknown key "volume"'):
        case.replaced(market=case.initial)


def test_a_changed_copy_has_its_own_cached_properties():
    time = cs.example("two-plants").horizon
    assert time.model_copy(update={"timezone": "Etc/GMT-12"}).first != time.first


def test_a_series_does_not_follow_the_array_that_it_was_made_of():
    case, values = cs.example("two-plants"), np.ones(1)
    case = case.updated({"inflow.Reservoir1": Sampled(case.horizon.edges[:1], values)})
    values[0] = 2
    assert cs.simulate(case).inflow[0, 0] == pytest.approx(1)


def test_results_share_no_figures_and_no_attributes():
    case = cs.example("flood")
    first = cs.simulate(case)
    untouched = first.copy(deep=True)
    for variable in first.variables.values():
        variable.attrs["units"] = "other"
    for variable in first.data_vars.values():
        variable.values[...] = 0
    first.attrs["title"] = "other"
    assert cs.simulate(case).identical(untouched)


@pytest.mark.parametrize("name", ["flood", "intraday"])
def test_nothing_is_kept_of_a_case_that_is_gone(name):
    case = cs.example(name)
    changed = cs.what_if(case, f"{next(iter(case.watercourse.plants))} +1 MW for 1h")
    cs.check(changed).result.load()
    parts = [case, changed, case.watercourse, case.time, case.market, case.initial, case.horizon.edges]
    watched = [
        weakref.ref(each) for each in (*parts, *changed.schedule.power.values(), *case.inflow.values())
    ]
    del case, changed, parts
    for _ in range(4):  # What one pass frees may let go of more.
        gc.collect()
    assert [each() for each in watched if each() is not None] == []


def test_threads_may_change_and_check_one_case_at_once():
    case = cs.example("two-plants")
    words = [
        f"{unit} {how} for {hours}h"
        for unit in case.watercourse.units
        for how in ("out", "-2 MW")
        for hours in (1, 2, 3)
    ]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(lambda each: outcome(lambda: cs.what_if(case, each)), words))
    for each, found in zip(words, together, strict=True):
        assert_same(found, outcome(lambda: cs.what_if(from_nothing(case), each)))
